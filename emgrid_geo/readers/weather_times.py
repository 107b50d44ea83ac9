"""Read when each report of the weather was made, and what the local clock showed then."""

from __future__ import annotations

import pandas as pd

from emgrid_geo.base.errors import InputError
from emgrid_geo.readers.weather_columns import as_numbers, squashed

TYPICAL_YEAR = 1801
"""Stands for the year where each month comes from another. No hourly record is so old."""

_STAMPS = ("timehour", "datetime", "timestamp", "valid", "validtime", "timeutc", "validutc", "time", "date")
_PARTS = ("year", "month", "day", "hour")
_OFFSET = r"(?<=\d\d:\d\d)(?::\d\d(?:\.\d+)?)?\s?(Z|UTC|[+-]\d\d:?\d\d)$"
_UTC = ("Z", "UTC", "+00:00", "+0000")
_FIRST_UNIX_S, _LAST_UNIX_S = 1e8, 4e9
_DEGREES_AN_HOUR = 15


def typical_year_times(fields: pd.DataFrame) -> pd.Series[pd.Timestamp]:
    """Give the start of each hour of an EPW file, which numbers them from 1 to 24."""
    fields = fields.assign(hour=fields["hour"] - 1)
    times = _from_parts(fields)
    steps = times.dropna().diff().dropna()
    if steps.between(pd.Timedelta(0), pd.Timedelta(days=180)).all():
        return times
    return _from_parts(fields.assign(year=TYPICAL_YEAR))


def read_times(table: pd.DataFrame, name: str, lon: float, *, is_utc: bool) -> pd.DataFrame:
    """Give each row's `time`, which never repeats an hour in autumn if the table can tell, and its `clock`.

    Where the table has only UTC, the clock is that of the sun at the longitude `lon`.
    """
    columns = {squashed(header): table[header] for header in table}
    clock = None
    if all(part in columns for part in _PARTS):
        clock = _from_parts(pd.DataFrame({part: as_numbers(columns[part]) for part in _PARTS}))
    word = next(filter(columns.__contains__, _STAMPS), None)
    if word is None or (word == "date" and clock is not None):
        if clock is None:
            raise InputError(f"{name} has no column for the time. Name one time, as in 2024-01-31T13:00.")
        return pd.DataFrame({"time": clock, "clock": clock})
    stamps = columns[word].astype(str).str.strip()
    if word == "time" and "date" in columns and not stamps.str.contains(r"\d{4}\D|\D\d{4}").any():
        stamps = columns["date"].astype(str) + " " + stamps
    elif word == "date" and "hour" in columns:
        stamps = stamps + " " + columns["hour"].astype(str).str.zfill(2) + ":00"
    times, as_written, says_utc = _parse(stamps)
    if clock is None and (is_utc or says_utc or word.endswith("utc")):
        clock = times + pd.Timedelta(hours=round(lon / _DEGREES_AN_HOUR))
    return pd.DataFrame({"time": times, "clock": as_written if clock is None else clock.fillna(as_written)})


def _parse(stamps: pd.Series[str]) -> tuple[pd.Series[pd.Timestamp], pd.Series[pd.Timestamp], bool]:
    """Give the moments, the times as written without their zones, and whether all are in UTC."""
    seconds = as_numbers(stamps)
    if (is_unix := seconds.between(_FIRST_UNIX_S, _LAST_UNIX_S)).mean() > 0.5:
        times = pd.to_datetime(seconds.where(is_unix), unit="s")
        return times, times, True
    zones = stamps.str.extract(_OFFSET, expand=False)
    as_written = _most_orderly(stamps.str.replace(_OFFSET, "", regex=True))
    if zones.isna().all():
        return as_written, as_written, False
    moments = pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
    return moments.fillna(as_written), as_written, bool(zones.dropna().isin(_UTC).all())


def _most_orderly(stamps: pd.Series[str]) -> pd.Series[pd.Timestamp]:
    """Read dates as ISO, or else with the day or the month first, whichever puts them closer together."""
    iso = pd.to_datetime(stamps, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)
    if iso.notna().mean() > 0.5:
        return iso
    readings = [
        pd.to_datetime(stamps, format="mixed", dayfirst=first, errors="coerce", utc=True).dt.tz_localize(None)
        for first in (True, False)
    ]
    return min(readings, key=lambda times: times.diff().abs().dt.total_seconds().sum())


def _from_parts(parts: pd.DataFrame) -> pd.Series[pd.Timestamp]:
    days = pd.to_datetime(parts[["year", "month", "day"]].where(parts["year"] < 3000), errors="coerce")
    return days + pd.to_timedelta(parts["hour"].where(parts["hour"].between(0, 24)), unit="h")
