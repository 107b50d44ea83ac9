"""Read official drone zones from ED-269, ED-318, openAIP, OpenAir and GIS layers, by their content."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.readers.geozones.attributes import (
    carries_limits,
    read_statements,
    rows_of,
    warn_of_unread_columns,
)
from emgrid_geo.readers.geozones.documents import read_document, refuse_rival_members
from emgrid_geo.readers.geozones.openair import read_openair
from emgrid_geo.readers.geozones.strictest import Statements, strictest_volumes
from emgrid_geo.readers.geozones.volumes import Volume
from emgrid_geo.readers.opening import identify, input_layer, is_file, source_name, text_encoding, unpack
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import ShapeSource, near_area, read_shapes

__all__ = ["carries_limits", "geozone_format", "read_geozones", "read_outlines"]

_SNIFFED_BYTES = 4_000_000
_SIGNS = {
    "ED-269": re.compile(rb'"horizontalProjection"\s*:\s*\{'),
    "ED-318": re.compile(rb'"layer"\s*:\s*\{[^{}]*"(?:lower|upper)|"extent"\s*:\s*\{[^{}]*"radius"'),
    "openAIP": re.compile(rb'"referenceDatum"\s*:\s*\d'),
    "OpenAir": re.compile(
        rb"(?im)^[ \t]*A[CYNLH](?:[ \t:].*)?\n(?:.*\n){0,40}?"
        rb"[ \t]*(?:A[CYNLH][ \t]|D[PCABY][ \t:]*\d|V[ \t]+X)"
    ),
}


def geozone_format(path: Path) -> str | None:
    """Name the format of official zones that a file is or holds, such as "ED-269", or give None."""
    with _unpacked(path) as formats:
        return next(filter(None, formats.values()), None)


def read_geozones(source: ShapeSource, area: BaseGeometry | None = None) -> list[Volume]:
    """Read the volumes of a source. Their outlines are valid polygons in longitude and latitude.

    With an `area`, only those near it are kept, ready for its projection as `near_area` leaves them.
    """
    name = source_name(source, "geozones")
    volumes = strictest_volumes(_read_statements(source, name), name, area)
    table = GeoDataFrame(
        {"name": np.array([volume.name for volume in volumes], dtype=object)},
        geometry=np.array([volume.shape for volume in volumes], dtype=object),
        crs=WGS84,
    )
    kept = table if area is None else near_area(table, area, name)
    return [
        replace(volumes[row], shape=shape, source=name)
        for row, shape in zip(kept.index, kept.geometry, strict=True)
    ]


def read_outlines(source: ShapeSource, area: BaseGeometry | None = None) -> GeoDataFrame:
    """Read the zones as named polygons, whatever their heights and types. Circles keep centre and radius."""
    volumes = read_geozones(source, area)
    circles = np.array([volume.circle or [np.nan] * 3 for volume in volumes]).reshape(-1, 3)
    return GeoDataFrame(
        {"name": np.array([volume.name for volume in volumes], dtype=object)}
        | dict(zip(("centre_lon", "centre_lat", "radius_m"), circles.T, strict=True)),
        geometry=np.array([volume.shape for volume in volumes], dtype=object),
        crs=WGS84,
    )


@contextmanager
def _unpacked(path: Path) -> Iterator[dict[Path, str | None]]:
    """Give the file, or each file that is packed in it, with its format if that is one of ours."""
    with TemporaryDirectory() as scratch:
        files = unpack(path, Path(scratch))
        yield {file: _sniff(file, kind) for file, kind in files.items()}


def _sniff(path: Path, kind: str) -> str | None:
    """Look for the signs of our formats in a file that `identify` takes for JSON or text."""
    if "AIXM" in kind:
        return "AIXM"
    if kind not in ("json", "text") and "OpenAir" not in kind:
        return None
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # which makes UTF-16 legible too
    lines = start.lstrip(b"\xef\xbb\xbf\xfe\xff").replace(b"\r", b"\n")
    return next((name for name, sign in _SIGNS.items() if sign.search(lines)), None)


def _read_statements(source: ShapeSource, name: str) -> list[Statements]:
    if is_file(source) and (path := input_layer(cast(FilePath, source))[0]).is_file():
        with _unpacked(path) as formats:
            if set(formats.values()) == {"AIXM"}:
                raise InputError(
                    f"{path.name} is AIXM, which is not read, since zones would be lost. Get the same zones "
                    "as ED-269, ED-318 or OpenAir, or as a GIS layer with their limits."
                )
            for file in formats:
                if identify(file) == "json":
                    refuse_rival_members(file.read_text(text_encoding(file), "replace"), file.name)
            formats = {file: None if kind == "AIXM" else kind for file, kind in formats.items()}
            if any(formats.values()):
                others = [file.name for file, kind in formats.items() if kind is None]
                tally = Tally(path.name, "file", rank=Rank.DECISIVE)
                remedy = "Give any zones in them separately."
                tally.add("in another format", len(others), labels=others, remedy=remedy)
                tally.report()
                return [zone for file, kind in formats.items() if kind for zone in _read_file(file, kind)]
    table = read_shapes(source, what="geozones", dimensions=(2,))
    zones = [
        read_statements(row, shapely.Polygon() if shape is None else shape, number)
        for number, (row, shape) in enumerate(zip(rows_of(table), table.geometry, strict=True), start=1)
    ]
    warn_of_unread_columns(list(map(str, table.columns)), zones, name)
    return zones


def _read_file(path: Path, kind: str) -> list[Statements]:
    text = path.read_text(text_encoding(path), "replace")
    return read_openair(text) if kind == "OpenAir" else read_document(text, path.name)
