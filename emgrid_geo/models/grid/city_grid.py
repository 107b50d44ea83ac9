"""An EM-grid laid over a real city."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.record import recording
from emgrid_geo.city.city import City, write_archive
from emgrid_geo.city.obstacles import Obstacles
from emgrid_geo.city.street_pieces import street_pieces
from emgrid_geo.emgrid.grid import EMGrid
from emgrid_geo.emgrid.solve import applicable_methods, solve
from emgrid_geo.models.flight_model import SERVED, Choice, FlightModel, Placement
from emgrid_geo.models.grid.geometry_record import Fitting
from emgrid_geo.models.grid.grid_layers import grid_layers
from emgrid_geo.models.grid.quality import AMPLE_GRID_SHARE
from emgrid_geo.models.grid.saved import grid_record, read_grid
from emgrid_geo.models.grid.staircases import Tolls, trace_routes
from emgrid_geo.models.grid.vertices import inside_mask, nearest_vertices

_SPACING_WORDS = {"streets": "lines on the streets", "uniform": "even", "buildings": "even, house to house"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CityGrid(FlightModel):
    """The paper's grid on a real city, as `fit_grid` makes it.

    Looking along `bearing_deg`, rows count up ahead and columns to the right, from the open side to the
    urban one. Vertices outside the city's area are neither customers nor depots.
    """

    title = "City grid"
    kind = "grid"

    city: City
    obstacles: Obstacles
    warnings: tuple[str, ...]
    inputs: tuple[Path, ...]
    _fitting: Fitting

    @property
    def rows(self) -> int:
        return len(self._fitting.lattice.rows)

    @property
    def cols(self) -> int:
        return len(self._fitting.lattice.cols)

    @property
    def border(self) -> int:
        """The border column K, from 1: 1 if all is urban, `cols` if all is open."""
        return self._fitting.border

    @property
    def block_m(self) -> float:
        """The block length; on real streets, the mean of the median row gap and the median column gap."""
        return self._fitting.block_m

    @property
    def bearing_deg(self) -> float:
        """The compass bearing of the columns, with the urban side on the right."""
        return self._fitting.lattice.bearing

    @property
    def fit(self) -> str:
        """`good`, `fair` or `poor`."""
        return self._fitting.fit

    @property
    def on_street(self) -> float:
        """The share of line length within 15 m of a street; a border column between streets is left out."""
        return self._fitting.on_street

    @property
    def streets_covered(self) -> float:
        """The share of street length within 15 m of a line."""
        return self._fitting.streets_covered

    @cached_property
    def emgrid(self) -> EMGrid:
        """The same grid without geography, in metres."""
        lattice = self._fitting.lattice
        rows, cols = lattice.rows - lattice.rows[0], lattice.cols - lattice.cols[0]
        return EMGrid(self.rows, self.cols, self.border, row_positions=rows, col_positions=cols)

    def save(self, path: FilePath) -> Path:
        """Write the grid and its city to one `.emgrid` file."""
        return write_archive(path, self.city, grid=self._record())

    @classmethod
    def load(cls, path: FilePath) -> CityGrid:
        """Read what `save` wrote."""
        with recording() as record:
            city, fitting, obstacles, warnings = read_grid(Path(path))
        return cls(city=city, obstacles=obstacles, warnings=warnings, inputs=record.inputs, _fitting=fitting)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CityGrid):
            return NotImplemented
        return (
            self._record() | {"warnings": ()} == other._record() | {"warnings": ()}
            and self.city == other.city
        )

    def __hash__(self) -> int:
        return hash((self.rows, self.cols, self.border, self.bearing_deg))

    def _with_obstacles(self, obstacles: Obstacles) -> Self:
        return replace(self, obstacles=obstacles)

    def describe(self) -> str:
        return (
            f"grid {self.rows} x {self.cols}, border column {self.border}, "
            f"{round(self.block_m, 1):.0f} m blocks, {self.fit} fit"
        )

    def site_columns(self, sites: XY) -> dict[str, Ints]:
        row, col = self._nearest(sites).T + 1
        return {"row": row, "col": col}

    def candidate_sites(self) -> XY:
        return self._fitting.lattice.vertices(*np.argwhere(self._inside).T)

    def default_customers(self) -> XY:
        return self.candidate_sites()

    def place_customers(self, points: XY) -> Placement:
        stops = self._fitting.lattice.vertices(*self._nearest(points).T)
        return Placement(
            stops, np.full(len(stops), SERVED, dtype=object), np.full(len(stops), "", dtype=object)
        )

    def place_sites(self, points: XY) -> Placement:
        return self.place_customers(points)

    def distances(self, stops: XY, sites: XY) -> Floats:
        return self.emgrid.distances(self._nearest(stops) + 1, self._nearest(sites) + 1)

    def routes(self, site: XY, stops: XY) -> Geometries:
        start = self._nearest(np.reshape(site, (1, 2)))[0]
        return trace_routes(self._fitting.lattice, self.border - 1, self._tolls, start, self._nearest(stops))

    def methods(self, *, has_customers: bool) -> tuple[str, ...]:
        return tuple(applicable_methods(has_customers))

    def best_site(self, stops: XY | None, weights: Floats | None, method: str) -> Choice:
        customers = None if stops is None else self._nearest(stops) + 1
        solution = solve(self.emgrid, customers, weights, method, inside=self._inside)
        row, col = np.array([solution.depot]).T - 1
        return Choice(self._fitting.lattice.vertices(row, col), solution.optimal)

    def layers(self) -> dict[str, GeoDataFrame]:
        return grid_layers(self.city, self._fitting, self._inside) | self.obstacles.layers(self.city.frame)

    def grid_summary(self) -> dict[str, Any]:
        fitting = self._fitting
        return {
            "rows": self.rows,
            "cols": self.cols,
            "border": self.border,
            "block_m": round(self.block_m, 1),
            "bearing_deg": round(self.bearing_deg, 1) % 360,
            "fit": self.fit,
            "on_street": round(self.on_street, 3),
            "streets_covered": round(self.streets_covered, 3),
            "spacing": fitting.spacing,
            "vertices_inside": int(self._inside.sum()),
            "dominant_grid_share": round(fitting.grid_share, 3),
            "second_grid_share": round(fitting.second_share, 3),
            "wrong_side": round(fitting.wrong_side, 3),
            "border_evidence": fitting.evidence,
        }

    def facts(self) -> list[tuple[str, str]]:
        fitting = self._fitting
        facts = [
            ("Grid", f"{self.rows} x {self.cols}, {int(self._inside.sum()):,} vertices inside the area"),
            ("Blocks", f"{self.block_m:.0f} m, {_SPACING_WORDS[fitting.spacing]}"),
            ("Bearing", f"{round(self.bearing_deg, 1) % 360:.1f}°"),
            (
                "Fit",
                f"{self.fit}: {self.on_street:.0%} on street, {self.streets_covered:.0%} of streets covered",
            ),
            ("Border", f"column {self.border}; {fitting.evidence}"),
        ]
        if fitting.drawn is not None:
            facts.append(
                ("Wrong side", f"{fitting.wrong_side:.1%} of the area, from straightening the border")
            )
        if fitting.second_share:
            shares = f"{fitting.grid_share:.0%} of the streets, another {fitting.second_share:.0%}"
            facts.append(("Two grids", f"this one covers {shares}"))
        elif fitting.grid_share < AMPLE_GRID_SHARE:
            facts.append(("Street grid", f"{fitting.grid_share:.0%} of the streets follow one"))
        return facts

    @cached_property
    def _inside(self) -> Bools:
        return inside_mask(self._fitting.lattice, self.city.metric.area)

    @cached_property
    def _tolls(self) -> Tolls:
        return Tolls.of(self._fitting.lattice, street_pieces(self.city), self.city.metric.area)

    def _nearest(self, points: XY) -> Ints:
        return nearest_vertices(self._fitting.lattice, self._inside, points)

    def _record(self) -> dict[str, Any]:
        return grid_record(self._fitting, self.obstacles, self.warnings)
