"""Pack round trips into battery charges. A trip is never split between two."""

from bisect import bisect_right

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints

# Trips are rounded up to this fraction of a charge, so that millions of them pack in a few thousand steps.
_TICKS_PER_CHARGE = 100_000


def pack_charges(seconds: Floats, usable_s: float = 1.0) -> Ints:
    """The charge, from 0, of each trip, by first-fit decreasing: at most 11/9 of the fewest, plus one.

    >>> pack_charges(np.array([300.0, 700.0, 600.0, 400.0]), 1000).tolist()
    [0, 0, 1, 1]
    """
    ticks = np.clip(np.ceil(seconds / usable_s * _TICKS_PER_CHARGE - 1e-9), 1, _TICKS_PER_CHARGE)
    order = np.argsort(ticks, kind="stable")
    distinct, starts, counts = np.unique(ticks[order].astype(np.int64), return_index=True, return_counts=True)
    sizes: list[int] = distinct.tolist()
    next_trip = dict(zip(sizes, starts.tolist(), strict=True))
    left = dict(zip(sizes, counts.tolist(), strict=True))
    charges, used = np.empty(len(seconds), dtype=np.int64), 0
    while sizes:
        load = _fill_one_charge(sizes, left)
        repeats = min(left[size] // count for size, count in load)
        for size, count in load:
            taken = count * repeats
            charges[order[next_trip[size] : next_trip[size] + taken]] = used + np.arange(taken) // count
            next_trip[size] += taken
            left[size] -= taken
            if not left[size]:
                del sizes[bisect_right(sizes, size) - 1]
        used += repeats
    return charges


def _fill_one_charge(sizes: list[int], left: dict[int, int]) -> list[tuple[int, int]]:
    """(size, how many) for the longest trips that still fit. `sizes` ascends."""
    load, room, end = [], _TICKS_PER_CHARGE, len(sizes)
    while end := bisect_right(sizes, room, hi=end):
        end -= 1
        count = min(left[sizes[end]], room // sizes[end])
        load.append((sizes[end], count))
        room -= count * sizes[end]
    return load


def charges_lower_bound(seconds: Floats, usable_s: float = 1.0) -> int:
    """A lower bound on the charges: the total time, and how many trips are too long to share."""
    by_time = int(np.ceil(seconds.sum() / usable_s - 1e-9))
    # At most k trips longer than 1 / (k + 1) of a charge fit into one.
    by_count = (-(-int((seconds > usable_s / (k + 1) * (1 + 1e-9)).sum()) // k) for k in range(1, 25))
    return max(by_time, *by_count)


fewest_conceivable = charges_lower_bound
