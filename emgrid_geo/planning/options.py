"""Checks of a plan's options that need no city, so that a slip is refused before any download."""

import math
from numbers import Integral, Real
from typing import get_args

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.emgrid.solve import METHODS
from emgrid_geo.flight.drone import Drone
from emgrid_geo.planning.siting import Objective


def check_options(method: str, depots: int | None, objective: str, time_limit: float) -> None:
    if method not in METHODS:
        raise InputError(f"The method {method!r} is unknown. Use one of: {', '.join(METHODS)}.")
    if objective not in get_args(Objective):
        raise InputError(f"The objective {objective!r} is unknown. Use total or longest.")
    if depots is not None:
        check_count(depots, "The number of depots")
    check_time_limit(time_limit)


def check_count(count: object, name: str) -> int:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
        raise InputError(f"{name} is {count!r}. Give a whole number from 1.")
    return int(count)


def check_time_limit(seconds: object) -> float:
    if not isinstance(seconds, Real) or not 0 < float(seconds) <= math.inf:
        raise InputError(f"The time limit is {seconds!r}. Give --time-limit in seconds, above 0.")
    return float(seconds)


def choose_drone(drone: Drone | FilePath | None, parcel_kg: float | None = None) -> Drone:
    """The drone that `drone` names, provided that it lifts the parcels."""
    if not isinstance(drone, Drone):
        drone = Drone() if drone is None else Drone.load(drone)
    if parcel_kg is not None and not (isinstance(parcel_kg, Real) and parcel_kg > 0):
        raise InputError(f"A parcel weighs {parcel_kg!r}. Give --parcel-kg a number above 0.")
    if parcel_kg is not None and parcel_kg > drone.payload_kg:
        raise InputError(
            f"A parcel weighs {parcel_kg:g} kg, but the {drone.name} lifts {drone.payload_kg:g} kg. "
            "Split the parcels, or choose another --drone."
        )
    return drone
