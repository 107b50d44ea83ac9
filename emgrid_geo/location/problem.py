"""What the solvers for several depots take and give."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arguments import Numbers, as_count, as_weights
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted, html_summary
from emgrid_geo.location.deadline import Deadline, blocks
from emgrid_geo.pickles import Stored

_LARGEST_COST = 1e100


@dataclass(frozen=True)
class Siting(Stored):
    """Which sites to open, and what is proven about them.

    Attributes:
        sites: The open sites, as ascending column numbers from 0.
        cost: The objective's value for these sites.
        lower_bound: No choice of sites costs less. It equals `cost` when `optimal`.
        optimal: Whether the search ended in a proof, and not at the time limit.
        assignment: For each customer its cheapest open site (the first of equals), or -1 if none reaches it.
    """

    sites: tuple[int, ...]
    cost: float
    lower_bound: float
    optimal: bool
    assignment: tuple[int, ...] = field(repr=False)

    def _repr_html_(self) -> str:
        facts = [
            ("Sites", ", ".join(map(str, self.sites))),
            ("Cost", f"{self.cost:,.10g}"),
            ("Lower bound", f"{self.lower_bound:,.10g}"),
            ("Optimal", "proven" if self.optimal else "not proven"),
        ]
        return html_summary("Siting", facts)


def conclude(sites: Ints, assignment: Ints, cost: float, gap: float, what: str) -> Siting:
    """The result, with a warning if the optimum may lie `gap` below `cost`. `what` names the objective."""
    gap = min(max(gap, 0.0), cost)
    if gap:
        warn(
            f"The time limit ended the search before a proof: the best possible {what} is at most "
            f"{np.ceil(1e4 * gap / cost) / 100:g}% below this one. "
            f"Raise {option('time_limit')} to search on."
        )
    return Siting(tuple(sites.tolist()), float(cost), float(cost - gap), not gap, tuple(assignment.tolist()))


def pad_sites(chosen: Ints, fixed: Ints, count: int) -> Ints:
    """All open sites in order, with the first unused ones added where fewer than `count` were of any use."""
    used = np.union1d(chosen, fixed)
    return np.union1d(used, np.setdiff1d(np.arange(count), used)[: count - len(used)])


def nearest_open(costs: Numbers, sites: Ints) -> tuple[Ints, Numbers]:
    """Each customer's cheapest site among `sites`, and its cost there."""
    parts = [costs[rows][:, sites].argmin(axis=1) for rows in blocks(len(costs), len(sites))]
    nearest = sites[np.concatenate(parts)]
    return nearest, costs[np.arange(len(costs)), nearest]


def as_deadline(time_limit: object) -> Deadline:
    if isinstance(time_limit, bool) or not (isinstance(time_limit, Real) and float(time_limit) > 0):
        raise InputError(f"time_limit is {time_limit!r}. Give seconds, above 0.")
    return Deadline(time.monotonic() + float(time_limit))


def as_costs(values: ArrayLike) -> Floats:
    """A matrix in which every customer has a site. It may be the caller's own array: never write to it."""
    costs = _as_matrix(values, "costs").astype(np.float64, copy=False)
    for rows in blocks(*costs.shape):
        block = costs[rows]
        if block.min() >= 0 and block.max() < _LARGEST_COST:
            continue
        if len(strays := np.argwhere(~((block >= 0) & (block < _LARGEST_COST) | (block == np.inf)))):
            customer, site = strays[0].tolist()
            raise InputError(
                f"costs[{rows.start + customer}, {site}] is {block[customer, site]}. "
                f"Give costs from 0 to {_LARGEST_COST:g}, or inf to forbid a pair."
            )
    refuse_unreached(costs.min(axis=1) < np.inf)
    return costs


def as_reaches(values: ArrayLike) -> Bools:
    reaches = _as_matrix(values, "reaches")
    if reaches.dtype != bool:
        raise InputError(f"reaches must be boolean, not {reaches.dtype}. Give, say, costs <= radius.")
    return reaches


def refuse_unreached(is_reached: Bools) -> None:
    if not is_reached.all():
        raise InputError(
            f"No site may serve {counted(int((~is_reached).sum()), 'customer')}; the first is in row "
            f"{is_reached.argmin()}. Leave those rows out, or add a site that reaches them."
        )


def as_customer_weights(values: ArrayLike | None, customers: int) -> Floats:
    return np.ones(customers) if values is None else as_weights(values, (customers,))


def as_sites(values: Iterable[int], sites: int, name: str) -> Ints:
    remedy = f"List column numbers from 0 to {sites - 1:,}, each once."
    try:
        numbers = np.array(list(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {values!r}. {remedy}") from error
    is_list = numbers.ndim == 1 and (numbers.dtype.kind in "iu" or not len(numbers))
    if not is_list or len(np.intersect1d(numbers, np.arange(sites))) < len(numbers):
        raise InputError(f"{name} is {numbers.tolist()}. {remedy}")
    return np.sort(numbers).astype(np.int64)


def as_site_count(value: object, sites: int, fixed: Ints) -> int:
    count = as_count(value, "p")
    if count > sites:
        raise InputError(f"p is {count:,}, but the matrix has {counted(sites, 'site')}. Lower p.")
    if count < len(fixed):
        raise InputError(f"p is {count:,}, but it includes the {len(fixed):,} fixed sites. Raise p.")
    return count


def _as_matrix(values: ArrayLike, name: str) -> Numbers:
    shape = "a row a customer and a column a site"
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Fill them first.")
    try:
        matrix = np.asarray(values)
        MATRIX_CELLS.check(matrix.size, f"{name} holds")
        matrix = matrix.astype(np.float64) if matrix.dtype == object else matrix
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a dense matrix of numbers, {shape}.") from error
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} holds {matrix.dtype} in shape {matrix.shape}. Give numbers, {shape}.")
    return matrix
