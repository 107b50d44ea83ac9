"""Depots against exhaustive search on distances worked out here."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.planning.search import ranked_matrix
from tests.planning.conftest import points
from tests.support.towns import lonlat

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

VERTICES = np.array(list(product(range(-350, 351, 100), range(-250, 251, 100))), dtype=float)


def metres(a, b):
    (ax, ay), (bx, by) = a.T[:, :, None], b.T[:, None, :]
    open_part = np.hypot(np.minimum(ax, -50) - np.minimum(bx, -50), ay - by)
    return open_part + np.abs(np.maximum(ax, -50) - np.maximum(bx, -50))


def short_legged(reach_m):
    return em.Drone(speed_m_s=10, endurance_min=reach_m / 300, reserve=0, stop_s=0)


def scene(seed, customers=12, sites=9):
    generator = np.random.default_rng(seed)
    stops = VERTICES[generator.choice(48, customers)]
    return stops, generator.integers(1, 5, customers), VERTICES[generator.choice(48, sites, replace=False)]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("count", "built"), [(1, 0), (2, 0), (3, 1), (2, 1), (2, 2)])
@pytest.mark.parametrize("objective", ["total", "longest"])
def test_depots_equal_exhaustive_search(grid, seed, count, built, objective):
    stops, weights, sites = scene(seed)
    plan = em.plan_deliveries(
        grid,
        points(stops, n=weights),
        weight="n",
        depots=count,
        sites=points(sites[built:]),
        existing=points(sites[:built]) if built else None,
        objective=objective,
    )
    choices = [[*range(built), *new] for new in combinations(range(built, 9), count - built)]
    flights = np.array([metres(stops, sites[choice]).min(axis=1) for choice in choices])
    best = (flights @ weights if objective == "total" else flights.max(axis=1)).min() / 500
    assert getattr(plan, f"{objective}_km") == pytest.approx(best, rel=1e-3)
    assert plan.optimal
    assert plan.lower_bound_km == pytest.approx(best, rel=1e-3)
    assert plan.depots["existing"].tolist() == [True] * built + [False] * (count - built)
    assert plan.depots["total_km"].sum() == pytest.approx(plan.total_km, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "reach"), [(1, 330), (1, 530), (2, 230), (2, 430)])
def test_range_serves_the_most_parcels_then_flies_least(grid, seed, count, reach):
    stops, weights, _ = scene(seed)
    plan = em.plan_deliveries(
        grid, points(stops, n=weights), weight="n", depots=count, drone=short_legged(reach)
    )
    table = metres(stops, VERTICES)
    flights = np.array([table[:, list(choice)].min(axis=1) for choice in combinations(range(48), count)])
    served = (plan.customers["status"] == "served").to_numpy()
    assert weights[served].sum() == ((flights <= reach) @ weights).max()
    rivals = flights[(flights[:, served] <= reach).all(axis=1)][:, served]
    assert plan.total_km == pytest.approx((rivals @ weights[served]).min() / 500, rel=1e-3)
    assert plan.longest_km <= reach / 500


def test_a_depot_that_reaches_everybody_beats_a_cheaper_one(model):
    customers = points([(350, 50)] * 5 + [(-350, 50)])
    assert em.plan_deliveries(model, customers).longest_km == pytest.approx(1.4, abs=0.02)
    plan = em.plan_deliveries(model, customers, drone=short_legged(410))
    assert plan.served == 6
    assert plan.longest_km <= 0.82


def test_who_is_out_of_range_is_listed_with_the_depots_that_would_do(model):
    customers = points([(350, 250), (350, 250), (-350, 250), (50, -250)])
    plan = em.plan_deliveries(model, customers, drone=short_legged(150))
    assert plan.customers["status"].tolist() == ["served"] * 2 + ["out_of_range"] * 2
    assert plan.skipped == {"out_of_range": 2}
    assert "one battery reaches 0.15 km" in plan.customers["reason"][2]
    assert any(
        "(3, 4;" in message and "3 depots would reach everybody" in message for message in plan.warnings
    )
    assert em.plan_deliveries(model, customers, drone=short_legged(150), depots=3).served == 4


def test_control_range_limits_siting(grid):
    plan = em.plan_deliveries(grid, points([(350, 50), (-350, 50)]), drone=em.Drone(control_range_km=0.2))
    assert plan.served == 1
    assert "control range" in "".join(plan.customers["reason"].dropna())


def test_a_papers_method_keeps_its_depot_and_says_that_it_ignores_range(grid):
    customers = points([(350, 50)] * 5 + [(-350, 50)])
    plan = em.plan_deliveries(grid, customers, drone=short_legged(410), method="opt-p")
    assert (plan.served, plan.optimal) == (5, False)
    assert any("ignores range" in message for message in plan.warnings)


def test_existing_depots_count_among_the_depots(model):
    built = points([(-350, -250), (350, 250)])
    plan = em.plan_deliveries(model, "random:20", existing=built)
    assert shapely.distance(plan.depots.geometry.to_numpy(), built.geometry.to_numpy()).max() < 1e-5
    with pytest.raises(em.InputError, match="Give 3 to add 1"):
        em.plan_deliveries(model, "random:20", existing=built, depots=1)


def test_unusable_sites_are_reported_and_an_unusable_depot_is_refused(grid):
    sites = points([(30, 30), (9000, 0)], name=["Yard", "Far"])
    plan = em.plan_deliveries(grid, "random:5", sites=sites)
    assert plan.depots.geometry[0].distance(lonlat(shapely.Point(50, 50))) < 1e-5
    assert "Left out 1 site: Far: outside the area." in plan.warnings
    assert "Moved 1 site by up to 28 m, onto the grid." in plan.warnings
    with pytest.raises(em.InputError, match="Far: outside the area"):
        em.plan_deliveries(grid, "random:5", existing=sites)


def test_km_by_depots_equals_the_separate_plans(model, tmp_path):
    plan = em.plan_deliveries(model, "random:25", depots=2)
    chart = plan.km_by_depots(3)
    separate = [em.plan_deliveries(model, "random:25", depots=count).total_km for count in (1, 2, 3)]
    assert chart.table["total_km"].tolist() == pytest.approx(separate, abs=1e-3)
    assert chart.table["optimal"].all()
    assert chart.plot().lines[0].get_ydata().tolist() == chart.table["total_km"].tolist()


def test_km_by_deliveries_counts_round_trips_against_one_battery(grid):
    plan = em.plan_deliveries(grid, "random:30", drone="paper")
    table = plan.km_by_deliveries().table
    assert table.iloc[-1][["average_km", "nearest_first_km", "farthest_first_km"]].tolist() == pytest.approx(
        [plan.total_km] * 3, abs=2e-3
    )
    assert table["farthest_first_km"][1] == pytest.approx(plan.longest_km, abs=1e-3)
    assert set(table["one_battery_km"]) == {30.6}


def every_choice(stops, sites, count):
    """`[choice, stop]`: the metres from the nearest depot."""
    choices = np.array(list(combinations(range(len(sites)), count)))
    return metres(stops, sites)[:, choices].min(axis=2).T


@pytest.mark.parametrize("reach", [None, 330])
@pytest.mark.parametrize("objective", ["total", "longest"])
def test_a_search_that_is_cut_off_is_not_called_optimal(grid, no_time, objective, reach):
    stops, weights, _ = scene(3, customers=40)
    options = {"depots": 3, "objective": objective, "drone": reach and short_legged(reach)}
    plan = em.plan_deliveries(grid, points(stops, n=weights), weight="n", time_limit=no_time, **options)
    assert not plan.optimal
    assert not plan.summary()["optimal"]
    assert any("before a proof" in message for message in plan.warnings)
    assert "not proven" in repr(plan)
    flights = every_choice(stops, VERTICES, 3)
    reached = flights <= (reach or np.inf)
    rivals = np.where(reached, flights, 0)[reached @ weights == plan.deliveries.shape[0]]
    best = (rivals @ weights if objective == "total" else rivals.max(axis=1)).min() / 500
    assert plan.lower_bound_km <= best * 1.001


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_of_the_choices_with_the_shortest_longest_flight_the_least_total_wins(grid, seed, count):
    stops, weights, sites = scene(seed, sites=20)
    customers = points(stops, n=weights)
    plan = em.plan_deliveries(
        grid, customers, weight="n", depots=count, sites=points(sites), objective="longest"
    )
    flights = every_choice(stops, sites, count)
    tied = flights[flights.max(axis=1) <= flights.max(axis=1).min() + 1e-9]
    assert plan.total_km == pytest.approx((tied @ weights).min() / 500, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("objective", ["total", "longest"])
@pytest.mark.parametrize(("count", "reach"), [(1, 230), (2, 130), (2, 230), (3, 130)])
def test_choices_that_reach_equally_many_are_compared_by_the_objective(grid, seed, objective, count, reach):
    stops, _, sites = scene(seed, sites=14)
    options = {"depots": count, "objective": objective, "drone": short_legged(reach)}
    flights = every_choice(stops, sites, count)
    reached = (flights <= reach).sum(axis=1)
    rivals = np.where(flights <= reach, flights, 0)[reached == reached.max()]
    best = (rivals.sum(axis=1) if objective == "total" else rivals.max(axis=1)).min() / 500
    plan = em.plan_deliveries(grid, points(stops), sites=points(sites), **options)
    assert (plan.served, plan.optimal) == (reached.max(), True)
    assert getattr(plan, f"{objective}_km") == pytest.approx(best, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("objective", ["total", "longest"])
def test_an_unproven_reach_leaves_the_plan_unproven(grid, monkeypatch, objective):
    options = {"depots": 2, "objective": objective, "drone": short_legged(130)}
    customers = points(scene(1)[0])
    assert em.plan_deliveries(grid, customers, **options).optimal
    monkeypatch.setattr(
        ranked_matrix,
        "max_cover",
        lambda *given, **named: replace(em.max_cover(*given, **named), optimal=False),
    )
    assert not em.plan_deliveries(grid, customers, **options).optimal


def test_one_more_parcel_outweighs_a_total_far_above_the_first_penalty(grid):
    customers = points([(-350, -250), (-150, -250), (350, 250), (350, -250)], n=[50, 1, 60, 1])
    sites = points([(-350, -250), (-250, -250), (350, 250), (350, -250)])
    plan = em.plan_deliveries(grid, customers, weight="n", sites=sites, depots=2, drone=short_legged(130))
    assert (len(plan.deliveries), plan.optimal) == (111, True)
    assert plan.total_km == pytest.approx(51 * 0.2, rel=1e-3)
