"""Which OpenStreetMap objects a city keeps, and what their tags mean."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from emgrid_geo.readers.features import Values
from emgrid_geo.readers.heights import HOME_KINDS, LANDMARK_KINDS, SPIRE_HEIGHTS_M, parse_height, parse_number
from emgrid_geo.readers.osm.land_use import AREA_KINDS, TREE, TREE_ROW, area_kind
from emgrid_geo.readers.osm.road_rules import ROAD_KEYS, road_rules
from emgrid_geo.readers.osm.structures import (
    BASE_TAGS,
    DETAIL_KEYS,
    HEIGHT_TAGS,
    STRUCTURE_TAGS,
    is_building,
    is_set,
    stated_height,
    structure_values,
)

Tags: TypeAlias = Mapping[str, str]
TagFilter: TypeAlias = dict[str, bool | str | list[str]]
"""Tags as osmnx asks for them: True stands for every value of a key."""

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
_RAILWAYS = ("rail", "light_rail", "subway", "tram", "narrow_gauge", "monorail", "funicular", "preserved")
_AERODROMES = ("aerodrome", "airstrip", "heliport", "helipad")
_OPEN_CAR_PARKS = ("surface", "yes", "")
_WHOLE_NUMBER = re.compile(r"-?\d{1,2}")
_GENERAL_KINDS = (None, "yes", "public", "civic")
_KIND_OF_AMENITY = {
    "place_of_worship": "religious",
    **{use: use for use in ("townhall", "courthouse", "library", "theatre", "school", "kindergarten")},
}
_DOMES = ("dome", "onion", "cupola", "cone", "spire")

_SITE_KEYS = ("building", "amenity", "aeroway", "natural", *STRUCTURE_TAGS)
POINT_KEYS = (*_SITE_KEYS, *HEIGHT_TAGS, *BASE_TAGS)
"""A node without any of these keys is only a corner of a way."""
_LAND_KEYS = ("landuse", "landcover", "leisure")
MAIN_KEYS = (*_SITE_KEYS, *_LAND_KEYS, "building:part", "highway", "railway", "waterway")
"""An object without one of these keys is of use only if it states a height."""
KEYS = frozenset(
    {*MAIN_KEYS, *POINT_KEYS, *DETAIL_KEYS, *ROAD_KEYS}
    | {"name", "type", "area", "layer", "location", "tunnel", "bridge", "covered", "service", "water"}
    | {"building:levels", "roof:levels", "roof:height", "roof:shape", "operator", "access", "parking"}
    | {"office", "government", "landmark"}
)
"""Every key that is looked at. The readers drop the others, after which most buildings have equal tags."""

AERODROME_FILTER: TagFilter = {"aeroway": list(_AERODROMES)}


def feature_filter() -> TagFilter:
    """Return what to download besides streets and aerodromes."""
    wanted: dict[str, list[str]] = {
        "waterway": list(_WATERWAY_KINDS),
        "natural": ["coastline", TREE, TREE_ROW],
    }
    tables: list[Mapping[str, Iterable[str]]] = [_WATER_AREAS, _PARKS, STRUCTURE_TAGS, *AREA_KINDS.values()]
    for tags in tables:
        for key, values in tags.items():
            wanted[key] = list(dict.fromkeys([*wanted.get(key, ()), *values]))
    # Each value costs the server a search of its own, so keys that are mostly wanted are taken whole.
    whole = ("building", "building:part", "amenity", "railway", "aerialway", "landuse")
    return {**wanted, **dict.fromkeys((*whole, *HEIGHT_TAGS, *BASE_TAGS), True)}


def point_values(tags: Tags) -> dict[str, Values]:
    """Return the rows that a node gives, by layer."""
    rows = _site_values(tags, is_area=False)
    if tags.get("natural") == TREE:
        rows["land_use"] = {"name": tags.get("name"), "kind": TREE}
    return rows


def line_values(tags: Tags) -> dict[str, Values]:
    """Return the rows that a way gives as a line, by layer."""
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
            **road_rules(tags),
        }
    if tags.get("natural") == TREE_ROW:
        rows["land_use"] = {"name": tags.get("name"), "kind": TREE_ROW}
    if tags.get("waterway") in _WATERWAY_KINDS and _is_at_surface(tags):
        rows["water"] = {"name": tags.get("name"), "kind": _WATERWAY_KINDS[tags["waterway"]]}
    if tags.get("railway") in _RAILWAYS:
        rows["railways"] = {
            "name": tags.get("name"),
            "kind": tags["railway"],
            "tunnel": is_set(tags, "tunnel") or _is_below_ground(tags),
            "bridge": is_set(tags, "bridge"),
        }
    if structure := structure_values(tags, is_area=False):
        rows["structures"] = structure
    return rows


def area_values(tags: Tags) -> dict[str, Values]:
    """Return the rows that a closed way or a multipolygon gives, by layer."""
    rows = _site_values(tags, is_area=True)
    if "structures" in rows and rows["structures"]["is_wire"]:
        del rows["structures"]
    if building := building_values(tags):
        rows["buildings"] = building
    if _has_any(tags, _WATER_AREAS) and _is_at_surface(tags):
        rows["water"] = {
            "name": tags.get("name"),
            "kind": tags.get("water") or tags.get("waterway") or "water",
        }
    if _has_any(tags, _PARKS):
        rows["parks"] = {"name": tags.get("name")}
    # A school's building is not its grounds, and a pitch in a hall is not land.
    if (kind := area_kind(tags)) and not building and not _is_below_ground(tags):
        rows["land_use"] = {"name": tags.get("name"), "kind": kind}
    return rows


def building_values(tags: Tags) -> Values | None:
    """Return what the tags state of a building, if they describe one."""
    if not is_building(tags):
        return None
    measured_m, storeys = stated_height(tags), parse_number(tags.get("building:levels"))
    # Stations and garages below ground; one with a height may still rise above it.
    if _is_below_ground(tags) and math.isnan(measured_m) and math.isnan(storeys):
        return None
    return {
        "name": tags.get("name"),
        "part": not is_set(tags, "building"),
        "kind": building_kind(tags),
        "roof_shape": tags.get("roof:shape"),
        "measured_m": measured_m,
        "storeys": storeys,
        "roof_storeys": parse_number(tags.get("roof:levels")),
        "roof_m": parse_height(tags.get("roof:height")),
        "base_m": parse_height(tags.get("min_height")),
        "base_storeys": parse_number(tags.get("building:min_level")),
    }


def building_kind(tags: Tags) -> str | None:
    """Return the value of `building`, unless other tags say more about how tall the building may be."""
    kind = next((tags[key].lower() for key in ("building", "building:part") if is_set(tags, key)), None)
    if kind in SPIRE_HEIGHTS_M:
        return kind
    for key in ("man_made", "historic"):
        if tags.get(key) in SPIRE_HEIGHTS_M:
            return tags[key]
    if kind in _GENERAL_KINDS:
        kind = _KIND_OF_AMENITY.get(tags.get("amenity", ""), kind)
    if kind in (*SPIRE_HEIGHTS_M, *LANDMARK_KINDS, *HOME_KINDS):
        return kind
    if tags.get("office") == "government" or is_set(tags, "government"):
        return "government"
    is_sight = tags.get("tourism") in ("attraction", "museum") or tags.get("roof:shape") in _DOMES
    return "landmark" if is_sight or is_set(tags, "historic") or is_set(tags, "landmark") else kind


def is_ring(tags: Tags) -> bool:
    """Tell whether a closed way is only its line, as a fence or a ring road is, and not what it encloses."""
    return ("barrier" in tags or "highway" in tags) and not is_set(tags, "area")


def is_coastline(tags: Tags) -> bool:
    return tags.get("natural") == "coastline"


def is_aerodrome(tags: Tags) -> bool:
    return tags.get("aeroway") in _AERODROMES


def _site_values(tags: Tags, *, is_area: bool) -> dict[str, Values]:
    """The rows of the things that are mapped as points as often as they are as outlines."""
    rows: dict[str, Values] = {}
    if structure := structure_values(tags, is_area=is_area):
        rows["structures"] = structure
    if is_aerodrome(tags):
        rows["aerodromes"] = {"name": tags.get("name"), "kind": tags["aeroway"]}
    if is_set(tags, "amenity"):
        is_open = tags.get("parking", "") in _OPEN_CAR_PARKS and _is_at_surface(tags)
        rows["places"] = {
            "name": tags.get("name"),
            "amenity": tags["amenity"],
            "operator": tags.get("operator"),
            "access": tags.get("access"),
            "open_air": is_open and not is_set(tags, "building"),
        }
    return rows


def _has_any(tags: Tags, wanted: Mapping[str, tuple[str, ...]]) -> bool:
    return any(tags[key] in wanted[key] for key in wanted.keys() & tags.keys())


def _is_below_ground(tags: Tags) -> bool:
    return tags.get("location") == "underground"


def _is_at_surface(tags: Tags) -> bool:
    # `layer=-1` says nothing here: mappers put it on open rivers so that they pass under bridges.
    return not (is_set(tags, "tunnel") or is_set(tags, "covered") or _is_below_ground(tags))
