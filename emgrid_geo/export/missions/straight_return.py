"""What a plain return to launch would meet. It flies straight home, whatever the route was."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.city.obstacles.rules import HEADROOM_M
from emgrid_geo.city.terrain.terrain import ground_elevation
from emgrid_geo.flight.profile_zones import zone_rules
from emgrid_geo.flight.waypoints import Profiles
from emgrid_geo.models.flight_model import FlightModel

_TERRAIN_STEP_M, _MOST_TERRAIN_STEPS = 10.0, 600


@dataclass(frozen=True)
class StraightReturn:
    """The straight ways home from all routes of one depot, at the height that the parameters set."""

    clear_height_m: int
    """The height above the depot that would do for this one, to clear the ground and the known obstacles."""
    above_ceiling_m: int
    """By how much the height that is set breaks the ceiling, or 0."""
    meets_unknown_height: bool
    zones: tuple[str, ...]
    """The zones that it may enter."""

    @property
    def is_safe(self) -> bool:
        return not (self.above_ceiling_m or self.meets_unknown_height or self.zones)


def find_straight_returns(
    by_depot: dict[int, Profiles], model: FlightModel
) -> tuple[int, dict[int, StraightReturn]]:
    """Give the one return height that clears the way to every depot, and what each return meets there."""
    # Every straight way home lies in the convex hull of the routes.
    hulls = {
        depot: shapely.multipoints(profiles.xy).convex_hull.buffer(HEADROOM_M)  # type: ignore[union-attr]
        for depot, profiles in by_depot.items()
    }
    shapely.prepare(list(hulls.values()))
    grounds = {depot: _ground_in(hull, model) for depot, hull in hulls.items()}
    heights = {depot: _clear_height(hulls[depot], grounds[depot], by_depot[depot], model) for depot in hulls}
    height_m = max(heights.values(), default=math.ceil(model.rules.altitude))
    zones = [zone for zone in zone_rules(model.city, model.rules, math.inf) if zone.terms.is_barred]
    obstacles, returns = model.obstacles, {}
    for depot, hull in hulls.items():
        elevation, lowest = by_depot[depot].home_ground[0] + height_m, grounds[depot].min()
        is_met = shapely.intersects(hull, obstacles.shapes)
        closed = [name or "a no-fly zone" for name in obstacles.names[is_met & obstacles.is_no_fly]]
        overhead = [
            zone.terms.name
            for zone in zones
            if zone.terms.limits.over(lowest)[0] < elevation + model.rules.clearance
            and zone.terms.limits.over(grounds[depot].max())[1] >= by_depot[depot].elevation.min()
            and hull.intersects(zone.outline.shape)
        ]
        doubtful = obstacles.shapes[~obstacles.is_no_fly & np.isnan(obstacles.heights)]
        doubtful = np.concatenate([doubtful, obstacles.unknown_shapes, obstacles.unmapped_shapes])
        returns[depot] = StraightReturn(
            clear_height_m=heights[depot],
            above_ceiling_m=max(0, math.ceil(elevation - lowest - model.rules.effective_ceiling - 1e-6)),
            meets_unknown_height=bool(shapely.intersects(hull, doubtful).any()),
            zones=tuple(dict.fromkeys([*closed, *overhead])),
        )
    return height_m, returns


def _clear_height(hull: BaseGeometry, ground: Floats, profiles: Profiles, model: FlightModel) -> int:
    obstacles = model.obstacles
    known = shapely.intersects(hull, obstacles.shapes) & np.isfinite(obstacles.heights)
    corners, owner = shapely.get_coordinates(obstacles.shapes[known], return_index=True)
    over_obstacles = (
        ground_elevation(model.city.terrain, corners) + obstacles.heights[known][owner] + HEADROOM_M
    )
    # Whatever is no obstacle stays below the altitude, counted from its own ground.
    highest = np.concatenate([profiles.elevation, over_obstacles, ground + model.rules.altitude]).max()
    return math.ceil(float(highest - profiles.home_ground[0]) - 1e-6)


def _ground_in(hull: BaseGeometry, model: FlightModel) -> Floats:
    return (
        np.zeros(1) if model.city.terrain is None else ground_elevation(model.city.terrain, _points_in(hull))
    )


def _points_in(area: BaseGeometry) -> XY:
    west, south, east, north = area.bounds
    step = max(_TERRAIN_STEP_M, max(east - west, north - south) / _MOST_TERRAIN_STEPS)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(west, east, step), np.arange(south, north, step)))
    inside = shapely.contains_xy(area, x, y)
    return np.column_stack([x[inside], y[inside]])
