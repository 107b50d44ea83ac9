"""The land under many routes: as one outline, and as the flights over each square."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints, number_points
from emgrid_geo.flight.waypoints import Profiles

_QUARTER_CIRCLE_SEGMENTS = 12
"""An outline then falls short of a true circle by 0.2% of its radius."""
_BUFFER_ERROR = 0.02
"""GEOS may miss a buffer's width by 1%. Allowing for twice that keeps every error on the safe side."""
_FIRST_SAMPLE, _SAMPLE_GROWTH = 200, 2
"""In legs. Smaller samples outline fewer legs in vain, but take more rounds."""


def legs_of(profiles: Profiles) -> tuple[XY, XY, Ints]:
    """List the start, the end and the route of each straight leg."""
    route = profiles.route_of
    starts = np.flatnonzero(route[1:] == route[:-1])
    return profiles.xy[starts], profiles.xy[starts + 1], route[starts]


def outline_routes(
    profiles: Profiles, half_width_m: float, margin_m: float
) -> tuple[BaseGeometry, BaseGeometry]:
    """Outline the routes at their width, and with a margin round that.

    The inner outline takes in the gaps between routes that the margin would close anyway. So most legs of a
    large plan lie within the outline of a sample, and only the others need to be added.
    """
    starts, ends, _ = legs_of(profiles)
    pairs = pd.DataFrame(np.hstack([starts, ends])).drop_duplicates().to_numpy()
    legs = np.asarray(shapely.linestrings(pairs.reshape(-1, 2, 2)))
    outer: BaseGeometry = shapely.Polygon()
    left, size, width_m = legs, _FIRST_SAMPLE, half_width_m + margin_m
    while len(left):
        is_sample = np.arange(len(left)) % math.ceil(len(left) / size) == 0
        outer = outer.union(widened(left[is_sample], width_m))
        left = _beyond(_shrunk(outer, width_m * (1 + _BUFFER_ERROR)), left[~is_sample])
        size *= _SAMPLE_GROWTH
    inner = _shrunk(outer, margin_m * (1 - _BUFFER_ERROR))
    # Shrinking a corridor to a thread is delicate, so whatever it lost is put back.
    return inner.union(widened(_beyond(inner, legs), half_width_m)), outer


def widened(shapes: Geometries | BaseGeometry, metres: float) -> BaseGeometry:
    """Outline all that lies within so many metres of the shapes."""
    return shapely.union_all(shapely.buffer(shapes, metres, quad_segs=_QUARTER_CIRCLE_SEGMENTS))


def _shrunk(shape: BaseGeometry, metres: float) -> BaseGeometry:
    smaller = shape.buffer(-metres, quad_segs=_QUARTER_CIRCLE_SEGMENTS)
    return shapely.make_valid(smaller, method="structure", keep_collapsed=False)


def _beyond(land: BaseGeometry, legs: Geometries) -> Geometries:
    shapely.prepare(land)
    return np.asarray(legs[~shapely.contains_properly(land, legs)])


def flights_over_squares(profiles: Profiles, flights: Floats, side_m: float) -> tuple[Geometries, Floats]:
    """Find the squares that the routes cross, and add up the `flights` of each route that crosses one."""
    starts, ends, route = legs_of(profiles)
    starts, ends = starts / side_m, ends / side_m
    squares, routes = [np.floor(starts)], [route]
    # Beyond its first square, a leg enters one at each line of the lattice that it crosses.
    for axis in (0, 1):
        first, last = np.floor(starts[:, axis]), np.floor(ends[:, axis])
        counts = np.abs(last - first).astype(np.int64)
        leg = np.repeat(np.arange(len(counts)), counts)
        step = np.sign(last - first)[leg]
        entered = first[leg] + step * (np.arange(len(leg)) - (np.cumsum(counts) - counts)[leg] + 1)
        move = (ends - starts)[leg]
        share = (entered + (step < 0) - starts[leg, axis]) / move[:, axis]
        crossed = np.floor(starts[leg] + share[:, None] * move)
        crossed[:, axis] = entered
        squares.append(crossed)
        routes.append(route[leg])
    corners, square = number_points(np.concatenate(squares))
    count = max(len(corners), 1)
    passing, square = np.divmod(pd.unique(np.concatenate(routes) * count + square), count)
    west, south = side_m * corners.T
    totals = np.bincount(square, flights[passing], len(corners)).astype(np.float64)
    return np.asarray(shapely.box(west, south, west + side_m, south + side_m)), totals
