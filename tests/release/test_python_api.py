"""A user's program that calls everything in the API reference of release 0.1. It passes on that release."""

import json
import math
from pathlib import Path

import folium
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import emgrid_geo as em
from tests.release import town

PLAN_FILES = {"map.html", "plan.png", "plan.gpkg", "summary.json", "deliveries.csv", ".emgrid-files.json"}
FIELDS = {
    "depots": "depot customers total_km existing",
    "routes": "customer depot length_m conflict weight flight_min",
    "customers": "name customer label depot weight snap_m status reason length_m flight_min charge",
    "site_costs": "total_km extra_percent",
    "zones": "side",
    "border": "kind",
    "grid": "kind number",
    "vertices": "row col side inside",
    "obstacles": "name height_m",
    "no_fly": "name",
}
SUMMARY_KEYS = """format_version attribution model method objective grid optimal lower_bound_km depots
    customers skipped_by_reason deliveries total_km longest_km flight_min altitude_m conflicts unknown_heights
    assumed_height_m battery_charges battery_charges_lower_bound drone warnings"""
DRONE = {
    "name": "Mule",
    "speed_m_s": 10,
    "endurance_min": 20,
    "payload_kg": 3,
    "control_range_km": 5,
    "reserve": 0.25,
    "stop_s": 100,
}


@pytest.fixture
def city():
    return em.City.read("town.json", town.AREA)


@pytest.fixture
def grid(city):
    return em.fit_grid(city, town.BORDER)


def assert_shows_itself(result):
    assert isinstance(result.explore(tiles=None), folium.Map)
    _, ax = plt.subplots()
    assert result.plot(ax=ax) is ax
    assert all(isinstance(message, str) for message in result.warnings)
    assert "<table" in result._repr_html_()


def test_cities(city, server):
    assert city.area.equals(town.AREA)
    assert [len(table) for table in (city.streets, city.buildings, city.water, city.parks)] == [11, 19, 1, 1]
    assert em.City.load(path=city.save(path="town.emgrid")) == city
    assert_shows_itself(city)

    own = {"buildings": town.footprints(), "height_column": "roof:ft"}
    graph = nx.MultiDiGraph(crs="epsg:4326")
    for node, place in enumerate([(-250, 0), (250, 0)]):
        graph.add_node(node, **dict(zip("xy", town.lonlat(*place), strict=True)))
    graph.add_edge(0, 1, highway="residential")
    for each, streets in [
        (em.City.read(files=["town.json"], area=town.AREA.bounds, **own), 11),
        (em.City.download(area=town.PLACE, overpass_url=server.url, **own), 11),
        (em.City.from_osmnx(graph=graph, area=town.AREA, **own), 1),
    ]:
        assert len(each.streets) == streets
        assert sorted(each.buildings["height_m"]) == pytest.approx([6.096, 121.92], abs=0.01)


def test_presets_and_drawing(city):
    sample = em.load_preset(name="helsinki")
    assert (sample.name, sample.urban_side) == ("helsinki", "south") and Path(sample.border).exists()
    assert "Helsinki" in sample.title and sample.description
    assert sample.city().area.equals(sample.area)

    drawing = em.draw(
        where=city, border=town.BORDER, no_fly=town.NO_FLY, fit=True, urban_side="east", tiles=None
    )
    assert drawing.area.equals(town.AREA) and drawing.border.equals(town.BORDER)
    assert len(drawing.no_fly) == 1 and type(drawing.map).__name__ == "Map"


def test_grids(city):
    grid = em.fit_grid(
        city=city, border="heights", urban_side="east", spacing="uniform", block=100, bearing=0
    )
    assert (grid.rows, grid.cols, grid.border, grid.fit) == (5, 6, 3, "good")
    assert grid.block_m == pytest.approx(100) and grid.bearing_deg % 90 == 0
    assert min(grid.on_street, grid.streets_covered) > 0.9
    assert grid.city == city and grid.emgrid.distance((1, 4), (2, 5)) == pytest.approx(200)
    assert {"grid", "vertices", "border", "zones"} <= set(grid.layers())
    assert em.CityGrid.load(path=grid.save(path="grid.emgrid")).summary() == grid.summary()
    assert (grid.export(folder="out") / "grid.geojson").exists()
    assert_shows_itself(grid)


def test_airspaces(city):
    rules = {"altitude": 40, "clearance": 8, "no_fly": town.NO_FLY, "assumed_height": 50}
    airspace = em.build_airspace(city=city, border=town.BORDER, urban_side="east", zones=None, **rules)
    assert isinstance(airspace, em.Airspace) and airspace.clearance == 8 and airspace.city == city
    layers = airspace.layers()
    assert {"zones", "corridors", "no_fly"} <= set(layers) and len(layers["obstacles"]) == 13
    assert airspace.summary()["model"] == "airspace"
    assert (airspace.export(folder="out") / "corridors.geojson").exists()
    assert_shows_itself(airspace)
    assert set(em.build_airspace(city, zones="auto").layers()["zones"]["side"]) == {"open", "urban"}


def test_plans(grid):
    plan = em.plan_deliveries(
        model=grid,
        customers="unnamed.csv",
        method="exact",
        depots=2,
        sites="sites.csv",
        existing="existing.csv",
        objective="total",
        drone=em.Drone(**DRONE),
        parcel_kg=2,
        weight="parcels",
        lon="a",
        lat="b",
        crs="EPSG:4326",
        seed=0,
        altitude=50,
        no_fly=town.NO_FLY,
        assumed_height=5,
        heat=True,
        time_limit=10,
    )
    # By hand: the built depot serves the three customers in the west, and the site at (150, 0) the rest.
    km = 2 * (3 * 0.1 + math.hypot(0.1, 0.2) + 2 * 0.1 + 0.2 + 4 * 0.2 + 0.1 + 2 * 0.3)
    assert isinstance(plan, em.Plan) and plan.optimal
    assert [plan.total_km, plan.lower_bound_km, plan.longest_km] == pytest.approx([km, km, 0.6], rel=1e-3)
    assert plan.flight_min == pytest.approx((km * 100 + 14 * 100) / 60, rel=1e-3)
    assert (plan.served, plan.skipped, plan.conflicts) == (7, {}, 0)
    assert plan.battery_charges >= plan.battery_charges_lower_bound >= 3
    assert [len(table) for table in (plan.depots, plan.routes, plan.customers)] == [2, 7, 7]
    assert plan.model.rows == 5 and plan.city == grid.city and plan.drone.name == "Mule"
    assert (plan.method, plan.objective, plan.altitude) == ("exact", "total", 50)
    assert_shows_itself(plan)

    charts = [plan.km_by_depots(up_to=3, time_limit=10), plan.km_by_deliveries()]
    assert charts[0].table["total_km"].iloc[1] == pytest.approx(km, rel=1e-3)
    assert all(len(chart.table) and chart.plot().has_data() for chart in charts)

    folder = plan.save(folder="out", missions=True, charts=charts)
    extras = {"km_by_depots.csv", "km_by_depots.png", "km_by_deliveries.csv", "missions"}
    assert PLAN_FILES | extras <= {path.name for path in folder.iterdir()}
    assert len(list(folder.glob("missions/*.plan"))) == len(plan.deliveries) == 14
    for name, fields in FIELDS.items():
        written = json.loads((folder / f"{name}.geojson").read_bytes())
        assert set(fields.split()) <= set(written["features"][0]["properties"]), name
        assert set(fields.split()) <= set(plan.layers()[name]) and (folder / f"{name}.qml").exists()
        assert written["format_version"] == 1 and "OpenStreetMap" in written["attribution"]
    summary = json.loads((folder / "summary.json").read_bytes())
    assert set(SUMMARY_KEYS.split()) <= set(summary) and summary["total_km"] == plan.summary()["total_km"]
    assert summary["drone"].items() >= DRONE.items()
    assert {"delivery", "customer", "depot", "charge", "round_trip_km", "flight_min"} <= set(plan.deliveries)


def test_drones():
    drone = em.Drone(**DRONE)
    assert {name: getattr(drone, name) for name in DRONE} == DRONE
    assert drone.reach_km == pytest.approx((20 * 60 * 0.75 - 100) * 10 / 2 / 1000)
    Path("mule.toml").write_text("".join(f"{name} = {value!r}\n" for name, value in DRONE.items()))
    assert em.Drone.load("mule.toml") == drone
    assert (em.Drone.load("paper").stop_s, em.Drone.load("matrice-300").speed_m_s) == (0, 17)


def test_comparisons(grid):
    columns = {"weight": "parcels", "lon": "a", "lat": "b", "crs": 4326, "seed": 0}
    airspace = em.build_airspace(grid.city, town.BORDER)
    found = em.compare(model=grid, customers="unnamed.csv", airspace=airspace, **columns)
    assert found.table["ratio"].min() == 1 and len(found.table) == len(found.summary()["methods"]) == 6
    assert len(found.site_costs) == 30 and "label" in found.depots and "site_costs" in found.layers()
    score = found.airspace
    assert score.customers == 7 and score.grid_km == pytest.approx(found.table["total_km"].min(), abs=0.01)
    assert score.lost_km == pytest.approx(score.flown_km - score.best_km, abs=1e-6)
    assert min(score.depot_moved_m, score.depots_apart_m) >= 0
    assert 0 <= score.median_error_percent <= score.p90_error_percent
    assert (found.save(folder="out") / "comparison.csv").exists()
    assert_shows_itself(found)


def test_mathematics():
    grid = em.EMGrid(rows=3, cols=4, border=2, row_positions=[0, 4, 8], col_positions=[0, 3, 6, 9])
    assert (grid.rows, grid.cols, grid.border, grid.is_even) == (3, 4, 2, False)
    assert (list(grid.row_positions), list(grid.col_positions)) == ([0, 4, 8], [0, 3, 6, 9])
    assert grid.distance(u=(1, 1), v=(2, 4)) == 11
    assert np.ravel(grid.distances(us=[(1, 1)], vs=[(2, 2)])).tolist() == [5]
    assert grid.path(u=(1, 1), v=(2, 4))[:2] == [(1, 1), (2, 2)]
    customers, weights = [(1, 1), (2, 4)], [1, 3]
    best = em.solve(grid=grid, customers=customers, weights=weights, method="exact", inside=None)
    assert (best.depot, best.optimal, best.method) == ((2, 4), True, "exact")
    assert best.cost == grid.cost(depot=(2, 4), customers=customers, weights=weights) == 22

    costs = [[0, 4, 9], [4, 0, 5], [9, 5, 0]]
    median = em.p_median(costs=costs, p=2, weights=[3, 1, 1], time_limit=10, fixed=[0])
    center = em.p_center(costs=costs, p=2, time_limit=10, fixed=[0])
    for siting in (median, center):
        assert (siting.sites, siting.cost, siting.lower_bound, siting.optimal) == ((0, 2), 4, 4, True)
        assert list(siting.assignment) == [0, 0, 2]

    experiment = em.run_experiment(name="full-best", seed=0, quick=True)
    assert experiment.name == "full-best" and experiment.table["ratio"].min() >= 1
    assert experiment.plot().axes


def test_errors_and_warnings(grid):
    with pytest.raises(em.InputError) as refusal:
        em.plan_deliveries(grid, "missing.csv")
    assert isinstance(refusal.value, em.EMGridError) and isinstance(refusal.value, ValueError)
    with pytest.warns(em.EMGridWarning) as issued:
        plan = em.plan_deliveries(grid, town.points((50, 0), (150, 0), (5000, 0)))
    assert {str(each.message) for each in issued} <= set(plan.warnings) and plan.served == 2
