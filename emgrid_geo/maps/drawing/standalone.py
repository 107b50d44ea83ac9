"""The page of `emgrid draw`, whose export the command line takes as it is."""

from __future__ import annotations

import folium
from folium.plugins import Draw

from emgrid_geo.base.files import FilePath
from emgrid_geo.maps.drawing import roles
from emgrid_geo.maps.scene.basemap import VERTICES
from emgrid_geo.maps.web.encode import encode_scene
from emgrid_geo.maps.web.page import Page, list_html, tile_layer

_EXPORT_NAME = "drawing.geojson"
# Some providers refuse pages opened from a file, so the reader gets a choice.
_TILES = ("OpenStreetMap", "OpenStreetMap DE", "OpenTopoMap")


def write_draw_page(path: FilePath, where: roles.Where = None) -> None:
    """Write a page for drawing over a `City`, an area, a (longitude, latitude) centre, or the world."""
    backdrop = roles.Backdrop.of(where)
    scene = backdrop.scene(VERTICES)
    data = {
        "scene": encode_scene(scene),
        "features": roles.features_of("area", backdrop.area),
        "styles": roles.ROLE_STYLES,
        "tools": roles.TOOLS,
        "circleCorners": roles.CIRCLE_CORNERS,
        "fileName": _EXPORT_NAME,
    }
    choices = "".join(f'<option value="{role}">{name}</option>' for name, role in roles.ROLE_CHOICES.items())
    no_tiles = (
        "If the background stays blank, choose another at the top right, or run emgrid draw with --osm."
    )
    notes = scene.notes if backdrop.city else [no_tiles]
    panel = f"""{list_html("steps", roles.INSTRUCTIONS)}
<label>{roles.CHOICE_LABEL}<select id="role" autocomplete="off">{choices}</select></label>
<p id="drawn" role="status"></p>
<button id="export" disabled>Export</button>
<p>Then: <code>emgrid plan --area {_EXPORT_NAME}</code></p>
{list_html("notes", notes)}"""
    page = Page("Draw", backdrop.bounds, panel=panel, data=data, script="drawing.js")
    page.default_js = [*page.default_js, *Draw.default_js]
    page.default_css = [*page.default_css, *Draw.default_css]
    if backdrop.city is None:
        for name in _TILES:
            page.add_own(tile_layer(name, show=name == _TILES[0]))
        page.add_own(folium.LayerControl())
    page.write(path)
