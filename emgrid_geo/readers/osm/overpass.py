"""Overpass JSON, as osmnx asks for it or with `out geom`."""

import json
from collections.abc import Iterable
from itertools import count
from math import nan
from pathlib import Path
from typing import Any

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Way

Reply = dict[str, Any]

_MISSING = (nan, nan)


def read_overpass_file(path: Path) -> Elements:
    try:
        reply = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is cut short or damaged ({error}). Download it again.") from error
    if not is_reply(reply):
        raise InputError(
            f"{path.name} is JSON, but no Overpass reply. Give a file of shapes as {option('buildings')} "
            f"or {option('area')}."
        )
    if remark := failure_remark(reply):
        raise partial_reply(path, remark)
    try:
        return overpass_elements([reply])
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path.name} holds a damaged element ({error!r}). Download it again.") from error


def partial_reply(path: Path, remark: str) -> InputError:
    return InputError(f"{path.name} is a partial reply: the server remarked {remark!r}. Download it again.")


def is_reply(content: object) -> bool:
    return isinstance(content, dict) and isinstance(content.get("elements"), list)


def failure_remark(reply: Reply) -> str:
    """A server that runs out of time or memory still answers 200, with part of the data and a remark."""
    return str(reply.get("remark") or "")


def overpass_elements(replies: Iterable[Reply]) -> Elements:
    listed = [element for reply in replies for element in reply["elements"]]
    nodes = {
        each["id"]: (each["lon"], each["lat"]) for each in listed if each["type"] == "node" and "lon" in each
    }
    elements, spare_ids = Elements(), count(-(2**62))
    for each in listed:
        # `out body; >; out skel` lists a way a second time, without its tags.
        if each["type"] == "way" and ("tags" in each or each["id"] not in elements.ways):
            elements.ways[each["id"]] = _way(each, nodes)
        elif each["type"] == "relation" and _tags(each).get("type") == "multipolygon":
            members = []
            for member in (member for member in each.get("members", ()) if member["type"] == "way"):
                id = next(spare_ids) if "geometry" in member else member["ref"]
                if "geometry" in member:
                    elements.ways[id] = _way(member, nodes)
                members.append((id, member.get("role", "")))
            elements.multipolygons[each["id"]] = Multipolygon(_tags(each), members)
    return elements


def _way(element: dict[str, Any], nodes: dict[int, tuple[float, float]]) -> Way:
    if "geometry" in element:
        points = [(point["lon"], point["lat"]) if point else _MISSING for point in element["geometry"]]
    else:
        points = [nodes.get(ref, _MISSING) for ref in element.get("nodes", ())]
    ends = element.get("nodes") or points
    lonlat = np.array(points, dtype=float).reshape(-1, 2).round(7)
    lonlat[~(np.abs(lonlat) <= (180, 90)).all(axis=1)] = nan
    return Way(_tags(element), lonlat, len(ends) > 2 and ends[0] == ends[-1])


def _tags(element: dict[str, Any]) -> dict[str, str]:
    return {key: str(value) for key, value in element.get("tags", {}).items() if value is not None}
