"""The cost of the trip between each stop and each candidate site, worked out only as exactly as needed.

There are three accuracies, each a lower bound on the next: along the straight line, along the flight model's
route, and as flown with its corners and climbs. A search works on the cheap ones and flies what it chooses,
so that its bounds and its totals are both true.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import Cost, Trips, least_trips, measure_trips
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning.demand import Stops

CELLS_AT_ONCE = 4_000_000
UNSERVED = -1


class PairCosts(NamedTuple):
    """`[stop, site]`: each trip's cost, infinite beyond the drone's range, and whether it arrives late."""

    cost: Floats
    is_late: Bools


@dataclass(frozen=True)
class Assignment:
    """Open sites and whom they serve. An unserved stop has the site `UNSERVED`, costs nothing and is late."""

    sites: Ints
    site_of: Ints
    cost: Floats
    is_late: Bools

    @classmethod
    def among(cls, sites: Ints, pairs: PairCosts, column: Ints | None = None) -> Assignment:
        """Serve each stop from its `column` of `pairs`: by default the cheapest, if possible in time."""
        rows = np.arange(len(pairs.cost))
        if column is None:
            in_time = np.where(pairs.is_late, np.inf, pairs.cost)
            column = np.where(pairs.is_late.all(axis=1), pairs.cost.argmin(axis=1), in_time.argmin(axis=1))
        cost = pairs.cost[rows, column]
        served = np.isfinite(cost) & (column != UNSERVED)
        site_of = np.where(served, sites[column], UNSERVED)
        return cls(sites, site_of, np.where(served, cost, 0.0), pairs.is_late[rows, column] | ~served)

    @property
    def served(self) -> Bools:
        return self.site_of >= 0

    @property
    def depot_of(self) -> Ints:
        """Each stop's place in `sites`, or `UNSERVED`."""
        order = np.argsort(self.sites)
        return np.where(self.served, order[np.searchsorted(self.sites[order], self.site_of)], UNSERVED)


@dataclass(frozen=True)
class Flights:
    """Routes as they are flown. A stop at its depot has no route, and a trip of no length."""

    routes: Geometries
    profiles: Profiles
    trips: Trips


class TripCosts:
    """Measure trips on demand, and remember the sites that were measured. Stops and sites are numbers."""

    def __init__(
        self,
        model: FlightModel,
        stops: Stops,
        sites: XY,
        conditions: FlightConditions,
        cost: Cost = "km",
        within_s: float = np.inf,
    ) -> None:
        self.model, self.stops, self.sites, self.conditions = model, stops, sites, conditions
        self.cost_name, self.within_s = cost, within_s
        self.every_stop, self.every_site = np.arange(len(stops.xy)), np.arange(len(sites))
        self._slot = np.full(len(sites), -1)
        shape = (0, len(stops.xy))
        self._metres, self._cost = np.empty(shape), np.empty(shape)
        self._is_late, self._is_flown = np.empty(shape, dtype=bool), np.empty(shape, dtype=bool)
        self._last_flown: tuple[Ints, Ints, Flights] | None = None

    @property
    def weights(self) -> Floats:
        """How often each stop's cost counts. Kilometres take a fraction of a parcel as it is given."""
        return self.stops.weights if self.cost_name == "km" else self.stops.parcels

    def known(self, sites: Ints) -> PairCosts:
        """Give the best lower bounds for every stop: as flown where that was done, else along the route."""
        self._measure(sites)
        return PairCosts(self._cost[self._slot[sites]].T, self._is_late[self._slot[sites]].T)

    def metres(self, sites: Ints) -> Floats:
        """Give the length of the route from each of `sites` to every stop."""
        self._measure(sites)
        return self._metres.take(self._slot[sites], axis=0).T

    def is_flown(self, sites: Ints) -> Bools:
        self._measure(sites)
        return self._is_flown.take(self._slot[sites], axis=0).T

    def serve(self, sites: Ints, column: Ints | None = None) -> Assignment:
        """Assign the stops to `sites` at their true costs, as `Assignment.among` does."""
        while True:
            assignment = Assignment.among(sites, self.known(sites), column)
            rows = np.flatnonzero(assignment.served)
            if not self.fly_unflown(rows, assignment.site_of[rows]):
                return assignment

    def fly_unflown(self, stops: Ints, sites: Ints) -> bool:
        """Make the costs of these pairs exact, and say whether any of them was not yet."""
        is_new = ~self._is_flown[self._slot[sites], stops]
        if not is_new.any():
            return False
        stops, sites = stops[is_new], sites[is_new]
        trips, cells = self.fly(stops, sites).trips, (self._slot[sites], stops)
        self._cost[cells], self._is_late[cells] = self._costs_of(trips, np.isfinite(self._cost[cells]))
        self._is_flown[cells] = True
        return True

    def fly(self, stops: Ints, sites: Ints) -> Flights:
        """Fly from each of `sites`, which are measured, to the stop beside it."""
        last = self._last_flown
        if last and np.array_equal(last[0], stops) and np.array_equal(last[1], sites):
            return last[2]
        metres, routes = self._metres[self._slot[sites], stops], np.full(len(stops), None)
        order = np.argsort(sites, kind="stable")
        with progress("Tracing routes", total=len(stops)) as advance:
            for rows in np.split(order, np.flatnonzero(np.diff(sites[order])) + 1) if len(order) else ():
                routes[rows] = self.model.routes(self.sites[sites[rows[:1]]], self.stops.xy[stops[rows]])
                advance(len(rows))
        routes[metres == 0] = None
        profiles = Profiles.level(routes, self.conditions.altitude)
        flights = Flights(routes, profiles, measure_trips(profiles, self.conditions, one_way_m=metres))
        self._last_flown = stops, sites, flights
        return flights

    def at_least(self, stops: Ints, sites: Ints, metres: Floats) -> PairCosts:
        """Bound the costs `[stop, site]` of routes that are at least so long."""
        east, north = (self.stops.xy[stops, axis, None] - self.sites[sites, axis] for axis in (0, 1))
        has_route = np.isfinite(metres)
        trips = least_trips(east, north, np.where(has_route, metres, 0.0), self.conditions)
        in_control = np.hypot(east, north) <= self.conditions.drone.control_range_km * 1000
        return self._costs_of(trips, has_route & in_control)

    def _costs_of(self, trips: Trips, is_possible: Bools) -> PairCosts:
        in_range = is_possible & (trips.battery_share <= 1)
        is_late = ~in_range | (trips.seconds_to_drop > self.within_s)
        return PairCosts(np.where(in_range, trips.cost(self.cost_name), np.inf), is_late)

    def _measure(self, sites: Ints) -> None:
        new = np.unique(sites[self._slot[sites] < 0])
        if not len(new):
            return
        first, shape = len(self._cost), (len(new), len(self.every_stop))
        self._metres, self._cost, self._is_late, self._is_flown = (
            np.concatenate([table, np.zeros(shape, dtype=table.dtype)])
            for table in (self._metres, self._cost, self._is_late, self._is_flown)
        )
        width = max(1, CELLS_AT_ONCE // len(self.every_stop))
        with progress("Measuring distances", total=len(new)) as advance:
            for start in range(0, len(new), width):
                block, slots = new[start : start + width], slice(first + start, first + start + width)
                metres = self.model.distances(self.stops.xy, self.sites[block])
                pairs = self.at_least(self.every_stop, block, metres)
                self._metres[slots], self._cost[slots] = metres.T, pairs.cost.T
                self._is_late[slots] = pairs.is_late.T
                advance(len(block))
        self._slot[new] = first + np.arange(len(new))
