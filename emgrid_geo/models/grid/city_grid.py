"""An EM-grid laid over a real city."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.record import recording
from emgrid_geo.city.city import save_with_grid
from emgrid_geo.city.streets.street_grid import street_pieces
from emgrid_geo.emgrid.grid import EMGrid
from emgrid_geo.emgrid.solve import applicable_methods, solve
from emgrid_geo.models.flight_model import SERVED, Choice, FlightModel, Placement
from emgrid_geo.models.grid.grid_file import grid_record, read_grid
from emgrid_geo.models.grid.grid_geometry import (
    AMPLE_GRID_SHARE,
    GridGeometry,
    grid_layers,
    inside_mask,
    nearest_vertices,
)
from emgrid_geo.models.grid.staircases import EdgePenalties, trace_routes

_SPACING_WORDS = {"streets": "lines on the streets", "uniform": "even", "buildings": "even, house to house"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CityGrid(FlightModel):
    """A Euclidean-Manhattan grid laid over a real city. Make one with `fit_grid`.

    Looking along `bearing_deg`, rows count up ahead and columns count up to the right, from the open side to
    the urban side. Vertices outside the city's area are neither customers nor depots.

    Attributes
    ----------
    city : City
        The map data.
    rows, cols : int
        The number of rows and of columns.
    border : int
        The border column, counted from 1. It is 1 if all is urban, and `cols` if all is open.
    block_m : float
        The length of a block. On real streets it is the mean of the median row gap and column gap.
    bearing_deg : float
        The compass bearing of the columns, with the urban side on the right.
    fit : {"good", "fair", "poor"}
        How well the lines lie on the streets.
    on_street : float
        The share of line length within 15 m of a street. A border column between streets is left out.
    streets_covered : float
        The share of street length within 15 m of a line.
    emgrid : EMGrid
        The same grid without geography, in metres.
    warnings : tuple of str
        What was guessed or fits badly.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> sample = em.load_preset("helsinki")
    >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
    >>> grid.fit, round(grid.block_m), round(grid.bearing_deg), round(grid.on_street, 1)
    ('fair', 101, 87, 0.7)
    >>> grid.emgrid.rows, grid.emgrid.cols
    (6, 11)
    """

    title = "City grid"
    kind = "grid"
    serves_only_flyable = False

    _geometry: GridGeometry

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        state = super()._upgrade(state)
        return {"_geometry" if name == "_fitting" else name: value for name, value in state.items()}

    @property
    def rows(self) -> int:
        return len(self._geometry.lattice.rows)

    @property
    def cols(self) -> int:
        return len(self._geometry.lattice.cols)

    @property
    def border(self) -> int:
        return self._geometry.border

    @property
    def block_m(self) -> float:
        return self._geometry.block_m

    @property
    def bearing_deg(self) -> float:
        return self._geometry.lattice.bearing

    @property
    def fit(self) -> str:
        return self._geometry.fit

    @property
    def on_street(self) -> float:
        return self._geometry.on_street

    @property
    def streets_covered(self) -> float:
        return self._geometry.streets_covered

    @cached_property
    def emgrid(self) -> EMGrid:
        lattice = self._geometry.lattice
        rows, cols = lattice.rows - lattice.rows[0], lattice.cols - lattice.cols[0]
        return EMGrid(self.rows, self.cols, self.border, row_positions=rows, col_positions=cols)

    def save(self, path: FilePath) -> Path:
        """Save the grid and its city to one ``.emgrid`` file.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Returns
        -------
        Path
            The file that was written.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     grid.save(f"{folder}/helsinki.emgrid").name
        'helsinki.emgrid'
        """
        return save_with_grid(path, self.city, grid=self._record())

    @classmethod
    def load(cls, path: FilePath) -> CityGrid:
        """Load a grid from a file that `CityGrid.save` wrote.

        Parameters
        ----------
        path : str or Path
            The ``.emgrid`` file.

        Returns
        -------
        CityGrid
            A grid that equals the saved one.

        Raises
        ------
        InputError
            If the file is damaged or holds only a city.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     em.CityGrid.load(grid.save(f"{folder}/helsinki.emgrid")) == grid
        True
        """
        with recording() as record:
            city, geometry, obstacles, warnings = read_grid(Path(path))
        return cls(
            city=city, obstacles=obstacles, warnings=warnings, inputs=record.inputs, _geometry=geometry
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CityGrid):
            return NotImplemented
        return (
            self._record() | {"warnings": ()} == other._record() | {"warnings": ()}
            and self.city == other.city
        )

    def __hash__(self) -> int:
        return hash((self.rows, self.cols, self.border, self.bearing_deg))

    def describe(self) -> str:
        return (
            f"grid {self.rows} x {self.cols}, border column {self.border}, "
            f"{round(self.block_m, 1):.0f} m blocks, {self.fit} fit"
        )

    def site_columns(self, sites: XY) -> dict[str, Ints]:
        row, col = self._nearest(sites).T + 1
        return {"row": row, "col": col}

    def candidate_sites(self) -> XY:
        return self._geometry.lattice.vertices(*np.argwhere(self._inside).T)

    def default_customers(self) -> XY:
        return self.candidate_sites()

    def place_customers(self, points: XY) -> Placement:
        stops = self._geometry.lattice.vertices(*self._nearest(points).T)
        vertices, vertex = number_points(stops)
        status, reason = np.full(len(stops), SERVED, dtype=object), np.full(len(stops), None)
        return Placement(stops, status, reason, self.ground_at(vertices)[vertex])

    def place_sites(self, points: XY) -> Placement:
        return self.place_customers(points)

    def distances(self, stops: XY, sites: XY, limit_m: float = math.inf) -> Floats:
        return self.emgrid.distances(self._nearest(stops) + 1, self._nearest(sites) + 1)

    def routes(self, site: XY, stops: XY) -> Geometries:
        start = self._nearest(np.reshape(site, (1, 2)))[0]
        return trace_routes(
            self._geometry.lattice, self.border - 1, self._penalties, start, self._nearest(stops)
        )

    def methods(self, *, has_customers: bool) -> tuple[str, ...]:
        return tuple(applicable_methods(has_customers))

    def best_site(self, stops: XY | None, weights: Floats | None, method: str) -> Choice:
        customers = None if stops is None else self._nearest(stops) + 1
        solution = solve(self.emgrid, customers, weights, method, inside=self._inside)
        row, col = np.array([solution.depot]).T - 1
        return Choice(self._geometry.lattice.vertices(row, col), solution.optimal)

    def layers(self) -> dict[str, GeoDataFrame]:
        """Return the grid's lines, vertices, border, zones and obstacles as map layers.

        Returns
        -------
        dict of str to GeoDataFrame
            The layers by name, in longitude and latitude. A layer that would be empty is left out.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> sample = em.load_preset("helsinki")
        >>> grid = em.fit_grid(sample.city(), sample.border, urban_side="south")
        >>> len(grid.layers()["vertices"])
        66
        """
        return grid_layers(self.city, self._geometry, self._inside) | self.obstacles.layers(self.city)

    def grid_summary(self) -> dict[str, Any]:
        geometry = self._geometry
        return {
            "rows": self.rows,
            "cols": self.cols,
            "border": self.border,
            "block_m": round(self.block_m, 1),
            "bearing_deg": round(self.bearing_deg, 1) % 360,
            "fit": self.fit,
            "on_street": round(self.on_street, 3),
            "streets_covered": round(self.streets_covered, 3),
            "spacing": geometry.spacing,
            "vertices_inside": int(self._inside.sum()),
            "dominant_grid_share": round(geometry.grid_share, 3),
            "second_grid_share": round(geometry.second_share, 3),
            "wrong_side": round(geometry.wrong_side, 3),
            "border_evidence": geometry.evidence,
        }

    def facts(self) -> list[tuple[str, str]]:
        geometry = self._geometry
        facts = [
            ("Grid", f"{self.rows} x {self.cols}, {int(self._inside.sum()):,} vertices inside the area"),
            ("Blocks", f"{self.block_m:.0f} m, {_SPACING_WORDS[geometry.spacing]}"),
            ("Bearing", f"{round(self.bearing_deg, 1) % 360:.1f}°"),
            (
                "Fit",
                f"{self.fit}: {self.on_street:.0%} on street, {self.streets_covered:.0%} of streets covered",
            ),
            ("Border", f"column {self.border}; {geometry.evidence}"),
        ]
        if geometry.drawn is not None:
            facts.append(
                ("Wrong side", f"{geometry.wrong_side:.1%} of the area, from straightening the border")
            )
        if geometry.second_share:
            shares = f"{geometry.grid_share:.0%} of the streets, another {geometry.second_share:.0%}"
            facts.append(("Two grids", f"this one covers {shares}"))
        elif geometry.grid_share < AMPLE_GRID_SHARE:
            facts.append(("Street grid", f"{geometry.grid_share:.0%} of the streets follow one"))
        return facts

    @cached_property
    def _inside(self) -> Bools:
        return inside_mask(self._geometry.lattice, self.city.metric.area)

    @cached_property
    def _penalties(self) -> EdgePenalties:
        return EdgePenalties.of(self._geometry.lattice, street_pieces(self.city), self.city.metric.area)

    def _nearest(self, points: XY) -> Ints:
        return nearest_vertices(self._geometry.lattice, self._inside, points)

    def _record(self) -> dict[str, Any]:
        return grid_record(self._geometry, self.obstacles, self.warnings)
