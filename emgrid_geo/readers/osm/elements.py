"""Nodes, ways and multipolygons with their coordinates: what every OpenStreetMap format is read into."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.readers.osm.tags import Tags


class Node(NamedTuple):
    """A tagged point. It may also be all that a reply gives of a way, as after Overpass's `out center`."""

    label: str
    tags: Tags
    lon: float
    lat: float


class Multipolygon(NamedTuple):
    id: int
    tags: Tags
    members: list[tuple[int, str]]
    """The id and role of each way."""


@dataclass(frozen=True, eq=False)
class Ways:
    """Many ways, with the coordinates of all their nodes in one array."""

    ids: Ints
    tags: list[Tags]
    """Ways with equal tags may share one object, which is then interpreted only once."""
    sizes: Ints
    lonlat: Floats
    """A row for each node; NaN for a node that the file lacks, as at the edge of a clipped extract."""
    is_closed: Bools

    @cached_property
    def is_whole(self) -> Bools:
        """Which ways have all their nodes."""
        owners = np.repeat(np.arange(len(self.ids)), self.sizes)
        return np.asarray(np.bincount(owners[np.isnan(self.lonlat[:, 0])], minlength=len(self.ids)) == 0)

    @cached_property
    def row_of(self) -> dict[int, int]:
        return {id: row for row, id in enumerate(self.ids.tolist())}

    def nodes_of(self, row: int) -> Floats:
        return self.lonlat[self._starts[row] : self._starts[row] + self.sizes[row]]

    def lines(self, rows: Ints) -> tuple[Geometries, Ints]:
        """Return the stretches between missing nodes, and the position in `rows` of the way of each.

        Joining the stretches would invent a street.
        """
        lonlat, owners = self._nodes(rows)
        is_known = ~np.isnan(lonlat[:, 0])
        stretches = (owners + np.cumsum(~is_known))[is_known]
        lonlat, owners = lonlat[is_known], owners[is_known]
        moves = (lonlat[1:] != lonlat[:-1]).any(axis=1) & (stretches[1:] == stretches[:-1])
        kept = np.isin(stretches, stretches[1:][moves])
        _, firsts, indices = np.unique(stretches[kept], return_index=True, return_inverse=True)
        return np.asarray(shapely.linestrings(lonlat[kept], indices=indices)), owners[kept][firsts]

    def polygons(self, rows: Ints) -> Geometries:
        """Return a polygon through the known nodes of each way. It is empty if there are fewer than three."""
        lonlat, owners = self._nodes(rows)
        is_known = ~np.isnan(lonlat[:, 0])
        has_area = np.bincount(owners[is_known], minlength=len(rows)) > 2
        kept = is_known & has_area[owners]
        rings = shapely.linearrings(lonlat[kept], indices=(np.cumsum(has_area) - 1)[owners[kept]])
        polygons = np.full(len(rows), shapely.Polygon(), dtype=object)
        polygons[has_area] = shapely.polygons(rings)
        return polygons

    @cached_property
    def _starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    def _nodes(self, rows: Ints) -> tuple[Floats, Ints]:
        sizes = self.sizes[rows]
        owners = np.repeat(np.arange(len(rows)), sizes)
        shifts = self._starts[rows] - (np.cumsum(sizes) - sizes)
        return self.lonlat[np.arange(len(owners)) + shifts[owners]], owners


@dataclass(frozen=True, eq=False)
class Elements:
    """The content of one file or download. Ids hold within it only: merged extracts are often renumbered."""

    nodes: list[Node]
    ways: Ways
    multipolygons: list[Multipolygon]
    deleted: int = 0
    """How many objects the file marks as deleted. They are not among the others."""
