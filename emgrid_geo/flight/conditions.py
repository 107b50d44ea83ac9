"""What every flight of a plan has in common: the drone, its heights and the wind."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from numbers import Real

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.obstacles.rules import DEFAULT_ALTITUDE_M
from emgrid_geo.flight.drone import Drone
from emgrid_geo.pickles import Stored


@dataclass(frozen=True, kw_only=True)
class FlightConditions(Stored):
    """Hold the drone, the height at which it cruises, and a steady wind.

    Parameters
    ----------
    drone : Drone
        The aircraft.
    altitude : float
        The cruising height in metres above the ground.
    wind : float
        The wind speed in metres per second.
    wind_from : float
        Where the wind comes from, in degrees clockwise from north.

    Raises
    ------
    InputError
        If the wind is no speed and direction, or the drone cannot fly in it.

    Examples
    --------
    >>> east, north = FlightConditions(wind=5, wind_from=270).wind_velocity
    >>> round(east), round(north)
    (5, 0)
    """

    drone: Drone = field(default_factory=Drone)
    altitude: float = DEFAULT_ALTITUDE_M
    wind: float = 0.0
    wind_from: float = 0.0

    def __post_init__(self) -> None:
        drone = self.drone
        if not _is_between(self.wind, 0, math.inf):
            raise InputError(
                f"The wind is {self.wind!r}. Give {option('wind')} as a speed in metres per second, from 0."
            )
        if not _is_between(self.wind_from, 0, 360):
            raise InputError(
                f"The wind's direction is {self.wind_from!r}. Give {option('wind_from')} in degrees from 0 "
                "to 360, where 0 is a wind from the north and 270 one from the west."
            )
        remedy = f"Check that {option('wind')} is in metres per second, or choose another {option('drone')}."
        if self.wind >= drone.speed_m_s:
            raise InputError(
                f"The {drone.name} flies at {drone.speed_m_s:g} m/s, so it makes no headway against a wind "
                f"of {self.wind:g} m/s. {remedy}"
            )
        if drone.max_wind_m_s is not None and self.wind > drone.max_wind_m_s:
            raise InputError(
                f"The {drone.name} may fly in a wind of up to {drone.max_wind_m_s:g} m/s, not in one of "
                f"{self.wind:g} m/s. {remedy}"
            )

    @property
    def wind_velocity(self) -> tuple[float, float]:
        """The metres per second at which the air moves east and north."""
        bearing = math.radians(self.wind_from)
        return -self.wind * math.sin(bearing), -self.wind * math.cos(bearing)

    def check_cost(self, cost: str) -> None:
        """Refuse to choose depots by energy for a drone whose battery has no stated size."""
        if cost == "energy" and self.drone.battery_wh is None:
            raise InputError(
                f"The {self.drone.name} has no battery_wh, so its energy is not known. Add battery_wh and "
                f"mass_kg to the drone, or use {option('cost', 'time')}."
            )

    def warn_of_impossible_stop(self) -> None:
        """Warn if the drone's fixed stop is shorter than its four vertical legs take at their full rates."""
        drone = self.drone
        least_s = 2 * self.altitude * (1 / drone.climb_m_s + 1 / drone.descent_m_s)
        if drone.has_fixed_stop and drone.stop_s < least_s:
            warn(
                f"The drone's stop_s of {drone.stop_s:g} s is impossible at an altitude of "
                f"{self.altitude:g} m, where climbing and descending twice take at least {least_s:.0f} s. "
                "Flight times, range and charges are therefore too hopeful. Leave out stop_s to have each "
                "stop timed from the flight."
            )


def _is_between(value: object, least: float, most: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most
