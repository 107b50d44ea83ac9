"""Site one depot on an EM-grid, by `exact` or by any of the paper's ten methods."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Bools
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.text import html_summary
from emgrid_geo.emgrid import full_grid, partial_grid
from emgrid_geo.emgrid.exact import exact, exact_even
from emgrid_geo.emgrid.grid import EMGrid
from emgrid_geo.emgrid.ties import TIE, Index
from emgrid_geo.emgrid.total_cost import Demand, Lines, gather_demand
from emgrid_geo.emgrid.vertices import Vertex, as_mask
from emgrid_geo.pickles import Stored

FULL_GRID_METHODS = {
    "opt-f": full_grid.opt_f,
    "cmall-f": full_grid.cmall_f,
    "cemb-f": full_grid.cemb_f,
    "cmeb-f": full_grid.cmeb_f,
    "best-f": full_grid.best_f,
}
PARTIAL_GRID_METHODS = {
    "opt-p": partial_grid.opt_p,
    "s-opt-p": partial_grid.s_opt_p,
    "cemb-p": partial_grid.cemb_p,
    "cmeb-p": partial_grid.cmeb_p,
    "cmall-p": partial_grid.cmall_p,
}
METHODS = ("exact", *FULL_GRID_METHODS, *PARTIAL_GRID_METHODS)


class _OnDemand:
    """A dataclass field that also takes a function, and calls it when the value is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._key = f"_{name}"

    def __get__(self, result: object, owner: type | None = None) -> float:
        if result is None:
            raise AttributeError(self._key)  # tells dataclasses that the field has no default
        fields = vars(result)
        if callable(fields[self._key]):
            fields[self._key] = fields[self._key]()
        return float(fields[self._key])

    def __set__(self, result: object, value: float | Callable[[], float]) -> None:
        vars(result)[self._key] = value


@dataclass(frozen=True)
class Solution(Stored):
    """The vertex that `solve` chose for the depot, with its cost.

    Attributes
    ----------
    depot : tuple of int
        The vertex as (row, col), both counted from 1.
    cost : float
        The length of all round trips. For a whole even grid it is worked out when it is first read.
    optimal : bool
        Whether the method proves that no vertex is cheaper. A heuristic may be right without a proof.
    method : str
        The method that chose the depot.

    Examples
    --------
    >>> solution = solve(EMGrid(7, 24, 1), method="cmall-f")
    >>> solution.depot, solution.cost, solution.optimal
    ((4, 12), 2592.0, False)
    """

    depot: Vertex
    cost: _OnDemand = _OnDemand()
    optimal: bool  # type: ignore[misc]  # mypy takes the descriptor above for a default value
    method: str  # type: ignore[misc]

    def _repr_html_(self) -> str:
        facts = [
            ("Depot", f"row {self.depot[0]:,}, column {self.depot[1]:,}"),
            ("Round trips", f"{self.cost:,.3f}"),
            ("Method", f"{self.method}, {'proven' if self.optimal else 'not proven'} optimal"),
        ]
        return html_summary("Solution", facts)


def applicable_methods(has_customers: bool) -> tuple[str, ...]:
    """List the methods that take customers, or all of them for the full grid. `exact` comes first."""
    return ("exact", *PARTIAL_GRID_METHODS) if has_customers else METHODS


def solve(
    grid: EMGrid,
    customers: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    method: str = "exact",
    *,
    inside: ArrayLike | None = None,
) -> Solution:
    """Find the vertex of an EM-grid from which the round trips to all customers are shortest in total.

    This is the 1-median problem of [1]_. Of equally cheap vertices, the one in the lowest row wins, and
    then the one in the lowest column.

    Parameters
    ----------
    grid : EMGrid
        The grid to fly on.
    customers : array_like, optional
        The customers' vertices, as (row, col) pairs counted from 1. A vertex may repeat. By default every
        vertex is a customer.
    weights : array_like, optional
        The number of round trips to each customer, 1 by default. Without `customers` it is a table of
        shape (rows, cols).
    method : str, default "exact"
        "exact" is a cutting-plane method [2]_ that proves the optimum. The others are those of [1]_:
        "opt-f", "cmall-f", "cemb-f", "cmeb-f" and "best-f" serve every vertex once, and "opt-p",
        "s-opt-p", "cemb-p", "cmeb-p" and "cmall-p" serve any customers.
    inside : array_like of bool, optional
        A mask of shape (rows, cols). The other vertices are neither depots nor default customers. If one
        of the paper's methods picks such a vertex, the depot moves to the nearest vertex inside.

    Returns
    -------
    Solution
        The `depot`, its `cost`, whether it is proven `optimal`, and the `method`.

    Raises
    ------
    InputError
        If a customer is off the grid, the weights are unusable, or the method does not suit the input.

    References
    ----------
    .. [1] F. Betti Sorbelli, F. Corò, S. K. Das, C. M. Pinotti and A. Shende, "Dispatching Point Selection
       for a Drone-Based Delivery System Operating in a Mixed Euclidean-Manhattan Grid", 2023.
    .. [2] J. E. Kelley, "The cutting-plane method for solving convex programs", Journal of the Society for
       Industrial and Applied Mathematics 8(4), 703-712, 1960.

    Examples
    --------
    >>> solve(EMGrid(8, 14, 6), [(1, 2), (7, 12), (7, 9)], weights=[1, 3, 1]).depot
    (7, 12)
    >>> solve(EMGrid(7, 24, 1))
    Solution(depot=(4, 12), cost=2592.0, optimal=True, method='exact')
    """
    if not isinstance(grid, EMGrid):
        raise InputError(
            f"grid must be an EMGrid, not {type(grid).__name__}. Make one with EMGrid(rows, cols, border), "
            "or take a fitted grid's .emgrid."
        )
    is_full = customers is None and weights is None
    _check_method(method, is_full)
    size = (grid.rows, grid.cols, grid.border)
    mask = None if inside is None else as_mask(inside, size[:2])
    if mask is not None and mask.all():
        mask = None
    if is_full and mask is None and method not in PARTIAL_GRID_METHODS and grid.is_even:
        depot = exact_even(*size) if method == "exact" else FULL_GRID_METHODS[method](*size)
        return Solution(depot, partial(grid.cost, depot), method in ("exact", "opt-f"), method)

    demand = gather_demand(
        Lines(grid.row_positions, grid.col_positions, grid.border), customers, weights, mask
    )
    _check_demand(demand)
    if method == "exact":
        row, col = exact(demand, mask)
    elif method in PARTIAL_GRID_METHODS:
        row, col = PARTIAL_GRID_METHODS[method](demand)
    else:
        row, col = (line - 1 for line in FULL_GRID_METHODS[method](*size))
    optimal = method in ("exact", "opt-p")
    if mask is not None and not mask[row, col]:
        (row, col), optimal = _nearest_inside(grid, mask, (row, col)), False
    return Solution((row + 1, col + 1), 2 * demand.cost(row, col), optimal, method)


def _check_method(method: str, is_full: bool) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"The method {method!r} is unknown. Use one of: {', '.join(METHODS)}.")
    if method in FULL_GRID_METHODS and not is_full:
        twin = "opt-p" if method == "best-f" else method.replace("-f", "-p")
        raise InputError(
            f"The method {method} serves every vertex once, so it takes no customers or weights. "
            f"Use its twin {twin}, or exact."
        )


def _check_demand(demand: Demand) -> None:
    if not demand.size:
        raise InputError("customers is empty. List at least one, or pass None to serve every vertex.")
    if not demand.row_weights.any():
        raise InputError("The weights are all zero, so no depot beats another. Give a customer some weight.")


def _nearest_inside(grid: EMGrid, inside: Bools, vertex: Index) -> Index:
    candidates = np.argwhere(inside)
    flights = grid.distances(np.array([vertex]) + 1, candidates + 1)[0]
    row, col = candidates[(flights <= flights.min() * (1 + TIE)).argmax()].tolist()
    return row, col
