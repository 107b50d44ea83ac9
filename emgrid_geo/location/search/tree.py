"""Branch and bound for the p-median, on a finite, weighted `costs[site, customer]`."""

import heapq
import math
from itertools import count as counter

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.search.ascent import QUICK, THOROUGH, Ascent
from emgrid_geo.location.search.branch import NO_GROUP, Branch
from emgrid_geo.location.search.clock import Deadline, blocks
from emgrid_geo.location.search.relaxation import Relaxation
from emgrid_geo.location.search.splitting import neighbourhood
from emgrid_geo.location.search.swaps import capped_totals, swap_sites

TOLERANCE = 1e-9
"""A proof rules out every total that is lower by more than this share."""

_WHOLE_NUMBER_MARGIN = 1e-6
_OVERSHOOT = 0.3  # of the root's gap; aimed at the best total itself, steps die out just short of a proof
_WORTH_REBUILDING = 0.1
_BRANCHES_A_POLISH = 5
_ROOT_STARTS = 12
_WAITING_BYTES = 200e6


class Tree:
    """`scales` are the customers' weights, above 0. The answer may hold fewer than `count` distinct sites."""

    def __init__(self, costs: Floats, scales: Floats, count: int, start: Ints, deadline: Deadline) -> None:
        self._costs, self._scales, self._count, self._deadline = costs, scales, count, deadline
        self._is_whole = all((costs[rows] == np.rint(costs[rows])).all() for rows in blocks(*costs.shape))
        self._best, self._total, self._enough = start, math.inf, math.inf
        self._explored, self._overshoot = 0, 0.0
        self._offer(start)

    def search(self) -> tuple[Ints, float]:
        """The best sites, and how far below their total the optimum may lie: 0 once proven."""
        waiting, serial = [(0.0, 0, self._root())], counter(-1, -1)
        most_waiting = _WAITING_BYTES / (8 * self._costs.shape[1] + 16 * len(self._costs) + 1000)
        while waiting and not self._deadline.passed:
            branch = heapq.heappop(waiting)[2]
            for child in self._explore(branch) if branch.bound < self._enough else ():
                # Lowest bound first; but depth first, which adds nothing to the queue, once that is long.
                rank = child.bound if len(waiting) < most_waiting else -math.inf
                heapq.heappush(waiting, (rank, next(serial), child))
        bound = min((branch.bound for _, _, branch in waiting), default=math.inf)
        if bound >= self._enough:
            return self._best, 0.0
        return self._best, self._total - (
            math.ceil(bound - _WHOLE_NUMBER_MARGIN) if self._is_whole else bound
        )

    def _root(self) -> Branch:
        """Prices start between the costs at the two nearest open sites, unless the second is prohibitive."""
        nearest = np.sort(self._costs[self._best], axis=0)[:2]
        typical = self._scales * (self._total / self._scales.sum())
        prices = np.minimum(nearest.mean(axis=0), nearest[0] + 3 * typical)
        sites = np.arange(len(self._costs))
        return Branch(sites[:0], sites, np.full(len(sites), NO_GROUP), prices, 0.0)

    def _explore(self, branch: Branch) -> list[Branch]:
        """Bound and shrink a branch by turns. Gives what is left of it to search."""
        is_root, self._explored = not self._explored, self._explored + 1
        ascent = Ascent(branch, len(self._costs), THOROUGH if is_root else QUICK, self._deadline)
        relaxation, rounds = None, 0
        while not self._finish_if_simple(branch):
            relaxation = relaxation or Relaxation(self._costs, self._scales, branch, self._count)
            branch, quote = ascent.climb(branch, relaxation, self._total + self._overshoot, self._enough)
            rounds += 1
            self._look_for_better(branch, ascent, rounds if is_root else None)
            if branch.bound >= self._enough:
                break
            if self._deadline.passed:
                return [branch]
            opened, closed = relaxation.decided(quote, self._enough)
            if ascent.has_stalled or opened.any() or closed.mean() > _WORTH_REBUILDING:
                smaller = branch.opening(opened).closing(closed[~opened])
                is_done = ascent.has_stalled and len(smaller.opened) == len(branch.opened)
                branch, relaxation = smaller, None
                if is_done:
                    return self._split(branch, ascent)
        return []

    def _split(self, branch: Branch, ascent: Ascent) -> list[Branch]:
        if self._explored == 1:
            self._overshoot = _OVERSHOOT * (self._total - branch.bound)
        if self._finish_if_simple(branch):
            return []
        inside = neighbourhood(self._costs, branch, ascent.usage, ascent.earnings)
        return [branch.closing(inside), branch.needing_one_of(inside)]

    def _finish_if_simple(self, branch: Branch) -> bool:
        """Deal with a branch that has no choice, or only one site, left to make."""
        left, members = self._count - len(branch.opened), branch.members()
        if left < len(members):
            return True
        if left == 0 or len(branch.sites) <= left:
            self._offer(np.concatenate([branch.opened, branch.sites[:left]]))
        elif left == 1:
            sites = branch.sites[members[0]] if members else branch.sites
            paid = self._costs[branch.opened].min(axis=0, initial=np.inf)
            self._offer(np.append(branch.opened, sites[capped_totals(self._costs[sites], paid).argmin()]))
        return left <= 1 or len(branch.sites) <= left

    def _look_for_better(self, branch: Branch, ascent: Ascent, root_round: int | None) -> None:
        """Try the relaxation's choice, and now and then swap from it, among the sites that it favours."""
        choices = [np.concatenate([branch.opened, choice]) for choice in ascent.choices[-_ROOT_STARTS:]]
        self._offer(choices[-1])
        if root_round is None:
            starts = int(ascent.has_stalled and self._explored % _BRANCHES_A_POLISH == 0)
        else:
            starts = _ROOT_STARTS if ascent.has_stalled else int(root_round.bit_count() == 1)
        for start in choices[::-1][:starts]:
            if branch.bound >= self._enough or self._deadline.passed:
                return
            core = np.unique(np.concatenate([start, self._best, np.flatnonzero(ascent.usage > 0.01)]))
            found = core[swap_sites(self._costs[core], np.searchsorted(core, start), self._deadline)]
            if self._offer(found):
                self._offer(swap_sites(self._costs, found, self._deadline))

    def _offer(self, sites: Ints) -> bool:
        """Keep `sites` if they beat the best so far."""
        total = float(self._costs[sites].min(axis=0).sum())
        if total >= self._total:
            return False
        step = 1 - _WHOLE_NUMBER_MARGIN if self._is_whole else 0
        self._best, self._total, self._enough = sites, total, total - max(step, TOLERANCE * total)
        return True
