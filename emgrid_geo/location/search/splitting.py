"""Where to split a branch: either one of a neighbourhood's sites opens, or none does.

Splitting on a single site gains little in a city, where the site next door takes its place.
"""

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.search.branch import Branch

_CENTRES_TRIED = 24
_LEAST_USAGE = 0.02


def neighbourhood(costs: Floats, branch: Branch, usage: Floats, earnings: Floats) -> Bools:
    """Some of one group's sites, or of those in no group: wide, and used about half the time."""

    def distances(centre: int, sites: Ints) -> Floats:
        """How differently from `centre` each site earns; twice the earnings where they share nothing."""
        margins = branch.prices - costs[centre]
        own = np.flatnonzero(margins > 0)
        shared = np.clip(branch.prices[own] - costs[sites[:, None], own], 0, margins[own]).sum(axis=1)
        return np.where(sites == centre, 0, np.maximum(earnings[sites] + earnings[centre] - 2 * shared, 0))

    used = usage[branch.sites]
    by_doubt = np.argsort(np.abs(used - 0.5), kind="stable")
    best_score, best_centre, best_radius = 0.0, int(by_doubt[0]), 0.0
    for centre in by_doubt[:_CENTRES_TRIED].tolist():
        if not _LEAST_USAGE < used[centre] < 1:
            break
        site = int(branch.sites[centre])
        peers = branch.sites[(used > _LEAST_USAGE) & (branch.groups == branch.groups[centre])]
        score, radius = _best_radius(distances(site, peers), usage[peers], earnings[site])
        if score > best_score:
            best_score, best_centre, best_radius = score, centre, radius
    is_peer = branch.groups == branch.groups[best_centre]
    inside = is_peer.copy()
    inside[is_peer] = distances(int(branch.sites[best_centre]), branch.sites[is_peer]) <= best_radius
    return np.asarray(inside if inside.sum() < is_peer.sum() else np.arange(len(used)) == best_centre)


def _best_radius(distances: Floats, usage: Floats, widest: float) -> tuple[float, float]:
    """The score and the radius of the best ball. It ends half way to the first used site outside it."""
    order = np.argsort(distances, kind="stable")
    inner, share = distances[order], usage[order].cumsum()
    outer = np.minimum(np.append(inner[1:], np.inf), widest)
    scores = np.where(inner < outer, share * (1 - share) * outer**2, 0)
    best = scores.argmax()
    return float(scores[best]), float(inner[best] + outer[best]) / 2
