"""From the siting's assignment to each customer's flight, and on to deliveries on battery charges."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Bools, Floats, Ints, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import DELIVERIES
from emgrid_geo.base.spelling import option
from emgrid_geo.flight.batteries import charges_lower_bound, pack_charges
from emgrid_geo.flight.checks import RouteChecks, check_routes
from emgrid_geo.flight.fleet import WorkingDay, schedule_day
from emgrid_geo.models.flight_model import UNREACHABLE, Placement
from emgrid_geo.planning.demand import Demand
from emgrid_geo.planning.plan_options import PlanRequest
from emgrid_geo.planning.search.trip_costs import UNSERVED, Assignment, Flights, TripCosts

OUT_OF_RANGE = "out_of_range"
_TOO_DEMANDING = "one battery does not cover this flight with its climbs, corners and wind"


@dataclass(frozen=True)
class CustomerFlights:
    """A row a customer. Customers at one stop share a row of `flights`."""

    status: Texts
    reason: Texts
    depot: Ints
    """The place among the depots, from 0, or `UNSERVED`."""
    flight: Ints
    """The row of `flights`, or `UNSERVED`."""
    flights: Flights
    checks: RouteChecks
    """Row for row with `flights`."""
    landing_height_m: Floats

    @property
    def served(self) -> Bools:
        return self.depot >= 0

    @property
    def has_route(self) -> Bools:
        return self.each(self.flights.trips.out.length_m) > 0

    def each(self, by_flight: Floats) -> Floats:
        """Spread a figure of the flights over the customers; it is NaN for those who are not served."""
        return np.where(self.served, by_flight[self.flight], np.nan)


def fly_customers(
    costs: TripCosts, assignment: Assignment, placement: Placement, stop_of: Ints
) -> CustomerFlights:
    """Fly each customer from the depot that the siting gave its stop. `stop_of` is -1 without a stop."""
    served = np.flatnonzero(assignment.served)
    if not len(served):
        (first,), (why,) = _why_missed(costs, assignment, np.array([0]))
        if first == UNREACHABLE:
            raise InputError(
                f"No customer can be flown to (the first: {why}). Check {option('sites')}, "
                f"{option('existing')}, {option('altitude')} and {option('ceiling')}."
            )
        raise InputError(
            "No customer is within the drone's range of a depot. "
            f"Check {option('drone')}, {option('sites')} and {option('existing')}."
        )
    flight_of = np.where(assignment.served, np.cumsum(assignment.served) - 1, UNSERVED)
    depot, flight = (np.r_[by_stop, UNSERVED][stop_of] for by_stop in (assignment.depot_of, flight_of))
    status, reason = placement.status.astype(object), placement.reason.astype(object)
    missed = np.flatnonzero((stop_of >= 0) & (depot == UNSERVED))
    status[missed], reason[missed] = _why_missed(costs, assignment, stop_of[missed])
    reason[depot != UNSERVED] = None
    flights = costs.fly(served, assignment.site_of[served])
    checks = check_routes(flights.routes, costs.model, flights.profiles)
    landing_height_m = np.r_[costs.drops.height_m, np.nan][stop_of]
    return CustomerFlights(status, reason, depot, flight, flights, checks, landing_height_m)


def _why_missed(costs: TripCosts, assignment: Assignment, stops: Ints) -> tuple[Texts, Texts]:
    drone, metres = costs.conditions.drone, costs.metres(assignment.sites)[stops]
    nearest_km = metres.min(axis=1) / 1000
    straight = costs.stops.xy[stops] - costs.sites.xy[assignment.sites[metres.argmin(axis=1)]]
    limits = np.select(
        [
            np.isfinite(costs.known(assignment.sites).cost[stops]).any(axis=1),
            nearest_km > drone.reach_km,
            np.hypot(*straight.T) > drone.control_range_km * 1000,
        ],
        [
            "the depots within range are full",
            f"one battery reaches {drone.reach_km:.2f} km",
            f"the control range is {drone.control_range_km:g} km",
        ],
        _TOO_DEMANDING,
    )
    reasons = [
        "no route leads there from a depot"
        if km == np.inf
        else f"{km:.2f} km from the nearest depot; {limit}"
        for km, limit in zip(nearest_km.tolist(), limits.tolist(), strict=True)
    ]
    status, reason = (
        np.where(np.isinf(nearest_km), UNREACHABLE, OUT_OF_RANGE).astype(object),
        np.array(reasons, object),
    )
    if costs.model.serves_only_flyable:
        rows = np.flatnonzero(np.isfinite(nearest_km) & (limits == _TOO_DEMANDING))
        conflicts = costs.fly(stops[rows], assignment.sites[metres[rows].argmin(axis=1)]).profiles.conflict
        for row, conflict in zip(rows, conflicts, strict=True):
            if conflict is not None:
                status[row], reason[row] = UNREACHABLE, f"the flight from the nearest depot {conflict}"
    return status, reason


@dataclass(frozen=True)
class Deliveries:
    """A row a parcel, a bound on their charges, and each depot's working day if its hours are given."""

    table: pd.DataFrame
    charges_lower_bound: int
    days: dict[int, WorkingDay] | None


def list_deliveries(demand: Demand, flown: CustomerFlights, request: PlanRequest) -> Deliveries:
    """Put the parcels on battery charges and drones. Each depot has its own; all are numbered from 1."""
    parcels = np.where(flown.served, demand.parcels, 0)
    DELIVERIES.check(float(parcels.sum()), "The weights add up to")
    customer = np.repeat(np.arange(len(parcels)), parcels.astype(np.int64))
    depot, flight, trips = flown.depot[customer], flown.flight[customer], flown.flights.trips
    use, start_min = trips.battery_share[flight], np.full(len(customer), np.nan)
    names = ("charge",) if request.hours is None else ("charge", "drone", "battery")
    numbers, days, fewest = {name: np.zeros(len(customer), dtype=np.int64) for name in names}, {}, 0
    for number in np.unique(depot[use > 0]).tolist():
        own = (depot == number) & (use > 0)
        fewest += charges_lower_bound(use[own])
        if request.hours is not None:
            days[number] = schedule_day(
                trips[flight[own]], request.hours, request.swap_min, request.charge_min
            )
            start_min[own] = days[number].start_s / 60
        for name, column in numbers.items():
            column[own] = column.max() + 1 + (getattr(days[number], name) if days else pack_charges(use[own]))
    nullable = {name: pd.arrays.IntegerArray(column, column == 0) for name, column in numbers.items()}
    columns = {
        "delivery": np.arange(1, len(customer) + 1),
        "customer": demand.numbers[customer],
        "depot": depot + 1,
        "charge": nullable.pop("charge"),
        "round_trip_km": trips.km.round(5)[flight],
        "flight_min": (trips.seconds / 60).round(4)[flight],
        "energy_wh": trips.energy_wh.round(3)[flight],
    }
    if demand.parcel_kg is not None:
        columns["parcel_kg"] = np.broadcast_to(demand.parcel_kg, len(parcels))[customer]
    if request.hours is None:
        return Deliveries(pd.DataFrame(columns), fewest, None)
    return Deliveries(pd.DataFrame(columns | nullable | {"start_min": start_min.round(4)}), fewest, days)
