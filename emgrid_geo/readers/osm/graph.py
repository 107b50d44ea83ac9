"""Streets from an osmnx graph, simplified or not, in any CRS."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely
from geopandas import GeoSeries

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.readers.features import Features, from_rows
from emgrid_geo.readers.osm.tags import STREET_CLASSES, line_values

if TYPE_CHECKING:
    from networkx import MultiDiGraph


def read_graphml(path: Path) -> Features:
    import osmnx
    from networkx import NetworkXError

    try:
        graph = osmnx.load_graphml(path)
    except (SyntaxError, ValueError, LookupError, NetworkXError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path.name} is cut short, or is not osmnx's GraphML ({error}). Save it again with save_graphml."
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
        if street := line_values(_tags(data)).get("streets"):
            lines.append(data.get("geometry") or shapely.LineString([places[start], places[end]]))
            values.append(street)
    # Rounding makes the two directions of a street equal again after a projection.
    shapes = shapely.transform(GeoSeries(lines, crs=crs).to_crs(WGS84).to_numpy(), lambda xy: xy.round(7))
    return from_rows({"streets": [row for row in zip(shapes, values, strict=True) if row[0].length]})


def _tags(data: dict[str, Any]) -> dict[str, str]:
    """A simplified edge lists the values of all its ways, in no fixed order."""
    tags = {"highway": "road"}
    for key in ("name", "highway", "service", "tunnel", "bridge", "covered", "layer"):
        given = data.get(key)
        values = [str(each) for each in (given if isinstance(given, list) else [given]) if each is not None]
        if values := [value for value in values if value != "nan"]:
            tags[key] = min(values, key=lambda value: (value not in STREET_CLASSES, value == "no", value))
    return tags
