"""Whole plans whose flights meet steep ground, zones, kinked streets and doubtful heights."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.export.missions import write_missions
from emgrid_geo.flight.checks import check_routes
from emgrid_geo.flight.waypoints import Profiles
from tests.export.mission_readers import read_waypoints
from tests.planning.conftest import points
from tests.support.towns import make_city
from tests.terrain.ground import on_ground, write_ground, write_zones, zone

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

SHED = (shapely.box(400, 400, 410, 410), {"height_m": 3.0})
LAND, SQUARE = make_city((900, 900), buildings=[SHED]), shapely.box(-100, -100, 100, 100)


def planned(city, *customers, border="all-open", **rules):
    model = em.build_airspace(city, border, **rules)
    return em.plan_deliveries(model, points(customers or [(300, 0)]), sites=points([(-300, 0)]))


def test_routes_go_round_a_crag_and_nobody_on_top_of_it_is_served():
    crag = on_ground(LAND, lambda x, y: np.where(np.hypot(x, y) < 150, 90, 0), reach=600)
    plan = planned(crag, (300, 0), (0, 0))
    around = plan.routes.iloc[0]
    assert around["check"] == "clear" and 670 < around["length_m"] < 750 and around["max_agl_m"] < 120
    on_top = plan.customers.iloc[1]
    assert on_top["status"] != "served" or on_top["snap_m"] > 150


def test_a_flight_on_a_zones_floor_is_tight(tmp_path):
    (route,) = planned(
        LAND, geozones=write_zones(tmp_path, zone(SQUARE, 60, 150, name="Shelf"))
    ).routes.itertuples()
    assert (route.check, route.check_reason) == ("tight", "passes within 5 m of the zone Shelf")


def test_a_free_zones_message_goes_with_each_route_and_mission_that_enters_it(tmp_path):
    free = zone(SQUARE, kind="NO_RESTRICTION", name="Camp", message="No drones today.")
    overhead = zone(SQUARE, 100, 150, kind="NO_RESTRICTION", name="Sky", message="Gliders.")
    plan = planned(LAND, (300, 0), (-300, 300), geozones=write_zones(tmp_path, free, overhead))
    write_missions(plan, tmp_path / "missions")
    for table in (plan.routes, pd.read_csv(tmp_path / "missions/index.csv")):
        assert table["notices"].fillna("").tolist() == ["Camp: No drones today.", ""]
    assert any("message of its own lies on 1 route" in message for message in plan.warnings)


def test_a_street_with_a_node_every_few_metres_is_flown_in_a_few_legs():
    x = np.arange(-300, 301, 5.0)
    street = shapely.LineString(np.c_[x, 0.15 * np.sin(x) * (np.abs(x) < 300)])
    plan = planned(make_city((900, 900), streets=[street], buildings=[SHED]), border="all-urban")
    assert len(plan.routes.geometry[0].coords) == plan.profiles.counts[0] <= 5


@pytest.mark.parametrize(
    ("ground", "resolution_m", "feeling_m"),
    [
        (lambda x, y: 0.5 * y, 5, 20),
        (lambda x, y: 0.5 * y, 90, 10 + 0.5 * 45),
        (lambda x, y: np.where(x > 250, np.nan, 0), 5, 60),
    ],
)
def test_the_slow_descent_begins_higher_on_a_coarse_slope_and_at_once_in_a_void(
    ground, resolution_m, feeling_m
):
    plan = planned(on_ground(LAND, ground, reach=600, resolution_m=resolution_m))
    assert plan.profiles.feeling_m == pytest.approx([feeling_m], abs=0.1)


def test_a_take_off_beside_something_measured_is_not_clear(tmp_path):
    def pole(x, y):
        return np.where(np.hypot(x + 298.5, y) < 0.8, 12.0, 0.0)

    town = make_city((640, 60), buildings=[(shapely.box(0, 20, 10, 28), {"height_m": 3.0})])
    model = write_ground(tmp_path / "surface.tif", pole, town.frame.crs, cell=1, reach=330)
    airspace = em.build_airspace(town.with_surface(f"{model}:above-ground"), "all-open")
    line = np.array([shapely.LineString([(-300, 0), (300, 0)]), shapely.LineString([(-290, 0), (300, 0)])])
    checks = check_routes(line, airspace, Profiles.level(line, 60))
    assert checks.check.tolist() == ["tight", "clear"] and "measures 12 m higher" in checks.reason[0]


def test_a_plan_that_release_0_2_pickled_gets_missions_at_the_true_heights(tmp_path):
    office = (shapely.box(-320, -20, -280, 20), {"height_m": 45.0})
    plan = planned(make_city((900, 900), buildings=[office]))
    # That release took the depot's roof for the ground, and knew of no doubt.
    earlier = replace(plan.profiles, home_ground=np.zeros(1), drop_doubt_m=np.full(1, np.nan))
    write_missions(pickle.loads(pickle.dumps(replace(plan, profiles=earlier))), tmp_path / "missions")
    take_off, *_ = read_waypoints(tmp_path / "missions/delivery-00001.waypoints")[1]
    assert (take_off.command, take_off.z) == (22, 15)


def test_a_route_that_was_stored_as_clear_gets_no_mission_if_its_flight_has_a_conflict(tmp_path):
    plan = planned(LAND)
    profiles = replace(plan.profiles, conflict=np.array(["cannot keep out of a zone"], dtype=object))
    write_missions(replace(plan, profiles=profiles), tmp_path / "missions")
    assert pd.read_csv(tmp_path / "missions/index.csv")["status"].tolist() == ["refused: conflict"]
