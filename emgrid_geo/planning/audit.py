"""Say what is wrong with a plan, and what could not be checked."""

from collections import Counter

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.obstacles.rules import DEFAULT_CEILING_M, FlightRules
from emgrid_geo.flight.checks import CONFLICT, TIGHT, UNCHECKED
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import NO_FLY, UNREACHABLE, FlightModel, Placement, airspace_option
from emgrid_geo.models.ground import UNSAFE_GROUND
from emgrid_geo.planning.customer_flights import OUT_OF_RANGE, CustomerFlights
from emgrid_geo.planning.demand import Demand

_LISTED = 8
_ON = {
    "water": "on water",
    "bridge": "on a bridge",
    "motorway": "on a motorway",
    "railway": "on a railway",
    "structure": "beside a mast or the like",
    "wire": "under a wire",
}
_UNSERVED = {
    OUT_OF_RANGE: "out of the drone's range",
    UNREACHABLE: "that no route reaches",
    NO_FLY: "deep in a no-fly zone",
}


def audit_ceiling(rules: FlightRules) -> None:
    """Refuse a chosen ceiling that leaves no room. The default one gives way to any altitude."""
    if rules.ceiling > rules.altitude:
        return
    clash = f"The altitude of {rules.altitude:g} m is not below the ceiling of {rules.ceiling:g} m"
    if rules.ceiling != DEFAULT_CEILING_M:
        raise InputError(f"{clash}. Raise {option('ceiling')}, or lower {option('altitude')}.")
    warn(
        f"{clash}, which is the legal limit in many countries. Flights may climb to "
        f"{rules.effective_ceiling:g} m instead; set {option('ceiling')} to what "
        f"you are allowed."
    )


def audit_routes(model: FlightModel, flown: CustomerFlights) -> None:
    """Count the routes that are not clear, each kind with its commonest reason."""
    flights, obstacles = flown.flight[flown.has_route], model.obstacles
    checks, reasons = flown.checks.check[flights], flown.checks.reason[flights]
    for check, finding in (
        (CONFLICT, f"cannot be flown at {obstacles.rules.altitude:g} m"),
        (TIGHT, f"would pass within {obstacles.rules.clearance:g} m of an obstacle"),
        (UNCHECKED, "could not be checked in full"),
    ):
        if found := Counter(reasons[checks == check]):
            which, reason = "Most often, a route", found.most_common(1)[0][0]
            if check == TIGHT:
                gaps = np.where(checks == TIGHT, flown.checks.clearance_m[flights], np.inf)
                which, reason = "The closest", reasons[gaps.argmin()]
            warn(
                f"{found.total():,} of {counted(len(flights), 'route')} {finding} (see `check_reason`). "
                f"{which} {reason}.{_remedy(reason)}"
            )
    if model.city.metric.buildings.empty:
        warn("The map data has no buildings, so no route was checked against one.")


def _remedy(reason: str) -> str:
    if reason.startswith("touches"):
        return f" {airspace_option()} finds routes that go round obstacles."
    if "unknown height" in reason:
        return (
            f" Give heights as {option('buildings')}, or let {option('unknown_heights', 'avoid')} count the "
            "buildings that could be tall as obstacles."
        )
    return f" Give the missing footprints as {option('buildings')}." if "building data" in reason else ""


def audit_heights(model: FlightModel) -> None:
    """Say what a result without route checks has assumed of the buildings."""
    if model.city.metric.buildings.empty:
        warn("The map data has no buildings, so no route was checked against one.")
    elif count := len(model.obstacles.unknown_shapes):
        warn(
            f"Routes may cross {counted(count, 'building')} of unknown height that could be tall. "
            f"{option('unknown_heights', 'avoid')} goes round them."
        )


def audit_depots(model: FlightModel, depots: XY, flown: CustomerFlights) -> None:
    blocked = model.obstacles.touched_by(np.asarray(shapely.points(depots)))
    for index, ground in enumerate(model.ground_at(depots)):
        name = f"Depot {index + 1}" if len(depots) > 1 else "The depot"
        if ground in UNSAFE_GROUND:
            warn(
                f"{name} is {_ON[ground]}, so it gets no missions. {airspace_option()} or "
                f"{option('sites')} keeps "
                "depots on safe ground."
            )
        if blocked[index]:
            warn(f"{name} is inside an obstacle. {airspace_option()} keeps depots clear of them.")
        if not (flown.depot == index).any():
            warn(f"{name} serves nobody. Fewer {option('depots')} would do.")


def audit_drops(placement: Placement, flown: CustomerFlights) -> None:
    grounds = Counter(placement.ground[flown.has_route])
    if unsafe := {ground: grounds[ground] for ground in _ON if grounds[ground]}:
        where = ", ".join(f"{count:,} {_ON[ground]}" for ground, count in unsafe.items())
        warn(
            f"The ground is unsafe for the parcels of {counted(sum(unsafe.values()), 'customer')} "
            f"({where}). {airspace_option()} moves drop points to safe ground."
        )


def audit_customers(demand: Demand, flown: CustomerFlights, remedy: str) -> None:
    for status, count in sorted(Counter(flown.status[~flown.served]).items()):
        numbers = ", ".join(map(str, demand.numbers[flown.status == status][:_LISTED]))
        advice = f" {remedy}" if remedy and status != NO_FLY else ""
        warn(
            f"Left out of the total: {counted(count, 'customer')} {_UNSERVED[status]} "
            f"({numbers}{', ...' if count > _LISTED else ''}; see `status` and `reason`).{advice}"
        )
    if fractions := int((demand.weights[flown.served] % 1 != 0).sum()):
        warn(
            f"{counted(fractions, 'weight')} with a fraction: kilometres use the weight as given; "
            "deliveries, flight time and batteries round it up to whole trips."
        )


def audit_control_range(depots: XY, flown: CustomerFlights, drone: Drone) -> None:
    """Siting checks the stop against the control range, but a detour can lead farther out."""
    range_m = drone.control_range_km * 1000
    long = np.flatnonzero(flown.each(flown.flights.trips.out.length_m) > range_m)
    corners, owner = shapely.get_coordinates(flown.flights.routes[flown.flight[long]], return_index=True)
    beyond = np.hypot(*(corners - depots[flown.depot[long][owner]]).T) > range_m
    if beyond.any():
        warn(
            f"{counted(len(np.unique(owner[beyond])), 'route')} would leave the control range of "
            f"{drone.control_range_km:g} km on a detour. Try more {option('depots')}."
        )
