"""The search for whole cities, made to run on a town small enough for the full matrix to judge it."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import emgrid_geo as em
from emgrid_geo.location.smoothed_dual import Room, greatest_savings, raise_multipliers, site_savings
from emgrid_geo.planning.plan_options import choose_drone
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.depot_search import DepotSearch
from emgrid_geo.planning.search.objectives import COVERAGE
from emgrid_geo.planning.search.trip_costs import PairCosts, TripCosts
from tests.planning.conftest import hilly, points
from tests.planning.problems import problem_on, searching_as, solve
from tests.planning.test_siting import short_legged
from tests.support.towns import grid_town, lonlat

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

GENERATOR = np.random.default_rng(2)
PLACES = np.clip(GENERATOR.normal(0, 250, (240, 2)) + GENERATOR.choice([-400, 350], (240, 2)), -740, 740)
WEIGHTS = GENERATOR.integers(1, 4, 240)
CUSTOMERS = points(PLACES, n=WEIGHTS, kg=GENERATOR.uniform(0.5, 2.5, 240))
RIVER = lonlat(shapely.LineString([(-50, -900), (-50, 900)]))
BUILT_AT = [(650, -650)]
BUILT = points(BUILT_AT)
PAPER = choose_drone("paper", None)


@pytest.fixture(scope="module")
def big_town():
    return grid_town(16, 16, tall_from_x=-50)


@pytest.fixture(scope="module", params=["open", "half urban"])
def grid(request, big_town):
    return em.fit_grid(big_town, "all-open" if request.param == "open" else RIVER)


@pytest.fixture
def as_city():
    def plan(*arguments, **options):
        with searching_as("city"):
            return em.plan_deliveries(*arguments, **options)

    return plan


@pytest.mark.parametrize(
    ("count", "options"),
    [
        (4, {}),
        (3, {"built": BUILT_AT}),
        (4, {"drone": short_legged(800)}),
        (3, {"objective": "longest"}),
        (3, {"cost": "time", "wind": 8, "drone": PAPER}),
    ],
)
def test_the_bound_is_true_and_close_and_the_depots_are_good(grid, count, options):
    problem = problem_on(grid, PLACES, WEIGHTS, **options)
    best, (_, optimum) = solve(problem, count)
    found, (missed, value) = solve(problem, count, "city")
    assert best.optimal and not missed
    assert 0.97 * value <= found.lower_bound <= optimum * (1 + 1e-9) <= value * (1 + 2e-9)
    assert value <= 1.01 * optimum
    assert not found.optimal or "objective" in options  # a total's bound never meets it exactly


@pytest.mark.parametrize("built", [(), BUILT_AT])
@pytest.mark.parametrize(
    "options",
    [
        {"drone": short_legged(600)},
        {"drone": em.Drone(control_range_km=0.5), "objective": "longest"},
        {"objective": "coverage", "within": 0.5, "drone": PAPER},
    ],
)
def test_one_new_depot_is_proven_the_best_at_any_size(grid, built, options):
    problem = problem_on(grid, PLACES, WEIGHTS, built=built, **options)
    costs, first = DepotSearch(problem).costs, np.arange(len(built))
    # With these drones a trip's figures are known without flying it.
    choices = [np.append(first, site) for site in costs.every_site[len(built) :]]
    pairs = costs.known(costs.every_site)
    scores = [
        problem.objective.score(costs.assign(sites, PairCosts(*(each[:, sites] for each in pairs))), costs)
        for sites in choices
    ]
    found, score = solve(problem, len(built) + 1, "city")
    assert found.optimal and score == pytest.approx(min(scores)[: len(score)])


def test_sites_far_from_all_stops_are_still_told_apart(grid):
    problem = problem_on(grid, np.array([(-650.0, -650)]), sites=grid.candidate_sites()[100::9])
    assert solve(problem, 2, "city")[1] == pytest.approx(solve(problem, 2)[1])


def test_the_bound_leaves_out_the_stops_that_flying_loses(grid, monkeypatch):
    problem = problem_on(grid, PLACES, WEIGHTS)
    is_lost = problem.stops.xy[:, 0] > 0

    def losing(self, stops, sites, fly=TripCosts.fly):
        flights = fly(self, stops, sites)
        flights.trips.out.battery_share[self.stops.xy[stops, 0] > 0] = 2
        return flights

    monkeypatch.setattr(TripCosts, "fly", losing)
    monkeypatch.setattr("emgrid_geo.planning.search.city_search._MOST_FLOWN_SAMPLES", 0)
    monkeypatch.setattr("emgrid_geo.planning.search.city_search._MOST_RANGE_TRIES", 0)
    found, (missed, total) = solve(problem, 2, "city")
    assert missed == WEIGHTS[is_lost].sum()
    _, (_, optimum) = solve(problem_on(grid, PLACES[~is_lost], WEIGHTS[~is_lost]), 2)
    assert found.lower_bound <= optimum <= total


def test_the_bound_counts_a_fraction_of_a_parcel_as_a_whole_one_for_room(grid):
    places = np.concatenate([PLACES[:90] * 0.3 - 450, PLACES[90:120] * 0.3 + 450])
    problem = problem_on(grid, places, 0.25, sites=grid.candidate_sites()[::7], capacity=62)
    (_, (_, optimum)), (found, (missed, total)) = solve(problem, 2), solve(problem, 2, "city")
    _, (_, without_capacities) = solve(problem_on(grid, places, 0.25, sites=problem.sites.xy), 2)
    assert not missed and np.bincount(found.assignment.depot_of).max() <= 62
    assert 1.1 * without_capacities < found.lower_bound <= optimum * (1 + 1e-9) <= total * (1 + 2e-9)


def test_the_bound_allows_for_a_remote_customer(grid, as_city):
    customers = points([*(PLACES * 0.35 - 400), (750, 750)])
    options = {"depots": 2, "drone": em.Drone(control_range_km=0.7)}
    best = em.plan_deliveries(grid, customers, **options)
    assert best.total_km > 1.15 * em.plan_deliveries(grid, customers, depots=2).total_km
    plan = as_city(grid, customers, **options)
    assert plan.served == 241 and any("not proven" in message for message in plan.warnings)
    assert 0.97 * best.total_km <= plan.lower_bound_km <= best.total_km <= plan.total_km * (1 + 1e-9)


def test_coverage_is_bounded_from_above(grid, as_city):
    options = {"depots": 3, "objective": "coverage", "within": 0.35, "drone": "paper", "weight": "n"}
    best = em.plan_deliveries(grid, CUSTOMERS, **options)
    summary = as_city(grid, CUSTOMERS, **options).summary()
    assert 0.3 < best.covered_share < 0.9
    assert 0.95 * best.covered_share <= summary["covered_share"] <= best.covered_share + 1e-6
    assert best.covered_share - 1e-6 <= summary["covered_share_upper_bound"] <= 1.08 * best.covered_share
    assert summary["lower_bound_km"] <= summary["total_km"]


def test_capacities_hold_and_are_bounded(grid, as_city):
    sites = points([(x, y) for x in range(-650, 651, 200) for y in range(-650, 651, 200)])
    options = {"depots": 3, "capacity": 84, "sites": sites}
    best, free = (
        em.plan_deliveries(grid, CUSTOMERS, **options),
        em.plan_deliveries(grid, CUSTOMERS, depots=3, sites=sites),
    )
    plan = as_city(grid, CUSTOMERS, **options)
    assert (plan.served, plan.depots["parcels"].max() <= 84, best.optimal) == (240, True, True)
    assert free.total_km < best.total_km
    assert 0.98 * best.total_km < plan.lower_bound_km <= best.total_km + 1e-6
    assert plan.total_km <= 1.03 * best.total_km


@pytest.mark.parametrize("share", [None, 0.8])
def test_the_fewest_depots_are_found_without_a_matrix(grid, as_city, share):
    options = {"depots": "fewest", "within": 0.6, "drone": "paper", "share": share}
    best = em.plan_deliveries(grid, CUSTOMERS, **options)
    plan = as_city(grid, CUSTOMERS, **options)
    assert plan.covered_share >= (share or 1)
    assert plan.depots_lower_bound <= len(best.depots) <= len(plan.depots) <= len(best.depots) + bool(share)


def test_the_curve_never_rises_and_marks_what_is_not_proven(grid, as_city, no_time):
    plan = as_city(grid, CUSTOMERS, depots=4, time_limit=no_time)
    with searching_as("city"):
        table = plan.km_by_depots(7, time_limit=no_time).table
    assert table["total_km"].is_monotonic_decreasing
    assert (table["lower_bound_km"] > 0.5 * table["total_km"]).all()
    assert (table["optimal"] == (table["lower_bound_km"] == table["total_km"])).all()


def test_a_poor_point_of_the_curve_gives_way_to_its_neighbour(grid, monkeypatch):
    plan, best = em.plan_deliveries(grid, CUSTOMERS), DepotSearch.best

    def in_one_corner(search, count, *others):
        found = best(search, count, *others)
        return type(found)(search.serve(np.arange(count), None), False, 0.0) if count == 3 else found

    monkeypatch.setattr(DepotSearch, "best", in_one_corner)
    table = plan.km_by_depots(4).table
    assert table["total_km"].is_monotonic_decreasing
    assert table["optimal"].tolist() == [True, True, False, True]


@pytest.fixture(scope="module")
def open_grids(big_town, tmp_path_factory):
    flat = em.fit_grid(big_town, "all-open")
    return flat, flat.with_rules(terrain=hilly(tmp_path_factory.mktemp("hills")))


@pytest.mark.parametrize("cost", ["km", "time", "energy"])
@pytest.mark.parametrize("is_rough", [False, True])
def test_estimates_never_exceed_the_flown_costs(open_grids, cost, is_rough):
    rough = {"wind": 11, "wind_from": 33, "kg": CUSTOMERS["kg"].to_numpy()} if is_rough else {}
    options = {"cost": cost, "within": 2.7, "drone": em.Drone(endurance_min=9), "built": BUILT_AT} | rough
    search = DepotSearch(problem_on(open_grids[is_rough], PLACES, **options))
    costs, lines, sites = search.costs, search._city, np.array([100, 101, 116])
    is_late = lines.between(costs.every_stop, sites).is_late
    assert (is_late != costs.along_routes(costs.every_stop, sites).is_late).mean() < 0.005
    for site in sites[:, None]:
        flown = costs.serve(site)
        assert 0 < flown.is_late.mean() < 1
        for bound in (lines.between(costs.every_stop, site), lines.to_nearest(sites)):
            assert (bound.cost[flown.served, 0] <= flown.cost[flown.served] * (1 + 1e-6)).all()
            assert (bound.is_late[:, 0] <= flown.is_late).all()


@given(st.integers(0, 10_000), st.booleans())
def test_any_multipliers_bound_every_assignment(seed, has_room):
    generator = np.random.default_rng(seed)
    costs, weights = generator.uniform(0, 10, (5, 12)).astype(np.float32), generator.uniform(0.5, 3, 12)
    usage, site_of = generator.uniform(1, 2, 12), generator.integers(0, 2, 12)
    loads = np.r_[np.bincount(site_of, weights * usage, 2), generator.uniform(0, 30, 3)]
    room = Room(usage, loads) if has_room else None
    site_of = site_of if has_room else costs[:2].argmin(axis=0)
    start, caps = generator.uniform(0, 10, 12), np.full(12, 20.0)
    multipliers, *_ = raise_multipliers(
        costs, weights, start, caps, np.zeros((5, 0), bool), count=2, fixed=1, step=1, steps=15, room=room
    )
    bound = weights @ multipliers - greatest_savings(site_savings(costs, multipliers, weights, room), 2, 1)
    assert bound <= weights @ costs[site_of, np.arange(12)]


@given(st.integers(1, 300), st.integers(1, 64))
def test_clusters_part_the_points_and_hold_their_middles(count, most):
    xy = np.random.default_rng(count).integers(0, 12, (count, 2)).astype(float)
    clusters = Clusters.of(xy, most)
    assert len(clusters.middles) <= most
    assert sorted(np.concatenate(clusters.members())) == list(range(count))
    assert clusters.label[clusters.middles].tolist() == list(range(len(clusters.middles)))


def test_without_time_a_plan_does_not_count_depots_for_those_it_misses(grid, as_city, no_time, monkeypatch):
    monkeypatch.setattr("emgrid_geo.planning.search.budget.TimeBudget.grace_s", 0)
    with pytest.warns(em.EMGridWarning):
        plan = as_city(grid, CUSTOMERS, depots=2, drone=short_legged(250), time_limit=no_time)
    assert any("finds how many depots would reach" in message for message in plan.warnings)


@pytest.mark.parametrize("objective", ["total", "longest"])
def test_one_depot_that_misses_some_has_a_true_bound_without_time(grid, as_city, no_time, objective):
    options = {"drone": short_legged(600), "objective": objective}
    plan = as_city(grid, CUSTOMERS, time_limit=no_time, existing=BUILT, depots=2, **options)
    served = CUSTOMERS[(plan.customers["status"] == "served").to_numpy()]
    best = em.plan_deliveries(grid, served, existing=BUILT, depots=2, gap=0, **options)
    assert best.optimal and 0.5 * best.objective_value < plan.lower_bound <= best.objective_value * (1 + 1e-6)


def test_a_search_that_stalls_does_not_advise_a_lower_gap(grid, as_city):
    plan = as_city(grid, CUSTOMERS, depots=3, cost="time", gap=1e-6)
    assert any("stopped rising" in message and "gap=0" in message for message in plan.warnings)


@pytest.mark.parametrize("count", [1, 3])
def test_a_search_without_time_is_no_worse_than_its_start(airspace, no_time, count):
    options = {
        "objective": "coverage",
        "within": 2.2,
        "cost": "time",
        "sites": airspace.candidate_sites()[::9],
    }
    problem = problem_on(airspace, PLACES[:12] / 3, **options)
    best, score = solve(problem, count)
    assert 0 < score[0] < 12
    for holds_matrix in (True, False):
        search = DepotSearch(problem)
        search.holds_matrix = holds_matrix
        found = search.best(count, TimeBudget(no_time), best.assignment.sites)
        assert COVERAGE.score(found.assignment, search.costs) == pytest.approx(score)
