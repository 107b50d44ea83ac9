"""A Lagrangian bound on the p-median for more customers than a branch and bound can hold.

Relaxing "each customer is served once" gives customer i a multiplier r_i per unit of weight. A site's saving
is the sum of w_i * max(0, r_i - c_ij), and for any multipliers no p sites cost less than the sum of w_i * r_i
minus the p greatest savings (Cornuéjols, Fisher and Nemhauser 1977). The costs c_ij may be lower bounds, and
a site's saving needs only the customers near it, so the bound never needs the whole matrix.

A few remote customers, whom only some sites can reach, would need multipliers thousands of times the others'.
Each gets a covering constraint instead, whose dual is added to the savings of the sites that reach it.

Here `costs` is `[site, customer]`, best in single precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # it loads optimize and special on first use, which takes half a second

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import blocks

_SUMMING_ERROR = 2e-5
"""A sum in single precision is raised by this share, so that it is never too low."""
_SAMPLED_CUSTOMERS = 256
_MOMENTUM = 0.8
_FULL_LOOK_EVERY = 4
_SOFTNESS = 0.04
"""Sites whose savings differ by this share are both partly open at first. The share then shrinks."""


@dataclass(frozen=True)
class Room:
    """What each customer takes of a site's capacity, per unit of its weight, and each site's capacity."""

    usage: Floats
    capacities: Floats

    def part(self, sites: Ints | slice, customers: Ints | slice) -> Room:
        return Room(self.usage[customers], self.capacities[sites])


class Dual(NamedTuple):
    """The customers' multipliers, the remote ones' duals, and how far each site is open under them."""

    multipliers: Floats
    cover_duals: Floats
    shares: Floats


def site_savings(costs: Floats, multipliers: Floats, weights: Floats, room: Room | None = None) -> Floats:
    """Bound from above what each site saves. With `room`, it takes only the best customers that fit."""
    multipliers, weights = multipliers.astype(costs.dtype), weights.astype(costs.dtype)
    savings = np.empty(len(costs))
    for rows in blocks(*costs.shape):
        gains, price = _gains(costs[rows], multipliers, weights, room and room.part(rows, slice(None)))
        savings[rows] = np.maximum(gains, 0, out=gains) @ weights + price
    return savings * (1 + _SUMMING_ERROR if costs.dtype == np.float32 else 1)


def greatest_savings(savings: Floats, count: int, fixed: int) -> float:
    """Add up the savings of the first `fixed` sites, and of the best others up to `count` in all."""
    return float(savings[:fixed].sum() + np.sort(savings[fixed:])[::-1][: count - fixed].sum())


def best_cover_duals(savings: Floats, reaches: Bools, cover_duals: Floats, count: int, fixed: int) -> Floats:
    """Improve the `cover_duals`, one for each column of `reaches[site, remote customer]`.

    The bound gains the sum of these duals, and each site saves those of the customers that it reaches.
    """
    if not reaches.size or count == fixed:
        return cover_duals
    scale = max(greatest_savings(savings, count, fixed) / count, 1e-30)
    # Of the sites that reach the same remote customers, only the best few can matter.
    order = fixed + np.argsort(-savings[fixed:], kind="stable")
    patterns = np.ascontiguousarray(np.packbits(reaches[order], axis=1))
    kinds = np.unique(patterns.view(f"S{patterns.shape[1]}").ravel(), return_inverse=True)[1]
    by_kind = np.argsort(kinds, kind="stable")
    sites = order[by_kind[np.arange(len(order)) - np.searchsorted(kinds[by_kind], kinds[by_kind]) < count]]
    for softness in (1e-2, 2e-3, 3e-4):
        cover_duals = _partly_open(
            savings[sites], reaches[sites], count - fixed, softness * scale, cover_duals
        )[1]
    return cover_duals


def raise_multipliers(
    costs: Floats,
    weights: Floats,
    multipliers: Floats,
    caps: Floats,
    reaches: Bools,
    *,
    count: int,
    fixed: int,
    step: float,
    steps: int,
    room: Room | None = None,
) -> Dual:
    """Improve the `multipliers`, each from 0 to its cap.

    Plain subgradient steps zigzag between sites that save about the same. Opening sites in part, by a
    logistic curve of their savings, smooths the bound so that a few dozen steps with momentum suffice.
    No fixed site may reach one of the remote customers in `reaches`.
    """
    multipliers, weights = multipliers.astype(np.float32), weights.astype(np.float32)
    cover_duals, drift = np.zeros(reaches.shape[1]), np.zeros(len(multipliers), dtype=np.float32)
    best, best_bound = Dual(multipliers, cover_duals, np.zeros(len(costs))), -np.inf
    savings, watched = np.zeros(len(costs)), np.arange(len(costs))
    for done in range(steps):
        # Savings change slowly, so most steps need only the sites that saved most at the last full look.
        is_full = done % _FULL_LOOK_EVERY == 0 or done == steps - 1
        sites: Ints | slice = slice(None) if is_full else watched
        savings[sites] = site_savings(
            costs[sites], multipliers, weights, room and room.part(sites, slice(None))
        )
        if is_full:
            rivals = fixed + np.argsort(-(savings + reaches @ cover_duals)[fixed:], kind="stable")
            most = len(rivals) if reaches.size and not done else max(8 * count, len(rivals) // 4)
            watched = np.r_[:fixed, rivals[:most]]
        left, free = (1 - done / steps) ** 2, watched[fixed:]
        softness = _SOFTNESS * (0.1 + left) * max(greatest_savings(savings, count, fixed) / count, 1e-30)
        opened = (np.arange(len(costs)) < fixed).astype(np.float64)
        opened[free], cover_duals = _partly_open(
            savings[free], reaches[free], count - fixed, softness, cover_duals
        )
        saved = greatest_savings(savings + reaches @ cover_duals, count, fixed)
        if (
            is_full
            and (bound := weights.astype(np.float64) @ multipliers + cover_duals.sum() - saved) > best_bound
        ):
            best, best_bound = Dual(multipliers.astype(np.float64), cover_duals, opened), bound
        used = np.flatnonzero(opened > 3e-3)
        gains, _ = _gains(costs[used], multipliers, weights, room and room.part(used, slice(None)))
        unserved = 1 - opened[used].astype(np.float32) @ (gains > 0).astype(np.float32)
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * unserved
        multipliers = np.clip(multipliers + step * (0.05 + left) * (0.7 * drift + 0.3 * unserved), 0, caps)
        multipliers = multipliers.astype(np.float32)
    return best


def _partly_open(
    savings: Floats, reaches: Bools, count: int, softness: float, cover_duals: Floats
) -> tuple[Floats, Floats]:
    """Open sites by shares that grow with their savings: `count` in all, one for each remote customer."""
    if not 0 < count < len(savings):
        return np.full(len(savings), float(count > 0)), cover_duals
    expit = scipy.special.expit
    scaled, pulls = savings / softness, cover_duals / softness
    if reaches.size:
        columns, needed = (
            np.column_stack([-np.ones(len(scaled)), reaches]),
            np.r_[-count, np.ones(len(pulls))],
        )

        def smoothed(terms: Floats) -> tuple[float, Floats]:
            logits = scaled + columns @ terms
            return float(np.logaddexp(0, logits).sum() - needed @ terms), expit(logits) @ columns - needed

        start = np.r_[np.partition(scaled + reaches @ pulls, -count)[-count], pulls]
        limits = [(-np.inf, np.inf), *[(0.0, 10 * scaled.max())] * len(pulls)]
        pulls = scipy.optimize.minimize(
            smoothed, start, jac=True, method="L-BFGS-B", bounds=limits, options={"maxfun": 25, "ftol": 0}
        ).x[1:]
        scaled = scaled + reaches @ pulls
    scaled = scaled - np.partition(scaled, -count)[-count]
    low, high = -20.0, 20.0
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if expit(scaled - middle).sum() > count else (low, middle)
    return np.asarray(expit(scaled - low)), pulls * softness


def _gains(
    costs: Floats, multipliers: Floats, weights: Floats, room: Room | None
) -> tuple[Floats, Floats | float]:
    """Give what each pair gains, less the dual price of the room that it takes, and each site's term.

    Any price from 0 gives a true bound. The one at which a site is just full gives the best, and a sample of
    the customers finds it closely enough.
    """
    gains = multipliers - costs
    if room is None or not len(multipliers):
        return gains, 0.0
    sample = np.flatnonzero(weights > 0)
    sample = sample[:: max(1, len(sample) // _SAMPLED_CUSTOMERS)]
    if not len(sample):
        return gains, 0.0
    taken = (weights * room.usage)[sample]
    rates = gains[:, sample] / room.usage[sample]
    order = np.argsort(-rates, axis=1)
    filled = np.cumsum(taken[order], axis=1) * (weights @ room.usage / taken.sum())
    is_over = filled > room.capacities[:, None]
    sites = np.arange(len(costs))
    prices = np.where(is_over[:, -1], rates[sites, order[sites, is_over.argmax(axis=1)]], 0).clip(0)
    gains -= prices[:, None].astype(gains.dtype) * room.usage.astype(gains.dtype)
    return gains, prices * np.where(prices > 0, room.capacities, 0)
