"""The cost of the trip between each stop and each candidate site, worked out only as exactly as needed.

There are three accuracies, each a lower bound on the next: along the straight line, along the flight model's
route, and as flown with its corners and climbs. A search works on the cheap ones and flies what it chooses,
so that its bounds and its totals are both true.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.profile import fly_routes
from emgrid_geo.flight.trips import Cost, Ends, Trips, least_trips, measure_trips
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning.demand import Stops
from emgrid_geo.planning.sites import SiteTable

CELLS_AT_ONCE = 2_000_000
UNSERVED = -1


class PairCosts(NamedTuple):
    """`[stop, site]`: each trip's cost, infinite beyond the drone's range, and whether it is not in time."""

    cost: Floats
    is_late: Bools


@dataclass(frozen=True)
class Assignment:
    """Open sites and whom they serve. A stop with the depot `UNSERVED` costs nothing and is late."""

    sites: Ints
    depot_of: Ints
    """Each stop's place in `sites`."""
    cost: Floats
    is_late: Bools

    @property
    def served(self) -> Bools:
        return self.depot_of >= 0

    @property
    def site_of(self) -> Ints:
        return np.where(self.served, self.sites[self.depot_of], UNSERVED)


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
        sites: SiteTable,
        conditions: FlightConditions,
        *,
        cost: Cost = "km",
        within_s: float = np.inf,
        prefers_in_time: bool = False,
    ) -> None:
        self.model, self.stops, self.sites, self.conditions = model, stops, sites, conditions
        self.cost_name, self.within_s, self._prefers_in_time = cost, within_s, prefers_in_time
        self.every_stop, self.every_site = np.arange(len(stops.xy)), np.arange(len(sites))
        self.pads, self.drops = model.landing_places(sites.xy), model.landing_places(stops.xy)
        self._slot = np.full(len(sites), -1)
        shape = (0, len(stops.xy))
        self._metres, self._cost = np.empty(shape), np.empty(shape)
        self._is_late, self._is_flown = np.empty(shape, dtype=bool), np.empty(shape, dtype=bool)
        self._last_flown: tuple[Ints, Ints, Flights] | None = None

    @property
    def weights(self) -> Floats:
        """How often each stop's cost counts. Kilometres take a fraction of a parcel as it is given."""
        return self.stops.weights if self.cost_name == "km" else self.stops.parcels

    @property
    def has_capacities(self) -> bool:
        return bool(np.isfinite(self.sites.capacity).any())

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

    def assign(self, sites: Ints, pairs: PairCosts, depot_of: Ints | None = None) -> Assignment:
        """Serve each stop from its column `depot_of` of `pairs`, or by default from the best one."""
        if depot_of is None:
            depot_of = pairs.cost.argmin(axis=1)
            if self._prefers_in_time:
                in_time = np.where(pairs.is_late, np.inf, pairs.cost).argmin(axis=1)
                depot_of = np.where(pairs.is_late.all(axis=1), depot_of, in_time)
        cells = np.arange(len(depot_of)), depot_of
        served = np.isfinite(pairs.cost[cells]) & (depot_of != UNSERVED)
        cost = np.where(served, pairs.cost[cells], 0).astype(np.float64)
        return Assignment(sites, np.where(served, depot_of, UNSERVED), cost, pairs.is_late[cells] | ~served)

    def serve(self, sites: Ints, depot_of: Ints | None = None) -> Assignment:
        """Assign the stops as `assign` does, at their costs as flown."""
        while True:
            assignment = self.assign(sites, self.known(sites), depot_of)
            stops = np.flatnonzero(assignment.served)
            if not self.fly_unflown(stops, assignment.site_of[stops]):
                return assignment

    def serve_by_sample(self, sites: Ints, depot_of: Ints | None = None) -> Assignment:
        """Assign as `serve` does, but fly only the trips that come close to the battery's or the time limit.

        A route's kilometres are known without flying it. This is for the points of a curve, never for a plan.
        """
        if self.cost_name != "km":
            return self.serve(sites, depot_of)
        assignment = self.assign(sites, self.known(sites), depot_of)
        stops = np.flatnonzero(assignment.served)
        site_of, is_late = assignment.site_of[stops], assignment.is_late[stops]

        def closeness(trips: Trips, rows: Ints | slice) -> Floats:
            in_time = np.where(is_late[rows], 0, trips.seconds_to_drop / self.within_s)
            return np.maximum(trips.battery_share, in_time)

        bounds = self._least_trips(stops, site_of, self._metres[self._slot[site_of], stops])
        waiting, batch = np.argsort(-closeness(bounds, slice(None)), kind="stable"), 256
        while len(waiting):
            rows, waiting, batch = waiting[:batch], waiting[batch:], 2 * batch
            if closeness(self._fly_and_note(stops[rows], site_of[rows]), rows).max() < 0.97:
                break
        return self.assign(sites, self.known(sites), depot_of)

    def fly_unflown(self, stops: Ints, sites: Ints) -> bool:
        """Make the costs of these pairs exact, and say whether any of them was not yet."""
        is_new = ~self._is_flown[self._slot[sites], stops]
        if is_new.any():
            self._fly_and_note(stops[is_new], sites[is_new])
        return bool(is_new.any())

    def fly(self, stops: Ints, sites: Ints) -> Flights:
        """Fly from each of `sites`, which are measured, to the stop beside it."""
        last = self._last_flown
        if last and np.array_equal(last[0], stops) and np.array_equal(last[1], sites):
            return last[2]
        metres, routes = self._metres[self._slot[sites], stops], np.full(len(stops), None)
        order = np.argsort(sites, kind="stable")
        with progress("Tracing routes", total=len(stops)) as advance:
            for rows in np.split(order, np.flatnonzero(np.diff(sites[order])) + 1) if len(order) else ():
                routes[rows] = self.model.routes(self.sites.xy[sites[rows[:1]]], self.stops.xy[stops[rows]])
                advance(len(rows))
        routes[metres == 0] = None
        routes, profiles = fly_routes(routes, self.model, self.pads[sites], self.drops[stops])
        trips = measure_trips(profiles, self.conditions, self._parcel_kg(stops), one_way_m=metres)
        self._last_flown = stops, sites, Flights(routes, profiles, trips)
        return self._last_flown[2]

    def along_routes(self, stops: Ints, sites: Ints) -> PairCosts:
        """Bound the costs by the lengths of the model's routes, without remembering them."""
        return self.at_least(stops, sites, self.model.distances(self.stops.xy[stops], self.sites.xy[sites]))

    def at_least(self, stops: Ints, sites: Ints, metres: Floats) -> PairCosts:
        """Bound the costs `[stop, site]` of routes that are at least so long."""
        is_possible, control_m = np.isfinite(metres), self.conditions.drone.control_range_km * 1000
        trips = self._least_trips(stops[:, None], sites, np.where(is_possible, metres, 0.0))
        # A route is never shorter than the straight line, so only long ones can leave the control range.
        row, column = np.nonzero(is_possible & (metres > control_m))
        offsets = self.stops.xy[stops[row]] - self.sites.xy[sites[column]]
        is_possible[row, column] = np.hypot(*offsets.T) <= control_m
        return self.costs_of(trips, is_possible)

    def costs_of(self, trips: Trips, is_possible: Bools) -> PairCosts:
        in_range = is_possible & (trips.battery_share <= 1)
        is_late = (
            ~in_range if self.within_s == np.inf else ~in_range | (trips.seconds_to_drop > self.within_s)
        )
        return PairCosts(np.where(in_range, trips.cost(self.cost_name), np.inf), is_late)

    def _least_trips(self, stops: Ints, sites: Ints, metres: Floats) -> Trips:
        east, north = (self.stops.xy[stops, axis] - self.sites.xy[sites, axis] for axis in (0, 1))
        ends = Ends.between(self.pads, sites, self.drops, stops)
        return least_trips(east, north, metres, self.conditions, self._parcel_kg(stops), ends)

    def _parcel_kg(self, stops: Ints) -> Floats | float | None:
        parcel_kg = self.stops.parcel_kg
        return parcel_kg[stops] if isinstance(parcel_kg, np.ndarray) else parcel_kg

    def _fly_and_note(self, stops: Ints, sites: Ints) -> Trips:
        flights, cells = self.fly(stops, sites), (self._slot[sites], stops)
        trips, is_possible = flights.trips, np.isfinite(self._cost[cells])
        if self.model.serves_only_flyable:
            is_possible &= ~flights.profiles.conflict.astype(bool)
        self._cost[cells], self._is_late[cells] = self.costs_of(trips, is_possible)
        self._is_flown[cells] = True
        return trips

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
                metres = self.model.distances(self.stops.xy, self.sites.xy[block])
                pairs = self.at_least(self.every_stop, block, metres)
                self._metres[slots], self._cost[slots] = metres.T, pairs.cost.T
                self._is_late[slots] = pairs.is_late.T
                advance(len(block))
        self._slot[new] = first + np.arange(len(new))
