import itertools
import math
import pickle

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

from emgrid_geo import EMGrid, InputError
from emgrid_geo.emgrid.column_costs import euclidean_column_costs
from tests.support import brute

GRID = EMGrid(8, 14, 6)


def place(grid, vertex):
    return grid.row_positions[vertex[0] - 1], grid.col_positions[vertex[1] - 1]


def is_leg(grid, u, v):
    return max(u[1], v[1]) <= grid.border or u[0] == v[0] or u[1] == v[1]


@pytest.mark.parametrize("seed", range(30))
def test_distance_is_the_shortest_path_of_the_explicit_graph_and_a_metric(seed):
    grid = brute.random_grid(np.random.default_rng(seed), most=7)
    every = brute.vertices(grid)
    edges = [[math.dist(place(grid, u), place(grid, v)) * is_leg(grid, u, v) for v in every] for u in every]
    matrix = grid.distances(every, every)
    np.testing.assert_allclose(matrix, shortest_path(np.array(edges)), rtol=1e-12)
    assert (matrix == matrix.T).all()
    assert ((matrix == 0) == np.eye(len(every))).all()
    assert (matrix[:, None] <= matrix[:, :, None] + matrix + 1e-9).all()


@pytest.mark.parametrize("seed", range(20))
def test_a_path_is_flyable_and_as_long_as_the_distance(seed):
    grid = brute.random_grid(np.random.default_rng(seed), most=5)
    for u, v in itertools.product(brute.vertices(grid), repeat=2):
        path = grid.path(u, v)
        legs = list(itertools.pairwise(path))
        assert (path[0], path[-1]) == (u, v)
        assert all(a != b and is_leg(grid, a, b) for a, b in legs)
        length = sum(math.dist(place(grid, a), place(grid, b)) for a, b in legs)
        assert length == pytest.approx(brute.distance(grid, u, v)) == grid.distance(u, v)


@pytest.mark.parametrize("seed", range(30))
def test_cost_is_the_sum_of_round_trips(seed):
    rng = np.random.default_rng(seed)
    grid = brute.random_grid(rng, most=8)
    table = rng.random((grid.rows, grid.cols))
    for demand in [(None, None), (None, table), brute.random_customers(rng, grid)]:
        costs = [grid.cost(depot, *demand) for depot in brute.vertices(grid)]
        np.testing.assert_allclose(costs, brute.cost_table(grid, *demand).ravel(), rtol=1e-12)


@pytest.mark.parametrize(("rows", "row"), [(1, 1), (2, 1), (258, 129), (700, 131), (20_001, 9_000)])
def test_closed_form_column_costs_equal_the_sums(rows, row):
    sums = [np.hypot(np.arange(1, rows + 1) - row, gap).sum() for gap in range(400)]
    np.testing.assert_allclose(euclidean_column_costs(rows, row, 400), sums, rtol=1e-14)


def test_the_border_column_counts_once_for_an_urban_depot():
    assert EMGrid(5, 9, 3).cost((3, 6)) / 2 == pytest.approx(152.4296, abs=1e-4)


def test_even_means_one_block_length_on_both_axes():
    y, x = 5e6 + 120.1 * np.arange(8), 120.1 * np.arange(14)
    grid = EMGrid(8, 14, 6, row_positions=y, col_positions=x)
    assert grid.is_even
    assert grid.cost((2, 3)) == pytest.approx(120.1 * GRID.cost((2, 3)))
    assert not EMGrid(8, 14, 6, row_positions=y, col_positions=2 * x).is_even


def test_a_grid_is_an_immutable_value():
    positions = np.array([0.0, 1.0, 5.0])
    grid = EMGrid(3, 2, 1, row_positions=positions)
    positions[2] = 9
    copy = pickle.loads(pickle.dumps(grid))
    assert copy == grid != EMGrid(3, 2, 1)
    assert copy.distance((1, 1), (3, 1)) == 5
    assert "uneven" in repr(grid)
    assert "3 x 2" in grid._repr_html_()
    with pytest.raises(AttributeError):
        grid.rows = 4
    with pytest.raises(ValueError, match="read-only"):
        copy.row_positions[0] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EMGrid(0, 3, 1), "rows must be a whole number"),
        (lambda: EMGrid(3, 2.5, 1), "cols must be a whole number"),
        (lambda: EMGrid(3, 3, None), "border must hold numbers"),
        (lambda: EMGrid(3, 3, 4), "beyond the last column"),
        (lambda: EMGrid(10**12, 3, 1), "the limit is"),
        (lambda: EMGrid(3, 3, 1, row_positions=[0, 2, 2]), "strictly increasing"),
        (lambda: EMGrid(3, 3, 1, col_positions=[0, 1]), "Give 3 positions"),
        (lambda: EMGrid(3, 3, 1, col_positions=[0, 1, np.nan]), "finite"),
        (lambda: GRID.distance((0, 1), (1, 1)), "rows from 1 to 8"),
        (lambda: GRID.path((1, 1), (1, 1.5)), "not a vertex"),
        (lambda: GRID.cost((1, 2, 3)), "one .row, col. pair"),
        (lambda: GRID.distances(np.ones((20_000, 2)), np.ones((20_000, 2))), "the limit is"),
        (lambda: EMGrid(2, 3, 1, row_positions=["a", "b"]), "must hold numbers"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
