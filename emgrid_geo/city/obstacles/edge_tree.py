"""Measure how near very many line segments pass to a set of polygons.

An R-tree serves long diagonal segments badly, since their boxes cover much that is far from them. This is a
bounding volume hierarchy of circles over the polygons' edges, searched by branch and bound. All segments
descend it together, one level at a time, in NumPy. Points are complex numbers here.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Floats, Geometries, Ints

Points: TypeAlias = NDArray[np.complex128]

_SEGMENTS_AT_ONCE = 2048
_ROUNDING_M = 1e-7


class EdgeTree:
    """A complete binary tree whose leaves are the edges of `polygons`, halved along their longer extent."""

    def __init__(self, polygons: Geometries) -> None:
        parts, polygon = shapely.get_parts(polygons, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        points = as_complex(xy)
        edges = np.flatnonzero((ring[1:] == ring[:-1]) & (points[1:] != points[:-1]))
        edges = edges[_leaf_order((points[edges] + points[edges + 1]) / 2)]
        self._tails, self._heads = points[edges], points[edges + 1]
        self._polygon = polygon[part[ring[edges]]]
        self._circles = _bounding_circles(self._tails, self._heads)

    def nearest(self, starts: Points, ends: Points) -> tuple[Floats, Ints]:
        """Return each segment's distance to the nearest outline, and that polygon's number.

        A segment that lies wholly inside a polygon is measured to its outline, like any other.
        """
        metres, polygon = np.full(len(starts), np.inf), np.full(len(starts), -1)
        for first in range(0, len(starts) if len(self._tails) else 0, _SEGMENTS_AT_ONCE):
            batch = slice(first, first + _SEGMENTS_AT_ONCE)
            segment, edge = self._candidates(starts[batch], ends[batch])
            segment += first
            gaps = _segment_gaps(starts[segment], ends[segment], self._tails[edge], self._heads[edge])
            np.minimum.at(metres, segment, gaps)
            is_nearest = gaps == metres[segment]
            np.maximum.at(polygon, segment[is_nearest], self._polygon[edge[is_nearest]])
        return metres, polygon

    def _candidates(self, starts: Points, ends: Points) -> tuple[Ints, Ints]:
        """Return the pairs of a segment and an edge that no bound rules out."""
        middles, halves = (starts + ends) / 2, np.abs(ends - starts) / 2
        turns = np.exp(-1j * np.angle(ends - starts))
        bounds = np.full(len(starts), np.inf)
        segment, node = np.arange(len(starts)), np.zeros(len(starts), dtype=np.int64)
        for level, (centres, radii) in enumerate(self._circles):
            if level:
                segment, node = np.repeat(segment, 2), (2 * node[:, None] + np.arange(2)).ravel()
            offsets = (centres.take(node) - middles.take(segment)) * turns.take(segment)
            beyond = np.maximum(np.abs(offsets.real) - halves.take(segment), 0)
            gaps = np.sqrt(beyond * beyond + offsets.imag * offsets.imag)
            # Every centre lies on an edge, so its distance is an upper bound.
            np.minimum.at(bounds, segment, gaps)
            kept = np.flatnonzero(gaps - radii.take(node) <= bounds.take(segment) + _ROUNDING_M)
            segment, node = segment.take(kept), node.take(kept)
        return segment, node


def as_complex(xy: Floats) -> Points:
    return np.ascontiguousarray(xy, dtype=np.float64).view(np.complex128)[:, 0]


def _leaf_order(points: Points) -> Ints:
    """Order the points as the leaves of a k-d tree. Some repeat, to make their number a power of two."""
    if not len(points):
        return np.empty(0, dtype=np.int64)
    leaves = 1 << (len(points) - 1).bit_length()
    order = (np.arange(leaves) * len(points) // leaves)[None]
    while order.shape[1] > 2:
        x, y = points.real[order], points.imag[order]
        along = np.where((np.ptp(x, axis=1) >= np.ptp(y, axis=1))[:, None], x, y)
        half = order.shape[1] // 2
        order = np.take_along_axis(order, np.argpartition(along, half, axis=1), axis=1).reshape(-1, half)
    return order.ravel()


def _bounding_circles(tails: Points, heads: Points) -> list[tuple[Points, Floats]]:
    """Return the centres and radii of each level, from the root down. Each centre is an edge's middle."""
    levels = []
    for level in range(len(tails).bit_length()):
        tail, head = tails.reshape(1 << level, -1), heads.reshape(1 << level, -1)
        middles = (tail + head) / 2
        central = np.abs(middles - middles.mean(axis=1, keepdims=True)).argmin(axis=1)
        centres = np.take_along_axis(middles, central[:, None], axis=1)
        levels.append((centres[:, 0], np.maximum(np.abs(tail - centres), np.abs(head - centres)).max(axis=1)))
    return levels


def _segment_gaps(starts: Points, ends: Points, tails: Points, heads: Points) -> Floats:
    """Return the distance between each two segments, which is 0 where they cross."""
    gap, straddles = np.full(len(starts), np.inf), np.ones(len(starts), dtype=bool)
    for origin, end, others in ((starts, ends, (tails, heads)), (tails, heads, (starts, ends))):
        length = np.abs(end - origin)
        turn = np.conj(end - origin) / np.maximum(length, 1e-300)
        first, second = ((other - origin) * turn for other in others)
        straddles &= first.imag * second.imag < 0
        for other, turned in zip(others, (first, second), strict=True):
            foot = origin + turned.real.clip(0, length) * np.conj(turn)
            gap = np.minimum(gap, np.abs(other - foot))
    return np.where(straddles | (gap < _ROUNDING_M), 0.0, gap)
