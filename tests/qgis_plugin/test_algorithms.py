"""The built zip in real QGIS, running the installed command on a generated town."""

import json
import sys
from pathlib import Path

import geopandas
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.emgrid.solve import METHODS
from tests.maps.sketches import layer
from tests.support.qgis import Qgis
from tests.support.towns import grid_town

WEIGHT = "--parcels & $(a) day"


@pytest.fixture
def qgis(tmp_path):
    qgis = Qgis(tmp_path)
    qgis.install_plugin()
    return qgis


@pytest.fixture
def town(tmp_path):
    """The parameters that both algorithms share, each in a CRS of its own."""
    city = grid_town(6, 8, tall_from_x=-50)
    city.save(tmp_path / "town.emgrid")
    layer([shapely.LineString([(-50, -400), (-50, 400)])]).to_crs(25832).to_file(tmp_path / "river.shp")
    west, south, east, north = geopandas.GeoSeries([city.area], crs=4326).to_crs(3857).total_bounds
    return {
        "EXTENT": f"{west},{east},{south},{north} [EPSG:3857]",
        "OSM": str(tmp_path / "town.emgrid"),
        "BORDER_LAYER": str(tmp_path / "river.shp"),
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


@pytest.mark.parametrize(("algorithm", "layer_name"), [("fit", "grid"), ("plan", "routes")])
def test_both_algorithms_run_through_qgis_process(qgis, town, algorithm, layer_name):
    done = qgis.run_process(f"emgrid:{algorithm}", **town)
    assert done.returncode == 0, done.stderr
    assert [summary(town)["grid"][key] for key in ("rows", "cols", "border")] == [6, 8, 4]
    assert f"{town['OUTPUT']}/{layer_name}.geojson" in done.stdout


def test_fit_runs_the_command_named_in_the_setting(qgis, town):
    qgis.install_plugin(command=Path(sys.executable).with_name("emgrid"))
    qgis.environment["PATH"] = "/usr/bin:/bin"
    seen = qgis.run_toolbox("emgrid:fit", **town)
    assert seen["error"] is None
    assert [summary(town)["grid"][key] for key in ("rows", "cols", "border")] == [6, 8, 4]
    assert seen["results"]["GRID"] == f"{town['OUTPUT']}/grid.geojson"


def test_plan_equals_the_librarys_and_protects_its_inputs(qgis, town, customers, tmp_path):
    zones = tmp_path / "zones.gpkg"
    layer([shapely.box(-200, -260, -150, 100)], name="Stadium").to_crs(32632).to_file(zones)
    options = {"WEIGHT": WEIGHT, "NO_FLY_LAYER": zones, "MODEL": 1, "DEPOT_COUNT": 2}
    seen = qgis.run_toolbox("emgrid:plan", **town, **options, CUSTOMER_LAYER=customers)
    assert seen["error"] is None
    with quietly():
        airspace = em.build_airspace(em.City.load(town["OSM"]), town["BORDER_LAYER"], no_fly=zones)
        expected = em.plan_deliveries(airspace, customers, weight=WEIGHT, depots=2)
    found = summary(town)
    assert (found["model"], len(found["depots"]), found["deliveries"]) == ("airspace", 2, 13)
    assert seen["results"]["TOTAL_KM"] == pytest.approx(expected.total_km, abs=0.01)
    assert seen["warnings"] == [f"Warning: {message}" for message in found["warnings"]]
    written = seen["results"]["CUSTOMERS"]
    assert geopandas.read_file(written)["name"].tolist() == ["<b>A</b>", "Töölö", "C", "D"]

    names = [each["name"] for each in seen["layers"]]
    assert names[:3] == ["depots", "customers", "routes"] and "no_fly" in names and names[-1] == "streets"
    assert all(each["styled"] and "OpenStreetMap" in each["rights"][0] for each in seen["layers"])

    assert "is an input" in qgis.run_toolbox("emgrid:plan", **town, CUSTOMER_LAYER=written)["error"]


def test_our_error_reaches_the_user_and_every_method_is_offered(qgis, town, customers):
    seen = qgis.run_toolbox("emgrid:plan", **town, CUSTOMER_LAYER=customers, WEIGHT="<i>none</i>")
    assert seen["error"].startswith("Error: ") and "<i>none</i>" in seen["error"]
    assert seen["layers"] == []
    assert sorted(seen["choices"]["METHOD"]) == sorted(METHODS)
