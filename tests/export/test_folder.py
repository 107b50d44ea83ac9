"""What the files hold, read back by json, csv and GDAL."""

import csv
import datetime as dt
import json
import sqlite3
import zipfile
from contextlib import closing
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.base.record import quietly, warn
from emgrid_geo.export.csv_files import write_csv
from emgrid_geo.export.folder import write_folder
from tests.export.exports import Export, every_layer, write_layers
from tests.maps.sketches import AWKWARD_NAMES, customers, depots, layer
from tests.release.town import write_hill
from tests.support.towns import grid_town, lonlat


def strict_json(path):
    return json.loads(path.read_bytes(), parse_constant=pytest.fail)


def column(path, name):
    return [feature["properties"][name] for feature in strict_json(path)["features"]]


def test_the_folder_is_complete_and_the_same_every_time(tmp_path):
    class WarnsWhileSaved(Export):
        def tables(self):
            warn("Late.")
            return super().tables()

    result = WarnsWhileSaved(every_layer(), warnings=("Early.",), total_km=np.float32("nan"))
    for name in "ab":
        with pytest.warns(EMGridWarning, match="Late"):
            assert write_folder(result, tmp_path / name) == tmp_path / name
    files = {path.name: path.read_bytes() for path in (tmp_path / "a").glob("[!.]*")}
    layers = {f"{name}.{suffix}" for name in result.layers() for suffix in ("geojson", "qml")}
    exact = layers | {"plan.gpkg", "plan.qgz", "summary.json", "deliveries.csv"}
    assert set(files) == exact | {"map.html", "plan.png"}
    assert [name for name in exact if files[name] != (tmp_path / "b" / name).read_bytes()] == []
    summary = strict_json(tmp_path / "a/summary.json")
    assert summary["warnings"] == ["Early.", "Late."] and summary["total_km"] is None
    assert "OpenStreetMap" in summary["attribution"]


def test_layers_follow_rfc_7946_and_read_back_equal(tmp_path):
    layers = every_layer()
    write_layers(layers, tmp_path)
    for name, table in layers.items():
        collection = strict_json(tmp_path / f"{name}.geojson")
        assert "crs" not in collection and "OpenStreetMap" in collection["attribution"]
        assert len({feature["geometry"]["type"] for feature in collection["features"]}) == 1
        for file in (f"{name}.geojson", "plan.gpkg"):
            back = pyogrio.read_dataframe(tmp_path / file, layer=name)
            assert back.crs == "EPSG:4326" and set(back.columns) == set(table.columns)
            assert shapely.hausdorff_distance(back.geometry.array, table.geometry.array).max() < 1e-7
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature in collection["features"]]
        for part in shapely.get_parts([shape for shape in shapes if shape.area]):
            assert part.exterior.is_ccw and not any(ring.is_ccw for ring in part.interiors)


@pytest.mark.parametrize("name", ["go!", "Töölö #1? 100%.zip"])
def test_the_geopackage_has_a_spatial_index_in_a_folder_of_any_name(tmp_path, name):
    (tmp_path / name).mkdir()
    write_layers(every_layer(), tmp_path / name)
    package = (tmp_path / name / "plan.gpkg").rename(tmp_path / "moved.gpkg")
    assert pyogrio.read_info(package, layer="routes")["capabilities"]["fast_spatial_filter"]
    near = lonlat(shapely.box(240, 190, 260, 210)).bounds
    assert pyogrio.read_dataframe(package, layer="customers", bbox=near)["customer"].tolist() == [4]
    assert pyogrio.get_gdal_config_option("OGR_CURRENT_DATE") is None


def test_rounding_keeps_slivers_valid_and_long_layers_whole(tmp_path):
    corners = np.random.default_rng(0).uniform(-3e-7, 3e-7, (10_001, 3, 2)) + np.array([11, 48])
    slivers = GeoDataFrame(
        {"n": range(len(corners)), "name": None, "height_m": 1.0},
        geometry=shapely.polygons(corners),
        crs=4326,
    )
    write_layers({"obstacles": slivers}, tmp_path)
    back = pyogrio.read_dataframe(tmp_path / "obstacles.geojson")
    assert back["n"].tolist() == slivers["n"].tolist()
    assert back.geometry.notna().mean() > 0.5 and back.geometry.dropna().is_valid.all()


@pytest.mark.parametrize(
    ("given", "in_json", "in_package"),
    [
        (["00100", None], ["00100", None], None),
        (pd.array([2**60 + 1, None], dtype="Int64"), [2**60 + 1, None], None),
        (pd.array([True, None], dtype="boolean"), [True, None], None),
        (pd.array([0.1, None], dtype="Float32"), [0.1, None], None),
        (pd.array([0.1, None], dtype="Float64"), [0.1, None], None),
        (np.array([0.1, np.inf], dtype="float32"), [0.1, None], None),
        (np.array([2**64 - 1, 1], dtype="uint64"), [2**64 - 1, 1], [str(2**64 - 1), "1"]),
        (pd.Categorical(["a", None]), ["a", None], None),
        (pd.to_datetime(["2024-05-01 08:30+02:00", None]), ["2024-05-01T08:30:00+02:00", None], None),
        (pd.to_timedelta(["90min", None]), ["0 days 01:30:00", None], None),
        ([dt.date(2024, 5, 1), None], ["2024-05-01", None], None),
        ([Decimal("1.5"), 2], [1.5, 2], None),
        (["12a", 12], ["12a", 12], ["12a", "12"]),
        ([[1, np.nan], {"k": "é"}], [[1, None], {"k": "é"}], ["[1, null]", '{"k": "é"}']),
        ([b"\x00\xff", shapely.Point(1, 2)], ["00ff", "POINT (1 2)"], None),
        (pd.Series(["\udce9", "x"], dtype=object), ["\udce9", "x"], ["\\udce9", "x"]),
        (["a\0b", "x"], ["a\0b", "x"], ["a b", "x"]),
        ([None, None], [None, None], None),
    ],
)
def test_a_users_column_of_any_type_survives(tmp_path, given, in_json, in_package):
    write_layers({"customers": customers([(0, 0), (9, 9)], own=given)}, tmp_path)
    assert column(tmp_path / "customers.geojson", "own") == in_json
    with closing(sqlite3.connect(tmp_path / "plan.gpkg")) as package:
        assert [value for (value,) in package.execute("SELECT own FROM customers")] == (in_package or in_json)


def test_names_stay_text_and_never_reach_a_style(tmp_path):
    names = [*AWKWARD_NAMES, '"); DROP TABLE depots; --', "]]></qgis>", "two\nlines"]
    points = [(number, 0) for number in range(len(names))]
    plain = {"customers": customers(points), "depots": depots(points, label="x")}
    awkward = {
        "customers": customers(points, label=names, **dict.fromkeys(names, 1)),
        "depots": depots(points, label=names),
    }
    for name, layers in {"plain": plain, "awkward": awkward}.items():
        (tmp_path / name).mkdir()
        write_layers(layers, tmp_path / name)
    for name in awkward:
        assert column(tmp_path / f"awkward/{name}.geojson", "label") == names
        assert (tmp_path / f"awkward/{name}.qml").read_text() == (tmp_path / f"plain/{name}.qml").read_text()
    back = pyogrio.read_dataframe(tmp_path / "awkward/plan.gpkg", layer="customers")
    assert back["label"].tolist() == names and set(names) < set(back.columns)


def test_csv_holds_no_formula_and_negative_numbers_stay(tmp_path):
    formulas = ["=1+1", "+A1", "-1+1", "@SUM(A1)", "\t=1", "\r=1", " =1"]
    harmless = ["-87.6", "+1e3", "a\r=1", "a,=1", 'say "hi"', "Töölö", "00100"]
    table = pd.DataFrame({"=head": formulas, "text": harmless, "number": -1.5, "mixed": [-1, *formulas[1:]]})
    write_csv(table, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(encoding="utf-8", newline="") as file:
        first, text, number, mixed = zip(*csv.reader(file), strict=True)
    assert list(first) == [f"'{cell}" for cell in ["=head", *formulas]]
    assert list(text[1:]) == harmless and set(number[1:]) == {"-1.5"}
    assert mixed[1:3] == ("-1", "'+A1")


def test_a_plan_with_a_gap_in_a_nullable_column_is_saved_with_its_flights(tmp_path):
    own = pd.array([1.5, None], dtype="Float64")
    with quietly():
        plan = em.plan_deliveries(
            em.fit_grid(grid_town()), layer(shapely.points([(-250, 50), (250, 50)]), own=own)
        )
        folder = plan.save(tmp_path / "out", missions=True, autopilot="px4")
    assert column(folder / "customers.geojson", "own") == [1.5, None]
    listed = strict_json(folder / ".emgrid-files.json")["files"]
    assert {"flights.kml", "plan.qgz", "missions/index.csv"} <= set(listed)
    mission = strict_json(next(folder.glob("missions/*.plan")))
    assert mission["mission"]["firmwareType"] == 12  # MAVLink's number for PX4


def test_the_terrains_credit_is_on_every_export(tmp_path):
    with quietly():
        city = grid_town().with_terrain(write_hill(tmp_path / "hill.tif"))
    city = replace(city, terrain=replace(city.terrain, credit="Heights by the Survey"))
    folder = write_folder(Export(every_layer(), city=city), tmp_path / "out")
    with zipfile.ZipFile(folder / "plan.qgz") as project:
        texts = [project.read("plan.qgs").decode()]
    texts += [strict_json(folder / name)["attribution"] for name in ("summary.json", "routes.geojson")]
    texts += [pyogrio.read_info(folder / "plan.gpkg", layer="routes")["layer_metadata"]["DESCRIPTION"]]
    assert all("OpenStreetMap" in text and "Heights by the Survey" in text for text in texts)
