"""A lower bound for all of a city's stops and all of its sites, without their matrix.

The multipliers of `location.smoothed_dual` are first raised on merged stops and thinned sites, and handed on
to the real stops. Whatever they are, the bound comes from every real site's savings at every real stop.
"""

from __future__ import annotations

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.smoothed_dual import Room, best_cover_duals, greatest_savings, raise_multipliers
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts, Tariff
from emgrid_geo.planning.search.clusters import Clusters

_MERGED_STOPS, _THINNED_SITES = 4096, 1024
"""For five depots or more. Fewer depots serve wider districts, which coarser stand-ins describe as well."""
_MERGED_STEPS, _REAL_STEPS = 40, 30
_REMOTE_STOPS, _NEARLY_OUT_OF_RANGE = 16, 0.9
_CELLS_KEPT = 9_000_000
"""The size of the table of real stops and the best-saving sites on which multipliers are raised further."""


class CityBound:
    """Raise the bound on one tariff's total for `count` depots, a round at a time."""

    def __init__(self, city: CityCosts, tariff: Tariff, built: int, count: int, budget: TimeBudget) -> None:
        self._city, self._tariff, self._built, self._count, self._budget = city, tariff, built, count, budget
        costs = city.costs
        self._room = None
        if costs.has_capacities:
            usage = np.divide(
                costs.stops.parcels, tariff.weights, out=np.ones(len(tariff.caps)), where=tariff.weights > 0
            )
            self._room = Room(usage, costs.sites.capacity)
        elif built:  # no multiplier need exceed the cost at an existing depot
            asked = city.table(tariff, costs.every_stop, np.arange(built)).min(axis=0)
            self._tariff = Tariff(tariff.weights, asked, tariff.late_charge, tariff.counts_cost)
        self._coarseness = 1 if count > 4 or not tariff.counts_cost else 2 if count > 2 else 4
        self._cells = city.clusters("sites", max(_THINNED_SITES // self._coarseness, 32 * count))
        self._multipliers, self._cover_duals, self._savings = np.zeros((3, 0))
        self._remote, self._reaches = np.zeros(0, dtype=np.int64), np.zeros((len(costs.sites), 0), dtype=bool)
        self._best = np.zeros(len(tariff.caps)), 0.0
        self.favourites, self.shares = np.zeros(0, dtype=np.int64), np.zeros(0)
        """The sites that the last round opened in part, and how far."""

    def value(self, stops: Bools | None = None) -> float:
        """Give the best bound yet. Leaving stops out only lowers savings, so it holds for any `stops`."""
        terms, saved = self._best
        return max(0.0, float((terms if stops is None else terms[stops]).sum()) - saved)

    def raise_once(self, sites: Ints, goal: float) -> None:
        """Raise the multipliers near the solution `sites`, and price every site as `goal` needs."""
        if not self._tariff.weights.any():
            return
        self._note_remote_stops(sites)
        if len(self._multipliers):
            self._raise_on_real_stops(sites, goal)
        else:
            self._raise_on_merged_stops(sites, goal)
        terms = self._tariff.weights * self._multipliers
        savings = self._price(enough=(terms.sum() + self._cover_duals.sum() - goal) / self._count)
        cover_duals = best_cover_duals(savings, self._reaches, self._cover_duals, self._count, self._built)
        self._savings = savings + self._reaches @ cover_duals
        saved = greatest_savings(self._savings, self._count, self._built)
        terms[self._remote] += cover_duals
        if terms.sum() - saved > self.value():
            self._best = terms, saved

    def _note_remote_stops(self, sites: Ints) -> None:
        """Find what may hold a solution in place: stops barely in range, and outer ones with one depot."""
        city, costs = self._city, self._city.costs
        if not self._tariff.counts_cost:
            return
        metres = np.abs((costs.stops.xy @ [1, 1j])[:, None] - costs.sites.xy[sites] @ [1, 1j])
        in_easy_reach = np.isfinite(city.lines.at(metres / _NEARLY_OUT_OF_RANGE).cost).sum(axis=1)
        counts, outer = self._tariff.weights > 0, city.outermost
        stops = np.flatnonzero((in_easy_reach == 0) & counts)
        stops = stops[Clusters.of(costs.stops.xy[stops], _REMOTE_STOPS).leaders(metres[stops].min(axis=1))]
        stops = np.setdiff1d(np.r_[stops, outer[(in_easy_reach[outer] <= 1) & counts[outer]]], self._remote)
        if len(stops):
            reaches = np.isfinite(city.to_every_site(stops).cost).T
            is_open = ~reaches[: self._built].any(axis=0)
            self._remote = np.r_[self._remote, stops[is_open]]
            self._reaches = np.hstack([self._reaches, reaches[:, is_open]])

    def _raise_on_merged_stops(self, sites: Ints, goal: float) -> None:
        costs, tariff = self._city.costs, self._tariff
        if tariff.counts_cost:
            nearest = np.sort(self._city.table(tariff, costs.every_stop, sites), axis=0)
            start = np.minimum(nearest[:2].mean(axis=0), nearest[0] + 2 * self._typical(goal))
        else:
            start = np.minimum(0.5, tariff.caps)
        merged = self._city.clusters(
            "stops",
            max(_MERGED_STOPS // self._coarseness, 64 * self._count) // (2 if self._city.by_routes else 1),
        )
        stops, weights = merged.middles, merged.totals(tariff.weights)
        room = self._room
        if room:
            usage = merged.totals(tariff.weights * room.usage) / np.maximum(weights, 1e-300)
            room = Room(np.where(weights > 0, usage, 1), room.capacities)
        thinned = (
            self._cells.leaders(costs.sites.capacity)
            if np.ptp(costs.sites.capacity.clip(max=1e300))
            else self._cells.middles
        )
        raised = self._raise(
            stops,
            np.r_[sites, thinned],
            weights,
            start[stops],
            room,
            0.1 * self._typical(goal),
            _MERGED_STEPS,
        )
        self._multipliers = np.clip(start + (raised - start[stops])[merged.label], 0, tariff.caps)

    def _raise_on_real_stops(self, sites: Ints, goal: float) -> None:
        stops = self._city.costs.every_stop
        most = max(4 * self._count, _CELLS_KEPT // len(stops) // (2 if self._city.by_routes else 1))
        rivals = np.r_[self.favourites, self._cells.leaders(self._savings)]
        rivals = rivals[np.sort(np.unique(rivals, return_index=True)[1])][:most]
        step = 0.03 * self._typical(goal)
        self._multipliers = self._raise(
            stops,
            np.r_[sites, rivals],
            self._tariff.weights,
            self._multipliers,
            self._room,
            step,
            _REAL_STEPS,
        )

    def _raise(
        self,
        stops: Ints,
        sites: Ints,
        weights: Floats,
        multipliers: Floats,
        room: Room | None,
        step: float,
        steps: int,
    ) -> Floats:
        sites = np.union1d(np.arange(self._built), sites)
        multipliers, self._cover_duals, shares = raise_multipliers(
            self._city.table(self._tariff, stops, sites, np.float32),
            weights,
            multipliers,
            self._tariff.caps[stops],
            self._reaches[sites],
            count=self._count,
            fixed=self._built,
            step=step,
            steps=steps,
            room=room and room.part(sites, slice(None)),
        )
        order = np.argsort(-shares, kind="stable")[: max(self._count, int((shares > 0.005).sum()))]
        self.favourites, self.shares = sites[order], shares[order]
        return multipliers

    def _price(self, enough: float) -> Floats:
        """Bound every site's savings by straight lines, then by routes where they could spoil the goal."""
        city, tariff, multipliers, room = self._city, self._tariff, self._multipliers, self._room
        cover_terms = self._reaches @ self._cover_duals
        savings, straight = np.empty(len(city.costs.sites)), city.straight
        for block in city.blocks:
            savings[block] = straight.savings(
                tariff, multipliers, block, room, enough - cover_terms[block].max()
            )
        for site in np.arange(self._built)[:, None]:  # they always count, so no rough bound will do
            savings[site] = city.savings(tariff, multipliers, site, room)
        if not city.by_routes or self._count == self._built:
            return savings
        routed = np.full(self._count - self._built, -np.inf)
        for block in sorted(city.blocks, key=lambda block: -savings[block].max()):
            matters = savings[block] + cover_terms[block] > (
                enough if len(self._cover_duals) else max(enough, routed[0])
            )
            sites = block[matters & (block >= self._built)]
            if len(sites) and not self._budget.is_spent:
                savings[sites] = city.savings(tariff, multipliers, sites, room)
                routed = np.sort(np.r_[routed, savings[sites]])[-len(routed) :]
        return savings

    def _typical(self, goal: float) -> float:
        """The size of a stop's charge, by which steps are scaled."""
        return goal / self._tariff.weights.sum() if self._tariff.counts_cost else 1.0
