"""The elevation of a city's ground, from raster files or downloaded tiles."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import quietly, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.terrain.cells import Cells, level_water, resample
from emgrid_geo.city.terrain.packing import pack_heights, to_decimetre, unpack_heights
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.elevations.cloud_tiles import is_cloud
from emgrid_geo.readers.elevations.height_file import HeightFile
from emgrid_geo.readers.elevations.patches import Grid, Patch, find_disagreement
from emgrid_geo.readers.elevations.raster_tiles import RasterTile, find_raster_tiles, read_raster_tiles
from emgrid_geo.readers.rasters import Bounds, Raster, list_members
from emgrid_geo.readers.tally import Tally

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

DOWNLOAD = "download"
RECORD_VERSION = 1

_MARGIN_M = 500.0
"""The terrain reaches this far beyond the area, for routes that go round something at its edge."""
_FINEST_CELL_M = 5.0
_MOST_CELLS = 4_000_000
"""Finer or more cells follow the ground more closely, and every flight then takes more samples."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Terrain(Stored):
    """Hold the elevation of the ground as a raster in a city's local frame.

    Get one from ``City.read(..., terrain=...)`` or `City.with_terrain`, as ``city.terrain``.

    Attributes
    ----------
    elevation : array of shape (rows, columns)
        Metres above sea level, with the northern row first. Where the ground is unknown, it is NaN.
    frame : LocalFrame
        The projection in which the raster lies.
    west, north : float
        The raster's outer corner, in metres in that frame.
    cell_m : float
        The width of a cell.
    resolution_m : float
        The width of a cell in the finest source, after any thinning.
    sources : tuple of str
        The names of the files, or "download".
    credit : str or None
        The credit that downloaded elevations need wherever they are shown.
    filled_voids : int
        How many cells of the sources had no value, and were interpolated.
    unknown_share : float
        The share of the city's area in which the ground is unknown.
    from_surface : bool
        Whether the ground was taken from the city's measured surface, for want of any other.

    Examples
    --------
    >>> slope = np.array([[10, 20], [10, 20]], dtype=np.float32)
    >>> terrain = Terrain(elevation=slope, frame=LocalFrame(11, 48), west=-5, north=5, cell_m=5)
    >>> terrain.heights(np.array([[0.0, 0.0], [900.0, 0.0]])).tolist()
    [15.0, nan]
    """

    elevation: Raster
    frame: LocalFrame
    west: float
    north: float
    cell_m: float
    resolution_m: float = _FINEST_CELL_M
    sources: tuple[str, ...] = ()
    credit: str | None = None
    filled_voids: int = 0
    unknown_share: float = 0.0
    from_surface: bool = False

    @property
    def cells(self) -> Cells:
        """The layout of the raster's cells."""
        return Cells(self.west, self.north, self.cell_m, *self.elevation.shape)

    @property
    def bounds(self) -> Bounds:
        """The raster's outer edges (west, south, east, north), in metres in its frame."""
        return self.cells.bounds

    @cached_property
    def completed(self) -> Raster:
        """The elevation with the nearest known ground in place of the unknown."""
        from scipy.ndimage import distance_transform_edt

        unknown = np.isnan(self.elevation)
        if not unknown.any():
            return self.elevation
        nearest: Any = distance_transform_edt(unknown, return_distances=False, return_indices=True)
        return np.asarray(self.elevation[nearest[0], nearest[1]])

    @cached_property
    def to_unknown_m(self) -> Raster | None:
        """How far each cell's centre lies from unknown ground, or None if all ground is known."""
        from scipy.ndimage import distance_transform_edt

        is_known = ~np.isnan(self.elevation)
        if is_known.all():
            return None
        return np.asarray((distance_transform_edt(is_known) - 0.5) * self.cell_m, dtype=np.float32)

    def heights(self, xy: XY) -> Floats:
        """Interpolate the elevation at points of the frame.

        Parameters
        ----------
        xy : array of shape (n, 2)
            Metres east and north.

        Returns
        -------
        array of float
            Metres above sea level, or NaN where the ground is unknown.
        """
        x, y = np.asarray(xy, dtype=float).T
        (heights,) = self.cells.interpolate([self.elevation], x, y)
        return np.where(self.cells.covers(x, y), heights, np.nan).astype(np.float64)

    def summary(self) -> dict[str, Any]:
        """Give the `terrain` member of `summary.json`."""
        return {
            "sources": list(self.sources),
            "credit": self.credit,
            "resolution_m": round(self.resolution_m, 1),
            "lowest_m": round(float(np.nanmin(self.elevation)), 1),
            "highest_m": round(float(np.nanmax(self.elevation)), 1),
            "filled_voids": self.filled_voids,
            "unknown_share": round(self.unknown_share, 4),
        }

    def describe(self) -> str:
        """Put the terrain into one line."""
        names = ", ".join(self.sources) if len(self.sources) <= 3 else counted(len(self.sources), "file")
        return (
            f"{np.nanmin(self.elevation):z,.0f} to {np.nanmax(self.elevation):z,.0f} m above sea level, from "
            f"{'downloaded tiles' if names == DOWNLOAD else names} with cells of {self.resolution_m:.3g} m"
        )

    def __repr__(self) -> str:
        return f"<Terrain: {self.describe()}>"

    def to_record(self) -> dict[str, Any]:
        """Turn the terrain into plain JSON."""
        return {
            "format_version": RECORD_VERSION,
            "frame": [self.frame.lon, self.frame.lat],
            "corner": [self.west, self.north],
            "cell_m": self.cell_m,
            **pack_heights(self.elevation),
            "resolution_m": self.resolution_m,
            "sources": list(self.sources),
            "credit": self.credit,
            "filled_voids": self.filled_voids,
            "unknown_share": self.unknown_share,
            "from_surface": self.from_surface,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Terrain:
        """Rebuild what `to_record` gave. A damaged record raises KeyError, TypeError or ValueError."""
        if record["format_version"] > RECORD_VERSION:
            raise InputError("This terrain was saved by a newer release. Upgrade emgrid-geo to open it.")
        west, north = map(float, record["corner"])
        return cls(
            elevation=unpack_heights(record),
            frame=LocalFrame(*record["frame"]),
            west=west,
            north=north,
            cell_m=float(record["cell_m"]),
            resolution_m=float(record["resolution_m"]),
            sources=tuple(record["sources"]),
            credit=record["credit"],
            filled_voids=int(record["filled_voids"]),
            unknown_share=float(record["unknown_share"]),
            from_surface=bool(record.get("from_surface")),
        )


TerrainSource: TypeAlias = FilePath | Terrain | Sequence[FilePath | Terrain]


def ground_elevation(terrain: Terrain | None, xy: XY) -> Floats:
    """Give the ground that flights count on: 0 without terrain, and the nearest known ground in a void."""
    if terrain is None:
        return np.zeros(len(xy))
    return terrain.cells.interpolate([terrain.completed], xy[:, 0], xy[:, 1])[0].astype(np.float64)


def nears_unknown_ground(terrain: Terrain | None, xy: XY, metres: float) -> Bools:
    """Tell which points lie within some metres of a gap in the terrain."""
    if terrain is None or terrain.to_unknown_m is None:
        return np.zeros(len(xy), dtype=bool)
    return terrain.cells.interpolate([terrain.to_unknown_m], xy[:, 0], xy[:, 1])[0] < metres


def check_terrain(sources: TerrainSource, area: BaseGeometry, crs: Any = None) -> None:
    """Refuse elevation files that do not open or that miss the `area`, before anything slow is done."""
    frame, listed = LocalFrame.centred_on(area), _listed(sources)
    bounds = frame.to_metres(area.segmentize(0.01)).bounds
    files = [each for each in listed if not isinstance(each, Terrain) and each != DOWNLOAD]
    with quietly():  # reading them warns
        tiles = [tile for file in files for tile in _tiles(HeightFile.named(file, crs), frame, bounds)]
    if len(files) == len(listed) and not tiles:
        raise _no_ground([_name(file) for file in files], frame)


def load_terrain(sources: TerrainSource, city: City, crs: Any = None) -> Terrain:
    """Read the ground under a city from elevation files or downloaded tiles.

    Parameters
    ----------
    sources : path, "download", Terrain, or a sequence of them
        Rasters in any CRS, also zipped or in a folder. A name may end in ``:ft`` or ``:m`` to state the unit
        of its heights. Where sources overlap, the finest counts, and the others fill its gaps.
    city : City
        Its water and buildings tell the sea floor from land below sea level.
    crs : str or pyproj.CRS, optional
        The coordinate system of files that state none.

    Returns
    -------
    Terrain

    Raises
    ------
    InputError
        If a file cannot be read, or if the sources hold no elevation in the area.
    DownloadError
        If a tile does not arrive.
    """
    listed, frame, cells = _listed(sources), city.frame, _cells_round(city.metric.area)
    saved = [source for source in listed if isinstance(source, Terrain)]
    if len(listed) == len(saved) == 1 and (saved[0].frame, saved[0].cells) == (frame, cells):
        return saved[0]
    by_source = [_patches(source, frame, cells, crs) for source in listed]
    names, patches = [_name(source) for source in listed], [patch for each in by_source for patch in each]
    used = tuple(dict.fromkeys(name for name, each in zip(names, by_source, strict=True) if each))
    terrain = replace(lay_terrain(patches, city, used or tuple(names)), credit=_credit(listed, frame))
    if len(saved) == len(listed):
        terrain = replace(terrain, resolution_m=saved[0].resolution_m, from_surface=saved[0].from_surface)
    if len(used) > 1:
        _warn_of_disagreement(patches, frame)
    _warn_of_gaps(terrain, [name for name, each in zip(names, by_source, strict=True) if not each])
    return terrain


def lay_terrain(
    patches: list[Patch], city: City, names: tuple[str, ...], *, from_surface: bool = False
) -> Terrain:
    """Make a city's terrain of the patches that were read from the files of these names."""
    cells = _cells_round(city.metric.area)
    elevation, resolution_m, filled = resample(patches, city.frame, cells)
    inside = cells.burn([city.metric.area], [1]) > 0
    if np.isnan(elevation[inside]).all():
        raise _no_ground(list(names), city.frame)
    if not from_surface:  # a surface shows the top of the water, and no floor
        level_water(elevation, cells, city)
    return Terrain(
        elevation=to_decimetre(elevation),
        frame=city.frame,
        west=cells.west,
        north=cells.north,
        cell_m=cells.size,
        resolution_m=resolution_m,
        sources=names,
        filled_voids=filled,
        unknown_share=float(np.isnan(elevation[inside]).mean()),
        from_surface=from_surface,
    )


def _listed(sources: TerrainSource) -> list[FilePath | Terrain]:
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed or not all(isinstance(each, str | os.PathLike | Terrain) for each in listed):
        raise InputError(f"Give {option('terrain')} the names of elevation files, or the word 'download'.")
    return listed


def _name(source: FilePath | Terrain) -> str:
    return ", ".join(source.sources) if isinstance(source, Terrain) else HeightFile.named(source).name


def _credit(sources: list[FilePath | Terrain], frame: LocalFrame) -> str | None:
    if DOWNLOAD in sources:
        from emgrid_geo.readers.terrarium import credit_for

        return credit_for(frame)
    return next((each.credit for each in sources if isinstance(each, Terrain) and each.credit), None)


def _cells_round(area: BaseGeometry) -> Cells:
    west, south, east, north = shapely.bounds(area) + _MARGIN_M * np.array([-1, -1, 1, 1])
    size = max(_FINEST_CELL_M, float(math.ceil(math.sqrt((east - west) * (north - south) / _MOST_CELLS))))
    left, top = math.floor(west / size), math.ceil(north / size)
    return Cells(left * size, top * size, size, top - math.floor(south / size), math.ceil(east / size) - left)


def _patches(source: FilePath | Terrain, frame: LocalFrame, cells: Cells, crs: Any) -> list[Patch]:
    if isinstance(source, Terrain):
        return [
            Patch(source.elevation, Grid(source.cells.transform, source.frame.crs, source.elevation.shape))
        ]
    if source == DOWNLOAD:
        from emgrid_geo.readers.terrarium import download_elevations

        return download_elevations(frame, cells.bounds)
    tiles = _tiles(HeightFile.named(source, crs), frame, cells.bounds)
    return read_raster_tiles(tiles, frame, cells.size / 2, is_ground=True)


def _tiles(file: HeightFile, frame: LocalFrame, bounds: Bounds) -> list[RasterTile]:
    members = list_members(file.path)
    if file.is_above_ground or (members and all(map(is_cloud, members))):
        raise InputError(f"{file.name} is no raster of the bare ground. Give it as {option('surface')}.")
    return find_raster_tiles(file, members, frame, bounds)


def _warn_of_disagreement(patches: list[Patch], frame: LocalFrame) -> None:
    """A coarse source only fills the gaps of a fine one, but equally fine ones should agree."""
    by_size: dict[int, list[Patch]] = {}
    for patch in patches:
        by_size.setdefault(round(max(patch.grid.cell_size(frame))), []).append(patch)
    for alike in by_size.values():
        if pair := find_disagreement([patch for patch in alike if patch.name], frame):
            warn(
                f"{pair[0].name} and {pair[1].name} give other elevations for the same land, so the higher "
                f"counts. If one of them shows buildings and trees, give it as {option('surface')}."
            )


def _no_ground(names: list[str], frame: LocalFrame) -> InputError:
    return InputError(
        f"There is no elevation for the area in {', '.join(names)}. Give a raster that covers longitude "
        f"{frame.lon:.3f} and latitude {frame.lat:.3f}, or use {option('terrain', DOWNLOAD)}."
    )


def _warn_of_gaps(terrain: Terrain, missing_the_area: list[str]) -> None:
    tally = Tally("the terrain", "elevation file")
    tally.add("outside the area", len(missing_the_area), labels=missing_the_area)
    tally.report()
    if terrain.filled_voids:
        warn(
            f"Filled {counted(terrain.filled_voids, 'cell')} without an elevation from the ground round "
            "them. The real ground may be higher there."
        )
    if terrain.unknown_share:
        warn(
            f"The ground is unknown in {max(terrain.unknown_share, 0.001):.1%} of the area, where the "
            "terrain has a large void or no tile. Routes that pass there are unchecked. Add a file that "
            f"covers the gap, or add {option('terrain', DOWNLOAD)}.",
            Rank.DECISIVE,
        )
