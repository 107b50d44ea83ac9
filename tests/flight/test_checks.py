"""Route checks, against shapely's own measurements and against raw map files."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.city.obstacles import edge_tree
from emgrid_geo.flight.checks import check_routes
from emgrid_geo.flight.waypoints import Profiles
from tests.models.airspace.oracle import random_shapes
from tests.models.airspace.scenes import drawn, tower
from tests.support.needs import BBOXES, shared
from tests.support.osm import Sketch
from tests.support.route_oracle import hide_heights, judge, nothing_for, only_storeys, really_tall
from tests.support.towns import lonlat, make_city

HOUSE = {"height_source": "presumed_low", "obstacle_height_m": 15.0}


def lines(*routes):
    return np.array([route and shapely.LineString(route) for route in routes], dtype=object)


def checked(routes, model):
    return check_routes(routes, model, Profiles.level(routes, model.rules.altitude))


def at(y):
    return [(-250, y), (0, y), (250, y)]


@pytest.fixture(scope="module")
def airspace():
    city = make_city(
        (600, 900),
        buildings=[
            (shapely.box(-20, 0, 20, 40), {"name": "The Spire", "height_m": 100.0}),
            shapely.box(100, 30, 140, 70),
            (shapely.box(-20, 100, 20, 140), HOUSE),
        ],
        structures=[(shapely.Point(0, -100), {"kind": "chimney", "height_source": "default"})],
        unmapped=[shapely.box(-100, 200, 100, 250)],
    )
    return em.build_airspace(
        city, "all-open", no_fly=drawn([shapely.box(-50, -250, 50, -200)], name=["Gaol"])
    )


@pytest.mark.parametrize(
    ("route", "check", "reason", "clearance"),
    [
        (at(35), "conflict", "touches The Spire (100 m)", 0),
        ([(-5, 10), (5, 10)], "conflict", "touches The Spire (100 m)", 0),
        (at(-100), "conflict", "touches a chimney (taken as 100 m)", 0),
        (at(-220), "conflict", "touches the no-fly zone Gaol", 0),
        (at(44.995), "tight", "passes 4.99 m from The Spire (100 m)", 4.99),
        (at(45), "unchecked", "crosses a building of unknown height", 5),
        ([(110, 40), (130, 40)], "unchecked", "crosses a building of unknown height", 90),
        (at(-5), "clear", None, 5),
        (at(120), "clear", None, 80),
        (at(220), "unchecked", "crosses land without building data", 180),
        ([(0, 300), (0, 600)], "unchecked", "passes more than 100 m outside the area", 260),
    ],
)
def test_each_finding_has_its_check_and_reason(airspace, route, check, reason, clearance):
    found = checked(lines(None, route), airspace)
    assert found.check.tolist() == [None, check]
    assert found.reason[1] == reason or found.reason[1].startswith(reason)
    assert found.clearance_m[1] == clearance and np.isnan(found.clearance_m[0])
    assert found.conflict.tolist() == [False, check == "conflict"]


def test_a_low_flight_cannot_presume_a_house_to_be_below_it(airspace):
    assert checked(lines(at(120)), airspace.with_rules(altitude=24)).check.tolist() == ["unchecked"]
    assert checked(lines(at(120)), airspace.with_rules(altitude=26)).check.tolist() == ["clear"]


def test_an_assumed_height_is_no_check(airspace):
    assert checked(lines(at(60)), airspace.with_rules(assumed_height=20)).check.tolist() == ["unchecked"]
    assert checked(lines(at(60)), airspace.with_rules(assumed_height=55)).check.tolist() == ["conflict"]


def test_what_a_profile_found_counts_too(airspace):
    routes = lines(at(-50), at(-50), at(43), at(20))
    profiles = replace(
        Profiles.level(routes, 60),
        unchecked=np.array(["void", "void", "void", None], dtype=object),
        conflict=np.array([None, "hill", None, "hill"], dtype=object),
    )
    found = check_routes(routes, airspace, profiles)
    assert found.check.tolist() == ["unchecked", "conflict", "tight", "conflict"]
    assert found.reason[[0, 1, 3]].tolist() == ["void", "hill", "touches The Spire (100 m)"]


def test_without_buildings_nothing_is_clear():
    found = checked(lines(at(0), None), em.build_airspace(make_city((600, 600)), "all-open"))
    assert found.check.tolist() == ["unchecked", None]
    assert np.isnan(found.clearance_m).all()


@pytest.mark.parametrize("seed", range(6))
def test_random_routes_agree_with_shapely(seed, monkeypatch):
    monkeypatch.setattr(edge_tree, "_SEGMENTS_AT_ONCE", 100)
    generator = np.random.default_rng(seed)
    towers, unknown = (random_shapes(generator, 3 + 6 * seed, 900, (5, 50)) for _ in range(2))
    city = make_city((2000, 2000), buildings=[*map(tower, towers), *unknown])
    with quietly():
        model = em.build_airspace(city, "all-open", clearance=20)
    corners = generator.uniform(-950, 950, (40, 2))
    walks = (
        corners[generator.integers(40, size=(300, 1))] + generator.integers(-2, 3, (300, 4, 2)).cumsum(1) * 90
    )
    routes = shapely.linestrings(walks.clip(-990, 990))
    found = checked(routes, model)

    metres = shapely.distance(routes, shapely.union_all(towers))
    crosses = shapely.intersects(routes, shapely.union_all(unknown))
    expected = np.select([metres == 0, metres < 20, crosses], ["conflict", "tight", "unchecked"], "clear")
    assert found.clearance_m == pytest.approx(metres - 0.005, abs=0.0051)
    assert found.check.tolist() == expected.tolist()
    assert len(set(expected)) == 4


def plan_on(file, area, **rules):
    with quietly():
        airspace = em.build_airspace(em.City.read(file, area), zones="auto", **rules)
        return em.plan_deliveries(airspace, "buildings")


@pytest.fixture(scope="module")
def town_file(tmp_path_factory):
    """Houses along a street grid, with a few towers of 15 storeys and 62 m standing alone among them."""
    sketch, marks = Sketch(), range(-400, 401, 100)
    for mark in marks:
        sketch.way([(mark, y) for y in marks], {"highway": "residential"})
        sketch.way([(x, mark) for x in marks], {"highway": "residential"})
    towers = {(-200, 100), (100, 200), (200, -200), (-200, -300)}
    for x in marks[:-1]:
        for y in marks[:-1]:
            if (x, y) in towers:
                tags = {"building": "yes", "height": "62", "building:levels": "15"}
                sketch.way(shapely.box(x + 30, y + 30, x + 70, y + 70), tags)
                continue
            for east, north in ((15, 15), (15, 75), (75, 15), (75, 75)):
                house = shapely.box(x + east, y + north, x + east + 10, y + north + 10)
                sketch.way(house, {"building": "house", "height": "7", "building:levels": "2"})
    return sketch.save(tmp_path_factory.mktemp("town") / "town.osm.pbf")


def test_no_clear_route_touches_a_tower_whose_height_was_hidden(town_file, tmp_path):
    area, towers = lonlat(shapely.box(-410, -410, 410, 410)).bounds, really_tall(town_file, 60)
    by_storeys = judge(plan_on(hide_heights(town_file, tmp_path / "a.osm.pbf", only_storeys), area), towers)
    assert len(towers) == 4
    assert (set(by_storeys.routes), by_storeys.touching) == ({"clear"}, {})

    bare = hide_heights(town_file, tmp_path / "b.osm.pbf", nothing_for(1))
    bold, cautious = (plan_on(bare, area, unknown_heights=rule) for rule in ("low", "avoid"))
    assert set(judge(bold, towers).touching) == {"unchecked"}
    assert judge(bold, towers).routes["clear"] > 150
    assert (set(judge(cautious, towers).routes), judge(cautious, towers).touching) == ({"clear"}, {})
    assert cautious.total_km < 1.02 * bold.total_km


@pytest.mark.parametrize("hidden", [only_storeys, nothing_for(0.7)], ids=["storeys", "70 percent"])
def test_clear_can_be_trusted_in_miami_with_heights_hidden(hidden, tmp_path):
    source = shared("cities/miami/downtown.osm")
    plan = plan_on(hide_heights(source, tmp_path / "miami.osm.pbf", hidden), BBOXES["miami"])
    verdicts = judge(plan, really_tall(source, 60))
    assert verdicts.routes["clear"] >= 50
    assert verdicts.touching["clear"] <= 0.01 * verdicts.routes["clear"]


def test_no_routes_at_all_need_no_check(airspace):
    assert checked(lines(None), airspace).check.tolist() == [None]
    assert not len(checked(lines(), airspace).check)
