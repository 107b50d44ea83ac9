"""The drones and batteries that one depot needs to fly its trips within a working day."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.flight.batteries import charges_lower_bound, pack_charges
from emgrid_geo.flight.trips import Trips

_ROUNDING = 1e-9
_MOST_TRIPS_TRIED = 30
_BATTERY_PRECISION = 0.005
_GOLDEN_RATIO = (1 + 5**0.5) / 2
"""The fractional parts of its multiples spread evenly, however many are taken."""

_Rosters: TypeAlias = list[list[int]]
"""For each drone, the charges that it flies in their order."""


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingDay:
    """Say which drone flies each trip of one depot, on which battery and when.

    Attributes
    ----------
    drone, battery, charge : array of int
        For each trip, numbers from 0, or -1 if it needs no flight. A charge is one use of a battery.
    start_s : array of float
        The seconds from the start of the day to each take-off, or NaN if there is none.
    drones_lower_bound, batteries_lower_bound : int
        No schedule of these trips needs fewer.
    """

    drone: Ints
    battery: Ints
    charge: Ints
    start_s: Floats
    drones_lower_bound: int
    batteries_lower_bound: int

    @property
    def drones(self) -> int:
        """The number of drones that the schedule uses."""
        return int(self.drone.max(initial=-1)) + 1

    @property
    def batteries(self) -> int:
        """The number of batteries that the schedule uses, with those that the drones start on."""
        return int(self.battery.max(initial=-1)) + 1


class _Shift(NamedTuple):
    day_s: float
    swap_s: float
    charging_s: float


class _Timetable(NamedTuple):
    """The drone, the battery and the first take-off of each charge."""

    drone: list[int]
    battery: list[int]
    start_s: list[float]


def check_working_day(hours: float, swap_min: float, charge_min: float) -> None:
    """Refuse a working day, or a time to swap or to charge, that is no length of time."""
    for name, value in (("hours", hours), ("swap_min", swap_min), ("charge_min", charge_min)):
        is_number = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
        if not is_number or (name == "hours" and value == 0):
            least = "above 0" if name == "hours" else "from 0"
            raise InputError(f"{option(name)} is {value!r}. Give a number {least}.")


def schedule_day(trips: Trips, hours: float, swap_min: float, charge_min: float) -> WorkingDay:
    """Schedule the trips of one depot on few drones, and for those on few batteries.

    Every drone starts the day on a full battery, and has landed by its end. A used battery goes on a
    charger as soon as its drone lands, and must be full before a swap to it begins.

    Parameters
    ----------
    trips : Trips
        One trip for each delivery. Each must fit into one charge.
    hours : float
        The length of the working day.
    swap_min : float
        How long a drone stands while its battery is changed.
    charge_min : float
        How long a used battery takes to be full again.

    Returns
    -------
    WorkingDay
        A schedule that can be flown, and lower bounds that say how many fewer could do at best.

    Raises
    ------
    InputError
        If a trip takes longer than the whole day.

    Examples
    --------
    >>> from emgrid_geo.flight.conditions import FlightConditions
    >>> from emgrid_geo.flight.trips import least_trips
    >>> trips = least_trips(2000, 0, np.full(100, 2000.0), FlightConditions())
    >>> day = schedule_day(trips, hours=8, swap_min=2, charge_min=60)
    >>> day.drones, day.drones_lower_bound, day.batteries, day.batteries_lower_bound
    (2, 2, 6, 6)
    """
    check_working_day(hours, swap_min, charge_min)
    shift = _Shift(hours * 3600 * (1 + 1e-12), swap_min * 60, charge_min * 60)
    flown = np.flatnonzero(trips.seconds > 0)
    seconds, share = trips.seconds[flown], np.minimum(trips.battery_share[flown], 1)
    if (longest_s := seconds.max(initial=0)) > shift.day_s:
        raise InputError(
            f"The longest delivery takes {longest_s / 60:.1f} minutes, which is more than the working day of "
            f"{hours * 60:g} minutes. Raise {option('hours')}, or add depots."
        )
    drone, battery, charge = np.full((3, len(trips)), -1)
    start_s = np.full(len(trips), np.nan)
    least_drones = least_batteries = 0
    if len(flown):
        least_drones = _fleet_lower_bound(seconds, share, shift.day_s, shift.swap_s)
        least_batteries = _fleet_lower_bound(seconds, share, shift.day_s, shift.swap_s + shift.charging_s)
        own, timetable = _best_timetable(seconds, share, shift, least_batteries)
        drone[flown] = np.unique(timetable.drone, return_inverse=True)[1][own]
        battery[flown] = np.unique(timetable.battery, return_inverse=True)[1][own]
        charge[flown] = np.argsort(np.lexsort((timetable.drone, timetable.start_s)))[own]
        start_s[flown] = np.array(timetable.start_s)[own] + _seconds_before(own, seconds)
    return WorkingDay(
        drone=drone,
        battery=battery,
        charge=charge,
        start_s=start_s,
        drones_lower_bound=least_drones,
        batteries_lower_bound=least_batteries,
    )


def _fleet_lower_bound(seconds: Floats, share: Floats, day_s: float, pause_s: float) -> int:
    """Bound the number of drones, or of batteries, each of which pauses between any two of its charges."""
    charges = charges_lower_bound(share)
    by_time = (float(seconds.sum()) + charges * pause_s) / (day_s + pause_s)
    # One that flies k charges uses at most k batteries' worth, and at most what its time in the air allows.
    fastest_drain = (share / seconds).max()
    balance = fastest_drain * (day_s + pause_s) / (1 + fastest_drain * pause_s)
    most_used = max(math.floor(balance), fastest_drain * (day_s - math.floor(balance) * pause_s))
    # A trip that does not fit on one charge with another brings a pause of its own.
    alone = share + share.min() > 1 + _ROUNDING
    by_packing = charges_lower_bound(seconds + alone * pause_s, day_s + pause_s)
    by_share = float(share.sum() / most_used)
    return max(
        int(np.ceil(max(by_time, by_share) - _ROUNDING)), by_packing, charges_lower_bound(seconds, day_s)
    )


def _best_timetable(
    seconds: Floats, share: Floats, shift: _Shift, least_batteries: int
) -> tuple[Ints, _Timetable]:
    """Try three ways to pack the trips into charges, and two to deal the charges out to the drones."""
    packings = [_fill_drone_by_drone(seconds, share, shift, stagger=stagger) for stagger in (False, True)]
    fewest = pack_charges(share)
    if (charge_s := np.bincount(fewest, seconds).astype(np.float64)).max() <= shift.day_s:
        drone_of = pack_charges(charge_s + shift.swap_s, shift.day_s + shift.swap_s)
        rosters: _Rosters = [[] for _ in range(drone_of.max() + 1)]
        for number, drone in enumerate(drone_of.tolist()):
            rosters[drone].append(number)
        packings.append((fewest, rosters))
    drones = min(len(rosters) for _, rosters in packings)
    found: list[tuple[Ints, _Timetable]] = []
    for charge, rosters in sorted(packings, key=lambda packing: packing[0].max()):
        charge_s = np.bincount(charge, seconds).astype(np.float64)
        longest_first = np.argsort(-charge_s, kind="stable").tolist()
        for dealt in [rosters] * (len(rosters) == drones) + [[longest_first] * drones]:
            most = len(set(found[-1][1].battery)) - 1 if found else len(charge_s)
            if timetable := _with_fewest_batteries(charge_s.tolist(), dealt, shift, least_batteries, most):
                found.append((charge, timetable))
    return found[-1]


def _fill_drone_by_drone(
    seconds: Floats, share: Floats, shift: _Shift, *, stagger: bool
) -> tuple[Ints, _Rosters]:
    """Fill one drone's day after another, charge by charge, each time with the largest trip that fits.

    With `stagger`, the drones' first charges are cut short by different amounts. That costs a swap, but
    drones that do not all swap at the same time need fewer spare batteries.
    """
    kinds, kind_of, counts = np.unique(share + 1j * seconds, return_inverse=True, return_counts=True)
    shares, times, left = kinds.real.tolist(), kinds.imag.tolist(), counts.tolist()
    drain = share / seconds
    slowest_drain, fastest_drain = float(drain.min()), float(drain.max())
    waiting = list(range(len(kinds)))

    def largest_that_fits(room: float, time_left: float) -> int | None:
        # Trips are sorted by their share of a charge, with which their time rises nearly but not quite.
        for drain_rate in (fastest_drain, slowest_drain):
            most = min(room, time_left * drain_rate) + _ROUNDING / 2
            end = bisect_right(waiting, most, key=shares.__getitem__)
            for place in range(end - 1, max(end - _MOST_TRIPS_TRIED, 0) - 1, -1):
                if times[waiting[place]] <= time_left:
                    return place
        return None

    rosters: _Rosters = []
    loaded: list[tuple[int, int, int]] = []
    number = 0
    while waiting:
        rosters.append([])
        time_left = shift.day_s
        room = 1 - len(rosters) * _GOLDEN_RATIO % 1 if stagger else 1.0
        if largest_that_fits(room, time_left) is None:
            room = 1.0
        while (place := largest_that_fits(room, time_left)) is not None:
            while place is not None:
                kind = waiting[place]
                taken = max(1, min(left[kind], int(room / shares[kind]), int(time_left / times[kind])))
                loaded.append((kind, number, taken))
                room, time_left = room - taken * shares[kind], time_left - taken * times[kind]
                left[kind] -= taken
                if not left[kind]:
                    del waiting[place]
                place = largest_that_fits(room, time_left)
            rosters[-1].append(number)
            number, room, time_left = number + 1, 1.0, time_left - shift.swap_s
    _, numbers, taken_counts = np.array(sorted(loaded)).T
    charge = np.empty(len(seconds), dtype=np.int64)
    charge[np.argsort(kind_of, kind="stable")] = np.repeat(numbers, taken_counts)
    return charge, rosters


def _with_fewest_batteries(
    charge_s: list[float], rosters: _Rosters, shift: _Shift, least: int, most: int
) -> _Timetable | None:
    """Bisect for the fewest batteries, up to `most`, with which the drones fly their rosters in time."""
    if most < least or (best := _fly_rosters(charge_s, rosters, shift, most)) is None:
        return None
    while most - least > _BATTERY_PRECISION * most:
        middle = math.isqrt(least * most)
        if timetable := _fly_rosters(charge_s, rosters, shift, middle):
            best, most = timetable, middle
        else:
            least = middle + 1
    return best


def _fly_rosters(
    charge_s: list[float], rosters: _Rosters, shift: _Shift, batteries: int
) -> _Timetable | None:
    """Give the first free drone its next charge on the first full battery, unless the day runs out.

    Drones that are given the very same list take their charges from it in turn.
    """
    shared: dict[int, Iterator[int]] = {}
    queues = [shared.setdefault(id(roster), iter(roster)) for roster in rosters]
    # The first battery is put in before the day begins.
    free_drones = [(-shift.swap_s, drone) for drone in range(len(rosters))]
    full_batteries = [(-shift.swap_s, battery) for battery in range(batteries)]
    timetable = _Timetable([0] * len(charge_s), [0] * len(charge_s), [0.0] * len(charge_s))
    while free_drones:
        landed_s, drone = free_drones[0]
        if (charge := next(queues[drone], None)) is None:
            heapq.heappop(free_drones)
            continue
        full_s, battery = full_batteries[0]
        start_s = max(landed_s, full_s) + shift.swap_s
        if (end_s := start_s + charge_s[charge]) > shift.day_s * (1 + 1e-12):
            return None
        timetable.drone[charge], timetable.battery[charge], timetable.start_s[charge] = (
            drone,
            battery,
            start_s,
        )
        heapq.heapreplace(free_drones, (end_s, drone))
        heapq.heapreplace(full_batteries, (end_s + shift.charging_s, battery))
    return timetable


def _seconds_before(charge: Ints, seconds: Floats) -> Floats:
    """Add up, for each trip, the earlier trips on its charge."""
    order = np.argsort(charge, kind="stable")
    before = np.cumsum(seconds[order]) - seconds[order]
    elapsed = np.empty(len(seconds))
    elapsed[order] = before - before[np.searchsorted(charge[order], charge[order])]
    return elapsed
