"""How few depots reach everybody, or a share of everybody, at all or in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.depot_search import DepotSearch
from emgrid_geo.planning.search.objectives import IN_TIME, TOLERANCE, Found, measure


@dataclass(frozen=True)
class Fewest:
    sites: Ints
    lower_bound: int
    """Fewer depots than this cannot do."""
    late_allowed: float


def fewest_depots(search: DepotSearch, share: float | None, budget: TimeBudget) -> Fewest:
    """Find few sites that serve `share` of the parcels in time; by default all for which any site does."""
    costs, everybody = search.costs, float(search.costs.stops.weights.sum())
    cover = search.cover(TimeBudget(budget.seconds(0.5)), in_time=True)
    hopeless = float(costs.stops.weights[~cover.coverable].sum())
    allowed = (
        hopeless if share is None else everybody - share * (everybody + search.problem.unplaced)
    ) + everybody * TOLERANCE
    if hopeless > allowed:
        most = np.floor(1000 * search.problem.share_in_time(hopeless)) / 10
        raise InputError(
            f"Even a depot on every site would serve only {most:g}% of "
            f"the parcels as asked. Lower {option('share')}, or raise {option('within')} or the "
            f"drone's range."
        )
    least = max(search.fewest_with_room(), cover.lower_bound if share is None else 1)
    # Without capacities the cover is an answer; with them, the number doubles until there is one.
    best, low = None if costs.has_capacities else cover.sites, least
    if share is None and best is not None:
        return Fewest(best, min(least, len(best)), allowed)
    probe = replace(IN_TIME, refuted_above=allowed)
    count = low if best is None else (low + len(best)) // 2
    while best is None or low < len(best):
        found = search.best(count, TimeBudget(budget.seconds(0.25)), objective=probe)
        if measure("late", found.assignment, costs) <= allowed or count == len(costs.sites):
            best = found.assignment.sites
        else:
            low, least = count + 1, count + 1 if found.least_late > allowed else least
        count = min(2 * count - least + 1, len(costs.sites)) if best is None else (low + len(best)) // 2
    # A number that failed without a proof says nothing, but a smaller one may well be refuted.
    for count in range(len(best) - 2, least - 1, -1):
        if budget.is_spent:
            break
        if search.best(count, TimeBudget(budget.seconds(0.5)), objective=probe).least_late > allowed:
            least = count + 1
            break
    return Fewest(best, min(least, len(best)), allowed)


def remedy_for_missed(search: DepotSearch, found: Found, budget: TimeBudget) -> str:
    """Say what would reach the stops that the found depots do not."""
    missed = ~found.assignment.served & (search.costs.weights > 0)
    if not missed.any():
        return ""
    cover, sentences = search.cover(TimeBudget(min(budget.seconds(), 10)), in_time=False), []
    is_hopeless = (missed & ~cover.coverable).any()
    if (missed & cover.coverable).any():
        count = len(cover.sites)
        if count > len(found.assignment.sites):
            doubt = f" (perhaps only {cover.lower_bound})" if cover.lower_bound < count else ""
            sentences.append(
                f"{counted(count, 'depot')}{doubt} would reach {'the rest' if is_hopeless else 'everybody'}."
            )
        else:
            sentences.append(f"More {option('depots')} would reach them.")
    if is_hopeless:
        sentences.append(
            f"Some are out of range of every site: offer other {option('sites')} or another "
            f"{option('drone')}."
        )
    return " ".join(sentences)
