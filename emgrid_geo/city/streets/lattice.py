"""Rows and columns at a bearing: their geometry, even spacing, and intervals along them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints
from emgrid_geo.base.frame import Shape
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.pickles import Stored

EDGE_M = 0.5
"""Whatever lies on the very edge of the area is inside it."""

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")

NEAR_M = 15.0
"""A grid line this close to a street lies on it."""

_STRIDE_M = 1e6  # longer than any column, so that all of them fit end to end on one axis

_PHASES = 200


@dataclass(frozen=True, eq=False)
class Lattice(Stored):
    """Columns that run at a compass bearing, and rows across them.

    Its own coordinates are metres `across` (to the right of the bearing) and `along` it, from the centre of
    the city's frame. `cols` holds each column's across and `rows` each row's along, both increasing.
    """

    bearing: float
    cols: Floats = field(default_factory=lambda: np.empty(0))
    rows: Floats = field(default_factory=lambda: np.empty(0))

    def turned(self) -> Lattice:
        """The same lines, with the rows as columns: a quarter turn clockwise."""
        return Lattice((self.bearing + 90) % 360, -self.rows[::-1], self.cols)

    def quarter_turns(self) -> list[Lattice]:
        turns = [self]
        for _ in range(3):
            turns.append(turns[-1].turned())
        return turns

    def with_cols(self, cols: Floats) -> Lattice:
        return replace(self, cols=cols)

    def from_map(self, xy: XY) -> Floats:
        """Points as (across, along)."""
        return _rotated(xy, self.bearing)

    def to_map(self, points: Floats) -> XY:
        return _rotated(points, -self.bearing)

    def upright(self, shapes: Shape) -> Shape:
        """Shapes in the lattice's own coordinates."""
        return shapely.transform(shapes, self.from_map)

    def vertices(self, rows: Ints, cols: Ints) -> XY:
        """Where the given rows and columns, counted from 0, meet."""
        return self.to_map(np.column_stack([self.cols[cols], self.rows[rows]]))

    def col_lines(self, start: float | Floats, end: float | Floats) -> Geometries:
        """Each column between two alongs, in the lattice's own coordinates."""
        ends = np.empty((len(self.cols), 2, 2))
        ends[:, :, 0], ends[:, 0, 1], ends[:, 1, 1] = self.cols[:, None], start, end
        return np.asarray(shapely.linestrings(ends))

    def chords(self, area: BaseGeometry) -> tuple[Ints, Floats, Floats]:
        """The stretches of the columns inside `area`: each one's column, start and end."""
        upright = self.upright(area)
        _, start, _, end = upright.bounds
        inside = shapely.intersection(self.col_lines(start - 1, end + 1), upright)
        parts, col = shapely.get_parts(inside, return_index=True)
        has_length = shapely.length(parts) > 0
        bounds = shapely.bounds(parts[has_length])
        return col[has_length].astype(np.int64), bounds[:, 1], bounds[:, 3]

    def right_of(self, across: float, area: BaseGeometry) -> BaseGeometry:
        """A rectangle that holds all of `area` beyond `across`."""
        _, start, right, end = self.upright(area).bounds
        beyond = shapely.box(across, start - 1, max(across, right) + 1, end + 1)
        return shapely.transform(beyond, self.to_map)


def pad_area(area: BaseGeometry, metres: float = EDGE_M) -> BaseGeometry:
    """Widen the area a little, so that what lies on its very edge is inside."""
    return area.buffer(metres, join_style="mitre")


def nearest_index(positions: Floats, values: Floats) -> Ints:
    """For each value, the nearest of the increasing `positions`."""
    return np.searchsorted((positions[:-1] + positions[1:]) / 2, values).astype(np.int64)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values, kind="stable")
    passed = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(passed, passed[-1] / 2)])


def compass_name(bearing: float) -> str:
    """The nearest of eight compass points.

    >>> compass_name(359), compass_name(119)
    ('north', 'south-east')
    """
    return _COMPASS[round(bearing / 45) % 8]


def _rotated(points: Floats, degrees: float) -> Floats:
    # Element by element, not by a matrix product, so that a point gets the same bits in any batch.
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    x, y = points[:, 0], points[:, 1]
    return np.column_stack([x * cos - y * sin, x * sin + y * cos])


@dataclass(frozen=True, eq=False)
class ColumnIntervals:
    """A union of intervals on each column, kept as the running total of their length."""

    knots: Floats
    totals: Floats

    @classmethod
    def of(cls, col: Ints, start: Floats, end: Floats) -> ColumnIntervals:
        if not len(col):
            return cls(np.zeros(1), np.zeros(1))
        starts, ends = np.sort(col * _STRIDE_M + start), np.sort(col * _STRIDE_M + end)
        breaks = starts[1:] > ends[:-1]
        starts, ends = starts[np.append(True, breaks)], ends[np.append(breaks, True)]
        after = np.cumsum(ends - starts)
        before = np.append(0, after[:-1])
        return cls(np.column_stack([starts, ends]).ravel(), np.column_stack([before, after]).ravel())

    @classmethod
    def near(cls, lattice: Lattice, points: XY) -> ColumnIntervals:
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


def even_lattice(bearing: float, block: float, area: BaseGeometry, marks: tuple[XY, XY]) -> Lattice:
    """Lines `block` apart over the area, as close as can be to the `marks` of the columns and of the rows."""
    left, start, right, end = Lattice(bearing).upright(area).bounds
    GRID_VERTICES.check(
        max((right - left) / block, 1) * max((end - start) / block, 1), f"Blocks of {block:g} m give"
    )
    cols, rows = (
        even_columns(axes, block, area, _best_phase(axes.from_map(points)[:, 0], block))
        for axes, points in zip((Lattice(bearing), Lattice(bearing - 90)), marks, strict=True)
    )
    return Lattice(bearing, cols, rows)


def even_columns(axes: Lattice, block: float, area: BaseGeometry, through: float) -> Floats:
    """The columns that cross the area, in step with one at `through`; the middle one if none does."""
    left, _, right, _ = axes.upright(area).bounds
    steps = np.arange(np.ceil((left - EDGE_M - through) / block), (right + EDGE_M - through) // block + 1)
    return through + block * steps if len(steps) else np.array([(left + right) / 2])


def _best_phase(positions: Floats, block: float) -> float:
    """The offset at which lines `block` apart pass close to the most positions."""
    if not len(positions):
        return 0.0
    width = min(10.0, block / 6)

    def offsets(values: Floats, phase: float) -> Floats:
        return (values - phase + block / 2) % block - block / 2

    phases = np.arange(_PHASES) * block / _PHASES
    counts = np.bincount(np.rint(positions / block * _PHASES).astype(int) % _PHASES, minlength=_PHASES)
    bell = np.exp(-0.5 * (offsets(phases, 0) / width) ** 2)
    phase = float(phases[np.argmax([counts @ np.roll(bell, shift) for shift in range(_PHASES)])])
    near = offsets(positions, phase)
    return phase + float(np.average(near, weights=np.exp(-0.5 * (near / width) ** 2)))
