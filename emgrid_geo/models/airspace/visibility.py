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

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.models.airspace.plane import cross, ranges, unit

_STRAIGHT = 1e-7
"""The sine of the largest angle that counts as none."""

_NARROWEST_VIEW = 1e-9
"""In radians. A narrower view is rounding noise between vertices that stand in a row."""
_TURN = 8.0
"""More than a full turn in radians, so that the horizons of many observers fit on one axis."""
OBSERVERS_AT_ONCE = 512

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
    """Wedges between a `right` and a `left` ray, each about to pass through a triangle's `side`."""

    observer: Ints
    side: Ints
    right: XY
    left: XY


class Horizons:
    """The visibility polygons of many observers: for each direction, the wall at which the view ends."""

    def __init__(self, mesh: Mesh, observers: XY, advance: Callable[[int], None] | None = None) -> None:
        self._mesh, self._observers = mesh, observers
        before, after = (
            (np.array([end]), np.array([end]), np.zeros(1, np.int32)) for end in (-np.inf, np.inf)
        )
        sectors = [before]
        for first in range(0, len(observers), OBSERVERS_AT_ONCE):
            batch = mesh.locate(observers[first : first + OBSERVERS_AT_ONCE])
            ended = [_first_views(mesh, batch, at_walls=True)]
            for _ in _expand(mesh, batch, ended):
                pass
            sectors.append(_sorted_sectors(_Views(*map(np.concatenate, zip(*ended, strict=True))), first))
            if advance is not None:
                advance(len(batch.xy))
        self._starts, self._ends, self._walls = map(np.concatenate, zip(*sectors, after, strict=True))

    def sees(self, observer: Ints, points: XY) -> Bools:
        """Tell for each pair of an observer and a point whether a clear line joins them."""
        ray = points - self._observers.take(observer, axis=0)
        angle = np.arctan2(ray[:, 1], ray[:, 0])
        is_seen, is_on_edge = self._look(observer, angle, points)
        # A line along a wall, or past a corner, runs between two sectors and is clear if either is.
        rows = np.flatnonzero(is_on_edge & ~is_seen)
        for nudge in (-_NARROWEST_VIEW, _NARROWEST_VIEW) if len(rows) else ():
            beside = (angle[rows] + nudge + np.pi) % (2 * np.pi) - np.pi
            is_seen[rows] |= self._look(observer[rows], beside, points[rows])[0]
        return np.asarray(is_seen | (np.abs(ray[:, 0]) + np.abs(ray[:, 1]) == 0))

    def _look(self, observer: Ints, angle: Floats, points: XY) -> tuple[Bools, Bools]:
        """Tell whether each point lies before the wall at that angle, and whether a sector ends there."""
        mesh, direction = self._mesh, observer * _TURN + angle
        sector = np.searchsorted(self._starts, direction, side="right") - 1
        to_end = self._ends.take(sector) - direction
        to_edge = np.minimum(direction - self._starts.take(sector), self._starts.take(sector + 1) - direction)
        is_seen = to_end >= 0
        if is_seen.any():
            wall = self._walls.take(sector)
            tail, head = mesh.tail.take(wall, axis=0), mesh.tail.take(mesh.following.take(wall), axis=0)
            is_seen &= cross(head - tail, points - tail) >= 0
        is_on_edge = np.minimum(to_edge, np.abs(to_end)) < _NARROWEST_VIEW
        return is_seen, is_on_edge | (np.abs(angle) > np.pi - _NARROWEST_VIEW)


def _sorted_sectors(views: _Views, first_observer: int) -> tuple[Floats, Floats, NDArray[np.int32]]:
    """Return the first and last direction of each view that ends at a wall, and that wall."""
    start, end = (np.arctan2(ray[:, 1], ray[:, 0]) for ray in (views.right, views.left))
    # No view is wider than a half turn, so one that seems to run far backwards passes through west.
    wraps = np.flatnonzero(start - end > 1)
    view = np.append(np.arange(len(start)), wraps)
    start, end = np.append(start, np.full(len(wraps), -np.pi)), np.append(end, end[wraps])
    end[wraps] = np.pi
    wide = np.flatnonzero(end - start > _NARROWEST_VIEW)
    offsets = (first_observer + views.observer[view[wide]]) * _TURN
    order = np.argsort(offsets + start[wide])
    offsets, wide = offsets[order], wide[order]
    # An observer on the edge between two triangles has each view twice, split at different places.
    ends = np.maximum.accumulate(offsets + end[wide])
    return offsets + start[wide], ends, views.side[view[wide]].astype(np.int32)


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
    return np.repeat(np.arange(len(groups)), counts), ranges(starts[groups], counts)


def _held(targets: Located, triangles: Ints) -> Pairs:
    row, entry = matches(targets.starts, triangles)
    return row, targets.point[entry]


def _own_sides(observers: Located) -> Ints:
    return (3 * observers.triangle[:, None] + np.arange(3)).ravel()


def _expand(
    mesh: Mesh, observers: Located, ended: list[_Views] | None = None
) -> Iterator[tuple[_Views, Ints]]:
    """Yield each step's views, and which of them see the far vertex of the triangle that they enter.

    The views that end at a wall are appended to `ended`, if that is given.
    """
    views = _first_views(mesh, observers)
    while len(views.observer):
        observer, side, right, left = views
        right_exit, left_exit = mesh.following.take(side), mesh.preceding.take(side)
        apex = mesh.tail.take(left_exit, axis=0) - observers.xy.take(observer, axis=0)
        room_right, room_left = cross(right, apex), cross(apex, left)
        yield views, np.flatnonzero((room_right >= 0) & (room_left >= 0))

        # Each view goes on to the right of the apex, to its left, or both.
        count, rays = len(observer), np.concatenate([apex, right, left])
        rightward, leftward = np.flatnonzero(room_right > 0), np.flatnonzero(room_left > 0)
        parents = np.concatenate([rightward, leftward])
        exits = np.concatenate([right_exit.take(rightward), left_exit.take(leftward)])
        rights = np.concatenate([rightward + count, leftward + count * (room_right.take(leftward) <= 0)])
        lefts = np.concatenate(
            [rightward + 2 * count * (room_left.take(rightward) <= 0), leftward + 2 * count]
        )
        entries = mesh.twin.take(exits)
        if ended is not None:
            at_wall = np.flatnonzero(entries < 0)
            edges = (rays.take(ray.take(at_wall), axis=0) for ray in (rights, lefts))
            ended.append(_Views(observer.take(parents.take(at_wall)), exits.take(at_wall), *edges))
        onward = np.flatnonzero(entries >= 0)
        edges = (rays.take(ray.take(onward), axis=0) for ray in (rights, lefts))
        views = _Views(observer.take(parents.take(onward)), entries.take(onward), *edges)


def _first_views(mesh: Mesh, observers: Located, *, at_walls: bool = False) -> _Views:
    """Return the views out through the sides of each observer's own triangles, or else those at walls."""
    observer, side = np.repeat(observers.point, 3), _own_sides(observers)
    right, left = (mesh.tail[end] - observers.xy[observer] for end in (side, mesh.following[side]))
    if at_walls:
        chosen = (mesh.twin[side] < 0) & (cross(right, left) > 0)
        return _Views(observer[chosen], side[chosen], right[chosen], left[chosen])
    chosen = (mesh.twin[side] >= 0) & right.any(axis=1) & left.any(axis=1)
    return _Views(observer[chosen], mesh.twin[side[chosen]], right[chosen], left[chosen])


def _joined(found: list[Pairs]) -> Pairs:
    return np.concatenate([first for first, _ in found]), np.concatenate([second for _, second in found])
