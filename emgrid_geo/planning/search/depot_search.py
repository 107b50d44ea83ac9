"""State a siting problem, and choose its depots with the search that suits its size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from emgrid_geo.base.arrays import XY, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.trips import Cost, round_trip_km
from emgrid_geo.models.flight_model import Choice, FlightModel
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.demand import Stops
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts
from emgrid_geo.planning.search.city_search import CitySearch, Gaps
from emgrid_geo.planning.search.clusters import straight_metres
from emgrid_geo.planning.search.cost_ladder import CostLadder
from emgrid_geo.planning.search.least_metres import LeastMetres
from emgrid_geo.planning.search.matrix_search import Cover, MatrixSearch
from emgrid_geo.planning.search.objectives import COVERAGE, TOTAL, Found, Objective, measure
from emgrid_geo.planning.search.single_depot import LastDepotSearch
from emgrid_geo.planning.search.trip_costs import Assignment, TripCosts
from emgrid_geo.planning.sites import SiteTable

MATRIX_PAIRS = 10_000_000
"""Up to so many pairs of a stop and a site, the search holds them all and goes on until it has a proof."""
CAPACITATED_STOPS, CAPACITATED_PAIRS = 1_500, 600_000
"""The same under capacities, whose solver is far slower."""
CITY_GAP = 0.004
"""Beyond those sizes it stops within this share of its bound, unless it is told otherwise."""
_DETOUR_GAP, _SHORTFALL_LEFT = 0.012, 0.3
"""Where routes bend, it stops within this share, or within this part of the estimates' shortfall if that is
more. To come closer, a great many sites must be routed."""
_CURVE_GAP, _CURVE_DETOUR_GAP = 0.009, 0.03
"""The points of a city's curve are many, so they settle for these gaps, without and with detours."""
_MEASURING_SHARE = 0.5
"""A matrix that takes more than this share of the time to measure is searched as a city is, without it."""

NO_SITES = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class SitingProblem(Stored):
    """Everything that siting needs but the number of depots."""

    model: FlightModel
    stops: Stops
    conditions: FlightConditions
    objective: Objective
    existing: SiteTable
    sites: SiteTable | None
    """The user's candidates; None for the model's own."""
    cost: Cost = "km"
    within_s: float = np.inf
    capacity: float = np.inf
    """Of each of the model's own candidates."""
    gap: float | None = None
    """The share of its bound within which a search may stop; by default it follows the problem's size."""
    unplaced: float = 0.0
    """The weight of the customers who have no stop at all."""

    def share_in_time(self, late: float) -> float:
        """Give the share of all parcels that arrive in time, if so many of the stops' do not."""
        placed = float(self.stops.weights.sum())
        return (placed - late) / (placed + self.unplaced)

    def candidates(self) -> SiteTable:
        """List the existing depots, then the other sites."""
        own = SiteTable.at(self.model.candidate_sites(), self.capacity) if self.sites is None else self.sites
        return self.existing.followed_by(own)

    @cached_property
    def least_metres(self) -> LeastMetres:
        """The estimates of all routes. They are kept here, since a plan's curve needs them again."""
        control_m = self.conditions.drone.control_range_km * 1000
        return LeastMetres(self.model, self.stops.xy, self.candidates().xy, control_m)

    @property
    def is_the_papers(self) -> bool:
        """Whether a depot is sought as in the paper: for the fewest kilometres, on any site."""
        is_free = self.sites is None and not len(self.existing) and self.capacity == np.inf
        return is_free and self.objective == TOTAL and self.cost == "km"


@dataclass(frozen=True, eq=False)
class DepotChoice(Stored):
    """The chosen depots, and what is proven about them, as in `Found`."""

    depots: XY
    optimal: bool
    lower_bound: float
    least_late: float = 0.0
    depot_of: Ints | None = None
    """Each stop's depot, where capacities decide it."""
    fewest_bound: int | None = None
    """If as few depots as possible were asked for: fewer than this cannot do."""


class DepotSearch:
    """Find the best depots of one problem, for any number of them. What it has measured is kept.

    A search `for_curve` is quicker for a city: it settles for a wider gap, and flies only doubtful trips.
    """

    def __init__(self, problem: SitingProblem, *, for_curve: bool = False) -> None:
        self.problem, self.built = problem, len(problem.existing)
        self._is_for_curve = for_curve
        self.costs = TripCosts(
            problem.model,
            problem.stops,
            problem.candidates(),
            problem.conditions,
            cost=problem.cost,
            within_s=problem.within_s,
            prefers_in_time=problem.objective == COVERAGE,
        )
        stops, pairs = len(problem.stops.xy), len(problem.stops.xy) * len(self.costs.sites)
        if self.costs.has_capacities:
            self.holds_matrix = stops <= CAPACITATED_STOPS and pairs <= CAPACITATED_PAIRS
        else:
            self.holds_matrix = pairs <= (MATRIX_CELLS.most if problem.gap == 0 else MATRIX_PAIRS)

    @property
    def gap(self) -> float:
        """The share of its bound within which the search stops."""
        if self.problem.gap is not None or self.holds_matrix:
            return self.problem.gap or 0.0
        metres = self.problem.least_metres
        if self._is_for_curve:
            return _CURVE_DETOUR_GAP if metres.has_detours else _CURVE_GAP
        if metres.has_detours:
            return max(_DETOUR_GAP, CITY_GAP + _SHORTFALL_LEFT * metres.shortfall)
        return CITY_GAP

    def serve(self, sites: Ints, depot_of: Ints | None = None) -> Assignment:
        is_hurried = self._is_for_curve and not self.holds_matrix
        return (self.costs.serve_by_sample if is_hurried else self.costs.serve)(sites, depot_of)

    def best(
        self, count: int, budget: TimeBudget, start: Ints = NO_SITES, objective: Objective | None = None
    ) -> Found:
        """Choose `count` depots, existing ones included, beginning with the sites of `start`."""
        objective, costs = objective or self.problem.objective, self.costs
        if count > len(costs.sites):
            raise InputError(
                f"{counted(count, 'depot')} cannot stand on {counted(len(costs.sites), 'site')}. "
                f"Lower {option('depots')} or offer more {option('sites')}."
            )
        with quietly(), budget.showing("Siting the depots"):
            return self._best(objective, count, budget, start).checked(objective, costs)

    def _best(self, objective: Objective, count: int, budget: TimeBudget, start: Ints) -> Found:
        costs = self.costs
        if costs.has_capacities:
            search = self._search(budget)
            self._check_capacity(count)
            return search.best(objective, count, start)
        if count == self.built:
            return Found.proven(self.serve(np.arange(count)), objective, costs)
        if count > self.built + 1:
            return self._search(budget).best(objective, count, start)
        # The paper's solver is the quickest, and its answer stands unless range spoils it.
        asks_model = objective == TOTAL and self._suits_paper
        if asks_model and (own := _own_choice(costs.model, costs.stops, "exact")):
            flown = self.serve(self.numbers_of(own.site))
            if own.optimal and not measure("missed", flown, costs):
                return Found.proven(flown, TOTAL, costs)
        # Kilometres are known without flying, so their proof is quick at any size.
        gap = (self.problem.gap or 0.0) if costs.cost_name == "km" else self.gap
        return LastDepotSearch(self._city, self.serve, objective, self.built).best(budget, gap, start)

    def cover(self, objective: Objective, budget: TimeBudget) -> Cover:
        """Find few sites that leave nobody late or nobody missed, whichever the objective ranks first."""
        with quietly(), budget.showing("Counting the depots that are needed"):
            return self._search(budget).cover(objective)

    def by_method(self, method: str) -> Found:
        """Take the one depot that `method` picks, which knows nothing of range."""
        model, stops, costs = self.problem.model, self.problem.stops, self.costs
        site, optimal = best_single_site(model, stops, method)
        flown = self.serve(self.numbers_of(site), None)
        if optimal and not measure("missed", flown, costs):
            return Found.proven(flown, TOTAL, costs)
        reached = replace(stops, weights=np.where(flown.served, stops.weights, 0), is_default=False)
        if not (counts := reached.weights > 0).any():
            return Found(flown, False, 0.0)
        metres = costs.metres(self.numbers_of(best_single_site(model, reached, "exact")[0]))[counts, 0]
        return Found(flown, False, round_trip_km(float(reached.weights[counts] @ metres)))

    def numbers_of(self, depots: XY) -> Ints:
        """Find each depot among the candidates."""
        return np.asarray(straight_metres(depots, self.costs.sites.xy).argmin(axis=1))

    def fewest_with_room(self) -> int:
        """Give the least number of depots that could hold all parcels, or else all that there can be."""
        count = max(1, self.built)
        while count < len(self.costs.sites) and self._most_room(count) < self._parcels.sum():
            count += 1
        return count

    def _most_room(self, count: int) -> float:
        """Add up the capacities of the existing depots and of the largest other sites."""
        capacity = self.costs.sites.capacity
        return float(
            capacity[: self.built].sum() + np.sort(capacity[self.built :])[::-1][: count - self.built].sum()
        )

    def _check_capacity(self, count: int) -> None:
        parcels, room = self._parcels, self._most_room(count)
        if parcels.sum() > room:
            raise InputError(
                f"{counted(count, 'depot')} can hold at most {counted(room, 'parcel')}, but there are "
                f"{parcels.sum():,.0f}: room for {np.ceil(parcels.sum() - room):,.0f} is missing. "
                f"Raise {option('capacity')} or {option('depots')}."
            )
        if parcels.max() > (largest := self.costs.sites.capacity.max()):
            raise InputError(
                f"One customer has {counted(parcels.max(), 'parcel')}, but no depot holds more than "
                f"{largest:,.0f}, and each customer has one depot. Raise {option('capacity')} to "
                f"{np.ceil(parcels.max()):,.0f}, or split that customer into several rows of its table."
            )

    @cached_property
    def _parcels(self) -> Floats:
        """The parcels that need room: those of the stops that some site may reach."""
        costs = self.costs
        if not costs.has_capacities:
            return costs.stops.parcels
        pairs = costs.known(costs.every_site) if self.holds_matrix else self._city.to_any
        return np.where(np.isfinite(pairs.cost).any(axis=1), costs.stops.parcels, 0)

    @property
    def _suits_paper(self) -> bool:
        """Whether to ask the model for its best site. It knows neither range nor a time limit."""
        stops = self.problem.stops
        span_m = float(np.ptp(stops.xy[stops.weights > 0], axis=0).max())
        return self.problem.is_the_papers and span_m <= 2 * self.costs.control_m

    @cached_property
    def _city(self) -> CityCosts:
        return CityCosts(self.costs, self.problem.least_metres, CostLadder(self.costs))

    def _search(self, budget: TimeBudget) -> MatrixSearch | CitySearch:
        self.holds_matrix = self.holds_matrix and self.costs.measure_every_site(budget.part(_MEASURING_SHARE))
        if self.holds_matrix:
            return MatrixSearch(self.costs, self.built, budget, self.gap)
        if self.problem.gap is not None:
            gaps = Gaps(estimated=self.gap, routed=self.gap)
        elif self._is_for_curve:
            gaps = Gaps(estimated=max(_CURVE_GAP, self.gap / 2), routed=self.gap, routes_bound=False)
        else:
            gaps = Gaps(estimated=CITY_GAP, routed=self.gap)
        return CitySearch(self._city, self.serve, self.built, budget, gaps)


def _own_choice(model: FlightModel, stops: Stops, method: str) -> Choice | None:
    counts = stops.weights > 0
    xy, weights = (None, None) if stops.is_default else (stops.xy[counts], stops.weights[counts])
    return model.best_site(xy, weights, method)


def best_single_site(model: FlightModel, stops: Stops, method: str) -> tuple[XY, bool]:
    """Give the site that `method` picks when range plays no part, and whether it is proven the best."""
    if own := _own_choice(model, stops, method):
        return own.site, own.optimal
    with quietly():  # no real drone has such a range, which is worth no warning here
        drone = Drone(endurance_min=1e6, control_range_km=1e3, stop_s=0)
    problem = SitingProblem(
        model=model,
        stops=replace(stops, parcel_kg=None),
        conditions=FlightConditions(drone=drone, altitude=model.rules.altitude),
        objective=TOTAL,
        existing=SiteTable.at(np.empty((0, 2))),
        sites=None,
    )
    search = DepotSearch(problem)
    found = search.best(1, TimeBudget(np.inf))
    return search.costs.sites.xy[found.assignment.sites], found.optimal
