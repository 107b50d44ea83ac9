import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
import shapely
from pyproj import Geod

import emgrid_geo as em
from tests.planning.conftest import BORDER, points
from tests.support.towns import grid_town, lonlat, make_city

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

GEOD = Geod(ellps="WGS84")


def test_geodesic_route_lengths_add_up_to_the_total(model):
    plan = em.plan_deliveries(model, "random:60", seed=3)
    lengths = np.array([GEOD.geometry_length(route) for route in plan.routes.geometry])
    assert lengths == pytest.approx(plan.routes["length_m"].to_numpy(), abs=0.02)
    assert 2 * lengths.sum() / 1000 == pytest.approx(plan.total_km, rel=1e-5)
    depot = plan.depots.geometry[0]
    assert all(shapely.Point(route.coords[0]).distance(depot) < 1e-8 for route in plan.routes.geometry)
    assert plan.optimal
    assert plan.lower_bound_km == plan.total_km


def test_no_customers_means_every_vertex(grid):
    plan = em.plan_deliveries(grid)
    assert plan.served == 48
    assert plan.total_km == pytest.approx(em.solve(em.EMGrid(6, 8, 4)).cost / 10, rel=1e-3)
    assert len(plan.routes) == 47


def test_a_weight_pulls_the_depot_and_makes_that_many_trips(grid):
    plan = em.plan_deliveries(grid, points([(-350, -250), (350, 250)], parcels=[2, 3]), weight="parcels")
    assert plan.depots.geometry[0].distance(lonlat(shapely.Point(350, 250))) < 1e-5
    assert plan.total_km == pytest.approx(2 * 2 * (np.hypot(300, 500) + 400) / 1000, rel=1e-3)
    assert plan.deliveries["customer"].tolist() == [1, 1, 2, 2, 2]
    assert plan.routes["customer"].tolist() == [1]
    assert plan.deliveries["charge"].isna().tolist() == [False, False, True, True, True]


def test_each_charge_holds_whole_trips_from_one_depot(model):
    drone = em.Drone(endurance_min=5, reserve=0.1, stop_s=20)
    plan = em.plan_deliveries(model, "random:80", depots=2, drone=drone)
    trips = plan.deliveries.dropna()
    assert trips["flight_min"].to_numpy() == pytest.approx(
        (trips["round_trip_km"] * 1000 / 17 + 20) / 60, abs=1e-3
    )
    charges = trips.groupby("charge")
    assert charges["flight_min"].sum().max() <= 4.5 + 1e-3
    assert charges["depot"].nunique().max() == 1
    assert list(charges.groups) == list(range(1, plan.battery_charges + 1))
    assert plan.flight_min / 4.5 <= plan.battery_charges_lower_bound <= plan.battery_charges


def test_customers_outside_are_counted_and_reported(grid):
    plan = em.plan_deliveries(grid, points([(0, 0), (120, 40), (5000, 0)]))
    assert plan.summary()["customers"] == {"served": 2, "skipped": 1}
    assert "Left out 1 customer outside the area." in plan.warnings


def test_snap_is_the_distance_to_the_nearest_vertex(grid):
    plan = em.plan_deliveries(grid, points([(53, 54), (-150, 150)]))
    assert plan.customers["snap_m"].tolist() == pytest.approx([5, 0], abs=0.3)


def test_columns_that_share_a_name_with_ours_are_kept(grid):
    mine = {"Depot": ["north"], "depot_input": ["x"], "status": ["vip"], "fid": ["007"], "zip": ["01234"]}
    row = em.plan_deliveries(grid, points([(0, 0)], **mine)).customers.iloc[0]
    assert row[["Depot_input_input", "depot_input", "status_input", "fid_input", "zip"]].tolist() == [
        "north",
        "x",
        "vip",
        "007",
        "01234",
    ]
    assert (row["depot"], row["status"]) == (1, "served")


def test_grid_conflicts_are_the_routes_that_touch_a_tower():
    town = grid_town(6, 8, tall_from_x=-150)
    grid = em.fit_grid(town, BORDER, urban_side="east")
    plan = em.plan_deliveries(grid)
    towers = town.buildings.query("height_m > 50").union_all()
    assert plan.routes["conflict"].tolist() == plan.routes.intersects(towers).tolist()
    assert plan.conflicts > 0
    assert any("existing=plan.depots" in message for message in plan.warnings)
    assert em.plan_deliveries(grid, altitude=130).conflicts == plan.conflicts
    assert em.plan_deliveries(grid, altitude=131).conflicts == 0


def test_a_no_fly_zone_is_audited_on_a_grid_and_avoided_in_the_airspace(grid, airspace):
    zone = lonlat(shapely.box(-330, -120, -120, 120))
    customers = points([(-350, 250), (-350, -250), (-350, -250), (-225, 0)])
    assert em.plan_deliveries(grid, customers, no_fly=zone).conflicts > 0
    plan = em.plan_deliveries(airspace, customers, no_fly=zone)
    assert not plan.routes.intersects(zone).any()
    assert plan.customers["status"].tolist() == ["served"] * 3 + ["no_fly"]
    assert plan.customers["reason"].notna().tolist() == [False] * 3 + [True]
    assert plan.total_km == pytest.approx(plan.routes["length_m"].sum() / 500, abs=1e-3)
    assert any("1 customer deep in a no-fly zone (4;" in message for message in plan.warnings)


def test_a_depot_on_water_and_unknown_heights_are_reported():
    streets = grid_town().metric.streets.geometry.tolist()
    city = make_city(
        (740, 540),
        streets=streets,
        water=[shapely.box(-80, -300, -20, 300)],
        buildings=[shapely.box(-240, 60, -160, 140)],
    )
    grid = em.fit_grid(city, "all-open")
    customers = points([(-50, 50), (-50, 50), (-350, 150)])
    plan = em.plan_deliveries(grid, customers)
    assert any("on water" in message for message in plan.warnings)
    assert plan.route_checks == {"clear": 0, "tight": 0, "unchecked": 1, "conflict": 0}
    assert any("1 of 1 route could not be checked" in message for message in plan.warnings)
    assert em.plan_deliveries(grid, customers, unknown_heights="avoid").conflicts == 1
    assert plan.conflicts == 0
    assert em.plan_deliveries(grid, customers, assumed_height=70).conflicts == 1


def test_random_customers_are_seeded_and_on_land():
    lake = shapely.box(-400, -300, 0, 300)
    grid = em.fit_grid(
        make_city((740, 540), streets=grid_town().metric.streets.geometry.tolist(), water=[lake]), "all-open"
    )
    first, again, other = (em.plan_deliveries(grid, "random:200", seed=seed).customers for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert not first.within(lonlat(lake)).any()
    assert 70 < (first.geometry.y > 48).sum() < 130


def test_every_building_can_be_a_customer(model):
    assert em.plan_deliveries(model, "buildings").served == 35


@pytest.mark.parametrize("method", ["cmall-p", "cemb-p", "cmeb-p", "s-opt-p", "opt-p"])
def test_a_papers_method_is_bounded_by_the_optimum(grid, method):
    best = em.plan_deliveries(grid, "random:9", seed=5).total_km
    plan = em.plan_deliveries(grid, "random:9", seed=5, method=method)
    assert plan.lower_bound_km == pytest.approx(best)
    assert plan.total_km >= best - 1e-9
    assert plan.optimal == (method == "opt-p")


def test_a_plan_is_immutable_pickles_and_shows_itself(model):
    plan = em.plan_deliveries(model, "random:10")
    routes = plan.routes
    routes["length_m"] = 0
    assert plan.routes["length_m"].min() > 0
    with pytest.raises(FrozenInstanceError):
        plan.total_km = 0
    assert pickle.loads(pickle.dumps(plan)).summary() == plan.summary()
    assert f"{plan.total_km:.1f} km" in plan._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"customers": "random:0"}, "random:50"),
        ({"customers": "random:99999999"}, "limit"),
        ({"customers": "random:5", "seed": -1}, "`seed`"),
        ({"customers": "random:5", "method": "opt-f"}, "opt-p"),
        ({"weight": "parcels"}, "`customers`"),
        ({"method": "fastest"}, "exact"),
        ({"method": "opt-p", "depots": 2}, "one depot"),
        ({"depots": 0}, "whole number"),
        ({"depots": 1.5}, "whole number"),
        ({"depots": 49}, "48 sites"),
        ({"objective": "cheap"}, "total, longest, coverage"),
        ({"time_limit": 0}, "`time_limit`"),
        ({"altitude": float("nan")}, "`altitude`"),
        ({"parcel_kg": 3}, "lifts 2.7 kg"),
        ({"customers": points([(0, 0)], n=[1e9]), "weight": "n"}, "limit"),
    ],
)
def test_bad_options_name_the_remedy(grid, options, message):
    with pytest.raises(em.InputError, match=message):
        em.plan_deliveries(grid, **options)


def test_a_city_is_not_a_flight_model(town):
    with pytest.raises(em.InputError, match="fit_grid"):
        em.plan_deliveries(town)


def test_a_fraction_of_a_parcel_takes_a_whole_trip(grid):
    customers = points([(-350, -250), (350, 250), (350, 250)], n=[1.25, 0.5, 0.25])
    plan = em.plan_deliveries(grid, customers, weight="n", existing=points([(-350, 250)]))
    assert plan.deliveries["customer"].tolist() == [1, 1, 2, 3]
    assert plan.total_km == pytest.approx(2 * (1.25 * 0.5 + 0.75 * 0.7), rel=1e-3)
    assert any("3 weights with a fraction" in message for message in plan.warnings)


def test_a_customer_of_no_weight_gets_a_route_but_does_not_pull_the_depot(model):
    plan = em.plan_deliveries(
        model, points([(-350, -250), (350, 250)], n=[0, 1]), weight="n", objective="longest"
    )
    assert (plan.served, len(plan.deliveries), plan.routes["customer"].tolist()[0]) == (2, 1, 1)
    assert plan.longest_km < 0.05


@pytest.mark.parametrize(("range_km", "is_left"), [(0.25, True), (0.6, False)])
def test_a_detour_beyond_the_control_range_is_reported(range_km, is_left):
    wall = (shapely.box(-10, -200, 10, 600), {"height_m": 99})
    city = make_city((740, 540), streets=grid_town().metric.streets.geometry.tolist(), buildings=[wall])
    plan = em.plan_deliveries(
        em.build_airspace(city, "all-open"),
        points([(80, 220)]),
        existing=points([(-80, 220)]),
        drone=em.Drone(control_range_km=range_km),
    )
    assert plan.routes["length_m"][0] > 800
    assert any("1 route would leave the control range" in message for message in plan.warnings) == is_left
