"""A folium map with a side panel. Its data goes round Jinja, which is slow and would act on names."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, cast
from urllib.parse import urlsplit

import folium
from branca.element import Element, Figure

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.text import OSM_CREDIT, escape_html
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Bounds
from emgrid_geo.maps.web.encode import script_json

CREDIT_LINK = f'<a href="https://www.openstreetmap.org/copyright" target="_blank">{OSM_CREDIT}</a>'
MAX_ZOOM = 21


class _Verbatim(Element):
    def __init__(self, text: str) -> None:
        super().__init__()
        self._text = text

    def render(self, **_: Any) -> str:
        return self._text


class Page(folium.Map):
    """Loads Leaflet alone, until the user adds folium elements, which count on folium's other scripts."""

    def __init__(self, title: str, bounds: Bounds, *, panel: str, data: object, script: str) -> None:
        """`script` names the file whose `start(map, data)` runs last; `map` is null without Leaflet."""
        west, south, east, north = bounds
        centre = ((south + north) / 2, (west + east) / 2)
        super().__init__(
            centre, tiles=None, control_scale=True, font_size="12px", zoom_snap=0, maxZoom=MAX_ZOOM
        )
        self._id = "emgrid"  # folium's random names would make every page differ
        self._own: list[Element] = []
        figure = cast("Figure", self.get_root())
        figure.title = escape_html(title)
        colours = {
            "paper": palette.PAPER,
            "ink": palette.INK,
            "muted": palette.MUTED_INK,
            "rule": palette.STREET,
        }
        variables = "".join(f"--{name}:{colour};" for name, colour in colours.items())
        figure.header.add_child(_Verbatim(f"<style>:root{{{variables}}}\n{_asset('page.css')}</style>"))
        body = f"""
<aside id="panel"><h1>{escape_html(title)}</h1>
<noscript><p class="notice">The map needs JavaScript.</p></noscript>
<p class="notice" id="offline" hidden></p>
{panel}
<footer>Map data {CREDIT_LINK}</footer></aside>
<script type="application/json" id="data">{script_json(data)}</script>
<script>{_asset("paint.js")}\n{_asset("view.js")}\n{_asset(script)}
addEventListener("DOMContentLoaded", () =>
  start(window.{self.get_name()} ?? null, JSON.parse(document.getElementById("data").textContent)));
</script>"""
        figure.html.add_child(_Verbatim(body))

    def add_own(self, element: Element) -> None:
        """Add an element that needs nothing but Leaflet."""
        element._id = f"emgrid{len(self._own)}"
        self._own.append(element.add_to(self))

    def render(self, **kwargs: Any) -> Any:
        is_plain = all(child in self._own for child in self._children.values())
        is_plain = is_plain and not self.objects_to_stay_in_front
        if is_plain:
            self.default_js = [link for link in self.default_js if link not in folium.Map.default_js[1:]]
            self.default_css = [link for link in self.default_css if link not in folium.Map.default_css[1:]]
        else:
            self.default_js = list(dict([*folium.Map.default_js, *self.default_js]).items())
            self.default_css = list(dict([*folium.Map.default_css, *self.default_css]).items())
        self.glyphicons_css = "" if is_plain else folium.Map.glyphicons_css
        super().render(**kwargs)  # type: ignore[no-untyped-call]
        # Without Leaflet, folium's own lines would stop with an error.
        scripts = cast("Figure", self.get_root()).script
        scripts.add_child(_Verbatim("if (window.L) {"), name="guard", index=0)
        scripts._children.pop("end_guard", None)
        scripts.add_child(_Verbatim("}"), name="end_guard")

    def write(self, path: FilePath) -> None:
        with replacing(Path(path)) as scratch:
            scratch.write_bytes(self.get_root().render().encode("utf-8", "replace"))


def tile_layer(tiles: str, *, show: bool = True) -> folium.TileLayer:
    """Base tiles from a provider's name or a URL template; a template is credited to its host."""
    is_template = "://" in tiles and "{z}" in tiles
    credit = escape_html(urlsplit(tiles).hostname or "Tiles") if is_template else None
    try:
        layer = folium.TileLayer(tiles, attr=credit, name=tiles, show=show)
    except ValueError as error:
        raise InputError(
            f"Cannot use the tiles {tiles!r}. Give the name of a provider that needs no key, such as "
            "'OpenStreetMap', or a URL template with {z}, {x} and {y}."
        ) from error
    layer.options["max_zoom"] = MAX_ZOOM
    return layer


def list_html(kind: str, items: Sequence[str]) -> str:
    rows = "".join(f"<li>{escape_html(item)}</li>" for item in items)
    return f'<ul class="{kind}">{rows}</ul>' if rows else ""


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")
