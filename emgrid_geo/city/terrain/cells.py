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
from emgrid_geo.readers.elevations.patches import Grid, Patch, by_grid, join_tiles, lattice
from emgrid_geo.readers.features import MARGIN_M, PRESUMED_SEA
from emgrid_geo.readers.rasters import Bounds, Raster

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

SMALL_VOID_M = 150.0
"""A void is filled if none of it lies farther than this from known ground."""

_SMOOTHING_ROUNDS = 30
"""More rounds draw the ground in a void tauter, and take longer."""
_LOST_CREST_M = 1.0
"""A crest that interpolation could lower by more than this is put back. Less would make slopes bumpy."""
_LOWLAND_SHARE = 0.1
"""A town lies below sea level if more than this share of its buildings do."""
_LAKE_M2 = 50_000.0
_LAKE_DEPTH_M = 5.0
"""A lake that is this large, and this far below its shore, shows its floor and not its surface."""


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
    """Lay the patches on `cells`, the finest first. Among equally fine ones, the higher counts.

    Returns the raster, the finest source's cell size, and the number of void cells that were filled.
    """
    elevation = np.full((cells.rows, cells.columns), np.nan, dtype=np.float32)
    groups = [(tiles, tiles[0].grid.cell_size(frame)) for tiles in by_grid(patches)]
    groups.sort(key=lambda group: max(group[1]))
    filled, is_open, last_size = 0, np.isnan(elevation), 0.0
    for tiles, size in groups:
        if not math.isclose(max(size), last_size, rel_tol=0.01):
            is_open, last_size = np.isnan(elevation), max(size)
        if not is_open.any():
            break
        mosaic = join_tiles(tiles)
        covered = join_tiles([Patch(np.ones_like(tile.elevation), tile.grid) for tile in tiles]).elevation > 0
        source, count = _fill_small_voids(mosaic.elevation, covered, size)
        filled += count
        column, row = _source_cells(mosaic.grid, frame, cells)
        wanted = is_open & (column >= 0) & (row >= 0) & (column <= source.shape[1]) & (row <= source.shape[0])
        laid = np.full_like(elevation, np.nan)
        (laid[wanted],) = _bilinear([source], column[wanted], row[wanted])
        _keep_crests(laid, cells, Patch(source, mosaic.grid), frame)
        np.fmax(elevation, laid, out=elevation)
    return elevation, min((min(size) for _, size in groups), default=math.inf), filled


def _keep_crests(laid: Raster, cells: Cells, source: Patch, frame: LocalFrame) -> None:
    """Raise each known cell of `laid` to the highest crest of the source that lies in it."""
    values, size = source.elevation, min(source.grid.cell_size(frame))
    if size < 0.9 * cells.size:
        # Interpolation steps over cells that are finer than ours, so any of them may be a crest.
        for rows, x, y in source.grid.centres(frame):
            _raise_cells(laid, cells, x, y, values[rows])
        return
    is_crest = np.zeros(values.shape, dtype=bool)
    for view, marks in ((values, is_crest), (values.T, is_crest.T)):
        bulge = view[1:-1] - (view[:-2] + view[2:]) / 2
        marks[1:-1] |= bulge * cells.size / 2 / size > _LOST_CREST_M
    x, y = source.grid.points_at(np.argwhere(is_crest)[:, ::-1].astype(float) + 0.5, frame).T
    _raise_cells(laid, cells, x, y, values[is_crest])


def _raise_cells(laid: Raster, cells: Cells, x: Floats, y: Floats, heights: Raster) -> None:
    column, row = np.floor((x - cells.west) / cells.size), np.floor((cells.north - y) / cells.size)
    inside = (column >= 0) & (column < cells.columns) & (row >= 0) & (row < cells.rows) & ~np.isnan(heights)
    with np.errstate(invalid="ignore"):  # unknown ground stays unknown
        np.maximum.at(laid.ravel(), (row * cells.columns + column)[inside].astype(np.intp), heights[inside])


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
    seas = shapes[is_wide & is_sea]
    np.fmax(elevation, cells.burn(seas, np.zeros(len(seas))), out=surface)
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


def _source_cells(source: Grid, frame: LocalFrame, cells: Cells) -> tuple[Floats, Floats]:
    """Locate the centre of each of `cells` in the source, by projecting a lattice and interpolating it."""
    (east, across), (south, down) = lattice(cells.columns, cells.size), lattice(cells.rows, cells.size)
    x, y = np.meshgrid(cells.west + east * cells.size, cells.north - south * cells.size)
    column, row = source.cells_at(np.column_stack([x.ravel(), y.ravel()]), frame).T
    return down @ column.reshape(x.shape) @ across.T, down @ row.reshape(x.shape) @ across.T
