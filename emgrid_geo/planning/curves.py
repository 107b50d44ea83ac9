"""A plan's result against the number of depots, and against the number of deliveries."""

from __future__ import annotations

import numpy as np
import pandas as pd

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import progress
from emgrid_geo.base.viewable import Chart
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import one_battery_km
from emgrid_geo.planning.budget import TimeBudget
from emgrid_geo.planning.depots import DepotChoice, DepotSearch, SitingProblem
from emgrid_geo.planning.objectives import Found, missed_weight

_MOST_POINTS = 12
_FEWEST_DELIVERIES_SHOWN = 100


def km_by_depots(problem: SitingProblem, known: DepotChoice, up_to: int, time_limit: float) -> Chart:
    """Solve for each number of depots. `known` is an answer already found, which is not sought again."""
    search, budget = DepotSearch(problem), TimeBudget(time_limit)
    costs = search.costs
    first, last = max(1, len(problem.existing)), min(up_to, len(costs.sites))
    if last < first:
        raise InputError(f"`up_to` is {up_to}, but the curve starts at {first}. Give a larger number.")
    counts = np.unique(np.linspace(first, last, min(_MOST_POINTS, last - first + 1)).round().astype(int))
    rows = []
    with progress("Trying other numbers of depots", total=len(counts)) as advance:
        for done, count in enumerate(counts.tolist()):
            if count == len(known.depots):
                found = Found(costs.serve(search.numbers_of(known.depots)), known.optimal, known.lower_bound)
            else:
                found = search.best(count, TimeBudget(budget.seconds(1 / (len(counts) - done))))
            km = found.assignment.cost
            rows.append(
                {
                    "depots": count,
                    "total_km": round(float(costs.weights @ km), 3),
                    "longest_km": round(float(km[costs.weights > 0].max(initial=0)), 3),
                    "lower_bound_km": round(found.lower_bound, 3),
                    "optimal": found.optimal,
                    "parcels_out_of_range": missed_weight(found.assignment, costs),
                }
            )
            advance()
    return Chart(name="km_by_depots", table=pd.DataFrame(rows), measure=f"{problem.objective.name}_km")


def km_by_deliveries(trip_km: Floats, battery_shares: Floats, conditions: FlightConditions) -> Chart:
    """Set what the first n deliveries fly beside what one battery flies when it makes n stops."""
    trips = np.sort(trip_km)
    on_one_battery = np.searchsorted(np.cumsum(np.sort(battery_shares)), 1)
    count = np.arange(min(len(trips), max(_FEWEST_DELIVERIES_SHOWN, 2 * int(on_one_battery))) + 1)
    table = pd.DataFrame(
        {
            "deliveries": count,
            "average_km": count * trips.mean(),
            "nearest_first_km": np.cumsum(np.r_[0, trips])[count],
            "farthest_first_km": np.cumsum(np.r_[0, trips[::-1]])[count],
            "one_battery_km": one_battery_km(count.astype(np.float64), conditions),
        }
    )
    return Chart(name="km_by_deliveries", table=table.round(3), measure="average_km")
