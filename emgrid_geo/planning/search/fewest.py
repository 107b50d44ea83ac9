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
from emgrid_geo.planning.search.matrix_search import Cover
from emgrid_geo.planning.search.objectives import IN_TIME, TOLERANCE, Found, measure
from emgrid_geo.planning.search.trip_costs import TripCosts

_MOST_FAILURES = 10
"""After so many stops that even their nearest site does not serve in time, the rest are given up too."""
_MOST_DOUBLINGS_IN_VAIN = 3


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
    # Without capacities the cover is an answer; with them, the step doubles until there is one.
    best, low = None if costs.has_capacities else _topped_up(costs, cover, allowed), least
    if share is None and best is not None:
        return Fewest(best, min(least, len(best)), allowed)
    probe = replace(IN_TIME, refuted_above=allowed)
    step, failed = 1, []
    while best is None or low < len(best):
        count = min(low + step - 1, len(costs.sites)) if best is None else (low + len(best)) // 2
        found = search.best(count, TimeBudget(budget.seconds(0.25)), objective=probe)
        if (late := measure("late", found.assignment, costs)) <= allowed:
            best = found.assignment.sites
            continue
        low, least, step = count + 1, count + 1 if found.least_late > allowed else least, 2 * step
        failed.append((late, found.assignment.sites))
        nearest = min(range(len(failed)), key=lambda number: failed[number][0])
        if best is None and (count == len(costs.sites) or len(failed) - nearest > _MOST_DOUBLINGS_IN_VAIN):
            return Fewest(failed[nearest][1], min(least, len(failed[nearest][1])), allowed)
    # A number that failed without a proof says nothing, but a smaller one may well be refuted.
    for count in range(len(best) - 2, least - 1, -1):
        if budget.is_spent:
            break
        if search.best(count, TimeBudget(budget.seconds(0.5)), objective=probe).least_late > allowed:
            least = count + 1
            break
    return Fewest(best, min(least, len(best)), allowed)


def _topped_up(costs: TripCosts, cover: Cover, late_allowed: float) -> Ints:
    """Finish a cover that time cut short: give the farthest late stop its nearest site, and repeat."""
    sites, is_hopeful, failures = cover.sites, cover.coverable & (costs.weights > 0), 0
    while not cover.is_whole and failures < _MOST_FAILURES:
        flown = costs.serve(sites)
        late = np.flatnonzero(flown.is_late & is_hopeful)
        if not len(late) or measure("late", flown, costs) <= late_allowed:
            break
        stop = late[costs.metres(sites)[late].min(axis=1).argmax()]
        nearest = costs.model.distances(costs.sites.xy, costs.stops.xy[[stop]]).argmin()
        if costs.serve(more := np.union1d(sites, nearest)).is_late[stop]:
            is_hopeful[stop], failures = False, failures + 1
        else:
            sites = more
    return sites


def remedy_for_missed(search: DepotSearch, found: Found, budget: TimeBudget) -> str:
    """Say what would reach the stops that the found depots do not."""
    missed = ~found.assignment.served & (search.costs.weights > 0)
    if not missed.any():
        return ""
    cover = search.cover(TimeBudget(min(budget.seconds(), 10)), in_time=False, may_give_up=True)
    if not cover.is_whole:
        return f"{option('depots', 'fewest')} finds how many depots would reach all that can be reached."
    is_hopeless, sentences = (missed & ~cover.coverable).any(), []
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
