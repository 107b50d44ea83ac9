"""Read Overpass replies, as JSON or XML, with `out body`, `out geom` or `out center`."""

import json
from collections.abc import Iterable, Iterator
from itertools import count
from math import nan
from typing import IO, Any, TypeAlias
from xml.etree import ElementTree

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Node, Ways
from emgrid_geo.readers.osm.tags import KEYS, POINT_KEYS, Tags

Reply: TypeAlias = dict[str, Any]
Element: TypeAlias = dict[str, Any]

_MISSING = (nan, nan)
_KINDS = ("node", "way", "relation")


def read_json_reply(file: IO[bytes], name: str) -> Elements:
    try:
        reply = json.load(file)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is cut short or damaged ({error}). Download it again.") from error
    if not is_reply(reply):
        raise InputError(
            f"{name} is JSON, but no Overpass reply. Give a file of shapes as {option('buildings')} "
            f"or {option('area')}."
        )
    return _read_reply(reply, name)


def read_xml_reply(file: IO[bytes], name: str) -> Elements:
    """Read OSM XML with what osmium does not know: Overpass's additions and an editor's deletions."""
    reply: Reply = {"elements": []}
    try:
        for _, item in ElementTree.iterparse(file):
            if item.tag == "remark":
                reply["remark"] = (item.text or "").strip()
            elif item.tag in _KINDS:
                reply["elements"].append(_json_element(item))
                item.clear()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name} is cut short or damaged ({error}). Download it again.") from error
    return _read_reply(reply, name)


def partial_reply(name: str, remark: str) -> InputError:
    return InputError(f"{name} is a partial reply: the server remarked {remark!r}. Download it again.")


def is_reply(content: object) -> bool:
    return isinstance(content, dict) and isinstance(content.get("elements"), list)


def failure_remark(reply: Reply) -> str:
    """A server that runs out of time or memory still answers 200, with part of the data and a remark."""
    return str(reply.get("remark") or "")


def overpass_elements(replies: Iterable[Reply]) -> Elements:
    """Join replies that may overlap. Each is let go of before the next is taken."""
    collector = _Collector()
    for reply in replies:
        collector.add_reply(reply["elements"])
    return collector.elements()


class _Collector:
    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._ways: dict[int, tuple[Tags, list[tuple[float, float]], bool]] = {}
        self._multipolygons: dict[int, Multipolygon] = {}
        self._tag_sets: dict[tuple[tuple[str, str], ...], Tags] = {}
        self._spare_ids, self._deleted = count(-(2**62)), 0

    def add_reply(self, listed: list[Element]) -> None:
        current = list(self._newest(listed))
        places = {each["id"]: _place(each) for each in current if each["type"] == "node" and "lon" in each}
        for each in current:
            if each["type"] == "way":
                self._add_way(each["id"], each, places)
            elif each["type"] == "relation" and self._tags(each).get("type") == "multipolygon":
                self._add_multipolygon(each, places)
            elif "lon" in each and any(key in each.get("tags", ()) for key in POINT_KEYS):
                self._add_node(each, _place(each))

    def elements(self) -> Elements:
        rows = self._ways.values()
        lonlat = np.array([point for _, points, _ in rows for point in points], dtype=float).reshape(-1, 2)
        lonlat[~(np.abs(lonlat) <= (180, 90)).all(axis=1)] = nan
        ways = Ways(
            ids=np.array(list(self._ways), dtype=np.int64),
            tags=[tags for tags, _, _ in rows],
            sizes=np.array([len(points) for _, points, _ in rows], dtype=np.int64),
            lonlat=lonlat.round(7),
            is_closed=np.array([is_closed for _, _, is_closed in rows], dtype=bool),
        )
        return Elements(list(self._nodes.values()), ways, list(self._multipolygons.values()), self._deleted)

    def _newest(self, listed: list[Element]) -> Iterator[Element]:
        newest: dict[tuple[str, int], Element] = {}
        for each in (each for each in listed if each["type"] in _KINDS):
            earlier = newest.setdefault((each["type"], each["id"]), each)
            if earlier is each:
                continue
            older, newer = sorted((earlier, each), key=lambda element: element.get("version", 0))
            # `out body; >; out skel` lists an object a second time, without its tags.
            is_history = 0 < older.get("version", 0) < newer.get("version", 0)
            newest[each["type"], each["id"]] = newer if is_history else older | newer
        for each in newest.values():
            if each.get("visible", True):
                yield each
            else:
                self._deleted += 1

    def _add_way(self, id: int, way: Element, places: dict[int, tuple[float, float]]) -> None:
        refs = way.get("nodes", ())
        if "geometry" in way:
            points = [_place(point) if point else _MISSING for point in way["geometry"]]
        else:
            points = [places.get(ref, _MISSING) for ref in refs]
        if all(point is _MISSING for point in points) and (centre := _centre(way)):
            self._add_node(way, centre)
        elif "tags" in way or id not in self._ways:
            ends = refs or points
            self._ways[id] = (self._tags(way), points, len(ends) > 2 and ends[0] == ends[-1])

    def _add_multipolygon(self, relation: Element, places: dict[int, tuple[float, float]]) -> None:
        members = []
        for member in (member for member in relation.get("members", ()) if member["type"] == "way"):
            if "geometry" in member:
                self._add_way(id := next(self._spare_ids), member, places)
            members.append((id if "geometry" in member else member["ref"], member.get("role", "")))
        if not any(id in self._ways for id, _ in members) and (centre := _centre(relation)):
            self._add_node(relation, centre)
        else:
            self._multipolygons[relation["id"]] = Multipolygon(relation["id"], self._tags(relation), members)

    def _add_node(self, element: Element, place: tuple[float, float]) -> None:
        label = f"{element['type']} {element['id']}"
        self._nodes[label] = Node(label, self._tags(element), *np.round(place, 7).tolist())

    def _tags(self, element: Element) -> Tags:
        given = element.get("tags", {}).items()
        pairs = tuple((key, str(value)) for key, value in given if key in KEYS and value is not None)
        return self._tag_sets.setdefault(pairs, dict(pairs))


def _read_reply(reply: Reply, name: str) -> Elements:
    if remark := failure_remark(reply):
        raise partial_reply(name, remark)
    try:
        return overpass_elements([reply])
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{name} holds a damaged element ({error!r}). Download it again.") from error


def _place(point: Element) -> tuple[float, float]:
    return float(point["lon"]), float(point["lat"])


def _centre(element: Element) -> tuple[float, float] | None:
    """What `out center` or `out bb` gives in place of an outline."""
    if "center" in element:
        return _place(element["center"])
    if box := element.get("bounds"):
        lon, lat = ((float(box[f"min{axis}"]) + float(box[f"max{axis}"])) / 2 for axis in ("lon", "lat"))
        return lon, lat
    return None


def _json_element(item: ElementTree.Element) -> Element:
    """Put an XML node, way or relation as Overpass would in JSON."""
    element: Element = {"type": item.tag, "id": int(item.attrib["id"]), **_json_geometry(item)}
    element |= {axis: item.attrib[axis] for axis in ("lon", "lat") if axis in item.attrib}
    element |= {child.tag: dict(child.attrib) for child in item if child.tag in ("center", "bounds")}
    element["version"] = int(item.get("version", 0))
    element["visible"] = item.get("visible") != "false" and item.get("action") != "delete"
    if tags := {tag.attrib["k"]: tag.get("v") for tag in item.iterfind("tag")}:
        element["tags"] = tags
    if refs := [int(node.attrib["ref"]) for node in item.iterfind("nd") if "ref" in node.attrib]:
        element["nodes"] = refs
    element["members"] = [
        {**member.attrib, "ref": int(member.attrib["ref"]), **_json_geometry(member)}
        for member in item.iterfind("member")
    ]
    return element


def _json_geometry(item: ElementTree.Element) -> Element:
    points = [dict(node.attrib) if "lon" in node.attrib else None for node in item.iterfind("nd")]
    return {"geometry": points} if any(points) else {}
