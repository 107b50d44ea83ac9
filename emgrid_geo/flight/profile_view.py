"""Cut through the ground, the roofs and the zones along a route, to show its flight from the side."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones.verdicts import Ruling
from emgrid_geo.city.obstacles.built import BUILDING, Built, find_built
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.city.obstacles.slopes import ground_under
from emgrid_geo.city.obstacles.wires import wire_elevation
from emgrid_geo.city.surface.measuring import SURFACE
from emgrid_geo.city.terrain.terrain import ground_elevation
from emgrid_geo.flight.profile_path import sample_routes
from emgrid_geo.flight.waypoints import Profiles

_WIRE_M = 1.0
"""The width and the thickness that a wire is given, so that it shows."""


@dataclass(frozen=True)
class Roof:
    """A building or structure under the route, between two distances and two elevations."""

    start_m: float
    end_m: float
    base_m: float
    top_m: float
    name: str | None
    is_obstacle: bool
    is_known: bool


@dataclass(frozen=True, eq=False)
class ZoneCut:
    """One passage of the route under, through or over a zone. An unlimited top is infinite."""

    name: str
    type: str
    verdict: str
    limits: str
    distance_m: Floats
    lower_m: Floats
    upper_m: Floats


@dataclass(frozen=True, eq=False)
class SideView:
    """A flight from the side. Distances count from the depot, and elevations from sea level.

    The flight includes its vertical take-off and drop. Its band lies between `altitude` and `ceiling` above
    the ground, which is at 0 unless the view is `over_terrain`. The measured surface under it has distances
    of its own, and is NaN where nothing was measured.
    """

    distance_m: Floats
    ground_m: Floats
    flight_distance_m: Floats
    flight_m: Floats
    altitude: float
    ceiling: float
    roofs: list[Roof]
    zones: list[ZoneCut]
    over_terrain: bool
    surface_distance_m: Floats
    surface_m: Floats


def side_views(
    profiles: Profiles, city: City, obstacles: Obstacles, step_m: float = 10
) -> list[SideView | None]:
    """Cut along each route of `profiles`. A route without a flight gives None."""
    rules = obstacles.rules
    built, rulings = find_built(city, rules), rules.geozones.rulings(city, rules) if rules.geozones else []
    views: list[SideView | None] = [None] * len(profiles)
    for row in np.flatnonzero(profiles.counts).tolist():
        flight = profiles[[row]]
        route = shapely.LineString(flight.xy)
        samples = sample_routes(np.array([route]), step_m)
        ground = ground_elevation(city.terrain, np.column_stack([samples.x, samples.y]))
        along = samples.distance[samples.is_corner]
        crossed = built.crossed_by(route)
        crossed = crossed[
            built.kinds[crossed] != SURFACE
        ]  # the surface is drawn as it is, not by its outlines
        surface_distance_m, surface_m = _surface_cut(route, city)
        views[row] = SideView(
            distance_m=samples.distance,
            ground_m=ground,
            flight_distance_m=np.r_[0, along, along[-1]],
            flight_m=flight.track(0)[:, 2],
            altitude=obstacles.rules.altitude,
            ceiling=rules.effective_ceiling,
            roofs=[roof for each in crossed for roof in _roofs(route, built, each, city)],
            zones=[cut for ruling in rulings for cut in _zone_cuts(route, ruling, samples.distance, ground)],
            over_terrain=profiles.over_terrain,
            surface_distance_m=surface_distance_m,
            surface_m=surface_m,
        )
    return views


def _surface_cut(route: shapely.LineString, city: City) -> tuple[Floats, Floats]:
    if city.surface is None:
        return np.empty(0), np.empty(0)
    samples = sample_routes(np.array([route]), city.surface.resolution_m / 2)
    xy = np.column_stack([samples.x, samples.y])
    return samples.distance, ground_elevation(city.terrain, xy) + np.maximum(city.surface.heights(xy), 0)


def _passages(route: shapely.LineString, shape: BaseGeometry) -> list[tuple[float, float]]:
    """Give the distances at which the route enters and leaves a shape."""
    passages: list[tuple[float, float]] = []
    parts = [part for part in shapely.get_parts(route.intersection(shape)) if not part.is_empty]
    located = [np.asarray(route.project(shapely.points(part.coords))) for part in parts]
    for start, end in sorted((float(each.min()), float(each.max())) for each in located):
        if passages and start - passages[-1][1] < 1e-6:
            start = passages.pop()[0]
        passages.append((start, end))
    return passages


def _roofs(route: shapely.LineString, built: Built, row: int, city: City) -> list[Roof]:
    shape, height, roofs = built.shapes[row], float(built.counted_m[row]), []
    (lowest,), (highest,) = ground_under(city.terrain, built.shapes[[row]])
    for start, end in _passages(route, shape):
        base, top = lowest, highest + height
        if built.is_wire[row]:
            along = np.array([shape.project(route.interpolate(start))])
            (top,) = wire_elevation(city.terrain, shapely.get_coordinates(shape), height, along)
            start, end, base = start - _WIRE_M, end + _WIRE_M, top - _WIRE_M
        name = built.names[row] or (None if built.kinds[row] == BUILDING else built.kinds[row])
        roofs.append(
            Roof(start, end, base, top, name, bool(built.is_obstacle[row]), bool(built.is_known[row]))
        )
    return roofs


def _zone_cuts(route: shapely.LineString, ruling: Ruling, distance: Floats, ground: Floats) -> list[ZoneCut]:
    volume, cuts = ruling.volume, []
    for start, end in _passages(route, volume.shape):
        along = np.r_[start, distance[(distance > start) & (distance < end)], end]
        below = np.interp(along, distance, ground)
        lower, upper = (np.maximum(limit, below) for limit in ruling.limits.over(below))
        cuts.append(ZoneCut(volume.name, volume.type, ruling.verdict, volume.limits, along, lower, upper))
    return cuts
