"""What osmnx makes: street graphs in any form and CRS, and tables with a column for each tag."""

from __future__ import annotations

from collections import defaultdict
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import shapely
from geopandas import GeoDataFrame, GeoSeries

from emgrid_geo.base.arrays import Bools, Texts, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.readers.features import Features, Values, table_of_rows
from emgrid_geo.readers.osm.road_rules import ACCESS_KEYS, ROAD_KEYS
from emgrid_geo.readers.osm.structures import GROUND_LEVEL, TALL_OBJECT
from emgrid_geo.readers.osm.tags import (
    KEYS,
    MAIN_KEYS,
    STREET_CLASSES,
    Tags,
    area_values,
    building_kind,
    line_values,
    point_values,
)

if TYPE_CHECKING:
    from networkx import MultiDiGraph


def read_graphml(file: IO[bytes], name: str) -> Features:
    import osmnx
    from networkx import NetworkXError

    try:
        graph = osmnx.load_graphml(graphml_str=file.read().decode("utf-8-sig"))
    except (SyntaxError, ValueError, LookupError, NetworkXError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{name} is cut short, or is not osmnx's GraphML ({error}). Save it again with save_graphml."
        ) from error
    return graph_features(graph)


def graph_features(graph: MultiDiGraph[Any]) -> Features:
    try:
        crs = graph.graph["crs"]
        places = {node: (float(data["x"]), float(data["y"])) for node, data in graph.nodes(data=True)}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            "The graph lacks a `crs`, or its nodes lack `x` and `y`. Give a street graph that osmnx made."
        ) from error
    lines, values = [], []
    for start, end, data in graph.edges(data=True):
        if street := line_values(_edge_tags(data)).get("streets"):
            lines.append(data.get("geometry") or shapely.LineString([places[start], places[end]]))
            values.append(street)
    # Rounding makes the two directions of a street equal again after a projection.
    shapes = shapely.transform(GeoSeries(lines, crs=crs).to_crs(WGS84).to_numpy(), lambda xy: xy.round(7))
    kept = np.flatnonzero(shapely.length(shapes))
    return {"streets": table_of_rows("streets", shapes[kept], [values[row] for row in kept])}


def tagged_features(table: GeoDataFrame) -> tuple[Features, Bools]:
    """Find what a table with OpenStreetMap's tags as columns holds besides buildings and streets.

    Return its structures, railways, aerodromes, places, water, parks and land use, and which rows gave any.
    """
    shapes, used = table.geometry.to_numpy(), np.zeros(len(table), dtype=bool)
    keys = [key for key in MAIN_KEYS if key in table and not key.startswith(("building", "highway"))]
    dimensions = shapely.get_dimensions(shapes)
    # A point or a polygon with nothing but a height is taken for a building, unless it says that it is none.
    is_other = table[keys].notna().any(axis=1).to_numpy(dtype=bool) | (dimensions == 1)
    if "building" in table:
        is_other |= cells_of(table["building"]) == "no"
    rows = np.flatnonzero(is_other & (dimensions >= 0))
    found: defaultdict[str, list[tuple[int, Values]]] = defaultdict(list)
    for row, tags in zip(rows.tolist(), _row_tags(table.iloc[rows]), strict=True):
        # In a file of nothing but footprints, a height or a `landuse` is that of a building.
        is_footprint = dimensions[row] == 2 and "building" not in table
        for layer, values in (point_values, line_values, area_values)[dimensions[row]](tags).items():
            may_be_building = layer == "land_use" or values.get("kind") in (TALL_OBJECT, GROUND_LEVEL)
            if layer not in ("buildings", "streets") and not (is_footprint and may_be_building):
                found[layer].append((row, values))
                used[row] = True
    features = {
        layer: table_of_rows(layer, shapes[[row for row, _ in pairs]], [values for _, values in pairs])
        for layer, pairs in found.items()
    }
    return features, used


def building_kinds(table: GeoDataFrame) -> Texts:
    """Return the kind of building that the tag columns give for each row, or None."""
    return np.array([building_kind(tags) for tags in _row_tags(table)], dtype=object)


def _row_tags(table: GeoDataFrame) -> list[Tags]:
    rows: list[dict[str, str]] = [{} for _ in range(len(table))]
    for key in sorted(KEYS.intersection(table.columns)):
        for tags, cell in zip(rows, cells_of(table[key]), strict=True):
            if cell is not None:
                tags[key] = str(cell)
    return list(rows)


def _edge_tags(data: dict[str, Any]) -> dict[str, str]:
    """A simplified edge lists the values of all its ways, in no fixed order."""
    tags = {"highway": "road"}
    for key in ("name", "highway", "service", "tunnel", "bridge", "covered", "layer", *ROAD_KEYS):
        if values := _listed(data.get(key)):
            tags[key] = min(values, key=lambda value: (value not in STREET_CLASSES, value == "no", value))
    for key in (key for key in ACCESS_KEYS if key in tags):
        # An edge is closed if any of its ways is.
        tags[key] = next((value for value in ("no", "private") if value in _listed(data[key])), tags[key])
    if "maxspeed" in tags:
        tags["maxspeed"] = ";".join(_listed(data["maxspeed"]))
    # osmnx has applied the tags already, and has turned each one-way edge into its direction of travel.
    tags["oneway"] = "yes" if {"True", "yes", "-1"}.intersection(_listed(data.get("oneway"))) else "no"
    return tags


def _listed(given: object) -> list[str]:
    values = (str(each) for each in (given if isinstance(given, list) else [given]) if each is not None)
    return [value for value in values if value != "nan"]
