"""Find shortest flights from one origin to very many targets, where obstacles cause only small detours.

Listing what each target can see is slow in a wide, mostly open city, where it sees hundreds of corners. But
there a flight is hardly longer than the straight line, so its last corner lies almost on that line. The
search admits ever longer detours. In each round it pairs a corner only with the targets in a narrow sector
behind it, and a target that is reached within the admitted detour has its shortest flight.
"""

from __future__ import annotations

import numpy as np

from emgrid_geo.base.arrays import XY, Floats, Ints
from emgrid_geo.models.airspace.plane import lengths, ranges
from emgrid_geo.models.airspace.visibility import Horizons

_DETOURS_M = (0.5, 2.0, 8.0, 32.0, 128.0, 512.0)
_MOST_PAIRS_A_TARGET = 2000
"""Beyond this it is cheaper to list what the remaining targets can see."""
_PAIRS_AT_ONCE = 200_000


def find_last_corners(
    origin: XY, targets: XY, corners: XY, to_corners: Floats, horizons: Horizons
) -> tuple[Floats, Ints]:
    """Return the length and the last corner of the shortest flight to targets that the origin cannot see.

    `to_corners` holds the shortest flights from the origin to the `corners`, whose `horizons` are known. A
    target that needs a long detour is left with an infinite length and the corner -1.
    """
    metres, last = np.full(len(targets), np.inf), np.full(len(targets), -1)
    straight, bearings = _polar(targets - origin)
    corner_straight, corner_bearings = _polar(corners - origin)
    pending = np.argsort(bearings)
    for detour in _DETOURS_M:
        slack = detour - (to_corners - corner_straight)
        usable = np.flatnonzero(slack >= 0)
        # A target at the angle a from a corner r metres away is a detour of at least r (1 - cos a).
        angle = np.arccos(np.maximum(1 - slack[usable] / np.maximum(corner_straight[usable], 1e-9), -1))
        around = (bearings[pending] + 2 * np.pi * np.array([[-1], [0], [1]])).ravel()
        first = np.searchsorted(around, corner_bearings[usable] - angle - 1e-9)
        counts = np.searchsorted(around, corner_bearings[usable] + angle + 1e-9) - first
        if counts.sum() > _MOST_PAIRS_A_TARGET * len(pending):
            break
        target_at = np.tile(pending, 3)
        x, y, longest = targets[target_at, 0], targets[target_at, 1], straight[target_at] + detour
        batch_of = np.cumsum(counts) // _PAIRS_AT_ONCE
        for batch in np.split(np.arange(len(usable)), np.flatnonzero(np.diff(batch_of)) + 1):
            corner, count = usable[batch], counts[batch]
            entry = ranges(first[batch], count)
            east, north = (
                axis.take(entry) - np.repeat(corners[corner, number], count)
                for number, axis in enumerate((x, y))
            )
            flight = np.sqrt(east * east + north * north) + np.repeat(to_corners[corner], count)
            short = np.flatnonzero(flight <= longest.take(entry))
            corner, target, flight = np.repeat(corner, count)[short], target_at[entry[short]], flight[short]
            seen = horizons.sees(corner, targets.take(target, axis=0))
            corner, target, flight = corner[seen], target[seen], flight[seen]
            np.minimum.at(metres, target, flight)
            is_best = flight == metres[target]
            last[target[is_best]] = corner[is_best]
        pending = pending[last[pending] < 0]
        if not len(pending):
            break
    return metres, last


def _polar(offsets: XY) -> tuple[Floats, Floats]:
    return lengths(offsets), np.arctan2(offsets[:, 1], offsets[:, 0])
