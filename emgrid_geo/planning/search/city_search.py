"""Choose depots for a whole city: solve on merged stops, refine on the real ones, and bound the rest."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.center import p_center
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_bound import CityBound
from emgrid_geo.planning.search.city_costs import CityCosts, Tariff
from emgrid_geo.planning.search.city_cover import CityCover
from emgrid_geo.planning.search.city_moves import LocalSearch
from emgrid_geo.planning.search.matrix_search import Cover, MatrixSearch
from emgrid_geo.planning.search.objectives import Found, Objective, is_better, measure
from emgrid_geo.planning.search.trip_costs import Assignment, Serve

WIDER_GAPS = 4
"""Coverage and capacities have wider duality gaps, so their searches settle for so many times the gap."""
_MOST_ROUNDS, _LEAST_PROGRESS = 8, 0.15
"""A round that goes less than this share of the way to the wanted gap is the last."""
_ESTIMATES_SHARE, _ESTIMATES_SHARE_IF_MISLEADING = 0.8, 0.4
"""Of the time, so much may pass before the first flights; less where flying may well change the answer."""
_SOLVERS_SHARE = 0.1
"""Of the time that is left, each solver on a sample gets this much."""
_FLOWN_STOPS, _FLOWN_SITES, _LOST_STOPS = 2048, 512, 128
"""The sample on which depots are swapped as flown. A larger one is truer to the city, but slower to fly."""
_MOST_RANGE_TRIES = 3
"""Each try to bring lost stops back into range costs one more flight to every stop."""
_MOST_FLOWN_SAMPLES = 4
"""Each sample adds the stops that the last answer lost, and costs one more flight to every stop."""
_FIRST_SWAPS_SHARE, _GUESS_SHARE, _MEASURING_SHARE = 0.7, 0.3, 0.5
"""The shares of the time left for the first sample, and within a sample for its start and its routes."""
_CAP = 4
"""A stop is charged at most so many times the dearest trip. A lower cap would weaken the bound."""
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Gaps:
    """The shares of its bound within which a search stops."""

    estimated: float
    """While it works on estimates."""
    routed: float
    """Once it has routed its depots."""
    routes_bound: bool = True
    """Whether it routes rival sites for the bound's sake too, and not only to find better depots."""


class CitySearch:
    """Find good depots, and bound how much better any could be."""

    def __init__(self, city: CityCosts, serve: Serve, built: int, budget: TimeBudget, gaps: Gaps) -> None:
        self._city, self._costs, self._serve = city, city.costs, serve
        self._built, self._budget, self._gaps = built, budget, gaps

    def best(self, objective: Objective, count: int, start: Ints) -> Found:
        costs = self._costs
        share = _ESTIMATES_SHARE_IF_MISLEADING if costs.is_changed_by_flying else _ESTIMATES_SHARE
        moves = LocalSearch.for_objective(self._city, objective, self._built, self._budget.part(share))
        estimate = moves.first(count, start)
        if objective.ranking[0] == "missed" and measure("missed", estimate, costs):
            estimate = self._reaching_more(moves, estimate)
        if objective.ranking[-1] == "longest":
            return self._least_longest(moves, estimate, start)
        if objective.ranking[0] != "late":
            estimate, bound = self._close_gap(moves, estimate, self._cost_tariff(estimate))
            flown = self._flown(moves, estimate, start)
            return self._found(flown, objective, bound.value(flown.served))
        ones = np.ones(len(costs.every_stop))
        late = Tariff(costs.stops.weights, ones, late_charge=ones, counts_cost=False)
        estimate, bound = self._close_gap(moves, estimate, late)
        flown, least_late = self._flown(moves, estimate, start), bound.value()
        if objective.ranking == ("late",):
            return Found(
                flown, not is_better((least_late,), objective.score(flown, costs)), least_late, least_late
            )
        total = CityBound(self._city, self._cost_tariff(flown), self._built, count)
        total.raise_once(flown.sites, measure("total", flown, costs), self._budget)
        return Found(flown, False, total.value(flown.served), least_late)

    def cover(self, objective: Objective) -> Cover:
        return CityCover(self._city, self._serve, objective, self._built, self._budget).search()

    def _reaching_more(self, moves: LocalSearch, estimate: Assignment) -> Assignment:
        """Merged stops can hide that everybody can be reached, which a cover would show."""
        could_be_reached = np.isfinite(self._city.to_any.cost[:, 0]) & (self._costs.weights > 0)
        if self._costs.has_capacities or estimate.served[could_be_reached].all() or moves.budget.is_spent:
            return estimate
        count = len(estimate.sites)
        cover = CityCover(self._city, self._serve, moves.objective, self._built, moves.budget).search(count)
        if len(cover.sites) > count:
            return estimate
        others = np.setdiff1d(estimate.sites, cover.sites)[: count - len(cover.sites)]
        return moves.better_of(estimate, moves.improve(np.union1d(cover.sites, others)))

    def _close_gap(
        self, moves: LocalSearch, estimate: Assignment, tariff: Tariff
    ) -> tuple[Assignment, CityBound]:
        """Bring the depots and the bound together on the estimates, and then on the routes."""
        bound = CityBound(self._city, tariff, self._built, len(estimate.sites))
        estimate = self._by_turns(moves, estimate, bound, self._gaps.estimated)
        if not self._city.metres.has_detours:
            return estimate, bound
        routed, gap = replace(moves, city=self._city.routed), self._gaps.routed
        estimate = routed.scored(estimate.sites)
        if bound.value() >= self._goal(estimate, moves.objective, gap):
            return estimate, bound
        estimate = routed.improve(estimate.sites)
        if self._gaps.routes_bound:
            bound.route_rivals(self._goal(estimate, moves.objective, gap), moves.budget)
            estimate = self._by_turns(routed, estimate, bound, gap)
        return estimate, bound

    def _by_turns(self, moves: LocalSearch, estimate: Assignment, bound: CityBound, gap: float) -> Assignment:
        """Improve the bound and the depots by turns, since the sites that the bound favours are good ones."""
        objective, budget, by_routes = moves.objective, moves.budget, moves.city.by_routes
        left = np.inf
        for _ in range(_MOST_ROUNDS):
            goal = self._goal(estimate, objective, gap)
            if bound.value() >= goal or bound.value() > objective.refuted_above:
                break
            if len(bound.favourites) and budget.is_spent:
                break
            bound.raise_once(estimate.sites, goal, budget, by_routes=by_routes)
            if by_routes:
                bound.route_rivals(goal, budget)
            if bound.value() < goal and not budget.is_spent:
                favoured = moves.among(bound.favourites, bound.shares, len(estimate.sites))
                estimate = moves.better_of(estimate, favoured)
            before, left = left, self._goal(estimate, objective, gap) - bound.value()
            if left > before * (1 - _LEAST_PROGRESS):
                break
        return estimate

    def _goal(self, estimate: Assignment, objective: Objective, gap: float) -> float:
        """Give the bound that would put the estimate within the gap."""
        costs = self._costs
        if objective.ranking[0] == "late" or costs.has_capacities:
            gap += (WIDER_GAPS - 1) * self._gaps.estimated
        if objective.ranking[0] == "late":
            late = measure("late", estimate, costs)
            return late - (float(costs.stops.weights.sum()) - late) * gap
        return measure("total", estimate, costs) * (1 - gap)

    def _flown(self, moves: LocalSearch, estimate: Assignment, start: Ints) -> Assignment:
        """Fly the estimate. If corners, climbs or conflicts belie it, choose again on a sample as flown."""
        moves, started = replace(moves, budget=self._budget), time.monotonic()
        best = self._served(moves, estimate.sites, estimate)
        flying_s = time.monotonic() - started
        if len(start) == len(best.sites) and not self._costs.has_capacities:
            best = moves.better_of(best, self._serve(np.sort(start), None))
        if moves.objective.ranking[0] == "missed":
            best = self._within_range(moves, estimate, best, flying_s)
        hoped, lost = estimate, np.zeros(0, dtype=np.int64)
        for done in range(_MOST_FLOWN_SAMPLES):
            if (
                not self._belies(moves.objective, hoped, best)
                or self._budget.part(keeping_s=2 * flying_s).is_spent
            ):
                break
            has_lost = (
                moves.objective.failed(best) & ~moves.objective.failed(hoped) & (self._costs.weights > 0)
            )
            lost = np.union1d(lost, self._city.worst_stops(has_lost, best.cost, _LOST_STOPS))
            budget = self._budget.part(1 if done else _FIRST_SWAPS_SHARE, keeping_s=flying_s)
            sites = best.sites
            if not done:  # swaps are slow, so they start from the best guess that the first flights allow
                calibrated = replace(
                    moves, city=self._city.calibrated(best), budget=budget.part(_GUESS_SHARE)
                )
                sites = calibrated.first(len(sites), sites).sites
            sites = self._swapped_as_flown(moves, sites, lost, budget)
            before, best = best, moves.better_of(best, self._served(moves, sites))
            if done and best is before:
                break
        return best

    def _within_range(
        self, moves: LocalSearch, hoped: Assignment, best: Assignment, flying_s: float
    ) -> Assignment:
        """Move the depots towards the stops that corners or climbs have put out of range."""
        city, flown = self._city, best
        for _ in range(_MOST_RANGE_TRIES):
            lost = hoped.served & ~flown.served & (self._costs.weights > 0)
            # Reach comes first in the ranking, so this may take time from later steps.
            if not lost.any() or not self._budget.whole.allows(2 * flying_s):
                break
            city = city.calibrated(flown) if city.stretch is None else city
            city = city.wary_of(lost, flown.sites, by_time=False)
            moved = replace(moves, city=city, budget=self._budget.whole).improve(flown.sites)
            flown = self._served(moves, moved.sites)
            best = moves.better_of(best, flown)
        return best

    def _served(self, moves: LocalSearch, sites: Ints, estimate: Assignment | None = None) -> Assignment:
        """Fly from the sites. Under capacities, share the stops out again as long as flying loses some."""
        costs = self._costs
        if not costs.has_capacities:
            return self._serve(sites, None)
        while True:
            estimate = estimate or moves.assigned(sites, costs.known(sites))
            flown = self._serve(sites, estimate.depot_of)
            if np.array_equal(flown.served, estimate.served) or self._budget.is_spent:
                return flown
            estimate = None

    def _belies(self, objective: Objective, estimate: Assignment, flown: Assignment) -> bool:
        """Tell whether the flights fall short of the estimate by more than the search would leave open."""
        costs, gap = self._costs, self._gaps.estimated
        if objective.ranking[0] == "late":
            late = measure("late", flown, costs)
            if objective.refuted_above < np.inf:  # all that counts is whether the late parcels stay under it
                return measure("late", estimate, costs) <= objective.refuted_above < late
            return self._goal(flown, objective, gap) > measure("late", estimate, costs)
        if is_better((measure("missed", estimate, costs),), (measure("missed", flown, costs),)):
            return True
        is_dearer = objective.value(flown, costs) * (1 - gap) > objective.value(estimate, costs)
        return is_dearer and not costs.has_capacities

    def _swapped_as_flown(self, moves: LocalSearch, depots: Ints, lost: Ints, budget: TimeBudget) -> Ints:
        """Swap the depots on merged stops and the `lost` ones, among sites near them and all over town."""
        city, costs = self._city, self._costs
        merged = city.clusters("stops", _FLOWN_STOPS).with_apart(lost)
        near = [moves.near(depots, depot) for depot in range(self._built, len(depots))]
        sites = np.unique(np.concatenate([depots, *near, city.clusters("sites", _FLOWN_SITES).middles]))
        if costs.has_capacities:
            smallest = costs.sites.capacity[depots[self._built :]].min(initial=np.inf)
            sites = np.union1d(depots, sites[costs.sites.capacity[sites] >= smallest])
        weights, parcels = merged.totals(costs.stops.weights), merged.totals(costs.stops.parcels)
        sample = costs.part(
            merged.middles, sites, weights, parcels, in_time=moves.objective.ranking[0] == "late"
        )
        if not sample.measure_every_site(budget.part(_MEASURING_SHARE)):
            return depots
        search = MatrixSearch(sample, self._built, budget, gap=0)
        swapped = search.by_swaps(moves.objective, len(depots), np.searchsorted(sites, depots), budget)
        return moves.with_room_for_all(sites[swapped.sites])

    def _least_longest(self, moves: LocalSearch, estimate: Assignment, start: Ints) -> Found:
        """Solve the p-center problem for a sample of the stops, add the worst served others, and repeat."""
        costs, city, count = self._costs, self._city.routed, len(estimate.sites)
        best = costs.assign(estimate.sites, city.between(costs.every_stop, estimate.sites))
        needed = best.served & (costs.weights > 0)
        longest, lower_bound = measure("longest", best, costs), 0.0
        rows, table = city.spread_stops(needed), np.empty((0, len(costs.sites)))
        with progress("Shortening the longest flight"):
            while len(rows) and longest * (1 - self._gaps.estimated) > lower_bound:
                table = np.concatenate([table, city.between(rows, costs.every_site).cost])
                seconds = moves.budget.seconds(_SOLVERS_SHARE)
                center = p_center(table, count, seconds, fixed=range(self._built), start=best.sites)
                lower_bound, sites = max(lower_bound, center.lower_bound), np.array(center.sites)
                pairs = city.between(costs.every_stop, sites)
                paid = np.where(needed, pairs.cost.min(axis=1), 0)
                if paid.max() < longest:
                    best, longest = costs.assign(sites, pairs), float(paid.max())
                if moves.budget.is_spent:
                    break
                rows = city.worst_stops(paid > center.cost * (1 + _ROUNDING), paid, 2 * count)
        within = replace(moves, city=city, tariff=replace(moves.tariff, longest=longest * (1 + _ROUNDING)))
        flown = self._flown(moves, moves.better_of(best, within.improve(best.sites)), start)
        # The bound is for the sampled stops, so it says nothing if one of them is not served after all.
        return self._found(flown, moves.objective, lower_bound if flown.served[needed].all() else 0.0)

    def _found(self, flown: Assignment, objective: Objective, lower_bound: float) -> Found:
        found = Found(flown, False, lower_bound).checked(objective, self._costs)
        if is_better((0.0, found.lower_bound), objective.score(flown, self._costs)[:2]):
            return found
        return Found.proven(flown, objective, self._costs)

    def _cost_tariff(self, assignment: Assignment) -> Tariff:
        """Charge the served stops their costs. A cap only lowers a bound, so any will do."""
        caps = np.full(len(assignment.cost), _CAP * assignment.cost.max())
        return Tariff(np.where(assignment.served, self._costs.weights, 0), caps)
