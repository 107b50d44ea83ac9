"""The output folder in real QGIS, after it has been moved."""

import re
import shutil
import subprocess
import zipfile
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from matplotlib.image import imread
from pyproj import Geod

from emgrid_geo.base.record import quietly
from emgrid_geo.export.folder import replacing_folder
from emgrid_geo.maps import palette
from tests.export.exports import every_layer, write_layers
from tests.maps.sketches import customers, depots, place
from tests.maps.test_summary import WARNINGS
from tests.release.town import write_hill
from tests.support.qgis import SYSTEM_PYTHON, Qgis
from tests.support.towns import grid_town

DRAWN = {
    "zones": [["Open: straight flight"], ["Urban: along streets"]],
    "grid": [["Grid"]],
    "corridors": [["Flyable streets"]],
    "border": [["Border column"], ["Border"]],
    "vertices": [["Vertex in the area"]] * 2,
    "obstacles": [["Obstacle"]] * 2,
    "no_fly": [["No-fly zone"]],
    "geozones": [["Prohibited zone: blocks"], ["Zone that needs authorisation: no effect"]],
    "site_costs": [["A depot here loses under 1%"], ["A depot here loses 50% or more"]],
    "routes": [
        ["Depot 1"],
        ["Depot 1", "Tight routes"],
        ["Depot 1", "Unchecked routes"],
        ["Depot 2", "Routes in conflict"],
    ],
    "customers": [["Depot 1"], ["Reached late"], ["Depot 1"], ["Depot 2"], ["Not served"]],
    "depots": [["Depot 1"], ["Depot 2", "Already built"]],
}
TOTALS = (
    ("Total", "12.3 km"),
    ("Drone", "[% 1+1 %] & <b>\x01"),
    *((f"Row {n}", "more " * 20) for n in range(30)),
)


def save(layers, folder, **options):
    with replacing_folder(folder) as staging:
        write_layers(layers, staging, **options)


def opened(layers, home, **options):
    save(layers, home / "first", **options)
    shutil.move(home / "first", home / "moved & renamed")
    return Qgis(home).probe("open_all", home / "moved & renamed", home / "map.png", home / "page.png")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("qgis")


@pytest.fixture(scope="module")
def seen(home):
    with quietly():
        city = grid_town().with_terrain(write_hill(home / "hill.tif"))
    return opened(every_layer(), home, city=city, totals=TOTALS, warnings=WARNINGS)


def pixels_of(path):
    return np.rint(imread(path)[..., :3] * 255).astype(int)


def rgb(colour):
    return np.array(list(bytes.fromhex(colour[1:])))


def assert_nothing_overlaps(project):
    boxes = {name: shapely.box(*box).buffer(-0.3) for name, box in project["boxes"].items()}
    assert [
        name for name, box in boxes.items() if not shapely.box(0, 0, *project["page_mm"]).contains(box)
    ] == []
    assert [pair for pair in combinations(boxes, 2) if boxes[pair[0]].intersects(boxes[pair[1]])] == []


def test_every_layer_opens_in_its_place_with_its_style(seen, home):
    layers = every_layer()
    assert set(seen["geojson"]) == set(layers)
    assert set(seen["gpkg"]) == {*layers, "area", "streets", "buildings", "traffic", "contours"}
    for form in (seen["geojson"], seen["gpkg"]):
        for name, layer in form.items():
            assert layer["valid"] and layer["styled"] and all(layer["drawn"]), name
            assert layer["crs"] == "EPSG:4326"
            assert layer["labelled"] == (name in ("depots", "geozones", "streets", "contours"))
        for name, table in layers.items():
            assert form[name]["bounds"] == pytest.approx(table.total_bounds, abs=1e-7)
            assert form[name]["drawn"] == DRAWN[name]
    assert all("© OpenStreetMap contributors" in layer["abstract"] for layer in seen["gpkg"].values())
    pixels = pixels_of(home / "map.png")
    for colour in (*palette.DEPOTS[:2], palette.HEAT[0], palette.CONFLICT, palette.CHECKS["tight"]):
        assert (pixels == rgb(colour)).all(axis=2).any(), colour


def test_the_geopackage_is_valid_and_looking_at_it_is_no_edit(seen, home):
    folder = home / "moved & renamed"
    validator = [SYSTEM_PYTHON, "-m", "osgeo_utils.samples.validate_gpkg", folder / "plan.gpkg"]
    verdict = subprocess.run(validator, capture_output=True, text=True)
    assert verdict.returncode == 0, verdict.stderr
    save(every_layer(), folder)
    assert not list(folder.glob("*edited*"))


def test_the_project_finds_its_layers_grouped_and_credited(seen):
    project = seen["project"]
    layers = project["layers"]
    assert project["messages"] == [] and project["crs"] == "EPSG:32632"
    assert all(
        each["valid"] and each["crs"] == "EPSG:4326" and "OpenStreetMap" in each["rights"][0]
        for each in layers
    )
    assert list(dict.fromkeys(each["group"] for each in layers)) == [
        "Plan",
        "Flight model",
        "Hazards",
        "City",
    ]
    assert [each["name"] for each in layers[:2]] == ["Depots", "Customers"]
    assert [each["name"] for each in layers if not each["shown"]] == ["Single routes"]
    vectors = [each["source"] for each in layers if each["name"] != "Hill shading"]
    assert len(vectors) == len(seen["gpkg"]) == len(layers) - 1
    assert all("moved & renamed/plan.gpkg|" in source for source in vectors)


def test_the_page_has_a_legend_a_true_scale_and_literal_totals(seen):
    project = seen["project"]
    texts = {name: text.replace("\N{ZERO WIDTH SPACE}", "") for name, text in project["texts"].items()}
    assert texts["value 1"] == "12.3 km" and texts["value 2"] == r"[% 1+1 %] & <b>\x01"
    assert "OpenStreetMap" in texts["credit"] and "summary.json" in texts["more"]
    legend = [line.replace("\N{ZERO WIDTH SPACE}", "") for line in project["legend"]]
    assert legend[:2] == ["Depot 1: A and B", "Depot 2: [% 1+1 %] <&>"]
    assert {"Reached late", "Routes in conflict", "Route of up to 100 deliveries", "No-fly zone"} <= set(
        legend
    )

    west, south, east, north = project["map_bounds"]
    assert shapely.box(west, south, east, north).contains(grid_town().area)
    true_width = Geod(ellps="WGS84").inv(west, south, east, south)[2]
    assert project["map_width_m"] == pytest.approx(true_width, rel=1e-3)
    assert project["scale_is_linked"] and 0.03 < project["scale_segment_m"] / true_width < 0.2
    assert_nothing_overlaps(project)


def test_a_full_page_keeps_the_warning_that_decides_and_prints_no_flag(seen):
    texts = seen["project"]["texts"]
    assert (texts["name 6"], texts["value 6"]) == ("Warning", "3 routes are unchecked.")
    assert not re.search(r"`|--[a-z]|7, 9", " ".join(texts.values()))


def test_bold_text_names_its_face_since_qgis_4_misreads_the_weight(seen, home):
    with zipfile.ZipFile(home / "moved & renamed" / "plan.qgz") as archive:
        project = ElementTree.fromstring(archive.read("plan.qgs"))
    faces = {(text.get("fontWeight"), text.get("namedStyle")) for text in project.iter("text-style")}
    assert faces - {("50", "Italic")} == {("75", "Bold"), ("50", "Regular")}
    assert project.find(".//LayoutItem[@id='title']/LabelFont").get("style") == "Bold"


def test_the_page_shows_a_busy_route_thicker_and_the_hill_shaded(seen, home):
    page, project = pixels_of(home / "page.png"), seen["project"]
    west, south, east, north = project["map_bounds"]
    left, top, right, bottom = np.array(project["boxes"]["map"]) * page.shape[1] / project["page_mm"][0]

    def around(x, y, reach):
        lon, lat = place(x, y)
        column = round(np.interp(lon, (west, east), (left, right)))
        row = round(np.interp(lat, (south, north), (bottom, top)))
        return page[row - reach : row + reach, column - reach : column + reach]

    def ink(x, y):
        return (np.abs(around(x, y, 10) - rgb(palette.DEPOTS[0])).sum(axis=2) < 150).sum()

    assert ink(-200, -125) > 3 * ink(-200, -25) > 0
    lit, shaded = (np.median(around(x, y, 3)) for x, y in ((-345, 70), (-147, -120)))
    assert shaded < lit - 10


def test_no_routes_many_depots_and_awkward_columns(tmp_path):
    own = {"id": [7, 7], "Name": ["a", "b"], "name": ["</qgis>", None], 'say "hi"': [1.5, np.nan]}
    layers = {
        "routes": every_layer()["routes"].iloc[:0],
        "customers": customers([(0, 0), (10, 10)], **own),
        "depots": depots([(20 * number, 0) for number in range(9)]),
    }
    seen = opened(layers, tmp_path, city=grid_town(8, 6), totals=TOTALS)
    for form in (seen["geojson"], seen["gpkg"]):
        assert form["routes"]["valid"] and form["routes"]["drawn"] == []
        assert form["customers"]["drawn"] == [["Depots 1, 8"]] * 2
        assert form["depots"]["drawn"][6:] == [["Depot 7"], ["Depots 1, 8"], ["Depots 2, 9"]]
    assert seen["gpkg"]["routes"]["styled"]
    assert seen["geojson"]["customers"]["fields"][-4:] == list(own)
    assert seen["gpkg"]["customers"]["fields"][-4:] == ["id", "Name", "name_2", 'say "hi"']
    assert seen["project"]["legend"][:2] == ["Depot", "Customer, in its depot's colour"]
    assert seen["project"]["page_mm"] == [297, 210]
    assert_nothing_overlaps(seen["project"])
