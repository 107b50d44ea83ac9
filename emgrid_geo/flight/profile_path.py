"""Sample many routes at once, and find a taut string through a band of heights along each."""

from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints

TOLERANCE_M = 0.01
"""A path may leave its band by this much, so that rounding adds no waypoint."""

_SLACK_M = 3.0
"""A bend lies this far inside the band, so that one waypoint serves a rounded hilltop."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Points along routes, one route after another, among them every corner."""

    x: Floats
    y: Floats
    distance: Floats
    """Metres along the routes. It keeps rising from one route to the next."""
    is_corner: Bools
    firsts: Ints
    lasts: Ints


def ranges(starts: Ints, counts: Ints) -> Ints:
    """Join the ranges of `counts` numbers that begin at `starts`.

    >>> ranges(np.array([3, 10]), np.array([2, 3])).tolist()
    [3, 4, 10, 11, 12]
    """
    numbers: Ints = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return numbers + np.arange(len(numbers))


def sample_routes(routes: Geometries, step_m: float) -> Samples:
    """Divide each leg of each line evenly, into steps of at most `step_m`."""
    corners = shapely.get_coordinates(routes)
    last_corners = np.cumsum(shapely.get_num_coordinates(routes)) - 1
    legs = np.diff(corners, axis=0, append=corners[-1:])
    legs[last_corners] = 0
    lengths = np.hypot(*legs.T)
    counts = np.maximum(np.ceil(lengths / step_m), 1).astype(np.int64)
    starts = np.cumsum(counts) - counts
    share = ranges(np.zeros_like(counts), counts) / np.repeat(counts, counts)
    lengths = np.maximum(lengths, 1e-6)  # no two samples at one distance, even at a repeated corner
    x, y, distance = (
        np.repeat(start, counts) + np.repeat(change, counts) * share
        for start, change in (*zip(corners.T, legs.T, strict=True), (np.cumsum(lengths) - lengths, lengths))
    )
    lasts = starts[last_corners]
    return Samples(x, y, distance, share == 0, np.r_[0, lasts[:-1] + 1], lasts)


def taut_string(samples: Samples, lower: Floats, upper: Floats) -> tuple[Floats, Bools]:
    """Find each route's path between `lower` and `upper`, from the band's bottom at one end to the other.

    Where a straight line leaves the band, the point at which it is farthest outside lies on the shortest
    path. So the line is bent there and both halves are tried again, for all routes in one pass.

    Returns the height at each sample, and whether the path bends or ends there.
    """
    distance, heights = samples.distance, lower.copy()
    is_bend = np.zeros(len(lower), dtype=bool)
    starts, ends = samples.firsts, samples.lasts
    is_bend[starts] = is_bend[ends] = True
    while (is_open := ends - starts > 1).any():
        starts, ends = starts[is_open], ends[is_open]
        counts = ends - starts - 1
        inner = ranges(starts + 1, counts)
        slope = (heights[ends] - heights[starts]) / (distance[ends] - distance[starts])
        line = distance[inner] - np.repeat(distance[starts], counts)
        line *= np.repeat(slope, counts)
        line += np.repeat(heights[starts], counts)
        outside = np.maximum(lower[inner] - line, line - upper[inner])
        offsets = np.cumsum(counts) - counts
        farthest = np.maximum.reduceat(outside, offsets)
        must_bend = farthest > TOLERANCE_M
        ties = np.flatnonzero(outside == np.repeat(farthest, counts))
        worst = ties[np.searchsorted(ties, offsets[must_bend])]
        bends = inner[worst]
        slack = np.minimum(_SLACK_M, (upper[bends] - lower[bends]) / 2)
        heights[bends] = np.where(line[worst] < lower[bends], lower[bends] + slack, upper[bends] - slack)
        is_bend[bends] = True
        starts, ends = np.r_[starts[must_bend], bends], np.r_[bends, ends[must_bend]]
    return np.interp(distance, distance[is_bend], heights[is_bend]), is_bend
