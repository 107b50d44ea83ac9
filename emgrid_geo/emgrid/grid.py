"""The Euclidean-Manhattan grid: straight flight up to a border column, flight along streets beyond it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.text import html_summary
from emgrid_geo.emgrid.column_costs import RowCosts
from emgrid_geo.emgrid.total_cost import Lines, gather_demand
from emgrid_geo.emgrid.vertices import Vertex, as_indices, as_line_count, as_pairs, as_positions, as_vertex
from emgrid_geo.pickles import Stored

# Gaps that agree to this share of a block are one block length; it absorbs the rounding of map coordinates.
_EVEN_WITHIN = 1e-9


@dataclass(frozen=True, init=False, eq=False, repr=False)
class EMGrid(Stored):
    """Define a grid with straight flight up to a border column, and flight along its lines beyond.

    This is the Euclidean-Manhattan grid of [1]_. A vertex is a pair (row, col), both counted from 1.

    Parameters
    ----------
    rows, cols : int
        The numbers of rows and columns, R and C in the paper.
    border : int
        The last open column, K in the paper. With 1 the whole grid is urban, and with `cols` it is all open.
    row_positions, col_positions : array_like, optional
        Where the lines stand, in increasing order and in any one unit of length. By default they stand one
        unit apart.

    Attributes
    ----------
    rows, cols, border : int
        The values that were given.

    Raises
    ------
    InputError
        If a size is no whole number, the border lies off the grid, or the positions do not increase.

    References
    ----------
    .. [1] F. Betti Sorbelli, F. Corò, S. K. Das, C. M. Pinotti and A. Shende, "Dispatching Point Selection
       for a Drone-Based Delivery System Operating in a Mixed Euclidean-Manhattan Grid", 2023.

    Examples
    --------
    >>> grid = EMGrid(8, 14, 6)
    >>> grid.path((1, 3), (5, 9))
    [(1, 3), (5, 6), (5, 9)]
    >>> grid.distance((1, 3), (5, 9))
    8.0
    """

    rows: int
    cols: int
    border: int
    _lines: Lines = field(init=False)

    def __init__(
        self,
        rows: int,
        cols: int,
        border: int,
        *,
        row_positions: ArrayLike | None = None,
        col_positions: ArrayLike | None = None,
    ) -> None:
        rows, cols = as_line_count(rows, "rows"), as_line_count(cols, "cols")
        border = as_line_count(border, "border")
        if border > cols:
            raise InputError(f"border is {border:,}, which is beyond the last column. Use 1 to {cols:,}.")
        y = _place_lines(row_positions, rows, "row_positions")
        x = _place_lines(col_positions, cols, "col_positions")
        vars(self).update(rows=rows, cols=cols, border=border, _lines=Lines(y, x, border))

    @property
    def row_positions(self) -> Floats:
        """The position of each row.

        Returns
        -------
        numpy.ndarray
            The increasing positions, in a read-only array.

        Examples
        --------
        >>> EMGrid(3, 2, 1, row_positions=[0, 80, 200]).row_positions.tolist()
        [0.0, 80.0, 200.0]
        """
        return _read_only(self._lines.y)

    @property
    def col_positions(self) -> Floats:
        """The position of each column.

        Returns
        -------
        numpy.ndarray
            The increasing positions, in a read-only array.

        Examples
        --------
        >>> EMGrid(3, 2, 1).col_positions.tolist()
        [1.0, 2.0]
        """
        return _read_only(self._lines.x)

    @property
    def is_even(self) -> bool:
        """Whether all rows and columns stand one and the same block length apart.

        Returns
        -------
        bool
            True for the square blocks that the paper's full-grid methods assume.

        Examples
        --------
        >>> EMGrid(3, 2, 1).is_even, EMGrid(3, 2, 1, row_positions=[0, 80, 200]).is_even
        (True, False)
        """
        return self._block is not None

    def distance(self, u: ArrayLike, v: ArrayLike) -> float:
        """Measure the shortest flight between two vertices, one way.

        Parameters
        ----------
        u, v : tuple of int
            The two vertices, each as (row, col).

        Returns
        -------
        float
            The length, in the unit of the grid's positions.

        Raises
        ------
        InputError
            If a vertex is not on the grid.

        Examples
        --------
        >>> grid = EMGrid(8, 14, 6)
        >>> grid.distance((1, 1), (4, 5)), grid.distance((1, 7), (4, 11))
        (5.0, 7.0)
        """
        shape = self._lines.shape
        return float(self.distances([as_vertex(u, shape, "u")], [as_vertex(v, shape, "v")])[0, 0])

    def distances(self, us: ArrayLike, vs: ArrayLike) -> Floats:
        """Measure the shortest flights from each of n vertices to each of m vertices, one way.

        Parameters
        ----------
        us, vs : array_like
            The vertices, as (row, col) pairs in shapes (n, 2) and (m, 2).

        Returns
        -------
        numpy.ndarray
            The lengths in shape (n, m), ready to be the costs of `p_median` or `p_center`.

        Raises
        ------
        InputError
            If a vertex is not on the grid, or the matrix would be too large.

        Examples
        --------
        >>> EMGrid(8, 14, 6).distances([(1, 1), (4, 9)], [(4, 5), (4, 9)]).round(2).tolist()
        [[5.0, 8.83], [4.0, 0.0]]
        """
        u_y, u_open, u_urban = self._coordinates(us, "us")
        v_y, v_open, v_urban = self._coordinates(vs, "vs")
        MATRIX_CELLS.check(len(u_y) * len(v_y), "The matrix would hold")
        matrix: Floats = np.subtract.outer(u_y, v_y)
        matrix *= matrix
        term = np.subtract.outer(u_open, v_open)
        matrix += np.square(term, out=term)
        np.sqrt(matrix, out=matrix)
        matrix += np.abs(np.subtract.outer(u_urban, v_urban, out=term), out=term)
        return matrix

    def path(self, u: ArrayLike, v: ArrayLike) -> list[Vertex]:
        """Trace a shortest flight between two vertices.

        A flight from one side to the other crosses the border on the row of its urban end. Between two
        urban vertices it follows the column of `u` and then the row of `v`.

        Parameters
        ----------
        u, v : tuple of int
            The start and the end, each as (row, col).

        Returns
        -------
        list of tuple of int
            The start, the turn if there is one, and the end. It holds one vertex if `u` is `v`.

        Raises
        ------
        InputError
            If a vertex is not on the grid.

        Examples
        --------
        >>> EMGrid(8, 14, 6).path((1, 8), (5, 12))
        [(1, 8), (5, 8), (5, 12)]
        """
        start, end = as_vertex(u, self._lines.shape, "u"), as_vertex(v, self._lines.shape, "v")
        if start[0] == end[0] or max(start[1], end[1]) <= self.border:
            return list(dict.fromkeys([start, end]))
        turn = (start[0], self.border) if end[1] < self.border else (end[0], max(start[1], self.border))
        return list(dict.fromkeys([start, turn, end]))

    def cost(
        self, depot: ArrayLike, customers: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> float:
        """Add up the round trips from a depot to the customers.

        Parameters
        ----------
        depot : tuple of int
            The vertex from which the drone flies, as (row, col).
        customers : array_like, optional
            The customers' vertices, as (row, col) pairs. By default every vertex is a customer.
        weights : array_like, optional
            The number of round trips to each customer, 1 by default. Without `customers` it is a table
            of shape (rows, cols).

        Returns
        -------
        float
            The total length, in the unit of the grid's positions.

        Raises
        ------
        InputError
            If a vertex is not on the grid, or a weight is negative or not finite.

        Examples
        --------
        >>> EMGrid(7, 24, 1).cost((4, 12))
        2592.0
        >>> EMGrid(7, 24, 1).cost((4, 12), [(4, 14), (5, 12)], weights=[3, 1])
        14.0
        """
        row, col = as_vertex(depot, self._lines.shape, "depot")
        if customers is None and weights is None and self._block is not None:
            return 2 * self._block * RowCosts(self.rows, self.cols, self.border, row).one_way(col)
        return 2 * gather_demand(self._lines, customers, weights).cost(row - 1, col - 1)

    @cached_property
    def _block(self) -> float | None:
        gaps = np.concatenate([np.diff(self._lines.y), np.diff(self._lines.x)])
        if not len(gaps):
            return 1.0
        return float(gaps.mean()) if math.isclose(gaps.min(), gaps.max(), rel_tol=_EVEN_WITHIN) else None

    def _coordinates(self, vertices: ArrayLike, name: str) -> tuple[Floats, Floats, Floats]:
        """Each vertex's y, and its x held to the open side and to the urban side."""
        rows, cols = as_indices(as_pairs(vertices, name), self._lines.shape, name)
        x, border_x = self._lines.x[cols], self._lines.x[self.border - 1]
        return self._lines.y[rows], np.minimum(x, border_x), np.maximum(x, border_x)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, EMGrid)
            and self.border == other.border
            and np.array_equal(self._lines.y, other._lines.y)
            and np.array_equal(self._lines.x, other._lines.x)
        )

    def __hash__(self) -> int:
        return hash((self.rows, self.cols, self.border))

    def __repr__(self) -> str:
        spacing = "" if self._block == 1 else f", {self._spacing()}"
        return f"EMGrid(rows={self.rows}, cols={self.cols}, border={self.border}{spacing})"

    def _repr_html_(self) -> str:
        size = f"{self.rows:,} x {self.cols:,}"
        facts = [("Rows x columns", size), ("Border", f"column {self.border:,}")]
        return html_summary("EM-grid", [*facts, ("Spacing", self._spacing())])

    def _spacing(self) -> str:
        return "uneven" if self._block is None else f"blocks of {self._block:g}"


def _place_lines(positions: ArrayLike | None, count: int, name: str) -> Floats:
    return np.arange(1.0, count + 1) if positions is None else as_positions(positions, count, name)


def _read_only(positions: Floats) -> Floats:
    view = positions.view()
    view.flags.writeable = False
    return view
