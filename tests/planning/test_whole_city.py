"""The search for whole cities, made to run on a town small enough for the full matrix to judge it."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import emgrid_geo as em
from emgrid_geo.location.smoothed_dual import Room, greatest_savings, raise_multipliers, site_savings
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.depot_search import DepotSearch
from emgrid_geo.planning.search.objectives import COVERAGE
from tests.planning.conftest import hilly, points
from tests.planning.oracle import score_of
from tests.planning.test_siting import short_legged
from tests.support.towns import grid_town, lonlat

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

GENERATOR = np.random.default_rng(2)
PLACES = np.clip(GENERATOR.normal(0, 250, (240, 2)) + GENERATOR.choice([-400, 350], (240, 2)), -740, 740)
CUSTOMERS = points(PLACES, n=GENERATOR.integers(1, 4, 240), kg=GENERATOR.uniform(0.5, 2.5, 240))
RIVER = lonlat(shapely.LineString([(-50, -900), (-50, 900)]))
BUILT = points([(650, -650)])


@pytest.fixture(scope="module")
def big_town():
    return grid_town(16, 16, tall_from_x=-50)


@pytest.fixture(scope="module", params=["open", "half urban"])
def grid(request, big_town):
    return em.fit_grid(big_town, "all-open" if request.param == "open" else RIVER)


@pytest.fixture
def as_city(monkeypatch):
    """Make a plan without a matrix, with stops merged and sites thinned as a city's are."""

    def plan(*arguments, **options):
        for name, value in {
            "depot_search.MATRIX_PAIRS": 0,
            "depot_search.CAPACITATED_STOPS": 0,
            "city_moves._MERGED_STOPS": 32,
            "city_moves._THINNED_SITES": 32,
            "city_bound._MERGED_STOPS": 64,
            "city_bound._THINNED_SITES": 64,
            "city_costs._FIRST_ROWS": 4,
        }.items():
            monkeypatch.setattr(f"emgrid_geo.planning.search.{name}", value)
        return em.plan_deliveries(*arguments, **options)

    return plan


@pytest.mark.parametrize(
    "options",
    [
        {"depots": 4},
        {"depots": 3, "existing": BUILT},
        {"depots": 4, "drone": short_legged(800)},
        {"depots": 3, "objective": "longest"},
        {"depots": 3, "cost": "time", "wind": 8, "drone": "paper"},
    ],
)
def test_the_bound_is_true_and_close_and_the_depots_are_good(grid, as_city, options):
    best = em.plan_deliveries(grid, CUSTOMERS, weight="n", **options)
    plan = as_city(grid, CUSTOMERS, weight="n", **options)
    assert best.optimal
    assert plan.served == best.served == 240
    assert plan.lower_bound <= best.objective_value * (1 + 1e-9) <= plan.objective_value * (1 + 2e-9)
    assert plan.objective_value <= 1.01 * best.objective_value
    assert plan.lower_bound >= 0.97 * plan.objective_value
    assert not plan.optimal or plan.objective == "longest"  # a total's bound never meets it exactly
    assert plan.optimal or any("not proven" in message for message in plan.warnings)


@pytest.mark.parametrize("existing", [None, BUILT])
@pytest.mark.parametrize(
    "options",
    [
        {"drone": short_legged(600)},
        {"drone": em.Drone(control_range_km=0.5), "objective": "longest"},
        {"objective": "coverage", "within": 0.5, "drone": "paper"},
    ],
)
def test_one_new_depot_is_proven_the_best_at_any_size(grid, as_city, existing, options):
    options = options | {"existing": existing, "depots": 1 if existing is None else 2, "weight": "n"}
    best = em.plan_deliveries(grid, CUSTOMERS, **options)
    plan = as_city(grid, CUSTOMERS, **options)
    assert score_of(plan) == pytest.approx(score_of(best))
    assert plan.optimal


def test_the_bound_allows_for_a_remote_customer(grid, as_city):
    customers = points([*(PLACES * 0.35 - 400), (750, 750)])
    options = {"depots": 2, "drone": em.Drone(control_range_km=0.7)}
    best = em.plan_deliveries(grid, customers, **options)
    assert best.total_km > 1.15 * em.plan_deliveries(grid, customers, depots=2).total_km
    plan = as_city(grid, customers, **options)
    assert plan.served == 241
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


@pytest.mark.parametrize("cost", ["km", "time", "energy"])
@pytest.mark.parametrize("is_rough", [False, True])
def test_straight_lines_never_exceed_the_flown_costs(big_town, tmp_path, cost, is_rough):
    rough = {"terrain": hilly(tmp_path), "wind": 11, "wind_from": 33, "parcel_kg": "kg"} if is_rough else {}
    options = {"cost": cost, "within": 2.7, "drone": em.Drone(endurance_min=9), "existing": BUILT} | rough
    search = DepotSearch(em.plan_deliveries(em.fit_grid(big_town, "all-open"), CUSTOMERS, **options)._problem)
    costs, lines, sites = search.costs, search._city, np.array([100, 101, 116])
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


def test_without_time_a_plan_does_not_stay_to_count_the_depots_for_those_it_misses(grid, as_city, no_time):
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
@pytest.mark.parametrize("holds_matrix", [True, False])
def test_a_search_without_time_is_no_worse_than_its_start(airspace, no_time, count, holds_matrix):
    options = {"depots": count, "objective": "coverage", "within": 1.95, "cost": "time"}
    plan = em.plan_deliveries(airspace, points(PLACES[:12] / 3), **options)
    search = DepotSearch(plan._problem)
    search.holds_matrix, start = holds_matrix, search.numbers_of(plan._choice.depots)
    found = search.best(count, TimeBudget(no_time), start)
    assert COVERAGE.score(found.assignment, search.costs) == pytest.approx(
        COVERAGE.score(search.serve(start, None), search.costs)
    )
