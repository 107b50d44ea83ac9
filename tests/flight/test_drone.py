import numpy as np
import pytest

import emgrid_geo as em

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
@pytest.mark.parametrize("header", ["", "format_version = 1\n", "[drone]\n"])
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
        ("20.5", "1", "uses up the drone's battery"),
        ("name", "format_version = 2\nname", "Upgrade"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, old, new, message):
    (tmp_path / "drone.toml").write_text(TOML.replace(old, new))
    with pytest.raises(em.InputError, match=message):
        em.Drone.load(tmp_path / "drone.toml")


def test_an_unknown_drone_lists_the_presets():
    with pytest.raises(em.InputError, match="matrice-300, paper"):
        em.Drone.load("no-such-drone")


def test_control_range_is_a_straight_line_and_the_battery_follows_the_route():
    drone = em.Drone(speed_m_s=10, endurance_min=5, control_range_km=1, reserve=0, stop_s=0)
    stops = np.array([[700.0, 700], [1100, 0], [100, 0]])
    reaches = drone.reaches(stops, np.zeros((1, 2)), np.array([[1400.0], [1100], [1600]]))
    assert reaches[:, 0].tolist() == [True, False, False]


def test_the_reach_leaves_time_for_the_stop():
    drone = em.Drone(speed_m_s=10, endurance_min=10, reserve=0.5, stop_s=100)
    assert drone.reach_km == pytest.approx(1.0)
