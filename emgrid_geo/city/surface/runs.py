"""Find the cells of a raster whose centres lie inside polygons, for very many polygons at once.

Unlike burning the polygons into a raster, this lets them overlap, as buildings and their parts do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints


@dataclass(frozen=True)
class Runs:
    """Stretches of cells along rows, each inside the polygon that is its `owner`, in the raster's order.

    A run ends before its `stop`. It may reach beyond the raster.
    """

    polygon_count: int
    owner: Ints
    row: Ints
    start: Ints
    stop: Ints

    @classmethod
    def inside(cls, polygons: Geometries, to_cells: Callable[[Floats], Floats]) -> Runs:
        """Scan the polygons row by row. One that holds no cell's centre gets the cell at its middle."""
        if not len(polygons):
            return cls(0, *np.zeros((4, 0), dtype=np.int64))
        _, xy, (ring_starts, *groupings) = shapely.to_ragged_array(polygons)
        first_corners = ring_starts
        for grouping in groupings:
            first_corners = first_corners[grouping]
        owners = np.repeat(np.arange(len(polygons)), np.diff(first_corners))
        x, y = (to_cells(xy) - 0.5).T
        first_rows = np.ceil(np.minimum(y[:-1], y[1:])).astype(np.int64)
        counts = np.ceil(np.maximum(y[:-1], y[1:])).astype(np.int64) - first_rows
        counts[ring_starts[1:-1] - 1] = 0  # no edge leads from one ring to the next
        edge = np.repeat(np.arange(len(counts)), counts)
        row = first_rows[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        column = np.ceil(x[edge] + (row - y[edge]) * np.diff(x)[edge] / np.diff(y)[edge]).astype(np.int64)
        # Along one row of one polygon, its edges lead in and out by turns.
        order = _order_by(owners[edge], row, column)
        enters, leaves = order[::2], order[1::2]
        runs = np.array([owners[edge[enters]], row[enters], column[enters], column[leaves]])
        runs = runs[:, runs[3] > runs[2]]
        small = np.flatnonzero(np.bincount(runs[0], minlength=len(polygons)) == 0)
        middles = np.floor(to_cells(shapely.get_coordinates(shapely.centroid(polygons[small])))).astype(
            np.int64
        )
        runs = np.hstack([runs, [small, middles[:, 1], middles[:, 0], middles[:, 0] + 1]])
        return cls(len(polygons), *runs[:, _order_by(runs[1], runs[2])])

    def moved(self, rows: int, columns: int) -> Runs:
        return replace(self, row=self.row + rows, start=self.start + columns, stop=self.stop + columns)

    @property
    def cell_counts(self) -> Floats:
        return np.bincount(self.owner, self.stop - self.start, self.polygon_count).astype(float)

    def highest(self, values: NDArray[Any]) -> Floats:
        """Give each polygon's highest value, or NaN if it has none."""
        owner, first, after = self._within(values.shape)
        highest = np.full(self.polygon_count, np.nan)
        if len(owner):
            # reduceat also reduces the gaps between the runs, which are short since the runs are in order.
            tops = np.fmax.reduceat(
                np.append(values, values.dtype.type(0)), np.column_stack([first, after]).ravel()
            )
            np.fmax.at(highest, owner, tops[::2].astype(float))
        return highest

    def count(self, totals: Ints, shape: tuple[int, ...]) -> Floats:
        """Count each polygon's chosen cells, from the `running_totals` of a raster of this shape."""
        owner, first, after = self._within(shape)
        return np.bincount(owner, totals[after] - totals[first], self.polygon_count).astype(float)

    def _within(self, shape: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
        """Cut the runs to a raster, and give their owners and their limits in its flattened cells."""
        rows, columns = shape
        start, stop = self.start.clip(0, columns), self.stop.clip(0, columns)
        kept = (self.row >= 0) & (self.row < rows) & (stop > start)
        return self.owner[kept], (self.row * columns + start)[kept], (self.row * columns + stop)[kept]


def running_totals(chosen: Bools) -> Ints:
    """Count the chosen cells before each cell of the flattened raster, and then all of them."""
    totals: Any = np.zeros(chosen.size + 1, dtype=np.int32)
    np.cumsum(chosen.ravel(), out=totals[1:])
    return np.asarray(totals)


def _order_by(*keys: Ints) -> Ints:
    """Sort by the first key, then by the next. One combined key is several times quicker than `lexsort`."""
    combined = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        key = key - key.min(initial=0)
        combined = combined * (key.max(initial=0) + 1) + key
    return np.argsort(combined)
