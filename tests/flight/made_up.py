"""Profiles and drones for tests that need no city."""

from dataclasses import replace

import numpy as np
import shapely

import emgrid_geo as em
from emgrid_geo.flight.waypoints import Profiles

DRONES = [
    em.Drone(),
    em.Drone(stop_s=60),
    em.Drone.load("flycart-30"),
    replace(em.Drone.load("flycart-30"), stop_s=90, hover_min=9, empty_hover_min=20),
    em.Drone(name="Slow", speed_m_s=12, descent_m_s=0.3, acceleration_m_s2=0.8, hover_min=20, battery_wh=90),
]


def profiles_of(routes, home_ground=0.0, drop_ground=0.0):
    """Profiles from lists of (east, north, elevation)."""
    lines = np.array([shapely.LineString(np.array(route)[:, :2]) if len(route) else None for route in routes])
    return replace(
        Profiles.level(lines, 0),
        elevation=np.array([point[2] for route in routes for point in route], dtype=float),
        home_ground=np.zeros(len(routes)) + home_ground,
        drop_ground=np.zeros(len(routes)) + drop_ground,
    )


def hilly_routes(rng, count, altitude):
    """Straight to tangled, short to long and flat to steep routes, with their rise and the depot's roof."""
    routes, rises = [], rng.normal(size=count) * rng.choice([0, 5, 200], count)
    for rise in rises:
        corners = rng.integers(1, 9)
        heading = rng.uniform(0, 7) + np.cumsum(rng.normal(size=corners)) * rng.choice([0, 0.05, 1.5])
        lengths = rng.uniform(0.01, 1, corners) * rng.choice([3, 60, 900])
        xy = np.vstack(
            [[0, 0], np.cumsum(np.c_[np.sin(heading), np.cos(heading)] * lengths[:, None], axis=0)]
        )
        ground = rise * np.r_[0, np.cumsum(lengths)] / lengths.sum()
        above = rng.uniform(size=corners + 1) * rng.choice([0, 0, 50]) * (rng.random(corners + 1) < 0.6)
        routes.append(np.c_[xy, ground + altitude + above])
    return routes, rises, rng.choice([0, 0, 8.0], count)
