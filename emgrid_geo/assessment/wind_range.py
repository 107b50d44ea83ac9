"""In which winds one battery still covers each route."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.flight.trips import measure_trips
from emgrid_geo.planning.plan import Plan

_MOST_EXACT_WINDS = 400
"""More different winds than this are rounded to the steps below, which trades precision for time."""
_DIRECTION_STEP_DEG, _SPEED_DECIMALS = 10, 1
_ANY_DIRECTION = np.arange(0.0, 360, 30)
"""A wind without a direction must be flyable from each of these."""


@dataclass(frozen=True)
class Shortfall:
    """How many hours each route loses to the battery, and the weight of the routes that each hour loses."""

    hours_by_route: Floats
    weight_by_hour: Floats


def battery_shortfall(plan: Plan, speeds: Floats, directions: Floats, weights: Floats) -> Shortfall:
    """Fly the plan's routes in the wind of each hour. A direction may be NaN; `weights` go by route."""
    if len(np.unique(np.column_stack([speeds, np.nan_to_num(directions)]), axis=0)) > _MOST_EXACT_WINDS:
        rounded = speeds.round(_SPEED_DECIMALS)
        speeds = np.where(rounded < speeds.max(), rounded, speeds)  # never beyond the drone's limit
        directions = np.round(directions / _DIRECTION_STEP_DEG) * _DIRECTION_STEP_DEG
    directions = np.nan_to_num(directions % 360, nan=-1)
    routes, by_route, by_hour = _Routes(plan), np.zeros(len(weights)), np.zeros(len(speeds))
    with progress("Flying through the weather", total=len(speeds)) as advance:
        for direction in np.unique(directions).tolist():
            hours = np.flatnonzero(directions == direction)
            tried = np.unique(speeds[hours])
            bearings = _ANY_DIRECTION.tolist() if direction < 0 else [direction]
            too_strong = np.min([routes.first_too_strong(tried, bearing) for bearing in bearings], axis=0)
            rank = np.searchsorted(tried, speeds[hours])
            hours_from = np.r_[np.cumsum(np.bincount(rank)[::-1])[::-1], 0]
            by_route += hours_from[too_strong]
            by_hour[hours] = np.cumsum(np.bincount(too_strong, weights, len(tried) + 1))[rank]
            advance(len(hours))
    return Shortfall(by_route, by_hour)


class _Routes:
    """A plan's routes with their parcels, to be flown in other winds."""

    def __init__(self, plan: Plan) -> None:
        self._profiles, self._conditions = plan.profiles, plan.conditions
        self._parcel_kg = np.full(len(plan.profiles), plan.drone.payload_kg)
        if "parcel_kg" in (deliveries := plan.deliveries):
            by_customer = deliveries.groupby("customer")["parcel_kg"].max()
            known = by_customer.reindex(plan.routes["customer"], fill_value=by_customer.max())
            self._parcel_kg = known.to_numpy(dtype=np.float64)
        self._calm_share = self._battery_share(np.arange(len(plan.profiles)), 0, 0)

    def first_too_strong(self, speeds: Floats, direction: float) -> Ints:
        """Find for each route the first of the rising `speeds` that it cannot fly, or else their number.

        Each route bisects the speeds, and those that ask about the same speed are flown together.
        """
        # A wind takes no more than its own speed off the speed over the ground, so this much is safe.
        safe = self._conditions.drone.speed_m_s * (1 - self._calm_share)
        low = np.searchsorted(speeds, safe, side="right")
        high = np.full(len(low), len(speeds))
        asked = high - 1  # most routes manage even the strongest wind
        while len(undecided := np.flatnonzero(low < high)):
            for rank in np.unique(asked[undecided]).tolist():
                rows = undecided[asked[undecided] == rank]
                fails = self._battery_share(rows, float(speeds[rank]), direction) > 1
                high[rows[fails]], low[rows[~fails]] = rank, rank + 1
            asked = _coarsest_between(low, high)
        return high

    def _battery_share(self, rows: Ints, wind: float, direction: float) -> Floats:
        if not len(rows):
            return np.empty(0)
        conditions = replace(self._conditions, wind=wind, wind_from=direction)
        return measure_trips(self._profiles[rows], conditions, self._parcel_kg[rows]).battery_share


def _coarsest_between(low: Ints, high: Ints) -> Ints:
    """Pick the roundest binary number from each `low` to below `high`, so that many routes pick the same.

    >>> _coarsest_between(np.array([3, 5, 9, 6]), np.array([12, 10, 12, 7])).tolist()
    [8, 8, 10, 6]
    """
    last = high - 1
    differing_bits = np.frexp((low ^ last).astype(np.float64))[1]
    dropped = np.maximum(differing_bits - 1, 0)
    return np.asarray(last >> dropped << dropped)
