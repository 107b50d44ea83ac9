import json

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from tests.planning.conftest import BORDER, points
from tests.planning.test_siting import VERTICES, metres, scene
from tests.support.towns import grid_town, make_city

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")


def test_each_row_is_that_methods_plan(grid):
    table = em.compare(grid, "random:7", seed=2).table
    assert set(table["method"]) == {"exact", "opt-p", "s-opt-p", "cemb-p", "cmeb-p", "cmall-p"}
    for row in table.itertuples():
        plan = em.plan_deliveries(grid, "random:7", seed=2, method=row.method)
        assert row.total_km == pytest.approx(plan.total_km, abs=1e-3)
        assert row.ratio == pytest.approx(plan.total_km / plan.lower_bound_km, abs=1e-5)
        assert (row.lon, row.lat) == pytest.approx(plan.depots.geometry[0].coords[0], abs=1e-7)
    assert table.set_index("method").loc["cemb-p", "col"] <= grid.border
    assert (table["seconds"] > 0).all()


def test_without_customers_all_ten_apply(grid):
    assert len(em.compare(grid).table) == 11


def test_the_heat_layer_is_the_cost_of_every_vertex(grid):
    stops, weights, _ = scene(1)
    expected = np.sort(weights @ metres(stops, VERTICES)) / 500
    customers = points(stops, n=weights)
    from_plan = em.plan_deliveries(grid, customers, weight="n", heat=True).layers()["site_costs"]
    for heat in (from_plan, em.compare(grid, customers, weight="n").site_costs):
        assert np.sort(heat["total_km"]) == pytest.approx(expected, rel=2e-3)
        assert np.sort(heat["extra_percent"]) == pytest.approx(100 * (expected / expected[0] - 1), abs=0.1)


def test_the_grid_is_nearly_right_on_an_ideal_town(grid, airspace):
    score = em.compare(grid, airspace=airspace).airspace
    assert score.flown_km == pytest.approx(score.grid_km, rel=0.02)  # drops step off the carriageway
    assert score.median_error_percent < 3


def test_the_score_is_what_the_grids_depot_flies_round_a_wall():
    wall = (shapely.box(-10, -200, 10, 600), {"height_m": 99})
    city = make_city((740, 540), streets=grid_town().metric.streets.geometry.tolist(), buildings=[wall])
    grid, airspace = em.fit_grid(city, "all-open"), em.build_airspace(city, "all-open")
    customers = points([(-50, 250)] * 3 + [(50, 250), (50, 250), (150, -250), (150, -250)])
    score = em.compare(grid, customers, airspace=airspace).airspace
    built = em.plan_deliveries(grid, customers).depots
    assert score.flown_km == pytest.approx(em.plan_deliveries(airspace, customers, existing=built).total_km)
    assert score.best_km == pytest.approx(em.plan_deliveries(airspace, customers).total_km)
    assert score.lost_km > 0.2
    assert score.p90_error_percent > 50


def test_a_comparison_saves_its_table_and_map(grid, tmp_path):
    em.compare(grid, "random:9").save(tmp_path)
    assert (tmp_path / "comparison.csv").read_text(encoding="utf-8-sig").startswith("method,row,col")
    assert "cmall-p" in (tmp_path / "map.html").read_text(encoding="utf-8")
    assert len(json.loads((tmp_path / "summary.json").read_bytes())["methods"]) == 6


def test_models_of_two_cities_are_refused(grid):
    with pytest.raises(em.InputError, match="one City"):
        em.compare(grid, airspace=em.build_airspace(grid_town(5, 5), BORDER))
