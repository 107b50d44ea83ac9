"""Read official drone zones from ED-269, ED-318, OpenAir and GIS layers, each recognised by its content."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import warn
from emgrid_geo.readers.features import mended_polygons, surroundings
from emgrid_geo.readers.geozones.attributes import carries_limits, read_layer
from emgrid_geo.readers.geozones.eurocae import read_document
from emgrid_geo.readers.geozones.openair import read_openair
from emgrid_geo.readers.geozones.volumes import Volume
from emgrid_geo.readers.opening import input_file, text_encoding
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import ShapeSource, is_literal, read_shapes, source_name

__all__ = ["carries_limits", "geozone_format", "read_geozones", "read_outlines"]

_SNIFFED_BYTES = 4_000_000
_SIGNS = {
    "ED-269": re.compile(rb'"horizontalProjection"\s*:\s*\{'),
    "ED-318": re.compile(rb'"layer"\s*:\s*\{[^{}]*"(?:lower|upper)|"subType"\s*:\s*"Circle"\s*,?[^{}]*\}'),
    "OpenAir": re.compile(
        rb"(?:\A|[\r\n\xbf\xfe\xff])[ \t]*AC[ \t]+\w+[^\r\n]*[\r\n]\s*(?:\*[^\r\n]*\s*)*A[A-Z][ \t]",
        re.IGNORECASE,
    ),
}


def geozone_format(path: Path) -> str | None:
    """Tell whether a file is "ED-269", "ED-318" or "OpenAir". Any other file gives None."""
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # which makes UTF-16 legible too
    is_json = start.lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n").startswith((b"{", b"["))
    return next(
        (name for name, sign in _SIGNS.items() if is_json != (name == "OpenAir") and sign.search(start)), None
    )


def read_geozones(source: ShapeSource, area: BaseGeometry | None = None) -> list[Volume]:
    """Read the volumes of a source, cut to the surroundings of `area` if that is given.

    Their outlines are valid polygons in longitude and latitude, which can be projected vertex by vertex.
    """
    name = source_name(source, "geozones")
    volumes = _with_outlines(_read_volumes(source), name, area)
    shapes = mended_polygons(np.array([volume.shape for volume in volumes], dtype=object))
    if area is not None:
        shapes = shapely.intersection(shapes, surroundings(area, 5000))
    shapes = shapely.segmentize(shapes, 0.01)
    return [replace(v, shape=s, source=name) for v, s in zip(volumes, shapes, strict=True) if s.area > 0]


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


def _read_volumes(source: ShapeSource) -> list[Volume]:
    path = (
        Path(source).expanduser()
        if isinstance(source, str | os.PathLike) and not is_literal(str(source))
        else None
    )
    if path is None or not path.is_file() or (kind := geozone_format(input_file(path))) is None:
        return read_layer(read_shapes(source, what="geozones", dimensions=(2,)))
    text = path.read_text(text_encoding(path))
    if kind == "OpenAir":
        return read_openair(text)
    try:
        return read_document(json.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is an {kind} file that is damaged or cut short ({error}). Download it again."
        ) from error


def _with_outlines(volumes: list[Volume], name: str, area: BaseGeometry | None) -> list[Volume]:
    """Drop the volumes that enclose nothing. One that lies near the area cannot be dropped, nor avoided."""
    shapes = np.array([volume.shape for volume in volumes], dtype=object)
    has_outline = shapely.area(mended_polygons(shapes)) > 0
    lost = [volume for volume, is_kept in zip(volumes, has_outline, strict=True) if not is_kept]
    nearby = None if area is None else surroundings(area, 5000)
    for volume in lost:
        if nearby is not None and nearby.intersects(volume.shape.envelope):
            raise InputError(
                f"The zone {volume.name} in {name} lies near the area, but its outline cannot be read. Give "
                "it a polygon, or a centre with a radius."
            )
    tally = Tally(name, "zone")
    tally.add(
        "without a readable outline",
        len(lost),
        labels=(volume.name for volume in lost),
        remedy="Check that none of them lies in the area.",
    )
    tally.report()
    if not volumes:
        warn(f"There is no zone in {name}.")
    return [volume for volume, is_kept in zip(volumes, has_outline, strict=True) if is_kept]
