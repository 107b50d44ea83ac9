from itertools import permutations

import numpy as np
import pytest

import emgrid_geo as em
from emgrid_geo.flight.fleet import schedule_day
from emgrid_geo.flight.trips import Leg, Trips


def trips_of(minutes, shares):
    half = Leg(
        *(np.array(figure, dtype=float) / 2 for figure in (minutes, np.multiply(minutes, 60), shares, shares))
    )
    return Trips(half, half)


def replay(trips, day, hours, swap_min, charge_min):
    """Fly the schedule, and fail if a drone or a battery is asked for what it cannot give."""
    landed, on_board, left, full_at, carrier = {}, {}, {}, {}, {}
    for trip in np.argsort(day.start_s)[: np.count_nonzero(trips.seconds)]:
        drone, battery, charge, start = (
            day.drone[trip],
            day.battery[trip],
            day.charge[trip],
            day.start_s[trip],
        )
        assert start >= landed.get(drone, 0) - 1e-6
        if on_board.get(drone) != (battery, charge):
            assert charge not in left
            free_at = max(landed.get(drone, -np.inf), full_at.get(battery, -np.inf))
            assert start >= free_at + swap_min * 60 - 1e-6
            on_board[drone], left[charge], carrier[battery] = (battery, charge), 1, drone
        assert carrier[battery] == drone
        left[charge] -= trips.out.battery_share[trip] * 2
        landed[drone] = start + trips.out.seconds[trip] * 2
        full_at[battery] = landed[drone] + charge_min * 60
        assert left[charge] >= -1e-6
        assert landed[drone] <= hours * 3600 + 1e-6
    assert (sorted(landed), sorted(full_at)) == (list(range(day.drones)), list(range(day.batteries)))
    assert sorted(left) == list(range(len(left)))


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [[items[0]], *rest]
        for place in range(len(rest)):
            yield [*rest[:place], [items[0], *rest[place]], *rest[place + 1 :]]


def workable_fleets(minutes, shares, day_min, swap_min, charge_min):
    """Every (drones, batteries) that can fly the trips, by trying each packing in each order."""
    orders = {
        order
        for charges in partitions(list(range(len(minutes))))
        if all(shares[charge].sum() <= 1 for charge in charges)
        for order in permutations(int(minutes[charge].sum()) for charge in charges)
    }

    def works(order, drones, batteries):
        free, full = [-swap_min] * drones, [-swap_min] * batteries
        for length in order:
            end = max(free[0], full[0]) + swap_min + length
            if end > day_min:
                return False
            free, full = sorted([*free[1:], end]), sorted([*full[1:], end + charge_min])
        return True

    sizes = [(d, b) for d in range(1, len(minutes) + 1) for b in range(d, len(minutes) + 1)]
    return [size for size in sizes if any(works(order, *size) for order in orders)]


def test_small_days_lie_between_their_bounds_and_are_nearly_always_the_best():
    rng, best = np.random.default_rng(0), 0
    for _ in range(150):
        minutes = rng.integers(3, 22, rng.integers(2, 6))
        shares = minutes / rng.uniform(22, 32, len(minutes))
        day_min, swap_min, charge_min = (
            int(rng.integers(22, 110)),
            int(rng.integers(0, 7)),
            int(rng.integers(0, 50)),
        )
        trips, shift = trips_of(minutes, shares), (day_min / 60, swap_min, charge_min)
        day = schedule_day(trips, *shift)
        replay(trips, day, *shift)
        fleets = workable_fleets(minutes, shares, day_min, swap_min, charge_min)
        assert (day.drones, day.batteries) in fleets
        assert day.drones_lower_bound <= min(drones for drones, _ in fleets)
        assert day.batteries_lower_bound <= min(batteries for _, batteries in fleets)
        best += (day.drones, day.batteries) == min(fleets)
    assert best >= 143


@pytest.mark.parametrize(
    ("count", "shift"), [(60, (8, 2, 60)), (400, (0.3, 2, 60)), (3000, (8, 3, 75)), (3000, (10, 0, 0))]
)
def test_large_days_can_be_flown_and_come_close_to_their_bounds(count, shift):
    rng = np.random.default_rng(count)
    minutes = rng.choice(rng.uniform(3, 16, count // 3), count)
    minutes[::50] = 0
    trips = trips_of(minutes, minutes / rng.choice([27, 29, 33], count))
    day = schedule_day(trips, *shift)
    replay(trips, day, *shift)
    assert set(day.drone[::50]) == set(day.charge[::50]) == {-1}
    assert np.isnan(day.start_s[::50]).all()
    assert day.drones_lower_bound <= day.drones <= 1.06 * day.drones_lower_bound + 1
    assert day.batteries_lower_bound <= day.batteries <= 1.2 * day.batteries_lower_bound + 1


def test_a_drone_with_time_to_spare_waits_for_its_battery():
    trips = trips_of([20] * 3, [0.9] * 3)
    day = schedule_day(trips, 3, 5, 55)
    assert (day.drones, day.batteries, sorted(day.start_s / 60)) == (1, 1, [0, 80, 160])
    hurried = schedule_day(trips, 2.99, 5, 55)
    assert (hurried.drones, hurried.batteries, hurried.batteries_lower_bound) == (1, 2, 2)


def test_a_depot_without_flights_needs_nothing():
    day = schedule_day(trips_of([0], [0]), 8, 2, 60)
    assert (day.drones, day.batteries, day.drones_lower_bound, day.batteries_lower_bound) == (0, 0, 0, 0)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ((0.25, 2, 60), "takes 20.0 minutes.*Raise `hours`"),
        ((0, 2, 60), "`hours` is 0"),
        ((8, -1, 60), "`swap_min` is -1"),
        ((8, 2, float("nan")), "`charge_min` is nan"),
    ],
)
def test_an_impossible_day_is_refused(shift, message):
    with pytest.raises(em.InputError, match=message):
        schedule_day(trips_of([20], [0.9]), *shift)
