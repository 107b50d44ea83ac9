"""Put a scene on a folium map: a layer for each group, as GeoJSON if it is light and on a canvas if not."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import folium
import numpy as np
import shapely

from emgrid_geo.base.text import escape_html
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Bounds, Group, Mark, Scene, Style
from emgrid_geo.maps.web.encode import encode_scene, script_json
from emgrid_geo.maps.web.page import CREDIT_LINK, Insertion, Named, corners, read_asset

MOST_FEATURES = 3_000
"""The most shapes that become GeoJSON. With more, a zoom takes over 0.1 s: see benchmarks/maps.py."""

# In order of their claim to that budget.
_GEOJSON_GROUPS = ("depots", "border", "grid", "customers", "routes", "unserved", "late")
# More lines than this are merged by style, and then cost about a tenth of a feature each.
_MOST_SINGLE_LINES = 400
_SYMBOL_OUTLINES = {
    "square": "1,1 -1,1 -1,-1 1,-1",
    "diamond": "1,0 0,1 -1,0 0,-1",
    "triangle": "0,-1 1,.8 -1,.8",
    "cross": ".5,0 1,.5 .5,1 0,.5 -.5,1 -1,.5 -.5,0 -1,-.5 -.5,-1 0,-.5 .5,-1 1,-.5",
}


class _Layer(Named, folium.FeatureGroup):
    """A group as LayerControl lists it. One that is painted on a canvas has no children, only `bounds`."""

    bounds: Bounds | None = None

    def get_bounds(self) -> list[list[float | None]]:
        return super().get_bounds() if self.bounds is None else corners(self.bounds)


class _Shapes(Named, folium.GeoJson):
    pass


def add_scene(
    m: folium.Map,
    scene: Scene,
    *,
    variable: str,
    panel: str,
    scripts: Sequence[str],
    settings: dict[str, object],
    name_suffix: str = "",
) -> None:
    """Add the scene's layers and its panel.

    The last of `scripts` defines `start`, which gets `settings`. If `settings["ownsPage"]`, the panel stands
    beside the map, and otherwise on it. `variable` begins every name in the page's script.
    """
    as_geojson = _light_groups(scene)
    owns_page = bool(settings["ownsPage"])
    credit = "; ".join([CREDIT_LINK, *map(escape_html, scene.credits)])
    colours = {"paper": palette.PAPER, "ink": palette.INK, "muted": palette.MUTED_INK, "rule": palette.STREET}
    style = "".join(f"--emgrid-{name}:{colour};" for name, colour in colours.items())
    style = f":root{{{style}}}\n{read_asset('panel.css')}"
    if owns_page:
        style += read_asset("page.css")
    data = settings | {"scene": encode_scene(scene), "inGeoJson": list(as_geojson), "map": m.get_name()}
    code = "\n".join(map(read_asset, ["paint.js", "names.js", "view.js", *scripts]))
    body = f"""
<aside class="emgrid-panel" id="{"panel" if owns_page else variable + "_panel"}">
<noscript><p class="notice">The map needs JavaScript.</p></noscript>
<p class="notice offline" {'id="offline" ' if owns_page else ""}hidden></p>
{panel}
<footer>Map data {credit}</footer></aside>
<script type="application/json">{script_json(data)}</script>
<script>var {variable} = (() => {{
{code}
const data = document.currentScript.previousElementSibling;
return start(data.previousElementSibling, JSON.parse(data.textContent));
}})();</script>"""
    opening = f"{variable}.prepare({m.get_name()});"
    header = f"<style>{style}</style>"
    m.add_child(Insertion(f"{variable}_scene", bounds=scene.bounds, header=header, html=body, script=opening))
    layers = {}
    for group in reversed([group for group in scene.groups if group.marks or group.picture]):
        layer = _Layer(f"{variable}_{group.name}", name=group.title + name_suffix, show=group.shown)
        if group.name in as_geojson:
            _add_shapes(layer, group)
        elif group.name in _GEOJSON_GROUPS:
            lonlat = np.concatenate([mark.outlines.lonlat for mark in group.marks])
            layer.bounds = (*lonlat.min(axis=0).tolist(), *lonlat.max(axis=0).tolist())
        layers[group.name] = layer.add_to(m).get_name()
    pairs = ", ".join(f"{name}: {layer}" for name, layer in layers.items())
    m.add_child(Insertion(f"{variable}_attach", script=f"{variable}.attach({{{pairs}}});"))


def _light_groups(scene: Scene) -> dict[str, Group]:
    groups = {group.name: group for group in scene.groups if group.marks and group.shown}
    light, budget = {}, MOST_FEATURES
    for name in filter(groups.__contains__, _GEOJSON_GROUPS):
        marks = groups[name].marks
        count = sum(len(mark.shapes) // (10 if _is_merged(mark, groups[name]) else 1) for mark in marks)
        # Only the canvas can shrink a symbol with the zoom.
        if count <= budget and not any(mark.style.far_size for mark in marks):
            light[name], budget = groups[name], budget - count
    return light


def _is_merged(mark: Mark, group: Group) -> bool:
    are_many = sum(len(each.shapes) for each in group.marks) > _MOST_SINGLE_LINES
    return mark.style.form == "line" and (mark.texts is None or are_many)


def _add_shapes(layer: _Layer, group: Group) -> None:
    """Add lines and dots as paths, and other symbols as markers. Pointing is left to the page's script."""
    common = {"pane": f"emgrid-{group.name}", "interactive": False}
    is_icon = [mark.style.form in _SYMBOL_OUTLINES for mark in group.marks]
    for kind, wanted, marker in (
        ("paths", False, folium.CircleMarker()),
        ("icons", True, folium.Marker(icon=folium.DivIcon(), keyboard=False, **common)),  # type: ignore[arg-type]
    ):
        marks = [mark for mark, each in zip(group.marks, is_icon, strict=True) if each == wanted]
        if not marks:
            continue
        styles = [_icon(mark.style) if wanted else _path_options(mark.style) | common for mark in marks]
        features = [
            feature for number, mark in enumerate(marks) for feature in _features(mark, group, number)
        ]
        for number, feature in enumerate(features):
            feature["id"] = str(number)
        shapes = _Shapes(
            f"{layer.get_name()}_{kind}",
            {"type": "FeatureCollection", "features": features},
            style_function=lambda feature, styles=styles: styles[feature["properties"]["look"]],
            marker=marker,
            **common,
        )
        layer.add_child(shapes)


def _features(mark: Mark, group: Group, look: int) -> list[dict[str, Any]]:
    if _is_merged(mark, group):
        mark = Mark(mark.style, np.array([shapely.multilinestrings(shapely.get_parts(mark.shapes))]))
    shapes = shapely.transform(mark.shapes, lambda lonlat: lonlat.round(7))
    return [
        {
            "type": "Feature",
            "properties": {"look": look, "text": escape_html(mark.text(row))},
            "geometry": json.loads(geometry),
        }
        for row, geometry in enumerate(shapely.to_geojson(shapes).tolist())
    ]


def _path_options(style: Style) -> dict[str, object]:
    options: dict[str, object] = {"color": style.stroke, "weight": style.width, "opacity": style.opacity}
    if style.dash:
        options |= {"dashArray": " ".join(map(str, style.dash)), "lineCap": "butt"}
    if style.form == "circle":
        options |= {"radius": style.size / 2, "fill": True, "fillColor": style.fill, "fillOpacity": 1}
    return options


def _icon(style: Style) -> dict[str, object]:
    outline = (
        f"<polygon points='{_SYMBOL_OUTLINES[style.form]}' fill='{style.fill}' stroke='{style.stroke}' "
        f"stroke-width='{2 * style.width / style.size:.3f}' stroke-linejoin='round'/>"
    )
    svg = f"<svg viewBox='-1 -1 2 2' style='display:block;overflow:visible'>{outline}</svg>"
    return {"html": svg, "iconSize": [style.size, style.size], "className": "emgrid-symbol"}
