"""The measurements behind each figure. Every function yields the rows of its table."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.emgrid.grid import EMGrid
from emgrid_geo.emgrid.solve import FULL_GRID_METHODS, PARTIAL_GRID_METHODS, solve
from emgrid_geo.emgrid.ties import is_cheaper

Row: TypeAlias = dict[str, object]
Setting = TypeVar("Setting")

BATTERY_KM = 30
CITIES = {"Chicago": ((8, 14, 6), 120), "New York": ((7, 24, 1), 110), "Miami": ((9, 20, 20), 25)}
"""The paper's (R, C, K) and block length in metres."""

_SQUARES = ((50, 50), (100, 100), (400, 400))
_FULL_LAYOUTS = (*_SQUARES, (100, 50), (150, 50), (400, 50), (50, 100), (50, 150), (50, 400))
_PARTIAL_LAYOUTS = ((100, 100), (100, 50), (50, 100))
_BORDER_SHARES = (0.25, 0.5, 0.75)
_HEURISTICS = ("s-opt-p", "cemb-p", "cmeb-p", "cmall-p")


@dataclass(frozen=True)
class Trials:
    """What one experiment runs with. `advance` takes the share of the experiment just done."""

    rng: np.random.Generator
    quick: bool
    advance: Callable[[float], None]

    @property
    def draws(self) -> int:
        return 2 if self.quick else 33

    def sample(self, values: Sequence[Setting]) -> Sequence[Setting]:
        """Take all of `values`, or in a quick run only the first and the last."""
        return (values[0], values[-1]) if self.quick else values

    def with_progress(self, settings: Sequence[Setting]) -> Iterator[Setting]:
        for setting in settings:
            yield setting
            self.advance(1 / len(settings))

    def customers(self, grid: EMGrid, count: int) -> Ints:
        """Draw customers uniformly from the vertices, with replacement."""
        return self.rng.integers(1, [grid.rows + 1, grid.cols + 1], size=(count, 2))

    def split_customers(self, grid: EMGrid, count: int, open_share: float) -> Ints:
        """Draw customers so that `open_share` of them are on the open side."""
        is_open = np.arange(count) < round(open_share * count)
        first, last = np.where(is_open, 1, grid.border + 1), np.where(is_open, grid.border, grid.cols)
        rows = self.rng.integers(1, grid.rows + 1, count)
        return np.column_stack([rows, self.rng.integers(first, last + 1)])


def full_ratios(trials: Trials, methods: Sequence[str]) -> Iterator[Row]:
    for rows, cols in trials.with_progress(trials.sample(_FULL_LAYOUTS)):
        for border in sorted({1, *range(cols // 50, cols + 1, cols // 50)}):
            grid = EMGrid(rows, cols, border)
            optimum = solve(grid, method="opt-f").cost
            for method in methods:
                yield _describe(grid) | {"method": method, "ratio": solve(grid, method=method).cost / optimum}


def full_times(trials: Trials) -> Iterator[Row]:
    layouts = trials.sample(_SQUARES)
    for (rows, cols), tenths in trials.with_progress(list(itertools.product(layouts, range(11)))):
        grid = _grid(rows, cols, tenths / 10)
        for method in (*FULL_GRID_METHODS, "exact"):
            yield _describe(grid) | {"method": method, "ms": _median_ms(grid, [None] * trials.draws, method)}


def ratios_by_count(trials: Trials) -> Iterator[Row]:
    counts = trials.sample((5, 10, 20, 35, 50, 75, 100))
    settings = itertools.product(trials.sample(_PARTIAL_LAYOUTS), _BORDER_SHARES, counts)
    for (rows, cols), share, count in trials.with_progress(list(settings)):
        grid = _grid(rows, cols, share)
        draws = [trials.customers(grid, count) for _ in range(trials.draws)]
        yield from (_describe(grid) | {"n": count} | row for row in _ratios(grid, draws))


def ratios_by_share(trials: Trials) -> Iterator[Row]:
    settings = itertools.product(_BORDER_SHARES, trials.sample((5, 50, 100)), (0, 1 / 3, 1 / 2, 2 / 3, 1))
    for share, count, open_share in trials.with_progress(list(settings)):
        grid = _grid(50, 50, share)
        draws = [trials.split_customers(grid, count, open_share) for _ in range(trials.draws)]
        yield from (_describe(grid) | {"n": count, "p": open_share} | row for row in _ratios(grid, draws))


def partial_times(trials: Trials) -> Iterator[Row]:
    settings = itertools.product((50, 100), trials.sample(_PARTIAL_LAYOUTS), trials.sample(range(9)))
    for count, (rows, cols), eighths in trials.with_progress(list(settings)):
        grid = _grid(rows, cols, eighths / 8)
        draws = [trials.customers(grid, count) for _ in range(min(trials.draws, 9))]
        for method in (*PARTIAL_GRID_METHODS, "exact"):
            yield _describe(grid) | {"n": count, "method": method, "ms": _median_ms(grid, draws, method)}


def s_opt_misses(trials: Trials) -> Iterator[Row]:
    """10,000 instances over the paper's ranges: R and C from 50 to 400, any K, and n from 5 to 100."""
    instances = 5 if trials.quick else 500
    for count in trials.with_progress(trials.sample(range(5, 101, 5))):
        misses, worst = 0, 1.0
        for rows, cols in trials.rng.integers(50, 401, size=(instances, 2)).tolist():
            grid = EMGrid(rows, cols, int(trials.rng.integers(1, cols + 1)))
            optimum, found = _costs(grid, [trials.customers(grid, count)], ("exact", "s-opt-p"))[:, 0]
            if is_cheaper(optimum, found):
                misses, worst = misses + 1, max(worst, found / optimum)
        yield {"method": "s-opt-p", "n": count, "instances": instances, "misses": misses, "worst": worst}


def kilometres(trials: Trials) -> Iterator[Row]:
    for city, count in trials.with_progress(list(itertools.product(CITIES, trials.sample(range(5, 101, 5))))):
        size, block_m = CITIES[city]
        grid = EMGrid(*size)
        draws = [trials.customers(grid, count) for _ in range(trials.draws)]
        flown = _costs(grid, draws, tuple(PARTIAL_GRID_METHODS)) * block_m / 1000
        for method, km in zip(PARTIAL_GRID_METHODS, flown, strict=True):
            yield {
                "city": city,
                "n": count,
                "method": method,
                "one_way_km": km.mean() / 2,
                "one_way_km_sd": km.std(ddof=1) / 2,
                "round_trip_km": km.mean(),
                "round_trip_km_sd": km.std(ddof=1),
            }


def _grid(rows: int, cols: int, border_share: float) -> EMGrid:
    return EMGrid(rows, cols, max(round(border_share * cols), 1))


def _describe(grid: EMGrid) -> Row:
    return {"R": grid.rows, "C": grid.cols, "K": grid.border, "K/C": grid.border / grid.cols}


def _costs(grid: EMGrid, draws: Sequence[Ints], methods: Sequence[str]) -> Floats:
    return np.array([[solve(grid, draw, method=method).cost for draw in draws] for method in methods])


def _ratios(grid: EMGrid, draws: Sequence[Ints]) -> Iterator[Row]:
    optimum, *others = _costs(grid, draws, ("exact", *_HEURISTICS))
    for method, costs in zip(_HEURISTICS, others, strict=True):
        ratios = costs / optimum
        yield {"method": method, "ratio": ratios.mean(), "ratio_sd": ratios.std(ddof=1)}


def _median_ms(grid: EMGrid, draws: Sequence[Ints | None], method: str) -> float:
    seconds = []
    for customers in draws:
        started = time.perf_counter()
        solve(grid, customers, method=method)
        seconds.append(time.perf_counter() - started)
    return 1000 * float(np.median(seconds))
