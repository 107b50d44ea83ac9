"""Choose the land in doubt that flights can keep off at little cost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Geometries, number_points
from emgrid_geo.readers.features import MARGIN_M

if TYPE_CHECKING:
    from emgrid_geo.city.city import City
    from emgrid_geo.city.obstacles.obstacles import Obstacles

_WIDEST_M = 1_000.0
"""Going round a wider patch can add a minute to a round trip, so it is flown over and stays unchecked."""
_BYPASS_M = 300.0
"""Where drones follow streets, those that lead into a patch must also meet within this distance of it."""
_LANDING_ROOM_M = 5.0
"""A customer or depot needs this much more than the clearance beside a patch."""
_TOUCHING_M = 0.01
_SURVEYED_SHARE = 0.9
"""Where a survey spans this much of the area, a route has no need to leave it for unsurveyed land."""


def unsurveyed_margin(city: City) -> Geometries:
    """Outline the land round a surveyed area that the survey does not reach."""
    surface, area = city.surface, city.metric.area
    if surface is None:
        return np.empty(0, dtype=object)
    extents = [layer.patch.grid.outline(city.frame) for layer in surface.layers if layer.shows_buildings]
    surveyed = shapely.union_all(extents)
    if surveyed.intersection(area).area < _SURVEYED_SHARE * area.area:
        return np.empty(0, dtype=object)
    # The terrain of the same survey ends up to one of its cells sooner.
    inset_m = city.terrain.cell_m if city.terrain else 0
    surveyed = surveyed.buffer(-inset_m, join_style="mitre")
    parts = shapely.get_parts(area.buffer(MARGIN_M, quad_segs=2).difference(area.union(surveyed)))
    return np.asarray(parts[~shapely.is_empty(parts)])


def avoidable_land(
    obstacles: Obstacles, in_use: XY, urban_streets: BaseGeometry, urban: BaseGeometry
) -> Geometries:
    """Outline the small patches in doubt that hold no point `in_use`, and are no street's only way."""
    clearance, patches = obstacles.rules.clearance, obstacles.unmapped_shapes
    patches = patches[2 * shapely.minimum_bounding_radius(patches) <= _WIDEST_M]
    points = shapely.STRtree(np.asarray(shapely.points(in_use)))

    def is_free(shapes: Geometries) -> Bools:
        used = points.query(shapes, "dwithin", clearance + _LANDING_ROOM_M)[0]
        return ~np.isin(np.arange(len(shapes)), used)

    # A hull has the fewest corners. Without its holes, a patch shuts nobody in.
    hulls, filled = (
        shapely.convex_hull(patches),
        np.asarray(shapely.polygons(shapely.get_exterior_ring(patches))),
    )
    outlines = np.where(is_free(hulls), hulls, filled)
    outlines = outlines[is_free(outlines)]
    closed = shapely.buffer(outlines, clearance, join_style="mitre")
    is_avoidable = ~shapely.intersects(closed, urban)
    if not is_avoidable.all():
        streets = shapely.STRtree(shapely.get_parts(urban_streets))
        all_closed = shapely.union_all(closed)
        for row in np.flatnonzero(~is_avoidable):
            is_avoidable[row] = _has_bypass(closed[row], all_closed, streets)
    return np.asarray(outlines[is_avoidable])


def _has_bypass(closed: BaseGeometry, all_closed: BaseGeometry, streets: shapely.STRtree) -> bool:
    """Tell whether the streets that end at a closed patch still meet near it."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    nearby = streets.geometries[streets.query(closed, "dwithin", _BYPASS_M)]
    lines = shapely.get_parts(shapely.difference(nearby, all_closed))
    xy, line = shapely.get_coordinates(lines, return_index=True)
    if not len(xy):
        return True
    places, place = number_points(xy)
    joins = line[1:] == line[:-1]
    graph = coo_array((np.ones(joins.sum()), (place[:-1][joins], place[1:][joins])), shape=(len(places),) * 2)
    part = connected_components(graph, directed=False)[1]
    return len(np.unique(part[shapely.dwithin(closed, shapely.points(places), _TOUCHING_M)])) <= 1
