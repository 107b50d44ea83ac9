"""Leave out the waypoints that a route does not need, since an autopilot slows down between close ones."""

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Bools, Geometries, Ints
from emgrid_geo.city.obstacles.edge_tree import Points, as_complex
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.flight.profile_path import ranges

MOST_SHIFT_M = 0.5
"""A route may move this far. More would save little time, and let it wander from its street."""
LONGEST_LEG_M = 500.0
"""A longer leg would bow visibly once its ends are joined in longitude and latitude."""
_NO_SHIFT_M = 1e-4
_ROUNDING_M = 0.015
"""Kept beyond the clearance, so that all of that is left when coordinates are rounded to 7 decimals."""


def straighten(routes: Geometries, obstacles: Obstacles) -> Geometries:
    """Simplify lines after Douglas and Peucker, but only with short cuts that keep the clearance.

    All routes advance together. A stretch that one leg cannot replace is split at its farthest point.
    """
    bent = np.flatnonzero(shapely.get_num_coordinates(routes) > 2)
    straightened = routes.copy()
    if len(bent):
        xy, route = shapely.get_coordinates(routes[bent], return_index=True)
        is_kept = _needed_points(as_complex(xy), route, obstacles)
        straightened[bent] = shapely.linestrings(xy[is_kept], indices=route[is_kept])
    return shapely.segmentize(straightened, LONGEST_LEG_M)


def _needed_points(points: Points, route: Ints, obstacles: Obstacles) -> Bools:
    starts, ends = np.flatnonzero(np.diff(route, prepend=-1)), np.flatnonzero(np.diff(route, append=-1))
    is_kept = np.zeros(len(points), dtype=bool)
    is_kept[starts] = is_kept[ends] = True
    while (is_open := ends - starts > 1).any():
        starts, ends = starts[is_open], ends[is_open]
        counts = ends - starts - 1
        inner, offsets = ranges(starts + 1, counts), np.cumsum(counts) - counts
        chords = points[ends] - points[starts]
        # Turned so that each chord runs along the real axis.
        turned = (points[inner] - np.repeat(points[starts], counts)) * np.repeat(
            np.exp(-1j * np.angle(chords)), counts
        )
        shifts = np.abs(turned - turned.real.clip(0, np.repeat(np.abs(chords), counts)))
        greatest = np.maximum.reduceat(shifts, offsets)
        must_split = greatest > MOST_SHIFT_M
        unsure = ~must_split & (greatest > _NO_SHIFT_M)
        must_split[unsure] = _is_too_near(points[starts[unsure]], points[ends[unsure]], obstacles)
        ties = np.flatnonzero(shifts == np.repeat(greatest, counts))
        farthest = inner[ties[np.searchsorted(ties, offsets[must_split])]]
        is_kept[farthest] = True
        starts, ends = np.r_[starts[must_split], farthest], np.r_[farthest, ends[must_split]]
    return is_kept


def _is_too_near(starts: Points, ends: Points, obstacles: Obstacles) -> Bools:
    """Test each short cut once, since the routes from one depot share most of them."""
    (start, tails), (end, heads) = pd.factorize(starts), pd.factorize(ends)
    cut, pairs = pd.factorize(start * len(heads) + end)
    tail, head = np.divmod(pairs, max(len(heads), 1))
    gaps, _ = obstacles.edges.nearest(tails[tail], heads[head])
    return np.asarray(gaps < obstacles.rules.clearance + _ROUNDING_M)[cut]
