"""Read official drone zones from ED-269, ED-318, OpenAir and GIS layers, each recognised by its content."""

from __future__ import annotations

import json
import os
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
from emgrid_geo.readers.features import mended_polygons, surroundings
from emgrid_geo.readers.geozones.attributes import carries_limits, read_layer
from emgrid_geo.readers.geozones.eurocae import read_document
from emgrid_geo.readers.geozones.openair import read_openair
from emgrid_geo.readers.geozones.volumes import Volume
from emgrid_geo.readers.json_formats import report_partial
from emgrid_geo.readers.opening import input_layer, is_literal, source_name, text_encoding, unpack
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import ShapeSource, near_area, read_shapes

__all__ = ["carries_limits", "geozone_format", "read_geozones", "read_outlines"]

_SNIFFED_BYTES = 4_000_000
_SIGNS = {
    "ED-269": re.compile(rb'"horizontalProjection"\s*:\s*\{'),
    "ED-318": re.compile(rb'"layer"\s*:\s*\{[^{}]*"(?:lower|upper)|"extent"\s*:\s*\{[^{}]*"radius"'),
    "OpenAir": re.compile(rb"(?im)^[ \t]*AC[ \t]+\w.*\n(?:.*\n){0,20}?[ \t]*A[HLN][ \t]"),
}
_NEAR_M = 5_000.0


def geozone_format(path: Path) -> str | None:
    """Tell whether a file is or holds "ED-269", "ED-318" or "OpenAir". Any other file gives None."""
    with _unpacked(path) as formats:
        return next(filter(None, formats.values()), None)


def read_geozones(source: ShapeSource, area: BaseGeometry | None = None) -> list[Volume]:
    """Read the volumes of a source. Their outlines are valid polygons in longitude and latitude.

    With an `area`, only those near it are kept, ready for its projection as `near_area` leaves them.
    """
    name = source_name(source, "geozones")
    volumes = _with_outlines(_read_volumes(source), name, area)
    table = GeoDataFrame(
        {"name": np.array([volume.name for volume in volumes], dtype=object)},
        geometry=mended_polygons(np.array([volume.shape for volume in volumes], dtype=object)),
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
    if kind not in ("json", "text") and "OpenAir" not in kind:
        return None
    with path.open("rb") as file:
        start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")  # which makes UTF-16 legible too
    lines = start.lstrip(b"\xef\xbb\xbf\xfe\xff").replace(b"\r", b"\n")
    return next((name for name, sign in _SIGNS.items() if sign.search(lines)), None)


def _read_volumes(source: ShapeSource) -> list[Volume]:
    is_file = isinstance(source, os.PathLike) or (isinstance(source, str) and not is_literal(source))
    if is_file and (path := input_layer(cast(FilePath, source))[0]).is_file():
        with _unpacked(path) as formats:
            if any(formats.values()):
                others = [file.name for file, kind in formats.items() if kind is None]
                tally = Tally(path.name, "file")
                tally.add(
                    "in another format",
                    len(others),
                    labels=others,
                    remedy="Give any zones in them separately.",
                )
                tally.report()
                return [volume for file, kind in formats.items() if kind for volume in _read_file(file, kind)]
    return read_layer(read_shapes(source, what="geozones", dimensions=(2,)))


def _read_file(path: Path, kind: str) -> list[Volume]:
    text = path.read_text(text_encoding(path), "replace")
    if kind == "OpenAir":
        return read_openair(text)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path.name} is an {kind} file that is damaged or cut short ({error}). Download it again."
        ) from error
    report_partial(document, path.name)
    return read_document(document)


def _with_outlines(volumes: list[Volume], name: str, area: BaseGeometry | None) -> list[Volume]:
    """Drop the volumes that enclose nothing. One that lies near the area cannot be dropped, nor avoided."""
    shapes = np.array([volume.shape for volume in volumes], dtype=object)
    has_outline = shapely.area(mended_polygons(shapes)) > 0
    lost = [volume for volume, is_kept in zip(volumes, has_outline, strict=True) if not is_kept]
    nearby = None if area is None else surroundings(area, _NEAR_M)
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
    return [volume for volume, is_kept in zip(volumes, has_outline, strict=True) if is_kept]
