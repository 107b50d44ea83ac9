"""The autopilot parameters that the missions count on, and the note that explains them to the pilot."""

from __future__ import annotations

import math
import textwrap
from typing import NamedTuple

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.city.obstacles.rules import HEADROOM_M
from emgrid_geo.export.missions.fences import FENCE_MARGIN_M, MOST_FENCE_POINTS, NEAR_M
from emgrid_geo.export.missions.items import Autopilot, release_delay_s
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.kinematics import APPROACH_M, WAYPOINT_RADIUS_M, touch_down_speed
from emgrid_geo.flight.waypoints import Profiles

PARAMETER_FILES = {"ardupilot": "ardupilot.param", "px4": "px4.params"}

_TERRAIN_STEP_M, _MOST_TERRAIN_STEPS = 10.0, 600
_PX4_INTEGER, _PX4_REAL = 6, 9
_PX4_SLOWEST_LANDING_M_S = 0.6


class SafeReturn(NamedTuple):
    """What a straight flight home from anywhere on one depot's routes would meet."""

    height_m: int
    """The height above the depot that clears the ground and every obstacle of known height."""
    meets_unknown_height: bool
    meets_zone: bool


def find_safe_return(profiles: Profiles, city: City, obstacles: Obstacles) -> SafeReturn:
    """Work out the return height for the routes of one depot. Every way home lies in their convex hull."""
    hull = shapely.linestrings(profiles.xy).convex_hull.buffer(HEADROOM_M)  # type: ignore[union-attr]
    shapely.prepare(hull)
    met = shapely.intersects(hull, obstacles.shapes)
    solid = met & ~obstacles.is_no_fly
    known = solid & np.isfinite(obstacles.heights)
    corners, owner = shapely.get_coordinates(obstacles.shapes[known], return_index=True)
    tops = [profiles.elevation, _ground(city, corners) + obstacles.heights[known][owner] + HEADROOM_M]
    if city.terrain is not None:
        # Whatever is no obstacle stays below the altitude, counted from its own ground.
        tops.append(_ground(city, _points_in(hull)) + obstacles.rules.altitude)
    height_m = np.nanmax(np.concatenate(tops)) - profiles.home_ground.min()
    meets_unknown = (solid & ~known).any() or shapely.intersects(hull, obstacles.unknown_shapes).any()
    return SafeReturn(math.ceil(height_m - 1e-6), bool(meets_unknown), bool((met & ~solid).any()))


def parameter_file(conditions: FlightConditions, autopilot: Autopilot, return_height_m: int) -> bytes:
    """Write the parameters in the format that the autopilot's usual ground station loads."""
    drone = conditions.drone
    fastest = drone.speed_m_s + conditions.wind
    if autopilot == "ardupilot":
        in_centimetres = {
            "LAND_ALT_LOW": APPROACH_M,
            "LAND_SPEED": touch_down_speed(drone),
            "RTL_ALT": return_height_m,
            "WPNAV_ACCEL": drone.acceleration_m_s2,
            "WPNAV_ACCEL_Z": drone.acceleration_m_s2,
            "WPNAV_RADIUS": WAYPOINT_RADIUS_M,
            "WPNAV_SPEED": drone.speed_m_s,
            "WPNAV_SPEED_DN": drone.descent_m_s,
            "WPNAV_SPEED_UP": drone.climb_m_s,
        }
        values = {name: round(value * 100) for name, value in in_centimetres.items()} | {
            "FENCE_ACTION": 4,
            "FENCE_ENABLE": 1,
            "FENCE_MARGIN": FENCE_MARGIN_M,
            "FENCE_TYPE": 4,
            "GRIP_ENABLE": 1,
            "GRIP_TYPE": 1,
            "PLDP_DELAY": release_delay_s(drone),
            "PLDP_SPEED_DN": touch_down_speed(drone),
            "RTL_CONE_SLOPE": 0,
        }
        return "".join(f"{name},{value:g}\n" for name, value in sorted(values.items())).encode()
    integers = {"GF_ACTION": 2, "PD_GRIPPER_EN": 1, "PD_GRIPPER_TYPE": 0, "RTL_CONE_ANG": 90}
    reals = {
        "MPC_ACC_DOWN_MAX": drone.acceleration_m_s2,
        "MPC_ACC_HOR": drone.acceleration_m_s2,
        "MPC_ACC_UP_MAX": drone.acceleration_m_s2,
        "MPC_LAND_ALT1": APPROACH_M + 1,
        "MPC_LAND_ALT2": APPROACH_M,
        "MPC_LAND_SPEED": _PX4_SLOWEST_LANDING_M_S,
        "MPC_XY_CRUISE": drone.speed_m_s,
        "MPC_XY_VEL_MAX": fastest,
        "MPC_Z_VEL_MAX_DN": drone.descent_m_s,
        "MPC_Z_VEL_MAX_UP": drone.climb_m_s,
        "MPC_Z_V_AUTO_DN": drone.descent_m_s,
        "MPC_Z_V_AUTO_UP": drone.climb_m_s,
        "MPC_TKO_SPEED": drone.climb_m_s,
        "NAV_ACC_RAD": WAYPOINT_RADIUS_M,
        "RTL_RETURN_ALT": return_height_m,
    }
    rows = (
        f"1\t1\t{name}\t{value:g}\t{_PX4_INTEGER if name in integers else _PX4_REAL}\n"
        for name, value in sorted((integers | reals).items())
    )
    return f"# Vehicle-Id Component-Id Name Value Type\n{''.join(rows)}".encode()


def short_note(over_terrain: bool) -> str:
    """Say in a line what every mission file must say of itself."""
    if over_terrain:
        return "Not flown. Heights are above the take-off point, and follow the plan's terrain."
    return "Not flown. Heights are above the take-off point, and flat ground is assumed."


def readme(
    conditions: FlightConditions,
    autopilot: Autopilot,
    over_terrain: bool,
    returns: dict[int, SafeReturn],
    ceiling: float,
) -> bytes:
    """Write the note for the pilot. `returns` has an entry for each depot that has missions."""
    paragraphs = [
        "These missions have not been flown, in the air or in a simulator. Check each in your ground "
        "station. index.csv says how well each route was checked, and why any delivery has no mission.",
        "Heights are above the take-off point, and follow the terrain that the plan was given. Take off "
        "from the depot itself."
        if over_terrain
        else "Heights are above the take-off point, and flat ground is assumed: the plan had no terrain. "
        "Where the ground rises, the drone flies lower than planned, or into it.",
        _on_speeds(conditions),
        f"The missions count on the parameters in {PARAMETER_FILES[autopilot]}. Compare them with your "
        f"aircraft's before you load them. {_ON_PARAMETERS[autopilot]}",
        f"Fences: each .plan file holds the closed zones within {NEAR_M:g} m of its route or of the way "
        "home; a .waypoints file cannot hold any. Buildings are not fenced. A Pixhawk stores about "
        f"{MOST_FENCE_POINTS} fence points, and the column `fence` of index.csv says whether each fits.",
        "Failsafe: a return to launch flies straight home and ignores the route. The parameters set the "
        "greatest of the heights below, which clear the ground and the known obstacles on any such way.",
        *(_on_return(depot, way, ceiling) for depot, way in returns.items()),
    ]
    return (
        "\n\n".join(textwrap.fill(text, 100, break_on_hyphens=False) for text in paragraphs) + "\n"
    ).encode()


_ON_PARAMETERS = {
    "ardupilot": "FENCE_TYPE 4 switches on the zones alone, without the usual circle round home, and "
    "FENCE_ACTION 4 brakes at a fence where the default would fly straight home. The GRIP parameters assume "
    "a servo gripper, whose output you must assign. Without a gripper nothing is released, and with an open "
    "one the drop is skipped, so close it before take-off. The names are those of Copter 4.5 and 4.6. Copter "
    "4.7 renamed the RTL, LAND and WPNAV parameters and counts them in metres, as in RTL_ALT_M: there, set "
    "them by hand.",
    "px4": "They set the climb and descent rates, which a PX4 mission cannot. GF_ACTION 2 holds at a fence. "
    "The drone lands at the drop, opens a servo gripper, whose output you must assign, and takes off again. "
    "It stays armed on the ground. The names are those of PX4 1.14 to 1.16; later ones lack PD_GRIPPER_EN.",
}


def _on_speeds(conditions: FlightConditions) -> str:
    drone = conditions.drone
    text = f"The speeds are those of the {drone.name} in calm air."
    if conditions.wind:
        text = (
            f"The speeds over the ground are those of the {drone.name} in a wind of {conditions.wind:g} m/s "
            f"from {conditions.wind_from:g} degrees. In any other wind, plan again."
        )
    if drone.has_fixed_stop:
        text += f" The plan allows a fixed {drone.stop_s:g} s for each stop, which these missions may exceed."
    return text


def _on_return(depot: int, way: SafeReturn, ceiling: float) -> str:
    text = f"Depot {depot}: return at {way.height_m} m above the take-off point."
    if way.height_m > ceiling:
        text += f" That is more than the ceiling of {ceiling:g} m."
    if way.meets_unknown_height:
        text += " Obstacles of unknown height may stand in the way, and be taller."
    if way.meets_zone:
        text += " A straight return may cross a closed zone at any height."
    return text


def _ground(city: City, xy: XY) -> Floats:
    return np.zeros(len(xy)) if city.terrain is None or not len(xy) else np.asarray(city.terrain.heights(xy))


def _points_in(area: shapely.Polygon) -> XY:
    west, south, east, north = area.bounds
    step = max(_TERRAIN_STEP_M, max(east - west, north - south) / _MOST_TERRAIN_STEPS)
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(west, east, step), np.arange(south, north, step)))
    inside = shapely.contains_xy(area, x, y)
    return np.column_stack([x[inside], y[inside]])
