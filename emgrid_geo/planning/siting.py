"""Choose the depots. Reaching the most parcels comes first, then the objective."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import quietly, warn
from emgrid_geo.base.text import counted
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.demand import Stops

Objective = Literal["total", "longest"]

_CELLS_AT_ONCE = 8_000_000
_LEAST_SECONDS = 0.05


@dataclass(frozen=True)
class Question(Stored):
    """Everything but the number of depots."""

    model: FlightModel
    stops: Stops
    drone: Drone
    objective: Objective
    existing: XY
    sites: XY | None
    """The user's candidates; None for the model's own."""

    def candidates(self) -> XY:
        """Existing depots first, then the other sites."""
        sites = self.model.candidate_sites() if self.sites is None else self.sites
        is_built = np.isin(sites @ [1, 1j], self.existing @ [1, 1j])
        return np.concatenate([self.existing, sites[~is_built]])

    def costs(self, sites: XY) -> Floats:
        """One-way metres, `[stop, site]`; infinite where the drone cannot make the trip."""
        MATRIX_CELLS.check(
            len(self.stops.xy) * len(sites), f"{len(self.stops.xy):,} stops and {len(sites):,} sites need"
        )
        costs = np.empty((len(self.stops.xy), len(sites)))
        for columns, block in distance_blocks(self.model, self.stops.xy, sites):
            costs[:, columns] = np.where(
                self.drone.reaches(self.stops.xy, sites[columns], block), block, np.inf
            )
        return costs


@dataclass(frozen=True)
class Answer(Stored):
    """The depots, and what is proven about them."""

    depots: XY
    optimal: bool
    lower_bound_m: float
    """On the objective, in round-trip metres, for the stops that these depots reach."""
    remedy: str = ""
    """What would reach the stops that these depots do not."""


def distance_blocks(model: FlightModel, stops: XY, sites: XY) -> Iterator[tuple[slice, Floats]]:
    """The distance matrix, a few columns at a time."""
    width = max(1, _CELLS_AT_ONCE // len(stops))
    with progress("Measuring distances", total=len(sites)) as advance:
        for start in range(0, len(sites), width):
            columns = slice(start, start + width)
            yield columns, model.distances(stops, sites[columns])
            advance(width)


def best_single_site(model: FlightModel, stops: Stops, method: str) -> tuple[XY, bool]:
    """What `method` picks when range plays no part, and whether that is proven the best."""
    xy, weights = (None, None) if stops.is_default else (stops.xy, stops.weights)
    choice = model.best_site(xy, weights, method)
    return choice.site, choice.optimal


def choose_depots(question: Question, count: int, method: str, time_limit: float) -> Answer:
    is_papers_problem = (
        count == 1 and question.objective == "total" and question.sites is None and not len(question.existing)
    )
    if is_papers_problem:
        return _choose_by_model(question, method, time_limit)
    if method != "exact":
        raise InputError(
            f"{method} finds one depot for the least total, among all vertices. Leave --method out to use "
            "--depots, --sites, --existing or --objective."
        )
    # With every depot already built there is nothing to choose, unless somebody is out of their range.
    if count == len(question.existing):
        costs = question.costs(question.existing)
        if np.isfinite(costs).any(axis=1).all():
            return choose_from_costs(question, question.existing, costs, count, time_limit)
    sites = question.candidates()
    return choose_from_costs(question, sites, question.costs(sites), count, time_limit)


def _choose_by_model(question: Question, method: str, time_limit: float) -> Answer:
    """The model's own solver needs no matrix, and its answer stands unless range spoils it."""
    model, stops = question.model, question.stops
    site, optimal = best_single_site(model, stops, method)
    costs = question.costs(site)[:, 0]
    reached = np.isfinite(costs)
    if reached.all():
        best = (
            costs if optimal else model.distances(stops.xy, best_single_site(model, stops, "exact")[0])[:, 0]
        )
        return Answer(site, optimal, 2 * float(stops.weights @ best))
    sites = question.candidates()
    if len(sites) * len(stops.xy) > MATRIX_CELLS.most:
        warn("There are too many sites and customers to weigh range in siting. Offer fewer --sites.")
        return Answer(site, False, 0.0, "Try more --depots, among fewer --sites.")
    answer = choose_from_costs(question, sites, question.costs(sites), 1, time_limit)
    if method == "exact":
        return answer
    return Answer(
        site, False, 0.0, answer.remedy or f"{method} ignores range; --method exact reaches everybody."
    )


def choose_from_costs(question: Question, sites: XY, costs: Floats, count: int, time_limit: float) -> Answer:
    """`sites` begins with the existing depots, and `costs` is `question.costs(sites)`."""
    if count > len(sites):
        raise InputError(
            f"{counted(count, 'depot')} cannot stand on {counted(len(sites), 'site')}. "
            "Lower --depots or offer more --sites."
        )
    reachable = np.isfinite(costs).any(axis=1)
    if not reachable.any():
        raise InputError("No site is within the drone's range of any customer. Check --sites and --drone.")
    search = _Search(
        costs if reachable.all() else costs[reachable],
        question.stops.weights[reachable],
        tuple(range(len(question.existing))),
        question.objective,
        time.monotonic() + time_limit,
    )
    pick = search.pick_last if count - len(search.fixed) <= 1 else search.pick_several
    chosen, optimal, bound = pick(count)
    remedy = (
        ""
        if reachable.all()
        else "Some are out of range of every site: offer other --sites or another --drone."
    )
    if not np.isfinite(search.costs[:, chosen]).any(axis=1).all():
        remedy = (
            f"{search.depots_needed()} would reach {'everybody' if reachable.all() else 'the rest'}. {remedy}"
        )
    return Answer(sites[chosen], optimal, 2 * bound, remedy.strip())


@dataclass(frozen=True)
class _Search:
    """Solver calls on one matrix, under one deadline. Each pick gives (sites, proven, one-way bound)."""

    costs: Floats
    weights: Floats
    fixed: tuple[int, ...]
    objective: Objective
    deadline: float

    def seconds(self, share: float = 1.0) -> float:
        return max(_LEAST_SECONDS, (self.deadline - time.monotonic()) * share)

    def pick_last(self, count: int) -> tuple[list[int], bool, float]:
        """At most one depot is still to be placed, so every site is tried."""
        built = self.costs[:, list(self.fixed)].min(axis=1, initial=np.inf)
        options = [None] if count == len(self.fixed) else range(len(self.fixed), self.costs.shape[1])

        def rank(site: int | None) -> tuple[float, float, float]:
            metres = built if site is None else np.minimum(built, self.costs[:, site])
            reached = np.isfinite(metres)
            total = float(self.weights[reached] @ metres[reached])
            value = total if self.objective == "total" else float(metres[reached].max(initial=0))
            return float(self.weights[~reached].sum()), value, total

        best = min(options, key=rank)
        return [*self.fixed, *([] if best is None else [best])], True, rank(best)[1]

    def pick_several(self, count: int) -> tuple[list[int], bool, float]:
        from emgrid_geo.location.cover import most_covered

        reaches = np.isfinite(self.costs)
        if reaches.all():
            return self._optimise(count)
        cover = most_covered(reaches, count, self.weights, self.seconds(0.4), fixed=self.fixed)
        covered = reaches[:, list(cover.sites)].any(axis=1)
        chosen, optimal, bound = replace(
            self, costs=self.costs[covered], weights=self.weights[covered]
        )._optimise(count)
        return chosen, optimal and cover.optimal, bound

    def _optimise(self, count: int) -> tuple[list[int], bool, float]:
        from emgrid_geo.location.center import p_center
        from emgrid_geo.location.median import p_median

        if self.objective == "total":
            median = p_median(self.costs, count, self.weights, self.seconds(), fixed=self.fixed)
            return list(median.sites), median.optimal, median.lower_bound
        center = p_center(self.costs, count, self.seconds(0.8), fixed=self.fixed)
        # Many choices share the longest flight; among them the least total is the one to build.
        within = np.where(self.costs <= center.cost, self.costs, np.inf)
        chosen = center.sites
        with quietly(), suppress(EMGridError):
            chosen = p_median(within, count, self.weights, self.seconds(), fixed=self.fixed).sites
        return list(chosen), center.optimal, center.lower_bound

    def depots_needed(self) -> str:
        from emgrid_geo.location.cover import fewest_sites

        with quietly():
            fewest = fewest_sites(np.isfinite(self.costs), max(self.seconds(), 1.0), fixed=self.fixed)
        return counted(fewest.cost, "depot") + (
            "" if fewest.optimal else f" (perhaps only {fewest.lower_bound:.0f})"
        )
