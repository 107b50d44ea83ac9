"""Which OpenStreetMap objects a city keeps, and what their tags mean."""

import math
import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from emgrid_geo.readers.heights import tagged_height

Tags: TypeAlias = Mapping[str, str]
Values: TypeAlias = dict[str, Any]

_LINKED_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
STREET_CLASSES = (
    *_LINKED_ROADS,
    *(f"{road}_link" for road in _LINKED_ROADS),
    *("residential", "unclassified", "living_street", "pedestrian", "busway", "road", "service"),
)
_WATERWAY_KINDS = {"river": "river", "tidal_channel": "river", "canal": "canal", "stream": "stream"}
_WATER_AREAS = {"natural": ("water",), "waterway": ("riverbank", "dock"), "landuse": ("reservoir",)}
_PARKS = {
    "leisure": ("park", "nature_reserve", "golf_course"),
    "landuse": ("forest", "recreation_ground", "cemetery", "village_green"),
    "natural": ("wood",),
}
_WHOLE_NUMBER = re.compile(r"-?\d{1,2}")


def feature_tags() -> dict[str, bool | str | list[str]]:
    """What to download besides streets, in osmnx's form."""
    wanted: dict[str, list[str]] = {"waterway": list(_WATERWAY_KINDS), "natural": ["coastline"]}
    for key, values in (*_WATER_AREAS.items(), *_PARKS.items()):
        wanted.setdefault(key, []).extend(values)
    return {"building": True, "building:part": True, **wanted}


def line_values(tags: Tags) -> dict[str, Values]:
    """The rows that a way gives as a line, by layer."""
    rows: dict[str, Values] = {}
    if tags.get("highway") in STREET_CLASSES and not is_set(tags, "area"):
        layer = _WHOLE_NUMBER.match(tags.get("layer", ""))
        rows["streets"] = {
            "name": tags.get("name"),
            "highway": tags["highway"],
            "service": tags.get("service"),
            "tunnel": is_set(tags, "tunnel") or _is_below_ground(tags),
            "bridge": is_set(tags, "bridge"),
            "covered": is_set(tags, "covered"),
            "layer": int(layer[0]) if layer else 0,
        }
    if tags.get("waterway") in _WATERWAY_KINDS and _is_at_surface(tags):
        rows["water"] = {"name": tags.get("name"), "kind": _WATERWAY_KINDS[tags["waterway"]]}
    return rows


def area_values(tags: Tags) -> dict[str, Values]:
    """The rows that a closed way or a multipolygon gives, by layer."""
    rows: dict[str, Values] = {}
    if is_set(tags, "building") or is_set(tags, "building:part"):
        height = tagged_height(tags)
        # Stations and garages below ground; one with a height may still rise above it.
        if not (_is_below_ground(tags) and math.isnan(height)):
            rows["buildings"] = {
                "name": tags.get("name"),
                "height_m": height,
                "part": not is_set(tags, "building"),
            }
    if _has_any(tags, _WATER_AREAS) and _is_at_surface(tags):
        rows["water"] = {
            "name": tags.get("name"),
            "kind": tags.get("water") or tags.get("waterway") or "water",
        }
    if _has_any(tags, _PARKS):
        rows["parks"] = {"name": tags.get("name")}
    return rows


def is_coastline(tags: Tags) -> bool:
    return tags.get("natural") == "coastline"


def is_set(tags: Tags, key: str) -> bool:
    return tags.get(key, "no") not in ("no", "false", "0", "")


def _has_any(tags: Tags, wanted: Mapping[str, tuple[str, ...]]) -> bool:
    return any(tags.get(key) in values for key, values in wanted.items())


def _is_below_ground(tags: Tags) -> bool:
    return tags.get("location") == "underground"


def _is_at_surface(tags: Tags) -> bool:
    # `layer=-1` says nothing here: mappers put it on open rivers so that they pass under bridges.
    return not (is_set(tags, "tunnel") or is_set(tags, "covered") or _is_below_ground(tags))
