import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pymavlink.dialects.v20 import common as mavlink

import emgrid_geo as em
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.missions.briefing import PARAMETER_FILES, parameter_file
from emgrid_geo.export.missions.items import list_items, plan_file, plot_courses, waypoints_file
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import measure_trips
from tests.export.mission_readers import flight_seconds, read_waypoints
from tests.flight.made_up import hilly_routes, profiles_of

FRAME = LocalFrame(11, 48)
UPHILL = profiles_of([[(0, 0, 560), (400, 0, 560), (400, 300, 600)]], home_ground=500, drop_ground=535)


def write(folder, profiles, conditions, autopilot):
    (folder / PARAMETER_FILES[autopilot]).write_bytes(parameter_file(conditions, autopilot, 100))
    for number, course in enumerate(plot_courses(profiles, FRAME, conditions)):
        items, path = list_items(course, conditions, autopilot), folder / f"{number}.waypoints"
        path.write_bytes(waypoints_file(items, course.home))
        path.with_suffix(".plan").write_bytes(
            plan_file(items, course.home, "{}", conditions.drone, autopilot, "")
        )
        yield path


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
@pytest.mark.parametrize(
    ("drone", "altitude", "wind"),
    [("matrice-300", 60, 0), ("matrice-300", 30, 10), ("flycart-30", 120, 6), ("matrice-350", 120, 12)],
)
def test_the_plan_is_never_quicker_than_its_mission_nor_much_slower(
    tmp_path, drone, altitude, wind, autopilot
):
    rng = np.random.default_rng(altitude + wind)
    routes, rises, roofs = hilly_routes(rng, 25, altitude)
    profiles = replace(profiles_of(routes, roofs, rises), over_terrain=True)
    conditions = FlightConditions(drone=em.Drone.load(drone), altitude=altitude, wind=wind, wind_from=70)
    paths = write(tmp_path, profiles, conditions, autopilot)
    flown = [flight_seconds(path, ground) for path, ground in zip(paths, rises - roofs, strict=True)]
    ratios = measure_trips(profiles, conditions).seconds / flown
    assert 1 <= ratios.min() <= ratios.max() <= 1.15


def test_ardupilot_flies_the_profile_above_home_and_places_the_parcel_from_just_above_the_ground(tmp_path):
    (path,) = write(tmp_path, replace(UPHILL, over_terrain=True), FlightConditions(), "ardupilot")
    home, items = read_waypoints(path)
    assert (home.z, home.frame) == (500, mavlink.MAV_FRAME_GLOBAL)
    assert [(item.param1, item.param2) for item in items if item.command == 178] == [
        (2, 2.5),
        (3, 1.5),
        (1, 17),
        (1, 17),
    ]
    steps = [item for item in items if item.command != 178]
    assert [item.command for item in steps] == [22, 16, 16, 16, 94, 16, 16, 16, 16, 21]
    assert [item.z for item in steps] == [60, 60, 100, 45, 45, 100, 60, 60, 10, 0]
    assert {item.frame for item in steps} == {mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT}
    assert steps[4].param1 == 30
    assert json.loads(path.with_suffix(".plan").read_bytes())["mission"]["plannedHomePosition"] == [
        48,
        11,
        500,
    ]


def test_px4_lands_opens_the_gripper_and_takes_off_again(tmp_path):
    (path,) = write(tmp_path, UPHILL, FlightConditions(), "px4")
    items = read_waypoints(path)[1]
    assert [item.command for item in items] == [22, 178, 16, 16, 16, 21, 211, 93, 22, 178, 16, 16, 16, 21]
    assert (items[5].z, items[6].param2, items[8].z) == (35, mavlink.GRIPPER_ACTION_RELEASE, 100)
    mission = json.loads(path.with_suffix(".plan").read_bytes())["mission"]
    assert (mission["firmwareType"], mission["items"][0]["params"][3]) == (mavlink.MAV_AUTOPILOT_PX4, None)


def test_each_segment_gets_the_ground_speed_of_its_wind(tmp_path):
    (path,) = write(tmp_path, UPHILL, FlightConditions(wind=8, wind_from=270), "ardupilot")
    speeds = [item.param2 for item in read_waypoints(path)[1] if (item.command, item.param1) == (178, 1)]
    assert speeds == [25, 15, 15, 9]


def test_no_waypoint_has_the_height_0_that_ardupilot_would_ignore(tmp_path):
    downhill = profiles_of([[(0, 0, 60), (400, 0, 0), (800, 0, 50)]], drop_ground=-10)
    (path,) = write(tmp_path, downhill, FlightConditions(), "ardupilot")
    heights = [item.z for item in read_waypoints(path)[1] if item.command in (16, 94)]
    assert sorted(heights)[:4] == [0.01] * 4


def test_without_terrain_the_drone_feels_as_far_below_home_as_it_flew_above(tmp_path):
    (path,) = write(
        tmp_path, profiles_of([[(0, 0, 8), (90, 0, 8)]]), FlightConditions(altitude=8), "ardupilot"
    )
    (placing,) = (item for item in read_waypoints(path)[1] if item.command == 94)
    assert (placing.z, placing.z - placing.param1) == (8, -8)


def test_a_long_street_with_a_node_every_few_metres_fits_the_autopilot_and_keeps_its_course(tmp_path):
    along = np.arange(0, 4000.0, 5)
    street = np.c_[along, 40 * np.sin(along / 300), 60 + 30 * (along == 2005)]
    conditions = FlightConditions(wind=8, wind_from=10)
    profiles = profiles_of([street[:9], street])
    short, long = write(tmp_path, profiles, conditions, "ardupilot")
    assert sum(item.command == 16 for item in read_waypoints(short)[1]) == 2 * 9 + 1
    items = read_waypoints(long)[1]
    assert len(items) < 250
    cruise = [item for item in items if item.command in (16, 22) and item.z > 10]
    flown = shapely.LineString(FRAME.project(np.array([(item.y, item.x) for item in cruise])))
    assert shapely.distance(shapely.points(street[:, :2]), flown).max() < 0.22
    assert [item.z for item in cruise].count(90) == 2
    assert 1 <= measure_trips(profiles, conditions).seconds[1] / flight_seconds(long) <= 1.15
