"""A user's script with every command and flag of release 0.1. It passes on that release."""

import json
from pathlib import Path

from emgrid_geo.experiments.run import EXPERIMENTS
from tests.release import town

BBOX = ",".join(map(str, town.AREA.bounds))


def test_demo_and_cities(emgrid):
    assert {"helsinki", "chicago", "new_york", "miami"} <= set(emgrid("cities").split())
    summary = json.loads(emgrid("demo --json"))
    assert summary == json.loads(Path("out/summary.json").read_bytes()) and summary["optimal"]


def test_fit_and_plan_on_the_saved_grid(emgrid):
    emgrid(
        f"fit --bbox {BBOX} --osm town.json --border border.geojson --urban-side east --spacing uniform "
        "--block 100 --bearing 0 --save grid.emgrid"
    )
    assert json.loads(Path("out-fit/summary.json").read_bytes())["grid"]["border"] == 3
    line = "plan --grid grid.emgrid --customers random:9 --seed 7 --method cmall-p --drone paper --no-charts"
    summary = json.loads(emgrid(f"{line} --json"))
    assert (summary["method"], summary["deliveries"], summary["drone"]["stop_s"]) == ("cmall-p", 9, 0)
    assert not list(Path("out").glob("km_by_*"))


def test_plan_in_the_airspace(emgrid):
    emgrid(
        "plan --area area.geojson --osm town.json --buildings footprints.geojson --height-column roof:ft "
        "--customers unnamed.csv --weight parcels --lon a --lat b --crs EPSG:4326 --model airspace "
        "--altitude 50 --assumed-height 5 --no-fly no_fly.geojson --zones auto --clearance 6 --depots 2 "
        "--sites sites.csv --existing existing.csv --objective longest --time-limit 10 --parcel-kg 2 "
        "--out results --missions --heat --charts"
    )
    summary = json.loads(Path("results/summary.json").read_bytes())
    expected = {"model": "airspace", "objective": "longest", "deliveries": 14, "conflicts": 0}
    assert summary.items() >= (expected | {"altitude_m": 50, "assumed_height_m": 5}).items()
    for name in ("missions/index.csv", "site_costs.geojson", "no_fly.geojson", "km_by_depots.csv"):
        assert Path("results", name).exists()


def test_compare_on_a_download(emgrid, server):
    emgrid(f"compare --place {town.PLACE} --overpass-url {server.url} --border river --customers buildings")
    assert len(json.loads(Path("out-compare/summary.json").read_bytes())["methods"]) == 6


def test_experiments_and_draw(emgrid, monkeypatch):
    for name in set(EXPERIMENTS) - {"full-best"}:  # tests/experiments runs the others
        monkeypatch.delitem(EXPERIMENTS, name)
    emgrid("experiments --quick --seed 1")
    assert Path("out-experiments/full-best.csv").exists()
    emgrid("draw --city chicago")
    assert "leaflet" in Path("draw.html").read_text(encoding="utf-8")


def test_bad_input_ends_with_code_2(emgrid):
    assert "missing.csv" in emgrid("plan --osm town.json --customers missing.csv", code=2)
