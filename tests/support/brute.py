"""The EM-grid written out the slow way, sharing no code with the package."""

import math

import numpy as np

from emgrid_geo.emgrid.grid import EMGrid


def vertices(grid):
    return [(row, col) for row in range(1, grid.rows + 1) for col in range(1, grid.cols + 1)]


def distance(grid, u, v):
    """The paper's four cases."""
    y, x, border = grid.row_positions, grid.col_positions, grid.border
    u, v = sorted([u, v], key=lambda vertex: vertex[1])
    dy = abs(y[u[0] - 1] - y[v[0] - 1])
    if v[1] <= border:
        return math.hypot(dy, x[v[1] - 1] - x[u[1] - 1])
    if u[1] >= border:
        return dy + (x[v[1] - 1] - x[u[1] - 1])
    return math.hypot(dy, x[border - 1] - x[u[1] - 1]) + (x[v[1] - 1] - x[border - 1])


def cost_table(grid, customers=None, weights=None):
    """The round trips from every vertex, as a (rows, cols) array."""
    rows, cols = np.array(vertices(grid) if customers is None else customers).T - 1
    weights = np.ones(len(rows)) if weights is None else np.ravel(weights)
    y, x = grid.row_positions, grid.col_positions
    near, far = np.minimum(x, x[grid.border - 1]), np.maximum(x, x[grid.border - 1])
    straight = np.hypot(y[:, None, None] - y[rows], near[:, None] - near[cols])
    return 2 * ((straight + np.abs(far[:, None] - far[cols])) * weights).sum(axis=2)


def first_cheapest(table):
    row, col = np.argwhere(table <= table.min() * (1 + 1e-13))[0]
    return row + 1, col + 1


def random_grid(rng, most=12):
    """Often with one row, one column, K = 1 or K = C; half of them unevenly spaced, far from the origin."""
    rows, cols = (1 if rng.random() < 0.1 else int(rng.integers(1, most + 1)) for _ in range(2))
    border = int(rng.choice([1, cols, *rng.integers(1, cols + 1, size=4)]))
    if rng.random() < 0.5:
        return EMGrid(rows, cols, border)
    y, x = (rng.choice([0, 5e6]) + rng.choice([20, 80, 80, 274.3], count).cumsum() for count in (rows, cols))
    return EMGrid(rows, cols, border, row_positions=y, col_positions=x)


def random_customers(rng, grid):
    """Customers and weights, often so few, so repeated or so lined up that depots tie."""
    count = rng.choice([1, 2, 2, 3, 4, 10, 200])
    customers = rng.integers(1, [grid.rows + 1, grid.cols + 1], size=(count, 2))
    shape = rng.integers(6)
    if shape < 2:
        customers[:, shape] = customers[0, shape]
    elif shape == 2:
        customers[:] = customers.min(axis=1, keepdims=True).clip(max=min(grid.rows, grid.cols))
    weights = [None, np.full(count, 0.1), rng.integers(0, 4, count), rng.lognormal(0, 3, count)][
        rng.integers(4)
    ]
    return customers, weights if weights is None or weights.any() else None
