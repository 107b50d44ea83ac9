"""A Lagrangian bound on the p-median for more customers than a branch and bound can hold.

Relaxing "each customer is served once" lets customer i offer a price r_i per unit of weight. A site then
earns the sum of w_i * max(0, r_i - c_ij), and for any offers no p sites cost less than the sum of w_i * r_i
minus the p greatest earnings (Cornuéjols, Fisher and Nemhauser 1977). The costs c_ij may be lower bounds, and
a site's earnings need only the customers near it, so the bound never needs the whole matrix.

A few remote customers, whom only some sites can reach, would need offers thousands of times the others'. They
are kept as constraints on the choice of sites instead, each with a bounty for the sites that reach it.

Here `costs` is `[site, customer]`, best in single precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import blocks

_SUMMING_ERROR = 2e-5
"""A sum in single precision is raised by this share, so that it is never too low."""
_SAMPLED_CUSTOMERS = 256
_MOMENTUM = 0.8
_FULL_LOOK_EVERY = 4
_SOFTNESS = 0.04
"""Sites whose earnings differ by this share are both partly open at first. The share then shrinks."""


@dataclass(frozen=True)
class Room:
    """What each customer takes of a site's capacity, per unit of its weight, and each site's capacity."""

    usage: Floats
    capacities: Floats

    def part(self, sites: Ints | slice, customers: Ints | slice) -> Room:
        return Room(self.usage[customers], self.capacities[sites])


class Dual(NamedTuple):
    """The customers' offers, the remote ones' bounties, and how far each site is open under them."""

    offers: Floats
    bounties: Floats
    shares: Floats


def site_earnings(costs: Floats, offers: Floats, weights: Floats, room: Room | None = None) -> Floats:
    """Bound from above what each site earns. With `room`, it takes only the best customers that fit."""
    offers, weights = offers.astype(costs.dtype), weights.astype(costs.dtype)
    earnings = np.empty(len(costs))
    for rows in blocks(*costs.shape):
        gains, rent = _gains(costs[rows], offers, weights, room and room.part(rows, slice(None)))
        earnings[rows] = np.maximum(gains, 0, out=gains) @ weights + rent
    return earnings * (1 + _SUMMING_ERROR if costs.dtype == np.float32 else 1)


def greatest_earnings(earnings: Floats, count: int, fixed: int) -> float:
    """Add up the earnings of the first `fixed` sites, and of the best others up to `count` in all."""
    return float(earnings[:fixed].sum() + np.sort(earnings[fixed:])[::-1][: count - fixed].sum())


def best_bounties(earnings: Floats, reaches: Bools, bounties: Floats, count: int, fixed: int) -> Floats:
    """Improve the `bounties`, one for each column of `reaches[site, remote customer]`.

    The bound gains the sum of the bounties, and each site earns those of the customers that it reaches.
    """
    if not reaches.size or count == fixed:
        return bounties
    scale = max(greatest_earnings(earnings, count, fixed) / count, 1e-30)
    # Of the sites that reach the same remote customers, only the best few can matter.
    order = fixed + np.argsort(-earnings[fixed:], kind="stable")
    kinds = np.unique(np.packbits(reaches[order], axis=1), axis=0, return_inverse=True)[1].ravel()
    by_kind = np.argsort(kinds, kind="stable")
    sites = order[by_kind[np.arange(len(order)) - np.searchsorted(kinds[by_kind], kinds[by_kind]) < count]]
    for softness in (1e-2, 2e-3, 3e-4):
        bounties = _partly_open(earnings[sites], reaches[sites], count - fixed, softness * scale, bounties)[1]
    return bounties


def raise_offers(
    costs: Floats,
    weights: Floats,
    offers: Floats,
    caps: Floats,
    reaches: Bools,
    *,
    count: int,
    fixed: int,
    step: float,
    steps: int,
    room: Room | None = None,
) -> Dual:
    """Improve the `offers`, each from 0 to its cap.

    Plain subgradient steps zigzag between sites that earn about the same. Opening sites in part, by a
    logistic curve of their earnings, smooths the bound so that a few dozen steps with momentum suffice.
    No fixed site may reach one of the remote customers in `reaches`.
    """
    offers, weights = offers.astype(np.float32), weights.astype(np.float32)
    bounties, drift = np.zeros(reaches.shape[1]), np.zeros(len(offers), dtype=np.float32)
    best, best_bound = Dual(offers, bounties, np.zeros(len(costs))), -np.inf
    earnings, watched = np.zeros(len(costs)), np.arange(len(costs))
    for done in range(steps):
        # Earnings change slowly, so most steps need only the sites that earned most at the last full look.
        is_full = done % _FULL_LOOK_EVERY == 0 or done == steps - 1
        sites: Ints | slice = slice(None) if is_full else watched
        earnings[sites] = site_earnings(costs[sites], offers, weights, room and room.part(sites, slice(None)))
        if is_full:
            rivals = fixed + np.argsort(-(earnings + reaches @ bounties)[fixed:], kind="stable")
            most = len(rivals) if reaches.size and not done else max(8 * count, len(rivals) // 4)
            watched = np.r_[:fixed, rivals[:most]]
        left, free = (1 - done / steps) ** 2, watched[fixed:]
        softness = _SOFTNESS * (0.1 + left) * max(greatest_earnings(earnings, count, fixed) / count, 1e-30)
        opened = (np.arange(len(costs)) < fixed).astype(np.float64)
        opened[free], bounties = _partly_open(
            earnings[free], reaches[free], count - fixed, softness, bounties
        )
        earned = greatest_earnings(earnings + reaches @ bounties, count, fixed)
        if is_full and (bound := weights.astype(np.float64) @ offers + bounties.sum() - earned) > best_bound:
            best, best_bound = Dual(offers.astype(np.float64), bounties, opened), bound
        used = np.flatnonzero(opened > 3e-3)
        gains, _ = _gains(costs[used], offers, weights, room and room.part(used, slice(None)))
        unserved = 1 - opened[used].astype(np.float32) @ (gains > 0).astype(np.float32)
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * unserved
        offers = np.clip(offers + step * (0.05 + left) * (0.7 * drift + 0.3 * unserved), 0, caps)
        offers = offers.astype(np.float32)
    return best


def _partly_open(
    earnings: Floats, reaches: Bools, count: int, softness: float, bounties: Floats
) -> tuple[Floats, Floats]:
    """Open sites by shares that grow with their earnings: `count` in all, one for each remote customer."""
    if not 0 < count < len(earnings):
        return np.full(len(earnings), float(count > 0)), bounties
    scaled, pulls = earnings / softness, bounties / softness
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
        pulls = minimize(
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
    costs: Floats, offers: Floats, weights: Floats, room: Room | None
) -> tuple[Floats, Floats | float]:
    """Give what each pair gains, less a rent for the capacity that it takes, and each site's whole rent.

    Any rent from 0 gives a true bound. The one at which a site is just full gives the best, and a sample of
    the customers finds it closely enough.
    """
    gains = offers - costs
    if room is None or not len(offers):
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
    rents = np.where(is_over[:, -1], rates[sites, order[sites, is_over.argmax(axis=1)]], 0).clip(0)
    gains -= rents[:, None].astype(gains.dtype) * room.usage.astype(gains.dtype)
    return gains, rents * np.where(rents > 0, room.capacities, 0)
