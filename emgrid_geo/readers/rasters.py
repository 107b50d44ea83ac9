"""Open raster files through GDAL, whether they lie alone, in folders or in zip files."""

from __future__ import annotations

import codecs
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import Limit
from emgrid_geo.base.record import note_input
from emgrid_geo.readers.opening import input_file

Raster: TypeAlias = NDArray[np.float32]
Bounds: TypeAlias = tuple[float, float, float, float]

# Only a window is read, so a raster may be far larger than other input.
_RASTER_FILE_MB = Limit(1_000_000, "MB", "Cut the raster to the region first.")
_SIDECARS = (".ovr", ".msk", ".xml", ".prj", ".hdr", ".pdf", ".num", ".properties")
_TEXTS = (".csv", ".txt")
_TEXT_GRIDS = (".xyz", ".asc", *_TEXTS)
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_ZIP_START, _GZIP_START = b"PK\x03\x04", b"\x1f\x8b"
_MOST_NESTED_ZIPS = 3


@dataclass(frozen=True)
class Member:
    """A file on the disk, or one that is reached through the `inner` names of nested zip files."""

    file: Path
    inner: tuple[str, ...] = ()
    is_gzipped: bool = False

    @property
    def path(self) -> PurePosixPath:
        """Its own name, with the folders above it."""
        return PurePosixPath(self.inner[-1] if self.inner else self.file.as_posix())

    @property
    def address(self) -> str:
        """The name by which GDAL opens it."""
        address = str(self.file)
        for name in self.inner:
            address = f"/vsizip/{{{address}}}/{name}"
        return f"/vsigzip/{address}" if self.is_gzipped else address

    @contextmanager
    def open_bytes(self) -> Iterator[IO[bytes]]:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(self.file.open("rb"))
            for name in self.inner:
                stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(name))
            yield stream

    def text_beside(self, suffix: str) -> str | None:
        """Read the file of the same name with another suffix, if there is one."""
        stem = self.path.with_suffix("") if self.is_gzipped else self.path
        for name in (stem.with_suffix(suffix), stem.with_suffix(suffix.upper()), f"{stem}{suffix}"):
            beside = Member(self.file, (*self.inner[:-1], str(name))) if self.inner else Member(Path(name))
            try:
                with beside.open_bytes() as stream:
                    content = stream.read()
            except (OSError, KeyError):
                continue
            note_input(beside.file)
            return _decoded(content)
        return None


def list_members(source: FilePath) -> list[Member]:
    """List a file, or all that may be data in a folder or zip file, at any depth."""
    path = Path(source).expanduser()
    files = [path]
    if path.is_dir():
        found = (file for file in sorted(path.rglob("*")) if _may_be_data(file.relative_to(path).as_posix()))
        files = [file for file in found if file.is_file() and file.stat().st_size]
    try:
        members = [
            member
            for file in files
            for member in _unpacked(Member(input_file(file, _RASTER_FILE_MB).resolve()))
        ]
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError) as error:
        raise damaged(path.name) from error
    # Beside other data, a text file only describes it.
    return [member for member in members if member.path.suffix.lower() not in _TEXTS] or members


@contextmanager
def open_raster(member: Member) -> Iterator[Any | None]:
    """Open one file as a rasterio dataset, or give None if it is no raster.

    Raises
    ------
    InputError
        If the raster proves damaged, also while the block reads it.
    """
    import rasterio
    from rasterio.errors import NotGeoreferencedWarning, RasterioError

    # GDAL would otherwise leave an index beside a large gzipped file.
    with rasterio.Env(CPL_VSIL_GZIP_WRITE_PROPERTIES="NO"), ExitStack() as stack:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NotGeoreferencedWarning)
                address = member.address
                if (text := _as_plain_text(member)) is not None:
                    address = stack.enter_context(rasterio.MemoryFile(text, ext=member.path.suffix)).name
                dataset = stack.enter_context(rasterio.open(address))
        except RasterioError as error:
            # Other files lie beside the rasters, but a tile that does not open must not pass for one of them.
            if member.path.suffix.lower() in (".tif", ".tiff"):
                raise damaged(member.path.name) from error
            dataset = None
        try:
            yield dataset
        except RasterioError as error:
            raise damaged(member.path.name) from error


@contextmanager
def open_rasters(source: FilePath) -> Iterator[list[Any]]:
    """Open a raster file, or each raster in a zip file or folder, as rasterio datasets.

    Raises
    ------
    InputError
        If there is no raster, or if one proves damaged while the block reads it.
    """
    with ExitStack() as stack:
        opened = [stack.enter_context(open_raster(member)) for member in list_members(source)]
        datasets = [dataset for dataset in opened if dataset is not None]
        if len(datasets) > 1:
            datasets = [dataset for dataset in datasets if not is_preview(dataset)]
        if not datasets:
            raise no_raster(Path(source).name)
        yield datasets


def is_preview(dataset: Any) -> bool:
    """Tell the picture that often comes with a set of tiles."""
    return not dataset.crs and dataset.driver in ("PNG", "JPEG", "GIF")


def no_raster(name: str) -> InputError:
    return InputError(
        f"{name} holds no raster that GDAL can read, or is damaged. Give a GeoTIFF, an SRTM tile under its "
        "own name, such as N43E007.hgt, or a text grid of evenly spaced x, y and z under at most one header."
    )


def damaged(name: str) -> InputError:
    return InputError(f"{name} is damaged or cut short. Save or download it again.")


def _as_plain_text(member: Member) -> bytes | None:
    """Rewrite a text grid that Windows or a spreadsheet saved in a form which GDAL does not recognise."""
    if member.path.suffix.lower() not in _TEXT_GRIDS:
        return None
    with member.open_bytes() as stream:
        start = stream.read(len(codecs.BOM_UTF8))
        if not start.startswith((codecs.BOM_UTF8, *_UTF16_MARKS, b'"')):
            return None
        return _decoded(start + stream.read()).replace('"', "").encode()


def _decoded(content: bytes) -> str:
    return content.decode("utf-16" if content.startswith(_UTF16_MARKS) else "utf-8-sig", "replace")


def _unpacked(member: Member) -> list[Member]:
    with member.open_bytes() as stream:
        start = stream.read(len(_ZIP_START))
        if start == _ZIP_START and len(member.inner) < _MOST_NESTED_ZIPS:
            with zipfile.ZipFile(stream) as archive:
                names = sorted(filter(_may_be_data, archive.namelist()))
            return [each for name in names for each in _unpacked(Member(member.file, (*member.inner, name)))]
    # An SRTM tile has no header, so its first elevation may look like anything.
    is_gzipped = start.startswith(_GZIP_START) and member.path.suffix.lower() != ".hgt"
    return [Member(member.file, member.inner, is_gzipped)]


def _may_be_data(name: str) -> bool:
    is_hidden = any(part.startswith(".") for part in PurePosixPath(name).parts)
    return not is_hidden and not name.lower().endswith(("/", *_SIDECARS))
