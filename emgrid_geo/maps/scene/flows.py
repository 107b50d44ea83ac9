"""Turn overlapping routes into stretches, each drawn once, with the number of flights that use it."""

from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.arrays import Floats, Geometries, Ints
from emgrid_geo.base.frame import LocalFrame

_SAME_ANGLE = 1e-6
_SAME_PLACE_M = 0.01
# Directions wrap round here, which no street or grid has a reason to follow exactly.
_WRAP_ANGLE = 0.123456789


@dataclass(frozen=True)
class Stretches:
    """Straight pieces. `ends` has the shape (n, 2, 2): piece, end, longitude and latitude."""

    ends: Floats
    flights: Ints
    kinds: Ints

    @property
    def lines(self) -> Geometries:
        return np.asarray(shapely.linestrings(self.ends))


def share_stretches(frame: LocalFrame, routes: Geometries, flights: Ints, kinds: Ints) -> Stretches:
    """Add up flights wherever routes of one kind run along the same line, with or without a shared vertex."""
    lonlat, route = shapely.get_coordinates(routes, return_index=True)
    xy = frame.project(lonlat)
    is_leg = (route[1:] == route[:-1]) & (np.hypot(*np.diff(xy, axis=0).T) > _SAME_PLACE_M)
    start = np.flatnonzero(is_leg)
    step = xy[start + 1] - xy[start]
    angle = (np.arctan2(step[:, 1], step[:, 0]) - _WRAP_ANGLE) % np.pi + _WRAP_ANGLE
    direction, leader = _cluster(kinds[route[start]], angle, _SAME_ANGLE)
    cos, sin = np.cos(angle[leader])[direction], np.sin(angle[leader])[direction]
    line, _ = _cluster(direction, xy[start, 1] * cos - xy[start, 0] * sin, _SAME_PLACE_M)

    # Sweep along each line: a leg's flights join at its nearer end and leave at the other.
    corner = np.concatenate([start, start + 1])
    along = xy[corner, 0] * np.tile(cos, 2) + xy[corner, 1] * np.tile(sin, 2)
    joining = flights[route[start]] * np.where(step[:, 0] * cos + step[:, 1] * sin > 0, 1, -1)
    stop, first = _cluster(np.tile(line, 2), along, _SAME_PLACE_M)
    load = np.cumsum(np.bincount(stop, np.concatenate([joining, -joining])).astype(np.int64))
    used = np.flatnonzero(load > 0)
    at = corner[first]
    return Stretches(
        np.stack([lonlat[at[used]], lonlat[at[used + 1]]], axis=1), load[used], kinds[route[at[used]]]
    )


def _cluster(groups: Ints, values: Floats, gap: float) -> tuple[Ints, Ints]:
    """Number the runs of near-equal values within each group, in order; and give one row of each run."""
    order = np.lexsort((values, groups))
    is_new = (np.diff(groups[order], prepend=-1) != 0) | (np.diff(values[order], prepend=-np.inf) > gap)
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.cumsum(is_new) - 1
    return numbers, order[is_new]
