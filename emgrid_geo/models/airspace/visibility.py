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

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely
from scipy.sparse import csr_array

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points, unit
from emgrid_geo.models.airspace.plane import cross, ranges

_STRAIGHT = 1e-7
"""The sine of the largest angle that counts as none."""

Pairs: TypeAlias = tuple[Ints, Ints]
Memberships: TypeAlias = "csr_array[np.bool_]"
"""`[point, holder]`: the triangles or street segments that hold each point. One on an edge is in several."""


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
        _, first, repeats = np.unique(number_points(xy)[1], return_index=True, return_counts=True)
        walls = np.stack([behind, ahead], axis=1)[first]
        walls[repeats > 1] = 0  # where two rings touch, a path may bend either way
        juts = cross(walls[:, 0], walls[:, 1]) > -_STRAIGHT
        return cls(xy[first][juts], walls[juts])

    def is_tangent(self, corners: Ints, headings: XY) -> Bools:
        """Whether the line on each heading is a tangent at its corner, with both walls on one side."""
        walls, headings = self.walls.take(corners, axis=0), unit(headings)
        first, second = cross(headings, walls[:, 0]), cross(headings, walls[:, 1])
        return (np.minimum(first, second) > -_STRAIGHT) | (np.maximum(first, second) < _STRAIGHT)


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
        vertices, vertex = number_points(np.concatenate([self.tail, corners.xy]))
        corner_at = np.full(len(vertices), -1)
        corner_at[vertex[len(sides) :]] = np.arange(len(corners.xy))
        self.corner: Ints = corner_at[vertex[sides]]
        """The corner at which each side begins, or -1."""
        self.twin = _twins(vertex[sides], vertex[self.following], len(vertices))
        """The same side in the neighbouring triangle, or -1 at a wall."""
        preceding = self.following[self.following]
        self.apex, self.apex_corner = self.tail[preceding], self.corner[preceding]
        """The vertex opposite each side, and which corner that is, or -1."""
        self.right_of_apex, self.left_of_apex = self.twin[self.following], self.twin[preceding]
        """For a view that enters by each side, the sides by which it enters the next triangles, or -1."""

    def locate(self, xy: XY) -> Memberships:
        return memberships(self._index, xy, within_m=0)


def memberships(holders: shapely.STRtree, xy: XY, *, within_m: float) -> Memberships:
    points = shapely.points(xy)
    found = holders.query(points, "dwithin", within_m) if within_m else holders.query(points, "intersects")
    return csr_array(
        (np.ones(found.shape[1], dtype=bool), tuple(found)), shape=(len(xy), len(holders.geometries))
    )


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

    def chosen(self, rows: Ints) -> _Views:
        right, left = self.right.take(rows, axis=0), self.left.take(rows, axis=0)
        return _Views(self.observer.take(rows), self.side.take(rows), right, left)


class Sight:
    """All that some observers see. A pair of an observer and what it sees may be listed more than once.

    `northward` leaves out most of what lies to the south. That halves the work where it is enough to find
    each line from one of its ends.
    """

    def __init__(self, mesh: Mesh, xy: XY, triangles: Memberships, *, northward: bool = False) -> None:
        self._xy = xy
        observer, triangle = (numbers.astype(np.int64) for numbers in triangles.nonzero())
        self._standing_in = observer, triangle
        observer, side = np.repeat(observer, 3), (3 * triangle[:, None] + np.arange(3)).ravel()
        self._steps: list[_Views] = []
        is_corner = mesh.corner[side] >= 0
        seen = [(observer[is_corner], mesh.corner[side[is_corner]])]
        views = _looking_out(mesh, xy, observer, side)
        while len(views.observer):
            if northward:
                views = views.chosen(np.flatnonzero((views.right[:, 1] >= 0) | (views.left[:, 1] >= 0)))
            self._steps.append(views)
            views, apexes = _through_one_triangle(mesh, xy, views)
            seen.append(apexes)
        observer, corner = (np.concatenate(column) for column in zip(*seen, strict=True))
        self.corners: Pairs = observer, corner
        """(observer, corner) for every clear line."""

    def points(self, xy: XY, triangles: Memberships) -> Pairs:
        """Give (observer, point) for every clear line to the points, which lie in those `triangles`."""
        by_triangle = triangles.tocsc()
        starts, held = by_triangle.indptr.astype(np.int64), by_triangle.indices.astype(np.int64)

        def held_by(triangle: Ints) -> Pairs:
            """(row, point) for every point in the triangle of each row."""
            first = starts.take(triangle)
            counts = starts.take(triangle + 1) - first
            return np.repeat(np.arange(len(triangle), dtype=np.int64), counts), held.take(
                ranges(first, counts)
            )

        observer, triangle = self._standing_in
        row, beside = held_by(triangle)
        if not self._steps or not triangles.nnz:
            return observer[row], beside
        view, point = held_by(self._views.side // 3)
        views = self._views.chosen(view)
        ray = xy.take(point, axis=0) - self._xy.take(views.observer, axis=0)
        is_seen = (cross(views.right, ray) >= 0) & (cross(ray, views.left) >= 0)
        observers = np.concatenate([observer[row], views.observer[is_seen]])
        return observers, np.concatenate([beside, point[is_seen]])

    @cached_property
    def _views(self) -> _Views:
        return _Views(*(np.concatenate(column) for column in zip(*self._steps, strict=True)))


def _looking_out(mesh: Mesh, xy: XY, observer: Ints, side: Ints) -> _Views:
    """Give the views through the sides of the observers' own triangles, where those are no walls."""
    right, left = (mesh.tail[end] - xy[observer] for end in (side, mesh.following[side]))
    is_open = (mesh.twin[side] >= 0) & right.any(axis=1) & left.any(axis=1)
    return _Views(observer, mesh.twin[side], right, left).chosen(np.flatnonzero(is_open))


def _through_one_triangle(mesh: Mesh, xy: XY, views: _Views) -> tuple[_Views, Pairs]:
    """Advance each view past the apex of its triangle: on the right of that, on the left, or on both.

    Also give (observer, corner) for the apexes in view that are corners.
    """
    observer, side, right, left = views
    apex = mesh.apex.take(side, axis=0) - xy.take(observer, axis=0)
    room_right, room_left = cross(right, apex), cross(apex, left)
    corner = mesh.apex_corner.take(side)
    (in_view,) = ((room_right >= 0) & (room_left >= 0) & (corner >= 0)).nonzero()

    right_entry, left_entry = mesh.right_of_apex.take(side), mesh.left_of_apex.take(side)
    (rightward,) = ((room_right > 0) & (right_entry >= 0)).nonzero()
    (leftward,) = ((room_left > 0) & (left_entry >= 0)).nonzero()
    parent = np.concatenate([rightward, leftward])
    entry = np.concatenate([right_entry.take(rightward), left_entry.take(leftward)])
    onward = _Views(observer.take(parent), entry, right.take(parent, axis=0), left.take(parent, axis=0))
    # Where the apex splits a view, the ray to it becomes the inner edge of both halves.
    (split,) = (room_left.take(rightward) > 0).nonzero()
    onward.left[split] = apex.take(rightward.take(split), axis=0)
    (split,) = (room_right.take(leftward) > 0).nonzero()
    onward.right[len(rightward) + split] = apex.take(leftward.take(split), axis=0)
    return onward, (observer.take(in_view), corner.take(in_view))
