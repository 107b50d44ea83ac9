"""The header and rows of a text table or a workbook, a batch at a time, with their line numbers."""

import csv
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import TABLE_ROWS, USER_FILE_MB
from emgrid_geo.base.record import warn
from emgrid_geo.sources.opening import first_bytes, text_encoding

Rows: TypeAlias = list[list[Any]]
Batch: TypeAlias = tuple[Ints, Rows]
Batches: TypeAlias = Generator[Batch, None, None]

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")

# Small batches die young, which spares the garbage collector most of its work.
_ROWS_AT_ONCE = 500
_TITLE_ROWS = 50
_DELIMITERS = "\t;,| "
_LINE_END = re.compile(r"\r\n|\r|\n")


@dataclass(frozen=True)
class Table:
    """Every row is as long as `headers`, and none is blank."""

    headers: list[str]
    sample: Rows
    batches: Iterator[Batch]


@contextmanager
def open_table(path: Path, is_header: Callable[[Sequence[str]], bool]) -> Iterator[Table]:
    """Of all delimiters or sheets, take the one with a row that `is_header`; else the most regular."""
    is_workbook = first_bytes(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    readings = _sheets(path) if is_workbook else _dialects(path)
    ranks = {}
    for name, read in readings.items():
        with closing(read(False)) as batches:
            ranks[name] = _find_header(next(batches, (None, []))[1], is_header)
    best = max(ranks, key=lambda name: ranks[name][0])
    start = ranks[best][1]
    if start is None:
        raise InputError(f"{path.name} has no rows. Save the table again.")
    if is_workbook and sum(rank[0] for rank, _ in ranks.values()) > 1:
        warn(f"Several sheets of {path.name} have coordinates. Only the first, '{best}', is used.")
    with closing(readings[best](True)) as batches:
        lines, rows = next(batches)
        headers = _headers(rows[start], max(_width(row) for row in rows[start:]) if is_workbook else 0)
        body = chain([(lines[start + 1 :], rows[start + 1 :])], batches)
        even = (_evened(batch, len(headers), path.name) for batch in body)
        first = next(even)
        yield Table(headers, first[1], chain([first], even))


def _find_header(
    rows: Rows, is_header: Callable[[Sequence[str]], bool]
) -> tuple[tuple[bool, bool, int], int | None]:
    """How well the rows make a table, and which is its header."""
    widths = Counter(width for row in rows if (width := _width(row)))
    if not widths:
        return (False, False, 0), None
    usual, count = max(widths.items(), key=lambda item: (item[1], item[0]))
    top = rows[:_TITLE_ROWS]
    named = [index for index, row in enumerate(top) if is_header([str(cell) for cell in row])]
    # A title may mention lat and lon too, but then it is narrower than the header below it.
    wide = [index for index in named or range(len(top)) if _width(top[index]) >= usual]
    start = (wide or named or [next(index for index, row in enumerate(rows) if _width(row))])[0]
    is_even = _width(rows[start]) >= usual and all(
        isinstance(cell, str) and not re.search(r"\d\.\d", cell) for cell in rows[start]
    )
    return (bool(named), is_even, count * (usual > 1)), start


def _width(row: Sequence[Any]) -> int:
    """Up to the last cell that holds something."""
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if str(cell).strip()), 0)


def _headers(row: Sequence[Any], least: int) -> list[str]:
    """Each named, and named once."""
    headers: list[str] = []
    width = max(len(row), least)
    for index, cell in enumerate([*row, *[""] * (width - len(row))]):
        name = str(cell).strip().lstrip("\ufeff") or f"column_{index + 1}"
        while name in headers:
            name += "_2"
        headers.append(name)
    return headers


def _evened(batch: Batch, width: int, file: str) -> Batch:
    lines, rows = batch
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


def _dialects(path: Path) -> dict[str, Callable[[bool], Batches]]:
    encoding = text_encoding(path)
    if encoding in ("utf-8", "utf-8-sig", "cp1252") and b"\0" in first_bytes(path):
        raise InputError(f"{path.name} is not a text table. Save it as CSV or .xlsx.")
    if path.stat().st_size > 2 * TABLE_ROWS.most:
        with path.open("rb") as file:
            ends = sum(
                max(block.count(b"\n"), block.count(b"\r")) for block in iter(lambda: file.read(1 << 20), b"")
            )
        TABLE_ROWS.check(ends - 1, f"{path.name} has")

    def reader(delimiter: str) -> Callable[[bool], Batches]:
        return lambda is_final: _text_batches(path, encoding, delimiter, is_final)

    return {delimiter: reader(delimiter) for delimiter in _DELIMITERS}


def _text_batches(path: Path, encoding: str, delimiter: str, is_final: bool) -> Batches:
    with path.open(encoding=encoding, newline="") as file:
        # The mark at the end shows whether a quote was left open, which would swallow the rows below it.
        reader = csv.reader(chain(file, ["\0"]), delimiter=delimiter, skipinitialspace=True)
        done = 0
        try:
            while rows := list(islice(reader, _ROWS_AT_ONCE)):
                lines = np.arange(done + 1, done + len(rows) + 1)
                if reader.line_num - done > len(rows):
                    breaks = [sum(len(_LINE_END.findall(cell)) for cell in row) for row in rows]
                    lines += np.cumsum([0, *breaks[:-1]])
                done = reader.line_num
                if rows[-1] == ["\0"]:
                    lines, rows = lines[:-1], rows[:-1]
                elif is_final and rows[-1] and rows[-1][-1].endswith("\0"):
                    done = int(lines[-1]) - 1
                    raise csv.Error("the file ends inside it")
                yield lines, rows
        except csv.Error as error:
            if is_final:
                raise InputError(
                    f"A quote opened on or after line {done + 1} of {path.name} is never closed ({error}). "
                    "Close it, or save the table again."
                ) from error


def _sheets(path: Path) -> dict[str, Callable[[bool], Batches]]:
    with _workbook(path) as book:
        names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]

    def reader(name: str) -> Callable[[bool], Batches]:
        return lambda _: _sheet_batches(path, name)

    return {name: reader(name) for name in names}


def _sheet_batches(path: Path, name: str) -> Batches:
    with _workbook(path) as book:
        sheet, done = book[name], 0
        sheet.reset_dimensions()  # some programs state a wrong size
        cells = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
        while rows := list(islice(cells, _ROWS_AT_ONCE)):
            yield np.arange(done + 1, done + len(rows) + 1), rows
            done += len(rows)


def _shown(cell: Any) -> Any:
    """A postcode is often a number with a format that supplies its leading zeros."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as packed:
            USER_FILE_MB.check(
                sum(each.file_size for each in packed.infolist()) / 1e6, f"Unpacked, {path.name} is"
            )
        with path.open("rb") as file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield book
    except InputError:
        raise
    except (zipfile.BadZipFile, LookupError, OSError, SyntaxError, ValueError) as error:
        raise InputError(
            f"{path.name} is damaged, or is no .xlsx workbook. Save it as .xlsx or CSV."
        ) from error
