"""What every reader does first: find the file, weigh it, and tell its encoding."""

import codecs
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import USER_FILE_MB, Limit
from emgrid_geo.base.record import note_input, warn

LAYER_MARK = "|layername="
"""As in QGIS: `city.gpkg|layername=rivers`."""

_HEAD_BYTES = 4096
_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def input_file(source: FilePath, limit: Limit = USER_FILE_MB) -> Path:
    """The path of a readable file that is neither empty nor too large, recorded as an input."""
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
    """The `input_file`, and the layer or sheet that is named after it."""
    file, _, layer = os.fspath(source).partition(LAYER_MARK)
    return input_file(file), layer or None


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip file whose content is within the limit too."""
    with zipfile.ZipFile(path) as file:
        USER_FILE_MB.check(sum(each.file_size for each in file.infolist()) / 1e6, f"Unpacked, {path.name} is")
        yield file


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def first_text(path: Path) -> str:
    """Enough of a file's start to tell its format."""
    head = first_bytes(path)
    return head.decode(_marked_encoding(head) or "utf-8", errors="replace").lstrip()


def text_encoding(path: Path) -> str:
    """By the file's mark; else UTF-8 if all of it is that; else Windows-1252, with a warning."""
    marked = _marked_encoding(first_bytes(path))
    if _decodes(path, marked or "utf-8"):
        return marked or "utf-8"
    if marked or not _decodes(path, "cp1252"):
        raise InputError(f"{path.name} is cut short, or is not text in a known encoding. Save it as UTF-8.")
    warn(f"{path.name} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return "cp1252"


def xml_encoding(path: Path) -> str:
    """As `text_encoding`, but an unmarked file's own declaration comes first."""
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", first_bytes(path))
    with suppress(LookupError):
        if declared and _decodes(path, encoding := codecs.lookup(declared[1].decode()).name):
            return encoding
    return text_encoding(path)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every other byte of Latin text is zero.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    return None


def _decodes(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while block := file.read(_BLOCK_BYTES):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True
