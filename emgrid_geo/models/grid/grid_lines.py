"""Place the rows and columns of a grid, then turn them along the border and make it a column."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from shapely import LineString
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.city.border.division import Division
from emgrid_geo.city.border.skyline import footprints
from emgrid_geo.city.city import City
from emgrid_geo.city.streets.lattice import (
    Lattice,
    even_columns,
    even_lattice,
    nearest_index,
    weighted_median,
)
from emgrid_geo.city.streets.street_grid import LEAST_GAP_M, StreetSurvey, even_on_streets, street_spacing

SPACINGS = ("streets", "uniform", "buildings")

_NEIGHBOURS = 4
_MOST_BLOCKS_TO_A_LINE = 1.5
"""Land further than this from every line, such as a park, gets lines of its own."""

_STEP_M = 5.0


@dataclass(frozen=True, eq=False)
class GridLines:
    """Lines, their typical distance, and which of the `SPACINGS` placed them."""

    lattice: Lattice
    block: float
    spacing: str


def lay_out(
    city: City, streets: StreetSurvey, spacing: str, block: float | None, bearing: float
) -> GridLines:
    """Lines on the streets where that is asked for and possible; otherwise even ones at `bearing`."""
    area, found = city.metric.area, streets.dominant.lattice
    if spacing == "buildings":
        houses = footprints(city).xy
        block = block or _house_to_house(houses)
        return GridLines(even_lattice(bearing, block, area, (houses, houses)), block, spacing)
    gaps = [_median_gap(lines) for lines in (found.cols, found.rows) if len(lines) > 1]
    typical = float(np.mean(gaps)) if streets.has_grid and gaps else street_spacing(streets.pieces, area)
    if spacing == "streets" and block is None and streets.has_grid:
        return GridLines(_filled(found, typical, area), typical, spacing)
    block = block or typical
    return GridLines(even_on_streets(bearing, block, area, streets.pieces), block, "uniform")


def _median_gap(lines: Floats) -> float:
    return float(np.median(np.diff(lines)))


def _house_to_house(houses: Floats) -> float:
    """The median, over buildings, of the mean distance to the four nearest."""
    from scipy.spatial import KDTree

    houses = np.unique(houses.round(1), axis=0)
    if len(houses) <= _NEIGHBOURS:
        raise InputError(
            f"{option('spacing', 'buildings')} measures from house to house, "
            f"but the area has only {len(houses)}. "
            f"Use {option('spacing', 'streets')}, or give {option('block')}."
        )
    distances = np.asarray(KDTree(houses).query(houses, k=_NEIGHBOURS + 1)[0])
    return round(float(np.median(distances[:, 1:].mean(axis=1))), 1)


def _filled(lattice: Lattice, block: float, area: BaseGeometry) -> Lattice:
    left, start, right, end = lattice.upright(area).bounds
    return Lattice(
        lattice.bearing, _fill(lattice.cols, block, left, right), _fill(lattice.rows, block, start, end)
    )


def _fill(lines: Floats, block: float, low: float, high: float) -> Floats:
    """The lines, and more at their usual gap in each wide space between them and out to `low` and `high`."""
    gap = _median_gap(lines) if len(lines) > 1 else block
    reach = _MOST_BLOCKS_TO_A_LINE * max(gap, block)
    added = [
        np.linspace(before, after, round((after - before) / gap) + 1)[1:-1]
        for before, after in pairwise(lines)
        if after - before > 2 * reach
    ]
    for last, edge, step in ((lines[0], low, -gap), (lines[-1], high, gap)):
        if abs(edge - last) > reach:
            added.append(np.arange(last + step, edge, step))
    return np.sort(np.concatenate([lines, *added]))


@dataclass(frozen=True, eq=False)
class Straightened:
    """`border` counts from 1. `is_added` tells that its column was put in between the streets."""

    lattice: Lattice
    border: int
    is_added: bool = False
    wrong_side: float = 0.0


def straighten(layout: GridLines, division: Division, area: BaseGeometry) -> Straightened:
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


def _with_column(
    lattice: Lattice, across: float, layout: GridLines, area: BaseGeometry
) -> tuple[Floats, bool]:
    """Even columns shift to meet the border. Streets stay: it takes a close one, or goes between."""
    if layout.spacing != "streets":
        return even_columns(lattice, layout.block, area, across), False
    if np.abs(lattice.cols - across).min() < LEAST_GAP_M:
        return lattice.cols, False
    return np.sort(np.append(lattice.cols, across)), True
