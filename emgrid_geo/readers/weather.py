"""Read hourly weather from an EPW file, or from a table as Open-Meteo and airport archives write it."""

from __future__ import annotations

import csv
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.columns import listed
from emgrid_geo.readers.opening import input_file, text_encoding, unpack
from emgrid_geo.readers.weather_columns import (
    STANDARD_WIND_HEIGHT_M,
    as_numbers,
    find_weather_columns,
    names_the_wind,
    squashed,
)
from emgrid_geo.readers.weather_times import TYPICAL_YEAR, read_times, typical_year_times

WeatherSource: TypeAlias = FilePath | pd.DataFrame
LonLat: TypeAlias = tuple[float, float]

# A little beyond the records ever measured, in m/s, degrees, °C and mm an hour.
_POSSIBLE = {"wind": (0, 90), "direction": (0, 360), "temperature": (-90, 60), "rain": (0, 400)}
_EPW_FIELDS = {"year": 0, "month": 1, "day": 2, "hour": 3, "rain_hours": 34}
# Each quantity's place in a line, and the value that marks it as missing.
_EPW_QUANTITIES = {"temperature": (6, 99.9), "direction": (20, 999), "wind": (21, 999), "rain": (33, 999)}
_STATIONS = ("station", "stationid", "origin", "icao", "locationid")
_LONGEST_PREAMBLE = 200
_LONGEST_STEP = pd.Timedelta(hours=3)
_HOW_TO = "Give an EPW file, or a CSV file with a row for each hour and a column such as wind_speed (m/s)."


@dataclass(frozen=True)
class HourlyWeather:
    """The weather of one station.

    `hours` has a row for each hour with a report, in order: its `time`, the local `clock`, the `wind` in m/s
    and its `direction`, the `coldest` and `hottest` air in °C, and the `rain` in mm. NaN is missing.
    """

    name: str
    hours: pd.DataFrame
    wind_height_m: float
    place: LonLat | None

    @property
    def is_typical_year(self) -> bool:
        """Whether its months come from different years, so that its dates name none."""
        return bool(self.hours["time"].iloc[0].year == TYPICAL_YEAR)


def read_weather(
    source: WeatherSource, *, station: str | None = None, near: LonLat = (0, 0), height_m: float = 10
) -> HourlyWeather:
    """Read the hours of one station. A path may end in `:STATION`.

    Where the source leaves a choice, the station is the one `near` the flights, and the wind the one that
    was measured nearest to their `height_m`.
    """
    if isinstance(source, pd.DataFrame):
        table = source.reset_index(names="time") if isinstance(source.index, pd.DatetimeIndex) else source
        return _from_table(table.rename(columns=str), {}, "the weather", station, near, height_m)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A {type(source).__name__} cannot be the weather. Give a file or a DataFrame.")
    file, _, suffix = os.fspath(source).rpartition(":")
    if file and not Path(source).expanduser().exists() and Path(file).expanduser().is_file():
        source, station = file, station or suffix
    path = input_file(source)
    lines = _read_lines(path)
    if lines and lines[0].lstrip('"').upper().startswith("LOCATION,"):
        return _from_epw(lines, path.name)
    return _from_table(*_parse_table(lines, path.name), path.name, station, near, height_m)


def _read_lines(path: Path) -> list[str]:
    with tempfile.TemporaryDirectory(prefix="emgrid-") as scratch:
        files = unpack(path, Path(scratch))
        # A downloaded EPW comes zipped with files of other kinds.
        wanted = [file for file in files if file.suffix.lower() == ".epw"] or list(files)
        if len(wanted) != 1:
            raise InputError(f"{path.name} holds {counted(len(wanted), 'file')}. Unpack it, and give one.")
        if files[wanted[0]] != "text":
            raise InputError(f"{path.name} is no text table. {_HOW_TO}")
        text = wanted[0].read_text(text_encoding(wanted[0], name=path.name), errors="replace")
    lines = text.lstrip("\ufeff \t\n").split("\n")
    TABLE_ROWS.check(len(lines), f"{path.name} has")
    return lines


def _rows(lines: list[str], delimiter: str, name: str) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{name} cannot be read as a table ({error}). {_HOW_TO}") from error


def _frame(rows: list[list[str]], width: int) -> pd.DataFrame:
    return pd.DataFrame([(row + [""] * width)[:width] for row in rows], columns=range(width))


def _from_epw(lines: list[str], name: str) -> HourlyWeather:
    location, *rows = _rows(lines, ",", name)
    data = _frame([row for row in rows if row and row[0].strip().isdigit()], max(_EPW_FIELDS.values()) + 1)
    fields = pd.DataFrame({field: as_numbers(data[index]) for field, index in _EPW_FIELDS.items()})
    times = typical_year_times(fields)
    reports = pd.DataFrame({"time": times, "clock": times})
    for quantity, (index, missing) in _EPW_QUANTITIES.items():
        values = as_numbers(data[index])
        reports[quantity] = values.mask(values == missing)
    reports["rain"] /= fields["rain_hours"].where(fields["rain_hours"].between(1, 24), 1)
    lat, lon = as_numbers(pd.Series(location).reindex([6, 7]))
    hours = _by_hour(reports, name, is_rain_a_rate=False)
    return HourlyWeather(name, hours, STANDARD_WIND_HEIGHT_M, _place(lon, lat))


def _parse_table(lines: list[str], name: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Find the hourly table, and what Open-Meteo says about it in two lines above."""
    candidates = [
        (number, delimiter)
        for number, line in enumerate(lines[:_LONGEST_PREAMBLE])
        if not line.startswith("#") and names_the_wind(line.split(delimiter := max("\t;,|", key=line.count)))
    ]
    if not candidates:
        raise InputError(f"{name} has no column for the wind speed. {_HOW_TO}")
    # Open-Meteo may write the present weather above the hours, and daily figures below them.
    lengths = np.diff([number for number, _ in candidates], append=len(lines))
    start, delimiter = candidates[int(lengths.argmax())]
    header, *rows = _rows(lines[start:], delimiter, name)
    end = next((number for number, row in enumerate(rows) if row[:1] == header[:1] and row != header), None)
    rows = [row for row in rows[:end] if any(row) and row != header]
    if long := next((row for row in rows if any(row[len(header) :])), None):
        raise InputError(
            f"A row of {name} has {len(long)} cells under a header of {len(header)}. Write decimals with a "
            "point, or part the cells with semicolons."
        )
    table = _frame(rows, len(header)).set_axis(header, axis=1)
    above = _rows(lines[:2], delimiter, name) if start > 1 else [[], []]
    about = dict(zip(map(squashed, above[0]), above[-1], strict=False))
    return table, {} if "locationid" in about else about


def _from_table(
    table: pd.DataFrame, about: dict[str, str], name: str, station: str | None, near: LonLat, height_m: float
) -> HourlyWeather:
    table = table.loc[:, ~table.columns.duplicated()].reset_index(drop=True)
    if table.empty:
        raise InputError(f"{name} has no rows. {_HOW_TO}")
    headers = {squashed(header): header for header in table}

    def coordinate(word: str) -> pd.Series[float]:
        header = headers.get(word, headers.get(word[:3]))
        return as_numbers(table[header] if header else pd.Series(about.get(word), table.index))

    lon, lat = coordinate("longitude"), coordinate("latitude")
    if column := next((headers[word] for word in _STATIONS if word in headers), None):
        away = np.hypot((lon - near[0]) * np.cos(np.radians(near[1])), lat - near[1])
        rows = _rows_of_station(table[column], station, pd.Series(away, table.index), name)
        if not rows.all():
            table, name = table[rows], f"{name}:{table[column][rows].iloc[0]}"
    elif station is not None:
        raise InputError(f"{name} has no column of stations, so leave out the station {station!r}.")
    columns = find_weather_columns(table, name, height_m)
    reports = read_times(table, name, near[0], is_utc=about.get("utcoffsetseconds") == "0")
    for quantity in _POSSIBLE:
        reports[quantity] = columns[quantity].values(table) if quantity in columns else np.nan
    hours = _by_hour(reports, name, is_rain_a_rate="rain" in columns and columns["rain"].is_rate)
    first = table.index[0]
    return HourlyWeather(name, hours, columns["wind"].height_m, _place(lon[first], lat[first]))


def _rows_of_station(
    cells: pd.Series[str], station: str | None, away: pd.Series[float], name: str
) -> pd.Series[bool]:
    names = cells.astype(str).str.strip()
    stations = names[(names != "") & ~names.str.casefold().duplicated()].tolist() or [""]
    if station is None and len(stations) > 1 and away.notna().any():
        station = str(names.iloc[away.argmin()])
        warn(f"{name} holds {len(stations):,} stations. The nearest, {station}, is used.")
    if station is None and len(stations) > 1:
        raise InputError(
            f"{name} holds {len(stations):,} stations: {listed(stations)}. Name one after the file, as in "
            f"{name}:{stations[0]}."
        )
    chosen = names.str.casefold() == str(station or stations[0]).casefold()
    if not chosen.any():
        raise InputError(f"{name} has no station {station!r}. Use one of: {listed(stations)}.")
    return chosen


def _by_hour(reports: pd.DataFrame, name: str, *, is_rain_a_rate: bool) -> pd.DataFrame:
    """Leave out what is impossible, and give each hour the worst of its reports."""
    if undated := int(reports["time"].isna().sum()):
        warn(f"Left out {counted(undated, 'row')} of {name} without a readable time.")
    reports = reports.dropna(subset="time")
    _drop_impossible(reports, name)
    if reports["wind"].isna().all():
        raise InputError(f"{name} has no hour with a time and a wind speed. {_HOW_TO}")
    times = reports["time"].drop_duplicates().sort_values()
    if len(times) > 1 and times.diff().median() > _LONGEST_STEP:
        raise InputError(f"The rows of {name} lie more than three hours apart. Give hourly weather.")
    reports = reports.assign(hour=reports["time"].dt.floor("h"))
    strongest = reports.sort_values("wind", ascending=False, kind="stable").drop_duplicates("hour")
    hours, by_hour = strongest.set_index("hour").sort_index(), reports.groupby("hour")
    hours["coldest"], hours["hottest"] = by_hour["temperature"].min(), by_hour["temperature"].max()
    by_report = reports.groupby(["hour", "time"])["rain"].max().groupby("hour")
    hours["rain"] = by_report.max() if is_rain_a_rate else by_report.sum(min_count=1)
    hours = hours.assign(time=hours.index, clock=hours["clock"].dt.floor("h"))
    return hours.drop(columns="temperature").reset_index(drop=True)


def _drop_impossible(reports: pd.DataFrame, name: str) -> None:
    found = []
    for quantity, (least, most) in _POSSIBLE.items():
        is_impossible = reports[quantity].notna() & ~reports[quantity].between(least, most)
        if count := int(is_impossible.sum()):
            reports.loc[is_impossible, quantity] = np.nan
            found.append(f"{count:,} of {'wind direction' if quantity == 'direction' else quantity}")
    if found:
        warn(f"Left out the impossible values of {name}: {', '.join(found)}.")


def _place(lon: float, lat: float) -> LonLat | None:
    return (float(lon), float(lat)) if abs(lon) <= 180 and abs(lat) <= 90 else None
