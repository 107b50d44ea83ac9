"""Fly one mission in PX4's built-in simulator (SIH), by the steps of the note for the pilot."""

import json
import os
import signal
import struct
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.flights.link import MAV, Link, Log

_QUADROTOR, _GRIPPER_OUTPUT = "10040", 430
_AUTO, _MISSION, _RETURN = 4, 4, 5
_SPEED_UP = 15
_DRAG_N_S_M = 0.2
"""The simulator's own quadrotor has five times this drag, and cannot cruise at 17 m/s."""
_LONGEST_FLIGHT_S = 1500
_TAKE_OFF_SAMPLES = 50
"""The gripper's output changes on arming, so it is watched only from here on."""


class PX4:
    autopilot = "px4"

    def __init__(self, build):
        self.build = Path(build).resolve()

    def can_fly(self, trial):
        """This simulator has flat ground and no wind."""
        return trial.ground is None and not trial.conditions.wind

    def fly(self, trial):
        plan = json.loads(trial.mission.read_bytes())
        home = plan["mission"]["plannedHomePosition"]
        with tempfile.TemporaryDirectory() as folder:
            with self._running(folder) as link:
                _load_parameters(link, trial.mission.with_name("px4.params"), home)
            with self._running(folder) as link:  # this start is the reboot
                link.until("HOME_POSITION")
                link.upload_plan(plan, with_home=False)
                link.command(MAV.MAV_CMD_DO_GRIPPER, 1, MAV.GRIPPER_ACTION_GRAB)
                return _fly(link, trial)

    @contextmanager
    def _running(self, folder):
        command = [self.build / "bin/px4", "-d", "-w", folder, self.build / "etc"]
        settings = {"PX4_SYS_AUTOSTART": _QUADROTOR, "PX4_SIM_SPEED_FACTOR": str(_SPEED_UP)}
        with subprocess.Popen(
            command,
            env=os.environ | settings,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        ) as run:
            try:
                link = Link("udpin:127.0.0.1:14540", run)
                link.listeners.append(lambda message: _keep_in_touch(link, message))
                link.stream(SYSTEM_TIME=5, HIL_STATE_QUATERNION=5, MISSION_CURRENT=5, SERVO_OUTPUT_RAW=5)
                unread = ("HIGHRES_IMU", "ATTITUDE", "ATTITUDE_QUATERNION", "ODOMETRY", "GLOBAL_POSITION_INT")
                link.stream(**dict.fromkeys((*unread, "LOCAL_POSITION_NED", "TIMESYNC"), 0.1))
                link.idle(5)
                yield link
                link.connection.close()
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(run.pid, signal.SIGKILL)


def _keep_in_touch(link, message):
    """PX4 sends its messages for the pilot only to a ground station that it hears from."""
    if message.get_type() == "HEARTBEAT":
        link.mav.heartbeat_send(MAV.MAV_TYPE_GCS, MAV.MAV_AUTOPILOT_INVALID, 0, 0, 0)


def _set(link, name, value, kind):
    if kind == MAV.MAV_PARAM_TYPE_INT32:  # PX4 takes an integer's bytes in the place of a float's
        (value,) = struct.unpack("<f", struct.pack("<i", int(value)))
    link.set_parameter(name, value, kind)


def _load_parameters(link, path, home):
    for line in path.read_text().splitlines()[1:]:
        _, _, name, value, kind = line.split()
        _set(link, name, float(value), int(kind))
    _set(link, "PWM_MAIN_FUNC5", _GRIPPER_OUTPUT, MAV.MAV_PARAM_TYPE_INT32)
    # These concern the simulation alone.
    for name, degrees in {"SIH_LOC_LAT0": home[0], "SIH_LOC_LON0": home[1]}.items():
        _set(link, name, round(degrees * 1e7), MAV.MAV_PARAM_TYPE_INT32)
    link.set_parameter("SIH_KDV", _DRAG_N_S_M)
    link.idle(10)


def _set_mode(link, mode):
    return link.command(MAV.MAV_CMD_DO_SET_MODE, MAV.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, _AUTO, mode)


def _fly(link, trial):
    link.idle(10)
    log, home_mm = Log(), link.latest["HIL_STATE_QUATERNION"].alt
    closed_us = None

    def note(message):
        nonlocal closed_us
        if message.get_type() == "HIL_STATE_QUATERNION":
            log.track.append(
                (link.clock_s, message.lon / 1e7, message.lat / 1e7, (message.alt - home_mm) / 1000)
            )
            log.items.append(link.latest["MISSION_CURRENT"].seq)
        elif (
            message.get_type() == "SERVO_OUTPUT_RAW"
            and message.port == 0
            and len(log.track) > _TAKE_OFF_SAMPLES
        ):
            closed_us = closed_us or message.servo5_raw
            if message.servo5_raw != closed_us and log.released_at is None:
                log.released_at = log.track[-1]

    link.until(
        "SYS_STATUS", lambda status: status.onboard_control_sensors_health & MAV.MAV_SYS_STATUS_PREARM_CHECK
    )
    _set_mode(link, _MISSION)
    link.arm()
    link.listeners.append(note)
    link.idle(trial.fails_after_s or 5)
    if trial.failure:
        _set_mode(link, _RETURN)  # this is what each of PX4's failsafes does by default
        link.texts.append("Failsafe: return")
    log.has_ended = link.is_disarmed_within(_LONGEST_FLIGHT_S)
    log.texts = link.texts
    return log
