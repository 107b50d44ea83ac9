"""Options take units as people write them. The expected sizes are SciPy's."""

import pytest
from scipy import constants

import emgrid_geo as em
from emgrid_geo.base.options import OPTIONS
from emgrid_geo.base.record import quietly
from emgrid_geo.base.units import option_amount
from tests.support.towns import grid_town


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("altitude", "200ft", 200 * constants.foot),
        ("altitude", "200 Feet AGL", 200 * constants.foot),
        ("ceiling", "400'", 400 * constants.foot),
        ("ceiling", "0,12 km", 120),
        ("clearance", "1e1", 10),
        ("block", "0.1 mi", 0.1 * constants.mile),
        ("within", "5min", 5),
        ("within", "5m", 5),
        ("within", "4 min. 30 s", 4.5),
        ("launch_min", "80s", 80 / 60),
        ("road_start_min", "0.1h", 6),
        ("hours", "7h30min", 7.5),
        ("time_limit", "2 minutes", 120),
        ("wind", "15kt", 15 * constants.knot),
        ("wind", "20 km/h", 20 * constants.kmh),
        ("wind", "10MPH", 10 * constants.mph),
        ("wind_from", "NW", 315),
        ("wind_from", "south-southwest", 202.5),
        ("wind_from", "East", 90),
        ("bearing", "29°", 29),
        ("parcel_kg", "500g", 0.5),
        ("parcel_kg", "1.250 kg", 1.25),
        ("parcel_kg", "2 lb 4 oz", 2 * constants.pound + 4 * constants.ounce),
        ("gap", "0.5%", 0.5),
    ],
)
def test_text_becomes_a_number_of_the_declared_unit(name, text, expected):
    assert option_amount(name, text) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("altitude", "200kg", "metres"),
        ("altitude", "200ft AMSL", "metres"),
        ("altitude", "60m 70m", "metres"),
        ("altitude", "-200ft", "metres"),
        ("altitude", "1,200ft", "1200 or 1.2"),
        ("capacity", "1.200", "1200 or 1.2"),
        ("within", "1:30", "minutes"),
        ("hours", "7h30", "hours"),
        ("wind", "5 m", "metres per second"),
        ("wind_from", "NS", "degrees"),
    ],
)
def test_what_is_unclear_is_refused_with_the_unit(name, text, words):
    with pytest.raises(em.InputError, match=words):
        option_amount(name, text)


def test_every_number_that_measures_something_declares_its_unit():
    bare = [option.name for option in OPTIONS.values() if option.kind == "number" and not option.unit]
    assert bare == ["road_factor"]


def test_a_plan_with_units_equals_one_with_plain_numbers():
    written = {"within": "90s", "wind": "18km/h", "wind_from": "W", "parcel_kg": "500g", "hours": "480min"}
    plain = {"within": 1.5, "wind": 5, "wind_from": 270, "parcel_kg": 0.5, "hours": 8}
    with quietly():
        grid = em.fit_grid(grid_town(4, 4), "all-open", block="0.1km", bearing="N")
        one, other = (em.plan_deliveries(grid, "random:5", **each) for each in (written, plain))
    assert one.summary() == other.summary()
