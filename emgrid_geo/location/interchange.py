"""Find good sites for the p-median without a proof: greedy addition [1]_, then vertex substitution [2]_.

Here `costs[site, customer]` is finite and already weighted.

References
----------
.. [1] R. A. Whitaker, "A fast algorithm for the greedy interchange for large-scale clustering and median
   location problems", INFOR 21(2), 95-108, 1983.
.. [2] M. G. C. Resende and R. F. Werneck, "A fast swap-based local search procedure for location problems",
   Annals of Operations Research 150, 205-230, 2007.
"""

from itertools import cycle

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.deadline import Deadline, blocks

_NOISE = 1e-12
"""An exchange must gain this share of the total, or rounding could make the search go in circles."""
_SAMPLED_SITES, _SAMPLED_SITES_EACH = 200, 10
"""The sites of a first search, and more for each one to open. More give a better start, in more time."""
_REFRESHED_AT_ONCE = 16
"""Larger batches of stale savings need fewer NumPy calls, but work out more that were not needed."""
_SPARSE_FROM_SITES = 25
"""With so many open sites, few pairs can matter to an exchange, and listing those is quicker."""
_SPARSE_CELLS_AT_ONCE = 1 << 20


def totals_with_each_site(costs: Floats, caps: Floats) -> Floats:
    """Give for each site the total if every customer pays the lesser of its cap and its cost there."""
    ones = np.ones(costs.shape[1])
    return np.concatenate([np.minimum(costs[rows], caps) @ ones for rows in blocks(*costs.shape)])


def find_good_sites(costs: Floats, start: Ints, count: int, deadline: Deadline) -> Ints:
    """Find `count` sites that do at least as well as `start`, if that has no more. One alone is exact."""
    if count <= 1:
        return np.argsort(costs.sum(axis=1), kind="stable")[:count]
    if len(start) > count:
        start = start[open_greedily(costs[start], start[:0], count, deadline)]
    # A sample of the sites does nearly as well, and the relaxation soon points to the better ones.
    size = _SAMPLED_SITES + _SAMPLED_SITES_EACH * count
    sample = np.union1d(np.random.default_rng(0).permutation(len(costs))[:size], start)
    table = costs[sample]
    chosen = open_greedily(table, np.searchsorted(sample, start), count, deadline)
    return np.asarray(sample[swap_sites(table, chosen, deadline)])


def open_greedily(costs: Floats, start: Ints, count: int, deadline: Deadline) -> Ints:
    """Add to `start`, each time the site that saves most, until there are `count` sites."""
    chosen: list[int] = start.tolist()
    paid = costs[start].min(axis=0) if chosen else costs.max(axis=0)
    savings = np.full(len(costs), np.inf)
    savings[start] = -np.inf
    batch = min(_REFRESHED_AT_ONCE, len(costs))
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


def swap_sites(costs: Floats, start: Ints, deadline: Deadline, fees: Floats | None = None) -> Ints:
    """Exchange open sites for closed ones until no exchange helps. It needs at least two open sites.

    `fees` are what each site costs to open, and may be negative.
    """
    fees = np.zeros(len(costs)) if fees is None else fees
    service, is_sparse = _Service(costs, start, fees), len(start) >= _SPARSE_FROM_SITES
    parts = list(blocks(*costs.shape, cells=_SPARSE_CELLS_AT_ONCE) if is_sparse else blocks(*costs.shape))
    idle = 0
    for rows in cycle(parts):
        if idle == len(parts) or deadline.passed:
            break
        changes = service.sparse_changes(costs[rows]) if is_sparse else service.dense_changes(costs[rows])
        changes += fees[rows, None] - fees[service.chosen]
        leaving, change = changes.argmin(axis=1), changes.min(axis=1)
        helpful = np.flatnonzero(change < -_NOISE * service.total)
        # Exchanges in different parts of town rarely spoil each other, so one table serves for many.
        tried = helpful[np.argsort(change[helpful], kind="stable")][: len(start)].tolist()
        made = [service.exchange_if_better(rows.start + site, int(leaving[site])) for site in tried]
        idle = 0 if any(made) else idle + 1
    return service.chosen


class _Service:
    """What each customer pays at its nearest and second nearest open site."""

    def __init__(self, costs: Floats, chosen: Ints, fees: Floats) -> None:
        self._costs, self.chosen, self._fees = costs, chosen.copy(), fees
        self._open_costs = costs[chosen]
        self._nearest = np.empty(costs.shape[1], dtype=np.int64)
        self._first, self._second = np.empty((2, costs.shape[1]))
        self._reassign(np.arange(costs.shape[1]))

    def dense_changes(self, candidates: Floats) -> Floats:
        """Tabulate how the total changes, by `[entering, leaving]`, from every pair."""
        if_kept = np.minimum(candidates, self._first)
        extra_if_closed = np.minimum(candidates, self._second)
        extra_if_closed -= if_kept
        changes: Floats = extra_if_closed @ np.eye(len(self.chosen))[self._nearest]
        changes += (if_kept.sum(axis=1) - self.total)[:, None]
        return changes

    def sparse_changes(self, candidates: Floats) -> Floats:
        """Tabulate the same from only the pairs that beat a customer's second nearest site."""
        count, cells = len(self.chosen), np.flatnonzero(candidates < self._second)
        sites, customers = np.divmod(cells, candidates.shape[1])
        costs, first = candidates.take(cells), self._first[customers]
        gain = np.bincount(sites, np.maximum(first - costs, 0), len(candidates))
        loss = np.bincount(self._nearest, self._second - self._first, count)
        spared = self._second[customers] - np.maximum(costs, first)
        extra = np.bincount(sites * count + self._nearest[customers], spared, len(candidates) * count)
        return np.asarray(loss - gain[:, None] - extra.reshape(-1, count))

    def exchange_if_better(self, entering: int, leaving: int) -> bool:
        """Put the site `entering` in the place `leaving` if that lowers the total, and say whether it did."""
        costs, without = self._costs[entering], np.where(self._nearest == leaving, self._second, self._first)
        total = np.minimum(without, costs).sum() + self._fees[entering] - self._fees[self.chosen[leaving]]
        if total >= (1 - _NOISE) * self.total or entering in self.chosen:
            return False
        before = self._open_costs[leaving]
        affected = np.flatnonzero((np.minimum(costs, before) <= self._second) & (costs != before))
        self.chosen[leaving], self._open_costs[leaving] = entering, costs
        self._reassign(affected)
        return True

    def _reassign(self, customers: Ints) -> None:
        table = self._open_costs.take(customers, axis=1)
        self._nearest[customers] = nearest = table.argmin(axis=0)
        self._first[customers] = table.min(axis=0)
        table[nearest, np.arange(len(nearest))] = np.inf
        self._second[customers], self.total = table.min(axis=0), float(self._first.sum())
