"""Rows and columns at a bearing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints
from emgrid_geo.base.frame import Shape
from emgrid_geo.pickles import Stored

EDGE_M = 0.5
"""Whatever lies on the very edge of the area is inside it."""

_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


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


def grown(area: BaseGeometry, metres: float = EDGE_M) -> BaseGeometry:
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
