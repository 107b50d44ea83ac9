"""Shortest routes on a fitted grid. Where many are equally short, the one that keeps to real streets."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, Ints
from emgrid_geo.city.streets.lattice import ColumnIntervals, Lattice, pad_area
from emgrid_geo.city.streets.street_grid import StreetPieces

_PENALTY_STEP_M = 10.0
"""Penalties count whole steps of this length, so that a slight kink in a street causes no extra turn."""
_OUTSIDE_FACTOR = 4


@dataclass(frozen=True, eq=False)
class EdgePenalties:
    """How much of each edge is off the streets or outside the area: along `[row, gap]` and `[gap, col]`."""

    on_rows: Ints
    on_cols: Ints

    @classmethod
    def of(cls, lattice: Lattice, pieces: StreetPieces, area: BaseGeometry) -> EdgePenalties:
        rows_as_cols = Lattice(lattice.bearing - 90, lattice.rows, -lattice.cols[::-1])
        return cls(
            _col_penalties(rows_as_cols, pieces, area)[:, ::-1], _col_penalties(lattice, pieces, area).T
        )


def _col_penalties(lattice: Lattice, pieces: StreetPieces, area: BaseGeometry) -> Ints:
    edges = np.arange(len(lattice.cols))[:, None], lattice.rows[:-1], lattice.rows[1:]
    lengths = np.diff(lattice.rows)
    unpaved = lengths - ColumnIntervals.near(lattice, pieces.xy).between(*edges)
    outside = lengths - ColumnIntervals.of(*lattice.chords(pad_area(area))).between(*edges)
    return np.asarray(
        np.rint(unpaved / _PENALTY_STEP_M) + _OUTSIDE_FACTOR * np.ceil(outside - 0.01), dtype=np.int64
    )


def trace_routes(
    lattice: Lattice, border: int, penalties: EdgePenalties, site: Ints, stops: Ints
) -> Geometries:
    """A line from `site` to each stop, or None at the site. All are (row, col) from 0, like `border`."""
    routes = np.full(len(stops), None, dtype=object)
    away = (stops != site).any(axis=1)
    by_streets = away & (stops[:, 1] >= border) & (site[1] >= border)
    direct = away & ~by_streets
    routes[direct] = _lines(lattice, _direct_corners(border, site, stops[direct]))
    for row_sign, col_sign in product((1, -1), repeat=2):
        signs = np.array([row_sign, col_sign])
        chosen = by_streets & (np.where(stops >= site, 1, -1) == signs).all(axis=1)
        if chosen.any():
            routes[chosen] = _lines(lattice, _street_corners(penalties, site, stops[chosen], signs))
    return routes


def _direct_corners(border: int, site: Ints, stops: Ints) -> Ints:
    """With an open end there is one shortest route: it meets the border on the row of its urban end."""
    starts = np.broadcast_to(site, stops.shape)
    more_urban = np.where(stops[:, 1:] > site[1], stops, starts)
    return np.stack([starts, np.minimum(more_urban, [np.iinfo(np.int64).max, border]), stops], axis=1)


def _street_corners(penalties: EdgePenalties, site: Ints, stops: Ints, signs: Ints) -> Ints:
    """The cheapest staircases to stops that all lie in one quadrant, as `[stop, corner, (row, col)]`."""
    steps = (stops - site) * signs
    rows, cols = (site[axis] + signs[axis] * np.arange(steps[:, axis].max() + 1) for axis in (0, 1))
    on_rows = penalties.on_rows[np.ix_(rows, np.minimum(cols[:-1], cols[1:]))]
    on_cols = penalties.on_cols[np.ix_(np.minimum(rows[:-1], rows[1:]), cols)]
    best = _least_penalties(on_rows, on_cols)
    run_starts = (_run_starts(best.T, on_cols.T).T, _run_starts(best, on_rows))
    # Back from each stop, as far as a cheapest way goes straight, then the same along the other axis.
    row, col = steps.T
    along_row_first = run_starts[1][row, col] == 0
    col = np.where(along_row_first, 0, col)
    corners = [steps, np.column_stack([row, col])]
    while row.any() or col.any():
        row = run_starts[0][row, col]
        corners.append(np.column_stack([row, col]))
        col = run_starts[1][row, col]
        corners.append(np.column_stack([row, col]))
    return np.asarray(site + signs * np.stack(corners[::-1], axis=1))


def _least_penalties(on_rows: Ints, on_cols: Ints) -> Ints:
    """The least penalty from the first vertex to each, never stepping back."""
    passed = np.pad(np.cumsum(on_rows, axis=1), ((0, 0), (1, 0)))
    best = passed.copy()
    for row in range(1, len(best)):
        best[row] += np.minimum.accumulate(best[row - 1] + on_cols[row - 1] - passed[row])
    return best


def _run_starts(best: Ints, penalties: Ints) -> Ints:
    """For each vertex, the first along its row from which going straight to it is a cheapest way."""
    starts_anew = np.pad(best[:, 1:] != best[:, :-1] + penalties, ((0, 0), (1, 0)))
    return np.maximum.accumulate(starts_anew * np.arange(best.shape[1]), axis=1)


def _lines(lattice: Lattice, corners: Ints) -> Geometries:
    if not len(corners):
        return np.empty(0, dtype=object)
    moves = np.pad((corners[:, 1:] != corners[:, :-1]).any(axis=2), ((0, 0), (1, 0)), constant_values=True)
    return np.asarray(shapely.linestrings(lattice.vertices(*corners[moves].T), indices=np.nonzero(moves)[0]))
