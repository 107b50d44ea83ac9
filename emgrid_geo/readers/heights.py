"""Building heights in metres, from tags and columns as people write them."""

import math
import re
from collections.abc import Mapping

STOREY_M = 3.0
FOOT_M = 0.3048
TALLEST_M = 1_000.0
"""No building is taller, so a larger figure is a slip or a code for "unknown"."""

HEIGHT_TAGS = ("height", "building:height", "est_height")

_NUMBER = r"(\d+(?:[.,]\d*)?|\.\d+)"
_LENGTH = re.compile(rf"{_NUMBER}\s*([a-z]*)\.?")
_FEET_AND_INCHES = re.compile(
    rf"{_NUMBER}\s*(?:['\u2032\u2019]|ft)\s*(?:{_NUMBER}\s*(?:[\"\u2033\u201d]|''|in)?)?"
)
_LIST_MARK = re.compile(r";|(?<=\d)\s*[-\u2013]\s*(?=\d)")
_UNITS_M = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"feet": FOOT_M, "foot": FOOT_M}


def parse_height(value: object, unit_m: float = 1.0) -> float:
    """Metres, or NaN. A bare number counts in `unit_m`; of a list or a range, the tallest counts.

    >>> [round(parse_height(text), 2) for text in ("22 m", "12,5", "72 ft", "7'4\\"", "3;5", "tall", "-3")]
    [22.0, 12.5, 21.95, 2.24, 5.0, nan, nan]
    """
    heights = (_metres(part.strip(), unit_m) for part in _LIST_MARK.split(str(value).lower()))
    return max((height for height in heights if 0 < height <= TALLEST_M), default=math.nan)


def tagged_height(tags: Mapping[str, str]) -> float:
    """The taller of what the height tags and the storeys say, since the two may contradict each other."""
    heights = [parse_height(tags[key]) for key in HEIGHT_TAGS if key in tags]
    if "building:levels" in tags:
        roof = parse_height(tags.get("roof:levels"), STOREY_M)
        heights.append(parse_height(tags["building:levels"], STOREY_M) + (0 if math.isnan(roof) else roof))
    return max((height for height in heights if not math.isnan(height)), default=math.nan)


def _metres(text: str, unit_m: float) -> float:
    if match := _FEET_AND_INCHES.fullmatch(text):
        return (_number(match[1]) + _number(match[2] or "0") / 12) * FOOT_M
    if match := _LENGTH.fullmatch(text):
        return _number(match[1]) * (_UNITS_M.get(match[2], math.nan) if match[2] else unit_m)
    return math.nan


def _number(text: str) -> float:
    return float(text.replace(",", "."))
