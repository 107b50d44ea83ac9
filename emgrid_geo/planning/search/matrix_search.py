"""Choose depots on the whole matrix of stops and sites, with a proof unless time runs out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.cover import set_cover
from emgrid_geo.location.deadline import Deadline
from emgrid_geo.location.interchange import find_good_sites
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.clusters import Clusters, straight_metres
from emgrid_geo.planning.search.objectives import Found, Objective, check_bound, is_better, is_within
from emgrid_geo.planning.search.ranked_matrix import Pick, RankedMatrix
from emgrid_geo.planning.search.trip_costs import FLIGHTS_AT_ONCE, UNSERVED, Assignment, PairCosts, TripCosts

_SWAPS_SHARE = 0.85
"""Of the time, so much may go to flying and swapping. The rest is kept for the bound."""
_COVER_SHARE = 0.5
"""Of the time that is left, each cover gets so much, since flying it may call for another."""
_POWER_FOR_LONGEST = 8
"""Swaps can only add costs up, so they raise them to this power to bring the longest flight down."""


@dataclass(frozen=True)
class Cover:
    """Few sites that reach, or reach in time, every stop for which any site does."""

    sites: Ints
    lower_bound: int
    coverable: Bools
    is_whole: bool = True
    """Whether the sites were flown and found to do. If not, `coverable` and the bound may be too high."""


class MatrixSearch:
    """Solve on the best known lower bounds, fly the answer, and repeat until flying changes nothing."""

    def __init__(self, costs: TripCosts, built: int, budget: TimeBudget, gap: float) -> None:
        self._costs, self._built, self._budget, self._gap = costs, built, budget, gap

    def best(self, objective: Objective, count: int, start: Ints) -> Found:
        costs, ranked, batch = self._costs, len(objective.ranking), 1
        best = None
        if costs.is_changed_by_flying and not costs.has_capacities:
            best = self.by_swaps(objective, count, start, self._budget.part(_SWAPS_SHARE))
        elif len(start) == count and not costs.has_capacities:
            best = costs.serve(np.sort(start))
        while True:
            pick, depot_of = self._pick(objective, count, start if best is None else best.sites)
            hoped = objective.score(costs.assign(pick.sites, costs.known(pick.sites), depot_of), costs)
            flown = costs.serve(pick.sites, depot_of)
            best = flown if best is None else objective.better_of(flown, best, costs)
            reached = objective.score(best, costs)
            if is_within(self._gap, hoped, reached) or self._budget.is_spent:
                break
            self._fly_rivals(pick.sites, objective, batch, self._budget)
            batch *= 2
        hoped, reached = hoped[:ranked], reached[:ranked]
        if pick.optimal:
            check_bound(hoped, reached, costs)
            if not is_better(hoped, reached):
                return Found.proven(best, objective, costs)
        cheapest = np.where(best.served, costs.known(costs.every_site).cost.min(axis=1), 0)
        floor = objective.value(replace(best, cost=cheapest), costs)
        # The pick's bound speaks only of choices that reach just as many as it hoped to.
        reaches_as_many = not is_better(hoped[:-1], reached[:-1]) and not is_better(reached[:-1], hoped[:-1])
        return Found(
            best, False, max(floor, pick.lower_bound) if reaches_as_many else floor, pick.first_bound
        )

    def by_swaps(self, objective: Objective, count: int, start: Ints, budget: TimeBudget) -> Assignment:
        """Find good depots where corners and climbs make the bounds misleading, without a proof.

        On the bounds, a site that was never flown always looks better than one that was. So ever more sites
        are flown, and the depots are swapped among those alone.
        """
        costs, batch = self._costs, 1
        best = costs.serve(np.sort(start)) if len(start) == count else None
        while True:
            hopeful = self._swapped(objective, count, costs.every_site, start if best is None else best.sites)
            hoped = objective.score(costs.assign(hopeful, costs.known(hopeful)), costs)
            best = objective.better_of(best or costs.serve(hopeful), costs.serve(hopeful), costs)
            if is_within(self._gap, hoped, objective.score(best, costs)) or budget.is_spent:
                return best
            self._fly_rivals(best.sites, objective, batch, budget)
            best, batch = self._best_of_flown(objective, best, budget), 2 * batch

    def cover(self, objective: Objective) -> Cover:
        """Find few sites that leave nobody late or nobody missed, whichever the objective ranks first."""
        costs, batch = self._costs, 1
        while True:
            fails = objective.fails(costs.known(costs.every_site))
            coverable = np.asarray(~fails.all(axis=1))
            rows = coverable & (costs.weights > 0)
            if not rows.any():
                return Cover(np.arange(max(1, self._built)), 1, coverable)
            fewest = set_cover(fails[rows], 0, self._budget.seconds(_COVER_SHARE), fixed=range(self._built))
            sites = np.array(fewest.sites)
            is_whole = not objective.failed(costs.serve(sites))[rows].any()
            if not is_whole:
                self._fly_rivals(sites, objective, batch, self._budget)
            if is_whole or self._budget.is_spent:
                return Cover(sites, round(fewest.lower_bound), coverable, is_whole)
            batch *= 2

    def _best_of_flown(self, objective: Objective, best: Assignment, budget: TimeBudget) -> Assignment:
        """Swap among the flown sites. Only some of their trips were flown, so repeat until none surprises."""
        costs = self._costs
        while True:
            pool = np.union1d(costs.flown_sites(), best.sites)
            sites = self._swapped(objective, len(best.sites), pool, best.sites)
            hoped = objective.score(costs.assign(sites, costs.known(sites)), costs)
            best = objective.better_of(best, costs.serve(sites), costs)
            if not is_better(hoped, objective.score(best, costs)) or budget.is_spent:
                return best

    def _swapped(self, objective: Objective, count: int, pool: Ints, start: Ints) -> Ints:
        """Choose among the `pool` by swaps, both from `start` and afresh, on the best known costs."""
        costs, built = self._costs, np.arange(self._built)
        pool = np.setdiff1d(pool, built)
        charges = _charges(objective, costs.known(np.concatenate([built, pool])), costs)
        table = np.minimum(charges[len(built) :], charges[: len(built)].min(axis=0, initial=np.inf))
        deadline = Deadline.after(self._budget.seconds())
        choices = [
            find_good_sites(table, np.flatnonzero(np.isin(pool, begin)), count - len(built), deadline)
            for begin in (start, built)
        ]
        chosen = min(choices, key=lambda rows: table[rows].min(axis=0, initial=np.inf).sum())
        return np.concatenate([built, np.sort(pool[chosen])])

    def _pick(self, objective: Objective, count: int, start: Ints) -> tuple[Pick, Ints | None]:
        """Solve for the stops that some site reaches. Give the pick, and every stop's depot if it says."""
        costs, stops = self._costs, self._costs.stops
        pairs = costs.known(costs.every_site)
        is_reachable = np.isfinite(pairs.cost).any(axis=1)
        rows = is_reachable & (costs.weights > 0)
        pick = RankedMatrix(
            PairCosts(np.ascontiguousarray(pairs.cost[rows]), np.ascontiguousarray(pairs.is_late[rows])),
            demand=stops.weights[rows],
            weights=costs.weights[rows],
            parcels=stops.parcels[rows],
            capacities=costs.sites.capacity if costs.has_capacities else None,
            built=self._built,
            budget=self._budget,
            gap=self._gap,
        ).solve(objective, count, start)
        if objective.ranking[0] == "late":
            pick = replace(pick, first_bound=pick.first_bound + stops.weights[~is_reachable].sum())
        else:
            pick = replace(pick, first_bound=0.0)
        if pick.depot_of is None:
            return pick, None
        depot_of = np.where(is_reachable, pairs.cost[:, pick.sites].argmin(axis=1), UNSERVED)
        depot_of[rows] = pick.depot_of
        return pick, depot_of

    def _fly_rivals(self, chosen: Ints, objective: Objective, batch: int, budget: TimeBudget) -> None:
        """Fly `batch` sites next to each chosen one, and as many from all over the area."""
        costs, xy = self._costs, self._costs.sites.xy
        wanted = self._trips_that_matter(chosen, objective)
        sites, most = np.flatnonzero(wanted.any(axis=0)), batch * len(chosen)
        gaps = straight_metres(xy[sites], xy[chosen]).min(axis=1)
        spread = Clusters.of(xy[sites], most).middles
        rivals = sites[np.union1d(np.argsort(gaps, kind="stable")[:most], spread)]
        rivals = rivals[np.argsort(gaps[np.searchsorted(sites, rivals)], kind="stable")]
        column, stops = np.nonzero(wanted.T[rivals])
        with progress("Flying from other sites"):
            for first in range(0, len(stops), FLIGHTS_AT_ONCE):
                if budget.is_spent:
                    return
                flights = slice(first, first + FLIGHTS_AT_ONCE)
                costs.fly_unflown(stops[flights], rivals[column[flights]])

    def _trips_that_matter(self, chosen: Ints, objective: Objective) -> Bools:
        """Mark the unflown `[stop, site]` that could serve a stop better if one depot were closed."""
        costs = self._costs
        pairs = costs.known(costs.every_site)
        cost = np.where(objective.fails(pairs), np.inf, pairs.cost)
        second = np.sort(cost[:, chosen], axis=1)[:, 1:2] if len(chosen) > 1 else np.inf
        return np.asarray((cost < second) & ~costs.is_flown(costs.every_site) & (costs.weights[:, None] > 0))


def _charges(objective: Objective, pairs: PairCosts, costs: TripCosts) -> Floats:
    """Sum a ranking up in one weighted number for each `[site, stop]`. Failing outweighs all costs."""
    cost = pairs.cost.T
    is_missed = np.isinf(cost)
    scaled = np.where(is_missed, 0, cost) / max(cost.max(initial=0, where=~is_missed), 1e-9)
    if objective.ranking[-1] == "longest":
        paid = scaled**_POWER_FOR_LONGEST * (costs.weights > 0)
    else:
        paid = scaled * costs.weights
    failures = is_missed + 1.0 * objective.fails(pairs).T if objective.ranking[0] == "late" else is_missed
    return np.ascontiguousarray(paid + failures * (costs.stops.weights * len(costs.weights)))
