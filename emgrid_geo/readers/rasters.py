"""Open raster files through GDAL, and read the elevations of one area from them."""

from __future__ import annotations

import math
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.limits import Limit
from emgrid_geo.base.record import warn
from emgrid_geo.readers.opening import input_file

Raster: TypeAlias = NDArray[np.float32]
Bounds: TypeAlias = tuple[float, float, float, float]

# Only a window is read, so a raster may be far larger than other input.
_RASTER_FILE_MB = Limit(1_000_000, "MB", "Cut the raster to the region first.")
_SIDECARS = (".ovr", ".msk", ".xml", ".prj", ".hdr", ".csv", ".txt", ".pdf", ".num")
_METRES_IN = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "international foot"), 0.3048),
    **dict.fromkeys(("us survey foot", "us survey feet", "us-ft", "ftus", "foot_us"), 1200 / 3937),
    **dict.fromkeys(("dm", "decimetre", "decimeter"), 0.1),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
}
# Values that mark a void in many files which do not declare one.
_VOID_MARKS = (-9999, -999, 32767, 65535)
_LOWEST_M, _HIGHEST_M = -11_000.0, 8_900.0


@dataclass(frozen=True, eq=False)
class Patch:
    """A rectangle of elevations in metres, NaN in voids, on the grid and in the CRS of its source."""

    elevation: Raster
    transform: Any
    """The affine map from (column, row) to the CRS. The first cell's outer corner is (0, 0)."""
    crs: CRS

    def cells_at(self, xy: XY, frame: LocalFrame) -> Floats:
        """Locate points of the `frame` as (column, row), with fractions."""
        return _cells_at(xy, frame, self.transform, self.crs)

    def cell_size(self, frame: LocalFrame) -> tuple[float, float]:
        """Measure the metres between rows and between columns, at the frame's centre."""
        return _cell_size(frame, self.transform, self.crs)


@contextmanager
def open_rasters(source: FilePath) -> Iterator[list[Any]]:
    """Open a raster file, or each raster in a zip file or folder, as rasterio datasets.

    Raises
    ------
    InputError
        If there is no raster, or if one proves damaged while the block reads it.
    """
    from rasterio.errors import RasterioError

    path = Path(source).expanduser()
    with ExitStack() as stack:
        datasets = _open_all(path, stack)
        if not datasets:
            raise InputError(
                f"{path.name} holds no raster that GDAL can read, or is damaged. Give a GeoTIFF, or an "
                "SRTM tile under its own name, such as N43E007.hgt."
            )
        try:
            yield datasets
        except RasterioError as error:
            raise InputError(f"{path.name} is damaged or cut short. Save or download it again.") from error


def read_elevations(source: FilePath, frame: LocalFrame, bounds: Bounds, cell_m: float) -> list[Patch]:
    """Read the part of each raster in `source` that lies within `bounds`, in metres of the `frame`.

    A raster that is much finer than `cell_m` is thinned. The `source` may end in `:m` or `:ft` to state the
    unit of its heights.
    """
    path, unit = split_unit(source)
    with open_rasters(path) as datasets:
        patches = [_read_patch(each, path.name, unit, frame, bounds, cell_m) for each in datasets]
    return [patch for patch in patches if patch is not None]


def meets_bounds(source: FilePath, frame: LocalFrame, bounds: Bounds) -> bool:
    """Tell whether an elevation file reaches into `bounds`, without reading its cells."""
    path, _ = split_unit(source)
    with open_rasters(path) as datasets:
        return any(_window(each, _checked_crs(each, path.name), frame, bounds) for each in datasets)


def split_unit(source: FilePath) -> tuple[Path, str | None]:
    """Part a file's name from the unit that may follow it.

    >>> split_unit("county.tif:ft")[1], split_unit("county.tif")[1]
    ('ft', None)
    """
    file, _, unit = os.fspath(source).rpartition(":")
    return (Path(file), unit.lower()) if file and unit.lower() in _METRES_IN else (Path(source), None)


def _open_all(path: Path, stack: ExitStack) -> list[Any]:
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    datasets = []
    for address in _addresses(path):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                dataset = stack.enter_context(rasterio.open(address))
        except RasterioError as error:
            # Other files lie beside the rasters, but a tile that does not open must not pass for one of them.
            if address.lower().endswith((".tif", ".tiff")):
                raise InputError(
                    f"{Path(address).name} is damaged or cut short. Save or download it again."
                ) from error
        else:
            datasets.append(dataset)
    if len(datasets) > 1:  # a preview picture often comes with the tiles
        datasets = [each for each in datasets if each.crs or each.driver not in ("PNG", "JPEG", "GIF")]
    return datasets


def _addresses(path: Path) -> list[str]:
    """List what may be a raster in a file or folder, by the names that GDAL opens."""
    if path.is_dir():
        files = [file for file in sorted(path.iterdir()) if file.is_file() and file.stat().st_size]
        return [name for file in files if _may_be_raster(file.name) for name in _addresses(file)]
    file = input_file(path, _RASTER_FILE_MB).resolve()
    with file.open("rb") as opened:
        start = opened.read(4)
    if start.startswith(b"\x1f\x8b") and file.suffix.lower() != ".hgt":
        return [f"/vsigzip/{file}"]
    if start != b"PK\x03\x04":
        return [str(file)]
    try:
        with zipfile.ZipFile(file) as archive:
            return [
                f"/vsizip/{{{file}}}/{name}" for name in sorted(filter(_may_be_raster, archive.namelist()))
            ]
    except zipfile.BadZipFile as error:
        raise InputError(f"{path.name} is damaged or cut short. Save or download it again.") from error


def _may_be_raster(name: str) -> bool:
    return not name.lower().endswith(("/", *_SIDECARS)) and not Path(name).name.startswith(".")


def _checked_crs(dataset: Any, name: str) -> CRS:
    if not dataset.count:
        raise InputError(f"{name} holds several rasters. Export the one with the elevations as a GeoTIFF.")
    if dataset.count >= 3 and dataset.dtypes[0] == "uint8":
        raise InputError(f"{name} is a colour picture. Give a raster whose cells hold elevations.")
    if not dataset.crs or dataset.transform.is_identity:
        raise InputError(
            f"{name} does not say where it lies. Keep its .prj file beside it, or save it as a GeoTIFF with "
            "its CRS."
        )
    crs = CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019"))
    try:
        Transformer.from_crs("EPSG:4326", crs.to_2d())
    except ProjError as error:
        raise InputError(f"The CRS of {name} has no place on the globe. Save it with another.") from error
    return crs


@lru_cache(maxsize=8)
def _transformer(frame: LocalFrame, crs: CRS) -> Transformer:
    """Finding one takes up to a tenth of a second, and every tile of a folder asks for it."""
    return Transformer.from_crs(frame.crs, crs.to_2d(), always_xy=True)


def _cells_at(xy: XY, frame: LocalFrame, transform: Any, crs: CRS) -> Floats:
    x, y = _transformer(frame, crs).transform(xy[:, 0], xy[:, 1])
    a, b, c, d, e, f = (~transform)[:6]
    with np.errstate(invalid="ignore"):  # a projection gives infinity for the far side of the Earth
        return np.column_stack([a * x + b * y + c, d * x + e * y + f])


def _cell_size(frame: LocalFrame, transform: Any, crs: CRS) -> tuple[float, float]:
    centre, east, north = _cells_at(np.array([[0.0, 0], [1, 0], [0, 1]]), frame, transform, crs)
    columns, rows = np.hypot(east - centre, north - centre)
    return float(1 / rows), float(1 / columns)


def _window(dataset: Any, crs: CRS, frame: LocalFrame, bounds: Bounds) -> tuple[int, int, int, int] | None:
    """Find the first column and row within `bounds`, and those after the last."""
    ring = shapely.get_coordinates(shapely.box(*bounds).segmentize(1000))
    cells = _cells_at(ring, frame, dataset.transform, crs)
    if not np.isfinite(cells).all():
        return None
    left, top = np.maximum(np.floor(cells.min(axis=0)) - 1, 0)
    right, bottom = np.minimum(np.ceil(cells.max(axis=0)) + 1, (dataset.width, dataset.height))
    return (int(left), int(top), int(right), int(bottom)) if left < right and top < bottom else None


def _read_patch(
    dataset: Any, name: str, unit: str | None, frame: LocalFrame, bounds: Bounds, cell_m: float
) -> Patch | None:
    from rasterio.transform import Affine

    crs = _checked_crs(dataset, name)
    if (window := _window(dataset, crs, frame, bounds)) is None:
        return None
    left, top, right, bottom = window
    thinning = max(1, int(cell_m / 2 / max(_cell_size(frame, dataset.transform, crs))))
    rows, columns = math.ceil((bottom - top) / thinning), math.ceil((right - left) / thinning)
    cells = dataset.read(1, window=((top, bottom), (left, right)), out_shape=(rows, columns), masked=True)
    values = cells.astype(np.float64).filled(np.nan)
    values[np.isin(values, _VOID_MARKS) | (values == -32768) | ~(np.abs(values) < 1e7)] = np.nan
    metres = (values * dataset.scales[0] + dataset.offsets[0]) * _unit_in_metres(dataset, crs, name, unit)
    metres[metres < _LOWEST_M] = np.nan
    if (metres > _HIGHEST_M).any():
        raise InputError(
            f"{name} holds heights of up to {np.nanmax(metres):,.0f} m, which no ground reaches. If they are "
            f"in feet, give the file as {name}:ft. If that value marks a void, declare it as NoData."
        )
    placing = Affine((right - left) / columns, 0, left, 0, (bottom - top) / rows, top)
    return Patch(metres.astype(np.float32), compose(dataset.transform, placing), crs)


def compose(outer: Any, inner: Any) -> Any:
    """Chain two affine maps. The affine package has changed its operator for this, so we use neither."""
    product = np.reshape(tuple(outer), (3, 3)) @ np.reshape(tuple(inner), (3, 3))
    return type(outer)(*product[:2].ravel())


def _unit_in_metres(dataset: Any, crs: CRS, name: str, given: str | None) -> float:
    """Take the user's word first, then the band's, then that of the vertical CRS."""
    tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(1)).items()}
    stated = (given or dataset.units[0] or tags.get("units") or tags.get("unit") or "").strip().lower()
    if stated in _METRES_IN:
        return _METRES_IN[stated]
    if vertical := [axis for axis in crs.axis_info if axis.direction == "up"]:
        return float(vertical[0].unit_conversion_factor)
    if stated:
        raise InputError(
            f"The values of {name} are in the unit {stated!r}, which is not a known unit of height. If they "
            f"are elevations, give the file as {name}:m or {name}:ft."
        )
    if "foot" in crs.axis_info[0].unit_name.lower():
        warn(
            f"{name} states no unit for its heights. They were read as feet, like its coordinates. Give the "
            f"file as {name}:m if they are metres, or as {name}:ft to confirm."
        )
        return float(crs.axis_info[0].unit_conversion_factor)
    return 1.0
