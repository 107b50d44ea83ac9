import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from emgrid_geo.flight.batteries import charges_lower_bound, pack_charges


def fewest_by_search(trips, usable, loads=()):
    if not trips:
        return len(loads)
    first, *rest = trips
    joined = [
        (*loads[:i], load + first, *loads[i + 1 :]) for i, load in enumerate(loads) if load + first <= usable
    ]
    return min(fewest_by_search(rest, usable, option) for option in [*joined, (*loads, first)])


@given(st.lists(st.integers(1, 100), min_size=1, max_size=8))
def test_packing_is_feasible_and_within_its_guarantee_of_the_fewest(trips):
    seconds = np.array(trips, dtype=float)
    charges = pack_charges(seconds, 100)
    loads = np.bincount(charges, seconds)
    fewest = fewest_by_search(trips, 100)
    assert loads.min() > 0
    assert loads.max() <= 100
    assert charges_lower_bound(seconds, 100) <= fewest <= len(loads) <= 11 / 9 * fewest + 2 / 3


def test_a_trip_is_never_split():
    assert sorted(pack_charges(np.full(5, 510.0), 1000)) == [0, 1, 2, 3, 4]


def test_many_trips_pack_tightly():
    seconds = np.random.default_rng(1).uniform(20, 400, 50_000)
    loads = np.bincount(pack_charges(seconds, 1440), seconds)
    assert loads.max() <= 1440
    assert len(loads) <= 1.01 * seconds.sum() / 1440


def test_the_bound_counts_trips_that_are_too_long_to_share():
    assert charges_lower_bound(np.full(9, 0.35)) == 5
