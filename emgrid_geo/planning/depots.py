"""State a siting problem, and choose its depots with the search that suits it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import XY, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import round_trip_km
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.budget import TimeBudget
from emgrid_geo.planning.demand import Stops
from emgrid_geo.planning.matrix_search import MatrixSearch
from emgrid_geo.planning.objectives import Found, Objective, TotalCost, missed_weight
from emgrid_geo.planning.trip_costs import TripCosts


@dataclass(frozen=True, eq=False)
class SitingProblem(Stored):
    """Everything that siting needs but the number of depots."""

    model: FlightModel
    stops: Stops
    conditions: FlightConditions
    objective: Objective
    existing: XY
    sites: XY | None
    """The user's candidates; None for the model's own."""

    def candidates(self) -> XY:
        """List the existing depots, then the other sites."""
        sites = self.model.candidate_sites() if self.sites is None else self.sites
        is_built = np.isin(sites @ [1, 1j], self.existing @ [1, 1j])
        return np.concatenate([self.existing, sites[~is_built]])

    def trip_costs(self, sites: XY) -> TripCosts:
        return TripCosts(self.model, self.stops, sites, self.conditions)

    @property
    def is_the_papers(self) -> bool:
        """Whether one depot is sought as in the paper: for the least total, among the model's own sites."""
        return isinstance(self.objective, TotalCost) and self.sites is None and not len(self.existing)


@dataclass(frozen=True, eq=False)
class DepotChoice(Stored):
    """The chosen depots, and what is proven about them."""

    depots: XY
    optimal: bool
    lower_bound: float
    """On the objective, among the choices that reach as many parcels."""


class DepotSearch:
    """Find the best depots of one problem, for any number of them. What it has measured is kept."""

    def __init__(self, problem: SitingProblem, sites: XY | None = None) -> None:
        self.problem, self._built = problem, len(problem.existing)
        self.costs = problem.trip_costs(problem.candidates() if sites is None else sites)

    def best(self, count: int, budget: TimeBudget, start: Ints | None = None) -> Found:
        if count > len(self.costs.sites):
            raise InputError(
                f"{counted(count, 'depot')} cannot stand on {counted(len(self.costs.sites), 'site')}. "
                f"Lower {option('depots')} or offer more {option('sites')}."
            )
        with quietly(), progress("Siting the depots"):
            if count == self._built:
                return self._exactly(np.arange(count))
            if count == 1 and self.problem.is_the_papers:
                # The model's own solver needs no matrix, and its answer stands unless range spoils it.
                found = self.by_method("exact")
                if found.optimal:
                    return found
            return self.problem.objective.solve(self._search(budget), count, start)

    def by_method(self, method: str) -> Found:
        """Take the one depot that `method` picks, which knows nothing of range."""
        site, optimal = best_single_site(self.problem.model, self.problem.stops, method)
        found = self._exactly(self.numbers_of(site))
        if missed_weight(found.assignment, self.costs):
            return replace(found, optimal=False, lower_bound=0.0)
        if optimal:
            return found
        best = self.numbers_of(best_single_site(self.problem.model, self.problem.stops, "exact")[0])
        counts = self.costs.weights > 0
        least_km = round_trip_km(float(self.costs.weights[counts] @ self.costs.metres(best)[counts, 0]))
        return replace(found, optimal=False, lower_bound=least_km)

    def numbers_of(self, depots: XY) -> Ints:
        """Find each depot among the candidates."""
        sites = self.costs.sites @ [1, 1j]
        return np.array([np.abs(sites - depot).argmin() for depot in depots @ [1, 1j]], dtype=np.int64)

    def remedy(self, found: Found, budget: TimeBudget) -> str:
        """Say what would reach the stops that the found depots do not."""
        missed = ~found.assignment.served & (self.costs.weights > 0)
        if not missed.any():
            return ""
        with quietly():
            search = self._search(budget)
            reachable, sentences = search.reachable(), []
            if (missed & reachable).any():
                count, least = search.depots_to_reach_all()
                doubt = f" (perhaps only {least})" if least < count else ""
                whom = "the rest" if (missed & ~reachable).any() else "everybody"
                sentences.append(f"{counted(count, 'depot')}{doubt} would reach {whom}.")
        if (missed & ~reachable).any():
            sentences.append(
                f"Some are out of range of every site: offer other {option('sites')} or another "
                f"{option('drone')}."
            )
        return " ".join(sentences)

    def _exactly(self, sites: Ints) -> Found:
        assignment = self.costs.serve(sites)
        return Found(assignment, True, self.problem.objective.value(assignment, self.costs))

    def _search(self, budget: TimeBudget) -> MatrixSearch:
        stops, sites = len(self.costs.every_stop), len(self.costs.sites)
        MATRIX_CELLS.check(stops * sites, f"{stops:,} stops and {sites:,} sites need")
        return MatrixSearch(self.costs, self.problem.objective, self._built, budget)


def best_single_site(model: FlightModel, stops: Stops, method: str) -> tuple[XY, bool]:
    """Give the site that `method` picks when range plays no part, and whether it is proven the best."""
    counts = stops.weights > 0
    xy, weights = (None, None) if stops.is_default else (stops.xy[counts], stops.weights[counts])
    choice = model.best_site(xy, weights, method)
    return choice.site, choice.optimal
