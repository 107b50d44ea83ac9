"""Values on a raster of square cells over the map, and their contours."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from contourpy import contour_generator

from emgrid_geo.base.arrays import Floats, Geometries, Ints
from emgrid_geo.maps.scene.marks import Bounds, size_in_metres

_FEWEST_CORNERS = 12  # a shorter contour is a speck


@dataclass(frozen=True)
class Surface:
    """Values at the centres of cells, from the north-west corner of `bounds`. NaN is no value."""

    bounds: Bounds
    values: Floats

    @classmethod
    def blank(cls, bounds: Bounds, cells_along: int) -> Surface:
        """Cover `bounds` with zeros, `cells_along` of them along its longer side."""
        across, up = size_in_metres(bounds)
        cell_m = max(across, up) / cells_along
        return cls(bounds, np.zeros((max(2, round(up / cell_m)), max(2, round(across / cell_m)))))

    @property
    def cell_m(self) -> float:
        return float(size_in_metres(self.bounds)[1] / self.values.shape[0])

    def centres(self) -> Floats:
        """Give the longitude and latitude of each cell, in the order of `values.ravel()`."""
        rows, columns = np.indices(self.values.shape).reshape(2, -1)
        return self._to_lonlat(np.column_stack([columns, rows]).astype(float))

    def positions(self, lonlat: Floats) -> Floats:
        """Give places as (column, row), in cells from the north-west corner."""
        west, south, east, north = self.bounds
        return np.asarray((lonlat - (west, north)) / (east - west, south - north) * self.values.shape[::-1])

    def cells(self, positions: Floats) -> Ints:
        """Give the index into `values.ravel()` of the cell at, or nearest to, each position."""
        columns, rows = positions.astype(np.int64).T
        return np.asarray(np.ravel_multi_index((rows, columns), self.values.shape, mode="clip"))

    def contours(self, levels: list[float]) -> tuple[Geometries, Floats]:
        """Trace the lines along which the surface is at any of `levels`, and give the level of each."""
        tracer = contour_generator(z=self.values, line_type="Separate")
        traced = [(np.asarray(line), level) for level in levels for line in tracer.lines(level)]
        kept = [(line, level) for line, level in traced if len(line) > _FEWEST_CORNERS]
        lines = self._on_the_map([shapely.LineString(line) for line, _ in kept])
        return lines, np.array([level for _, level in kept], dtype=float)

    def above(self, level: float) -> shapely.MultiPolygon:
        """Outline the land where the surface is above `level`."""
        points, offsets = contour_generator(z=self.values, fill_type="OuterOffset").filled(level, np.inf)[:2]
        rings = [np.split(ring, cuts[1:-1]) for ring, cuts in zip(points, offsets, strict=True)]  # type: ignore
        return shapely.MultiPolygon(
            self._on_the_map([shapely.Polygon(shell, holes) for shell, *holes in rings]).tolist()
        )

    def _on_the_map(self, shapes: list[shapely.LineString] | list[shapely.Polygon]) -> Geometries:
        return shapely.transform(shapely.simplify(np.array(shapes, dtype=object), 0.08), self._to_lonlat)

    def _to_lonlat(self, indices: Floats) -> Floats:
        west, south, east, north = self.bounds
        shares = (indices + 0.5) / self.values.shape[::-1]
        return np.asarray((west, north) + shares * (east - west, south - north))


def round_levels(low: float, high: float, most: int) -> list[float]:
    """Choose at most `most` round, evenly spaced levels between two values.

    >>> round_levels(1.3, 7.9, 4)
    [2.0, 4.0, 6.0]
    """
    if not high > low:
        return []
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(size * power for size in (1, 2, 5, 10) if size * power * most >= high - low)
    return [round(n * step, 6) for n in range(math.floor(low / step) + 1, math.ceil(high / step))]
