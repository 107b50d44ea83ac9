"""Find shortest flights with Dijkstra's algorithm on a reduced visibility graph joined to the streets.

References
----------
T. Lozano-Pérez and M. A. Wesley, "An Algorithm for Planning Collision-Free Paths Among Polyhedral
Obstacles", Communications of the ACM 22(10), 560-570, 1979.
"""

from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints, number_points
from emgrid_geo.base.limits import AIRSPACE_NODES
from emgrid_geo.base.progress import progress
from emgrid_geo.models.airspace.plane import lengths, segments_of
from emgrid_geo.models.airspace.visibility import (
    Corners,
    Located,
    Mesh,
    Pairs,
    corners_in_sight,
    matches,
    points_in_sight,
)

_ON_STREET_M = 1e-4
_OBSERVERS_AT_ONCE = 512
_TARGETS_AT_ONCE = 8192
_CELLS_AT_ONCE = 2_000_000
_REMEMBERED_LINKS = 40_000_000


@dataclass(frozen=True)
class _Ends:
    """Points where flights begin or end, with their first legs."""

    located: Located
    segment: Ints
    """The street segment that each lies on, or -1."""
    links: "csr_array[np.float64]"
    """Metres, `[point, node]`, to each node that a shortest path may go to first."""

    @property
    def xy(self) -> XY:
        return self.located.xy


class Network:
    """Nodes are the corners of the `air`, then the vertices of the `corridors`.

    A gate is a corridor's vertex in the air. Points outside both are infinitely far from everything.
    """

    def __init__(self, air: Geometries, corridors: Geometries) -> None:
        self._corners = Corners.of(air)
        corners = len(self._corners.xy)
        junctions, _ = number_points(shapely.get_coordinates(shapely.boundary(corridors)))
        AIRSPACE_NODES.check(corners + len(junctions), "The airspace has")
        self._mesh = Mesh(air, self._corners)
        segments = segments_of(corridors)
        street_nodes, numbers = number_points(segments.reshape(-1, 2))
        self._nodes = np.concatenate([self._corners.xy, street_nodes])
        self._segment_nodes = corners + numbers.reshape(-1, 2)
        self._segment_index = shapely.STRtree(np.asarray(shapely.linestrings(segments)))
        self._gates = self._mesh.locate(street_nodes)
        self._graph = self._join_nodes()
        self._remembered: OrderedDict[bytes, _Ends] = OrderedDict()

    def distances(self, origins: XY, *target_sets: XY) -> Floats:
        """Metres, `[origin, target]`. The work is least with the fewer points as origins.

        Each set of targets is remembered, so that asking for it again is cheap.
        """
        targets = sum(map(len, target_sets))
        metres = np.empty((len(origins), targets))
        batch = max(1, _CELLS_AT_ONCE // max(len(self._nodes), min(targets, _TARGETS_AT_ONCE), 1))
        for first in range(0, len(origins), batch):
            starts = self._attach(origins[first : first + batch])
            rows = metres[first : first + batch]
            to_nodes = dijkstra(self._graph_from(starts), indices=len(self._nodes) + np.arange(len(rows)))
            for columns, ends in self._chunks(*target_sets):
                for row, to_node in zip(rows, to_nodes, strict=True):
                    row[columns] = _least_by_point(ends, to_node.take(ends.links.indices) + ends.links.data)
                start, end = self._direct(starts, ends)
                rows[start, columns.start + end] = lengths(starts.xy[start] - ends.xy[end])
        return metres

    def paths(self, origin: XY, targets: XY) -> Geometries:
        """A LineString from the one `origin` to each target; None at the origin and where none leads."""
        start = self._attach(origin)
        (to_node,), (before,) = dijkstra(
            self._graph_from(start), indices=np.array([len(self._nodes)]), return_predecessors=True
        )
        paths = np.full(len(targets), None)
        for rows, ends in self._chunks(targets):
            last = _last_nodes(ends, to_node)
            last[self._direct(start, ends)[1]] = len(self._nodes)
            flown = (last >= 0) & (ends.xy != origin).any(axis=1)
            paths[rows][flown] = _trace(
                np.concatenate([self._nodes, origin]), before, last[flown], ends.xy[flown]
            )
        return paths

    def _join_nodes(self) -> "csr_array[np.float64]":
        corners = len(self._corners.xy)
        airborne = np.concatenate([np.arange(corners), corners + np.unique(self._gates.point)])
        edges = [self._segment_nodes.T]
        with progress("Finding lines of sight", total=len(airborne)) as advance:
            for first in range(0, len(airborne), _OBSERVERS_AT_ONCE):
                batch = airborne[first : first + _OBSERVERS_AT_ONCE]
                observer, seen = self._useful_in_sight(self._nodes[batch])
                node = batch[observer]
                useful, at_corner = node != seen, np.flatnonzero(node < corners)
                headings = self._nodes[seen[at_corner]] - self._nodes[node[at_corner]]
                useful[at_corner] &= self._corners.is_tangent(node[at_corner], headings)
                edges.append(np.stack([node[useful], seen[useful]]))
                advance(len(batch))
        tails, heads = np.concatenate(edges, axis=1)
        return self._legs(self._nodes, np.concatenate([tails, heads]), np.concatenate([heads, tails]))

    def _useful_in_sight(self, xy: XY) -> Pairs:
        """(point, node) for the gates in sight, and the corners in sight that a path could bend round."""
        observers = self._mesh.locate(xy)
        observer, corner = corners_in_sight(self._mesh, observers)
        tangent = self._corners.is_tangent(
            corner, self._nodes.take(corner, axis=0) - xy.take(observer, axis=0)
        )
        gate_observer, gate = points_in_sight(self._mesh, observers, self._gates)
        nodes = np.concatenate([corner[tangent], len(self._corners.xy) + gate])
        return np.concatenate([observer[tangent], gate_observer]), nodes

    def _legs(self, xy: XY, point: Ints, node: Ints) -> "csr_array[np.float64]":
        """The length of each given leg, once, as `[point, node]`."""
        keys = np.sort(point * len(self._nodes) + node)
        point, node = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(self._nodes), 1))
        metres = lengths(xy.take(point, axis=0) - self._nodes.take(node, axis=0))
        starts = np.searchsorted(point, np.arange(len(xy) + 1))
        return csr_array(
            (metres, node.astype(np.int32), starts.astype(np.int32)), shape=(len(xy), len(self._nodes))
        )

    def _attach(self, xy: XY) -> _Ends:
        segment = np.full(len(xy), -1)
        on_street, found = self._segment_index.query(shapely.points(xy), "dwithin", _ON_STREET_M)
        np.maximum.at(segment, on_street, found)
        points, nodes = [np.repeat(on_street, 2)], [self._segment_nodes[found].ravel()]
        for first in range(0, len(xy), _OBSERVERS_AT_ONCE):
            observer, node = self._useful_in_sight(xy[first : first + _OBSERVERS_AT_ONCE])
            points.append(first + observer)
            nodes.append(node)
        return _Ends(
            self._mesh.locate(xy), segment, self._legs(xy, np.concatenate(points), np.concatenate(nodes))
        )

    def _chunks(self, *point_sets: XY) -> Iterator[tuple[slice, _Ends]]:
        """The points attached, a few thousand at a time, with their place among all."""
        done = 0
        for points in point_sets:
            for first in range(0, len(points), _TARGETS_AT_ONCE):
                chunk = np.array(points[first : first + _TARGETS_AT_ONCE], dtype=float)
                yield slice(done, done + len(chunk)), self._recall(chunk)
                done += len(chunk)

    def _recall(self, xy: XY) -> _Ends:
        key = xy.tobytes()
        ends = self._remembered.pop(key) if key in self._remembered else self._attach(xy)
        self._remembered[key] = ends
        sizes = [known.links.nnz + 8 * len(known.xy) + self._mesh.size for known in self._remembered.values()]
        while sum(sizes) > _REMEMBERED_LINKS:
            self._remembered.popitem(last=False)
            del sizes[0]
        return ends

    def _graph_from(self, starts: _Ends) -> "csr_array[np.float64]":
        """The graph with a node more for each start. No edge leads into those."""
        graph, links = self._graph, starts.links
        return csr_array(
            (
                np.concatenate([graph.data, links.data]),
                np.concatenate([graph.indices, links.indices]),
                np.concatenate([graph.indptr, graph.nnz + links.indptr[1:]]),
            ),
            shape=(len(self._nodes) + len(starts.xy),) * 2,
        )

    def _direct(self, starts: _Ends, ends: _Ends) -> Pairs:
        """The pairs that one straight leg joins: in sight of each other, or on one segment of street."""
        start, end = points_in_sight(self._mesh, starts.located, ends.located)
        order = np.argsort(ends.segment, kind="stable")
        bounds = np.searchsorted(ends.segment[order], np.arange(len(self._segment_nodes) + 1))
        on_street = np.flatnonzero(starts.segment >= 0)
        row, entry = matches(bounds, starts.segment[on_street])
        return np.concatenate([start, on_street[row]]), np.concatenate([end, order[entry]])


def _least_by_point(ends: _Ends, by_link: Floats) -> Floats:
    starts = ends.links.indptr
    linked = starts[1:] > starts[:-1]
    least = np.full(len(linked), np.inf)
    least[linked] = np.minimum.reduceat(by_link, starts[:-1][linked])
    return least


def _last_nodes(ends: _Ends, to_node: Floats) -> Ints:
    """The node from which each point is best reached, or -1."""
    by_link = to_node[ends.links.indices] + ends.links.data
    point = np.repeat(np.arange(len(ends.xy)), np.diff(ends.links.indptr))
    best = np.flatnonzero((by_link == _least_by_point(ends, by_link)[point]) & np.isfinite(by_link))
    last = np.full(len(ends.xy), -1)
    np.maximum.at(last, point[best], ends.links.indices[best])
    return last


def _trace(nodes: XY, before: NDArray[np.int32], last: Ints, targets: XY) -> Geometries:
    """Walk back from every target at once to the node that has none `before` it."""
    path, node = np.arange(len(targets)), last
    owners, points = [path], [targets]
    while len(path):
        owners.append(path)
        points.append(nodes[node])
        goes_on = before[node] >= 0
        path, node = path[goes_on], before[node[goes_on]].astype(np.int64)
    owner = np.concatenate(owners[::-1])
    order = np.argsort(owner, kind="stable")
    return np.asarray(shapely.linestrings(np.concatenate(points[::-1])[order], indices=owner[order]))
