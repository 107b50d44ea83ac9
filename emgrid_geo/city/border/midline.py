"""The middle of a river that is given as polygons."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.city.border.crossing import LEAST_SIDE_SHARE

_BRIDGE_M = 40.0
"""Water polygons often stop at a bridge. Gaps this wide are closed."""
_INSETS = (0.0, 0.03, 0.06, 0.1, 0.15)
_SHORE_STEP_M = 10.0


def midlines(water: BaseGeometry, area: BaseGeometry) -> Geometries:
    """The lines halfway between different banks; none if the water leaves the land in one piece."""
    water = water.intersection(area.buffer(2 * _BRIDGE_M)).simplify(1)
    water = water.union(water.buffer(_BRIDGE_M / 2).buffer(-_BRIDGE_M / 2 + 0.1))
    # Water that stops short of the edge still parts a smaller window.
    for inset in _INSETS:
        window = area.buffer(-inset * np.sqrt(area.area))
        land = shapely.get_parts(window.difference(water))
        banks = land[shapely.area(land) > LEAST_SIDE_SHARE * area.area]
        if len(banks) > 1:
            return _between(banks, water.intersection(window))
    return np.empty(0, dtype=object)


def _between(banks: Geometries, water: BaseGeometry) -> Geometries:
    from scipy.spatial import Voronoi

    shores = shapely.segmentize(
        shapely.intersection(shapely.boundary(banks), water.buffer(0.1)), _SHORE_STEP_M
    )
    points, bank = shapely.get_coordinates(shores, return_index=True)
    if len(np.unique(bank)) < 2:
        return np.empty(0, dtype=object)
    # Four distant points close the cells at the two mouths.
    far = points.mean(axis=0) + 10 * np.ptp(points) * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    cells = Voronoi(np.vstack([points, far]))
    one, other = np.append(bank, [-1] * 4)[cells.ridge_points].T
    ridges = np.array(cells.ridge_vertices)[(one != other) & (one >= 0) & (other >= 0)]
    middle = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(cells.vertices[ridges])))
    hull = shapely.convex_hull(shapely.multipoints(points))
    parts = shapely.get_parts(middle.intersection(hull).simplify(_SHORE_STEP_M / 5))
    return np.asarray(parts[shapely.length(parts) > 0])
