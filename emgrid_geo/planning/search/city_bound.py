"""A lower bound for all of a city's stops and all of its sites, without their matrix.

The multipliers of `location.smoothed_dual` are first raised on merged stops and thinned sites, and handed on
to the real stops. Whatever they are, the bound comes from every real site's savings at every real stop.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.smoothed_dual import Room, best_cover_duals, greatest_savings, raise_multipliers
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts, Tariff
from emgrid_geo.planning.search.clusters import Clusters, straight_metres

_MERGED_STOPS, _THINNED_SITES = 4096, 1024
"""The stand-ins on which the multipliers are raised first. More give a closer first bound, in more time."""
_COARSER = {1: 4, 2: 4, 3: 2, 4: 2}
"""Few depots serve wide districts, which so many times fewer stand-ins describe as well."""
_STOPS_A_DEPOT, _SITES_A_DEPOT = 64, 32
"""Many depots need at least so many stand-ins each."""
_MERGED_STEPS, _REAL_STEPS = 40, 30
_MERGED_STEP, _REAL_STEP = 0.1, 0.03
"""The first step, as a share of a stop's typical charge. Nearly right multipliers need short ones."""
_CELLS_KEPT = 9_000_000
"""The size of the table of real stops and the best-saving sites on which multipliers are raised further."""
_REMOTE_STOPS, _NEARLY_OUT_OF_RANGE = 16, 0.9
"""So many of the stops beyond this share of the range get a covering constraint. Each costs a search."""
_NOTABLE_SHARE = 0.005
"""A site that is opened by less than this share is no favourite."""


class _Sample(NamedTuple):
    """The stops and sites on which multipliers are raised, with the stops' weights and what they take up."""

    stops: Ints
    sites: Ints
    weights: Floats
    room: Room | None


class CityBound:
    """Raise the bound on one tariff's total for `count` depots, a round at a time."""

    def __init__(self, city: CityCosts, tariff: Tariff, built: int, count: int) -> None:
        self._city, self._tariff, self._built, self._count = city, tariff, built, count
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
        self._coarseness = _COARSER.get(count, 1) if tariff.counts_cost else 1
        self._cells = city.clusters("sites", max(_THINNED_SITES // self._coarseness, _SITES_A_DEPOT * count))
        self._multipliers, self._cover_duals, self._savings = np.zeros((3, 0))
        """A site's savings are bounded from above, and do not hold the duals of the remote stops."""
        self._remote, self._reaches = np.zeros(0, dtype=np.int64), np.zeros((len(costs.sites), 0), dtype=bool)
        self._best = np.zeros(len(tariff.caps)), 0.0
        self.favourites, self.shares = np.zeros(0, dtype=np.int64), np.zeros(0)
        """The sites that the last round opened in part, and how far."""

    def value(self, stops: Bools | None = None) -> float:
        """Give the best bound yet. Leaving stops out only lowers savings, so it holds for any `stops`."""
        terms, saved = self._best
        return max(0.0, float((terms if stops is None else terms[stops]).sum()) - saved)

    def raise_once(self, sites: Ints, goal: float, budget: TimeBudget, *, by_routes: bool = False) -> None:
        """Raise the multipliers near the solution `sites`, and estimate every site's savings under them."""
        if not self._tariff.weights.any():
            return
        with progress("Raising the lower bound"):
            self._note_remote_stops(sites)
            if len(self._multipliers):
                self._raise_on_real_stops(self._city.routed if by_routes else self._city, sites, goal)
            else:
                self._raise_on_merged_stops(sites, goal)
            self._estimate_savings(goal, budget)
            self._conclude()

    def route_rivals(self, goal: float, budget: TimeBudget) -> None:
        """Replace estimated savings by routed ones, the greatest first, until the bound meets the `goal`."""
        if not len(self._savings):
            return
        city, is_routed = self._city.routed, np.zeros(len(self._savings), dtype=bool)
        block_of = city.site_blocks.label
        with progress("Checking the lower bound along routes"):
            waiting = np.arange(self._built)  # they always count
            while not budget.is_spent:
                for block in np.unique(block_of[waiting]):
                    sites = waiting[block_of[waiting] == block]
                    routed = city.savings(self._tariff, self._multipliers, sites, self._room)
                    self._savings[sites], is_routed[sites] = np.minimum(self._savings[sites], routed), True
                savings = self._savings + self._reaches @ self._cover_duals
                leaders = self._built + np.argsort(-savings[self._built :])[: self._count - self._built]
                leaders = leaders[~is_routed[leaders]]
                if not len(leaders) or self._bound_from(savings) >= goal:
                    break
                # The leader's neighbours share its search, if they would spoil the goal in their turn.
                is_rival = (block_of == block_of[leaders[0]]) & (savings > self._enough(goal)) & ~is_routed
                waiting = np.union1d(leaders[:1], np.flatnonzero(is_rival))
        self._conclude()

    def _estimate_savings(self, goal: float, budget: TimeBudget) -> None:
        """Bound every site's savings; only roughly where they cannot spoil the goal, or when time is up."""
        city, tariff, multipliers, room = self._city, self._tariff, self._multipliers, self._room
        enough, cover_terms = self._enough(goal), self._reaches @ self._cover_duals
        self._savings = np.empty(len(city.costs.sites))
        for block in city.site_blocks.members():
            rough_up_to = enough - cover_terms[block].max() if budget.whole.allows(0) else np.inf
            self._savings[block] = city.savings(tariff, multipliers, block, room, rough_up_to)
        for site in np.arange(self._built)[:, None]:  # they always count, so no rough bound will do
            self._savings[site] = city.savings(tariff, multipliers, site, room)

    def _enough(self, goal: float) -> float:
        """Give the savings under which a site does not keep the bound from the goal."""
        return float(self._tariff.weights @ self._multipliers + self._cover_duals.sum() - goal) / self._count

    def _bound_from(self, savings: Floats) -> float:
        asked = float(self._tariff.weights @ self._multipliers + self._cover_duals.sum())
        return asked - greatest_savings(savings, self._count, self._built)

    def _conclude(self) -> None:
        """Keep the present bound if it is the best yet."""
        self._cover_duals = best_cover_duals(
            self._savings, self._reaches, self._cover_duals, self._count, self._built
        )
        saved = greatest_savings(self._savings + self._reaches @ self._cover_duals, self._count, self._built)
        terms = self._tariff.weights * self._multipliers
        terms[self._remote] += self._cover_duals
        if terms.sum() - saved > self.value():
            self._best = terms, saved

    def _note_remote_stops(self, sites: Ints) -> None:
        """Find what may hold a solution in place: stops barely in range, and outer ones with one depot."""
        city, costs = self._city, self._city.costs
        if not self._tariff.counts_cost:
            return
        metres = city.metres.between(costs.every_stop, sites).T
        is_in_easy_reach = (metres < _NEARLY_OUT_OF_RANGE * city.ladder.range_m) & (
            straight_metres(costs.stops.xy, costs.sites.xy[sites]) < _NEARLY_OUT_OF_RANGE * costs.control_m
        )
        in_easy_reach = is_in_easy_reach.sum(axis=1)
        counts, outer = self._tariff.weights > 0, city.outermost
        stops = np.flatnonzero((in_easy_reach == 0) & counts)
        stops = stops[Clusters.of(costs.stops.xy[stops], _REMOTE_STOPS).leaders(metres[stops].min(axis=1))]
        outer = outer[(in_easy_reach[outer] <= 1) & counts[outer]]
        stops = np.setdiff1d(np.concatenate([stops, outer]), self._remote)
        if len(stops):
            reaches = np.isfinite(city.between(stops, costs.every_site).cost).T
            # A constraint that an existing depot meets, or that every site meets, says nothing.
            is_open = ~reaches[: self._built].any(axis=0) & ~reaches.all(axis=0)
            self._remote = np.concatenate([self._remote, stops[is_open]])
            self._reaches = np.hstack([self._reaches, reaches[:, is_open]])

    def _raise_on_merged_stops(self, sites: Ints, goal: float) -> None:
        city, tariff, capacity = self._city, self._tariff, self._city.costs.sites.capacity
        start = self._first_multipliers(sites, goal)
        merged = city.clusters("stops", max(_MERGED_STOPS // self._coarseness, _STOPS_A_DEPOT * self._count))
        stops, weights = merged.middles, merged.totals(tariff.weights)
        room = self._room
        if room:
            used = merged.totals(tariff.weights * room.usage)
            room = Room(np.divide(used, weights, out=np.ones(len(used)), where=weights > 0), room.capacities)
        thinned = self._cells.leaders(capacity) if capacity.min() < capacity.max() else self._cells.middles
        sample = _Sample(stops, np.concatenate([sites, thinned]), weights, room)
        raised = self._raise(city, sample, start[stops], _MERGED_STEP * self._typical(goal), _MERGED_STEPS)
        self._multipliers = np.clip(start + (raised - start[stops])[merged.label], 0, tariff.caps)

    def _first_multipliers(self, sites: Ints, goal: float) -> Floats:
        """Guess halfway between what a stop pays and what it would pay without its depot."""
        if not self._tariff.counts_cost:
            return np.minimum(0.5, self._tariff.caps)
        nearest = np.sort(self._city.table(self._tariff, self._city.costs.every_stop, sites), axis=0)
        return np.asarray(np.minimum(nearest[:2].mean(axis=0), nearest[0] + 2 * self._typical(goal)))

    def _raise_on_real_stops(self, city: CityCosts, sites: Ints, goal: float) -> None:
        stops = city.costs.every_stop
        savings = self._savings + self._reaches[:, : len(self._cover_duals)] @ self._cover_duals
        rivals = np.concatenate([self.favourites, self._cells.leaders(savings)])
        first_of_each = np.sort(np.unique(rivals, return_index=True)[1])
        rivals = rivals[first_of_each][: max(4 * self._count, _CELLS_KEPT // len(stops))]
        sample = _Sample(stops, np.concatenate([sites, rivals]), self._tariff.weights, self._room)
        step = _REAL_STEP * self._typical(goal)
        self._multipliers = self._raise(city, sample, self._multipliers, step, _REAL_STEPS)

    def _raise(
        self, city: CityCosts, sample: _Sample, multipliers: Floats, step: float, steps: int
    ) -> Floats:
        sites = np.union1d(np.arange(self._built), sample.sites)
        multipliers, self._cover_duals, shares = raise_multipliers(
            city.table(self._tariff, sample.stops, sites, np.float32),
            sample.weights,
            multipliers,
            self._tariff.caps[sample.stops],
            self._reaches[sites],
            count=self._count,
            fixed=self._built,
            step=step,
            steps=steps,
            room=sample.room and sample.room.part(sites, slice(None)),
        )
        order = np.argsort(-shares, kind="stable")[: max(self._count, int((shares > _NOTABLE_SHARE).sum()))]
        self.favourites, self.shares = sites[order], shares[order]
        return multipliers

    def _typical(self, goal: float) -> float:
        """The size of a stop's charge, by which steps are scaled."""
        return goal / self._tariff.weights.sum() if self._tariff.counts_cost else 1.0
