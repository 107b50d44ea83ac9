"""The fitted grid as a flight model, and as a file."""

import json
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from pyproj import Geod
from scipy.spatial.distance import cdist

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.city.city import load_with_grid, save_with_grid
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.fit import fit_grid
from tests.support.street_plans import StreetPlan, drawn, lines_in_metres, tall_in_the_east, tangled_town
from tests.support.towns import lonlat, make_city

PLAN = StreetPlan(
    xs=(-560, -470, -350, -260, -140, -60, 50, 170, 250, 380, 460, 570),
    ys=tuple(range(-560, 561, 80)),
    bearing=28,
)


@pytest.fixture(scope="module")
def grid():
    return fit_grid(PLAN.city((800, 700), height=tall_in_the_east), lonlat(PLAN.line((40, -700), (65, 700))))


def test_only_vertices_inside_the_area_are_sites_and_customers(grid):
    vertices = grid.layers()["vertices"]
    assert len(vertices) == grid.rows * grid.cols
    assert vertices["inside"].tolist() == vertices.intersects(grid.city.area).tolist()
    assert not vertices["inside"].all()
    inside = grid.city.frame.project(shapely.get_coordinates(vertices.geometry[vertices["inside"]]))
    assert grid.candidate_sites() == pytest.approx(inside, abs=1e-6)
    assert grid.default_customers() == pytest.approx(inside, abs=1e-6)


def test_points_snap_to_the_nearest_vertex_inside(grid):
    points, sites = np.random.default_rng(0).uniform(-900, 900, (3000, 2)), grid.candidate_sites()
    placement = grid.place_customers(points)
    assert np.array_equal(placement.stops, sites[cdist(points, sites).argmin(axis=1)])
    assert set(placement.status) == {"served"}


def test_every_route_is_as_long_as_the_model_says_and_keeps_its_rules(grid):
    sites, frame = grid.candidate_sites(), grid.city.frame
    distances = grid.distances(sites, sites)
    on_lines = shapely.union_all(lines_in_metres(grid)).buffer(0.01)
    urban = PLAN.turned(shapely.box(50.1, -900, 900, 900))
    for number, site in enumerate(sites):
        routes = grid.routes(site[None], sites)
        assert routes[number] is None
        routes, stops = np.delete(routes, number), np.delete(sites, number, axis=0)
        assert shapely.length(routes) == pytest.approx(np.delete(distances[:, number], number), abs=1e-6)
        assert (shapely.get_coordinates(shapely.get_point(routes, 0)) == site).all()
        assert (shapely.get_coordinates(shapely.get_point(routes, -1)) == stops).all()
        assert (
            on_lines.covers(shapely.union_all(routes).intersection(urban))
            or not urban.intersects(routes).any()
        )
    geodesic = [Geod(ellps="WGS84").geometry_length(route) for route in frame.to_lonlat(routes)]
    assert geodesic == pytest.approx(shapely.length(routes), rel=1e-6)


def test_urban_routes_stay_inside_a_rotated_area_where_they_can():
    grid = fit_grid(StreetPlan(PLAN.ys, PLAN.ys, bearing=45).city((700, 700)), "all-urban")
    area, sites = grid.city.metric.area.buffer(0.5), grid.candidate_sites()
    for site in sites[::5]:
        routes = grid.routes(site[None], sites)
        assert shapely.covers(area, routes[shapely.is_geometry(routes)]).all()


def test_urban_routes_go_round_missing_streets_with_few_turns():
    plan = StreetPlan()
    corners = shapely.box(-500, 130, -60, 400) | shapely.box(160, -400, 500, -130)
    streets = shapely.get_parts(shapely.difference(plan.streets(), corners))
    grid = fit_grid(make_city((940, 760), streets=list(streets)), "all-urban")
    ends = grid.place_customers(np.array([[-450.0, -360], [450, 360], [50, -40]])).stops
    across, near = grid.routes(ends[:1], ends[1:])
    assert across.within(shapely.union_all(streets).buffer(0.1))
    assert shapely.get_num_points([across, near]).tolist() == [4, 3]


def test_no_stops_give_no_routes(grid):
    nobody = np.empty((0, 2))
    assert len(grid.routes(grid.candidate_sites()[:1], grid.place_customers(nobody).stops)) == 0


def test_the_best_site_equals_brute_force(grid):
    sites, rng = grid.candidate_sites(), np.random.default_rng(1)
    cases = [(None, None), *((rng.choice(sites, n), rng.uniform(1, 5, n)) for n in (1, 2, 3, 9, 40))]
    for stops, weights in cases:
        choice = grid.best_site(stops, weights, "exact")
        stops, weights = (sites, np.ones(len(sites))) if stops is None else (stops, weights)
        assert choice.optimal
        least = (weights @ grid.distances(stops, sites)).min()
        assert weights @ grid.distances(stops, choice.site)[:, 0] == pytest.approx(least)


@pytest.mark.parametrize("has_customers", [False, True])
def test_every_method_picks_a_site_inside(grid, has_customers):
    sites = grid.candidate_sites()
    methods = grid.methods(has_customers=has_customers)
    assert methods[0] == "exact"
    for method in methods:
        site = grid.best_site(sites[[0, 3, -1]] if has_customers else None, None, method).site
        assert (sites == site).all(axis=1).any()


def test_layers_part_the_area_and_number_the_lines(grid):
    layers, frame = grid.layers(), grid.city.frame
    zones = frame.to_metres(layers["zones"].geometry.to_numpy())
    assert layers["zones"]["side"].tolist() == ["open", "urban"]
    assert shapely.area(zones).sum() == pytest.approx(grid.city.metric.area.area)
    vertices = layers["vertices"]
    points = frame.to_metres(vertices.geometry.to_numpy())
    for kind in ("row", "col"):
        assert shapely.distance(lines_in_metres(grid, kind)[vertices[kind] - 1], points).max() < 1e-3
    assert all(layer.geom_type.nunique() == 1 for layer in layers.values())


def test_the_summary_is_plain_json(grid):
    summary = json.loads(json.dumps(grid.summary(), allow_nan=False))
    assert summary["model"] == "grid"
    assert {"rows", "cols", "border", "block_m", "on_street", "streets_covered"} < set(summary["grid"])
    assert (summary["grid"]["bearing_deg"], summary["grid"]["fit"]) == (28, "good")


def test_a_grid_is_immutable_and_pickles(grid):
    with pytest.raises(FrozenInstanceError):
        grid.border = 3
    assert pickle.loads(pickle.dumps(grid)) == grid


def test_a_saved_grid_loads_back_equal(grid, tmp_path):
    path = grid.save(tmp_path / "town.emgrid")
    loaded = CityGrid.load(str(path))
    assert loaded == grid
    assert hash(loaded) == hash(grid)
    assert loaded.inputs == (path.resolve(),)
    assert (loaded.summary(), loaded.facts()) == (grid.summary(), grid.facts())
    for name, layer in grid.layers().items():
        assert loaded.layers()[name].to_json() == layer.to_json()


def test_warnings_altitude_and_no_fly_zones_are_saved(tmp_path):
    city = tangled_town(height=25.0)
    with pytest.warns(EMGridWarning, match="poor"):
        plain = fit_grid(city)
    zones = GeoDataFrame({"name": ["Gaol"]}, geometry=[lonlat(shapely.box(0, 0, 90, 90))], crs=4326)
    grid = plain.with_rules(altitude=30, no_fly=zones)
    loaded = CityGrid.load(grid.save(tmp_path / "old.emgrid"))
    assert loaded == grid != plain
    assert loaded.warnings == grid.warnings
    assert loaded.layers()["no_fly"]["name"].tolist() == ["Gaol"]
    assert len(loaded.layers()["obstacles"]) == len(grid.layers()["obstacles"])


def test_grids_differ_by_border_and_by_city():
    town = StreetPlan().city(height=tall_in_the_east)
    line = drawn((50, -400), (50, 400))
    assert fit_grid(town, line) == fit_grid(town, line) != fit_grid(town, "all-open")
    assert fit_grid(town, "all-open") != fit_grid(replace(town, buildings=town.buildings[1:]), "all-open")
    assert fit_grid(town, line) != "a grid"


def test_a_file_without_a_grid_says_so(grid, tmp_path):
    grid.city.save(tmp_path / "city.emgrid")
    with pytest.raises(InputError, match="a city but no grid"):
        CityGrid.load(tmp_path / "city.emgrid")


@pytest.mark.parametrize(
    "damage",
    [
        {"border": 99},
        {"lattice": None},
        {"lattice": {"bearing": 0, "cols": [2, 1], "rows": [1]}},
        {"spacing": "x"},
    ],
)
def test_a_damaged_grid_is_refused(grid, tmp_path, damage):
    city, record = load_with_grid(grid.save(tmp_path / "town.emgrid"))
    save_with_grid(tmp_path / "bad.emgrid", city, grid=record | {"fitting": record["fitting"] | damage})
    with pytest.raises(InputError, match="damaged"):
        CityGrid.load(tmp_path / "bad.emgrid")
