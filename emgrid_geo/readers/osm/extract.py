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
from emgrid_geo.readers.features import box_round
from emgrid_geo.readers.osm.cutting import cut_extract, node_extent
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Way
from emgrid_geo.readers.osm.overpass import partial_reply
from emgrid_geo.readers.osm.tags import area_values, is_coastline, line_values

CUT_FROM_BYTES = {"osm": 60_000_000, "osm.gz": 8_000_000, "osm.bz2": 6_000_000, "pbf": 4_000_000}
"""A file of this size holds some 600,000 nodes. A larger one is cut down before its nodes are indexed."""

_WAYS_AT_ONCE = 10_000
_WKB_HEADER_BYTES = 9
_REMARK = re.compile(rb"<remark>(.*?)</remark>", re.DOTALL)


def read_extract(path: Path, format: str, region: BaseGeometry) -> Elements:
    """The ways whose bounding box meets that of `region`, and the multipolygons that they belong to."""
    with _opened(path, format) as (file, scratch), progress(f"Reading {path.name}", total=3) as advance:
        is_cut = _is_large(path, format) and not _has_located_ways(file)
        extract = _Extract(cut_extract(file, region, scratch) if is_cut else file)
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
    with _opened(path, format) as (file, scratch):
        box = osmium.FileProcessor(file, osmium.osm.NOTHING).header.box()
        if box.valid():
            return shapely.box(box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)
        if _is_large(path, format):
            return node_extent(file, scratch)
        return box_round(box_round(shapes) for _, shapes in _Extract(file).outlines())


def _is_large(path: Path, format: str) -> bool:
    return path.stat().st_size >= CUT_FROM_BYTES[format]


def _has_located_ways(file: osmium.io.File) -> bool:
    """Some files give each way its own coordinates, and need no index."""
    ways: Any = osmium.FileProcessor(file, osmium.osm.WAY)
    return any(node.location.valid() for way in islice(ways, 1) for node in way.nodes)


def _meets(shapes: Any, region: BaseGeometry) -> Any:
    boxes, limits = shapely.bounds(shapes), region.bounds
    return (boxes[:, :2] <= limits[2:]).all(axis=1) & (boxes[:, 2:] >= limits[:2]).all(axis=1)


@contextmanager
def _opened(path: Path, format: str) -> Iterator[tuple[osmium.io.File, Path]]:
    """The file and a scratch folder. Whatever osmium raises in the block becomes our error."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2000))
        if format == "osm" and (remark := _REMARK.search(file.read())):
            raise partial_reply(path, remark[1].decode(errors="replace").strip())
    with tempfile.TemporaryDirectory(prefix="emgrid-", ignore_cleanup_errors=True) as scratch:
        try:
            # An absolute path, since osmium takes a name that starts with "http:" for an address.
            yield osmium.io.File(str(path.resolve()), format), Path(scratch)
        except (RuntimeError, OSError, ValueError, IndexError, osmium.InvalidLocationError) as error:
            if "No space" in str(error):
                remedy = "Free some space in the temporary folder, or use a smaller extract."
                raise InputError(f"There is no room to cut {path.name}. {remedy}") from error
            raise InputError(f"{path.name} is cut short or damaged ({error}). Download it again.") from error


class _Extract:
    def __init__(self, file: osmium.io.File) -> None:
        self.file = file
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
        if _has_located_ways(self.file):
            return []
        self._index = osmium.index.create_map("sparse_mem_array")
        locator = osmium.NodeLocationsForWays(self._index)
        locator.ignore_errors()
        with osmium.io.Reader(self.file, osmium.osm.NODE) as reader:
            osmium.apply(reader, locator)
        return [locator]
