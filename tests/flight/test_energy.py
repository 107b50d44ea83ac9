import numpy as np
import pandas as pd
import pytest

import emgrid_geo as em
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.energy import battery_share
from emgrid_geo.flight.trips import measure_trips
from tests.flight.made_up import profiles_of
from tests.support.needs import shared

ONE_KM = profiles_of([[(0, 0, 60), (1000, 0, 60)]] * 3)


def watts(drone, parcel_kg, *, hovering=False):
    return battery_share(drone, parcel_kg, 3600, 3600 * hovering, 0) * drone.usable_wh


def test_the_empty_matrice_100_predicts_its_measured_power_with_a_load():
    flights = pd.read_csv(shared("energy/matrice_100.csv"))
    measured = flights[flights["phase"] == "cruise"].groupby("payload_g")["power_w"].mean()
    drone = em.Drone(
        name="Matrice 100", payload_kg=1, mass_kg=3.7, battery_wh=100, empty_endurance_min=6000 / measured[0]
    )
    assert watts(drone, measured.index.to_numpy() / 1000) == pytest.approx(measured.to_numpy(), rel=0.01)


def test_the_empty_flycart_30_predicts_its_stated_range_and_hover_time_with_30_kg():
    figures = {"speed_m_s": 15, "payload_kg": 30, "mass_kg": 65, "battery_wh": 3969}
    drone = em.Drone(name="FlyCart 30", empty_range_km=28, empty_hover_min=29, **figures)
    assert 3969 / watts(drone, 30) * 15 * 3.6 == pytest.approx(16, rel=0.02)
    assert 3969 / watts(drone, 30, hovering=True) * 60 == pytest.approx(18, rel=0.10)


@pytest.mark.parametrize("mass_kg", [None, 5])
def test_stated_figures_are_met_exactly_and_the_power_rises_between_them(mass_kg):
    times = {"endurance_min": 20, "empty_endurance_min": 30, "hover_min": 15, "empty_hover_min": 25}
    drone = em.Drone(name="Any", payload_kg=2, battery_wh=100, mass_kg=mass_kg, **times)
    loads = np.array([0, 1, 2])
    assert watts(drone, loads) == pytest.approx([200, 250, 300], abs=1)
    assert watts(drone, loads, hovering=True) == pytest.approx([240, 320, 400], abs=4)
    assert watts(drone, loads[::2], hovering=True) == pytest.approx([240, 400])


def test_hovering_is_never_counted_cheaper_than_cruising():
    drone = em.Drone(endurance_min=20, hover_min=40)
    assert watts(drone, 1, hovering=True) == watts(drone, 1)


def test_a_trip_costs_its_cruise_its_hovering_and_its_climbs_with_the_load_of_each_way():
    times = {"endurance_min": 20, "empty_endurance_min": 30, "hover_min": 15, "empty_hover_min": 25}
    drone = em.Drone(name="Any", speed_m_s=10, payload_kg=2, battery_wh=100, mass_kg=5, stop_s=200, **times)
    hill = profiles_of([[(0, 0, 60), (500, 0, 100), (1000, 0, 70)]], drop_ground=10)
    trips = measure_trips(hill, FlightConditions(drone=drone))
    assert trips.out.energy_wh * 3600 == pytest.approx([300 * 100 + 400 * 100 + 7 * 9.81 * 100])
    assert trips.back.energy_wh * 3600 == pytest.approx([200 * 100 + 240 * 100 + 5 * 9.81 * 90])
    assert trips.battery_share == pytest.approx(trips.energy_wh / 80)


def test_a_heavier_parcel_costs_more_on_the_way_out_alone():
    trips = measure_trips(ONE_KM, FlightConditions(), np.array([0.1, 1, 2.7]))
    assert (np.diff(trips.out.energy_wh) > 5).all()
    assert np.ptp(trips.back.energy_wh) == np.ptp(trips.seconds) == 0
    assert trips.energy_wh[2] == measure_trips(ONE_KM, FlightConditions()).energy_wh[0]


def test_a_drone_of_four_figures_counts_its_battery_in_minutes():
    drone = em.Drone(name="Small", speed_m_s=8, endurance_min=20, payload_kg=0.5, control_range_km=2)
    conditions = FlightConditions(drone=drone)
    trips = measure_trips(ONE_KM, conditions, 0.2)
    assert trips.battery_share == pytest.approx(trips.seconds / (16 * 60))
    assert np.isnan(trips.energy_wh).all()
    conditions.check_cost("time")
    with pytest.raises(em.InputError, match="no battery_wh"):
        conditions.check_cost("energy")
