"""Solve a ranking of objectives on one matrix of costs, with the solvers of `location`.

Each figure is minimised in turn, under a penalty on the figures before it. If the best choice under that
penalty keeps them as low as they can be, it is the best of all that do; if not, the penalty was too low.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import EMGridError
from emgrid_geo.location.center import p_center
from emgrid_geo.location.cover import max_cover
from emgrid_geo.location.median import p_median
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.objectives import TOLERANCE, Figure, Objective
from emgrid_geo.planning.search.trip_costs import UNSERVED, PairCosts

_ROUNDING = TOLERANCE / 10
_PENALTIES = (4.0, 64.0, 1024.0, 16384.0)
"""Multiples of a figure's largest step. A larger one would drown that figure in the solver's tolerance."""
_COVER_SHARE, _CENTER_SHARE = 0.5, 0.8
"""The shares of the time left that these solvers get. The rest is for the figures that follow theirs."""


@dataclass(frozen=True)
class Pick:
    """Open sites, and what is proven of them on the matrix."""

    sites: Ints
    optimal: bool
    lower_bound: float
    depot_of: Ints | None = None
    """Each row's place in `sites`, where capacities decide it."""
    first_bound: float = 0.0
    """The lower bound on the ranking's first figure."""


@dataclass(frozen=True)
class _Charges:
    """What each row is charged, per unit of its weight, at each site and if it is left out."""

    served: Floats
    unserved: Floats

    def of(self, pick: Pick) -> Floats:
        at_sites = self.served[:, pick.sites]
        if pick.depot_of is None:
            return np.asarray(np.minimum(at_sites.min(axis=1), self.unserved))
        paid = at_sites[np.arange(len(at_sites)), pick.depot_of]
        return np.where(pick.depot_of == UNSERVED, self.unserved, paid)

    def least(self) -> Floats:
        return np.asarray(np.minimum(self.served.min(axis=1), self.unserved))

    def plus(self, penalty: float, other: _Charges) -> _Charges:
        return _Charges(self.served + penalty * other.served, self.unserved + penalty * other.unserved)

    def only_where_least(self, other: _Charges) -> _Charges:
        least = other.least()
        return _Charges(
            np.where(other.served > least[:, None], np.inf, self.served),
            np.where(other.unserved > least, np.inf, self.unserved),
        )


@dataclass(frozen=True)
class RankedMatrix:
    """Rows that some site reaches. `demand` counts for reach, `weights` for cost, `parcels` for room."""

    pairs: PairCosts
    demand: Floats
    weights: Floats
    parcels: Floats
    capacities: Floats | None
    built: int
    budget: TimeBudget
    gap: float

    def solve(self, objective: Objective, count: int, start: Ints) -> Pick:
        ranking = objective.ranking
        if not len(self.demand):
            return Pick(np.arange(count), True, 0.0)
        if ranking[-1] == "longest":
            return self._least_longest(count, start)
        if self.capacities is not None and ranking[0] == "missed":
            with suppress(EMGridError):  # serving everybody is the usual outcome, and much quicker to solve
                return self._median(_Charges(self.pairs.cost, self._forbidden()), count, start, self.gap)
        return self._in_order(ranking, count, start)

    def _in_order(self, ranking: tuple[Figure, ...], count: int, start: Ints) -> Pick:
        figures = [name for name in ranking if name != "missed" or np.isinf(self.pairs.cost).any()]
        kept = self._charges(figures[0], must_serve="missed" in ranking and "missed" not in figures)
        if figures[0] == "total" or self.capacities is not None:
            first = self._median(kept, count, start, self.gap if figures[0] == "total" else 0)
        else:
            first = self._cover(kept.served, 0, count, start)
        pick = first
        for figure in figures[1:]:
            charges = self._charges(figure, must_serve="missed" not in figures)
            better, kept = self._keeping(kept, charges, pick, self.gap if figure == "total" else 0)
            pick = replace(better, optimal=better.optimal and pick.optimal)
        return replace(pick, first_bound=first.lower_bound if figures[0] == ranking[0] else 0.0)

    def _charges(self, figure: Figure, *, must_serve: bool) -> _Charges:
        cost, is_late = self.pairs
        share = self.demand / self.weights
        if figure == "total":
            return _Charges(cost, self._forbidden() if must_serve else np.zeros(len(cost)))
        served = np.where(np.isinf(cost), np.inf, is_late * share[:, None] if figure == "late" else 0.0)
        return _Charges(served, self._forbidden() if must_serve and self.capacities is not None else share)

    def _keeping(self, kept: _Charges, charges: _Charges, start: Pick, gap: float) -> tuple[Pick, _Charges]:
        """Minimise `charges` among the choices that are charged no more of `kept` than `start` is."""
        count, allowed = len(start.sites), float(self.weights @ kept.of(start))
        if allowed <= self.weights @ kept.least() * (1 + _ROUNDING):
            combined = charges.only_where_least(kept)
            with suppress(EMGridError):  # the time ran out before the solver had matched `start`
                return self._median(combined, count, start.sites, gap), combined
            return replace(start, optimal=False, lower_bound=0.0), combined
        step, lower_bound = max(charges.served.max(initial=0, where=np.isfinite(charges.served)), 1.0), 0.0
        for penalty in np.multiply(_PENALTIES, step):
            combined = charges.plus(penalty, kept)
            pick = self._median(combined, count, start.sites, 0)
            lower_bound = max(lower_bound, pick.lower_bound - penalty * allowed)
            if self.weights @ kept.of(pick) <= allowed * (1 + TOLERANCE):
                return replace(pick, lower_bound=lower_bound), combined
            if self.budget.is_spent:
                break
        return replace(start, optimal=False, lower_bound=lower_bound), combined

    def _least_longest(self, count: int, start: Ints) -> Pick:
        cost = self.pairs.cost
        reach = self._cover(cost, np.finfo(float).max, count, start)
        center = self._least_radius(reach.sites)
        # Many choices share the longest flight; among them the least total is the one to build.
        too_far = cost > self._radius(center.sites) * (1 + _ROUNDING)
        within = replace(self, pairs=PairCosts(np.where(too_far, np.inf, cost), self.pairs.is_late))
        missed, total = (within._charges(figure, must_serve=False) for figure in ("missed", "total"))
        sites = within._keeping(missed, total, center, self.gap)[0].sites
        return Pick(sites, center.optimal and reach.optimal, center.lower_bound)

    def _least_radius(self, start: Ints) -> Pick:
        """Find the least radius within which as many parcels are reached as `start` reaches at all."""
        cost, count = self.pairs.cost, len(start)
        missed = self.demand @ np.isinf(cost[:, start]).all(axis=1) * (1 + TOLERANCE)
        if not missed:
            center = p_center(
                cost, count, self.budget.seconds(_CENTER_SHARE), fixed=range(self.built), start=start
            )
            return Pick(np.array(center.sites), center.optimal, center.lower_bound)
        radii = np.unique(cost[cost <= self._radius(start)])
        low, proven, high, sites = 0, 0, len(radii) - 1, start
        while low < high and not self.budget.is_spent:
            middle = (low + high) // 2
            cover = self._cover(cost, radii[middle], count, sites)
            if self.demand @ (cost[:, cover.sites] > radii[middle]).all(axis=1) <= missed:
                high, sites = middle, cover.sites
            else:
                low = middle + 1
                proven = low if cover.lower_bound > missed else proven
        return Pick(sites, proven == high, float(radii[proven]))

    def _cover(self, cost: Floats, radius: float, count: int, start: Ints) -> Pick:
        """Leave the least demand beyond the radius; the bound is on that demand."""
        if cost.max() <= radius:
            return Pick(np.arange(count), True, 0.0)
        seconds = self.budget.seconds(_COVER_SHARE)
        cover = max_cover(cost, count, radius, self.demand, seconds, fixed=range(self.built), start=start)
        return Pick(np.array(cover.sites), cover.optimal, max(0.0, self.demand.sum() - cover.upper_bound))

    def _median(self, charges: _Charges, count: int, start: Ints, gap: float) -> Pick:
        seconds, fixed = self.budget.seconds(), list(range(self.built))
        if self.capacities is None:
            cost = np.minimum(charges.served, charges.unserved[:, None])
            median = p_median(cost, count, self.weights, seconds, fixed=fixed, start=start, gap=gap)
            return Pick(np.array(median.sites), median.optimal, median.lower_bound)
        # Whoever is left out goes to one more site, which is always open and has room for all.
        cost, nowhere, room = charges.served, len(self.capacities), self.capacities
        if np.isfinite(charges.unserved).any():
            cost, room = np.column_stack([cost, charges.unserved]), np.append(room, self.parcels.sum())
            fixed, count = [*fixed, nowhere], count + 1
        median = p_median(
            cost, count, self.weights, seconds, fixed=fixed, gap=gap, demands=self.parcels, capacities=room
        )
        sites, site_of = np.setdiff1d(median.sites, nowhere), np.array(median.assignment)
        depot_of = np.where(site_of == nowhere, UNSERVED, np.searchsorted(sites, site_of))
        return Pick(sites, median.optimal, median.lower_bound, depot_of)

    def _forbidden(self) -> Floats:
        return np.full(len(self.demand), np.inf)

    def _radius(self, sites: Ints) -> float:
        return float(np.nan_to_num(self.pairs.cost[:, sites].min(axis=1), posinf=0).max())
