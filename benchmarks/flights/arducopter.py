"""Fly one mission in ArduCopter's simulator, by the steps of the note for the pilot and no others."""

import json
import math
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.flights.link import MAV, Link, Log

# The simulator's own quadcopter has too much drag to cruise at 17 m/s, so this one has less.
_AIRFRAME = {"refSpd": 23.0, "refAngle": 30.0, "refCurrent": 25.0, "mdrag_coef": 0.05}
_GUIDED, _GRIPPER_OUTPUT = 4, 28
_TERRAIN_SPACING_M, _METRES_A_DEGREE = 30, 111_318.845
_STARTING_S, _LONGEST_FLIGHT_S = 0.5, 1500


class ArduCopter:
    autopilot = "ardupilot"

    def __init__(self, program, defaults):
        self.program, self.defaults = Path(program).resolve(), Path(defaults).resolve()

    def can_fly(self, trial):
        return True

    def fly(self, trial):
        path = trial.mission
        plan = json.loads(path.read_bytes())
        home, storage = plan["mission"]["plannedHomePosition"], path.with_name("eeprom.bin")
        with tempfile.TemporaryDirectory() as folder:
            if not storage.exists():
                with self._running(folder, home) as link:
                    _load_parameters(link, path.with_name("ardupilot.param"))
                shutil.copy(Path(folder, storage.name), storage)
            shutil.copy(storage, folder)
            with self._running(folder, home) as link:  # this start is the reboot
                _set_the_scene(link, trial)
                link.upload_plan(plan, with_home=True)
                link.command(MAV.MAV_CMD_DO_GRIPPER, 1, MAV.GRIPPER_ACTION_GRAB)
                _arm(link, waits_for_terrain=trial.ground is not None)
                return _fly(link, trial)

    @contextmanager
    def _running(self, folder, home):
        Path(folder, "airframe.json").write_text(json.dumps(_AIRFRAME))
        options = {
            "--model": "quad:airframe.json",
            "--home": f"{home[0]},{home[1]},{round(home[2])},0",
            "--speedup": "100",
            "--defaults": self.defaults,
        }
        command = [self.program, *(word for pair in options.items() for word in pair)]
        with subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as run:
            try:
                time.sleep(_STARTING_S)
                link = Link("tcp:127.0.0.1:5760", run)
                link.stream(SYSTEM_TIME=5, HEARTBEAT=4, SIM_STATE=5, MISSION_CURRENT=5, SYS_STATUS=1)
                link.stream(TERRAIN_REQUEST=10, TERRAIN_REPORT=1)
                link.idle(5)
                yield link
                link.connection.close()
            finally:
                run.kill()


def _load_parameters(link, path):
    for line in path.read_text().split():
        name, value = line.split(",")
        link.set_parameter(name, float(value))
    link.set_parameter("SERVO9_FUNCTION", _GRIPPER_OUTPUT)
    # These concern the simulation alone: no log files, and the cells in which it is told the ground.
    link.set_parameter("LOG_BACKEND_TYPE", 0)
    link.set_parameter("TERRAIN_SPACING", _TERRAIN_SPACING_M)
    link.idle(10)


def _set_the_scene(link, trial):
    link.set_parameter("SIM_WIND_T", 1)  # the same wind at every height
    link.set_parameter("SIM_WIND_SPD", trial.conditions.wind)
    link.set_parameter("SIM_WIND_DIR", trial.conditions.wind_from)
    if trial.ground is not None:
        link.listeners.append(partial(_tell_the_ground, link, trial.ground))


def _tell_the_ground(link, ground, request):
    """Answer a request for terrain, on which the simulated aircraft then stands. It comes in 4 x 4 blocks."""
    if request.get_type() != "TERRAIN_REQUEST":
        return
    lat, lon, step = request.lat / 1e7, request.lon / 1e7, request.grid_spacing / _METRES_A_DEGREE
    lon_step = step / math.cos(math.radians(lat))
    for block in (block for block in range(56) if request.mask & (1 << block)):
        south, west = (4 * number for number in divmod(block, 8))
        cells = ((south + row, west + column) for row in range(4) for column in range(4))
        heights = [round(ground(lon + east * lon_step, lat + north * step)) for north, east in cells]
        link.mav.terrain_data_send(request.lat, request.lon, request.grid_spacing, block, heights)


def _arm(link, *, waits_for_terrain):
    link.until(
        "SYS_STATUS", lambda status: status.onboard_control_sensors_health & MAV.MAV_SYS_STATUS_PREARM_CHECK
    )
    link.idle(15)
    if waits_for_terrain:
        link.until("TERRAIN_REPORT", lambda report: report.loaded and not report.pending, within_s=600)
    link.command(MAV.MAV_CMD_DO_SET_MODE, MAV.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, _GUIDED)
    link.arm()


def _fly(link, trial):
    log, home_m, said = Log(), link.latest["SIM_STATE"].alt, len(link.texts)

    def note(message):
        if message.get_type() == "SIM_STATE":
            place = message.lon_int / 1e7, message.lat_int / 1e7, message.alt - home_m
            log.track.append((link.clock_s, *place))
            log.items.append(link.latest["MISSION_CURRENT"].seq)
        elif message.get_type() == "STATUSTEXT" and "load released" in message.text:
            log.released_at = log.track[-1]

    link.command(MAV.MAV_CMD_MISSION_START)
    link.listeners.append(note)
    link.idle(trial.fails_after_s or 5)
    if trial.failure == "radio":
        link.set_parameter("SIM_RC_FAIL", 1)
    elif trial.failure == "battery":
        link.set_parameter("BATT_LOW_VOLT", 20)
    log.has_ended = link.is_disarmed_within(_LONGEST_FLIGHT_S)
    log.texts = link.texts[said:]
    return log
