"""Surface water, including rivers that are mapped only as a line."""

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Geometries
from emgrid_geo.city.city import City
from emgrid_geo.models.airspace.plane import point_index

_LEAST_HALF_WIDTH_M = 5.0
_LIKELY_HALF_WIDTH_M = {"river": 25.0, "canal": 12.0}


class Water:
    """A centre line tells no width, so what is surely water is kept apart from what may be."""

    def __init__(self, city: City) -> None:
        table = city.metric.water
        shapes = table.geometry.to_numpy()
        is_line = shapely.area(shapes) == 0
        surfaces, lines = shapes[~is_line], shapes[is_line]
        widths = [_LIKELY_HALF_WIDTH_M.get(kind, _LEAST_HALF_WIDTH_M) for kind in table["kind"][is_line]]
        without_banks = shapely.difference(lines, shapely.union_all(surfaces))
        # The margin makes up for the chords with which a buffer draws its arcs.
        self._sure = np.concatenate([surfaces, shapely.buffer(lines, 1.01 * _LEAST_HALF_WIDTH_M)])
        self.shapes: Geometries = np.concatenate([self._sure, shapely.buffer(without_banks, widths)])

    def covers(self, points: XY) -> Bools:
        return _within(self._sure, points)

    def may_cover(self, points: XY) -> Bools:
        return _within(self.shapes, points)


def _within(shapes: Geometries, points: XY) -> Bools:
    within = np.zeros(len(points), dtype=bool)
    within[point_index(points).query(shapes, predicate="intersects")[1]] = True
    return within
