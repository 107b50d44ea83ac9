import json
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import geopandas as gpd
import pytest
import shapely
from pyproj import Geod

import emgrid_geo as em
from tests.support.needs import BBOXES, shared
from tests.support.osm import box_area, sketch_town
from tests.support.overpass import select, serving

HELSINKI = ("--city", "helsinki")


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_bytes())


def flown_km(folder="out"):
    routes = gpd.read_file(Path(folder, "routes.geojson"))
    return 2 * sum(map(Geod(ellps="WGS84").geometry_length, routes.geometry)) / 1000


def test_chicago_is_the_grid_that_the_paper_drew(emgrid):
    chicago = shared("cities/chicago")
    done = emgrid(
        *("plan", "--bbox", ",".join(map(str, BBOXES["chicago"])), "--osm", chicago / "chicago.osm.pbf"),
        *("--border", chicago / "river.geojson", "--customers", chicago / "customers.csv", "--out", "out"),
    )
    assert done.code == 0, done.err
    found = summary()
    assert (found["grid"]["rows"], found["grid"]["cols"]) == (8, 14)
    assert found["grid"]["border"] in (5, 6)
    assert found["customers"] == {"served": 291, "skipped": 3180}
    assert tuple(found["depots"][0].values()) == pytest.approx((-87.6323, 41.8820), abs=3e-4)
    assert found["total_km"] == pytest.approx(352, rel=0.01)
    assert flown_km() == pytest.approx(found["total_km"], rel=0.002)
    assert found["conflicts"] == pytest.approx(56, abs=10)


def test_the_demo_writes_the_same_plan_every_time(emgrid):
    first = emgrid("demo")
    again = subprocess.run(
        [sys.executable, "-m", "emgrid_geo", "demo", "--out", "again", "--json"], capture_output=True
    )
    assert (first.code, again.returncode) == (0, 0)
    assert f"{summary()['total_km']:,.1f} km" in first.out
    assert json.loads(again.stdout) == summary()
    assert flown_km() == pytest.approx(summary()["total_km"], rel=0.002)
    for name in ("depots", "routes", "customers", "grid", "vertices", "border"):
        assert Path("out", f"{name}.qml").is_file()
        assert Path("out", f"{name}.geojson").read_bytes() == Path("again", f"{name}.geojson").read_bytes()
    assert Path("out/summary.json").read_bytes() == Path("again/summary.json").read_bytes()
    assert [f"Warning: {message}" for message in summary()["warnings"]] == [
        line for line in first.err.splitlines() if line.startswith("Warning")
    ]


def test_a_saved_grid_plans_as_the_fitted_one(emgrid):
    assert emgrid("fit", *HELSINKI, "--spacing", "uniform", "--save", "kept.emgrid").code == 0
    assert emgrid("plan", "--grid", "kept.emgrid", "--method", "best-f").code == 0
    assert emgrid("plan", *HELSINKI, "--spacing", "uniform", "--method", "best-f", "--out", "fresh").code == 0
    assert summary() == summary("fresh")
    assert summary()["grid"] == summary("out-fit")["grid"]
    assert not Path("out-fit/routes.geojson").exists()


def test_several_depots_in_the_airspace_with_missions_and_charts(emgrid):
    done = emgrid(
        "plan",
        *HELSINKI,
        "--model",
        "airspace",
        "--altitude",
        30,
        "--customers",
        "random:12",
        "--depots",
        2,
        "--missions",
        "--heat",
    )
    assert done.code == 0, done.err
    assert (summary()["grid"], summary()["conflicts"], len(summary()["depots"])) == (None, 0, 2)
    assert flown_km() == pytest.approx(summary()["total_km"], rel=0.002)
    assert "lower_bound_km" in done.out
    for name in ("km_by_depots.png", "km_by_depots.csv", "km_by_deliveries.png", "site_costs.geojson"):
        assert Path("out", name).stat().st_size > 0
    assert len(list(Path("out/missions").glob("*.plan"))) == len(gpd.read_file("out/routes.geojson"))


def test_compare_prints_every_method_and_the_airspace_score(emgrid):
    done = emgrid("compare", *HELSINKI, "--customers", "random:20", "--model", "airspace")
    assert done.code == 0, done.err
    assert "s-opt-p" in done.out
    assert "The grid loses" in done.out
    assert summary("out-compare")["airspace_score"]["lost_km"] >= 0


def test_one_drawing_gives_the_area_the_border_and_no_fly_zones(emgrid):
    em.load_preset("helsinki").city().save("city.emgrid")
    shapes = [
        shapely.box(24.945, 60.165, 24.952, 60.174),
        shapely.LineString([(24.944, 60.169), (24.953, 60.1693)]),
        shapely.box(24.948, 60.167, 24.949, 60.1675),
    ]
    Path("drawn.geojson").write_text(gpd.GeoSeries(shapes, crs=4326).to_json())
    done = emgrid("plan", "--area", "drawn.geojson", "--osm", "city.emgrid", "--urban-side", "south")
    assert done.code == 0, done.err
    assert 1 < summary()["grid"]["border"] < summary()["grid"]["cols"]
    assert len(gpd.read_file("out/no_fly.geojson")) == 1


def test_a_place_is_geocoded_and_downloaded_from_another_server(emgrid, monkeypatch):
    with serving(partial(select, sketch_town().elements)) as server:
        server.add_place("Gridton", shapely.box(*box_area(540, 340)))
        monkeypatch.setenv("EMGRID_NOMINATIM_URL", server.url)
        done = emgrid("plan", "--place", "Gridton", "--overpass-url", server.url)
        server.mishaps = [(403, b"")]
        refused = emgrid("plan", "--bbox", "1,1,1.01,1.01", "--overpass-url", server.url)
    assert (done.code, summary()["customers"]["served"]) == (0, 24)
    assert "Found Gridton." in done.err
    assert refused.code == 1 and "403" in refused.err


def test_draw_cities_and_version(emgrid):
    assert emgrid("draw", *HELSINKI).code == 0
    assert "leaflet" in Path("draw.html").read_text(encoding="utf-8")
    listed = [line.split()[0] for line in emgrid("cities").out.splitlines()]
    assert {"chicago", "helsinki", "miami", "new_york"} <= set(listed)
    assert emgrid("--version").out == f"emgrid {em.__version__}\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plan", "--bbox, --area, --place and --city"),
        ("plan --city helsinki --bbox 1,2,3,4", "Keep one"),
        ("plan --bbox -87.6,41.8,-87.7", "W,S,E,N"),
        ("plan --bbox=-90,30,-80,40", "limit"),
        ("plan --city atlantis", "helsinki"),
        ("plan --city chicago --customers [bold]missing.csv", "[bold]missing.csv"),
        ("plan --city chicago --customers random:9999999", "limit"),
        ("plan --city chicago --border nowhere.geojson", "nowhere.geojson"),
        ("plan --city chicago --method best", "opt-p"),
        ("plan --city chicago --drone kite", "matrice-300"),
        ("plan --city chicago --depots 0", "whole number"),
        ("plan --city chicago --zones auto", "--model airspace"),
        ("plan --city chicago --model airspace --block 80", "--block has no effect"),
        ("plan --grid kept.emgrid --border river", "--border has no effect"),
        ("plan --city helsinki --model airspace --method opt-p", "exact"),
    ],
)
def test_bad_input_exits_with_2_and_one_message_before_any_download(emgrid, arguments, message):
    done = emgrid(*arguments.split())
    errors = [line for line in done.err.splitlines() if line.startswith("Error: ")]
    assert (done.code, done.out, len(errors)) == (2, "", 1)
    assert message in errors[0]
    assert not Path("out").exists()


def test_an_unforeseen_failure_exits_with_1_and_no_traceback(emgrid, monkeypatch):
    monkeypatch.setattr("emgrid_geo.city.presets.list_presets", lambda: 1 / 0)
    done = emgrid("cities")
    assert done.code == 1
    assert done.err.count("\n") == 1
    assert "EMGRID_DEBUG" in done.err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_ends_cleanly(tmp_path):
    command = [sys.executable, "-m", "emgrid_geo", "experiments", "--out", tmp_path / "out"]
    # A shell starts background jobs with SIGINT ignored, and children inherit that.
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as running:
        assert "..." in running.stderr.readline()
        running.send_signal(signal.SIGINT)
        rest = running.stderr.read()
    assert running.returncode == 130
    assert "Traceback" not in rest
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize("arguments", [["-c", "import emgrid_geo"], ["-m", "emgrid_geo", "plan", "--help"]])
def test_import_and_help_load_no_gis_library(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "emgrid_geo" in loaded
    assert not loaded & {"osmnx", "geopandas", "pandas", "matplotlib"}
