"""Place one depot in a whole city, by a best-first search over ever smaller groups of sites."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import replace
from itertools import count as counter

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.clusters import Clusters
from emgrid_geo.planning.search.objectives import Found, Objective, Score, is_better, is_within
from emgrid_geo.planning.search.straight_lines import StraightLines
from emgrid_geo.planning.search.trip_costs import Assignment, PairCosts, TripCosts

_GROUP, _STRAIGHT, _ROUTED = range(3)
"""How exactly an entry of the queue is scored. Each score is a lower bound on the next."""
_DIVE_AFTER = 4
"""Fly the most promising site after so many were routed, so that there is an answer at any time limit."""
_BOUNDING_GROUPS = 512


def best_last_depot(
    costs: TripCosts,
    lines: StraightLines,
    serve: Callable[[Ints, Ints | None], Assignment],
    objective: Objective,
    built: int,
    budget: TimeBudget,
    gap: float,
    start: Ints,
) -> Found:
    """Find the best site to add to the `built` ones, which are the first candidates."""
    beside, serial, proven = costs.known(np.arange(built)), counter(), len(objective.ranking)

    def entry(sites: Ints, accuracy: int) -> tuple[Score, int, int, Ints]:
        if accuracy == _GROUP:
            own = lines.to_nearest(sites)
        else:
            own = (lines.between if accuracy == _STRAIGHT else costs.along_routes)(costs.every_stop, sites)
        pairs = PairCosts(*(np.hstack(columns) for columns in zip(beside, own, strict=True)))
        score = objective.score(costs.assign(np.r_[:built, sites[0]], pairs), costs)
        return tuple(float(f"{figure:.10g}") for figure in score), next(serial), accuracy, sites

    queue, routed = [entry(costs.every_site[built:], _GROUP)], 0
    best = serve(np.sort(start), None) if len(start) == built + 1 else None
    while queue:
        bound, _, accuracy, sites = queue[0]
        if best is not None:
            reached = objective.score(best, costs)
            if is_within(gap, bound[:proven], reached[:proven]) or budget.is_spent:
                break
        heapq.heappop(queue)
        routed += accuracy == _STRAIGHT
        if accuracy == _GROUP:
            for part in _quarters(costs, sites):
                heapq.heappush(queue, entry(part, _GROUP if len(part) > 1 else _STRAIGHT))
        elif accuracy == _STRAIGHT and (best is not None or routed < _DIVE_AFTER):
            heapq.heappush(queue, entry(sites, _ROUTED))
        else:
            flown = serve(np.r_[:built, sites], None)
            if best is None or is_better(objective.score(flown, costs), reached):
                best = flown
    assert best is not None
    reached = objective.score(best, costs)
    if not queue or not is_better(bound[:proven], reached[:proven]):
        return Found.proven(best, objective, costs)
    # The score of a choice that reaches more says nothing of its total, and its rivals' are not known.
    reaches_as_many = not is_better(bound[: proven - 1], reached[: proven - 1])
    least_late = bound[0] if objective.ranking[0] == "late" else 0.0
    least = bound[proven - 1] if reaches_as_many else _least_for_served(costs, lines, objective, best, built)
    return Found(best, False, least, least_late)


def _least_for_served(
    costs: TripCosts, lines: StraightLines, objective: Objective, best: Assignment, built: int
) -> float:
    """Bound, by straight lines from groups of sites, what any site needs to serve the stops of `best`."""
    at_built = costs.known(np.arange(built)).cost.min(axis=1, initial=np.inf)
    counts, values = best.served & (costs.weights > 0), []
    for group in Clusters.of(costs.sites.xy[built:], _BOUNDING_GROUPS).members():
        cheapest = np.minimum(at_built, lines.to_nearest(built + group).cost[:, 0])
        values.append(objective.value(replace(best, cost=np.where(counts, cheapest, 0)), costs))
    return min(values)


def _quarters(costs: TripCosts, sites: Ints) -> list[Ints]:
    return [sites[part] for part in Clusters.of(costs.sites.xy[sites], 4).members()]
