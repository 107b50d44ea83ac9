"""Say what is wrong with a plan, and what could not be checked."""

from collections import Counter

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import XY, Bools
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.text import counted
from emgrid_geo.city.land_use import RESERVED_LAND, reserved_land_at
from emgrid_geo.city.obstacles.rules import DEFAULT_CEILING_M, FlightRules
from emgrid_geo.flight.checks import CONFLICT, TIGHT, UNCHECKED
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.drops import NO_GROUND
from emgrid_geo.models.flight_model import NO_FLY, UNREACHABLE, FlightModel, Placement, airspace_option
from emgrid_geo.models.landing import HAZARDS, find_hazards
from emgrid_geo.planning.customer_flights import OUT_OF_RANGE, CustomerFlights
from emgrid_geo.planning.demand import Demand
from emgrid_geo.readers.archive import LAND_USE

_LISTED = 8
_LONG_WALK_M = 50.0
"""A parcel that lands farther than this from its building is worth a warning."""
_NO_BUILDINGS = "The map data has no buildings, so no route was checked against one."
_UNSERVED = {
    OUT_OF_RANGE: "out of the drone's range",
    UNREACHABLE: "that no route reaches",
    NO_FLY: "deep in a no-fly zone",
    NO_GROUND: "with no open ground near them",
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
        f"you are allowed.",
        Rank.DECISIVE,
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
                f"{which} {reason}.{_remedy(model, check, reason)}",
                Rank.DECISIVE,
            )
    if _knows_no_buildings(model):
        warn(_NO_BUILDINGS, Rank.DECISIVE)


def _knows_no_buildings(model: FlightModel) -> bool:
    return bool(model.city.metric.buildings.empty) and model.city.surface is None


def _remedy(model: FlightModel, check: str, reason: str) -> str:
    if check == CONFLICT:
        again = spelled(
            python="call `plan_deliveries(airspace, customers, existing=plan.depots)` with an airspace from "
            "`build_airspace`",
            command="plan again into another folder, with --model airspace and this plan's depots.geojson as "
            "--existing",
        )
        return _on_a_grid(model, f"To keep the depots and fly round the obstacles, {again}.")
    if "unknown height" in reason:
        return (
            f" Give heights as {option('buildings')} or {option('surface')}, or let "
            f"{option('unknown_heights', 'avoid')} count the buildings that could be tall as obstacles."
        )
    return f" Give the missing footprints as {option('buildings')}." if "building data" in reason else ""


def _on_a_grid(model: FlightModel, advice: str) -> str:
    """Give advice that leads to the airspace only to somebody who is not in it."""
    return f" {advice}" if model.kind == "grid" else ""


def audit_heights(model: FlightModel) -> None:
    """Say what a result without route checks has assumed of the buildings."""
    if _knows_no_buildings(model):
        warn(_NO_BUILDINGS, Rank.DECISIVE)
    elif count := len(model.obstacles.unknown_shapes):
        warn(
            f"Routes may cross {counted(count, 'building')} of unknown height that could be tall. "
            f"{option('unknown_heights', 'avoid')} goes round them.",
            Rank.DECISIVE,
        )


def audit_depots(
    model: FlightModel, depots: XY, flown: CustomerFlights, *, wants_roofs: bool = False
) -> None:
    """Name the depots that stand where none should. A roof is such a place, unless one `wants_roofs`."""
    pads, land = model.landing_places(depots), reserved_land_at(model.city, depots)
    better = _on_a_grid(model, f"{airspace_option()} chooses among sites on open ground.")
    for hazard, where in HAZARDS.items():
        if who := _depots_are(pads.hazard == hazard):
            remedy = better or " Choose a place on open ground."
            warn(f"{who} {where}, so no missions start there.{remedy}", Rank.DECISIVE)
    for kind, where in RESERVED_LAND.items():
        if who := _depots_are(land == kind):
            warn(f"{who} {where}, where a depot will hardly be allowed.{better}", Rank.DECISIVE)
    if not wants_roofs and (who := _depots_are((pads.kind == "roof") & pd.isna(pads.hazard))):
        warn(f"{who} on a roof. Check that it is flat and can be reached.{better}")
    if who := _depots_are(model.obstacles.touched_by(np.asarray(shapely.points(depots)))):
        remedy = _on_a_grid(model, f"{airspace_option()} keeps depots clear of them.")
        warn(f"{who} inside an obstacle.{remedy}", Rank.DECISIVE)
    for index in np.setdiff1d(np.arange(len(depots)), flown.depot):
        warn(f"Depot {index + 1} serves nobody. Fewer {option('depots')} would do.")
    if LAND_USE in model.city.lacks:
        warn(
            "This city lacks the land use: its woods, trees, cemeteries and the like are not known, so a "
            "depot or a parcel may land among them. Read it again from OpenStreetMap data, or download it.",
            Rank.DECISIVE,
        )


def _depots_are(is_meant: Bools) -> str:
    """Begin a sentence on some of the depots, or give no text if none is meant."""
    numbers = [str(index + 1) for index in np.flatnonzero(is_meant)]
    if len(numbers) > _LISTED:
        return f"{len(numbers)} depots are"
    if len(numbers) > 1:
        return f"Depots {', '.join(numbers[:-1])} and {numbers[-1]} are"
    if not numbers:
        return ""
    return f"Depot {numbers[0]} is" if len(is_meant) > 1 else "The depot is"


def audit_parcels(model: FlightModel, demand: Demand, placement: Placement, flown: CustomerFlights) -> None:
    """Count the parcels that land on unsafe ground, and those that land far from their building."""
    rows = flown.has_route
    hazards = Counter(find_hazards(placement.stops[rows], placement.ground[rows], model.built))
    if unsafe := {where: hazards[hazard] for hazard, where in HAZARDS.items() if hazards[hazard]}:
        listed = ", ".join(f"{count:,} {where}" for where, count in unsafe.items())
        warn(
            f"The ground is unsafe for the parcels of {counted(sum(unsafe.values()), 'customer')} ({listed})."
            + _on_a_grid(model, f"{airspace_option()} moves drop points to safe ground."),
            Rank.DECISIVE,
        )
    if model.kind != "grid":
        _audit_walks(model, demand.points[flown.served], placement.stops[flown.served])


def _audit_walks(model: FlightModel, customers: XY, stops: XY) -> None:
    """Count those who are in a building or on unsafe ground. Any other is merely far from an urban street."""
    snap_m = np.hypot(*(stops - customers).T)
    far = np.flatnonzero(snap_m > _LONG_WALK_M)
    customers, stops, walks_m = customers[far], stops[far], snap_m[far]
    footprints = model.city.metric.buildings.geometry.to_numpy()
    building, row = shapely.STRtree(np.asarray(shapely.points(customers))).query(footprints, "intersects")
    np.minimum.at(walks_m, row, shapely.distance(footprints[building], shapely.points(stops[row])))
    walks_m = walks_m[np.isin(model.ground_at(customers), ["roof", *HAZARDS])]
    if count := int((walks_m > _LONG_WALK_M).sum()):
        warn(
            f"The parcels of {counted(count, 'customer')} land more than {_LONG_WALK_M:g} m from their "
            f"building or address, and up to {walks_m.max():.0f} m, for want of open ground that is nearer "
            "(see `snap_m`)."
        )


def audit_customers(demand: Demand, flown: CustomerFlights, remedy: str) -> None:
    causes = flown.status.copy()
    for row in np.flatnonzero(~flown.served):
        if str(flown.reason[row]).startswith(NO_GROUND):
            causes[row] = NO_GROUND
    for status, count in sorted(Counter(causes[~flown.served]).items()):
        numbers = [str(number) for number in demand.numbers[causes == status][:_LISTED]]
        listed = ", ".join([*numbers, "..."] if count > _LISTED else numbers)
        left_out = f"Left out of the total: {counted(count, 'customer')} {_UNSERVED[status]}"
        advice = f" {remedy}" if remedy and status in (OUT_OF_RANGE, UNREACHABLE) else ""
        warn(
            f"{left_out} ({listed}; see `status` and `reason`).{advice}",
            Rank.DECISIVE,
            brief=f"{left_out} (see `status` and `reason`).{advice}",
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
            f"{drone.control_range_km:g} km on a detour. Try more {option('depots')}.",
            Rank.DECISIVE,
        )
