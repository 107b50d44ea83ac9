"""How few depots reach everybody, or a share of everybody, at all or in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.depot_search import NO_SITES, DepotSearch
from emgrid_geo.planning.search.matrix_search import Cover
from emgrid_geo.planning.search.objectives import IN_TIME, TOLERANCE, TOTAL, Found, measure
from emgrid_geo.planning.search.trip_costs import TripCosts

_COVER_SHARE, _PROBE_SHARE = 0.5, 0.5
"""The shares of the time left that the cover gets, and then each number of depots that is tried."""
_RESCUERS = 16
"""A late stop is flown to from so many of its nearest sites before it is given up."""
_MOST_FAILURES = 10
"""After so many rounds in which a stop was given up without a proof, the other late ones are given up too."""
_MOST_DOUBLINGS_IN_VAIN = 3
"""Under capacities, the search ends when so many larger numbers in a row have served no more in time."""
_REMEDY_S = 10.0
"""Counting the depots for those who are missed is only advice, so it gets at most so many seconds."""


@dataclass(frozen=True)
class Fewest:
    sites: Ints
    lower_bound: int
    """Fewer depots than this cannot do."""
    late_allowed: float


def fewest_depots(search: DepotSearch, share: float | None, budget: TimeBudget) -> Fewest:
    """Find few sites that serve `share` of the parcels in time; by default all for which any site does."""
    costs = search.costs
    cover = search.cover(IN_TIME, budget.part(_COVER_SHARE))
    if not costs.has_capacities:
        cover = _topped_up(costs, cover, _late_allowed(search, cover, share), budget)
    allowed = _late_allowed(search, cover, share)
    least = max(search.fewest_with_room(), cover.lower_bound if share is None else 1)
    probes = _Probes(search, allowed, least, budget)
    best = probes.first_that_does() if costs.has_capacities else cover.sites
    if probes.does(best):
        best = probes.fewer_than(best)
    return Fewest(best, probes.least, allowed)


class _Probes:
    """Try numbers of depots, each for the fewest late parcels, and keep what that proves."""

    def __init__(self, search: DepotSearch, allowed: float, least: int, budget: TimeBudget) -> None:
        self._search, self._allowed, self._budget = search, allowed, budget
        self.least = least
        """Fewer depots than this are proven not to do."""
        self._untried = least
        """Fewer depots than this were tried in vain, or are proven not to do."""
        self._has_failed = False

    def does(self, sites: Ints) -> bool:
        costs = self._search.costs
        if costs.has_capacities:
            return not self._has_failed
        return measure("late", costs.serve(sites), costs) <= self._allowed

    def first_that_does(self) -> Ints:
        """Add ever more depots until they do. If more stop helping, give the best that were found."""
        most, step, tried = len(self._search.costs.sites), 1, []
        while True:
            late, sites = self._try(min(self._untried + step - 1, most))
            if late <= self._allowed:
                return sites
            tried.append((late, sites))
            nearest, step = min(range(len(tried)), key=lambda number: tried[number][0]), 2 * step
            if len(sites) == most or len(tried) - nearest > _MOST_DOUBLINGS_IN_VAIN:
                self._has_failed = True
                return tried[nearest][1]

    def fewer_than(self, best: Ints) -> Ints:
        """Halve the range of numbers that are still open, while there is time."""
        while self._untried < len(best) and not self._budget.is_spent:
            late, sites = self._try((self._untried + len(best)) // 2, start=best)
            if late <= self._allowed:
                best = sites
        # A number that failed without a proof says nothing, but a smaller one may well be refuted.
        # On a matrix even the same one may be, since a second try builds on the flights of the first.
        count = len(best) - (1 if self._search.holds_matrix else 2)
        while count >= self.least and not self._budget.is_spent:
            late, sites = self._try(count)
            if late <= self._allowed:
                best = sites
            count -= 1
        return best

    def _try(self, count: int, start: Ints = NO_SITES) -> tuple[float, Ints]:
        probe = replace(IN_TIME, refuted_above=self._allowed)
        found = self._search.best(count, self._budget.part(_PROBE_SHARE), start, probe)
        late = measure("late", found.assignment, self._search.costs)
        if late > self._allowed:
            self._untried = max(self._untried, count + 1)
        if found.least_late > self._allowed:
            self.least = max(self.least, count + 1)
        return late, found.assignment.sites


def _late_allowed(search: DepotSearch, cover: Cover, share: float | None) -> float:
    """Give the parcels that may be late, or refuse a share that no number of depots can serve."""
    weights = search.costs.stops.weights
    everybody, hopeless = float(weights.sum()), float(weights[~cover.coverable].sum())
    allowed = hopeless if share is None else everybody - share * (everybody + search.problem.unplaced)
    allowed += everybody * TOLERANCE
    if hopeless > allowed:
        most = np.floor(1000 * search.problem.share_in_time(hopeless)) / 10
        raise InputError(
            f"Even a depot on every site would serve only {most:g}% of the parcels as asked. "
            f"Lower {option('share')}, or raise {option('within')} or the drone's range."
        )
    return allowed


def _topped_up(costs: TripCosts, cover: Cover, late_allowed: float, budget: TimeBudget) -> Cover:
    """Finish a cover that does not hold as flown: give late stops a site that serves them, and repeat.

    Meeting the goal comes first, so this may take all the time that is left, and hurries after its `budget`.
    """
    last_call = TimeBudget(max(budget.whole.seconds(), budget.grace_s))
    sites, coverable, failures = cover.sites, cover.coverable.copy(), 0
    is_hopeful, batch = coverable & (costs.weights > 0), 1
    while not cover.is_whole and failures < _MOST_FAILURES and not last_call.is_spent:
        flown = costs.serve(sites)
        late = np.flatnonzero(flown.is_late & is_hopeful)
        if not len(late) or measure("late", flown, costs) <= late_allowed:
            break
        farthest = costs.metres(sites)[late].min(axis=1)
        stops = late[Clusters.of(costs.stops.xy[late], max(batch, len(sites) // 2)).leaders(farthest)]
        rescuers, is_hopeless = _rescue(costs, stops, last_call)
        sites, is_given_up = np.union1d(sites, rescuers[rescuers >= 0]), rescuers < 0
        is_hopeful[stops[is_given_up]], coverable[stops[is_hopeless]] = False, False
        failures += bool((is_given_up & ~is_hopeless).any())
        batch = 2 * batch if is_given_up.all() or budget.is_spent else 1
    # The cover's bound may have counted on stops that have turned out to be hopeless.
    lower_bound = cover.lower_bound if np.array_equal(coverable, cover.coverable) else 1
    return replace(cover, sites=sites, coverable=coverable, lower_bound=lower_bound)


def _rescue(costs: TripCosts, stops: Ints, budget: TimeBudget) -> tuple[Ints, Bools]:
    """Give a site that serves each stop in time as flown, or -1, and whether it is proven that none does."""
    bounds = costs.along_routes(stops, costs.every_site)
    nearest = np.argsort(np.where(bounds.is_late, np.inf, bounds.cost), axis=1, kind="stable")[:, :_RESCUERS]
    rescuers = np.where(bounds.is_late.all(axis=1), -1, nearest[:, 0])
    for row in np.flatnonzero(rescuers >= 0):
        if budget.is_spent:  # the nearest site is the best guess
            break
        sites = nearest[row]
        one = costs.part(stops[[row]], sites, np.ones(1), np.ones(1), in_time=True)
        flown = one.serve(one.every_site)
        rescuers[row] = -1 if flown.is_late[0] else sites[flown.depot_of[0]]
    return rescuers, (rescuers < 0) & ((~bounds.is_late).sum(axis=1) <= _RESCUERS)


def remedy_for_missed(search: DepotSearch, found: Found, budget: TimeBudget) -> str:
    """Say what would reach the stops that the found depots do not."""
    missed = ~found.assignment.served & (search.costs.weights > 0)
    if not missed.any():
        return ""
    cover = None
    if budget.allows(0):
        cover = search.cover(TOTAL, TimeBudget(min(max(budget.seconds(), budget.grace_s), _REMEDY_S)))
    if cover is None or not cover.is_whole:
        return f"{option('depots', 'fewest')} finds how many depots would reach all that can be reached."
    is_hopeless, sentences = (missed & ~cover.coverable).any(), []
    if (missed & cover.coverable).any():
        count = len(cover.sites)
        if count > len(found.assignment.sites):
            doubt = f" (perhaps only {cover.lower_bound})" if cover.lower_bound < count else ""
            sentences.append(
                f"{counted(count, 'depot')}{doubt} would reach {'the rest' if is_hopeless else 'everybody'}."
            )
        else:
            sentences.append(f"More {option('depots')} would reach them.")
    if is_hopeless:
        sentences.append(
            f"Some are out of range of every site: offer other {option('sites')} or another "
            f"{option('drone')}."
        )
    return " ".join(sentences)
