"""Whatever states a height counts, and a building is never lower than its base."""

import warnings

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.readers.footprints import read_footprints
from emgrid_geo.readers.heights import parse_height
from tests.support.needs import shared
from tests.support.osm import Sketch, box_area, sketch_town
from tests.support.towns import lonlat, obstacles_of

AREA = box_area(540, 340)
PLOT = shapely.box(-58, 0, -42, 40)
HEIGHTS = ["height_m", "height_source", "obstacle_height_m", "least_height_m"]


def read(town, folder, name="town.osm"):
    with warnings.catch_warnings(action="ignore", category=em.EMGridWarning):
        return em.City.read(town.save(folder / name), AREA)


def lone_building(folder, tags, shape=PLOT):
    town = Sketch()
    town.way(shape, {"building": "yes"} | tags)
    return read(town, folder)


@pytest.mark.parametrize("name", ["town.osm.pbf", "town.json"])
def test_a_stated_height_counts_whatever_the_kind(tmp_path, name):
    town = sketch_town()
    town.node((-50, 0), {"height": "110", "name": "bare"})
    town.node((-50, 10), {"natural": "tree", "est_height": "20"})
    town.node((-50, 15), {"natural": "tree", "height": "19"})
    town.node((-50, 20), {"man_made": "cross", "natural": "peak", "height": "30"})
    town.node((-50, 30), {"min_height": "55", "name": "hanging"})
    town.node((-50, 40), {"min_height": "55", "height": "10", "name": "thick"})
    town.node((-50, 50), {"man_made": "mast", "min_height": "55", "name": "raised"})
    town.node((-50, 60), {"tourism": "artwork", "height": "9"})
    town.node((-50, 70), {"man_made": "mineshaft", "height": "300", "location": "underground"})
    town.way(PLOT, {"man_made": "storage_tank", "height": "70"})
    town.way(PLOT.buffer(3), {"barrier": "fence", "height": "35"})
    city = read(town, tmp_path, name)
    found = city.structures.set_index("name")
    assert found[["height_m"]].assign(shape=found.geom_type).T.to_dict("list") == {
        "bare": [110, "Point"],
        "tree": [20, "Point"],
        "cross": [30, "Point"],
        "hanging": [58, "Point"],
        "thick": [65, "Point"],
        "raised": [115, "Point"],
        "storage tank": [70, "Polygon"],
        "fence": [35, "LineString"],
    }
    assert found["radius_m"]["bare"] > 10
    (warning,) = city.warnings
    assert "4 objects of an unusual kind (bare, 110 m; storage tank, 70 m; thick, 65 m)" in warning


def test_the_height_of_the_ground_is_left_out_and_that_of_a_sign_counts_and_both_are_named(tmp_path):
    town = sketch_town()
    town.node((-50, 0), {"natural": "peak", "name": "Hill", "height": "412"})
    town.way(shapely.box(-200, -100, 200, 100), {"place": "village", "name": "Town", "height": "380"})
    town.node((-50, 20), {"tourism": "information", "name": "Sign", "height": "395"})
    city = read(town, tmp_path)
    assert city.structures["name"].tolist() == ["Sign"]
    assert "(Sign, 395 m)" in city.warnings[0] and "(Hill, 412 m; Town, 380 m)" in city.warnings[1]


def test_a_point_in_a_building_counts_only_if_it_is_taller(tmp_path):
    town = sketch_town()
    town.node((100, 0), {"office": "diplomatic", "height": "120"})
    town.node((105, 0), {"tourism": "artwork", "height": "125"})
    town.way([(100, 10), (150, 10)], {"barrier": "fence", "height": "30"})
    town.node((110, 0), {"tourism": "artwork", "height": "12", "location": "roof"})
    assert sorted(read(town, tmp_path).structures["height_m"]) == [30, 125, 132]


def test_a_file_of_footprints_loses_none_to_columns_that_look_like_tags():
    table = GeoDataFrame({"landuse": ["retail"], "height": [50]}, geometry=[lonlat(PLOT)], crs=4326)
    for each in (table, table.assign(place="Old Town")):
        features = read_footprints(each, shapely.box(*AREA), None)
        assert {layer: len(rows) for layer, rows in features.items()} == {"buildings": 1}


def test_a_table_from_osmnx_gives_the_same():
    shapes = [PLOT, shapely.Point(0, 0), shapely.LineString([(0, 9), (50, 9)]), shapely.box(20, 20, 30, 30)]
    columns = {
        "building": ["yes", None, None, "no"],
        "man_made": [None, "column", None, None],
        "height": [None, "50", "60", "70"],
        "min_height": ["55", None, None, None],
    }
    table = GeoDataFrame(columns, geometry=lonlat(np.array(shapes)), crs=4326)
    features = read_footprints(table, shapely.box(*AREA), None)
    assert features["structures"]["height_m"].tolist() == [50, 60, 70]
    assert features["buildings"]["least_height_m"].tolist() == [58]


def test_a_column_of_bases_has_the_files_unit_unless_it_holds_the_elevation():
    shapes = lonlat(np.array([PLOT, shapely.box(0, 0, 9, 9), shapely.box(20, 20, 30, 30)]))
    table = GeoDataFrame({"height_ft": [30, 30, None], "MIN_HEIGHT": [0, 0, 100]}, geometry=shapes, crs=4326)
    buildings = read_footprints(table, shapely.box(*AREA), None)["buildings"]
    assert buildings["least_height_m"].tolist() == pytest.approx([0, 0, 33.48])
    with pytest.warns(em.EMGridWarning, match="'MIN_HEIGHT'.*elevation of the ground"):
        buildings = read_footprints(table.assign(MIN_HEIGHT=900), shapely.box(*AREA), None)["buildings"]
    assert buildings["height_m"].max() == pytest.approx(9.144)


def test_heights_in_wide_digits_and_with_primes():
    assert parse_height("\uff13\uff10\uff0e\uff15\uff4d") == 30.5
    assert parse_height("7\u20326\u2033") == pytest.approx(7.5 * 0.3048)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"min_height": "55"}, [np.nan, "unknown", np.nan, 58]),
        ({"building:min_level": "18"}, [np.nan, "unknown", np.nan, 57]),
        ({"min_height": "55", "height": "70"}, [70, "measured", 70, 0]),
        ({"min_height": "55", "height": "10"}, [65, "measured", 65, 0]),
        ({"building:min_level": "18", "height": "50"}, [50, "measured", 50, 0]),
        ({"building:min_level": "18", "building:levels": "2"}, [60, "storeys", 94, 0]),
        ({"building:min_level": "18", "building:levels": "20"}, [60, "storeys", 94, 0]),
        ({"building": "house", "min_height": "40"}, [np.nan, "presumed_low", 63, 43]),
    ],
)
def test_a_building_is_never_lower_than_its_base(tmp_path, tags, expected):
    (row,) = lone_building(tmp_path, tags).buildings[HEIGHTS].to_numpy().tolist()
    assert row == pytest.approx(expected, nan_ok=True)


def test_a_building_that_begins_high_is_an_obstacle_and_may_reach_any_height(tmp_path):
    city = lone_building(tmp_path, {"min_height": "55"})
    low, high = (obstacles_of(city, altitude=altitude) for altitude in (60, 100))
    assert [len(each) for each in (low.shapes, high.shapes, high.unknown_shapes)] == [1, 0, 1]


@pytest.mark.parametrize(
    ("tags", "source"),
    [
        ({"building": "public"}, "unknown"),
        ({"amenity": "courthouse"}, "unknown"),
        ({"building": "office", "office": "government"}, "unknown"),
        ({"building": "university", "historic": "building"}, "unknown"),
        ({"tourism": "attraction"}, "unknown"),
        ({"roof:shape": "dome"}, "unknown"),
        ({"building": "public", "height": "18"}, "measured"),
        ({"building": "apartments", "historic": "yes"}, "storeys"),
        ({"historic": "no"}, "storeys"),
    ],
)
def test_storeys_do_not_bound_a_landmark(tmp_path, tags, source):
    city = lone_building(tmp_path, {"building:levels": "4"} | tags)
    assert city.buildings["height_source"].tolist() == [source]
    assert len(obstacles_of(city).unknown_shapes) == (source == "unknown")
    with quietly():
        assert em.City.read(city.save(tmp_path / "town.emgrid")) == city


def test_a_small_landmark_keeps_its_storeys_and_a_tall_one_stays_an_obstacle(tmp_path):
    small = lone_building(tmp_path, {"building": "public", "building:levels": "2"}, shapely.box(0, 0, 15, 15))
    assert small.buildings["obstacle_height_m"].tolist() == [13]
    tall = lone_building(tmp_path, {"building": "government", "building:levels": "12"})
    assert len(obstacles_of(tall).shapes) == 1


def test_a_historic_tower_is_a_spire_and_a_high_base_makes_a_tall_neighbour(tmp_path):
    small = shapely.box(0, 0, 8, 8)
    tower = lone_building(tmp_path, {"historic": "tower", "building:levels": "2"}, small)
    assert tower.buildings["obstacle_height_m"].tolist() == [70]
    town = Sketch()
    town.way(small, {"building": "yes"})
    assert read(town, tmp_path).buildings["height_source"].tolist() == ["presumed_low"]
    town.way(PLOT, {"building": "yes", "min_height": "55"})
    assert set(read(town, tmp_path).buildings["height_source"]) == {"unknown"}


def test_a_building_whose_rings_have_swapped_roles_stays(tmp_path):
    town = Sketch()
    town.multipolygon([town.way(PLOT.buffer(-5))], [town.way(PLOT)], {"building": "yes"})
    assert read(town, tmp_path).metric.buildings.area.tolist() == pytest.approx([PLOT.area], rel=0.01)


@pytest.mark.parametrize(
    ("case", "obstacles", "unknown"),
    [("hazards/tall_unlisted", 9, 0), ("hazards/min_height", 2, 0), ("flights/capitol", 0, 1)],
)
def test_reported_cases(case, obstacles, unknown):
    with quietly():
        found = obstacles_of(em.City.read(shared(f"cases/{case}.osm")))
    assert (len(found.shapes), len(found.unknown_shapes)) == (obstacles, unknown)
