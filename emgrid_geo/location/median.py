"""Open the sites with the least weighted total: the p-median problem."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.branch_and_bound import MedianSearch
from emgrid_geo.location.cover_search import CoverSearch, make_feasible
from emgrid_geo.location.interchange import find_good_sites
from emgrid_geo.location.presolve import ReducedCosts
from emgrid_geo.location.problem import Problem, as_customer_weights, refuse_unserved
from emgrid_geo.location.results import Siting, warn_if_unproven


def p_median(
    costs: ArrayLike,
    p: int,
    weights: ArrayLike | None = None,
    time_limit: float = 60,
    *,
    fixed: Iterable[int] = (),
    start: Iterable[int] = (),
    gap: float = 0.0,
) -> Siting:
    """Open the `p` sites that serve all customers at the least weighted total cost.

    This is the p-median problem [1]_. A local search finds good sites, and a Lagrangian relaxation [2]_
    bounds the optimum. Branch and bound closes the gap, or Benders decomposition [3]_ when `p` is large.

    Parameters
    ----------
    costs : array_like
        The cost of each pair, from 0, with a row for each customer and a column for each site. A cost of
        ``inf`` forbids the pair, whatever the customer's weight.
    p : int
        The number of sites to open, the fixed ones included.
    weights : array_like, optional
        The factor on each customer's cost, from 0. It is 1 by default.
    time_limit : float, default 60
        The seconds after which the best sites so far are returned, with their bound and a warning.
    fixed : iterable of int, optional
        The sites that must be open.
    start : iterable of int, optional
        Sites to begin from, such as the answer for a smaller `p`. If they and the fixed sites are no more
        than `p`, the answer is at least as good as they are.
    gap : float, default 0
        Stop, without a warning, once the total is proven to be within this share of the optimum.

    Returns
    -------
    Siting
        The `sites`, their `cost`, its `lower_bound`, whether it is `optimal`, and the `assignment`.

    Raises
    ------
    InputError
        If an argument cannot be used, or no `p` sites can serve everybody.
    EMGridError
        If the time limit passes before any sites are found that can serve everybody.

    See Also
    --------
    p_center, max_cover, set_cover

    References
    ----------
    .. [1] S. L. Hakimi, "Optimum locations of switching centers and the absolute centers and medians of a
       graph", Operations Research 12(3), 450-459, 1964.
    .. [2] J. E. Beasley, "Lagrangean heuristics for location problems", European Journal of Operational
       Research 65(3), 383-399, 1993.
    .. [3] C. Duran-Mateluna, Z. Ales and S. Elloumi, "An efficient Benders decomposition for the p-median
       problem", European Journal of Operational Research 308, 2023.

    Examples
    --------
    >>> costs = [[0, 4, 9], [4, 0, 5], [9, 5, 0]]
    >>> p_median(costs, 2, weights=[3, 1, 1])
    Siting(sites=(0, 2), cost=4.0, lower_bound=4.0, optimal=True)
    """
    problem = Problem.checked(costs, p, time_limit, fixed, start, gap)
    factors = as_customer_weights(weights, len(problem.costs))
    refuse_unserved(np.isfinite(problem.costs.min(axis=1)))
    with progress("Siting the depots"):
        found = solve_median(problem, ReducedCosts(problem.costs, factors, problem.fixed))
    sites = problem.padded(found.sites)
    assignment, paid = problem.nearest_open(sites)
    total = float(np.sum(factors * paid))
    bound = max(total - found.gap, 0.0)
    warn_if_unproven("total", total, bound, gap)
    found.multipliers.flags.writeable = False
    return Siting(
        tuple(sites.tolist()), total, bound, bound == total, tuple(assignment.tolist()), found.multipliers
    )


class MedianAnswer(NamedTuple):
    """Sites to open beside the fixed ones, how far the optimum may lie below them, and the multipliers."""

    sites: Ints
    gap: float
    multipliers: Floats


def solve_median(
    problem: Problem, reduced: ReducedCosts, search_type: type[MedianSearch] = MedianSearch
) -> MedianAnswer:
    """Find the sites with the least total of the `reduced` costs."""
    count, deadline = problem.count, problem.deadline
    sites = find_good_sites(reduced.table, problem.start, count, deadline)
    if reduced.has_forbidden:
        sites = make_feasible(CoverSearch(problem.costs, problem.fixed, deadline), sites, problem.p)
    if count <= 1:
        # With one site to choose, the relaxation is exact once every customer offers its highest cost.
        return MedianAnswer(sites, 0.0, reduced.restore(reduced.table.max(axis=0)))
    search = search_type(problem, reduced, sites)
    search.run()
    return MedianAnswer(search.incumbent, search.total - search.bound, reduced.restore(search.multipliers))
