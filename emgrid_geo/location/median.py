"""Several depots with the least total distance: the p-median problem."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.progress import progress
from emgrid_geo.location import problem
from emgrid_geo.location.branch_and_bound import solve_median
from emgrid_geo.location.problem import Siting


def p_median(
    costs: ArrayLike,
    p: int,
    weights: ArrayLike | None = None,
    time_limit: float = 60,
    *,
    fixed: Iterable[int] = (),
) -> Siting:
    """Open the `p` sites for which the customers' weighted costs, each at its cheapest, add up to the least.

    Args:
        costs: `costs[customer, site]`, from 0. `inf` forbids a pair, whatever the customer's weight.
        p: How many sites to open, the fixed ones included.
        weights: One a customer, from 0; by default 1.
        time_limit: Seconds, after which the best so far comes back with `optimal=False` and a warning.
        fixed: Sites that must be open.

    Raises:
        InputError: If an argument cannot be used, or no `p` sites serve everybody.

    >>> p_median([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 2, weights=[3, 1, 1])
    Siting(sites=(0, 2), cost=4.0, lower_bound=4.0, optimal=True)
    """
    deadline = problem.as_deadline(time_limit)
    matrix = problem.as_costs(costs)
    customers, candidates = matrix.shape
    demand = problem.as_customer_weights(weights, customers)
    built = problem.as_sites(fixed, candidates, "fixed")
    p = problem.as_site_count(p, candidates, built)
    with progress("Siting the depots"):
        chosen, gap = solve_median(matrix, demand, p, built, np.empty(0, dtype=np.int64), deadline)
    sites = problem.pad_sites(chosen, built, p)
    assignment, paid = problem.nearest_open(matrix, sites)
    return problem.conclude(sites, assignment, float(np.sum(demand * paid)), gap, "total")
