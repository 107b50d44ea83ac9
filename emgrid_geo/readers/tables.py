"""The table that every source is read to, and the readers of text tables and workbooks."""

from __future__ import annotations

import csv
import io
import mmap
import re
import warnings
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import TABLE_ROWS, Limit
from emgrid_geo.base.record import warn
from emgrid_geo.readers.columns import Hints, Place, is_header
from emgrid_geo.readers.opening import BLOCK_BYTES, first_bytes, text_encoding
from emgrid_geo.readers.tally import Tally

Rows: TypeAlias = list[list[Any]]
Batches: TypeAlias = Generator[tuple[Ints, Rows], None, None]
"""Rows, some at a time, each with its line in the file."""
Wanted: TypeAlias = Callable[[Floats], Bools]

SKIM_FROM_BYTES = 2_000_000
# Small batches die young, which spares the garbage collector most of its work.
_ROWS_AT_ONCE = 500
_TITLE_ROWS = 50
_DELIMITERS = "\t;,| "


@dataclass(frozen=True)
class Request:
    """What a format's reader is asked for. It may pass over the shapes that are not `near`."""

    name: str
    hints: Hints
    near: BaseGeometry | None
    scratch: Path
    tally: Tally


class Selection(NamedTuple):
    """Every row's coordinates and line, and the positions and columns of the rows that were wanted."""

    xy: Floats
    lines: Ints
    kept: Ints
    frame: pd.DataFrame


@dataclass
class Table:
    """A source's own columns, and its shapes and CRS if the format has any."""

    name: str
    frame: pd.DataFrame
    shapes: Geometries | None = None
    crs: Any = None

    @property
    def row_word(self) -> str:
        return "row" if self.shapes is None else "feature"

    @property
    def sample(self) -> pd.DataFrame:
        return self.frame.head(_ROWS_AT_ONCE)

    def decimal_mark(self, place: Place) -> str | None:
        """Give the decimal mark of the coordinates, if they are text."""
        text = "".join(cell for cells in place.cells(self.sample) for cell in cells if isinstance(cell, str))
        return next((mark for mark in ".," if mark in text and place.form != "shape"), None)

    def select(self, place: Place, wanted: Wanted, limit: Limit = TABLE_ROWS) -> Selection:
        """Read every row's coordinates, and keep the rows that are `wanted` by them."""
        xy = place.parse(place.cells(self.frame))
        kept = np.flatnonzero(wanted(xy))
        return Selection(xy, np.arange(1, len(xy) + 1), kept, self.frame.iloc[kept].reset_index(drop=True))


Layers: TypeAlias = dict[str, Callable[[], Table]]
"""The layers or sheets of a file by name, not yet read. A format that has no layers names its table ""."""


@dataclass
class _StreamedTable(Table):
    """A table that may be too large to hold, so that `frame` has only its first rows."""

    batches: Callable[[], Batches] = field(kw_only=True)
    header_line: int = field(kw_only=True)
    text: _Text | None = field(kw_only=True)

    @property
    def row_word(self) -> str:
        return "line"

    def select(self, place: Place, wanted: Wanted, limit: Limit = TABLE_ROWS) -> Selection:
        far_lines, far_xy, batches = self._skim(place, wanted, limit)
        found, rows = [(far_xy, far_lines, np.zeros(len(far_xy), dtype=bool))], []
        with closing(batches):
            for lines, batch in batches:
                lines, batch = _below_header(lines, batch, self.header_line, self.frame.shape[1], self.name)
                xy = place.parse([list(map(itemgetter(index), batch)) for index in place.indices])
                is_row = np.ones(len(xy), dtype=bool)
                is_row[[row for row in np.flatnonzero(np.isnan(xy[:, 0])) if not _width(batch[row])]] = False
                keep = wanted(xy) & is_row
                rows += [batch[row] for row in np.flatnonzero(keep)]
                limit.check(len(rows), "The area holds at least")
                found.append((xy.compress(is_row, axis=0), lines[is_row], keep[is_row]))
        frame = _frame(rows, list(self.frame))
        # A delimiter at the end of each line makes a column that was never the user's.
        unused = [
            name for name in frame if re.fullmatch(r"column_\d+", str(name)) and frame[name].isna().all()
        ]
        xy, lines, is_kept = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(lines, kind="stable")
        kept = np.flatnonzero(is_kept[order])
        return Selection(xy.take(order, axis=0), lines[order], kept, frame.drop(columns=unused))

    def _skim(self, place: Place, wanted: Wanted, limit: Limit) -> tuple[Ints, Floats, Batches]:
        """Give the lines and places of the rows that a quick pass rules out, and the other rows in full."""
        text = self.text if place.form == "two" else None
        if not text or (xy := text.skim(self.header_line, place.indices, self.decimal_mark(place))) is None:
            return np.empty(0, dtype=np.int64), np.empty((0, 2)), self.batches()
        is_wanted, lines = wanted(xy), self.header_line + 1 + np.arange(len(xy))
        limit.check(int(is_wanted.sum()), "The area holds")
        # A whole number hints at a row whose cells have slipped, which only a full reading would tell.
        has_fraction = xy != np.trunc(xy)
        is_far = has_fraction[:, 0] & has_fraction[:, 1] & ~np.isnan(xy[:, 0] + xy[:, 1]) & ~is_wanted
        return lines[is_far], xy.compress(is_far, axis=0), text.rows_at(lines[~is_far])


def text_layers(path: Path, request: Request) -> Layers:
    """Read a text table with the delimiter that makes the best table of it."""
    encoding = text_encoding(path, request.hints.encoding, request.name)
    line_ends = _line_ends(path, request.name) if path.stat().st_size >= SKIM_FROM_BYTES else None
    texts = [_Text(path, request.name, encoding, delimiter, line_ends) for delimiter in _DELIMITERS]
    text = max(texts, key=lambda text: _find_header(_first(text.batches(is_trial=True))[1], request.hints)[0])
    return {"": partial(_streamed, text.batches, request, text)}


def xlsx_layers(path: Path, request: Request, wanted: str | None) -> Layers:
    """List the visible sheets of an .xlsx workbook, and a hidden one if it is `wanted`."""

    def batches(sheet: str) -> Batches:
        with _xlsx(path, request.name) as book:
            book[sheet].reset_dimensions()  # some programs state a wrong size
            yield from _batched([_shown(cell) for cell in row] for row in book[sheet].iter_rows())

    with _xlsx(path, request.name) as book:
        sheets = [
            each.title for each in book.worksheets if each.sheet_state == "visible" or each.title == wanted
        ]
    return {sheet: partial(_streamed, partial(batches, sheet), request) for sheet in sheets}


def workbook_layers(path: Path, request: Request, wanted: str | None) -> Layers:
    """List the sheets of an .xls, .xlsb or .ods workbook likewise."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def batches(rows: Rows) -> Batches:
        # These formats hold every number as a float.
        return _batched(
            [int(x) if isinstance(x, float) and x.is_integer() else x for x in row] for row in rows
        )

    try:
        with CalamineWorkbook.from_filelike(_unindented(path)) as book:
            sheets = {
                each.name: book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
                for each in book.sheets_metadata
                if each.visible == SheetVisibleEnum.Visible or each.name == wanted
            }
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{request.name} is damaged, locked or no workbook ({error}). Save it as .xlsx or CSV."
        ) from error
    return {sheet: partial(_streamed, partial(batches, rows), request) for sheet, rows in sheets.items()}


def _streamed(batches: Callable[[], Batches], request: Request, text: _Text | None = None) -> Table:
    lines, rows = _first(batches())
    if (start := _find_header(rows, request.hints)[1]) is None:
        return Table(request.name, pd.DataFrame())
    headers: list[str] = []
    width = len(rows[start]) if text else max(map(_width, rows[start:]))
    for index, cell in enumerate([*rows[start], *[""] * width][:width]):
        name = str(cell).strip().lstrip("\ufeff") or f"column_{index + 1}"
        while name in headers:
            name += "_2"
        headers.append(name)
    line = int(lines[start])
    sample = _frame(_below_header(lines, rows, line, width, request.name)[1], headers)
    return _StreamedTable(request.name, sample, batches=batches, header_line=line, text=text)


def _first(batches: Batches) -> tuple[Ints, Rows]:
    with closing(batches):
        return next(batches, (np.empty(0, dtype=np.int64), []))


def _batched(every_row: Iterator[list[Any]]) -> Batches:
    done = 0
    while rows := list(islice(every_row, _ROWS_AT_ONCE)):
        yield np.arange(done + 1, done + len(rows) + 1), rows
        done += len(rows)


def _frame(rows: Rows, headers: Sequence[Any]) -> pd.DataFrame:
    cleaned = [[(cell.strip() or None) if isinstance(cell, str) else cell for cell in row] for row in rows]
    return pd.DataFrame(cleaned, columns=list(headers), dtype=object)


def _find_header(rows: Rows, hints: Hints) -> tuple[tuple[float, ...], int | None]:
    """Rank how well the rows make a table, and tell which of them is its header."""
    row_widths = list(map(_width, rows))
    if not (widths := Counter(filter(None, row_widths))):
        return (), None
    usual, count = max(widths.items(), key=lambda item: (item[1], item[0]))
    top = [[str(cell)[:200] for cell in row] for row in rows[:_TITLE_ROWS]]
    # A title may mention lat and lon too, but then it is narrower than the header below it.
    wide_first = sorted(
        range(len(rows)), key=lambda index: (row_widths[index] < usual, not row_widths[index])
    )
    named = next((index for index in wide_first if index < len(top) and is_header(top[index], hints)), None)
    start = wide_first[0] if named is None else named
    is_even = row_widths[start] >= usual and not any(re.search(r"\d\.\d", str(cell)) for cell in rows[start])
    has_stray_quotes = any(re.search(r'(?<!\d)[,;|\t]"|"[,;|\t]\w', cell) for row in top for cell in row)
    return (named is not None, is_even, usual > 1, not has_stray_quotes, count / widths.total()), start


def _width(row: Sequence[Any]) -> int:
    """Count the cells up to the last one that holds something."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if str(cell).strip()), 0)


def _below_header(lines: Ints, rows: Rows, header_line: int, width: int, file: str) -> tuple[Ints, Rows]:
    """Give the rows below the header, each as long as it."""
    start = int(np.searchsorted(lines, header_line, side="right"))
    lines, rows = lines[start:], rows[start:]
    if len(lines):
        TABLE_ROWS.check(int(lines[-1]) - 1, f"{file} has at least")
    if set(map(len, rows)) - {width}:
        for line, row in zip(lines, rows, strict=True):
            if _width(row) > width:
                raise InputError(
                    f"Line {line} of {file} has {_width(row)} cells under {width} headers. Put quotes round "
                    "cells that hold the delimiter, such as decimal commas, or save with semicolons."
                )
        rows = [[*row[:width], *[""] * (width - len(row))] for row in rows]
    return lines, rows


def _line_ends(path: Path, name: str) -> Ints:
    """Find the offset just past each line, so that the lines are counted before any is parsed."""
    ends, count, size = [], 0, 0
    with path.open("rb") as file:
        while block := file.read(BLOCK_BYTES):
            ends.append(np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + size + 1)
            count, size = count + len(ends[-1]), size + len(block)
            TABLE_ROWS.check(count - 1, f"{name} has at least")
        file.seek(-1, 2)
        unended = [] if file.read() == b"\n" else [np.array([size])]
    return np.concatenate([*ends, *unended])


@dataclass(frozen=True, eq=False)
class _Text:
    """A text table, read with one delimiter. `line_ends` are known only for a large file."""

    path: Path
    name: str
    encoding: str
    delimiter: str
    line_ends: Ints | None

    def batches(self, *, is_trial: bool = False) -> Batches:
        """Read every row. With the wrong delimiter quotes may not pair up, so a trial raises no error."""
        # A detailed outline in one cell is longer than the csv module allows by default.
        csv.field_size_limit(max(csv.field_size_limit(), 50 * BLOCK_BYTES))
        with self.path.open(encoding=self.encoding, errors="replace", newline="") as file:
            # The mark at the end shows whether a quote was left open, which would swallow the rows below it.
            texts = chain(islice(file, 20 * _ROWS_AT_ONCE) if is_trial else file, ["\0"])
            reader, done = csv.reader(texts, delimiter=self.delimiter, skipinitialspace=True), 0
            try:
                while rows := list(islice(reader, _ROWS_AT_ONCE)):
                    lines = np.arange(done + 1, done + len(rows) + 1)
                    if is_multiline := reader.line_num - done > len(rows):
                        breaks = [sum(len(re.findall(r"\r\n|\r|\n", cell)) for cell in row) for row in rows]
                        lines += np.cumsum([0, *breaks[:-1]])
                    done = reader.line_num
                    if rows[-1] == ["\0"]:
                        lines, rows = lines[:-1], rows[:-1]
                    elif not is_trial and rows[-1] and rows[-1][-1].endswith("\0"):
                        done = int(lines[-1]) - 1
                        raise csv.Error("the file ends inside it")
                    if is_multiline and not is_trial:
                        self._report_swallowed(lines, rows)
                    yield lines, rows
            except csv.Error as error:
                if not is_trial:
                    raise InputError(
                        f"A quote opened on or after line {done + 1} of {self.name} is never closed "
                        f"({error}). Close it, or save the table again."
                    ) from error

    def skim(self, header_line: int, columns: Sequence[int], decimal_mark: str | None) -> Floats | None:
        """Read plain numbers from some columns at pandas' speed, if the file is large and regular."""
        if self.line_ends is None or re.match("(?i)utf.?(16|32)", self.encoding) or self.delimiter == " ":
            return None
        with self.path.open("rb") as file:
            file.seek(self.line_ends[header_line - 1] if header_line <= len(self.line_ends) else 0)
            try:
                table = pd.read_csv(
                    file,
                    sep=self.delimiter,
                    header=None,
                    usecols=list(columns),
                    dtype=float,
                    decimal=decimal_mark or ".",
                    skip_blank_lines=False,
                    encoding=self.encoding.removesuffix("-sig"),
                    encoding_errors="replace",
                )
            except ValueError:
                return None
        return table[list(columns)].to_numpy() if len(table) == len(self.line_ends) - header_line else None

    def rows_at(self, lines: Ints) -> Batches:
        """Read in full some of the lines that `skim` passed over."""
        assert self.line_ends is not None
        reader = partial(csv.reader, delimiter=self.delimiter, skipinitialspace=True)
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            for batch in np.array_split(lines, 1 + len(lines) // _ROWS_AT_ONCE):
                spans = zip(
                    self.line_ends[batch - 2].tolist(), self.line_ends[batch - 1].tolist(), strict=True
                )
                yield (
                    batch,
                    [
                        next(reader([content[start:end].decode(self.encoding, "replace")]))
                        for start, end in spans
                    ],
                )

    def _report_swallowed(self, lines: Ints, rows: Rows) -> None:
        """Two stray quotes make one cell of all the rows between them."""
        mark = re.escape(self.delimiter)
        row_like = re.compile(rf"(?m)(^|{mark})\s*-?\d+[.,]\d+\s*{mark}\s*-?\d+[.,]\d.*[\r\n]")
        for line, row in zip(lines, rows, strict=True):
            if any(map(row_like.search, row)):
                warn(
                    f"A quoted cell on line {line} of {self.name} seems to hold other rows. Check its quotes."
                )


def _unindented(path: Path) -> io.BytesIO:
    """Copy a workbook. The line breaks that GDAL and QGIS put between the cells of an .ods stop calamine."""
    if not first_bytes(path).startswith(b"PK"):
        return io.BytesIO(path.read_bytes())
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in book.namelist():
            part = book.read(name)
            target.writestr(name, re.sub(rb">\s*\n\s*<", b"><", part) if name == "content.xml" else part)
    return io.BytesIO(copy.getvalue())


def _shown(cell: Any) -> Any:
    """A postcode is often a number with a format that supplies its leading zeros."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value


@contextmanager
def _xlsx(path: Path, name: str) -> Iterator[Any]:
    import openpyxl

    try:
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield book
    except (zipfile.BadZipFile, LookupError, OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{name} is a damaged workbook. Save it again, as .xlsx or CSV.") from error
