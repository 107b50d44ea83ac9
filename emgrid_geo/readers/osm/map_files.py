"""Map data files, told apart by what they hold and not by their name."""

import bz2
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import OSM_FILE_MB, WHOLE_MAP_FILE_MB
from emgrid_geo.base.record import warn
from emgrid_geo.readers.archive import LAND_USE, Archive, load_archive
from emgrid_geo.readers.features import STRUCTURE_MARGIN_M, Features, box_round, surroundings
from emgrid_geo.readers.opening import first_bytes, first_text, input_file
from emgrid_geo.readers.osm.assemble import assemble_features
from emgrid_geo.readers.osm.elements import Elements
from emgrid_geo.readers.osm.extract import UnknownXmlError, extract_bounds, read_extract
from emgrid_geo.readers.osm.osmnx_tables import read_graphml
from emgrid_geo.readers.osm.overpass import partial_reply, read_json_reply, read_xml_reply

_HEAD_BYTES = 1 << 16
_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (b"\x1f\x8b", gzip.open),
    ".bz2": (b"BZh", bz2.open),
}
_REMARK = re.compile(rb"<remark>(.*?)</remark>", re.DOTALL)
_DELETION = re.compile(rb"""action=["']delete""")


@dataclass(frozen=True)
class MapFile:
    """A file of map data. `format` is pbf, osm, json, graphml or emgrid."""

    path: Path
    format: str
    compression: str = ""

    @classmethod
    def open(cls, source: FilePath) -> "MapFile":
        path = input_file(source, OSM_FILE_MB)
        head = first_bytes(path)
        if b"OSMHeader" in head[:32]:
            return cls(path, "pbf")
        if head.startswith(b"PK"):
            return cls(path, "emgrid")
        compression = next((name for name, (magic, _) in _COMPRESSIONS.items() if head.startswith(magic)), "")
        text = cls(path, "", compression)._head.decode("utf-8-sig", "replace") if compression else ""
        text = text or first_text(path)
        if text.lstrip().startswith(("{", "[")):
            return cls(path, "json", compression)
        for format in ("graphml", "osm"):
            if f"<{format}" in text:
                return cls(path, format, compression)
        raise InputError(
            f"{path.name} is not map data. Give an .osm, .osm.pbf, Overpass JSON, GraphML or .emgrid file."
        )

    @property
    def terrain(self) -> dict[str, Any] | None:
        """The record of the terrain that was saved with a city."""
        return self._archive.terrain if self._archive else None

    @property
    def surface(self) -> dict[str, Any] | None:
        """The record of the measured surface that was saved with a city."""
        return self._archive.surface if self._archive else None

    @property
    def lacks(self) -> tuple[str, ...]:
        """What the file cannot supply, as `City.lacks` names it."""
        if self.format == "graphml":
            return (LAND_USE,)
        return self._archive.lacks if self._archive else ()

    def extent(self) -> BaseGeometry:
        """Return the area that the file covers, which is empty if it holds nothing."""
        if self.format == "osm" and not (stated := self._stated_bounds()).is_empty:
            return stated
        if self._is_for_osmium:
            with suppress(UnknownXmlError):
                return extract_bounds(self.path, self.format + self.compression)
        content = self._content
        if isinstance(content, Archive):
            return content.area
        if isinstance(content, Elements):
            points = content.ways.lonlat[~np.isnan(content.ways.lonlat[:, 0])]
            if not len(points):
                points = np.reshape([(node.lon, node.lat) for node in content.nodes], (-1, 2))
            return shapely.box(*points.min(axis=0), *points.max(axis=0)) if len(points) else shapely.Polygon()
        return box_round(content["streets"].geometry)

    def features(self, area: BaseGeometry) -> Features:
        """Read the tables of the area. They may reach beyond it."""
        if self._is_for_osmium:
            with suppress(UnknownXmlError):
                region = surroundings(area, STRUCTURE_MARGIN_M)
                elements = read_extract(self.path, self.format + self.compression, region)
                return assemble_features(elements, area, self.path.name)
        content = self._content
        if isinstance(content, Elements):
            return assemble_features(content, area, self.path.name)
        if not isinstance(content, Archive):
            return content
        for message in content.warnings:
            warn(message)
        return content.features

    @property
    def _archive(self) -> Archive | None:
        content = self._content if self.format == "emgrid" else None
        return content if isinstance(content, Archive) else None

    @cached_property
    def _content(self) -> Archive | Elements | Features:
        """All that a file holds, for the formats that cannot be cut while they are read."""
        WHOLE_MAP_FILE_MB.check(self.path.stat().st_size / 1e6, f"{self.path.name} is")
        if self.format == "emgrid":
            return load_archive(self.path)
        with self._opened() as file:
            if self.compression:
                size = sum(map(len, iter(lambda: file.read(1 << 20), b"")))
                WHOLE_MAP_FILE_MB.check(size / 1e6, f"Unpacked, {self.path.name} is")
                file.seek(0)
            readers = {"json": read_json_reply, "osm": read_xml_reply, "graphml": read_graphml}
            content: Elements | Features = readers[self.format](file, self.path.name)  # type: ignore[assignment]
            return content

    @cached_property
    def _is_for_osmium(self) -> bool:
        """osmium would pass over a server's remark, and would revive what was deleted in an editor."""
        if self.format != "osm":
            return self.format == "pbf"
        if b"\0" in self._head:  # UTF-16, as PowerShell writes it, which the searches below cannot see into
            return False
        # Unpacking is slow, so a packed file is searched only if it may hold either.
        if self.compression and not re.search(rb"JOSM|Overpass|<remark|action=", self._head):
            return True
        with self._opened() as file:
            tail = b""
            while block := file.read(1 << 22):
                if _DELETION.search(tail + block):
                    return False
                tail = (tail + block)[-2000:]
        if remark := _REMARK.search(tail):
            raise partial_reply(self.path.name, remark[1].decode(errors="replace").strip())
        return True

    def _stated_bounds(self) -> BaseGeometry:
        """An editor writes one `bounds` for each download that went into the file."""
        boxes, head = [], self._head.replace(b"\0", b"")
        for bounds in re.findall(rb"<bounds\b[^>]*>", re.split(rb"<(?:node|way|relation)\b", head)[0]):
            edges = dict(re.findall(rb"""(\w+)\s*=\s*["']([^"']*)""", bounds))
            with suppress(KeyError, ValueError):
                west, south, east, north = (
                    float(edges[key]) for key in (b"minlon", b"minlat", b"maxlon", b"maxlat")
                )
                if west < east and south < north:
                    boxes.append(shapely.box(*np.round([west, south, east, north], 7)))
        whole = shapely.union_all(boxes)
        return shapely.box(*whole.bounds) if boxes and whole.equals(whole.envelope) else whole

    @cached_property
    def _head(self) -> bytes:
        with self._opened() as file:
            return file.read(_HEAD_BYTES)

    @contextmanager
    def _opened(self) -> Iterator[IO[bytes]]:
        opener = _COMPRESSIONS[self.compression][1] if self.compression else open
        try:
            with opener(self.path, "rb") as file:
                yield file
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.path.name} is cut short or damaged ({error}). Download it again."
            ) from error
