"""Building heights in metres, from tags and columns as people write them."""

import math
import re
import unicodedata

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Floats, Texts

STOREY_M = 3.0
"""A typical storey, for `height_m`. Obstacles use the more cautious `storey_ceiling`."""
FOOT_M = 0.3048
TALLEST_M = 1_000.0
"""No building is taller, so a larger figure is a slip or a code for "unknown"."""

HOUSE_KINDS = (
    *("house", "detached", "semidetached_house", "semi", "terrace", "bungalow", "cabin", "farm"),
    *("houseboat", "static_caravan", "stilt_house"),
)
SPIRE_HEIGHTS_M = {
    **dict.fromkeys(("cathedral", "basilica"), 120.0),
    **dict.fromkeys(("church", "mosque", "tower", "bell_tower", "minaret", "spire", "chimney"), 70.0),
    **dict.fromkeys(("water_tower", "silo", "lighthouse", "castle", "temple", "religious", "monument"), 50.0),
    **dict.fromkeys(("chapel", "synagogue", "monastery", "townhall", "windmill"), 35.0),
}
"""The kinds whose storeys say little about their top, and the height that each is given at least."""
LANDMARK_KINDS = (
    *("public", "civic", "government", "parliament", "capitol", "townhall", "courthouse", "library"),
    *("museum", "theatre", "opera_house", "train_station", "palace", "castle", "mausoleum", "monument"),
    *("memorial", "historic", "landmark"),
)
"""The kinds of which most are as low as their storeys, and a few carry a dome or a tower of any height."""

_DWELLING_KINDS = ("apartments", "residential", "dormitory", "hotel")
HOME_KINDS = (*HOUSE_KINDS, *_DWELLING_KINDS)
_HALL_KINDS = (
    *("industrial", "warehouse", "manufacture", "factory", "hangar", "stadium", "grandstand", "sports_hall"),
    *("sports_centre", "theatre", "museum", "train_station", "supermarket"),
)
_CAUTIOUS_STOREY_M = (
    dict.fromkeys(HOUSE_KINDS, 3.3) | dict.fromkeys(_DWELLING_KINDS, 4.0) | dict.fromkeys(_HALL_KINDS, 7.0)
)
_OTHER_STOREY_M = 4.5
_LEAST_ROOF_M = 4.0
_LOWEST_STOREY_M = 2.2

_NUMBER = r"(\d+(?:[.,]\d*)?|\.\d+)"
_LENGTH = re.compile(rf"{_NUMBER}\s*([a-z]*)\.?")
_FEET_AND_INCHES = re.compile(
    rf"{_NUMBER}\s*(?:['\u2032\u2019]|ft)\s*(?:{_NUMBER}\s*(?:[\"\u201d]|['\u2032]{{2}}|in)?)?"
)
_LIST_MARK = re.compile(r";|(?<=\d)\s*[-\u2013]\s*(?=\d)")
_UNITS_M = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"feet": FOOT_M, "foot": FOOT_M}


def parse_height(value: object, unit_m: float = 1.0) -> float:
    """Read a height as metres, or NaN. A bare number counts in `unit_m`; of a list, the tallest counts.

    >>> [round(parse_height(text), 2) for text in ("22 m", "12,5", "72 ft", "7'4\\"", "3;5", "tall", "-3")]
    [22.0, 12.5, 21.95, 2.24, 5.0, nan, nan]
    """
    if value is None:
        return math.nan
    text = unicodedata.normalize("NFKC", str(value)).lower()  # East Asian keyboards type wide digits
    heights = (_metres(part.strip(), unit_m) for part in _LIST_MARK.split(text))
    return max((height for height in heights if 0 < height <= TALLEST_M), default=math.nan)


def parse_number(value: object) -> float:
    """Read a number of storeys, or NaN.

    >>> [parse_number(text) for text in ("2.5", "3;5", "ground")]
    [2.5, 5.0, nan]
    """
    return parse_height(value, STOREY_M) / STOREY_M


def storey_ceiling(kind: Texts, storeys: Floats, roof_storeys: Floats, roof_m: Floats) -> Floats:
    """Return a height that a building of this kind with so many storeys seldom exceeds, roof included.

    >>> kinds, nothing = np.array(["house", "office", "church"]), np.full(3, np.nan)
    >>> storey_ceiling(kinds, np.array([2, 14, 1]), nothing, nothing).tolist()
    [10.6, 67.0, 70.0]
    """
    kinds = pd.Series(kind, dtype=object)
    storey_m = kinds.map(_CAUTIOUS_STOREY_M).to_numpy(dtype=float, na_value=_OTHER_STOREY_M)
    roof = np.fmax(np.fmax(roof_m, roof_storeys * storey_m), _LEAST_ROOF_M)
    spire_m = kinds.map(SPIRE_HEIGHTS_M).to_numpy(dtype=float, na_value=0)
    return np.asarray(np.maximum(storeys * storey_m + roof, spire_m).round(2))


def height_columns(
    kind: Texts,
    measured_m: Floats,
    storeys: Floats,
    roof_storeys: Floats,
    roof_m: Floats,
    base_m: Floats,
    base_storeys: Floats,
) -> dict[str, Floats | Texts]:
    """Derive the columns on height from what a source states, which is NaN where it states nothing.

    A stated height that is too low to hold the stated storeys is not believed. A height or storeys that end
    below the base, where the building begins, are taken to be counted from that base.
    """
    is_short = measured_m < np.fmax(base_m, base_storeys * _LOWEST_STOREY_M)
    base_m = np.fmax(base_m, base_storeys * STOREY_M)
    measured_m = np.where(is_short, measured_m + base_m, measured_m)
    are_too_few = np.isnan(measured_m) & (storeys * STOREY_M < base_m)
    storeys = np.where(are_too_few, storeys + base_m / STOREY_M, storeys)
    height_m = np.fmax(measured_m, (storeys + np.nan_to_num(roof_storeys)) * STOREY_M)
    is_measured = measured_m >= np.nan_to_num(storeys) * _LOWEST_STOREY_M
    ceiling = np.fmax(height_m, storey_ceiling(kind, storeys, roof_storeys, roof_m))
    sources = np.array(["unknown", "storeys", "measured"], dtype=object)
    return {
        "height_m": height_m,
        "height_source": sources[np.where(is_measured, 2, ~np.isnan(storeys))],
        "obstacle_height_m": np.where(is_measured, height_m, ceiling),
        "least_height_m": np.where(np.isnan(height_m), np.nan_to_num(base_m + STOREY_M), 0),
    }


def _metres(text: str, unit_m: float) -> float:
    if match := _LENGTH.fullmatch(text):
        unit = FOOT_M if match[2] == "ft" else _UNITS_M.get(match[2], math.nan) if match[2] else unit_m
        return _number(match[1]) * unit
    if match := _FEET_AND_INCHES.fullmatch(text):
        return (_number(match[1]) + _number(match[2] or "0") / 12) * FOOT_M
    return math.nan


def _number(text: str) -> float:
    return float(text.replace(",", "."))
