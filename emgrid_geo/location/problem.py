"""Check what a user gives to the solvers for several sites."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arguments import LARGEST, Numbers, as_count, as_numbers, as_weights
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.location.deadline import Deadline, blocks

TOLERANCE = 1e-9
"""A proof rules out every value that is better by more than this share."""


@dataclass(frozen=True)
class Problem:
    """The arguments that all solvers share, checked.

    `costs[customer, site]` may be the caller's own array, so nothing writes to it. `p` includes the `fixed`
    sites, and `start` holds none of them. A search stops at the `deadline`, or within the share `gap`.
    """

    costs: Numbers
    p: int
    fixed: Ints
    start: Ints
    deadline: Deadline
    gap: float

    @classmethod
    def checked(
        cls,
        costs: ArrayLike,
        p: object,
        time_limit: object,
        fixed: Iterable[int],
        start: Iterable[int],
        gap: object = 0.0,
    ) -> Problem:
        """Check the arguments, and start the clock. A `p` of ``...`` stands for all sites."""
        deadline = as_deadline(time_limit)
        if not (_is_number(gap) and 0 <= gap < 1):
            raise InputError(f"gap is {gap!r}. Give a share from 0 to below 1, such as 0.001 for 0.1%.")
        matrix = _as_costs(costs)
        sites = matrix.shape[1]
        built, first = _as_sites(fixed, sites, "fixed"), _as_sites(start, sites, "start")
        count = sites if p is ... else _as_site_count(p, sites, built)
        return cls(matrix, count, built, np.setdiff1d(first, built), deadline, float(gap))

    @property
    def count(self) -> int:
        """The number of sites to open beside the fixed ones."""
        return self.p - len(self.fixed)

    def padded(self, chosen: Ints) -> Ints:
        """List all open sites in order, with the first unused ones added if fewer than `p` were of use."""
        used = np.union1d(chosen, self.fixed)
        return np.union1d(used, np.setdiff1d(np.arange(self.p), used)[: self.p - len(used)])

    def nearest_open(self, sites: Ints) -> tuple[Ints, Floats]:
        """Find each customer's cheapest site among `sites`, and its cost there."""
        costs = self.costs
        parts = [costs[rows][:, sites].argmin(axis=1) for rows in blocks(len(costs), len(sites))]
        nearest = sites[np.concatenate(parts)]
        return nearest, costs[np.arange(len(costs)), nearest].astype(np.float64)

    def covers(self, radius: object) -> Bools:
        """Check `radius`, and say for each `[customer, site]` whether the pair is within it."""
        if not (_is_number(radius) and radius >= 0):
            raise InputError(f"radius is {radius!r}. Give a number from 0, in the unit of the costs.")
        return np.asarray(self.costs < np.inf if radius >= LARGEST else self.costs <= float(radius))


def as_deadline(time_limit: object) -> Deadline:
    """Check a time limit in seconds, and start the clock."""
    if not (_is_number(time_limit) and time_limit > 0):
        raise InputError(f"{option('time_limit')} is {time_limit!r}. Give a number of seconds above 0.")
    return Deadline.after(float(time_limit))


def as_capacities(values: ArrayLike, sites: int) -> Floats:
    """Check one capacity for all sites, or one for each."""
    capacities = as_numbers(values, "capacities").astype(np.float64)
    if capacities.shape not in ((), (sites,)):
        raise InputError(
            f"capacities has shape {capacities.shape}. Give one number, or one for each site: {sites:,}."
        )
    if not (capacities >= 0).all():
        stray = capacities[~(capacities >= 0)][0]
        raise InputError(f"One of the capacities is {stray}. Give numbers from 0, or inf for no limit.")
    return np.full(sites, capacities)


def refuse_unserved(is_served: Bools, how: str = "") -> None:
    """Refuse customers that no site may serve. `how` ends that phrase, as in " within the radius 5"."""
    if not is_served.all():
        raise InputError(
            f"No site may serve {counted(int((~is_served).sum()), 'customer')}{how}; the first is in row "
            f"{is_served.argmin()}. Leave those rows out, or add a site that reaches them."
        )


def as_customer_weights(values: ArrayLike | None, customers: int) -> Floats:
    """Check one weight for each customer, which is 1 by default."""
    return np.ones(customers) if values is None else as_weights(values, (customers,))


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def _as_costs(values: ArrayLike) -> Numbers:
    """Check a matrix of costs. It keeps its type, since a copy of a large one would double the memory."""
    costs = _as_matrix(values)
    for rows in blocks(*costs.shape):
        block = costs[rows].astype(np.float64, copy=False)
        if block.min() >= 0 and block.max() < LARGEST:
            continue
        is_sound = (block >= 0) & (block < LARGEST) | (block == np.inf)
        if not is_sound.all():
            customer, site = np.argwhere(~is_sound)[0].tolist()
            raise InputError(
                f"costs[{rows.start + customer}, {site}] is {block[customer, site]}. "
                f"Give costs from 0 to {LARGEST:g}, or inf to forbid a pair."
            )
    return costs


def _as_sites(values: Iterable[int], sites: int, name: str) -> Ints:
    remedy = f"List column numbers from 0 to {sites - 1:,}, each once."
    try:
        numbers = np.array(list(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {values!r}. {remedy}") from error
    is_list = numbers.ndim == 1 and (numbers.dtype.kind in "iu" or not len(numbers))
    if not is_list or len(np.intersect1d(numbers, np.arange(sites))) < len(numbers):
        raise InputError(f"{name} is {numbers.tolist()}. {remedy}")
    return np.sort(numbers).astype(np.int64)


def _as_site_count(value: object, sites: int, fixed: Ints) -> int:
    count = as_count(value, "p")
    if count > sites:
        raise InputError(f"p is {count:,}, but the matrix has {counted(sites, 'site')}. Lower p.")
    if count < len(fixed):
        raise InputError(f"p is {count:,}, but it includes the {len(fixed):,} fixed sites. Raise p.")
    return count


def _as_matrix(values: ArrayLike) -> Numbers:
    shape = "with a row for each customer and a column for each site"
    if np.ma.is_masked(values):
        raise InputError("costs has masked values. Fill them first.")
    try:
        matrix = np.asarray(values)
        MATRIX_CELLS.check(matrix.size, "costs holds")
        matrix = matrix.astype(np.float64) if matrix.dtype == object else matrix
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"costs must be a dense matrix of numbers, {shape}.") from error
    if matrix.dtype.kind not in "biuf" or matrix.ndim != 2 or not matrix.size:
        raise InputError(f"costs holds {matrix.dtype} in shape {matrix.shape}. Give numbers, {shape}.")
    return matrix
