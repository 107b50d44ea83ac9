"""Ways to take the heuristics and the clock out of a search, so that its proof stands alone."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from emgrid_geo.location import deadline, median, problem
from emgrid_geo.location.branch_and_bound import MedianSearch
from emgrid_geo.location.capacitated import CapacitatedSearch
from emgrid_geo.location.cover_search import CoverSearch


@pytest.fixture
def no_heuristics(monkeypatch):
    """The first answer is poor and only the tree improves on it, so a bound that cuts off too much shows."""
    monkeypatch.setattr(median, "find_good_sites", lambda costs, start, count, deadline: np.arange(count))
    monkeypatch.setattr(MedianSearch, "_improve", lambda *arguments: None)
    monkeypatch.setattr(CapacitatedSearch, "_improve", lambda *arguments: None)
    monkeypatch.setattr(CoverSearch, "_swap_towards_cover", lambda self, reaches, start, swaps: (start, 0))


@pytest.fixture
def ticking_clock(monkeypatch):
    """A second passes at every look at the clock, so a time limit always ends a search at the same step."""
    clock = SimpleNamespace(monotonic=count().__next__)
    monkeypatch.setattr(deadline, "time", clock)
    monkeypatch.setattr(problem, "time", clock)
