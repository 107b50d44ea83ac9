"""The MAVLink items that fly one delivery, and the two file formats that hold them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.gis.layer import ATTRIBUTION, DECIMALS
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.kinematics import APPROACH_M, cruise_seconds
from emgrid_geo.flight.waypoints import Profiles

Autopilot: TypeAlias = Literal["ardupilot", "px4"]

# MAVLink's numbers.
_WAYPOINT, _LAND, _TAKE_OFF, _DELAY, _PLACE_PAYLOAD, _CHANGE_SPEED, _GRIPPER = 16, 21, 22, 93, 94, 178, 211
_RETURN_PATH_START = 188
_GROUND_SPEED, _CLIMB_SPEED, _DESCENT_SPEED = 1, 2, 3
_ABOVE_SEA, _NO_POSITION, _ABOVE_HOME = 0, 2, 3
_FIRMWARE = {"ardupilot": 3, "px4": 12}
_QUADROTOR = 2

_ARDUPILOT_CLIMB_M_S = 2.5
_SPEED_TOLERANCE = 0.03
PX4_FASTEST_M_S = 20.0
_TERRAIN_ERROR_M = 20.0
"""The drone feels this far below the mapped ground, since elevation models hold part of roofs and trees."""


class Item(NamedTuple):
    """One step of a mission: a command, its first four parameters and, if it has one, its position."""

    command: int
    parameters: tuple[float, float, float, float]
    lat: float = 0.0
    lon: float = 0.0
    height: float = 0.0
    frame: int = _NO_POSITION


class Course(NamedTuple):
    """One route as a mission sees it, with heights in metres above the place of take-off."""

    points: list[tuple[float, float, float]]
    """The latitude, longitude and height of each waypoint on the way out."""
    drop_ground: float
    feeling_m: float
    """The height above the drop at which the slow descent begins."""
    home_doubt_m: float
    speeds_out: list[float]
    speeds_back: list[float]
    """The speed over the ground on each segment, in the order flown."""
    over_terrain: bool
    home: tuple[float, float, float]
    """The latitude and longitude of the place of take-off, and its elevation above the sea."""


def plot_courses(profiles: Profiles, frame: LocalFrame, conditions: FlightConditions) -> Iterator[Course]:
    """Turn each profile into degrees, heights above home and speeds over the ground."""
    lon, lat = frame.unproject(profiles.xy).round(DECIMALS).T
    heights = profiles.elevation - profiles.home_ground[profiles.route_of]
    points = list(zip(lat.tolist(), lon.tolist(), heights.tolist(), strict=True))
    heading = np.arctan2(*np.diff(profiles.xy, axis=0).T)
    out, back = _ground_speeds(heading, conditions), _ground_speeds(heading + np.pi, conditions)
    drop_ground, feeling_m = profiles.drop_ground - profiles.home_ground, profiles.feeling_m
    for row, (start, end) in enumerate(pairwise(profiles.starts.tolist())):
        yield Course(
            points=points[start:end],
            drop_ground=float(drop_ground[row]),
            feeling_m=float(feeling_m[row]),
            home_doubt_m=min(float(profiles.home_doubt_m[row]), conditions.altitude),
            speeds_out=_steadied(out[start : end - 1]),
            speeds_back=_steadied(back[start : end - 1][::-1]),
            over_terrain=profiles.over_terrain,
            home=(points[start][0], points[start][1], round(float(profiles.home_ground[row]), 2)),
        )


def list_items(course: Course, conditions: FlightConditions, autopilot: Autopilot) -> list[Item]:
    """List a delivery's items. The way back is spelled out, since a return to launch would fly straight."""
    drone, is_px4 = conditions.drone, autopilot == "px4"
    # PX4 reads a yaw of 0 as north, and no number as its usual heading.
    yaw, fastest = (math.nan, PX4_FASTEST_M_S) if is_px4 else (0.0, math.inf)

    def at(command: int, lat: float, lon: float, height: float, first: float = 0.0) -> Item:
        # ArduPilot reads a height of exactly 0 as the height at which it already is.
        height = round(height, 2) or (0.0 if command == _LAND else 0.01)
        return Item(command, (first, 0.0, 0.0, yaw), lat, lon, height, _ABOVE_HOME)

    def follow(points: list[tuple[float, float, float]], speeds: list[float], down_to: float) -> list[Item]:
        """Fly the route, and descend quickly at its end. A waypoint under the ground strands the drone."""
        items, last_speed = [], None
        for point, speed in zip(points[1:], speeds, strict=True):
            if (speed := min(speed, fastest)) != last_speed:
                items.append(_change_speed(_GROUND_SPEED, last_speed := speed))
            items.append(at(_WAYPOINT, *point))
        lat, lon, height = points[-1]
        if round(height, 2) > round(down_to, 2):
            items.append(at(_WAYPOINT, lat, lon, down_to))
        return items

    home, drop = course.points[0], course.points[-1]
    take_off, feel_from = at(_TAKE_OFF, *home), course.drop_ground + course.feeling_m
    if is_px4:
        # PX4 takes every change of speed for one over the ground, so its vertical speeds are parameters.
        opening = [take_off]
        release = [
            at(_LAND, *drop[:2], course.drop_ground),
            Item(_GRIPPER, (1.0, 0.0, 0.0, 0.0)),
            Item(_DELAY, (release_delay_s(drone), -1.0, -1.0, -1.0)),
            at(_WAYPOINT, *drop),  # PX4 rejects a mission with a second take-off
        ]
    else:
        climb = _change_speed(_CLIMB_SPEED, drone.climb_m_s)
        # Ground stations expect the take-off first, so it yields only to a rate that it needs itself.
        opening = [take_off, climb] if drone.climb_m_s == _ARDUPILOT_CLIMB_M_S else [climb, take_off]
        opening.append(_change_speed(_DESCENT_SPEED, drone.descent_m_s))
        below_m = course.home_doubt_m + (_TERRAIN_ERROR_M if course.over_terrain else conditions.altitude)
        release = [
            # A failsafe joins the nearest leg after this mark. The climb from the drop must be one of those,
            # or a drone down there would head straight for the next waypoint.
            Item(_RETURN_PATH_START, (0.0, 0.0, 0.0, 0.0)),
            at(_PLACE_PAYLOAD, *drop[:2], feel_from, round(course.feeling_m + below_m, 2)),
        ]
        if round(drop[2], 2) > round(feel_from, 2):
            release.append(at(_WAYPOINT, *drop))
    return [
        *opening,
        *follow(course.points, course.speeds_out, feel_from),
        *release,
        *follow(course.points[::-1], course.speeds_back, APPROACH_M),
        at(_LAND, *home[:2], 0.0),
    ]


def release_delay_s(drone: Drone) -> float:
    """Give the part of the release that is waiting. A second goes on sensing the ground and letting go."""
    return max(drone.release_s - 1, 0.0)


def waypoints_file(items: list[Item], home: tuple[float, float, float]) -> bytes:
    """Write the items as `QGC WPL 110`. `home` is a latitude, a longitude and an elevation above the sea."""
    rows = [Item(_WAYPOINT, (0.0, 0.0, 0.0, 0.0), *home, _ABOVE_SEA), *items]
    lines = [f"{number}\t{int(number == 0)}\t{_as_row(item)}\n" for number, item in enumerate(rows)]
    return f"QGC WPL 110\n{''.join(lines)}".encode()


def plan_file(
    items: list[Item],
    home: tuple[float, float, float],
    fence: str,
    drone: Drone,
    autopilot: Autopilot,
    note: str,
) -> bytes:
    """Write the items as a QGroundControl plan. `fence` is the JSON text of its `geoFence`."""
    # The text is put together by hand because routes share most of their items, which are then encoded once.
    steps = ", ".join(f'{{"doJumpId": {number}, {_as_json(item)}' for number, item in enumerate(items, 1))
    head = {"fileType": "Plan", "version": 1, "groundStation": "QGroundControl"}
    mission = {
        "version": 2,
        "firmwareType": _FIRMWARE[autopilot],
        "vehicleType": _QUADROTOR,
        "globalPlanAltitudeMode": 1,
        "cruiseSpeed": drone.speed_m_s,
        "hoverSpeed": drone.speed_m_s,
        "plannedHomePosition": home,
    }
    return (
        f"{json.dumps(head | {'attribution': ATTRIBUTION, 'note': note})[:-1]}, "
        f'"mission": {json.dumps(mission)[:-1]}, "items": [{steps}]}}, '
        f'"geoFence": {fence}, "rallyPoints": {{"version": 2, "points": []}}}}\n'
    ).encode()


def _ground_speeds(heading: Floats, conditions: FlightConditions) -> list[float]:
    """Give the speed over the ground on each heading, rounded up so that none is slower than planned."""
    east, north, wind = np.sin(heading), np.cos(heading), conditions.wind_velocity
    per_metre = cruise_seconds(east, north, np.ones(len(heading)), conditions.drone.speed_m_s, wind)
    return list((np.ceil(10 / per_metre - 1e-6) / 10).tolist())


def _steadied(speeds: list[float]) -> list[float]:
    """Give each run of nearly equal speeds its greatest, so that the run needs one item."""
    steady: list[float] = []
    first, least, most = 0, math.inf, 0.0
    for number, speed in enumerate(speeds):
        if max(most, speed) > min(least, speed) * (1 + _SPEED_TOLERANCE):
            steady += [most] * (number - first)
            first, least, most = number, speed, speed
        least, most = min(least, speed), max(most, speed)
    return steady + [most] * (len(speeds) - first)


def _change_speed(kind: int, speed: float) -> Item:
    return Item(_CHANGE_SPEED, (float(kind), speed, -1.0, 0.0))


@lru_cache(maxsize=20_000)
def _as_row(item: Item) -> str:
    numbers = "\t".join(
        f"{value:.{DECIMALS}f}" for value in (*item.parameters, item.lat, item.lon, item.height)
    )
    return f"{item.frame}\t{item.command}\t{numbers}\t1"


@lru_cache(maxsize=20_000)
def _as_json(item: Item) -> str:
    """Encode an item without its opening brace."""
    numbers = ", ".join(map(str, (*item.parameters, item.lat, item.lon, item.height))).replace("nan", "null")
    height = f', "Altitude": {item.height}, "AltitudeMode": 1, "AMSLAltAboveTerrain": null'
    return (
        f'"type": "SimpleItem", "command": {item.command}, "frame": {item.frame}, "params": [{numbers}], '
        f'"autoContinue": true{height if item.frame == _ABOVE_HOME else ""}}}'
    )
