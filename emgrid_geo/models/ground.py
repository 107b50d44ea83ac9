"""Tell from the map data what a drone would land on at any point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.rules import FlightRules

UNSAFE_GROUND = frozenset({"wire", "structure", "bridge", "water", "motorway", "railway"})
"""No mission lands on these, or under a wire."""

GROUND_KINDS = (
    *("open_ground", "unknown", "park", "car_park", "pedestrian_area", "street", "roof"),
    *("railway", "motorway", "water", "bridge", "structure", "wire"),
)
"""Where several kinds meet, the later one counts."""

# The map data gives centre lines without widths, so each class of way has a generous half-width.
_STREET_HALF_WIDTH_M = {
    "motorway": 12.0,
    "motorway_link": 7.0,
    "trunk": 8.0,
    "primary": 8.0,
    "secondary": 7.0,
    "tertiary": 6.0,
    "service": 3.0,
    "living_street": 3.0,
}
_OTHER_STREET_HALF_WIDTH_M = 5.0
_RAILWAY_HALF_WIDTH_M = 5.0
_BRIDGE_FOOTWAY_M = 4.0
_BESIDE_STRUCTURE_M = 5.0
_WATER_HALF_WIDTH_M = 5.0
_LIKELY_WATER_HALF_WIDTH_M = {"river": 25.0, "canal": 12.0}

_HIGH_WALL_M = 10.0
"""A wall that rises this far above the landing place should be given the full clearance."""
_BESIDE_WALL_M = 2.0


@dataclass(frozen=True)
class GroundSurvey:
    """What lies at and round some points.

    Attributes
    ----------
    kind
        The number of each point's kind of ground in `GROUND_KINDS`.
    is_beside_wall
        Whether a building that rises above the point stands close to it.
    is_near_structure
        Whether a mast, wire or the like, of any height, is within the clearance.
    is_water_guessed
        Whether the point counts as water only by the likely width of a river that is mapped as a line.
    """

    kind: Ints
    is_beside_wall: Bools
    is_near_structure: Bools
    is_water_guessed: Bools

    @property
    def names(self) -> Texts:
        return np.array(GROUND_KINDS, dtype=object)[self.kind]

    def is_any(self, *kinds: str) -> Bools:
        return np.isin(GROUND_KINDS, kinds)[self.kind]


class Strips:
    """Shapes that each reach some metres beyond their geometry."""

    def __init__(self, shapes: Geometries, reach: Floats | float = 0.0) -> None:
        self.shapes, self.reach = shapes, np.broadcast_to(reach, len(shapes))
        bounds = shapely.bounds(shapes) + self.reach[:, None] * [-1, -1, 1, 1]
        self._index = shapely.STRtree(np.asarray(shapely.box(*bounds.T)))
        shapely.prepare(shapes[shapely.get_num_coordinates(shapes) > 50])

    def candidates(self, points: Geometries) -> tuple[Ints, Ints]:
        """Return the pairs of a point and a shape whose box, with its reach, holds the point."""
        point, shape = self._index.query(points)
        return point, shape

    def pairs(self, points: Geometries) -> tuple[Ints, Ints]:
        """Return the pairs of a point and a shape that reaches it."""
        point, shape = self.candidates(points)
        reach: Any = self.reach[shape]  # shapely's stubs allow only one distance
        reaches = shapely.dwithin(self.shapes[shape], points[point], reach)
        return point[reaches], shape[reaches]

    def hold(self, points: Geometries) -> Bools:
        held = np.zeros(len(points), dtype=bool)
        held[self.pairs(points)[0]] = True
        return held


class Ground:
    """A city's surface, indexed for many points at a time."""

    def __init__(self, city: City, rules: FlightRules) -> None:
        clearance = rules.clearance
        self._city, self._clearance = city, clearance
        features = _features(city)
        self._surfaces = Strips(
            np.concatenate([shapes for _, shapes, _ in features]),
            np.concatenate([np.broadcast_to(reach, len(shapes)) for _, shapes, reach in features]),
        )
        self._kinds = np.repeat(
            [GROUND_KINDS.index(kind) for kind, _, _ in features], [len(shapes) for _, shapes, _ in features]
        )
        buildings, structures = city.metric.buildings, city.metric.structures
        self._buildings = Strips(buildings.geometry.to_numpy(), max(clearance, _BESIDE_WALL_M))
        self._heights = buildings["height_m"].to_numpy(dtype=float)
        self._structures = Strips(
            _shapes(structures), structures["radius_m"].to_numpy(dtype=float) + clearance
        )

    def survey(self, xy: XY) -> GroundSurvey:
        points = np.asarray(shapely.points(xy))
        kind = np.zeros(len(xy), dtype=np.int64)
        point, surface = self._surfaces.pairs(points)
        np.maximum.at(kind, point, self._kinds[surface])
        is_roof, is_beside_wall = self._survey_buildings(points, xy)
        kind[is_roof] = np.maximum(kind[is_roof], GROUND_KINDS.index("roof"))
        # A roof or a street shows that there is land.
        is_water_guessed = (kind < GROUND_KINDS.index("pedestrian_area")) & self._likely_rivers.hold(points)
        kind[is_water_guessed] = GROUND_KINDS.index("water")
        return GroundSurvey(kind, is_beside_wall, self._structures.hold(points), is_water_guessed)

    def water_shapes(self) -> Geometries:
        """Return polygons round all that is or may be water."""
        shapes, rivers = _shapes(self._city.metric.water), self._likely_rivers
        is_line = shapely.area(shapes) == 0
        lines = shapely.buffer(shapes[is_line], _WATER_HALF_WIDTH_M)
        return np.concatenate([shapes[~is_line], lines, shapely.buffer(rivers.shapes, rivers.reach)])

    def _survey_buildings(self, points: Geometries, xy: XY) -> tuple[Bools, Bools]:
        """Tell which points are on a roof, and which are beside a wall that rises above them."""
        point, building = self._buildings.candidates(points)
        shapes, heights = self._buildings.shapes[building], self._heights[building]
        inside = shapely.intersects_xy(shapes, *xy[point].T)
        is_roof, is_beside_wall = np.zeros((2, len(xy)), dtype=bool)
        is_roof[point[inside]] = True
        level = np.where(is_roof, np.nan, 0)
        np.fmax.at(level, point[inside], heights[inside])
        # Of two roofs, one is known to be higher only if both have a height.
        is_high = heights - level[point] > _HIGH_WALL_M
        walls = np.flatnonzero(~inside & (is_high | ~is_roof[point]))
        room = np.where(is_high[walls], self._clearance, min(self._clearance, _BESIDE_WALL_M))
        is_beside_wall[point[walls[shapely.distance(shapes[walls], points[point[walls]]) < room]]] = True
        return is_roof, is_beside_wall

    @cached_property
    def _likely_rivers(self) -> Strips:
        """The stretches of rivers and canals that have no mapped banks."""
        water = self._city.metric.water
        shapes = _shapes(water)
        is_line = shapely.area(shapes) == 0
        is_wide = is_line & water["kind"].isin(_LIKELY_WATER_HALF_WIDTH_M).to_numpy()
        surfaces = shapes[~is_line]
        crossed = np.unique(shapely.STRtree(surfaces).query(shapes[is_wide], "intersects")[1])
        lines = shapely.difference(shapes[is_wide], shapely.union_all(surfaces[crossed]))
        reach = water["kind"][is_wide].map(_LIKELY_WATER_HALF_WIDTH_M).to_numpy(dtype=float)
        return Strips(lines[~shapely.is_empty(lines)], reach[~shapely.is_empty(lines)])


def is_underground(streets: GeoDataFrame) -> Bools:
    is_below = streets["covered"].to_numpy(dtype=bool) & (streets["layer"].to_numpy(dtype=float) < 0)
    return np.asarray(streets["tunnel"].to_numpy(dtype=bool) | is_below)


def _features(city: City) -> list[tuple[str, Geometries, Floats | float]]:
    """List each kind of ground but roofs, with its shapes and how far they reach."""
    metric = city.metric
    streets = metric.streets[~is_underground(metric.streets)]
    lines, highway = _shapes(streets), streets["highway"]
    half_width = np.asarray(highway.map(_STREET_HALF_WIDTH_M).fillna(_OTHER_STREET_HALF_WIDTH_M), np.float64)
    is_motorway = highway.isin(["motorway", "motorway_link"]).to_numpy()
    is_pedestrian, is_bridge = highway.isin(["pedestrian"]).to_numpy(), streets["bridge"].to_numpy(dtype=bool)
    railways = metric.railways[~metric.railways["tunnel"].to_numpy(dtype=bool)]
    viaducts = _shapes(railways)[railways["bridge"].to_numpy(dtype=bool)]
    water, structures = _shapes(metric.water), metric.structures
    is_wire = structures["is_wire"].to_numpy(dtype=bool)
    radii = structures["radius_m"].to_numpy(dtype=float)
    return [
        ("unknown", np.asarray(city.unmapped_land, dtype=object), 0.0),
        ("park", _shapes(metric.parks), 0.0),
        ("car_park", _shapes(metric.places)[metric.places["amenity"].isin(["parking"]).to_numpy()], 0.0),
        ("pedestrian_area", lines[is_pedestrian], half_width[is_pedestrian]),
        ("street", lines[~is_pedestrian & ~is_motorway], half_width[~is_pedestrian & ~is_motorway]),
        ("railway", _shapes(railways), _RAILWAY_HALF_WIDTH_M),
        ("motorway", lines[is_motorway], half_width[is_motorway]),
        ("water", water, np.where(shapely.area(water) > 0, 0, _WATER_HALF_WIDTH_M)),
        ("bridge", lines[is_bridge], half_width[is_bridge] + _BRIDGE_FOOTWAY_M),
        ("bridge", viaducts, _RAILWAY_HALF_WIDTH_M),
        ("structure", _shapes(structures)[~is_wire], radii[~is_wire]),
        ("wire", _shapes(structures)[is_wire], radii[is_wire] + _BESIDE_STRUCTURE_M),
    ]


def _shapes(table: GeoDataFrame) -> Geometries:
    return np.asarray(table.geometry.to_numpy())
