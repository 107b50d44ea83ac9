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
from emgrid_geo.planning.search.trip_costs import FLIGHTS_AT_ONCE, Assignment, PairCosts, Serve

_ROUTED_BEFORE_AN_ANSWER = 16
"""The best of so many routed sites is flown at once, so that there is an answer at any time limit."""
_ROUTED_AT_ONCE = 16
"""Batches double up to this size. Larger ones need fewer calls, but take in sites that prove needless."""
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
        self._queue: list[_Entry] = []
        """Every site that was not flown is in one entry."""

    def best(self, budget: TimeBudget, gap: float, start: Ints) -> Found:
        costs, objective = self._costs, self._objective
        self._add_estimate(costs.every_site[len(self._built) :])
        best = self._serve(np.sort(start), None) if len(start) == len(self._built) + 1 else None
        routed = flown = 0
        while self._queue and not (
            best and (self._settles(best, self._queue[0].bound, gap) or budget.is_spent)
        ):
            leader = self._queue[0]
            if best is None and (routed >= _ROUTED_BEFORE_AN_ANSWER or budget.is_spent):
                # Follow the entry that is nearest to being flown, whatever the others promise.
                leader = min(self._queue, key=lambda entry: (-entry.accuracy, len(entry.sites), entry.bound))
            accuracy = leader.accuracy
            if accuracy == _Accuracy.GROUP:
                self._remove([leader])
                for part in Clusters.of(costs.sites.xy[leader.sites], 4).members():
                    self._add_estimate(leader.sites[part])
            elif accuracy == _Accuracy.ESTIMATED:
                entries = self._take_best(accuracy, min(routed + 1, _ROUTED_AT_ONCE), best, gap)
                self._route(entries)
                routed += len(entries)
            else:
                most = min(flown + 1, max(1, FLIGHTS_AT_ONCE // len(costs.every_stop)), _ROUTED_AT_ONCE)
                for assignment in self._fly(self._take_best(accuracy, most, best, gap)):
                    best, flown = objective.better_of(best or assignment, assignment, costs), flown + 1
        assert best is not None
        if any(
            entry.accuracy == _Accuracy.ROUTED and not self._settles(best, entry.bound, gap)
            for entry in self._queue
        ):
            # Time ran out, but a site that was routed since the last flights may be much better.
            best = objective.better_of(
                best, self._fly(self._take_best(_Accuracy.ROUTED, 1, best, gap))[0], costs
            )
        return (
            self._found(best, self._queue[0].bound) if self._queue else Found.proven(best, objective, costs)
        )

    def _add_estimate(self, sites: Ints) -> None:
        if len(sites) > 1:
            self._add(sites, _Accuracy.GROUP, self._city.to_nearest(sites))
        else:
            self._add(sites, _Accuracy.ESTIMATED, self._city.between(self._costs.every_stop, sites))

    def _route(self, entries: list[_Entry]) -> None:
        sites = np.array([entry.first_site for entry in entries])
        cost, is_late = self._costs.along_routes(self._costs.every_stop, sites)
        for column, entry in enumerate(entries):
            bound = self._add(
                entry.sites, _Accuracy.ROUTED, PairCosts(cost[:, [column]], is_late[:, [column]])
            )
            check_bound(entry.bound, bound, self._costs)

    def _fly(self, entries: list[_Entry]) -> list[Assignment]:
        choices = [np.concatenate([self._built, entry.sites]) for entry in entries]
        if len(entries) > 1:  # one batch of flights takes much less time than many small ones
            sites = np.array([entry.first_site for entry in entries])
            at_built = self._at_built.cost.min(axis=1, initial=np.inf, keepdims=True)
            stops, column = np.nonzero(self._costs.known(sites).cost < at_built)
            self._costs.fly_unflown(stops, sites[column])
        return [self._serve(choice, None) for choice in choices]

    def _add(self, sites: Ints, accuracy: _Accuracy, own: PairCosts) -> Score:
        """Queue the sites under the score that one of them would have, if it had the costs `own`."""
        costs = self._costs
        pairs = PairCosts(*(np.hstack(columns) for columns in zip(self._at_built, own, strict=True)))
        score = self._objective.score(costs.assign(np.append(self._built, sites[0]), pairs), costs)
        bound = tuple(float(f"{figure:.{_DIGITS}g}") for figure in score)
        heapq.heappush(self._queue, _Entry(bound, int(sites.min()), accuracy, sites))
        return bound

    def _take_best(self, accuracy: _Accuracy, most: int, best: Assignment | None, gap: float) -> list[_Entry]:
        """Take the leading entries of one accuracy out of the queue, as far as they could beat `best`."""
        first, *others = heapq.nsmallest(most, (entry for entry in self._queue if entry.accuracy == accuracy))
        entries = [
            first,
            *(entry for entry in others if not (best and self._settles(best, entry.bound, gap))),
        ]
        self._remove(entries)
        return entries

    def _remove(self, entries: list[_Entry]) -> None:
        if len(entries) == 1 and entries[0] is self._queue[0]:
            heapq.heappop(self._queue)
            return
        taken = {entry.first_site for entry in entries}
        self._queue = [entry for entry in self._queue if entry.first_site not in taken]
        heapq.heapify(self._queue)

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
