"""Estimates of a whole city's trips, for a few sites at a time, and what those sites would save."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import blocks
from emgrid_geo.location.smoothed_dual import Room, site_savings
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.cost_ladder import CostLadder
from emgrid_geo.planning.search.least_metres import LeastMetres
from emgrid_geo.planning.search.trip_costs import CELLS_AT_ONCE, Assignment, PairCosts, TripCosts

_SITES_A_BLOCK = 36
"""Smaller blocks of sites each concern fewer stops, but need more NumPy calls."""
_DIRECTIONS = 32
"""The city's outermost stop is looked for in so many directions."""
_FIRST_ROWS = 64
"""The first sample of stops for a cover or the longest flight. Each costs a search where routes bend."""
_CALIBRATING_STOPS, _DISTRICTS = 2048, 16
"""More districts follow the streets' character more closely, but each then has fewer flights to go by."""
_CAUTION = 1.05
"""A stop that failed is next given a depot nearer by this factor. More needs fewer tries, but costs more."""
_SURELY_IN_RANGE = 0.7
"""Up to this share of the best case's range, a trip's kilometres are not checked against its own range."""
_SEARCH_BEYOND = 1.15
"""A search for savings ends at this multiple of the farthest estimate. A shorter one weakens the bound."""


@dataclass(frozen=True)
class Tariff:
    """One number for each pair, per unit of a stop's weight: its cost, and a charge for arriving late."""

    weights: Floats
    caps: Floats
    """What each stop is charged if it is left out; no pair is charged more."""
    late_charge: Floats | None = None
    counts_cost: bool = True
    longest: float = np.inf
    """A dearer trip counts as leaving the stop out."""

    def of(self, pairs: PairCosts, stops: Ints | slice) -> Floats:
        """Charge the pairs, as `[site, stop]`. The result may exceed the caps."""
        cost = pairs.cost.T
        if self.longest < np.inf:
            cost = np.where(cost > self.longest, np.inf, cost)
        if self.late_charge is None:
            return cost
        if not self.counts_cost:
            return pairs.is_late.T.astype(np.float32)
        return cost + pairs.is_late.T * self.late_charge[stops]


@dataclass(frozen=True)
class CityCosts:
    """Estimate trips by `LeastMetres` or, `by_routes`, by the model's routes. Both give lower bounds."""

    costs: TripCosts
    metres: LeastMetres
    ladder: CostLadder
    by_routes: bool = False
    stretch: Floats | None = None
    """Lengthens each stop's trips, where flying has shown the estimate too hopeful. It is then no bound."""
    _clusters: dict[tuple[str, int], Clusters] = field(default_factory=dict, repr=False)

    @property
    def routed(self) -> CityCosts:
        """The same by routes, if those tell more than the estimates."""
        return replace(self, by_routes=True) if self.metres.has_detours else self

    def calibrated(self, flown: Assignment) -> CityCosts:
        """Stretch the trips of each district by what corners and climbs added to the flown ones."""
        stops = self.clusters("stops", _CALIBRATING_STOPS).middles
        stops, districts = stops[flown.served[stops]], self.clusters("stops", _DISTRICTS)
        routed, as_flown = (
            np.bincount(districts.label[stops], metres, len(districts.middles))
            for metres in self.costs.metres_as_flown(stops, flown.site_of[stops])
        )
        stretch = np.divide(as_flown, routed, out=np.ones(len(routed)), where=routed > 0)
        return replace(self, stretch=stretch[districts.label])

    def wary_of(self, failed: Bools, depots: Ints, *, by_time: bool) -> CityCosts:
        """Stretch the trips of the stops that failed as flown, so that these depots seem just too far off."""
        stops, stretch = (
            np.flatnonzero(failed),
            np.ones(len(failed)) if self.stretch is None else self.stretch.copy(),
        )
        limit_m = self.ladder.late_m if by_time else self.ladder.range_m
        if len(stops) and limit_m < np.inf:
            nearest_m = np.maximum(self.metres_between(stops, depots).min(axis=0), 1)
            stretch[stops] = _CAUTION * np.maximum(stretch[stops], limit_m / nearest_m)
        return replace(self, stretch=stretch)

    def clusters(self, of: Literal["stops", "sites"], most: int) -> Clusters:
        """Group the stops or the sites. Every round and every point of a curve asks for the same groups."""
        if (of, most) not in self._clusters:
            self._clusters[of, most] = Clusters.of(getattr(self.costs, of).xy, most)
        return self._clusters[of, most]

    @property
    def site_blocks(self) -> Clusters:
        return self.clusters("sites", max(1, len(self.costs.sites) // _SITES_A_BLOCK))

    @cached_property
    def outermost(self) -> Ints:
        """The stops that lie farthest in each of some directions. They are the first to fall out of range."""
        stops = np.flatnonzero(np.isfinite(self.to_any.cost[:, 0]) & (self.costs.weights > 0))
        turns = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
        reach = self.costs.stops.xy[stops] @ [np.cos(turns), np.sin(turns)]
        return np.unique(stops[reach.argmax(axis=0)]) if len(stops) else stops

    def spread_stops(self, among: Bools) -> Ints:
        """Pick a first sample of the marked stops, from all over the city."""
        stops = np.flatnonzero(among)
        return stops[Clusters.of(self.costs.stops.xy[stops], _FIRST_ROWS).middles]

    def worst_stops(self, among: Bools, badness: Floats, most: int) -> Ints:
        """Pick the worst of the marked stops in each of at most so many neighbourhoods."""
        stops = np.flatnonzero(among)
        return stops[Clusters.of(self.costs.stops.xy[stops], most).leaders(badness[stops])]

    @cached_property
    def to_any(self) -> PairCosts:
        """Bound, as one column, the cost of every stop from its nearest site."""
        return self.ladder.at(self.metres.to_any().T)

    def to_nearest(self, sites: Ints) -> PairCosts:
        """Bound, as one column, the cost of every stop from whichever of some neighbouring sites."""
        return self.ladder.at(self.metres.to_nearest(sites).T)

    def between(self, stops: Ints, sites: Ints) -> PairCosts:
        """Estimate the costs `[stop, site]`. They may be in single precision."""
        return self._costs_at(stops, sites, self.metres_between(stops, sites))

    def metres_between(self, stops: Ints, sites: Ints, limit_m: float = np.inf) -> Floats:
        """Estimate the metres `[site, stop]`. A route beyond `limit_m` counts as at least that long."""
        metres = self.metres.between(stops, sites)
        if self.by_routes:
            routed = self.costs.model.distances(
                self.costs.stops.xy[stops], self.costs.sites.xy[sites], limit_m
            )
            metres = np.maximum(metres, np.minimum(routed.T, limit_m))
        return metres

    def table(self, tariff: Tariff, stops: Ints, sites: Ints, dtype: type = np.float64) -> Floats:
        """Charge every pair, as `[site, stop]`, but none more than its cap."""
        table: Floats = np.empty((len(sites), len(stops)), dtype=dtype)
        for rows in blocks(*table.shape, cells=CELLS_AT_ONCE):
            charges = tariff.of(self.between(stops, sites[rows]), stops)
            np.minimum(charges, tariff.caps[stops], out=table[rows])
        return table

    def savings(
        self,
        tariff: Tariff,
        multipliers: Floats,
        sites: Ints,
        room: Room | None = None,
        enough: float = -1,
        *,
        is_ranking: bool = False,
    ) -> Floats:
        """Bound what each of some neighbouring sites saves; only roughly, if none saves over `enough`."""
        nearest_m = self.metres.to_nearest(sites)
        gains = multipliers - tariff.of(self.ladder.at(nearest_m.T), slice(None))[0]
        stops = np.flatnonzero((gains > 0) & (tariff.weights > 0))
        rough = float(gains[stops] @ tariff.weights[stops])
        if rough <= enough or not len(stops):
            return np.full(len(sites), rough)
        width_m = float(np.hypot(*np.ptp(self.costs.sites.xy[sites], axis=0)))
        limit_m = _SEARCH_BEYOND * (float(nearest_m[0, stops].max()) + width_m)
        charges = tariff.of(self._costs_at(stops, sites, self.metres_between(stops, sites, limit_m)), stops)
        if is_ranking:  # charges for reach dwarf the costs, beyond what single precision holds
            charges = charges.astype(np.float64)
        return site_savings(
            charges, multipliers[stops], tariff.weights[stops], room and room.part(sites, stops)
        )

    def _costs_at(self, stops: Ints, sites: Ints, metres: Floats) -> PairCosts:
        """Turn `metres[site, stop]` into costs `[stop, site]`, by the ladder where that is close enough."""
        if self.stretch is None:
            return self._unstretched_costs_at(stops, sites, metres)
        cost, is_late = self._unstretched_costs_at(stops, sites, metres * self.stretch[stops])
        # Corners take time and energy, but add no kilometres.
        return PairCosts(cost / self.stretch[stops, None] if self.costs.cost_name == "km" else cost, is_late)

    def _unstretched_costs_at(self, stops: Ints, sites: Ints, metres: Floats) -> PairCosts:
        costs, ladder = self.costs, self.ladder
        if not ladder.is_exact and costs.cost_name != "km":
            cost, is_late = costs.at_least(stops, sites[:, None], metres.astype(np.float64))
            return PairCosts(cost.T, is_late.T)
        cost, is_late = ladder.at(metres)
        if not ladder.is_exact:
            is_doubtful = (metres > _SURELY_IN_RANGE * ladder.range_m) & (metres < ladder.range_m)
            if costs.within_s < np.inf:
                is_doubtful |= ~is_late
            site, stop = np.nonzero(is_doubtful)
            exact = costs.at_least(stops[stop], sites[site], metres[site, stop].astype(np.float64))
            cost[site, stop], is_late[site, stop] = exact
        return PairCosts(cost.T, is_late.T)
