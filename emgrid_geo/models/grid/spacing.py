"""Where the rows and columns stand, before a border is known."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.city.city import City
from emgrid_geo.city.even_lattice import even_lattice, even_on_streets, street_spacing
from emgrid_geo.city.lattice import Lattice
from emgrid_geo.city.skyline import footprints
from emgrid_geo.city.street_grid import StreetSurvey

SPACINGS = ("streets", "uniform", "buildings")

_NEIGHBOURS = 4
_MOST_BLOCKS_TO_A_LINE = 1.5
"""Land further than this from every line, such as a park, gets lines of its own."""


@dataclass(frozen=True, eq=False)
class Layout:
    """Lines, their typical distance, and which of the `SPACINGS` placed them."""

    lattice: Lattice
    block: float
    spacing: str


def lay_out(city: City, streets: StreetSurvey, spacing: str, block: float | None, bearing: float) -> Layout:
    """Lines on the streets where that is asked for and possible; otherwise even ones at `bearing`."""
    area, found = city.metric.area, streets.dominant.lattice
    if spacing == "buildings":
        houses = footprints(city).xy
        block = block or _house_to_house(houses)
        return Layout(even_lattice(bearing, block, area, (houses, houses)), block, spacing)
    gaps = [_median_gap(lines) for lines in (found.cols, found.rows) if len(lines) > 1]
    typical = float(np.mean(gaps)) if streets.has_grid and gaps else street_spacing(streets.pieces, area)
    if spacing == "streets" and block is None and streets.has_grid:
        return Layout(_filled(found, typical, area), typical, spacing)
    block = block or typical
    return Layout(even_on_streets(bearing, block, area, streets.pieces), block, "uniform")


def _median_gap(lines: Floats) -> float:
    return float(np.median(np.diff(lines)))


def _house_to_house(houses: Floats) -> float:
    """The median, over buildings, of the mean distance to the four nearest."""
    from scipy.spatial import KDTree

    houses = np.unique(houses.round(1), axis=0)
    if len(houses) <= _NEIGHBOURS:
        raise InputError(
            f"--spacing buildings measures from house to house, but the area has {len(houses)}. "
            "Use --spacing streets, or give --block."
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
