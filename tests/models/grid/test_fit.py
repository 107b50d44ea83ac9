"""Lines land on the true streets of generated towns."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.models.grid.fit import fit_grid
from tests.support.street_plans import (
    StreetPlan,
    drawn,
    lines_in_metres,
    measured_shares,
    moved,
    share_astray,
    tall_in_the_east,
    tangled_town,
)
from tests.support.towns import grid_town, lonlat, make_city

PLAN = StreetPlan()
PLACES = [(11.0, 48.0), (-58.4, -34.6), (151.2, -33.9), (18.96, 69.65), (15.6, 78.2), (0.0, 0.0)]


def positions(grid):
    """The x of each column and the y of each row of a grid that runs north."""
    cols, rows = (shapely.centroid(lines_in_metres(grid, kind)) for kind in ("col", "row"))
    return shapely.get_x(cols), shapely.get_y(rows)


def assert_on_plan(grid, plan=PLAN, metres=1.0):
    xs, ys = positions(grid)
    assert xs == pytest.approx(plan.xs, abs=metres)
    assert ys == pytest.approx(plan.ys, abs=metres)


@st.composite
def plans(draw):
    seed = draw(st.integers(0, 10_000))
    rng = np.random.default_rng(seed)
    xs, ys = (np.cumsum(draw(st.integers(70, 180)) * rng.uniform(0.8, 1.2, 24)) for _ in range(2))
    xs, ys = (tuple(each[np.abs(each) < 850]) for each in (xs - xs.mean(), ys - ys.mean()))
    return StreetPlan(xs, ys, draw(st.floats(0, 360)), draw(st.floats(0, 4)), seed)


@settings(max_examples=20)
@given(plans(), st.sampled_from(PLACES))
def test_recovers_bearing_and_streets_anywhere_on_earth(plan, centre):
    city = plan.city((900, 800), centre=centre)
    grid = fit_grid(city, "all-urban")
    assert grid.fit == "good"
    assert abs((grid.bearing_deg - plan.bearing + 45) % 90 - 45) < 0.02 + plan.noise / 12
    true = np.array(replace(plan, noise=0).streets())
    area, slack = city.metric.area, 0.5 + 2 * plan.noise
    found = shapely.intersection(lines_in_metres(grid), area)
    found = found[~shapely.is_empty(found)]
    nearest = shapely.distance(shapely.points(shapely.get_coordinates(found))[:, None], true).min(axis=1)
    assert nearest.max() < slack
    well_inside = shapely.intersects(true, area.buffer(-30)).sum()
    assert well_inside <= len(found) <= shapely.intersects(true, area.buffer(slack)).sum()


@settings(max_examples=8)
@given(plans(), st.floats(0, 2 * np.pi))
def test_moving_the_box_by_20_m_leaves_the_lines(plan, angle):
    city = plan.city((900, 800))
    grids = [
        fit_grid(each, "all-urban") for each in (city, moved(city, 20 * np.cos(angle), 20 * np.sin(angle)))
    ]
    core = city.metric.area.buffer(-40)
    one, other = (lines_in_metres(grid, frame=city.frame) for grid in grids)
    assert share_astray(one, other, core, 0.1 + plan.noise) == 0
    assert share_astray(other, one, core, 0.1 + plan.noise) == 0


def test_block_is_the_mean_of_the_two_median_gaps():
    grid = fit_grid(PLAN.city(), "all-urban")
    assert (grid.rows, grid.cols, grid.border, grid.block_m) == (10, 10, 1, pytest.approx(90))


def test_streets_on_the_very_edge_of_the_area_count():
    grid = fit_grid(PLAN.city((900, 720)), "all-urban")
    assert len(grid.candidate_sites()) == 100


@pytest.mark.parametrize("width", [8, 18, 28])
def test_a_dual_carriageway_is_one_line_down_its_middle(width):
    plan = replace(PLAN, xs=tuple(x for x in PLAN.xs if x != 50))
    pair = [plan.line((50 + side * width / 2, -360), (50 + side * width / 2, 360)) for side in (-1, 1)]
    assert_on_plan(fit_grid(plan.city(more_streets=pair), "all-urban"))


@pytest.mark.parametrize(
    "columns",
    [
        {"highway": "service", "service": "alley"},
        {"highway": "motorway"},
        {"highway": "motorway_link"},
        {"highway": "primary", "tunnel": True, "layer": -1},
    ],
)
def test_alleys_motorways_and_tunnels_make_no_lines(columns):
    others = [(PLAN.line((x + 50, -360), (x + 50, 360)), columns) for x in PLAN.xs[:-1]]
    grid = fit_grid(PLAN.city(more_streets=others), "all-urban")
    assert_on_plan(grid)
    assert grid.streets_covered == 1


def test_stacked_streets_and_stubs_make_no_lines():
    decks = [(PLAN.line((52, -360), (52, 360)), {"layer": layer, "bridge": True}) for layer in (1, 2)]
    stubs = [(PLAN.line((200, 40), (200, 200)), {"layer": layer}) for layer in (0, 1, 2, 3)]
    assert_on_plan(fit_grid(PLAN.city(more_streets=decks + stubs), "all-urban"), metres=2)


@pytest.mark.parametrize("rise", [360, 150, 70])
def test_a_diagonal_avenue_neither_turns_nor_moves_the_grid(rise):
    avenue = [PLAN.line((-450, -rise + shift), (450, rise + shift)) for shift in (-6, 6)]
    grid = fit_grid(PLAN.city(more_streets=avenue), "all-urban")
    assert_on_plan(grid, metres=2)
    assert 0.85 < grid.streets_covered < 0.99


def test_a_missing_street_gets_no_line():
    plan = replace(PLAN, xs=tuple(x for x in PLAN.xs if x != 150))
    grid = fit_grid(plan.city(), "all-urban")
    assert_on_plan(grid, plan)
    assert grid.block_m == pytest.approx(90)


def test_streets_that_a_park_or_river_cuts_keep_their_lines():
    gap = shapely.box(-240, -270, 140, 270) | shapely.box(260, -400, 340, 400)
    streets = shapely.get_parts(shapely.difference(PLAN.streets(), gap))
    assert_on_plan(fit_grid(make_city((940, 760), streets=list(streets)), "all-urban"))


@pytest.mark.parametrize("xs", [(-450, -350, -250, 250, 350, 450), (50, 150, 250, 350, 450)])
def test_wide_land_without_streets_gets_lines_too(xs):
    assert_on_plan(fit_grid(replace(PLAN, xs=xs).city((940, 760)), "all-open"))


@pytest.mark.parametrize("turn", [9, 20, 45])
def test_of_two_grids_the_dominant_one_is_fitted_and_its_share_told(turn):
    wide = tuple(range(-850, 851, 100))
    west, east = shapely.box(-600, -500, 120, 500), shapely.box(120, -500, 600, 500)
    streets = [
        *shapely.intersection(StreetPlan(wide, wide, 10).streets(), west),
        *shapely.intersection(StreetPlan(wide, wide, 10 + turn).streets(), east),
    ]
    city = make_city((1000, 800), streets=[street for street in streets if street.length])
    with pytest.warns(EMGridWarning, match=rf"two street grids.*covers 6\d%.*bearing={10 + turn}"):
        grid = fit_grid(city, "all-urban")
    assert grid.bearing_deg == pytest.approx(10, abs=0.3)
    assert grid.grid_summary()["dominant_grid_share"] == pytest.approx(0.62, abs=0.05)
    assert "Two grids" in dict(grid.facts())


def test_a_fit_is_not_good_when_a_quarter_of_the_streets_lie_on_a_second_grid():
    wide = tuple(range(-850, 851, 100))
    streets = [
        *shapely.intersection(StreetPlan(wide, wide, 0).streets(), shapely.box(-600, -500, 250, 500)),
        *shapely.intersection(StreetPlan(wide, wide, 30).streets(), shapely.box(250, -500, 600, 500)),
    ]
    with pytest.warns(EMGridWarning, match="two street grids"):
        grid = fit_grid(
            make_city((1000, 800), streets=[each for each in streets if each.length]), "all-urban"
        )
    assert min(grid.on_street, grid.streets_covered) > 0.75
    assert grid.fit == "fair"


def test_a_grid_beside_an_old_town_is_fitted_and_its_share_told():
    old = shapely.intersection(
        tangled_town().metric.streets.geometry.to_numpy(), shapely.box(0, -500, 600, 500)
    )
    new = shapely.intersection(PLAN.streets(), shapely.box(-600, -500, 0, 500))
    with pytest.warns(EMGridWarning, match=r"dominant street grid covers only [456]\d%"):
        grid = fit_grid(
            make_city((940, 760), streets=[each for each in (*old, *new) if each.length]), "all-urban"
        )
    assert positions(grid)[0][:5] == pytest.approx(PLAN.xs[:5], abs=1)
    assert grid.fit == "fair"


@pytest.mark.parametrize("seed", range(4))
def test_a_town_without_a_grid_gets_an_even_one_and_a_warning(seed):
    with pytest.warns(EMGridWarning, match="form no grid.*build_airspace"):
        grid = fit_grid(tangled_town(seed))
    assert grid.fit == "poor"
    assert grid.emgrid.is_even
    assert grid.warnings


def test_without_a_street_grid_the_columns_follow_the_border():
    with pytest.warns(EMGridWarning, match="no grid"):
        grid = fit_grid(tangled_town(), drawn((-300, -520), (300, 520)), urban_side="east")
    assert grid.bearing_deg == pytest.approx(30, abs=0.1)
    assert grid.grid_summary()["wrong_side"] == 0


def test_an_area_without_streets_gets_an_even_grid():
    with pytest.warns(EMGridWarning, match="no streets"):
        grid = fit_grid(make_city((450, 250)), "all-open")
    assert (grid.rows, grid.cols, grid.border, grid.fit) == (3, 5, 5, "poor")


def test_a_site_with_only_lanes_is_fitted_to_them():
    lanes = [(street, {"highway": "service"}) for street in PLAN.streets()]
    assert_on_plan(fit_grid(make_city((940, 760), streets=lanes), "all-urban"))


def test_uniform_spacing_is_one_block_length_through_the_border():
    grid = fit_grid(PLAN.city(height=tall_in_the_east), drawn((50, -400), (50, 400)), spacing="uniform")
    xs, ys = positions(grid)
    assert grid.emgrid.is_even
    assert np.concatenate([np.diff(xs), np.diff(ys)]) == pytest.approx(90)
    assert xs[grid.border - 1] == pytest.approx(50, abs=0.01)


def test_uniform_lines_fall_on_the_streets_of_an_even_town():
    grid = fit_grid(grid_town(6, 8, tall_from_x=-50), spacing="uniform")
    assert (grid.rows, grid.cols, grid.border, grid.fit) == (6, 8, 4, "good")
    assert positions(grid)[0] == pytest.approx(np.arange(-350, 351, 100), abs=0.1)


def test_a_block_length_makes_the_grid_even():
    grid = fit_grid(grid_town(6, 8), "all-open", block=50)
    assert (grid.rows, grid.cols, grid.block_m, grid.grid_summary()["spacing"]) == (11, 15, 50, "uniform")


def test_an_even_grid_that_misses_the_streets_is_poor_unless_all_is_open():
    city = grid_town(4, 4, block=(300, 300))
    with pytest.warns(EMGridWarning, match="poor.*build_airspace.*spacing='streets'"):
        assert fit_grid(city, "all-urban", block=170).fit == "poor"
    assert fit_grid(city, "all-open", block=170).fit == "fair"


def test_a_given_bearing_is_kept():
    city = replace(PLAN, bearing=20).city((600, 500))
    assert fit_grid(city, "all-urban", bearing=110).bearing_deg == 110
    assert fit_grid(city, "all-urban", bearing=-70).bearing_deg == 290
    with pytest.warns(EMGridWarning, match="no grid at a bearing of 65"):
        assert fit_grid(city, "all-urban", bearing=65).bearing_deg == 65


def test_building_spacing_puts_a_vertex_on_each_house():
    centres = [(x, y) for x in np.arange(-440, 450, 25.0) for y in np.arange(-345, 350, 25.0)]
    houses = [(shapely.box(x - 5, y - 5, x + 5, y + 5), {"height_m": 5.0}) for x, y in centres]
    grid = fit_grid(make_city((940, 760), streets=PLAN.streets(), buildings=houses), spacing="buildings")
    assert (grid.block_m, grid.border) == (25, grid.cols)
    assert grid.place_customers(np.array(centres)).stops == pytest.approx(np.array(centres), abs=0.1)


def test_shares_equal_an_independent_measurement():
    plan = replace(PLAN, bearing=17, noise=7)
    city = plan.city((800, 700), more_streets=[plan.line((-400, -300), (400, 330))])
    for options in ({}, {"spacing": "uniform"}, {"block": 22}):
        grid = fit_grid(city, "all-open", **options)
        expected = measured_shares(grid, city.metric.streets.geometry.to_numpy())
        assert (grid.on_street, grid.streets_covered) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": "wide"}, "`spacing` as streets, uniform or buildings"),
        ({"block": 0}, "`block`"),
        ({"block": "wide"}, "`block`"),
        ({"block": float("nan")}, "`block`"),
        ({"block": 0.01}, "limit is 1,000,000"),
        ({"block": 1e-300}, "limit is 1,000,000"),
        ({"bearing": float("inf")}, "`bearing`"),
        ({"spacing": "buildings"}, "house to house"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_grid(PLAN.city(), "all-urban", **options)


def test_a_city_is_needed():
    with pytest.raises(InputError, match=r"City\.read"):
        fit_grid("chicago.osm.pbf")


def test_an_area_between_the_lines_is_refused():
    ring = shapely.box(-300, -300, 300, 300).difference(shapely.box(-280, -280, 280, 280))
    with pytest.raises(InputError, match="shorter `block`"):
        fit_grid(replace(make_city((600, 600)), area=lonlat(ring)), "all-open", block=400)
