"""A user's script with every flag that release 0.2 added. It passes on that release."""

import json
from pathlib import Path

import pytest

from tests.release import town

TOWN = "--osm town.json --area area.geojson --border border.geojson"


@pytest.fixture(autouse=True)
def hill_and_zones():
    town.write_hill(Path("hill.tif"))
    Path("zones.txt").write_text(town.OPENAIR)


def test_a_plan_over_a_hill_in_wind_and_between_zones(emgrid):
    printed = emgrid(
        f"plan {TOWN} --model airspace --customers customers.csv --weight parcels --no-population "
        "--encoding utf-8 --terrain hill.tif --ceiling 130 --geozones zones.txt --authorised "
        "--unknown-heights avoid --wind 4 --wind-from 200 --cost energy --depots 2 --capacity 12 --gap 1 "
        "--hours 2 --swap-min 3 --charge-min 40 --missions --autopilot px4 --no-charts --quiet --json"
    )
    summary = json.loads(printed)
    expected = {"cost": "energy", "ceiling_m": 130, "hours": 2, "wind": {"m_s": 4, "from_deg": 200}}
    assert summary.items() >= expected.items() and summary["terrain"]["sources"] == ["hill.tif"]
    for name in ("missions/px4.params", "flights.kml", "plan.qgz", "geozones.geojson"):
        assert Path("out", name).exists()


def test_the_fewest_depots_for_a_population(emgrid):
    town.census().to_file("census.geojson")
    question = "--customers census.geojson --population --weight residents --depots fewest --within 5"
    summary = json.loads(emgrid(f"plan {TOWN} {question} --share 90% --no-charts --json"))
    assert summary["covered_share"] >= 0.9 and summary["depots_lower_bound"] == 1


def test_the_drawing_page_can_be_served(emgrid):
    assert "--serve" in emgrid("draw --help")
