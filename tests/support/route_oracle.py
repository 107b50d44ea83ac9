"""Judge route checks against raw OpenStreetMap files, from which some heights were hidden from the planner.

The truth is read here with osmium and shapely alone, so it owes nothing to the package's readers.
"""

import random
import re
from collections import Counter
from dataclasses import dataclass

import osmium
import shapely

HEIGHT_TAGS = ("height", "building:height", "est_height", "min_height", "roof:height")
STOREY_TAGS = ("building:levels", "building:min_level", "roof:levels", "levels")
_METRES = re.compile(r"\s*(\d+(?:\.\d+)?)\s*(m|ft|')?")


@dataclass(frozen=True)
class Verdicts:
    """How many routes have each check, and how many of those touch a building that really is too tall."""

    routes: Counter
    touching: Counter


def is_building(tags):
    return any(tags.get(key, "no") != "no" for key in ("building", "building:part"))


def least_height(tags):
    """Return the `height`, or the storeys at only 3 m each if that is more."""
    height, storeys = (_METRES.match(tags.get(key, "")) for key in ("height", "building:levels"))
    metres = float(height[1]) * (1 if height[2] in (None, "m") else 0.3048) if height else 0
    return max(metres, 3 * float(storeys[1]) if storeys else 0)


def really_tall(path, altitude):
    """Return the footprints of the buildings that surely reach the altitude."""
    nodes, ways, outlines = {}, {}, []
    for item in osmium.FileProcessor(path):
        if item.is_node():
            nodes[item.id] = item.lon, item.lat
            continue
        if item.is_way():
            ways[item.id] = [node.ref for node in item.nodes]
        if is_building(item.tags) and least_height(item.tags) >= altitude:
            if item.is_way():
                outlines.append([item.id])
            elif item.tags.get("type") == "multipolygon":
                outlines.append([member.ref for member in item.members if member.type == "w"])
    lines = {
        way: shapely.LineString([nodes[ref] for ref in ways[way]])
        for way in {way for outline in outlines for way in outline} & set(ways)
        if len(ways[way]) > 1 and all(ref in nodes for ref in ways[way])
    }
    areas = [
        shapely.build_area(shapely.union_all([lines.get(way) for way in outline])) for outline in outlines
    ]
    return [area for area in areas if area.area]


def hide_heights(source, target, hidden_tags):
    """Copy an OSM file. Each building loses the tags that `hidden_tags(its tags)` names."""
    with osmium.SimpleWriter(target, overwrite=True) as writer:
        for item in osmium.FileProcessor(source):
            if item.is_node() or not is_building(item.tags):
                writer.add(item)
            else:
                hidden = hidden_tags(item.tags)
                writer.add(item.replace(tags={key: value for key, value in item.tags if key not in hidden}))
    return target


def only_storeys(tags):
    return HEIGHT_TAGS if "building:levels" in tags else ()


def nothing_for(share, seed=0):
    """Hide both height and storeys of a random share of the buildings."""
    generator = random.Random(seed)
    return lambda _: HEIGHT_TAGS + STOREY_TAGS if generator.random() < share else ()


def judge(plan, towers):
    routes = plan.routes
    touching = set(shapely.STRtree(towers).query(routes.geometry.to_numpy(), "intersects")[0].tolist())
    return Verdicts(Counter(routes["check"]), Counter(routes["check"].iloc[sorted(touching)]))
