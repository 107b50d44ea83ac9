"""Which stretches of a lattice's columns lie near a street, or inside an area."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emgrid_geo.base.arrays import XY, Floats, Ints
from emgrid_geo.city.lattice import Lattice

NEAR_M = 15.0
"""A grid line this close to a street lies on it."""

_STRIDE_M = 1e6  # longer than any column, so that all of them fit end to end on one axis


@dataclass(frozen=True, eq=False)
class Stretches:
    """A union of intervals on each column, kept as the running total of their length."""

    knots: Floats
    totals: Floats

    @classmethod
    def of(cls, col: Ints, start: Floats, end: Floats) -> Stretches:
        if not len(col):
            return cls(np.zeros(1), np.zeros(1))
        starts, ends = np.sort(col * _STRIDE_M + start), np.sort(col * _STRIDE_M + end)
        breaks = starts[1:] > ends[:-1]
        starts, ends = starts[np.append(True, breaks)], ends[np.append(breaks, True)]
        after = np.cumsum(ends - starts)
        before = np.append(0, after[:-1])
        return cls(np.column_stack([starts, ends]).ravel(), np.column_stack([before, after]).ravel())

    @classmethod
    def near(cls, lattice: Lattice, points: XY) -> Stretches:
        """Wherever a column passes within `NEAR_M` of one of the points."""
        across, along = lattice.from_map(points).T
        first = np.searchsorted(lattice.cols, across - NEAR_M)
        counts = np.searchsorted(lattice.cols, across + NEAR_M) - first
        point = np.repeat(np.arange(len(counts)), counts)
        col = np.arange(len(point)) + (first - np.cumsum(counts) + counts)[point]
        reach = np.sqrt(np.maximum(NEAR_M**2 - (lattice.cols[col] - across[point]) ** 2, 0))
        return cls.of(col, along[point] - reach, along[point] + reach)

    def between(self, col: Ints, start: Floats, end: Floats) -> Floats:
        """The length that they take of the given intervals. The arguments broadcast."""
        before, after = (np.interp(col * _STRIDE_M + at, self.knots, self.totals) for at in (start, end))
        return np.asarray(after - before)
