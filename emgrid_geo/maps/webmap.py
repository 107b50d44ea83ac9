"""The interactive map: `map.html` and `.explore()`."""

from __future__ import annotations

import folium

from emgrid_geo.base.files import FilePath
from emgrid_geo.base.progress import progress
from emgrid_geo.base.text import counted, escape_html
from emgrid_geo.base.viewable import Viewable
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.web.encode import encode_scene
from emgrid_geo.maps.web.page import Page, list_html, tile_layer

_DRAWN_BY_TILES = ("land", "streets")


def draw_map(result: Viewable, *, m: folium.Map | None = None, tiles: str | None = None) -> folium.Map:
    if m is not None:
        raise NotImplementedError
    return _page(result, tiles)


def _page(result: Viewable, tiles: str | None = None) -> Page:
    """A folium map of the result's layers over its city, with totals, warnings, legend and switches."""
    base = None if tiles is None else tile_layer(tiles)
    scene = compose(result)
    facts = "".join(
        f"<dt>{escape_html(label)}</dt><dd>{escape_html(value)}</dd>" for label, value in result.facts()
    )
    panel = f'{list_html("notes", scene.notes)}<dl id="facts">{facts}</dl>'
    if result.warnings:
        heading = counted(len(result.warnings), "warning")
        messages = list_html("warnings", result.warnings)
        panel += f'<details id="warnings"><summary>{heading}</summary>{messages}</details>'
    data = encode_scene(scene, () if base is None else _DRAWN_BY_TILES)
    page = Page(
        result.title, scene.bounds, panel=f'{panel}<div id="legend"></div>', data=data, script="map.js"
    )
    if base is not None:
        page.add_own(base)
    return page


def save_map(result: Viewable, path: FilePath) -> None:
    with progress("Drawing the map"):
        _page(result).write(path)
