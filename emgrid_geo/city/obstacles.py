"""Find what a drone must not touch under a set of flight rules: buildings, structures and closed zones."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Texts, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.spelling import option
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones import Geozones, GeozoneSource, load_geozones
from emgrid_geo.city.terrain_envelope import effective_ceiling
from emgrid_geo.city.terrain_wires import high_spans
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.boundaries import read_no_fly
from emgrid_geo.readers.vectors import ShapeSource

DEFAULT_ALTITUDE_M = 60.0
DEFAULT_CLEARANCE_M = 5.0
DEFAULT_CEILING_M = 120.0
HEADROOM_M = 10.0
"""A roof this close below the flight altitude, or closer, is an obstacle."""

BUILDING, NO_FLY_ZONE, GEOZONE = "building", "no_fly", "geozone"

_ROWS = ("shapes", "is_no_fly", "heights", "names", "kinds", "height_sources")
_LEAST_RADIUS_M = 0.5


def _no_rows() -> Geometries:
    return np.empty(0, dtype=object)


@dataclass(frozen=True, eq=False, kw_only=True)
class Obstacles(Stored):
    """Obstacle polygons in the city's frame, and the flight rules from which they follow.

    Attributes
    ----------
    altitude, clearance, ceiling, assumed_height
        The rules of the same names, in metres.
    avoids_unknown
        Whether buildings that could be tall are obstacles.
    geozones, authorised
        The official zones, and whether routes may enter those that need an authorisation.
    unknown_heights
        How many buildings in the area have neither a height nor storeys.
    shapes, is_no_fly, heights, names, height_sources
        One row for each obstacle. A height is the cautious one, and NaN if it is unknown.
    kinds
        `BUILDING`, `NO_FLY_ZONE`, `GEOZONE`, or the kind of a structure.
    unknown_shapes
        The buildings that could be tall, but are flown over.
    no_landing, no_landing_names
        Zones that lie wholly below the flight. A drone may cross them, but not land in them.
    """

    altitude: float
    clearance: float = DEFAULT_CLEARANCE_M
    ceiling: float = DEFAULT_CEILING_M
    assumed_height: float
    avoids_unknown: bool = False
    geozones: Geozones | None = None
    authorised: bool = False
    unknown_heights: int
    shapes: Geometries
    is_no_fly: Bools
    heights: Floats
    names: Texts
    kinds: Texts
    height_sources: Texts
    unknown_shapes: Geometries = field(default_factory=_no_rows)
    no_landing: Geometries = field(default_factory=_no_rows)
    no_landing_names: Texts = field(default_factory=_no_rows)

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        kinds = np.where(state["is_no_fly"], NO_FLY_ZONE, BUILDING).astype(object)
        return {"kinds": kinds, "height_sources": np.full(len(kinds), None)} | state

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def touched_by(self, shapes: Geometries, within: float = 0.0) -> Bools:
        """Tell which of the given lines or points touch an obstacle, or come `within` some metres of one."""
        touched = np.zeros(len(shapes), dtype=bool)
        touched[self._index.query(shapes, "dwithin", within)[0]] = True
        return touched

    def describe(self, row: int) -> str:
        """Name one obstacle for a sentence, such as "Willis Tower (442 m)" or "a chimney (150 m)"."""
        name, kind, height = self.names[row], self.kinds[row], self.heights[row]
        if self.is_no_fly[row]:
            return describe_zone(name, "geozone" if kind == GEOZONE else "no-fly zone")
        noun = kind.replace("_", " ")
        subject = name if isinstance(name, str) and name else f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
        if np.isnan(height):
            return f"{subject} (height unknown)"
        is_estimate = self.height_sources[row] not in (None, "measured")
        return f"{subject} ({'taken as ' * is_estimate}{height:.0f} m)"

    def rules(self) -> dict[str, Any]:
        """Return the keywords with which `find_obstacles` finds these again, but for the no-fly zones."""
        return {
            "altitude": self.altitude,
            "clearance": self.clearance,
            "ceiling": self.ceiling,
            "assumed_height": self.assumed_height,
            "unknown_heights": "avoid" if self.avoids_unknown else "low",
            "geozones": self.geozones,
            "authorised": self.authorised,
        }

    def no_fly_zones(self) -> tuple[Geometries, Texts]:
        """Return the shapes and names of the user's own zones, which are closed under any rules."""
        return self.shapes[self.kinds == NO_FLY_ZONE], self.names[self.kinds == NO_FLY_ZONE]

    def with_zones(self, shapes: Geometries, names: Texts, kind: str = NO_FLY_ZONE) -> Obstacles:
        """Return these obstacles with more closed zones, given in metres."""
        count = len(shapes)
        added = (
            *(shapes, np.ones(count, dtype=bool), np.full(count, np.nan), names),
            *(np.full(count, kind, dtype=object), np.full(count, None)),
        )
        rows: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), more]) for name, more in zip(_ROWS, added, strict=True)
        }
        return replace(self, **rows)

    def with_no_fly(self, city: City, source: ShapeSource | None) -> Obstacles:
        """Return these obstacles with the user's no-fly zones from `source`."""
        if source is None:
            return self
        zones = read_no_fly(source, city.area)
        return self.with_zones(city.frame.to_metres(zones.geometry.to_numpy()), cells_of(zones["name"]))

    def layers(self, city: City) -> dict[str, GeoDataFrame]:
        """Return the layers `obstacles`, `no_fly` and `geozones`, each only if it holds something."""
        columns = {
            "name": self.names,
            "height_m": self.heights,
            "kind": self.kinds,
            "height_source": self.height_sources,
        }
        table = GeoDataFrame(columns, geometry=city.frame.to_lonlat(self.shapes), crs=WGS84)
        layers = {
            "obstacles": table[~self.is_no_fly],
            "no_fly": table[self.is_no_fly][["name", "geometry"]],
        }
        if self.geozones is not None:
            layers["geozones"] = self.geozones.to_layer(city, self)
        return {name: layer.reset_index(drop=True) for name, layer in layers.items() if len(layer)}


def describe_zone(name: object, noun: str) -> str:
    return f"the {noun} {name}" if isinstance(name, str) and name else f"a {noun}"


def check_heights(altitude: float, assumed_height: float) -> None:
    _check_metres("altitude", altitude, is_zero_allowed=False)
    _check_metres("assumed_height", assumed_height, is_zero_allowed=True)


def _check_metres(name: str, value: object, *, is_zero_allowed: bool) -> None:
    metres = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < metres < math.inf or (metres == 0 and is_zero_allowed)):
        least = "0 or more" if is_zero_allowed else "more than 0"
        raise InputError(
            f"The {name.replace('_', ' ')} is {value!r}. Give {option(name)} in metres, {least}."
        )


def find_obstacles(
    city: City,
    *,
    altitude: float = DEFAULT_ALTITUDE_M,
    clearance: float = DEFAULT_CLEARANCE_M,
    ceiling: float = DEFAULT_CEILING_M,
    assumed_height: float = 0.0,
    unknown_heights: str = "low",
    no_fly: ShapeSource | None = None,
    geozones: GeozoneSource | None = None,
    authorised: bool = False,
) -> Obstacles:
    """Find the buildings and structures that reach within `HEADROOM_M` of the altitude, and closed zones."""
    check_heights(altitude, assumed_height)
    _check_metres("clearance", clearance, is_zero_allowed=True)
    _check_metres("ceiling", ceiling, is_zero_allowed=False)
    if not isinstance(unknown_heights, str) or unknown_heights not in ("low", "avoid"):
        raise InputError(
            f"Unknown heights cannot be {unknown_heights!r}. "
            f"Give {option('unknown_heights')} as low or avoid."
        )
    highest_clear = altitude - HEADROOM_M
    buildings = city.metric.buildings
    footprints = buildings.geometry.to_numpy()
    has_height = buildings["height_m"].notna().to_numpy()
    heights = buildings["obstacle_height_m"].to_numpy(dtype=float)
    # The cautious height of a building presumed low is an upper bound, which a low flight may reach.
    could_be_tall = ~has_height & ~(heights < highest_clear)
    is_obstacle = np.where(has_height, heights, assumed_height) >= highest_clear
    if unknown_heights == "avoid":
        is_obstacle |= could_be_tall
    structures = city.metric.structures
    structures = structures[structures["height_m"].to_numpy(dtype=float) >= highest_clear]
    # A wire that spans a valley may hang too high to cross under the ceiling, however low its masts are.
    highest = effective_ceiling(altitude, ceiling) - HEADROOM_M
    if len(spans := high_spans(city, below=highest_clear, highest=highest, clearance=clearance)):
        structures = pd.concat([structures, spans])
    without_height = footprints[~has_height & ~buildings["part"].to_numpy(dtype=bool)]
    shapely.prepare(city.metric.area)

    def both(of_buildings: Texts, column: str) -> Texts:
        return np.concatenate([of_buildings[is_obstacle], cells_of(structures[column])])

    shapes = np.concatenate([footprints[is_obstacle], structure_outlines(structures)])
    obstacles = Obstacles(
        altitude=float(altitude),
        clearance=float(clearance),
        ceiling=float(ceiling),
        assumed_height=float(assumed_height),
        avoids_unknown=unknown_heights == "avoid",
        authorised=bool(authorised),
        unknown_heights=int(shapely.intersects(city.metric.area, without_height).sum()),
        shapes=shapes,
        is_no_fly=np.zeros(len(shapes), dtype=bool),
        heights=both(np.where(has_height, heights, np.nan), "height_m").astype(np.float64),
        names=both(cells_of(buildings["name"]), "name"),
        kinds=both(np.full(len(buildings), BUILDING, dtype=object), "kind"),
        height_sources=both(cells_of(buildings["height_source"]), "height_source"),
        unknown_shapes=footprints[could_be_tall & ~is_obstacle],
    )
    if geozones is not None:
        zones = load_geozones(geozones, city)
        closed = zones.closures(city, obstacles)
        obstacles = replace(
            obstacles.with_zones(closed.shapes, closed.names, GEOZONE),
            geozones=zones,
            no_landing=closed.no_landing,
            no_landing_names=closed.no_landing_names,
        )
    return obstacles.with_no_fly(city, no_fly)


def structure_outlines(structures: GeoDataFrame) -> Geometries:
    """Grow each point, line or polygon by its radius, into a polygon of few corners that holds all of it."""
    shapes = structures.geometry.to_numpy().copy()
    radii = structures["radius_m"].to_numpy(dtype=float)
    radii = np.where(shapely.area(shapes) > 0, radii, np.maximum(radii, _LEAST_RADIUS_M))
    # The sides of a buffer's octagon cut inside the circle, so it is drawn that much larger.
    grows = radii > 0
    shapes[grows] = shapely.buffer(shapes[grows], radii[grows] / math.cos(math.pi / 8), quad_segs=2)
    return np.asarray(shapes)
