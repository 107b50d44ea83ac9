"""Say what is wrong with a plan, and what could not be checked."""

from collections import Counter

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.text import counted
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import NO_FLY, UNREACHABLE, FlightModel
from emgrid_geo.planning.customer_flights import OUT_OF_RANGE, CustomerFlights
from emgrid_geo.planning.demand import Demand
from emgrid_geo.readers.features import MARGIN_M

_CENTRE_LINE_HALF_WIDTH_M = 5.0
_LISTED = 8
_UNSERVED = {
    OUT_OF_RANGE: "out of the drone's range",
    UNREACHABLE: "that no route reaches",
    NO_FLY: "deep in a no-fly zone",
}


def audit_obstacles(model: FlightModel, flown: CustomerFlights, conflict: Bools) -> None:
    obstacles = model.obstacles
    routes = int(flown.has_route.sum())
    if conflicts := int(conflict[flown.flight[flown.served]].sum()):
        what = "a building or a no-fly zone" if obstacles.is_no_fly.any() else "a building"
        warn(
            f"{conflicts:,} of {counted(routes, 'route')} would touch {what} at {obstacles.altitude:g} m. "
            f"{_airspace()} finds routes that clear them."
        )
    audit_heights(model)
    known = model.city.metric.area.buffer(MARGIN_M + 1)
    shapely.prepare(known)
    lines = flown.flights.routes
    if strays := int((~shapely.covers(known, lines) & ~shapely.is_missing(lines)).sum()):
        warn(
            f"{counted(strays, 'route')} would pass over {MARGIN_M:g} m outside the area, where buildings "
            f"are not checked. Choose a larger area, or {_airspace()}."
        )


def audit_heights(model: FlightModel) -> None:
    obstacles = model.obstacles
    if model.city.metric.buildings.empty:
        warn("The map data has no buildings, so no route was checked against one.")
    elif obstacles.unknown_heights:
        assumed = f"{obstacles.assumed_height:g} m tall" if obstacles.assumed_height else "low"
        warn(
            f"{counted(obstacles.unknown_heights, 'building')} of unknown height taken to be {assumed}. "
            f"{option('assumed_height')} sets that."
        )


def audit_depots(model: FlightModel, depots: XY, flown: CustomerFlights) -> None:
    water = model.city.metric.water.geometry.to_numpy()
    reach = np.where(shapely.area(water) > 0, 0, _CENTRE_LINE_HALF_WIDTH_M)
    points = np.asarray(shapely.points(depots))
    blocked = model.obstacles.touched_by(points)
    for index, point in enumerate(points):
        name = f"Depot {index + 1}" if len(depots) > 1 else "The depot"
        if (shapely.distance(water, point) <= reach).any():
            warn(f"{name} is on water or a bridge. {_airspace()} or {option('sites')} keeps depots on land.")
        if blocked[index]:
            warn(f"{name} is inside an obstacle. {_airspace()} keeps depots clear of them.")
        if not (flown.depot == index).any():
            warn(f"{name} serves nobody. Fewer {option('depots')} would do.")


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


def _airspace() -> str:
    return spelled(python="`build_airspace`", command="--model airspace")
