"""The p-median against exhaustive search and published optima, with and without its heuristics."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import emgrid_geo as em
from emgrid_geo.location import branch_and_bound, presolve
from emgrid_geo.location.benders import BendersMaster
from tests.location.instances import every_choice, hard_costs, lagrangian_bound, mixed_instance
from tests.support.needs import shared
from tests.support.orlib import read_instance
from tests.support.siting_files import read_san_francisco, read_tsplib

UNPROVEN = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")


def least_total(costs, p):
    return every_choice(costs, p).sum(axis=1).min()


def check_against_exhaustive_search(seeds):
    for seed in seeds:
        costs, weights, p, fixed = mixed_instance(seed)
        paid = every_choice(costs, p, fixed)
        paid = paid[np.isfinite(paid).all(axis=1)]
        if not len(paid):
            with pytest.raises(em.InputError, match="No choice"):
                em.p_median(costs, p, weights, fixed=fixed)
            continue
        found = em.p_median(costs, p, weights, fixed=fixed)
        assert found.cost == pytest.approx((paid @ weights).min(), rel=1e-9), seed
        assert found.cost == pytest.approx(costs[np.arange(len(costs)), found.assignment] @ weights)
        assert (found.optimal, found.lower_bound, len(set(found.sites))) == (True, found.cost, p)
        assert {*fixed, *found.assignment} <= set(found.sites)


def test_small_cases_equal_exhaustive_search():
    check_against_exhaustive_search(range(100))


def test_the_tree_alone_finds_the_optimum(no_heuristics, weak_bounds):
    for seed in range(16):
        costs = hard_costs(seed, 30, 14) * (1e-3 if seed % 4 == 1 else 1)
        found = em.p_median(costs, 4)
        assert (found.cost, found.optimal) == (pytest.approx(least_total(costs, 4), rel=1e-9), True), seed


@pytest.mark.parametrize("step", [1, 1e-6])
def test_a_proof_does_not_overlook_a_choice_that_is_barely_better(no_heuristics, step):
    costs = np.array([[0, 50, 20, 50], [50, 0, 50, 50], [20 + step, 50, 0, 50], [50, 0, 50, 49]])
    assert em.p_median(costs, 2).sites == (1, 2)


def test_no_saving_is_worth_a_forbidden_pair():
    others = [row for far in (7, 8, 9) for row in ([far, 0, far], [far, far, 0])]
    found = em.p_median([[0, np.inf, np.inf], *others], 2)
    assert (found.cost, found.assignment[0]) == (24, 0)


def test_benders_decomposition_equals_exhaustive_search(no_heuristics, weak_bounds, many_sites):
    check_against_exhaustive_search(range(100, 160))


def test_the_full_master_alone_finds_the_optimum(no_heuristics, many_sites, monkeypatch):
    solve = BendersMaster.solve_integer
    monkeypatch.setattr(
        BendersMaster,
        "solve_integer",
        lambda self, node, search, near=None: near or solve(self, node, search),
    )
    for seed in range(6):
        costs = hard_costs(seed, 30, 14) * [1, 1e-7, 1e8][seed % 3]
        found = em.p_median(costs, 4)
        assert (found.cost, found.optimal) == (pytest.approx(least_total(costs, 4), rel=1e-9), True), seed


@pytest.mark.parametrize("number", [1, 2, 6, 10, 15, 19])
def test_published_optima_are_found_and_proven(number):
    costs, p, optimum = read_instance(shared("orlib"), number)
    found = em.p_median(costs, p, time_limit=600)
    assert (found.cost, found.optimal) == (optimum, True)


def test_a_published_optimum_with_hundreds_of_sites_is_proven():
    found = em.p_median(read_tsplib(shared("siting/tsplib"), "rl1304"), 300, time_limit=600)
    assert (found.cost, found.optimal) == (177_326, True)


def test_san_francisco_has_the_four_answers_of_spopt():
    metres, people = read_san_francisco(shared("siting/san_francisco"))
    assert em.p_median(metres, 4, people).cost == pytest.approx(2_848_268_129.71, abs=0.01)
    assert em.p_center(metres, 4).cost == pytest.approx(7_403.06, abs=0.01)
    assert em.max_cover(metres, 4, 5000, people).covered == 875_247
    assert em.set_cover(metres, 5000).cost == 8


@UNPROVEN
@pytest.mark.parametrize("waiting_bytes", [1e9, 5e3], ids=["best first", "depth first"])
def test_at_any_time_limit_the_bound_is_true(
    no_heuristics, weak_bounds, ticking_clock, monkeypatch, waiting_bytes
):
    monkeypatch.setattr(branch_and_bound, "_WAITING_BYTES", waiting_bytes)
    for seed in range(2):
        costs = hard_costs(seed, 30, 14)
        optimum = least_total(costs, 4)
        answers = [
            em.p_median(costs, 4, time_limit=ticks)
            for ticks in [*range(1, 70, 5), *range(100, 400, 75), 10**6]
        ]
        for found in answers:
            assert found.lower_bound - 1e-9 <= optimum <= found.cost + 1e-9
            assert (found.optimal, len(found.sites)) == (found.cost == found.lower_bound, 4)
        assert (answers[0].optimal, answers[-1].optimal) == (False, True)


@UNPROVEN
def test_a_time_limit_inside_highs_leaves_a_true_bound(no_heuristics, weak_bounds, many_sites, ticking_clock):
    costs = hard_costs(1, 30, 14)
    optimum = least_total(costs, 4)
    for ticks in range(10, 130, 12):
        found = em.p_median(costs, 4, time_limit=ticks)
        assert found.lower_bound - 1e-9 <= optimum <= found.cost + 1e-9


def test_the_time_limit_warns_of_the_gap(ticking_clock):
    with pytest.warns(em.EMGridWarning, match=r"total is at most [\d.]+% below this one. Raise `time_limit`"):
        em.p_median(hard_costs(0), 4, time_limit=1)


@pytest.mark.parametrize("gap", [0.01, 0.05, 0.2])
def test_a_gap_stops_the_search_without_a_warning(no_heuristics, gap):
    costs = hard_costs(1) + 5
    found = em.p_median(costs, 4, gap=gap)
    assert (1 - gap) * found.cost <= found.lower_bound <= least_total(costs, 4) + 1e-9
    assert gap < 0.05 or not found.optimal


def test_a_bound_on_whole_numbers_is_rounded_up_no_further_than_the_optimum(no_heuristics):
    cases = [hard_costs(2 * seed, 12, 7) // 10 for seed in range(6)]
    cases = [costs - costs.min(axis=1, keepdims=True) for costs in cases]
    assert max(em.p_median(costs, 2, gap=0.9).lower_bound - least_total(costs, 2) for costs in cases) == 0


@UNPROVEN
def test_the_answer_is_no_worse_than_the_start_even_without_time(ticking_clock):
    costs = hard_costs(2)
    best = em.p_median(costs, 4, time_limit=1e9)
    assert em.p_median(costs, 4, time_limit=1).cost > best.cost
    assert em.p_median(costs, 4, time_limit=1, start=best.sites, fixed=best.sites[:1]).cost == best.cost
    assert len(em.p_median(costs, 4, time_limit=1, start=range(9)).sites) == 4


@pytest.mark.parametrize(("p", "fixed"), [(1, ()), (2, (7,)), (5, ()), (5, (3, 7))])
def test_the_multipliers_bound_all_sites_though_a_core_found_them(p, fixed, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_CORE_SITES", 5)
    monkeypatch.setattr(branch_and_bound, "_CORE_SITES_EACH", 2)
    random = np.random.default_rng(p)
    costs = cdist(random.random((100, 2)), random.random((90, 2)))[random.integers(100, size=150)] + 0.1
    weights = random.integers(0, 4, 150)
    found = em.p_median(costs, p, weights, fixed=fixed)
    bound = lagrangian_bound(costs, weights, p, found.multipliers, fixed)
    assert 0.995 * found.cost <= bound <= found.cost * (1 + 1e-12)


def test_a_core_of_poor_sites_proves_nothing(no_heuristics, monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_CORE_SITES", 0)
    monkeypatch.setattr(branch_and_bound, "_CORE_SITES_EACH", 2)
    for seed in range(4):
        costs = hard_costs(seed, 20, 30)
        assert em.p_median(costs, 3).cost == pytest.approx(least_total(costs, 3))


def test_rows_with_one_checksum_are_merged_only_if_they_are_equal(monkeypatch):
    monkeypatch.setattr(presolve.zlib, "crc32", lambda row: 0)
    assert em.p_median([[0, 1], [5, 0], [0, 1]], 1).sites == (1,)


@pytest.mark.parametrize("kind", [np.float32, np.uint8, object, float])
def test_the_input_is_left_alone_and_the_result_pickles_and_shows_itself(kind):
    costs = hard_costs(0, 12, 6).astype(kind)
    costs.setflags(write=False)
    found = em.p_median(costs, 2)
    assert found.cost == least_total(hard_costs(0, 12, 6), 2)
    assert pickle.loads(pickle.dumps(found)) == found
    assert ">proven" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([[1, np.nan]], 1), {}, r"costs\[0, 1\] is nan"),
        (([[1, -1]], 1), {}, "from 0"),
        (([1, 2], 1), {}, "a row for each customer"),
        (([[np.inf, np.inf]], 1), {}, "No site may serve"),
        (([[1, 2]], 3), {}, "Lower p"),
        (([[1, 2]], 0), {}, "p "),
        (([[1, 2]], 1, [1, 2]), {}, "weights"),
        (([[1, 2]], 1), {"fixed": [0, 1]}, "Raise p"),
        (([[1, 2]], 1), {"fixed": [2]}, "column numbers"),
        (([[1, 2]], 1), {"start": [0, 0]}, "start is .* each once"),
        (([[1, 2]], 1), {"gap": 1}, "Give a share"),
        (([[1, 2]], 1), {"time_limit": 0}, "above 0"),
        ((np.broadcast_to(1.0, (100_000, 100_000)), 1), {}, "limit"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(em.InputError, match=message):
        em.p_median(*arguments, **options)
