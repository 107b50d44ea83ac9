"""Read a column of counts or of weights, with its separators and its unit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Floats, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.units import THOUSANDS_OR_DECIMALS, read_amount, size_of
from emgrid_geo.readers.columns import fold
from emgrid_geo.readers.coordinates import parse_number

_PLAIN_DECIMAL = re.compile(r"0([.,])\d+|\d+([.,])(?:\d\d?|\d{4,})")
_NUMBER_AND_UNIT = re.compile(r"\s*([\d.,' ]*\d)\s*([^\W\d_]+)\.?\s*")
_UNIT_COLUMN = re.compile(r"(units?|uom|einheit|unite|unidad)( of measure)?$")
_WEIGHT_WORDS = re.compile(r"^(weight|wt|mass|gewicht|poids|peso)(in)?")


def parse_amounts(cells: Sequence[Any], decimal_mark: str | None, name: str, *, are_counts: bool) -> Floats:
    """Read a column of numbers, and say how a cell such as "1,200" was understood where that is a guess."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    mark = decimal_mark
    if unclear := next(filter(THOUSANDS_OR_DECIMALS.fullmatch, texts), None):
        separator = unclear[-4]
        shown = next((found[1] or found[2] for found in map(_PLAIN_DECIMAL.fullmatch, texts) if found), None)
        usual = {",": ".", ".": ","}[separator] if are_counts else separator
        mark = decimal_mark or shown or usual
        is_among_whole_numbers = are_counts and not shown and any(map(str.isdecimal, texts))
        if separator != decimal_mark or is_among_whole_numbers:
            warn(
                f"The cell '{unclear}' of {name} is read as {parse_number(unclear, mark):g}. "
                "If that is wrong, write it as a plain number."
            )
    return np.array([parse_number(cell, mark) for cell in cells], dtype=float)


def parse_kilograms(
    cells: Sequence[Any], header: str, table: pd.DataFrame, decimal_mark: str | None, name: str
) -> Floats:
    """Read weights in the unit of their cell, or else of their header, or else of a column of units."""
    sizes = np.full(len(cells), _header_size(header, name) or _column_sizes(table))
    numbers = list(cells)
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            continue
        if (found := _NUMBER_AND_UNIT.fullmatch(cell)) and (size := size_of(found[2], "kg")):
            numbers[row], sizes[row] = found[1], size
        elif re.search(r"[a-zA-Z]\W*\d", cell) and (total := read_amount(cell, "kg")) is not None:
            numbers[row], sizes[row] = total, 1
    # Grams are whole, so "1.200 g" has a mark for thousands whatever the coordinates use.
    are_grams = bool(len(sizes)) and bool((sizes <= 1e-3).all())
    mark = None if are_grams else decimal_mark
    return np.asarray(parse_amounts(numbers, mark, name, are_counts=are_grams) * sizes)


def _header_size(header: str, name: str) -> float | None:
    """Give the kilograms in the unit that a header such as "Weight (oz)" or "weightlbs" states."""
    words = [_WEIGHT_WORDS.sub("", word) for word in fold(header).split()]
    # In front of the name, "Gr." means gross.
    units = [word for place, word in enumerate(words) if place or word != "gr"]
    sizes = {size for word in units if (size := size_of(word, "kg"))}
    if len(sizes) > 1:
        raise InputError(f"The column '{header}' of {name} names several units. Keep one in its header.")
    if not sizes and (bracketed := re.search(r"[(\[](.+)[)\]]", header)):
        warn(
            f"The column '{header}' of {name} is read as kilograms, since '{bracketed[1]}' is no known unit. "
            "The header or the cells may say kg, g, lb or oz."
        )
    size = sizes.pop() if sizes else None
    if size not in (None, 1):
        unit = next(word for word in units if size_of(word, "kg"))
        warn(f"The column '{header}' of {name} is converted from {unit} to kilograms.", Rank.HOUSEKEEPING)
    return size


def _column_sizes(table: pd.DataFrame) -> Floats | float:
    """Give the kilograms in each row's unit, if a column holds units of weight. An unknown one gives NaN."""
    for index, header in enumerate(table):
        if _UNIT_COLUMN.search(fold(header)):
            sizes = [size_of(str(cell), "kg") for cell in cells_of(table.iloc[:, index])]
            if any(sizes):
                return np.array(sizes, dtype=float)
    return 1.0
