"""Depots with their labels, and the heat layer of what other sites would cost."""

from __future__ import annotations

import textwrap

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Group, Label, Mark, Style, class_names, hover_texts, marks_by_class
from emgrid_geo.maps.scene.thinning import gather, least_in_each

_MOST_LABELLED = 12
_MOST_HEAT_CELLS = 3_000
_LINE_HEIGHT = 15
_LABEL_GAP = 12


def depot_group(depots: GeoDataFrame) -> Group:
    numbers, points = depots["depot"].tolist(), depots.geometry.to_numpy()
    lonlat = shapely.get_coordinates(points)
    if "label" in depots:
        names = depots["label"].tolist()
        labels = _callouts(lonlat, [textwrap.fill(name, 24, break_on_hyphens=False) for name in names])
    else:
        names = ["Depot"] if len(depots) == 1 else [f"Depot {number}" for number in numbers]
        labels = [
            Label(lon, lat, name, (14, 18)) for (lon, lat), name in zip(lonlat.tolist(), names, strict=True)
        ]
    existing = depots["existing"].tolist()
    details = [
        f"{counted(customers, 'customer')}\n{km:,.1f} km of round trips" + "\nAlready built" * is_built
        for customers, km, is_built in zip(depots["customers"], depots["total_km"], existing, strict=True)
    ]
    texts = hover_texts(names, details)
    # A comparison's depots are alternatives, told apart by their labels and not by whom they serve.
    colours = [palette.HALO if "label" in depots else palette.depot_colour(number) for number in numbers]
    size = 20 if len(depots) <= _MOST_LABELLED else 14
    marks = []
    for row in reversed(range(len(depots))):
        style = _symbol(colours[row], existing[row], size)
        halo = Style(style.form, palette.HALO, size=style.size + 8)
        marks += [Mark(halo, points[[row]]), Mark(style, points[[row]], texts[[row]])]
    if 1 < len(depots) <= len(palette.DEPOTS) and "label" not in depots:
        keys = [(names[row], _symbol(colours[row], existing[row], 12)) for row in range(len(depots))]
    else:
        colour = colours[0] if len(set(colours)) == 1 else palette.MUTED_INK
        keys = [
            ("Existing depot" if built else "Depot", _symbol(colour, built, 12))
            for built in sorted(set(existing))
        ]
    return Group("depots", "Depots", marks, keys, labels if len(labels) <= _MOST_LABELLED else [])


def _symbol(colour: str, is_built: bool, size: float) -> Style:
    if is_built:
        return Style("square", colour, palette.INK, width=1.6, size=size * 0.75)
    return Style("diamond", colour, palette.INK, width=1.6, size=size)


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
    """Each site colours the land that is nearer to it than to any other."""
    xy = city.frame.project(shapely.get_coordinates(sites.geometry.to_numpy()))
    km = sites["total_km"].to_numpy(dtype=float)
    cell, cell_m = gather(xy, np.zeros(len(xy), dtype=np.int64), _MOST_HEAT_CELLS)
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
        [f"A depot here: {total:,.1f} km" for total in km[best].tolist()],
        ["" if np.isnan(more) else f"{more:,.1f}% over the best" for more in extra.tolist()],
    )
    styles = [Style("area", colour, opacity=0.6) for colour in palette.HEAT]
    classes = np.digitize(extra, palette.HEAT_BREAKS_PERCENT)
    names = class_names(palette.HEAT_BREAKS_PERCENT, "%")
    note = f"{len(sites):,} sites are aggregated: the heat layer shows the best in each {cell_m:,g} m square."
    return Group(
        "site_costs",
        "Cost of a depot here",
        marks_by_class(city.frame.to_lonlat(patches), classes, styles.__getitem__, texts),
        [(f"Loses {names[number]}", styles[number]) for number in np.unique(classes).tolist()],
        notes=[note] if cell_m else [],
    )
