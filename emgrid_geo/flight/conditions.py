"""What every flight of a plan has in common: the drone, its heights and the wind."""

from __future__ import annotations

from dataclasses import dataclass, field

from emgrid_geo.city.obstacles import DEFAULT_ALTITUDE_M
from emgrid_geo.flight.drone import Drone
from emgrid_geo.pickles import Stored


@dataclass(frozen=True, kw_only=True)
class FlightConditions(Stored):
    """Hold the drone, the band of heights in which it flies, and a steady wind.

    Parameters
    ----------
    drone : Drone
        The aircraft.
    altitude : float
        The cruising height in metres above the ground.
    ceiling : float
        The greatest height in metres above the ground.
    wind : float
        The wind speed in metres per second.
    wind_from : float
        Where the wind comes from, in degrees clockwise from north.
    """

    drone: Drone = field(default_factory=Drone)
    altitude: float = DEFAULT_ALTITUDE_M
    ceiling: float = 120.0
    wind: float = 0.0
    wind_from: float = 0.0
