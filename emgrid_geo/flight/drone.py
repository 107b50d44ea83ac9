"""The aircraft: how fast, how long and how far it flies."""

from __future__ import annotations

import math
import tomllib
from dataclasses import dataclass, fields
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from emgrid_geo.base.arrays import XY, Bools, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import USER_FILE_MB
from emgrid_geo.base.record import note_input, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import html_summary
from emgrid_geo.pickles import Stored


@dataclass(frozen=True, kw_only=True)
class Drone(Stored):
    """A delivery drone. The defaults are a DJI Matrice 300 RTK.

    Attributes:
        speed_m_s: Cruising speed.
        endurance_min: Flight time on a full battery, with the full payload.
        payload_kg: The heaviest parcel.
        control_range_km: How far from its depot the drone may be.
        reserve: The share of the battery that is never used.
        stop_s: Time a delivery for climbing, dropping the parcel and landing.

    >>> round(Drone(reserve=0, stop_s=0).reach_km, 1)
    15.3
    """

    name: str = "Matrice 300 RTK"
    speed_m_s: float = 17.0
    endurance_min: float = 30.0
    payload_kg: float = 2.7
    control_range_km: float = 8.0
    reserve: float = 0.2
    stop_s: float = 60.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"The drone's name is {self.name!r}. Give it as text, in quotes.")
        for field in ("speed_m_s", "endurance_min", "payload_kg", "control_range_km", "reserve", "stop_s"):
            value, may_be_zero = getattr(self, field), field in ("reserve", "stop_s")
            is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if not is_number or value < 0 or (value == 0 and not may_be_zero):
                least = "from 0" if may_be_zero else "above 0"
                raise InputError(f"The drone's {field} is {value!r}. Give a number {least}.")
            object.__setattr__(self, field, float(value))
        if self.reserve >= 1:
            raise InputError(f"The drone's reserve is {self.reserve:g}. Give a share below 1: 0.2 for 20%.")
        if self.stop_s >= self.usable_s:
            raise InputError(
                f"One stop ({self.stop_s:g} s) uses up the drone's battery ({self.usable_s:g} s before the "
                "reserve). Lower stop_s or reserve, or raise endurance_min."
            )

    @classmethod
    def load(cls, source: FilePath) -> Drone:
        """A preset (`matrice-300`, or `paper`: no reserve and no stop time), or a TOML file of attributes."""
        if isinstance(source, str) and source in PRESETS:
            return PRESETS[source]
        path = Path(source)
        settings = _read_toml(path)
        known = [field.name for field in fields(cls)]
        if unknown := sorted(settings.keys() - set(known)):
            raise InputError(f"{path.name} has the unknown key {unknown[0]!r}. Use: {', '.join(known)}.")
        # Borrowing another aircraft's figures for these would give a plan that looks right and is not.
        required = ("speed_m_s", "endurance_min", "payload_kg", "control_range_km")
        if missing := [key for key in required if key not in settings]:
            warn(
                f"{path.name} does not give {', '.join(missing)}; the {cls.name}'s figures are used for that."
            )
        return cls(**{"name": path.stem, **settings})

    @property
    def usable_s(self) -> float:
        """Seconds in the air on one charge, down to the reserve."""
        return self.endurance_min * 60 * (1 - self.reserve)

    @property
    def reach_km(self) -> float:
        """The longest one-way route from which the drone returns on one charge."""
        return (self.usable_s - self.stop_s) * self.speed_m_s / 2000

    def trip_seconds(self, one_way_m: Floats) -> Floats:
        """Time in the air for each round trip. A customer at the depot needs no flight."""
        return np.where(one_way_m == 0, 0.0, 2 * one_way_m / self.speed_m_s + self.stop_s)

    def reaches(self, stops: XY, sites: XY, one_way_m: Floats) -> Bools:
        """`[stop, site]`: the battery covers the round trip, and the stop is within radio range."""
        reaches = one_way_m <= self.reach_km * 1000
        # A route is never shorter than the straight line, so only long ones can be out of radio range.
        stop, site = np.nonzero(reaches & (one_way_m > self.control_range_km * 1000))
        reaches[stop, site] = np.hypot(*(stops[stop] - sites[site]).T) <= self.control_range_km * 1000
        return reaches

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.speed_m_s:g} m/s, {self.endurance_min:g} min, "
            f"{self.reserve:.0%} reserve, {self.stop_s:g} s a stop"
        )

    def _repr_html_(self) -> str:
        return html_summary("Drone", [(field.name, str(getattr(self, field.name))) for field in fields(self)])


PRESETS = {
    "matrice-300": Drone(),
    "paper": Drone(name="Matrice 300 RTK as in the paper", reserve=0, stop_s=0),
}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        USER_FILE_MB.check(path.stat().st_size / 1e6, f"{path.name} is")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot read the drone {path}: {error.strerror}. "
            f"Give {option('drone')} a TOML file or one of: {', '.join(PRESETS)}."
        ) from error
    note_input(path)
    try:
        settings = tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeDecodeError as error:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not TOML: {error}. Write lines such as speed_m_s = 17.5."
        ) from error
    if settings.keys() == {"drone"} and isinstance(settings["drone"], dict):
        settings = settings["drone"]
    if (version := settings.pop("format_version", 1)) != 1:
        raise InputError(
            f"{path.name} has format_version {version!r}; this release reads 1. Upgrade emgrid-geo."
        )
    return settings
