"""The seam between a flight model and everything above it. Points are metres in the city's frame."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints, Texts
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.viewable import Exportable
from emgrid_geo.city.obstacles import Obstacles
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
    """

    stops: XY
    status: Texts
    reason: Texts


@dataclass(frozen=True)
class Choice:
    """One depot, and whether it is proven the best of the model's candidate sites."""

    site: XY
    """Shape (1, 2)."""
    optimal: bool


class FlightModel(Exportable):
    """Candidate sites, distances and routes. `sites` and `stops` are points that the model gave out."""

    kind: ClassVar[str]
    """`grid` or `airspace`."""

    if TYPE_CHECKING:

        @property
        def obstacles(self) -> Obstacles: ...

    def with_rules(
        self,
        *,
        altitude: float | None = None,
        no_fly: ShapeSource | None = None,
        assumed_height: float | None = None,
    ) -> Self:
        """Return the same model under other flight rules. A rule that is left out stays as it is.

        Parameters
        ----------
        altitude : float, optional
            Metres above ground.
        no_fly : file, GeoDataFrame or geometry, optional
            Polygons to add to the model's no-fly zones.
        assumed_height : float, optional
            Metres for buildings of unknown height.

        Returns
        -------
        CityGrid or Airspace
            The model itself if no rule changes.
        """
        obstacles = self.obstacles.with_rules(
            self.city, altitude=altitude, no_fly=no_fly, assumed_height=assumed_height
        )
        return self if obstacles is self.obstacles else self._with_obstacles(obstacles)

    def among(self, obstacles: Obstacles) -> Self:
        return self._with_obstacles(obstacles)

    @abstractmethod
    def _with_obstacles(self, obstacles: Obstacles) -> Self: ...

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
    def distances(self, stops: XY, sites: XY) -> Floats:
        """Return the metres from each site out to each stop, as `[stop, site]`; infinite without a route."""

    @abstractmethod
    def routes(self, site: XY, stops: XY) -> Geometries:
        """A LineString from the one `site` to each stop, as long as `distances` says; None at the site."""

    @abstractmethod
    def methods(self, *, has_customers: bool) -> tuple[str, ...]:
        """The values of `method` that apply, `exact` first."""

    @abstractmethod
    def best_site(self, stops: XY | None, weights: Floats | None, method: str) -> Choice:
        """The candidate that `method` picks for the least total. None serves the default customers."""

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
