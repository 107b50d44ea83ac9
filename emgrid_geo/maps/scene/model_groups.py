"""The layers of a flight model: its two sides, border, grid, corridors, obstacles and zones."""

from __future__ import annotations

import textwrap
from dataclasses import replace

import numpy as np
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Ints
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.basemap import decimetres, height_lines
from emgrid_geo.maps.scene.marks import Bounds, Group, Key, Mark, hover_texts, worded
from emgrid_geo.maps.scene.place_names import names_above, names_within
from emgrid_geo.maps.scene.thinning import clip_to_window, left_out_note, within_budget

_VERTICES = 150_000
_MOST_DOTS = 3_000
_MOST_CORRIDORS_SHOWN = 5_000


def side_group(zones: GeoDataFrame) -> Group:
    return _by_value("zones", "Open and urban sides", zones, "side", looks.SIDES)


def border_group(border: GeoDataFrame) -> Group:
    return _by_value("border", "Border", border, "kind", looks.BORDERS)


def grid_group(grid: GeoDataFrame) -> Group:
    title, style = looks.grid_line(len(grid))
    lines, rows = within_budget(grid.geometry.to_numpy(), _VERTICES)
    notes = left_out_note(len(rows), len(grid), "grid lines")
    return Group("grid", title, [Mark(style, lines)], [(title, style)], notes=notes)


def corridor_group(corridors: GeoDataFrame) -> Group:
    title, style = looks.CORRIDOR
    lines, rows = within_budget(corridors.geometry.to_numpy(), _VERTICES)
    notes = left_out_note(len(rows), len(corridors), "flyable streets")
    shown = len(corridors) <= _MOST_CORRIDORS_SHOWN
    return Group("corridors", title, [Mark(style, lines)], [(title, style)], notes=notes, shown=shown)


def vertex_group(vertices: GeoDataFrame) -> Group:
    inside = vertices[vertices["inside"].to_numpy(dtype=bool)]
    if len(inside) > _MOST_DOTS:
        return Group("vertices", "Vertices", [], notes=["The grid's vertices are too many to mark."])
    texts = [f"Row {row}, column {col}" for row, col in zip(inside["row"], inside["col"], strict=True)]
    mark = Mark(looks.VERTEX, inside.geometry.to_numpy(), hover_texts(texts))
    return Group("vertices", "Vertices", [mark])


def obstacle_group(obstacles: GeoDataFrame) -> Group:
    style = looks.OBSTACLE[1]
    shapes, rows = within_budget(obstacles.geometry.to_numpy(), _VERTICES)
    heights = height_lines(obstacles["height_m"].to_numpy(dtype=float)[rows])
    texts = hover_texts(obstacles["name"].to_numpy(dtype=object)[rows], heights, ["Obstacle"] * len(rows))
    notes = left_out_note(len(rows), len(obstacles), "obstacles")
    return Group("obstacles", "Obstacles", [Mark(style, shapes, texts)], [looks.OBSTACLE], notes=notes)


def no_fly_group(zones: GeoDataFrame) -> Group:
    shapes, rows = within_budget(zones.geometry.to_numpy(), _VERTICES)
    texts = hover_texts(zones["name"].to_numpy(dtype=object)[rows], ["No-fly zone"] * len(rows))
    limits = {"bottom": np.zeros(len(rows), dtype=np.int64), "top": np.full(len(rows), -1)}
    mark = Mark(looks.NO_FLY[1], shapes, texts, limits)
    notes = left_out_note(len(rows), len(zones), "no-fly zones")
    return Group("no_fly", "No-fly zones", [mark], [looks.NO_FLY], notes=notes)


def geozone_group(zones: GeoDataFrame, window: Bounds) -> Group:
    """Colour official zones by type. Those that block are hatched, and those that do not matter are bare."""
    shapes = clip_to_window(zones.geometry.to_numpy(), window)
    types, verdicts = zones["type"].to_numpy(dtype=object), zones["verdict"].to_numpy(dtype=object)
    limits = zones["limits"].to_numpy(dtype=object)
    titles, notices = worded(types, looks.GEOZONE_TITLES.__getitem__), zones.get("notice", [""] * len(zones))
    texts = hover_texts(zones["name"], titles, limits, zones["reason"], notices)
    numbers: dict[str, Ints] = {
        "bottom": decimetres(zones["lower_m"].to_numpy(dtype=float)),
        "top": decimetres(zones["upper_m"].to_numpy(dtype=float)),
        "bottomAboveSea": (zones["lower_above"] == "sea").to_numpy().astype(np.int64),
        "topAboveSea": (zones["upper_above"] == "sea").to_numpy().astype(np.int64),
    }
    spans = np.array(
        [_span(*row) for row in zones[["lower_m", "lower_above", "upper_m", "upper_above"]].to_numpy()],
        dtype=object,
    )
    captions = (
        worded(zones["name"], lambda name: f"{textwrap.shorten(name, 32, placeholder='...')}: ") + spans
    )
    marks, names, keys = [], [], {}
    for kind in reversed(palette.GEOZONES):
        colour, of_kind = palette.GEOZONES[kind], types == kind
        # In this order the strictest verdict comes last, lies on top and stands in the legend.
        for verdict in sorted(
            set(verdicts[of_kind]), key=lambda each: (looks.zone(colour, each).opacity, each)
        ):
            keys[looks.GEOZONE_TITLES[kind]] = style = looks.zone(colour, verdict)
            marks.append(Mark(style, shapes, texts, numbers)[of_kind & (verdicts == verdict)])
        lettering = replace(looks.CAPTION, fill=colour)
        # Where a zone is too small or too crowded for its name, the name stands along its northern edge.
        names.append(names_above(replace(lettering, lift=8), shapes[of_kind], captions[of_kind]))
        names.append(names_within(lettering, shapes[of_kind], captions[of_kind]))
    return Group("geozones", "Official zones", marks + names[::-1], list(keys.items())[::-1])


def _span(lower_m: float, lower_above: str, upper_m: float, upper_above: str) -> str:
    """Put a zone's limits briefly. Heights count from the ground unless they say otherwise.

    >>> _span(0, "ground", 120, "ground"), _span(900, "sea", float("nan"), "sea")
    ('0 to 120 m', 'from 900 m AMSL')
    """
    upper = f"{upper_m:,.0f} m AMSL" if upper_above == "sea" else f"{upper_m:,.0f} m"
    if lower_above == "sea" and lower_m != 0:
        lower = f"{lower_m:,.0f} m AMSL"
        return f"from {lower}" if np.isnan(upper_m) else f"{lower} to {upper}"
    if np.isnan(upper_m):
        return "all heights" if lower_m == 0 else f"from {lower_m:,.0f} m"
    return f"{lower_m:,.0f} to {upper}"


def _by_value(name: str, title: str, table: GeoDataFrame, column: str, keys: dict[str, Key]) -> Group:
    shapes, values = table.geometry.to_numpy(), table[column].to_numpy()
    present = {value: key for value, key in keys.items() if np.any(values == value)}
    marks = [Mark(style, shapes[values == value]) for value, (_, style) in present.items()]
    return Group(name, title, marks, list(present.values()))
