"""Spot the figures of a drone that were probably typed in the wrong unit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from emgrid_geo.base.record import warn

if TYPE_CHECKING:
    from emgrid_geo.flight.drone import Drone

# The least and the most of any delivery drone, and the unit that is meant. The ranges are wide, since a
# false alarm teaches users to ignore warnings.
_USUAL = {
    "speed_m_s": (2, 40, "metres per second, not km/h"),
    "top_speed_m_s": (2, 60, "metres per second, not km/h"),
    "climb_m_s": (0.3, 15, "metres per second, not feet per minute"),
    "descent_m_s": (0.3, 15, "metres per second, not feet per minute"),
    "acceleration_m_s2": (0.2, 15, "metres per second squared"),
    "max_wind_m_s": (1, 25, "metres per second, not km/h or knots"),
    "endurance_min": (2, 240, "minutes, not seconds or hours"),
    "empty_endurance_min": (2, 360, "minutes, not seconds or hours"),
    "hover_min": (2, 240, "minutes, not seconds or hours"),
    "empty_hover_min": (2, 360, "minutes, not seconds or hours"),
    "range_km": (0.3, 400, "kilometres, not metres"),
    "empty_range_km": (0.3, 600, "kilometres, not metres"),
    "control_range_km": (0.1, 400, "kilometres, not metres"),
    "payload_kg": (0, 200, "kilograms, not grams"),
    "mass_kg": (0.05, 600, "kilograms, not grams"),
    "battery_wh": (5, 100_000, "watt-hours, not kWh or mAh"),
    "span_m": (0.1, 20, "metres, not centimetres or millimetres"),
    "release_s": (0, 300, "seconds"),
    "min_temperature_c": (-60, 15, "degrees Celsius, not Fahrenheit"),
    "max_temperature_c": (15, 65, "degrees Celsius, not Fahrenheit"),
    "max_rain_mm_h": (0, 50, "millimetres an hour, not a day"),
}
_MOST_WH_PER_KG = 400
"""Of the whole aircraft. The best cells alone hold about this much."""
_WATTS_PER_KG = (15, 1_000)
"""In cruise. A good wing needs about the first, and a multirotor 100 to 200."""
_MOST_PAYLOAD_PER_MASS = 3
_BATTERY_HINT = "Watt-hours are mAh times volts, divided by 1,000."


def warn_of_implausible_figures(drone: Drone) -> None:
    """Name each given figure that no real drone has, or else the figures that do not fit together."""
    for doubt in list(_out_of_range(drone)) or _at_odds(drone):
        warn(doubt)


def _out_of_range(drone: Drone) -> Iterator[str]:
    for name, (least, most, unit) in _USUAL.items():
        value = getattr(drone, name)
        if value is not None and name not in drone.derived and not least <= value <= most:
            yield (
                f"The drone's {name} of {value:,g} is implausible, but is used as given. "
                f"Check that it is in {unit}."
            )


def _at_odds(drone: Drone) -> Iterator[str]:
    if drone.top_speed_m_s is not None and drone.top_speed_m_s < drone.speed_m_s:
        yield (
            f"The drone's top_speed_m_s of {drone.top_speed_m_s:g} is below its speed_m_s of "
            f"{drone.speed_m_s:g}. Check both."
        )
    mass_kg = None if "mass_kg" in drone.derived else drone.mass_kg
    if mass_kg is not None and drone.payload_kg > _MOST_PAYLOAD_PER_MASS * mass_kg:
        yield (
            f"The drone's payload_kg of {drone.payload_kg:g} is implausible for a mass_kg of {mass_kg:g}, "
            "but is used as given. Check that both are in kilograms."
        )
    elif drone.battery_wh is not None and "battery_wh" not in drone.derived:
        yield from _battery_at_odds(drone, drone.battery_wh)


def _battery_at_odds(drone: Drone, battery_wh: float) -> Iterator[str]:
    battery = f"The drone's battery_wh of {battery_wh:,g} is implausible"
    if drone.mass_kg is not None and battery_wh > _MOST_WH_PER_KG * drone.mass_kg:
        yield f"{battery} for a mass_kg of {drone.mass_kg:g}, but is used as given. {_BATTERY_HINT}"
        return
    # An aircraft of unknown mass is taken to weigh from nothing to ten times its payload.
    lightest_kg = drone.payload_kg + (drone.mass_kg or 0)
    heaviest_kg = drone.payload_kg + (drone.mass_kg or 10 * drone.payload_kg)
    watts, (least, most) = battery_wh * 60 / drone.endurance_min, _WATTS_PER_KG
    if not least * lightest_kg <= watts <= most * heaviest_kg:
        yield (
            f"{battery}: lasting {drone.endurance_min:.4g} minutes, it would mean {watts:,.0f} W to carry "
            f"{drone.payload_kg:g} kg. It is used as given. {_BATTERY_HINT}"
        )
