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


def _level(*corners, height=60):
    return [(x, y, height) for x, y in corners]


def _bending(count, metres, degrees):
    """Legs of one length, each turned against the last by the next of `degrees`."""
    headings = np.radians(np.cumsum(np.resize(degrees, count)))
    steps = metres * np.c_[np.cos(headings), np.sin(headings)]
    return _level((0, 0), *np.cumsum(steps, axis=0))


TIMED_ROUTES = {
    "a hop of 12 m": (_level((0, 0), (12, 0)), {}),
    "a straight kilometre": (_level((0, 0), (500, 0), (1000, 0)), {}),
    "a straight line with a waypoint every 25 m": (_bending(16, 25, [0]), {}),
    "a staircase of blocks": (_bending(6, 110, [90, -90]), {}),
    "a curve of 10 degrees a leg": (_bending(10, 45, [10]), {}),
    "a swerve and a spur": (_level((0, 0), (200, 0), (206, 3), (230, 3), (236, 0), (420, 0), (420, 6)), {}),
    "a low flight": (_level((0, 0), (300, 0), (500, 150), height=18), {"altitude": 18}),
    "over a ridge": ([(0, 0, 60), (150, 0, 110), (250, 0, 115), (450, 80, 60)], {}),
    "a dog leg in wind": (_level((0, 0), (450, 0), (450, 350), (600, 420)), {"wind": 6, "wind_from": 250}),
    "a heavy drone at 100 m": (
        _level((0, 0), (300, 0), (380, 200), height=100),
        {"altitude": 100, "drone": em.Drone.load("flycart-30")},
    ),
}
"""Routes over flat ground with their conditions. flown_times.csv has the seconds that ArduCopter took."""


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
