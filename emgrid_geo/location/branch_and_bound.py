"""Solve the p-median by branch and bound, with Lagrangian bounds and reduced-cost fixing.

The search branches on whether a whole neighbourhood holds an open site. Branching on a single site gains
little in a city, where the site next door takes its place.
"""

import heapq
import math
from itertools import count as counter

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.cover_search import CoverSearch, make_feasible
from emgrid_geo.location.deadline import Deadline, blocks
from emgrid_geo.location.interchange import open_greedily, swap_sites, totals_with_each_site
from emgrid_geo.location.lagrangian import NO_GROUP, QUICK, THOROUGH, Node, Relaxation, Subgradient
from emgrid_geo.location.presolve import excess_costs, merge_equal_rows

TOLERANCE = 1e-9
"""A proof rules out every total that is lower by more than this share."""

_WHOLE_NUMBER_MARGIN = 1e-6
_OVERSHOOT = 0.3  # of the root's gap; aimed at the best total itself, steps die out just short of a proof
_WORTH_REBUILDING = 0.1
_NODES_A_POLISH = 5
_ROOT_STARTS = 12
_WAITING_BYTES = 200e6

_CENTRES_TRIED = 24
_LEAST_USAGE = 0.02


def solve_median(
    costs: Numbers, weights: Floats, p: int, fixed: Ints, start: Ints, deadline: Deadline
) -> tuple[Ints, float]:
    """Sites to open beside `fixed`, and how far below their total the optimum may lie: 0 once proven."""
    count = p - len(fixed)
    if count == 0:
        return make_feasible(CoverSearch(costs, fixed, deadline), start, p), 0.0
    rows, weights = merge_equal_rows(costs, weights)
    excess, has_forbidden = excess_costs(costs, rows, weights, fixed)
    if count == 1:
        sites = excess.sum(axis=1).argmin(keepdims=True)
    else:
        sites = swap_sites(excess, open_greedily(excess, start, count, deadline), deadline)
    if has_forbidden:
        sites = make_feasible(CoverSearch(costs, fixed, deadline), sites, p)
    if count == 1:
        return sites, 0.0
    # A customer of no weight may still need a site, and so a multiplier that can move.
    scales = np.where(weights > 0, weights, weights.mean() or 1)
    return MedianSearch(excess, scales / scales.max(), count, sites, deadline).search()


class MedianSearch:
    """`scales` are the customers' weights, above 0. The answer may hold fewer than `count` distinct sites."""

    def __init__(self, costs: Floats, scales: Floats, count: int, start: Ints, deadline: Deadline) -> None:
        self._costs, self._scales, self._count, self._deadline = costs, scales, count, deadline
        self._is_whole = all((costs[rows] == np.rint(costs[rows])).all() for rows in blocks(*costs.shape))
        self._incumbent, self._total, self._cutoff = start, math.inf, math.inf
        self._explored, self._overshoot = 0, 0.0
        self._offer(start)

    def search(self) -> tuple[Ints, float]:
        """The best sites, and how far below their total the optimum may lie: 0 once proven."""
        waiting, serial = [(0.0, 0, self._root())], counter(-1, -1)
        most_waiting = _WAITING_BYTES / (8 * self._costs.shape[1] + 16 * len(self._costs) + 1000)
        while waiting and not self._deadline.passed:
            node = heapq.heappop(waiting)[2]
            for child in self._explore(node) if node.bound < self._cutoff else ():
                # Lowest bound first; but depth first, which adds nothing to the queue, once that is long.
                rank = child.bound if len(waiting) < most_waiting else -math.inf
                heapq.heappush(waiting, (rank, next(serial), child))
        bound = min((node.bound for _, _, node in waiting), default=math.inf)
        if bound >= self._cutoff:
            return self._incumbent, 0.0
        return self._incumbent, self._total - (
            math.ceil(bound - _WHOLE_NUMBER_MARGIN) if self._is_whole else bound
        )

    def _root(self) -> Node:
        """Start the multipliers between the costs at the two nearest open sites, within reason."""
        nearest = np.sort(self._costs[self._incumbent], axis=0)[:2]
        typical = self._scales * (self._total / self._scales.sum())
        multipliers = np.minimum(nearest.mean(axis=0), nearest[0] + 3 * typical)
        sites = np.arange(len(self._costs))
        return Node(sites[:0], sites, np.full(len(sites), NO_GROUP), multipliers, 0.0)

    def _explore(self, node: Node) -> list[Node]:
        """Bound and shrink a node by turns. Gives what is left of it to search."""
        is_root, self._explored = not self._explored, self._explored + 1
        subgradient = Subgradient(node, len(self._costs), THOROUGH if is_root else QUICK, self._deadline)
        relaxation, rounds = None, 0
        while not self._finish_if_simple(node):
            relaxation = relaxation or Relaxation(self._costs, self._scales, node, self._count)
            node, relaxed = subgradient.run_round(
                node, relaxation, self._total + self._overshoot, self._cutoff
            )
            rounds += 1
            self._look_for_better(node, subgradient, rounds if is_root else None)
            if node.bound >= self._cutoff:
                break
            if self._deadline.passed:
                return [node]
            opened, closed = relaxation.fix_sites(relaxed, self._cutoff)
            if subgradient.has_stalled or opened.any() or closed.mean() > _WORTH_REBUILDING:
                smaller = node.opening(opened).closing(closed[~opened])
                is_done = subgradient.has_stalled and len(smaller.opened) == len(node.opened)
                node, relaxation = smaller, None
                if is_done:
                    return self._split(node, subgradient)
        return []

    def _split(self, node: Node, subgradient: Subgradient) -> list[Node]:
        if self._explored == 1:
            self._overshoot = _OVERSHOOT * (self._total - node.bound)
        if self._finish_if_simple(node):
            return []
        inside = neighbourhood(self._costs, node, subgradient.usage, subgradient.savings)
        return [node.closing(inside), node.needing_one_of(inside)]

    def _finish_if_simple(self, node: Node) -> bool:
        """Deal with a node that has no choice, or only one site, left to make."""
        left, members = self._count - len(node.opened), node.members()
        if left < len(members):
            return True
        if left == 0 or len(node.sites) <= left:
            self._offer(np.concatenate([node.opened, node.sites[:left]]))
        elif left == 1:
            sites = node.sites[members[0]] if members else node.sites
            paid = self._costs[node.opened].min(axis=0, initial=np.inf)
            self._offer(
                np.append(node.opened, sites[totals_with_each_site(self._costs[sites], paid).argmin()])
            )
        return left <= 1 or len(node.sites) <= left

    def _look_for_better(self, node: Node, subgradient: Subgradient, root_round: int | None) -> None:
        """Try the relaxation's choice, and now and then swap from it, among the sites that it favours."""
        choices = [np.concatenate([node.opened, choice]) for choice in subgradient.choices[-_ROOT_STARTS:]]
        self._offer(choices[-1])
        if root_round is None:
            starts = int(subgradient.has_stalled and self._explored % _NODES_A_POLISH == 0)
        else:
            starts = _ROOT_STARTS if subgradient.has_stalled else int(root_round.bit_count() == 1)
        for start in choices[::-1][:starts]:
            if node.bound >= self._cutoff or self._deadline.passed:
                return
            core = np.unique(
                np.concatenate([start, self._incumbent, np.flatnonzero(subgradient.usage > 0.01)])
            )
            found = core[swap_sites(self._costs[core], np.searchsorted(core, start), self._deadline)]
            if self._offer(found):
                self._offer(swap_sites(self._costs, found, self._deadline))

    def _offer(self, sites: Ints) -> bool:
        """Keep `sites` if they beat the best so far."""
        total = float(self._costs[sites].min(axis=0).sum())
        if total >= self._total:
            return False
        step = 1 - _WHOLE_NUMBER_MARGIN if self._is_whole else 0
        self._incumbent, self._total, self._cutoff = sites, total, total - max(step, TOLERANCE * total)
        return True


def neighbourhood(costs: Floats, node: Node, usage: Floats, savings: Floats) -> Bools:
    """Some of one group's sites, or of those in no group: wide, and used about half the time."""

    def distances(centre: int, sites: Ints) -> Floats:
        """How differently from `centre` each site earns; twice the savings where they share nothing."""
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
    """The score and the radius of the best ball. It ends half way to the first used site outside it."""
    order = np.argsort(distances, kind="stable")
    inner, share = distances[order], usage[order].cumsum()
    outer = np.minimum(np.append(inner[1:], np.inf), widest)
    scores = np.where(inner < outer, share * (1 - share) * outer**2, 0)
    best = scores.argmax()
    return float(scores[best]), float(inner[best] + outer[best]) / 2
