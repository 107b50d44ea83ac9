"""Place one depot, by a best-first search over ever smaller groups of sites."""

from __future__ import annotations

import heapq
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.objectives import Found, Objective, Score, check_bound, is_better, is_within
from emgrid_geo.planning.search.trip_costs import Assignment, PairCosts, Serve

_ROUTED_BEFORE_AN_ANSWER = 16
"""The best of so many routed sites is flown at once, so that there is an answer at any time limit."""
_BOUNDING_GROUPS = 512
"""More groups of sites give a closer bound for an answer that misses some stops, in more time."""
_DIGITS = 10
"""Scores that agree in so many digits are equal, and the first site then wins."""


class _Accuracy(IntEnum):
    """How exactly an entry is scored. Each score is a lower bound on the flown one."""

    GROUP = 0
    ESTIMATED = 1
    ROUTED = 2


class _Entry(NamedTuple):
    bound: Score
    first_site: int
    accuracy: _Accuracy
    sites: Ints


class LastDepotSearch:
    """Find the best site to add to the `built` ones, which are the first candidates."""

    def __init__(self, city: CityCosts, serve: Serve, objective: Objective, built: int) -> None:
        self._city, self._costs, self._serve = city, city.costs, serve
        self._objective, self._built = objective, np.arange(built)
        self._at_built = city.costs.known(self._built)

    def best(self, budget: TimeBudget, gap: float, start: Ints) -> Found:
        costs, objective = self._costs, self._objective
        queue = [self._entry(costs.every_site[len(self._built) :], _Accuracy.GROUP)]
        best = self._serve(np.sort(start), None) if len(start) == len(self._built) + 1 else None
        routed = 0
        while queue and not (best and (self._settles(best, queue[0].bound, gap) or budget.is_spent)):
            is_overdue = best is None and routed and (routed >= _ROUTED_BEFORE_AN_ANSWER or budget.is_spent)
            entry = _pop_best_routed(queue) if is_overdue else heapq.heappop(queue)
            if entry.accuracy == _Accuracy.GROUP:
                for part in Clusters.of(costs.sites.xy[entry.sites], 4).members():
                    accuracy = _Accuracy.GROUP if len(part) > 1 else _Accuracy.ESTIMATED
                    heapq.heappush(queue, self._entry(entry.sites[part], accuracy))
            elif entry.accuracy == _Accuracy.ESTIMATED:
                exact, routed = self._entry(entry.sites, _Accuracy.ROUTED), routed + 1
                check_bound(entry.bound, exact.bound, costs)
                heapq.heappush(queue, exact)
            else:
                flown = self._serve(np.concatenate([self._built, entry.sites]), None)
                best = objective.better_of(best or flown, flown, costs)
        assert best is not None
        return self._found(best, queue[0].bound) if queue else Found.proven(best, objective, costs)

    def _entry(self, sites: Ints, accuracy: _Accuracy) -> _Entry:
        costs = self._costs
        if accuracy == _Accuracy.GROUP:
            own = self._city.to_nearest(sites)
        elif accuracy == _Accuracy.ESTIMATED:
            own = self._city.between(costs.every_stop, sites)
        else:
            own = costs.along_routes(costs.every_stop, sites)
        pairs = PairCosts(*(np.hstack(columns) for columns in zip(self._at_built, own, strict=True)))
        score = self._objective.score(costs.assign(np.append(self._built, sites[0]), pairs), costs)
        bound = tuple(float(f"{figure:.{_DIGITS}g}") for figure in score)
        return _Entry(bound, int(sites.min()), accuracy, sites)

    def _settles(self, best: Assignment, bound: Score, gap: float) -> bool:
        """Tell whether the sites that are left cannot beat `best` by more than the gap, or else in a tie."""
        reached, ranked = self._objective.score(best, self._costs), len(self._objective.ranking)
        return is_within(gap, bound[:ranked], reached[:ranked]) if gap else not is_better(bound, reached)

    def _found(self, best: Assignment, bound: Score) -> Found:
        """Say what is proven, if no site that was not flown scores under `bound`."""
        objective = self._objective
        ranked = len(objective.ranking)
        bound, reached = bound[:ranked], objective.score(best, self._costs)[:ranked]
        if not is_better(bound, reached):
            return Found.proven(best, objective, self._costs)
        # The score of a choice that reaches more says nothing of its total, and its rivals' are not known.
        least = self._least_for_served(best) if is_better(bound[:-1], reached[:-1]) else bound[-1]
        return Found(best, False, least, bound[0] if objective.ranking[0] == "late" else 0.0)

    def _least_for_served(self, best: Assignment) -> float:
        """Bound, from groups of sites, what any site needs to serve the stops of `best`."""
        costs, built = self._costs, len(self._built)
        at_built = self._at_built.cost.min(axis=1, initial=np.inf)
        counts, values = best.served & (costs.weights > 0), []
        for group in Clusters.of(costs.sites.xy[built:], _BOUNDING_GROUPS).members():
            cheapest = np.minimum(at_built, self._city.to_nearest(built + group).cost[:, 0])
            values.append(self._objective.value(replace(best, cost=np.where(counts, cheapest, 0)), costs))
        return min(values)


def _pop_best_routed(queue: list[_Entry]) -> _Entry:
    place = min((entry, place) for place, entry in enumerate(queue) if entry.accuracy == _Accuracy.ROUTED)[1]
    entry = queue.pop(place)
    heapq.heapify(queue)
    return entry
