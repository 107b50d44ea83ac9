"""Stack whatever layers a result has over its city."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.viewable import Viewable
from emgrid_geo.city.city import City
from emgrid_geo.maps.scene import model_marks as model
from emgrid_geo.maps.scene.basemap import area_group, basemap
from emgrid_geo.maps.scene.customer_marks import customer_groups
from emgrid_geo.maps.scene.depot_marks import depot_group, heat_group
from emgrid_geo.maps.scene.marks import Group, Scene
from emgrid_geo.maps.scene.route_marks import route_groups

_OVER_THE_CITY: dict[str, Callable[[GeoDataFrame], Group]] = {
    "no_fly": model.no_fly_group,
    "corridors": model.corridor_group,
    "grid": model.grid_group,
    "vertices": model.vertex_group,
    "border": model.border_group,
}


def compose(result: Viewable) -> Scene:
    city = result.city
    layers = {name: layer for name, layer in result.layers().items() if len(layer)}
    if "zones" in layers and len(layers["zones"]) == 1:
        layers.pop("border", None)  # the first or last column, which parts nothing
    groups = [*_city_groups(city, layers), *_plan_groups(city, layers)]
    groups = [replace(group, marks=[mark for mark in group.marks if len(mark.shapes)]) for group in groups]
    shown = [city.area, *(layers["depots"].geometry if "depots" in layers else ())]
    west, south, east, north = shapely.total_bounds(shown).tolist()
    return Scene((west, south, east, north), [group for group in groups if group.marks or group.notes])


def _city_groups(city: City, layers: dict[str, GeoDataFrame]) -> Iterator[Group]:
    land, streets, buildings = basemap(city)
    if "zones" in layers:
        yield model.zone_group(layers["zones"])
    yield from (land, streets, buildings)
    if "obstacles" in layers:
        yield model.obstacle_group(layers["obstacles"])
    if "site_costs" in layers:
        yield heat_group(layers["site_costs"], city)
    yield area_group(city)
    yield from (group_of(layers[name]) for name, group_of in _OVER_THE_CITY.items() if name in layers)


def _plan_groups(city: City, layers: dict[str, GeoDataFrame]) -> Iterator[Group]:
    conflicts = np.empty(0, dtype=np.int64)
    if (routes := layers.get("routes")) is not None:
        obstacles = layers["obstacles"].geometry.to_numpy() if "obstacles" in layers else np.empty(0, object)
        yield from route_groups(routes, city.frame, obstacles)
        conflicts = routes["customer"].to_numpy()[routes["conflict"].to_numpy(dtype=bool)]
    if "customers" in layers:
        yield from customer_groups(layers["customers"], city.frame, conflicts)
    if "depots" in layers:
        yield depot_group(layers["depots"])
