"""Ways to take the heuristics and the clock out of a search, so that its proof stands alone."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from emgrid_geo.location import branch_and_bound, cover, deadline, median
from emgrid_geo.location.branch_and_bound import MedianSearch
from emgrid_geo.location.capacitated import CapacitatedSearch
from emgrid_geo.location.cover_search import CoverSearch
from emgrid_geo.location.interchange import find_good_sites
from emgrid_geo.location.lagrangian import Schedule


@pytest.fixture
def no_heuristics(monkeypatch):
    """The first answer is poor and only the tree improves on it, so a bound that cuts off too much shows."""

    def first_sites(costs, start, count, deadline):
        return np.arange(count) if count > 1 else find_good_sites(costs, start, count, deadline)

    monkeypatch.setattr(median, "find_good_sites", first_sites)
    for module in (branch_and_bound, cover):
        monkeypatch.setattr(module, "swap_sites", lambda costs, start, deadline: start)
    monkeypatch.setattr(MedianSearch, "_improve", lambda *arguments: None)
    monkeypatch.setattr(CapacitatedSearch, "_improve", lambda *arguments: None)
    monkeypatch.setattr(CoverSearch, "_swap_towards_cover", lambda self, reaches, start, swaps: (start, 0))


@pytest.fixture
def weak_bounds(monkeypatch):
    """With hardly any subgradient steps, even a small problem grows a tree."""
    for name in ("THOROUGH", "QUICK"):
        monkeypatch.setattr(branch_and_bound, name, Schedule(6, 0.5, 9, 0.5, 1.0))


@pytest.fixture
def many_sites(monkeypatch):
    """Small problems take the way of those with many sites to open, and may not fall back on the tree."""
    for module in (branch_and_bound, cover):
        monkeypatch.setattr(module, "MANY_SITES", 2)
    monkeypatch.setattr(cover, "_SWEEPS", (1,))
    monkeypatch.setattr(MedianSearch, "_branch", lambda *arguments: pytest.fail("HiGHS left no proof"))


@pytest.fixture
def ticking_clock(monkeypatch):
    """A second passes at every look at the clock, so a time limit always ends a search at the same step."""
    clock = SimpleNamespace(monotonic=count().__next__)
    monkeypatch.setattr(deadline, "time", clock)
