"""Raise the Lagrangian bound: subgradient steps with momentum, aimed at the best known total."""

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.search.branch import Branch
from emgrid_geo.location.search.clock import Deadline
from emgrid_geo.location.search.relaxation import Quote, Relaxation

_MOMENTUM = 0.9
_SLOWING = 0.66
_NORM_MEMORY = 0.8
_USAGE_MEMORY = 0.3


@dataclass(frozen=True)
class Effort:
    """How hard to work on one bound."""

    steps: int
    """In a round."""
    pace: float
    patience: int
    """Steps without a better bound before the pace drops."""
    settled_pace: float
    """The ascent goes on until its pace is down to this ..."""
    least_gain: float
    """... and a round gains less than this share of the gap that is left."""


THOROUGH = Effort(steps=60, pace=0.3, patience=15, settled_pace=0.03, least_gain=0.02)
QUICK = Effort(steps=30, pace=0.5, patience=20, settled_pace=0.5, least_gain=1.0)
_MOST_UNSETTLED_ROUNDS = 30


class Ascent:
    """One branch's climb. Its arrays span all customers and sites, so they outlast any reduction.

    Attributes:
        usage: How often each site was chosen of late: an estimate of the linear relaxation's solution.
        earnings: Of each site, at the best prices.
        choices: The last round's choices of sites, each a start for the swap heuristic.
    """

    def __init__(self, branch: Branch, sites: int, effort: Effort, deadline: Deadline) -> None:
        self.usage, self.earnings = np.zeros(sites), np.zeros(sites)
        self.choices: list[Ints] = []
        self.has_stalled = False
        self._effort, self._deadline = effort, deadline
        self._prices, self._velocity = branch.prices, np.zeros(len(branch.prices))
        self._pace, self._norm, self._misses = effort.pace, 0.0, 0
        self._rounds, self._reached = 0, -np.inf

    def climb(
        self, branch: Branch, relaxation: Relaxation, target: float, enough: float
    ) -> tuple[Branch, Quote]:
        """One round, cut short at `enough`. Gives the branch with its new bound, and the best quote."""
        customers, prices = relaxation.customers, relaxation.clipped(branch.prices)
        self._prices = relaxation.clipped(self._prices)
        highest = relaxation.focus(np.maximum(prices, self._prices)[customers])
        best = relaxation.quote(prices[customers])
        quote = relaxation.quote(self._prices[customers]) if self._rounds else best
        velocity, choices = self._velocity[customers], [quote.chosen]
        for _ in range(self._effort.steps):
            best = quote if quote.bound > best.bound else best
            if best.bound >= enough or self._deadline.passed:
                break
            velocity *= _MOMENTUM
            velocity += self._push(relaxation, quote, highest, target)
            quote = relaxation.quote(
                np.minimum(np.maximum(quote.prices + velocity, relaxation.floor), highest)
            )
            self._adapt_pace(improved=quote.bound > best.bound)
            choices.append(quote.chosen)
        best = quote if quote.bound > best.bound else best
        prices[customers], self._prices[customers] = best.prices, quote.prices
        self._velocity[customers] = velocity
        self._take_stock(branch, best, [*choices[1:], best.chosen], enough)
        return replace(branch, prices=prices, bound=max(branch.bound, best.bound)), best

    def _push(self, relaxation: Relaxation, quote: Quote, highest: Floats, target: float) -> Floats:
        """Polyak's step. A heavy customer's price moves as that of so many light ones would."""
        slope = relaxation.shortfall(quote)
        slope -= (slope > 0) & (quote.prices >= highest)
        push = slope * relaxation.scales
        norm = float(push @ slope)
        if not norm:
            return np.asarray(push)
        self._norm = _NORM_MEMORY * (self._norm or norm) + (1 - _NORM_MEMORY) * norm
        return np.asarray(push * (self._pace * (target - quote.bound) / self._norm))

    def _adapt_pace(self, *, improved: bool) -> None:
        self._misses = 0 if improved else self._misses + 1
        if self._misses == self._effort.patience:
            self._pace, self._misses = self._pace * _SLOWING, 0

    def _take_stock(self, branch: Branch, best: Quote, choices: list[Ints], enough: float) -> None:
        self.choices = list(branch.sites[np.array(choices)])
        usage = np.bincount(np.concatenate(self.choices), minlength=len(self.usage)) / len(choices)
        self.usage = usage + _USAGE_MEMORY * (self.usage - usage) if self._rounds else usage
        self.earnings[branch.sites] = best.earnings
        self._rounds += 1
        is_settled = self._pace <= self._effort.settled_pace or self._rounds > _MOST_UNSETTLED_ROUNDS
        gain, self._reached = best.bound - self._reached, best.bound
        self.has_stalled = is_settled and gain <= self._effort.least_gain * (enough - best.bound)
