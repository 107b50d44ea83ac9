"""Find the zones and their outlines in JSON: EUROCAE ED-269, its GeoJSON successor ED-318, and openAIP."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape as geojson_shape
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.readers.geozones.attributes import Record, read_statements
from emgrid_geo.readers.geozones.limits import readings
from emgrid_geo.readers.geozones.strictest import Statements
from emgrid_geo.readers.geozones.volumes import circle_polygon
from emgrid_geo.readers.json_formats import report_partial

_UNREADABLE = (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError)


def read_document(text: str, name: str) -> list[Statements]:
    """Read the zones of a file, however they are wrapped."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{name} is damaged or cut short ({error}). Correct it, or download it again."
        ) from error
    report_partial(document, name)
    return [
        _statements({**zone, **layer}, outline, number)
        for number, (zone, geometry) in enumerate(_zones(document), start=1)
        for outline, layer in list(_layers(geometry, {})) or [(None, {})]
    ]


def refuse_rival_members(text: str, name: str) -> None:
    """Refuse JSON in which a record gives one member two values, of which a parser would keep the last."""

    def check(members: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(members)
        if len(record) < len(members) and (rivals := [key for key, value in members if value != record[key]]):
            raise InputError(f"A record of {name} has two values for {rivals[0]!r}. Remove the wrong one.")
        return record

    # Text that is no plain JSON is left to its reader, which may know the dialect.
    with suppress(json.JSONDecodeError, RecursionError):
        json.loads(text, object_pairs_hook=check)


def _zones(node: Any) -> Iterator[tuple[Record, Any]]:
    """Find the properties and the geometry of each zone."""
    if isinstance(node, list):
        for each in node:
            yield from _zones(each)
    elif isinstance(node, dict):
        is_feature = "geometry" in node or node.get("type") == "Feature"
        if is_feature and isinstance(node.get("properties"), dict):
            yield node["properties"], node.get("geometry")
        elif is_feature or "restriction" in node or "icaoClass" in node:
            yield {key: value for key, value in node.items() if key != "geometry"}, node.get("geometry")
        else:
            yield from _zones(list(node.values()))


def _layers(geometry: Any, inherited: Record) -> Iterator[tuple[Any, Record]]:
    """Pair each outline with the members that hold its limits."""
    if isinstance(geometry, list):
        for each in geometry:
            yield from _layers(each, inherited)
    elif not isinstance(geometry, dict):
        yield geometry, inherited
    elif "horizontalProjection" in geometry:
        limits = {key: value for key, value in geometry.items() if key != "horizontalProjection"}
        yield from _layers(geometry["horizontalProjection"], {"volume": limits})
    else:
        layer = {"layer": geometry["layer"]} if "layer" in geometry else inherited
        if "geometries" in geometry:
            yield from _layers(geometry["geometries"], layer)
        else:
            yield geometry, layer


def _statements(zone: Record, outline: Any, number: int) -> Statements:
    stated = read_statements(zone, shapely.Polygon(), number)
    if outline is None:
        return stated
    try:
        stated.shape, stated.circle = _shape(outline, may_be_pin="volume" not in zone)
    except _UNREADABLE:
        stated.shape, stated.unread_outline = shapely.MultiPoint(list(_positions(outline))), "a part"
    if stated.circle and str(zone.get("volume", {}).get("uomDimensions")).upper() == "FT":
        stated.doubts.append("its radius was taken as metres although its heights are in feet")
    return stated


def _shape(outline: Any, *, may_be_pin: bool) -> tuple[BaseGeometry, tuple[float, float, float] | None]:
    is_pin = may_be_pin and outline["type"] == "Point" and set(outline) <= {"type", "coordinates"}
    if outline["type"] in ("Circle", "Point") and not is_pin:
        lon, lat = map(float, (outline.get("center") or outline["coordinates"])[:2])
        written = outline.get("extent", outline)["radius"]
        radius = max(readings(written)) if isinstance(written, str) else float(written)
        return circle_polygon(lon, lat, radius), (lon, lat, radius)
    with np.errstate(invalid="ignore"):
        return shapely.force_2d(geojson_shape(outline)), None


def _positions(node: Any) -> Iterator[tuple[float, float]]:
    """Salvage the positions from a broken geometry."""
    if isinstance(node, dict):
        yield from _positions(list(node.values()))
    elif isinstance(node, list) and len(node) >= 2 and all(isinstance(each, Real) for each in node):
        yield node[0], node[1]
    elif isinstance(node, list):
        for each in node:
            yield from _positions(each)
