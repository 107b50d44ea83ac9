"""The Lagrangian bound on the p-median.

Let each customer offer a price, and each site earn what the prices exceed its costs by. Whatever the prices,
no choice of sites costs less than their sum minus the earnings of the best-earning sites.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.search.branch import Branch
from emgrid_geo.location.search.swaps import capped_totals

_ROUNDING = 16 * float(np.finfo(float).eps)
_HEADROOM = 0.12
_SPARSE_FROM_CELLS = 30_000
_SPARSE_BELOW_SHARE = 0.2


@dataclass(frozen=True)
class Quote:
    """The relaxation's answer to one set of prices. `chosen` holds positions in the branch's sites."""

    prices: Floats
    earnings: Floats
    chosen: Ints
    bound: float


class Relaxation:
    """One branch's share of the problem, for the `customers` whose cost the branch has not settled."""

    def __init__(self, costs: Floats, scales: Floats, branch: Branch, count: int) -> None:
        self.count = count - len(branch.opened)
        members = branch.members()
        table = costs if len(branch.sites) == len(costs) else costs[branch.sites]
        self._floor = table.min(axis=0)
        self._ceiling = np.minimum(table.max(axis=0), costs[branch.opened].min(axis=0, initial=np.inf))
        for group in members:
            np.minimum(self._ceiling, table[group].max(axis=0), out=self._ceiling)
        is_open = self._floor < self._ceiling
        self.customers = np.flatnonzero(is_open)
        self.floor, self.scales = self._floor[is_open], scales[is_open]
        self._settled = float(self._ceiling[~is_open].sum())
        self._costs = table if is_open.all() else table.take(self.customers, axis=1)
        width = max(map(len, members), default=0)
        self._groups = np.array([np.resize(group, width) for group in members], dtype=np.int64)
        self._pairs: tuple[Ints, Floats, Ints] | None = None

    def clipped(self, prices: Floats) -> Floats:
        """Every customer's price, moved to between the least and the most it can pay in this branch."""
        return np.asarray(np.minimum(np.maximum(prices, self._floor), self._ceiling))

    def focus(self, prices: Floats) -> Floats:
        """Get ready to quote near `prices`, and return the highest prices that `quote` may be given.

        With many sites to open, few pairs cost less than the price, and only those need a look.
        """
        ceiling, self._pairs = self._ceiling[self.customers], None
        if self._costs.size < _SPARSE_FROM_CELLS:
            return np.asarray(ceiling)
        typical = self.scales * (prices.sum() / self.scales.sum())
        highest: Floats = np.minimum(ceiling, prices + _HEADROOM * (prices + typical))
        matters = self._costs < highest
        if np.count_nonzero(matters) > _SPARSE_BELOW_SHARE * matters.size:
            return np.asarray(ceiling)
        matters[:, 0] = True  # reduceat cannot sum an empty run
        cells = np.flatnonzero(matters)
        starts = np.searchsorted(cells, np.arange(len(matters)) * len(prices))
        self._pairs = cells % len(prices), self._costs.take(cells), starts
        return highest

    def quote(self, prices: Floats) -> Quote:
        offered = float(prices.sum())
        if self._pairs is None:
            earnings = offered - capped_totals(self._costs, prices)
        else:
            customers, costs, starts = self._pairs
            margins = prices.take(customers, mode="clip")
            margins -= costs
            earnings = np.add.reduceat(np.maximum(margins, 0, out=margins), starts)
        ranks = -earnings
        if len(self._groups):
            ranks[self._leaders(earnings)] = -np.inf
        chosen = ranks.argpartition(self.count - 1)[: self.count]
        doubt = _ROUNDING * offered * (self.count + 2)
        bound = offered - float(earnings[chosen].sum()) - doubt + self._settled
        return Quote(prices, earnings, chosen, bound)

    def shortfall(self, quote: Quote) -> Floats:
        """For each customer, one less the number of chosen sites that earn from it: a subgradient."""
        shortfall: Floats = 1.0 - (self._costs[quote.chosen] < quote.prices).sum(axis=0)
        return shortfall

    def decided(self, quote: Quote, enough: float) -> tuple[Bools, Bools]:
        """The sites that must open, and those that must close, for a total below `enough`."""
        earnings = quote.earnings
        is_chosen = np.zeros(len(earnings), dtype=bool)
        is_chosen[quote.chosen] = True
        # A site that is forced in displaces its group's leader, or a chosen site that no group needs.
        is_spare, displaced = is_chosen.copy(), np.full(len(earnings), np.inf)
        if len(self._groups):
            leaders = self._leaders(earnings)
            is_spare[leaders] = False
            displaced[self._groups] = earnings[leaders][:, None]
        displaced = np.minimum(displaced, earnings[is_spare].min(initial=np.inf))
        slack = enough - quote.bound
        return (
            is_chosen & (earnings - earnings[~is_chosen].max() >= slack),
            ~is_chosen & (displaced - earnings >= slack),
        )

    def _leaders(self, earnings: Floats) -> Ints:
        leaders: Ints = self._groups[np.arange(len(self._groups)), earnings[self._groups].argmax(axis=1)]
        return leaders
