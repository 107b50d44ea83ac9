"""The autopilot parameters that the missions count on, in the formats that ground stations load."""

from __future__ import annotations

from emgrid_geo.export.missions.fences import FENCE_MARGIN_M
from emgrid_geo.export.missions.items import PX4_FASTEST_M_S, Autopilot, release_delay_s
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.kinematics import APPROACH_M, JERK_M_S3, WAYPOINT_RADIUS_M, touch_down_speed

ARDUPILOT_FILE, ARDUPILOT_RENAMED_FILE, PX4_FILE = "ardupilot.param", "ardupilot-4.7.param", "px4.params"

_FENCE_ABOVE_FLIGHTS_M = 10
_HEIGHT_AND_ZONES = 5
"""ArduPilot will not arm with a fence that is switched on and empty. A greatest height is never empty."""
_JOIN_RETURN_PATH = dict.fromkeys(("BATT_FS_LOW_ACT", "FS_GCS_ENABLE", "FS_THR_ENABLE"), 6)
"""SmartRTL is no substitute: on the way back it may first fly to the drop again."""
_RETRACE_OR_LAND = 5
"""A fence cannot send the drone to the return path, and braking would leave it hovering in the zone."""
_PX4_INTEGER, _PX4_REAL = 6, 9


def parameter_files(
    conditions: FlightConditions, autopilot: Autopilot, return_height_m: int
) -> dict[str, str]:
    """Give the text of each parameter file by its name. No waypoint lies above the return height."""
    if autopilot == "px4":
        return {PX4_FILE: _px4(conditions, return_height_m)}
    drone = conditions.drone
    # Copter 4.7 renamed these, and counts them in metres where they were in centimetres.
    renamed = [
        ("LAND_ALT_LOW", "LAND_ALT_LOW_M", APPROACH_M),
        ("LAND_SPEED", "LAND_SPD_MS", touch_down_speed(drone)),
        ("RTL_ALT", "RTL_ALT_M", return_height_m),
        ("WPNAV_ACCEL", "WP_ACC", drone.acceleration_m_s2),
        ("WPNAV_ACCEL_Z", "WP_ACC_Z", drone.acceleration_m_s2),
        ("WPNAV_RADIUS", "WP_RADIUS_M", WAYPOINT_RADIUS_M),
        ("WPNAV_SPEED", "WP_SPD", drone.speed_m_s),
        ("WPNAV_SPEED_DN", "WP_SPD_DN", drone.descent_m_s),
        ("WPNAV_SPEED_UP", "WP_SPD_UP", drone.climb_m_s),
    ]
    in_both: dict[str, float] = {
        **_JOIN_RETURN_PATH,
        "BATT_FS_CRT_ACT": 1,
        "FENCE_ACTION": _RETRACE_OR_LAND,
        "FENCE_ALT_MAX": return_height_m + _FENCE_ABOVE_FLIGHTS_M,
        "FENCE_ENABLE": 1,
        "FENCE_MARGIN": FENCE_MARGIN_M,
        "FENCE_TYPE": _HEIGHT_AND_ZONES,
        "GRIP_ENABLE": 1,
        "GRIP_TYPE": 1,
        "PLDP_DELAY": release_delay_s(drone),
        "PLDP_SPEED_DN": touch_down_speed(drone),
        "RTL_CONE_SLOPE": 0,
    }
    files = {
        ARDUPILOT_FILE: {name: round(value * 100) for name, _, value in renamed} | {"WPNAV_JERK": JERK_M_S3},
        ARDUPILOT_RENAMED_FILE: {name: value for _, name, value in renamed} | {"WP_JERK": JERK_M_S3},
    }
    return {
        file: "".join(f"{name},{value:g}\n" for name, value in sorted((in_both | own).items()))
        for file, own in files.items()
    }


def _px4(conditions: FlightConditions, return_height_m: int) -> str:
    drone = conditions.drone
    integers = {"GF_ACTION": 2, "PD_GRIPPER_EN": 1, "PD_GRIPPER_TYPE": 0, "RTL_CONE_ANG": 90, "RTL_TYPE": 2}
    # Each value stands with the least and the most that PX4 takes.
    bounded = {
        "MPC_ACC_DOWN_MAX": (drone.acceleration_m_s2, 2, 15),
        "MPC_ACC_HOR": (drone.acceleration_m_s2, 2, 15),
        "MPC_ACC_UP_MAX": (drone.acceleration_m_s2, 2, 15),
        "MPC_LAND_SPEED": (touch_down_speed(drone), 0.6, 4),
        "MPC_TKO_SPEED": (drone.climb_m_s, 1, 5),
        "MPC_XY_CRUISE": (drone.speed_m_s, 3, PX4_FASTEST_M_S),
        "MPC_XY_VEL_MAX": (drone.speed_m_s + conditions.wind, 3, PX4_FASTEST_M_S),
        "MPC_Z_VEL_MAX_DN": (drone.descent_m_s, 0.5, 4),
        "MPC_Z_VEL_MAX_UP": (drone.climb_m_s, 0.5, 8),
        "MPC_Z_V_AUTO_DN": (drone.descent_m_s, 0.5, 4),
        "MPC_Z_V_AUTO_UP": (drone.climb_m_s, 0.5, 8),
    }
    reals = {name: min(max(value, least), most) for name, (value, least, most) in bounded.items()} | {
        "MPC_LAND_ALT1": APPROACH_M + 1,
        "MPC_LAND_ALT2": APPROACH_M,
        "NAV_ACC_RAD": WAYPOINT_RADIUS_M,
        "RTL_RETURN_ALT": return_height_m,
    }
    rows = (
        f"1\t1\t{name}\t{value:g}\t{_PX4_INTEGER if name in integers else _PX4_REAL}\n"
        for name, value in sorted((integers | reals).items())
    )
    return f"# Vehicle-Id Component-Id Name Value Type\n{''.join(rows)}"
