"""The figures of real drones, and the TOML files in which users give those of their own."""

import tomllib
from pathlib import Path
from typing import Any

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import USER_FILE_MB
from emgrid_geo.base.record import note_input
from emgrid_geo.base.spelling import option

FORMAT_VERSION = 3
"""Each version holds the one before. Version 2 added the rates, the wind limit and the figures for energy,
and version 3 the span, the top speed and the limits of temperature and rain."""

# docs/drones.md gives the source of every figure, and marks those that are assumptions.
MATRICE_SIZE_AND_LIMITS = {
    "span_m": 1.43,
    "top_speed_m_s": 23.0,
    "min_temperature_c": -20.0,
    "max_temperature_c": 50.0,
    "max_rain_mm_h": 1.0,
}
PRESETS: dict[str, dict[str, Any]] = {
    "matrice-300": {},
    "paper": {
        "name": "Matrice 300 RTK as in the paper",
        "reserve": 0,
        "stop_s": 0,
        "battery_wh": 548,
        **MATRICE_SIZE_AND_LIMITS,
    },
    "matrice-350": {
        "name": "Matrice 350 RTK",
        "speed_m_s": 15,
        "payload_kg": 2.7,
        "control_range_km": 8,
        "max_wind_m_s": 12,
        "mass_kg": 6.47,
        "battery_wh": 526.4,
        "empty_endurance_min": 55,
        **MATRICE_SIZE_AND_LIMITS,
    },
    "flycart-30": {
        "name": "FlyCart 30",
        "speed_m_s": 15,
        "payload_kg": 30,
        "control_range_km": 8,
        "climb_m_s": 5,
        "descent_m_s": 3,
        "max_wind_m_s": 12,
        "mass_kg": 65,
        "battery_wh": 3968.8,
        "endurance_min": 17.78,
        "empty_endurance_min": 31.11,
        "hover_min": 18,
        "empty_hover_min": 29,
        "span_m": 3.6,
        "top_speed_m_s": 20,
        "min_temperature_c": -20,
        "max_temperature_c": 45,
        "max_rain_mm_h": 1,
    },
}


def read_data_sheet(path: Path) -> dict[str, Any]:
    """Read the keys of a drone's TOML file, which may stand under a `[drone]` heading."""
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
        sheet = tomllib.loads(raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"{path.name} is not UTF-8 text. Save it as UTF-8.") from error
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not TOML: {error}. Write lines such as speed_m_s = 17.5."
        ) from error
    if isinstance(sheet.get("drone"), dict):
        under_heading = sheet.pop("drone")
        sheet |= under_heading
    if (version := sheet.pop("format_version", FORMAT_VERSION)) not in range(1, FORMAT_VERSION + 1):
        remedy = "Write it without quotes." if isinstance(version, str) else "Upgrade emgrid-geo."
        raise InputError(
            f"{path.name} has format_version {version!r}, but this release reads versions 1 to "
            f"{FORMAT_VERSION}. {remedy}"
        )
    return sheet
