"""The city itself, as vectors, so that a map needs no tiles."""

from __future__ import annotations

import math

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import (
    Bounds,
    Group,
    Mark,
    Style,
    class_names,
    hover_texts,
    marks_by_class,
)
from emgrid_geo.maps.scene.thinning import left_out_note, within_budget
from emgrid_geo.readers.features import MARGIN_M

METRES_A_DEGREE = 111_200
VERTICES = 1_300_000
"""The most that a basemap holds: about 6 MB of a page."""

_MOST_NAMED = 15_000
_STREET_WIDTHS = (0.7, 1.5, 2.4)
_STREET_RANKS = {
    **dict.fromkeys(("residential", "unclassified", "living_street", "pedestrian", "tertiary"), 1),
    **dict.fromkeys(("secondary", "primary", "trunk", "motorway"), 2),
}


def grown(bounds: Bounds, metres: float) -> Bounds:
    west, south, east, north = bounds
    up = metres / METRES_A_DEGREE
    across = up / math.cos(math.radians((south + north) / 2))
    return west - across, south - up, east + across, north + up


def basemap(city: City, vertices: int = VERTICES) -> list[Group]:
    window = grown(city.area.bounds, 2 * MARGIN_M)
    return [
        _land(city.parks, city.water, window, vertices // 20),
        _streets(city.streets, window, vertices // 4),
        _buildings(city.buildings, vertices * 13 // 20),
    ]


def area_group(city: City) -> Group:
    """The area's outline, and a veil over what lies outside it."""
    outline = Style("line", stroke=palette.AREA, width=0.8)
    outside = shapely.box(*grown(city.area.bounds, 10 * MARGIN_M)).difference(city.area)
    marks = [
        Mark(Style("area", fill=palette.PAPER, opacity=0.55), np.array([outside])),
        Mark(outline, np.array([city.area.boundary])),
    ]
    return Group("area", "Area", marks, [("Area", outline)])


def height_lines(heights: Floats) -> list[str]:
    return ["" if math.isnan(height) else f"{height:,.0f} m tall" for height in heights.tolist()]


def _clipped(table: GeoDataFrame, window: Bounds) -> Geometries:
    """A river or a motorway may run on for miles."""
    shapes = table.geometry.to_numpy().copy()
    bounds = shapely.bounds(shapes)
    leaves = ((bounds[:, :2] < window[:2]) | (bounds[:, 2:] > window[2:])).any(axis=1)
    shapes[leaves] = shapely.clip_by_rect(shapes[leaves], *window)
    return shapes


def _land(parks: GeoDataFrame, water: GeoDataFrame, window: Bounds, vertices: int) -> Group:
    is_wide = shapely.get_dimensions(water.geometry.to_numpy()) == 2
    kinds = [
        ("Park", parks, Style("area", fill=palette.PARK)),
        ("Water", water[~is_wide], Style("line", stroke=palette.WATER, width=3)),
        ("Water", water[is_wide], Style("area", fill=palette.WATER)),
    ]
    marks, keys, notes = [], {}, []
    for name, table, style in kinds:
        if len(table):
            shapes, rows = within_budget(_clipped(table, window), vertices)
            marks.append(Mark(style, shapes, hover_texts(table["name"].to_numpy()[rows])))
            keys[name] = style
            notes += left_out_note(len(rows), len(table), "parks" if name == "Park" else "waters")
    return Group("land", "Water and parks", marks, list(keys.items()), notes=notes)


def _streets(streets: GeoDataFrame, window: Bounds, vertices: int) -> Group:
    streets = streets[~streets["tunnel"].to_numpy(dtype=bool)]
    ranks = np.array([_STREET_RANKS.get(kind, 0) for kind in streets["highway"].tolist()], dtype=np.int64)
    lines = _clipped(streets, window)
    # A street is far shorter than a degree, so its length only breaks ties of rank.
    lines, rows = within_budget(lines, vertices, ranks + shapely.length(lines))
    names = hover_texts(streets["name"].to_numpy()[rows]) if len(rows) <= _MOST_NAMED else None

    def style(rank: int) -> Style:
        return Style("line", stroke=palette.STREET, width=_STREET_WIDTHS[rank])

    marks = marks_by_class(lines, ranks[rows], style, names)
    notes = left_out_note(len(rows), len(streets), "streets")
    return Group("streets", "Streets", marks, [("Streets", style(2))], notes=notes)


def _buildings(buildings: GeoDataFrame, vertices: int) -> Group:
    shapes, heights = buildings.geometry.to_numpy(), buildings["height_m"].to_numpy(dtype=float)
    shapes, rows = within_budget(shapes, vertices, shapely.area(shapes) * np.fmax(heights, 10))
    heights = heights[rows]
    classes = np.where(np.isnan(heights), 0, 1 + np.digitize(heights, palette.HEIGHT_BREAKS_M))
    texts = None
    if len(rows) <= _MOST_NAMED:
        texts = hover_texts(buildings["name"].to_numpy()[rows], height_lines(heights))
    styles = [Style("area", palette.UNKNOWN_HEIGHT, palette.HEIGHTS[1], width=0.5)]
    styles += [Style("area", fill=colour) for colour in palette.HEIGHTS]
    names = ["Height unknown", *(f"Height {name}" for name in class_names(palette.HEIGHT_BREAKS_M, " m"))]
    return Group(
        "buildings",
        "Buildings",
        marks_by_class(shapes, classes, styles.__getitem__, texts),
        [(names[number], styles[number]) for number in np.unique(classes).tolist()],
        notes=left_out_note(len(rows), len(buildings), "buildings"),
    )
