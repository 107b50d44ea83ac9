"""Hold overlapping routes once: as stretches with their traffic, or as a tree that gives back each route."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Floats, Geometries, Ints
from emgrid_geo.base.frame import LocalFrame

_SAME_ANGLE = 1e-6
_SAME_PLACE_M = 0.01
# Directions wrap round here, which no street or grid has a reason to follow exactly.
_WRAP_ANGLE = 0.123456789
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], dtype=np.uint64)


@dataclass(frozen=True)
class Stretches:
    """Straight pieces. `ends` has the shape (n, 2, 2): piece, end, longitude and latitude.

    `flights` has a row for each piece, with as many columns as were added up.
    """

    ends: Floats
    flights: Ints
    kinds: Ints

    @property
    def lines(self) -> Geometries:
        return np.asarray(shapely.linestrings(self.ends))


def share_stretches(frame: LocalFrame, routes: Geometries, flights: Ints, kinds: Ints) -> Stretches:
    """Add up flights wherever routes of one kind run along the same line, with or without a shared vertex.

    `flights` holds a count for each route, or a row of counts that are added up column by column.
    """
    lonlat, route = shapely.get_coordinates(routes, return_index=True)
    xy = frame.project(lonlat)
    is_leg = (route[1:] == route[:-1]) & (np.hypot(*np.diff(xy, axis=0).T) > _SAME_PLACE_M)
    start = np.flatnonzero(is_leg)
    step = xy[start + 1] - xy[start]
    angle = (np.arctan2(step[:, 1], step[:, 0]) - _WRAP_ANGLE) % np.pi + _WRAP_ANGLE
    direction, leader = _cluster(kinds[route[start]], angle, _SAME_ANGLE)
    cos, sin = np.cos(angle[leader])[direction], np.sin(angle[leader])[direction]
    line, _ = _cluster(direction, xy[start, 1] * cos - xy[start, 0] * sin, _SAME_PLACE_M)

    # Sweep along each line: a leg's flights join at its nearer end and leave at the other.
    corner = np.concatenate([start, start + 1])
    along = xy[corner, 0] * np.tile(cos, 2) + xy[corner, 1] * np.tile(sin, 2)
    joining = (flights[route[start]].T * np.where(step[:, 0] * cos + step[:, 1] * sin > 0, 1, -1)).T
    stop, first = _cluster(np.tile(line, 2), along, _SAME_PLACE_M)
    change = np.zeros((len(first), *flights.shape[1:]), dtype=np.int64)
    np.add.at(change, stop, np.concatenate([joining, -joining]))
    load = np.cumsum(change, axis=0)
    used = np.flatnonzero(load if load.ndim == 1 else load.any(axis=1))
    at = corner[first]
    return Stretches(
        np.stack([lonlat[at[used]], lonlat[at[used + 1]]], axis=1), load[used], kinds[route[at[used]]]
    )


def _cluster(groups: Ints, values: Floats, gap: float) -> tuple[Ints, Ints]:
    """Number the runs of near-equal values within each group, in order; and give one row of each run."""
    order = np.lexsort((values, groups))
    is_new = (np.diff(groups[order], prepend=-1) != 0) | (np.diff(values[order], prepend=-np.inf) > gap)
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]


@dataclass(frozen=True)
class RouteTree:
    """Routes as a prefix tree (trie): waypoints that routes share from their start are held once.

    Node `i` follows `parents[i]`, an earlier node, or -1 at a depot. Route `r` ends at `leaves[r]`.
    `first_routes` names a route through each node, and `traffic` adds up the weights of all that pass.
    `elevation` is None where the heights of flight are not known.
    """

    lonlat: Floats
    elevation: Floats | None
    parents: Ints
    leaves: Ints
    first_routes: Ints
    traffic: Floats


def build_route_tree(
    points: Floats, counts: Ints, weights: Floats, frame: LocalFrame | None = None
) -> RouteTree:
    """Merge routes, given as `counts` points each, end to end.

    A point is a longitude and a latitude or, with a `frame`, metres east and north and an elevation.

    >>> tree = build_route_tree(np.array([[0, 0], [1, 0], [0, 0], [1, 0], [1, 1.0]]), np.r_[2, 3], np.ones(2))
    >>> tree.parents.tolist(), tree.leaves.tolist(), tree.traffic.tolist()
    ([-1, 0, 1], [1, 2], [2.0, 2.0, 1.0])
    """
    starts, route = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(points)) - starts[route]
    # The sum of the points' 64-bit hashes so far identifies a prefix.
    hashes = place.astype(np.uint64)
    for axis, mixer in zip(points.T, _MIXERS, strict=False):
        hashes = (hashes ^ np.ascontiguousarray(axis).view(np.uint64)) * mixer + mixer
        hashes ^= hashes >> np.uint64(29)
    sums = np.cumsum(hashes)
    nodes = pd.factorize(sums - (sums - hashes)[starts[route]])[0].astype(np.int64)
    first = np.flatnonzero(np.diff(np.maximum.accumulate(nodes), prepend=-1))
    return RouteTree(
        lonlat=points[first] if frame is None else frame.unproject(points[first, :2]),
        elevation=None if frame is None else points[first, 2],
        parents=np.where(place[first] > 0, nodes[first - 1], -1),
        leaves=np.where(counts > 0, nodes[starts + counts - 1], -1),
        first_routes=route[first],
        traffic=np.bincount(nodes, weights[route]).astype(np.float64),
    )
