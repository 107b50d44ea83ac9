"""Choose depots on the whole matrix of stops and sites, with a proof unless time runs out."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import EMGridError
from emgrid_geo.location.center import p_center
from emgrid_geo.location.cover import fewest_sites, most_covered
from emgrid_geo.location.median import p_median
from emgrid_geo.planning.budget import TimeBudget
from emgrid_geo.planning.objectives import TOLERANCE, Found, Objective, is_better
from emgrid_geo.planning.trip_costs import Assignment, PairCosts, TripCosts

_ROUNDING = TOLERANCE / 10
_PENALTIES = (4.0, 64.0, 1024.0, 16384.0)
"""Multiples of the dearest trip. A larger one would drown the total in the solver's tolerance."""


@dataclass(frozen=True)
class _Pick:
    sites: Ints
    optimal: bool
    lower_bound: float


class MatrixSearch:
    """Solve on the best known lower bounds, fly the answer, and repeat until flying changes nothing."""

    def __init__(self, costs: TripCosts, objective: Objective, built: int, budget: TimeBudget) -> None:
        self._costs, self._objective, self._built, self._budget = costs, objective, built, budget

    def least_total(self, count: int, start: Ints | None) -> Found:
        return self._refined(lambda matrix: matrix.least_total(count), start)

    def least_longest(self, count: int, start: Ints | None) -> Found:
        return self._refined(lambda matrix: matrix.least_longest(count), start)

    def reachable(self) -> Bools:
        """Tell which stops are in range of any site."""
        return np.asarray(np.isfinite(self._costs.known(self._costs.every_site).cost).any(axis=1))

    def depots_to_reach_all(self) -> tuple[int, int]:
        """Count the depots that reach whoever can be reached, and bound that count from below."""
        reaches = np.isfinite(self._matrix().cost)
        fewest = fewest_sites(reaches, max(self._budget.seconds(), 1.0), fixed=range(self._built))
        return round(fewest.cost), round(fewest.lower_bound)

    def _refined(self, solve: Callable[[_Matrix], _Pick], start: Ints | None) -> Found:
        costs, figures = self._costs, self._objective.proven_figures
        best = None if start is None else costs.serve(start)
        batch = 1
        while True:
            pick = solve(self._matrix())
            hoped = self._objective.score(Assignment.among(pick.sites, costs.known(pick.sites)), costs)
            flown = costs.serve(pick.sites)
            if best is None or not is_better(*(self._objective.score(each, costs) for each in (best, flown))):
                best = flown
            reached = self._objective.score(best, costs)
            if not is_better(hoped, reached) or self._budget.is_spent:
                break
            self._fly_round(pick.sites, batch)
            batch *= 2
        lower_bound = pick.lower_bound
        if is_better(hoped[: figures - 1], reached[: figures - 1]):
            lower_bound = 0.0  # the bound is for choices that reach more than this one turned out to
        return Found(best, pick.optimal and not is_better(hoped[:figures], reached[:figures]), lower_bound)

    def _fly_round(self, chosen: Ints, batch: int) -> None:
        """Fly the sites next to the chosen ones, since their bounds would make them the next answer."""
        costs = self._costs
        pairs = costs.known(costs.every_site)
        ranked = np.sort(np.where(pairs.is_late[:, chosen], np.inf, pairs.cost[:, chosen]), axis=1)
        second = ranked[:, 1:2] if len(chosen) > 1 else np.inf
        wanted = (pairs.cost < second) & ~costs.is_flown(costs.every_site) & (costs.weights[:, None] > 0)
        sites = np.flatnonzero(wanted.any(axis=0))
        gaps = np.abs((costs.sites[sites] @ [1, 1j])[:, None] - costs.sites[chosen] @ [1, 1j]).min(axis=1)
        for site in sites[np.argsort(gaps, kind="stable")][: batch * len(chosen)]:
            if self._budget.is_spent:
                return
            stops = np.flatnonzero(wanted[:, site])
            costs.fly_unflown(stops, np.full(len(stops), site))

    def _matrix(self) -> _Matrix:
        costs = self._costs
        pairs = costs.known(costs.every_site)
        rows = np.isfinite(pairs.cost).any(axis=1) & (costs.weights > 0)
        pairs = PairCosts(np.ascontiguousarray(pairs.cost[rows]), pairs.is_late[rows])
        return _Matrix(pairs.cost, costs.stops.weights[rows], costs.weights[rows], self._built, self._budget)


@dataclass(frozen=True)
class _Matrix:
    """One matrix in which some site reaches each stop. `demand` counts for reach, and `weights` for cost."""

    cost: Floats
    demand: Floats
    weights: Floats
    built: int
    budget: TimeBudget

    def least_total(self, count: int) -> _Pick:
        if count <= self.built + 1 or not len(self.cost):
            return self._try_every_site(count, by_longest=False)
        reach = self._most_reached(np.isfinite(self.cost), count)
        total = self._least_total_reaching(reach.sites)
        return replace(total, optimal=total.optimal and reach.optimal)

    def least_longest(self, count: int) -> _Pick:
        if count <= self.built + 1 or not len(self.cost):
            return self._try_every_site(count, by_longest=True)
        reach = self._most_reached(np.isfinite(self.cost), count)
        center = self._least_radius(reach.sites)
        # Many choices share the longest flight; among them the least total is the one to build.
        radius = self._radius(center.sites) * (1 + _ROUNDING)
        within = replace(self, cost=np.where(self.cost <= radius, self.cost, np.inf))
        sites = within._least_total_reaching(center.sites).sites
        return _Pick(sites, center.optimal and reach.optimal, center.lower_bound)

    def _try_every_site(self, count: int, *, by_longest: bool) -> _Pick:
        """Place the one depot, or none, that is left to place."""
        built = self.cost[:, : self.built].min(axis=1, initial=np.inf, keepdims=True)
        paid = np.minimum(self.cost[:, self.built :], built) if count > self.built else built
        is_missed = np.isinf(paid)
        paid = np.where(is_missed, 0.0, paid)
        total = self.weights @ paid
        value = paid.max(axis=0, initial=0) if by_longest else total
        best = _first_least(self.demand @ is_missed, value, total)
        sites = np.r_[np.arange(self.built), self.built + best + np.arange(count - self.built)]
        return _Pick(sites, True, float(value[best]))

    def _most_reached(self, reaches: Bools, count: int) -> _Pick:
        if reaches.all():
            return _Pick(np.arange(count), True, 0.0)
        cover = most_covered(reaches, count, self.demand, self.budget.seconds(0.4), fixed=range(self.built))
        return _Pick(np.array(cover.sites), cover.optimal, cover.lower_bound)

    def _least_total_reaching(self, start: Ints) -> _Pick:
        """Find the least total among all choices that reach as many parcels as `start`, whichever they are.

        A parcel that is left out pays a penalty. If the best choice under that penalty reaches as many as
        `start`, it has the least total of those that do; if not, the penalty was too low.
        """
        missed, lower_bound = self._missed(start), 0.0
        if not missed:
            with suppress(EMGridError):  # the time ran out before the solver had matched `start`
                return self._median(self.cost, len(start))
            return _Pick(start, False, 0.0)
        dearest = self.cost.max(initial=1.0, where=np.isfinite(self.cost))
        for penalty in np.multiply(_PENALTIES, dearest):
            pick = self._median(
                np.minimum(self.cost, (penalty * self.demand / self.weights)[:, None]), len(start)
            )
            lower_bound = max(lower_bound, pick.lower_bound - penalty * missed)
            if self._missed(pick.sites) <= missed * (1 + TOLERANCE):
                is_tight = lower_bound >= self._total(pick.sites) * (1 - 1e-6)
                return _Pick(pick.sites, pick.optimal and is_tight, lower_bound)
            if self.budget.is_spent:
                break
        return _Pick(start, False, lower_bound)

    def _least_radius(self, start: Ints) -> _Pick:
        """Find the least radius within which as many parcels are reached as `start` reaches at all."""
        missed, count = self._missed(start), len(start)
        if not missed:
            with suppress(EMGridError):
                center = p_center(self.cost, count, self.budget.seconds(0.8), fixed=range(self.built))
                return _Pick(np.array(center.sites), center.optimal, center.lower_bound)
        radii = np.unique(self.cost[self.cost <= self._radius(start)])
        low, proven, high, sites = 0, 0, len(radii) - 1, start
        while low < high and not self.budget.is_spent:
            middle = (low + high) // 2
            reaches = self.cost <= radii[middle]
            cover = self._most_reached(reaches, count)
            if self.demand @ ~reaches[:, cover.sites].any(axis=1) <= missed * (1 + TOLERANCE):
                high, sites = middle, cover.sites
            else:
                low = middle + 1
                proven = low if cover.lower_bound > missed * (1 + TOLERANCE) else proven
        return _Pick(sites, proven == high, float(radii[proven]))

    def _median(self, cost: Floats, count: int) -> _Pick:
        median = p_median(cost, count, self.weights, self.budget.seconds(), fixed=range(self.built))
        return _Pick(np.array(median.sites), median.optimal, median.lower_bound)

    def _missed(self, sites: Ints) -> float:
        return float(self.demand @ np.isinf(self.cost[:, sites]).all(axis=1))

    def _total(self, sites: Ints) -> float:
        return float(self.weights @ np.nan_to_num(self.cost[:, sites].min(axis=1), posinf=0))

    def _radius(self, sites: Ints) -> float:
        return float(np.nan_to_num(self.cost[:, sites].min(axis=1), posinf=0).max())


def _first_least(*figures: Floats) -> int:
    """Find the first entry that is least in the first figure, then in the second, and so on."""
    entries = np.arange(len(figures[0]))
    for figure in figures:
        entries = entries[figure[entries] <= figure[entries].min() * (1 + _ROUNDING)]
    return int(entries[0])
