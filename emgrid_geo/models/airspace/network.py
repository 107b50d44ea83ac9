"""Find shortest flights with Dijkstra's algorithm on a reduced visibility graph joined to the streets.

References
----------
T. Lozano-Pérez and M. A. Wesley, "An Algorithm for Planning Collision-Free Paths Among Polyhedral
Obstacles", Communications of the ACM 22(10), 560-570, 1979.
"""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.base.limits import AIRSPACE_NODES
from emgrid_geo.base.progress import progress
from emgrid_geo.models.airspace.detours import find_last_corners
from emgrid_geo.models.airspace.plane import as_multipolygon, lengths, segments_of
from emgrid_geo.models.airspace.visibility import (
    OBSERVERS_AT_ONCE,
    Corners,
    Horizons,
    Located,
    Mesh,
    Pairs,
    corners_in_sight,
    matches,
    points_in_sight,
)

_ON_STREET_M = 1e-4
_TARGETS_AT_ONCE = 8192
_CELLS_AT_ONCE = 2_000_000
_REMEMBERED_LINKS = 40_000_000
_MANY_TARGETS = 256
_MANY_TARGETS_AN_ORIGIN = 20
"""With this many targets, in all and for each origin, it pays to search from each origin by itself."""
_SMALL_DETOUR_M = 50.0
"""That search suits an origin from which half of the corners need no longer a detour."""


@dataclass(frozen=True)
class _Ends:
    """Points where flights begin or end, with their first legs."""

    located: Located
    segment: Ints
    """The street segment that each lies on, or -1."""
    links: "csr_array[np.float64]"
    """Metres, `[point, node]`, to each node that a shortest path may go to first."""

    @property
    def xy(self) -> XY:
        return self.located.xy


class Network:
    """Nodes are the corners of the `air`, then the vertices of the `corridors`.

    A gate is a corridor's vertex in the air. Points outside both are infinitely far from everything.
    """

    def __init__(self, air: Geometries, corridors: Geometries) -> None:
        self._corners = Corners.of(air)
        corners = len(self._corners.xy)
        junctions, _ = number_points(shapely.get_coordinates(shapely.boundary(corridors)))
        AIRSPACE_NODES.check(corners + len(junctions), "The airspace has")
        self._air = as_multipolygon(air)
        shapely.prepare(self._air)
        self._mesh = Mesh(air, self._corners)
        segments = segments_of(corridors)
        street_nodes, numbers = number_points(segments.reshape(-1, 2))
        self._nodes = np.concatenate([self._corners.xy, street_nodes])
        self._segment_nodes = corners + numbers.reshape(-1, 2)
        self._segment_index = shapely.STRtree(np.asarray(shapely.linestrings(segments)))
        self._gates = self._mesh.locate(street_nodes)
        self._airborne = np.concatenate([np.arange(corners), corners + np.unique(self._gates.point)])
        self._graph = self._join_nodes()
        self._remembered: OrderedDict[bytes, _Ends] = OrderedDict()

    def distances(self, origins: XY, targets: XY, limit_m: float = math.inf) -> Floats:
        """Return the metres from each origin to each target, as `[origin, target]`; inf past `limit_m`."""
        metres = np.full((len(origins), len(targets)), np.inf)
        rows, is_pending = np.arange(len(origins)), np.ones(len(targets), dtype=bool)
        if len(targets) >= max(_MANY_TARGETS, _MANY_TARGETS_AN_ORIGIN * len(origins)):
            rows, is_pending = self._measure_by_detours(metres, origins, targets, limit_m)
        # The same targets as before are cheap, so a set that is nearly whole is made whole.
        columns = np.flatnonzero(is_pending | (2 * is_pending.sum() > len(targets)))
        for batch, starts, to_nodes in self._to_nodes(origins[rows], limit_m):
            for chunk, ends in self._chunks(targets[columns]):
                block = np.array([_least_by_point(ends, _by_link(ends, to_node)) for to_node in to_nodes])
                start, end = self._direct(starts, ends)
                block[start, end] = lengths(starts.xy[start] - ends.xy[end])
                metres[rows[batch, None], columns[chunk]] = block
        if limit_m < math.inf:
            metres[metres > limit_m] = np.inf
        return metres

    def paths(self, origin: XY, targets: XY) -> Geometries:
        """Return a LineString from the one `origin` to each target; None there and where no path leads."""
        start, at_origin = self._attach(origin), len(self._nodes)
        (to_node,), (before,) = dijkstra(
            self._graph_from(start), indices=np.array([at_origin]), return_predecessors=True
        )
        last = np.full(len(targets), -1)
        if len(targets) >= _MANY_TARGETS:
            in_air = np.flatnonzero(shapely.intersects_xy(self._air, targets))
            last[in_air] = self._search_by_detours(origin, targets[in_air], to_node)[1]
        pending = np.flatnonzero(last < 0)
        for chunk, ends in self._chunks(targets[pending]):
            last[pending[chunk]] = _last_nodes(ends, to_node)
            last[pending[chunk][self._direct(start, ends)[1]]] = at_origin
        paths, flown = np.full(len(targets), None), (last >= 0) & (targets != origin).any(axis=1)
        paths[flown] = _trace(np.concatenate([self._nodes, origin]), before, last[flown], targets[flown])
        return paths

    def _to_nodes(self, origins: XY, limit_m: float) -> Iterator[tuple[slice, _Ends, Floats]]:
        """Yield the origins a batch at a time, attached and with their metres to every node."""
        size = max(1, _CELLS_AT_ONCE // max(len(self._nodes), _TARGETS_AT_ONCE))
        for first in range(0, len(origins), size):
            starts = self._attach(origins[first : first + size])
            indices = len(self._nodes) + np.arange(len(starts.xy))
            to_nodes = dijkstra(self._graph_from(starts), indices=indices, limit=limit_m)
            yield slice(first, first + size), starts, to_nodes

    def _measure_by_detours(
        self, metres: Floats, origins: XY, targets: XY, limit_m: float
    ) -> tuple[Ints, Bools]:
        """Fill in what needs only a small detour. Return the origins and mark the targets that are left."""
        in_air = shapely.intersects_xy(self._air, targets)
        is_origin_left, is_target_left = (
            np.zeros(len(origins), dtype=bool),
            np.zeros(len(targets), dtype=bool),
        )
        for batch, _, to_nodes in self._to_nodes(origins, limit_m):
            for row, to_node in enumerate(to_nodes, batch.start):
                is_near = lengths(targets - origins[row]) <= limit_m
                near = np.flatnonzero(is_near & in_air)
                metres[row, near] = self._search_by_detours(origins[[row]], targets[near], to_node)[0]
                is_left = is_near & np.isinf(metres[row])
                is_origin_left[row] = is_left.any()
                is_target_left |= is_left
        return np.flatnonzero(is_origin_left), is_target_left

    def _search_by_detours(self, origin: XY, targets: XY, to_node: Floats) -> tuple[Floats, Ints]:
        """Return the metres to targets in the air and the last node before each; inf and -1 if not found."""
        is_seen = Horizons(self._mesh, origin).sees(np.zeros(len(targets), dtype=np.int64), targets)
        metres = np.where(is_seen, lengths(targets - origin), np.inf)
        last = np.where(is_seen, len(self._nodes), -1)
        hidden, corners, to_corners = (
            np.flatnonzero(~is_seen),
            self._nodes[self._airborne],
            to_node[self._airborne],
        )
        detours = (to_corners - lengths(corners - origin))[np.isfinite(to_corners)]
        if len(hidden) and len(detours) and np.median(detours) <= _SMALL_DETOUR_M:
            found = find_last_corners(origin, targets[hidden], corners, to_corners, self._horizons)
            metres[hidden], last[hidden] = found[0], np.where(found[1] >= 0, self._airborne[found[1]], -1)
        return metres, last

    @cached_property
    def _horizons(self) -> Horizons:
        with progress("Finding what each corner sees", total=len(self._airborne)) as advance:
            return Horizons(self._mesh, self._nodes[self._airborne], advance)

    def _join_nodes(self) -> "csr_array[np.float64]":
        corners = len(self._corners.xy)
        airborne = self._airborne
        edges = [self._segment_nodes.T]
        with progress("Finding lines of sight", total=len(airborne)) as advance:
            for first in range(0, len(airborne), OBSERVERS_AT_ONCE):
                batch = airborne[first : first + OBSERVERS_AT_ONCE]
                observer, seen = self._useful_in_sight(self._nodes[batch])
                node = batch[observer]
                useful, at_corner = node != seen, np.flatnonzero(node < corners)
                headings = self._nodes[seen[at_corner]] - self._nodes[node[at_corner]]
                useful[at_corner] &= self._corners.is_tangent(node[at_corner], headings)
                edges.append(np.stack([node[useful], seen[useful]]))
                advance(len(batch))
        tails, heads = np.concatenate(edges, axis=1)
        return self._legs(self._nodes, np.concatenate([tails, heads]), np.concatenate([heads, tails]))

    def _useful_in_sight(self, xy: XY) -> Pairs:
        """(point, node) for the gates in sight, and the corners in sight that a path could bend round."""
        observers = self._mesh.locate(xy)
        observer, corner = corners_in_sight(self._mesh, observers)
        tangent = self._corners.is_tangent(
            corner, self._nodes.take(corner, axis=0) - xy.take(observer, axis=0)
        )
        gate_observer, gate = points_in_sight(self._mesh, observers, self._gates)
        nodes = np.concatenate([corner[tangent], len(self._corners.xy) + gate])
        return np.concatenate([observer[tangent], gate_observer]), nodes

    def _legs(self, xy: XY, point: Ints, node: Ints) -> "csr_array[np.float64]":
        """The length of each given leg, once, as `[point, node]`."""
        keys = np.sort(point * len(self._nodes) + node)
        point, node = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(self._nodes), 1))
        metres = lengths(xy.take(point, axis=0) - self._nodes.take(node, axis=0))
        starts = np.searchsorted(point, np.arange(len(xy) + 1))
        return csr_array(
            (metres, node.astype(np.int32), starts.astype(np.int32)), shape=(len(xy), len(self._nodes))
        )

    def _attach(self, xy: XY) -> _Ends:
        segment = np.full(len(xy), -1)
        on_street, found = self._segment_index.query(shapely.points(xy), "dwithin", _ON_STREET_M)
        np.maximum.at(segment, on_street, found)
        points, nodes = [np.repeat(on_street, 2)], [self._segment_nodes[found].ravel()]
        for first in range(0, len(xy), OBSERVERS_AT_ONCE):
            observer, node = self._useful_in_sight(xy[first : first + OBSERVERS_AT_ONCE])
            points.append(first + observer)
            nodes.append(node)
        return _Ends(
            self._mesh.locate(xy), segment, self._legs(xy, np.concatenate(points), np.concatenate(nodes))
        )

    def _chunks(self, points: XY) -> Iterator[tuple[slice, _Ends]]:
        """Yield the points attached, a few thousand at a time, with their place among all."""
        for first in range(0, len(points), _TARGETS_AT_ONCE):
            chunk = slice(first, first + _TARGETS_AT_ONCE)
            yield chunk, self._recall(np.array(points[chunk], dtype=float))

    def _recall(self, xy: XY) -> _Ends:
        key = xy.tobytes()
        ends = self._remembered.pop(key) if key in self._remembered else self._attach(xy)
        self._remembered[key] = ends
        sizes = [known.links.nnz + 8 * len(known.xy) + self._mesh.size for known in self._remembered.values()]
        while sum(sizes) > _REMEMBERED_LINKS:
            self._remembered.popitem(last=False)
            del sizes[0]
        return ends

    def _graph_from(self, starts: _Ends) -> "csr_array[np.float64]":
        """The graph with a node more for each start. No edge leads into those."""
        graph, links = self._graph, starts.links
        return csr_array(
            (
                np.concatenate([graph.data, links.data]),
                np.concatenate([graph.indices, links.indices]),
                np.concatenate([graph.indptr, graph.nnz + links.indptr[1:]]),
            ),
            shape=(len(self._nodes) + len(starts.xy),) * 2,
        )

    def _direct(self, starts: _Ends, ends: _Ends) -> Pairs:
        """The pairs that one straight leg joins: in sight of each other, or on one segment of street."""
        start, end = points_in_sight(self._mesh, starts.located, ends.located)
        order = np.argsort(ends.segment, kind="stable")
        bounds = np.searchsorted(ends.segment[order], np.arange(len(self._segment_nodes) + 1))
        on_street = np.flatnonzero(starts.segment >= 0)
        row, entry = matches(bounds, starts.segment[on_street])
        return np.concatenate([start, on_street[row]]), np.concatenate([end, order[entry]])


def _by_link(ends: _Ends, to_node: Floats) -> Floats:
    return np.asarray(to_node.take(ends.links.indices) + ends.links.data)


def _least_by_point(ends: _Ends, by_link: Floats) -> Floats:
    starts = ends.links.indptr
    linked = starts[1:] > starts[:-1]
    least = np.full(len(linked), np.inf)
    least[linked] = np.minimum.reduceat(by_link, starts[:-1][linked])
    return least


def _last_nodes(ends: _Ends, to_node: Floats) -> Ints:
    """The node from which each point is best reached, or -1."""
    by_link = _by_link(ends, to_node)
    point = np.repeat(np.arange(len(ends.xy)), np.diff(ends.links.indptr))
    best = np.flatnonzero((by_link == _least_by_point(ends, by_link)[point]) & np.isfinite(by_link))
    last = np.full(len(ends.xy), -1)
    np.maximum.at(last, point[best], ends.links.indices[best])
    return last


def _trace(nodes: XY, before: NDArray[np.int32], last: Ints, targets: XY) -> Geometries:
    """Walk back from every target at once to the node that has none `before` it."""
    path, node = np.arange(len(targets)), last
    owners, points = [path], [targets]
    while len(path):
        owners.append(path)
        points.append(nodes[node])
        goes_on = before[node] >= 0
        path, node = path[goes_on], before[node[goes_on]].astype(np.int64)
    owner = np.concatenate(owners[::-1])
    order = np.argsort(owner, kind="stable")
    return np.asarray(shapely.linestrings(np.concatenate(points[::-1])[order], indices=owner[order]))
