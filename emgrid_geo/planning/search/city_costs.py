"""Estimates of a whole city's trips, for a few sites at a time, and what those sites would save."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.smoothed_dual import Room, site_savings
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.straight_lines import StraightLines
from emgrid_geo.planning.search.trip_costs import CELLS_AT_ONCE, PairCosts, TripCosts

_NOTABLE_DETOUR = 0.002
_PROBED_SITES, _PROBED_STOPS = 8, 512
_SITES_A_BLOCK = 48
_DIRECTIONS = 32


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
    """Estimate by straight lines or, `by_routes`, by the model's routes. Both are lower bounds."""

    costs: TripCosts
    lines: StraightLines
    by_routes: bool = False
    stretch: Floats | None = None
    """Lengthens each stop's trips, where flying has shown the estimate too hopeful. It is then no bound."""
    _clusters: dict[tuple[str, int], Clusters] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, costs: TripCosts) -> CityCosts:
        """Use routes only where a sample shows that straight lines would be too far off."""
        stops = Clusters.of(costs.stops.xy, _PROBED_STOPS).middles
        sites = costs.sites.xy[Clusters.of(costs.sites.xy, _PROBED_SITES).middles]
        straight = np.abs((costs.stops.xy[stops] @ [1, 1j])[:, None] - sites @ [1, 1j])
        routed = costs.model.distances(costs.stops.xy[stops], sites)
        near = straight <= np.median(straight)
        has_detours = routed[near].sum() > straight[near].sum() * (1 + _NOTABLE_DETOUR)
        return cls(costs, StraightLines(costs), bool(has_detours))

    def clusters(self, of: Literal["stops", "sites"], most: int) -> Clusters:
        """Group the stops or the sites. Every round and every point of a curve asks for the same groups."""
        if (of, most) not in self._clusters:
            self._clusters[of, most] = Clusters.of(getattr(self.costs, of).xy, most)
        return self._clusters[of, most]

    @cached_property
    def blocks(self) -> list[Ints]:
        """The sites, in small groups of neighbours."""
        return Clusters.of(self.costs.sites.xy, max(1, 2 * len(self.costs.sites) // _SITES_A_BLOCK)).members()

    @cached_property
    def outermost(self) -> Ints:
        """The stops that lie farthest in each of some directions. They are the first to fall out of range."""
        stops = np.flatnonzero(np.isfinite(self.lines.to_any().cost[:, 0]) & (self.costs.weights > 0))
        turns = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
        reach = self.costs.stops.xy[stops] @ [np.cos(turns), np.sin(turns)]
        return np.unique(stops[reach.argmax(axis=0)]) if len(stops) else stops

    @property
    def straight(self) -> CityCosts:
        return replace(self, by_routes=False) if self.by_routes else self

    def between(self, stops: Ints, sites: Ints) -> PairCosts:
        costs = self.costs
        if self.stretch is None:
            return costs.along_routes(stops, sites) if self.by_routes else self.lines.between(stops, sites)
        xy = costs.stops.xy[stops], costs.sites.xy[sites]
        metres = (
            costs.model.distances(*xy)
            if self.by_routes
            else np.abs((xy[0] @ [1, 1j])[:, None] - xy[1] @ [1, 1j])
        )
        return costs.at_least(stops, sites, metres * self.stretch[stops, None])

    def to_every_site(self, stops: Ints) -> PairCosts:
        """Estimate a few stops' trips from all sites. Their ways back take one search a stop to measure."""
        costs = self.costs
        if not self.by_routes:
            return self.between(stops, costs.every_site)
        metres = costs.model.distances(costs.sites.xy, costs.stops.xy[stops]).T
        stretch = 1 if self.stretch is None else self.stretch[stops, None]
        return costs.at_least(stops, costs.every_site, metres * stretch)

    def table(self, tariff: Tariff, stops: Ints, sites: Ints, dtype: type = np.float64) -> Floats:
        """Charge every pair, as `[site, stop]`, but none more than its cap."""
        table: Floats = np.empty((len(sites), len(stops)), dtype=dtype)
        height = max(1, CELLS_AT_ONCE // len(stops))
        for first in range(0, len(sites), height):
            rows = slice(first, first + height)
            np.minimum(
                tariff.of(self.between(stops, sites[rows]), stops), tariff.caps[stops], out=table[rows]
            )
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
        gains = multipliers - tariff.of(self.lines.to_nearest(sites), slice(None))[0]
        stops = np.flatnonzero((gains > 0) & (tariff.weights > 0))
        rough = float(gains[stops] @ tariff.weights[stops])
        if rough <= enough or not len(stops):
            return np.full(len(sites), rough)
        charges = tariff.of(self.between(stops, sites), stops)
        if is_ranking:  # charges for reach dwarf the costs, beyond what single precision holds
            charges = charges.astype(np.float64)
        return site_savings(
            charges, multipliers[stops], tariff.weights[stops], room and room.part(sites, stops)
        )
