"""A text table, read with one delimiter."""

from __future__ import annotations

import csv
import mmap
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.base.record import warn
from emgrid_geo.readers.opening import first_bytes, text_encoding
from emgrid_geo.readers.tables.batches import ROWS_AT_ONCE, Batch, Batches, Rows

SKIM_FROM_BYTES = 2_000_000

_DELIMITERS = "\t;,| "
_BYTE_ENCODINGS = ("utf-8", "utf-8-sig", "cp1252")
_BLOCK_BYTES = 1 << 20
_LINE_END = re.compile(r"\r\n|\r|\n")


def dialects(path: Path) -> list[Dialect]:
    encoding = text_encoding(path)
    if encoding in _BYTE_ENCODINGS and b"\0" in first_bytes(path):
        raise InputError(f"{path.name} is not a text table. Save it as CSV or .xlsx.")
    line_ends = _line_ends(path) if path.stat().st_size >= SKIM_FROM_BYTES else None
    return [Dialect(path, encoding, delimiter, line_ends) for delimiter in _DELIMITERS]


def _line_ends(path: Path) -> Ints:
    """The offset just past each line, counted before any is parsed."""
    ends, count, size = [], 0, 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            ends.append(np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + size + 1)
            count, size = count + len(ends[-1]), size + len(block)
            TABLE_ROWS.check(count - 1, f"{path.name} has at least")
        file.seek(-1, 2)
        unended = [] if file.read() == b"\n" else [np.array([size])]
    return np.concatenate([*ends, *unended])


@dataclass(frozen=True, eq=False)
class Dialect:
    path: Path
    encoding: str
    delimiter: str
    line_ends: Ints | None
    """Known for a large file."""

    def batches(self, *, is_trial: bool = False) -> Batches:
        """With the wrong delimiter quotes may not pair up, so a trial raises no error."""
        with self.path.open(encoding=self.encoding, newline="") as file:
            # The mark at the end shows whether a quote was left open, which would swallow the rows below it.
            reader = csv.reader(chain(file, ["\0"]), delimiter=self.delimiter, skipinitialspace=True)
            done = 0
            try:
                while rows := list(islice(reader, ROWS_AT_ONCE)):
                    lines = np.arange(done + 1, done + len(rows) + 1)
                    is_multiline = reader.line_num - done > len(rows)
                    if is_multiline:
                        breaks = [sum(len(_LINE_END.findall(cell)) for cell in row) for row in rows]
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
                        f"A quote opened on or after line {done + 1} of {self.path.name} is never closed "
                        f"({error}). Close it, or save the table again."
                    ) from error

    def skim(self, header_line: int, columns: Sequence[int], decimal_mark: str | None) -> Floats | None:
        """The plain numbers in some columns, a row for each line below the header, at pandas' speed.

        None if the file is small, or if its rows are not one to a line.
        """
        if self.line_ends is None or self.encoding not in _BYTE_ENCODINGS or self.delimiter == " ":
            return None
        decimal = "," if decimal_mark == "," else "."
        with self.path.open("rb") as file:
            file.seek(self.line_ends[header_line - 1] if header_line <= len(self.line_ends) else 0)
            try:
                table = pd.read_csv(
                    file,
                    sep=self.delimiter,
                    header=None,
                    usecols=list(columns),
                    dtype=float,
                    decimal=decimal,
                    skip_blank_lines=False,
                    encoding_errors="replace",
                )
            except ValueError:
                return None
        is_line_by_line = len(table) == len(self.line_ends) - header_line
        return table[list(columns)].to_numpy() if is_line_by_line else None

    def rows_at(self, lines: Ints) -> Iterator[Batch]:
        """Some of the lines that `skim` passed over, in full."""
        assert self.line_ends is not None
        with self.path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            for batch in np.array_split(lines, 1 + len(lines) // ROWS_AT_ONCE):
                spans = zip(
                    self.line_ends[batch - 2].tolist(), self.line_ends[batch - 1].tolist(), strict=True
                )
                texts = (content[start:end].decode(self.encoding) for start, end in spans)
                yield (
                    batch,
                    [
                        next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
                        for text in texts
                    ],
                )

    def _report_swallowed(self, lines: Ints, rows: Rows) -> None:
        """Two stray quotes make one cell of all the rows between them."""
        row_like = re.compile(rf"\d[.,]\d+\s*{re.escape(self.delimiter)}\s*-?\d+[.,]\d.*[\r\n]")
        for line, row in zip(lines, rows, strict=True):
            if any(map(row_like.search, row)):
                warn(
                    f"A quoted cell on line {line} of {self.path.name} seems to hold other rows. "
                    "Check its quotes."
                )
