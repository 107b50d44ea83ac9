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
"""The price of a site's room is found on so many customers. More give a closer bound, but need sorting."""
_MOMENTUM = 0.8
"""The weight of earlier slopes in a step's direction. It damps zigzags, and too much of it overshoots."""
_LAST_STEP = 0.05
"""Steps shrink to this share of the first. Short ones settle the multipliers, but cannot carry them far."""
_SOFTNESS = 0.04
"""Sites whose savings differ by this share are both partly open at first. More is steadier, but vaguer."""
_FULL_LOOK_EVERY, _WATCHED_SHARE, _WATCHED_EACH = 4, 0.25, 8
"""Between looks at all sites, only the best are watched: this share, or so many for each site to open."""
_HARDLY_OPEN = 3e-3
"""A site that is open by less is left out of the slope, which spares most of the work."""
_COVER_SOFTNESSES = (1e-2, 2e-3, 3e-4)
"""The remote customers' duals are sought at each in turn. A sharp curve is true, but hard to start on."""
_COVER_STEPS, _GREATEST_PULL = 25, 10
"""Each search for those duals takes so many steps, and keeps them under so many times the greatest saving."""
_LOGIT_RANGE, _HALVINGS = 20.0, 16
"""Where, and how closely, the threshold is sought at which the shares add up to the count."""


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
    scale = _typical_saving(savings, count, fixed)
    # Of the sites that reach the same remote customers, only the best few can matter.
    order = fixed + np.argsort(-savings[fixed:], kind="stable")
    patterns = np.ascontiguousarray(np.packbits(reaches[order], axis=1))
    kinds = np.unique(patterns.view(f"S{patterns.shape[1]}").ravel(), return_inverse=True)[1]
    by_kind = np.argsort(kinds, kind="stable")
    rank_in_kind = np.arange(len(order)) - np.searchsorted(kinds[by_kind], kinds[by_kind])
    sites = order[by_kind[rank_in_kind < count]]
    for softness in _COVER_SOFTNESSES:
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
        is_full = done % _FULL_LOOK_EVERY == 0 or done == steps - 1
        sites: Ints | slice = slice(None) if is_full else watched
        savings[sites] = site_savings(
            costs[sites], multipliers, weights, room and room.part(sites, slice(None))
        )
        # Until the remote customers have duals, the savings do not tell which sites reach them.
        if is_full and (done or not reaches.size):
            watched = _best_sites(savings + reaches @ cover_duals, count, fixed)
        cooling, free = (1 - done / steps) ** 2, watched[fixed:]
        softness = _SOFTNESS * cooling * _typical_saving(savings, count, fixed)
        opened = (np.arange(len(costs)) < fixed).astype(np.float64)
        opened[free], cover_duals = _partly_open(
            savings[free], reaches[free], count - fixed, softness, cover_duals
        )
        saved = greatest_savings(savings + reaches @ cover_duals, count, fixed)
        bound = weights.astype(np.float64) @ multipliers + cover_duals.sum() - saved
        if is_full and bound > best_bound:
            best, best_bound = Dual(multipliers.astype(np.float64), cover_duals, opened), bound
        used = np.flatnonzero(opened > _HARDLY_OPEN)
        gains, _ = _gains(costs[used], multipliers, weights, room and room.part(used, slice(None)))
        # A customer whom the open sites serve less than once must offer more.
        slope = 1 - opened[used].astype(np.float32) @ (gains > 0).astype(np.float32)
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * slope
        length = step * (_LAST_STEP + cooling)
        multipliers = np.clip(multipliers + length * drift, 0, caps).astype(np.float32)
    return best


def _typical_saving(savings: Floats, count: int, fixed: int) -> float:
    return max(greatest_savings(savings, count, fixed) / count, float(np.finfo(np.float32).tiny))


def _best_sites(savings: Floats, count: int, fixed: int) -> Ints:
    """List the fixed sites, and then the others that are worth watching."""
    rivals = fixed + np.argsort(-savings[fixed:], kind="stable")
    most = max(_WATCHED_EACH * count, int(_WATCHED_SHARE * len(rivals)))
    return np.concatenate([np.arange(fixed), rivals[:most]])


def _partly_open(
    savings: Floats, reaches: Bools, count: int, softness: float, cover_duals: Floats
) -> tuple[Floats, Floats]:
    """Open sites by shares that grow with their savings: `count` in all, one for each remote customer."""
    if not 0 < count < len(savings):
        return np.full(len(savings), float(count > 0)), cover_duals
    logits, pulls = savings / softness, cover_duals / softness
    if reaches.size:
        pulls = _pulls_towards_remote(logits, reaches, count, pulls)
        logits = logits + reaches @ pulls
    logits = logits - np.partition(logits, -count)[-count]
    low, high = -_LOGIT_RANGE, _LOGIT_RANGE
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if scipy.special.expit(logits - middle).sum() > count else (low, middle)
    return np.asarray(scipy.special.expit(logits - low)), pulls * softness


def _pulls_towards_remote(logits: Floats, reaches: Bools, count: int, start: Floats) -> Floats:
    """Find what to add to the sites that reach each remote customer, so that one of them is open in all.

    The unknowns are a threshold that all sites share, and then the pulls. They minimise a convex function
    whose slope is by how much the shares miss the count, and miss 1 for each remote customer.
    """
    columns = np.column_stack([-np.ones(len(logits)), reaches])
    needed = np.append(-count, np.ones(len(start)))

    def value_and_slope(unknowns: Floats) -> tuple[float, Floats]:
        shifted = logits + columns @ unknowns
        value = float(np.logaddexp(0, shifted).sum() - needed @ unknowns)
        return value, scipy.special.expit(shifted) @ columns - needed

    threshold = np.partition(logits + reaches @ start, -count)[-count]
    found = scipy.optimize.minimize(
        value_and_slope,
        np.append(threshold, start),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-np.inf, np.inf), *[(0.0, _GREATEST_PULL * logits.max())] * len(start)],
        options={"maxfun": _COVER_STEPS, "ftol": 0},
    )
    return np.asarray(found.x[1:])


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
