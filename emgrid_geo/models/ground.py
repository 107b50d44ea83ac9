"""Tell from the map data what a drone would land on at any point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.city.city import City
from emgrid_geo.city.land_use import find_trees, land_of
from emgrid_geo.city.obstacles.built import BUILDING, Built
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.terrain.terrain import nears_unknown_ground

UNSAFE_GROUND = frozenset({"wire", "structure", "bridge", "water", "motorway", "railway", "trees"})
"""No mission lands on these, or under a wire."""

GROUND_KINDS = (
    *("open_ground", "unknown", "park", "car_park", "pedestrian_area", "street", "roof", "trees"),
    *("railway", "motorway", "water", "bridge", "structure", "wire"),
)
"""Where several kinds meet, the later one counts."""

MOTORWAYS = ("motorway", "motorway_link")
FENCED_LAND = ("military", "railway_land", "construction", "cemetery", "school_ground", "nature_reserve")
"""Land that takes only the parcels of those who are on it."""
UNFIT_LAND = ("scrub", "wetland", "vineyard", "playground")
"""Land that takes a parcel only if there is no other ground near."""
LAND_KINDS = (None, *FENCED_LAND, *UNFIT_LAND)
"""The land uses that speak against landing. Where several meet, the later one counts."""

WALL_GAP_M = 2.0
"""The least room between a landing place and any wall or crown: as far as an autopilot may stray."""
HIGH_WALL_M = 10.0
"""A wall that rises this far above the landing place should be given the full clearance."""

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
_PAVEMENT_M = 2.0
"""So much of a street's half-width is taken to be pavement or parking, and the rest traffic lanes."""
_RAILWAY_HALF_WIDTH_M = 5.0
_BRIDGE_FOOTWAY_M = 4.0
_BESIDE_STRUCTURE_M = 5.0
_WATER_HALF_WIDTH_M = 5.0
_LIKELY_WATER_HALF_WIDTH_M = {"river": 25.0, "canal": 12.0}

_GAP_REACH_M = 15.0
"""An unmeasured place this near to a measured one is a gap in the survey, and not land beyond its edge."""
_TREE_HEIGHT_M = 20.0
"""A roof that is not known to be this high may lie under the crowns round it."""

_Group: TypeAlias = tuple[str, Geometries, Floats | float]
"""A name, its shapes, and how far they reach."""


@dataclass(frozen=True, kw_only=True)
class GroundSurvey:
    """What lies at and round some points.

    Attributes
    ----------
    kind
        The number of each point's kind of ground in `GROUND_KINDS`.
    land
        The number of its land use in `LAND_KINDS`.
    is_cramped
        Whether a crown, or a wall that rises above the point, is within `WALL_GAP_M`.
    is_beside_high_wall
        Whether a wall that rises, or may rise, `HIGH_WALL_M` above the point is within the clearance.
    is_near_structure
        Whether a mast, wire or the like, of any height, is within the clearance.
    is_water_guessed
        Whether the point counts as water only by the likely width of a river that is mapped as a line.
    """

    kind: Ints
    land: Ints
    is_cramped: Bools
    is_beside_high_wall: Bools
    is_near_structure: Bools
    is_water_guessed: Bools

    @property
    def names(self) -> Texts:
        return np.array(GROUND_KINDS, dtype=object)[self.kind]

    def is_any(self, *kinds: str) -> Bools:
        return np.isin(GROUND_KINDS, kinds)[self.kind]

    def is_on_land(self, *kinds: str) -> Bools:
        return np.array([each in kinds for each in LAND_KINDS])[self.land]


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


class _NamedStrips:
    """Groups of shapes with their reach, each under one of some `names`."""

    def __init__(self, names: tuple[str | None, ...], groups: list[_Group]) -> None:
        self._strips = Strips(
            np.concatenate([shapes for _, shapes, _ in groups]),
            np.concatenate([np.broadcast_to(reach, len(shapes)) for _, shapes, reach in groups]),
        )
        self._numbers = np.concatenate(
            [np.full(len(shapes), names.index(name)) for name, shapes, _ in groups]
        )

    def last_at(self, points: Geometries) -> Ints:
        """Return the number of the last name that reaches each point, or 0."""
        numbers = np.zeros(len(points), dtype=np.int64)
        point, shape = self._strips.pairs(points)
        np.maximum.at(numbers, point, self._numbers[shape])
        return numbers


class Ground:
    """A city's surface, indexed for many points at a time."""

    def __init__(self, city: City, rules: FlightRules, built: Built) -> None:
        self.city, self.rules, self.built = city, rules, built
        structures = city.metric.structures
        self._surfaces = _NamedStrips(GROUND_KINDS, _features(city))
        self._land = _NamedStrips(
            LAND_KINDS, [(kind, land_of(city, kind), 0.0) for kind in (*FENCED_LAND, *UNFIT_LAND)]
        )
        trees, crown_m = find_trees(city)
        self._trees = Strips(trees, crown_m + WALL_GAP_M)
        is_building = self.built.kinds == BUILDING
        self._buildings = Strips(self.built.shapes[is_building], max(rules.clearance, WALL_GAP_M))
        self._heights = self.built.likely_m[is_building]
        self._could_be_tall = self.built.could_be_tall[is_building]
        self._structures = Strips(
            _shapes(structures), structures["radius_m"].to_numpy(dtype=float) + rules.clearance
        )

    def survey(self, xy: XY) -> GroundSurvey:
        points = np.asarray(shapely.points(xy))
        kind = self._surfaces.last_at(points)
        level_m, is_cramped, is_beside_high_wall = self._survey_buildings(points)
        kind[level_m != 0] = np.maximum(kind[level_m != 0], GROUND_KINDS.index("roof"))
        # A roof or a street shows that there is land.
        is_water_guessed = (kind < GROUND_KINDS.index("pedestrian_area")) & self._likely_rivers.hold(points)
        kind[is_water_guessed] = GROUND_KINDS.index("water")
        low = np.flatnonzero(~(level_m >= _TREE_HEIGHT_M))
        point, tree = self._trees.pairs(points[low])
        is_cramped[low[point]] = True
        crown_m: Any = self._trees.reach[tree] - WALL_GAP_M
        under = low[point[shapely.dwithin(self._trees.shapes[tree], points[low[point]], crown_m)]]
        kind[under] = np.maximum(kind[under], GROUND_KINDS.index("trees"))
        return GroundSurvey(
            kind=kind,
            land=self._land.last_at(points),
            is_cramped=is_cramped,
            is_beside_high_wall=is_beside_high_wall,
            is_near_structure=self._structures.hold(points),
            is_water_guessed=is_water_guessed,
        )

    def is_in_traffic(self, xy: XY) -> Bools:
        """Tell which points are on the lanes of a street, and not merely on its edge."""
        return self._lanes.hold(np.asarray(shapely.points(xy)))

    def is_unmeasured(self, xy: XY) -> Bools:
        """Tell which points lie by a gap in the terrain or in one of the surface, which is often water."""
        is_gap = np.array(nears_unknown_ground(self.city.terrain, xy, self.rules.clearance + 1))
        # A model of the canopy alone says nothing wherever there is no tree.
        if self.city.surface is not None and self.city.surface.covered_share > 0:
            rows = np.flatnonzero(np.isnan(self.built.measured_round(xy, 0)[1]))
            is_gap[rows] |= ~np.isnan(self.built.measured_round(xy[rows], _GAP_REACH_M)[1])
        return is_gap

    def water_shapes(self) -> Geometries:
        """Return polygons round all that is or may be water."""
        shapes, rivers = _shapes(self.city.metric.water), self._likely_rivers
        is_line = shapely.area(shapes) == 0
        lines = shapely.buffer(shapes[is_line], _WATER_HALF_WIDTH_M)
        return np.concatenate([shapes[~is_line], lines, shapely.buffer(rivers.shapes, rivers.reach)])

    def _survey_buildings(self, points: Geometries) -> tuple[Floats, Bools, Bools]:
        """Return each point's height, and whether any wall is too near, and whether a high one is.

        The height is 0 on the ground, and NaN on a roof of unknown height.
        """
        point, building = self._buildings.candidates(points)
        shapes, heights = self._buildings.shapes[building], self._heights[building]
        gaps = shapely.distance(shapes, points[point])
        inside, level_m = gaps == 0, np.zeros(len(points))
        level_m[point[inside]] = np.nan
        np.fmax.at(level_m, point[inside], heights[inside])
        # Of two roofs, one is known to be higher only if both have a height.
        is_on_ground = level_m[point] == 0
        is_high = (heights - level_m[point] > HIGH_WALL_M) | (is_on_ground & self._could_be_tall[building])
        is_cramped, is_beside_high_wall = np.zeros((2, len(points)), dtype=bool)
        is_cramped[point[(is_on_ground | is_high) & (gaps < WALL_GAP_M)]] = True
        is_beside_high_wall[point[is_high & (gaps < self.rules.clearance)]] = True
        return level_m, is_cramped, is_beside_high_wall

    @cached_property
    def _lanes(self) -> Strips:
        streets = open_streets(self.city)
        return Strips(_shapes(streets), _half_widths(streets) - _PAVEMENT_M)

    @cached_property
    def _likely_rivers(self) -> Strips:
        """The stretches of rivers and canals that have no mapped banks."""
        water = self.city.metric.water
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


def open_streets(city: City) -> GeoDataFrame:
    """Return the streets that are not underground, in the city's frame."""
    return city.metric.streets[~is_underground(city.metric.streets)]


def _half_widths(streets: GeoDataFrame) -> Floats:
    widths = streets["highway"].map(_STREET_HALF_WIDTH_M).fillna(_OTHER_STREET_HALF_WIDTH_M)
    return np.asarray(widths, np.float64)


def _features(city: City) -> list[_Group]:
    """List each kind of ground but roofs and trees, with its shapes and how far they reach."""
    metric, streets = city.metric, open_streets(city)
    lines, highway, half_width = _shapes(streets), streets["highway"], _half_widths(streets)
    is_motorway = highway.isin(MOTORWAYS).to_numpy()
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
