"""Routes, thicker where more flights share them, and their conflicts."""

from __future__ import annotations

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Geometries, Ints
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.text import counted
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.flows import share_stretches
from emgrid_geo.maps.scene.marks import Group, Mark, Style, hover_texts, marks_by_class
from emgrid_geo.maps.scene.thinning import centres, gather, least_in_each

_MOST_ENDS = 1_500
_WIDTHS = np.linspace(1.3, 8.3, 15)
_FEWEST_FOR_WIDEST = 25


def route_groups(routes: GeoDataFrame, frame: LocalFrame, obstacles: Geometries) -> list[Group]:
    lines, depots = routes.geometry.to_numpy(), routes["depot"].to_numpy(dtype=np.int64)
    conflict = routes["conflict"].to_numpy(dtype=bool)
    ends = frame.project(shapely.get_coordinates(shapely.get_point(lines, -1)))
    bundle, cell_m = gather(ends, 2 * depots + conflict, _MOST_ENDS)
    drawn = least_in_each(bundle, np.hypot(*(ends - centres(bundle, ends)[bundle]).T))
    flights = np.bincount(bundle, np.ceil(routes["weight"].to_numpy(dtype=float))).astype(np.int64)
    notes = [
        f"{len(routes):,} routes are aggregated: one is drawn for all that end in a {cell_m:,g} m square."
    ]
    groups = [_flow_group(frame, lines[drawn], flights, depots[drawn], notes if cell_m else [])]
    if conflict.any():
        groups.append(_conflict_group(frame, lines[drawn[conflict[drawn]]], obstacles))
    return groups


def _flow_group(frame: LocalFrame, lines: Geometries, flights: Ints, depots: Ints, notes: list[str]) -> Group:
    stretches = share_stretches(frame, lines, flights, depots)
    most = int(stretches.flights.max(initial=1))
    colours = len(palette.DEPOTS)

    def width_class(count: Ints) -> Ints:
        share = (np.sqrt(count) - 1) / (np.sqrt(max(most, _FEWEST_FOR_WIDEST)) - 1)
        return np.asarray(np.rint(share * (len(_WIDTHS) - 1)), dtype=np.int64)

    def style(number: int) -> Style:
        width, depot = divmod(number, colours)
        return Style("line", stroke=palette.depot_colour(depot), width=float(_WIDTHS[width]))

    about = "About " if notes else ""
    texts = hover_texts([about + counted(n, "delivery", "deliveries") for n in stretches.flights.tolist()])
    classes = width_class(stretches.flights) * colours + stretches.kinds % colours
    marks = marks_by_class(stretches.lines, classes, style, texts)
    key_colour = palette.depot_colour(int(depots[0])) if np.ptp(depots) == 0 else palette.MUTED_INK
    counts = np.unique([1, most])
    keys = [
        (f"Route of {counted(count, 'delivery', 'deliveries')}", Style("line", None, key_colour, width))
        for count, width in zip(counts.tolist(), _WIDTHS[width_class(counts)].tolist(), strict=True)
    ]
    return Group("routes", "Routes", marks, keys, notes=notes)


def _conflict_group(frame: LocalFrame, routes: Geometries, obstacles: Geometries) -> Group:
    ones = np.ones(len(routes), dtype=np.int64)
    lines = share_stretches(frame, routes, ones, ones).lines
    hit = obstacles[np.unique(shapely.STRtree(obstacles).query(lines, predicate="intersects")[1])]
    struck = Style("area", palette.OBSTACLE_HIT, palette.CONFLICT, width=0.8)
    dashed = Style("line", stroke=palette.CONFLICT, width=1.4, dash=(4, 3))
    marks = [
        Mark(struck, hit),
        Mark(Style("line", stroke=palette.HALO, width=1.6), lines),
        Mark(dashed, lines),
    ]
    keys = [("Route in conflict", dashed), ("Building in its way", struck)]
    return Group("conflicts", "Conflicts", marks, keys if len(hit) else keys[:1])
