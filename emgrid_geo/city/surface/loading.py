"""Read the files of a measured surface into layers."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.limits import SURFACE_CELLS, SURFACE_KM2, SURFACE_POINTS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import option
from emgrid_geo.city.surface.surface import Surface, SurfaceLayer
from emgrid_geo.city.terrain.envelope import spread
from emgrid_geo.city.terrain.packing import to_decimetre
from emgrid_geo.readers.elevations.cloud_tiles import CloudTile, find_cloud_tiles, is_cloud
from emgrid_geo.readers.elevations.height_file import HeightFile
from emgrid_geo.readers.elevations.patches import Patch, by_grid, find_disagreement, join_tiles
from emgrid_geo.readers.elevations.raster_tiles import RasterTile, find_raster_tiles, read_raster_tiles
from emgrid_geo.readers.features import MARGIN_M
from emgrid_geo.readers.rasters import Bounds, Raster, list_members
from emgrid_geo.readers.tally import OUTSIDE, Tally

SurfaceSource: TypeAlias = FilePath | Surface | Sequence[FilePath | Surface | SurfaceLayer]

_MARGIN_M = MARGIN_M + 50
"""The surface reaches as far as routes may, and as far again as a generous clearance."""
_MOST_CELLS = 16_000_000
"""Cells are merged to stay under this many in a layer. More would keep outlines finer, and take longer."""
_PINHOLE_M = 4.0
"""A narrower void is only the space between two laser pulses, and takes the height of its neighbours."""
_LEAST_GROUND_SHARE = 0.1
"""A cloud's classes give the ground if this share of its land has points that are classed so."""


@dataclass(frozen=True)
class SurfaceReading:
    """The layers that were read, and the ground of those that come from classified clouds."""

    layers: tuple[SurfaceLayer, ...] = ()
    classed_ground: dict[SurfaceLayer, Patch] = field(default_factory=dict)


@dataclass(frozen=True)
class _Found:
    """The tiles of one file, folder or zip file that reach into the area."""

    file: HeightFile
    rasters: list[RasterTile]
    clouds: list[CloudTile]


def check_surface(sources: SurfaceSource, area: BaseGeometry, crs: Any = None) -> None:
    """Refuse files that do not open, miss the `area` or are too large, before anything slow is done."""
    with quietly():  # reading them warns
        _find(sources, area, crs)


def read_surface(sources: SurfaceSource, area: BaseGeometry, crs: Any = None) -> SurfaceReading:
    """Read what the files hold of the `area`, which is in longitude and latitude."""
    frame = LocalFrame.centred_on(area)
    kept, found, cell_m = _find(sources, area, crs)
    rasters: list[tuple[HeightFile, Patch]] = []
    clouds: list[tuple[HeightFile, Patch]] = []
    ground_of: dict[Patch, Patch] = {}
    with progress("Reading the surface", total=sum(len(each.clouds) + 1 for each in found)) as advance:
        for each in found:
            patches = read_raster_tiles(each.rasters, frame, cell_m, is_ground=False)
            rasters += [(each.file, patch) for patch in patches]
            advance()
            for cloud in each.clouds:
                tops, ground_of[tops] = cloud.read(cell_m)
                clouds.append((each.file, tops))
                advance()
    classed, file_of = {}, {patch: file for file, patch in rasters + clouds}
    for tiles in _surveys(rasters, frame) + _surveys(clouds, frame):
        kept.append(layer := _layer(tiles, [file_of[tile] for tile in tiles], frame))
        if tiles[0] in ground_of:
            ground = join_tiles([ground_of[tile] for tile in tiles])
            if np.isfinite(ground.elevation).mean() > _LEAST_GROUND_SHARE * np.isfinite(layer.values).mean():
                classed[layer] = ground
    if not (layers := tuple(layer for layer in kept if np.isfinite(layer.values).any())):
        raise _nothing_there([each.file.name for each in found], frame)
    return SurfaceReading(layers, classed)


def _find(
    sources: SurfaceSource, area: BaseGeometry, crs: Any
) -> tuple[list[SurfaceLayer], list[_Found], float]:
    """Give the layers that are read already, the tiles to read, and the width of cell to read them at."""
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed or not all(isinstance(each, str | os.PathLike | Surface | SurfaceLayer) for each in listed):
        raise InputError(f"Give {option('surface')} the names of surface models or point clouds.")
    frame = LocalFrame.centred_on(area)
    bounds = frame.to_metres(area.segmentize(0.01)).envelope.buffer(_MARGIN_M).bounds
    saved = [layer for each in listed if isinstance(each, Surface) for layer in each.layers]
    saved += [each for each in listed if isinstance(each, SurfaceLayer)]
    kept = [layer for layer in saved if layer.patch.grid.window(frame, bounds)]
    files = [HeightFile.named(each, crs) for each in listed if isinstance(each, str | os.PathLike)]
    found = [_tiles_of(file, frame, bounds) for file in files]
    missing = [each.file.name for each in found if not each.rasters and not each.clouds]
    if len(missing) == len(found) and not kept:
        raise _nothing_there(missing + [layer.name for layer in saved], frame)
    tally = Tally("the surface", "file")
    tally.add(OUTSIDE, len(missing), labels=missing)
    tally.report()
    rasters, clouds = (
        [tile for each in found for tile in each.rasters],
        [tile for each in found for tile in each.clouds],
    )
    outlines = [tile.grid.outline(frame) for tile in rasters] + [tile.grid.outline(frame) for tile in clouds]
    box_m2 = shapely.GeometryCollection(outlines).envelope.area
    SURFACE_KM2.check(box_m2 / 1e6, "Round the area, the surface spans")
    SURFACE_CELLS.check(sum(math.prod(tile.grid.shape) for tile in rasters), "In the area, the surface has")
    SURFACE_POINTS.check(sum(tile.points for tile in clouds), "The point clouds that reach the area have")
    return kept, found, max(1, math.ceil(math.sqrt(box_m2 / _MOST_CELLS)))


def _tiles_of(file: HeightFile, frame: LocalFrame, bounds: Bounds) -> _Found:
    members = list_members(file.path)
    if clouds := [member for member in members if is_cloud(member)]:
        rasters = [member for member in members if member.path.suffix.lower() in (".tif", ".tiff")]
        tiles = find_raster_tiles(file, rasters, frame, bounds) if rasters else []
        return _Found(file, tiles, find_cloud_tiles(file, clouds, frame, bounds))
    if file.path.suffix.lower() in (".las", ".laz"):
        raise InputError(f"{file.name} is no LAS or LAZ point cloud, or is damaged. Download it again.")
    return _Found(file, find_raster_tiles(file, members, frame, bounds), [])


def _surveys(tiles: list[tuple[HeightFile, Patch]], frame: LocalFrame) -> list[list[Patch]]:
    """Group the tiles that fit together. Those that show the same land differently stay apart."""
    surveys = []
    for is_above_ground in (False, True):
        for group in by_grid([patch for file, patch in tiles if file.is_above_ground == is_above_ground]):
            while group:
                others = []
                while pair := find_disagreement(group, frame):
                    group.remove(pair[1])
                    others.append(pair[1])
                surveys.append(group)
                group = others
    return surveys


def _layer(tiles: list[Patch], files: list[HeightFile], frame: LocalFrame) -> SurfaceLayer:
    joined = join_tiles(tiles)
    cell_m = max(joined.grid.cell_size(frame))
    return SurfaceLayer(
        values=to_decimetre(_without_pinholes(joined.elevation, int(_PINHOLE_M / 2 / cell_m + 0.1))),
        placing=tuple(map(float, joined.grid.transform[:6])),
        crs_wkt=joined.grid.crs.to_wkt(),
        sources=tuple(dict.fromkeys(file.name for file in files)),
        is_above_ground=files[0].is_above_ground,
        resolution_m=round(cell_m, 2),
    )


def _without_pinholes(values: Raster, reach: int) -> Raster:
    is_void = np.isnan(values)
    is_pinhole = is_void & ~spread(~spread(~is_void, reach), reach)
    for _ in range(reach if is_pinhole.any() else 0):
        nearby = spread(np.nan_to_num(values, nan=-np.inf), 1)
        values = np.where(is_pinhole & np.isnan(values) & np.isfinite(nearby), nearby, values)
    return values


def _nothing_there(names: list[str], frame: LocalFrame) -> InputError:
    return InputError(
        f"There is no surface for the area in {', '.join(names)}. Give a file that covers longitude "
        f"{frame.lon:.3f} and latitude {frame.lat:.3f}, and check its coordinate system."
    )
