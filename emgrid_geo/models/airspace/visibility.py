"""Find what is visible from where in the open air, by triangular expansion.

The air is cut into a constrained Delaunay triangulation. A view is a wedge that passes from triangle to
triangle. It splits at each vertex that it meets and ends at a wall, so the work follows what is visible and
not the size of the city. All views advance together in NumPy.

References
----------
F. Bungiu, M. Hemmer, J. Hershberger, K. Huang and A. Kröller, "Efficient Computation of Visibility
Polygons", arXiv:1403.3905, 2014.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.models.airspace.plane import cross, unit

_STRAIGHT = 1e-7
"""The sine of the largest angle that counts as none."""

Pairs = tuple[Ints, Ints]


@dataclass(frozen=True)
class Corners:
    """The only places where a shortest path bends: corners that jut into the open air."""

    xy: XY
    walls: Floats
    """`[corner, wall, axis]`: unit vectors along the two walls that meet there."""

    @classmethod
    def of(cls, polygons: Geometries) -> Corners:
        rings = shapely.get_rings(shapely.orient_polygons(polygons))
        points, ring = shapely.get_coordinates(rings, return_index=True)
        is_start = ring[:-1] == ring[1:]
        xy, ahead, ring = points[:-1][is_start], unit(np.diff(points, axis=0)[is_start]), ring[:-1][is_start]
        previous = np.arange(len(xy)) - 1
        opens_ring = np.flatnonzero(np.diff(ring, prepend=-1))
        previous[opens_ring] += np.diff(opens_ring, append=len(xy))
        behind = -ahead[previous]
        _, first, repeats = np.unique(xy @ [1, 1j], return_index=True, return_counts=True)
        walls = np.stack([behind, ahead], axis=1)[first]
        walls[repeats > 1] = 0  # where two rings touch, a path may bend either way
        juts = cross(walls[:, 0], walls[:, 1]) > -_STRAIGHT
        return cls(xy[first][juts], walls[juts])

    def is_tangent(self, corners: Ints, headings: XY) -> Bools:
        """Whether the line on each heading is a tangent at its corner, with both walls on one side."""
        walls, headings = self.walls[corners], unit(headings)
        first, second = cross(headings, walls[:, 0]), cross(headings, walls[:, 1])
        return (np.minimum(first, second) > -_STRAIGHT) | (np.maximum(first, second) < _STRAIGHT)


@dataclass(frozen=True)
class Located:
    """Points with the triangles that hold them, sorted by triangle. A point on an edge is in several."""

    xy: XY
    point: Ints
    triangle: Ints
    starts: Ints
    """Where each triangle's entries begin."""


class Mesh:
    """Anticlockwise triangles. Side `3 * t + k` runs from vertex `k` of triangle `t` to the next."""

    def __init__(self, polygons: Geometries, corners: Corners) -> None:
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons))
        self.size = len(triangles)
        self._index = shapely.STRtree(triangles)
        points = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
        # GEOS winds all triangles one way, which a sliver's own area would not tell reliably.
        if cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]).sum() < 0:
            points = points[:, ::-1]
        self.tail: XY = points.reshape(-1, 2)
        """Where each side begins."""
        sides = np.arange(3 * self.size)
        self.following: Ints = sides - sides % 3 + (sides + 1) % 3
        self.preceding: Ints = self.following[self.following]
        vertices, vertex = number_points(np.concatenate([self.tail, corners.xy]))
        corner_at = np.full(len(vertices), -1)
        corner_at[vertex[len(sides) :]] = np.arange(len(corners.xy))
        self.corner: Ints = corner_at[vertex[sides]]
        """The corner at which each side begins, or -1."""
        self.twin = _twins(vertex[sides], vertex[self.following], len(vertices))
        """The same side in the neighbouring triangle, or -1 at a wall."""

    def locate(self, xy: XY) -> Located:
        point, triangle = self._index.query(shapely.points(xy), predicate="intersects")
        order = np.lexsort((point, triangle))
        starts = np.searchsorted(triangle[order], np.arange(self.size + 1))
        return Located(xy, point[order], triangle[order], starts)


def _twins(tails: Ints, heads: Ints, vertices: int) -> Ints:
    forward, backward = tails * vertices + heads, heads * vertices + tails
    order = np.argsort(forward)
    found = order[np.searchsorted(forward[order], backward).clip(max=len(order) - 1)]
    return np.where(forward[found] == backward, found, -1)


class _Views(NamedTuple):
    """Wedges between a `right` and a `left` ray, each about to enter a triangle through its `side`."""

    observer: Ints
    side: Ints
    right: XY
    left: XY


def corners_in_sight(mesh: Mesh, observers: Located) -> Pairs:
    """(observer, corner) for every clear line. A pair may come more than once."""
    found = [(np.repeat(observers.point, 3), mesh.corner[_own_sides(observers)])]
    for views, apex_in_view in _expand(mesh, observers):
        found.append((views.observer[apex_in_view], mesh.corner[mesh.preceding[views.side[apex_in_view]]]))
    observer, corner = _joined(found)
    return observer[corner >= 0], corner[corner >= 0]


def points_in_sight(mesh: Mesh, observers: Located, targets: Located) -> Pairs:
    """(observer, target) for every clear line. A pair may come more than once."""
    row, target = _held(targets, observers.triangle)
    found = [(observers.point[row], target)]
    if len(targets.point):
        for views, _ in _expand(mesh, observers):
            row, target = _held(targets, views.side // 3)
            observer = views.observer[row]
            ray = targets.xy.take(target, axis=0) - observers.xy.take(observer, axis=0)
            seen = cross(views.right.take(row, axis=0), ray) >= 0
            seen &= cross(ray, views.left.take(row, axis=0)) >= 0
            found.append((observer[seen], target[seen]))
    return _joined(found)


def matches(starts: Ints, groups: Ints) -> Pairs:
    """(row, entry) for every entry of each row's group, where `starts` says at which entry groups begin."""
    counts = starts[groups + 1] - starts[groups]
    row = np.repeat(np.arange(len(groups)), counts)
    return row, np.arange(len(row)) + (starts[groups + 1] - np.cumsum(counts))[row]


def _held(targets: Located, triangles: Ints) -> Pairs:
    row, entry = matches(targets.starts, triangles)
    return row, targets.point[entry]


def _own_sides(observers: Located) -> Ints:
    return (3 * observers.triangle[:, None] + np.arange(3)).ravel()


def _expand(mesh: Mesh, observers: Located) -> Iterator[tuple[_Views, Ints]]:
    """Each step's views, and which of them see the far vertex of the triangle that they enter."""
    views = _first_views(mesh, observers)
    while len(views.observer):
        observer, side, right, left = views
        apex = mesh.tail.take(mesh.preceding[side], axis=0) - observers.xy.take(observer, axis=0)
        room_right, room_left = cross(right, apex), cross(apex, left)
        yield views, np.flatnonzero((room_right >= 0) & (room_left >= 0))

        right_exit, left_exit = mesh.twin[mesh.following[side]], mesh.twin[mesh.preceding[side]]
        rightward = np.flatnonzero((room_right > 0) & (right_exit >= 0))
        leftward = np.flatnonzero((room_left > 0) & (left_exit >= 0))
        rays, count = np.concatenate([apex, right, left]), len(observer)
        new_right = [rightward + count, leftward + count * (room_right[leftward] <= 0)]
        new_left = [rightward + 2 * count * (room_left[rightward] <= 0), leftward + 2 * count]
        views = _Views(
            np.concatenate([observer[rightward], observer[leftward]]),
            np.concatenate([right_exit[rightward], left_exit[leftward]]),
            rays.take(np.concatenate(new_right), axis=0),
            rays.take(np.concatenate(new_left), axis=0),
        )


def _first_views(mesh: Mesh, observers: Located) -> _Views:
    """Out through every side of an observer's own triangles, but for those that touch the observer."""
    observer, side = np.repeat(observers.point, 3), _own_sides(observers)
    right, left = (
        mesh.tail[side] - observers.xy[observer],
        mesh.tail[mesh.following[side]] - observers.xy[observer],
    )
    leads_on = (mesh.twin[side] >= 0) & right.any(axis=1) & left.any(axis=1)
    return _Views(observer[leads_on], mesh.twin[side[leads_on]], right[leads_on], left[leads_on])


def _joined(found: list[Pairs]) -> Pairs:
    return np.concatenate([first for first, _ in found]), np.concatenate([second for _, second in found])
