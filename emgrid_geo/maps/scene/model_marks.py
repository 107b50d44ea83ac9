"""The layers of a flight model: its two sides, border, grid, corridors and obstacles."""

from __future__ import annotations

import numpy as np
from geopandas import GeoDataFrame

from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.basemap import height_lines
from emgrid_geo.maps.scene.marks import Group, Mark, Style, hover_texts
from emgrid_geo.maps.scene.thinning import left_out_note, within_budget

_VERTICES = 150_000
_MOST_NAMED = 10_000
_MOST_DOTS = 3_000


def zone_group(zones: GeoDataFrame) -> Group:
    sides = {
        "open": ("Open: straight flight", Style("area", palette.OPEN, opacity=palette.ZONE_OPACITY)),
        "urban": ("Urban: along streets", Style("area", palette.URBAN, opacity=palette.ZONE_OPACITY)),
    }
    return _by_value("zones", "Open and urban sides", zones, "side", sides)


def border_group(border: GeoDataFrame) -> Group:
    kinds = {
        "drawn": ("Border", Style("line", stroke=palette.BORDER, width=1.4, dash=(1, 3))),
        "column": ("Border column", Style("line", stroke=palette.BORDER, width=1.8, dash=(8, 4))),
    }
    return _by_value("border", "Border", border, "kind", kinds)


def grid_group(grid: GeoDataFrame) -> Group:
    style = Style("line", stroke=palette.GRID, width=0.7, opacity=0.7 if len(grid) < 200 else 0.3)
    return _lines("grid", "Grid", grid, style, "grid lines")


def corridor_group(corridors: GeoDataFrame) -> Group:
    style = Style("line", stroke=palette.CORRIDOR, width=0.8, opacity=0.6)
    return _lines("corridors", "Flyable streets", corridors, style, "flyable streets")


def vertex_group(vertices: GeoDataFrame) -> Group:
    inside = vertices[vertices["inside"].to_numpy(dtype=bool)]
    if len(inside) > _MOST_DOTS:
        return Group("vertices", "Vertices", [], notes=["The grid's vertices are too many to mark."])
    style = Style("circle", fill=palette.GRID, size=3)
    texts = [f"Row {row}, column {col}" for row, col in zip(inside["row"], inside["col"], strict=True)]
    mark = Mark(style, inside.geometry.to_numpy(), hover_texts(texts))
    return Group("vertices", "Vertices", [mark], [("Vertices", style)])


def obstacle_group(obstacles: GeoDataFrame) -> Group:
    style = Style("area", stroke=palette.OBSTACLE, width=0.6)
    shapes, rows = within_budget(obstacles.geometry.to_numpy(), _VERTICES)
    texts = None
    if len(rows) <= _MOST_NAMED:
        heights = height_lines(obstacles["height_m"].to_numpy(dtype=float)[rows])
        texts = hover_texts(obstacles["name"].to_numpy()[rows], heights, ["Obstacle"] * len(rows))
    notes = left_out_note(len(rows), len(obstacles), "obstacles")
    return Group("obstacles", "Obstacles", [Mark(style, shapes, texts)], [("Obstacles", style)], notes=notes)


def no_fly_group(zones: GeoDataFrame) -> Group:
    style = Style("area", palette.NO_FLY, palette.NO_FLY, width=1.2, opacity=0.1, hatched=True)
    shapes, rows = within_budget(zones.geometry.to_numpy(), _VERTICES)
    mark = Mark(style, shapes, hover_texts(zones["name"].to_numpy()[rows], ["No-fly zone"] * len(rows)))
    notes = left_out_note(len(rows), len(zones), "no-fly zones")
    return Group("no_fly", "No-fly zones", [mark], [("No-fly zones", style)], notes=notes)


def _by_value(
    name: str, title: str, table: GeoDataFrame, column: str, keys: dict[str, tuple[str, Style]]
) -> Group:
    shapes, values = table.geometry.to_numpy(), table[column].to_numpy()
    present = {value: key for value, key in keys.items() if np.any(values == value)}
    marks = [Mark(style, shapes[values == value]) for value, (_, style) in present.items()]
    return Group(name, title, marks, list(present.values()))


def _lines(name: str, title: str, table: GeoDataFrame, style: Style, plural: str) -> Group:
    lines, rows = within_budget(table.geometry.to_numpy(), _VERTICES)
    notes = left_out_note(len(rows), len(table), plural)
    return Group(name, title, [Mark(style, lines)], [(title, style)], notes=notes)
