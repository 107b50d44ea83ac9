"""Kilometres against the number of depots, and against the number of deliveries."""

from __future__ import annotations

import numpy as np
import pandas as pd

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import quietly
from emgrid_geo.base.viewable import Chart
from emgrid_geo.flight.drone import Drone
from emgrid_geo.planning.siting import Answer, Question, choose_from_costs

_MOST_POINTS = 12
_FEWEST_DELIVERIES_SHOWN = 100


def km_by_depots(question: Question, known: Answer, up_to: int, time_limit: float) -> Chart:
    """`known` is an answer already found, which is not searched for again."""
    sites = question.candidates()
    first, last = max(1, len(question.existing)), min(up_to, len(sites))
    if last < first:
        raise InputError(f"up_to is {up_to}, but the curve starts at {first}. Give a larger number.")
    counts = np.unique(np.linspace(first, last, min(_MOST_POINTS, last - first + 1)).round().astype(int))
    costs, weights, rows = question.costs(sites), question.stops.weights, []
    with progress("Trying other numbers of depots", total=len(counts)) as advance, quietly():
        for count in counts.tolist():
            answer = known
            if count != len(known.depots):
                answer = choose_from_costs(question, sites, costs, count, time_limit / len(counts))
            metres = question.costs(answer.depots).min(axis=1)
            reached = np.isfinite(metres)
            rows.append(
                {
                    "depots": count,
                    "total_km": round(float(weights[reached] @ metres[reached]) / 500, 3),
                    "longest_km": round(float(metres[reached].max(initial=0)) / 500, 3),
                    "lower_bound_km": round(answer.lower_bound_m / 1000, 3),
                    "optimal": answer.optimal,
                    "parcels_out_of_range": float(weights[~reached].sum()),
                }
            )
            advance()
    return Chart(name="km_by_depots", table=pd.DataFrame(rows), measure=f"{question.objective}_km")


def km_by_deliveries(deliveries: pd.DataFrame, drone: Drone) -> Chart:
    """What the first n deliveries cost, beside what one battery flies when it makes n stops."""
    trips = np.sort(deliveries["round_trip_km"].to_numpy(dtype=float))
    on_one_battery = np.searchsorted(np.cumsum(drone.trip_seconds(trips * 500)), drone.usable_s)
    count = np.arange(min(len(trips), max(_FEWEST_DELIVERIES_SHOWN, 2 * int(on_one_battery))) + 1)
    table = pd.DataFrame(
        {
            "deliveries": count,
            "average_km": count * trips.mean(),
            "nearest_first_km": np.cumsum(np.r_[0, trips])[count],
            "farthest_first_km": np.cumsum(np.r_[0, trips[::-1]])[count],
            "one_battery_km": np.maximum(0, drone.usable_s - count * drone.stop_s) * drone.speed_m_s / 1000,
        }
    )
    return Chart(name="km_by_deliveries", table=table.round(3), measure="average_km")
