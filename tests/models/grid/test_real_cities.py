"""Fits and borders on real map data."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.record import quietly
from emgrid_geo.city.border.division import divide_city
from emgrid_geo.city.presets import load_preset
from emgrid_geo.models.grid.fit import fit_grid
from emgrid_geo.readers.customers import read_customers
from tests.support.cities import real_city
from tests.support.needs import shared
from tests.support.reference_fits import REFERENCES, TOLERANCE, ordinary_streets
from tests.support.street_plans import lines_in_metres, measured_shares, moved, share_astray


@pytest.mark.parametrize("name", REFERENCES)
def test_shares_reach_the_reference_by_an_independent_measurement(name):
    city, reference = real_city(name), REFERENCES[name]
    grid = fit_grid(city, "all-urban")
    on_street, covered = measured_shares(grid, ordinary_streets(city))
    assert grid.fit == "good"
    assert grid.bearing_deg % 90 == pytest.approx(reference.bearing, abs=0.3)
    assert on_street >= reference.on_street - TOLERANCE
    assert covered >= reference.covered - TOLERANCE
    assert (grid.on_street, grid.streets_covered) == pytest.approx((on_street, covered), abs=0.01)


@pytest.mark.parametrize("name", REFERENCES)
def test_moving_the_box_by_20_m_leaves_the_lines(name):
    city = real_city(name)
    core = city.metric.area.buffer(-40)
    # Philadelphia has lanes that are only just long enough for a line, and so come and go.
    may_change = 0.1 if name == "philadelphia" else 0
    before = lines_in_metres(fit_grid(city, "all-urban"))
    for shift in ((20, 0), (0, 20), (-14, -14)):
        after = lines_in_metres(fit_grid(moved(city, *shift), "all-urban"), frame=city.frame)
        assert max(share_astray(after, before, core, 3), share_astray(before, after, core, 3)) <= may_change


@pytest.mark.parametrize("name", ["london", "wuerzburg"])
def test_old_towns_get_an_even_grid(name):
    with pytest.warns(EMGridWarning, match="poor.*build_airspace"):
        grid = fit_grid(real_city(name), "all-urban")
    assert grid.fit == "poor"
    assert grid.emgrid.is_even


@pytest.mark.parametrize("is_drawn", [True, False])
def test_chicago_is_the_papers_grid(is_drawn):
    city = real_city("chicago")
    grid = fit_grid(city, shared("cities/chicago/river.geojson") if is_drawn else "river")
    assert (grid.rows, grid.cols, grid.border, round(grid.bearing_deg)) == (8, 14, 5, 359)
    with quietly():
        customers = read_customers(shared("cities/chicago/customers.csv"), city.area).table
    stops = grid.place_customers(city.frame.project(shapely.get_coordinates(customers.geometry))).stops
    depot = grid.best_site(stops, np.ones(len(stops)), "exact").site
    assert len(stops) == 291
    assert city.frame.unproject(depot)[0] == pytest.approx((-87.6323, 41.8820), abs=0.0002)
    assert grid.distances(stops, depot).sum() / 500 == pytest.approx(352, rel=0.01)


def test_midtown_is_all_urban():
    grid = fit_grid(real_city("new_york"))
    assert grid.border == 1
    assert "all urban, by heights" in grid.grid_summary()["border_evidence"]


def test_east_little_havana_is_all_open_with_houses_25_m_apart():
    grid = fit_grid(real_city("little_havana"), spacing="buildings")
    assert grid.border == grid.cols
    assert grid.block_m == pytest.approx(25, abs=2)


def test_the_fleet_runs_underground():
    with pytest.raises(InputError, match="underground"):
        divide_city(real_city("london"), "river:Fleet")


def test_the_helsinki_sample_fits():
    sample = load_preset("helsinki")
    grid = fit_grid(sample.city(), sample.border, urban_side=sample.urban_side)
    assert grid.fit != "poor"
    assert 1 < grid.border < grid.cols
    expected = measured_shares(fit_grid(grid.city, "all-urban"), ordinary_streets(grid.city))
    assert (grid.on_street, grid.streets_covered) == pytest.approx(expected, abs=0.02)
