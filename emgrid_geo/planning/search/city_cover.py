"""Find few sites that serve all of a city: cover a sample of the stops, add some left out, and repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.location.cover import set_cover
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_costs import CityCosts
from emgrid_geo.planning.search.city_moves import LocalSearch
from emgrid_geo.planning.search.matrix_search import Cover
from emgrid_geo.planning.search.objectives import Objective
from emgrid_geo.planning.search.trip_costs import Serve

_ROWS_A_DEPOT = 4
"""So many of the stops that are left out join the sample. More need fewer rounds, but a search each."""
_MOST_FLIGHTS = 6
"""So many covers are flown at most."""
_SOLVERS_SHARE = 0.1
"""Of the time that is left, each cover of the sample gets this much."""


class CityCover:
    """Leave nobody late or nobody missed, whichever the objective ranks first."""

    def __init__(
        self, city: CityCosts, serve: Serve, objective: Objective, built: int, budget: TimeBudget
    ) -> None:
        self._city, self._costs, self._serve = city, city.costs, serve
        self._objective, self._built, self._budget = objective, built, budget
        self._coverable = ~objective.fails(city.to_any)[:, 0]
        self._wanted = self._coverable & (city.costs.weights > 0)
        """The stops that are still sought a site for."""
        self._sample = np.empty((0, len(city.costs.sites)), dtype=bool)
        """`[row, site]`: whether the site fails that stop of the sample."""
        self._lower_bound = 1

    def search(self, most: float = np.inf) -> Cover:
        """Search until the cover holds as flown, until time runs out, or until `most` sites are too few."""
        sites, rows = np.arange(max(1, self._built)), self._city.spread_stops(self._wanted)
        for _ in range(_MOST_FLIGHTS):
            while len(rows):
                sites, rows = self._cover_also(rows, sites)
                if self._lower_bound > most or (len(rows) and self._budget.is_spent):
                    return Cover(sites, self._lower_bound, self._coverable, is_whole=False)
            flown = self._serve(sites, None)
            failed = self._objective.failed(flown) & self._coverable & (self._costs.weights > 0)
            if not (failed & self._wanted).any() or self._budget.is_spent:
                break
            if self._city.stretch is None:
                self._city = self._city.calibrated(flown)
                rows = self._left_out(sites)
            if not len(rows):
                wary = self._city.routed.wary_of(failed, sites, by_time=self._objective.ranking[0] == "late")
                self._city = replace(wary, by_routes=False)
                rows = self._left_out(sites)
        return Cover(sites, self._lower_bound, self._coverable, is_whole=not failed.any())

    def _cover_also(self, rows: Ints, start: Ints) -> tuple[Ints, Ints]:
        """Add the `rows` to the sample and cover it. Give the sites, and the rows to add next."""
        city, is_bound = self._city, self._city.stretch is None
        fails = self._objective.fails(city.routed.between(rows, self._costs.every_site))
        is_hopeless = fails.all(axis=1)
        self._wanted[rows[is_hopeless]] = False
        if is_bound:
            self._coverable[rows[is_hopeless]] = False
        self._sample, sites = np.concatenate([self._sample, fails[~is_hopeless]]), start
        if len(self._sample):
            seconds = self._budget.seconds(_SOLVERS_SHARE)
            fewest = set_cover(self._sample, 0, seconds, fixed=range(self._built), start=start)
            sites = np.array(fewest.sites)
            if is_bound:
                self._lower_bound = max(self._lower_bound, round(fewest.lower_bound))
        rows = self._left_out(sites)
        if not len(rows):
            return sites, rows
        # A cover of the sample only just reaches it. Moving its sites often reaches the rest too.
        sites = (
            LocalSearch.for_objective(city, self._objective, self._built, self._budget).relocate(sites).sites
        )
        still = self._left_out(sites)
        return sites, np.union1d(rows, still) if len(still) else still

    def _left_out(self, sites: Ints) -> Ints:
        pairs = self._city.routed.between(self._costs.every_stop, sites)
        is_left_out = self._objective.fails(pairs).all(axis=1) & self._wanted
        return self._city.worst_stops(is_left_out, pairs.cost.min(axis=1), _ROWS_A_DEPOT * len(sites))
