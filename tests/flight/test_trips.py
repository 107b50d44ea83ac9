import math
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emgrid_geo as em
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.trips import Ends, least_trips, measure_trips, one_battery_km
from tests.flight.made_up import DRONES, TIMED_ROUTES, hilly_routes, profiles_of

FIGURES = ("length_m", "seconds", "energy_wh", "battery_share")
FIXED = em.Drone(stop_s=200)


def trip(route, drone=None, *, drop_ground=0.0, parcel_kg=None, **conditions):
    conditions = FlightConditions(drone=drone or em.Drone(), **conditions)
    return measure_trips(profiles_of([route], drop_ground=drop_ground), conditions, parcel_kg)


def straight(metres, height=60):
    return [(0, 0, height), (metres, 0, height)]


FLOWN_S = pd.read_csv(Path(__file__).with_name("flown_times.csv"), index_col="route")["flown_s"]


@pytest.mark.parametrize("name", TIMED_ROUTES)
def test_a_trip_takes_what_it_took_in_arducopters_simulator(name):
    route, conditions = TIMED_ROUTES[name]
    assert FLOWN_S[name] / trip(route, **conditions).seconds[0] == pytest.approx(0.995, abs=0.015)


def test_a_trip_costs_its_kilometres_its_minutes_or_its_energy():
    flown = trip(straight(1000))
    assert (flown.km, flown.cost("km"), flown.cost("time")) == (2, 2, flown.seconds / 60)
    assert flown.cost("energy") == flown.out.energy_wh + flown.back.energy_wh


def test_the_slow_descent_through_a_doubtful_height_is_part_of_the_time():
    def seconds_to_drop(doubt_m):
        profiles = replace(profiles_of([straight(500)]), drop_doubt_m=np.array([doubt_m]))
        return measure_trips(profiles, FlightConditions()).seconds_to_drop[0]

    assert seconds_to_drop(25.0) - seconds_to_drop(10.0) == pytest.approx(15 / 0.5 - 15 / 1.5)
    assert seconds_to_drop(np.inf) == seconds_to_drop(50.0) > seconds_to_drop(49.0) - 1


def test_a_higher_flight_takes_longer_by_its_four_vertical_legs():
    high, low = (trip(straight(500, height), altitude=height).seconds for height in (120, 30))
    assert high - low == pytest.approx([2 * 90 / 2.5 + 2 * 90 / 1.5])


def test_a_fixed_stop_is_the_whole_stop_to_the_last_digit():
    lengths = np.random.default_rng(0).uniform(1, 5000, 50)
    routes = [[(0, 0, 90), (length / 2, 0, 90), (length / 2, length / 2, 90)] for length in lengths]
    conditions = FlightConditions(drone=em.Drone(stop_s=60), altitude=90)
    trips = measure_trips(profiles_of(routes), conditions, 0.1, one_way_m=lengths)
    assert trips.seconds.tolist() == (2 * lengths / 17 + 60).tolist()
    assert trips.battery_share.tolist() == (trips.seconds / 1440).tolist()


@pytest.mark.parametrize("wind_from", [0, 35, 90, 180, 270, 300])
def test_each_way_follows_the_wind_triangle(wind_from):
    flown = trip([(0, 0, 60), (600, 800, 60)], FIXED, wind=9, wind_from=wind_from)
    for leg, track in ((flown.out, math.atan2(6, 8)), (flown.back, math.atan2(-6, -8))):
        off_the_nose = math.radians(wind_from) - track
        crab = math.asin(9 * math.sin(off_the_nose) / 17)
        assert leg.seconds == pytest.approx([100 + 1000 / (17 * math.cos(crab) - 9 * math.cos(off_the_nose))])


def test_a_corner_costs_more_the_sharper_it_is_and_at_most_a_full_stop():
    def lost(degrees):
        turn = math.radians(degrees)
        route = [*straight(500), (500 + 500 * math.cos(turn), 500 * math.sin(turn), 60)]
        return (trip(route).out.seconds - trip(straight(1000)).out.seconds)[0]

    losses = [lost(degrees) for degrees in (0, 10, 45, 90, 180)]
    full_stop = 17 / 2.5 + 2.5 / 1
    assert (
        losses[0] == pytest.approx(0) and losses == sorted(losses) and full_stop / 2 < losses[-1] < full_stop
    )


def test_a_waypoint_on_a_straight_line_costs_time_only_between_short_legs():
    def seconds(legs):
        return trip([(x, 0, 60) for x in np.linspace(0, 1000, legs + 1).repeat(2)]).seconds[0]

    assert seconds(1) == pytest.approx(seconds(6)) and seconds(6) + 1 < seconds(10) < seconds(40)


def test_a_steep_slope_is_flown_at_the_climb_rate_and_back_at_the_descent_rate():
    flown = trip([(0, 0, 60), (170, 0, 60), (270, 0, 210)], FIXED, drop_ground=150)
    assert [*flown.out.seconds, *flown.back.seconds] == pytest.approx([100 + 10 + 60, 100 + 10 + 100])
    timed = trip([(0, 0, 60), (100, 0, 210)], drop_ground=150).seconds - em.Drone().stop_s
    assert 160 < timed[0] < 167


def test_a_fixed_stop_does_not_cover_a_profile_above_the_altitude():
    assert trip(straight(170, 75), FIXED).seconds == pytest.approx([200 + 20 + 2 * (15 / 2.5 + 15 / 1.5)])


def test_the_drone_slows_for_a_slope_that_it_cannot_take_at_full_speed():
    drone = em.Drone(climb_m_s=0.5)
    flown = trip([(0, 0, 60), (500, 0, 60), (1500, 0, 110)], drone, drop_ground=50).out.seconds
    level = trip([(0, 0, 60), (500, 0, 60), (1500, 0, 60)], drone).out.seconds
    # On the slope it makes 10 m/s, and has that much less speed to gain and to lose.
    assert flown - level == pytest.approx(1000 / 10 - 1000 / 17, abs=2)


@pytest.mark.parametrize("drone", DRONES)
def test_a_route_is_measured_alike_alone_and_among_others(drone):
    routes, rises, _ = hilly_routes(np.random.default_rng(3), 20, 60)
    routes[4] = routes[19] = []
    profiles = profiles_of(routes, drop_ground=rises)
    conditions = FlightConditions(drone=drone, wind=6, wind_from=40)
    together = pickle.loads(pickle.dumps(measure_trips(profiles, conditions)))
    assert together.seconds[[4, 19]].tolist() == together.battery_share[[4, 19]].tolist() == [0, 0]
    for row in range(20):
        alone = measure_trips(profiles[[row]], conditions)
        assert (alone.seconds, alone.energy_wh) == (together[[row]].seconds, together[[row]].energy_wh)
    assert len(measure_trips(profiles[:0], conditions)) == 0


@pytest.mark.parametrize("wind", [0, 4, 11])
@pytest.mark.parametrize("drone", DRONES)
def test_no_trip_beats_its_lower_bound(drone, wind):
    rng = np.random.default_rng(wind)
    altitude = rng.choice([9, 30, 120])
    routes, rises, roofs = hilly_routes(rng, 500, altitude)
    conditions = FlightConditions(drone=drone, altitude=altitude, wind=wind, wind_from=rng.uniform(0, 360))
    profiles, parcels = profiles_of(routes, roofs, rises), rng.uniform(0, drone.payload_kg, 500)
    east, north = np.array([route[-1, :2] for route in routes]).T
    drop_roofs, doubts = rng.choice([0, 0, 7.0], 500), rng.choice([0, 10, 30, np.inf], 500)
    profiles = replace(profiles, drop_ground=rises + drop_roofs, drop_roof_m=drop_roofs, drop_doubt_m=doubts)
    before_straightening = profiles.length_m + rng.choice([0, 0.3], 500)
    flown = measure_trips(profiles, conditions, parcels, one_way_m=before_straightening)
    for length in (before_straightening, np.hypot(east, north)):
        least = least_trips(east, north, length, conditions, parcels, Ends(rises, roofs, drop_roofs, doubts))
        for bound, leg in ((least.out, flown.out), (least.back, flown.back)):
            for figure in FIGURES:
                assert (getattr(bound, figure) <= getattr(leg, figure) * (1 + 1e-11)).all(), figure


@pytest.mark.parametrize("wind", [0, 9])
@pytest.mark.parametrize("drone", DRONES)
def test_the_bound_is_exact_on_straight_level_routes_and_close_on_even_slopes(drone, wind):
    rng = np.random.default_rng(5)
    east, north = rng.normal(size=(2, 60)) * rng.choice([10, 2000], 60)
    conditions, roofs = FlightConditions(drone=drone, wind=wind, wind_from=200), rng.choice([0, 8.0], 60)
    for rises, roof, tolerance in ((np.zeros(60), roofs, 1e-11), (rng.normal(0, 200, 60), 0, 0.06)):
        routes = [[(0, 0, 60), (x, y, 60 + rise)] for x, y, rise in zip(east, north, rises, strict=True)]
        flown = measure_trips(profiles_of(routes, roof, rises), conditions, 1.0)
        least = least_trips(east, north, np.hypot(east, north), conditions, 1.0, Ends(rises, roof))
        assert least.seconds_to_drop == pytest.approx(flown.seconds_to_drop, rel=tolerance)
        assert least.seconds == pytest.approx(flown.seconds, rel=tolerance)
        assert rises.any() or least.energy_wh == pytest.approx(flown.energy_wh, rel=tolerance)


def test_bounds_broadcast_and_keep_no_route_and_no_flight_apart():
    lengths = np.array([[0, np.inf], [500, 900]])
    conditions = FlightConditions(wind=5, wind_from=10)
    least = least_trips(
        np.array([[0], [400]]), 0, lengths, conditions, np.array([[1], [2]]), Ends(np.array([0, 9]))
    )
    for figure in (least.km, least.seconds, least.energy_wh, least.battery_share):
        assert figure[0].tolist() == [0, np.inf]
        assert 0 < figure[1, 0] < figure[1, 1] < np.inf


@pytest.mark.parametrize("drone", DRONES)
def test_the_reach_and_the_one_battery_line_use_up_exactly_one_charge(drone):
    assert trip(straight(drone.reach_km * 1000), drone).battery_share == pytest.approx([1])
    km = one_battery_km(np.array([2, 1000]), FlightConditions(drone=drone, altitude=30), 0.5)
    assert trip(straight(km[0] * 250, 30), drone, altitude=30, parcel_kg=0.5).battery_share == pytest.approx(
        [0.5]
    )
    assert km[1] == 0


def test_wind_shortens_the_one_battery_line_by_between_a_crosswind_and_a_headwind():
    calm, windy = (one_battery_km(1, FlightConditions(wind=wind)) for wind in (0, 8))
    assert 1 - (8 / 17) ** 2 < windy / calm < math.sqrt(1 - (8 / 17) ** 2)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"wind": 17, "drone": em.Drone(name="Other")}, "no headway"),
        ({"wind": 12.5, "drone": em.Drone.load("flycart-30")}, "up to 12 m/s"),
        ({"wind": -1}, "`wind` as a speed"),
        ({"wind": math.nan}, "`wind` as a speed"),
        ({"wind": 3, "wind_from": "west"}, "`wind_from` in degrees"),
        ({"wind": 3, "wind_from": 400}, "`wind_from` in degrees"),
    ],
)
def test_a_wind_that_cannot_be_flown_in_is_refused(conditions, message):
    with pytest.raises(em.InputError, match=message):
        FlightConditions(**conditions)


def test_only_a_fixed_stop_that_the_altitude_rules_out_is_warned_of():
    with pytest.warns(em.EMGridWarning, match="stop_s of 60 s is impossible.*at least 64 s"):
        FlightConditions(drone=em.Drone(stop_s=60), altitude=30).warn_of_impossible_stop()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        FlightConditions(drone=em.Drone(stop_s=60), altitude=28).warn_of_impossible_stop()
        FlightConditions(altitude=500).warn_of_impossible_stop()
    assert not caught


def test_the_bound_on_energy_counts_the_climb_of_a_gentle_slope():
    flown = trip([(0, 0, 60), (3000, 0, 260)], drop_ground=200)
    least = least_trips(3000, 0, np.array([3000.0]), FlightConditions(), ends=Ends(200))
    assert least.energy_wh == pytest.approx(flown.energy_wh, rel=1e-3)


def test_a_drop_on_a_roof_shortens_a_timed_stop_but_not_a_fixed_one():
    def seconds(drone, roof_m):
        roof = np.array([roof_m])
        profiles = replace(profiles_of([straight(500, 75)], drop_ground=roof_m), drop_roof_m=roof)
        return measure_trips(profiles, FlightConditions(drone=drone)).seconds[0]

    assert seconds(FIXED, 20.0) == seconds(FIXED, 0.0)
    assert seconds(em.Drone(), 0.0) - seconds(em.Drone(), 20.0) == pytest.approx(20 / 1.5 + 20 / 2.5)
