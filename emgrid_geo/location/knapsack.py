"""The Lagrangian relaxation of the capacitated p-median, in which each site solves a knapsack problem.

A site's savings are the most that the multipliers exceed its costs by, over customers that fit into it
together [1]_. Small knapsacks with whole demands are solved exactly by dynamic programming. For the others
Dantzig's bound, which splits one customer, is nearly as tight.

References
----------
.. [1] J. E. Beasley, "Lagrangean heuristics for location problems", European Journal of Operational Research
   65(3), 383-399, 1993.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import blocks
from emgrid_geo.location.interchange import totals_with_each_site
from emgrid_geo.location.lagrangian import ROUNDING, Node, Relaxation, RelaxedSolution

_EXACT_UP_TO_CAPACITY, _EXACT_UP_TO_CUSTOMERS_EACH = 1000, 40
"""Larger knapsacks take long to solve exactly, and splitting one of many customers loses little."""
_BATCH_CELLS = 12_000
"""The first batch of knapsacks. A larger one needs fewer calls, but packs sites that are never chosen."""


@dataclass(frozen=True)
class _PackedSolution(RelaxedSolution):
    """A relaxed solution that also says how often the open sites serve each customer."""

    times_served: Floats


class KnapsackRelaxation(Relaxation):
    """The relaxation of one node. The opened sites come first in its tables."""

    def __init__(
        self, costs: Floats, scales: Floats, node: Node, count: int, demands: Floats, capacities: Floats
    ) -> None:
        sites = np.concatenate([node.opened, node.sites])
        self.count, self._opened = count - len(node.opened), len(node.opened)
        self._costs, self._demands, self._capacities = costs[sites], demands, capacities[sites]
        self.customers, self.scales, self._groups = np.arange(len(demands)), scales, node.group_table()
        self.floor = self._floor = self._costs.min(axis=0)
        self._ceiling = np.full(len(demands), np.inf)
        # Any price on a site's capacity gives an upper bound on its savings, so each keeps its last one.
        self._prices, self._priced = np.zeros(len(sites)), self._costs.copy()
        self._batch = max(2 * count, _BATCH_CELLS // len(demands))
        self._is_exact = bool(
            (demands == np.rint(demands)).all()
            and capacities.max() <= _EXACT_UP_TO_CAPACITY
            and len(demands) <= _EXACT_UP_TO_CUSTOMERS_EACH * count
        )

    def focus(self, multipliers: Floats) -> Floats:
        """Return no limit: a full site can send a customer anywhere, so every pair keeps its place."""
        return np.asarray(self._ceiling)

    def solve(self, multipliers: Floats) -> RelaxedSolution:
        """Choose the sites with the greatest savings. Those that cannot be chosen keep an upper bound."""
        offered, opened = float(multipliers.sum()), self._opened
        savings = offered - totals_with_each_site(self._priced, multipliers) + self._prices * self._capacities
        shares: dict[int, Floats] = {}
        while True:
            chosen = self._choose(savings[opened:])
            rows = np.concatenate([np.arange(opened), opened + chosen])
            if shares.keys() >= set(rows.tolist()):
                break
            # Packing in batches that double in size takes few calls, and spares most sites.
            is_due = np.ones(len(savings), dtype=bool)
            is_due[list(shares)] = False
            batch = max(self._batch, 2 * len(shares))
            due = np.union1d(rows[is_due[rows]], np.flatnonzero(is_due)[np.argsort(-savings[is_due])[:batch]])
            savings[due], packed = self._fill(multipliers, due)
            shares.update(zip(due.tolist(), packed, strict=True))
        bound = offered - float(savings[rows].sum()) - ROUNDING * offered * (len(rows) + 2)
        times_served = np.sum([shares[row] for row in rows.tolist()], axis=0)
        return _PackedSolution(multipliers, savings[opened:], chosen, bound, times_served)

    def violations(self, relaxed: RelaxedSolution) -> Floats:
        """Give a subgradient: for each customer, one less the number of open sites that serve it."""
        assert isinstance(relaxed, _PackedSolution)
        return 1.0 - relaxed.times_served

    def _fill(self, multipliers: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """Find these sites' savings, and by `[site, customer]` the share that each serves."""
        profits = np.maximum(multipliers - self._costs[rows], 0)
        shares, prices = _pack(profits, self._demands, self._capacities[rows], whole=self._is_exact)
        self._prices[rows], self._priced[rows] = prices, self._costs[rows] + np.outer(prices, self._demands)
        return np.einsum("ij,ij->i", profits, shares), shares


def capacity_prices(costs: Floats, multipliers: Floats, demands: Floats, capacities: Floats) -> Floats:
    """Find the dual price of each site's capacity, from weighted `costs[site, customer]`.

    At any price, a site's savings are at most the price of its capacity plus the sum of what the multipliers
    exceed cost plus priced demand by. These prices make that bound the least.
    """
    return np.concatenate(
        [
            _pack(np.maximum(multipliers - costs[rows], 0), demands, capacities[rows], whole=False)[1]
            for rows in blocks(*costs.shape)
        ]
    )


def _pack(profits: Floats, demands: Floats, capacities: Floats, *, whole: bool) -> tuple[Floats, Floats]:
    """Solve a knapsack for each row. Returns the share of each item that is taken, and the dual prices."""
    shares, prices = np.sign(profits), np.zeros(len(profits))
    excess = shares @ demands - capacities
    if len(full := np.flatnonzero(excess > 0)):
        wanted = shares[full] > 0
        items = np.argsort(~wanted, axis=1, kind="stable")[:, : wanted.sum(axis=1).max()]
        cells = full[:, None] * shares.shape[1] + items
        knapsacks = profits.take(cells), demands[items] * shares.take(cells), excess[full]
        removed, prices[full] = _unload_split(*knapsacks)
        shares.put(cells, shares.take(cells) - (_unload_whole(*knapsacks) if whole else removed))
    return shares, prices


def _unload_split(profits: Floats, sizes: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """Find for each row the shares of items that make up its `excess` and lose the least profit.

    Also returns the profit for each unit of the item that is split, which is the capacity's dual price.
    """
    ratios = np.divide(profits, sizes, out=np.full(sizes.shape, np.inf), where=sizes > 0)
    cells = np.argsort(ratios, axis=1) + np.arange(len(sizes))[:, None] * sizes.shape[1]
    ordered, shares = sizes.take(cells), np.empty(sizes.shape)
    removed = np.clip(excess[:, None] - (ordered.cumsum(axis=1) - ordered), 0, ordered)
    shares.put(cells, np.divide(removed, ordered, out=np.zeros(sizes.shape), where=ordered > 0))
    return shares, np.max(ratios, axis=1, where=shares > 0, initial=0)


def _unload_whole(profits: Floats, sizes: Floats, excess: Floats) -> Bools:
    """Find for each row the whole items that make up at least its `excess` and lose the least profit."""
    rows, needed = np.arange(len(sizes)), np.ceil(excess).astype(np.int64)
    width = int(needed.max()) + 1
    steps = np.minimum(sizes.T, width).astype(np.int64)
    # Column `width + k` holds the least loss that frees k. The zeros before it stand for freeing nothing.
    losses = np.zeros((len(rows), 2 * width))
    losses[:, width + 1 :] = np.inf
    best, shifted = losses[:, width:], sliding_window_view(losses, width, axis=1)
    improves = np.empty((len(steps), len(rows), width), dtype=bool)
    for item, (offsets, profit) in enumerate(zip(width - steps, profits.T[:, :, None], strict=True)):
        with_item = shifted[rows, offsets]
        with_item += profit
        np.less(with_item, best, out=improves[item])
        np.minimum(best, with_item, out=best)
    removed = np.empty(steps.shape, dtype=bool)
    for item in reversed(range(len(steps))):
        removed[item] = improves[item, rows, needed]
        needed = np.maximum(needed - removed[item] * steps[item], 0)
    return removed.T
