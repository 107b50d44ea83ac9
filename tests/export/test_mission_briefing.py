"""The parameters, the failsafes and the note for the pilot, held to what simulated flights showed."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.export.missions.briefing import readme
from emgrid_geo.export.missions.parameters import parameter_files
from emgrid_geo.export.missions.straight_return import StraightReturn, find_straight_returns
from emgrid_geo.flight.conditions import FlightConditions
from tests.export.mission_readers import read_parameters
from tests.flight.made_up import profiles_of
from tests.support.towns import make_city
from tests.terrain.ground import on_ground, write_zones, zone

# The route goes round two sides of a square, so the straight way home crosses the middle.
DETOUR = profiles_of([[(-400, -400, 260), (400, -400, 260), (400, 400, 260)]], 200, 200)
OFF_THE_WAY = (shapely.box(-320, 300, -300, 320), {"height_m": 400.0})


def tower(height_m):
    return shapely.box(-10, -10, 10, 10), {"height_m": float(height_m)}


def returns(buildings, hill_m=0, by_depot=None, **rules):
    town = make_city((1000, 1000), buildings=[OFF_THE_WAY, *buildings])
    town = on_ground(town, lambda x, y: 200 + hill_m * (np.hypot(x, y) < 100), reach=600)
    with quietly():
        return find_straight_returns(by_depot or {1: DETOUR}, em.build_airspace(town, "all-open", **rules))


def parameters(folder, autopilot="ardupilot", *, name="ardupilot.param", **conditions):
    for file, text in parameter_files(FlightConditions(**conditions), autopilot, 130).items():
        (folder / file).write_text(text)
    return read_parameters(folder, name)


def note(autopilot, ways, **conditions):
    return " ".join(readme(FlightConditions(**conditions), autopilot, True, 130, ways).split())


@pytest.mark.parametrize(
    ("hill_m", "tower_m", "height_m", "excess_m"),
    [(0, 5, 60, 0), (0, 90, 100, 0), (30, 5, 90, 0), (30, 90, 130, 10)],
)
def test_the_return_height_clears_the_hill_and_the_tower_on_the_way_home(hill_m, tower_m, height_m, excess_m):
    assert returns([tower(tower_m)], hill_m) == (height_m, {1: StraightReturn(height_m, excess_m, False, ())})


def test_one_return_height_serves_the_depot_that_needs_the_most():
    aside = profiles_of([[(-400, -450, 260), (400, -450, 260)]], 200, 200)
    height_m, ways = returns([tower(140)], by_depot={1: aside, 2: DETOUR, 3: aside})
    assert height_m == 150 and [way.clear_height_m for way in ways.values()] == [60, 150, 60]
    assert ways[1].above_ceiling_m == 30


@pytest.mark.parametrize(
    ("lower", "upper", "is_met"), [(70, 300, True), (110, 300, False), (0, 30, False), (0, 90, True)]
)
def test_a_zone_that_the_return_would_enter_is_named(tmp_path, lower, upper, is_met):
    shelf = write_zones(tmp_path, zone(shapely.box(100, -100, 200, 0), lower, upper, name="Shelf"))
    _, ways = returns([tower(90)], geozones=shelf)
    assert ways[1].zones == (("Shelf",) if is_met else ())
    assert ("in time: Shelf. Do not use it." in note("ardupilot", ways)) == is_met


def test_the_note_says_when_the_return_height_may_not_be_enough():
    text = note("px4", returns([shapely.box(-30, -30, 30, 30)])[1], wind=4, wind_from=90)
    assert "Obstacles of unknown height may stand in the way" in text
    assert "a wind of 4 m/s from 90 degrees" in text and "20 m/s over the ground at most" in text
    assert "flat ground" not in text


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_the_note_has_the_reboot_between_the_parameters_and_the_upload(autopilot):
    text = note(autopilot, {})
    places = [
        text.index(step) for step in ("1. Load", "Assign", "Reboot", "Upload", "close the gripper", "Arm")
    ]
    assert places == sorted(places)


def test_the_fence_is_never_empty_and_lies_above_every_flight(tmp_path):
    values = parameters(tmp_path)
    has_height, has_circle, has_zones = (bool(int(values["FENCE_TYPE"]) & bit) for bit in (1, 2, 4))
    assert values["FENCE_ENABLE"] and has_height and has_zones and not has_circle
    assert values["FENCE_ALT_MAX"] - values["FENCE_MARGIN"] > values["RTL_ALT"] / 100 == 130


def test_no_failsafe_flies_straight_home_and_corners_are_cut_by_a_metre_at_most(tmp_path):
    values = parameters(tmp_path)
    actions = [values[name] for name in ("FS_THR_ENABLE", "FS_GCS_ENABLE", "BATT_FS_LOW_ACT", "FENCE_ACTION")]
    assert actions == [6, 6, 6, 5] and values["WPNAV_RADIUS"] <= 100


def test_the_renamed_firmware_gets_the_same_settings_in_metres(tmp_path):
    old, new = (parameters(tmp_path, name=name) for name in ("ardupilot.param", "ardupilot-4.7.param"))
    assert len(old) == len(new) and not [name for name in new if name.startswith("WPNAV")]
    assert [new[name] for name in ("RTL_ALT_M", "WP_SPD", "WP_SPD_DN", "LAND_SPD_MS")] == [130, 17, 1.5, 0.5]
    assert [old[name] for name in ("RTL_ALT", "WPNAV_SPEED", "WPNAV_SPEED_DN", "LAND_SPEED")] == [
        13000,
        1700,
        150,
        50,
    ]


def test_px4_gets_no_value_that_it_would_refuse(tmp_path):
    drone = replace(em.Drone(), climb_m_s=9, descent_m_s=0.3, acceleration_m_s2=1)
    values = parameters(tmp_path, "px4", drone=drone, wind=8)
    names = ("MPC_XY_VEL_MAX", "MPC_TKO_SPEED", "MPC_Z_V_AUTO_UP", "MPC_Z_V_AUTO_DN", "MPC_ACC_HOR")
    assert [values[name] for name in names] == [20, 5, 8, 0.5, 2]
