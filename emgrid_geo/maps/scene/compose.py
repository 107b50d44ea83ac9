"""Stack whatever layers a result has over its city."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.assessment.result import Assessment
from emgrid_geo.base.arrays import Geometries, Ints
from emgrid_geo.base.viewable import Viewable
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import basemap, model_groups
from emgrid_geo.maps.scene.assessment_groups import about, assessment_groups, views_of
from emgrid_geo.maps.scene.customer_groups import customer_groups
from emgrid_geo.maps.scene.depot_groups import colours_by_number, depot_group, heat_group
from emgrid_geo.maps.scene.flows import RouteTree, build_route_tree
from emgrid_geo.maps.scene.marks import STACKING_ORDER, Group, Scene
from emgrid_geo.maps.scene.measured import sample_surface, surface_group
from emgrid_geo.maps.scene.overview import overview_groups
from emgrid_geo.maps.scene.route_groups import Traffic, checks_of

_GROUP_OF_LAYER: dict[str, Callable[[GeoDataFrame], Group]] = {
    "zones": model_groups.side_group,
    "obstacles": model_groups.obstacle_group,
    "no_fly": model_groups.no_fly_group,
    "corridors": model_groups.corridor_group,
    "grid": model_groups.grid_group,
    "vertices": model_groups.vertex_group,
    "border": model_groups.border_group,
}


def compose(result: Viewable) -> Scene:
    """Decide what the maps of a result show. The figure and the web page both draw this one scene."""
    if isinstance(result, Assessment):
        return about(compose(result.plan.assessed([result])), result.key)
    city = result.city
    layers = {name: layer for name, layer in result.layers().items() if len(layer)}
    if "zones" in layers and len(layers["zones"]) == 1:
        layers.pop("border", None)  # the first or last column, which parts nothing
        if "routes" in layers:
            del layers["zones"]  # one tint over everything would only dull the plan's colours
    if "geozones" in layers and "no_fly" in layers:
        # A zone that blocks is a no-fly zone too, and is drawn once.
        zones, closed = layers["geozones"], layers.pop("no_fly")
        if len(own := closed[~closed["name"].isin(zones["name"][zones["verdict"] == "blocks"])]):
            layers["no_fly"] = own
    shown = [city.area, *(layers["depots"].geometry if "depots" in layers else ())]
    west, south, east, north = shapely.total_bounds(shown).tolist()
    bounds = (west, south, east, north)

    numbered = [
        layers[name]["depot"].dropna() for name in ("depots", "routes", "customers") if name in layers
    ]
    colours = colours_by_number(
        layers.get("depots"), max(map(int, map(max, filter(len, numbered))), default=0)
    )
    routes = layers.get("routes")
    traffic = None if routes is None else Traffic(routes, _route_tree(result, routes), city, colours, bounds)
    scene = compose_city(city)
    groups = [
        *scene.groups,
        *_model_groups(city, layers),
        *_plan_groups(result, layers, traffic, colours),
        *assessment_groups(layers),
    ]
    groups = _stacked(groups)
    counts = Counter(routes["check"].tolist() if routes is not None and "check" in routes else ())
    return replace(
        scene,
        bounds=bounds,
        groups=groups,
        views=views_of(groups),
        checks={check: counts[check] for check in reversed(palette.CHECKS) if check in counts},
        routes=None if traffic is None else traffic.tree,
    )


def compose_city(city: City, vertices: int = basemap.VERTICES) -> Scene:
    """Draw a city alone, on its terrain if it has one."""
    groups, ground = basemap.basemap(city, vertices), basemap.sample_ground(city)
    credits = []
    if ground is not None:
        groups.append(basemap.terrain_group(ground))
        credits = [city.terrain.credit] if city.terrain and city.terrain.credit else []
    if (surface := sample_surface(city)) is not None:
        groups.append(surface_group(surface))
    return Scene(city.area.bounds, _stacked(groups), tuple(credits), ground=ground, surface=surface)


def _stacked(groups: Iterable[Group]) -> list[Group]:
    """Put groups in order from the bottom up, without what is empty."""
    groups = [replace(group, marks=[mark for mark in group.marks if len(mark.shapes)]) for group in groups]
    kept = [group for group in groups if group.marks or group.notes or group.picture]
    return sorted(kept, key=lambda group: STACKING_ORDER.index(group.name))


def _model_groups(city: City, layers: dict[str, GeoDataFrame]) -> Iterator[Group]:
    yield basemap.area_group(city)
    yield from (group_of(layers[name]) for name, group_of in _GROUP_OF_LAYER.items() if name in layers)
    if "geozones" in layers:
        yield model_groups.geozone_group(layers["geozones"], basemap.map_window(city))
    if "site_costs" in layers:
        yield heat_group(layers["site_costs"], city)
    if len(city.structures):
        yield basemap.structure_group(city, _obstacles(layers) if layers else None)
    yield basemap.aerodrome_group(city.aerodromes)
    explains_a_check = "routes" not in layers or "unchecked" in checks_of(layers["routes"])
    yield replace(basemap.unmapped_group(city.unmapped.geometry.to_numpy()), shown=explains_a_check)


def _plan_groups(
    result: Viewable, layers: dict[str, GeoDataFrame], traffic: Traffic | None, colours: Ints
) -> Iterator[Group]:
    within_min = getattr(result, "within_min", None)
    assessed = {each.key for each in getattr(result, "assessments", ())}
    homes = np.full((len(colours), 2), np.nan)
    if "depots" in layers:
        homes[layers["depots"]["depot"].to_numpy()] = layers["depots"].get_coordinates().to_numpy()
    if "customers" in layers:
        yield from customer_groups(
            layers["customers"], homes, colours, traffic, marks_late=within_min is not None, assessed=assessed
        )
    if "depots" in layers:
        yield depot_group(
            layers["depots"], colours, is_comparison="customers" not in layers and "label" in layers["depots"]
        )
    if traffic is None:
        return
    yield from traffic.fault_groups(_obstacles(layers))
    if traffic.is_dense and {"customers", "depots"} <= layers.keys():
        yield from overview_groups(traffic, layers["customers"], homes, within_min)
        yield replace(traffic.route_group(), shown=False)
    else:
        yield traffic.route_group()


def _obstacles(layers: dict[str, GeoDataFrame]) -> Geometries:
    return layers["obstacles"].geometry.to_numpy() if "obstacles" in layers else np.empty(0, dtype=object)


def _route_tree(result: Viewable, routes: GeoDataFrame) -> RouteTree:
    weights = routes["weight"].to_numpy(dtype=float)
    if (profiles := getattr(result, "profiles", None)) is not None:
        points = np.column_stack([profiles.xy, profiles.elevation])
        return build_route_tree(points, profiles.counts, weights, result.city.frame)
    lines = routes.geometry.to_numpy()
    return build_route_tree(
        shapely.get_coordinates(lines), shapely.get_num_coordinates(lines).astype(np.int64), weights
    )
