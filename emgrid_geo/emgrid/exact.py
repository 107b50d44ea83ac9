"""Find the optimal vertex by a cutting-plane method (Kelley, 1960), in a handful of evaluations.

The straight part of the cost is convex, so its tangent plane at one vertex bounds the cost of all others
from below. A vertex is *live* while no plane has shown that it loses to the best one evaluated.
Vertices count from 0 here, except in `exact_even`.
"""

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.base.progress import progress
from emgrid_geo.emgrid.column_costs import euclidean_column_costs
from emgrid_geo.emgrid.full_grid import mid
from emgrid_geo.emgrid.ties import TIE, Cheapest, Index, lower_median
from emgrid_geo.emgrid.total_cost import Demand, Tangent
from emgrid_geo.emgrid.vertices import Vertex

# Newton-like steps usually finish within this many. After them, halving the live vertices bounds the rest.
_NEWTON_STEPS = 8


def exact(demand: Demand, inside: Bools | None = None) -> Index:
    """Find the cheapest vertex, among those `inside` if a mask is given."""
    best = Cheapest()
    border = demand.lines.open_cols - 1
    median = lower_median(demand.col_weights)
    if median > border:  # otherwise every step beyond the border costs more than it saves
        _search(demand, best, median, median)
    _search(demand, best, 0, border)
    return best.vertex if inside is None or inside[best.vertex] else _search_mask(demand, inside, best.vertex)


def exact_even(rows: int, cols: int, border: int) -> Vertex:
    """Find the optimum when every vertex of an even grid is a customer, in O(K).

    It works on the change in cost from one column to the next, which keeps its precision where the
    totals of a huge grid agree to twelve digits.
    """
    column = euclidean_column_costs(rows, mid(rows), border)
    # A step towards the border puts one more column behind the depot, and brings the urban side closer.
    steps = column[1:] - column[:0:-1] - (cols - border) * np.diff(column)[::-1]
    downhill = int(np.count_nonzero(steps < 0))
    urban_steps = max(mid(cols) - border, 0)
    urban_saving = rows * urban_steps * (cols - border - mid(cols) + 1)
    return mid(rows), mid(cols) if urban_saving > steps[downhill:].sum() else downhill + 1


def _search(demand: Demand, best: Cheapest, first_col: int, last_col: int) -> None:
    """Offer `best` every vertex that could win in the open columns, or in one urban column."""
    y, x, border = demand.lines.y, demand.lines.x, demand.lines.open_cols - 1
    live = _LiveVertices(y, x, first_col, last_col)
    weight = float(demand.row_weights.sum())
    aim_y, aim_x = float(demand.row_weights.dot(y)) / weight, float(x[last_col])
    if first_col < last_col:
        aim_x = float(demand.col_weights.dot(np.minimum(x, aim_x))) / weight
    steps = 0
    while len(live.rows):
        row, col = live.nearest(aim_y, aim_x) if steps < _NEWTON_STEPS else live.centre()
        plane = demand.tangent(row, min(col, border))
        # A slope of rounding error must not rule out the earlier end of a row of ties.
        is_level = col > border or abs(plane.slope_x) <= TIE * weight
        cost = plane.cost + float(demand.street_costs[col])
        plane = Tangent(cost, plane.slope_y, 0.0 if is_level else plane.slope_x, plane.curvature)
        if best.offer((row, col), cost) and plane.curvature:
            aim_y = y[row] - 2 * plane.slope_y / plane.curvature
            aim_x = x[col] - 2 * plane.slope_x / plane.curvature
        live.cut((row, col), plane, best)
        steps += 1


class _LiveVertices:
    """The live vertices: in each of `rows`, one run of columns from `first` up to, not including, `stop`."""

    def __init__(self, y: Floats, x: Floats, first_col: int, last_col: int) -> None:
        self._y, self._x = y, x
        self.rows = np.arange(len(y))
        self._first, self._stop = np.full(len(y), first_col), np.full(len(y), last_col + 1)

    def nearest(self, at_y: float, at_x: float) -> Index:
        col = int(self._x[:-1].searchsorted(at_x))
        if col and at_x - self._x[col - 1] <= self._x[col] - at_x:
            col -= 1
        cols = np.minimum(np.maximum(self._first, col), self._stop - 1)
        run = ((self._y[self.rows] - at_y) ** 2 + (self._x[cols] - at_x) ** 2).argmin()
        return int(self.rows[run]), int(cols[run])

    def centre(self) -> Index:
        running = (self._stop - self._first).cumsum()
        run = running.searchsorted(running[-1] / 2)
        return int(self.rows[run]), int(self._first[run] + self._stop[run] - 1) // 2

    def cut(self, measured: Index, plane: Tangent, best: Cheapest) -> None:
        """Drop the vertices at which `plane`, the whole cost's tangent at `measured`, rules out a win."""
        row, col = measured
        # How much the plane may rise along each row. Up to the best's row a tie would win, and stays live.
        room = (best.cost * (1 - TIE) - plane.cost) - plane.slope_y * (self._y[self.rows] - self._y[row])
        room[: self.rows.searchsorted(best.vertex[0], "right")] += 2 * TIE * plane.cost
        if plane.slope_x == 0:
            self._stop[room <= 0] = 0
        elif plane.slope_x > 0:
            edge = self._x.searchsorted(self._x[col] + room / plane.slope_x, "right")
            np.minimum(self._stop, edge, out=self._stop)
        else:
            edge = self._x.searchsorted(self._x[col] + room / plane.slope_x)
            np.maximum(self._first, edge, out=self._first)
        # Whatever the rounding, the measured vertex goes, with the uphill side of its row: the search ends.
        run = self.rows.searchsorted(row)
        if plane.slope_x >= 0:
            self._stop[run] = min(self._stop[run], col)
        else:
            self._first[run] = max(self._first[run], col + 1)
        kept = (self._first < self._stop).nonzero()[0]
        self.rows, self._first, self._stop = self.rows[kept], self._first[kept], self._stop[kept]


def _search_mask(demand: Demand, inside: Bools, start: Index) -> Index:
    """Find the best vertex of a mask of any shape, by evaluating the live vertex of lowest bound."""
    y, x, border = demand.lines.y, demand.lines.x, demand.lines.open_cols - 1
    rows, cols = np.nonzero(inside)
    open_x = np.minimum(x, x[border])
    bounds, best, (row, col) = np.zeros(len(rows)), Cheapest(), start
    with progress("Searching the vertices inside the area"):
        while True:
            plane = demand.tangent(row, min(col, border))
            if inside[row, col]:
                best.offer((row, col), plane.cost + float(demand.street_costs[col]))
            by_row = plane.cost + plane.slope_y * (y - y[row])
            by_col = demand.street_costs + plane.slope_x * (open_x - open_x[col])
            np.maximum(bounds, by_row[rows] + by_col[cols], out=bounds)
            is_earlier = rows * len(x) + cols < best.vertex[0] * len(x) + best.vertex[1]
            limit = np.where(is_earlier, best.cost + TIE * (best.cost + plane.cost), best.cost * (1 - TIE))
            kept = np.flatnonzero((bounds < limit) & ((rows != row) | (cols != col)))
            if not len(kept):
                return best.vertex
            rows, cols, bounds = rows[kept], cols[kept], bounds[kept]
            lowest = bounds.argmin()
            row, col = int(rows[lowest]), int(cols[lowest])
