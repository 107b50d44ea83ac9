"""The single-depot solver against its speed and memory targets: python -m benchmarks.solver

Every time for `exact` includes building the grid, checking the input and reading the cost.
"""

import math
import sys
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.measure import best_seconds, report, run_command, spopt_median
from emgrid_geo import EMGrid, solve

LARGE = (400, 400, 300)
SMALL = (8, 14, 6)


def draw(size, count):
    return np.random.default_rng(0).integers(1, [size[0] + 1, size[1] + 1], size=(count, 2))


def exact(size, customers):
    return solve(EMGrid(*size), customers).cost


def numpy_opt_p(size, customers):
    """A lean opt-p: no checks, one projection, one row term a row, sqrt and not hypot."""
    rows, _, border = size
    y, x = customers.T.astype(float, order="C")
    open_x, urban_x = np.minimum(x, border), np.maximum(x, border)
    open_street, urban_street = (urban_x - border).sum(), np.abs(urban_x - np.median(urban_x)).sum()
    scratch = np.empty(len(y))

    def straight(row_term, col):
        np.subtract(open_x, col, out=scratch)
        np.multiply(scratch, scratch, out=scratch)
        np.add(scratch, row_term, out=scratch)
        return np.sqrt(scratch, out=scratch).sum()

    best = math.inf
    for row in range(1, rows + 1):
        row_term, first, last = (y - row) ** 2, 1.0, float(border)
        while first < last:
            middle = (first + last) // 2
            if straight(row_term, middle + 1) < straight(row_term, middle):
                first = middle + 1
            else:
                last = middle
        best = min(best, straight(row_term, first) + open_street, straight(row_term, border) + urban_street)
    return 2 * best


def numpy_cost(size, customers, row=200, col=200):
    """One evaluation for an open depot, from the same (n, 2) array that `solve` gets."""
    y, x = customers.T
    open_x = np.minimum(x, size[2])
    return 2 * (np.sqrt((y - float(row)) ** 2 + (open_x - float(col)) ** 2).sum() + (x - open_x).sum())


def race(size, customers, name, peer, *, target, repeats):
    if not math.isclose(exact(size, customers), peer(), rel_tol=1e-9):
        raise SystemExit(f"exact and {name} disagree on {size}")
    ours, theirs = best_seconds(partial(exact, size, customers), 50), best_seconds(peer, repeats)
    report(
        f"{size}, {len(customers):,} customers",
        f"{ours * 1e3:.2f} ms, {theirs / ours:,.0f} times faster than {name} ({theirs * 1e3:,.0f} ms)",
        f"{target:,} times",
        met=theirs / ours >= target,
    )


def against_one_evaluation():
    customers = draw(LARGE, 1_000_000)
    ours = best_seconds(partial(exact, LARGE, customers), 15)
    once = best_seconds(partial(numpy_cost, LARGE, customers), 15)
    measured = f"{ours * 1e3:.1f} ms, {ours / once:.1f} times one NumPy cost ({once * 1e3:.1f} ms)"
    report(f"{LARGE}, 1,000,000 customers", measured, "within 5 times", met=ours <= 5 * once)


def huge_grid():
    for border in (400_000, 1_000_000):
        run = run_command([sys.executable, "-c", _solving(f"em.EMGrid(10**6, 10**6, {border})")])
        measured = f"{run.peak_mb:.0f} MB and {run.seconds:.2f} s, start-up included"
        work = f"full grid, 1,000,000 x 1,000,000, K = {border:,}"
        report(work, measured, "under 200 MB", met=run.peak_mb < 200)


def growth():
    seconds, allocated = [], []
    for count in (1_000_000, 10_000_000):
        customers = draw(LARGE, count)
        seconds.append(best_seconds(partial(exact, LARGE, customers)))
        tracemalloc.start()
        exact(LARGE, customers)
        allocated.append(tracemalloc.get_traced_memory()[1] + customers.nbytes)
        tracemalloc.stop()
    arguments = f"em.EMGrid{LARGE}, np.random.default_rng(0).integers(1, 401, (10**7, 2))"
    peak_mb = run_command([sys.executable, "-c", _solving(arguments)], repeats=1).peak_mb
    slower, larger = seconds[1] / seconds[0], allocated[1] / allocated[0]
    report(
        "10,000,000 customers against 1,000,000",
        f"{slower:.1f} times the time, {larger:.1f} times the memory with the input; {peak_mb:.0f} MB in all",
        "12 times; under 1.5 GB",
        met=max(slower, larger) <= 12 and peak_mb < 1500,
    )


def _solving(arguments):
    return f"import numpy as np, emgrid_geo as em; em.solve({arguments})"


def main():
    for count, target, repeats in ((100, 40, 10), (100_000, 300, 2)):
        customers = draw(LARGE, count)
        race(
            LARGE, customers, "opt-p", partial(numpy_opt_p, LARGE, customers), target=target, repeats=repeats
        )
    against_one_evaluation()
    customers = draw(SMALL, 50)
    costs = EMGrid(*SMALL).distances(customers, np.argwhere(np.ones(SMALL[:2])) + 1)
    race(SMALL, customers, "spopt", lambda: 2 * spopt_median(costs, 1), target=5_000, repeats=1)
    huge_grid()
    growth()


if __name__ == "__main__":
    main()
