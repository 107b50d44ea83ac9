"""Raster work behind the terrain: join tiles, fill voids, resample, and put water at its surface."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.readers.features import MARGIN_M, PRESUMED_SEA
from emgrid_geo.readers.rasters import Bounds, Patch, Raster, compose

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

SMALL_VOID_M = 150.0
"""A void is filled if none of it lies farther than this from known ground."""

_PROJECTED_EVERY_M = 200.0
"""Between points this close, a projection is linear to within a few millimetres."""
_SMOOTHING_ROUNDS = 30
_LOWLAND_SHARE = 0.1
_LAKE_M2 = 50_000.0
_LAKE_DEPTH_M = 5.0


@dataclass(frozen=True)
class Cells:
    """The layout of a raster in a local frame, with square cells and the northern row first."""

    west: float
    north: float
    size: float
    rows: int
    columns: int

    @property
    def bounds(self) -> Bounds:
        return self.west, self.north - self.rows * self.size, self.west + self.columns * self.size, self.north

    @property
    def transform(self) -> Any:
        from rasterio.transform import Affine

        return Affine(self.size, 0, self.west, 0, -self.size, self.north)

    def covers(self, x: Floats, y: Floats) -> Bools:
        west, south, east, north = self.bounds
        return (west <= x) & (x <= east) & (south <= y) & (y <= north)

    def interpolate(self, rasters: Sequence[Raster], x: Floats, y: Floats) -> list[Raster]:
        """Sample each raster bilinearly. A point outside gets the value at the nearest edge."""
        return _bilinear(rasters, (x - self.west) / self.size, (self.north - y) / self.size)

    def burn(
        self, shapes: Iterable[BaseGeometry], values: Iterable[float], *, touched: bool = False
    ) -> Raster:
        """Paint each shape's value into its cells, later shapes on top. Other cells hold minus infinity."""
        from rasterio.features import rasterize

        raster = np.full((self.rows, self.columns), -np.inf, dtype=np.float32)
        if pairs := [pair for pair in zip(shapes, values, strict=True) if not pair[0].is_empty]:
            rasterize(pairs, out=raster, transform=self.transform, all_touched=touched)
        return raster


def resample(patches: list[Patch], frame: LocalFrame, cells: Cells) -> tuple[Raster, float, int]:
    """Lay the patches on `cells`, the finest first.

    Returns the raster, the finest source's cell size, and the number of void cells that were filled.
    """
    from scipy.ndimage import maximum_filter

    elevation = np.full((cells.rows, cells.columns), np.nan, dtype=np.float32)
    mosaics = [(*_joined(tiles), tiles[0].cell_size(frame)) for tiles in _by_grid(patches)]
    mosaics.sort(key=lambda mosaic: max(mosaic[2]))
    filled = 0
    for mosaic, covered, size in mosaics:
        if not np.isnan(elevation).any():
            break
        source, count = _fill_small_voids(mosaic.elevation, covered, size)
        filled += count
        if (reach := round(cells.size / 2 / max(size) - 0.25)) > 0:
            # A crest narrower than our cells must not be lost between them.
            highest = maximum_filter(np.nan_to_num(source, nan=-np.inf), 2 * reach + 1, mode="nearest")
            source = np.where(np.isnan(source), source, highest)
        column, row = _source_cells(mosaic, frame, cells)
        wanted = np.isnan(elevation) & (column >= 0) & (row >= 0)
        wanted &= (column <= source.shape[1]) & (row <= source.shape[0])
        (elevation[wanted],) = _bilinear([source], column[wanted], row[wanted])
    return elevation, min((min(size) for *_, size in mosaics), default=math.inf), filled


def level_water(elevation: Raster, cells: Cells, city: City) -> None:
    """Raise the floors of the sea and of large lakes to the water's surface, in place."""
    water = city.metric.water
    shapes, is_sea = water.geometry.to_numpy(), water["kind"].isin(["sea", PRESUMED_SEA]).to_numpy(dtype=bool)
    is_wide = shapely.area(shapes) > np.where(is_sea, 0, _LAKE_M2)
    lakes = shapes[is_wide & ~is_sea]
    known_land = city.metric.area.buffer(MARGIN_M)
    shores = np.array([_shore_level(lake, known_land, elevation, cells) for lake in lakes])
    surface = cells.burn(lakes[np.isfinite(shores)], shores[np.isfinite(shores)])
    # A surface model is uneven by a few metres over water. Only a real floor or a void is replaced.
    np.copyto(elevation, surface, where=np.isfinite(surface) & ~(elevation > surface - _LAKE_DEPTH_M))
    np.fmax(elevation, cells.burn(shapes[is_wide & is_sea], [0] * (is_wide & is_sea).sum()), out=surface)
    np.copyto(elevation, surface, where=np.isfinite(surface))
    if (elevation < 0).any():
        np.maximum(elevation, _lowest_land(elevation, cells, city), out=elevation)


def _shore_level(lake: BaseGeometry, known_land: BaseGeometry, elevation: Raster, cells: Cells) -> float:
    """Take a low point of the shore. Beyond the known land the lake is cut off, so that is no shore."""
    x, y = shapely.get_coordinates(lake.boundary.intersection(known_land).segmentize(4 * cells.size)).T
    (shore,) = cells.interpolate([elevation], x, y)
    shore = shore[np.isfinite(shore)]
    return float(np.quantile(shore, 0.1)) if len(shore) else math.nan


def _lowest_land(elevation: Raster, cells: Cells, city: City) -> float:
    """Give sea level, unless the town itself lies lower. Coastlines are too often broken to decide this."""
    built = city.metric.buildings if len(city.metric.buildings) else city.metric.streets
    x, y = shapely.get_coordinates(shapely.centroid(built.geometry.to_numpy())).T
    (ground,) = cells.interpolate([elevation], x, y)
    ground = ground[np.isfinite(ground)]
    return float(ground.min()) if (ground < -1).sum() > _LOWLAND_SHARE * len(ground) else 0.0


def _bilinear(rasters: Sequence[Raster], column: Floats, row: Floats) -> list[Raster]:
    """Interpolate between the centres of cells. The first cell's outer corner is column 0, row 0."""
    rows, columns = rasters[0].shape
    across, down = np.clip(column - 0.5, 0, columns - 1), np.clip(row - 0.5, 0, rows - 1)
    left = np.minimum(across.astype(np.intp), max(columns - 2, 0))
    top = np.minimum(down.astype(np.intp), max(rows - 2, 0))
    rightward, downward = (across - left).astype(np.float32), (down - top).astype(np.float32)
    first, to_right, to_below = top * columns + left, min(1, columns - 1), columns * min(1, rows - 1)
    sampled = []
    for raster in rasters:
        flat = raster.ravel()
        upper, lower = flat.take(first), flat[to_below:].take(first)
        upper += (flat[to_right:].take(first) - upper) * rightward
        lower += (flat[to_below + to_right :].take(first) - lower) * rightward
        sampled.append(upper + (lower - upper) * downward)
    return sampled


def _offset(tile: Patch, first: Patch) -> tuple[int, int] | None:
    """Give the tile's first row and column on the grid of `first`, or None if it lies on another grid."""
    a, b, column, d, e, row = compose(~first.transform, tile.transform)[:6]
    is_aligned = np.allclose([a, b, d, e], [1, 0, 0, 1], rtol=0, atol=1e-6) and np.allclose(
        [row, column], np.rint([row, column]), rtol=0, atol=0.01
    )
    return (round(row), round(column)) if is_aligned and tile.crs == first.crs else None


def _by_grid(patches: list[Patch]) -> list[list[Patch]]:
    groups: list[list[Patch]] = []
    for patch in patches:
        group = next((group for group in groups if _offset(patch, group[0])), None)
        if group is None:
            groups.append([patch])
        else:
            group.append(patch)
    return groups


def _joined(tiles: list[Patch]) -> tuple[Patch, Bools]:
    """Join tiles of one grid, so that we interpolate across their seams. Also say which cells they cover."""
    from rasterio.transform import Affine

    starts = np.array([_offset(tile, tiles[0]) for tile in tiles])
    top, left = starts.min(axis=0)
    starts -= (top, left)
    ends = starts + [tile.elevation.shape for tile in tiles]
    elevation = np.full(ends.max(axis=0), np.nan, dtype=np.float32)
    covered = np.zeros(elevation.shape, dtype=bool)
    for tile, start, end in zip(tiles, starts, ends, strict=True):
        window = np.s_[start[0] : end[0], start[1] : end[1]]
        np.copyto(elevation[window], tile.elevation, where=np.isnan(elevation[window]))
        covered[window] = True
    return Patch(elevation, compose(tiles[0].transform, Affine.translation(left, top)), tiles[0].crs), covered


def _fill_small_voids(elevation: Raster, covered: Bools, size: tuple[float, float]) -> tuple[Raster, int]:
    from rasterio.fill import fillnodata
    from scipy.ndimage import distance_transform_edt, label

    unknown = np.isnan(elevation)
    if unknown.all() or not (unknown & covered).any():
        return elevation, 0
    reach_m = max(SMALL_VOID_M, 1.1 * max(size))
    voids, _ = label(unknown & covered)
    is_far = distance_transform_edt(unknown, sampling=size) > reach_m
    is_small = (voids > 0) & ~np.isin(voids, np.unique(voids[is_far]))
    if not is_small.any():
        return elevation, 0
    guess = fillnodata(np.nan_to_num(elevation), ~unknown, max_search_distance=2 * reach_m / min(size) + 1)
    # That guess sags on a slope. Averaging each cell's neighbours again and again draws it taut.
    padded = np.pad(np.where(is_small, guess, elevation), 1, constant_values=np.nan)
    cells, width = np.flatnonzero(np.pad(is_small, 1)), padded.shape[1]
    neighbours = cells + np.array([[-width], [-1], [1], [width]])
    neighbours = np.where(np.isnan(padded.take(neighbours)), cells, neighbours)
    for _ in range(_SMOOTHING_ROUNDS):
        padded.put(cells, padded.take(neighbours).mean(axis=0))
    return padded[1:-1, 1:-1], len(cells)


def _source_cells(source: Patch, frame: LocalFrame, cells: Cells) -> tuple[Floats, Floats]:
    """Locate the centre of each of `cells` in the source, by projecting a lattice and interpolating it."""

    def lattice(count: int) -> tuple[Floats, Floats]:
        knots = np.linspace(0, count, math.ceil(count * cells.size / _PROJECTED_EVERY_M) + 1)
        weights = np.maximum(0, 1 - np.abs((np.arange(count) + 0.5)[:, None] - knots) / knots[1])
        return knots * cells.size, weights

    (east, across), (south, down) = lattice(cells.columns), lattice(cells.rows)
    x, y = np.meshgrid(cells.west + east, cells.north - south)
    column, row = source.cells_at(np.column_stack([x.ravel(), y.ravel()]), frame).T
    return down @ column.reshape(x.shape) @ across.T, down @ row.reshape(x.shape) @ across.T
