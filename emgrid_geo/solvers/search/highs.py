"""Set covering with SciPy's HiGHS, under a deadline that holds.

HiGHS looks at its clock only now and then, and never at Ctrl-C. So it gets a moment in this process, on small
problems only; anything longer runs in a child process, which can be ended.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.base.errors import EMGridError
from emgrid_geo.solvers.search.clock import Deadline, OutOfTimeError

_MOMENT_S = 1.0
_SMALL_PAIRS = 50_000
_SOLVED, _STOPPED, _INFEASIBLE = 0, 1, 2
_CHILD = f"import sys; sys.path.insert(0, sys.argv[1]); from {__name__} import answer_parent; answer_parent()"

_Outcome = tuple[int, Floats | None]


def fractional_cover_size(reaches: Bools, deadline: Deadline) -> float:
    """The fewest sites that reach every row if sites may open in part: a lower bound."""
    shares = _solve(reaches, None, deadline)
    return np.inf if shares is None else float(shares.sum())


def whole_cover(reaches: Bools, most: int, deadline: Deadline) -> Bools | None:
    """At `most` so many sites that reach every row, or None if it is proven that there are none."""
    shares = _solve(reaches, most, deadline)
    return None if shares is None else shares > 0.5


def answer_parent() -> None:
    sys.stdout.buffer.write(pickle.dumps(_run_here(*pickle.load(sys.stdin.buffer))))


def _solve(reaches: Bools, most: int | None, deadline: Deadline) -> Floats | None:
    status, shares = _STOPPED, None
    if np.count_nonzero(reaches) <= _SMALL_PAIRS and (seconds := deadline.seconds_left) > 0:
        status, shares = _run_here(reaches, most, min(_MOMENT_S, seconds))
    if status == _STOPPED and (seconds := deadline.seconds_left) > 0:
        status, shares = _run_apart(reaches, most, seconds)
    if status == _STOPPED:
        raise OutOfTimeError
    if status not in (_SOLVED, _INFEASIBLE):
        raise EMGridError(f"HiGHS failed on a covering problem (status {status}). Try other --sites.")
    return shares


def _run_here(reaches: Bools, most: int | None, seconds: float) -> _Outcome:
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csc_array

    ones = np.ones(reaches.shape[1])
    rules = [LinearConstraint(csc_array(reaches, dtype=np.float64), lb=1)]
    if most is not None:
        rules.append(LinearConstraint(ones[None], ub=most))
    result = milp(
        ones,
        constraints=rules,
        integrality=int(most is not None),
        options={"time_limit": seconds, "mip_rel_gap": 1.0},  # any cover within `most` will do
    )
    return result.status, result.x


def _run_apart(reaches: Bools, most: int | None, seconds: float) -> _Outcome:
    """`subprocess.run` kills the child at the time-out, and on Ctrl-C."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD, str(Path(__file__).parents[3])],
            input=pickle.dumps((reaches, most, seconds)),
            capture_output=True,
            timeout=min(seconds, 1e6),  # the system refuses an endless one
            check=True,
        )
    except subprocess.TimeoutExpired:
        return _STOPPED, None
    except (OSError, subprocess.CalledProcessError) as error:
        raise EMGridError(
            "The process that runs HiGHS failed, perhaps for lack of memory. Offer fewer --sites."
        ) from error
    outcome: _Outcome = pickle.loads(done.stdout)
    return outcome
