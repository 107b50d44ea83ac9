"""JSON in its many dialects, and OpenStreetMap elements as Overpass lists them."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import shapely
from shapely.geometry import shape
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.coordinates import circle
from emgrid_geo.readers.gis_files import gis_layers
from emgrid_geo.readers.tables import Layers, Request, Table

_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, RecursionError, shapely.errors.ShapelyError)
_ESRI_TYPES = {"rings": "Polygon", "paths": "Polyline", "points": "Multipoint", "x": "Point"}
_GAP = re.compile(r"(?:[\s\x1e,]|(?://|#|```).*)*")


def json_layers(content: Any, request: Request) -> Layers:
    """Read JSON, given as text or already parsed, in whichever dialect its members show."""
    try:
        if isinstance(content, str):
            documents = [each for each in _documents(content, request.name) if not _is_far(each, request)]
            content = documents[0] if len(documents) == 1 else documents
        if isinstance(content, Mapping) and content.get("type") == "Topology":
            return _through_gdal("TopoJSON", {"type": "Topology", **content}, request)
        report_partial(content, request.name)
        if esri := _as_esri(content):
            return {"": next(iter(_through_gdal("ESRIJSON", esri, request).values()))}
        table = _read_dialect(content, request)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot read {request.name}: it is not GeoJSON, Esri JSON, TopoJSON or a list of records, or a "
            f"part of it is malformed ({error!r}). Export it again."
        ) from error
    return {"": lambda: table}


def osm_xml_layers(path: Path, request: Request) -> Layers:
    """Read OSM XML as the same elements that Overpass lists in JSON."""

    def element(node: Any) -> dict[str, Any]:
        corners = [nd.attrib for nd in node.iterfind("nd")]
        return {
            "type": node.tag,
            **node.attrib,
            "center": next((each.attrib for each in node.iterfind("center")), node.attrib),
            "tags": {tag.get("k"): tag.get("v") for tag in node.iterfind("tag")},
            "nodes": [corner.get("ref") for corner in corners],
            "geometry": [corner for corner in corners if "lat" in corner],
            "members": [element(member) for member in node.iterfind("member")],
        }

    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{request.name} is cut short or damaged ({error}). Download it again.") from error
    elements = [element(node) for node in root if node.tag in ("node", "way", "relation")]
    return json_layers({"elements": elements, "remark": root.findtext("remark")}, request)


def _documents(text: str, name: str) -> Iterator[Any]:
    """Parse one JSON value, or several in a row as in line-delimited GeoJSON."""
    decoder, end = json.JSONDecoder(), 0
    try:
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            yield document
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"Cannot read {name}: it is cut short or damaged ({error}). Export it again."
        ) from error


def _is_far(feature: Any, request: Request) -> bool:
    """Tell, before a shape is built for it, that a polygon in degrees misses the area."""
    geometry = feature.get("geometry") if request.near and isinstance(feature, Mapping) else None
    if not request.near or not isinstance(geometry, Mapping) or geometry.get("type") != "Polygon":
        return False
    west, south, east, north = request.near.bounds
    xs, ys, *_ = zip(*(geometry["coordinates"] or [[(west, south)]])[0], strict=False)
    is_degrees = not isinstance(xs[0], str) and abs(xs[0]) <= 180 and abs(ys[0]) <= 90
    return is_degrees and (max(xs) < west or min(xs) > east or max(ys) < south or min(ys) > north)


def report_partial(content: Any, name: str) -> None:
    """Warn if JSON is only part of a layer, which servers note somewhere in their reply."""
    for reply in content[:1000] if isinstance(content, list) else [content]:
        if not isinstance(reply, Mapping):
            continue
        if isinstance(fault := reply.get("error"), Mapping):
            raise InputError(f"{name} is a server's error reply ({fault.get('message')}). Download it again.")
        notes = {**reply, **reply["properties"]} if isinstance(reply.get("properties"), Mapping) else reply
        matched = notes.get("numberMatched", notes.get("totalFeatures"))
        if (
            notes.get("exceededTransferLimit") is True
            or (isinstance(matched, int) and matched > len(notes.get("features", ())))
            or ("elements" in reply and "error" in str(reply.get("remark")))
        ):
            warn(
                f"{name} is only part of a server's reply (it exceeded a transfer limit or timed out), so "
                "features are missing. Download the rest, or ask for a smaller area."
            )


def _as_esri(content: Any) -> dict[str, Any] | None:
    """Complete Esri JSON with the members by which GDAL knows it. Give None for other dialects."""
    reply = content if isinstance(content, Mapping) else {"features": content}
    features = reply.get("features", [{"geometry": reply}] if "spatialReference" in reply else [])
    geometries = (each.get("geometry") for each in features if isinstance(each, Mapping))
    first = next((each for each in geometries if each), None)
    if not isinstance(first, Mapping) or "type" in first or not (keys := first.keys() & _ESRI_TYPES):
        return None
    stated = {key: value for key, value in first.items() if key == "spatialReference"}
    features = [{"attributes": {}, **each} for each in features]
    return {"geometryType": f"esriGeometry{_ESRI_TYPES[keys.pop()]}", **stated, **reply, "features": features}


def _through_gdal(driver: str, content: Any, request: Request) -> Layers:
    path = request.scratch / f"{len(list(request.scratch.iterdir()))}.json"
    path.write_text(json.dumps(content), "utf-8")
    return gis_layers(path, request, driver)


def _read_dialect(content: Any, request: Request) -> Table:
    name = request.name
    if not isinstance(content, Mapping):
        first = content[0] if len(content) else {"type": "Feature"}
        is_geojson = isinstance(first, Mapping) and _is_geojson(first)
        return _from_geojson({"features": content}, request) if is_geojson else _from_records(content, name)
    if _is_geojson(content):
        return _from_geojson(
            content if "features" in content else {**content, "features": [content]}, request
        )
    if content.get("type") in ("CityJSON", "CityJSONFeature"):
        raise InputError(f"{name} is CityJSON, which is read only as {option('buildings')}.")
    if content.get("fileType") in ("Plan", "GeoFence"):
        return _from_fence(content.get("geoFence", content), name)
    if "elements" in content:
        return _from_overpass(content["elements"], name)
    if "columns" in content and "data" in content:
        return Table(name, pd.DataFrame(content["data"], columns=content["columns"], dtype=object))
    if records := max(_record_lists(content), key=len, default=None):
        return _read_dialect(records, request)
    if any(isinstance(value, str | float) for value in content.values()):
        return _from_records([content], name)
    return Table(name, pd.DataFrame(dict(content), dtype=object))


def _is_geojson(content: Mapping[str, Any]) -> bool:
    kind = content.get("type")
    is_geometry = "coordinates" in content or "geometries" in content
    pattern = "Feature|FeatureCollection"
    if is_geometry:
        pattern += "|(Multi)?(Point|LineString|Polygon)|GeometryCollection|Circle"
    return (isinstance(kind, str) and bool(re.fullmatch(pattern, kind))) or {"geometry", "properties"} <= set(
        content
    )


def _record_lists(content: Mapping[str, Any]) -> Iterator[list[Any]]:
    """A web service wraps its records, as in {"result": {"records": [...]}}."""
    for value in content.values():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            yield value
        elif isinstance(value, Mapping):
            yield from _record_lists(value)


def _from_records(records: Sequence[Any], name: str) -> Table:
    def flatten(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        for key, value in record.items():
            if isinstance(value, Mapping) and not _is_geojson(value):
                yield from flatten(value, "" if key in ("attributes", "fields") else f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    if hasattr(records[0], "_fields"):  # named tuples
        return Table(name, pd.DataFrame(list(records)))
    if not isinstance(records[0], Mapping):
        if {len(row) for row in records} != {2}:
            raise InputError(
                f"Not every row of {name} is a longitude and a latitude. Give pairs, or a table."
            )
        return Table(name, pd.DataFrame(np.array([list(pair) for pair in records]), columns=["lon", "lat"]))
    if "horizontalProjection" in str(records[0].get("geometry")):
        raise InputError(
            f"{name} holds official zones in the ED-269 format. Give it as {option('geozones')}."
        )
    return Table(name, pd.DataFrame([dict(flatten(record)) for record in records], dtype=object))


def _from_geojson(content: Mapping[str, Any], request: Request) -> Table:
    """GDAL would turn text that looks like a date or a number into one, so GeoJSON is read here."""
    legacy = content.get("crs") or {}
    named = legacy if isinstance(legacy, str) else legacy.get("properties", {})
    crs = named if isinstance(named, str) else named.get("name") or named.get("code")
    if legacy and not crs:
        warn(f"The `crs` of {request.name} names none, so longitude and latitude are assumed.")
    listed = [each for member in content["features"] for each in member.get("features", [member])]
    features = [each if "geometry" in each or "properties" in each else {"geometry": each} for each in listed]
    rows = []
    for feature in (each for each in features if crs or not _is_far(each, request)):
        geometry, columns = feature.get("geometry") or {}, dict(feature.get("properties") or {})
        # A circle's radius and an official zone's limits may stand in the geometry.
        if radius := geometry.get("extent", geometry).get("radius"):
            columns["radius_m"] = radius
        rows.append(
            (_geometry(geometry), columns | {"layer": geometry["layer"]} if "layer" in geometry else columns)
        )
    return _table(rows, request.name, crs or None)


def _geometry(geometry: Mapping[str, Any]) -> BaseGeometry | None:
    def flat(coordinates: Any) -> Any:
        """Drop Z, which some programs give to only a few of a line's points."""
        if len(coordinates) and isinstance(coordinates[0], list | tuple):
            return [flat(part) for part in coordinates]
        return [float(value) for value in coordinates[:2]]

    if geometry.get("type") == "GeometryCollection":
        return shapely.GeometryCollection([part for part in map(_geometry, geometry["geometries"]) if part])
    if not geometry or geometry["coordinates"] in (None, [None, None], ["", ""]):
        return None
    with np.errstate(invalid="ignore"):
        return shape(
            {
                "type": geometry["type"].replace("Circle", "Point"),
                "coordinates": flat(geometry["coordinates"]),
            }
        )


def _from_fence(fence: Mapping[str, Any], name: str) -> Table:
    """Read a QGroundControl fence. One that the drone must stay inside closes the rest of the world."""
    rows: list[tuple[BaseGeometry | None, Mapping[str, Any]]] = []
    items = [
        *fence.get("polygons", ()),
        *fence.get("circles", ()),
        *([fence] if fence.get("polygon") else []),
    ]
    for number, item in enumerate(items, 1):
        if "circle" in item:
            lat, lon, *_ = item["circle"]["center"]
            outline = circle(lon, lat, item["circle"]["radius"])
        else:
            outline = shapely.Polygon([corner[1::-1] for corner in item["polygon"]])
        if item.get("inclusion", True):
            outside = shapely.box(-180, -90, 180, 90).difference(shapely.make_valid(outline))
            rows += [
                (outline, {"role": "area"}),
                (outside, {"name": f"outside fence {number}", "role": "no_fly"}),
            ]
        else:
            rows.append((outline, {"name": f"fence {number}", "role": "no_fly"}))
    if not rows:
        raise InputError(f"{name} is a QGroundControl plan without a fence. Draw one, and save it again.")
    return _table(rows, name)


def _from_overpass(elements: Sequence[Mapping[str, Any]], name: str) -> Table:
    """Give a row to each element but those that are only a corner or a part of another."""
    by_id = {(each["type"], each.get("id")): each for each in elements}
    parts = {("node", ref) for each in elements for ref in each.get("nodes", ())}
    parts |= {(member["type"], member.get("ref")) for each in elements for member in each.get("members", ())}

    def build(element: Mapping[str, Any]) -> BaseGeometry | None:
        corners = element.get("geometry") or [by_id.get(("node", ref)) for ref in element.get("nodes", ())]
        if len(corners) > 1 and all(corners):
            line = shapely.LineString([(float(corner["lon"]), float(corner["lat"])) for corner in corners])
            return (
                shapely.Polygon(line) if line.is_closed and len(corners) > 3 and element.get("tags") else line
            )
        ways = [each for each in element.get("members", ()) if each["type"] == "way"]
        lines = [
            build({**(way if way.get("geometry") else by_id.get(("way", way["ref"]), way)), "tags": None})
            for way in ways
        ]
        if lines and all(line and line.length for line in lines):
            return shapely.build_area(merged := shapely.union_all(lines)) or merged
        centre = element.get("center", element)
        return shapely.Point(float(centre["lon"]), float(centre["lat"])) if "lon" in centre else None

    wanted = [each for each in elements if each.get("tags") or (each["type"], each.get("id")) not in parts]
    return _table(
        [(build(each), {**each.get("tags", {}), "osm_id": each.get("id")}) for each in wanted], name
    )


def _table(
    rows: Sequence[tuple[BaseGeometry | None, Mapping[str, Any]]], name: str, crs: Any = None
) -> Table:
    frame = pd.DataFrame([columns for _, columns in rows], index=range(len(rows)), dtype=object)
    return Table(name, frame, np.array([geometry for geometry, _ in rows], dtype=object), crs)
