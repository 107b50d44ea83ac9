"""Column costs: the one-way flights from a vertex to every vertex of a column, on a grid of unit blocks."""

import numpy as np

from emgrid_geo.base.arrays import Floats

# From this far out, the Euler-Maclaurin terms that `_primitive` leaves out are below rounding error.
_FAR = 128


def euclidean_column_costs(rows: int, row: int, count: int) -> Floats:
    """Straight flights from `row` to a column 0, 1, ... `count` - 1 blocks away, in O(1) a column.

    >>> euclidean_column_costs(3, 2, 2).round(4).tolist()
    [2.0, 3.8284]
    """
    gaps = np.arange(count, dtype=np.float64)
    return gaps + (_half_column(row - 1, gaps) + _half_column(rows - row, gaps))


def manhattan_column_costs(rows: int, row: int, count: int) -> Floats:
    """Street flights from `row` to a column 0, 1, ... `count` - 1 blocks away.

    >>> manhattan_column_costs(5, 3, 3).tolist()
    [6.0, 11.0, 16.0]
    """
    return float(_triangle(row - 1) + _triangle(rows - row)) + rows * np.arange(count, dtype=np.float64)


class RowCosts:
    """The cost of serving a whole grid from any vertex of one row, in O(1) from prefix sums."""

    def __init__(self, rows: int, cols: int, border: int, row: int) -> None:
        self._rows, self._cols, self._border = rows, cols, border
        self._euclidean = euclidean_column_costs(rows, row, border)
        self._euclidean_sums = _prefix_sums(self._euclidean)
        self._manhattan = manhattan_column_costs(rows, row, cols - border + 1)
        self._manhattan_sums = _prefix_sums(self._manhattan)

    def one_way(self, col: int) -> float:
        """The sum of the distances from `col`. C1 to C4 are the paper's names for its parts."""
        rows, cols, border = self._rows, self._cols, self._border
        if col <= border:
            c1 = self._euclidean[0] + self._euclidean_sums[col - 1] + self._euclidean_sums[border - col]
            c2 = (cols - border) * self._euclidean[border - col] + float(rows * _triangle(cols - border))
            return float(c1 + c2)
        # The border column is counted in C4, so C3 stops one column short of it.
        c3 = self._euclidean_sums[border - 1] + float(rows * (border - 1) * (col - border))
        c4 = self._manhattan[0] + self._manhattan_sums[col - border] + self._manhattan_sums[cols - col]
        return float(c3 + c4)


def _prefix_sums(costs: Floats) -> Floats:
    """Item j is costs[1] + ... + costs[j]."""
    return np.concatenate([[0.0], np.cumsum(costs[1:])])


def _triangle(count: int) -> int:
    return count * (count + 1) // 2


def _half_column(height: int, gaps: Floats) -> Floats:
    """hypot(1, gap) + ... + hypot(height, gap) for gaps 0, 1, ...; only the near terms one by one."""
    near, far = gaps[:_FAR], gaps[_FAR:]
    steps = np.arange(1.0, min(height, _FAR) + 1)
    sums = np.sqrt(near[:, None] ** 2 + steps**2).sum(axis=1)
    if height > _FAR:
        sums += _primitive(height, near) - _primitive(_FAR, near)
    return np.concatenate([sums, _primitive(height, far) - far / 2]) if len(far) else sums


def _primitive(height: float, gaps: Floats) -> Floats:
    """The Euler-Maclaurin sum of hypot(i, gap) for i up to `height`, give or take a constant for each gap."""
    squares: Floats = gaps**2
    slant: Floats = np.sqrt(height**2 + squares)
    integral: Floats = (height * slant + squares * np.arcsinh(height / np.maximum(gaps, 1))) / 2
    return integral + slant / 2 + height / (12 * slant) + squares * height / (240 * slant**5)
