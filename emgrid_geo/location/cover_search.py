"""Decide whether a given number of sites can cover every customer within a radius.

A few awkward customers decide that, so the search uses constraint generation: it keeps a list of customers
and adds whoever its answers miss. What is impossible for the list is impossible for all.

A local search with customer weighting looks for a cover, and a branch and bound settles what that leaves
open. Its bound is Lagrangian. Each customer has a multiplier, and a site's savings are the multipliers of
those it covers, less 1. No cover has fewer sites than the multipliers' sum minus all positive savings.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.location.deadline import Deadline, OutOfTimeError
from emgrid_geo.location.lagrangian import MOMENTUM, SLOWING, smoothed_norm
from emgrid_geo.location.presolve import maximal_sets

_MISSED_LOOKED_AT = 200
"""Of so many missed customers, those who share no site join the list. More need fewer rounds, but longer."""
_SWAPS_FOR_EACH_SITE, _MOST_SWAPS = 40, 800
"""The length of a local search. A longer one finds more covers, but delays the proof where there is none."""
_EFFORT_BEFORE_A_PROOF = 4
"""A local search is so many times as long when the branch and bound would be next."""

_ANY_FINITE_COST = sys.float_info.max

_MARGIN, _SINGLE_PRECISION_MARGIN = 1e-6, 1e-3
"""A bound rules out a count only by more than rounding could explain."""
_STEPS, _ROOT_ROUNDS, _NODE_ROUNDS = 40, 10, 2
"""The steps of a round, and the least rounds. More give a closer bound and a smaller tree, but slow nodes."""
_FIRST_STEP_FACTOR = 0.8
_OVERSHOOT = 0.15
"""Steps aim this far above the count that is to be ruled out. Aimed at it, they die out just short of it."""
_LEAST_GAIN = 0.5
"""A node is split when a round closes less than this share of what its bound still lacks."""
_LEAST_DOUBT = 1e-3
"""Lets the number of covered customers choose the branch where the relaxation is sure of every site."""


class CoverSearch:
    """The search on `costs[customer, site]`, at any radius. Its counts leave out the `fixed` sites."""

    def __init__(self, costs: Numbers, fixed: Ints, deadline: Deadline) -> None:
        self._costs, self._deadline = costs, deadline
        self._paid = costs[:, fixed].astype(np.float64).min(axis=1, initial=np.inf)
        self._listed = np.empty(0, dtype=np.int64)
        self._random = np.random.default_rng(0)

    def nearest_costs(self, sites: Ints) -> Numbers:
        """Give each customer's least cost, at `sites` or the fixed ones."""
        return np.asarray(
            np.minimum(self._paid, self._costs[:, sites].min(axis=1)) if len(sites) else self._paid
        )

    def search_locally(self, radius: float, start: Ints, *, effort: int = 1) -> Ints | None:
        """Find a cover with as many sites as `start`, if a short run of swaps finds one."""
        sites, swaps = start, effort * min(_MOST_SWAPS, _SWAPS_FOR_EACH_SITE * len(start))
        while True:
            reaches = self._reaches(radius)
            if not reaches.any(axis=1).all():
                return None
            sites, swaps = self._swap_towards_cover(reaches, sites, swaps)
            if not reaches[:, sites].any(axis=1).all():
                return None
            if not self._list_missed(radius, sites):
                return sites

    def search_exactly(self, radius: float, start: Ints) -> Ints | None:
        """Find a cover with as many sites as `start`, or give None if it is proven that there is none."""
        while (found := self.search_locally(radius, start, effort=_EFFORT_BEFORE_A_PROOF)) is None:
            sites, reaches = self._kernel(radius)
            chosen = find_cover(reaches, len(start), self._deadline)
            if chosen is None:
                return None
            start = np.resize(sites[chosen], len(start))
            if not self._list_missed(radius, start):
                return start
        return found

    def bound_count(self, radius: float, count: int) -> int:
        """Bound the size of any cover from below, no further than to show that `count` are too few."""
        reaches = self._kernel(radius)[1]
        return math.ceil(bound_cover(reaches, count, self._deadline)) if len(reaches) else 0

    def _reaches(self, radius: float) -> Bools:
        return np.asarray(self._costs[self._listed[self._paid[self._listed] > radius]] <= radius)

    def _kernel(self, radius: float) -> tuple[Ints, Bools]:
        """Reduce the listed customers' problem by each site and customer that another dominates."""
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
        """List the worst served customers, from different parts of town, and say whether there are any."""
        paid = self.nearest_costs(sites)
        missed = self._random.permutation(np.flatnonzero(paid > radius))
        missed = missed[np.argsort(-paid[missed], kind="stable")][:_MISSED_LOOKED_AT]
        reaches = self._costs[missed] <= radius
        order = np.lexsort((reaches.sum(axis=1), -paid[missed]))
        self._listed = np.concatenate([self._listed, missed[order][_sharing_no_site(reaches[order])]])
        return bool(len(missed))

    def _swap_towards_cover(self, reaches: Bools, start: Ints, swaps: int) -> tuple[Ints, int]:
        """Swap in a site for a missed customer, who counts for more the longer it stays missed.

        Returns the last sites tried, and the swaps that are left.
        """
        sites, penalties = start.copy(), np.ones(len(reaches), dtype=np.float32)
        by_site = np.ascontiguousarray(reaches.T)
        entered, left = -1, -1
        while len(sites) and swaps:
            served = by_site[sites]
            servers = served.sum(axis=0)
            if not len(missed := np.flatnonzero(servers == 0)):
                break
            self._deadline.check()
            options = np.flatnonzero(reaches[missed[self._random.integers(len(missed))]])
            # For each customer and leaving site, the penalty if no other open site serves that customer.
            # Penalties are whole numbers, so their sums are exact even in single precision.
            stakes = ((servers - served == 0) * penalties).T
            gains = by_site[options].astype(np.float32) @ stakes - stakes.sum(axis=0)
            # The last swap is undone only if nothing else is possible, or the search would go in circles.
            gains[options == left] -= penalties.sum()
            gains[:, sites == entered] -= penalties.sum()
            ties = np.flatnonzero(gains == gains.max())
            option, slot = divmod(int(ties[self._random.integers(len(ties))]), len(sites))
            entered, left = options[option], sites[slot]
            sites[slot], swaps = entered, swaps - 1
            penalties[missed] += 1
        return sites, swaps


def _sharing_no_site(reaches: Bools) -> Ints:
    """Take rows in order, of which no two have a site in common."""
    taken, rows = np.zeros(reaches.shape[1], dtype=bool), []
    for number, row in enumerate(reaches):
        if not (taken & row).any():
            taken |= row
            rows.append(number)
    return np.array(rows, dtype=np.int64)


def make_feasible(covering: CoverSearch, start: Ints, p: int) -> Ints:
    """Give `start`, or as many other sites, such that nobody is left with forbidden pairs only."""
    if covering.nearest_costs(start).max() < np.inf:
        return start
    try:
        sites = covering.search_exactly(_ANY_FINITE_COST, start)
    except OutOfTimeError:
        raise EMGridError(
            f"The time limit passed before any choice of {counted(p, 'site')} was found that serves every "
            f"customer. Raise {option('time_limit')}, or open more sites."
        ) from None
    if sites is None:
        raise InputError(
            f"No choice of {counted(p, 'site')} serves every customer: too many pairs are forbidden (inf). "
            "Raise p, or leave out the customers that are hard to reach."
        )
    return sites


@dataclass(frozen=True)
class _CoverNode:
    """The `customers` still to be reached from `sites`, and a multiplier for each."""

    opened: tuple[int, ...]
    customers: Ints
    sites: Ints
    multipliers: Floats

    def table(self, reaches: Bools) -> Bools:
        return reaches[self.customers][:, self.sites]

    def opening(self, reaches: Bools, sites: Ints) -> _CoverNode:
        missed = ~reaches[self.customers[:, None], sites].any(axis=1)
        return _CoverNode(
            (*self.opened, *sites.tolist()), self.customers[missed], self.sites, self.multipliers[missed]
        )


class _CoverSubgradient:
    """Subgradient steps with momentum. They run in single precision; a bound that counts never does."""

    def __init__(self, multipliers: Floats, count: int, deadline: Deadline) -> None:
        self.multipliers, self.bound = multipliers, -np.inf
        self._count, self._deadline = count, deadline
        self._moving = multipliers.astype(np.float32)
        self._velocity = np.zeros_like(self._moving)
        self._step_factor, self._norm = _FIRST_STEP_FACTOR, 0.0

    def run_round(self, table: Bools) -> tuple[Floats, Floats]:
        """Step for one round. Returns each site's savings at the best multipliers, and its usage."""
        matrix, usage = table.astype(np.float32), np.zeros(table.shape[1])
        best_multipliers, best = self._moving, -np.inf
        for _ in range(_STEPS):
            self._deadline.check()
            savings = self._moving @ matrix - 1
            chosen = (savings > 0).astype(np.float32)
            bound = float(self._moving.sum() - savings @ chosen)
            if bound > best:
                best_multipliers, best = self._moving, bound
            if bound > self._count + _SINGLE_PRECISION_MARGIN:
                break
            usage += chosen
            slope = 1 - matrix @ chosen
            slope[(slope < 0) & (self._moving == 0)] = 0  # a multiplier cannot fall below 0
            norm = max(1.0, float(slope @ slope))
            self._norm = smoothed_norm(self._norm, norm)
            self._velocity *= MOMENTUM
            self._velocity += slope * (self._step_factor * (self._count + _OVERSHOOT - bound) / self._norm)
            self._moving = np.maximum(self._moving + self._velocity, 0)
        self._step_factor *= SLOWING
        self.multipliers = best_multipliers.astype(np.float64)
        exact = self.multipliers @ table - 1
        self.bound = float(self.multipliers.sum() - np.maximum(exact, 0).sum())
        return exact, usage / _STEPS


def bound_cover(reaches: Bools, count: int, deadline: Deadline) -> float:
    """Bound the size of any cover from below, and stop once the bound is above `count`."""
    subgradient, bound = _CoverSubgradient(_root(reaches).multipliers, count, deadline), 0.0
    for _ in range(_ROOT_ROUNDS):
        subgradient.run_round(reaches)
        if (bound := max(bound, subgradient.bound - _MARGIN)) > count:
            break
    return bound


def find_cover(reaches: Bools, count: int, deadline: Deadline) -> Ints | None:
    """Find at most `count` sites that reach every row, or give None if it is proven that there are none."""
    waiting, least_rounds = [_root(reaches)], _ROOT_ROUNDS
    while waiting:
        deadline.check()
        node = waiting.pop()
        if len(node.opened) > count:
            continue
        if not len(node.customers):
            return np.array(node.opened, dtype=np.int64)
        table = node.table(reaches)
        options = table.sum(axis=1)
        if options.min() == 1:
            waiting.append(node.opening(reaches, node.sites[table[options == 1].any(axis=0)]))
        elif options.min() > 1 and len(node.opened) < count:
            waiting += _explore(reaches, node, count - len(node.opened), least_rounds, deadline)
            least_rounds = _NODE_ROUNDS
    return None


def _root(reaches: Bools) -> _CoverNode:
    customers, sites = reaches.shape
    multipliers = np.full(customers, 1 / max(1, reaches.sum(axis=0).max()))
    return _CoverNode((), np.arange(customers), np.arange(sites), multipliers)


def _explore(
    reaches: Bools, node: _CoverNode, count: int, least_rounds: int, deadline: Deadline
) -> list[_CoverNode]:
    """Bound a node and close its hopeless sites. Returns what is left to search, the likelier part last."""
    subgradient, table = _CoverSubgradient(node.multipliers, count, deadline), node.table(reaches)
    reached, rounds = -np.inf, 0
    while True:
        savings, usage = subgradient.run_round(table)
        slack, rounds = count + _MARGIN - subgradient.bound, rounds + 1
        if slack < 0:
            return []
        useful = (-savings <= slack) & table.any(axis=0)
        node = replace(node, sites=node.sites[useful], multipliers=subgradient.multipliers)
        table = table[:, useful]
        if table.sum(axis=1).min() <= 1:
            return [node]
        if rounds >= least_rounds and subgradient.bound - reached <= _LEAST_GAIN * slack:
            break
        reached = subgradient.bound
    site = _branching_site(table, usage[useful])
    without = replace(node, sites=np.delete(node.sites, site))
    return [without, without.opening(reaches, node.sites[[site]])]


def _branching_site(table: Bools, usage: Floats) -> int:
    """Choose a site that covers many customers, and that the relaxation opens about half of the time."""
    return int(((usage * (1 - usage) + _LEAST_DOUBT) * table.sum(axis=0)).argmax())
