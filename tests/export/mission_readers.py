"""Read and time mission files with nothing from the package: pymavlink, mavsdk and geodesic lengths."""

import math
import time
from contextlib import contextmanager

import numpy as np
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink
from pyproj import Geod

EARTH = Geod(ellps="WGS84")
STEP_M = 0.1


def read_waypoints(path):
    """The home position and the items."""
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    home, *items = loader.wpoints
    return home, items


def read_parameters(folder):
    if (folder / "px4.params").exists():
        rows = (line.split("\t")[2:4] for line in (folder / "px4.params").read_text().splitlines()[1:])
    else:
        rows = (line.split(",") for line in (folder / "ardupilot.param").read_text().splitlines())
    return {name: float(value) for name, value in rows}


@contextmanager
def mavsdk_importer():
    """MAVSDK's reader of `.plan` files. It wants a vehicle, and gets one heartbeat, without any socket."""
    import mavsdk
    from mavsdk.plugins.mission_raw import MissionRaw

    heartbeat = mavlink.MAVLink_heartbeat_message(2, mavlink.MAV_AUTOPILOT_PX4, 0, 0, 3, 3)
    configuration = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.GROUND_STATION)
    with mavsdk.Mavsdk(configuration) as station:
        station.add_any_connection("raw://")
        deadline = time.monotonic() + 30
        while not station.get_systems() and time.monotonic() < deadline:
            station.pass_received_raw_bytes(heartbeat.pack(mavlink.MAVLink(None, 1, 1)))
            time.sleep(0.02)
        plugin = MissionRaw(station.get_systems()[0])
        yield lambda path: plugin.import_qgroundcontrol_mission(str(path))


def flight_seconds(path, drop_ground=0.0):
    """Fly a `.waypoints` file in small steps, with the parameters beside it. The wind has no say, since an
    autopilot holds the speed over the ground that it is given."""
    settings = read_parameters(path.parent)
    acceleration, radius, landing, slow_below, speeds = _limits(settings)
    home, items = read_waypoints(path)
    here, moves, seconds = (home.y, home.x, 0.0), [], 0.0

    def go(lon, lat, height, descent=None):
        nonlocal here
        bearing, _, across = EARTH.inv(here[0], here[1], lon, lat)
        bearing, rise = math.radians(bearing), height - here[2]
        step = np.array([across * math.sin(bearing), across * math.cos(bearing), rise])
        if least_s := max(across / speeds[1], rise / speeds[2], -rise / (descent or speeds[3])):
            moves.append((step, np.linalg.norm(step) / least_s))
        here = (lon, lat, height)

    def stop():
        nonlocal seconds
        seconds += _run_seconds(moves, acceleration, radius) if moves else 0
        moves.clear()

    for item in items:
        if item.command == mavlink.MAV_CMD_DO_CHANGE_SPEED:
            speeds[int(item.param1)] = item.param2
        elif item.command == mavlink.MAV_CMD_NAV_DELAY:
            seconds += item.param1
        elif item.command == mavlink.MAV_CMD_NAV_WAYPOINT:
            go(item.y, item.x, item.z)
        elif item.command == mavlink.MAV_CMD_NAV_TAKEOFF:
            go(*here[:2], item.z)
            stop()
        elif item.command == mavlink.MAV_CMD_NAV_PAYLOAD_PLACE:
            go(item.y, item.x, item.z)
            stop()
            assert 0 < item.z - drop_ground < item.param1
            for height in (drop_ground, item.z):
                go(item.y, item.x, height, settings["PLDP_SPEED_DN"])
                stop()
            seconds += settings["PLDP_DELAY"] + 0.5
        elif item.command == mavlink.MAV_CMD_NAV_LAND:
            ground = 0 if item is items[-1] else drop_ground
            go(item.y, item.x, min(here[2], ground + slow_below))
            go(item.y, item.x, ground, landing)
            stop()
        else:
            assert item.command == mavlink.MAV_CMD_DO_GRIPPER
    return seconds


def _limits(settings):
    """In metres and seconds. The first speeds are the autopilot's defaults, so a mission must set its own."""
    if "WPNAV_ACCEL" in settings:
        names = ("WPNAV_ACCEL", "WPNAV_RADIUS", "LAND_SPEED", "LAND_ALT_LOW")
        return *(settings[name] / 100 for name in names), {1: 10.0, 2: 2.5, 3: 1.5}
    names = ("MPC_ACC_HOR", "NAV_ACC_RAD", "MPC_LAND_SPEED", "MPC_LAND_ALT2")
    speeds = {1: 5.0, 2: settings["MPC_Z_V_AUTO_UP"], 3: settings["MPC_Z_V_AUTO_DN"]}
    return *(settings[name] for name in names), speeds


def _run_seconds(moves, acceleration, radius):
    """Time moves from rest to rest, as fast as the limit at every step and the acceleration allow."""
    lengths, limits, last = [], [0.0], None
    for step, speed in moves:
        metres = np.linalg.norm(step)
        count = max(2, math.ceil(metres / STEP_M))
        limits[-1] = min(limits[-1], speed)
        if last is not None and (half := math.acos(np.clip(-last @ step / metres, -1, 1)) / 2) < 1.57:
            limits[-1] = min(
                limits[-1], math.sqrt(acceleration * radius * math.sin(half) / (1 - math.sin(half)))
            )
        lengths += [metres / count] * count
        limits += [speed] * count
        last = step / metres
    squared, gained = np.r_[limits[:-1], 0] ** 2, 2 * acceleration * np.r_[0, np.cumsum(lengths)]
    from_behind = np.minimum.accumulate(squared - gained) + gained
    from_ahead = np.minimum.accumulate((squared + gained)[::-1])[::-1] - gained
    speeds = np.sqrt(np.maximum(np.minimum(from_behind, from_ahead), 0))
    return float((2 * np.array(lengths) / (speeds[1:] + speeds[:-1])).sum())
