"""The interactive map: `map.html` and `.explore()`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import folium

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.notices import digest
from emgrid_geo.base.progress import progress
from emgrid_geo.base.text import counted, escape_html
from emgrid_geo.base.viewable import Viewable
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.scene.marks import Scene
from emgrid_geo.maps.summary import check_counts, decisive_gists, split_facts
from emgrid_geo.maps.web.encode import MOST_WAYPOINTS
from emgrid_geo.maps.web.folium_layers import add_scene
from emgrid_geo.maps.web.page import Page, list_html, tile_layer

_DRAWN_BY_TILES = ("land", "streets", "names", "area")
_CITY = (*_DRAWN_BY_TILES, "terrain", "surface", "buildings", "structures", "aerodromes", "unmapped")
_VARIABLE = "emgrid"
_MOST_WARNINGS_SHOWN = 3


def draw_map(result: Viewable, *, m: folium.Map | None = None, tiles: str | None = None) -> folium.Map:
    """Draw a result on `m`, or on a new map that fills its page and has the totals beside it."""
    if m is None:
        return _new_page(result, compose(result), tiles)
    if not isinstance(m, folium.Map):
        raise InputError(f"`m` must be a folium.Map, not a {type(m).__name__}. Leave it out for a new map.")
    if m.crs != "EPSG3857":
        raise InputError(f"The map `m` is in {m.crs}. Make it with folium's default, crs='EPSG3857'.")
    children = m.to_dict(depth=1)["children"]
    earlier = sum(name.startswith(_VARIABLE) and name.endswith("_scene") for name in children)
    # Several maps may share one page, so the name of this one keeps their variables apart.
    variable = f"{_VARIABLE}{earlier}_{m.get_name()}"
    has_tiles = tiles is not None or any(child["name"].endswith("TileLayer") for child in children.values())
    if tiles is not None:
        m.add_child(tile_layer(tiles, f"{variable}_tiles"))
    scene = compose(result)
    if earlier or has_tiles:
        scene = _switched_off(scene, _CITY if earlier else _DRAWN_BY_TILES)
    _add_result(m, result, scene, variable, name_suffix=f" ({earlier + 1})" if earlier else "")
    return m


def save_map(result: Viewable, path: FilePath, scene: Scene | None = None) -> None:
    """Write the page of a result. A `scene` that is already composed saves time."""
    with progress("Drawing the map"):
        _new_page(result, scene or compose(result), None).write(path)


def _new_page(result: Viewable, scene: Scene, tiles: str | None) -> Page:
    page = Page(result.title, scene.bounds)
    if tiles is not None:
        page.add_child(tile_layer(tiles))
        scene = _switched_off(scene, _DRAWN_BY_TILES)
    _add_result(page, result, scene, _VARIABLE)
    return page


def _switched_off(scene: Scene, names: Collection[str]) -> Scene:
    groups = [replace(group, shown=group.shown and group.name not in names) for group in scene.groups]
    return replace(scene, groups=groups)


def _add_result(m: folium.Map, result: Viewable, scene: Scene, variable: str, name_suffix: str = "") -> None:
    owns_page, model = variable == _VARIABLE, getattr(result, "model", None)
    settings = {
        "ownsPage": owns_page,
        "title": result.title + name_suffix,
        "ceiling": model and model.rules.effective_ceiling,
    }
    panel = _panel(result, scene, owns_page)
    scripts = ["side_view.js", "result.js"]
    add_scene(
        m, scene, variable=variable, panel=panel, scripts=scripts, settings=settings, name_suffix=name_suffix
    )


def _panel(result: Viewable, scene: Scene, owns_page: bool) -> str:
    """Lead with the answer and the route checks. What few readers need is folded away."""

    def named(name: str) -> str:
        return f'class="{name}" id="{name}"' if owns_page else f'class="{name}"'

    answer, details = split_facts(result, scene)
    notes = scene.notes
    if scene.routes is not None and len(scene.routes.parents) > MOST_WAYPOINTS:
        notes.append("The routes are too many for the map to show them one by one.")
    elif scene.routes is not None:
        notes.insert(0, "Click a customer to see its route.")
    facts = _fact_list(answer)
    if scene.checks:
        facts += f"<div {named('checks')}><h2>Route checks</h2>{_check_bar(scene)}</div>"
    if details:
        facts += f"<details><summary>More figures</summary>{_fact_list(details)}</details>"
    warnings = f"<div {named('warnings')}>{_warning_list(result.warnings)}</div>" if result.warnings else ""
    return (
        f"<h1>{escape_html(result.title)}</h1><div {named('facts')}>{facts}</div>"
        f"{warnings}<div {named('legend')}></div>{list_html('notes', notes)}"
    )


def _check_bar(scene: Scene) -> str:
    bar = "".join(
        f'<span style="flex-grow:{count};background:{palette.CHECKS[check]}"></span>'
        for check, count in scene.checks.items()
    )
    tally = "".join(
        f'<span><i style="background:{colour}"></i>{words}</span>' for words, colour in check_counts(scene)
    )
    return f'<div class="bar">{bar}</div>{tally}'


def _warning_list(warnings: Sequence[str]) -> str:
    """Show the gist of the few that may change a decision, and fold all of them away in full."""
    gists = "".join(f"<p>{escape_html(gist)}</p>" for gist in decisive_gists(warnings)[:_MOST_WARNINGS_SHOWN])
    summary = f"<summary>{counted(len(warnings), 'warning')}</summary>"
    return f"{gists}<details>{summary}{list_html('messages', digest(warnings))}</details>"


def _fact_list(facts: Sequence[tuple[str, str]]) -> str:
    rows = (f"<dt>{escape_html(label)}</dt><dd>{escape_html(value)}</dd>" for label, value in facts)
    return f"<dl>{''.join(rows)}</dl>"
