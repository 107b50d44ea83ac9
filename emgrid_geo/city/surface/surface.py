"""A city's measured surface, kept on the grids of its sources so that nothing is lost in resampling."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.text import counted
from emgrid_geo.city.surface.outlines import outline_tall_things
from emgrid_geo.city.terrain.packing import pack_heights, unpack_heights
from emgrid_geo.city.terrain.terrain import DOWNLOAD, Terrain, ground_elevation
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.elevations.patches import Grid, Patch
from emgrid_geo.readers.rasters import Raster

RECORD_VERSION = 1
STANDING_M = 2.0
"""Something stands where the surface is this high above the ground."""
COARSEST_M = 5.5
"""Wider cells blur roofs and miss towers, so they can show an obstacle but never rule one out."""

_COARSE_TERRAIN_SLACK_M = 5.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SurfaceLayer(Stored):
    """The tiles of one survey, joined. `values` are metres above sea level or the ground, NaN in voids."""

    values: Raster
    placing: tuple[float, ...]
    """The six coefficients of the affine map from (column, row) to the CRS."""
    crs_wkt: str
    sources: tuple[str, ...]
    is_above_ground: bool
    resolution_m: float
    """The width of a cell, after any thinning."""
    shows_buildings: bool = False
    """Whether it is known to hold the buildings too, so that the air above it is free."""

    @cached_property
    def patch(self) -> Patch:
        from rasterio.transform import Affine

        return Patch(self.values, Grid(Affine(*self.placing), CRS.from_wkt(self.crs_wkt), self.values.shape))

    @property
    def name(self) -> str:
        return _listed(self.sources)

    def above(self, terrain: Terrain | None, frame: LocalFrame) -> Patch:
        """Give the heights above the ground."""
        if self.is_above_ground or terrain is None:
            return self.patch
        heights, grid = self.values.copy(), self.patch.grid
        for rows, x, y in grid.centres(frame):
            (ground,) = terrain.cells.interpolate([terrain.completed], x, y)
            heights[rows] -= ground
            # Zero far below the ground is no height, but a void that the file does not declare.
            heights[rows][(self.values[rows] == 0) & (ground > STANDING_M)] = np.nan
        return Patch(heights, grid)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surface(Stored):
    """Hold the measured heights of the buildings, trees and all else that stands in a city.

    Get one from ``City.read(..., surface=...)`` or `City.with_surface`, as ``city.surface``.

    Attributes
    ----------
    covered_share : float
        The share of the city's area in which the surface shows all that stands there.
    measured_buildings : int
        How many buildings and parts took their height from it.
    shift_m : tuple of float, or None
        How far east and north of the map's outlines it shows the buildings, if that is notable.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> em.load_preset("helsinki").city().surface is None
    True
    """

    layers: tuple[SurfaceLayer, ...]
    frame: LocalFrame
    terrain: Terrain | None
    covered_share: float = 0.0
    measured_buildings: int = 0
    shift_m: tuple[float, float] | None = None
    newer_rows: tuple[int, ...] = ()
    """The city's buildings of unknown height in whose place the surface shows bare ground."""
    unseen_parts: dict[int, BaseGeometry] = field(default_factory=dict)
    """By their rows, what is left of those that the surface shows only in part."""

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the files."""
        return tuple(dict.fromkeys(name for layer in self.layers for name in layer.sources))

    @property
    def resolution_m(self) -> float:
        """The width of the finest cells, after any thinning."""
        return min(layer.resolution_m for layer in self.layers)

    @property
    def ground_slack_m(self) -> float:
        """How far bare ground may seem to lie above or below the terrain, because that is coarse."""
        terrain = self.terrain
        if terrain is None or terrain.from_surface:
            return 0.0
        is_coarse = terrain.resolution_m > COARSEST_M or DOWNLOAD in terrain.sources
        return _COARSE_TERRAIN_SLACK_M if is_coarse else 0.0

    @property
    def roof_m(self) -> float:
        """The height from which a footprint counts as built on. Half the slack still lets houses show."""
        return STANDING_M + self.ground_slack_m / 2

    @cached_property
    def above_ground(self) -> list[Patch]:
        """Each layer's heights above the ground."""
        return [layer.above(self.terrain, self.frame) for layer in self.layers]

    def heights(self, xy: XY) -> Floats:
        """Give the height of the surface at points of the city's frame.

        Parameters
        ----------
        xy : array of shape (n, 2)
            Metres east and north.

        Returns
        -------
        array of float
            Metres above the ground, or NaN where nothing was measured.
        """
        xy = np.asarray(xy, dtype=float)
        return np.asarray(np.fmax.reduce([patch.values_at(xy, self.frame) for patch in self.above_ground]))

    def heights_round(self, xy: XY, radius_m: float) -> tuple[Floats, Floats]:
        """Give the lowest and the highest cell within a radius of each point, above the ground at the point.

        Both are NaN where that is not known. A layer without buildings counts only where it shows something.
        """
        lowest, highest = np.full((2, len(xy)), np.nan)
        ground = ground_elevation(self.terrain, xy)
        for layer, above in zip(self.layers, self.above_ground, strict=True):
            if layer.resolution_m > COARSEST_M or not len(xy):
                continue
            low, high = _extremes(layer.patch, above.elevation, xy, radius_m, self.frame)
            if not layer.is_above_ground:
                low, high = low - ground, high - ground
            counts = layer.shows_buildings | (high >= STANDING_M + self.ground_slack_m)
            np.fmax(lowest, low, out=lowest, where=counts)
            np.fmax(highest, high, out=highest, where=counts)
        return lowest, highest

    def tall_things(self, least_m: float) -> tuple[Geometries, Floats]:
        """Outline all that stands at least so high, and give the greatest height of each."""
        if least_m not in self._tall_things:
            found = [outline_tall_things(patch, least_m, self.frame) for patch in self.above_ground]
            outlines, heights = map(np.concatenate, zip(*found, strict=True))
            self._tall_things[least_m] = outlines, heights
        return self._tall_things[least_m]

    def summary(self) -> dict[str, Any]:
        """Give the `surface` member of `summary.json`."""
        return {
            "sources": list(self.sources),
            "resolution_m": round(self.resolution_m, 1),
            "highest_m": round(self._highest_m, 1),
            "covered_share": round(self.covered_share, 4),
            "measured_buildings": self.measured_buildings,
            "shift_m": None if self.shift_m is None else [round(metres, 1) for metres in self.shift_m],
        }

    def describe(self) -> str:
        """Put the surface into one line."""
        return (
            f"up to {self._highest_m:,.0f} m above the ground, from {_listed(self.sources)} with cells of "
            f"{self.resolution_m:.2g} m; it covers {self.covered_share:.0%} of the area"
        )

    def __repr__(self) -> str:
        return f"<Surface: {self.describe()}>"

    @cached_property
    def _highest_m(self) -> float:
        return max(
            float(np.fmax.reduce(patch.elevation, axis=None, initial=0)) for patch in self.above_ground
        )

    @cached_property
    def _tall_things(self) -> dict[float, tuple[Geometries, Floats]]:
        return {}


def layers_record(layers: tuple[SurfaceLayer, ...]) -> dict[str, Any]:
    """Turn what was read into plain JSON. All else follows from it and from the city."""
    return {
        "format_version": RECORD_VERSION,
        "layers": [
            {
                "placing": list(layer.placing),
                "crs": layer.crs_wkt,
                "sources": list(layer.sources),
                "above_ground": layer.is_above_ground,
                "resolution_m": layer.resolution_m,
                **pack_heights(layer.values),
            }
            for layer in layers
        ],
    }


def layers_from_record(record: dict[str, Any]) -> tuple[SurfaceLayer, ...]:
    """Undo `layers_record`. A damaged record raises KeyError, TypeError or ValueError."""
    if record["format_version"] > RECORD_VERSION:
        raise InputError("This surface was saved by a newer release. Upgrade emgrid-geo to open it.")
    layers = tuple(
        SurfaceLayer(
            values=unpack_heights(layer),
            placing=tuple(map(float, layer["placing"])),
            crs_wkt=layer["crs"],
            sources=tuple(layer["sources"]),
            is_above_ground=bool(layer["above_ground"]),
            resolution_m=float(layer["resolution_m"]),
        )
        for layer in record["layers"]
    )
    try:
        if any(layer.patch.grid.transform.is_degenerate for layer in layers):
            raise ValueError("its cells have no size")
    except CRSError as error:
        raise ValueError("its CRS is damaged") from error
    return layers


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names) if len(names) <= 3 else counted(len(names), "file")


def _extremes(
    patch: Patch, voids: Raster, xy: XY, radius_m: float, frame: LocalFrame
) -> tuple[Floats, Floats]:
    """Give the lowest and the highest cell within a radius of each point, but for those NaN in `voids`."""
    (row_m, column_m), (rows, columns) = patch.grid.cell_size(frame), patch.grid.shape
    places = patch.grid.cells_at(xy, frame)
    (column, row), (across, down) = np.floor(places).astype(np.int64).T, (places % 1).T
    lowest, highest = np.full((2, len(xy)), np.nan)

    def gaps_m(within: Floats, cell_m: float) -> dict[int, Floats]:
        """Measure along one axis how far each point is from the cell that lies so many steps away."""
        reach = math.ceil(radius_m / cell_m)
        steps = range(-reach, reach + 1)
        return {step: np.maximum(np.maximum(step - within, within - step - 1), 0) * cell_m for step in steps}

    column_gaps = gaps_m(across, column_m)
    for row_step, row_gap in gaps_m(down, row_m).items():
        room = np.where((row + row_step >= 0) & (row + row_step < rows), radius_m**2 - row_gap**2, -1)
        for column_step, column_gap in column_gaps.items():
            at = column + column_step
            near = np.flatnonzero((column_gap**2 <= room) & (at >= 0) & (at < columns))
            cells = (row[near] + row_step) * columns + at[near]
            values = np.where(np.isnan(voids.take(cells)), np.nan, patch.elevation.take(cells))
            lowest[near], highest[near] = np.fmin(lowest[near], values), np.fmax(highest[near], values)
    return lowest, highest
