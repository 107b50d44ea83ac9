"""The sheets of an .xlsx workbook."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.readers.opening import open_zip
from emgrid_geo.readers.tables.batches import ROWS_AT_ONCE, Batches
from emgrid_geo.readers.tables.columns import listed


def sheets(path: Path, wanted: str | None) -> list[Sheet]:
    """The visible sheets, or the one that is `wanted`."""
    with _workbook(path) as book:
        visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None and wanted not in book.sheetnames:
            raise InputError(f"{path.name} has no sheet '{wanted}'. Use one of: {listed(book.sheetnames)}.")
    return [Sheet(path, name) for name in ([wanted] if wanted else visible)]


@dataclass(frozen=True)
class Sheet:
    path: Path
    name: str

    def batches(self, *, is_trial: bool = False) -> Batches:
        with _workbook(self.path) as book:
            sheet, done = book[self.name], 0
            sheet.reset_dimensions()  # some programs state a wrong size
            cells = ([_shown(cell) for cell in row] for row in sheet.iter_rows())
            while rows := list(islice(cells, ROWS_AT_ONCE)):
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
        with open_zip(path), path.open("rb") as file:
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
