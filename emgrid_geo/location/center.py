"""Several depots with the shortest longest flight: the p-center problem."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location import problem
from emgrid_geo.location.branch_and_bound import TOLERANCE
from emgrid_geo.location.cover_search import CoverSearch, farthest_first, make_feasible
from emgrid_geo.location.deadline import Deadline, OutOfTimeError, blocks
from emgrid_geo.location.problem import Siting

_HALVINGS = 10


def p_center(costs: ArrayLike, p: int, time_limit: float = 60, *, fixed: Iterable[int] = ()) -> Siting:
    """Open the `p` sites for which the highest of the customers' costs, each at its cheapest, is the least.

    Args:
        costs: `costs[customer, site]`, from 0. `inf` forbids a pair.
        p: How many sites to open, the fixed ones included.
        time_limit: Seconds, after which the best so far comes back with `optimal=False` and a warning.
        fixed: Sites that must be open.

    Raises:
        InputError: If an argument cannot be used, or no `p` sites serve everybody.

    >>> p_center([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1)
    Siting(sites=(1,), cost=5.0, lower_bound=5.0, optimal=True)
    """
    deadline = problem.as_deadline(time_limit)
    matrix = problem.as_costs(costs)
    built = problem.as_sites(fixed, matrix.shape[1], "fixed")
    p = problem.as_site_count(p, matrix.shape[1], built)
    with progress("Siting the depots"):
        search = _RadiusSearch(matrix, p, built, deadline)
        with suppress(OutOfTimeError):
            search.run()
    sites = problem.pad_sites(search.sites, built, p)
    assignment, paid = problem.nearest_open(matrix, sites)
    longest = float(paid.max())
    return problem.conclude(sites, assignment, longest, longest - search.bound, "longest flight")


class _RadiusSearch:
    """Closes in on the least radius within which the sites reach everybody, from above and from below."""

    def __init__(self, costs: Floats, p: int, fixed: Ints, deadline: Deadline) -> None:
        self._costs, self._covering = costs, CoverSearch(costs, fixed, deadline)
        self.bound = float(costs.min(axis=1).max())
        count = p - len(fixed)
        if count == 1:
            sites = self._best_single()
        else:
            sites = farthest_first(costs, self._covering.nearest_costs(fixed[:0]), count)
        self._keep(make_feasible(self._covering, sites, p))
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
        """Just below the best so far, and below what differs from it only by rounding."""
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
        """So that an answer at the time limit has a bound worth stating."""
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
