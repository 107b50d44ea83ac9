"""The cost of the trip between each stop and each candidate site, worked out only as exactly as needed.

There are three accuracies, each a lower bound on the next: estimated (in `city_costs`), along the model's
route, and as flown with its corners and climbs. A search works on the cheap ones and flies what it chooses,
so that its bounds and its totals are both true.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.profile import fly_routes
from emgrid_geo.flight.trips import Cost, Ends, Trips, least_trips, measure_trips
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.location.deadline import blocks
from emgrid_geo.location.guard import BoundGuard
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning.demand import Stops
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.sites import SiteTable

CELLS_AT_ONCE = 2_000_000
"""The size of the tables that are worked on, which limits the memory of a search."""
FLIGHTS_AT_ONCE = 8192
"""More flights in one batch are a little quicker, but the clock is looked at less often."""
UNSERVED = -1

_FIRST_DOUBTFUL, _WELL_WITHIN = 256, 0.97
"""A curve flies batches that double from this size, until all of one use less than this share of a limit."""
_SEARCHES_AT_ONCE = 64
"""More searches in one call are a little quicker, but the clock is looked at less often."""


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


Serve: TypeAlias = Callable[[Ints, Ints | None], Assignment]
"""`TripCosts.serve`, or its quicker form for a curve."""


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
        guard: BoundGuard | None = None,
    ) -> None:
        self.model, self.stops, self.sites, self.conditions = model, stops, sites, conditions
        self.cost_name, self.within_s, self._prefers_in_time = cost, within_s, prefers_in_time
        self.control_m = conditions.drone.control_range_km * 1000
        self.guard = guard or BoundGuard()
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

    @property
    def is_changed_by_flying(self) -> bool:
        """Whether flying often changes a pair's figures. Otherwise only those near the range do."""
        return self.cost_name != "km" or self.within_s < np.inf or self._may_conflict

    @property
    def _may_conflict(self) -> bool:
        """Routes go round all obstacles, so only hills and the floors of zones can stop a flight."""
        model = self.model
        has_limits = model.city.terrain is not None or model.rules.geozones is not None
        return model.serves_only_flyable and has_limits

    def part(self, stops: Ints, sites: Ints, weights: Floats, parcels: Floats, *, in_time: bool) -> TripCosts:
        """Make the costs of a smaller problem without capacities, whose stops stand for others too."""
        some = Stops(self.stops.xy[stops], weights, parcels, False, self._parcel_kg(stops))
        return TripCosts(
            self.model,
            some,
            SiteTable.at(self.sites.xy[sites]),
            self.conditions,
            cost=self.cost_name,
            within_s=self.within_s,
            prefers_in_time=in_time or self._prefers_in_time,
            guard=self.guard,
        )

    def measure_every_site(self, budget: TimeBudget) -> bool:
        """Measure the whole matrix. Give up, and say so, as soon as time is seen not to allow it."""
        new = self.every_site[self._slot < 0]
        if not len(new):
            return True
        stops, sites = self.stops.xy, self.sites.xy[new]
        metres = np.empty((len(stops), len(sites)))
        # A distance is the same both ways, so the searches start from whichever points are fewer.
        origins, targets, table = (
            (sites, stops, metres) if len(sites) <= len(stops) else (stops, sites, metres.T)
        )
        with progress("Measuring distances"):
            for first in range(0, len(origins), _SEARCHES_AT_ONCE):
                started, batch = time.monotonic(), slice(first, first + _SEARCHES_AT_ONCE)
                table[:, batch] = self.model.distances(targets, origins[batch])
                batches_left = (len(origins) - batch.stop) / _SEARCHES_AT_ONCE
                needed_s = (time.monotonic() - started) * batches_left
                # The first batch also prepares the model, so its time says nothing of the others'.
                if first and batches_left > 0 and not budget.allows(needed_s):
                    return False
        self._note_metres(new, metres)
        return True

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

    def flown_sites(self) -> Ints:
        """List the sites from which some trip was flown."""
        measured = np.flatnonzero(self._slot >= 0)
        return np.asarray(measured[self._is_flown[self._slot[measured]].any(axis=1)])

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
        if self.cost_name != "km" or self._may_conflict:
            return self.serve(sites, depot_of)
        while True:
            assignment = self.assign(sites, self.known(sites), depot_of)
            self._fly_doubtful(assignment)
            flown = self.assign(sites, self.known(sites), depot_of)
            if np.array_equal(flown.depot_of, assignment.depot_of):
                return flown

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

    def metres_as_flown(self, stops: Ints, sites: Ints) -> tuple[Floats, Floats]:
        """Give the metres of these routes, and of straight, level ones that would take as long to fly."""
        metres = self._metres[self._slot[sites], stops]
        lost_s = (
            self.fly(stops, sites).trips.seconds_to_drop
            - self._least_trips(stops, sites, metres).seconds_to_drop
        )
        return metres, metres + lost_s * self.conditions.drone.speed_m_s

    def along_routes(self, stops: Ints, sites: Ints) -> PairCosts:
        """Bound the costs by the lengths of the model's routes, without remembering them."""
        metres = self.model.distances(self.stops.xy[stops], self.sites.xy[sites])
        return self.at_least(stops[:, None], sites, metres)

    def at_least(self, stops: Ints, sites: Ints, metres: Floats) -> PairCosts:
        """Bound the costs of routes that are at least so long. The three arrays broadcast."""
        is_possible, control_m = np.isfinite(metres), self.control_m
        trips = self._least_trips(stops, sites, np.where(is_possible, metres, 0.0))
        # A route is never shorter than the straight line, so only long ones can leave the control range.
        if (is_long := is_possible & (metres > control_m)).any():
            stop, site = (np.broadcast_to(each, metres.shape)[is_long] for each in (stops, sites))
            is_possible[is_long] = np.hypot(*(self.stops.xy[stop] - self.sites.xy[site]).T) <= control_m
        return self.costs_of(trips, is_possible)

    def costs_of(self, trips: Trips, is_possible: Bools) -> PairCosts:
        in_range = is_possible & (trips.battery_share <= 1)
        is_late = (
            ~in_range if self.within_s == np.inf else ~in_range | (trips.seconds_to_drop > self.within_s)
        )
        return PairCosts(np.where(in_range, trips.cost(self.cost_name), np.inf), is_late)

    def _fly_doubtful(self, assignment: Assignment) -> None:
        """Fly the trips in the order of their closeness to a limit, until a whole batch keeps well within."""
        stops = np.flatnonzero(assignment.served)
        stops = stops[~self._is_flown[self._slot[assignment.site_of[stops]], stops]]
        sites, is_late = assignment.site_of[stops], assignment.is_late[stops]

        def closeness(trips: Trips, rows: Ints | slice) -> Floats:
            in_time = np.where(is_late[rows], 0, trips.seconds_to_drop / self.within_s)
            return np.maximum(trips.battery_share, in_time)

        bounds = self._least_trips(stops, sites, self._metres[self._slot[sites], stops])
        waiting, batch = np.argsort(-closeness(bounds, slice(None)), kind="stable"), _FIRST_DOUBTFUL
        while len(waiting):
            rows, waiting, batch = waiting[:batch], waiting[batch:], 2 * batch
            if closeness(self._fly_and_note(stops[rows], sites[rows]), rows).max() < _WELL_WITHIN:
                break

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
        flown = self.costs_of(trips, is_possible)
        self.guard.check(self._cost[cells], flown.cost, "the cost of a flight")
        self._cost[cells], self._is_late[cells] = flown
        self._is_flown[cells] = True
        return trips

    def _measure(self, sites: Ints) -> None:
        new = np.unique(sites[self._slot[sites] < 0])
        if len(new):
            with progress("Measuring distances"):
                self._note_metres(new, self.model.distances(self.stops.xy, self.sites.xy[new]))

    def _note_metres(self, sites: Ints, metres: Floats) -> None:
        """Add rows for new sites to the tables, from their `metres[stop, site]`."""
        cost, is_late = np.empty(metres.T.shape), np.empty(metres.T.shape, dtype=bool)
        for rows in blocks(len(sites), len(self.every_stop), cells=CELLS_AT_ONCE):
            cost[rows], is_late[rows] = self.at_least(self.every_stop, sites[rows, None], metres.T[rows])
        self._slot[sites] = len(self._cost) + np.arange(len(sites))
        self._metres, self._cost = np.vstack([self._metres, metres.T]), np.vstack([self._cost, cost])
        self._is_late = np.vstack([self._is_late, is_late])
        self._is_flown = np.vstack([self._is_flown, np.zeros_like(is_late)])
