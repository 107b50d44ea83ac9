"""A user's program that calls all that the API reference of release 0.2 added. It passes on that release."""

import json
from pathlib import Path

import folium
import pytest

import emgrid_geo as em
from tests.release import town

COSTS = [[0, 4, 9], [4, 0, 5], [9, 5, 0]]
RULES = {"ceiling": 130, "unknown_heights": "avoid", "geozones": "zones.txt", "authorised": True}
DRONE = {
    "climb_m_s": 3,
    "descent_m_s": 2,
    "acceleration_m_s2": 2,
    "release_s": 8,
    "max_wind_m_s": 11,
    "mass_kg": 7,
    "battery_wh": 600,
    "empty_endurance_min": 45,
    "range_km": 25,
    "empty_range_km": 40,
    "hover_min": 22,
    "empty_hover_min": 35,
}


@pytest.fixture
def city():
    Path("zones.txt").write_text(town.OPENAIR)
    return em.City.read("town.json", town.AREA, terrain=town.write_hill(Path("hill.tif")), encoding="utf-8")


def test_a_city_has_terrain_and_more_tables(city):
    assert city.terrain.sources == ("hill.tif",) and city.with_terrain(None).terrain is None
    for table in (city.structures, city.railways, city.aerodromes, city.places, city.unmapped):
        assert table.crs == 4326
    assert {"kind", "pitched_roof", "height_source", "obstacle_height_m"} <= set(city.buildings)
    mine = folium.Map(tiles=None)
    assert city.explore(m=mine) is mine


def test_a_plan_with_a_fleet_in_wind(city):
    plan = em.plan_deliveries(
        em.build_airspace(city, town.BORDER, **RULES),
        town.customers(),
        population=False,
        depots=2,
        cost="energy",
        capacity=5,
        gap=1,
        drone=em.Drone(**DRONE),
        wind=4,
        wind_from=200,
        hours=2,
        swap_min=3,
        charge_min=40,
    )
    assert plan.served == sum(plan.route_checks.values()) + plan.summary()["drop_points"]["at_depot"] == 7
    assert plan.cost == "energy" and plan.lower_bound <= plan.objective_value
    assert plan.energy_kwh == pytest.approx(plan.objective_value / 1000, rel=1e-3)
    assert plan.side_view(customer=plan.routes["customer"][0], ax=None).has_data()
    folder = plan.save("out", missions=True, autopilot="px4")
    assert json.loads((folder / "summary.json").read_bytes())["drones"] >= 2


def test_the_fewest_depots_on_a_grid_under_other_rules(city):
    grid = em.fit_grid(city.with_terrain(None), town.BORDER)
    question = {"depots": "fewest", "within": 5, "share": "90%"}
    plan = em.plan_deliveries(grid, town.customers(), **question, **RULES, clearance=4, terrain="hill.tif")
    assert (plan.depots_lower_bound, plan.within_min, plan.covered_share) == (1, 5, 1)


def test_a_population_is_compared(city):
    grid = em.fit_grid(city, town.BORDER)
    comparison = em.compare(grid, town.census(), weight="residents", population=True, encoding="utf-8")
    assert comparison.table["ratio"].min() == 1


def test_the_location_problems():
    assert em.p_median(COSTS, 2, demands=[2, 1, 1], capacities=[2, 2, 2], start=[0, 1], gap=0).cost == 5
    assert em.p_center(COSTS, 1, start=[0]).cost == 5
    assert list(em.set_cover(COSTS, radius=5).sites) == [1]
    assert em.max_cover(COSTS, 1, radius=4).covered == 2


def test_a_drones_range_and_the_switch_for_progress():
    paper = em.Drone.load("paper")
    assert paper.km_on_one_charge(stops=1, altitude=60, parcel_kg=2.7) == pytest.approx(30.6)
    before = em.show_progress(shown=False)
    assert em.show_progress(before) is False
