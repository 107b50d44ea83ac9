"""A folium map that fills a page beside a panel, and that shows its picture before Leaflet has loaded."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, cast
from urllib.parse import urlsplit

import folium
from branca.element import Element, Figure, MacroElement

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.text import OSM_CREDIT, escape_html
from emgrid_geo.maps.scene.marks import Bounds

CREDIT_LINK = f'<a href="https://www.openstreetmap.org/copyright" target="_blank">{OSM_CREDIT}</a>'
MAX_ZOOM = 21
_LEAFLET = ("leaflet", "leaflet_css")


class Verbatim(Element):
    """Text that goes round Jinja, which is slow and would act on names."""

    def __init__(self, text: str) -> None:
        super().__init__()
        self.text = text

    def render(self, **_: Any) -> str:
        return self.text


class NeedsOnlyLeaflet:
    """Marks our own elements, for which a page need not load folium's other scripts."""


class Named(NeedsOnlyLeaflet):
    """Gives a folium element a name of our choice. Random names would make every page differ."""

    def __init__(self, variable: str, *args: Any, **kwargs: Any) -> None:
        self.variable = variable
        super().__init__(*args, **kwargs)

    def get_name(self) -> str:
        return self.variable


class Insertion(Named, MacroElement):
    """Literal text for the head, the body and the script of whatever page holds its map."""

    def __init__(self, variable: str, *, bounds: Bounds | None = None, **parts: str) -> None:
        super().__init__(variable)
        self.bounds, self.parts = bounds, parts

    def get_bounds(self) -> list[list[float | None]]:
        return [[None, None], [None, None]] if self.bounds is None else corners(self.bounds)

    def render(self, **_: Any) -> Any:
        for part, text in self.parts.items():
            getattr(self.get_root(), part).add_child(Verbatim(text), name=self.get_name())


class Tiles(Named, folium.TileLayer):
    pass


class Switcher(Named, folium.LayerControl):
    pass


class Page(folium.Map):
    """Loads Leaflet alone, and last, until a user adds elements that count on folium's other scripts.

    `plugin` is a folium plugin whose scripts are loaded with Leaflet.
    """

    def __init__(self, title: str, bounds: Bounds, plugin: type[Any] | None = None) -> None:
        west, south, east, north = bounds
        self.is_plain = True
        centre = ((south + north) / 2, (west + east) / 2)
        super().__init__(
            centre, tiles=None, control_scale=True, font_size="12px", zoom_snap=0, maxZoom=MAX_ZOOM
        )
        cast("Figure", self.get_root()).title = escape_html(title)
        self.default_js, self.default_css = [], []
        self.plugin_links = ([], []) if plugin is None else (plugin.default_css, plugin.default_js)

    def get_name(self) -> str:
        return "map_emgrid"

    def add_child(self, child: Element, name: str | None = None, index: int | None = None) -> Element:
        self.is_plain &= isinstance(child, NeedsOnlyLeaflet | folium.LayerControl | folium.FitBounds)
        return super().add_child(child, name, index)

    def render(self, **kwargs: Any) -> Any:
        figure = cast("Figure", self.get_root())
        styles, scripts = self.plugin_links
        if self.is_plain and not (self.objects_to_stay_in_front or self.default_js or self.default_css):
            styles = [link for link in folium.Map.default_css if link[0] in _LEAFLET] + styles
            scripts = [link for link in folium.Map.default_js if link[0] in _LEAFLET] + scripts
            self.glyphicons_css = ""
        else:
            self.default_js = list(dict([*folium.Map.default_js, *self.default_js]).items())
            self.default_css = list(dict([*folium.Map.default_css, *self.default_css]).items())
            vars(self).pop("glyphicons_css", None)
        super().render(**kwargs)  # type: ignore[no-untyped-call]
        # In the head, a server that never answers would keep the whole page blank.
        links = [f'<link rel="stylesheet" href="{url}">' for _, url in styles]
        links += [f'<script src="{url}"></script>' for _, url in scripts]
        figure.html.add_child(Verbatim("\n".join(links)), name="links", index=sys.maxsize)
        # Without Leaflet, folium's own lines would stop with an error.
        figure.script.add_child(Verbatim("if (window.L) {"), name="guard", index=0)
        figure.script.add_child(Verbatim("}"), name="end_guard", index=sys.maxsize)

    def to_bytes(self) -> bytes:
        return self.get_root().render().encode("utf-8", "replace")

    def write(self, path: FilePath) -> None:
        with replacing(Path(path)) as scratch:
            scratch.write_bytes(self.to_bytes())


def corners(bounds: Bounds) -> list[list[float | None]]:
    """Give bounds as folium takes them."""
    west, south, east, north = bounds
    return [[south, west], [north, east]]


def tile_layer(tiles: str, variable: str = "emgrid_tiles", *, show: bool = True) -> folium.TileLayer:
    """Make base tiles from a provider's name or a URL template. A template is credited to its host."""
    is_template = "://" in tiles and "{z}" in tiles
    credit = escape_html(urlsplit(tiles).hostname or "Tiles") if is_template else None
    try:
        layer = Tiles(variable, tiles, attr=credit, name=credit or tiles, show=show)
    except ValueError as error:
        raise InputError(
            f"The tiles {tiles!r} cannot be used. Give the name of a provider that needs no key, such as "
            "'OpenStreetMap', or a URL template with {z}, {x} and {y}."
        ) from error
    layer.options["max_zoom"] = MAX_ZOOM
    return layer


def list_html(kind: str, items: Sequence[str]) -> str:
    rows = "".join(f"<li>{escape_html(item)}</li>" for item in items)
    return f'<ul class="{kind}">{rows}</ul>' if rows else ""


def read_asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")
