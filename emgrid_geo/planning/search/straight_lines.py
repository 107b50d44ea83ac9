"""Lower bounds on trips from straight lines alone, quick enough for every pair of a whole city."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy  # it loads spatial on first use, which a district is spared
from numpy.typing import NDArray

from emgrid_geo.base.arrays import XY, Floats, Ints
from emgrid_geo.flight.trips import ROUND_TRIP_KM_PER_M, Ends, least_trips
from emgrid_geo.planning.search.trip_costs import PairCosts, TripCosts

_SINGLE_PRECISION_M = 0.02
"""What single precision can add to a distance, within 50 km of the frame's centre."""
_EXACT_STEP_M, _ROUGH_STEP_M = 0.25, 20.0
_DIRECTIONS, _RISES = 36, 9
_BETWEEN_SAMPLES = 0.98
"""Makes up for the directions and rises that lie between the sampled ones."""


class StraightLines:
    """Look costs up by distance, in a table of the cheapest trip of each length in any direction.

    In calm air over flat ground with one parcel weight, that table is exact. Otherwise it only rules pairs
    out, and those that are left are worked out one by one.
    """

    def __init__(self, costs: TripCosts) -> None:
        self._costs = costs
        self._stops: NDArray[Any] = np.ascontiguousarray(costs.stops.xy.T, dtype=np.float32)
        parcel_kg = costs.stops.parcel_kg
        self._is_exact = not (
            costs.conditions.wind
            or costs.model.city.terrain is not None
            or isinstance(parcel_kg, np.ndarray)
            or costs.pads.roof_m.any()
            or costs.drops.height_m.any()
        )
        self._step_m = _EXACT_STEP_M if self._is_exact else _ROUGH_STEP_M
        span_m = np.hypot(*np.ptp(np.concatenate([costs.stops.xy, costs.sites.xy]), axis=0))
        control_m = costs.conditions.drone.control_range_km * 1000
        metres = np.arange(0, min(span_m, control_m) + 2 * self._step_m, self._step_m)
        cost, is_late = self._cheapest(metres, None if parcel_kg is None else float(np.min(parcel_kg)))
        cost[metres > control_m], is_late[metres > control_m] = np.inf, True
        # A longer trip stands in for every shorter one that is dearer, so that the table never falls.
        self._table = np.minimum.accumulate(cost[::-1])[::-1].astype(np.float32)
        self._late_m = metres[~is_late].max() + self._step_m
        self._range_m = metres[np.isfinite(cost)].max() + self._step_m

    def between(self, stops: Ints, sites: Ints) -> PairCosts:
        """Bound the costs `[stop, site]`. They may be in single precision."""
        metres = self._distances(self._stops.take(stops, axis=1), self._costs.sites.xy[sites]).T
        if self._is_exact:
            return self._looked_up(metres)
        return self._costs.at_least(stops, sites, metres.astype(np.float64))

    def to_nearest(self, sites: Ints) -> PairCosts:
        """Bound, as one column, the cost of every stop from whichever of some neighbouring sites."""
        xy = self._costs.sites.xy[sites]
        centre = (xy.min(axis=0) + xy.max(axis=0)) / 2
        metres = self._distances(self._stops, centre[None], np.hypot(*(xy - centre).T).max())
        return self._looked_up(metres.T)

    def to_any(self) -> PairCosts:
        """Bound, as one column, the cost of every stop from its nearest site."""
        costs = self._costs
        return self.at(np.asarray(scipy.spatial.KDTree(costs.sites.xy).query(costs.stops.xy)[0])[:, None])

    def at(self, metres: Floats) -> PairCosts:
        """Bound the costs of trips to stops that are at least so far away."""
        return self._looked_up(metres.astype(np.float32) - _SINGLE_PRECISION_M)

    @staticmethod
    def _distances(stops: NDArray[Any], sites: XY, less_m: float = 0.0) -> Floats:
        east, north = (stops[axis] - sites[:, axis, None].astype(np.float32) for axis in (0, 1))
        east *= east
        north *= north
        east += north
        metres: Floats = np.sqrt(east, out=east)
        metres -= np.float32(less_m + _SINGLE_PRECISION_M)
        return np.maximum(metres, 0, out=metres)

    def _looked_up(self, metres: NDArray[Any]) -> PairCosts:
        if self._costs.cost_name == "km":
            cost: NDArray[Any] = metres * np.float32(ROUND_TRIP_KM_PER_M)
            if metres.max(initial=0) > self._range_m:
                np.copyto(cost, np.inf, where=metres > self._range_m)
        else:
            cost = self._table[
                np.minimum(metres / np.float32(self._step_m), len(self._table) - 1).astype(int)
            ]
        return PairCosts(cost, metres > self._late_m)

    def _cheapest(self, metres: Floats, parcel_kg: float | None) -> PairCosts:
        costs, conditions = self._costs, self._costs.conditions
        turns = np.linspace(0, 2 * np.pi, _DIRECTIONS if conditions.wind else 1, endpoint=False)
        lowest = costs.drops.ground_m.min() - costs.pads.ground_m.max()
        highest = costs.drops.ground_m.max() - costs.pads.ground_m.min()
        rises = np.unique(np.r_[0, np.linspace(lowest, highest, _RISES)])
        length, turn, rise = np.meshgrid(
            metres * (1 if self._is_exact else _BETWEEN_SAMPLES), turns, rises, indexing="ij"
        )
        quickest = Ends(rise, costs.pads.roof_m.max(), costs.drops.roof_m.max(), costs.drops.doubt_m.min())
        east, north = length * np.sin(turn), length * np.cos(turn)
        trips = least_trips(east, north, length, conditions, parcel_kg, quickest)
        cost, is_late = costs.costs_of(trips, np.ones(length.shape, dtype=bool))
        return PairCosts(cost.min(axis=(1, 2)), np.asarray(is_late.all(axis=(1, 2))))
