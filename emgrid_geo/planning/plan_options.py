"""Checks of a plan's options that need no city, so that a slip is refused before any download."""

import math
from numbers import Integral, Real

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.spelling import option
from emgrid_geo.emgrid.solve import METHODS
from emgrid_geo.flight.drone import Drone
from emgrid_geo.planning.objectives import OBJECTIVES


def check_options(method: str, depots: int | None, objective: str, time_limit: float) -> None:
    if method not in METHODS:
        raise InputError(
            f"{option('method')} is {method!r}, which is unknown. Use one of: {', '.join(METHODS)}."
        )
    if objective not in OBJECTIVES:
        raise InputError(f"{option('objective')} is {objective!r}, which is unknown. Use total or longest.")
    if depots is not None:
        check_count(depots, "depots")
    check_time_limit(time_limit)


def check_count(count: object, name: str) -> int:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < 1:
        raise InputError(f"{option(name)} is {count!r}. Give a whole number from 1.")
    return int(count)


def check_time_limit(seconds: object) -> float:
    if not isinstance(seconds, Real) or not 0 < float(seconds) <= math.inf:
        raise InputError(f"{option('time_limit')} is {seconds!r}. Give a number of seconds above 0.")
    return float(seconds)


def choose_drone(drone: Drone | FilePath | None, parcel_kg: float | None = None) -> Drone:
    """Load the drone that `drone` names, provided that it lifts the parcels."""
    if not isinstance(drone, Drone):
        drone = Drone() if drone is None else Drone.load(drone)
    if parcel_kg is not None and not (isinstance(parcel_kg, Real) and parcel_kg > 0):
        raise InputError(f"{option('parcel_kg')} is {parcel_kg!r}. Give a number of kilograms above 0.")
    if parcel_kg is not None and parcel_kg > drone.payload_kg:
        raise InputError(
            f"A parcel weighs {parcel_kg:g} kg, but the {drone.name} lifts {drone.payload_kg:g} kg. "
            f"Split the parcels, or choose another {option('drone')}."
        )
    return drone
