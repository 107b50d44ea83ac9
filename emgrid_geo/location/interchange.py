"""Find good sites for the p-median without a proof: greedy addition, then vertex substitution.

Here and in the branch and bound, `costs[site, customer]` is finite and already weighted.

References
----------
R. A. Whitaker, "A fast algorithm for the greedy interchange for large-scale clustering and median location
problems", INFOR 21(2), 95-108, 1983.
"""

from itertools import cycle

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.deadline import Deadline, blocks

_NOISE = 1e-12


def totals_with_each_site(costs: Floats, caps: Floats) -> Floats:
    """For each site, the total if every customer pays the lesser of its cap and its cost there."""
    ones = np.ones(costs.shape[1])
    return np.concatenate([np.minimum(costs[rows], caps) @ ones for rows in blocks(*costs.shape)])


def open_greedily(costs: Floats, start: Ints, count: int, deadline: Deadline) -> Ints:
    """Add to `start`, each time the site that saves most, until there are `count`."""
    chosen: list[int] = start.tolist()
    paid = costs[start].min(axis=0) if chosen else costs.max(axis=0)
    savings = np.full(len(costs), np.inf)
    savings[start] = -np.inf
    batch = min(16, len(costs))
    while len(chosen) < count:
        # Savings only shrink as sites open, so stale ones are upper bounds and few need a second look.
        is_fresh = savings == -np.inf
        while not is_fresh[site := int(savings.argmax())]:
            if deadline.passed:
                site = int(np.where(savings == -np.inf, np.inf, costs[:, paid.argmax()]).argmin())
                break
            stale = np.argpartition(np.where(is_fresh, np.inf, -savings), batch - 1)[:batch]
            stale = stale[~is_fresh[stale]]
            savings[stale], is_fresh[stale] = paid.sum() - totals_with_each_site(costs[stale], paid), True
        chosen.append(site)
        paid, savings[site] = np.minimum(paid, costs[site]), -np.inf
    return np.array(chosen, dtype=np.int64)


def swap_sites(costs: Floats, start: Ints, deadline: Deadline) -> Ints:
    """Take the best exchange in each block of sites, until no block has one that helps. Needs two sites."""
    service = _Service(costs, start)
    parts, idle = list(blocks(*costs.shape)), 0
    for rows in cycle(parts):
        if idle == len(parts) or deadline.passed:
            break
        changes = service.changes(costs[rows])
        entering, leaving = divmod(int(changes.argmin()), len(start))
        if changes[entering, leaving] < -_NOISE * service.total:
            chosen = service.chosen.copy()
            chosen[leaving] = rows.start + entering
            service, idle = _Service(costs, chosen), 0
        else:
            idle += 1
    return service.chosen


class _Service:
    """What each customer pays at its nearest and second nearest open site, sorted by the nearest."""

    def __init__(self, costs: Floats, chosen: Ints) -> None:
        table = costs[chosen]
        nearest = table.argmin(axis=0)
        first = table.min(axis=0)
        table[nearest, np.arange(len(nearest))] = np.inf
        self.chosen, self.total = chosen, float(first.sum())
        self._order = np.argsort(nearest, kind="stable")
        self._first, self._second = first[self._order], table.min(axis=0)[self._order]
        served = np.bincount(nearest, minlength=len(chosen))
        self._busy = np.flatnonzero(served)
        self._starts = (served.cumsum() - served)[self._busy]

    def changes(self, candidates: Floats) -> Floats:
        """`[entering, leaving]`: how the total changes."""
        block = candidates.take(self._order, axis=1)
        if_kept = np.minimum(block, self._first)
        extra_if_closed = np.minimum(block, self._second, out=block)
        extra_if_closed -= if_kept
        changes = np.zeros((len(block), len(self.chosen)))
        changes[:, self._busy] = np.add.reduceat(extra_if_closed, self._starts, axis=1)
        changes += (if_kept.sum(axis=1) - self.total)[:, None]
        return changes
