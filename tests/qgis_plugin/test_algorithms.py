"""The built zip in real QGIS, running the installed command on a generated town."""

import json
import sys
from pathlib import Path

import geopandas
import pytest
import shapely
from typer.main import get_command

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.cli.commands import app
from emgrid_geo.emgrid.solve import METHODS
from tests.maps.sketches import layer
from tests.release.town import write_hill
from tests.support.qgis import Qgis
from tests.support.towns import grid_town

WEIGHT = "--parcels & $(a) day"
RELEASED_NAMES = {
    **dict.fromkeys(["EXTENT", "BORDER_LAYER", "OSM", "CUSTOMER_LAYER", "WEIGHT", "NO_FLY_LAYER"], ""),
    **dict.fromkeys(["DEPOT_COUNT", "ALTITUDE", "OUTPUT"], ""),
    "BORDER_FROM": "heights river all-urban all-open",
    "URBAN_SIDE": "auto north east south west",
    "SPACING": "streets uniform buildings",
    "MODEL": "grid airspace",
    "METHOD": "exact opt-p s-opt-p cemb-p cmeb-p cmall-p opt-f best-f cemb-f cmeb-f cmall-f",
}


@pytest.fixture
def qgis(tmp_path):
    qgis = Qgis(tmp_path)
    qgis.install_plugin()
    return qgis


@pytest.fixture
def town(tmp_path):
    """The town's parameters, each in a CRS of its own."""
    city = grid_town(6, 8, tall_from_x=-50)
    city.save(tmp_path / "town.emgrid")
    layer([shapely.LineString([(-50, -400), (-50, 400)])]).to_crs(25832).to_file(tmp_path / "river.shp")
    west, south, east, north = geopandas.GeoSeries([city.area], crs=4326).to_crs(3857).total_bounds
    return {
        "EXTENT": f"{west},{east},{south},{north} [EPSG:3857]",
        "OSM": str(tmp_path / "town.emgrid"),
        "BORDER_LAYER": str(tmp_path / "river.shp"),
        "TERRAIN_LAYER": str(write_hill(tmp_path / "hill.tif")),
        "OUTPUT": str(tmp_path / "my results"),
    }


@pytest.fixture
def customers(tmp_path):
    points = shapely.points([(-330, -240), (-240, 40), (250, 150), (340, -50)])
    table = layer(points, name=["<b>A</b>", "Töölö", "C", "D"], **{WEIGHT: [1, 2, 9, 1]})
    table.to_crs(3035).to_file(tmp_path / "customers.gpkg")
    return tmp_path / "customers.gpkg"


def summary(town):
    return json.loads(Path(town["OUTPUT"], "summary.json").read_text())


def test_the_dialogs_offer_every_flag_of_the_commands(qgis, town):
    found = qgis.probe("try_each_parameter", town["BORDER_LAYER"], town["TERRAIN_LAYER"])
    for name, parameters in found.items():
        command, reached = get_command(app).commands[name], set()
        for parameter, seen in parameters.items():
            assert seen["arguments"][0] == name and seen["help"], parameter
            command.make_context(name, seen["arguments"][1:])  # the command's own parser takes it
            flags = {flag.partition("=")[0] for flag in seen["arguments"][1:]} - {"--out"}
            assert len(flags) == (not parameter.endswith(("OUTPUT", "_ENDING"))), parameter
            reached |= flags
        missing = [each.opts for each in command.params if not reached & {*each.opts, *each.secondary_opts}]
        assert missing == [["--out"]]

    plan = found["plan"]
    assert "--altitude=7" in plan["ALTITUDE"]["arguments"] and "SURFACE_ENDING" in plan
    assert plan["SEED"]["advanced"] and not plan["SITES_LAYER"]["advanced"]
    assert len({seen["label"] for seen in plan.values()}) == len(plan)
    assert sorted(plan["METHOD"]["choices"]) == sorted(METHODS)
    # Models that were saved with release 0.1 hold these names, and a choice by its position.
    assert RELEASED_NAMES.keys() <= plan.keys()
    for parameter, choices in RELEASED_NAMES.items():
        assert plan[parameter]["choices"][: len(choices.split())] == choices.split()


def test_fit_runs_through_qgis_process_with_the_command_named_in_the_setting(qgis, town, tmp_path):
    qgis.install_plugin(command=Path(sys.executable).with_name("emgrid"))
    qgis.environment["PATH"] = "/usr/bin:/bin"
    del town["TERRAIN_LAYER"]
    done = qgis.run_process("emgrid:fit", **town, SAVE=tmp_path / "grid.emgrid")
    assert done.returncode == 0, done.stderr
    assert [summary(town)["grid"][key] for key in ("rows", "cols", "border")] == [6, 8, 4]
    assert (
        f"{town['OUTPUT']}/grid.geojson" in done.stdout
        and em.CityGrid.load(tmp_path / "grid.emgrid").rows == 6
    )


def test_plan_equals_the_librarys_and_protects_its_inputs(qgis, town, customers, tmp_path):
    zones, sites = tmp_path / "zones.gpkg", tmp_path / "sites.csv"
    layer([shapely.box(-200, -260, -150, 100)], name="Stadium").to_crs(32632).to_file(zones)
    places = layer(shapely.points([(-300, 0), (250, 50), (50, 250)])).get_coordinates()
    places.set_axis(["lon", "lat"], axis=1).to_csv(sites, index=False)  # a table without geometry
    options = {"NO_FLY_LAYER": zones, "MODEL": 1, "DEPOT_COUNT": 2, "SITES_LAYER": sites, "MISSIONS": True}
    options |= {"CUSTOMER_LAYER": customers, "DRONE": "paper", "CHARTS": 1, "BORDER_FROM": 0}
    options |= {"ALTITUDE": "200ft", "CLEARANCE": 6.5, "WITHIN": "90s", "TERRAIN_ENDING": 1}
    seen, overwriting, mistaken = qgis.run_toolbox(
        "emgrid:plan",
        town | options | {"WEIGHT": WEIGHT},
        town | {"CUSTOMER_LAYER": f"{town['OUTPUT']}/customers.geojson"},
        town | {"DRONE": "<i>none</i>"},
    )
    assert seen["error"] is None
    with quietly():
        city = em.City.read(town["OSM"], terrain=town["TERRAIN_LAYER"] + ":ft")
        airspace = em.build_airspace(
            city, town["BORDER_LAYER"], no_fly=zones, altitude="200ft", clearance=6.5
        )
        expected = em.plan_deliveries(airspace, customers, weight=WEIGHT, depots=2, sites=sites)
    found, folder = summary(town), Path(town["OUTPUT"])
    assert (found["model"], len(found["depots"]), found["deliveries"]) == ("airspace", 2, 13)
    assert (found["altitude_m"], found["within_min"]) == (60.96, 1.5)
    assert found["terrain"]["highest_m"] == expected.summary()["terrain"]["highest_m"]
    assert found["drone"]["stop_s"] == 0
    assert list(folder.glob("missions/*.plan")) and not list(folder.glob("km_by_*"))
    assert seen["results"]["TOTAL_KM"] == pytest.approx(expected.total_km, abs=0.01)
    assert seen["results"]["PROJECT"] == str(folder / "plan.qgz")
    assert seen["warnings"] == [f"Warning: {message}" for message in found["warnings"]]
    written = geopandas.read_file(seen["results"]["CUSTOMERS"])
    assert written["name"].tolist() == ["<b>A</b>", "Töölö", "C", "D"]

    names = [each["name"] for each in seen["layers"]]
    assert names[:2] == ["depots", "customers"] and names.index("no_fly") < names.index("streets")
    assert [each["name"] for each in seen["layers"] if not each["shown"]] == ["routes"]
    assert all(each["styled"] and "OpenStreetMap" in each["rights"][0] for each in seen["layers"])

    assert "is an input" in overwriting["error"]
    assert mistaken["error"].startswith("Error: ") and "<i>none</i>" in mistaken["error"]
    assert mistaken["layers"] == []
