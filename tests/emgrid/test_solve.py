import itertools
import math
import pickle
import statistics
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest

from emgrid_geo import EMGrid, InputError, solve
from emgrid_geo.emgrid import total_cost as demand
from emgrid_geo.emgrid.solve import FULL_GRID_METHODS, METHODS, applicable_methods
from tests.support import brute

GRID = EMGrid(8, 14, 6)


def instances(count, most=12):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        grid = brute.random_grid(rng, most)
        yield rng, grid, *brute.random_customers(rng, grid)


def check(solution, table):
    assert solution.depot == brute.first_cheapest(table)
    assert solution.cost == pytest.approx(table.min(), rel=1e-12)


@pytest.fixture
def tangents(monkeypatch):
    calls = []
    for kind in demand.Demand.__subclasses__():

        def counted(self, *vertex, tangent=kind.tangent):
            calls.append(vertex)
            return tangent(self, *vertex)

        monkeypatch.setattr(kind, "tangent", counted)
    return calls


@pytest.mark.parametrize(("count", "most"), [(800, 12), (100, 50)])
def test_exact_and_opt_p_equal_brute_force_ties_included(count, most):
    for _, grid, customers, weights in instances(count, most):
        table = brute.cost_table(grid, customers, weights)
        for method in ("exact", "opt-p"):
            solution = solve(grid, customers, weights, method)
            check(solution, table)
            assert solution.optimal
            assert solution.cost == grid.cost(solution.depot, customers, weights)


def test_each_side_has_its_best_and_heuristics_cost_what_they_say():
    for _, grid, customers, weights in instances(300):
        table, cols = brute.cost_table(grid, customers, weights), np.arange(1, grid.cols + 1)
        check(solve(grid, customers, weights, "cemb-p"), np.where(cols <= grid.border, table, np.inf))
        check(solve(grid, customers, weights, "cmeb-p"), np.where(cols >= grid.border, table, np.inf))
        medians = tuple(statistics.median_low(line) for line in customers.T)
        assert solve(grid, customers, method="cmall-p").depot == medians
        for method in ("s-opt-p", "cmall-p"):
            solution = solve(grid, customers, weights, method)
            assert solution.cost == pytest.approx(table[solution.depot[0] - 1, solution.depot[1] - 1])
            assert not solution.optimal


def test_s_opt_p_misses_but_rarely():
    ratios = [
        (solve(grid, customers, method="s-opt-p").cost + 1) / (solve(grid, customers).cost + 1)
        for _, grid, customers, _ in instances(400, most=40)
    ]
    assert 0 < sum(ratio > 1 + 1e-9 for ratio in ratios) < 40


@pytest.mark.parametrize("rows", [1, 2, 5, 12])
def test_full_grid_methods(rows):
    for border, cols in itertools.combinations_with_replacement(range(1, 17), 2):
        grid = EMGrid(rows, cols, border)
        table = brute.cost_table(grid)
        found = {method: solve(grid, method=method) for method in METHODS}
        for method in ("exact", "opt-f", "opt-p"):
            check(found[method], table)
        row, centre = math.ceil(rows / 2), math.ceil(cols / 2)
        mean = Fraction(sum(min(col, border) for col in range(1, cols + 1)), cols)
        assert found["cemb-f"].depot == (row, math.ceil(mean - Fraction(1, 2)))
        assert found["cmeb-f"].depot == (row, max(border, centre))
        assert found["cmall-f"].depot == (row, centre)
        assert found["cmall-f"].cost <= math.sqrt(2) * table.min()
        assert found["best-f"].cost == pytest.approx(min(found["cemb-f"].cost, found["cmeb-f"].cost))
        assert {method for method in METHODS if found[method].optimal} == {"exact", "opt-f", "opt-p"}


@pytest.mark.parametrize(
    ("size", "cost"),
    [((8, 14, 6), 1138.9242521218557), ((7, 24, 1), 2592), ((9, 20, 20), 2084.4091709754484)],
)
def test_the_papers_city_grids(size, cost):
    assert solve(EMGrid(*size)).cost == pytest.approx(cost, rel=1e-14)


def test_a_mask_holds_the_depot_and_the_default_customers():
    for rng, grid, customers, weights in instances(250):
        inside = rng.random((grid.rows, grid.cols)) < rng.random()
        inside.flat[rng.integers(inside.size)] = True
        listed, default = brute.cost_table(grid, customers, weights), brute.cost_table(grid, None, inside)
        check(solve(grid, customers, weights, inside=inside), np.where(inside, listed, np.inf))
        check(solve(grid, inside=inside), np.where(inside, default, np.inf))
        for method in METHODS:
            solution = solve(grid, method=method, inside=inside)
            row, col = np.subtract(solution.depot, 1)
            assert inside[row, col]
            assert solution.cost == pytest.approx(default[row, col])
            assert not solution.optimal or solution.cost == pytest.approx(default[inside].min())


def test_a_pick_outside_moves_to_the_nearest_vertex_and_claims_nothing():
    inside = np.ones((8, 14), dtype=bool)
    inside[:4] = False
    moved = solve(GRID, [(2, 9)], method="opt-p", inside=inside)
    assert (moved.depot, moved.cost, moved.optimal) == ((5, 9), 6, False)


def test_full_grid_methods_choose_by_index_on_an_uneven_grid():
    grid = EMGrid(8, 14, 6, col_positions=np.arange(14) ** 2)
    for method in FULL_GRID_METHODS:
        solution = solve(grid, method=method)
        assert (solution.depot, solution.optimal) == (solve(GRID, method=method).depot, False)


@pytest.mark.parametrize("size", [(9, 11, 7), (80, 90, 70)])
def test_working_in_blocks_changes_nothing(size, monkeypatch):
    monkeypatch.setattr(demand, "_BLOCK", 16)
    rng, grid = np.random.default_rng(0), EMGrid(*size)
    customers, weights = rng.integers(1, np.add(size[:2], 1), (150, 2)), rng.random(150)
    check(solve(grid, customers, weights), brute.cost_table(grid, customers, weights))


@pytest.mark.parametrize(
    ("customers", "depot"),
    [
        ([(7, 9), (7, 90_000)], (7, 9)),
        ([(90_000, 90_000), (5, 5)], (5, 5)),
        ([(3, 80_002), (80_002, 3)], (3, 80_002)),
        ([(99_999, 2)] * 3, (99_999, 2)),
    ],
)
def test_long_runs_of_ties_take_few_measurements(customers, depot, tangents):
    assert solve(EMGrid(100_000, 100_000, 95_000), customers).depot == depot
    assert len(tangents) < 80


def test_a_huge_even_grid_needs_no_table():
    tracemalloc.start()
    grid = EMGrid(10**6, 10**6, 600_000)
    solution = solve(grid)
    (row, col), cost = solution.depot, solution.cost
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    small = solve(EMGrid(500, 500, 300), weights=np.ones((500, 500)))
    assert (row, col / 2000) == (500_000, pytest.approx(small.depot[1], abs=1))
    assert cost == pytest.approx(small.cost * 2000**3, rel=1e-3)
    with pytest.raises(InputError, match="the limit is"):
        solve(grid, method="opt-p")


def test_customers_come_in_any_usual_form():
    pairs = [(1, 2), (7, 12), (3, 3)]
    forms = [
        set(pairs),
        iter(pairs),
        *(np.array(pairs, kind) for kind in (float, np.uint8, np.uint64, object)),
    ]
    assert {solve(GRID, form) for form in forms} == {solve(GRID, pairs)}


def test_a_solution_is_an_immutable_value():
    solution = solve(GRID)
    assert pickle.loads(pickle.dumps(solution)) == solution
    assert "row 4, column 7" in solution._repr_html_()
    with pytest.raises(AttributeError):
        solution.cost = 0


def test_applicable_methods_are_those_that_run():
    assert applicable_methods(False) == METHODS
    assert set(METHODS) - set(applicable_methods(True)) == set(FULL_GRID_METHODS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"customers": []}, "customers is empty"),
        ({"customers": (1, 2)}, "must be .row, col. pairs"),
        ({"customers": [(1, 2), (3,)]}, "rows of one length"),
        ({"customers": [(1, 2), (9, 1)]}, r"\(9, 1\) is not a vertex"),
        ({"customers": [(1, 2)] * 500 + [(2, 0)]}, r"\(2, 0\) is not a vertex"),
        ({"customers": [(1.5, 2)]}, "whole numbers"),
        ({"customers": [(np.nan, 2)]}, "not a vertex"),
        ({"customers": [("1", "2")]}, "must hold numbers"),
        ({"customers": [(1, 2)], "weights": [-1]}, "one is -1"),
        ({"customers": [(1, 2)], "weights": [np.nan]}, "one is nan"),
        ({"customers": [(1, 2)], "weights": [np.inf]}, "one is inf"),
        ({"customers": [(1, 2)], "weights": [0]}, "all zero"),
        ({"customers": [(1, 2)], "weights": [1, 2]}, "one number for each"),
        ({"customers": [(1, 2)], "method": "cmall-f"}, "twin cmall-p"),
        ({"customers": [(1, 2)], "method": "best-f"}, "twin opt-p"),
        ({"method": "fastest"}, "Use one of: exact"),
        ({"inside": np.ones((14, 8), dtype=bool)}, r"shape \(8, 14\)"),
        ({"inside": np.zeros((8, 14), dtype=bool)}, "no vertex"),
        ({"grid": (8, 14, 6)}, "must be an EMGrid"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(**{"grid": GRID} | arguments)
