"""Shapes from any source and any CRS, as one table in longitude and latitude."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import warn
from emgrid_geo.readers.gis_files import read_gis_file
from emgrid_geo.readers.opening import first_text, input_layer, text_encoding

ShapeSource: TypeAlias = (
    FilePath | BaseGeometry | Sequence[BaseGeometry] | GeoDataFrame | GeoSeries | Mapping[str, Any]
)

WKT_START = re.compile(
    r"(?:SRID=(\d+)\s*;\s*)?\b(?=(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*(?:Z?M?\s*\(|EMPTY))",
    re.IGNORECASE,
)
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, RecursionError, shapely.errors.ShapelyError)


def read_shapes(
    source: ShapeSource,
    *,
    what: str,
    dimensions: Sequence[int] = (0, 1, 2),
    crs: Any = None,
    near: BaseGeometry | None = None,
) -> GeoDataFrame:
    """The source's rows with their own columns, without Z. A row's shape may be None.

    `dimensions` picks among a file's layers, `crs` stands in where none is stated, and `near` lets a large
    file be read in part.
    """
    name = source_name(source, what)
    table = _as_table(source, name, dimensions, near)
    shapes = shapely.force_2d(table.geometry.to_numpy())
    shapes[shapely.is_empty(shapes)] = None
    stated = table.crs or _assumed_crs(shapes, crs)
    try:
        lonlat = GeoSeries(shapes, crs=stated).to_crs(WGS84).to_numpy()
    except ProjError as error:
        raise InputError(f"The CRS of {name} has no place on the globe. Export it in EPSG:4326.") from error
    corners = shapely.get_coordinates(lonlat)
    if len(corners) and not _are_degrees(corners).any():
        x, y = shapely.get_coordinates(shapes)[0]
        raise InputError(
            f"The coordinates of {name}, such as ({x:g}, {y:g}), are not longitude and latitude. If they are "
            "projected, save the file with its CRS (for customers and sites, --crs also does); if they are "
            "swapped, put longitude first."
        )
    own = pd.DataFrame(table.drop(columns=table.active_geometry_name)).reset_index(drop=True)
    return with_shapes(own, lonlat, WGS84)


def source_name(source: object, what: str) -> str:
    """A file's name, or else `what` it stands for."""
    if isinstance(source, os.PathLike) or (isinstance(source, str) and not is_literal(source)):
        return Path(source).name
    return f"the {what}"


def is_literal(text: str) -> bool:
    """The text is itself WKT or GeoJSON, not a file's name."""
    return bool(WKT_START.match(text.lstrip()) or re.match(r'\s*\[?\s*\{\s*"', text))


def parse_crs(crs: Any) -> CRS:
    try:
        return CRS.from_user_input(crs)
    except CRSError as error:
        raise InputError(f"The CRS {crs!r} is unknown. Give a code such as EPSG:3435.") from error


def with_shapes(own: pd.DataFrame, shapes: Any, crs: Any) -> GeoDataFrame:
    """The user's columns beside shapes, even if one of them is called `geometry`."""
    return GeoDataFrame(own.rename(columns={"geometry": "geometry_input"}), geometry=shapes, crs=crs)


def _are_degrees(corners: Any) -> Any:
    return (np.abs(corners) <= (360, 90)).all(axis=1)


def _assumed_crs(shapes: Any, crs: Any) -> Any:
    """One --crs serves the customers and the sites, though only one of them may be projected."""
    if crs is None or (parse_crs(crs).is_projected and _are_degrees(shapely.get_coordinates(shapes)).all()):
        return WGS84
    return parse_crs(crs)


def _as_table(source: Any, name: str, dimensions: Sequence[int], near: BaseGeometry | None) -> GeoDataFrame:
    if isinstance(source, GeoDataFrame) and source.active_geometry_name is not None:
        return source
    if isinstance(source, GeoSeries):
        return GeoDataFrame(geometry=source.to_numpy(), crs=source.crs)
    if isinstance(source, BaseGeometry):
        return GeoDataFrame(geometry=[source])
    if isinstance(source, str) and is_literal(source):
        return _parse_text(source, name)
    if isinstance(source, str | os.PathLike):
        return _read_file(os.fspath(source), dimensions, near)
    if isinstance(source, list | tuple | np.ndarray) and all(
        isinstance(each, BaseGeometry) for each in source
    ):
        return GeoDataFrame(geometry=list(source))
    content = getattr(source, "__geo_interface__", source)
    if isinstance(content, Mapping) or (isinstance(content, list) and isinstance(content[0], Mapping)):
        return _from_geojson(content, name)
    raise InputError(f"A {type(source).__name__} cannot be {name}. Give a file, shapes or a GeoDataFrame.")


def _read_file(source: str, dimensions: Sequence[int], near: BaseGeometry | None) -> GeoDataFrame:
    path, layer = input_layer(source)
    head = first_text(path)
    is_text = head.startswith(("{", "[")) or WKT_START.match(head) or path.suffix.lower() == ".wkt"
    if is_text and path.suffix.lower() not in (".geojsonl", ".geojsons", ".topojson"):
        return _parse_text(path.read_text(text_encoding(path)), path.name)
    return read_gis_file(path, layer, dimensions, near)


def _parse_text(text: str, name: str) -> GeoDataFrame:
    try:
        if text.lstrip().startswith(("{", "[")):
            return _from_geojson(json.loads(text), name)
        # Each shape starts a line, and may run over several.
        pieces = re.split(r"[\r\n]+(?=[A-Za-z])", text.strip())
        starts = [WKT_START.match(piece) for piece in pieces]
        shapes = [
            shapely.from_wkt(piece[start.end() if start else 0 :], on_invalid="fix")
            for piece, start in zip(pieces, starts, strict=True)
        ]
        if None in shapes:
            raise ValueError("a shape is not WKT")
        return GeoDataFrame(
            geometry=shapes, crs=parse_crs(starts[0][1]) if starts[0] and starts[0][1] else None
        )
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot read {name}: it is cut short or damaged ({error}). Export it again."
        ) from error


def _from_geojson(content: Any, name: str) -> GeoDataFrame:
    """Read here, since GDAL would turn text that looks like a date or a number into one."""
    try:
        if isinstance(content, list):
            content = {"type": "FeatureCollection", "features": content}
        listed = content["features"] if content["type"] == "FeatureCollection" else [content]
        features = [each if each["type"] == "Feature" else {"geometry": each} for each in listed]
        shapes = [_shape(feature.get("geometry")) for feature in features]
        own = pd.DataFrame(
            [feature.get("properties") or {} for feature in features], index=range(len(shapes)), dtype=object
        )
        legacy = content.get("crs") or {}
        named = legacy if isinstance(legacy, str) else legacy.get("properties", {})
        crs = named if isinstance(named, str) else named.get("name") or named.get("code")
    except _DAMAGE as error:
        raise InputError(f"Cannot read {name}: it is not GeoJSON ({error!r}). Export it again.") from error
    if legacy and not crs:
        warn(f"The `crs` of {name} names none, so longitude and latitude are assumed.")
    return with_shapes(own, np.array(shapes, dtype=object), parse_crs(crs) if crs else None)


def _shape(geometry: Any) -> BaseGeometry | None:
    if not geometry or geometry.get("coordinates") in ([None, None], ["", ""]):
        return None
    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection([part for part in map(_shape, geometry["geometries"]) if part])
    with np.errstate(invalid="ignore"):
        return shape({"type": geometry["type"], "coordinates": _flat(geometry["coordinates"])})


def _flat(coordinates: Any) -> Any:
    """Without Z, which some programs give to only a few of a line's points."""
    if len(coordinates) and isinstance(coordinates[0], list | tuple):
        return [_flat(part) for part in coordinates]
    return [float(value) for value in coordinates[:2]]
