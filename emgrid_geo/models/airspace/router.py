"""Find shortest flights with Dijkstra's algorithm, from a few origins to many targets."""

import math
from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints, lengths
from emgrid_geo.base.progress import progress
from emgrid_geo.models.airspace.network import Ends, Legs, Network
from emgrid_geo.models.airspace.plane import point_keys
from emgrid_geo.models.airspace.visibility import Pairs, Sight

_TARGETS_A_PAGE = 4096
"""Larger pages need fewer NumPy calls, but their links no longer fit in the processor's cache."""
_CELLS_AT_ONCE = 2_000_000
"""The size of the table of origins and nodes, which limits the memory of a search."""
_REMEMBERED_LINKS = 50_000_000
"""Each takes 12 bytes. Targets beyond these are attached again for every search, which is slow."""


class Router:
    """Search a network. A target is attached to it once, and remembered for all later searches."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._pages: list[Ends] = []
        self._known = point_keys(np.empty((0, 2)))
        """The points of all pages, one page after the other."""

    def distances(self, origins: XY, targets: XY, limit_m: float = math.inf) -> Floats:
        """Return the metres from each origin to each target, as `[origin, target]`; inf past `limit_m`."""
        if len(origins) > len(targets):  # the way back is as long, and needs fewer searches
            return self.distances(targets, origins, limit_m).T
        metres = np.empty((len(origins), len(targets)))
        size = max(1, _CELLS_AT_ONCE // max(len(self._network.nodes), _TARGETS_A_PAGE))
        for first in range(0, len(origins), size):
            batch = slice(first, first + size)
            metres[batch] = self._from_few(origins[batch], targets, limit_m)
        if limit_m < math.inf:
            metres[metres > limit_m] = np.inf
        return metres

    def paths(self, origin: XY, targets: XY) -> Geometries:
        """Return a LineString from the one `origin` to each target; None there and where no path leads."""
        start, sight = self._network.look_from(origin)
        nodes, at_origin = self._network.nodes, len(self._network.nodes)
        (to_node,), (before,) = dijkstra(
            self._graph_with(start), indices=np.array([at_origin]), return_predecessors=True
        )
        last = np.full(len(targets), -1)
        for columns, ends in self._attached(targets):
            last[columns] = _last_nodes(ends.links, to_node)
            last[columns[_one_leg_apart(start, sight, ends)[1]]] = at_origin
        paths, flown = np.full(len(targets), None), (last >= 0) & (targets != origin).any(axis=1)
        paths[flown] = _trace(np.concatenate([nodes, origin]), before, last[flown], targets[flown])
        return paths

    def _from_few(self, origins: XY, targets: XY, limit_m: float) -> Floats:
        starts, sight = self._network.look_from(origins)
        at_origins = len(self._network.nodes) + np.arange(len(origins))
        to_nodes = dijkstra(self._graph_with(starts), indices=at_origins, limit=limit_m)
        metres = np.empty((len(origins), len(targets)))
        for columns, ends in self._attached(targets):
            block = _least_by_point(ends.links, to_nodes)
            start, end = _one_leg_apart(starts, sight, ends)
            block[start, end] = lengths(starts.xy.take(start, axis=0) - ends.xy.take(end, axis=0))
            metres[:, columns] = block
        return metres

    def _attached(self, targets: XY) -> Iterator[tuple[Ints, Ends]]:
        """Yield the targets a page at a time, with their places among all."""
        self._remember(targets)
        numbers = self._known.get_indexer(point_keys(targets))
        first = 0
        for page in self._pages:
            columns = np.flatnonzero((numbers >= first) & (numbers < first + len(page.xy)))
            if len(columns):
                rows = numbers[columns] - first
                is_whole = np.array_equal(rows, np.arange(len(page.xy)))
                yield columns, page if is_whole else page[rows]
            first += len(page.xy)
        for columns in _in_pages(np.flatnonzero(numbers < 0)):
            yield columns, self._network.attach(targets[columns])

    def _remember(self, targets: XY) -> None:
        keys = point_keys(targets)
        new = np.flatnonzero(self._known.get_indexer(keys) < 0)
        new = new[~keys[new].duplicated()]
        if not len(new):
            return
        with progress("Joining points to the airspace", total=len(new)) as advance:
            for rows in _in_pages(new):
                if sum(page.links.nnz for page in self._pages) >= _REMEMBERED_LINKS:
                    break
                page = self._network.attach(targets[rows])
                self._pages, self._known = [*self._pages, page], self._known.append(keys[rows])
                advance(len(rows))

    def _graph_with(self, starts: Ends) -> Legs:
        """Add a node for each start. No edge leads into those, so no flight passes through one."""
        legs, links = self._network.legs, starts.links
        return csr_array(
            (
                np.concatenate([legs.data, links.data]),
                np.concatenate([legs.indices, links.indices]),
                np.concatenate([legs.indptr, legs.nnz + links.indptr[1:]]),
            ),
            shape=(len(self._network.nodes) + len(starts.xy),) * 2,
        )


def _in_pages(rows: Ints) -> Iterator[Ints]:
    return (rows[first : first + _TARGETS_A_PAGE] for first in range(0, len(rows), _TARGETS_A_PAGE))


def _one_leg_apart(starts: Ends, sight: Sight, ends: Ends) -> Pairs:
    """(start, end) for the pairs that are in sight of each other, or on one segment of street."""
    start, end = sight.points(ends.xy, ends.triangles)
    if not (starts.segments.nnz and ends.segments.nnz):
        return start, end
    end_on_street, start_on_street = (ends.segments @ starts.segments.T).nonzero()
    return np.concatenate([start, start_on_street]), np.concatenate([end, end_on_street])


def _least_by_point(links: Legs, to_nodes: Floats) -> Floats:
    """Give the metres `[origin, point]` by each point's best link, from the metres `[origin, node]`."""
    linked = np.flatnonzero(np.diff(links.indptr))
    firsts, nodes = links.indptr[linked].astype(np.intp), links.indices.astype(np.intp)
    least, by_link = np.full((len(to_nodes), links.shape[0]), np.inf), np.empty(links.nnz)
    for row, to_node in zip(least, to_nodes, strict=True):
        to_node.take(nodes, out=by_link, mode="wrap")  # the default mode would copy `out`
        by_link += links.data
        row[linked] = np.minimum.reduceat(by_link, firsts)
    return least


def _last_nodes(links: Legs, to_node: Floats) -> Ints:
    """Give the node from which each point is best reached, or -1."""
    by_link, (least,) = to_node.take(links.indices) + links.data, _least_by_point(links, to_node[None])
    best = np.flatnonzero((by_link == np.repeat(least, np.diff(links.indptr))) & np.isfinite(by_link))
    last = np.full(len(least), -1)
    np.maximum.at(last, np.searchsorted(links.indptr, best, side="right") - 1, links.indices[best])
    return last


def _trace(nodes: XY, before: NDArray[np.int32], last: Ints, targets: XY) -> Geometries:
    """Walk back from every target at once to the node that has none `before` it."""
    path, node = np.arange(len(targets)), last
    steps, counts = [], np.ones(len(targets), dtype=np.int64)
    while len(path):
        steps.append((path, node))
        counts[path] += 1
        node = before.take(node).astype(np.int64)
        path, node = path[node >= 0], node[node >= 0]
    ends = np.cumsum(counts) - 1
    xy = np.empty((counts.sum(), 2))
    xy[ends] = targets
    for back, (path, node) in enumerate(steps, 1):
        xy[ends.take(path) - back] = nodes.take(node, axis=0)
    return np.asarray(shapely.linestrings(xy, indices=np.repeat(np.arange(len(targets)), counts)))
