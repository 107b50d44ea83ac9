"""Turn nodes, ways and multipolygons into the tables of a city. Broken ones are mended or reported."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.features import Features, Values, make_buildings, table_of_rows
from emgrid_geo.readers.osm.coast import find_sea
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Node, Ways
from emgrid_geo.readers.osm.polygons import multipolygon
from emgrid_geo.readers.osm.structures import POINT_BUILDING_RADIUS_M, TALL_OBJECT, point_buildings
from emgrid_geo.readers.osm.tags import (
    Tags,
    area_values,
    building_values,
    is_coastline,
    is_ring,
    line_values,
    point_values,
)
from emgrid_geo.readers.tally import Tally

_NOUNS = {
    "streets": "street",
    "buildings": "building",
    "structures": "structure",
    "water": "water feature",
    "parks": "park",
}
_CLOSED_BY_FORCE = ("buildings", "structures", "aerodromes", "places")
"""An open outline of these is closed by a straight line. For a lake, that could flood a district."""
_ON_WALL_DEG = 2e-5
_ASK_FOR_OUTLINES = "Ask Overpass for `out geom`, or for the nodes too with `(._;>;); out;`."


class _Rows:
    """The shapes and values of each layer, as they are found."""

    def __init__(self) -> None:
        self.shapes: defaultdict[str, list[BaseGeometry]] = defaultdict(list)
        self.values: defaultdict[str, list[Values]] = defaultdict(list)
        self.broken: list[tuple[str, Floats]] = []

    def add(self, layer: str, shapes: Geometries | list[BaseGeometry], values: list[Values]) -> None:
        self.shapes[layer].extend(shapes)
        self.values[layer].extend(values)

    def table(self, layer: str) -> GeoDataFrame:
        shapes = np.fromiter(self.shapes[layer], dtype=object, count=len(self.shapes[layer]))
        return table_of_rows(layer, shapes, self.values[layer])


def assemble_features(elements: Elements, area: BaseGeometry, source: str) -> Features:
    """Build the tables from the elements. `source` names the file or server in warnings."""
    _refuse_without_outlines(elements, source)
    rows, ways, tally = _Rows(), elements.ways, Tally(source, "building")
    _add_ways(rows, ways)
    for relation in elements.multipolygons:
        _add_multipolygon(rows, relation, ways)
    _add_nodes(rows, elements.nodes)
    buildings = rows.table("buildings")
    if len(coast := np.flatnonzero([is_coastline(tags) for tags in ways.tags])):
        streets = rows.table("streets").query("not (bridge or tunnel)")
        on_land = np.concatenate([buildings.geometry.to_numpy(), streets.geometry.to_numpy()])
        for kind, sea in find_sea(area, ways.lines(coast)[0], on_land).items():
            rows.add("water", [sea], [{"name": None, "kind": kind}])
    _add_points_for_outlines(rows, elements.nodes, buildings, area, tally)
    tally.add("marked as deleted", elements.deleted, noun="object", rank=Rank.HOUSEKEEPING)
    _report_broken(rows.broken, area, source)
    tally.report()
    return {layer: buildings if layer == "buildings" else rows.table(layer) for layer in rows.shapes}


def _add_nodes(rows: _Rows, nodes: list[Node]) -> None:
    points = np.asarray(shapely.points(np.reshape([(node.lon, node.lat) for node in nodes], (-1, 2))))
    # Thousands of trees share one object of tags, which is interpreted once.
    alike: defaultdict[int, list[int]] = defaultdict(list)
    for row, node in enumerate(nodes):
        alike[id(node.tags)].append(row)
    for members in alike.values():
        for layer, values in point_values(nodes[members[0]].tags).items():
            rows.add(layer, points[members], [values] * len(members))


def _add_ways(rows: _Rows, ways: Ways) -> None:
    # Thousands of ways share one object of tags, which is interpreted once.
    identities = np.array([id(tags) for tags in ways.tags], dtype=np.int64)
    keys = np.where(ways.is_closed, identities, -identities)
    _, firsts, sets = np.unique(keys, return_index=True, return_inverse=True)
    groups: defaultdict[tuple[str, bool], dict[int, Values]] = defaultdict(dict)
    for number, row in enumerate(firsts.tolist()):
        for layer, is_area, values in _meanings(ways.tags[row], bool(ways.is_closed[row])):
            groups[layer, is_area][number] = values
    for layer, is_area in sorted(groups):
        found = groups[layer, is_area]
        members = np.flatnonzero(np.isin(sets, list(found)))
        is_broken = ~ways.is_whole[members]
        if is_area:
            shapes, owners = ways.polygons(members), np.arange(len(members))
            is_broken |= shapely.is_empty(shapes)
        else:
            shapes, owners = ways.lines(members)
        rows.add(layer, shapes, [found[number] for number in sets[members[owners]].tolist()])
        rows.broken += [(layer, ways.nodes_of(row)) for row in members[is_broken]]


def _meanings(tags: Tags, is_closed: bool) -> Iterator[tuple[str, bool, Values]]:
    """Yield each layer that a way belongs to, whether it is an area there, and its values."""
    lines, areas = line_values(tags), area_values(tags)
    if "structures" in areas:  # it is one or the other
        is_hollow = areas["structures"]["kind"] == TALL_OBJECT and is_ring(tags)
        del (lines if is_closed and not is_hollow else areas)["structures"]
    yield from ((layer, False, values) for layer, values in lines.items())
    for layer, values in areas.items():
        if is_closed or layer in _CLOSED_BY_FORCE:
            yield layer, True, values


def _add_multipolygon(rows: _Rows, relation: Multipolygon, ways: Ways) -> None:
    members = [(ways.row_of[ref], role == "inner") for ref, role in relation.members if ref in ways.row_of]

    def lines(is_inner: bool) -> Geometries:
        distinct = dict.fromkeys(row for row, role in members if role == is_inner)
        return ways.lines(np.fromiter(distinct, dtype=np.int64))[0]

    outer, inner = lines(False), lines(True)
    for layer, values in area_values(relation.tags).items():
        shape, loose = multipolygon(outer, inner, close=layer in _CLOSED_BY_FORCE)
        rows.add(layer, [shape], [values])
        rows.broken.append((layer, loose))


def _add_points_for_outlines(
    rows: _Rows, nodes: list[Node], buildings: GeoDataFrame, area: BaseGeometry, tally: Tally
) -> None:
    """Count the buildings and streets that are only points, and let a circle stand for a tall building."""
    streets = [node for node in nodes if node.label.startswith("way") and "streets" in line_values(node.tags)]
    labels = [node.label for node in streets if shapely.intersects_xy(area, node.lon, node.lat)]
    tally.add("with no line", len(labels), labels=labels, noun="street", remedy=_ASK_FOR_OUTLINES)
    found = [(node, values) for node in nodes if (values := building_values(node.tags))]
    found = [(node, values) for node, values in found if values["kind"] != "entrance"]
    if not found:
        return
    points = np.asarray(shapely.points([(node.lon, node.lat) for node, _ in found]))
    table = make_buildings(points, **{name: [values[name] for _, values in found] for name in found[0][1]})
    # Doors, shops and labels are often tagged as the building that they lie in.
    is_node = np.array([node.label.startswith("node") for node, _ in found])
    outline, point = shapely.STRtree(points).query(buildings.geometry.to_numpy(), "dwithin", _ON_WALL_DEG)
    roofs_m = np.full(len(points), np.nan)
    np.fmax.at(roofs_m, point, np.nan_to_num(buildings["height_m"].to_numpy()[outline]))
    is_alone = ~is_node | np.isnan(roofs_m)
    labels = [found[row][0].label for row in np.flatnonzero(is_alone & shapely.intersects(area, points))]
    remedy = (
        f"Where such a building has a height, a circle of {POINT_BUILDING_RADIUS_M:g} m radius stands in."
    )
    if not is_node.all():
        remedy += f" {_ASK_FOR_OUTLINES}"
    # Single nodes are mostly labels and doors, but a way without its corners is a whole building lost.
    rank = Rank.HOUSEKEEPING if is_node.all() else Rank.DECISIVE
    tally.add("with no outline", len(labels), labels=labels, remedy=remedy, rank=rank)
    circles = point_buildings(table[is_alone | (table["height_m"] > roofs_m)])
    rows.add("structures", circles.geometry.to_numpy(), circles.drop(columns="geometry").to_dict("records"))  # type: ignore[arg-type]


def _refuse_without_outlines(elements: Elements, source: str) -> None:
    centres = [node.tags for node in elements.nodes if not node.label.startswith("node")]
    wanted = (
        building_values(tags) or "streets" in line_values(tags) for tags in centres + elements.ways.tags
    )
    if np.isnan(elements.ways.lonlat).all() and any(wanted):
        raise InputError(
            f"{source} has no outlines: its buildings and streets come without their corners. "
            f"{_ASK_FOR_OUTLINES}"
        )


def _report_broken(broken: list[tuple[str, Floats]], area: BaseGeometry, source: str) -> None:
    counts = Counter(
        layer
        for layer, lonlat in broken
        if layer in _NOUNS and shapely.intersects_xy(area, lonlat[~np.isnan(lonlat[:, 0])]).any()
    )
    if counts:
        listed = ", ".join(counted(counts[layer], noun) for layer, noun in _NOUNS.items() if layer in counts)
        warn(
            f"{source} lacks part of {listed} in the area. Streets and buildings are used as far as they go; "
            "water and parks with an open outline are left out. A larger extract would hold them whole.",
            Rank.HOUSEKEEPING,
        )
