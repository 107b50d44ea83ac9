"""Numbers and degrees as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from math import nan
from typing import Any

import numpy as np

from emgrid_geo.base.arrays import Floats

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}(?P<mark>[ ,.'\u2019])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](\d*))?"
)
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+])?\s*{_PART}"
    rf"(?:(?:\s*[°º˚D:]\s*|\s+){_PART}(?:(?:\s*['\u2032\u2019M:]\s*|\s+){_PART})?)?"
    r"\s*(?:[°º˚'\"\u2032\u2033\u2019\u201d]|'')?\s*(?P<after>[NSEW])?"
)
_PAIR_SPLITS = (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSEW])\s*(?=[-+\d])", r"\s+(?=[NSEW]\s*\d)", r"\s+")


def parse_number(cell: object, decimal_mark: str | None = None) -> float:
    """A number, or NaN. A lone comma or point is the decimal mark, unless the file is known to use the other.

    >>> parse_number("12,5"), parse_number("1.234.567,8"), parse_number("1,200"), parse_number("1,200", ".")
    (12.5, 1234567.8, 1.2, 1200.0)
    """
    text = str(cell).translate(_PLAIN).strip().removeprefix("'")
    if (match := _GROUPED.fullmatch(text)) and not is_decimal(text, decimal_mark):
        return float(f"{match[1].replace(match['mark'], '')}.{match[3] or 0}")
    try:
        return nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return nan


def is_decimal(text: str, decimal_mark: str | None) -> bool:
    marks = re.findall(r"[^-+\d]", text)
    return len(marks) == 1 and marks[0] in (decimal_mark or ".,")


def parse_coordinate(cell: object) -> float:
    """A number, or degrees with a compass letter or with minutes and seconds; else NaN.

    >>> parse_coordinate("87°37'48\\"W"), parse_coordinate("S 33 30"), parse_coordinate("41,5°")
    (-87.63, -33.5, 41.5)
    """
    if not np.isnan(number := parse_number(cell)):
        return number
    match = _DEGREES.fullmatch(str(cell).translate(_PLAIN).strip().upper())
    if not match or (match["before"] and match["after"]):
        return nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[2:5])
    side = match["before"] or match["after"]
    if max(minutes, seconds) > 60 or (match["sign"] == "-" and side in ("N", "E")):
        return nan
    size = round(degrees + minutes / 60 + seconds / 3600, 12)
    return -size if match["sign"] == "-" or side in ("S", "W") else size


def parse_coordinates(cells: Sequence[Any]) -> Floats:
    """A whole column, quickly if its cells are plain numbers or empty."""
    with suppress(TypeError, ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    with suppress(AttributeError, TypeError, ValueError):
        return np.array([float(cell.replace(",", ".")) if cell else nan for cell in cells])
    return np.array([_coordinate(cell) for cell in cells], dtype=float)


def parse_pair(cell: object) -> tuple[float, float]:
    """Two coordinates in one cell, in the order written; but latitude first if compass letters tell.

    >>> parse_pair("(41.88, -87.63)"), parse_pair("41,88; -87,63"), parse_pair("87.63W 41.88N")
    ((41.88, -87.63), (41.88, -87.63), (41.88, -87.63))
    """
    text = str(cell).strip("()[] \t").upper()
    for split in _PAIR_SPLITS:
        if len(halves := re.split(split, text)) == 2:
            first, second = map(_coordinate, halves)
            if not np.isnan(first + second):
                return (second, first) if re.search("[NS]", halves[1]) else (first, second)
    return nan, nan


def _coordinate(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError):
        return parse_coordinate(cell)
