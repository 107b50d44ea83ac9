"""The output folder in real QGIS."""

import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from emgrid_geo.export.folder import replacing_folder, write_layers
from emgrid_geo.maps import palette
from tests.export.exports import Export, every_layer
from tests.maps.sketches import customers, depots
from tests.support.qgis import SYSTEM_PYTHON, Qgis

DRAWN = {
    "zones": [["Open: straight flight"], ["Urban: along streets"]],
    "grid": [["Grid"]],
    "corridors": [["Flyable street"]],
    "border": [["Border column"], ["Border"]],
    "vertices": [["Vertex in the area"]] * 2,
    "obstacles": [["Obstacle"]] * 2,
    "no_fly": [["No-fly zone"]],
    "site_costs": [["Extra km: under 1%"], ["Extra km: 50% or more"]],
    "routes": [["Depot 1"], ["Depot 2", "Touches an obstacle"]],
    "customers": [["Depot 1"], ["Depot 2"], ["Not served"]],
    "depots": [["Depot 1"], ["Depot 2", "Already built"]],
}


def save(layers, folder):
    with replacing_folder(folder) as staging:
        write_layers(Export(layers), staging)


def opened(layers, home):
    save(layers, home / "out")
    return Qgis(home).probe("open_folder", home / "out", home / "map.png")


def test_every_layer_opens_in_its_place_with_its_style(tmp_path):
    layers = every_layer()
    seen = opened(layers, tmp_path)
    assert set(seen["geojson"]) == set(layers)
    assert set(seen["gpkg"]) == {*layers, "area", "streets", "buildings"}
    for form in seen.values():
        for name, layer in form.items():
            assert layer["valid"] and layer["styled"] and all(layer["drawn"]), name
            assert layer["crs"] == "EPSG:4326"
            assert layer["labelled"] == (name == "depots")
        for name, table in layers.items():
            assert form[name]["bounds"] == pytest.approx(table.total_bounds, abs=1e-7)
            assert form[name]["drawn"] == DRAWN[name]
    assert all("© OpenStreetMap contributors" in layer["abstract"] for layer in seen["gpkg"].values())

    pixels = {bytes(pixel) for pixel in np.uint8(imread(tmp_path / "map.png")[..., :3] * 255).reshape(-1, 3)}
    assert {bytes.fromhex(colour[1:]) for colour in (*palette.DEPOTS[:2], palette.HEAT[0])} <= pixels

    validator = [SYSTEM_PYTHON, "-m", "osgeo_utils.samples.validate_gpkg", tmp_path / "out/plan.gpkg"]
    verdict = subprocess.run(validator, capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr

    save(layers, tmp_path / "out")
    assert not list((tmp_path / "out").glob("*edited*")), "looking at a file is no edit"


def test_no_routes_many_depots_and_awkward_columns(tmp_path):
    own = {"id": [7, 7], "Name": ["a", "b"], "name": ["</qgis>", None], 'say "hi"': [1.5, np.nan]}
    seen = opened(
        {
            "routes": every_layer()["routes"].iloc[:0],
            "customers": customers([(0, 0), (10, 10)], **own),
            "depots": depots([(20 * number, 0) for number in range(9)]),
        },
        tmp_path,
    )
    for form in seen.values():
        assert form["routes"]["valid"] and form["routes"]["drawn"] == []
        assert form["customers"]["drawn"] == [["Depot 1"]] * 2
        assert form["depots"]["drawn"][6:] == [["Depot 7"], ["Depots 1, 8"], ["Depots 2, 9"]]
    assert seen["gpkg"]["routes"]["styled"]
    assert seen["geojson"]["customers"]["fields"][-4:] == list(own)
    assert seen["gpkg"]["customers"]["fields"][-4:] == ["id", "Name", "name_2", 'say "hi"']
