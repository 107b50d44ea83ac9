"""The clearance along urban streets."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.base.record import quietly
from emgrid_geo.models.airspace.build import build_airspace
from tests.models.airspace.oracle import random_shapes
from tests.models.airspace.scenes import line, tower, xy
from tests.support.towns import grid_town, make_city

MAIN = line((-450, 0), (-100, 0), (100, 0), (450, 0))
BYPASS = line((-100, 0), (-100, 150), (100, 150), (100, 0))


def canyon(south, north, west=-40, east=40):
    return [shapely.box(west, -60, east, -south), shapely.box(west, north, east, 60)]


def flight(solids, streets, start=(-300, 0), end=(300, 0), **rules):
    city = make_city((1000, 600), streets=streets, buildings=[tower(solid) for solid in solids])
    airspace = build_airspace(city, "all-urban", **rules)
    site, stop = airspace.place_sites(xy(start, end)).stops[:, None]
    (route,) = airspace.routes(site, stop)
    assert route.length == pytest.approx(airspace.distances(stop, site)[0, 0])
    return route, route.distance(shapely.union_all(solids))


@pytest.mark.parametrize("wall", [3, 0.5, -1])
def test_a_route_swerves_within_the_street(wall):
    route, gap = flight(canyon(wall, 20), [MAIN, BYPASS])
    assert 5 <= gap < 5.6
    assert route.length < 607
    assert route.bounds[3] == pytest.approx(5 - wall, abs=0.6)


def test_another_street_is_taken_where_there_is_no_room_to_swerve():
    route, gap = flight(canyon(4, 4), [MAIN, BYPASS])
    assert (route.length, gap) == pytest.approx((900, 60), abs=2)


def test_a_wider_clearance_changes_an_urban_route():
    lengths = [flight(canyon(12, 12), [MAIN, BYPASS], clearance=metres)[0].length for metres in (5, 15)]
    assert lengths == pytest.approx([600, 900], abs=2)


@pytest.mark.parametrize(("south", "north", "least"), [(4, 4, 3.7), (1, 7, 3.5), (2.2, 2.2, 2)])
def test_a_tight_street_is_flown_down_its_middle_where_nothing_else_leads(south, north, least):
    _, gap = flight(canyon(south, north), [MAIN])
    assert least <= gap < 5


def test_no_route_comes_within_two_metres():
    city = make_city((1000, 600), streets=[MAIN], buildings=[tower(solid) for solid in canyon(1.9, 1.9)])
    with pytest.warns(EMGridWarning, match="2 parts"):
        airspace = build_airspace(city, "all-urban")
    assert airspace.distances(xy((300, 0)), xy((-300, 0))) == np.inf


def test_of_two_tight_streets_the_one_with_fewer_tight_metres_is_taken():
    narrows = [shapely.box(-5, 130, 5, 146), shapely.box(-5, 154, 5, 170)]
    route, _ = flight([*canyon(4, 4), *narrows], [MAIN, BYPASS])
    assert route.bounds[3] == pytest.approx(150, abs=3)


def test_a_pocket_is_no_short_cut_and_takes_no_depot():
    solids = [*canyon(4, 4, -60, -40), *canyon(4, 4, 40, 60)]
    streets = [line((-450, 0), (-100, 0), (0, 0), (100, 0), (450, 0)), BYPASS, line((0, 0), (0, 30))]
    assert flight(solids, streets)[0].length == pytest.approx(900, abs=2)
    assert flight(solids, streets, end=(0, 0))[1] < 5
    city = make_city((1000, 600), streets=streets, buildings=[tower(solid) for solid in solids])
    assert np.hypot(*build_airspace(city, "all-urban").candidate_sites().T).min() > 99


@pytest.mark.parametrize("seed", range(6))
def test_in_random_towns_columns_keep_the_clearance_and_routes_two_metres(seed):
    generator = np.random.default_rng(seed)
    solids, clearance = random_shapes(generator, 70, 300, (8, 30)), (5, 12)[seed % 2]
    streets = grid_town(7, 7, bearing=10 * seed).metric.streets.geometry.tolist()
    city = make_city((800, 800), streets=streets, buildings=[tower(solid) for solid in solids])
    with quietly():
        airspace = build_airspace(city, "all-urban", clearance=clearance)
    placement = airspace.place_customers(generator.uniform(-300, 300, (80, 2)))
    stops, sites = placement.stops[placement.status == "served"], airspace.candidate_sites()
    solid = shapely.union_all(solids)
    assert shapely.distance(solid, shapely.points(np.concatenate([stops, sites]))).min() >= clearance
    metres, routes = airspace.distances(stops, sites[:1])[:, 0], airspace.routes(sites[:1], stops)
    routes = routes[np.isfinite(metres)]
    assert len(routes) > 10
    assert shapely.length(routes) == pytest.approx(metres[np.isfinite(metres)])
    assert shapely.distance(solid, routes).min() >= 2
    assert shapely.covers(shapely.union_all(streets).buffer(29), routes).all()


def test_of_two_tight_streets_a_much_wider_one_is_taken_though_it_is_longer():
    roomier = [shapely.box(-30, 100, 30, 137), shapely.box(-30, 163, 30, 200)]
    _, gap = flight([*canyon(3, 3, -5, 5), *roomier], [MAIN, BYPASS], clearance=15)
    assert gap > 12
