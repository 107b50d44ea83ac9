"""What is taken from HiGHS as a bound, also when it is stopped early."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest

from emgrid_geo.location.benders import BendersMaster
from emgrid_geo.location.deadline import NEVER, OutOfTimeError
from emgrid_geo.location.highs import Program
from emgrid_geo.location.lagrangian import Node
from tests.location.instances import every_choice, hard_costs


def covering_program(deadline):
    """Open as few of 30 sites as cover 80 customers."""
    program = Program(np.ones(30), 1.0, deadline)
    program.add_rows(80, (*np.nonzero(hard_costs(1, 80, 30) < 25), 1.0), 1.0, np.inf)
    return program


def test_an_interrupted_search_gives_no_more_than_the_optimum():
    sizes = []
    bound = covering_program(NEVER).solve_integer(
        30, lambda values: sizes.append(values.sum()), lambda _: False
    )
    assert bound == pytest.approx(min(sizes))
    assert covering_program(NEVER).solve_integer(30, len, lambda _: True) < bound - 0.5


def test_running_out_of_time_is_not_taken_for_having_no_solution():
    with pytest.raises(OutOfTimeError):
        covering_program(SimpleNamespace(seconds_left=0.0, check=lambda: None)).solve_linear()


def test_the_cuts_of_the_root_hold_in_a_node_with_opened_sites():
    costs = hard_costs(1, 25, 9)
    root = Node.root(np.arange(0), np.arange(9), np.sort(costs, axis=1)[:, 4])
    master = BendersMaster(costs.T, np.ones(25), 4, root, NEVER)
    search = SimpleNamespace(incumbent=np.arange(4), total=1e9, cutoff=1e9, enough=np.inf, offer=len)
    bound = master.solve_integer(root.opening(root.sites < 2), search)
    assert bound == pytest.approx(every_choice(costs, 4, (0, 1)).sum(axis=1).min())


def test_ctrl_c_gets_through_a_search():
    # A process that runs in the background starts out deaf to the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            covering_program(NEVER).solve_integer(30, len, lambda _: bool(signal.raise_signal(signal.SIGINT)))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
