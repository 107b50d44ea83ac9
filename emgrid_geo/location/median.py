"""Open the sites with the least weighted total: the p-median problem."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arguments import as_weights
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import progress
from emgrid_geo.location.branch_and_bound import MedianAnswer, MedianSearch
from emgrid_geo.location.capacitated import solve_capacitated
from emgrid_geo.location.cover_search import CoverSearch, make_feasible
from emgrid_geo.location.interchange import find_good_sites
from emgrid_geo.location.presolve import ReducedCosts
from emgrid_geo.location.problem import Problem, as_capacities, as_customer_weights, refuse_unserved
from emgrid_geo.location.results import Siting, warn_if_unproven


def p_median(
    costs: ArrayLike,
    p: int,
    weights: ArrayLike | None = None,
    time_limit: float = 60,
    *,
    demands: ArrayLike | None = None,
    capacities: ArrayLike | None = None,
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
    demands : array_like, optional
        How much of a site's capacity each customer takes. By default these are the weights.
    capacities : float or array_like, optional
        The most demand that a site can serve, as one number or one for each site. ``inf`` is no limit.
        Each customer is then served whole by one site, which need not be its cheapest.
    fixed : iterable of int, optional
        The sites that must be open.
    start : iterable of int, optional
        Sites to begin from, such as the answer for a smaller `p`. If they and the fixed sites are no more
        than `p`, and there are no capacities, the answer is at least as good as they are.
    gap : float, default 0
        Stop, without a warning, once the total is proven to be within this share of the optimum.

    Returns
    -------
    Siting
        The `sites`, their `cost`, its `lower_bound`, whether it is `optimal`, and the `assignment`.

    Raises
    ------
    InputError
        If an argument cannot be used, or no `p` sites can serve everybody. The message says how much
        capacity is missing, if that is the cause.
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
    >>> p_median(costs, 2, weights=[3, 1, 1], capacities=[3, 3, 1]).assignment
    (0, 1, 1)
    """
    problem = Problem.checked(costs, p, time_limit, fixed, start, gap)
    factors = as_customer_weights(weights, len(problem.costs))
    refuse_unserved(np.isfinite(problem.costs.min(axis=1)))
    if capacities is None and demands is not None:
        raise InputError("demands has no effect without capacities. Give capacities too, or give weights.")
    with progress("Siting the depots"):
        if capacities is None:
            found = solve_median(problem, ReducedCosts(problem.costs, factors, problem.fixed))
            sites = problem.padded(found.sites)
            assignment, _ = problem.nearest_open(sites)
        else:
            loads = factors if demands is None else as_weights(demands, factors.shape, name="demands")
            limits = as_capacities(capacities, problem.costs.shape[1])
            found, assignment = solve_capacitated(problem, factors, loads, limits)
            sites = problem.padded(found.sites)
    total = float(np.sum(factors * problem.costs[np.arange(len(factors)), assignment]))
    bound = max(total - found.gap, 0.0)
    warn_if_unproven("total", total, bound, gap)
    found.multipliers.flags.writeable = False
    return Siting(
        tuple(sites.tolist()), total, bound, bound == total, tuple(assignment.tolist()), found.multipliers
    )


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
    search = search_type(problem, reduced)
    search.start_from(sites)
    return search.run()
