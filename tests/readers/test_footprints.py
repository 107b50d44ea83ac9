"""A tower and a house, as the building files of cities and map services hold them."""

import gzip
import json
import sqlite3
import struct
from contextlib import closing

import geopandas
import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.readers import footprints
from emgrid_geo.readers.heights import storey_ceiling

AREA = shapely.box(-73.99, 40.74, -73.98, 40.75)
PLOTS = [shapely.box(-73.988, 40.742, -73.987, 40.743), shapely.box(-73.984, 40.746, -73.9835, 40.7465)]
FAR = shapely.box(-73.5, 40.2, -73.499, 40.201)


def read(source, height_column=None):
    return footprints.read_footprints(source, AREA, height_column)["buildings"]


def layer(shapes=PLOTS, **columns):
    return GeoDataFrame(columns, geometry=list(shapes), crs=4326)


def assert_both(buildings, heights=(90, 12)):
    assert buildings["height_m"].tolist() == pytest.approx(heights, abs=0.1, nan_ok=True)
    assert shapely.area(shapely.symmetric_difference(buildings.geometry.to_numpy(), PLOTS)).max() < 1e-11


@pytest.mark.parametrize("building", [[None, "yes"], ["", "house"], [None, None]])
def test_a_partly_filled_building_column_drops_nothing(building):
    assert_both(read(layer(building=building, height=[90, 12])))
    assert_both(read(layer(building=building, height=[None, 12])), [np.nan, 12])


def test_what_is_no_footprint_is_counted():
    others = [AREA, PLOTS[0].buffer(1e-4), PLOTS[0].centroid, AREA.centroid, None]
    table = layer(
        PLOTS + others,
        name=["Tower", "House", "Mall", "Ruin", "Door", "Kiosk", "Lost"],
        building=["yes", None, None, "no", "entrance", "kiosk", "yes"],
        landuse=[None, None, "brownfield", *[None] * 4],
        height=[90, 12, *[None] * 5],
    )
    with pytest.warns(em.EMGridWarning) as caught:
        assert_both(read(table))
    labels = [str(each.message).rpartition("(")[2].partition(" of ")[0] for each in caught]
    assert labels == ["Lost", "Kiosk", "Mall, Ruin"]


@pytest.mark.parametrize(
    "columns",
    [
        {"building_l": ["30", None], "height": [None, "12"]},
        {"building:l": [30, 4]},
        {"BUILDING_H": ["90 m", "12"]},
        {"height": ["9.0E+01", 12]},
        {"measuredHe": [90, 12]},
        {"storeysAbo": [30, 4]},
        {"other_tags": ['"note"=>"a \\"b\\", c","height"=>"90"', '"building:levels"=>"4"']},
        {"height": [90, None], "other_tags": [None, '"height"=>"12"']},
        {"tags": ['{"height": "90"}', {"building:levels": "4"}]},
        {"Gebäudehöhe (m)": ["90,0", "12"]},
        {"NB_ETAGES": [30, 4]},
    ],
)
@pytest.mark.filterwarnings("ignore:.*is read as metres:emgrid_geo.EMGridWarning")
def test_heights_under_cut_packed_and_foreign_names(columns):
    assert_both(read(layer(**columns)))


def test_storeys_stay_apart_from_measured_heights_and_the_kind_is_kept():
    table = layer(PLOTS * 2, height=[90, *[None] * 3], num_floors=[20, 10, 10, None])
    table = table.assign(
        **{"class": ["office", "Apartments", None, None], "subtype": [None, None, "industrial", 7]}
    )
    buildings = read(
        table.assign(roof_height=[None, 9, None, None], roof_shape=["flat", "gabled", None, None])
    )
    assert buildings["height_source"].tolist() == ["measured", "storeys", "storeys", "unknown"]
    assert buildings["kind"].tolist() == ["office", "apartments", "industrial", "yes"]
    assert buildings["pitched_roof"].tolist() == [False, True, False, False]
    cautious = storey_ceiling(buildings["kind"][1:3], np.full(2, 10.0), np.zeros(2), np.array([9.0, 0]))
    assert buildings["obstacle_height_m"][:3].tolist() == [90, *cautious]


def test_a_chimney_and_a_tall_point_among_the_footprints_are_structures():
    tags = [None, None, '"man_made"=>"chimney"', None]
    table = layer(
        [*PLOTS, AREA.centroid.buffer(1e-4), AREA.centroid], height=[90, 12, 150, 80], other_tags=tags
    )
    features = footprints.read_footprints(table, AREA, None)
    assert_both(features["buildings"])
    assert features["structures"]["height_m"].tolist() == [150, 80]


def test_a_cut_or_packed_column_can_be_named():
    assert_both(read(layer(building_l=[30, 4]), "building_l:storeys"))
    for column in ("other_tags", "height"):
        assert_both(read(layer(other_tags=['"height"=>"90"', '"height"=>"12"']), column))


def test_heights_in_a_file_that_is_measured_in_feet(tmp_path):
    layer(height=[295.3, 39.4]).to_crs(2263).to_file(path := tmp_path / "b.gpkg")
    with pytest.warns(em.EMGridWarning, match="read as feet, going by the unit of its CRS.*height:m"):
        assert_both(read(path))
    assert_both(read(path, "height:m"), [295.3, 39.4])
    assert_both(read(layer(height_m=[90, 12]).to_crs(2263)))
    assert_both(read(layer(height=["90", "12"], osm_id=[1, 2]).to_crs(2263)))


def test_storeys_tell_feet_from_metres_whatever_the_crs():
    with pytest.warns(em.EMGridWarning, match="feet, going by the storeys"):
        assert_both(read(layer(PLOTS * 3, height=[295.3, 39.4] * 3, floors=[25, 3] * 3))[:2])
    assert_both(read(layer(PLOTS * 3, height=[90, 12] * 3, floors=[25, 3] * 3).to_crs(2263))[:2])


@pytest.mark.parametrize("write", [shapely.to_wkt, shapely.to_geojson, lambda shape: shape.wkb_hex])
def test_footprints_in_a_text_table(tmp_path, write):
    shapes = [PLOTS[0].segmentize(5e-7), FAR, PLOTS[1]]
    table = pd.DataFrame({"latitude": 40.745, "longitude": -73.985, "ROOF": [295.3, 1, 39.4]})
    table.assign(the_geom=[write(shape) for shape in shapes]).to_csv(tmp_path / "b.csv.gz", index=False)
    assert_both(read(tmp_path / "b.csv.gz", "ROOF:ft"))


def test_a_feature_a_line_with_minus_one_for_no_height(tmp_path):
    features = json.loads(layer([*PLOTS, FAR], height=[90, -1, 5]).to_json())["features"]
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress("\n".join(map(json.dumps, features)).encode()))
    assert_both(read(tmp_path / "b.csv.gz"), [90, np.nan])


@pytest.mark.parametrize("has_boxes", [True, False])
def test_overtures_buildings_are_read_for_the_area_alone(tmp_path, monkeypatch, has_boxes):
    layer(
        [*PLOTS, FAR, AREA],
        names=[{"primary": "Tower"}, None, None, {"primary": "Metro"}],
        height=[90, None, 5, None],
        num_floors=[None, 4, None, None],
        is_underground=[False, False, False, True],
    ).to_parquet(tmp_path / "b.parquet", write_covering_bbox=has_boxes)
    loaded, read_parquet = [], geopandas.read_parquet
    monkeypatch.setattr(
        geopandas, "read_parquet", lambda *a, **k: loaded.append(read_parquet(*a, **k)) or loaded[0]
    )
    with pytest.warns(em.EMGridWarning, match=r"1 feature .* underground \(Metro"):
        assert_both(buildings := read(tmp_path / "b.parquet"))
    assert (buildings["name"].tolist(), len(loaded[0])) == (["Tower", None], 3 if has_boxes else 4)


def solid(plot, height, kinds):
    """WKB of a block that stands on ground 20 m high, as triangles."""
    ring = shapely.get_coordinates(plot)
    low, high = (np.column_stack([ring, [z] * 5]) for z in (20, 20 + height))
    faces = [high[[0, 1, 2, 0]], high[[0, 2, 3, 0]]]
    faces += [np.array([low[n], low[n + 1], high[n + 1], low[n]]) for n in range(4)]
    parts = (struct.pack("<BIII", 1, kinds[1], 1, 4) + face.astype("<f8").tobytes() for face in faces)
    return struct.pack("<BII", 1, kinds[0], len(faces)) + b"".join(parts)


@pytest.mark.parametrize(
    ("file", "kinds", "declared"),
    [
        ("b.shp", (1016, 1017), None),
        ("b.gpkg", (1016, 1017), "TIN"),
        ("b.gpkg", (1015, 1003), "POLYHEDRALSURFACE"),
        ("b.gpkg", (1006, 1003), None),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_solid_gives_its_footprint_and_its_height(tmp_path, file, kinds, declared):
    plots = layer().to_crs(32618).geometry
    solids = np.array(
        [solid(plot, height, kinds) for plot, height in zip(plots, (90, 12), strict=True)], object
    )
    options = {"layer_options": {"SHPT": "MULTIPATCH"}} if file == "b.shp" else {}
    pyogrio.raw.write(
        tmp_path / file, solids, [np.arange(2)], ["n"], crs="EPSG:32618", geometry_type="Unknown", **options
    )
    if declared:
        with closing(sqlite3.connect(tmp_path / file)) as database, database:
            database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = ?, z = 1", [declared])
    assert_both(read(tmp_path / file))


def test_the_z_of_a_flat_footprint_is_no_height():
    rings = [np.column_stack([shapely.get_coordinates(plot), [5, 9, 9, 5, 5]]) for plot in PLOTS]
    sloping = [shapely.MultiPolygon([shapely.Polygon(ring)]) for ring in rings]
    with pytest.warns(em.EMGridWarning, match="No column"):
        assert_both(read(sloping), [np.nan, np.nan])
