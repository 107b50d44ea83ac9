"""Choose depots on the whole matrix of stops and sites, with a proof unless time runs out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Ints
from emgrid_geo.location.cover import set_cover
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.objectives import Found, Objective, is_better, is_within
from emgrid_geo.planning.search.ranked_matrix import Pick, RankedMatrix
from emgrid_geo.planning.search.trip_costs import UNSERVED, PairCosts, TripCosts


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
        costs, proven, batch = self._costs, len(objective.ranking), 1
        best = costs.serve(np.sort(start)) if len(start) == count and not costs.has_capacities else None
        while True:
            pick, depot_of = self._pick(objective, count, start if best is None else best.sites)
            hoped = objective.score(costs.assign(pick.sites, costs.known(pick.sites), depot_of), costs)
            flown = costs.serve(pick.sites, depot_of)
            if best is None or not is_better(objective.score(best, costs), objective.score(flown, costs)):
                best = flown
            reached = objective.score(best, costs)
            if is_within(self._gap, hoped, reached) or self._budget.is_spent:
                break
            self._fly_near(pick.sites, batch)
            batch *= 2
        if pick.optimal and not is_better(hoped[:proven], reached[:proven]):
            return Found.proven(best, objective, costs)
        cheapest = np.where(best.served, costs.known(costs.every_site).cost.min(axis=1), 0)
        floor = objective.value(replace(best, cost=cheapest, is_late=np.zeros_like(best.is_late)), costs)
        # The pick's bound is for choices that reach as many as it hoped to.
        falls_short = is_better(hoped[: proven - 1], reached[: proven - 1])
        return Found(best, False, floor if falls_short else max(floor, pick.lower_bound), pick.first_bound)

    def cover(self, *, in_time: bool) -> Cover:
        costs, batch = self._costs, 1
        while True:
            fails = _fails(costs.known(costs.every_site), in_time=in_time)
            coverable = np.asarray(~fails.all(axis=1))
            rows = coverable & (costs.weights > 0)
            if not rows.any():
                return Cover(np.arange(max(1, self._built)), 1, coverable)
            seconds = max(self._budget.seconds(0.5), 1.0)
            fewest = set_cover(fails[rows], 0, seconds, fixed=range(self._built))
            sites = np.array(fewest.sites)
            flown = costs.serve(sites)
            is_whole = not (flown.is_late if in_time else ~flown.served)[rows].any()
            if is_whole or self._budget.is_spent:
                return Cover(sites, round(fewest.lower_bound), coverable, is_whole)
            self._fly_near(sites, batch)
            batch *= 2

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

    def _fly_near(self, chosen: Ints, batch: int) -> None:
        """Fly the sites next to the chosen ones, since their bounds would make them the next answer."""
        costs, xy = self._costs, self._costs.sites.xy @ [1, 1j]
        pairs = costs.known(costs.every_site)
        ranked = np.sort(np.where(pairs.is_late[:, chosen], np.inf, pairs.cost[:, chosen]), axis=1)
        second = ranked[:, 1:2] if len(chosen) > 1 else np.inf
        wanted = (pairs.cost < second) & ~costs.is_flown(costs.every_site) & (costs.weights[:, None] > 0)
        sites = np.flatnonzero(wanted.any(axis=0))
        gaps = np.abs(xy[sites, None] - xy[chosen]).min(axis=1)
        nearest = sites[np.argsort(gaps, kind="stable")][: batch * len(chosen)]
        for group in np.array_split(nearest, -(-len(nearest) // 16) or 1):
            if self._budget.is_spent:
                return
            stops, column = np.nonzero(wanted[:, group])
            costs.fly_unflown(stops, group[column])


def _fails(pairs: PairCosts, *, in_time: bool) -> Bools:
    return pairs.is_late if in_time else np.isinf(pairs.cost)
