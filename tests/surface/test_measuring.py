"""A surface settles what the map does not know, and nothing that it does not show."""

import numpy as np
import pytest
import shapely

from emgrid_geo.city.obstacles.doubt import unsurveyed_margin
from emgrid_geo.city.obstacles.obstacles import find_obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.surface.runs import Runs, running_totals
from tests.support.towns import make_city
from tests.surface.made_up import slope, square, write_surface
from tests.terrain.ground import on_ground

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

HOUSES = [square(x, y, 14) for x in range(-150, 151, 50) for y in (-150, -110)]
ROOFS = [(house, 8) for house in HOUSES]


def town_with(*buildings, **layers):
    return on_ground(make_city((400, 400), buildings=[*buildings, *HOUSES], **layers), slope, reach=500)


def said(city):
    return " ".join(city.warnings)


def test_the_higher_of_map_and_surface_counts(tmp_path):
    plots = [square(x, 0) for x in (-150, -100, -50, 0, 50)]
    storeys = {"height_m": 9, "height_source": "storeys", "obstacle_height_m": 15}
    presumed = {"height_source": "presumed_low", "obstacle_height_m": 35}
    given = [{}, storeys, storeys, {"height_m": 80}, presumed]
    things = [*zip(plots, (20, 92, 12, 30, 6), strict=True), (square(-150, 0, 3), 55), *ROOFS]
    city = town_with(*zip(plots, given, strict=True)).with_surface(write_surface(tmp_path / "a.tif", things))
    found = city.buildings[:5]
    assert found["height_m"].tolist() == pytest.approx([55, 92, 12, 80, 6], abs=0.2)
    assert found["obstacle_height_m"].tolist() == pytest.approx([55, 92, 15, 80, 6], abs=0.2)
    assert found["height_source"].tolist() == ["surface", "surface", "surface", "measured", "surface"]
    assert not city.warnings


def test_what_the_surface_misses_stays_in_doubt(tmp_path):
    newer, holed, astride, beyond = square(0, 0, 40), square(-100, 0, 40), square(200, 60, 60), square(280, 0)
    things = [(square(0, 0, 8), 12), (holed, 20), (square(-100, 0, 12), np.nan), (astride, 20), *ROOFS]
    city = town_with(newer, holed, astride, beyond, unmapped=[square(200, 150, 80)])
    city = city.with_surface(write_surface(tmp_path / "a.tif", things, reach=200))
    assert city.buildings["height_source"][:4].tolist() == ["unknown"] * 4
    assert "bare ground under 1 building" in said(city)
    obstacles = find_obstacles(city, FlightRules())
    assert len(obstacles.shapes) == 1 and obstacles.shapes[0].contains(square(0, 0, 39))
    doubt = shapely.union_all([*obstacles.unknown_shapes, *obstacles.unmapped_shapes])
    in_doubt, settled = [(-100, 0), (225, 60), (280, 0), (230, 150)], [(-115, 15), (180, 60), (180, 150)]
    assert shapely.contains_xy(doubt, in_doubt).all() and not shapely.contains_xy(doubt, settled).any()


@pytest.mark.parametrize(
    ("things", "ground", "cell", "ending", "words"),
    [
        (
            [(HOUSES[0].buffer(5), 15)],
            lambda x, y: 0,
            2,
            ":above-ground",
            "does not seem to hold the buildings",
        ),
        ([(square(0, 0, 90), 15)], slope, 2, "", "does not seem to hold the buildings"),
        ([(square(0, -130, 380), 8)], slope, 30, "", "30 m wide"),
    ],
    ids=["canopy", "no buildings", "coarse"],
)
def test_a_layer_that_cannot_show_the_buildings_clears_nothing(tmp_path, things, ground, cell, ending, words):
    file = write_surface(tmp_path / "a.tif", [*things, (square(0, 100, 40), 90)], ground, cell)
    city = town_with(unmapped=[square(0, 100, 150)]).with_surface(f"{file}{ending}")
    assert words in said(city) and city.surface.covered_share == 0
    assert set(city.buildings["height_source"]) == {"unknown"} and len(city.unmapped) == 1
    assert find_obstacles(city, FlightRules()).touched_by(shapely.points([(0, 100)])).all()
    assert np.isnan(city.surface.heights_round(np.array([[100.0, 100]]), 2)).all()


def test_a_normalised_model_is_trusted_only_where_footprints_confirm_it(tmp_path):
    file = f"{write_surface(tmp_path / 'a.tif', ROOFS, lambda x, y: 0)}:above-ground"
    assert town_with().with_surface(file).surface.measured_buildings == len(HOUSES)
    streets_only = make_city((400, 400)).with_surface(file)
    assert shapely.union_all(streets_only.unmapped_land).contains(streets_only.metric.area)


def test_bare_ground_given_as_a_surface_clears_nothing_where_the_map_has_no_buildings(tmp_path):
    streets_only = on_ground(make_city((400, 400)), slope, reach=500)
    assert streets_only.with_surface(write_surface(tmp_path / "a.tif", [])).surface.covered_share == 0
    assert (
        streets_only.with_surface(
            write_surface(tmp_path / "b.tif", [(square(0, 0, 80), 8)])
        ).surface.covered_share
        == 1
    )


def test_a_building_keeps_the_height_that_it_is_known_to_reach(tmp_path):
    city = town_with((square(0, 0), {"least_height_m": 70}))
    city = city.with_surface(write_surface(tmp_path / "a.tif", [(square(0, 0), 20), *ROOFS]))
    assert city.buildings["obstacle_height_m"][0] == 70


def test_what_comes_within_the_headroom_is_an_obstacle(tmp_path):
    things = [(square(0, 0), 49), (square(100, 0), 51), *ROOFS]
    city = town_with().with_surface(write_surface(tmp_path / "a.tif", things))
    touched = find_obstacles(city, FlightRules(altitude=60)).touched_by(shapely.points([(0, 0), (100, 0)]))
    assert touched.tolist() == [False, True]


def test_only_the_narrowest_voids_are_filled(tmp_path):
    things = [(square(0, 0, 3), np.nan), (square(100, 0, 7), np.nan), *ROOFS]
    surface = town_with().with_surface(write_surface(tmp_path / "a.tif", things, cell=1, reach=170)).surface
    heights = surface.heights(np.array([[0.0, 0], [100, 0], [102.4, 0]]))
    assert np.isnan(heights).tolist() == [False, True, True]


def test_zeros_under_a_hill_are_voids_though_the_surface_reaches_sea_level(tmp_path):
    def shore(x, y):
        return np.maximum(0.1 * (x + 150), 0)

    file = write_surface(tmp_path / "a.tif", [], lambda x, y: shore(x, y) * (np.hypot(x - 100, y) > 20))
    surface = on_ground(make_city((400, 400)), shore, reach=500).with_surface(file).surface
    np.testing.assert_array_equal(surface.heights(np.array([[100.0, 0], [-190, 0]])), [np.nan, 0])


def test_over_coarse_terrain_bare_ground_does_not_pass_for_a_roof(tmp_path):
    city = on_ground(town_with(square(0, 0)), lambda x, y: slope(x, y) - 4, reach=500, resolution_m=30)
    city = city.with_surface(write_surface(tmp_path / "a.tif", ROOFS))
    assert city.buildings["height_source"][:2].tolist() == ["unknown", "surface"]
    assert "above the terrain" not in said(city)


def test_only_a_survey_of_the_whole_area_closes_its_margin(tmp_path):
    whole, part = (write_surface(tmp_path / f"{reach}.tif", ROOFS, reach=reach) for reach in (215, 170))
    closed = shapely.union_all(unsurveyed_margin(town_with().with_surface(whole)))
    assert closed.contains(shapely.Point(260, 0)) and not closed.intersects(square(0, 0, 399))
    assert not len(unsurveyed_margin(town_with().with_surface(part)))


def test_a_shift_against_the_map_is_measured(tmp_path):
    moved = [(shapely.transform(house, lambda xy: xy + np.array([-6, 4])), 8) for house in HOUSES]
    city = town_with().with_surface(write_surface(tmp_path / "a.tif", moved))
    assert city.surface.shift_m == pytest.approx((-6, 4), abs=0.5)
    assert "6 m west and 4 m north" in said(city)


def random_things(random, count):
    ends = random.uniform(-180, 180, (count, 1, 2)) + random.normal(0, 25, (count, 3, 2))
    return [(shapely.LineString(line).buffer(random.uniform(1, 9)), random.uniform(5, 80)) for line in ends]


@pytest.mark.parametrize("cell", [2, 5])
def test_outlines_hold_every_tall_cell_with_few_corners(tmp_path, cell):
    random = np.random.default_rng(cell)
    things = [*random_things(random, 25), *ROOFS]
    surface = town_with().with_surface(write_surface(tmp_path / "a.tif", things, cell=cell)).surface
    outlines, tops = surface.tall_things(40)
    xy = random.uniform(-250, 250, (60_000, 2))
    heights, bound = surface.heights(xy), np.zeros(len(xy))
    for outline, top in zip(outlines, tops, strict=True):
        bound = np.maximum(bound, top * shapely.intersects_xy(outline, xy))
    assert (bound[heights >= 40] >= heights[heights >= 40] - 0.06).all()
    assert (bound > 0).sum() < 2.2 * (heights >= 40).sum()
    assert shapely.get_num_coordinates(outlines).sum() < 15 * sum(height >= 40 for _, height in things)


def test_heights_round_a_point_match_dense_samples(tmp_path):
    random = np.random.default_rng(0)
    surface = (
        town_with()
        .with_surface(write_surface(tmp_path / "a.tif", [*random_things(random, 40), *ROOFS]))
        .surface
    )
    xy, offsets = random.uniform(-200, 200, (150, 2)), random.uniform(-1, 1, (2000, 2))
    offsets = offsets[np.hypot(*offsets.T) < 1]

    def sampled(radius):
        near = (xy[:, None] + radius * offsets).reshape(-1, 2)
        return (surface.heights(near) + slope(*near.T)).reshape(len(xy), -1) - slope(*xy.T)[:, None]

    (lowest, highest), inner, outer = surface.heights_round(xy, 3), sampled(2.99), sampled(3.8)
    assert (inner.max(axis=1) - 0.1 <= highest).all() and (highest <= outer.max(axis=1) + 0.1).all()
    assert (outer.min(axis=1) - 0.1 <= lowest).all() and (lowest <= inner.min(axis=1) + 0.1).all()


def test_runs_find_the_cells_that_shapely_finds():
    random = np.random.default_rng(0)
    blobs = shapely.buffer(
        shapely.points(random.uniform(-5, 45, (60, 2))), random.uniform(1, 12, 60), quad_segs=2
    )
    shapes = shapely.symmetric_difference(blobs[:30], blobs[30:])
    values, (rows, columns) = random.uniform(0, 1, (30, 40)), np.indices((30, 40)) + 0.5
    inside = shapely.contains_xy(shapes[:, None, None], columns, rows)
    runs = Runs.inside(shapes, lambda xy: xy)
    np.testing.assert_array_equal(
        runs.count(running_totals(values > 0.5), values.shape), (inside & (values > 0.5)).sum(axis=(1, 2))
    )
    np.testing.assert_array_equal(np.nan_to_num(runs.highest(values)), (inside * values).max(axis=(1, 2)))
