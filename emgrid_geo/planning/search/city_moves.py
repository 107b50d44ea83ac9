"""Good depots for a whole city, without a proof: solve on merged stops, then move depots one by one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.progress import progress
from emgrid_geo.location.assignment import assign_customers
from emgrid_geo.location.cover import max_cover
from emgrid_geo.location.median import p_median
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts, Tariff
from emgrid_geo.planning.search.clusters import straight_metres
from emgrid_geo.planning.search.objectives import Objective
from emgrid_geo.planning.search.trip_costs import UNSERVED, Assignment, PairCosts

_MERGED_STOPS, _THINNED_SITES = 1024, 512
"""The stand-ins on which the first answer is solved. More give a better start, in more time."""
_STOPS_A_DEPOT, _SITES_A_DEPOT = 32, 16
"""Many depots need at least so many stand-ins each."""
_STOPS_FOR_FAVOURITES = 4
"""A bound favours few sites, so there is time for so many times as many merged stops."""
_LATE_CHARGE = 100
"""Arriving late is charged so many times what being left out is, and that more than all trips together."""
_LEAST_SHARE = 0.01
"""A tiny fraction of a parcel is charged as this much when it is left out, so that it still is reached."""
_NEIGHBOURS = np.unique(np.geomspace(1, 200, 40).astype(int)) - 1
"""A depot tries its nearest sites, and a few that lie ever farther off."""
_ROUTED_NEIGHBOURS = 8
"""Of those, the ones with the best estimates are routed. Each costs a search."""
_MOST_PASSES, _MOST_ROUTED_PASSES, _MOST_ASSIGNMENTS = 12, 2, 5
"""Later passes gain little. Those that route, or share out capacities, are much the dearer."""
_LEAST_GAIN = 2e-5
"""A move must save this share of the total, which is more than single precision can feign."""
_NO_PROOF, _MEDIAN_GAP, _COVER_GAP = 1 - 1e-12, 0.004, 0.015
"""The gaps at which the solvers stop on stand-ins, which are themselves no closer to the city than that."""
_SOLVERS_SHARE = 0.1
"""Of the time that is left, each solver on stand-ins gets this much."""


@dataclass(frozen=True)
class LocalSearch:
    """Minimise one tariff that stands for an objective's whole ranking. Its results are estimates."""

    city: CityCosts
    objective: Objective
    tariff: Tariff
    built: int
    budget: TimeBudget

    @classmethod
    def for_objective(
        cls, city: CityCosts, objective: Objective, built: int, budget: TimeBudget
    ) -> LocalSearch:
        costs = city.costs
        # Reach counts a fraction of a parcel as it is given, while time and energy count it whole.
        share = np.divide(
            costs.stops.weights, costs.weights, out=np.ones(len(costs.weights)), where=costs.weights > 0
        )
        missed = city.ladder.dearest * len(share) * np.maximum(share, _LEAST_SHARE)
        late = _LATE_CHARGE * missed if objective.ranking[0] == "late" else None
        tariff = Tariff(costs.weights, missed + (0 if late is None else late), late)
        return cls(city, objective, tariff, built, budget)

    def first(self, count: int, start: Ints) -> Assignment:
        """Solve on merged stops and thinned sites, beginning with the sites of `start`."""
        thinned = self.city.clusters("sites", max(_THINNED_SITES, _SITES_A_DEPOT * count)).middles
        return self.improve(self._on_merged_stops(np.union1d(start, thinned), count, start, _MERGED_STOPS))

    def among(self, favourites: Ints, shares: Floats, count: int) -> Assignment:
        """Choose among the sites that a bound opened, each by its share."""
        if not self.city.costs.has_capacities:
            stops = _STOPS_FOR_FAVOURITES * _MERGED_STOPS
            return self.improve(self._on_merged_stops(favourites, count, favourites[:0], stops))
        # Where capacities bind, the shares say where depots must crowd, so each counts as a demand.
        sites = np.union1d(np.arange(self.built), favourites)
        xy = self.city.costs.sites.xy
        gaps = straight_metres(xy[favourites], xy[sites]) ** 2
        rounded = p_median(gaps, count, shares, self.budget.seconds(_SOLVERS_SHARE), fixed=range(self.built))
        return self.improve(sites[list(rounded.sites)])

    def improve(self, sites: Ints) -> Assignment:
        with progress("Moving the depots"):
            if self.city.costs.has_capacities:
                return self._improve_within_capacities(self.with_room_for_all(sites))
            return self.relocate(sites)

    def relocate(self, sites: Ints) -> Assignment:
        """Move one depot at a time to the best site near it, whatever the capacities."""
        sites = sites.copy()
        charges = self._charges(sites)
        for _ in range(_MOST_ROUTED_PASSES if self.city.by_routes else _MOST_PASSES):
            before, least_gain = sites.copy(), _LEAST_GAIN * self._plain_total(charges)
            for depot in range(self.built, len(sites)):
                if self.budget.whole.is_spent:  # a first pass gains most, so it may outlast its own share
                    break
                elsewhere = np.delete(charges, depot, axis=0).min(axis=0, initial=np.inf)
                near, savings = self._savings_near(sites, depot, np.minimum(elsewhere, self.tariff.caps))
                if savings.max() > savings[0] + least_gain:
                    sites[depot] = near[savings.argmax()]
                    charges[depot] = self._charges(sites[[depot]])[0]
            if (sites == before).all() or self.budget.is_spent:
                break
        sites = np.sort(sites)
        return self.city.costs.assign(sites, self._to_all_stops(sites))

    def _charges(self, sites: Ints) -> Floats:
        return np.asarray(
            np.minimum(self.tariff.of(self._to_all_stops(sites), slice(None)), self.tariff.caps)
        )

    def _savings_near(self, sites: Ints, depot: int, elsewhere: Floats) -> tuple[Ints, Floats]:
        """Give the depot's own site and others near it, and what each saves over the charges `elsewhere`."""
        near, estimated = self.near(sites, depot), replace(self.city, by_routes=False)
        savings = estimated.savings(self.tariff, elsewhere, near, is_ranking=True)
        if not self.city.by_routes:
            return near, savings
        near = near[np.union1d(0, np.argsort(-savings, kind="stable")[:_ROUTED_NEIGHBOURS])]
        return near, self.city.savings(self.tariff, elsewhere, near, is_ranking=True)

    def better_of(self, first: Assignment, second: Assignment) -> Assignment:
        return self.objective.better_of(first, second, self.city.costs)

    def _on_merged_stops(self, sites: Ints, count: int, start: Ints, stops: int) -> Ints:
        sites = np.union1d(np.arange(self.built), sites)
        merged = self.city.clusters("stops", max(stops, _STOPS_A_DEPOT * count))
        rows = np.append(merged.middles, self.city.outermost)
        weights = np.append(merged.totals(self.tariff.weights), self.tariff.weights[self.city.outermost])
        table = self.city.table(self.tariff, rows, sites).T
        fixed, charged_from = range(self.built), self._charged_from(rows)[:, None]

        def median_from(begin: Ints, gap: float) -> Ints:
            seconds = self.budget.seconds(_SOLVERS_SHARE)
            return np.array(p_median(table, count, weights, seconds, fixed=fixed, start=begin, gap=gap).sites)

        chosen, fails = median_from(np.searchsorted(sites, start), _NO_PROOF), table > charged_from
        is_left_out = fails[:, chosen].all(axis=1) & ~fails.all(axis=1)
        if not is_left_out.any():
            return sites[median_from(chosen, _MEDIAN_GAP)]
        # Some stops are missed or late, so whom to cover matters far more than what the trips cost.
        seconds = self.budget.seconds(_SOLVERS_SHARE)
        cover = max_cover(fails, count, 0, weights, seconds, fixed=fixed, start=chosen, gap=_COVER_GAP)
        return sites[list(cover.sites)]

    def _improve_within_capacities(self, sites: Ints) -> Assignment:
        """Assign the stops, move each depot to the best site for its own, and repeat (Cooper 1964)."""
        costs, tariff, estimated = self.city.costs, self.tariff, replace(self.city, by_routes=False)
        best = last = self.scored(sites)
        for _ in range(_MOST_ASSIGNMENTS):
            sites = last.sites.copy()
            for depot in range(self.built, len(sites)):
                own = np.flatnonzero(last.depot_of == depot)
                near = self.near(sites, depot)
                near = near[costs.sites.capacity[near] >= costs.stops.parcels[own].sum()]
                if len(own):
                    sites[depot] = near[(estimated.table(tariff, own, near) @ tariff.weights[own]).argmin()]
            if (sites == last.sites).all() or self.budget.is_spent:
                break
            last = self.scored(sites)
            best = self.better_of(best, last)
        return best

    def scored(self, sites: Ints) -> Assignment:
        """Assign the stops to the sites as they stand."""
        sites, costs = np.sort(sites), self.city.costs
        return (self.assigned if costs.has_capacities else costs.assign)(sites, self._to_all_stops(sites))

    def _to_all_stops(self, sites: Ints) -> PairCosts:
        """Routes to all stops are dear, and will be needed for flying, so those are remembered."""
        city = self.city
        return city.costs.known(sites) if city.by_routes else city.between(city.costs.every_stop, sites)

    def assigned(self, sites: Ints, pairs: PairCosts) -> Assignment:
        """Share the stops among the depots within their capacities."""
        costs, tariff = self.city.costs, self.tariff
        charges, room = tariff.of(pairs, slice(None)).T.astype(np.float64), costs.sites.capacity[sites]
        if np.isinf(charges).any():  # whoever is left out goes to one more depot, which has room for all
            charges = np.column_stack([charges, tariff.caps])
            room = np.append(room, costs.stops.parcels.sum())
        seconds = max(self.budget.seconds(_SOLVERS_SHARE), self.budget.grace_s)
        depot_of = np.asarray(
            assign_customers(charges, tariff.weights, costs.stops.parcels, room, seconds).sites
        )
        return costs.assign(sites, pairs, np.where(depot_of == len(sites), UNSERVED, depot_of))

    def with_room_for_all(self, sites: Ints) -> Ints:
        """Exchange the smallest depots for the largest sites until all parcels have room."""
        costs, sites = self.city.costs, np.sort(sites)
        capacity = costs.sites.capacity
        largest = [
            site for site in np.argsort(-capacity, kind="stable")[: 2 * len(sites)] if site not in sites
        ]
        for site, depot in zip(largest, self.built + np.argsort(capacity[sites[self.built :]]), strict=False):
            if capacity[sites].sum() < costs.stops.parcels.sum() and capacity[site] > capacity[sites[depot]]:
                sites[depot] = site
        return np.sort(sites)

    def near(self, sites: Ints, depot: int) -> Ints:
        """List the depot's own site, then free ones round it."""
        xy = self.city.costs.sites.xy
        gaps = np.hypot(*(xy - xy[sites[depot]]).T)
        gaps[np.delete(sites, depot)] = np.inf
        free: Ints = np.argsort(gaps, kind="stable")[: len(xy) - len(sites) + 1]
        return np.asarray(free[_NEIGHBOURS[len(free) > _NEIGHBOURS]])

    def _plain_total(self, charges: Floats) -> float:
        paid = charges.min(axis=0)
        return float(self.tariff.weights @ np.where(paid > self._charged_from(slice(None)), 0, paid))

    def _charged_from(self, stops: Ints | slice) -> Floats:
        """The size above which a pair's number holds a charge for reach or time, and not only a cost."""
        late = self.tariff.late_charge
        return (self.tariff.caps[stops] - (0 if late is None else late[stops])) / 2
