"""A plan's result against the number of depots, and against the number of deliveries."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.viewable import Chart
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import one_battery_km, round_trip_km
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.depot_search import NO_SITES, DepotChoice, DepotSearch, SitingProblem
from emgrid_geo.planning.search.objectives import COVERAGE, Found, is_better, measure

COST_UNITS = {"km": "km", "time": "min", "energy": "wh"}

_MOST_POINTS = 12
"""More points would each have less of the time, and add little to the shape of the curve."""
_FEWEST_DELIVERIES_SHOWN = 100


def km_by_depots(
    problem: SitingProblem, known: DepotChoice, known_value: float, up_to: int, time_limit: float
) -> Chart:
    """Solve for each number of depots, starting from the one before. `known` is not sought again."""
    search, budget = DepotSearch(problem, for_curve=True), TimeBudget(time_limit)
    first, last = search.fewest_with_room(), min(up_to, len(search.costs.sites))
    if last < first:
        raise InputError(f"`up_to` is {up_to}, but the curve starts at {first}. Give a larger number.")
    counts = np.unique(np.linspace(first, last, min(_MOST_POINTS, last - first + 1)).round().astype(int))
    with budget.showing("Trying other numbers of depots"):
        own = _recalled(search, known, known_value) if len(known.depots) in counts else None
        points = _solve_each(search, counts.tolist(), own, budget)
    if len(points) < len(counts):
        warn(
            f"The time limit left the curve with {len(points)} of its {len(counts)} numbers of depots. "
            f"Raise {option('time_limit')} for the others."
        )
    name = f"{problem.objective.ranking[-1]}_{COST_UNITS[problem.cost]}"
    table = pd.DataFrame([_row(point, search) for point in points])
    return Chart(
        name="km_by_depots", table=table, measure="covered_share" if problem.objective == COVERAGE else name
    )


def _solve_each(search: DepotSearch, counts: list[int], own: Found | None, budget: TimeBudget) -> list[Found]:
    """Share the time evenly among the counts. If first answers take too long, solve an even selection."""
    found = {len(own.assignment.sites): own} if own else {}
    waiting, start, least_s = [count for count in counts if count not in found], NO_SITES, 0.0
    while waiting and (budget.allows(least_s) or not found):
        fitting = next(n for n in range(len(waiting), 0, -1) if n == 1 or budget.allows(n * least_s))
        count, *waiting = waiting[(len(waiting) - fitting) // (fitting + 1) :]
        share, began = budget.part(1 / fitting), time.monotonic()
        found[count] = search.best(count, share, start)
        start = found[count].assignment.sites
        least_s = time.monotonic() - began if share.is_spent else 0.0
    points: list[Found] = []
    for count in sorted(found):
        points.append(_no_worse_than(points[-1], found[count], search) if points else found[count])
    return points


def _recalled(search: DepotSearch, known: DepotChoice, value: float) -> Found | None:
    """Give the plan's own answer, unless it was stored by a release whose routes differed."""
    assignment = search.serve(search.numbers_of(known.depots), known.depot_of)
    if not np.isclose(search.problem.objective.value(assignment, search.costs), value, rtol=1e-6):
        return None
    return Found(assignment, known.optimal, known.lower_bound, known.least_late)


def _no_worse_than(fewer: Found, found: Found, search: DepotSearch) -> Found:
    """A search that was cut short can lose to one with fewer depots. Then add its best depots to that one."""
    objective, costs, before = search.problem.objective, search.costs, fewer.assignment
    if not is_better(objective.score(before, costs), objective.score(found.assignment, costs)):
        return found
    sites = before.sites
    while len(sites) < len(found.assignment.sites):
        spare, paid = np.setdiff1d(found.assignment.sites, sites), costs.known(sites).cost.min(axis=1)
        savings = (np.where(before.served, paid, 0)[:, None] - costs.known(spare).cost).clip(min=0)
        sites = np.append(sites, spare[(costs.weights @ savings).argmax()])
    grown = search.serve(sites, before.depot_of if costs.has_capacities else None)
    # The bound speaks of the stops that were served, and holds for any more.
    holds = (grown.served >= found.assignment.served).all() and objective != COVERAGE
    return replace(found, assignment=grown, optimal=False, lower_bound=found.lower_bound if holds else 0.0)


def _row(found: Found, search: DepotSearch) -> dict[str, object]:
    problem, costs, assignment = search.problem, search.costs, found.assignment
    metres = costs.metres(assignment.sites)[costs.every_stop, assignment.depot_of]
    km, weights = round_trip_km(np.where(assignment.served, metres, 0)), problem.stops.weights
    unit = COST_UNITS[problem.cost]
    row: dict[str, object] = {
        "depots": len(assignment.sites),
        "total_km": round(float(weights @ km), 3),
        "longest_km": round(float(km[weights > 0].max(initial=0)), 3),
        f"total_{unit}": round(measure("total", assignment, costs), 3),
        f"longest_{unit}": round(measure("longest", assignment, costs), 3),
        f"lower_bound_{unit}": round(found.lower_bound, 3),
        "optimal": found.optimal,
        "parcels_out_of_range": measure("missed", assignment, costs),
    }
    if problem.within_s < np.inf:
        row["within_min"] = problem.within_s / 60
        row["covered_share"] = round(problem.share_in_time(measure("late", assignment, costs)), 6)
    if problem.objective == COVERAGE:
        row["upper_bound_share"] = round(problem.share_in_time(found.least_late), 6)
        row["optimal"] = not is_better((found.least_late,), (measure("late", assignment, costs),))
    return row


def km_by_deliveries(
    trip_km: Floats, battery_shares: Floats, conditions: FlightConditions, parcel_kg: float | None
) -> Chart:
    """Set what the first n deliveries fly beside what one battery flies when it makes n stops."""
    trips = np.sort(trip_km)
    on_one_battery = np.searchsorted(np.cumsum(np.sort(battery_shares)), 1)
    count = np.arange(min(len(trips), max(_FEWEST_DELIVERIES_SHOWN, 2 * int(on_one_battery))) + 1)
    table = pd.DataFrame(
        {
            "deliveries": count,
            "average_km": count * trips.mean(),
            "nearest_first_km": np.cumsum(np.append(0, trips))[count],
            "farthest_first_km": np.cumsum(np.append(0, trips[::-1]))[count],
            "one_battery_km": one_battery_km(count.astype(np.float64), conditions, parcel_kg),
        }
    )
    return Chart(name="km_by_deliveries", table=table.round(3), measure="average_km")
