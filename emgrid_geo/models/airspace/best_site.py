"""Find the 1-median among the candidate sites, pruning by straight lines and the triangle inequality."""

import numpy as np

from emgrid_geo.base.arrays import XY, Floats, Ints, number_points
from emgrid_geo.base.progress import progress
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.plane import lengths

_SITES_A_ROUND = 24
_CELLS_A_SIDE = 24
_TIE = 1e-9


def find_best_site(network: Network, sites: XY, stops: XY, weights: Floats) -> int:
    """The site that reaches the most weight and, among those, has the least total. The first wins a tie."""
    totals, lower_bounds = np.full(len(sites), np.inf), np.zeros(len(sites))
    with progress("Choosing the depot", total=len(sites)) as advance:
        for members, served in _fullest_parts(network, sites, stops, weights):
            live, own_weights = members, served[served > 0]
            targets = np.concatenate([stops[served > 0], sites[members]])
            lower_bounds[live] = _straight_line_bounds(sites[live], stops, served)
            while len(live):
                # The most promising site, and a spread of others: a poor site rules out a wide circle.
                tried = live[
                    np.argsort(lower_bounds[live], kind="stable")[:: -(-len(live) // _SITES_A_ROUND)]
                ]
                for site, metres in zip(tried, network.distances(sites[tried], targets), strict=True):
                    to_stops, to_sites = np.split(metres, [len(own_weights)])
                    totals[site] = own_weights @ to_stops
                    lower_bounds[members] = np.maximum(
                        lower_bounds[members], totals[site] - own_weights.sum() * to_sites
                    )
                is_open = np.isinf(totals[live]) & (lower_bounds[live] <= totals.min() * (1 + 2 * _TIE))
                advance(int((~is_open).sum()))
                live = live[is_open]
    return int(np.argmax(totals <= totals.min() * (1 + _TIE)))


def _fullest_parts(network: Network, sites: XY, stops: XY, weights: Floats) -> list[tuple[Ints, Floats]]:
    """The sites of each connected part that holds the most weight, with the weights that lie in it."""
    parts, left = [], np.ones(len(sites), dtype=bool)
    while left.any():
        first = int(left.argmax())
        reached = np.isfinite(network.distances(sites[[first]], np.concatenate([stops, sites]))[0])
        parts.append((np.flatnonzero(reached[len(stops) :]), weights * reached[: len(stops)]))
        left[first] = False
        left &= ~reached[len(stops) :]
    most = max(served.sum() for _, served in parts)
    return [(members, served) for members, served in parts if served.sum() >= most * (1 - _TIE)]


def _straight_line_bounds(sites: XY, stops: XY, weights: Floats) -> Floats:
    """No route beats a straight line, and by convexity a cell's stops cost no less than their centroid."""
    lower_bounds = np.zeros(len(sites))
    stops, weights = stops[weights > 0], weights[weights > 0]
    if len(stops):
        _, cell = number_points(np.floor(stops * _CELLS_A_SIDE / max(np.ptp(stops, axis=0).max(), 1)))
        masses = np.bincount(cell, weights)
        centroids = np.column_stack([np.bincount(cell, weights * axis) / masses for axis in stops.T])
        for mass, centroid in zip(masses, centroids, strict=True):
            lower_bounds += mass * lengths(sites - centroid)
    return lower_bounds
