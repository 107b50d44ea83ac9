import pickle
from dataclasses import asdict, replace
from pathlib import Path

import pytest

import emgrid_geo as em
from emgrid_geo.flight.data_sheets import MATRICE_SIZE_AND_LIMITS, PRESETS
from emgrid_geo.flight.plausibility import warn_of_implausible_figures

STORED = Path(__file__).parent / "drone_files"

TOML = """name = "Small"
speed_m_s = 10
endurance_min = 20.5
payload_kg = 1
control_range_km = 2
reserve = 0.1
"""


def test_the_default_is_the_papers_aircraft():
    drone = em.Drone()
    assert (drone.speed_m_s, drone.endurance_min, drone.payload_kg, drone.control_range_km) == (
        17,
        30,
        2.7,
        8,
    )
    assert em.Drone.load("paper").reach_km == pytest.approx(17 * 1800 / 2000)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("header", ["", "format_version = 1\n", "[drone]\n", "format_version = 2\n[drone]\n"])
def test_a_drone_is_read_from_toml(tmp_path, encoding, header):
    path = tmp_path / "small.toml"
    path.write_text(header + TOML, encoding=encoding, newline="\r\n")
    assert em.Drone.load(path) == em.Drone(
        name="Small", speed_m_s=10, endurance_min=20.5, payload_kg=1, control_range_km=2, reserve=0.1
    )


def test_borrowed_figures_are_reported(tmp_path):
    (tmp_path / "fast.toml").write_text("speed_m_s = 25")
    with pytest.warns(em.EMGridWarning, match="endurance_min, payload_kg, control_range_km"):
        assert em.Drone.load(tmp_path / "fast.toml").name == "fast"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("speed_m_s", "speed", "unknown key 'speed'.*speed_m_s"),
        ("= 10", "= -1", "speed_m_s is -1"),
        ("= 10", "= nan", "speed_m_s is nan"),
        ("= 10", '= "fast"', "speed_m_s is 'fast'"),
        ("20.5", "20,5", "not TOML"),
        ("0.1", "20", "0.2 for 20%"),
        ("20.5", "1\nstop_s = 60", "uses up the drone's battery"),
        ("name", "format_version = 4\nname", "Upgrade"),
        ("name", 'format_version = "2"\nname', "without quotes"),
        ("name", "climb_m_s = 0\nname", "climb_m_s is 0"),
        ("name", "mass_kg = true\nname", "mass_kg is True"),
        ("name", "empty_endurance_min = 15\nname", "longer with its payload"),
        ("endurance_min", "empty_endurance_min", "Give mass_kg too"),
        ("name", "derived = 1\nname", "unknown key 'derived'"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, old, new, message):
    (tmp_path / "drone.toml").write_text(TOML.replace(old, new))
    with pytest.raises(em.InputError, match=message):
        em.Drone.load(tmp_path / "drone.toml")


def test_an_unknown_drone_lists_the_presets():
    with pytest.raises(em.InputError, match="matrice-300, paper, matrice-350"):
        em.Drone.load("no-such-drone")


def test_the_reach_leaves_time_for_the_stop():
    drone = em.Drone(speed_m_s=10, endurance_min=10, reserve=0.5, stop_s=100)
    assert drone.reach_km == pytest.approx(1.0)


def test_each_stored_version_of_the_file_opens_whole():
    first, second = (em.Drone.load(STORED / f"version-{number}.toml") for number in (1, 2))
    assert (first.stop_s, first.has_fixed_stop, first.battery_wh) == (45, True, None)
    assert first.reach_km == pytest.approx((20.5 * 60 * 0.9 - 45) * 10 / 2000)
    assert (second.endurance_min, second.empty_hover_min, second.release_s) == (20, 33, 8)
    assert (second.has_fixed_stop, second.usable_wh) == (False, 1125)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_survives_a_pickle_and_its_own_figures(name):
    drone = em.Drone.load(name)
    for copy in (pickle.loads(pickle.dumps(drone)), em.Drone(**asdict(drone)), replace(drone)):
        assert (copy, copy.derived, hash(copy)) == (drone, drone.derived, hash(drone))
    assert type(drone.stop_s) is type(drone.reach_km) is float
    assert 5 < drone.reach_km < 16
    assert drone.name in drone._repr_html_()


@pytest.mark.parametrize(
    "change",
    [{"climb_m_s": 5}, {"stop_s": 60}, {"endurance_min": 20}, {"name": "Other"}, {"payload_kg": 1}],
)
def test_replacing_a_figure_gives_the_drone_that_was_built_with_it(change):
    replaced, built = replace(em.Drone(), **change), em.Drone(**change)
    assert (replaced, replaced.derived) == (built, built.derived)
    assert replaced.has_fixed_stop == ("stop_s" in change)


def test_a_drone_pickled_by_the_first_release_keeps_its_stop_and_its_reach():
    old = object.__new__(em.Drone)
    figures = {"speed_m_s": 17, "endurance_min": 30, "payload_kg": 2.7, "control_range_km": 8, "reserve": 0.2}
    old.__setstate__({"name": "Matrice 300 RTK", "stop_s": 60.0, **figures})
    assert old == em.Drone(stop_s=60)
    assert old.has_fixed_stop
    assert old.reach_km == pytest.approx(11.73)


def test_another_aircraft_borrows_no_battery_or_mass():
    for other in (em.Drone(name="Other"), em.Drone(payload_kg=1)):
        assert (other.battery_wh, other.mass_kg, other.max_wind_m_s) == (None, None, None)


def test_the_shorter_of_a_flight_time_and_a_range_counts():
    assert em.Drone(speed_m_s=10, endurance_min=20, range_km=6).endurance_min == 10
    assert em.Drone(speed_m_s=10, endurance_min=20, range_km=60).endurance_min == 20
    assert em.Drone(hover_min=12).endurance_min == 12


def test_a_missing_hovering_time_shrinks_with_the_load_as_the_flight_time_does():
    assert em.Drone(endurance_min=20, empty_endurance_min=40, empty_hover_min=30).hover_min == 15


def test_the_third_version_of_the_file_holds_the_size_and_the_limits_of_weather():
    drone = em.Drone.load(STORED / "version-3.toml")
    assert (drone.span_m, drone.top_speed_m_s, drone.max_rain_mm_h) == (1.2, 26, 0)
    assert (drone.min_temperature_c, drone.max_temperature_c) == (-10, 40)
    assert em.Drone.load(STORED / "version-2.toml").span_m is None
    with pytest.raises(em.InputError, match="not below its max_temperature_c"):
        replace(drone, min_temperature_c=40)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_pickled_before_it_had_a_span_gains_one_and_is_plausible(name):
    drone, old = em.Drone.load(name), object.__new__(em.Drone)
    state = {key: value for key, value in asdict(drone).items() if key not in MATRICE_SIZE_AND_LIMITS}
    state["derived"] = {key: value for key, value in drone.derived.items() if key in state}
    old.__setstate__(state)
    assert (old, old.derived) == (drone, drone.derived)
    assert old.span_m > 1
    warn_of_implausible_figures(drone)  # the tests turn any warning into an error


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("reserve", "battery_wh = 22000\nmass_kg = 4\nreserve", "battery_wh of 22,000.*mass_kg"),
        ("reserve", "battery_wh = 16000\nreserve", "battery_wh of 16,000.*W to carry"),
        ("reserve", "battery_wh = 16\nmass_kg = 4\nreserve", "battery_wh of 16 .*W to carry"),
        ("reserve", "mass_kg = 4200\nreserve", "mass_kg.*not grams"),
        ("reserve", "mass_kg = 0.2\nreserve", "payload_kg.*mass_kg"),
        ("reserve", "max_temperature_c = 104\nreserve", "max_temperature_c.*Fahrenheit"),
        ("reserve", "top_speed_m_s = 8\nreserve", "top_speed_m_s"),
        ("speed_m_s = 10", "speed_m_s = 54", "speed_m_s.*km/h"),
        ("20.5", "1230", "endurance_min.*not seconds"),
        ("range_km = 2", "range_km = 2000", "control_range_km.*not metres"),
    ],
)
def test_a_figure_in_the_wrong_unit_is_named(tmp_path, old, new, named):
    (tmp_path / "drone.toml").write_text(TOML.replace(old, new))
    with pytest.warns(em.EMGridWarning, match=named) as caught:
        em.Drone.load(tmp_path / "drone.toml")
    assert len(caught) == 1
