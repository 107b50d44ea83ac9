"""Depots with a limited range: how few reach everybody, and how many customers a given number can reach."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Bools, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location import problem
from emgrid_geo.location.branch_and_bound import solve_median
from emgrid_geo.location.cover_search import CoverSearch
from emgrid_geo.location.deadline import OutOfTimeError
from emgrid_geo.location.problem import Siting


def fewest_sites(reaches: ArrayLike, time_limit: float = 60, *, fixed: Iterable[int] = ()) -> Siting:
    """The fewest sites that reach every customer, by `reaches[customer, site]`. `cost` counts them all.

    >>> fewest_sites([[True, False, False], [True, True, False], [False, True, True]], fixed=[2])
    Siting(sites=(0, 2), cost=2.0, lower_bound=2.0, optimal=True)
    """
    deadline = problem.as_deadline(time_limit)
    matrix = problem.as_reaches(reaches)
    built = problem.as_sites(fixed, matrix.shape[1], "fixed")
    problem.refuse_unreached(np.asarray(matrix.any(axis=1)))
    misses = ~matrix
    covering, best = CoverSearch(misses, built, deadline), _cover_greedily(matrix, built)
    least = min(1, len(best))
    with progress("Counting the depots needed"), suppress(OutOfTimeError):
        while len(best) > least and (fewer := covering.search_locally(0, best[:-1], effort=2)) is not None:
            best = np.unique(fewer)
        while len(best) > least:
            least = max(least, covering.bound_count(0, len(best) - 1))
            fewer = covering.search_exactly(0, best[:-1]) if len(best) > least else None
            best, least = (best, len(best)) if fewer is None else (np.unique(fewer), least)
    sites = np.union1d(best, built)
    assignment, _ = problem.nearest_open(misses, sites)
    return problem.conclude(sites, assignment, len(sites), len(best) - least, "number of depots")


def most_covered(
    reaches: ArrayLike,
    p: int,
    weights: ArrayLike | None = None,
    time_limit: float = 60,
    *,
    fixed: Iterable[int] = (),
) -> Siting:
    """The `p` sites that reach the most weight, by `reaches[customer, site]`. `cost` is the weight left out.

    >>> most_covered([[True, False], [False, True], [False, False]], 1, weights=[2, 5, 1]).assignment
    (-1, 1, -1)
    """
    deadline = problem.as_deadline(time_limit)
    matrix = problem.as_reaches(reaches)
    demand = problem.as_customer_weights(weights, len(matrix))
    built = problem.as_sites(fixed, matrix.shape[1], "fixed")
    p = problem.as_site_count(p, matrix.shape[1], built)
    misses, count = ~matrix, p - len(built)
    with progress("Reaching the most customers"):
        # Reaching everybody is the usual outcome, and a search for just that finds it much sooner.
        greedy = _cover_greedily(matrix, built)[:count]
        chosen, gap = None, 0.0
        with suppress(OutOfTimeError):
            chosen = CoverSearch(misses[matrix.any(axis=1)], built, deadline).search_locally(
                0, greedy, effort=2
            )
        if chosen is None:
            chosen, gap = solve_median(misses, demand, p, built, greedy, deadline)
    sites = problem.pad_sites(chosen, built, p)
    nearest, is_missed = problem.nearest_open(misses, sites)
    left_out = float(demand[is_missed].sum())
    return problem.conclude(sites, np.where(is_missed, -1, nearest), left_out, gap, "weight out of range")


def _cover_greedily(reaches: Bools, fixed: Ints) -> Ints:
    """Sites beside `fixed` that reach everybody who can be reached, the most useful first."""
    missed = reaches.any(axis=1) & ~reaches[:, fixed].any(axis=1)
    gains, sites = reaches[missed].sum(axis=0), []
    while missed.any():
        sites.append(gains.argmax())
        reached = missed & reaches[:, sites[-1]]
        gains -= reaches[reached].sum(axis=0)
        missed &= ~reached
    return np.array(sites, dtype=np.int64)
