"""Map data files, told apart by what they hold and not by their name."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.limits import OSM_FILE_MB, WHOLE_MAP_FILE_MB
from emgrid_geo.base.record import warn
from emgrid_geo.readers.archive import Archive, load_archive
from emgrid_geo.readers.features import Features, box_round, surroundings
from emgrid_geo.readers.opening import first_bytes, first_text, input_file
from emgrid_geo.readers.osm.assemble import assemble
from emgrid_geo.readers.osm.elements import Elements
from emgrid_geo.readers.osm.extract import CUT_FROM_BYTES, extract_bounds, read_extract
from emgrid_geo.readers.osm.graph import read_graphml
from emgrid_geo.readers.osm.overpass import read_overpass_file

_STREAMED = tuple(CUT_FROM_BYTES)
_MAGIC = {b"PK": "emgrid", b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2"}


@dataclass(frozen=True)
class MapFile:
    path: Path
    format: str

    @classmethod
    def open(cls, source: FilePath) -> "MapFile":
        path = input_file(source, OSM_FILE_MB)
        format = _format_of(path)
        if format not in _STREAMED:
            WHOLE_MAP_FILE_MB.check(path.stat().st_size / 1e6, f"{path.name} is")
        return cls(path, format)

    def extent(self) -> BaseGeometry:
        """The area that the file covers; empty if it holds nothing."""
        if self.format in _STREAMED:
            return extract_bounds(self.path, self.format)
        content = self._content
        if isinstance(content, Archive):
            return content.area
        if isinstance(content, Elements):
            points = np.concatenate([np.empty((0, 2)), *(way.lonlat for way in content.ways.values())])
            return shapely.MultiPoint(points[~np.isnan(points[:, 0])]).envelope
        return box_round(content["streets"].geometry)

    def features(self, area: BaseGeometry) -> Features:
        is_streamed = self.format in _STREAMED
        content = read_extract(self.path, self.format, surroundings(area)) if is_streamed else self._content
        if isinstance(content, Elements):
            return assemble(content, area, self.path.name)
        if not isinstance(content, Archive):
            return content
        for message in content.warnings:
            warn(message)
        return content.features

    @cached_property
    def _content(self) -> Archive | Elements | Features:
        if self.format == "emgrid":
            return load_archive(self.path)
        return read_overpass_file(self.path) if self.format == "json" else read_graphml(self.path)


def _format_of(path: Path) -> str:
    head, text = first_bytes(path), first_text(path)
    if b"OSMHeader" in head[:32]:
        return "pbf"
    for magic, format in _MAGIC.items():
        if head.startswith(magic):
            return format
    if text.startswith(("{", "[")):
        return "json"
    for format in ("graphml", "osm"):
        if f"<{format}" in text:
            return format
    raise InputError(
        f"{path.name} is not map data. Give an .osm, .osm.pbf, Overpass JSON, GraphML or .emgrid file."
    )
