"""Find the header of a text table or a workbook, and hand out the rows below it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.base.record import warn
from emgrid_geo.readers.opening import LAYER_MARK, first_bytes
from emgrid_geo.readers.tables.batches import Batch, Rows
from emgrid_geo.readers.tables.sheets import Sheet, sheets
from emgrid_geo.readers.tables.text import Dialect, dialects

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")

_TITLE_ROWS = 50


@dataclass(frozen=True)
class Table:
    """Every row is as long as `headers`."""

    headers: list[str]
    header_line: int
    sample: Rows
    batches: Iterator[Batch]
    dialect: Dialect | None

    def rows_at(self, lines: Ints) -> Iterator[Batch]:
        assert self.dialect is not None
        file = self.dialect.path.name
        return (_evened(batch, len(self.headers), file) for batch in self.dialect.rows_at(lines))


@contextmanager
def open_table(path: Path, sheet: str | None, is_header: Callable[[Sequence[str]], bool]) -> Iterator[Table]:
    """Of all delimiters or sheets, take the one with a row that `is_header`; else the most regular."""
    is_workbook = first_bytes(path).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
    readings: Sequence[Sheet | Dialect] = sheets(path, sheet) if is_workbook else dialects(path)
    ranks = {}
    for reading in readings:
        with closing(reading.batches(is_trial=True)) as batches:
            ranks[reading] = _find_header(next(batches, (None, []))[1], is_header)
    best = max(ranks, key=lambda reading: ranks[reading][0], default=None)
    if best is None or (start := ranks[best][1]) is None:
        raise InputError(f"{path.name} has no rows. Save the table again.")
    if isinstance(best, Sheet) and sum(rank[0] for rank, _ in ranks.values()) > 1:
        warn(
            f"Several sheets of {path.name} have coordinates, and only '{best.name}' is used. "
            f'Name another as "{path.name}{LAYER_MARK}SHEET".'
        )
    with closing(best.batches()) as batches:
        lines, rows = next(batches)
        headers = _headers(rows[start], max(_width(row) for row in rows[start:]) if is_workbook else 0)
        body = chain([(lines[start + 1 :], rows[start + 1 :])], batches)
        even = (_evened(batch, len(headers), path.name) for batch in body)
        first, dialect = next(even), best if isinstance(best, Dialect) else None
        yield Table(headers, int(lines[start]), first[1], chain([first], even), dialect)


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
