"""The elevation of a city's ground, from raster files or downloaded tiles."""

from __future__ import annotations

import base64
import math
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.terrain.cells import Cells, level_water, resample
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.rasters import Bounds, Patch, Raster, meets_bounds, read_elevations, split_unit
from emgrid_geo.readers.tally import Tally

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

DOWNLOAD = "download"
RECORD_VERSION = 1

_MARGIN_M = 500.0
"""The terrain reaches this far beyond the area, for routes that go round something at its edge."""
_FINEST_CELL_M = 5.0
_MOST_CELLS = 4_000_000
_VOID = -(2**20)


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
            f"{np.nanmin(self.elevation):,.0f} to {np.nanmax(self.elevation):,.0f} m above sea level, from "
            f"{'downloaded tiles' if names == DOWNLOAD else names} with cells of {self.resolution_m:.3g} m"
        )

    def __repr__(self) -> str:
        return f"<Terrain: {self.describe()}>"

    def to_record(self) -> dict[str, Any]:
        """Turn the terrain into plain JSON, with the raster as compressed differences in decimetres."""
        decimetres = np.nan_to_num(np.rint(self.elevation * 10.0), nan=_VOID).astype(np.int32)
        steps = np.diff(decimetres, axis=1, prepend=0).astype("<i4")
        return {
            "format_version": RECORD_VERSION,
            "frame": [self.frame.lon, self.frame.lat],
            "corner": [self.west, self.north],
            "cell_m": self.cell_m,
            "shape": list(steps.shape),
            "steps_dm": base64.b64encode(zlib.compress(steps.tobytes(), 3)).decode(),
            "resolution_m": self.resolution_m,
            "sources": list(self.sources),
            "credit": self.credit,
            "filled_voids": self.filled_voids,
            "unknown_share": self.unknown_share,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Terrain:
        """Rebuild what `to_record` gave. A damaged record raises KeyError, TypeError or ValueError."""
        if record["format_version"] > RECORD_VERSION:
            raise InputError("This terrain was saved by a newer release. Upgrade emgrid-geo to open it.")
        try:
            steps = np.frombuffer(zlib.decompress(base64.b64decode(record["steps_dm"])), dtype="<i4")
        except zlib.error as error:
            raise ValueError("the terrain's raster is damaged") from error
        decimetres = steps.reshape(record["shape"]).cumsum(axis=1)
        west, north = map(float, record["corner"])
        return cls(
            elevation=_in_metres(np.where(decimetres == _VOID, np.nan, decimetres)),
            frame=LocalFrame(*record["frame"]),
            west=west,
            north=north,
            cell_m=float(record["cell_m"]),
            resolution_m=float(record["resolution_m"]),
            sources=tuple(record["sources"]),
            credit=record["credit"],
            filled_voids=int(record["filled_voids"]),
            unknown_share=float(record["unknown_share"]),
        )


TerrainSource: TypeAlias = FilePath | Terrain | Sequence[FilePath | Terrain]


def ground_elevation(terrain: Terrain | None, xy: XY) -> Floats:
    """Give the ground that flights count on: 0 without terrain, and the nearest known ground in a void."""
    if terrain is None:
        return np.zeros(len(xy))
    return terrain.cells.interpolate([terrain.completed], xy[:, 0], xy[:, 1])[0].astype(np.float64)


def check_terrain(sources: TerrainSource, area: BaseGeometry) -> None:
    """Refuse elevation files that do not open or that miss the `area`, before anything slow is done."""
    frame, listed = LocalFrame.centred_on(area), _listed(sources)
    bounds = frame.to_metres(area.segmentize(0.01)).bounds
    files = [each for each in listed if not isinstance(each, Terrain) and each != DOWNLOAD]
    meeting = [meets_bounds(file, frame, bounds) for file in files]
    if len(files) == len(listed) and not any(meeting):
        raise _no_ground([_name(file) for file in files], frame)


def load_terrain(sources: TerrainSource, city: City) -> Terrain:
    """Read the ground under a city from elevation files or downloaded tiles.

    Parameters
    ----------
    sources : path, "download", Terrain, or a sequence of them
        Rasters in any CRS, also zipped or in a folder. A name may end in ``:ft`` or ``:m`` to state the unit
        of its heights. Where sources overlap, the finest counts, and the others fill its gaps.
    city : City
        Its water and buildings tell the sea floor from land below sea level.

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
    listed, frame, area = _listed(sources), city.frame, city.metric.area
    cells = _cells_round(area)
    if (
        len(listed) == 1
        and isinstance(own := listed[0], Terrain)
        and (own.frame, own.cells) == (frame, cells)
    ):
        return own
    patches = [_patches(source, frame, cells) for source in listed]
    names = [_name(source) for source in listed]
    elevation, resolution_m, filled = resample([patch for each in patches for patch in each], frame, cells)
    inside = cells.burn([area], [1]) > 0
    if np.isnan(elevation[inside]).all():
        raise _no_ground(names, frame)
    level_water(elevation, cells, city)
    saved = [source for source in listed if isinstance(source, Terrain)]
    terrain = Terrain(
        elevation=_in_metres(np.rint(elevation * 10)),
        frame=frame,
        west=cells.west,
        north=cells.north,
        cell_m=cells.size,
        resolution_m=saved[0].resolution_m if len(saved) == len(listed) else resolution_m,
        sources=tuple(dict.fromkeys(name for name, each in zip(names, patches, strict=True) if each)),
        credit=_credit(listed),
        filled_voids=filled,
        unknown_share=float(np.isnan(elevation[inside]).mean()),
    )
    _warn_of_gaps(terrain, [name for name, each in zip(names, patches, strict=True) if not each])
    return terrain


def _listed(sources: TerrainSource) -> list[FilePath | Terrain]:
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed or not all(isinstance(each, str | os.PathLike | Terrain) for each in listed):
        raise InputError(f"Give {option('terrain')} the names of elevation files, or the word 'download'.")
    return listed


def _name(source: FilePath | Terrain) -> str:
    return ", ".join(source.sources) if isinstance(source, Terrain) else split_unit(source)[0].name


def _credit(sources: list[FilePath | Terrain]) -> str | None:
    if DOWNLOAD in sources:
        from emgrid_geo.readers.terrarium import CREDIT

        return CREDIT
    return next((each.credit for each in sources if isinstance(each, Terrain) and each.credit), None)


def _cells_round(area: BaseGeometry) -> Cells:
    west, south, east, north = shapely.bounds(area) + _MARGIN_M * np.array([-1, -1, 1, 1])
    size = max(_FINEST_CELL_M, float(math.ceil(math.sqrt((east - west) * (north - south) / _MOST_CELLS))))
    left, top = math.floor(west / size), math.ceil(north / size)
    return Cells(left * size, top * size, size, top - math.floor(south / size), math.ceil(east / size) - left)


def _patches(source: FilePath | Terrain, frame: LocalFrame, cells: Cells) -> list[Patch]:
    if isinstance(source, Terrain):
        return [Patch(source.elevation, source.cells.transform, source.frame.crs)]
    if source == DOWNLOAD:
        from emgrid_geo.readers.terrarium import download_elevations

        return download_elevations(frame, cells.bounds)
    return read_elevations(source, frame, cells.bounds, cells.size)


def _in_metres(decimetres: Any) -> Raster:
    """Round as a saved city does, so that it gives the same plans after it is loaded."""
    metres: Raster = (decimetres.astype(np.float64) / 10 + 0.0).astype(np.float32)
    metres.flags.writeable = False
    return metres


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
            f"covers the gap, or add {option('terrain', DOWNLOAD)}."
        )
