"""Lower bounds on the cost of a trip from its length alone, looked up in a table."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Floats
from emgrid_geo.flight.trips import ROUND_TRIP_KM_PER_M, Ends, least_trips
from emgrid_geo.planning.search.trip_costs import PairCosts, TripCosts

_EXACT_STEP_M, _ROUGH_STEP_M = 0.25, 20.0
"""The length from one rung to the next. A rough ladder has fewer, as each tries many directions and rises."""
_DIRECTIONS, _RISES = 36, 9
_BETWEEN_SAMPLES = 0.98
"""Makes up for the directions and rises that lie between the sampled ones."""
_LONGEST_DETOUR = 3
"""The ladder ends at so many times the city's span. A longer route is bounded as if it ended there."""


class CostLadder:
    """Hold the cheapest trip of each length, in any direction and between any pad and drop.

    Where all trips of one length cost the same, the ladder `is_exact`. Otherwise it only rules pairs out.
    """

    def __init__(self, costs: TripCosts) -> None:
        self._costs = costs
        parcel_kg = costs.stops.parcel_kg
        self.is_exact = not (
            costs.conditions.wind
            or costs.model.city.terrain is not None
            or isinstance(parcel_kg, np.ndarray)
            or costs.pads.roof_m.any()
            or costs.drops.roof_m.any()
            or costs.drops.doubt_m.min() < costs.drops.doubt_m.max()
        )
        self._step_m = _EXACT_STEP_M if self.is_exact else _ROUGH_STEP_M
        span_m = np.hypot(*np.ptp(np.concatenate([costs.stops.xy, costs.sites.xy]), axis=0))
        metres = np.arange(0, _LONGEST_DETOUR * span_m + 2 * self._step_m, self._step_m)
        cost, is_late = self._cheapest(metres, None if parcel_kg is None else float(np.min(parcel_kg)))
        # A longer trip stands in for every shorter one that is dearer, so that the ladder never falls.
        self._rungs = np.minimum.accumulate(cost[::-1])[::-1].astype(np.float32)
        self.dearest = float(cost[np.isfinite(cost)].max())
        """About the most that any trip within range costs."""
        self.late_m = np.inf if not is_late[-1] else metres[~is_late].max() + self._step_m
        self.range_m = np.inf if np.isfinite(cost[-1]) else metres[np.isfinite(cost)].max() + self._step_m
        """No route of `late_m` or more is flown in time, and none of `range_m` on one battery."""

    def at(self, metres: NDArray[Any]) -> PairCosts:
        """Bound the costs of routes that are at least so long. The control range is not looked at."""
        if self._costs.cost_name == "km":
            cost: NDArray[Any] = metres * np.float32(ROUND_TRIP_KM_PER_M)
        else:
            cost = self._rungs[
                np.minimum(metres / np.float32(self._step_m), len(self._rungs) - 1).astype(int)
            ]
        if metres.max(initial=0) >= self.range_m:
            np.copyto(cost, np.inf, where=metres >= self.range_m)
        return PairCosts(cost, metres >= self.late_m)

    def _cheapest(self, metres: Floats, parcel_kg: float | None) -> PairCosts:
        costs, conditions = self._costs, self._costs.conditions
        turns = np.linspace(0, 2 * np.pi, _DIRECTIONS if conditions.wind else 1, endpoint=False)
        lowest = costs.drops.ground_m.min() - costs.pads.ground_m.max()
        highest = costs.drops.ground_m.max() - costs.pads.ground_m.min()
        rises = np.union1d(0, np.linspace(lowest, highest, _RISES))
        length, turn, rise = np.meshgrid(
            metres * (1 if self.is_exact else _BETWEEN_SAMPLES), turns, rises, indexing="ij"
        )
        quickest = Ends(rise, costs.pads.roof_m.max(), costs.drops.roof_m.max(), costs.drops.doubt_m.min())
        east, north = length * np.sin(turn), length * np.cos(turn)
        trips = least_trips(east, north, length, conditions, parcel_kg, quickest)
        cost, is_late = costs.costs_of(trips, np.ones(length.shape, dtype=bool))
        return PairCosts(cost.min(axis=(1, 2)), np.asarray(is_late.all(axis=(1, 2))))
