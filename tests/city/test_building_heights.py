"""Stated heights, the cautious height of storeys, and what is presumed of buildings that have neither."""

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given
from hypothesis import strategies as st

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.city.obstacles.unknown_heights import presume_low_buildings
from emgrid_geo.readers.features import table_of_rows
from emgrid_geo.readers.heights import parse_height
from emgrid_geo.readers.osm.tags import building_values
from tests.support.cities import real_city
from tests.support.osm import box_area, sketch_town
from tests.support.towns import lonlat, make_city


def building(tags):
    values = building_values({"building": "yes"} | tags)
    return table_of_rows("buildings", np.array([shapely.box(0, 0, 1, 1)]), [values]).iloc[0]


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        *(({"height": text}, 22) for text in ("22", "22 m", "22m", " 22.0 Metres", "18;22", "20-22")),
        ({"height": "12,5"}, 12.5),
        ({"height": "72 ft"}, 21.9456),
        ({"height": "7'4\""}, 2.2352),
        *(({"height": text}, np.nan) for text in ("tall", "-3", "0", "", "nan", "inf", "9999", "3 cubits")),
        ({"building:levels": "2.5"}, 7.5),
        ({"building:levels": "3;5"}, 15),
        ({"building:levels": "ground"}, np.nan),
        ({"building:levels": "4", "roof:levels": "1"}, 15),
        ({"height": "10", "building:levels": "63"}, 189),
        ({"height": "100", "building:levels": "3"}, 100),
        ({"height": "tall", "building:levels": "3"}, 9),
    ],
)
def test_heights_are_metres(tags, metres):
    assert building(tags)["height_m"] == pytest.approx(metres, nan_ok=True)


@given(st.text("0123456789.,;-' \"mfte"))
def test_any_height_is_unknown_or_plausible(text):
    height = parse_height(text)
    assert np.isnan(height) or 0 < height <= 1000


@pytest.mark.parametrize(
    ("tags", "source", "metres"),
    [
        ({"height": "45", "building:levels": "14"}, "measured", 45),
        ({"height": "40", "building:levels": "14"}, "measured", 42),
        ({"height": "10", "building:levels": "14"}, "storeys", 67),
        ({"building:levels": "14"}, "storeys", 67),
        ({"building:levels": "14", "building": "apartments"}, "storeys", 60),
        ({"building:levels": "2", "building": "house"}, "storeys", 10.6),
        ({"building:levels": "2", "building": "warehouse"}, "storeys", 18),
        ({"building:levels": "8", "roof:height": "25"}, "storeys", 61),
        ({"building:levels": "8", "roof:levels": "3"}, "storeys", 49.5),
        ({"building:levels": "1", "building": "church"}, "storeys", 70),
        ({"building:levels": "1", "amenity": "place_of_worship"}, "storeys", 50),
        ({"roof:height": "5"}, "unknown", np.nan),
    ],
)
def test_an_obstacle_takes_the_stated_height_or_a_cautious_one(tags, source, metres):
    row = building(tags)
    assert (row["height_source"], row["obstacle_height_m"]) == (source, pytest.approx(metres, nan_ok=True))


HOUSES = [shapely.box(x, y, x + 10, y + 10) for x in range(-100, 101, 50) for y in (-80, 70)]
BLOCKS = [shapely.box(x, y, x + 45, y + 45) for x in range(-100, 60, 50) for y in (-80, 60)]
TOWER = [(shapely.box(60, 0, 80, 20), {"height_m": 120.0})]
SMALL, LARGE = shapely.box(0, 0, 12, 12), shapely.box(0, 0, 40, 40)


@pytest.mark.parametrize(
    ("footprint", "columns", "neighbours", "bound"),
    [
        (SMALL, {}, HOUSES, 35),
        (shapely.box(0, 0, 9, 9), {}, HOUSES, 25),
        (LARGE, {}, HOUSES, None),
        (SMALL, {}, BLOCKS, None),
        (SMALL, {}, HOUSES + TOWER, None),
        (shapely.Point(0, 0).buffer(4), {}, HOUSES, None),
        (SMALL, {"kind": "church"}, HOUSES, None),
        (SMALL, {"kind": "water_tower"}, HOUSES, None),
        (SMALL, {"kind": "house"}, BLOCKS + TOWER, 20),
        (SMALL, {"kind": "garage"}, BLOCKS + TOWER, 15),
        (LARGE, {"kind": "garage"}, HOUSES, None),
        (LARGE, {"kind": "supermarket"}, HOUSES, 40),
        (LARGE, {"kind": "school"}, TOWER, None),
        (SMALL, {"part": True}, [LARGE], None),
        (SMALL, {"part": True}, [(SMALL.buffer(1, join_style="mitre"), {"kind": "church"})], None),
        (SMALL, {"part": True}, [(LARGE, {"height_m": 38.0})], 38),
    ],
)
def test_only_what_rules_out_a_tower_makes_a_building_presumed_low(footprint, columns, neighbours, bound):
    city = make_city((400, 400), buildings=[(footprint, columns), *neighbours])
    judged = presume_low_buildings(city.metric.buildings)
    assert judged["height_source"][0] == ("presumed_low" if bound else "unknown")
    assert judged["obstacle_height_m"][0] == pytest.approx(bound or np.nan, nan_ok=True)


def test_a_city_that_is_read_has_every_source_and_says_so(tmp_path):
    town = sketch_town()
    for x, tags in enumerate(
        [{"building": "shed"}, {"building": "yes"}, {"building": "yes", "building:levels": "9"}]
    ):
        town.way(shapely.box(45, 10 * x, 55, 10 * x + 9), tags)
    city = em.City.read(town.save(tmp_path / "town.osm"), box_area(540, 340))
    assert dict(city.facts())["Heights"] == "15 measured, 1 from storeys, 1 presumed low, 1 unknown"
    assert city.metric.buildings.drop(columns="geometry").equals(city.buildings.drop(columns="geometry"))


@pytest.mark.parametrize("name", ["chicago", "new_york", "miami"])
@pytest.mark.parametrize("share", [0.7, 1])
def test_no_real_tower_is_presumed_low_once_its_height_is_taken_away(name, share):
    buildings = real_city(name).metric.buildings.copy()
    is_tower = (buildings["height_m"] >= 50).to_numpy()
    buildings.loc[np.random.default_rng(1).random(len(buildings)) < share, "height_m"] = np.nan
    is_presumed = presume_low_buildings(buildings)["height_source"] == "presumed_low"
    assert is_tower.sum() > 20
    assert (is_tower & is_presumed).sum() <= 0.01 * is_tower.sum()


def test_a_citys_own_footprints_are_judged_by_the_same_rules(tmp_path):
    own = GeoDataFrame(
        {
            "building": ["office", "office", "house", "church"],
            "height": [45, None, None, None],
            "levels": [None, 14, None, None],
        },
        geometry=[lonlat(shapely.box(x, 0, x + 12, 12)) for x in (-200, -100, 0, 100)],
        crs="EPSG:4326",
    )
    with quietly():
        city = em.City.read(sketch_town().save(tmp_path / "town.osm"), box_area(540, 340), buildings=own)
    assert dict(
        zip(city.buildings["height_source"], city.buildings["obstacle_height_m"], strict=True)
    ) == pytest.approx({"measured": 45, "storeys": 67, "presumed_low": 20, "unknown": np.nan}, nan_ok=True)
