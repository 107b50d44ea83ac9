"""A MAVLink connection to a simulated aircraft on this computer, with the steps that a pilot takes on it."""

import math
import os
import time
from dataclasses import dataclass, field

os.environ["MAVLINK20"] = "1"
from pymavlink import mavutil

MAV = mavutil.mavlink
_SILENCE_S, _ARMING_TRIES = 60, 12


@dataclass
class Log:
    """What happened in one flight. `track` has rows of seconds, longitude, latitude and height above home."""

    track: list = field(default_factory=list)
    items: list = field(default_factory=list)
    """The mission item that was being flown at each row of `track`."""
    texts: list = field(default_factory=list)
    released_at: tuple | None = None
    has_ended: bool = False


class Link:
    """Every message goes through `receive`, which keeps the simulator's clock and the latest of each kind."""

    def __init__(self, address, process):
        self.connection = mavutil.mavlink_connection(address, retries=60)
        self.mav, self.process = self.connection.mav, process
        self.clock_s, self.latest, self.texts, self.listeners = 0.0, {}, [], []
        self.until("HEARTBEAT", within_s=math.inf)

    def receive(self):
        deadline = time.monotonic() + _SILENCE_S
        while (message := self.connection.recv_match(blocking=True, timeout=1)) is None:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"The simulator has stopped. Its last words were {self.texts[-3:]}.")
        self.latest[message.get_type()] = message
        if message.get_type() == "SYSTEM_TIME":
            self.clock_s = message.time_boot_ms / 1000
        elif message.get_type() == "STATUSTEXT":
            self.texts.append(message.text)
        for listener in self.listeners:
            listener(message)
        return message

    def until(self, kind, holds=lambda _: True, within_s=120):
        """Wait for a message of a kind for which `holds` is true. The time is the simulator's."""
        end_s = self.clock_s + within_s
        while self.clock_s < end_s:
            message = self.receive()
            if message.get_type().startswith(kind) and holds(message):
                return message
        return None

    def idle(self, seconds):
        self.until("nothing", within_s=seconds)

    def command(self, number, *values):
        """Send a command, and tell whether it was accepted."""
        self.mav.command_long_send(1, 1, number, 0, *values, *[0] * (7 - len(values)))
        answer = self.until("COMMAND_ACK", lambda answer: answer.command == number)
        return answer is not None and answer.result == MAV.MAV_RESULT_ACCEPTED

    def stream(self, **hertz):
        for name, rate in hertz.items():
            self.command(MAV.MAV_CMD_SET_MESSAGE_INTERVAL, getattr(MAV, f"MAVLINK_MSG_ID_{name}"), 1e6 / rate)

    def set_parameter(self, name, value, kind=MAV.MAV_PARAM_TYPE_REAL32):
        self.mav.param_set_send(1, 1, name.encode(), value, kind)
        if self.until("PARAM_VALUE", lambda echo: echo.param_id == name) is None:
            raise RuntimeError(f"The autopilot has no parameter {name}.")

    def upload_plan(self, plan, *, with_home):
        """Upload a QGroundControl plan's mission and its fence."""
        mission, fence = plan["mission"], plan["geoFence"]
        items = [(item["frame"], item["command"], item["params"]) for item in mission["items"]]
        home = [(0, MAV.MAV_CMD_NAV_WAYPOINT, [0, 0, 0, 0, *mission["plannedHomePosition"]])]
        circles = [
            (0, MAV.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, [circle["radius"], 0, 0, 0, *circle["center"], 0])
            for circle in (entry["circle"] for entry in fence["circles"])
        ]
        corners = [
            (0, MAV.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION, [len(ring), 0, 0, 0, *corner, 0])
            for ring in (entry["polygon"] for entry in fence["polygons"])
            for corner in ring
        ]
        self._upload(circles + corners, MAV.MAV_MISSION_TYPE_FENCE)
        self._upload(home + items if with_home else items, MAV.MAV_MISSION_TYPE_MISSION)

    def _upload(self, items, kind):
        def is_ours(message):
            return getattr(message, "mission_type", None) == kind

        self.mav.mission_count_send(1, 1, len(items), kind)
        while message := self.until("MISSION_", is_ours):
            if message.get_type().startswith("MISSION_REQUEST"):
                frame, command, values = items[message.seq]
                *first, lat, lon, height = (math.nan if value is None else value for value in values)
                place = round(lat * 1e7), round(lon * 1e7), height
                self.mav.mission_item_int_send(1, 1, message.seq, frame, command, 0, 1, *first, *place, kind)
            elif message.type == MAV.MAV_MISSION_ACCEPTED:
                return
            elif message.type != MAV.MAV_MISSION_INVALID_SEQUENCE:  # the answer to a repeated request
                break
        raise RuntimeError(f"The upload was refused: {message}. The autopilot said {self.texts[-3:]}.")

    def arm(self):
        """Arm with every check on. The estimate of the position may need some time to settle."""
        for _ in range(_ARMING_TRIES):
            if self.command(MAV.MAV_CMD_COMPONENT_ARM_DISARM, 1):
                return
            self.idle(5)
        raise RuntimeError(f"The drone will not arm: {self.texts[-3:]}")

    def is_disarmed_within(self, seconds):
        def is_disarmed(heartbeat):
            return not heartbeat.base_mode & MAV.MAV_MODE_FLAG_SAFETY_ARMED

        return self.until("HEARTBEAT", is_disarmed, seconds) is not None
