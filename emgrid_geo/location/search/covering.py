"""Can so many sites reach every customer within a radius?

A few awkward customers decide that, so the search keeps a list of them and adds whoever its answers miss.
What is impossible for the list is impossible for all.
"""

import math

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Bools, Ints
from emgrid_geo.location.search.clock import Deadline
from emgrid_geo.location.search.cover_tree import cover_bound, find_cover
from emgrid_geo.location.search.reduction import maximal_sets

_MISSED_LOOKED_AT = 200
_SWAPS_A_SITE = 40
_MOST_SWAPS = 800


class Covering:
    """A site reaches a customer if `costs[customer, site] <= radius`. Counts leave out the `fixed` sites."""

    def __init__(self, costs: Numbers, fixed: Ints, deadline: Deadline) -> None:
        self._costs, self._deadline = costs, deadline
        self._paid = costs[:, fixed].astype(np.float64).min(axis=1, initial=np.inf)
        self._listed = np.empty(0, dtype=np.int64)
        self._random = np.random.default_rng(0)

    def paid(self, sites: Ints) -> Numbers:
        """Each customer's least cost, at `sites` or the fixed ones."""
        return np.asarray(
            np.minimum(self._paid, self._costs[:, sites].min(axis=1)) if len(sites) else self._paid
        )

    def guess(self, radius: float, start: Ints, *, effort: int = 1) -> Ints | None:
        """A cover with as many sites as `start`, if a short run of swaps finds one."""
        sites, swaps = start, effort * min(_MOST_SWAPS, _SWAPS_A_SITE * len(start))
        while True:
            reaches = self._reaches(radius)
            if not reaches.any(axis=1).all():
                return None
            sites, swaps = self._swap_towards_cover(reaches, sites, swaps)
            if not reaches[:, sites].any(axis=1).all():
                return None
            if not self._list_missed(radius, sites):
                return sites

    def decide(self, radius: float, start: Ints) -> Ints | None:
        """A cover with as many sites as `start`, or None if it is proven that there is none."""
        while (found := self.guess(radius, start, effort=4)) is None:
            sites, reaches = self._kernel(radius)
            chosen = find_cover(reaches, len(start), self._deadline)
            if chosen is None:
                return None
            start = np.resize(sites[chosen], len(start))
            if not self._list_missed(radius, start):
                return start
        return found

    def least_count(self, radius: float, count: int) -> int:
        """No cover has fewer sites. The bound is not pushed beyond showing that `count` are too few."""
        reaches = self._kernel(radius)[1]
        return math.ceil(cover_bound(reaches, count, self._deadline)) if len(reaches) else 0

    def _reaches(self, radius: float) -> Bools:
        return np.asarray(self._costs[self._listed[self._paid[self._listed] > radius]] <= radius)

    def _kernel(self, radius: float) -> tuple[Ints, Bools]:
        """The listed customers' problem, less each site and customer that another makes redundant."""
        reaches, size = self._reaches(radius), math.inf
        sites = np.arange(reaches.shape[1])
        while reaches.size < size:
            size = reaches.size
            useful = maximal_sets(reaches.T, self._deadline)
            sites, reaches = sites[useful], reaches[:, useful]
            reaches = reaches[maximal_sets(~reaches, self._deadline)]
            self._deadline.check()
        return sites, reaches

    def _list_missed(self, radius: float, sites: Ints) -> bool:
        """List the worst served customers, from different parts of town. False if nobody is missed."""
        paid = self.paid(sites)
        missed = self._random.permutation(np.flatnonzero(paid > radius))
        missed = missed[np.argsort(-paid[missed], kind="stable")][:_MISSED_LOOKED_AT]
        reaches = self._costs[missed] <= radius
        order = np.lexsort((reaches.sum(axis=1), -paid[missed]))
        self._listed = np.concatenate([self._listed, missed[order][_sharing_no_site(reaches[order])]])
        return bool(len(missed))

    def _swap_towards_cover(self, reaches: Bools, start: Ints, swaps: int) -> tuple[Ints, int]:
        """Swap in a site for a missed customer, who counts for more the longer it stays missed.

        Gives the last sites tried, and the swaps that are left.
        """
        sites, urgency = start.copy(), np.ones(len(reaches), dtype=np.float32)
        by_site = np.ascontiguousarray(reaches.T)
        entered, left = -1, -1
        while len(sites) and swaps:
            served = by_site[sites]
            servers = served.sum(axis=0)
            if not len(missed := np.flatnonzero(servers == 0)):
                break
            self._deadline.check()
            options = np.flatnonzero(reaches[missed[self._random.integers(len(missed))]])
            # [customer, leaving site]: what is at stake. Whole numbers, so the sums are exact.
            stakes = ((servers - served == 0) * urgency).T
            gains = by_site[options].astype(np.float32) @ stakes - stakes.sum(axis=0)
            # Undoing the last swap comes last.
            gains[options == left] -= urgency.sum()
            gains[:, sites == entered] -= urgency.sum()
            ties = np.flatnonzero(gains == gains.max())
            option, slot = divmod(int(ties[self._random.integers(len(ties))]), len(sites))
            entered, left = options[option], sites[slot]
            sites[slot], swaps = entered, swaps - 1
            urgency[missed] += 1
        return sites, swaps


def _sharing_no_site(reaches: Bools) -> Ints:
    """Rows, taken in order, of which no two have a site in common."""
    taken, rows = np.zeros(reaches.shape[1], dtype=bool), []
    for number, row in enumerate(reaches):
        if not (taken & row).any():
            taken |= row
            rows.append(number)
    return np.array(rows, dtype=np.int64)
