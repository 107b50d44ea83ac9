"""Find sites that cover much weight by simulated annealing, without a proof.

Each step closes one open site and draws its successor from all sites, with Boltzmann's probabilities. Such a
heat-bath step does the work of thousands of single trials in a few array operations.
"""

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import Deadline

_HOT, _COLD = 0.07, 0.004
"""The first and last temperature, as shares of what an open site covers. Beyond them, sweeps are wasted."""
_NOISE_DRAWS = 1 << 18
"""Random numbers are drawn once and reused from random places, since drawing them would take most time."""


class CoverAnnealing:
    """Annealing runs on one table `covers[site, customer]`."""

    def __init__(self, covers: Bools, weights: Floats, deadline: Deadline) -> None:
        self._covers, self._weights, self._deadline = covers, weights, deadline
        self._customers_of = [np.flatnonzero(row) for row in covers]
        # Each customer's sites, in rows of one length. The padding has no weight.
        self._sites_of = np.argsort(~covers.T, axis=1, kind="stable")[:, : covers.sum(axis=0).max()].copy()
        self._shares = np.take_along_axis(covers.T, self._sites_of, axis=1) * weights[:, None]
        self._random = np.random.default_rng(0)
        self._noise = self._random.gumbel(size=_NOISE_DRAWS + len(covers))

    def run(self, start: Ints, sweeps: int) -> Ints:
        """Cool down in `sweeps` passes over the open sites, and return the best sites that were met."""
        sites, size = start.tolist(), len(self._covers)
        times_covered = self._covers[start].sum(axis=0)
        gains = self._weight_by_site(np.flatnonzero(times_covered == 0))
        covered = most = float(self._weights[times_covered > 0].sum())
        best = list(sites)
        for temperature in np.geomspace(_HOT, _COLD, sweeps) * covered / len(sites):
            if self._deadline.passed:
                break
            for place, draw in enumerate(self._random.integers(_NOISE_DRAWS, size=len(sites)).tolist()):
                old = self._customers_of[sites[place]]
                options = gains + self._weight_by_site(old[times_covered[old] == 1])
                # Adding Gumbel noise and taking the greatest is a draw from the Boltzmann distribution.
                site = int((options + temperature * self._noise[draw : draw + size]).argmax())
                if site == sites[place]:
                    continue
                new = self._customers_of[site]
                times_covered[old] -= 1
                gains = options - self._weight_by_site(new[times_covered[new] == 0])
                times_covered[new] += 1
                covered += options[site] - options[sites[place]]
                sites[place] = site
                if covered > most:
                    most, best = covered, list(sites)
        return np.array(best, dtype=np.int64)

    def _weight_by_site(self, customers: Ints) -> Floats:
        sites, shares = self._sites_of.take(customers, axis=0), self._shares.take(customers, axis=0)
        return np.bincount(sites.ravel(), shares.ravel(), len(self._covers)).astype(np.float64, copy=False)
