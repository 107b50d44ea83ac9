from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure

import emgrid_geo as em
from emgrid_geo.readers.weather import read_weather
from tests.assessment.conftest import fly, open_air, points, weather
from tests.support.needs import shared

LIMITS = {"max_wind_m_s": 10, "min_temperature_c": 0, "max_temperature_c": 40, "max_rain_mm_h": 0.5}


@pytest.fixture(scope="module")
def limited(field):
    return fly(field, [(300, 0), (0, 200)], drone=em.Drone(**LIMITS))


def test_each_limit_holds_at_its_value_and_not_beyond(limited):
    hours = weather(
        [10, 10.01, 0, 0, 0, 0, 0, 0],
        temperature=[5, 5, 0, -0.1, 40, 40.1, 5, 5],
        rain=[0, 0, 0, 0, 0, 0, 0.5, 0.51],
    )
    year = em.weather_availability(limited, hours)
    assert year.hours["flyable_share"].tolist() == [1, 0] * 4
    assert year.summary()["lost_share"] == {"wind": 0.125, "temperature": 0.25, "rain": 0.125, "battery": 0}
    assert year.table["flyable_share"].tolist() == [0.5, 0.5]


def test_the_wind_is_lifted_from_where_it_was_measured(limited):
    at_ten = weather([7.7, 7.8]).rename(columns={"wind_speed_60m (m/s)": "wind_speed (m/s)"})
    hours = em.weather_availability(limited, at_ten).hours
    assert hours["wind_m_s"].tolist() == pytest.approx([9.946, 10.075], abs=1e-3)
    assert hours["too_windy"].tolist() == [False, True]


def test_missing_is_neither_calm_nor_dry(limited):
    year = em.weather_availability(limited, weather([np.nan, 20, 1, 1, 500], rain=[0, 0, np.nan, 0, 0]))
    assert (year.summary()["hours"], year.summary()["hours_left_out"], year.flyable_share) == (2, 3, 0.5)
    assert any("impossible values" in message and "1 of wind" in message for message in year.warnings)

    mostly_missing = em.weather_availability(limited, weather([1, 1, 1], rain=[np.nan, np.nan, 0]))
    assert mostly_missing.summary()["lost_share"]["rain"] is None and len(mostly_missing.hours) == 3
    assert "rain is not judged" in mostly_missing.warnings[0] and "rain not judged" in repr(mostly_missing)


def test_a_drone_without_limits_is_grounded_only_by_a_wind_as_fast_as_itself(field):
    plan = fly(field, [(100, 0)], drone=em.Drone(name="Mine", speed_m_s=12))
    year = em.weather_availability(plan, weather([5, 12], temperature=-30, rain=20))
    assert year.hours["flyable_share"].tolist() == [1, 0]
    assert sum("the drone has no" in message.lower() for message in year.warnings) == 3


def test_the_longest_spell_goes_on_across_a_missing_hour_but_not_across_a_day(limited):
    wind = np.zeros(120)
    wind[[2, 3, 4]] = wind[[30, 31, 33, 34]] = wind[[60, 61, 90, 91]] = 20
    wind[32] = wind[62:90] = np.nan
    summary = em.weather_availability(limited, weather(wind, start="2023-03-30")).summary()
    assert summary["longest_spell"] == {"hours": 5, "from": "31 March 2023, 06:00"}
    assert (summary["days"], summary["days_always_flyable"], summary["days_never_flyable"]) == (5, 1, 0)
    assert summary["flyable_share_by_month"]["3"] == pytest.approx(40 / 47, abs=1e-4)


def test_the_chart_has_each_hour_of_each_month(limited):
    hours = weather(np.zeros(59 * 24))
    hours.loc[(hours["time"].dt.month == 2) & (hours["time"].dt.hour == 15), "wind_speed_60m (m/s)"] = 20
    chart = em.weather_availability(limited, hours).by_month_and_hour()
    assert chart.table.query("flyable_share < 1").to_numpy().tolist() == [[2, 15, 28, 0]]
    cells = chart.plot(Figure().add_subplot()).collections[0].get_array()
    assert cells[15, 1] == 0 and cells.count() == 48


@pytest.fixture(scope="module")
def near_the_limit():
    """Crooked routes of many lengths, loads and weights, for a battery that barely covers the longest."""
    rng = np.random.default_rng(3)
    towers = [
        (shapely.box(x, y, x + 500, y + 150), {"height_m": 200.0}) for x, y in ((-200, 300), (400, -500))
    ]
    customers = points(
        rng.uniform(-1400, 1400, (30, 2)), kg=rng.uniform(0.1, 2.7, 30), parcels=rng.integers(1, 4, 30)
    )
    options = {"drone": em.Drone(endurance_min=6.5, mass_kg=6.3), "parcel_kg": "kg", "weight": "parcels"}
    model = open_air(3000, buildings=towers)
    return lambda **wind: fly(model, customers, **options, **wind)


def test_the_battery_agrees_with_plans_made_for_single_hours(near_the_limit):
    speeds, directions = [4.3, 9.1, 11.7, 13.2, 14.9, 12.4, 9.1], [33, 33, 33, 33, 33, 128, 301]
    calm = near_the_limit()
    year = em.weather_availability(calm, weather(speeds, directions))
    served = np.array(
        [
            near_the_limit(wind=speed, wind_from=direction).customers["status"] == "served"
            for speed, direction in zip(speeds, directions, strict=True)
        ]
    )
    flown, weights = calm.customers["status"] == "served", calm.customers["weight"]
    assert 0.2 < served[:, flown].mean() < 0.9
    assert year.table["flyable_share"][flown].tolist() == pytest.approx(served.mean(axis=0)[flown], abs=1e-4)
    by_hour = np.average(served[:, flown], axis=1, weights=weights[flown])
    assert year.hours["flyable_share"].tolist() == pytest.approx(by_hour)


def test_rounding_the_winds_of_a_long_file_changes_little(near_the_limit):
    rng, plan = np.random.default_rng(5), near_the_limit()
    hours = weather(rng.choice(rng.uniform(0, 15, 25), 420), rng.choice(rng.uniform(0, 360, 4), 420))
    exact = em.weather_availability(plan, hours)
    hours["wind_speed_60m (m/s)"] += rng.uniform(0, 1e-4, 420).round(6)
    rounded = em.weather_availability(plan, hours)
    assert 0 < abs(rounded.flyable_share - exact.flyable_share) < 0.01


def test_a_wind_without_a_direction_comes_from_the_worst_one(field):
    plan = fly(field, [(900, 0)], drone=em.Drone(endurance_min=7, stop_s=100))
    year = em.weather_availability(plan, weather([13, 13, 13], [0, 90, np.nan]))
    assert year.hours["flyable_share"].tolist() == [1, 0, 0]
    assert any("no direction" in message for message in year.warnings)


def test_a_customer_who_is_not_served_has_no_share(field):
    plan = fly(field, [(100, 0), (900, 0), (0, 0)], drone=em.Drone(control_range_km=0.5))
    shares = em.weather_availability(plan, weather([0, 30])).table["flyable_share"]
    assert shares.fillna(-1).tolist() == [0.5, -1, 0.5]


def test_the_flyable_hours_of_real_files_match_an_independent_count(field, monkeypatch):
    read_once = cache(read_weather)
    monkeypatch.setattr("emgrid_geo.assessment.weather.read_weather", lambda path, **_: read_once(path))
    expected = pd.read_csv(shared("weather/expected_flyability.csv"))
    common = em.Drone(**LIMITS | {"max_rain_mm_h": 0.005})
    hardy = replace(common, max_wind_m_s=12, min_temperature_c=-20, max_temperature_c=45, max_rain_mm_h=1)
    for (limits, height), rows in expected.groupby(["limits", "wind_height_m"]):
        plan = fly(field, [(50, 0)], drone=common if "dry" in limits else hardy, altitude=height)
        for row in rows.itertuples():
            year = em.weather_availability(plan, f"{shared('weather')}/{row.file}")
            assert year.flyable_share == pytest.approx(row.share, abs=0.0005), row
            assert row.hours - len(year.hours) == row.file.endswith("EWR")  # its wind of 1,048 mph


def test_one_far_customer_does_not_decide_the_day(field):
    drone = em.Drone(endurance_min=7, stop_s=100)
    year = em.weather_availability(fly(field, [(900, 0), (99, 0), (0, 99)], drone=drone), weather([13], 90))
    assert year.flyable_share == pytest.approx(2 / 3) and year.summary()["days_always_flyable"] == 1


def test_a_station_that_never_reports_rain_is_doubted(limited):
    assert "no rain in any hour" in em.weather_availability(limited, weather(np.zeros(5000))).warnings[0]
