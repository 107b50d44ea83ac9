"""An .osm or .osm.pbf extract, cut to the area while it is read.

The file is passed over several times, so that only the ways near the area ever become Python objects.
"""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import progress
from emgrid_geo.sources.osm.elements import Elements, Multipolygon, Way
from emgrid_geo.sources.osm.tags import area_values, is_coastline, line_values

INDEX_IN_MEMORY_BYTES = 8_000_000
"""The node index of a larger file lives in a scratch file, at 16 bytes a node."""

_WAYS_AT_ONCE = 10_000
_WKB_HEADER_BYTES = 9
_REMARK = re.compile(rb"<remark>(.*?)</remark>", re.DOTALL)


def read_extract(path: Path, format: str, region: BaseGeometry) -> Elements:
    """The ways whose bounding box meets that of `region`, and the multipolygons that they belong to."""
    with _opened(path, format) as extract, progress(f"Reading {path.name}", total=3) as advance:
        near = {id for ids, shapes in extract.outlines() for id in ids[_meets(shapes, region)].tolist()}
        advance()
        elements = Elements(multipolygons=extract.multipolygons(near))
        advance()
        members = {id for relation in elements.multipolygons.values() for id, _ in relation.members}
        for way in extract.ways():
            if (id := way.id) in near or id in members:
                tags = dict(way.tags)
                if id in members or line_values(tags) or area_values(tags) or is_coastline(tags):
                    elements.ways[id] = Way(tags, extract.lonlat(way), len(way.nodes) > 2 and way.is_closed())
        return elements


def extract_bounds(path: Path, format: str) -> BaseGeometry:
    """The box in the file's header, or else the one round its ways."""
    with _opened(path, format) as extract:
        box = osmium.FileProcessor(extract.file, osmium.osm.NOTHING).header.box()
        if box.valid():
            return shapely.box(box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)
        boxes = [shapely.geometrycollections(shapes).envelope for _, shapes in extract.outlines()]
        return shapely.GeometryCollection(boxes).envelope


def _meets(shapes: Any, region: BaseGeometry) -> Any:
    boxes, limits = shapely.bounds(shapes), region.bounds
    return (boxes[:, :2] <= limits[2:]).all(axis=1) & (boxes[:, 2:] >= limits[:2]).all(axis=1)


@contextmanager
def _opened(path: Path, format: str) -> Iterator["_Extract"]:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2000))
        if format == "osm" and (remark := _REMARK.search(file.read())):
            said = remark[1].decode(errors="replace").strip()
            raise InputError(
                f"{path.name} is a partial reply: the server remarked {said!r}. Download it again."
            )
    with tempfile.TemporaryDirectory(prefix="emgrid-", ignore_cleanup_errors=True) as scratch:
        is_small = path.stat().st_size <= INDEX_IN_MEMORY_BYTES
        index = "sparse_mem_array" if is_small else f"sparse_file_array,{Path(scratch, 'nodes')}"
        try:
            # An absolute path, since osmium takes a name that starts with "http:" for an address.
            yield _Extract(osmium.io.File(str(path.resolve()), format), index)
        except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            if "space" in str(error) and not is_small:
                remedy = "Free some space in the temporary folder, or use a smaller extract."
                raise InputError(f"There is no room for the node index of {path.name}. {remedy}") from error
            raise InputError(f"{path.name} is cut short or damaged ({error}). Download it again.") from error


class _Extract:
    def __init__(self, file: osmium.io.File, index: str) -> None:
        self.file, self._index_name = file, index
        self._wkb = osmium.geom.WKBFactory()

    def ways(self) -> Iterator[Any]:
        with osmium.io.Reader(self.file, osmium.osm.WAY) as reader:
            yield from osmium.OsmFileIterator(reader, *self._locators)

    def outlines(self) -> Iterator[tuple[Any, Any]]:
        """The ids and shapes of all ways, a batch at a time."""
        outlines = ((way.id, self._outline(way)) for way in self.ways())
        while batch := list(islice(outlines, _WAYS_AT_ONCE)):
            ids, shapes = zip(*batch, strict=True)
            yield np.array(ids), shapely.from_wkb(np.array(shapes, dtype=object))

    def multipolygons(self, near: set[int]) -> dict[int, Multipolygon]:
        found = {}
        relations: Any = osmium.FileProcessor(self.file, osmium.osm.RELATION)
        for relation in relations.with_filter(osmium.filter.TagFilter(("type", "multipolygon"))):
            members = [(member.ref, member.role) for member in relation.members if member.type == "w"]
            if any(id in near for id, _ in members) and area_values(tags := dict(relation.tags)):
                found[relation.id] = Multipolygon(tags, members)
        return found

    def lonlat(self, way: Any) -> Floats:
        if wkb := self._whole_line(way):
            return np.frombuffer(wkb, offset=_WKB_HEADER_BYTES).reshape(-1, 2)
        points = [
            (node.lon, node.lat) if node.location.valid() else self._unindexed(node.ref) for node in way.nodes
        ]
        return np.array(points, dtype=float).reshape(-1, 2)

    def _outline(self, way: Any) -> bytes:
        if wkb := self._whole_line(way):
            return wkb
        points = self.lonlat(way)
        return shapely.MultiPoint(points[~np.isnan(points[:, 0])]).wkb

    def _whole_line(self, way: Any) -> bytes:
        """Empty if a node is missing, or if there are fewer than two."""
        try:
            return bytes.fromhex(self._wkb.create_linestring(way, osmium.geom.use_nodes.ALL))
        except (RuntimeError, osmium.InvalidLocationError):
            return b""

    def _unindexed(self, ref: int) -> tuple[float, float]:
        return self._edited_nodes.get(ref, (nan, nan)) if ref < 0 else (nan, nan)

    @cached_property
    def _edited_nodes(self) -> dict[int, tuple[float, float]]:
        """An editor gives new nodes negative ids, which osmium's index does not hold."""
        nodes: Any = osmium.FileProcessor(self.file, osmium.osm.NODE)
        return {node.id: (node.lon, node.lat) for node in nodes if node.id < 0 and node.location.valid()}

    @cached_property
    def _locators(self) -> list[osmium.NodeLocationsForWays]:
        """Nodes get a pass of their own, since some files list them after the ways."""
        ways: Any = osmium.FileProcessor(self.file, osmium.osm.WAY)
        if any(node.location.valid() for way in islice(ways, 1) for node in way.nodes):
            return []  # the ways carry their own coordinates
        self._index = osmium.index.create_map(self._index_name)
        locator = osmium.NodeLocationsForWays(self._index)
        locator.ignore_errors()
        with osmium.io.Reader(self.file, osmium.osm.NODE) as reader:
            osmium.apply(reader, locator)
        return [locator]
