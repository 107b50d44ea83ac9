"""A bound that a defect puts above the answer raises a warning that fails any test, and proves nothing."""

from dataclasses import replace

import numpy as np
import pytest

import emgrid_geo as em
from emgrid_geo.location import center, lagrangian
from emgrid_geo.location.cover_search import CoverSearch
from emgrid_geo.planning.search import city_bound, least_metres, matrix_search, ranked_matrix, trip_costs
from tests.planning.conftest import points
from tests.planning.problems import searching_as

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

CUSTOMERS = points(np.random.default_rng(0).uniform(-240, 240, (15, 2)))
COSTS = np.random.default_rng(0).uniform(1, 9, (30, 12))


def distort(monkeypatch, owner, name, change):
    true = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: change(true(*given, **named)))


def slower(trips):
    return trip_costs.Trips(replace(trips.out, stop_s=trips.out.stop_s + 60), trips.back)


@pytest.mark.parametrize(
    ("owner", "name", "change", "path", "options"),
    [
        (city_bound.CityBound, "value", lambda bound: 1.2 * bound, "city", {"depots": 2}),
        (
            city_bound.CityBound,
            "value",
            lambda bound: bound + 9,
            "city",
            {"depots": 2, "objective": "coverage", "within": 9},
        ),
        (least_metres.LeastMetres, "between", lambda metres: 1.5 * metres, "matrix", {"cost": "time"}),
        (trip_costs, "least_trips", slower, "matrix", {"depots": 2, "cost": "time"}),
        (
            ranked_matrix,
            "p_median",
            lambda found: replace(found, optimal=False, lower_bound=2 * found.cost),
            "matrix",
            {"depots": 2},
        ),
    ],
)
def test_a_plan_withdraws_its_proof(grid, monkeypatch, owner, name, change, path, options):
    distort(monkeypatch, owner, name, change)
    with searching_as(path), pytest.warns(RuntimeWarning, match="lies above the true"):
        plan = em.plan_deliveries(grid, CUSTOMERS, **options)
    assert (plan.served, plan.optimal, plan.lower_bound) == (15, False, 0)
    assert any("failed its check" in message for message in plan.warnings)


def test_a_plan_withdraws_its_proof_of_the_fewest_depots(grid, monkeypatch):
    distort(monkeypatch, matrix_search, "set_cover", lambda found: replace(found, lower_bound=found.cost + 1))
    with pytest.warns(RuntimeWarning, match="number of depots"):
        plan = em.plan_deliveries(grid, CUSTOMERS, depots="fewest", drone=em.Drone(control_range_km=0.25))
    assert (plan.optimal, plan.depots_lower_bound) == (False, 1)


def test_the_solvers_withdraw_their_proofs(monkeypatch):
    distort(monkeypatch, lagrangian.Relaxation, "solve", lambda found: replace(found, bound=found.bound + 99))
    distort(monkeypatch, CoverSearch, "bound_count", lambda count: count + 9)
    monkeypatch.setattr(center._RadiusSearch, "run", lambda search: setattr(search, "bound", 99.0))
    for solver, argument in ((em.p_median, 2), (em.p_center, 2), (em.set_cover, 5)):
        with pytest.warns(RuntimeWarning, match="lies above the true"):
            found = solver(COSTS, argument)
        assert not found.optimal and found.lower_bound == pytest.approx(0, abs=1e-9)
