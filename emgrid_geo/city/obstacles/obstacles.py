"""Find what a drone must not touch under a set of flight rules: buildings, structures and closed zones."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Texts, cells_of
from emgrid_geo.base.frame import WGS84
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.built import BUILDING, find_built, structure_outlines
from emgrid_geo.city.obstacles.edge_tree import EdgeTree
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.obstacles.wires import high_spans
from emgrid_geo.city.surface.measuring import SURFACE
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.boundaries import read_no_fly
from emgrid_geo.readers.vectors import ShapeSource

NO_FLY_ZONE, GEOZONE, UNMAPPED = "no_fly", "geozone", "unmapped"


def _no_rows() -> Geometries:
    return np.empty(0, dtype=object)


@dataclass(frozen=True, eq=False, kw_only=True)
class Obstacles(Stored):
    """Obstacle polygons in the city's frame, and the flight rules from which they follow.

    Attributes
    ----------
    rules
        The flight rules.
    unknown_heights
        How many buildings in the area have neither a height nor storeys.
    shapes, is_no_fly, heights, names, height_sources
        One row for each obstacle. A height is the cautious one, and NaN if it is unknown.
    kinds
        `BUILDING`, `NO_FLY_ZONE`, `GEOZONE`, `SURFACE`, `UNMAPPED`, or the kind of a structure.
    unknown_shapes
        The buildings that could be tall, but are flown over.
    unmapped_shapes
        The land that may hold anything, since there is no data on what stands there.
    no_landing, no_landing_names
        Zones that lie wholly below the flight. A drone may cross them, but not land in them.
    """

    rules: FlightRules
    unknown_heights: int
    shapes: Geometries
    is_no_fly: Bools
    heights: Floats
    names: Texts
    kinds: Texts
    height_sources: Texts
    unknown_shapes: Geometries = field(default_factory=_no_rows)
    unmapped_shapes: Geometries = field(default_factory=_no_rows)
    no_landing: Geometries = field(default_factory=_no_rows)
    no_landing_names: Texts = field(default_factory=_no_rows)

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        if "rules" in state:
            return state
        # Up to release 0.2 each rule was a field here, and `unknown_heights` was already the count.
        rules = {rule.name: state[rule.name] for rule in fields(FlightRules) if rule.name in state}
        rules["unknown_heights"] = "avoid" if state.get("avoids_unknown") else "low"
        kinds = np.where(state["is_no_fly"], NO_FLY_ZONE, BUILDING).astype(object)
        missing = {"kinds": kinds, "height_sources": np.full(len(kinds), None)}
        # The flight model knows the city, and supplies the unmapped land.
        return missing | state | {"rules": FlightRules(**rules), "unmapped_shapes": None}

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    @cached_property
    def edges(self) -> EdgeTree:
        return EdgeTree(self.shapes)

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
        if kind == UNMAPPED:
            return "land without building data"
        if kind == SURFACE:
            return f"something in the measured surface ({height:.0f} m)"
        noun = kind.replace("_", " ")
        subject = name if isinstance(name, str) and name else f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"
        if np.isnan(height):
            return f"{subject} (height unknown)"
        if self.height_sources[row] in (None, "measured", SURFACE):
            return f"{subject} ({height:.0f} m)"
        return f"{subject} (taken as {height:.0f} m)"

    def no_fly_zones(self) -> tuple[Geometries, Texts]:
        """Return the shapes and names of the user's own zones, which are closed under any rules."""
        return self.shapes[self.kinds == NO_FLY_ZONE], self.names[self.kinds == NO_FLY_ZONE]

    def with_zones(self, shapes: Geometries, names: Texts, kind: str = NO_FLY_ZONE) -> Obstacles:
        """Return these obstacles with more closed zones, given in metres."""
        return self._with_rows(np.ones(len(self.shapes), dtype=bool), shapes, names, kind)

    def with_avoided_land(self, shapes: Geometries) -> Obstacles:
        """Return these obstacles with patches of unmapped land to go round, in place of any earlier ones."""
        if np.array_equal(shapes, self.shapes[self.kinds == UNMAPPED]):
            return self
        return self._with_rows(self.kinds != UNMAPPED, shapes, np.full(len(shapes), None), UNMAPPED)

    def _with_rows(self, is_kept: Bools, shapes: Geometries, names: Texts, kind: str) -> Obstacles:
        count = len(shapes)
        added = {
            "shapes": shapes,
            "is_no_fly": np.full(count, kind != UNMAPPED),
            "heights": np.full(count, np.nan),
            "names": names,
            "kinds": np.full(count, kind, dtype=object),
            "height_sources": np.full(count, None),
        }
        rows: dict[str, Any] = {
            name: np.concatenate([getattr(self, name)[is_kept], more]) for name, more in added.items()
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
        if self.rules.geozones is not None:
            layers["geozones"] = self.rules.geozones.to_layer(city, self.rules)
        return {name: layer.reset_index(drop=True) for name, layer in layers.items() if len(layer)}


def describe_zone(name: object, noun: str) -> str:
    return f"the {noun} {name}" if isinstance(name, str) and name else f"a {noun}"


def find_obstacles(city: City, rules: FlightRules) -> Obstacles:
    """Find what reaches within `HEADROOM_M` of the altitude, and what the official zones close."""
    built = find_built(city, rules)
    rows = built.is_obstacle
    # A wire that spans a valley may hang too high to cross under the ceiling, however low its masts are.
    spans = high_spans(city, rules)
    shapes = np.concatenate([built.outlines[rows], structure_outlines(spans)])
    buildings = city.metric.buildings
    without_height = buildings.geometry.to_numpy()[buildings["height_m"].isna() & ~buildings["part"]]
    shapely.prepare(city.metric.area)
    obstacles = Obstacles(
        rules=rules,
        unknown_heights=int(shapely.intersects(city.metric.area, without_height).sum()),
        shapes=shapes,
        is_no_fly=np.zeros(len(shapes), dtype=bool),
        heights=np.r_[np.where(built.is_known, built.cautious_m, np.nan)[rows], spans["height_m"]],
        names=np.concatenate([built.names[rows], cells_of(spans["name"])]),
        kinds=np.concatenate([built.kinds[rows], cells_of(spans["kind"])]),
        height_sources=np.concatenate([built.height_sources[rows], cells_of(spans["height_source"])]),
        unknown_shapes=built.flown_over_in_doubt,
        unmapped_shapes=city.unmapped_land,
    )
    if rules.geozones is None:
        return obstacles
    closed = rules.geozones.closures(city, rules)
    return replace(
        obstacles.with_zones(closed.shapes, closed.names, GEOZONE),
        no_landing=closed.no_landing,
        no_landing_names=closed.no_landing_names,
    )
