"""No clear flight touches the measured surface, as an oracle finds it in the raw data."""

import json

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.cli import main
from emgrid_geo.flight.profile_view import side_views
from emgrid_geo.maps.scene.compose import compose
from tests.support.browser import chromium, open_tab
from tests.support.osm import sketch_town
from tests.support.towns import lonlat, make_city
from tests.surface import places
from tests.surface.heights import measured_and_expected
from tests.surface.made_up import UTM, slope, square, standing, write_surface
from tests.surface.oracle import RawRasters, judge
from tests.terrain.ground import hills, sample_ground, write_ground, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

STREETS = [square(0, 0, 380).exterior]
DEPOT, CUSTOMERS = [(-180, 0)], [(180, y) for y in range(-150, 151, 25)]
CRANE, SPIRE = shapely.box(-2, -60, 2, 60), square(90, 90, 3)
WOOD = square(150, -100, 70)


def points(xy):
    return list(lonlat(shapely.points(xy)))


def plan_over(city, **rules):
    return em.plan_deliveries(
        em.build_airspace(city, "all-open"), points(CUSTOMERS), existing=points(DEPOT), **rules
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    return {
        "surface": write_surface(folder / "surface.tif", [(CRANE, 75), (SPIRE, 98), (WOOD, 18)]),
        "terrain": write_surface(folder / "ground.tif", [], cell=10, reach=600),
    }


@pytest.fixture(scope="module")
def plan(files):
    return plan_over(make_city((400, 400), streets=STREETS), **files)


def test_routes_go_round_what_only_the_surface_shows(plan, files):
    raw = RawRasters(files["surface"])
    found = judge(plan, raw)
    assert len(found.checks) == len(CUSTOMERS) and found.is_clear.all() and not found.touches.any()
    assert found.headroom_m.min() >= 10
    assert sorted(plan.layers()["obstacles"]["height_m"]) == pytest.approx([75, 98], abs=0.3)
    blind = judge(plan_over(make_city((400, 400), streets=STREETS), terrain=files["terrain"]), raw)
    assert (blind.headroom_m <= 0).any() and (blind.buried_m > 15).any() and not blind.is_clear.any()


@pytest.mark.parametrize("seed", range(3))
def test_random_things_on_hills_are_never_touched_by_a_clear_flight(tmp_path, seed):
    random = np.random.default_rng(seed)
    things = [
        (square(*random.uniform(-200, 200, 2), random.uniform(3, 40)), random.uniform(4, 70))
        for _ in range(40)
    ]
    file = write_surface(
        tmp_path / "a.tif", things, lambda x, y: hills(x, y) / 3, cell=[2, 3, 5][seed], reach=230
    )
    terrain = (
        write_ground(tmp_path / "b.tif", lambda x, y: hills(x, y) / 3, cell=[5, 30][seed])
        if seed < 2
        else None
    )
    city = make_city((400, 400), streets=STREETS).with_elevations(terrain, file)
    airspace = em.build_airspace(city, "all-open", altitude=[20, 30, 45][seed], clearance=[0, 5, 2][seed])
    found = judge(em.plan_deliveries(airspace, "random:30", seed=seed), RawRasters(file))
    assert found.is_clear.sum() >= 25 and not found.touches[found.is_clear].any()
    assert found.headroom_m[found.is_clear].min() > 8


def test_a_grid_reports_the_conflict(files):
    lines = [shapely.LineString([(x, -200), (x, 200)]) for x in range(-200, 201, 100)]
    streets = lines + [shapely.transform(line, lambda xy: xy[:, ::-1]) for line in lines]
    grid = em.fit_grid(make_city((420, 420), streets=streets), "all-open")
    plan = em.plan_deliveries(grid, points([(200, 0)]), existing=points([(-200, 0)]), **files)
    assert plan.routes["check_reason"].tolist() == ["touches something in the measured surface (75 m)"]


def test_routes_keep_to_the_survey_that_covers_their_area(tmp_path):
    wall = shapely.box(-2, -120, 2, 400)
    city = make_city((400, 400), streets=STREETS).with_surface(
        write_surface(tmp_path / "a.tif", [(wall, 75)], reach=215)
    )
    plan = em.plan_deliveries(
        em.build_airspace(city, "all-open"), points([(50, 190)]), existing=points([(-50, 190)])
    )
    assert plan.routes["check"].tolist() == ["clear"] and plan.profiles.xy[:, 1].min() < -120


def test_the_surface_is_shown_and_summed_up(plan):
    summary = json.loads(json.dumps(plan.summary()))["surface"]
    assert summary["sources"] == ["surface.tif"] and summary["covered_share"] == 1
    scene = compose(plan)
    assert np.nanmax(scene.surface.values) == pytest.approx(98, abs=0.3)
    assert next(group for group in scene.groups if group.name == "surface").picture.pixels[..., 3].max() > 150
    city, over_wood = plan.city, shapely.LineString([(100, -100), (200, -100)])
    (view,) = side_views(type(plan.profiles).level(np.array([over_wood]), 360), city, plan.model.obstacles)
    heights = view.surface_m - slope(100 + view.surface_distance_m, 0)
    assert np.interp([5, 50, 95], view.surface_distance_m, heights) == pytest.approx([0, 18, 0], abs=0.3)
    assert "Measured surface" in plan.side_view(1).get_legend_handles_labels()[1]


def test_the_web_page_cuts_through_the_surface(files, tmp_path):
    city = make_city((400, 400), streets=STREETS).with_elevations(**files)
    (customer,) = points([(195, -100)])
    plan = em.plan_deliveries(em.build_airspace(city, "all-open"), [customer], existing=points([(90, -100)]))
    plan.explore().save(tmp_path / "map.html")
    with chromium() as browser, open_tab(browser, tmp_path / "map.html") as tab:
        tab.page.mouse.click(*tab.pixel(customer.x, customer.y))
        outline = tab.page.locator("polygon.surface").get_attribute("points")
    along, elevation = np.array([point.split(",") for point in outline.split()[1:-1]], dtype=float).T
    heights = np.interp([10, 60, 102], along, elevation - slope(90 + along, 0))
    assert heights == pytest.approx([0, 18, 0], abs=0.5) and not tab.errors


def test_the_command_takes_endings_and_a_crs(tmp_path):
    sketch_town(3, 3).save(tmp_path / "town.osm")
    values, placing = sample_ground(standing([(square(-50, -50, 30), 33)], lambda x, y: 0), cell=2, reach=150)
    file = write_raster(tmp_path / "trees.tif", values / 0.3048, placing, None)
    flags = ["--osm", tmp_path / "town.osm", "--border", "all-open", "--save", tmp_path / "grid.emgrid"]
    flags += ["--surface", f"{file}:above-ground:ft", "--crs", UTM, "--out", tmp_path / "out"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", *map(str, flags)])
    assert em.City.load(tmp_path / "grid.emgrid").surface.summary()["highest_m"] == 33


def test_london_at_30_m_and_its_heights():
    city, raw, customers = places.london()
    found = judge(em.plan_deliveries(em.build_airspace(city, "all-open", altitude=30), customers), raw)
    assert found.is_clear.mean() >= 0.95 and not found.touches[found.is_clear].any()
    assert city.surface.shift_m == pytest.approx((-2, 4), abs=0.5)
    table = measured_and_expected("london", city)
    measured = table[table["height_source"] == "surface"]
    assert len(measured) > 100 and (measured["height_m"] - measured["max_m"]).abs().max() < 2
    assert not (table["obstacle_height_m"] < table["max_m"] - 3).any()


def test_gothenburgs_point_cloud():
    city, raw, _ = places.gothenburg_cloud()
    found = judge(em.plan_deliveries(em.build_airspace(city, "all-open", altitude=30), "random:40"), raw)
    assert found.is_clear.mean() >= 0.9 and not found.touches[found.is_clear].any()
