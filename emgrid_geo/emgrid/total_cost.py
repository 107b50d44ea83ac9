"""Evaluate the sum of distances from a vertex to weighted customers, with its subgradient.

The sum of distances from a vertex splits in two. The *straight* part is Euclidean, with the depot and
every urban customer moved along their rows to the border; it is convex in the plane. The *street* part
is what is flown along rows beyond the border, and depends on the depot's column alone.

Rows and columns count from 0 here, and every cost is one way.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arguments import as_weights
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.limits import LISTED_VERTICES
from emgrid_geo.emgrid.vertices import as_indices, as_pairs
from emgrid_geo.pickles import Stored

# Long arrays are worked through in blocks that stay in the processor's cache.
_BLOCK = 16_384


@dataclass(frozen=True, eq=False)
class Lines(Stored):
    """Where a grid's rows (`y`) and columns (`x`) stand. The first `open_cols` columns end at the border."""

    y: Floats
    x: Floats
    open_cols: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)


class Tangent(NamedTuple):
    """A plane that touches the straight part at a vertex and is nowhere above it."""

    cost: float
    slope_y: float
    slope_x: float
    curvature: float
    """The sum of weight over distance: that of the second derivatives along y and along x."""


class Demand(ABC):
    """Weighted customers on a grid. `size` is how many terms one measurement adds up."""

    def __init__(self, lines: Lines, row_weights: Floats, col_weights: Floats, size: int) -> None:
        self.lines, self.row_weights, self.col_weights, self.size = lines, row_weights, col_weights, size
        self.street_costs = _street_costs(lines, col_weights)

    @abstractmethod
    def straight_cost(self, row: int, col: int) -> float:
        """The straight part at an open or border vertex."""

    @abstractmethod
    def tangent(self, row: int, col: int) -> Tangent:
        """The straight part at an open or border vertex, with a subgradient."""

    def cost(self, row: int, col: int) -> float:
        return self.straight_cost(row, min(col, self.lines.open_cols - 1)) + float(self.street_costs[col])


def gather_demand(lines: Lines, customers: object, weights: object, inside: Bools | None = None) -> Demand:
    """Check `customers` and `weights` as a user gave them. No customers means every vertex `inside`."""
    rows, cols = lines.shape
    if customers is None:
        LISTED_VERTICES.check(rows * cols, "Serving every vertex one by one takes")
        table = np.ones(lines.shape) if weights is None else as_weights(weights, lines.shape, (rows * cols,))
        return _DenseDemand(lines, table if inside is None else table * inside)
    pairs = as_pairs(customers, "customers")
    loads = np.broadcast_to(1.0, len(pairs)) if weights is None else as_weights(weights, (len(pairs),))
    if 2 * len(pairs) < rows * cols:
        return _SparseDemand(lines, *as_indices(pairs, lines.shape, "customers"), np.ascontiguousarray(loads))
    merged = np.zeros(rows * cols)
    for block in _blocks(len(pairs), _BLOCK):
        row, col = as_indices(pairs[block], lines.shape, "customers")
        np.add.at(merged, row * cols + col, loads[block])
    return _DenseDemand(lines, merged.reshape(rows, cols))


class _SparseDemand(Demand):
    """Customers that are few for the grid, so that each is a term of the sum."""

    def __init__(self, lines: Lines, rows: Ints, cols: Ints, weights: Floats) -> None:
        row_weights = np.bincount(rows, weights, len(lines.y)).astype(np.float64, copy=False)
        col_weights = np.bincount(cols, weights, len(lines.x)).astype(np.float64, copy=False)
        super().__init__(lines, row_weights, col_weights, len(rows))
        y, x = lines.y[rows], lines.x[np.minimum(cols, lines.open_cols - 1)]
        self._parts = [(y[block], x[block], weights[block]) for block in _blocks(len(rows), _BLOCK)]

    def straight_cost(self, row: int, col: int) -> float:
        at_y, at_x = self.lines.y[row], self.lines.x[col]
        return sum(float(np.sqrt((at_y - y) ** 2 + (at_x - x) ** 2).dot(w)) for y, x, w in self._parts)

    def tangent(self, row: int, col: int) -> Tangent:
        cost = slope_y = slope_x = curvature = 0.0
        for y, x, weights in self._parts:
            dy, dx = self.lines.y[row] - y, self.lines.x[col] - x
            lengths = np.sqrt(dy * dy + dx * dx)
            cost += float(lengths.dot(weights))
            lengths[lengths == 0] = np.inf  # a customer on the vertex pulls no way
            pulls = weights / lengths
            slope_y += float(pulls.dot(dy))
            slope_x += float(pulls.dot(dx))
            curvature += float(pulls.sum())
        return Tangent(cost, slope_y, slope_x, curvature)


class _DenseDemand(Demand):
    """Customers that are many for the grid, merged into one term for each open or border vertex."""

    def __init__(self, lines: Lines, weights: Floats) -> None:
        self._weights = weights[:, : lines.open_cols].copy()
        self._weights[:, -1] += weights[:, lines.open_cols :].sum(axis=1)
        super().__init__(lines, self._weights.sum(axis=1), weights.sum(axis=0), self._weights.size)
        self._bands = _blocks(len(lines.y), max(_BLOCK // lines.open_cols, 1))

    def straight_cost(self, row: int, col: int) -> float:
        dy, dx = self._offsets(row, col)
        return sum(float(np.vdot(_lengths(dy[band], dx), self._weights[band])) for band in self._bands)

    def tangent(self, row: int, col: int) -> Tangent:
        dy, dx = self._offsets(row, col)
        levers = np.stack([np.ones_like(dy), dy])
        cost, moments = 0.0, np.zeros((2, len(dx)))
        for band in self._bands:
            lengths = _lengths(dy[band], dx)
            cost += float(np.vdot(lengths, self._weights[band]))
            if band.start <= row < band.stop:
                lengths[row - band.start, col] = np.inf  # a customer on the vertex pulls no way
            moments += levers[:, band] @ np.divide(self._weights[band], lengths, out=lengths)
        return Tangent(cost, float(moments[1].sum()), float(moments[0].dot(dx)), float(moments[0].sum()))

    def _offsets(self, row: int, col: int) -> tuple[Floats, Floats]:
        return self.lines.y[row] - self.lines.y, self.lines.x[col] - self.lines.x[: self.lines.open_cols]


def _lengths(dy: Floats, dx: Floats) -> Floats:
    squares: Floats = np.add.outer(dy * dy, dx * dx)
    return np.sqrt(squares, out=squares)


def _street_costs(lines: Lines, col_weights: Floats) -> Floats:
    """The street part for a depot in each column, from sums of positive terms, so that nothing cancels."""
    border = lines.open_cols - 1
    gaps = lines.x[border + 1 :] - lines.x[border:-1]
    weight_before = col_weights.cumsum()[border:-1]
    weight_after = col_weights[:border:-1].cumsum()
    costs = np.zeros(len(lines.x))
    costs[border:-1] = (gaps[::-1] * weight_after).cumsum()[::-1]
    costs[border + 1 :] += (gaps * weight_before).cumsum()
    costs[:border] = costs[border]
    return costs


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
