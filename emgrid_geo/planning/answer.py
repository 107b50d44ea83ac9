"""Answer a plan's request with depots, and say what is not proven about them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.planning.plan_options import FEWEST, PlanRequest
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.city_search import WIDER_GAPS
from emgrid_geo.planning.search.depot_search import DepotChoice, DepotSearch
from emgrid_geo.planning.search.fewest import fewest_depots, remedy_for_missed
from emgrid_geo.planning.search.objectives import COVERAGE, Found, is_better, measure
from emgrid_geo.planning.search.trip_costs import Assignment
from emgrid_geo.planning.sites import SiteTable

_COUNTING_SHARE = 0.75
"""Of the time, so much may go to finding the fewest depots. The rest is for placing that many well."""


def answer_request(search: DepotSearch, request: PlanRequest) -> tuple[DepotChoice, Assignment, str]:
    """Give the depots, whom each serves, and what would reach the customers that they miss."""
    budget, fewest_bound, costs = TimeBudget(request.time_limit), None, search.costs
    if request.method != "exact":
        found = _by_papers_method(search, request)
        remedy = f"{request.method} ignores range; {option('method', 'exact')} weighs it."
    else:
        if request.depots == FEWEST:
            found, fewest_bound = _fewest(search, request.wanted_share, budget)
        else:
            found = search.best(_depot_count(request.depots, search.built), budget)
        if costs.guard.is_broken:
            fewest_bound = fewest_bound and 1
            warn(
                "Nothing is proven about the depots, since a lower bound failed its check. Report this.",
                Rank.DECISIVE,
            )
        elif not found.optimal:
            _warn_of_gap(search, found, budget)
        remedy = remedy_for_missed(search, found, budget)
    assignment = found.assignment
    choice = DepotChoice(
        costs.sites.xy[assignment.sites],
        found.optimal and not costs.guard.is_broken and fewest_bound in (None, len(assignment.sites)),
        found.lower_bound,
        found.least_late,
        assignment.depot_of if costs.has_capacities else None,
        fewest_bound,
    )
    return choice, assignment, remedy


def against_free_sites(search: DepotSearch, chosen: Assignment, time_limit: float) -> dict[str, Any]:
    """Solve again with the model's own sites on offer too, and say what keeping to the given ones loses."""
    problem, objective = search.problem, search.problem.objective
    free = SiteTable.at(problem.model.candidate_sites(), problem.capacity)
    rival = DepotSearch(replace(problem, sites=search.costs.sites[chosen.sites].followed_by(free)))
    start = np.arange(len(chosen.sites))
    found = rival.best(len(start), TimeBudget(time_limit), start)
    best, costs = found.assignment, rival.costs
    if is_better(objective.score(chosen, search.costs), objective.score(best, costs)):
        best, costs = chosen, search.costs
    own, least = objective.value(chosen, search.costs), objective.value(best, costs)
    more = round(measure("missed", chosen, search.costs) - measure("missed", best, costs), 6)
    extra_percent = round(100 * (own / least - 1), 2) if least else 0.0
    loss: dict[str, Any] = {
        "objective_value": round(least, 3),
        "extra_percent": None if more else extra_percent,  # totals for different customers cannot be compared
        "more_parcels_reached": more,
        "parcels_out_of_range": measure("missed", best, costs),
        "optimal": found.optimal,
    }
    if objective == COVERAGE:
        loss["covered_share"] = round(problem.share_in_time(measure("late", best, costs)), 6)
    return loss


def _by_papers_method(search: DepotSearch, request: PlanRequest) -> Found:
    if request.depots not in (None, 1) or not search.problem.is_the_papers:
        others = ", ".join(map(option, ("depots", "sites", "existing", "objective", "cost")))
        raise InputError(
            f"{request.method} finds one depot for the fewest kilometres, among all vertices. "
            f"Leave {option('method')} out to use {others} or {option('capacity')}."
        )
    return search.by_method(request.method)


def _fewest(search: DepotSearch, share: float | None, budget: TimeBudget) -> tuple[Found, int]:
    counting = budget.part(_COUNTING_SHARE)
    with counting.showing("Counting the depots that are needed"):
        fewest = fewest_depots(search, share, counting)
    count = len(fewest.sites)
    found = search.best(count, budget, fewest.sites)
    missing = measure("late", found.assignment, search.costs) - fewest.late_allowed
    if missing > 0:
        warn(
            f"With {counted(count, 'depot')}, {counted(np.ceil(missing), 'parcel')} fewer than asked "
            f"for are served "
            f"in time. Raise {option('time_limit')}, or give a larger number as {option('depots')}.",
            Rank.DECISIVE,
        )
        # Without a share, the bound may count on customers whom no site can serve after all.
        # A bound that equals the count would say that this number is proven to do.
        return replace(found, optimal=False), min(1 if share is None else fewest.lower_bound, count - 1)
    search.costs.guard.check(fewest.lower_bound, count, "the number of depots")
    if fewest.lower_bound < count:
        warn(f"It is not proven that {counted(count, 'depot')} are needed; {fewest.lower_bound} might do.")
    return found, fewest.lower_bound


def _depot_count(depots: int | str | None, built: int) -> int:
    count = max(1, built) if depots is None else int(depots)
    if count < built:
        raise InputError(
            f"{option('depots')} is {count}, but it counts the {counted(built, 'existing depot')} too. "
            f"Give {built + count} to add {count}."
        )
    return count


def _warn_of_gap(search: DepotSearch, found: Found, budget: TimeBudget) -> None:
    problem, costs = search.problem, search.costs
    late = measure("late", found.assignment, costs)
    if problem.objective == COVERAGE and is_better((found.least_late,), (late,)):
        most = np.ceil(1e4 * problem.share_in_time(found.least_late)) / 100
        gap = 100 * (1 - problem.share_in_time(late) / problem.share_in_time(found.least_late))
        bound = f"Another choice might serve up to {most:g}% of the parcels in time."
    else:
        value = problem.objective.value(found.assignment, costs)
        gap = np.ceil(1e4 * (1 - found.lower_bound / value)) / 100 if value else 0
        bound = f"No choice serves these customers more than {gap:g}% better."
        if measure("missed", found.assignment, costs):
            bound += " Another choice might reach more of them."
    if budget.has_cut_short or budget.is_spent or (search.holds_matrix and not search.gap):
        warn(
            f"The time limit ended the search before a proof. {bound} Raise {option('time_limit')} "
            f"to search on."
        )
    elif search.holds_matrix or gap <= 100 * WIDER_GAPS * search.gap:
        warn(f"The depots are not proven the best. {bound} A lower {option('gap')} makes the search go on.")
    else:
        may_hold = not costs.has_capacities and len(costs.every_stop) * len(costs.sites) <= MATRIX_CELLS.most
        remedy = f" {option('gap', 0)} seeks a proof, with far more memory." if may_hold else ""
        warn(f"The depots are not proven the best, and the bound has stopped rising. {bound}{remedy}")
