"""Depots along streets, where corners decide the flight times, against a plain swap search on flown trips.

python -m benchmarks.streets [chicago] [new_york]

The swap search is given every trip as flown, and all the time that it needs. The plans get 30 seconds.
"""

import sys
import time
from unittest import mock

import numpy as np

import emgrid_geo as em
from benchmarks.measure import report
from emgrid_geo.base.record import quietly
from emgrid_geo.planning.search import depot_search
from tests.planning.oracle import fewest_by_swaps, flown_matrix, swap_search
from tests.support.cities import real_city

_TIME_LIMIT_S = 30
_DEPOTS = 3
_IN_TIME_FROM_ONE_SITE = 0.2
"""The time allowed for coverage is that in which a typical site serves this share of the stops."""


def report_city(name: str) -> None:
    airspace = em.build_airspace(real_city(name), "all-urban")
    problem = em.plan_deliveries(airspace, "buildings")._problem
    weights, (to_drop, round_trip) = problem.stops.weights, flown_matrix(problem)
    tight = round(float(np.quantile(to_drop, _IN_TIME_FROM_ONE_SITE)), 1)
    loose = round(float(np.quantile(to_drop, 2 * _IN_TIME_FROM_ONE_SITE)), 1)
    late = (to_drop > tight) * weights
    covered = weights.sum() - late[swap_search(late, _DEPOTS)].min(axis=0).sum()
    minutes = round_trip * weights
    questions = {
        f"parcels within {tight} min": (
            {"depots": _DEPOTS, "objective": "coverage", "within": tight},
            lambda plan: -plan.customers["weight"][plan.customers["in_time"]].sum(),
            -covered,
        ),
        f"fewest depots within {loose} min": (
            {"depots": "fewest", "within": loose},
            lambda plan: len(plan.depots),
            fewest_by_swaps(to_drop > loose),
        ),
        "minutes in the air": (
            {"depots": _DEPOTS, "cost": "time"},
            lambda plan: plan.objective_value,
            minutes[swap_search(minutes, _DEPOTS)].min(axis=0).sum(),
        ),
    }
    for path, pairs in (("matrix", depot_search.MATRIX_PAIRS), ("city", 0)):
        for question, (options, figure, swapped) in questions.items():
            started = time.perf_counter()
            with mock.patch.object(depot_search, "MATRIX_PAIRS", pairs):
                plan = em.plan_deliveries(airspace, "buildings", time_limit=_TIME_LIMIT_S, **options)
            proof = "proven" if plan.optimal else "not proven"
            report(
                f"{name}, {question}, {path} search",
                f"{abs(figure(plan)):,.0f}, {proof}, in {time.perf_counter() - started:.0f} s",
                f"swaps: {abs(swapped):,.0f}",
                met=figure(plan) <= swapped + 1e-6 * abs(swapped),
            )


if __name__ == "__main__":
    em.show_progress(False)
    with quietly():
        for city in sys.argv[1:] or ("chicago", "new_york"):
            report_city(city)
