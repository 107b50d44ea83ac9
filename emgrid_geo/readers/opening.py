"""Open and identify: find a file, unpack it, and tell its format and encoding from its content."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, cast

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import USER_FILE_MB, Limit
from emgrid_geo.base.record import note_input, warn
from emgrid_geo.base.spelling import option

LAYER_MARK = "|layername="
"""As in QGIS: `city.gpkg|layername=rivers`."""
BLOCK_BYTES = 1 << 20
WKT_START = re.compile(
    r"(?:SRID=(\d+)\s*;\s*)?\b(?=(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*(?:Z?M?\s*\(|EMPTY))",
    re.IGNORECASE,
)
LATIN_CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")

_CODE_PAGES = (
    *LATIN_CODE_PAGES,
    *("cp1251", "koi8-r", "cp1253", "cp1255", "cp1256", "cp874"),
    *("cp932", "euc_jp", "gb18030", "big5hkscs", "cp949"),
)
_SUPERSETS = {"iso8859-1": "cp1252", "shift_jis": "cp932", "gb2312": "gb18030", "euc_kr": "cp949"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_NOT_DATA = re.compile(
    r"^\.|^(read_?me|licen[cs]e|meta_?data)\b|\.(xml|xsd|gfs|qml|qmd|sbn|sbx|qix|html?|md)$"
)
# The first pattern that matches a file's start, read as Latin-1, gives its format.
_BINARY_FORMATS = {
    r"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "compressed",
    r"PK\x03\x04": "zip",
    r"\xd0\xcf\x11\xe0": "workbook",
    r"PAR1": "parquet",
    r"II[*+]\0|MM\0[*+]|EHFA_HEADER|CDF[\x01\x02]|\x89HDF|(?i:ncols\s)": "a raster",
    r"%PDF": "a PDF document",
    r"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    r"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar": "a 7z, RAR, Zstandard or tar archive",
    r"AC10\d\d\0": "an AutoCAD drawing",
    r"LASF": "a lidar point cloud",
    r"ARROW1": "an Arrow (Feather) file",
    r"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    r"SQLite format|\0\0\x27\x0a|fgb\x03|.{4,8}OSMHeader": "gis",
}
_TEXT_FORMATS = {
    r'((//|#|```)[^\n]*\n\s*)*(\x1e?\{\s*["}]|\[\s*([\[\]{]|-?\d+\.))': "json",
    r"(?=<).*<OGR(VRT|WFS)": "a pointer to other data",
    r"(?=<).*<(\w+:)?kml\b": "kml",
    r"(?=<).*(aixm\.aero|<AIXM-Snapshot|<OFMX-Snapshot)": "an AIXM file of aeronautical data",
    r"(?=<).*<gpx\b": "gpx",
    r"(?=<).*<osm\b": "osm",
    r"(?=<).*office:spreadsheet": "an XML spreadsheet of Excel 2003 or LibreOffice",
    r"(?=<).*(?i:<!doctype html|<html|<table)": "a web page",
    r"<[?!]|<[\w:]+\s+xmlns|(?i:!table|version \d+\s+charset)|0\s+SECTION|# @VGMT|.*[\x01-\x08]": "gis",
    r".*\0": "text with NUL bytes in it",
    r"version https://git-lfs": "a Git LFS pointer, not the data itself",
    r"QGC WPL": "a mission",
    r"(\*[^\n]*\n\s*)*AC \w+\s*\n": "an OpenAir file of official zones",
}


def input_file(source: FilePath, limit: Limit = USER_FILE_MB) -> Path:
    """Check that a file can be read and is neither empty nor too large, and record it as an input."""
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check its name and folder.")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name and permissions.") from error
    if not size:
        raise InputError(f"{path.name} is empty. Save or download it again.")
    limit.check(size / 1e6, f"{path.name} is")
    note_input(path)
    return path


def input_layer(source: FilePath) -> tuple[Path, str | None]:
    """Check a file or a File Geodatabase, and split off the layer or sheet that is named after it."""
    file, _, layer = os.fspath(source).partition(LAYER_MARK)
    path = Path(file).expanduser()
    path = path if _is_geodatabase(path) else input_file(path)
    sidecars = [path.with_suffix(suffix) for suffix in _SIDECARS if path.suffix.lower() == ".shp"]
    for part in path.iterdir() if path.is_dir() else sidecars:
        note_input(part)
    return path, layer or None


def is_literal(text: str) -> bool:
    """Tell whether the text is itself WKT or JSON, rather than the name of a file."""
    return bool(WKT_START.match(text.lstrip()) or re.match(r'\s*\[?\s*\{\s*"', text))


def is_file(source: object) -> bool:
    """Tell whether a source names a file, rather than holding the data itself."""
    return isinstance(source, os.PathLike) or (isinstance(source, str) and not is_literal(source))


def source_name(source: object, what: str) -> str:
    """Name a source in a message: by its file's name, or else by `what` it stands for."""
    return Path(cast(FilePath, source)).name if is_file(source) else f"the {what}"


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip file whose content is within the size limit too."""
    with zipfile.ZipFile(path) as file:
        USER_FILE_MB.check(sum(each.file_size for each in file.infolist()) / 1e6, f"Unpacked, {path.name} is")
        yield file


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def first_text(path: Path) -> str:
    """Decode enough of a file's start to tell its format."""
    head = first_bytes(path)
    return head.decode(_marked_encoding(head) or "utf-8", errors="replace").lstrip()


def identify(path: Path) -> str:
    """Tell a file's format: one word if there is a reader for it, and otherwise what it is in plain words."""
    if path.is_dir() or path.suffix.lower() in (".shp", ".dbf", ".gpkg"):
        return "gis"
    head, text = first_bytes(path).decode("latin-1"), first_text(path)
    for formats, start in ((_BINARY_FORMATS, head), (_TEXT_FORMATS, text)):
        for pattern, kind in formats.items():
            if re.match(pattern, start, re.DOTALL):
                return _zip_format(path) if kind == "zip" else kind
    return "wkt" if WKT_START.match(text) or path.suffix.lower() == ".wkt" else "text"


def holds_raster(source: FilePath) -> bool:
    """Tell whether a file is a raster, or is a compressed file or a zip file with a GeoTIFF in it."""
    with suppress(OSError, EOFError, zipfile.BadZipFile, zlib.error):
        path = Path(source).expanduser()
        if (kind := identify(path)) == "zip":
            with zipfile.ZipFile(path) as file:
                return any(name.lower().endswith((".tif", ".tiff", ".asc")) for name in file.namelist())
        return kind == "a raster" or (kind == "compressed" and path.stem.lower().endswith((".tif", ".asc")))
    return False


def unpack(path: Path, scratch: Path, depth: int = 0) -> dict[Path, str]:
    """Give the format of the file, or, if it is compressed or zipped, of each data file that it holds."""
    try:
        if (kind := identify(path)) not in ("compressed", "zip"):
            return {path: kind}
        if depth > 2:
            return {path: "an archive within archives"}
        folder = Path(tempfile.mkdtemp(dir=scratch))
        if kind == "zip":
            with open_zip(path) as archive:
                archive.extractall(folder)
        else:
            compression = _COMPRESSIONS[first_bytes(path)[:2]]
            with compression.open(path) as packed, (folder / path.stem).open("wb") as file:
                while file.write(packed.read(BLOCK_BYTES)):
                    USER_FILE_MB.check(file.tell() / 1e6, f"Unpacked, {path.name} is at least")
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"{path.name} is cut short, damaged or locked ({error}). Unpack it yourself, or fetch it again."
        ) from error
    unpacked_mb = sum(file.stat().st_size for file in scratch.rglob("*")) / 1e6
    USER_FILE_MB.check(unpacked_mb, f"Unpacked, {path.name} is")
    members = [each for each in (folder, *sorted(folder.rglob("*"))) if _is_dataset(each)]
    members = [each for each in members if not _NOT_DATA.search(each.name.lower())] or members
    return {file: kind for member in members for file, kind in unpack(member, scratch, depth + 1).items()}


def text_encoding(path: Path, given: str | None = None, name: str | None = None) -> str:
    """Tell a text file's encoding: by its mark, as UTF-8, as `given`, as XML declares it, or by a guess.

    UTF-8 may hold a few stray bytes, so decode with `errors="replace"`.
    """
    head, name = first_bytes(path), name or path.name
    marked = _marked_encoding(head)
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", head)
    if _decodes(path, marked or "utf-8"):
        return marked or "utf-8"
    if not (marked or given) and declared and _decodes(path, encoding := declared[1].decode()):
        return encoding
    with path.open("rb") as file:
        sample = b"".join(islice((line for line in file if not line.isascii()), 500))
    text = sample.decode("utf-8", "replace")
    if (
        not given
        and marked in (None, "utf-8-sig")
        and 5 * text.count("\ufffd") <= len(re.findall(r"[^\0-\x7f]", text))
    ):
        warn(f"{name} is UTF-8 but for a few stray bytes, each of which is read as \ufffd.")
        return "utf-8-sig"
    encoding = marked or given or guess_encoding(sample)
    check_encoding(encoding, name, is_given=bool(given), fits=_decodes(path, encoding))
    return encoding


def guess_encoding(text: bytes) -> str:
    """Guess which of the code pages in common use some text is in."""
    import chardet

    cells = b"\n".join(cell for cell in re.split(rb'[,;"\t\r\n]', text) if not cell.isascii())
    # An accent or two cannot tell the code pages apart.
    is_telling = len(re.findall(rb"[\x80-\xff]", cells[:50_000])) > 3
    guesses = chardet.detect_all(cells[:50_000], ignore_threshold=True) if is_telling else []
    for guess in (*(each["encoding"] or "?" for each in guesses), "cp1252", "cp932", "gb18030"):
        with suppress(LookupError, UnicodeError):
            encoding = codecs.lookup(guess).name
            if (encoding := _SUPERSETS.get(encoding, encoding)) in _CODE_PAGES and text.decode(encoding):
                return encoding
    return "cp1252"


def check_encoding(encoding: str, name: str, *, is_given: bool, fits: bool) -> None:
    """Refuse an encoding that does not fit the text, and say so if one that fits was only guessed."""
    remedy = f"save it as UTF-8 (for customers and sites, {option('encoding')} also names the right one)"
    if not fits:
        what = f"the encoding '{encoding}'" if is_given else "a known encoding"
        raise InputError(f"{name} is cut short, or is not text in {what}. Please {remedy}.")
    if not is_given:
        shown = {"cp932": "Shift-JIS", "gb18030": "GBK"}.get(encoding, encoding.replace("cp", "Windows-"))
        warn(
            f"{name} is not UTF-8, and was read as {shown}, which is a guess. If names look wrong, {remedy}."
        )


def _is_geodatabase(path: Path) -> bool:
    with suppress(OSError):
        return (path / "a00000001.gdbtable").is_file()
    return False


def _is_dataset(path: Path) -> bool:
    if path.is_dir() or _is_geodatabase(path.parent):
        return _is_geodatabase(path)
    has_shapefile = any(path.with_suffix(suffix).exists() for suffix in (".shp", ".SHP"))
    return not (has_shapefile and path.suffix.lower() in _SIDECARS)


def _zip_format(path: Path) -> str:
    with open_zip(path) as file:
        names = set(file.namelist())
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= names:
        return "workbook"
    return "a Word or PowerPoint document" if "[Content_Types].xml" in names else "zip"


def _marked_encoding(head: bytes) -> str | None:
    # Without a mark, UTF-16 still shows: every other byte of Latin text is zero.
    halves = {"utf-16-le": head[1::2], "utf-16-be": head[::2]}
    found = [encoding for mark, encoding in _MARKS.items() if head.startswith(mark)]
    found += [encoding for encoding, half in halves.items() if half.count(0) > len(head) / 4]
    return found[0] if found else None


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding, newline="") as file:
            while file.read(BLOCK_BYTES):
                pass
    except (LookupError, UnicodeError):
        return False
    return True
