"""Read a 3D city model, or a zip of its tiles, as a table of footprints with heights."""

import gzip
import os
import re
import tempfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoSeries
from pyproj import CRS
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.readers.city_models.citygml import read_citygml
from emgrid_geo.readers.city_models.cityjson import read_cityjson
from emgrid_geo.readers.city_models.solids import BUILDING_TYPES, CityObject, describe
from emgrid_geo.readers.opening import input_file, unpack
from emgrid_geo.readers.osm.structures import LEAST_OBJECT_M
from emgrid_geo.readers.tables import Table
from emgrid_geo.readers.tally import Tally

_HEAD_BYTES = 1 << 16
_CITYGML = re.compile(rb"\W*<.*opengis\.net/citygml/", re.DOTALL)
_CITYJSON = re.compile(
    rb'\W*\{\s*("(vertices|appearance|geometry-templates)"|.*"(type"\s*:\s*"CityJSON|CityObjects"))',
    re.DOTALL,
)
_EPSG_CODE = re.compile(r"EPSG(?::[\d.]*:|/[\d.]+/|:|\.xml#)(\d+)", re.IGNORECASE)
_GERMAN_SYSTEMS = {
    **{f"ETRS89_UTM{zone}": 25800 + zone for zone in (32, 33)},
    **{f"DE_DHDN_3GK{zone}": 31464 + zone for zone in (2, 3, 4, 5)},
}
"""The German surveys name their coordinate systems in words of their own."""
_DAMAGE = (
    ParseError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
    RecursionError,
    shapely.GEOSException,
)


def read_city_model(source: object, near: BaseGeometry) -> Table | None:
    """Read the objects whose box meets that of `near`. Return None if the source is no city model."""
    if not isinstance(source, str | os.PathLike) or not any(map(_reader_for, _heads(source))):
        return None
    path = input_file(source)
    tally = Tally(path.name, "building", rank=Rank.DECISIVE)
    box_in = cache(lambda system: _box_in(_crs_named(system, path.name), near))
    # Files often break their system's rule on which axis comes first, so both orders are tried.
    as_ruled, swapped = defaultdict[str, list[Any]](list), defaultdict[str, list[Any]](list)
    for system, follows_axes, thing in _objects(path):
        if not len(corners := thing.corners()) or not np.isfinite(corners).all():
            if thing.type in BUILDING_TYPES:
                tally.add("without a shape that can be read")
            continue
        crs, (low, high) = _crs_named(system, path.name), box_in(system)
        is_north_first = follows_axes and crs.axis_info[0].direction == "north"
        for rows, is_turned in ((as_ruled, is_north_first), (swapped, not is_north_first)):
            xy = corners[:, 1::-1] if is_turned else corners[:, :2]
            if (xy.max(axis=0) >= low).all() and (xy.min(axis=0) <= high).all():
                rows[system].append(describe(thing, crs, is_north_first=is_turned))
    tally.report()
    return _table(as_ruled or swapped, path.name)


def _heads(source: "str | os.PathLike[str]") -> Iterator[bytes]:
    """Yield the start of the file, or of each file that it packs. Other readers report what fails here."""
    with suppress(OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        path = Path(source).expanduser()
        if (head := _head(path)).startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    with archive.open(name) as member:
                        yield member.read(_HEAD_BYTES)
        elif head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                yield packed.read(_HEAD_BYTES)
        else:
            yield head


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _reader_for(head: bytes) -> Any:
    text = head.replace(b"\0", b"")  # as UTF-16 has them
    return read_citygml if _CITYGML.match(text) else read_cityjson if _CITYJSON.match(text) else None


def _objects(path: Path) -> Iterator[tuple[str, bool, CityObject]]:
    """Yield each object with its coordinate system, and whether its format follows that system's axes."""
    with tempfile.TemporaryDirectory(prefix="emgrid-") as scratch:
        for file in filter(Path.is_file, unpack(path, Path(scratch))):
            read = _reader_for(_head(file))
            try:
                for system, thing in read(file) if read else ():
                    yield str(system or ""), read is read_citygml, thing
            except InputError:
                raise
            except _DAMAGE as error:
                raise InputError(
                    f"{file.name} is cut short or damaged ({error}). Download it again."
                ) from error


@cache
def _crs_named(system: str, name: str) -> CRS:
    codes = _EPSG_CODE.findall(system) or [code for words, code in _GERMAN_SYSTEMS.items() if words in system]
    # A second code is that of the heights, which is not always one that may be joined to the first.
    for text in (f"EPSG:{'+'.join(map(str, codes))}", f"EPSG:{codes[0]}" if codes else system):
        with suppress(ProjError):
            if (crs := CRS.from_user_input(text)).is_projected or crs.is_geographic:
                return crs
    stated = f"states the unknown coordinate system {system!r}" if system else "states no coordinate system"
    raise InputError(
        f"{name} {stated}. Write its EPSG code into the file, as `srsName` in CityGML or as "
        "`metadata.referenceSystem` in CityJSON."
    )


def _box_in(crs: CRS, near: BaseGeometry) -> Floats:
    return np.reshape(GeoSeries([near], crs=WGS84).to_crs(crs.to_2d()).total_bounds, (2, 2))


def _table(rows: dict[str, list[dict[str, Any]]], name: str) -> Table:
    if not rows:
        raise InputError(f"No building of {name} lies in the area. Check the file and its coordinate system.")
    frame = pd.DataFrame([row for listed in rows.values() for row in listed]).drop(columns="geometry")
    shapes = np.concatenate(
        [
            GeoSeries([row["geometry"] for row in listed], crs=_crs_named(system, name).to_2d())
            .to_crs(WGS84)
            .to_numpy()
            for system, listed in rows.items()
        ]
    )
    counts = ((frame["building"] == "yes") | (frame["height"] >= LEAST_OBJECT_M)).to_numpy()
    return Table(name, frame[counts].reset_index(drop=True), shapes[counts], WGS84)
