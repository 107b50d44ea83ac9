"""Branch and bound for set covering: do so many sites reach every customer?

Let each customer offer a price, and each site earn the prices of those it reaches, less 1. Whatever the
prices, no cover has fewer sites than their sum minus the earnings of the sites that earn anything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.search.clock import Deadline

_MARGIN = 1e-6  # a bound rules out a count only by more than rounding could explain
_STEPS = 40
_FIRST_PACE = 0.8
_SLOWING = 0.65
_MOMENTUM = 0.9
_NORM_MEMORY = 0.8
_OVERSHOOT = 0.15
_LEAST_GAIN = 0.5
_ROOT_ROUNDS = 10


@dataclass(frozen=True)
class _Branch:
    """The `customers` still to be reached from `sites`, and a price for each."""

    opened: tuple[int, ...]
    customers: Ints
    sites: Ints
    prices: Floats

    def table(self, reaches: Bools) -> Bools:
        return reaches[self.customers][:, self.sites]

    def opening(self, reaches: Bools, sites: Ints) -> _Branch:
        missed = ~reaches[self.customers[:, None], sites].any(axis=1)
        return _Branch(
            (*self.opened, *sites.tolist()), self.customers[missed], self.sites, self.prices[missed]
        )


class _Ascent:
    """Subgradient steps with momentum. They run in single precision; a bound that counts never does."""

    def __init__(self, prices: Floats, count: int, deadline: Deadline) -> None:
        self.prices, self.bound = prices, -np.inf
        self._count, self._deadline = count, deadline
        self._moving, self._velocity = prices.astype(np.float32), np.zeros(len(prices), dtype=np.float32)
        self._pace, self._norm = _FIRST_PACE, 0.0

    def climb(self, table: Bools) -> tuple[Floats, Floats]:
        """One round. Gives each site's earnings at the best prices, and how often it was chosen."""
        matrix, usage = table.astype(np.float32), np.zeros(table.shape[1])
        best_prices, best = self._moving, -np.inf
        for _ in range(_STEPS):
            self._deadline.check()
            earnings = self._moving @ matrix - 1
            chosen = (earnings > 0).astype(np.float32)
            bound = float(self._moving.sum() - earnings @ chosen)
            if bound > best:
                best_prices, best = self._moving, bound
            if bound > self._count + 1e-3:
                break
            usage += chosen
            slope = 1 - matrix @ chosen
            slope *= (slope > 0) | (self._moving > 0)
            norm = max(1.0, float(slope @ slope))
            self._norm = _NORM_MEMORY * (self._norm or norm) + (1 - _NORM_MEMORY) * norm
            self._velocity *= _MOMENTUM
            self._velocity += slope * (self._pace * (self._count + _OVERSHOOT - bound) / self._norm)
            self._moving = np.maximum(self._moving + self._velocity, 0)
        self._pace *= _SLOWING
        self.prices = best_prices.astype(np.float64)
        exact = self.prices @ table - 1
        self.bound = float(self.prices.sum() - np.maximum(exact, 0).sum())
        return exact, usage / _STEPS


def cover_bound(reaches: Bools, count: int, deadline: Deadline) -> float:
    """No cover has fewer sites. The search stops once that is above `count`."""
    ascent, bound = _Ascent(_root(reaches).prices, count, deadline), 0.0
    for _ in range(_ROOT_ROUNDS):
        ascent.climb(reaches)
        if (bound := max(bound, ascent.bound - _MARGIN)) > count:
            break
    return bound


def find_cover(reaches: Bools, count: int, deadline: Deadline) -> Ints | None:
    """At most `count` sites that reach every row, or None if it is proven that there are none."""
    waiting, least_rounds = [_root(reaches)], _ROOT_ROUNDS
    while waiting:
        deadline.check()
        branch = waiting.pop()
        if len(branch.opened) > count:
            continue
        if not len(branch.customers):
            return np.array(branch.opened, dtype=np.int64)
        table = branch.table(reaches)
        options = table.sum(axis=1)
        if options.min() == 1:
            waiting.append(branch.opening(reaches, branch.sites[table[options == 1].any(axis=0)]))
        elif options.min() > 1 and len(branch.opened) < count:
            waiting += _explore(reaches, branch, count - len(branch.opened), least_rounds, deadline)
            least_rounds = 2
    return None


def _root(reaches: Bools) -> _Branch:
    customers, sites = reaches.shape
    prices = np.full(customers, 1 / max(1, reaches.sum(axis=0).max()))
    return _Branch((), np.arange(customers), np.arange(sites), prices)


def _explore(
    reaches: Bools, branch: _Branch, count: int, least_rounds: int, deadline: Deadline
) -> list[_Branch]:
    """Bound a branch and close its hopeless sites. Gives what is left to search, the likelier part last."""
    ascent, table = _Ascent(branch.prices, count, deadline), branch.table(reaches)
    reached, rounds = -np.inf, 0
    while True:
        earnings, usage = ascent.climb(table)
        slack, rounds = count + _MARGIN - ascent.bound, rounds + 1
        if slack < 0:
            return []
        useful = (-earnings <= slack) & table.any(axis=0)
        branch, table = replace(branch, sites=branch.sites[useful], prices=ascent.prices), table[:, useful]
        if table.sum(axis=1).min() <= 1:
            return [branch]
        if rounds >= least_rounds and ascent.bound - reached <= _LEAST_GAIN * slack:
            break
        reached = ascent.bound
    doubt = (usage * (1 - usage))[useful] + 1e-3
    site = int((doubt * table.sum(axis=0)).argmax())
    without = replace(branch, sites=np.delete(branch.sites, site))
    return [without, without.opening(reaches, branch.sites[[site]])]
