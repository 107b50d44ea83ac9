"""Rectangles of heights on the grids of their sources, and how they lie to a city and to each other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.frame import LocalFrame, axes_of
from emgrid_geo.readers.rasters import Bounds, Raster

_PROJECTED_EVERY_M = 200.0
"""Between points this close, a projection is linear to within a few millimetres."""
_OVERLAP_SHARE = 0.2
"""Tiles may share a rim. Rasters that share more than this are two accounts of the same land."""
_SAME_GROUND_M = 3.0
"""Two surveys of the same thing agree to within this, in nineteen places of twenty."""
_SAMPLES_ACROSS = 30
_CELLS_AT_ONCE = 100_000  # few enough for the processor's cache


@dataclass(frozen=True, eq=False)
class Grid:
    """The layout of a source's cells. Places on it are (column, row), from the first cell's outer corner."""

    transform: Any
    """The affine map from (column, row) to the CRS."""
    crs: CRS
    shape: tuple[int, int]

    def cells_at(self, xy: XY, frame: LocalFrame) -> Floats:
        """Locate points of the `frame` on the grid, with fractions."""
        return _apply(~self.transform, np.column_stack(to_crs(frame, self.crs).transform(*axes_of(xy))))

    def points_at(self, cells: Floats, frame: LocalFrame) -> XY:
        """Locate places on the grid in the `frame`."""
        x, y = axes_of(_apply(self.transform, cells))
        return np.column_stack(to_crs(frame, self.crs).transform(x, y, direction="INVERSE"))

    def cell_size(self, frame: LocalFrame) -> tuple[float, float]:
        """Measure the metres between rows and between columns, at the frame's centre."""
        centre, east, north = self.cells_at(np.array([[0.0, 0], [1, 0], [0, 1]]), frame)
        columns, rows = np.hypot(east - centre, north - centre)
        return float(1 / rows), float(1 / columns)

    def outline(self, frame: LocalFrame) -> shapely.Polygon:
        rows, columns = self.shape
        return shapely.Polygon(
            self.points_at(np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]]), frame)
        )

    def window(self, frame: LocalFrame, bounds: Bounds) -> tuple[int, int, int, int] | None:
        """Find the first column and row within `bounds`, and those after the last."""
        cells = self.cells_at(shapely.get_coordinates(shapely.box(*bounds).segmentize(1000)), frame)
        if not np.isfinite(cells).all():
            return None
        left, top = np.maximum(np.floor(cells.min(axis=0)) - 1, 0)
        right, bottom = np.minimum(np.ceil(cells.max(axis=0)) + 1, self.shape[::-1])
        return (int(left), int(top), int(right), int(bottom)) if left < right and top < bottom else None

    def part(self, left: int, top: int, right: int, bottom: int, merged: int = 1) -> Grid:
        """Give a window of this grid, in which `merged` cells each way become one."""
        placing = type(self.transform)(merged, 0, left, 0, merged, top)
        shape = math.ceil((bottom - top) / merged), math.ceil((right - left) / merged)
        return Grid(_compose(self.transform, placing), self.crs, shape)

    def offset_on(self, other: Grid) -> tuple[int, int] | None:
        """Give this grid's first row and column on `other`, or None if their cells do not line up."""
        a, b, column, d, e, row = _compose(~other.transform, self.transform)[:6]
        is_alike = np.allclose([a, b, d, e], [1, 0, 0, 1], rtol=0, atol=1e-6)
        is_in_step = np.allclose([row, column], np.rint([row, column]), rtol=0, atol=0.01)
        return (round(row), round(column)) if is_alike and is_in_step and self.crs == other.crs else None

    def centres(self, frame: LocalFrame) -> Iterator[tuple[slice, Floats, Floats]]:
        """Give x and y of the cells, a few rows at a time, by projecting a lattice and interpolating it."""
        (down, row_weights), (across, column_weights) = map(lattice, self.shape, self.cell_size(frame))
        knots = np.stack(np.meshgrid(across, down), axis=-1)
        at_knots = self.points_at(knots.reshape(-1, 2), frame).T.reshape(2, len(down), len(across))
        x, y = at_knots @ column_weights.T
        step = max(1, _CELLS_AT_ONCE // self.shape[1])
        for first in range(0, self.shape[0], step):
            rows = slice(first, first + step)
            yield rows, row_weights[rows] @ x, row_weights[rows] @ y


@dataclass(frozen=True, eq=False)
class Patch:
    """Heights in metres, NaN in voids, and the name of the file that they came from."""

    elevation: Raster
    grid: Grid
    name: str = ""

    def values_at(self, xy: XY, frame: LocalFrame) -> Floats:
        """Give the cell under each point of the `frame`, or NaN outside the patch."""
        columns, rows = np.floor(self.grid.cells_at(xy, frame)).T
        height, width = self.grid.shape
        inside = (columns >= 0) & (rows >= 0) & (columns < width) & (rows < height)
        values = np.full(len(xy), np.nan)
        values[inside] = self.elevation[rows[inside].astype(int), columns[inside].astype(int)]
        return values


def lattice(count: int, cell_m: float) -> tuple[Floats, Floats]:
    """Place knots along `count` cells, and give the weights that interpolate each cell's centre from them."""
    knots = np.linspace(0, count, math.ceil(count * cell_m / _PROJECTED_EVERY_M) + 1)
    return knots, np.maximum(0, 1 - np.abs((np.arange(count) + 0.5)[:, None] - knots) / knots[1])


def merge_cells(values: Raster, merged: int, keep: np.ufunc = np.fmax) -> Raster:
    """Make one cell of each square of `merged` cells. It keeps the highest value, so no spire is lost."""
    for _ in range(2 if merged > 1 else 0):
        kept = values[::merged].copy(order="K")
        for first in range(1, merged):
            others = values[first::merged]
            keep(kept[: len(others)], others, out=kept[: len(others)])
        values = kept.T
    return values


def by_grid(patches: Sequence[Patch]) -> list[list[Patch]]:
    """Group the patches whose cells line up."""
    groups: list[list[Patch]] = []
    for patch in patches:
        group = next((group for group in groups if patch.grid.offset_on(group[0].grid)), None)
        if group is None:
            groups.append([patch])
        else:
            group.append(patch)
    return groups


def join_tiles(tiles: Sequence[Patch]) -> Patch:
    """Join tiles of one grid into one patch. Where they overlap, the higher counts."""
    if len(tiles) == 1:
        return tiles[0]
    starts = np.array([tile.grid.offset_on(tiles[0].grid) for tile in tiles])
    ends = starts + np.array([tile.grid.shape for tile in tiles])
    (top, left), (bottom, right) = starts.min(axis=0).tolist(), ends.max(axis=0).tolist()
    elevation = np.full((bottom - top, right - left), np.nan, dtype=np.float32)
    for tile, start, end in zip(tiles, starts - (top, left), ends - (top, left), strict=True):
        window = elevation[start[0] : end[0], start[1] : end[1]]
        np.fmax(window, tile.elevation, out=window)
    return Patch(elevation, tiles[0].grid.part(left, top, right, bottom), tiles[0].name)


def find_disagreement(patches: Sequence[Patch], frame: LocalFrame) -> tuple[Patch, Patch] | None:
    """Find two patches that cover the same land with other heights, as a mask and its elevations do."""
    outlines = np.array([patch.grid.outline(frame) for patch in patches], dtype=object)
    for one, other in shapely.STRtree(outlines).query(outlines).T:
        shared = outlines[one].intersection(outlines[other])
        if one >= other or shared.area < _OVERLAP_SHARE * min(outlines[one].area, outlines[other].area):
            continue
        first, second = patches[one], patches[other]
        west, south, east, north = shared.bounds
        axes = np.linspace(west, east, _SAMPLES_ACROSS), np.linspace(south, north, _SAMPLES_ACROSS)
        xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        gaps = np.abs(first.values_at(xy, frame) - second.values_at(xy, frame))
        tolerance_m = _SAME_GROUND_M
        if first.grid.offset_on(second.grid) is None:  # on a slope, cells that lie apart differ anyway
            tolerance_m += max(*first.grid.cell_size(frame), *second.grid.cell_size(frame)) / 2
        if np.isfinite(gaps).any() and np.nanquantile(gaps, 0.95) > tolerance_m:
            return first, second
    return None


@lru_cache(maxsize=8)
def to_crs(frame: LocalFrame, crs: CRS) -> Transformer:
    """Finding a transformation takes up to a tenth of a second, and every tile of a folder asks for it."""
    return Transformer.from_crs(frame.crs, crs.to_2d(), always_xy=True)


def _apply(transform: Any, points: Floats) -> Floats:
    a, b, c, d, e, f = transform[:6]
    x, y = points.T
    with np.errstate(invalid="ignore"):  # a projection gives infinity for the far side of the Earth
        return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def _compose(outer: Any, inner: Any) -> Any:
    """Chain two affine maps. The affine package has changed its operator for this, so we use neither."""
    product = np.reshape(tuple(outer), (3, 3)) @ np.reshape(tuple(inner), (3, 3))
    return type(outer)(*product[:2].ravel())
