"""Hand a linear or mixed-integer program to HiGHS [1]_, within a deadline.

References
----------
.. [1] Q. Huangfu and J. A. J. Hall, "Parallelizing the dual revised simplex method", Mathematical Programming
   Computation 10(1), 119-142, 2018.
"""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import EMGridError
from emgrid_geo.location.deadline import Deadline, OutOfTimeError

SOLVER_TOLERANCE = 1e-6
"""How far HiGHS lets a value stray from a constraint or from a whole number."""

# The callers bring good solutions and presolved programs, so HiGHS is left with cuts and branching. Its own
# presolve would turn the customers' costs into whole-number variables, which is up to eight times slower.
# An older HiGHS ignores the options that it lacks.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "parallel": "off",
    "presolve": "off",
    "mip_rel_gap": 0.0,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_PROOF_OPTIONS: dict[str, bool | float | str] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
}
_INTERIOR_POINT_FROM_ROWS = 5000
"""For a larger program, the interior-point method solves the root sooner than the simplex method does."""
_MODERATE_FROM, _MODERATE_TO, _MODERATE_POWER = 0.01, 1e5, 6
"""Numbers in this range suit HiGHS's absolute tolerances. Others are scaled to about this power of two."""


class SolverError(EMGridError):
    """HiGHS gave up for numerical reasons."""


def moderate_unit(typical: float) -> float:
    """Choose a power of two as the unit in which `typical` suits HiGHS's absolute tolerances."""
    if not typical or _MODERATE_FROM <= typical <= _MODERATE_TO:
        return 1.0
    return 2.0 ** (round(math.log2(typical)) - _MODERATE_POWER)


class LinearSolution(NamedTuple):
    """The optimal value of each column, and the dual value of each row."""

    values: Floats
    duals: Floats


class Program:
    """Minimise `objective @ x`, for x from `lower` to `upper`, subject to the rows that are added."""

    def __init__(
        self, objective: Floats, upper: ArrayLike, deadline: Deadline, lower: ArrayLike = 0.0
    ) -> None:
        import highspy

        self._deadline, self._status = deadline, highspy.HighsModelStatus
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._set(_OPTIONS)
        size = len(objective)
        self._highs.addVars(
            size, np.full(size, lower, dtype=np.float64), np.full(size, upper, dtype=np.float64)
        )
        self._highs.changeColsCost(size, np.arange(size), objective)

    def add_rows(
        self, count: int, entries: tuple[Ints, Ints, ArrayLike], lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Add `count` rows, whose `entries` are row numbers from 0, column numbers and coefficients."""
        rows, columns, coefficients = entries
        order = np.argsort(rows, kind="stable")
        self._highs.addRows(
            count,
            np.full(count, lower, dtype=np.float64),
            np.full(count, upper, dtype=np.float64),
            len(rows),
            np.searchsorted(rows[order], np.arange(count)),
            columns[order],
            np.full(len(rows), coefficients, dtype=np.float64)[order],
        )

    def solve_linear(self) -> LinearSolution | None:
        """Solve the program, or give None if it has no solution. Raises `OutOfTimeError` at the deadline."""
        self._deadline.check()
        # The simplex method counts its time limit from the program's first run.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + self._deadline.seconds_left)
        self._highs.run()
        status = self._highs.getModelStatus()
        if status in (self._status.kInfeasible, self._status.kUnboundedOrInfeasible):
            return None
        if status == self._status.kTimeLimit:
            raise OutOfTimeError
        if status != self._status.kOptimal:
            raise SolverError(
                f"HiGHS could not solve a linear program ({self._highs.modelStatusToString(status)}). "
                "Bring the costs, weights and demands into a narrower range of sizes."
            )
        solution = self._highs.getSolution()
        return LinearSolution(np.array(solution.col_value), np.array(solution.row_dual))

    def solve_integer(
        self,
        whole: int,
        keep: Callable[[Floats], object],
        is_enough: Callable[[float], bool],
        *,
        start: Floats | None = None,
        least_gain: float = 0.0,
        most_nodes: int | None = None,
    ) -> float:
        """Search with whole numbers in the first `whole` columns, and return a lower bound on the optimum.

        Each better solution goes to `keep`, and the search ends early once its bound `is_enough`. It skips
        what cannot beat the best solution, at first `start`, by `least_gain`. With `most_nodes` it is a short
        search for good solutions, and without it a search for a proof.
        """
        highs = self._highs
        highs.changeColsIntegrality(whole, np.arange(whole), np.ones(whole, dtype=np.uint8))
        options = _PROOF_OPTIONS if most_nodes is None else {"mip_max_nodes": most_nodes}
        self._set({**options, "mip_abs_gap": least_gain, "time_limit": self._deadline.seconds_left})
        if highs.getNumRow() >= _INTERIOR_POINT_FROM_ROWS:
            self._set({"mip_lp_solver": "ipm"})
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start)
        highs.cbMipImprovingSolution.subscribe(lambda event: keep(np.array(event.data_out.mip_solution)))
        with _deferring_ctrl_c() as ctrl_c:
            highs.cbMipInterrupt.subscribe(
                lambda event: event.interrupt(
                    ctrl_c.is_set() or self._deadline.passed or is_enough(event.data_out.mip_dual_bound)
                )
            )
            highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if solution.value_valid:
            keep(np.array(solution.col_value))
        if status == self._status.kInfeasible:
            return math.inf
        stops = (self._status.kTimeLimit, self._status.kInterrupt, self._status.kSolutionLimit)
        is_sound = status == self._status.kOptimal or status in stops
        return float(highs.getInfo().mip_dual_bound) if is_sound else -math.inf

    def _set(self, options: Mapping[str, bool | float | str]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


@contextmanager
def _deferring_ctrl_c() -> Iterator[threading.Event]:
    """Hold Ctrl-C back until the block ends, since HiGHS swallows whatever is raised in its callbacks."""
    pressed, handler = threading.Event(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield pressed
        return
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed.is_set():
            signal.raise_signal(signal.SIGINT)
