"""Pack round trips into battery charges. A trip is never split between two."""

from bisect import bisect_right

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints

# Trips are rounded up to this fraction of a charge, so that millions of them pack in a few thousand steps.
_TICKS_PER_CHARGE = 100_000


def pack_charges(use: Floats, capacity: float = 1.0) -> Ints:
    """Pack trips into charges by first-fit decreasing, the classic heuristic for bin packing.

    Parameters
    ----------
    use : array of float
        What each trip takes from a battery.
    capacity : float
        What one charge holds, in the same unit.

    Returns
    -------
    array of int
        The charge that flies each trip, counted from 0.

    Examples
    --------
    >>> pack_charges(np.array([0.3, 0.7, 0.6, 0.4])).tolist()
    [0, 0, 1, 1]
    """
    ticks = np.clip(np.ceil(use / capacity * _TICKS_PER_CHARGE - 1e-9), 1, _TICKS_PER_CHARGE)
    order = np.argsort(ticks, kind="stable")
    distinct, starts, counts = np.unique(ticks[order].astype(np.int64), return_index=True, return_counts=True)
    sizes: list[int] = distinct.tolist()
    next_trip = dict(zip(sizes, starts.tolist(), strict=True))
    left = dict(zip(sizes, counts.tolist(), strict=True))
    charges, used = np.empty(len(use), dtype=np.int64), 0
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
    """List the longest trips that still fit, as (size, how many). `sizes` ascends."""
    load, room, end = [], _TICKS_PER_CHARGE, len(sizes)
    while end := bisect_right(sizes, room, hi=end):
        end -= 1
        count = min(left[sizes[end]], room // sizes[end])
        load.append((sizes[end], count))
        room -= count * sizes[end]
    return load


def charges_lower_bound(use: Floats, capacity: float = 1.0) -> int:
    """Bound the number of charges from below, by the total use and by the trips too long to share.

    The parameters are those of `pack_charges`.

    Examples
    --------
    >>> charges_lower_bound(np.full(5, 0.51)), charges_lower_bound(np.array([0.3, 0.3, 0.45]))
    (5, 2)
    """
    by_total = int(np.ceil(use.sum() / capacity - 1e-9))
    # At most k trips longer than 1 / (k + 1) of a charge fit into one.
    by_count = (-(-int((use > capacity / (k + 1) * (1 + 1e-9)).sum()) // k) for k in range(1, 25))
    return max(by_total, *by_count)
