"""Solve the p-median by branch and bound, with Lagrangian bounds and reduced-cost fixing.

At the root, the multipliers are optimised on a *core* of promising sites and then priced against all sites.
Only that last bound counts. Below the root, the search branches on whether a whole neighbourhood holds an
open site. Branching on a single site gains little in a city, where the site next door takes its place.
With many sites to open, gaps in different parts of town would multiply the tree, so HiGHS closes them.

Here `costs[site, customer]` is finite and already weighted.
"""

import heapq
import math
from contextlib import suppress
from dataclasses import replace
from itertools import count as counter
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.benders import BendersMaster
from emgrid_geo.location.deadline import OutOfTimeError, blocks
from emgrid_geo.location.guard import BoundGuard
from emgrid_geo.location.highs import SOLVER_TOLERANCE, SolverError
from emgrid_geo.location.interchange import swap_sites, totals_with_each_site
from emgrid_geo.location.lagrangian import QUICK, THOROUGH, Node, Relaxation, RelaxedSolution, Subgradient
from emgrid_geo.location.presolve import ReducedCosts
from emgrid_geo.location.problem import TOLERANCE, Problem

MANY_SITES = 25
"""From this many sites to open, the cuts of HiGHS close a gap sooner than branching does."""

_BENDERS_CUSTOMERS_EACH = 20
"""With more customers for each open site, the master's cuts are too dense for HiGHS to be quick."""
_NEAR_NODES, _NEAR_LEVELS = 200, 3
"""The size of HiGHS's short search near the linear solution. A longer one delays the search for a proof."""
_WHOLE_NUMBER_MARGIN = 1e-3
"""With whole costs, a bound within 1 of the total proves it. This much of that is left for rounding."""
_OVERSHOOT = 0.3
"""Steps aim this share of the root's gap above the incumbent. Aimed at it, they die out short of a proof."""
_WORTH_REBUILDING = 0.1
"""A node's table is copied without its closed sites once they are this share. Copying takes a few steps."""
_NODES_BETWEEN_LOCAL_SEARCHES, _ROOT_STARTS = 5, 12
"""More local searches find the optimum earlier, which prunes the tree, but take time from the bound."""
_WAITING_BYTES = 200e6
"""Past this much memory in waiting nodes, the search goes depth first, and its bound rises more slowly."""

_CORE_SITES, _CORE_SITES_EACH = 100, 10
"""The core's size, and its growth with each site to open. A small one is quick, but is renewed more often."""
_PRICED_OUT = 0.1
"""The core is good enough once the other sites lower its bound by less than this share of the gap."""
_MOST_ROOT_ROUNDS = 80
_MOST_ABOVE_NEAREST = 3
"""A first multiplier lies at most so many typical costs above the nearest site's, so that none dominates."""

_CENTRES_TRIED = 24
"""More candidates give a more even branch, in more time for each node."""
_LEAST_USAGE = 0.02
"""A site that the relaxation chooses less often than this is no candidate for a branch or a local search."""


class MedianAnswer(NamedTuple):
    """Sites to open beside the fixed ones, how far the optimum may lie below them, and the multipliers."""

    sites: Ints
    gap: float
    multipliers: Floats


class MedianSearch:
    """The search for the sites with the least total of the `reduced` costs.

    Attributes
    ----------
    incumbent, total
        The best sites so far, of which some may repeat, and their total.
    bound
        No choice has a lower total. It equals `total` once that is proven.
    multipliers
        Those of the best Lagrangian bound over all sites.
    """

    def __init__(self, problem: Problem, reduced: ReducedCosts) -> None:
        self._reduced, self._count = reduced, problem.count
        costs = self._costs = reduced.table
        self._scales = reduced.scales
        self._deadline, self._gap = problem.deadline, problem.gap
        self._is_whole = all((costs[rows] == np.rint(costs[rows])).all() for rows in blocks(*costs.shape))
        self.incumbent, self.total, self.cutoff = problem.fixed, math.inf, math.inf
        self._opened = problem.fixed[:0]
        self._unsettled = math.inf  # the lowest bound of a node that was left without a proof
        self.bound, self.multipliers = 0.0, np.zeros(costs.shape[1])
        self._explored, self._overshoot = 0, 0.0
        self._random = np.random.default_rng(0)

    def start_from(self, start: Ints) -> None:
        """Take the sites `start` as the first incumbent."""
        self.offer(start)

    def run(self) -> MedianAnswer:
        """Search until the incumbent is proven or near enough, or the time is up."""
        root = Node.root(self._opened, np.arange(len(self._costs)), self._first_multipliers())
        with suppress(OutOfTimeError):
            if self._finish_if_simple(root):
                self._raise_bound(math.inf)
            elif self.bound < self.enough:
                root = self._bound_root(root)
                if not self._is_finished:
                    self._close_gap(root)
        offset = self._reduced.offset
        if not BoundGuard().check(self.bound + offset, self.total + offset, "the total"):
            self.bound = -offset
        elif self.bound >= self.cutoff:
            self.bound = self.total
        elif self._is_whole:
            self.bound = math.ceil(self.bound - _WHOLE_NUMBER_MARGIN / 2)
        return MedianAnswer(self.incumbent, self.total - self.bound, self._reduced.restore(self.multipliers))

    @property
    def enough(self) -> float:
        """The bound at which the search may stop."""
        gap = self._gap * self._objective() if self.total <= self._reduced.worst_total else 0
        return min(self.cutoff, self.total - gap)

    @property
    def _is_finished(self) -> bool:
        return self.bound >= self.enough or self._deadline.passed

    @property
    def _suits_benders(self) -> bool:
        """Whether there are many sites to open, each with so few customers that the master stays sparse."""
        return self._count >= max(MANY_SITES, self._costs.shape[1] / _BENDERS_CUSTOMERS_EACH)

    def _objective(self) -> float:
        """Give the incumbent's value as the user sees it, of which the gap is a share."""
        return self.total + self._reduced.offset

    def _raise_bound(self, bound: float) -> None:
        """Take note that nothing which is left to search has a total below `bound`."""
        self.bound = max(self.bound, min(bound, self.total, self._unsettled))

    def _relax(self, node: Node) -> Relaxation:
        return Relaxation(self._costs, self._scales, node, self._count)

    def _bound_root(self, root: Node) -> Node:
        """Find the best multipliers for all sites."""
        whole, subgradient = self._relax(root), Subgradient(root, len(self._costs), THOROUGH, self._deadline)
        core, size = root, _CORE_SITES + _CORE_SITES_EACH * self._count
        if 2 * size < len(root.sites):
            sites = np.union1d(self._random.choice(root.sites, size, replace=False), self.incumbent)
            core = Node.root(root.opened, sites, root.multipliers)
        while True:
            is_whole = len(core.sites) == len(root.sites)
            relaxation = whole if is_whole else self._relax(core)
            core, relaxed = subgradient.run_round(core, relaxation, self.total, self.cutoff)
            multipliers = whole.clipped(core.multipliers)
            priced = relaxed if is_whole else whole.solve(multipliers[whole.customers])
            if priced.bound > root.bound:
                root = replace(root, multipliers=multipliers, bound=priced.bound)
            if priced.bound > self.bound:
                self.bound, self.multipliers = priced.bound, multipliers
            is_priced_out = relaxed.bound - priced.bound <= _PRICED_OUT * (self.cutoff - priced.bound)
            is_last = (subgradient.has_stalled and is_priced_out) or subgradient.rounds == _MOST_ROOT_ROUNDS
            self._improve(root, subgradient, self._root_starts(subgradient.rounds, is_last=is_last))
            if is_last or self._is_finished:
                return root
            if not is_whole:
                sites = self._renew_core(root, core.sites, priced, subgradient.usage, size)
                core = Node.root(root.opened, sites, core.multipliers)

    def _root_starts(self, rounds: int, *, is_last: bool) -> int:
        """Choose how many local searches follow a round. Where HiGHS follows, it soon does better."""
        if self._suits_benders:
            is_power_of_two = rounds.bit_count() == 1
            return 1 if is_last or is_power_of_two else 0
        return _ROOT_STARTS if is_last else 1

    def _first_multipliers(self) -> Floats:
        return self._between_nearest(self._costs[self.incumbent])

    def _between_nearest(self, open_costs: Floats) -> Floats:
        """Put the multipliers between the costs at the two nearest open sites, within reason."""
        nearest = np.sort(open_costs, axis=0)[:2]
        typical = self._scales * (self.total / self._scales.sum())
        return np.asarray(np.minimum(nearest.mean(axis=0), nearest[0] + _MOST_ABOVE_NEAREST * typical))

    def _renew_core(self, root: Node, core: Ints, priced: RelaxedSolution, usage: Floats, size: int) -> Ints:
        """Drop the core's least useful sites, and add sites that would beat its choice."""
        savings = priced.savings[np.searchsorted(root.sites, core)]
        beating = np.setdiff1d(root.sites[priced.savings > np.sort(savings)[-len(priced.chosen)]], core)
        # The very best are all neighbours, so a random draw spreads the new sites better.
        added = self._random.permutation(beating)[: size // 2]
        kept = core[np.lexsort((savings, usage[core]))[-3 * size // 2 :]]
        return np.concatenate([kept, added, root.sites[priced.chosen], self.incumbent])

    def _close_gap(self, root: Node) -> None:
        """Close the gap that the root's relaxation has left."""
        node = self._fix_sites(root)
        if node and self._suits_benders:
            with suppress(SolverError):
                self._decompose(node)
        if node and not self._is_finished:
            self._branch(node)

    def _fix_sites(self, root: Node) -> Node | None:
        """Fix the root's sites by their reduced costs. Gives None if that settles the whole problem."""
        if not self._finish_if_simple(root):
            relaxation = self._relax(root)
            relaxed = relaxation.solve(relaxation.clipped(root.multipliers)[relaxation.customers])
            self._raise_bound(relaxed.bound)
            if relaxed.bound < self.cutoff:
                opened, closed = relaxation.fix_sites(relaxed, self.cutoff)
                node = root.opening(opened).closing(closed[~opened])
                if not self._finish_if_simple(node):
                    return node
        self._raise_bound(math.inf)
        return None

    def _decompose(self, root: Node) -> None:
        """Solve the Benders master: as a linear program, then near that solution, and then in full."""
        master = BendersMaster(self._costs, self._scales, self._count, root, self._deadline)
        linear, shares = master.solve_linear(root)
        used = np.concatenate([root.opened, root.sites[np.argsort(-shares, kind="stable")]])
        used = used[: len(root.opened) + np.count_nonzero(shares > SOLVER_TOLERANCE)]
        self.offer(used[swap_sites(self._costs[used], np.arange(self._count), self._deadline)])
        node = self._fix_sites(linear)
        if node and not self._is_finished:
            is_open = shares > 1 - SOLVER_TOLERANCE
            near = self._with_incumbent(root.opening(is_open).closing(shares[~is_open] < SOLVER_TOLERANCE))
            if not self._finish_if_simple(near):
                master.add_cuts_around(near, _NEAR_LEVELS)
                master.solve_integer(near, self, _NEAR_NODES)
            self.offer(swap_sites(self._costs, self.incumbent, self._deadline))
        node = node and self._fix_sites(node)
        node = node and self._fix_sites(replace(node, multipliers=root.multipliers))
        if node and not self._is_finished:
            self._raise_bound(master.solve_integer(self._with_incumbent(node), self))

    def _with_incumbent(self, node: Node) -> Node:
        """Widen a node without groups so that it holds the incumbent."""
        sites = np.concatenate([node.opened, node.sites, self.incumbent])
        return Node.root(np.intersect1d(node.opened, self.incumbent), sites, node.multipliers)

    def _branch(self, root: Node) -> None:
        self._overshoot = _OVERSHOOT * (self.total - root.bound)
        waiting, serial = [(root.bound, 0, root)], counter(-1, -1)
        most_waiting = _WAITING_BYTES / (root.multipliers.nbytes + root.sites.nbytes + root.groups.nbytes)
        while waiting and not self._is_finished:
            node = heapq.heappop(waiting)[2]
            for child in self._explore(node) if node.bound < self.cutoff else ():
                # Lowest bound first; but depth first, which adds nothing to the queue, once that is long.
                rank = child.bound if len(waiting) < most_waiting else -math.inf
                heapq.heappush(waiting, (rank, next(serial), child))
            self._raise_bound(waiting[0][0] if waiting else math.inf)
        self._raise_bound(min((node.bound for _, _, node in waiting), default=math.inf))

    def _explore(self, node: Node) -> list[Node]:
        """Bound a node and fix its sites by turns. Returns what is left of it to search."""
        self._explored += 1
        subgradient, relaxation = Subgradient(node, len(self._costs), QUICK, self._deadline), None
        while not self._finish_if_simple(node):
            relaxation = relaxation or self._relax(node)
            node, relaxed = subgradient.run_round(node, relaxation, self.total + self._overshoot, self.cutoff)
            is_due = subgradient.has_stalled and self._explored % _NODES_BETWEEN_LOCAL_SEARCHES == 0
            self._improve(node, subgradient, 1 if is_due else 0)
            if node.bound >= self.cutoff:
                break
            if self._deadline.passed:
                return [node]
            opened, closed = relaxation.fix_sites(relaxed, self.cutoff)
            if subgradient.has_stalled or opened.any() or closed.mean() > _WORTH_REBUILDING:
                smaller = node.opening(opened).closing(closed[~opened])
                is_done = subgradient.has_stalled and len(smaller.opened) == len(node.opened)
                node, relaxation = smaller, None
                if is_done:
                    return self._split(node, subgradient)
        return []

    def _split(self, node: Node, subgradient: Subgradient) -> list[Node]:
        if self._finish_if_simple(node):
            return []
        inside = _neighbourhood(self._costs, node, subgradient.usage, subgradient.savings)
        return [node.closing(inside), node.needing_one_of(inside)]

    def _finish_if_simple(self, node: Node) -> bool:
        """Deal with a node that has no choice, or only one site, left to make."""
        left, members = self._count - len(node.opened), node.members()
        if left < len(members):
            return True
        if left == 0 or len(node.sites) <= left:
            self.offer(np.concatenate([node.opened, node.sites[:left]]))
        elif left == 1:
            sites = node.sites[members[0]] if members else node.sites
            paid = self._costs[node.opened].min(axis=0, initial=np.inf)
            self.offer(
                np.append(node.opened, sites[totals_with_each_site(self._costs[sites], paid).argmin()])
            )
        return left <= 1 or len(node.sites) <= left

    def _improve(self, node: Node, subgradient: Subgradient, starts: int) -> None:
        """Try the relaxation's choice, and swap from its last `starts` choices among the sites it favours."""
        choices = [np.concatenate([node.opened, choice]) for choice in subgradient.choices[-_ROOT_STARTS:]]
        self.offer(choices[-1])
        for start in choices[::-1][:starts]:
            if node.bound >= self.cutoff or self._is_finished:
                return
            core = np.unique(
                np.concatenate([start, self.incumbent, np.flatnonzero(subgradient.usage > _LEAST_USAGE)])
            )
            self.offer(core[swap_sites(self._costs[core], np.searchsorted(core, start), self._deadline)])

    def offer(self, sites: Ints) -> None:
        """Keep `sites` if they beat the incumbent."""
        self._accept(sites, float(self._costs[sites].min(axis=0).sum()))

    def _accept(self, sites: Ints, total: float) -> bool:
        if total >= self.total:
            return False
        self.incumbent, self.total, self.cutoff = sites, total, self._cutoff_for(total)
        return True

    def _cutoff_for(self, total: float) -> float:
        """Give the bound that rules out beating `total`, or that rules out doing without forbidden pairs."""
        step = 1 - _WHOLE_NUMBER_MARGIN if self._is_whole else 0
        halfway_to_forbidden = (self._reduced.worst_total + self._reduced.forbidden_cost) / 2
        return min(total - step, total * (1 - TOLERANCE), halfway_to_forbidden)


def _neighbourhood(costs: Floats, node: Node, usage: Floats, savings: Floats) -> Bools:
    """Choose some of one group's sites, or of those in no group: wide, and used about half the time."""

    def distances(centre: int, sites: Ints) -> Floats:
        """Measure how unlike `centre` each site saves: twice the savings where they share nothing."""
        margins = node.multipliers - costs[centre]
        own = np.flatnonzero(margins > 0)
        shared = np.clip(node.multipliers[own] - costs[sites[:, None], own], 0, margins[own]).sum(axis=1)
        return np.where(sites == centre, 0, np.maximum(savings[sites] + savings[centre] - 2 * shared, 0))

    used = usage[node.sites]
    by_doubt = np.argsort(np.abs(used - 0.5), kind="stable")
    best_score, best_centre, best_radius = 0.0, int(by_doubt[0]), 0.0
    for centre in by_doubt[:_CENTRES_TRIED].tolist():
        if not _LEAST_USAGE < used[centre] < 1:
            break
        site = int(node.sites[centre])
        peers = node.sites[(used > _LEAST_USAGE) & (node.groups == node.groups[centre])]
        score, radius = _best_radius(distances(site, peers), usage[peers], savings[site])
        if score > best_score:
            best_score, best_centre, best_radius = score, centre, radius
    is_peer = node.groups == node.groups[best_centre]
    inside = is_peer.copy()
    inside[is_peer] = distances(int(node.sites[best_centre]), node.sites[is_peer]) <= best_radius
    return np.asarray(inside if inside.sum() < is_peer.sum() else np.arange(len(used)) == best_centre)


def _best_radius(distances: Floats, usage: Floats, widest: float) -> tuple[float, float]:
    """Find the score and radius of the best ball. It ends half way to the first used site outside it."""
    order = np.argsort(distances, kind="stable")
    inner, share = distances[order], usage[order].cumsum()
    outer = np.minimum(np.append(inner[1:], np.inf), widest)
    scores = np.where(inner < outer, share * (1 - share) * outer**2, 0)
    best = scores.argmax()
    return float(scores[best]), float(inner[best] + outer[best]) / 2
