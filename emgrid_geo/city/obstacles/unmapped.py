"""Find the land that seems built up but has no building data, and the land that the data does not reach."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints
from emgrid_geo.readers.features import MARGIN_M, PRESUMED_SEA

if TYPE_CHECKING:
    from emgrid_geo.city.city import MetricCity

EMPTY_RADIUS_M = 75.0
"""Land is empty if no building is this close. A square, a yard or a wide street leaves no such gap."""
BUILT_UP_KM_PER_KM2 = 5.0
"""Empty land seems built up from this density of streets. Blocks of 200 m have 10; one country road has 1."""
LEAST_AREA_M2 = 10_000.0
"""A smaller gap is not reported. A smaller figure would find single blocks, and many more squares."""
INTERCHANGE_M = 100.0
"""Land is part of an interchange if no circle of this radius fits between the carriageways round it."""

_CELL_M = 25.0
_WINDOW_CELLS = 13
_LOCAL_STREETS = ("residential", "living_street", "road")
_THROUGH_ROADS = ("primary", "secondary", "tertiary", "unclassified")
_THROUGH_ROAD_WEIGHT = 0.5
"""Through roads also cross open country, so they are weaker evidence of buildings."""
_FEEDER_ROAD_WEIGHT = 0.25
"""They gather at a motorway. With no weight at all there, a downtown beside one would pass for open."""
_MOTORWAYS = ("motorway", "motorway_link")
_VERGE_M = 37.5
"""Mappers leave a strip for a road between fields and woods. One that is under twice as wide is open too."""
_PLOT_DEPTH_M = 50.0
"""So far from a local street, there may be its houses."""
_LEAST_EMPTY_SHARE = 0.6
"""A window that is less empty needs as many streets as one this empty, so that a stub is no evidence."""
_BUILT_UP_KINDS = ("residential", "commercial", "industrial")
_CAMPUSES = ("hospital", "university", "college")
_LEAST_FIELD_M2 = 5_000.0
"""A smaller lawn or car park is not taken for open land: its cells would hide the buildings beside it."""
_UNTELLING_KINDS = ("school_ground", "military", "construction", "railway_land", "garden")
"""These may or may not hold buildings. All other kinds of land use are open land."""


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
        return self.last_to_cover(polygons) >= 0

    def last_to_cover(self, polygons: Geometries) -> Ints:
        """Return for each cell the position of the last polygon that holds its middle, or -1."""
        last = np.full(self.shape, -1)
        for number, polygon in enumerate(polygons):
            low, high = np.clip(
                (np.reshape(polygon.bounds, (2, 2)) - self.origin) // _CELL_M, 0, np.subtract(self.shape, 1)
            ).astype(int)
            east, north = np.ogrid[low[0] : high[0] + 1, low[1] : high[1] + 1]
            x, y = self.origin[0] + (east + 0.5) * _CELL_M, self.origin[1] + (north + 0.5) * _CELL_M
            last[east, north] = np.where(shapely.contains_xy(polygon, x, y), number, last[east, north])
        return last

    def polygons(self, chosen: Bools) -> Geometries:
        """Return the patches of chosen cells, built from their runs to the north."""
        steps = np.diff(np.pad(chosen, ((0, 0), (1, 1))).astype(np.int8), axis=1)
        (east, south), (_, north) = np.nonzero(steps > 0), np.nonzero(steps < 0)
        runs = shapely.union_all(shapely.box(east, south, east + 1, north)).simplify(0).segmentize(20)
        return shapely.transform(shapely.get_parts(runs), lambda cells: self.origin + cells * _CELL_M)


def find_unmapped_land(metric: MetricCity) -> Geometries:
    """Return polygons of the land whose buildings seem to be missing."""
    cells = _Cells(metric.area)
    is_inside = cells.covered_by(np.array([metric.area]))
    is_unbuilt = ~_within(_built_cells(cells, metric.buildings.geometry.to_numpy()), EMPTY_RADIUS_M)
    is_field, is_settled = _land_cover(cells, metric)
    street_m, is_road_land = _street_evidence(cells, metric.streets, is_field, is_settled)
    water = _sure_water(metric).geometry.to_numpy()
    is_open = is_field | cells.covered_by(water[shapely.area(water) > _CELL_M**2])
    is_empty = is_unbuilt & ~is_open & ~is_road_land

    window_km2 = (_WINDOW_CELLS * _CELL_M / 1000) ** 2
    density = window_sums(np.where(is_empty, street_m, 0), _WINDOW_CELLS) / 1000 / window_km2
    # Along the edge of the data, or of a gap, part of the window cannot hold any such street.
    share = window_sums(is_unbuilt & is_inside, _WINDOW_CELLS) / _WINDOW_CELLS**2
    # Where the map says that there is a town, the fewest streets will do.
    share = np.where(is_settled, _LEAST_EMPTY_SHARE, np.maximum(share, _LEAST_EMPTY_SHARE))
    seems_built_up = _within(is_empty & (density >= BUILT_UP_KM_PER_KM2 * share), 2 * EMPTY_RADIUS_M)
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


def _built_cells(cells: _Cells, footprints: Geometries) -> Bools:
    """A building's corners stand for it, unless it is so large that land between them would seem empty."""
    is_long = shapely.length(footprints) > 4 * EMPTY_RADIUS_M
    corners = shapely.get_coordinates(np.append(footprints, shapely.segmentize(footprints[is_long], _CELL_M)))
    return (cells.sum_of(corners) > 0) | cells.covered_by(
        footprints[shapely.area(footprints) > LEAST_AREA_M2]
    )


def _street_evidence(
    cells: _Cells, streets: GeoDataFrame, is_field: Bools, is_settled: Bools
) -> tuple[Floats, Bools]:
    """Return the metres of street in each cell that suggest buildings, and the land that roads take up."""
    streets = streets[~streets["tunnel"].to_numpy()]
    on_land = streets[~streets["bridge"].to_numpy()]
    local_m, through_m = (_lengths(cells, on_land, kinds) for kinds in (_LOCAL_STREETS, _THROUGH_ROADS))
    is_motorway = _lengths(cells, streets, _MOTORWAYS) > 0
    may_have_houses = is_settled | _within(local_m > 0, _PLOT_DEPTH_M)
    is_road_land = _bridged(is_field, _VERGE_M) | _bridged(is_motorway, INTERCHANGE_M)
    is_feeder = _within(is_motorway, INTERCHANGE_M) & ~may_have_houses
    weights = np.where(is_feeder, _FEEDER_ROAD_WEIGHT, _THROUGH_ROAD_WEIGHT)
    return local_m + weights * through_m, is_road_land & ~may_have_houses


def _land_cover(cells: _Cells, metric: MetricCity) -> tuple[Bools, Bools]:
    """Tell which cells the map calls open land, and which it calls built up.

    The smallest polygon decides, since a park may lie in a town and a village in a nature reserve.
    """
    uses, places = metric.land_use, metric.places
    is_built_up = uses["kind"].isin(_BUILT_UP_KINDS)
    fields = uses[~is_built_up & ~uses["kind"].isin(_UNTELLING_KINDS)]
    car_parks = places[(places["amenity"] == "parking") & places["open_air"]]
    open_land = [metric.parks, *(table[table.area >= _LEAST_FIELD_M2] for table in (fields, car_parks))]
    built_up = [uses[is_built_up], places[places["amenity"].isin(_CAMPUSES)]]
    shapes = np.concatenate([table.geometry.to_numpy() for table in (*built_up, *open_land)])
    areas = shapely.area(shapes)
    largest_first = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas > _CELL_M**2)]
    smallest = np.append(largest_first, -1)[cells.last_to_cover(shapes[largest_first])]
    is_open = smallest >= sum(map(len, built_up))
    return is_open, (smallest >= 0) & ~is_open


def _lengths(cells: _Cells, streets: GeoDataFrame, classes: tuple[str, ...]) -> Floats:
    """Return the metres of these classes of street in each cell."""
    lines = shapely.segmentize(streets.geometry.to_numpy()[streets["highway"].isin(classes)], _CELL_M)
    corners, line = shapely.get_coordinates(lines, return_index=True)
    lengths = np.where(line[:-1] == line[1:], np.hypot(*np.diff(corners, axis=0).T), 0)
    return cells.sum_of((corners[:-1] + corners[1:]) / 2, lengths)


def _bridged(chosen: Bools, metres: float) -> Bools:
    """Add the gaps between chosen cells into which no circle of this radius fits."""
    return ~_within(~_within(chosen, metres), metres)


def _within(chosen: Bools, metres: float) -> Bools:
    """Tell which cells lie within so many metres of a chosen one."""
    reach, (columns, rows) = int(metres / _CELL_M), chosen.shape
    padded, near = np.pad(chosen, reach), np.zeros_like(chosen)
    for east, north in np.ndindex(2 * reach + 1, 2 * reach + 1):
        if np.hypot(east - reach, north - reach) * _CELL_M <= metres:
            near |= padded[east : east + columns, north : north + rows]
    return near
