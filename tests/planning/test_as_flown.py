"""Both searches in an airspace with obstacles, against every choice of depots on trips flown one by one."""

import time
from dataclasses import replace
from functools import cache
from itertools import combinations
from unittest import mock

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.models.airspace.airspace import Airspace
from emgrid_geo.planning.search import city_costs, fewest, trip_costs
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.depot_search import DepotSearch, best_single_site
from emgrid_geo.planning.search.least_metres import LeastMetres
from emgrid_geo.planning.search.objectives import COVERAGE
from tests.planning.conftest import points
from tests.planning.oracle import fewest_by_swaps, flown_matrix
from tests.planning.problems import problem_on, searching_as, solve
from tests.support.needs import shared
from tests.support.towns import grid_town, lonlat, make_city
from tests.terrain.ground import on_ground

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
both_paths = pytest.mark.parametrize("path", ["matrix", "city"])


@cache
def scene(border):
    """A problem among long towers or along streets, and its minutes to the drop and back as flown."""
    generator = np.random.default_rng(1)
    if border == "all-open":
        walls = [
            shapely.LineString([xy, xy + generator.uniform(-150, 150, 2)])
            for xy in generator.uniform(-330, 330, (14, 2))
        ]
        city = make_city(
            (900, 900), buildings=[(wall.buffer(6, cap_style="flat"), {"height_m": 99}) for wall in walls]
        )
    else:
        city = grid_town(9, 9, tall_from_x=-999)
    with quietly():
        model = em.build_airspace(city, border)
    sites = model.candidate_sites()
    sites = sites[np.sort(generator.choice(len(sites), 36, replace=False))]
    problem = problem_on(
        model, generator.uniform(-400, 400, (90, 2)), generator.integers(1, 4, 90), sites=sites
    )
    return problem, *flown_matrix(problem)


def every_choice(table, count):
    """`[choice, stop]`: the least of `table[site, stop]` over each choice of sites."""
    return table[np.array(list(combinations(range(len(table)), count)))].min(axis=1)


@both_paths
@pytest.mark.parametrize("border", ["all-open", "all-urban"])
@pytest.mark.parametrize(("cost", "count"), [("km", 1), ("km", 3), ("time", 1), ("time", 3)])
def test_the_bound_and_the_answer_enclose_the_true_optimum(border, cost, count, path):
    problem, _, minutes = scene(border)
    km = problem.model.distances(problem.stops.xy, problem.sites.xy).T / 500
    optimum = (every_choice(km if cost == "km" else minutes, count) @ problem.stops.weights).min()
    found, (missed, total) = solve(replace(problem, cost=cost), count, path)
    assert missed == 0
    assert found.lower_bound <= optimum * (1 + 1e-9) <= total * (1 + 2e-9)
    assert total <= optimum * (1 + 1e-9 if found.optimal else 1.005)
    assert found.optimal or (path == "city" and (cost, count) != ("km", 1))
    assert cost == "time" or found.lower_bound >= 0.96 * optimum


@pytest.mark.parametrize("beyond", [city_costs._SEARCH_BEYOND, 0.1])
def test_routing_the_rivals_gives_a_true_bound_however_soon_their_searches_end(beyond, monkeypatch):
    monkeypatch.setattr(city_costs, "_SEARCH_BEYOND", beyond)
    monkeypatch.setattr("emgrid_geo.planning.search.least_metres._LANDMARKS", 1)
    problem = replace(scene("all-urban")[0], gap=1e-4)
    assert problem.least_metres.shortfall > 0.05
    km = problem.model.distances(problem.stops.xy, problem.sites.xy).T / 500
    optimum = (every_choice(km, 3) @ problem.stops.weights).min()
    found, _ = solve(problem, 3, "city")
    assert (0.98 if beyond > 1 else 0.6) * optimum < found.lower_bound <= optimum


def test_depots_move_towards_the_stops_that_corners_put_out_of_range(monkeypatch):
    monkeypatch.setattr("emgrid_geo.planning.search.city_search._MOST_FLOWN_SAMPLES", 0)
    problem = scene("all-urban")[0]
    weights = np.where(problem.stops.xy[:, 0] > 200, 50, 1)
    problem = problem_on(problem.model, problem.stops.xy, weights, drone=em.Drone(endurance_min=7.4))
    _, (missed, _) = solve(problem, 2, "city")
    monkeypatch.setattr("emgrid_geo.planning.search.city_search._MOST_RANGE_TRIES", 0)
    assert missed < solve(problem, 2, "city")[1][0]


def test_estimates_that_are_calibrated_at_one_site_fit_the_flights_from_others():
    problem, _, minutes = scene("all-urban")
    search = DepotSearch(replace(problem, cost="time"))
    every = search.costs.every_stop, search.costs.every_site
    plain, calibrated = search._city.routed, search._city.calibrated(search.serve(np.array([17]))).routed
    errors = [np.abs(city.between(*every).cost.T - minutes).mean() for city in (plain, calibrated)]
    assert errors[1] < 0.6 * errors[0]


@both_paths
@pytest.mark.parametrize("border", ["all-open", "all-urban"])
def test_coverage_counts_the_corners(border, path):
    problem, to_drop, _ = scene(border)
    within = float(np.quantile(to_drop, 0.2)) + 1e-6
    problem = replace(problem, objective=COVERAGE, within_s=60 * within)
    fewest_late = (every_choice(to_drop > within, 3) @ problem.stops.weights).min()
    found, (late, *_) = solve(problem, 3, path)
    assert found.least_late <= fewest_late <= late <= fewest_late + (3 if path == "city" else 0)


@both_paths
def test_the_fewest_depots_along_streets_are_no_more_than_swaps_need(path):
    problem, to_drop, _ = scene("all-urban")
    within = float(np.quantile(to_drop, 0.35)) + 1e-6
    with searching_as(path):
        search = DepotSearch(replace(problem, objective=COVERAGE, within_s=60 * within))
        found = fewest.fewest_depots(search, None, TimeBudget(120))
    is_late = to_drop > within
    assert (is_late[found.sites].all(axis=0) == is_late.all(axis=0)).all()
    assert found.lower_bound <= len(found.sites) <= fewest_by_swaps(is_late)


@pytest.mark.parametrize("border", ["all-open", "all-urban"])
def test_landmarks_stay_under_the_routes_and_tell_more_than_straight_lines(border):
    problem = scene(border)[0]
    stops, sites = problem.stops.xy, problem.sites.xy
    routed, straight = problem.model.distances(stops, sites).T, np.linalg.norm(sites[:, None] - stops, axis=2)
    least = LeastMetres(problem.model, stops, sites, control_m=700)
    bounds, in_control = least.between(np.arange(len(stops)), np.arange(len(sites))), straight <= 700
    assert (np.isfinite(bounds) == in_control).all()
    assert (bounds <= routed)[in_control].all()
    assert (routed - bounds)[in_control].sum() < 0.4 * (routed - straight)[in_control].sum()
    for group in (np.array([0]), np.arange(3, 7), np.arange(20, 36)):
        assert (least.to_nearest(group)[0] <= np.where(in_control, routed, np.inf)[group].min(axis=0)).all()


def test_a_city_in_parts_gets_a_depot_in_each_and_a_close_bound():
    walls = lonlat(shapely.union(shapely.box(-209, -600, -191, 600), shapely.box(191, -600, 209, 600)))
    airspace = em.build_airspace(grid_town(9, 13, tall_from_x=-999), "all-urban", no_fly=walls)
    places = np.random.default_rng(0).uniform((-590, -390), (590, 390), (150, 2))
    problem = problem_on(airspace, places[np.abs(np.abs(places[:, 0]) - 200) > 60])
    every = np.arange(len(problem.stops.xy)), np.arange(len(problem.candidates()))
    routed = airspace.distances(problem.stops.xy, problem.candidates().xy).T
    assert (np.isinf(problem.least_metres.between(*every)) == np.isinf(routed)).all()
    assert (problem.least_metres.between(*every) <= routed).all()
    (_, (_, optimum)), (found, (missed, total)) = solve(problem, 3), solve(problem, 3, "city")
    assert not missed and 0.97 * total <= found.lower_bound <= optimum <= total * (1 + 1e-9)


def test_in_a_divided_city_one_depot_serves_the_most_weight():
    wall = lonlat(shapely.box(-9, -500, 9, 500))
    airspace = em.build_airspace(make_city((600, 600)), "all-open", no_fly=wall)
    places = np.array([(-100.0, 0), (100, -200), (100, 200)])
    sites = [
        best_single_site(airspace, problem_on(airspace, places, [w, 2, 2]).stops, "exact") for w in (3, 5)
    ]
    assert sites[0][0][0, 0] > 0
    assert (sites[1][0].tolist(), sites[1][1]) == ([[-100, 0]], True)
    with pytest.raises(em.InputError, match="method='exact'"):
        em.plan_deliveries(airspace, points(places), method="opt-p")


@pytest.fixture(scope="module")
def level():
    """An airspace with terrain, without which no flight could have a conflict."""
    return em.build_airspace(on_ground(make_city((900, 500)), lambda x, y: 100, reach=700), "all-open")


class TestConflicts:
    """Every flight from the six sites that are best on the map has a conflict."""

    PLACES = np.array([(x + dx, dy) for x in (-300.0, 300) for dx in (-30, 20) for dy in (-20, 10, 30)])
    SITES = np.array([(x, y) for x in (-300.0, 0, 300) for y in (0, 40, 150, 200)])

    def is_blocked(self, drops):
        return True

    @pytest.fixture(autouse=True)
    def conflicts(self, monkeypatch):
        def with_conflicts(routes, model, pads, drops, fly=trip_costs.fly_routes):
            routes, profiles = fly(routes, model, pads, drops)
            profiles.conflict[(pads.xy[:, 1] < 100) & self.is_blocked(drops.xy)] = "rises above the ceiling"
            return routes, profiles

        monkeypatch.setattr(trip_costs, "fly_routes", with_conflicts)

    @both_paths
    @pytest.mark.parametrize(
        "options",
        [
            {"depots": 1},
            {"depots": 2},
            {"depots": 2, "objective": "longest"},
            {"depots": 2, "objective": "coverage", "within": 9},
            {"depots": 2, "capacity": 7},
            {"depots": "fewest", "drone": em.Drone(control_range_km=0.25)},
        ],
    )
    def test_depots_stand_where_their_flights_can_be_flown(self, level, path, options):
        with searching_as(path):
            plan = em.plan_deliveries(level, points(self.PLACES), sites=points(self.SITES), **options)
        assert (plan.served, plan.conflicts, len(plan.depots)) == (12, 0, 1 if options["depots"] == 1 else 2)
        assert plan._choice.depots[:, 1] == pytest.approx(150, abs=0.1)

    @both_paths
    def test_the_curve_counts_no_flight_with_a_conflict(self, level, path, monkeypatch):
        monkeypatch.setattr(trip_costs, "_FIRST_DOUBTFUL", 1)
        with searching_as(path):
            plans = [
                em.plan_deliveries(level, points(self.PLACES), sites=points(self.SITES), depots=n)
                for n in (1, 2)
            ]
            curve = plans[0].km_by_depots(2).table
        assert curve["total_km"].tolist() == pytest.approx([plan.total_km for plan in plans], abs=1e-3)

    @both_paths
    @pytest.mark.parametrize("capacity", [None, 12])
    def test_a_farther_depot_takes_over_the_flights_that_the_nearest_cannot_make(self, level, path, capacity):
        built = points([(-300, 0), (300, 150)])
        with searching_as(path), mock.patch("emgrid_geo.planning.search.city_search._MOST_FLOWN_SAMPLES", 0):
            plan = em.plan_deliveries(level, points(self.PLACES), existing=built, capacity=capacity, depots=2)
        assert plan.depots["customers"].tolist() == [0, 12]

    def test_a_curve_flies_even_the_shortest_trips_where_they_may_conflict(self, level, monkeypatch):
        monkeypatch.setattr(trip_costs, "_FIRST_DOUBTFUL", 1)
        self.is_blocked = lambda drops: drops[:, 0] < 0
        costs = DepotSearch(problem_on(level, self.PLACES, sites=self.SITES)).costs
        assert costs.serve_by_sample(np.array([0])).served.tolist() == [False] * 6 + [True] * 6

    @pytest.mark.parametrize(
        ("tried", "sites", "rescuer", "is_hopeless"), [(3, 4, 2, False), (2, 4, -1, False), (2, 2, -1, True)]
    )
    def test_a_stop_is_hopeless_only_if_every_site_was_tried(
        self, level, monkeypatch, tried, sites, rescuer, is_hopeless
    ):
        monkeypatch.setattr(fewest, "_RESCUERS", tried)
        costs = DepotSearch(problem_on(level, self.PLACES, sites=self.SITES[:sites])).costs
        found = fewest._rescue(costs, np.array([0]), TimeBudget(120))
        assert (found[0].tolist(), found[1].tolist()) == ([rescuer], [is_hopeless])


def test_of_two_yards_the_one_whose_flight_is_clear_is_chosen():
    town, crag, yards, east = (
        shared(f"cases/flights/{name}") for name in ("town.osm", "crag.tif", "two_yards.csv", "east2.csv")
    )
    city = em.City.read(town, (9.99442, 49.99640, 10.00558, 50.00360), terrain=crag)
    plan = em.plan_deliveries(
        em.build_airspace(city, "all-open"), east, sites=yards, objective="coverage", within=5
    )
    assert (plan.depots["name"].tolist(), plan.route_checks["clear"], plan.covered_share) == (["free"], 1, 1)


class TestTimeLimit:
    """The clock counts searches and flights, so that a limit always ends a search at the same step."""

    @pytest.fixture
    def clock(self, monkeypatch):
        clock = [0.0]

        def taking(seconds, work):
            def timed(*arguments, **named):
                clock[0] += seconds(*arguments)
                return work(*arguments, **named)

            return timed

        searches = taking(
            lambda _, stops, sites, *limit: 0.1 * min(len(stops), len(sites)), Airspace.distances
        )
        monkeypatch.setattr(Airspace, "distances", searches)
        monkeypatch.setattr(
            Airspace, "routes", taking(lambda _, site, stops: 0.005 * len(stops), Airspace.routes)
        )
        monkeypatch.setattr(trip_costs, "FLIGHTS_AT_ONCE", 100)
        monkeypatch.setattr("emgrid_geo.planning.search.matrix_search.FLIGHTS_AT_ONCE", 100)
        monkeypatch.setattr(trip_costs, "_SEARCHES_AT_ONCE", 4)
        monkeypatch.setattr(time, "monotonic", lambda: clock[0])
        return clock

    @pytest.mark.parametrize(("path", "limit"), [("matrix", 20), ("city", 8)])
    def test_a_search_ends_within_a_tenth_of_its_limit(self, path, limit, clock):
        problem = replace(scene("all-urban")[0], cost="time", sites=None)
        with searching_as(path):
            started, budget = clock[0], TimeBudget(limit)
            found = DepotSearch(problem).best(3, budget)
        assert budget.has_cut_short and not found.optimal
        assert 0.5 * limit < clock[0] - started <= 1.1 * limit

    def test_one_depot_that_time_cuts_short_is_the_best_of_the_routed_sites(self, clock, monkeypatch):
        monkeypatch.setattr("emgrid_geo.planning.search.single_depot._ROUTED_BEFORE_AN_ANSWER", 1)
        monkeypatch.setattr(
            LeastMetres, "between", lambda _, stops, sites: np.zeros((len(sites), len(stops)))
        )
        monkeypatch.setattr(LeastMetres, "to_nearest", lambda *_: np.zeros((1, 90)))
        problem = replace(scene("all-urban")[0])
        search, routed, along_routes = DepotSearch(problem), [], trip_costs.TripCosts.along_routes
        search.costs.along_routes = lambda stops, sites: (
            routed.extend(sites) or along_routes(search.costs, stops, sites)
        )
        assert problem.least_metres
        found = search.best(1, TimeBudget(2))
        totals = problem.stops.weights @ problem.model.distances(problem.stops.xy, problem.sites.xy[routed])
        assert (
            not found.optimal and found.assignment.sites.tolist() == [routed[totals.argmin()]] != routed[:1]
        )

    def test_a_matrix_that_would_take_too_long_to_measure_is_left(self, clock):
        search = DepotSearch(replace(scene("all-urban")[0], sites=None))
        started = clock[0]
        assert search.holds_matrix and search.best(2, TimeBudget(7)).assignment.served.all()
        assert not search.holds_matrix and clock[0] - started <= 7.7

    def test_the_curve_leaves_out_the_points_that_it_has_no_time_for(self, clock):
        problem = scene("all-urban")[0]
        with searching_as("city"):
            plan = em.plan_deliveries(problem.model, points(problem.stops.xy), depots=8)
            started = clock[0]
            with pytest.warns(em.EMGridWarning, match="of its 8 numbers of depots"):
                table = plan.km_by_depots(time_limit=4).table
        assert clock[0] - started <= 4.4
        assert 1 < len(table) < 8 and table["total_km"].iloc[-1] == pytest.approx(plan.total_km, abs=1e-3)
