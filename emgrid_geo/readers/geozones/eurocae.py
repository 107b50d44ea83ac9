"""Read the European formats for drone zones, EUROCAE ED-269 and its GeoJSON successor ED-318."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape as geojson_shape
from shapely.geometry.base import BaseGeometry

from emgrid_geo.readers.geozones import volumes
from emgrid_geo.readers.geozones.volumes import GROUND, UNLIMITED, Height, Volume

_TYPES = {
    "PROHIBITED": volumes.PROHIBITED,
    "REQ_AUTHORISATION": volumes.AUTHORISATION,
    "REQ_AUTHORIZATION": volumes.AUTHORISATION,
    "USPACE": volumes.AUTHORISATION,
    "CONDITIONAL": volumes.CONDITIONAL,
    "NO_RESTRICTION": volumes.FREE,
}
_UNREADABLE = (LookupError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError)


def read_document(document: Any) -> list[Volume]:
    """Read the zones of a parsed file, however they are wrapped."""
    return [
        zone_volume(zone, layer, *_outline(outline), number)
        for number, (zone, geometry) in enumerate(_zones(document), start=1)
        for outline, layer in list(_layers(geometry, next(iter(_records(zone.get("layer"))), zone)))
        or [(None, zone)]
    ]


def stated_type(zone: Mapping[str, Any]) -> str | None:
    """Give the zone's type, if it has one of those that the two standards define."""
    return _TYPES.get(re.sub(r"[\s-]", "_", str(_type_text(zone)).strip().upper()))


def zone_volume(
    zone: Mapping[str, Any],
    layer: Mapping[str, Any],
    shape: BaseGeometry,
    circle: tuple[float, float, float] | None,
    doubts: tuple[str, ...],
    number: int,
) -> Volume:
    """Make a volume from the properties of a `zone` and those of one `layer`, in either standard's names."""
    lower, upper, unclear = volumes.widest_limits(
        _limit(layer, "lower", GROUND), _limit(layer, "upper", UNLIMITED)
    )
    if (kind := stated_type(zone)) is None:
        text = _type_text(zone)
        unclear += ("it states no type" if text is None else f"its type {str(text)!r} is not known",)
    if circle and str(layer.get("uomDimensions")).upper() == "FT":
        unclear += ("its radius was taken as metres although its heights are in feet",)
    return Volume(
        name=_text(zone.get("name")) or _text(zone.get("identifier")) or f"zone {number}",
        type=kind or volumes.UNKNOWN,
        shape=shape,
        lower=lower,
        upper=upper,
        circle=circle,
        times=_times(zone.get("applicability") or zone.get("limitedApplicability")),
        authority=_authority(zone.get("zoneAuthority")),
        doubts=doubts + unclear,
    )


def _type_text(zone: Mapping[str, Any]) -> Any:
    return zone.get("restriction") or zone.get("type")


def _zones(node: Any) -> Iterator[tuple[Mapping[str, Any], Any]]:
    """Find the properties and the geometry of each zone."""
    if isinstance(node, list):
        for each in node:
            yield from _zones(each)
    elif isinstance(node, dict):
        if isinstance(node.get("properties"), dict) and "geometry" in node:
            yield node["properties"], node["geometry"]
        elif "geometry" in node or "restriction" in node:
            yield node, node.get("geometry")
        else:
            yield from _zones(list(node.values()))


def _layers(geometry: Any, inherited: Mapping[str, Any]) -> Iterator[tuple[Any, Mapping[str, Any]]]:
    """Pair each outline with the record that holds its limits."""
    if isinstance(geometry, list):
        for each in geometry:
            yield from _layers(each, inherited)
    elif not isinstance(geometry, dict):
        yield None, inherited
    elif "horizontalProjection" in geometry:
        yield from _layers(geometry["horizontalProjection"], geometry)
    else:
        layer = geometry["layer"] if isinstance(geometry.get("layer"), dict) else inherited
        if "geometries" in geometry:
            yield from _layers(geometry["geometries"], layer)
        else:
            yield geometry, layer


def _outline(outline: Any) -> tuple[BaseGeometry, tuple[float, float, float] | None, tuple[str, ...]]:
    try:
        if outline["type"] in ("Circle", "Point"):
            lon, lat = map(float, (outline.get("center") or outline["coordinates"])[:2])
            radius = float(outline.get("extent", outline)["radius"])
            return volumes.circle_polygon(lon, lat, radius), (lon, lat, radius), ()
        with np.errstate(invalid="ignore"):
            polygon = shapely.force_2d(geojson_shape(outline))
        is_finite = np.isfinite(shapely.get_coordinates(polygon)).all()
        if is_finite and shapely.get_dimensions(polygon) == 2 and not polygon.is_empty:
            return polygon, None, ()
    except _UNREADABLE:
        pass
    hull = shapely.MultiPoint(list(_positions(outline))).convex_hull
    return hull, None, ("its outline cannot be read in full",)


def _positions(node: Any) -> Iterator[tuple[float, float]]:
    """Salvage the positions from a broken geometry."""
    if isinstance(node, dict):
        yield from _positions([node.get("coordinates"), node.get("center")])
    elif isinstance(node, list) and len(node) >= 2 and all(isinstance(each, Real) for each in node):
        if np.isfinite(node[:2]).all():
            yield node[0], node[1]
    elif isinstance(node, list):
        for each in node:
            yield from _positions(each)


def _limit(layer: Mapping[str, Any], side: str, missing: Height) -> Height | None:
    value = layer.get(side, layer.get(f"{side}Limit"))
    if value is None:
        return missing
    reference = layer.get(f"{side}Reference") or layer.get(f"{side}VerticalReference")
    return volumes.read_height(value, layer.get("uom") or layer.get("uomDimensions"), reference)


def _records(value: Any) -> list[Mapping[str, Any]]:
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _text(value: Any) -> str | None:
    """Read a plain text, or choose English from a list of translations."""
    if not isinstance(value, list | dict):
        return None if value is None else str(value).strip() or None
    texts = sorted(_records(value), key=lambda each: not str(each.get("lang")).lower().startswith("en"))
    plain = [each for each in value if isinstance(each, str)] if isinstance(value, list) else []
    return next(filter(None, map(_text, [*(each.get("text") for each in texts), *plain])), None)


def _authority(authorities: Any) -> str | None:
    """Name who authorises flights, or else who gives information."""
    ranked = sorted(_records(authorities), key=lambda each: each.get("purpose") != "AUTHORIZATION")
    return next(filter(None, (_text(each.get("name")) for each in ranked)), None)


def _times(applicability: Any) -> str | None:
    if isinstance(applicability, str):  # a GIS format has flattened it
        return "at certain times"
    periods = _records(applicability)
    if any(str(period.get("permanent")).upper() in ("YES", "TRUE") for period in periods):
        return None
    starts, ends = (
        sorted(str(period[key])[:10] for period in periods if period.get(key))
        for key in ("startDateTime", "endDateTime")
    )
    words = [f"from {starts[0]}"] if starts else []
    words += [f"until {ends[-1]}"] if ends else []
    words += (
        ["at certain hours"]
        if any(each.get("schedule") or each.get("dailyPeriod") for each in periods)
        else []
    )
    return " ".join(words) or None
