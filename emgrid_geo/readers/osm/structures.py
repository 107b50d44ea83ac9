"""Tall things other than buildings: which tags mean one, and how tall and wide it is if they do not say."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from geopandas import GeoDataFrame

from emgrid_geo.readers.features import Values, make_table
from emgrid_geo.readers.heights import parse_height

HEIGHT_TAGS = ("height", "building:height", "est_height")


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
DETAIL_KEYS = ("tower:type", "tower:construction", "voltage", "rotor:diameter", "height:hub", "diameter")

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


def structure_values(tags: Mapping[str, str], *, is_area: bool) -> Values | None:
    """Return the row of `structures` that the tags describe, if they describe one."""
    if (kind := _structure_kind(tags)) is None:
        return None
    default, is_on_roof = DEFAULT_SIZES[kind], tags.get("location") in ("roof", "rooftop")
    stated = stated_height(tags)
    # An outline shows the foot, which for most kinds is the widest part.
    radius = 0.0 if is_area and kind not in _SWEEPING else default.radius_m
    if (diameter := parse_height(tags.get("rotor:diameter") or tags.get("diameter"))) > 0:
        radius = diameter / 2 if "rotor:diameter" in tags else max(radius, diameter / 2 * (not is_area))
    if (tip := parse_height(tags.get("height:hub")) + radius) > 0 and not stated >= tip:
        stated = tip
    height = stated if stated > 0 else _ON_ROOF_M if is_on_roof else default.height_m
    if tags.get("tower:construction", "").startswith("guyed"):
        radius = max(radius, _GUY_REACH * height)
    return {
        "name": tags.get("name"),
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


def _structure_kind(tags: Mapping[str, str]) -> str | None:
    if STRUCTURE_TAGS.keys().isdisjoint(tags):
        return None
    kinds = (kinds[tags[key]] for key, kinds in STRUCTURE_TAGS.items() if tags.get(key) in kinds)
    # A turbine is often tagged as a tower too, so the tallest reading counts.
    kind = max(kinds, key=DEFAULT_SIZES.__getitem__, default=None)
    if tags.get("location") in ("underground", "underwater", "indoor"):
        return None
    if kind in ("tower", "mast"):
        return _TOWER_TYPES.get(tags.get("tower:type", ""), kind)
    volts = map(int, re.findall(r"\d{1,9}", tags.get("voltage", "")))
    return (
        "extra_high_voltage_line"
        if kind == "power_line" and max(volts, default=0) >= _EXTRA_HIGH_VOLTS
        else kind
    )
