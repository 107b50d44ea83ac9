"""Tall things other than buildings: which tags mean one, and how tall and wide it is if they do not say."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from geopandas import GeoDataFrame

from emgrid_geo.readers.features import Values, make_table
from emgrid_geo.readers.heights import STOREY_M, parse_height, parse_number

HEIGHT_TAGS = ("height", "building:height", "est_height")
BASE_TAGS = ("min_height", "building:min_level")
"""How far above the ground a thing begins."""
TALL_OBJECT = "tall_object"
"""The kind of anything else that states a height."""
GROUND_LEVEL = "ground_level"
"""The kind of a peak, a lake or a town with a height. No city keeps these, but it says so."""
LEAST_OBJECT_M = 10.0
"""Lower objects of no listed kind are left out. A smaller figure would bring in every wall and hedge."""
LEAST_TREE_M = 20.0
"""The same for single trees, of which some cities map a hundred thousand with their heights."""


class Size(NamedTuple):
    height_m: float
    radius_m: float


DEFAULT_SIZES = {
    "tower": Size(60, 6),
    "low_tower": Size(35, 5),
    "communications_tower": Size(250, 20),
    "cooling_tower": Size(150, 50),
    "mast": Size(60, 3),
    "lighting_mast": Size(35, 2),
    "chimney": Size(100, 5),
    "crane": Size(80, 50),
    "water_tower": Size(50, 8),
    "lighthouse": Size(50, 5),
    "silo": Size(40, 6),
    "gasometer": Size(70, 30),
    "monument": Size(35, 4),
    "flagpole": Size(20, 1),
    "ride": Size(70, 35),
    "wind_turbine": Size(200, 65),
    "bridge_pylon": Size(100, 10),
    "power_tower": Size(45, 10),
    "extra_high_voltage_line": Size(60, 15),
    "power_line": Size(40, 10),
    "minor_power_line": Size(15, 2),
    "cable_car": Size(80, 8),
    "ski_lift": Size(25, 4),
    "cable_car_pylon": Size(40, 5),
}
"""For each kind, a height that most of its members stay under, and its reach from a point or a line."""
POINT_BUILDING_RADIUS_M = 15.0

STRUCTURE_TAGS = {
    "man_made": {
        **{kind: kind for kind in ("tower", "communications_tower", "cooling_tower", "mast", "chimney")},
        **{kind: kind for kind in ("crane", "water_tower", "lighthouse", "silo", "gasometer", "flagpole")},
        "antenna": "mast",
        "flare": "chimney",
        "obelisk": "monument",
        "windmill": "low_tower",
    },
    "generator:source": {"wind": "wind_turbine"},
    "generator:method": {"wind_turbine": "wind_turbine"},
    "bridge:support": {"pylon": "bridge_pylon"},
    "power": {
        "tower": "power_tower",
        "portal": "power_tower",
        "line": "power_line",
        "minor_line": "minor_power_line",
    },
    "aerialway": {
        **dict.fromkeys(("cable_car", "gondola", "mixed_lift", "goods", "zip_line"), "cable_car"),
        **dict.fromkeys(("chair_lift", "drag_lift", "t-bar", "j-bar", "platter"), "ski_lift"),
        "pylon": "cable_car_pylon",
    },
    "attraction": dict.fromkeys(("big_wheel", "drop_tower", "roller_coaster"), "ride"),
}
"""The kind of structure that each value of each key stands for."""
_NAMING_KEYS = ("man_made", "historic", "attraction", "aeroway", "tourism", "natural", "barrier", "amenity")
"""These say what an object of no listed kind is."""
DETAIL_KEYS = (
    *("tower:type", "tower:construction", "voltage", "rotor:diameter", "height:hub", "diameter"),
    *("place", "boundary", "mountain_pass", *_NAMING_KEYS),
)

_TELLING_KEYS = frozenset((*STRUCTURE_TAGS, *HEIGHT_TAGS, *BASE_TAGS))
_WIRES = ("extra_high_voltage_line", "power_line", "minor_power_line", "cable_car", "ski_lift")
_TOWER_TYPES = {
    "cooling": "cooling_tower",
    "lighting": "lighting_mast",
    **dict.fromkeys(("defensive", "watchtower", "siren", "hose", "climbing", "diving"), "low_tower"),
}
_SWEEPING = ("crane", "wind_turbine")
_EXTRA_HIGH_VOLTS = 300_000
_ON_ROOF_M = 15.0
_GUY_REACH = 0.7
"""Guy wires are anchored up to this share of a mast's height away from its foot."""
_OBJECT_REACH = 0.15
"""An object that is mapped as a point or a line is taken to reach this share of its height to the side."""
_LANDFORMS = ("peak", "hill", "volcano", "saddle", "ridge", "arete", "cliff", "valley", "water", "spring")


def structure_values(tags: Mapping[str, str], *, is_area: bool) -> Values | None:
    """Return the row of `structures` that the tags describe, if they describe one."""
    if _TELLING_KEYS.isdisjoint(tags) or tags.get("location") in ("underground", "underwater", "indoor"):
        return None
    name, stated, base = tags.get("name"), stated_height(tags), _base_height(tags)
    if stated < base:
        stated += base  # the height was counted from where the thing begins
    least = LEAST_TREE_M if tags.get("natural") == "tree" else LEAST_OBJECT_M
    if kind := _listed_kind(tags):
        default = DEFAULT_SIZES[kind]._replace(height_m=DEFAULT_SIZES[kind].height_m + base)
    elif (top := stated if stated > 0 else base + STOREY_M) >= least and not is_building(tags):
        kind, default = _unlisted_kind(tags), Size(top, round(_OBJECT_REACH * top, 1))
        name = name or next((tags[key].replace("_", " ") for key in _NAMING_KEYS if key in tags), None)
    else:
        return None
    radius = _reach(tags, kind, default.radius_m, is_area=is_area)
    if (tip := parse_height(tags.get("height:hub")) + radius) > 0 and not stated >= tip:
        stated = tip
    is_on_roof = tags.get("location") in ("roof", "rooftop") and not base
    guess = _ON_ROOF_M if is_on_roof else default.height_m
    height = stated if stated > 0 else guess
    if tags.get("tower:construction", "").startswith("guyed"):
        radius = max(radius, _GUY_REACH * height)
    return {
        "name": name,
        "kind": kind,
        "height_m": height,
        "height_source": "measured" if stated > 0 else "default",
        "radius_m": radius,
        "is_wire": kind in _WIRES,
        "above_roof_m": height if is_on_roof else math.nan,
    }


def point_buildings(buildings: GeoDataFrame) -> GeoDataFrame:
    """Turn buildings that are only points into `structures`, as far as they have a height."""
    known = buildings[buildings["height_m"].notna()]
    circles = known.assign(
        kind="building",
        height_m=known["obstacle_height_m"],
        radius_m=POINT_BUILDING_RADIUS_M,
        is_wire=False,
        above_roof_m=math.nan,
    )
    return make_table("structures", known.geometry.to_numpy(), dict(circles))


def stated_height(tags: Mapping[str, str]) -> float:
    """Return the tallest of the height tags in metres, or NaN."""
    heights = (parse_height(tags[key]) for key in HEIGHT_TAGS if key in tags)
    return max((height for height in heights if height > 0), default=math.nan)


def is_building(tags: Mapping[str, str]) -> bool:
    return is_set(tags, "building") or is_set(tags, "building:part")


def is_set(tags: Mapping[str, str], key: str) -> bool:
    return tags.get(key, "no") not in ("no", "false", "0", "")


def _reach(tags: Mapping[str, str], kind: str, default_m: float, *, is_area: bool) -> float:
    """Return how far a structure reaches beyond its shape."""
    if (rotor := parse_height(tags.get("rotor:diameter"))) > 0:
        return rotor / 2
    if is_area:
        # An outline shows the foot, which for most kinds is the widest part.
        return default_m if kind in _SWEEPING else 0.0
    diameter = parse_height(tags.get("diameter"))
    return diameter / 2 if diameter > 2 * default_m else default_m


def _base_height(tags: Mapping[str, str]) -> float:
    bases = parse_height(tags.get("min_height")), parse_number(tags.get("building:min_level")) * STOREY_M
    return max((base for base in bases if base > 0), default=0.0)


def _unlisted_kind(tags: Mapping[str, str]) -> str:
    """On the ground itself, `height` is nearly always a slip for `ele`, the height above the sea."""
    is_ground = tags.get("natural") in _LANDFORMS or any(
        is_set(tags, key) for key in ("place", "boundary", "mountain_pass")
    )
    # A cross or a tower often shares its node with the summit that it stands on.
    is_built = any(is_set(tags, key) for key in ("man_made", "historic", "attraction"))
    return GROUND_LEVEL if is_ground and not is_built else TALL_OBJECT


def _listed_kind(tags: Mapping[str, str]) -> str | None:
    kinds = (kinds[tags[key]] for key, kinds in STRUCTURE_TAGS.items() if tags.get(key) in kinds)
    # A turbine is often tagged as a tower too, so the tallest reading counts.
    kind = max(kinds, key=DEFAULT_SIZES.__getitem__, default=None)
    if kind in ("tower", "mast"):
        return _TOWER_TYPES.get(tags.get("tower:type", ""), kind)
    volts = map(int, re.findall(r"\d{1,9}", tags.get("voltage", "")))
    return (
        "extra_high_voltage_line"
        if kind == "power_line" and max(volts, default=0) >= _EXTRA_HIGH_VOLTS
        else kind
    )
