"""Turn the columns along the border, open side first, and make the border one of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import LineString
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.city.border.division import Division
from emgrid_geo.city.even_lattice import even_columns
from emgrid_geo.city.lattice import Lattice, nearest_index, weighted_median
from emgrid_geo.city.street_grid import LEAST_GAP_M
from emgrid_geo.models.grid.spacing import Layout

_STEP_M = 5.0


@dataclass(frozen=True, eq=False)
class Straightened:
    """`border` counts from 1. `is_added` tells that its column was put in between the streets."""

    lattice: Lattice
    border: int
    is_added: bool = False
    wrong_side: float = 0.0


def straighten(layout: Layout, division: Division, area: BaseGeometry) -> Straightened:
    """The turn and the column that leave the least of the area on the wrong side."""
    if division.line is None:
        return Straightened(layout.lattice, len(layout.lattice.cols) if division.urban.is_empty else 1)
    urban = division.urban.intersection(area)
    middles, steps = _steps(division.line, area)

    def wrong_side(lattice: Lattice, across: float) -> float:
        right = area.intersection(lattice.right_of(across, area))
        return max(0.0, (right.area + urban.area - 2 * right.intersection(urban).area) / area.area)

    # A column crossed equally often from the left and from the right trades no more land for land.
    options = [
        (turn, weighted_median(turn.from_map(middles)[:, 0], np.abs(turn.from_map(steps)[:, 1])))
        for turn in layout.lattice.quarter_turns()
    ]
    lattice, across = min(options, key=lambda option: wrong_side(*option))
    cols, is_added = _with_column(lattice, across, layout, area)
    col = int(nearest_index(cols, np.array([across]))[0])
    return Straightened(lattice.with_cols(cols), col + 1, is_added, wrong_side(lattice, float(cols[col])))


def course_of(line: LineString, area: BaseGeometry) -> float:
    """The compass bearing of the border's way through the area."""
    east, north = _steps(line, area)[1].sum(axis=0)
    return math.degrees(math.atan2(east, north))


def _steps(line: LineString, area: BaseGeometry) -> tuple[XY, XY]:
    """Short steps along the line inside the area: their middles and their vectors."""
    parts = shapely.get_parts(line.intersection(area).segmentize(_STEP_M))
    points, part = shapely.get_coordinates(parts, return_index=True)
    joined = part[:-1] == part[1:]
    return ((points[:-1] + points[1:]) / 2)[joined], np.diff(points, axis=0)[joined]


def _with_column(lattice: Lattice, across: float, layout: Layout, area: BaseGeometry) -> tuple[Floats, bool]:
    """Even columns shift to meet the border. Streets stay: it takes a close one, or goes between."""
    if layout.spacing != "streets":
        return even_columns(lattice, layout.block, area, across), False
    if np.abs(lattice.cols - across).min() < LEAST_GAP_M:
        return lattice.cols, False
    return np.sort(np.append(lattice.cols, across)), True
