"""From chosen depots to each customer's flight, and from flights to deliveries on battery charges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts, number_points
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import DELIVERIES
from emgrid_geo.base.progress import progress
from emgrid_geo.flight.batteries import fewest_conceivable, pack_charges
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import SERVED, UNREACHABLE, FlightModel, Placement
from emgrid_geo.planning.demand import Demand

OUT_OF_RANGE = "out_of_range"


@dataclass(frozen=True)
class Flights:
    """One row a customer. Those not served have depot -1, NaN metres and no route."""

    status: Texts
    reason: Texts
    depot: Ints
    metres: Floats
    routes: Geometries
    conflict: Bools

    @property
    def served(self) -> Bools:
        return self.depot >= 0


def fly(model: FlightModel, placement: Placement, depots: XY, drone: Drone) -> Flights:
    """Serve each customer from the nearest depot in range."""
    placed = np.flatnonzero(placement.status == SERVED)
    stops, stop_of = number_points(placement.stops[placed])
    distances = model.distances(stops, depots)
    in_range = np.where(drone.reaches(stops, depots, distances), distances, np.inf)
    metres = in_range.min(axis=1)
    reached = np.isfinite(metres)
    if not reached.any():
        raise InputError("No customer is within the drone's range of a depot. Check --drone and --existing.")
    depot = np.where(reached, in_range.argmin(axis=1), -1)
    routes = np.full(len(stops), None)
    with progress("Tracing routes", total=len(depots)) as advance:
        for number in range(len(depots)):
            if (own := depot == number).any():
                routes[own] = model.routes(depots[number : number + 1], stops[own])
            advance()
    routes[metres == 0] = None

    count = len(placement.status)
    flights = Flights(
        placement.status.astype(object),
        placement.reason.astype(object),
        np.full(count, -1),
        np.full(count, np.nan),
        np.full(count, None),
        np.zeros(count, dtype=bool),
    )
    flights.depot[placed] = depot[stop_of]
    flights.metres[placed] = np.where(reached, metres, np.nan)[stop_of]
    flights.routes[placed] = routes[stop_of]
    flights.conflict[placed] = model.obstacles.touched_by(routes)[stop_of]
    nearest = distances.min(axis=1)[stop_of]
    for row in np.flatnonzero(~reached[stop_of]):
        flights.status[placed[row]], flights.reason[placed[row]] = _why_not(nearest[row], drone)
    flights.reason[flights.served] = None
    return flights


def _why_not(metres: float, drone: Drone) -> tuple[str, str]:
    if np.isinf(metres):
        return UNREACHABLE, "no route leads there from a depot"
    if metres > drone.reach_km * 1000:
        limit = f"one battery reaches {drone.reach_km:.2f} km"
    else:
        limit = f"the control range is {drone.control_range_km:g} km"
    return OUT_OF_RANGE, f"{metres / 1000:.2f} km from the nearest depot; {limit}"


def list_deliveries(demand: Demand, flights: Flights, drone: Drone) -> tuple[pd.DataFrame, int]:
    """A row a parcel, and a lower bound on the charges. Each depot has its own drone and batteries."""
    parcels = np.where(flights.served, np.ceil(demand.weights), 0)
    DELIVERIES.check(float(parcels.sum()), "The weights add up to")
    customer = np.repeat(np.arange(len(parcels)), parcels.astype(np.int64))
    depot, seconds = flights.depot[customer], drone.trip_seconds(flights.metres[customer])
    charge, used, fewest = np.zeros(len(customer), dtype=np.int64), 0, 0
    for number in np.unique(depot):
        if (flown := (depot == number) & (seconds > 0)).any():
            charge[flown] = used + 1 + pack_charges(seconds[flown], drone.usable_s)
            used = int(charge[flown].max())
            fewest += fewest_conceivable(seconds[flown], drone.usable_s)
    table = pd.DataFrame(
        {
            "delivery": np.arange(1, len(customer) + 1),
            "customer": demand.numbers[customer],
            "depot": depot + 1,
            "charge": pd.arrays.IntegerArray(charge, charge == 0),
            "round_trip_km": (flights.metres[customer] / 500).round(5),
            "flight_min": (seconds / 60).round(4),
        }
    )
    return table, fewest


def distinct_routes(flights: Flights) -> Geometries:
    """Customers at one stop share one geometry object, which needs checking only once."""
    routes = flights.routes[~shapely.is_missing(flights.routes)]
    return np.array(list({id(route): route for route in routes}.values()), dtype=object)
