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
from emgrid_geo.models.flight_model import UNREACHABLE, Placement
from emgrid_geo.planning.demand import Demand
from emgrid_geo.planning.trip_costs import UNSERVED, Assignment, Flights, TripCosts

OUT_OF_RANGE = "out_of_range"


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
    return CustomerFlights(status, reason, depot, flight, costs.fly(served, assignment.site_of[served]))


def _why_missed(costs: TripCosts, assignment: Assignment, stops: Ints) -> tuple[Texts, Texts]:
    drone, metres = costs.conditions.drone, costs.metres(assignment.sites)[stops]
    nearest_km = metres.min(axis=1) / 1000
    straight = costs.stops.xy[stops] - costs.sites[assignment.sites[metres.argmin(axis=1)]]
    reasons = []
    for km, straight_km in zip(nearest_km.tolist(), (np.hypot(*straight.T) / 1000).tolist(), strict=True):
        if km > drone.reach_km:
            limit = f"one battery reaches {drone.reach_km:.2f} km"
        elif straight_km > drone.control_range_km:
            limit = f"the control range is {drone.control_range_km:g} km"
        else:
            limit = "one battery does not cover this flight with its climbs, corners and wind"
        no_route = "no route leads there from a depot"
        reasons.append(no_route if km == np.inf else f"{km:.2f} km from the nearest depot; {limit}")
    return np.where(np.isinf(nearest_km), UNREACHABLE, OUT_OF_RANGE).astype(object), np.array(reasons, object)


def list_deliveries(demand: Demand, flown: CustomerFlights) -> tuple[pd.DataFrame, int]:
    """List a row a parcel, and bound the charges from below. Each depot has its own batteries."""
    parcels = np.where(flown.served, demand.parcels, 0)
    DELIVERIES.check(float(parcels.sum()), "The weights add up to")
    customer = np.repeat(np.arange(len(parcels)), parcels.astype(np.int64))
    depot, flight, trips = flown.depot[customer], flown.flight[customer], flown.flights.trips
    use = trips.battery_share[flight]
    charge, used, fewest = np.zeros(len(customer), dtype=np.int64), 0, 0
    for number in np.unique(depot):
        if (own := (depot == number) & (use > 0)).any():
            charge[own] = used + 1 + pack_charges(use[own])
            used = int(charge[own].max())
            fewest += charges_lower_bound(use[own])
    table = pd.DataFrame(
        {
            "delivery": np.arange(1, len(customer) + 1),
            "customer": demand.numbers[customer],
            "depot": depot + 1,
            "charge": pd.arrays.IntegerArray(charge, charge == 0),
            "round_trip_km": trips.km.round(5)[flight],
            "flight_min": (trips.seconds / 60).round(4)[flight],
        }
    )
    return table, fewest
