"""Made-up OpenStreetMap data, drawn in metres and saved in any format."""

import json
from itertools import count, pairwise
from xml.sax.saxutils import quoteattr

import numpy as np
import osmium
import shapely

from tests.support.towns import lonlat


class Sketch:
    def __init__(self, first_id=1, step=1):
        self._ids, self._node_at = count(first_id, step), {}
        self.nodes, self.ways, self.relations = [], [], []

    @property
    def elements(self):
        return self.nodes + self.ways + self.relations

    def way(self, shape, tags=None, missing=()):
        """A line, or a polygon's outline. The nodes at the `missing` positions are not in the file."""
        line = shapely.LineString(shape) if isinstance(shape, list) else getattr(shape, "exterior", shape)
        refs = [self._node(*point) for point in shapely.get_coordinates(lonlat(line)).round(7).tolist()]
        for position in missing:
            refs[position] = next(self._ids)
        self.ways.append(
            {"type": "way", "id": next(self._ids), "nodes": refs} | ({"tags": tags} if tags else {})
        )
        return self.ways[-1]["id"]

    def node(self, xy, tags):
        lon, lat = shapely.get_coordinates(lonlat(shapely.Point(xy)))[0].round(7).tolist()
        self.nodes.append({"type": "node", "id": next(self._ids), "lon": lon, "lat": lat, "tags": tags})

    def multipolygon(self, outer, inner, tags):
        roles = [(ref, "outer") for ref in outer] + [(ref, "inner") for ref in inner]
        members = [{"type": "way", "ref": ref, "role": role} for ref, role in roles]
        self.relations.append(
            {
                "type": "relation",
                "id": next(self._ids),
                "members": members,
                "tags": {"type": "multipolygon", **tags},
            }
        )

    def save(self, path):
        if path.suffix == ".json":
            path.write_text(json.dumps({"elements": self.elements}))
        elif path.suffix == ".osm":
            path.write_text(as_xml(self.elements), encoding="utf-8")
        else:
            with osmium.SimpleWriter(path) as writer:
                osmium.apply(osmium.io.FileBuffer(as_xml(self.elements).encode(), "osm"), writer)
        return path

    def _node(self, lon, lat):
        if (lon, lat) not in self._node_at:
            self._node_at[lon, lat] = next(self._ids)
            self.nodes.append({"type": "node", "id": self._node_at[lon, lat], "lon": lon, "lat": lat})
        return self._node_at[lon, lat]


def as_xml(elements):
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', '<osm version="0.6">']
    for each in elements:
        place = f' lon="{each["lon"]:.7f}" lat="{each["lat"]:.7f}"' if "lon" in each else ""
        state = "".join(f' {key}="{each[key]}"' for key in ("version", "visible", "action") if key in each)
        lines.append(f'<{each["type"]} id="{each["id"]}"{place}{state}>')
        lines += [f'<nd ref="{ref}"/>' for ref in each.get("nodes", ())]
        lines += [
            f'<member type="{m["type"]}" ref="{m["ref"]}" role="{m["role"]}"/>'
            for m in each.get("members", ())
        ]
        lines += [f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in each.get("tags", {}).items()]
        lines.append(f"</{each['type']}>")
    return "\n".join([*lines, "</osm>"])


def box_area(width, height):
    """(west, south, east, north) of so many metres round the centre."""
    return lonlat(shapely.box(-width / 2, -height / 2, width / 2, height / 2)).bounds


def sketch_town(rows=4, cols=6, *, houses=1, **options):
    """Streets every 100 m and `houses` x `houses` buildings a block: low in the west, towers in the east."""
    town = Sketch(**options)
    xs, ys = ((np.arange(lines) - (lines - 1) / 2) * 100 for lines in (cols, rows))
    for x in xs:
        town.way([(x, y) for y in ys], {"highway": "residential", "name": f"Avenue {x:g}"})
    for y in ys:
        town.way([(x, y) for x in xs], {"highway": "residential", "name": f"Street {y:g}"})
    plots = list(pairwise(np.linspace(10, 90, houses + 1)))
    for x in xs[:-1]:
        for y in ys[:-1]:
            tags = {"building": "yes", "height": "120" if x >= 0 else "8"}
            for west, east in plots:
                for south, north in plots:
                    town.way(shapely.box(x + west + 3, y + south + 3, x + east - 3, y + north - 3), tags)
    return town
