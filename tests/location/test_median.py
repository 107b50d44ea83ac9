"""The solvers for several depots against exhaustive search and published optima."""

import pickle
from itertools import combinations, count

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import emgrid_geo as em
from emgrid_geo.location import branch_and_bound, deadline
from emgrid_geo.location.cover import max_cover, set_cover
from tests.support.needs import shared
from tests.support.orlib import read_instance


def instance(seed):
    """Costs that are planar, arbitrary or full of ties; perhaps with forbidden pairs and fixed sites."""
    random = np.random.default_rng(seed)
    customers, sites = random.integers(1, 40), random.integers(1, 13)
    costs = [
        cdist(random.random((customers, 2)), random.random((sites, 2))),
        random.random((customers, sites)) * 10.0 ** random.integers(-6, 9),
        random.integers(0, 4, (customers, sites)).astype(float),
    ][seed % 3]
    if seed % 4 == 0:
        costs[costs > np.quantile(costs, 0.5, axis=1, keepdims=True)] = np.inf
    p = int(random.integers(1, min(sites, 6) + 1))
    fixed = tuple(random.permutation(sites)[: random.integers(0, p + 1) * (seed % 5 < 2)].tolist())
    return costs, random.integers(0, 5, customers) + (np.arange(customers) == 0), p, fixed


def every_choice(costs, p, fixed):
    """What each customer pays, `[choice, customer]`."""
    choices = [choice for choice in combinations(range(costs.shape[1]), p) if set(fixed) <= set(choice)]
    return costs.T[np.array(choices)].min(axis=1)


@pytest.mark.parametrize("objective", ["total", "longest"])
def test_small_cases_equal_exhaustive_search(objective):
    for seed in range(100):
        costs, weights, p, fixed = instance(seed)
        paid = every_choice(costs, p, fixed)
        paid = paid[np.isfinite(paid).all(axis=1)]
        is_total = objective == "total"
        arguments = (costs, p, weights) if is_total else (costs, p)
        solver = em.p_median if is_total else em.p_center
        if not len(paid):
            with pytest.raises(em.InputError):
                solver(*arguments, fixed=fixed)
            continue
        found = solver(*arguments, fixed=fixed)
        own = costs[np.arange(len(costs)), found.assignment]
        assert found.cost == pytest.approx(
            (paid @ weights if is_total else paid.max(axis=1)).min(), rel=1e-9
        ), seed
        assert found.cost == pytest.approx(own @ weights if is_total else own.max())
        assert (found.optimal, found.lower_bound, len(set(found.sites))) == (True, found.cost, p)
        assert {*fixed, *found.assignment} <= set(found.sites)


def test_covers_equal_exhaustive_search():
    for seed in range(60):
        costs, weights, p, fixed = instance(seed)
        misses = (costs > np.quantile(costs, 0.3, axis=1, method="lower", keepdims=True)).astype(float)
        assert (
            weights.sum() - max_cover(misses, p, 0, weights, fixed=fixed).covered
            == (every_choice(misses, p, fixed) @ weights).min()
        )
        needed = next(
            n for n in count(max(1, len(fixed))) if not every_choice(misses, n, fixed).max(axis=1).min()
        )
        assert set_cover(misses, 0, fixed=fixed).cost == needed


def test_the_tree_search_alone_finds_the_optimum(monkeypatch):
    """Without swaps the first answer is poor, so a bound that cuts off too much would show."""
    monkeypatch.setattr(branch_and_bound, "swap_sites", lambda costs, sites, deadline: sites)
    for seed in range(10):
        costs = np.random.default_rng(seed).uniform(1000, 2000, (40, 22)).round(seed % 2 * 6)
        assert em.p_median(costs, 4).cost == pytest.approx(
            every_choice(costs, 4, ()).sum(axis=1).min(), rel=1e-9
        )


@pytest.mark.parametrize("number", [1, 2, 6, 10, 15, 19, 25, 30])
def test_published_optima_are_found_and_proven(number):
    costs, p, optimum = read_instance(shared("orlib"), number)
    found = em.p_median(costs, p, time_limit=600)
    assert (found.cost, found.optimal) == (optimum, True)


@pytest.mark.parametrize("ticks", [1, 30, 300])
def test_at_the_time_limit_the_best_so_far_comes_back_with_a_true_bound(monkeypatch, ticks):
    costs = np.random.default_rng(0).integers(1000, 2000, (80, 26)).astype(float)
    paid = every_choice(costs, 5, ())
    for solver, optimum in ((em.p_median, paid.sum(axis=1).min()), (em.p_center, paid.max(axis=1).min())):
        monkeypatch.setattr(deadline.time, "monotonic", count().__next__)  # a second passes at every look
        with pytest.warns(em.EMGridWarning, match="time limit"):
            found = solver(costs, 5, time_limit=ticks if solver is em.p_median else ticks / 30)
        assert found.lower_bound <= optimum <= found.cost
        assert (found.optimal, len(found.sites)) == (False, 5)


def test_the_input_is_left_alone_and_the_result_pickles_and_shows_itself():
    costs = instance(1)[0]
    costs.setflags(write=False)
    found = em.p_median(costs, 1)
    assert pickle.loads(pickle.dumps(found)) == found
    assert "proven" in found._repr_html_()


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
        (([[1, 2]], 1), {"time_limit": 0}, "above 0"),
        ((np.broadcast_to(1.0, (100_000, 100_000)), 1), {}, "limit"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(em.InputError, match=message):
        em.p_median(*arguments, **options)
