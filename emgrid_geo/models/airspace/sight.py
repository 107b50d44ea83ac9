"""What can be seen from where, by triangular expansion.

A view is a wedge that passes from triangle to triangle. It splits at each vertex that it meets and ends at
a wall, so the work follows what is visible, not the size of the city. All views advance together in NumPy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import XY, Ints
from emgrid_geo.models.airspace.geometry import cross
from emgrid_geo.models.airspace.mesh import Located, Mesh

Pairs = tuple[Ints, Ints]


class _Views(NamedTuple):
    """Wedges between a `right` and a `left` ray, each about to enter a triangle through its `side`."""

    eye: Ints
    side: Ints
    right: XY
    left: XY


def corners_in_sight(mesh: Mesh, eyes: Located) -> Pairs:
    """(eye, corner) for every clear line. A pair may come more than once."""
    found = [(np.repeat(eyes.point, 3), mesh.corner[_own_sides(eyes)])]
    for views, apex_in_view in _expand(mesh, eyes):
        found.append((views.eye[apex_in_view], mesh.corner[mesh.preceding[views.side[apex_in_view]]]))
    eye, corner = _joined(found)
    return eye[corner >= 0], corner[corner >= 0]


def points_in_sight(mesh: Mesh, eyes: Located, targets: Located) -> Pairs:
    """(eye, target) for every clear line. A pair may come more than once."""
    row, target = _held(targets, eyes.triangle)
    found = [(eyes.point[row], target)]
    if len(targets.point):
        for views, _ in _expand(mesh, eyes):
            row, target = _held(targets, views.side // 3)
            eye = views.eye[row]
            ray = targets.xy.take(target, axis=0) - eyes.xy.take(eye, axis=0)
            seen = cross(views.right.take(row, axis=0), ray) >= 0
            seen &= cross(ray, views.left.take(row, axis=0)) >= 0
            found.append((eye[seen], target[seen]))
    return _joined(found)


def matches(starts: Ints, groups: Ints) -> Pairs:
    """(row, entry) for every entry of each row's group, where `starts` says at which entry groups begin."""
    counts = starts[groups + 1] - starts[groups]
    row = np.repeat(np.arange(len(groups)), counts)
    return row, np.arange(len(row)) + (starts[groups + 1] - np.cumsum(counts))[row]


def _held(targets: Located, triangles: Ints) -> Pairs:
    row, entry = matches(targets.starts, triangles)
    return row, targets.point[entry]


def _own_sides(eyes: Located) -> Ints:
    return (3 * eyes.triangle[:, None] + np.arange(3)).ravel()


def _expand(mesh: Mesh, eyes: Located) -> Iterator[tuple[_Views, Ints]]:
    """Each step's views, and which of them see the far vertex of the triangle that they enter."""
    views = _first_views(mesh, eyes)
    while len(views.eye):
        eye, side, right, left = views
        apex = mesh.tail.take(mesh.preceding[side], axis=0) - eyes.xy.take(eye, axis=0)
        room_right, room_left = cross(right, apex), cross(apex, left)
        yield views, np.flatnonzero((room_right >= 0) & (room_left >= 0))

        right_exit, left_exit = mesh.twin[mesh.following[side]], mesh.twin[mesh.preceding[side]]
        rightward = np.flatnonzero((room_right > 0) & (right_exit >= 0))
        leftward = np.flatnonzero((room_left > 0) & (left_exit >= 0))
        rays, count = np.concatenate([apex, right, left]), len(eye)
        new_right = [rightward + count, leftward + count * (room_right[leftward] <= 0)]
        new_left = [rightward + 2 * count * (room_left[rightward] <= 0), leftward + 2 * count]
        views = _Views(
            np.concatenate([eye[rightward], eye[leftward]]),
            np.concatenate([right_exit[rightward], left_exit[leftward]]),
            rays.take(np.concatenate(new_right), axis=0),
            rays.take(np.concatenate(new_left), axis=0),
        )


def _first_views(mesh: Mesh, eyes: Located) -> _Views:
    """Out through every side of an eye's own triangles, but for those that begin or end at the eye."""
    eye, side = np.repeat(eyes.point, 3), _own_sides(eyes)
    right, left = mesh.tail[side] - eyes.xy[eye], mesh.tail[mesh.following[side]] - eyes.xy[eye]
    leads_on = (mesh.twin[side] >= 0) & right.any(axis=1) & left.any(axis=1)
    return _Views(eye[leads_on], mesh.twin[side[leads_on]], right[leads_on], left[leads_on])


def _joined(found: list[Pairs]) -> Pairs:
    return np.concatenate([first for first, _ in found]), np.concatenate([second for _, second in found])
