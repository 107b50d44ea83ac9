"""Draw polygons round parts of a surface, with few corners, since each corner slows the router."""

from __future__ import annotations

from itertools import chain

import numpy as np
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.city.surface.runs import Runs
from emgrid_geo.city.terrain.envelope import spread
from emgrid_geo.readers.elevations.patches import Grid, Patch

_JOINED_GAP_M = 4.0
"""No drone passes through a narrower gap, so the things on either side get one outline."""
_SMALLEST_YARD_M2 = 2_500.0
"""A smaller hole in an outline is filled. Nothing could be flown within it."""
_SMOOTHING_M = 2.0
"""How far a simplified outline may stray. More gives fewer corners, and closes more air."""
_CORNER_M2 = 25.0
"""How much air it is worth closing to spare one corner."""


def outline_tall_things(heights: Patch, least_m: float, frame: LocalFrame) -> tuple[Geometries, Floats]:
    """Give polygons that hold every cell of at least this height, and the greatest height in each."""
    grid, cell_m = heights.grid, max(heights.grid.cell_size(frame))
    is_tall = heights.elevation >= least_m
    if not is_tall.any():
        return np.empty(0, dtype=object), np.empty(0)
    reach = round(_JOINED_GAP_M / 2 / cell_m)
    in_cells = trace_cells(~spread(~spread(is_tall, reach), reach))
    tops = Runs.inside(in_cells, lambda cells: cells).highest(heights.elevation)
    exact = _without_small_holes(in_frame(in_cells, grid, frame))
    # The steps of a diagonal edge vanish only if the outline may stray by most of a cell.
    return _few_cornered(exact, max(_SMOOTHING_M, 0.75 * cell_m)), tops.round(1)


def trace_cells(chosen: Bools) -> Geometries:
    """Outline the patches of chosen cells exactly, in (column, row)."""
    from rasterio.features import shapes

    traced = [outline["coordinates"] for outline, _ in shapes(chosen.astype(np.uint8), mask=chosen)]
    rings = list(chain.from_iterable(traced))
    corners = np.array(list(chain.from_iterable(rings)), dtype=float).reshape(-1, 2)
    starts = tuple(np.cumsum([0, *map(len, each)]) for each in (rings, traced))
    return np.asarray(shapely.from_ragged_array(shapely.GeometryType.POLYGON, corners, starts))


def in_frame(polygons: Geometries, grid: Grid, frame: LocalFrame) -> Geometries:
    # A long edge on the grid is a slight curve in the frame.
    return shapely.transform(shapely.segmentize(polygons, 200), lambda cells: grid.points_at(cells, frame))


def _without_small_holes(polygons: Geometries) -> Geometries:
    for row in np.flatnonzero(shapely.get_num_interior_rings(polygons)):
        yards = [hole for hole in polygons[row].interiors if shapely.Polygon(hole).area >= _SMALLEST_YARD_M2]
        polygons[row] = shapely.Polygon(polygons[row].exterior, yards)
    return polygons


def _few_cornered(exact: Geometries, tolerance_m: float) -> Geometries:
    """Replace each polygon by the cheapest of a few that hold it, counting both area and corners."""
    hulls = shapely.convex_hull(exact)
    choices = np.array([shapely.oriented_envelope(hulls), hulls, hulls])
    # Simplifying cuts up to the tolerance off a polygon, so it is grown by as much.
    is_ragged = shapely.area(hulls) - shapely.area(exact) > tolerance_m * shapely.length(exact)
    simple = shapely.simplify(exact[is_ragged], tolerance_m)
    grown = shapely.buffer(simple, 1.05 * tolerance_m, join_style="mitre", mitre_limit=2)
    choices[2, is_ragged] = np.where(shapely.covers(grown, exact[is_ragged]), grown, exact[is_ragged])
    costs = shapely.area(choices) + _CORNER_M2 * shapely.get_num_coordinates(choices)
    return np.asarray(choices[costs.argmin(axis=0), np.arange(len(exact))])
