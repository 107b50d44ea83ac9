"""The tie rule of every search: of equally cheap vertices, the lowest row, then the lowest column."""

import math
from collections.abc import Callable

from emgrid_geo.base.arrays import Floats

TIE = 1e-13
"""Costs within this share of each other are equal, so that rounding does not pick the depot."""

Index = tuple[int, int]
"""(row, col), both from 0."""


class Cheapest:
    """The best of the vertices offered so far."""

    def __init__(self) -> None:
        self.vertex: Index = (0, 0)
        self.cost = math.inf

    def offer(self, vertex: Index, cost: float) -> bool:
        """Keep `vertex` if it is cheaper, or as cheap and earlier; say whether it was kept."""
        is_better = is_cheaper(cost, self.cost) or (vertex < self.vertex and not is_cheaper(self.cost, cost))
        if is_better:
            self.vertex, self.cost = vertex, cost
        return is_better


def is_cheaper(cost: float, other: float) -> bool:
    return cost < other * (1 - TIE)


def find_minimum(cost: Callable[[int], float], first: int, last: int) -> int:
    """Binary search for the first minimum of a `cost` that falls and then rises over first..last.

    >>> find_minimum(lambda x: abs(x - 4.5), 1, 9)
    4
    """
    while first < last:
        middle = (first + last) // 2
        if is_cheaper(cost(middle + 1), cost(middle)):
            first = middle + 1
        else:
            last = middle
    return first


def lower_median(weights: Floats) -> int:
    """The first index at which the running weight reaches half of the total.

    >>> import numpy as np
    >>> lower_median(np.array([1.0, 0.0, 0.0, 1.0]))
    0
    """
    running = weights.cumsum()
    return int(running.searchsorted(running[-1] / 2 * (1 - TIE)))
