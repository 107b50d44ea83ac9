"""Depots with their labels, and the heat layer of what other sites would cost."""

from __future__ import annotations

import textwrap
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.marks import Group, Label, Mark, Style, hover_texts, worded
from emgrid_geo.maps.scene.thinning import bin_points, least_in_each

_MOST_NAMED = 6
_KEY_SCALE = 0.6
_MOST_NUMBERED = 200
_MOST_HEAT_CELLS = 3_000
_LINE_HEIGHT = 15
_LABEL_GAP = 12


def colours_by_number(depots: GeoDataFrame | None, last: int) -> Ints:
    """Give the place in the palette of each depot from 0 to `last`, such that neighbours differ."""
    colours = (np.arange(last + 1) - 1) % len(palette.DEPOTS)
    if depots is not None:
        chosen = palette.depot_colours(shapely.get_coordinates(depots.geometry.to_numpy()))
        colours[depots["depot"].to_numpy(dtype=np.int64)] = [palette.DEPOTS.index(each) for each in chosen]
    return colours


def depot_group(depots: GeoDataFrame, colours: Ints, *, is_comparison: bool) -> Group:
    numbers, points = depots["depot"].tolist(), depots.geometry.to_numpy()
    lonlat = shapely.get_coordinates(points)
    if is_comparison:
        # A comparison's depots are alternatives, told apart by their labels and not by whom they serve.
        names, fills = depots["label"].tolist(), [palette.HALO] * len(depots)
        labels = _callouts(lonlat, [textwrap.fill(name, 24, break_on_hyphens=False) for name in names])
    else:
        names = ["Depot"] if len(depots) == 1 else [f"Depot {number}" for number in numbers]
        fills = [palette.DEPOTS[colours[number]] for number in numbers]
        captions, offset = (names, (14, 18)) if len(depots) <= _MOST_NAMED else (map(str, numbers), (9, 13))
        labels = [
            Label(lon, lat, text, offset) for (lon, lat), text in zip(lonlat.tolist(), captions, strict=True)
        ]
    existing = depots["existing"].tolist()
    near = hover_texts(depots.get("near", [""] * len(depots)))[:, 0]
    # Without a working day, a column of this name is one of the sites' own, and may hold anything.
    drones = pd.to_numeric(depots.get("drones", pd.Series(np.nan, depots.index)), errors="coerce")
    texts = hover_texts(
        names,
        near,
        worded(depots["customers"], lambda count: counted(count, "customer")),
        worded(depots["total_km"], "{:,.1f} km of round trips".format),
        worded(drones, lambda count: counted(count, "drone")),
        ["Already built" if is_built else "" for is_built in existing],
    )
    symbols = np.array(
        [
            looks.depot(fill, len(depots), is_built=is_built)
            for fill, is_built in zip(fills, existing, strict=True)
        ]
    )
    marks = [Mark(symbol, points, texts)[symbols == symbol] for symbol in dict.fromkeys(symbols[::-1])]
    colour = fills[0] if len(set(fills)) == 1 else palette.MUTED_INK
    keys = [("Existing depot" if built else "Depot", _key(colour, built)) for built in sorted(set(existing))]
    index = [
        (f"{name}: {words}" if words else name, _key(fill, is_built))
        for name, words, fill, is_built in zip(names, near, fills, existing, strict=True)
    ]
    return Group(
        "depots", "Depots", marks, keys, labels if len(labels) <= _MOST_NUMBERED else [], index=index
    )


def _key(colour: str, is_built: bool) -> Style:
    symbol = looks.depot(colour, 1, is_built=is_built)
    return replace(symbol, size=symbol.size * _KEY_SCALE)


def _callouts(lonlat: Floats, texts: list[str]) -> list[Label]:
    """Stack labels west and east of the points in order of latitude, so that none meet at any zoom."""
    west_to_east = np.argsort(lonlat[:, 0], kind="stable")
    labels = []
    for across, rows in zip((-36, 36), np.split(west_to_east, [len(texts) // 2]), strict=True):
        rows = rows[np.argsort(lonlat[rows, 1], kind="stable")]
        heights = np.array([(texts[row].count("\n") + 1) * _LINE_HEIGHT + _LABEL_GAP for row in rows])
        ups = np.cumsum(heights) - heights / 2 - heights.sum() / 2
        for row, up in zip(rows.tolist(), ups.tolist(), strict=True):
            lon, lat = lonlat[row].tolist()
            labels.append(Label(lon, lat, texts[row], (across, up)))
    return labels


def heat_group(sites: GeoDataFrame, city: City) -> Group:
    """Let each site colour the land that is nearer to it than to any other."""
    xy = city.frame.project(shapely.get_coordinates(sites.geometry.to_numpy()))
    km = sites["total_km"].to_numpy(dtype=float)
    cell, cell_m = bin_points(xy, np.zeros(len(xy), dtype=np.int64), _MOST_HEAT_CELLS)
    best = least_in_each(cell, km)
    area = city.metric.area
    patches = np.array([area])
    if len(best) > 1:
        diagram = shapely.voronoi_polygons(shapely.multipoints(xy[best]), extend_to=area, ordered=True)
        patches = shapely.get_parts(diagram)
        on_edge = ~shapely.contains(area, patches)
        patches[on_edge] = shapely.intersection(shapely.make_valid(patches[on_edge]), area)
    extra = sites["extra_percent"].to_numpy(dtype=float)[best]
    texts = hover_texts(
        worded(km[best], "A depot here: {:,.1f} km".format), worded(extra, "{:,.1f}% over the best".format)
    )
    everywhere = Mark(looks.SITE_COSTS.keys[0][1], city.frame.to_lonlat(patches), texts)
    marks, keys = looks.SITE_COSTS.split(everywhere, extra)
    note = f"{len(sites):,} sites are aggregated: the heat layer shows the best in each {cell_m:,g} m square."
    return Group("site_costs", "Cost of a depot here", marks, keys, notes=[note] if cell_m else [])
