"""Judge drops against a raw OpenStreetMap file, with none of the product's readers, frame or rules."""

from collections import defaultdict

import numpy as np
import osmium
import pyproj
import shapely

WALL_M, CROWN_M = 1.9, 3.9
"""What the manual promises, less a little for another projection and for rounded coordinates."""
TRACKS = ("rail", "light_rail", "subway", "narrow_gauge")


def _is_underground(tags):
    is_covered = tags.get("covered", "no") != "no" and (tags.get("layer", "0") < "0" or "waterway" in tags)
    return is_covered or tags.get("tunnel", "no") != "no" or tags.get("location") == "underground"


def _layer_of(element):
    tags = element.tags
    if element.is_node():
        return "trees" if tags.get("natural") == "tree" else None
    if _is_underground(tags):
        return None
    if element.is_area():
        if tags.get("building", "no") != "no":
            return "buildings"
        if tags.get("natural") == "wood" or tags.get("landuse") == "forest":
            return "woods"
        return "barriers" if tags.get("natural") == "water" or tags.get("waterway") == "riverbank" else None
    if tags.get("natural") == "tree_row":
        return "trees"
    is_barrier = tags.get("highway") in ("motorway", "motorway_link") or tags.get("railway") in TRACKS
    return "barriers" if is_barrier or tags.get("waterway") in ("river", "canal", "stream") else None


class RawMap:
    def __init__(self, path, lonlat):
        """Read the file into the UTM zone of a point."""
        zone = (32600 if lonlat[1] > 0 else 32700) + int((lonlat[0] + 180) // 6) + 1
        self._to_utm = pyproj.Transformer.from_crs(4326, zone, always_xy=True)
        factory, layers = osmium.geom.WKBFactory(), defaultdict(list)
        for element in (
            osmium.FileProcessor(str(path)).with_areas().with_filter(osmium.filter.EmptyTagFilter())
        ):
            if element.is_relation() or (layer := _layer_of(element)) is None:
                continue
            try:
                if element.is_node():
                    layers[layer].append(factory.create_point(element))
                elif element.is_area():
                    layers[layer].append(factory.create_multipolygon(element))
                else:
                    layers[layer].append(factory.create_linestring(element))
            except (RuntimeError, osmium.InvalidLocationError):
                continue  # an extract cuts some ways short
        self.layers = {
            name: shapely.STRtree(
                shapely.make_valid(self.project(shapely.from_wkb(np.array(layers[name], object))))
            )
            for name in ("buildings", "trees", "woods", "barriers")
        }

    def project(self, shapes):
        return shapely.transform(shapes, self._to_utm.transform, interleaved=False)

    def near(self, layer, shapes, metres=0):
        is_near = np.zeros(len(shapes), dtype=bool)
        is_near[self.layers[layer].query(shapes, "dwithin", metres)[0]] = True
        return is_near

    def judge(self, customers, drops):
        """For points in longitude and latitude, give each drop's faults and its metres from the building."""
        customers, drops = (self.project(shapely.points(each)) for each in (customers, drops))
        buildings, homes = self.layers["buildings"], customers.copy()
        for row, building in buildings.query(customers, "intersects").T:
            homes[row] = max(homes[row], buildings.geometries[building], key=shapely.area)
        walks, barriers = shapely.shortest_line(homes, drops), self.layers["barriers"]
        walk, barrier = barriers.query(walks, "intersects")
        is_across = np.zeros(len(drops), dtype=bool)
        is_across[walk[~shapely.intersects(barriers.geometries[barrier], customers[walk])]] = True
        blocks = shapely.get_parts(shapely.union_all(buildings.geometries))
        yards = np.array(
            [shapely.Polygon(ring) for block in blocks for ring in getattr(block, "interiors", ())]
        )
        drop, yard = shapely.STRtree(yards).query(drops, "within")
        is_shut_in = np.zeros(len(drops), dtype=bool)
        is_shut_in[drop[shapely.distance(yards[yard], homes[drop]) > 1]] = True
        faults = {
            "on a roof": self.near("buildings", drops),
            "at a wall": self.near("buildings", drops, WALL_M),
            "among trees": self.near("woods", drops) | self.near("trees", drops, CROWN_M),
            "across a barrier": is_across,
            "in another's courtyard": is_shut_in,
        }
        return faults, shapely.length(walks)
