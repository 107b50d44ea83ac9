"""From lines in any order, with gaps and branches, to one line that cuts the area in two."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import shapely
from shapely import LineString, Point
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints
from emgrid_geo.readers.features import MARGIN_M

LEAST_SIDE_SHARE = 0.01

_MOST_SHORTFALL = 0.3
"""An end is prolonged to the area's edge by at most this share of the line's length inside."""
_MOST_GAP = 0.1
"""Pieces are joined over gaps up to this share of the area's width."""
_HEADING_M = 100.0
_NODE_M = 20.0
_MOST_ENDS = 10


@dataclass(frozen=True, eq=False)
class Crossing:
    """A line from beyond the area to beyond it, and the land on its right."""

    line: LineString
    right: BaseGeometry
    merit: float


def with_margin(area: BaseGeometry) -> BaseGeometry:
    """The land that a border parts: the area and the margin in which flights may pass."""
    return area.buffer(MARGIN_M)


def find_crossing(
    lines: Geometries, area: BaseGeometry, water: BaseGeometry | None = None
) -> Crossing | None:
    """The way along `lines` that divides the area best. Prolonging it over `water` is no guess."""
    land = area if water is None else area.difference(water)
    crossings = [_finish(path, area, land) for path in _paths(lines, area)]
    return max(filter(None, crossings), key=lambda crossing: crossing.merit, default=None)


def _paths(lines: Geometries, area: BaseGeometry) -> Iterator[XY]:
    """The ways from one loose end to another."""
    merged = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    merged = merged[shapely.length(merged) > 0]
    if len(merged) == 1:
        if not merged[0].is_closed:
            yield shapely.get_coordinates(merged[0].normalize())
    elif len(merged):
        yield from _network_paths(merged, area)


def _network_paths(lines: Geometries, area: BaseGeometry) -> Iterator[XY]:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components, dijkstra

    coordinates, line = shapely.get_coordinates(shapely.segmentize(lines, _NODE_M), return_index=True)
    nodes, node = np.unique(coordinates, axis=0, return_inverse=True)
    edges = np.column_stack([node[:-1], node[1:]])[line[:-1] == line[1:]]
    ends = np.flatnonzero(np.bincount(edges.ravel()) == 1)

    def graph(edges: Ints, factors: Floats) -> coo_array:
        lengths = np.hypot(*(nodes[edges[:, 0]] - nodes[edges[:, 1]]).T)
        return coo_array((lengths * factors, (edges[:, 0], edges[:, 1])), shape=(len(nodes), len(nodes)))

    _, piece = connected_components(graph(edges, np.ones(len(edges))), directed=False)
    bridges = _bridges(nodes, piece.astype(np.int64), ends, max(2 * _NODE_M, _MOST_GAP * np.sqrt(area.area)))
    # A bridge costs more than a drawn line, so that it is taken only where there is none.
    network = graph(np.concatenate([edges, bridges]), np.repeat([1.0, 5.0], [len(edges), len(bridges)]))
    ends = _outermost(nodes, ends, area)
    before = dijkstra(network.tocsr(), directed=False, indices=ends, return_predecessors=True)[1]
    for first, last in combinations(range(len(ends)), 2):
        path = [ends[last]]
        while before[first, path[-1]] >= 0:
            path.append(before[first, path[-1]])
        if len(path) > 1:
            yield nodes[path]


def _bridges(nodes: XY, piece: Ints, ends: Ints, longest: float) -> Ints:
    """From each loose end to the nearest point of every other piece within reach."""
    bridges = []
    for end in ends:
        gaps = np.hypot(*(nodes - nodes[end]).T)
        near = np.flatnonzero((gaps <= longest) & (piece != piece[end]))
        near = near[np.argsort(gaps[near], kind="stable")]
        bridges += [(end, other) for other in near[np.unique(piece[near], return_index=True)[1]]]
    return np.array(bridges, dtype=np.int64).reshape(-1, 2)


def _outermost(nodes: XY, ends: Ints, area: BaseGeometry) -> Ints:
    """The ends most likely to be where the border leaves: outside the area, or else near its edge."""
    points = shapely.points(nodes[ends])
    depth = shapely.distance(area.boundary, points) * np.where(shapely.contains(area, points), 1, -1)
    return ends[np.sort(np.argsort(depth, kind="stable")[:_MOST_ENDS])]


def _finish(path: XY, area: BaseGeometry, land: BaseGeometry) -> Crossing | None:
    """The path prolonged past the area at both ends; None if that takes too much, or cuts nothing off."""
    drawn = LineString(path).intersection(area).length
    if not drawn:
        return None
    hull = with_margin(area).convex_hull.buffer(1, join_style="mitre")
    guessed = []
    for _ in range(2):
        path, added = _reach_edge(path[::-1], hull, area)
        guessed.append(added.intersection(land).length)
    if max(guessed) > _MOST_SHORTFALL * drawn:
        return None
    line, right = LineString(path).simplify(0.01), _right_side(path, hull)
    share = area.intersection(right).area / area.area
    balance = min(share, 1 - share)
    if balance < LEAST_SIDE_SHARE:
        return None
    # Long and straight beats a turn into a side arm.
    inside = shapely.get_coordinates(line.intersection(area))
    span = float(np.hypot(*(inside[-1] - inside[0])))
    straightness = span / line.intersection(area).length
    return Crossing(
        LineString(shapely.get_coordinates(line)), right, span * straightness * balance**0.25 - sum(guessed)
    )


def _reach_edge(path: XY, hull: BaseGeometry, area: BaseGeometry) -> tuple[XY, BaseGeometry]:
    """The path with its last point on the edge of `hull`, and what was added to get there."""
    while not hull.intersects(LineString(path[-2:])):
        path = path[:-1]
    end = Point(path[-1])
    if not hull.contains(end):
        within = shapely.get_coordinates(LineString(path[-2:]).intersection(hull))
        return np.vstack([path[:-1], within[np.argmin(np.hypot(*(within - path[-1]).T))]]), LineString()
    line = LineString(path)
    heading = path[-1] - shapely.get_coordinates(line.interpolate(max(line.length - _HEADING_M, 0)))[0]
    far = path[-1] + heading / (np.hypot(*heading) or 1) * hull.length
    onward = LineString([path[-1], far]).intersection(hull)
    outward = shapely.shortest_line(end, hull.boundary)
    # Straight on is what the user meant, unless it would run along the edge or back into the area.
    is_sound = onward.intersection(area).length <= 2 * outward.intersection(area).length + 1
    added = onward if is_sound and onward.length else outward
    return np.vstack([path, shapely.get_coordinates(added)[-1]]), added


def _right_side(path: XY, hull: BaseGeometry) -> BaseGeometry:
    """The path closed into a polygon by a clockwise arc far outside."""
    centre = shapely.get_coordinates(hull.centroid)[0]
    radius = hull.length + 2 * np.hypot(*(path - centre).T).max()
    first, last = np.arctan2(*(path[[0, -1]] - centre).T)
    angles = last + np.linspace(0, (first - last) % (2 * np.pi), 13)
    arc = centre + radius * np.column_stack([np.sin(angles), np.cos(angles)])
    return shapely.make_valid(
        shapely.Polygon(np.vstack([path, arc])), method="structure", keep_collapsed=False
    )
