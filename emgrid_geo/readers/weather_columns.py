"""Find the wind, the temperature and the rain among a table's columns, each with its unit."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.units import size_of
from emgrid_geo.readers.columns import listed

STANDARD_WIND_HEIGHT_M = 10.0
"""Weather stations measure the wind at this height."""

_TRACE_MM = 0.01
"""Airports write T for rain that is too light to measure, which is still not dry."""
_INCH_MM = 25.4

# Headers are compared by their letters and digits alone. Of several columns, the earlier name is preferred.
_NAMES = {
    "wind": ("windspeed", "windspd", "wspd", "wind"),
    "direction": ("winddirection", "winddir", "windfrom", "wdir"),
    "temperature": ("temperature", "airtemperature", "drybulbtemperature", "airtemp", "temp"),
    "rain": ("precipitation", "totalprecipitation", "precip", "prcp", "rainfall", "rain"),
}
_EXAMPLES = {"wind": "m/s, km/h, kt or mph", "temperature": "C, F or K", "rain": "mm or inch"}
_SPEEDS = {"ms": "m/s", "ms1": "m/s"}
# What a value is multiplied by, and what is then added.
_UNITS = {
    "direction": dict.fromkeys(("", "deg", "degrees"), (1.0, 0.0)),
    "temperature": {
        **dict.fromkeys(("c", "degc", "celsius"), (1.0, 0.0)),
        **dict.fromkeys(("f", "degf", "fahrenheit"), (5 / 9, -160 / 9)),
        **dict.fromkeys(("k", "kelvin"), (1.0, -273.15)),
    },
    "rain": {
        **dict.fromkeys(("mm", "mmh", "mmhr", "lm", "lm2"), (1.0, 0.0)),
        **dict.fromkeys(("in", "inch", "inches", "inh", "inhr"), (_INCH_MM, 0.0)),
    },
}


class _Archive(NamedTuple):
    """A source that states no units. It is known by any two of its `signs`, and `means` its headers so."""

    name: str
    signs: set[str]
    means: dict[str, str]


_IOWA = {
    "sknt": "windkt",
    "sped": "windmph",
    "drct": "winddir",
    "tmpf": "tempf",
    "tmpc": "tempc",
    "p01i": "raininh",
    "p01m": "rainmmh",
}
_ARCHIVES = (
    _Archive("the Iowa Environmental Mesonet", {"valid", *_IOWA}, _IOWA),
    _Archive(
        "Meteostat (km/h, °C and mm)",
        {"wpgt", "dwpt", "rhum", "coco", "tsun"},
        {"wspd": "windkmh", "temp": "tempc", "prcp": "rainmm"},
    ),
    _Archive(
        "nycflights13 (mph, °F and inches)",
        {"origin", "dewp", "humid", "visib", "timehour"},
        {"windspeed": "windmph", "temp": "tempf", "precip": "raininh"},
    ),
)
_NOAA = ("hourlywindspeed", "hourlydrybulbtemperature", "hourlyprecipitation", "hourlywinddirection")
_NOAA_PRESSURES = ("hourlyaltimetersetting", "hourlystationpressure", "hourlysealevelpressure")
_MOST_INCHES_OF_MERCURY = 40


class WeatherColumn(NamedTuple):
    """A column, and how its values become m/s, degrees, °C or mm. `is_rate` marks rain by the hour."""

    header: str
    scale: float
    offset: float
    height_m: float
    is_rate: bool

    def values(self, table: pd.DataFrame) -> pd.Series[float]:
        cells = table[self.header]
        # Rounding keeps 32 °F at exactly 0 °C, which may be a limit.
        converted = (as_numbers(cells) * self.scale + self.offset).round(6)
        return converted.mask(cells.astype(str).str.strip().isin(("T", "Ts")), _TRACE_MM)


def squashed(header: object) -> str:
    """Reduce a header to its letters and digits.

    >>> squashed("wind_speed_100m (km/h)")
    'windspeed100mkmh'
    """
    return re.sub(r"[^a-z0-9]", "", str(header).lower())


def as_numbers(cells: pd.Series[str]) -> pd.Series[float]:
    """Read numbers with either decimal mark. NOAA's s for a suspect value is dropped; the rest is NaN."""
    text = cells.astype(str).str.strip().str.removesuffix("s").str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce").astype(float)


def names_the_wind(headers: Sequence[str]) -> bool:
    """Tell whether these cells are the header of a table of weather."""
    words = [_IOWA.get(word, word).removeprefix("hourly") for word in map(squashed, headers)]
    return len(words) > 1 and any(word.startswith(_NAMES["wind"]) for word in words)


def find_weather_columns(table: pd.DataFrame, name: str, height_m: float) -> dict[str, WeatherColumn]:
    """Find a column for each quantity that has one. Of several winds, the nearest to `height_m` counts."""
    words = {str(header): squashed(header) for header in table}
    means = _archive_meanings(table, words, name)
    words = {header: means.get(word, word) for header, word in words.items()}
    found = {}
    for quantity in _NAMES:
        if columns := _columns_of(quantity, words, name):
            wanted_m = height_m if quantity in ("wind", "direction") else 2.0
            found[quantity] = min(columns, key=lambda column: abs(math.log(column.height_m / wanted_m)))
    if "wind" not in found:
        raise InputError(
            f"{name} has no column for the wind speed, only {listed(list(words))}. Name one as in "
            "wind_speed (m/s)."
        )
    return found


def _archive_meanings(table: pd.DataFrame, words: dict[str, str], name: str) -> dict[str, str]:
    for archive in _ARCHIVES:
        if len(archive.signs & set(words.values())) >= 2:
            if archive.means is not _IOWA and archive.means.keys() & set(words.values()):
                warn(f"{name} states no units, and is read in those of {archive.name}.", Rank.HOUSEKEEPING)
            return archive.means
    # NOAA's Local Climatological Data come in two sets of units, which the air pressure tells apart.
    pressures = [as_numbers(table[header]).median() for header in words if words[header] in _NOAA_PRESSURES]
    units = ("", "", "")
    if known := [pressure for pressure in pressures if pressure > 0]:
        units = ("mph", "f", "inh") if known[0] < _MOST_INCHES_OF_MERCURY else ("ms", "c", "mmh")
    return dict(zip(_NOAA, (f"wind{units[0]}", f"temp{units[1]}", f"rain{units[2]}", "winddir"), strict=True))


def _columns_of(quantity: str, words: dict[str, str], name: str) -> list[WeatherColumn]:
    columns, without_unit = [], []
    for known in _NAMES[quantity]:
        for header, word in words.items():
            match = re.fullmatch(rf"(?:hourly)?{known}(?:(?:at)?([1-9]\d*)m)?(.*)", word)
            if match is None:
                continue
            if conversion := _conversion(quantity, match[2]):
                height_m = float(match[1] or STANDARD_WIND_HEIGHT_M)
                is_rate = match[2].endswith(("h", "hr")) and match[2] != "inch"
                columns.append(WeatherColumn(header, *conversion, height_m, is_rate))
            elif not match[2]:
                without_unit.append(header)
    if without_unit and not columns:
        header, units = without_unit[0], _EXAMPLES[quantity]
        raise InputError(
            f"{name} does not say in which unit its column {header!r} is. Add {units} to the header, as in "
            f"{header} ({re.split('[, ]', units)[0]})."
        )
    return columns


def _conversion(quantity: str, unit: str) -> tuple[float, float] | None:
    if quantity != "wind":
        return _UNITS[quantity].get(unit)
    size = size_of(_SPEEDS.get(unit, unit), "m/s")
    return None if size is None else (size, 0.0)
