"""Open air cut into triangles, so that a line of sight can be followed from one to the next."""

from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.models.airspace.geometry import cross, unit

_STRAIGHT = 1e-7
"""The sine of the largest angle that counts as none."""


@dataclass(frozen=True)
class Corners:
    """The only places where a shortest path bends: corners that jut into the open air."""

    xy: XY
    walls: Floats
    """`[corner, wall, axis]`: unit vectors along the two walls that meet there."""

    @classmethod
    def of(cls, polygons: Geometries) -> "Corners":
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

    def grazed(self, corners: Ints, headings: XY) -> Bools:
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
