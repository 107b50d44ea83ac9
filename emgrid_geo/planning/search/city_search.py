"""Choose depots for a whole city: solve on merged stops, refine on the real ones, and bound the rest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.center import p_center
from emgrid_geo.location.cover import set_cover
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_bound import CityBound
from emgrid_geo.planning.search.city_costs import CityCosts, Tariff
from emgrid_geo.planning.search.city_moves import LocalSearch
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.matrix_search import Cover
from emgrid_geo.planning.search.objectives import IN_TIME, TOTAL, Found, Objective, is_better, measure
from emgrid_geo.planning.search.trip_costs import Assignment, PairCosts

_MOST_ROUNDS = 8
_LEAST_PROGRESS = 0.15
"""A round that goes less than this share of the way to the wanted gap is the last."""
WIDER_GAPS = 4
"""Coverage and capacities have wider duality gaps, so their searches settle for so many times the gap."""
_FIRST_ROWS, _ROW_CELLS = 64, 1024
_STRETCH, _MOST_STRETCHES = 1.04, 6


class CitySearch:
    """Find good depots, and bound how much better any could be. It stops within `gap` of that bound."""

    def __init__(
        self,
        city: CityCosts,
        serve: Callable[[Ints, Ints | None], Assignment],
        built: int,
        budget: TimeBudget,
        gap: float,
    ) -> None:
        self._city, self._costs, self._serve = city, city.costs, serve
        self._built, self._budget, self._gap = built, budget, gap

    def best(self, objective: Objective, count: int, start: Ints) -> Found:
        moves = LocalSearch.for_objective(self._city, objective, self._built, self._budget)
        estimate = moves.first(count, start)
        if objective.ranking[0] == "missed" and measure("missed", estimate, self._costs) and count > 1:
            estimate = self._reaching_more(moves, estimate)
        if objective.ranking[-1] == "longest":
            return self._least_longest(objective, moves, estimate, start)
        if objective.ranking[0] != "late":
            estimate, bounds = self._close_gap(moves, estimate, objective, self._cost_tariff(estimate))
            flown = self._flown(moves, estimate, start)
            return self._found(flown, objective, max(bound.value(flown.served) for bound in bounds))
        ones = np.ones(len(self._costs.every_stop))
        late = Tariff(self._costs.stops.weights, ones, late_charge=ones, counts_cost=False)
        estimate, bounds = self._close_gap(moves, estimate, objective, late)
        flown, least_late = (
            self._flown(moves, estimate, start),
            max(each.value() for each in bounds),
        )
        if objective.ranking == ("late",):
            return Found(
                flown,
                not is_better((least_late,), objective.score(flown, self._costs)),
                least_late,
                least_late,
            )
        total = CityBound(self._city.straight, self._cost_tariff(flown), self._built, count, self._budget)
        total.raise_once(flown.sites, measure("total", flown, self._costs))
        return Found(flown, False, total.value(flown.served), least_late)

    def cover(self, *, in_time: bool, most: float | None = None) -> Cover:
        """Cover a sample of the stops, add some of those that this leaves out, and repeat.

        A caller who can do without a cover gives the `most` sites that are of use. The search then gives up
        when more are needed, or when time runs out.
        """
        costs, city = self._costs, self._city

        def fails(pairs: PairCosts) -> Bools:
            return pairs.is_late if in_time else np.isinf(pairs.cost)

        def left_out(sites: Ints) -> Ints:
            pairs = city.between(costs.every_stop, sites)
            is_left_out = fails(pairs).all(axis=1) & coverable & (costs.weights > 0)
            return self._worst_rows(np.where(is_left_out, pairs.cost.min(axis=1), -1), 4 * len(sites))

        coverable = ~fails(city.lines.to_any())[:, 0]
        sites, lower_bound, stretch = np.arange(max(1, self._built)), 1, np.ones(len(coverable))
        moves = LocalSearch.for_objective(city, IN_TIME if in_time else TOTAL, self._built, self._budget)
        rows, table = self._first_rows(coverable), np.empty((0, len(costs.sites)), dtype=bool)
        bounding = rows[:0]
        for _ in range(_MOST_STRETCHES):
            while len(rows):
                added = fails(city.to_every_site(rows))
                is_hopeless = added.all(axis=1)
                coverable[rows[is_hopeless]] = False
                table = np.concatenate([table, added[~is_hopeless]])
                bounding = np.r_[bounding, rows[~is_hopeless]] if city.stretch is None else bounding
                sites, least = self._fewest_for(table, sites)
                lower_bound = max(lower_bound, least) if city.stretch is None else lower_bound
                if most is not None and lower_bound > most:
                    return Cover(sites, lower_bound, coverable, is_whole=False)
                # A cover of the sample only just reaches it. Moving its sites often reaches the rest too.
                rows = left_out(sites)
                sites = replace(moves, city=city).relocate(sites).sites if len(rows) else sites
                rows = np.union1d(rows, still) if len(still := left_out(sites)) else still
                if most is not None and len(rows) and self._budget.is_spent:
                    return Cover(sites, lower_bound, coverable, is_whole=False)
            flown = self._serve(sites, None)
            failed = (flown.is_late if in_time else ~flown.served) & coverable & (costs.weights > 0)
            if not failed.any() or self._budget.is_spent:
                break
            stretch = np.where(failed, stretch * _STRETCH, stretch)
            city, rows = (
                replace(city, stretch=stretch),
                self._worst_rows(np.where(failed, 1.0, -1), _ROW_CELLS),
            )
        if not (counts := coverable[bounding]).all():  # the bound counted stops that were given up since
            lower_bound = self._fewest_for(table[: len(bounding)][counts], sites)[1]
        return Cover(sites, lower_bound, coverable, is_whole=not failed.any())

    def _fewest_for(self, fails: Bools, start: Ints) -> tuple[Ints, int]:
        """Cover the rows of `fails[stop, site]`. Give the sites, and a bound on their number."""
        if not len(fails):
            return start, 1
        seconds = max(self._budget.seconds(0.1), 0.5)
        fewest = set_cover(fails, 0, seconds, fixed=range(self._built), start=start)
        return np.array(fewest.sites), round(fewest.lower_bound)

    def _reaching_more(self, moves: LocalSearch, estimate: Assignment) -> Assignment:
        """Merged stops can hide that everybody can be reached, which a cover would show."""
        could_be_reached = np.isfinite(self._city.lines.to_any().cost[:, 0]) & (self._costs.weights > 0)
        if self._costs.has_capacities or estimate.served[could_be_reached].all():
            return estimate
        count = len(estimate.sites)
        cover = self.cover(in_time=False, most=count)
        if len(cover.sites) > count:
            return estimate
        others = np.setdiff1d(estimate.sites, cover.sites)[: count - len(cover.sites)]
        return moves.better_of(estimate, moves.improve(np.sort(np.r_[cover.sites, others])))

    def _close_gap(
        self, moves: LocalSearch, estimate: Assignment, objective: Objective, tariff: Tariff
    ) -> tuple[Assignment, list[CityBound]]:
        """Improve the bound and the depots by turns, since the sites that the bound favours are good ones."""
        count, costs = len(estimate.sites), self._costs
        everybody = float(costs.stops.weights.sum())
        bound = CityBound(self._city, tariff, self._built, count, self._budget)
        bounds, left = [bound], np.inf

        def value_and_slack() -> tuple[float, float]:
            if tariff.counts_cost:
                total = measure("total", estimate, costs)
                return total, total * self._gap * (WIDER_GAPS if costs.has_capacities else 1)
            late = measure("late", estimate, costs)
            return late, (everybody - late) * self._gap * WIDER_GAPS

        if self._city.by_routes:  # should time run out before every site is routed, this bound stands
            bounds.append(CityBound(self._city.straight, tariff, self._built, count, self._budget))
            bounds[1].raise_once(estimate.sites, value_and_slack()[0])
        for done in range(_MOST_ROUNDS):
            value, slack = value_and_slack()
            if value - bound.value() <= slack or bound.value() > objective.refuted_above:
                break
            if done and self._budget.is_spent:
                break
            bound.raise_once(estimate.sites, value - slack)
            if value - bound.value() > slack:
                estimate = moves.better_of(estimate, moves.among(bound.favourites, bound.shares, count))
            value, slack = value_and_slack()
            before, left = left, value - slack - bound.value()
            if done and left > before * (1 - _LEAST_PROGRESS):
                break
        return estimate, bounds

    def _flown(self, moves: LocalSearch, estimate: Assignment, start: Ints) -> Assignment:
        """Fly the estimate. Where that loses stops that it counted on, be more cautious about them."""
        costs, capacitated = self._costs, self._costs.has_capacities
        best = self._serve(estimate.sites, estimate.depot_of if capacitated else None)
        best = self._no_worse_than_start(moves, best, start)
        stretch = np.ones(len(costs.every_stop))
        for _ in range(_MOST_STRETCHES):
            lost = estimate.served & ~best.served & (costs.weights > 0)
            if not lost.any() or self._budget.is_spent:
                break
            stretch = np.where(lost, stretch * _STRETCH, stretch)
            estimate = replace(moves, city=replace(self._city, stretch=stretch)).improve(estimate.sites)
            best = moves.better_of(
                best, self._serve(estimate.sites, estimate.depot_of if capacitated else None)
            )
        return best

    def _least_longest(
        self, objective: Objective, moves: LocalSearch, estimate: Assignment, start: Ints
    ) -> Found:
        """Solve the p-center problem for a sample of the stops, add the worst served others, and repeat."""
        costs, city, count = self._costs, self._city, len(estimate.sites)
        needed = estimate.served & (costs.weights > 0)
        sites, longest, lower_bound = estimate.sites, measure("longest", estimate, costs), 0.0
        rows, table = self._first_rows(needed), np.empty((0, len(costs.sites)))
        while (
            len(rows)
            and longest * (1 - self._gap) > lower_bound
            and not (len(table) and self._budget.is_spent)
        ):
            table = np.concatenate([table, city.to_every_site(rows).cost])
            center = p_center(table, count, self._budget.seconds(0.1), fixed=range(self._built), start=sites)
            lower_bound = max(lower_bound, center.lower_bound)
            paid = np.where(
                needed, city.between(costs.every_stop, np.array(center.sites)).cost.min(axis=1), 0
            )
            if paid.max() < longest:
                sites, longest = np.array(center.sites), float(paid.max())
            rows = self._worst_rows(np.where(paid > center.cost * (1 + 1e-6), paid, -1), 2 * count)
        within = replace(moves, tariff=replace(moves.tariff, longest=longest * (1 + 1e-6)))
        flown = self._no_worse_than_start(moves, self._serve(sites, None), start)
        flown = moves.better_of(flown, self._serve(within.improve(sites).sites, None))
        # The bound is for the sampled stops, so it says nothing if one of them is not served after all.
        return self._found(flown, objective, lower_bound if flown.served[needed].all() else 0.0)

    def _found(self, flown: Assignment, objective: Objective, lower_bound: float) -> Found:
        costs = self._costs
        if not is_better((0.0, lower_bound), objective.score(flown, costs)[:2]):
            return Found.proven(flown, objective, costs)
        return Found(flown, False, min(lower_bound, objective.value(flown, costs)))

    def _cost_tariff(self, assignment: Assignment) -> Tariff:
        """Charge the served stops their costs. A cap only lowers a bound, so any will do."""
        caps = np.full(len(assignment.cost), 4 * assignment.cost.max())
        return Tariff(np.where(assignment.served, self._costs.weights, 0), caps)

    def _no_worse_than_start(self, moves: LocalSearch, flown: Assignment, start: Ints) -> Assignment:
        if len(start) != len(flown.sites) or self._costs.has_capacities or set(start) == set(flown.sites):
            return flown
        return moves.better_of(flown, self._serve(np.sort(start), None))

    def _first_rows(self, wanted: Bools) -> Ints:
        rows = np.flatnonzero(wanted & (self._costs.weights > 0))
        return rows[Clusters.of(self._costs.stops.xy[rows], _FIRST_ROWS).middles]

    def _worst_rows(self, badness: Floats, most: int) -> Ints:
        """Pick the worst stop of each neighbourhood, among those whose `badness` is not negative."""
        rows = np.flatnonzero(badness >= 0)
        return rows[Clusters.of(self._costs.stops.xy[rows], most).leaders(badness[rows])]
