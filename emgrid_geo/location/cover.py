"""Cover customers within a radius: the most of them with p sites, or all of them with the fewest sites."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Bools, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.annealing import CoverAnnealing
from emgrid_geo.location.branch_and_bound import MANY_SITES, MedianSearch
from emgrid_geo.location.cover_search import CoverSearch
from emgrid_geo.location.deadline import OutOfTimeError
from emgrid_geo.location.guard import BoundGuard
from emgrid_geo.location.interchange import swap_sites
from emgrid_geo.location.lagrangian import Node
from emgrid_geo.location.median import solve_median
from emgrid_geo.location.presolve import ReducedCosts, maximal_sets
from emgrid_geo.location.problem import (
    Problem,
    as_customer_weights,
    refuse_unserved,
)
from emgrid_geo.location.results import Coverage, Siting, warn_if_unproven

_SWEEPS = (300, 300, 600, 600, 1200, 1200, 2400, 2400, 4800)
"""The lengths of the annealing runs. Longer ones find better sites, so they follow where short ones fail."""
_PROVABLE_GAP = 0.004
"""Within this share of the bound, HiGHS has a chance of a proof, and gets the rest of the time."""


def max_cover(
    costs: ArrayLike,
    p: int,
    radius: float,
    weights: ArrayLike | None = None,
    time_limit: float = 60,
    *,
    fixed: Iterable[int] = (),
    start: Iterable[int] = (),
    gap: float = 0.0,
) -> Coverage:
    """Open the `p` sites that have the most weight of customers within a radius.

    This is the maximal covering location problem [1]_. It is solved as a p-median in which a customer costs
    its weight unless it is covered. When `p` is large, simulated annealing looks for good sites first.

    Parameters
    ----------
    costs : array_like
        The distance or time of each pair, from 0, with a row for each customer and a column for each site.
        A cost of ``inf`` is never within the radius.
    p : int
        The number of sites to open, the fixed ones included.
    radius : float
        A site covers a customer if their cost is at most this.
    weights : array_like, optional
        What each customer counts for, from 0. It is 1 by default.
    time_limit : float, default 60
        The seconds after which the best sites so far are returned, with their bound and a warning.
    fixed : iterable of int, optional
        The sites that must be open.
    start : iterable of int, optional
        Sites to begin from, such as the answer for a smaller `p`. If they and the fixed sites are no more
        than `p`, the answer is at least as good as they are.
    gap : float, default 0
        Stop, without a warning, once the covered weight is proven to be within this share of the optimum.

    Returns
    -------
    Coverage
        The `sites`, the weight `covered`, its `upper_bound`, whether it is `optimal`, and the `assignment`.

    Raises
    ------
    InputError
        If an argument cannot be used.

    See Also
    --------
    set_cover, p_median

    References
    ----------
    .. [1] R. Church and C. ReVelle, "The maximal covering location problem", Papers of the Regional Science
       Association 32, 101-118, 1974.

    Examples
    --------
    >>> max_cover([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1, radius=4, weights=[2, 2, 3])
    Coverage(sites=(0,), covered=4.0, upper_bound=4.0, optimal=True)
    """
    problem = Problem.checked(costs, p, time_limit, fixed, start, gap)
    reaches, counts = problem.covers(radius), as_customer_weights(weights, len(problem.costs))
    with progress("Covering the most customers"):
        found = solve_median(problem, ReducedCosts(~reaches, counts, problem.fixed), _CoverageSearch)
    sites = problem.padded(found.sites)
    nearest, is_covered = problem.nearest_open(sites)[0], reaches[:, sites].any(axis=1)
    covered, assignment = float(counts[is_covered].sum()), np.where(is_covered, nearest, -1)
    bound = covered + found.gap
    warn_if_unproven("coverage", covered, bound, gap)
    found.multipliers.flags.writeable = False
    return Coverage(
        tuple(sites.tolist()), covered, bound, bound == covered, tuple(assignment.tolist()), found.multipliers
    )


def set_cover(
    costs: ArrayLike,
    radius: float,
    time_limit: float = 60,
    *,
    fixed: Iterable[int] = (),
    start: Iterable[int] = (),
) -> Siting:
    """Open the fewest sites that have every customer within a radius.

    This is the location set covering problem [1]_. A local search drops one site after another, and a
    branch and bound proves that no smaller cover exists.

    Parameters
    ----------
    costs : array_like
        The distance or time of each pair, from 0, with a row for each customer and a column for each site.
        A cost of ``inf`` is never within the radius.
    radius : float
        A site covers a customer if their cost is at most this.
    time_limit : float, default 60
        The seconds after which the smallest cover so far is returned, with its bound and a warning.
    fixed : iterable of int, optional
        The sites that must be open. They count towards the number of sites.
    start : iterable of int, optional
        Sites to begin from. If they cover everybody, the answer has no more sites than they and the fixed.

    Returns
    -------
    Siting
        The `sites`, their number as `cost`, its `lower_bound`, whether it is `optimal`, and the `assignment`.

    Raises
    ------
    InputError
        If an argument cannot be used, or a customer has no site within the radius.

    See Also
    --------
    max_cover, p_center

    References
    ----------
    .. [1] C. Toregas, R. Swain, C. ReVelle and L. Bergman, "The location of emergency service facilities",
       Operations Research 19(6), 1363-1373, 1971.

    Examples
    --------
    >>> set_cover([[0, 4, 9], [4, 0, 5], [9, 5, 0]], radius=5)
    Siting(sites=(1,), cost=1.0, lower_bound=1.0, optimal=True)
    """
    problem = Problem.checked(costs, ..., time_limit, fixed, start)
    reaches = problem.covers(radius)
    refuse_unserved(np.asarray(reaches.any(axis=1)), f" within the radius {radius:g}")
    greedy = _cover_greedily(reaches, problem.fixed)
    completed = np.append(problem.start, _cover_greedily(reaches, np.append(problem.fixed, problem.start)))
    best = min(greedy, completed, key=len)
    search, least = CoverSearch(~reaches, problem.fixed, problem.deadline), min(1, len(greedy))
    with progress("Covering everybody"), suppress(OutOfTimeError):
        while len(best) > least and (fewer := search.search_locally(0, best[:-1], effort=2)) is not None:
            best = np.unique(fewer)
        while len(best) > least:
            least = max(least, search.bound_count(0, len(best) - 1))
            if len(best) > least:
                fewer = search.search_exactly(0, best[:-1])
                best, least = (best, len(best)) if fewer is None else (np.unique(fewer), least)
    if not BoundGuard().check(least, len(best), "the number of sites"):
        least = 0
    sites = np.union1d(best, problem.fixed)
    count, bound = float(len(sites)), float(least + len(problem.fixed))
    warn_if_unproven("number of depots", count, bound)
    assignment, _ = problem.nearest_open(sites)
    return Siting(tuple(sites.tolist()), count, bound, bound == count, tuple(assignment.tolist()))


class _CoverageSearch(MedianSearch):
    """The p-median search on costs that are 0 where a site covers a customer, and its weight elsewhere."""

    @property
    def _suits_benders(self) -> bool:
        """Whether there are many sites to open. The master needs only one cut for each customer."""
        return self._count >= MANY_SITES

    def _objective(self) -> float:
        return self._reduced.weight - super()._objective()

    def _close_gap(self, root: Node) -> None:
        if self.bound <= 0:  # covering everybody is not ruled out, and a search for just that is much quicker
            search = CoverSearch(self._costs.T, root.opened, self._deadline)
            if (sites := search.search_locally(0, self.incumbent, effort=2)) is not None:
                self.offer(sites)
        if node := self._fix_sites(root):
            is_dominated = np.ones(len(node.sites), dtype=bool)
            is_dominated[maximal_sets(self._costs[node.sites] == 0, self._deadline)] = False
            node = node.closing(is_dominated)
            if self._suits_benders and not self._finish_if_simple(node):
                self._anneal(node)
            super()._close_gap(node)

    def _anneal(self, node: Node) -> None:
        """Anneal for longer and longer, until that stops helping and the gap is narrow enough for a proof."""
        weights = self._costs[node.opened].min(axis=0, initial=np.inf).clip(max=self._costs.max(axis=0))
        annealing = CoverAnnealing(self._costs[node.sites] == 0, weights, self._deadline)
        start = self._random.choice(len(node.sites), self._count - len(node.opened))
        for sweeps in _SWEEPS:
            before, found = (
                self.total,
                np.concatenate([node.opened, node.sites[annealing.run(start, sweeps)]]),
            )
            self.offer(swap_sites(self._costs, found, self._deadline))
            is_narrow = self.total - self.bound <= _PROVABLE_GAP * self._objective()
            if self._is_finished or (is_narrow and self.total == before):
                return


def _cover_greedily(reaches: Bools, opened: Ints) -> Ints:
    """Add to `opened` the site that covers most, until everybody is covered."""
    missed = ~reaches[:, opened].any(axis=1)
    gains = reaches[missed].sum(axis=0)
    sites: list[int] = []
    while missed.any():
        sites.append(int(gains.argmax()))
        reached = missed & reaches[:, sites[-1]]
        gains -= reaches[reached].sum(axis=0)
        missed &= ~reached
    return np.array(sites, dtype=np.int64)
