"""Open the sites with the lowest highest cost: the p-center problem."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.cover_search import CoverSearch, make_feasible
from emgrid_geo.location.deadline import OutOfTimeError, blocks
from emgrid_geo.location.guard import BoundGuard
from emgrid_geo.location.problem import TOLERANCE, Problem, refuse_unserved
from emgrid_geo.location.results import Siting, warn_if_unproven

_HALVINGS = 10
"""The quick searches narrow the radius so often, from each side, before the exact one takes over."""


def p_center(
    costs: ArrayLike, p: int, time_limit: float = 60, *, fixed: Iterable[int] = (), start: Iterable[int] = ()
) -> Siting:
    """Open the `p` sites that make the highest cost of any customer as low as it can be.

    This is the vertex p-center problem [1]_. The search narrows a radius from both sides, and proves by
    set covering that no smaller one reaches everybody.

    Parameters
    ----------
    costs : array_like
        The cost of each pair, from 0, with a row for each customer and a column for each site. A cost of
        ``inf`` forbids the pair.
    p : int
        The number of sites to open, the fixed ones included.
    time_limit : float, default 60
        The seconds after which the best sites so far are returned, with their bound and a warning.
    fixed : iterable of int, optional
        The sites that must be open.
    start : iterable of int, optional
        Sites to begin from, such as the answer for a smaller `p`. If they and the fixed sites are no more
        than `p`, the answer is at least as good as they are.

    Returns
    -------
    Siting
        The `sites`, the highest `cost`, its `lower_bound`, whether it is `optimal`, and the `assignment`.

    Raises
    ------
    InputError
        If an argument cannot be used, or no `p` sites can serve everybody.
    EMGridError
        If the time limit passes before any sites are found that can serve everybody.

    See Also
    --------
    p_median, set_cover

    References
    ----------
    .. [1] S. L. Hakimi, "Optimum locations of switching centers and the absolute centers and medians of a
       graph", Operations Research 12(3), 450-459, 1964.

    Examples
    --------
    >>> p_center([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1)
    Siting(sites=(1,), cost=5.0, lower_bound=5.0, optimal=True)
    """
    problem = Problem.checked(costs, p, time_limit, fixed, start)
    refuse_unserved(np.isfinite(problem.costs.min(axis=1)))
    with progress("Siting the depots"):
        search = _RadiusSearch(problem)
        with suppress(OutOfTimeError):
            search.run()
    sites = problem.padded(search.sites)
    assignment, paid = problem.nearest_open(sites)
    longest = float(paid.max())
    bound = search.bound if BoundGuard().check(search.bound, longest, "the highest cost") else 0.0
    warn_if_unproven("longest flight", longest, bound)
    return Siting(tuple(sites.tolist()), longest, bound, bound == longest, tuple(assignment.tolist()))


class _RadiusSearch:
    """A search that closes in on the least radius within which the sites reach everybody, from both sides."""

    def __init__(self, problem: Problem) -> None:
        costs, count = problem.costs.astype(np.float64, copy=False), problem.count
        self._costs, self._covering = costs, CoverSearch(costs, problem.fixed, problem.deadline)
        self.bound, start = float(costs.min(axis=1).max()), problem.start[:count]
        if count == 1:
            sites = self._best_single()
        else:
            added = _farthest_first(costs, self._covering.nearest_costs(start), count - len(start))
            sites = np.concatenate([start, added])
        self._keep(make_feasible(self._covering, sites, problem.p))
        if count <= 1:
            self.bound = self._radius

    def run(self) -> None:
        self._guess_down()
        self._bound_up()
        while self.bound < self._radius:
            sites = self._covering.search_exactly(self._next_radius(), self.sites)
            if sites is None:
                self.bound = self._radius
            else:
                self._keep(sites)

    def _next_radius(self) -> float:
        """Go just below the best so far, and below what differs from it only by rounding."""
        return min(self._radius * (1 - TOLERANCE), math.nextafter(self._radius, 0))

    def _guess_down(self) -> None:
        failed = self.bound
        for _ in range(_HALVINGS):
            if failed >= self._radius:
                return
            radius = (failed + self._radius) / 2
            sites = self._covering.search_locally(radius, self.sites)
            if sites is None:
                failed = radius
            else:
                self._keep(sites)

    def _bound_up(self) -> None:
        """Raise the bound, so that an answer at the time limit has a bound worth stating."""
        undecided = self._radius
        for _ in range(_HALVINGS):
            if self.bound >= undecided:
                return
            radius = (self.bound + undecided) / 2
            if self._covering.bound_count(radius, len(self.sites)) > len(self.sites):
                self.bound = radius
            else:
                undecided = radius

    def _best_single(self) -> Ints:
        paid, longest = (
            self._covering.nearest_costs(np.empty(0, dtype=np.int64)),
            np.zeros(self._costs.shape[1]),
        )
        for rows in blocks(*self._costs.shape):
            np.maximum(longest, np.minimum(self._costs[rows], paid[rows, None]).max(axis=0), out=longest)
        return np.array([longest.argmin()])

    def _keep(self, sites: Ints) -> None:
        self.sites, self._radius = sites, float(self._covering.nearest_costs(sites).max())


def _farthest_first(costs: Numbers, paid: Numbers, count: int) -> Ints:
    """Open each time the nearest site of the customer who is served worst."""
    sites = np.empty(count, dtype=np.int64)
    for slot in range(count):
        sites[slot] = costs[paid.argmax()].argmin()
        paid = np.minimum(paid, costs[:, sites[slot]])
    return sites
