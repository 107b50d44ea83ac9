"""What a street's tags say to a driver: the direction, the speed limit, and who may use it."""

import math
import re
from collections.abc import Mapping
from functools import cache
from statistics import fmean

from emgrid_geo.readers.features import Values

ACCESS_KEYS = ("motorcar", "motor_vehicle", "vehicle", "access")
"""From the narrowest to the widest. The narrowest that is tagged decides."""
ROAD_KEYS = ("oneway", "junction", "maxspeed", "maxspeed:forward", "maxspeed:backward", *ACCESS_KEYS)

_DIRECTIONS = {"yes": 1, "true": 1, "1": 1, "-1": -1, "reverse": -1}
_SPEED = re.compile(r"(\d{1,3}(?:[.,]\d+)?) ?(km/h|kmh|kph|mph|knots)?", re.IGNORECASE)
_UNITS_KM_H = {"mph": 1.609344, "knots": 1.852}
_NATIONAL_LIMIT = re.compile(r"[A-Z]{2}(-[A-Z]+)?:[\w:]+")


def road_rules(tags: Mapping[str, str]) -> Values:
    """Return a street's `oneway`, `maxspeed_km_h` and `motor_access`.

    >>> road_rules({"junction": "roundabout", "maxspeed": "30;50", "access": "no", "motorcar": "delivery"})
    {'oneway': 1, 'maxspeed_km_h': 40.0, 'motor_access': 'delivery'}
    """
    if "oneway" in tags:
        direction = _DIRECTIONS.get(tags["oneway"].lower(), 0)
    else:
        is_implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
        direction = int(is_implied)
    each_way = f"{tags.get('maxspeed:forward', '')};{tags.get('maxspeed:backward', '')}"
    return {
        "oneway": direction,
        "maxspeed_km_h": _mean_speed_km_h(tags.get("maxspeed", each_way)),
        "motor_access": next((tags[key] for key in ACCESS_KEYS if key in tags), None),
    }


@cache
def _mean_speed_km_h(text: str) -> float:
    """Of several limits, for lanes or for the ways that an edge joins, osmnx takes the mean too."""
    speeds = [speed for part in re.split(r"[;|]", text) if (speed := _speed_km_h(part.strip())) > 0]
    return fmean(speeds) if speeds else math.nan


def _speed_km_h(text: str) -> float:
    if match := _SPEED.fullmatch(text):
        return float(match[1].replace(",", ".")) * _UNITS_KM_H.get((match[2] or "").lower(), 1)
    return _national_limit_km_h(text) if _NATIONAL_LIMIT.fullmatch(text) else math.nan


def _national_limit_km_h(code: str) -> float:
    """osmnx knows what codes such as `RO:urban` mean, but tells only through the edges of a graph."""
    import networkx
    import osmnx

    graph: networkx.MultiDiGraph[int] = networkx.MultiDiGraph(crs="EPSG:4326")
    graph.add_edge(0, 1, highway="road", maxspeed=code)
    return float(osmnx.add_edge_speeds(graph, fallback=0).edges[0, 1, 0]["speed_kph"])
