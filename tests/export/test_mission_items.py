import json
from dataclasses import replace

import numpy as np
import pytest
from pymavlink.dialects.v20 import common as mavlink

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.missions.items import list_items, plan_file, plot_courses, waypoints_file
from emgrid_geo.flight.conditions import FlightConditions
from tests.export.mission_readers import read_waypoints
from tests.flight.made_up import hilly_routes, profiles_of

FRAME = LocalFrame(11, 48)
UPHILL = profiles_of([[(0, 0, 560), (400, 0, 560), (400, 300, 600)]], home_ground=500, drop_ground=535)


def write(folder, profiles, conditions, autopilot):
    for number, course in enumerate(plot_courses(profiles, FRAME, conditions)):
        items, path = list_items(course, conditions, autopilot), folder / f"{number}.waypoints"
        path.write_bytes(waypoints_file(items, course.home))
        path.with_suffix(".plan").write_bytes(
            plan_file(items, course.home, "{}", conditions.drone, autopilot, "")
        )
        yield path


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_a_mission_has_every_waypoint_of_its_flight_out_and_back_and_no_other(tmp_path, autopilot):
    routes, rises, roofs = hilly_routes(np.random.default_rng(1), 25, 60)
    paths = write(tmp_path, profiles_of(routes, roofs, rises), FlightConditions(wind=6), autopilot)
    for path, route, pad, drop in zip(paths, routes, roofs, rises, strict=True):
        steps = [item for item in read_waypoints(path)[1] if item.command in (16, 22)]
        flown = np.c_[
            FRAME.project(np.array([(item.y, item.x) for item in steps])), [item.z + pad for item in steps]
        ]
        over_drop, over_home = [*route[-1, :2], drop + 20], [*route[0, :2], pad + 10]
        assert flown == pytest.approx(np.vstack([route, over_drop, route[::-1], over_home]), abs=0.02)


def test_px4_missions_pass_each_rule_of_its_feasibility_checker(tmp_path):
    """These are the rules for a multicopter in FeasibilityChecker.cpp of PX4 1.14 and 1.15."""
    routes, rises, roofs = hilly_routes(np.random.default_rng(2), 25, 60)
    for path in write(tmp_path, profiles_of(routes, roofs, rises), FlightConditions(wind=9), "px4"):
        home, items = read_waypoints(path)
        commands = [item.command for item in items]
        assert set(commands) <= {16, 21, 22, 93, 178, 211}
        assert commands[0] == 22 and commands.count(22) == 1 and commands[-1] == 21
        assert items[0].z > 0 and (items[0].x, items[0].y) == (home.x, home.y)
        assert max(item.param2 for item in items if item.command == 178) <= 20


def test_ardupilot_flies_the_profile_above_home_and_places_the_parcel_from_above_any_doubt(tmp_path):
    (path,) = write(tmp_path, replace(UPHILL, over_terrain=True), FlightConditions(), "ardupilot")
    home, items = read_waypoints(path)
    assert (home.z, home.frame) == (500, mavlink.MAV_FRAME_GLOBAL)
    assert [(item.param1, item.param2) for item in items if item.command == 178] == [
        (2, 2.5),
        (3, 1.5),
        (1, 17),
        (1, 17),
    ]
    assert [item.command for item in items if item.command in (94, 188)] == [188, 94]
    steps = [item for item in items if item.command not in (178, 188)]
    assert [item.command for item in steps] == [22, 16, 16, 16, 94, 16, 16, 16, 16, 21]
    assert [item.z for item in steps] == [60, 60, 100, 55, 55, 100, 60, 60, 10, 0]
    assert {item.frame for item in steps} == {mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT}
    assert steps[4].param1 == 40
    assert json.loads(path.with_suffix(".plan").read_bytes())["mission"]["plannedHomePosition"] == [
        48,
        11,
        500,
    ]


def test_px4_lands_opens_the_gripper_and_climbs_away_to_a_plain_waypoint(tmp_path):
    (path,) = write(tmp_path, UPHILL, FlightConditions(), "px4")
    items = read_waypoints(path)[1]
    assert [item.command for item in items] == [22, 178, 16, 16, 16, 21, 211, 93, 16, 178, 16, 16, 16, 21]
    assert (items[5].z, items[6].param2, items[8].z) == (35, mavlink.GRIPPER_ACTION_RELEASE, 100)
    mission = json.loads(path.with_suffix(".plan").read_bytes())["mission"]
    assert (mission["firmwareType"], mission["items"][0]["params"][3]) == (mavlink.MAV_AUTOPILOT_PX4, None)


def test_each_segment_gets_the_ground_speed_of_its_wind(tmp_path):
    (path,) = write(tmp_path, UPHILL, FlightConditions(wind=8, wind_from=270), "ardupilot")
    speeds = [item.param2 for item in read_waypoints(path)[1] if (item.command, item.param1) == (178, 1)]
    assert speeds == [25, 15, 15, 9]


def test_no_waypoint_has_the_height_0_that_ardupilot_would_ignore(tmp_path):
    downhill = profiles_of([[(0, 0, 60), (400, 0, 0), (800, 0, 50)]], drop_ground=-20)
    (path,) = write(tmp_path, downhill, FlightConditions(), "ardupilot")
    heights = [item.z for item in read_waypoints(path)[1] if item.command in (16, 94)]
    assert sorted(heights)[:4] == [0.01] * 4


def test_without_terrain_the_drone_feels_as_far_below_home_as_it_flew_above(tmp_path):
    (path,) = write(
        tmp_path, profiles_of([[(0, 0, 8), (90, 0, 8)]]), FlightConditions(altitude=8), "ardupilot"
    )
    (placing,) = (item for item in read_waypoints(path)[1] if item.command == 94)
    assert (placing.z, placing.z - placing.param1) == (8, -8)


def test_from_a_roof_that_may_be_higher_the_drone_feels_that_much_farther_down(tmp_path):
    profiles = replace(UPHILL, over_terrain=True, home_doubt_m=np.array([12.0]))
    (path,) = write(tmp_path, profiles, FlightConditions(), "ardupilot")
    assert [item.param1 for item in read_waypoints(path)[1] if item.command == 94] == [20 + 12 + 20]
