"""Find the rasters of heights in a file, folder or zip file, and read one area of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.elevations.choosing import choose_band, is_companion, warn_of_likeness
from emgrid_geo.readers.elevations.height_file import HeightFile
from emgrid_geo.readers.elevations.patches import Grid, Patch, find_disagreement, merge_cells
from emgrid_geo.readers.elevations.voids import blank_odd_marks, read_known
from emgrid_geo.readers.rasters import Bounds, Member, Raster, no_raster, open_raster

_HIGHEST_M = 8_900.0
_CELLS_AT_ONCE = 4_000_000
"""How much of a raster is in memory before it is thinned."""
_SIZE_SLACK = 1.01
"""Cells of 1 m in one projection measure a little more or less in another."""


@dataclass(frozen=True, eq=False)
class RasterTile:
    """The part of one raster that lies in the area. None of its cells has been read yet."""

    file: HeightFile
    member: Member
    band: int
    whole: Grid
    window: tuple[int, int, int, int]

    @property
    def grid(self) -> Grid:
        return self.whole.part(*self.window)

    def read(self, frame: LocalFrame, cell_m: float, *, is_ground: bool) -> Patch:
        """Read the heights. Finer cells are merged up to `cell_m`, and the highest of them counts."""
        merged = max(1, int(_SIZE_SLACK * cell_m / max(self.whole.cell_size(frame))))
        left, top, right, bottom = self.window
        # Merged cells are counted from the origin of the CRS, so that those of neighbouring tiles line up.
        origin = ~self.whole.transform
        before = (
            (left - int(np.floor(origin.c + 0.25))) % merged,
            (top - int(np.floor(origin.f + 0.25))) % merged,
        )
        grid = self.whole.part(left - before[0], top - before[1], right, bottom, merged)
        step, strips = merged * max(1, _CELLS_AT_ONCE // (right - left) // merged), []
        with open_raster(self.member) as dataset:
            assert dataset is not None
            tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(self.band)).items()}
            stated = dataset.units[self.band - 1] or tags.get("units") or tags.get("unit") or ""
            unit_m = self.file.unit_in_metres(grid.crs, stated)
            scale, offset = dataset.scales[self.band - 1] * unit_m, dataset.offsets[self.band - 1] * unit_m
            for first in range(top - before[1], bottom, step):
                values = read_known(
                    dataset, self.band, ((max(first, top), min(first + step, bottom)), (left, right))
                )
                values *= scale
                values = np.pad(values, ((max(top - first, 0), 0), (before[0], 0)), constant_values=np.nan)
                strips.append(merge_cells(values, merged) + np.float32(offset))
        metres = np.concatenate(strips)
        self.file.warn_of_ellipsoid(grid.crs, " ".join(tags.values()))
        self._check(metres, is_ground)
        return Patch(metres, grid, self.member.path.name)

    def _check(self, metres: Raster, is_ground: bool) -> None:
        name = self.file.name
        if (metres > _HIGHEST_M).any():
            raise InputError(
                f"{name} holds heights of up to {np.nanmax(metres):,.0f} m, which no ground reaches. If they "
                f"are in feet, give the file as {name}:ft. If that value marks a void, declare it as NoData."
            )
        if self.file.is_above_ground:
            metres[metres <= -1] = np.nan
            return
        for mark in blank_odd_marks(metres, is_ground=is_ground):
            warn(
                f"The value {mark:g} in {name} does not fit the heights round it, and was read as a void. "
                "Declare it as NoData to confirm."
            )
        warn_of_likeness(self.file, self.member, metres)


def find_raster_tiles(
    file: HeightFile, members: Sequence[Member], frame: LocalFrame, bounds: Bounds
) -> list[RasterTile]:
    """Find the rasters of heights among a file's `members` that reach into `bounds` of the frame."""
    tiles: list[RasterTile | None] = []
    companions = []
    for member in members:
        with open_raster(member) as dataset:
            if dataset is None:
                continue
            if len(members) > 1 and is_companion(member, dataset):
                companions.append(member)
                continue
            band = choose_band(file, member, dataset)
            if dataset.transform.is_identity:
                raise InputError(
                    f"{member.path.name} does not say where it lies. Save it as a GeoTIFF with its CRS."
                )
            stated = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
            crs = file.settle_crs(member, stated, np.reshape(dataset.bounds, (2, 2)))
            whole = Grid(dataset.transform, crs, dataset.shape)
        window = whole.window(frame, bounds)
        tiles.append(None if window is None else RasterTile(file, member, band, whole, window))
    if not tiles and len(companions) == 1:
        return find_raster_tiles(file, companions, frame, bounds)
    names = ", ".join(member.path.name for member in companions[:5])
    if not tiles:
        pictures = (
            f"{file.name} seems to hold only masks and pictures ({names}). Name the raster with the heights."
        )
        raise InputError(pictures) if companions else no_raster(file.name)
    if companions:
        brief = f"Left out {counted(len(companions), 'mask or picture', 'masks or pictures')} in {file.name}"
        warn(f"{brief} ({names}).", Rank.HOUSEKEEPING, brief=f"{brief}.")
    return [tile for tile in tiles if tile is not None]


def read_raster_tiles(
    tiles: Sequence[RasterTile], frame: LocalFrame, cell_m: float, *, is_ground: bool
) -> list[Patch]:
    """Read the tiles of one file, folder or zip file, which must all show the same thing."""
    patches = [tile.read(frame, cell_m, is_ground=is_ground) for tile in tiles]
    if pair := find_disagreement(patches, frame):
        raise InputError(
            f"{tiles[0].file.name} holds rasters that cover the same land with other values: {pair[0].name} "
            f"and {pair[1].name}. Unpack it if need be, and name the files that you mean."
        )
    return patches
