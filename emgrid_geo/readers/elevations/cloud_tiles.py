"""Read LAS and LAZ point clouds into rasters of their highest points and of their ground."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.units import FOOT_M
from emgrid_geo.readers.elevations.height_file import US_SURVEY_FOOT_M, HeightFile
from emgrid_geo.readers.elevations.patches import Grid, Patch
from emgrid_geo.readers.rasters import Bounds, Member, damaged

_NOISE_CLASSES = (7, 18)
_GROUND_CLASSES = (2, 9, 11)
"""Ground, water and road surface."""
_POINTS_AT_ONCE = 2_000_000
_GROUND_CELL_M = 4.0
"""Wide enough for most cells under trees to hold a point on the ground."""
_MODEL_KEY, _PROJECTED, _VERTICAL_CRS_KEY, _VERTICAL_UNIT_KEY = 1024, 1, 4096, 4099
_UNIT_CODES_M = {9001: 1.0, 9002: FOOT_M, 9003: US_SURVEY_FOOT_M}


@dataclass(frozen=True, eq=False)
class CloudTile:
    """One point cloud that reaches into the area. None of its points has been read yet."""

    file: HeightFile
    member: Member
    grid: Grid
    """The part within the area, in cells of one metre."""
    points: int
    unit_m: float

    def read(self, cell_m: float) -> tuple[Patch, Patch]:
        """Give the highest point of each cell, and the mean of the points that are classed as ground."""
        top_grid, ground_grid = (self._coarser(metres) for metres in (cell_m, max(cell_m, _GROUND_CELL_M)))
        # The last cell of each array takes the points outside the area.
        tops = np.full(np.prod(top_grid.shape) + 1, -np.inf, dtype=np.float32)
        sums, counts = np.zeros((2, np.prod(ground_grid.shape) + 1))
        seen = 0
        with _open_cloud(self.member) as cloud:
            for points in cloud.chunk_iterator(_POINTS_AT_ONCE):
                seen += len(points)
                classes = np.asarray(points.classification)
                is_real = ~np.isin(classes, _NOISE_CLASSES) & (np.asarray(points.withheld) == 0)
                x, y, z = (np.asarray(axis)[is_real] for axis in (points.x, points.y, points.z))
                z *= self.unit_m
                np.maximum.at(tops, _cell_numbers(top_grid, x, y), z.astype(np.float32))
                on_ground = np.isin(classes[is_real], _GROUND_CLASSES)
                cells = _cell_numbers(ground_grid, x[on_ground], y[on_ground])
                sums += np.bincount(cells, z[on_ground], len(sums))
                counts += np.bincount(cells, minlength=len(sums))
        if seen < self.points:
            raise damaged(self.member.path.name)
        tops[np.isinf(tops)] = np.nan
        ground = (sums / np.where(counts > 0, counts, np.nan)).astype(np.float32)
        return (
            Patch(tops[:-1].reshape(top_grid.shape), top_grid, self.member.path.name),
            Patch(ground[:-1].reshape(ground_grid.shape), ground_grid, self.member.path.name),
        )

    def _coarser(self, cell_m: float) -> Grid:
        """Count the cells from the origin of the CRS, so that those of neighbouring tiles line up."""
        merged, origin = round(cell_m), ~self.grid.transform
        rows, columns = self.grid.shape
        return self.grid.part(
            -(-round(origin.c) % merged), -(-round(origin.f) % merged), columns, rows, merged
        )


def is_cloud(member: Member) -> bool:
    with member.open_bytes() as stream:
        return stream.read(4) == b"LASF"


def find_cloud_tiles(
    file: HeightFile, members: Sequence[Member], frame: LocalFrame, bounds: Bounds
) -> list[CloudTile]:
    """Find the point clouds that reach into `bounds`, in metres of the frame, from their headers alone."""
    from rasterio.transform import Affine

    tiles = []
    for member in members:
        with _open_cloud(member) as cloud:
            header = cloud.header
        keys = _geo_keys(header)
        corners = np.array([header.mins[:2], header.maxs[:2]])
        crs = file.settle_crs(member, _stated_crs(header, keys), corners)
        with np.errstate(invalid="ignore", divide="ignore"):
            unit_sizes = Grid(Affine.identity(), crs, (1, 1)).cell_size(frame)
        if not header.point_count or not np.isfinite(unit_sizes).all():
            continue
        # Three digits keep the cells on the survey's round coordinates, although its scale is not quite 1.
        up, across = (float(f"{1 / size:.3g}") for size in unit_sizes)
        (west, south), (east, north) = np.floor(corners / (across, up)).astype(int).tolist()
        placing = Affine(across, 0, west * across, 0, -up, (north + 1) * up)
        whole = Grid(placing, crs, (north - south + 2, east - west + 1))
        if (window := whole.window(frame, bounds)) is not None:
            file.warn_of_ellipsoid(crs)
            unit_m = file.unit_in_metres(crs, vertical_m=_vertical_unit_m(keys))
            tiles.append(CloudTile(file, member, whole.part(*window), header.point_count, unit_m))
    return tiles


@contextmanager
def _open_cloud(member: Member) -> Iterator[Any]:
    try:
        import laspy
        import lazrs  # type: ignore[import-untyped]
    except ImportError as error:
        raise InputError(
            f"{member.path.name} is a point cloud, which needs an extra. Install it with "
            "`pip install 'emgrid-geo[lidar]'`."
        ) from error
    try:
        with member.open_bytes() as stream, laspy.open(stream, closefd=False) as cloud:
            yield cloud
    except (laspy.LaspyException, lazrs.LazrsError, ValueError, EOFError) as error:
        raise damaged(member.path.name) from error


def _geo_keys(header: Any) -> dict[int, int]:
    directories = header.vlrs.get("GeoKeyDirectoryVlr")
    return {key.id: key.value_offset for directory in directories for key in directory.geo_keys}


def _stated_crs(header: Any, keys: dict[int, int]) -> str | None:
    try:
        crs = header.parse_crs()
    except CRSError:
        return None
    # For a projection without a code, laspy gives the geographic system beneath it.
    if crs is None or (crs.is_geographic and keys.get(_MODEL_KEY) == _PROJECTED):
        return None
    return str(crs.to_wkt())


def _vertical_unit_m(keys: dict[int, int]) -> float | None:
    if (unit := keys.get(_VERTICAL_UNIT_KEY)) in _UNIT_CODES_M:
        return _UNIT_CODES_M[unit]
    try:
        crs = CRS.from_epsg(keys[_VERTICAL_CRS_KEY])
    except (KeyError, CRSError):
        return None
    return float(crs.axis_info[0].unit_conversion_factor) if crs.is_vertical else None


def _cell_numbers(grid: Grid, x: Floats, y: Floats) -> Ints:
    """Number the cell of each point row by row. A point outside the grid gets the number after the last."""
    placing, (rows, columns) = grid.transform, grid.shape
    column, row = np.floor((x - placing.c) / placing.a), np.floor((y - placing.f) / placing.e)
    inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
    return np.where(inside, row * columns + column, rows * columns).astype(np.int64)
