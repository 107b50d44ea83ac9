"""Bound the p-median by Lagrangian relaxation and subgradient optimisation.

The rule that each customer is served exactly once is relaxed, with one multiplier for each customer. A site's
*savings* are the sum of what the multipliers exceed its costs by. Whatever the multipliers, no choice of p
sites costs less than their sum minus the p greatest savings.

Here `costs[site, customer]` is finite and already weighted.

References
----------
.. [1] G. Cornuéjols, M. L. Fisher and G. L. Nemhauser, "Location of bank accounts to optimize float",
   Management Science 23(8), 789-810, 1977.
.. [2] J. E. Beasley, "Lagrangean heuristics for location problems", European Journal of Operational Research
   65(3), 383-399, 1993.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import Deadline
from emgrid_geo.location.interchange import totals_with_each_site

NO_GROUP = -1
ROUNDING = 16 * float(np.finfo(float).eps)
"""A bound is lowered by this share of each sum in it, so that rounding can never make it too high."""

_HEADROOM = 0.12
"""Within a round a multiplier may rise by this share. More lets it move faster, but keeps more pairs."""
_SPARSE_FROM_CELLS, _SPARSE_BELOW_SHARE = 30_000, 0.2
"""Listing the pairs that matter pays only in a table of this size, of which they are at most this share."""

MOMENTUM = 0.9
"""The share of a step that carries over to the next. It damps zigzags, and too much of it overshoots."""
SLOWING = 0.66
"""Steps shrink by this factor when the bound stops rising. A lower one settles sooner, on a weaker bound."""
_NORM_MEMORY = 0.8
"""The weight of earlier steps in the length that a step is divided by. More is steadier, but adapts later."""


@dataclass(frozen=True)
class Node:
    """A node of the search tree: the sites that are `opened`, and the `sites` that may still open.

    `groups` labels each of `sites`, and at least one site of every group must open. The relaxation starts
    from the `multipliers`, and no choice within the node costs less than `bound`.
    """

    opened: Ints
    sites: Ints
    groups: Ints
    multipliers: Floats
    bound: float

    @classmethod
    def root(cls, opened: Ints, sites: Ints, multipliers: Floats) -> Node:
        """Make the node in which any of `sites` may join those that are `opened`."""
        free = np.setdiff1d(sites, opened)
        return cls(opened, free, np.full(len(free), NO_GROUP), multipliers, -np.inf)

    def members(self) -> list[Ints]:
        """List each group's positions in `sites`."""
        return [np.flatnonzero(self.groups == label) for label in np.unique(self.groups[self.groups >= 0])]

    def group_table(self) -> Ints:
        """Lay out `members` as rows of one length, in which a short group repeats its sites."""
        members = self.members()
        width = max(map(len, members), default=0)
        return np.array([np.resize(group, width) for group in members], dtype=np.int64)

    def closing(self, closed: Bools) -> Node:
        """Close sites, though never a whole group. A group that is down to one site opens it."""
        rest = replace(self, sites=self.sites[~closed], groups=self.groups[~closed])
        sizes = np.bincount(rest.groups - NO_GROUP)[rest.groups - NO_GROUP]
        return rest.opening((sizes == 1) & (rest.groups != NO_GROUP))

    def opening(self, opened: Bools) -> Node:
        """Open sites, which dissolves their groups."""
        if not opened.any():
            return self
        groups = np.where(np.isin(self.groups, self.groups[opened]), NO_GROUP, self.groups)
        return replace(
            self,
            opened=np.concatenate([self.opened, self.sites[opened]]),
            sites=self.sites[~opened],
            groups=groups[~opened],
        )

    def needing_one_of(self, wanted: Bools) -> Node:
        """Add a group. It lies outside all others, or within one, which it then replaces."""
        if wanted.sum() == 1:
            return self.opening(wanted)
        groups = np.where(self.groups == self.groups[wanted][0], NO_GROUP, self.groups)
        groups[wanted] = self.groups.max() + 1
        return replace(self, groups=groups)


@dataclass(frozen=True)
class RelaxedSolution:
    """The relaxation's answer to one set of multipliers. `chosen` holds positions in the node's sites."""

    multipliers: Floats
    savings: Floats
    chosen: Ints
    bound: float


class Relaxation:
    """The Lagrangian relaxation of one node, for the `customers` whose cost the node has not settled."""

    def __init__(self, costs: Floats, scales: Floats, node: Node, count: int) -> None:
        self.count = count - len(node.opened)
        self._groups = node.group_table()
        table = costs if len(node.sites) == len(costs) else costs[node.sites]
        self._floor = table.min(axis=0)
        self._ceiling = np.minimum(table.max(axis=0), costs[node.opened].min(axis=0, initial=np.inf))
        for group in self._groups:
            np.minimum(self._ceiling, table[group].max(axis=0), out=self._ceiling)
        is_open = self._floor < self._ceiling
        self.customers = np.flatnonzero(is_open)
        self.floor, self.scales = self._floor[is_open], scales[is_open]
        self._settled = float(self._ceiling[~is_open].sum())
        self._costs = table if is_open.all() else table.take(self.customers, axis=1)
        self._pairs: tuple[Ints, Floats, Ints, Ints] | None = None

    def clipped(self, multipliers: Floats) -> Floats:
        """Move each multiplier to between the least and the most that its customer can pay here."""
        return np.asarray(np.minimum(np.maximum(multipliers, self._floor), self._ceiling))

    def focus(self, multipliers: Floats) -> Floats:
        """Get ready to solve near `multipliers`, and return the highest that `solve` may then be given.

        With many sites to open, few pairs cost less than the multiplier, and only those need a look.
        """
        ceiling, self._pairs = self._ceiling[self.customers], None
        if self._costs.size < _SPARSE_FROM_CELLS:
            return np.asarray(ceiling)
        typical = self.scales * (multipliers.sum() / self.scales.sum())
        highest: Floats = np.minimum(ceiling, multipliers + _HEADROOM * (multipliers + typical))
        matters = self._costs < highest
        if np.count_nonzero(matters) > _SPARSE_BELOW_SHARE * matters.size:
            return np.asarray(ceiling)
        matters[:, 0] = True  # reduceat cannot sum an empty run
        cells = np.flatnonzero(matters)
        edges = np.searchsorted(cells, np.arange(len(matters) + 1) * len(multipliers))
        self._pairs = cells % len(multipliers), self._costs.take(cells), edges[:-1], np.diff(edges)
        return highest

    def solve(self, multipliers: Floats) -> RelaxedSolution:
        """Choose the sites with the greatest savings, and at least one of each group."""
        offered = float(multipliers.sum())
        if self._pairs is None:
            savings = offered - totals_with_each_site(self._costs, multipliers)
        else:
            customers, costs, starts, _ = self._pairs
            margins = multipliers.take(customers, mode="clip")
            margins -= costs
            savings = np.add.reduceat(np.maximum(margins, 0, out=margins), starts)
        chosen = self._choose(savings)
        doubt = ROUNDING * offered * (self.count + 2)
        bound = offered - float(savings[chosen].sum()) - doubt + self._settled
        return RelaxedSolution(multipliers, savings, chosen, bound)

    def violations(self, relaxed: RelaxedSolution) -> Floats:
        """Give a subgradient: for each customer, one less the number of chosen sites that serve it."""
        multipliers = relaxed.multipliers
        if self._pairs is None or self.count * len(multipliers) < _SPARSE_FROM_CELLS:
            return np.asarray(1.0 - (self._costs[relaxed.chosen] < multipliers).sum(axis=0))
        customers, costs, starts, sizes = self._pairs
        starts, sizes = starts[relaxed.chosen], sizes[relaxed.chosen]
        pairs = np.repeat(starts + sizes - sizes.cumsum(), sizes) + np.arange(sizes.sum())
        served = customers[pairs]
        return np.asarray(1.0 - np.bincount(served, costs[pairs] < multipliers[served], len(multipliers)))

    def fix_sites(self, relaxed: RelaxedSolution, cutoff: float) -> tuple[Bools, Bools]:
        """Find by reduced cost the sites that must open, and that must close, for a total below `cutoff`."""
        savings = relaxed.savings
        is_chosen = np.zeros(len(savings), dtype=bool)
        is_chosen[relaxed.chosen] = True
        # A site that is forced in displaces its group's leader, or a chosen site that no group needs.
        is_spare, displaced = is_chosen.copy(), np.full(len(savings), np.inf)
        if len(self._groups):
            leaders = self._leaders(savings)
            is_spare[leaders] = False
            displaced[self._groups] = savings[leaders][:, None]
        displaced = np.minimum(displaced, savings[is_spare].min(initial=np.inf))
        slack = cutoff - relaxed.bound
        return (
            is_chosen & (savings - savings[~is_chosen].max() >= slack),
            ~is_chosen & (displaced - savings >= slack),
        )

    def _choose(self, savings: Floats) -> Ints:
        ranks = -savings
        if len(self._groups):
            ranks[self._leaders(savings)] = -np.inf
        return ranks.argpartition(self.count - 1)[: self.count]

    def _leaders(self, savings: Floats) -> Ints:
        leaders: Ints = self._groups[np.arange(len(self._groups)), savings[self._groups].argmax(axis=1)]
        return leaders


@dataclass(frozen=True)
class Schedule:
    """How hard to work on one bound.

    A round takes `steps` steps. Polyak's step factor starts at `first_factor`, and drops after `patience`
    steps without a better bound. The search has stalled once the factor is down to `last_factor` and a round
    gains less than the share `least_gain` of the gap that is left.
    """

    steps: int
    first_factor: float
    patience: int
    last_factor: float
    least_gain: float


THOROUGH = Schedule(steps=60, first_factor=0.3, patience=15, last_factor=0.03, least_gain=0.02)
QUICK = Schedule(steps=30, first_factor=0.5, patience=20, last_factor=0.5, least_gain=1.0)


def smoothed_norm(before: float, norm: float) -> float:
    """Average a subgradient's squared length over the last steps, so that a short one causes no leap."""
    return _NORM_MEMORY * (before or norm) + (1 - _NORM_MEMORY) * norm


class Subgradient:
    """Subgradient optimisation with momentum. Its arrays span all sites, so they outlast any fixing.

    Attributes
    ----------
    usage
        How often each site was chosen in the last round, which estimates the linear relaxation's solution.
    savings
        Each site's savings at the best multipliers.
    choices
        The last round's choices of sites, each of which is a start for a local search.
    """

    def __init__(self, node: Node, sites: int, schedule: Schedule, deadline: Deadline) -> None:
        self.usage, self.savings = np.zeros(sites), np.zeros(sites)
        self.choices: list[Ints] = []
        self.has_stalled, self.rounds = False, 0
        self._schedule, self._deadline = schedule, deadline
        self._multipliers, self._velocity = node.multipliers, np.zeros(len(node.multipliers))
        self._factor, self._norm, self._misses = schedule.first_factor, 0.0, 0

    def run_round(
        self, node: Node, relaxation: Relaxation, target: float, cutoff: float
    ) -> tuple[Node, RelaxedSolution]:
        """Step towards `target` for one round, or until the bound reaches `cutoff`.

        Returns the node with its new multipliers and bound, and the relaxed solution that has that bound.
        """
        customers, multipliers = relaxation.customers, relaxation.clipped(node.multipliers)
        self._multipliers = relaxation.clipped(self._multipliers)
        highest = relaxation.focus(np.maximum(multipliers, self._multipliers)[customers])
        best = first = relaxation.solve(multipliers[customers])
        relaxed = relaxation.solve(self._multipliers[customers]) if self.rounds else best
        velocity, choices = self._velocity[customers], [relaxed.chosen]
        for _ in range(self._schedule.steps):
            best = relaxed if relaxed.bound > best.bound else best
            if best.bound >= cutoff or self._deadline.passed:
                break
            velocity *= MOMENTUM
            velocity += self._step(relaxation, relaxed, highest, target)
            relaxed = relaxation.solve(
                np.minimum(np.maximum(relaxed.multipliers + velocity, relaxation.floor), highest)
            )
            self._adapt_factor(improved=relaxed.bound > best.bound)
            choices.append(relaxed.chosen)
        best = relaxed if relaxed.bound > best.bound else best
        multipliers[customers], self._multipliers[customers] = best.multipliers, relaxed.multipliers
        self._velocity[customers] = velocity
        self._record_choices(node, best, [*choices[1:], best.chosen])
        self.rounds += 1
        is_settled = self._factor <= self._schedule.last_factor
        is_slow = best.bound - first.bound <= self._schedule.least_gain * (cutoff - best.bound)
        self.has_stalled = is_settled and is_slow and self.rounds > 1
        return replace(node, multipliers=multipliers, bound=max(node.bound, best.bound)), best

    def _step(
        self, relaxation: Relaxation, relaxed: RelaxedSolution, highest: Floats, target: float
    ) -> Floats:
        """Take Polyak's step, in which a heavy customer's multiplier moves as so many light ones would."""
        slope = relaxation.violations(relaxed)
        slope[(slope > 0) & (relaxed.multipliers >= highest)] = 0
        direction = slope * relaxation.scales
        norm = float(direction @ slope)
        if not norm:
            return np.asarray(direction)
        self._norm = smoothed_norm(self._norm, norm)
        return np.asarray(direction * (self._factor * (target - relaxed.bound) / self._norm))

    def _adapt_factor(self, *, improved: bool) -> None:
        self._misses = 0 if improved else self._misses + 1
        if self._misses == self._schedule.patience:
            self._factor, self._misses = self._factor * SLOWING, 0

    def _record_choices(self, node: Node, best: RelaxedSolution, choices: list[Ints]) -> None:
        self.choices = list(node.sites[np.array(choices)])
        self.usage = np.bincount(np.concatenate(self.choices), minlength=len(self.usage)) / len(choices)
        self.savings[node.sites] = best.savings
