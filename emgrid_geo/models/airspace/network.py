"""The graph of all legs that a shortest flight may use: a reduced visibility graph joined to the streets.

References
----------
T. Lozano-Pérez and M. A. Wesley, "An Algorithm for Planning Collision-Free Paths Among Polyhedral
Obstacles", Communications of the ACM 22(10), 560-570, 1979.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import shapely
from scipy.sparse import csr_array, vstack

from emgrid_geo.base.arrays import XY, Geometries, Ints, lengths, number_points
from emgrid_geo.base.limits import AIRSPACE_NODES
from emgrid_geo.base.progress import progress
from emgrid_geo.models.airspace.plane import segments_of
from emgrid_geo.models.airspace.visibility import Corners, Memberships, Mesh, Pairs, Sight, memberships

OBSERVERS_AT_ONCE = 1024
"""More observers need fewer NumPy calls, but their views take more memory."""
_ON_STREET_M = 1e-4

Legs: TypeAlias = "csr_array[np.float64]"
"""`[point, node]`: the metres of each straight leg. A leg of no length is stored too."""


@dataclass(frozen=True)
class Ends:
    """Points where flights begin or end, attached to the network."""

    xy: XY
    triangles: Memberships
    segments: Memberships
    links: Legs
    """To each node that a shortest flight may go to first."""

    def __getitem__(self, rows: Ints) -> Ends:
        return Ends(self.xy[rows], self.triangles[rows], self.segments[rows], self.links[rows])


class Network:
    """The `nodes` are the corners of the `air`, then the vertices of the `corridors`.

    A gate is a corridor's vertex in the air. A point outside both has no link to anything.
    """

    def __init__(self, air: Geometries, corridors: Geometries) -> None:
        self._corners = Corners.of(air)
        corners = len(self._corners.xy)
        junctions, _ = number_points(shapely.get_coordinates(shapely.boundary(corridors)))
        AIRSPACE_NODES.check(corners + len(junctions), "The airspace has")
        self._mesh = Mesh(air, self._corners)
        segments = segments_of(corridors)
        street_nodes, numbers = number_points(segments.reshape(-1, 2))
        self.nodes = np.concatenate([self._corners.xy, street_nodes])
        self._segment_nodes = corners + numbers.reshape(-1, 2)
        self._segment_index = shapely.STRtree(np.asarray(shapely.linestrings(segments)))
        triangles = self._mesh.locate(street_nodes)
        gates = np.flatnonzero(np.diff(triangles.indptr))
        self._gates, self._gate_triangles = corners + gates, triangles[gates]
        self.legs = self._join_nodes()

    def attach(self, xy: XY) -> Ends:
        """Find where each of many points lies, and its first legs."""
        firsts = range(0, len(xy), OBSERVERS_AT_ONCE)
        parts = [self.look_from(xy[first : first + OBSERVERS_AT_ONCE])[0] for first in firsts]
        return Ends(
            xy,
            csr_array(vstack([part.triangles for part in parts], format="csr")),
            csr_array(vstack([part.segments for part in parts], format="csr")),
            csr_array(vstack([part.links for part in parts], format="csr")),
        )

    def look_from(self, xy: XY) -> tuple[Ends, Sight]:
        """Attach a few points, and also give all that they see."""
        triangles = self._mesh.locate(xy)
        segments = memberships(self._segment_index, xy, within_m=_ON_STREET_M)
        sight = Sight(self._mesh, xy, triangles)
        observer, seen = self._useful_nodes(xy, sight)
        on_street, segment = segments.nonzero()
        point = np.concatenate([observer, np.repeat(on_street, 2)])
        node = np.concatenate([seen, self._segment_nodes[segment].ravel()])
        return Ends(xy, triangles, segments, self._legs(xy, point, node)), sight

    def _join_nodes(self) -> Legs:
        corners = len(self._corners.xy)
        airborne = np.concatenate([np.arange(corners), self._gates])
        edges = [self._segment_nodes.T]
        with progress("Finding lines of sight", total=len(airborne)) as advance:
            for first in range(0, len(airborne), OBSERVERS_AT_ONCE):
                batch = airborne[first : first + OBSERVERS_AT_ONCE]
                xy = self.nodes[batch]
                sight = Sight(self._mesh, xy, self._mesh.locate(xy), northward=True)
                observer, seen = self._useful_nodes(xy, sight)
                node = batch[observer]
                useful, at_corner = node != seen, np.flatnonzero(node < corners)
                headings = self.nodes[seen[at_corner]] - self.nodes[node[at_corner]]
                useful[at_corner] &= self._corners.is_tangent(node[at_corner], headings)
                edges.append(np.stack([node[useful], seen[useful]]))
                advance(len(batch))
        tails, heads = np.concatenate(edges, axis=1)
        return self._legs(self.nodes, np.concatenate([tails, heads]), np.concatenate([heads, tails]))

    def _useful_nodes(self, xy: XY, sight: Sight) -> Pairs:
        """(point, node) for the gates in sight, and the corners in sight that a path could bend round."""
        observer, corner = sight.corners
        headings = self.nodes.take(corner, axis=0) - xy.take(observer, axis=0)
        tangent = self._corners.is_tangent(corner, headings)
        gate_observer, gate = sight.points(self.nodes[self._gates], self._gate_triangles)
        return (
            np.concatenate([observer[tangent], gate_observer]),
            np.concatenate([corner[tangent], self._gates[gate]]),
        )

    def _legs(self, xy: XY, point: Ints, node: Ints) -> Legs:
        """Measure each given leg, once."""
        keys = np.sort(point * len(self.nodes) + node)
        point, node = np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(len(self.nodes), 1))
        metres = lengths(xy.take(point, axis=0) - self.nodes.take(node, axis=0))
        starts = np.searchsorted(point, np.arange(len(xy) + 1))
        return csr_array(
            (metres, node.astype(np.int32), starts.astype(np.int32)), shape=(len(xy), len(self.nodes))
        )
