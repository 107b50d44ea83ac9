"""Read mission files with nothing from the package, but with pymavlink and mavsdk."""

import time
from contextlib import contextmanager

from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink


def read_waypoints(path):
    """The home position and the items."""
    loader = mavwp.MAVWPLoader()
    loader.load(str(path))
    home, *items = loader.wpoints
    return home, items


def read_parameters(folder, name="ardupilot.param"):
    if (folder / "px4.params").exists():
        rows = (line.split("\t")[2:4] for line in (folder / "px4.params").read_text().splitlines()[1:])
    else:
        rows = (line.split(",") for line in (folder / name).read_text().splitlines())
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
