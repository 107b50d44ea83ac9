"""Round trips as values: the length, time and energy of the way out and of the way back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.pickles import Stored

Cost: TypeAlias = Literal["km", "time", "energy"]
Metres = TypeVar("Metres", float, Floats)

ROUND_TRIP_KM_PER_M = 2 / 1000
"""The kilometres flown out and back for each metre of a route."""


def round_trip_km(one_way_m: Metres) -> Metres:
    """Convert the length of a route in metres to the kilometres flown out and back."""
    return 2 * one_way_m / 1000


@dataclass(frozen=True, eq=False)
class Leg(Stored):
    """One direction of many trips, from take-off to touch-down."""

    length_m: Floats
    seconds: Floats
    energy_wh: Floats

    def __getitem__(self, rows: Any) -> Leg:
        return Leg(self.length_m[rows], self.seconds[rows], self.energy_wh[rows])


@dataclass(frozen=True, eq=False)
class Trips(Stored):
    """Many round trips: out with the parcel, and back without it."""

    out: Leg
    back: Leg
    usable_s: float

    def __len__(self) -> int:
        return len(self.out.length_m)

    def __getitem__(self, rows: Any) -> Trips:
        return Trips(self.out[rows], self.back[rows], self.usable_s)

    @property
    def km(self) -> Floats:
        return (self.out.length_m + self.back.length_m) / 1000

    @property
    def seconds(self) -> Floats:
        return self.out.seconds + self.back.seconds

    @property
    def energy_wh(self) -> Floats:
        """NaN for a drone whose battery has no stated size."""
        return self.out.energy_wh + self.back.energy_wh

    @property
    def seconds_to_drop(self) -> Floats:
        return self.out.seconds

    @property
    def battery_share(self) -> Floats:
        """The share of one charge, down to the reserve, that each trip uses. At most 1 is in range."""
        return self.seconds / self.usable_s

    def cost(self, cost: Cost) -> Floats:
        """Give each trip's kilometres, minutes or watt-hours."""
        if cost == "km":
            return self.km
        return self.seconds / 60 if cost == "time" else self.energy_wh


def measure_trips(
    profiles: Profiles,
    conditions: FlightConditions,
    parcel_kg: Floats | float | None = None,
    *,
    one_way_m: Floats | None = None,
) -> Trips:
    """Measure the round trip along each route. `one_way_m` gives the lengths, if the caller has them."""
    return _level_trips(profiles.length_m if one_way_m is None else one_way_m, conditions)


def least_trips(
    east_m: Floats,
    north_m: Floats,
    one_way_m: Floats,
    conditions: FlightConditions,
    parcel_kg: Floats | float | None = None,
    rise_m: Floats | float = 0.0,
) -> Trips:
    """Bound from below every trip to a drop at this offset from its depot, on a route at least this long."""
    return _level_trips(one_way_m, conditions)


def one_battery_km(stops: Floats, conditions: FlightConditions, parcel_kg: float | None = None) -> Floats:
    """Work out how far one charge flies in all when it makes so many `stops`."""
    drone = conditions.drone
    return np.maximum(0, drone.usable_s - stops * drone.stop_s) * drone.speed_m_s / 1000


def _level_trips(one_way_m: Floats, conditions: FlightConditions) -> Trips:
    drone = conditions.drone
    leg = Leg(one_way_m, drone.trip_seconds(one_way_m) / 2, np.full(np.shape(one_way_m), np.nan))
    return Trips(leg, leg, drone.usable_s)
