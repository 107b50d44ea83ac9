"""What the assessments add to a map. It waits behind its switches, unless a map is about one of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.text import counted
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.marks import Group, Key, Mark, Scene, hover_texts, shape_table, worded
from emgrid_geo.maps.scene.thinning import within_budget

_VIEWS = {
    "road": ("Road", ("gain", "road_origins")),
    "weather": ("Weather", ("flyable",)),
    "ground_risk": ("Ground risk", ("population", "risk_volumes")),
    "overflights": ("Overflights", ("overflights",)),
}
"""The title and the groups of each map that shows one answer over the backdrop."""
_BACKDROP = ("land", "streets", "buildings", "terrain", "area", "geozones", "no_fly", "depots", "names")
_VERTICES = 300_000


def views_of(groups: list[Group]) -> dict[str, list[str]]:
    """List the groups to show for the plan and for each assessment, or nothing if there is none."""
    present, shown = {group.name for group in groups}, [group.name for group in groups if group.shown]
    backdrop = [name for name in shown if name in _BACKDROP]
    views = {title: [*backdrop, *names] for title, names in _VIEWS.values() if present.intersection(names)}
    return {"Plan": shown} | views if views else {}


def about(scene: Scene, key: str) -> Scene:
    """Show one assessment over the city and the depots, with the rest of the plan switched off."""
    shown = scene.views[_VIEWS[key][0]]
    groups = [replace(group, shown=group.name in shown) for group in scene.groups]
    groups = [_without_colour(group) if group.name == "depots" else group for group in groups]
    covered = [shapely.box(*scene.bounds)]
    for group in groups:
        if group.name == "risk_volumes" and group.shown:  # these reach beyond the area
            covered += [shape for mark in group.marks for shape in mark.shapes]
    west, south, east, north = shapely.total_bounds(covered).tolist()
    return replace(scene, bounds=(west, south, east, north), groups=groups, checks={}, views={})


def _without_colour(depots: Group) -> Group:
    """On such a map a colour is a figure, so the depots give theirs up."""
    marks = [replace(mark, style=replace(mark.style, fill=palette.HALO)) for mark in depots.marks]
    keys = [(words, replace(style, fill=palette.HALO)) for words, style in depots.keys]
    return replace(depots, marks=marks, keys=keys, index=[])


def measured_customers(customers: GeoDataFrame, dots: Mark, keys: set[str]) -> Iterator[Group]:
    """Colour the customers' `dots` by what the assessments with these `keys` found."""
    if "road" in keys:
        group = _coloured("gain", "Minutes gained by drone", customers, dots, looks.gain(dots.style))
        has_no_road = customers["road_min"].isna().to_numpy()
        name, cross = looks.NO_ROAD
        if has_no_road.any():
            group.marks.append(
                replace(dots[has_no_road], style=looks.standing_out(cross, dots.style, has_no_road.sum()))
            )
            group.keys.append((f"{name}: {has_no_road.sum():,}", cross))
        columns = {name: customers[name].to_numpy() for name in ("customer", "road_min", "gain_min")}
        yield replace(group, tables={"gain": shape_table(dots.shapes, **columns)})
    if "weather" in keys:
        scale = looks.flyable(dots.style, customers["flyable_share"].dropna().to_numpy(dtype=float))
        group = _coloured("flyable", "Share of flyable hours", customers, dots, scale)
        columns = {name: customers[name].to_numpy() for name in ("customer", "flyable_share")}
        yield replace(group, tables={"flyable": shape_table(dots.shapes, **columns)})


def assessment_groups(layers: dict[str, GeoDataFrame]) -> Iterator[Group]:
    """Draw the layers that are the assessments' own."""
    if "road_origins" in layers:
        origins, (title, square) = layers["road_origins"], looks.ROAD_ORIGIN
        served = worded(
            origins["customers"], lambda count: f"Quickest by road to {counted(count, 'customer')}"
        )
        mark = Mark(square, origins.geometry.to_numpy(), hover_texts(origins["name"], served))
        yield Group("road_origins", title, [mark], [looks.ROAD_ORIGIN], shown=False)
    if "risk_volumes" in layers:
        yield _volume_group(layers)
        yield _population_group(layers)
    if "overflights" in layers:
        squares = layers["overflights"]
        counts = squares["overflights"].to_numpy(dtype=float)
        people = worded(squares["people"].round(), lambda count: f"About {counted(count, 'resident')}")
        texts = hover_texts(worded(counts, lambda count: counted(count, "overflight")), people)
        scale = looks.overflights(counts.max())
        marks, keys = scale.split(Mark(scale.keys[0][1], squares.geometry.to_numpy(), texts), counts)
        yield Group("overflights", "Overflights", marks, keys, shown=False)


def _coloured(name: str, title: str, customers: GeoDataFrame, dots: Mark, scale: looks.Scale) -> Group:
    values = customers[scale.column].to_numpy(dtype=float)
    marks, keys = scale.split(dots[np.isfinite(values)], values[np.isfinite(values)])
    is_unserved = customers["depot"].isna().to_numpy()
    if is_unserved.any():
        words, cross = looks.UNSERVED
        marks.append(
            replace(dots[is_unserved], style=looks.standing_out(cross, dots.style, is_unserved.sum()))
        )
        keys.insert(0, (f"{words}: {is_unserved.sum():,}", cross))
    return Group(name, title, marks, keys[::-1], shown=False)


def _volume_group(layers: dict[str, GeoDataFrame]) -> Group:
    volumes, marks = layers["risk_volumes"], []
    for volume, (_, style) in looks.RISK_VOLUMES.items():
        outlines = volumes.geometry.to_numpy()[volumes["volume"] == volume]
        marks.append(Mark(style, within_budget(outlines, _VERTICES)[0]))
    keys: list[Key] = list(looks.RISK_VOLUMES.values())[::-1]
    if "densest_places" in layers:
        places = layers["densest_places"]
        texts = hover_texts(
            worded(places["depot"], "Densest place under the flights of depot {}".format),
            worded(places["max_density_km2"], "{:,.0f} people per km²".format),
            places["near"],
        )
        marks.append(Mark(looks.DENSEST_PLACE[1], places.geometry.to_numpy(), texts))
        keys.append(looks.DENSEST_PLACE)
    return Group("risk_volumes", "Volumes of ground risk", marks, keys, shown=False)


def _population_group(layers: dict[str, GeoDataFrame]) -> Group:
    marks: list[Mark] = []
    keys: list[Key] = []
    if "population" in layers:
        cells = layers["population"]
        density = cells["density_km2"].to_numpy(dtype=float)
        texts = hover_texts(worded(density.round(), "{:,.0f} people per km²".format))
        everyone = Mark(looks.DENSITY.keys[0][1], cells.geometry.to_numpy(), texts)
        marks, keys = looks.DENSITY.split(everyone, density)
    if "uncounted_land" in layers:
        marks.append(Mark(looks.UNCOUNTED[1], layers["uncounted_land"].geometry.to_numpy()))
        keys.insert(0, looks.UNCOUNTED)
    return Group("population", "People below", marks, keys[::-1], shown=False)
