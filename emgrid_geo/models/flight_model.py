"""The seam between a flight model and everything above it. Points are metres in the city's frame."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.record import recording
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.viewable import Exportable
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones.geozones import GeozoneSource, load_geozones
from emgrid_geo.city.obstacles.built import Built, find_built
from emgrid_geo.city.obstacles.obstacles import Obstacles, find_obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.surface.loading import SurfaceSource
from emgrid_geo.city.terrain.terrain import TerrainSource
from emgrid_geo.models.ground import Ground
from emgrid_geo.models.landing import LandingPlaces, find_landing_places
from emgrid_geo.readers.vectors import ShapeSource

SUMMARY_VERSION = 1

SERVED = "served"
UNREACHABLE = "unreachable"
NO_FLY = "no_fly"


def airspace_option() -> str:
    """Spell the way to the airspace model, for use in a message."""
    return spelled(python="`build_airspace`", command=option("model", "airspace"))


@dataclass(frozen=True)
class Placement:
    """Where the drone stops for each given point.

    `status` is `SERVED`, or else `UNREACHABLE` or `NO_FLY` with a `reason` in words and a NaN stop.
    `ground` is what the drone lands on, and None where there is no stop.
    """

    stops: XY
    status: Texts
    reason: Texts
    ground: Texts


@dataclass(frozen=True)
class Choice:
    """One depot, and whether it is proven the best of the model's candidate sites."""

    site: XY
    """Shape (1, 2)."""
    optimal: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlightModel(Exportable):
    """Candidate sites, distances and routes. `sites` and `stops` are points that the model gave out."""

    kind: ClassVar[str]
    """`grid` or `airspace`."""
    serves_only_flyable: ClassVar[bool]
    """Whether a flight with a conflict serves nobody. The paper's grid counts it, and says so."""

    city: City
    obstacles: Obstacles
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    _rule_warnings: tuple[str, ...] = ()
    """Those of the `warnings` that hold only under the present rules."""

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        city, stored = state["city"], state["obstacles"]
        obstacles = stored
        if stored.unmapped_shapes is None:  # release 0.2 kept that land with the city alone
            obstacles = replace(stored, unmapped_shapes=city.unmapped_land)
        if "_rule_warnings" in state:
            return state | {"obstacles": obstacles}
        # Release 0.1 did not list the buildings that could be tall, and no route over one may pass for clear.
        rules = stored.rules.changed(clearance=state.get("clearance"))
        obstacles = replace(obstacles, rules=rules, unknown_shapes=find_obstacles(city, rules).unknown_shapes)
        return state | {"obstacles": obstacles, "_rule_warnings": state.get("_own_warnings", ())}

    @property
    def rules(self) -> FlightRules:
        return self.obstacles.rules

    def with_rules(
        self,
        *,
        no_fly: ShapeSource | None = None,
        geozones: GeozoneSource | None = None,
        terrain: TerrainSource | None = None,
        surface: SurfaceSource | None = None,
        crs: Any = None,
        **keywords: Any,
    ) -> Self:
        """Return the same model under other flight rules, or itself if none changes.

        The keywords are those of `build_airspace`. A rule that is left out stays as it is. `no_fly` and
        `geozones` add to the model's own zones. `crs` is for elevation files that state none.
        """
        rules = self.rules.changed(**keywords)
        if rules == self.rules and all(each is None for each in (no_fly, geozones, terrain, surface)):
            return self
        with recording(self) as of_files:
            city = self.city.with_elevations(terrain, surface, crs)
            if geozones is not None:
                added = load_geozones(geozones, city)
                rules = rules.changed(geozones=added if rules.geozones is None else rules.geozones + added)
            zones = self.obstacles.with_no_fly(city, no_fly).no_fly_zones()
        with recording() as of_rules:
            obstacles = find_obstacles(city, rules).with_zones(*zones)
        lasting = tuple(message for message in of_files.warnings if message not in self._rule_warnings)
        model = replace(self, city=city, obstacles=obstacles, warnings=lasting, inputs=of_files.inputs)
        return model._prepared(of_rules.warnings)

    def around_doubt(self, in_use: XY) -> Self:
        """Return the model that also goes round small patches of unmapped land, if it can and the rules ask.

        It keeps the way open to the points `in_use`, which are a plan's customers and given sites.
        """
        return self

    def _prepared(self, rule_warnings: tuple[str, ...] = ()) -> Self:
        """Finish a new model, and note the warnings that hold only under its present rules."""
        with recording() as record:
            self._check_flyable()
        own = rule_warnings + record.warnings
        # The model is not handed out yet, and a copy would lose the geometry that was just worked out.
        vars(self).update(warnings=tuple(dict.fromkeys(self.warnings + own)), _rule_warnings=own)
        return self

    def _check_flyable(self) -> None:
        """Raise or warn if the obstacles leave too little room to fly."""

    def landing_places(self, points: XY) -> LandingPlaces:
        """Say what a drone would land on at each point, and how high that is."""
        return find_landing_places(points, self.ground_at(points), self.built, self.city.terrain)

    def ground_at(self, points: XY) -> Texts:
        """Return what a drone would land on at each point, as one of `ground.GROUND_KINDS`."""
        return self._ground.survey(points).names

    @cached_property
    def built(self) -> Built:
        return find_built(self.city, self.rules)

    @cached_property
    def _ground(self) -> Ground:
        return Ground(self.city, self.rules, self.built)

    def describe(self) -> str:
        """Describe the model in one line, for the facts of a plan."""
        return self.kind

    def site_columns(self, sites: XY) -> dict[str, Ints]:
        """Return the columns by which the model itself names each site: `row` and `col` on a grid."""
        return {}

    @abstractmethod
    def candidate_sites(self) -> XY:
        """Every place inside the area where a depot may stand, in a fixed order."""

    @abstractmethod
    def default_customers(self) -> XY:
        """Whom to serve when the user names nobody: every vertex or junction inside the area."""

    @abstractmethod
    def place_customers(self, points: XY) -> Placement: ...

    @abstractmethod
    def place_sites(self, points: XY) -> Placement:
        """The user's own sites or existing depots; not `SERVED` where no depot can stand."""

    @abstractmethod
    def distances(self, stops: XY, sites: XY, limit_m: float = math.inf) -> Floats:
        """Return the metres from each site out to each stop, as `[stop, site]`; infinite without a route.

        A distance beyond `limit_m` may be given as infinite too, where that saves work. The way back
        retraces the way out, so it has the same length, though not the same time or energy.
        """

    @abstractmethod
    def routes(self, site: XY, stops: XY) -> Geometries:
        """A LineString from the one `site` to each stop, as long as `distances` says; None at the site."""

    def methods(self, *, has_customers: bool) -> tuple[str, ...]:
        """The values of `method` that apply, `exact` first."""
        return ("exact",)

    def best_site(self, stops: XY | None, weights: Floats | None, method: str) -> Choice | None:
        """The candidate that the model's own `method` picks for the least total, if it has such methods.

        Without `stops` it serves the default customers.
        """
        if method != "exact":
            raise InputError(
                f"The method {method} works only on a grid. Use {option('method', 'exact')}, or a grid."
            )
        return None

    def grid_summary(self) -> dict[str, Any] | None:
        """The `grid` member of `summary.json`."""
        return None

    def summary(self) -> dict[str, Any]:
        """Return the model's figures, as `export` writes them to ``summary.json``.

        Returns
        -------
        dict
            The kind of ``model``, the figures of its ``grid`` (None for an airspace) and its ``warnings``.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
        >>> grid.summary()["grid"]["vertices_inside"]
        50
        """
        return {
            "format_version": SUMMARY_VERSION,
            "model": self.kind,
            "grid": self.grid_summary(),
            "warnings": list(self.warnings),
        }

    def export(self, folder: FilePath) -> Path:
        """Write the model's layers, map, figure and summary into a folder, whole or not at all.

        Parameters
        ----------
        folder : str or Path
            The folder to write. Results of an earlier run in it are replaced.

        Returns
        -------
        Path
            The folder.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     (grid.export(f"{folder}/grid") / "vertices.geojson").exists()
        True
        """
        return self._write_folder(folder)
