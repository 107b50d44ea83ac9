"""Find the land that seems built up but has no building data, and the land that the data does not reach."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries
from emgrid_geo.readers.features import MARGIN_M, PRESUMED_SEA

if TYPE_CHECKING:
    from emgrid_geo.city.city import MetricCity

EMPTY_RADIUS_M = 75.0
"""Land is empty if no building is this close. A square, a yard or a wide street leaves no such gap."""
BUILT_UP_KM_PER_KM2 = 5.0
"""Empty land seems built up from this density of streets. Blocks of 200 m have 10; one country road has 1."""
LEAST_AREA_M2 = 10_000.0

_CELL_M = 25.0
_WINDOW_CELLS = 13
_STREET_WEIGHTS = {
    **dict.fromkeys(("residential", "living_street", "road"), 1.0),
    **dict.fromkeys(("primary", "secondary", "tertiary", "unclassified"), 0.5),
}
"""Through roads also cross open country, so they are weaker evidence of buildings."""


class _Cells:
    """A raster over the area and its margin, indexed [east, north]."""

    def __init__(self, area: BaseGeometry) -> None:
        box = np.reshape(area.bounds, (2, 2))
        self.origin = box[0] - MARGIN_M
        self.shape = tuple(np.ceil((box[1] + MARGIN_M - self.origin) / _CELL_M).astype(int))

    def sum_of(self, xy: XY, values: Floats | float = 1.0) -> Floats:
        cells = ((xy - self.origin) // _CELL_M).astype(int)
        inside = ((cells >= 0) & (cells < self.shape)).all(axis=1)
        flat = np.ravel_multi_index(tuple(cells[inside].T), self.shape)
        weights = np.broadcast_to(values, len(xy))[inside]
        return np.bincount(flat, weights, int(np.prod(self.shape))).reshape(self.shape).astype(float)

    def covered_by(self, polygons: Geometries) -> Bools:
        covered = np.zeros(self.shape, dtype=bool)
        for polygon in polygons:
            low, high = np.clip(
                (np.reshape(polygon.bounds, (2, 2)) - self.origin) // _CELL_M, 0, np.subtract(self.shape, 1)
            ).astype(int)
            east, north = np.ogrid[low[0] : high[0] + 1, low[1] : high[1] + 1]
            x, y = self.origin[0] + (east + 0.5) * _CELL_M, self.origin[1] + (north + 0.5) * _CELL_M
            covered[east, north] |= shapely.contains_xy(polygon, x, y)
        return covered

    def polygons(self, chosen: Bools) -> Geometries:
        """Return the patches of chosen cells, built from their runs to the north."""
        steps = np.diff(np.pad(chosen, ((0, 0), (1, 1))).astype(np.int8), axis=1)
        (east, south), (_, north) = np.nonzero(steps > 0), np.nonzero(steps < 0)
        runs = shapely.union_all(shapely.box(east, south, east + 1, north)).simplify(0).segmentize(20)
        return shapely.transform(shapely.get_parts(runs), lambda cells: self.origin + cells * _CELL_M)


def find_unmapped_land(metric: MetricCity) -> Geometries:
    """Return polygons of the land whose buildings seem to be missing."""
    area, cells = metric.area, _Cells(metric.area)
    buildings = metric.buildings.geometry.to_numpy()
    is_large = shapely.length(buildings) > 4 * EMPTY_RADIUS_M
    corners = [
        shapely.get_coordinates(each)
        for each in (buildings, shapely.segmentize(buildings[is_large], _CELL_M))
    ]
    is_built = (cells.sum_of(np.concatenate(corners)) > 0) | cells.covered_by(
        buildings[shapely.area(buildings) > LEAST_AREA_M2]
    )
    landscape = np.concatenate([_sure_water(metric).geometry.to_numpy(), metric.parks.geometry.to_numpy()])
    is_open = cells.covered_by(landscape[shapely.area(landscape) > _CELL_M**2])
    is_inside = cells.covered_by(np.array([area]))
    is_empty = ~_within(is_built, EMPTY_RADIUS_M) & ~is_open

    street_m = _street_lengths(cells, metric.streets) * is_empty
    density = window_sums(street_m, _WINDOW_CELLS) / (_WINDOW_CELLS * _CELL_M) ** 2 * 1000
    # Along the edge of the data, or of a gap, part of the window cannot hold any such street.
    share = window_sums(is_empty & is_inside, _WINDOW_CELLS) / _WINDOW_CELLS**2
    seems_built_up = _within(
        is_empty & (density >= BUILT_UP_KM_PER_KM2 * np.maximum(share, 0.6)), 2 * EMPTY_RADIUS_M
    )
    is_beyond = ~cells.covered_by(np.array([data_hull(metric).buffer(MARGIN_M, quad_segs=2)]))

    patches = cells.polygons(is_empty & is_inside & (seems_built_up | is_beyond))
    is_core = cells.covered_by(patches[shapely.area(patches) >= LEAST_AREA_M2])
    # The gap reaches right up to the last buildings, not only to where they are far away.
    return cells.polygons(_within(is_core, EMPTY_RADIUS_M - _CELL_M) & ~is_open)


def window_sums(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Sum a raster over the square of `width` cells round each cell. SciPy would take longer to import."""
    for _ in range(2):
        running = np.pad(values, ((width // 2 + 1, width // 2), (0, 0))).cumsum(axis=0)
        values = (running[width:] - running[:-width]).T
    return values


def data_hull(metric: MetricCity) -> BaseGeometry:
    """Return the convex hull of the streets, buildings, water and parks."""
    tables = (metric.streets, metric.buildings, _sure_water(metric), metric.parks)
    shapes = np.concatenate([table.geometry.to_numpy() for table in tables])
    # Only a shape whose box is not inside the hull of a sample can add to that hull.
    sample = shapely.GeometryCollection(list(shapes[:: len(shapes) // 200 + 1])).convex_hull
    shapely.prepare(sample)
    boxes = shapely.bounds(shapes)
    is_inside = shapely.contains_xy(sample, boxes[:, [0, 0, 2, 2]], boxes[:, [1, 3, 1, 3]]).all(axis=1)
    return shapely.GeometryCollection([sample, *shapes[~is_inside]]).convex_hull


def _sure_water(metric: MetricCity) -> GeoDataFrame:
    """Sea that is only presumed may be land with buildings on it."""
    return metric.water[metric.water["kind"] != PRESUMED_SEA]


def _street_lengths(cells: _Cells, streets: GeoDataFrame) -> Floats:
    weights = streets["highway"].map(_STREET_WEIGHTS).to_numpy(dtype=float, na_value=0)
    counts = (weights > 0) & ~streets["tunnel"].to_numpy() & ~streets["bridge"].to_numpy()
    lines = shapely.segmentize(streets.geometry.to_numpy()[counts], _CELL_M)
    corners, line = shapely.get_coordinates(lines, return_index=True)
    lengths = np.hypot(*np.diff(corners, axis=0).T) * (line[:-1] == line[1:]) * weights[counts][line[1:]]
    return cells.sum_of((corners[:-1] + corners[1:]) / 2, lengths)


def _within(chosen: Bools, metres: float) -> Bools:
    """Tell which cells lie within so many metres of a chosen one."""
    reach, (columns, rows) = int(metres / _CELL_M), chosen.shape
    padded, near = np.pad(chosen, reach), np.zeros_like(chosen)
    for east, north in np.ndindex(2 * reach + 1, 2 * reach + 1):
        if np.hypot(east - reach, north - reach) <= reach:
            near |= padded[east : east + columns, north : north + rows]
    return near
