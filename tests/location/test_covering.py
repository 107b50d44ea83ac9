"""The p-center and the two covering problems against exhaustive search, with and without their heuristics."""

import pickle
from itertools import count

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import emgrid_geo as em
from emgrid_geo.location import cover_search
from emgrid_geo.location.annealing import CoverAnnealing
from emgrid_geo.location.deadline import NEVER
from emgrid_geo.location.presolve import maximal_sets
from tests.location.instances import every_choice, hard_costs, mixed_instance

UNPROVEN = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")


def most_covered(costs, p, radius, weights, fixed=()):
    return ((every_choice(costs, p, fixed) <= radius) @ weights).max()


def fewest_sites(costs, radius, fixed=()):
    return next(
        n for n in count(max(1, len(fixed))) if every_choice(costs, n, fixed).max(axis=1).min() <= radius
    )


def three_sites_each(seed, customers=36, sites=13):
    """Costs of 0 at three sites for each customer and 1 elsewhere, which the relaxation bounds poorly."""
    return (hard_costs(2 * seed + 1, customers, sites).argsort(axis=1) >= 3).astype(float)


def check_p_center(seeds):
    for seed in seeds:
        costs, _, p, fixed = mixed_instance(seed)
        least = every_choice(costs, p, fixed).max(axis=1).min()
        if least == np.inf:
            with pytest.raises(em.InputError, match="No choice"):
                em.p_center(costs, p, fixed=fixed)
            continue
        found = em.p_center(costs, p, fixed=fixed)
        assert (found.cost, found.lower_bound, found.optimal) == (least, least, True), seed
        assert costs[np.arange(len(costs)), found.assignment].max() == least
        assert len(found.sites) == p
        assert {*fixed, *found.assignment} <= set(found.sites)


def check_covers(seeds):
    for seed in seeds:
        costs, weights, p, fixed = mixed_instance(seed)
        radius = np.quantile(costs[costs < np.inf], 0.2, method="lower")
        found = em.max_cover(costs, p, radius, weights, fixed=fixed)
        most, own = most_covered(costs, p, radius, weights, fixed), np.array(found.assignment)
        assert (found.covered, found.upper_bound, found.optimal) == (most, most, True), seed
        assert np.array_equal(own >= 0, costs[:, found.sites].min(axis=1) <= radius)
        assert np.array_equal(costs[own >= 0, own[own >= 0]], costs[own >= 0][:, found.sites].min(axis=1))
        assert len(found.sites) == p
        assert set(fixed) <= set(found.sites)

        radius = costs.min(axis=1).max()
        found, fewest = em.set_cover(costs, radius, fixed=fixed), fewest_sites(costs, radius, fixed)
        assert (found.cost, found.lower_bound, found.optimal) == (fewest, fewest, True), seed
        assert costs[np.arange(len(costs)), found.assignment].max() <= radius
        assert len(found.sites) == fewest
        assert {*fixed, *found.assignment} <= set(found.sites)


def test_small_cases_equal_exhaustive_search():
    check_p_center(range(24))
    check_covers(range(30))


def test_without_local_search_they_still_equal_exhaustive_search(no_heuristics):
    check_p_center(range(30, 55))
    check_covers(range(30, 70))


def test_the_way_for_many_sites_equals_exhaustive_search(no_heuristics, weak_bounds, many_sites):
    for seed in range(8):
        costs, weights = three_sites_each(seed), np.random.default_rng(seed).uniform(1, 9, 36).round(seed % 2)
        found = em.max_cover(costs, 4, 0, weights, fixed=[0] * (seed % 3 == 0))
        assert found.covered == pytest.approx(most_covered(costs, 4, 0, weights, [0] * (seed % 3 == 0)))
        assert found.optimal


def test_the_cover_tree_alone_decides_both_ways():
    for seed in range(25):
        costs = three_sites_each(seed)
        fewest = fewest_sites(costs, 0)
        sites = cover_search.find_cover(costs == 0, fewest, NEVER)
        assert len(sites) <= fewest
        assert costs[:, sites].min(axis=1).max() == 0
        assert cover_search.find_cover(costs == 0, fewest - 1, NEVER) is None
        assert 3 < cover_search.bound_cover(costs == 0, fewest, NEVER) <= fewest


@pytest.mark.parametrize("half", [0, 1], ids=["closing", "opening"])
def test_the_cover_tree_needs_no_luck_in_its_branching(half, monkeypatch):
    """Branching on the least or the most used site puts the covers in one half or the other."""
    for seed in range(12):
        costs = three_sites_each(seed)
        monkeypatch.setattr(
            cover_search, "_branching_site", lambda table, usage: [np.argmin, np.argmax][half](usage)
        )
        assert cover_search.find_cover(costs == 0, fewest_sites(costs, 0), NEVER) is not None


def test_sites_that_are_forced_open_count_too():
    assert cover_search.find_cover(np.eye(3, dtype=bool), 2, NEVER) is None


def test_a_listed_customer_is_left_to_a_fixed_site_once_the_radius_allows():
    search = cover_search.CoverSearch(np.array([[5, 1, 9], [9, 9, 1]]), np.array([0]), NEVER)
    assert search.search_exactly(1, np.array([2])) is None
    assert search.search_exactly(5, np.array([1])).tolist() == [2]


def test_two_centers_are_searched_for():
    costs = hard_costs(0, 20, 10)
    assert em.p_center(costs, 2).cost == every_choice(costs, 2).max(axis=1).min()


def test_set_cover_improves_on_the_greedy_cover_by_the_tree_alone(no_heuristics):
    for seed in (1, 6, 10):  # the greedy cover has a site too many
        costs = three_sites_each(seed)
        assert em.set_cover(costs, 0).cost == fewest_sites(costs, 0), seed


@UNPROVEN
@pytest.mark.parametrize("ticks", [1, 8, 60, 500])
def test_at_any_time_limit_the_bounds_are_true(no_heuristics, weak_bounds, ticking_clock, ticks):
    costs, ones = hard_costs(3, 36, 13), np.ones(36)
    center = em.p_center(costs, 4, ticks)
    assert center.lower_bound <= every_choice(costs, 4).max(axis=1).min() <= center.cost
    assert center.optimal == (center.lower_bound == center.cost)
    costs = three_sites_each(3)
    most, fewest = em.max_cover(costs, 4, 0, None, ticks), em.set_cover(costs, 0, ticks, fixed=[0])
    assert most.covered <= most_covered(costs, 4, 0, ones) <= most.upper_bound
    assert most.optimal == (most.covered == most.upper_bound)
    assert fewest.lower_bound <= fewest_sites(costs, 0, [0]) <= fewest.cost
    assert fewest.optimal == (fewest.lower_bound == fewest.cost)
    assert ticks > 1 or not (center.optimal or most.optimal or fewest.optimal)


def test_each_solver_warns_when_the_time_is_up(ticking_clock):
    with pytest.warns(em.EMGridWarning, match="longest flight is at most .* below"):
        em.p_center(hard_costs(0), 4, 1)
    with pytest.warns(em.EMGridWarning, match="coverage is at most .* above"):
        em.max_cover(three_sites_each(0), 4, 0, None, 1)
    with pytest.warns(em.EMGridWarning, match="number of depots is at most .* below"):
        em.set_cover(three_sites_each(0), 0, 1)


@UNPROVEN
def test_the_answer_is_no_worse_than_the_start_even_without_time(ticking_clock):
    costs = hard_costs(1, 36, 13)
    for solve, figure in [
        (lambda *limit, **start: em.p_center(costs, 4, *limit, **start), "cost"),
        (lambda *limit, **start: em.max_cover(costs, 4, 20, None, *limit, **start), "covered"),
        (lambda *limit, **start: em.set_cover(three_sites_each(1), 0, *limit, **start), "cost"),
    ]:
        best = solve(1e9)
        assert getattr(solve(1), figure) != getattr(best, figure)
        assert getattr(solve(1, start=best.sites), figure) == getattr(best, figure)


def test_the_gap_of_max_cover_is_a_share_of_what_is_covered(no_heuristics):
    costs = np.vstack([three_sites_each(0), np.ones((500, 13))])
    found = em.max_cover(costs, 3, 0, gap=0.1)
    assert (
        found.covered <= most_covered(costs, 3, 0, np.ones(536)) <= found.upper_bound <= 1.1 * found.covered
    )


def test_the_multipliers_of_max_cover_bound_it_closely():
    random = np.random.default_rng(0)
    costs, weights = cdist(random.random((150, 2)), random.random((40, 2))), random.integers(0, 9, 150)
    found = em.max_cover(costs, 4, 0.15, weights)
    assert ((found.multipliers >= 0) & (found.multipliers <= weights + 1e-12)).all()
    bound = (weights - found.multipliers).sum() + np.sort(found.multipliers @ (costs <= 0.15))[-4:].sum()
    assert found.covered - 1e-9 <= bound <= 1.02 * found.covered
    assert pickle.loads(pickle.dumps(found)) == found
    assert "Upper bound" in found._repr_html_()


def test_annealing_finds_the_best_cover_of_a_small_case():
    costs, weights = three_sites_each(1, 60, 16), np.random.default_rng(0).uniform(1, 9, 60)
    sites = CoverAnnealing(costs.T == 0, weights, NEVER).run(np.zeros(5, dtype=int), 300)
    assert weights[costs[:, sites].min(axis=1) == 0].sum() == pytest.approx(
        most_covered(costs, 5, 0, weights)
    )


def test_only_sets_within_another_are_dropped():
    sets = np.random.default_rng(0).random((600, 12)) < 0.3
    members = {frozenset(np.flatnonzero(row)) for row in sets}
    kept = [frozenset(np.flatnonzero(row)) for row in sets[maximal_sets(sets, NEVER)]]
    assert len(kept) == len(set(kept))
    assert set(kept) == {one for one in members if not any(one < other for other in members)}


def test_nobody_within_the_radius_is_an_answer_for_one_solver_and_an_error_for_the_other():
    costs = [[np.inf, np.inf], [3, 9]]
    assert em.max_cover(costs, 2, 1).assignment == (-1, -1)
    assert em.max_cover(costs, 1, np.inf).covered == 1
    with pytest.raises(
        em.InputError, match="No site may serve 1 customer within the radius 5; the first is in row 0"
    ):
        em.set_cover(costs, 5)


@pytest.mark.parametrize("radius", [-1, np.nan, None, "5", [1, 2]])
def test_a_bad_radius_is_named(radius):
    with pytest.raises(em.InputError, match="radius is"):
        em.max_cover([[1, 2]], 1, radius)
