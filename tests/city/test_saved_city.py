"""The `.emgrid` file in each of its formats, and the terrain that is saved with a city."""

import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import shapely
from pyproj import CRS

import emgrid_geo as em
from emgrid_geo.base.notices import Notice, Rank
from emgrid_geo.base.record import quietly
from emgrid_geo.readers.features import COLUMNS
from tests.support.needs import ROOT
from tests.support.osm import box_area, sketch_town
from tests.support.towns import obstacles_of

AREA = box_area(540, 340)


def full_town(folder):
    """A city with something in every table, on ground that rises 10 m for each 0.001 degrees to the east."""
    town = sketch_town()
    del town.ways[-9:]
    town.way(
        shapely.box(-55, 0, -46, 9), {"building": "yes", "name": 'Töölö "</script>', "building:levels": "5"}
    )
    town.way(shapely.box(-55, 20, -46, 29), {"natural": "water", "leisure": "park"})
    town.way([(-200, 5), (200, 5)], {"railway": "tram", "power": "minor_line"})
    town.way(shapely.box(-55, -40, -46, -29), {"natural": "wood"})
    town.way([(50, 50), (-50, 50)], {"highway": "service", "oneway": "yes", "maxspeed": "20", "access": "no"})
    town.node((0, 0), {"aeroway": "helipad", "amenity": "hospital"})
    header = "ncols 40\nnrows 40\nxllcorner 10.98\nyllcorner 47.98\ncellsize 0.001"
    np.savetxt(
        folder / "ground.asc", np.tile(np.arange(40) * 10 + 5, (40, 1)), "%d", header=header, comments=""
    )
    (folder / "ground.prj").write_text(CRS(4326).to_wkt("WKT1_ESRI"))
    with quietly():
        return em.City.read(town.save(folder / "town.osm"), AREA, terrain=folder / "ground.asc")


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return full_town(tmp_path_factory.mktemp("town"))


def test_a_city_saves_and_loads_back_equal(city, tmp_path):
    assert all(len(getattr(city, layer)) for layer in COLUMNS)
    path = city.save(tmp_path / "town.emgrid")
    with quietly():
        assert em.City.load(path) == em.City.read(path) == pickle.loads(pickle.dumps(city)) == city
    for layer in COLUMNS:
        assert getattr(em.City.load(path), layer).dtypes.equals(getattr(city, layer).dtypes)
    assert path.read_bytes() == city.save(path).read_bytes()


def test_warnings_keep_their_rank_and_their_brief_wording(city, tmp_path):
    warned = replace(city, warnings=(Notice("Mind nodes 1 and 2.", Rank.DECISIVE, "Mind them."), "Plain."))
    first, second = em.City.load(warned.save(tmp_path / "town.emgrid")).warnings
    assert (first, first.rank, first.brief) == ("Mind nodes 1 and 2.", Rank.DECISIVE, "Mind them.")
    assert (second, second.rank) == ("Plain.", Rank.NOTABLE)


def test_an_old_city_still_says_what_it_lacks_when_saved_again_or_cut(city, tmp_path):
    old = ROOT / "tests/readers/format-2.emgrid"
    again = em.City.load(old).save(tmp_path / "again.emgrid")
    with quietly():
        assert em.City.load(again).lacks == em.City.read(again, AREA).lacks == ("land_use", "road_rules")
        assert em.City.read([old, city.inputs[0]], AREA).lacks == ()


def test_a_saved_city_can_be_cut_to_a_smaller_area_with_its_terrain(city, tmp_path):
    with quietly():
        part = em.City.read(city.save(tmp_path / "town.emgrid"), (10.999, 47.9995, 11.0, 48.0))
    assert len(part.buildings) < len(city.buildings)
    assert part.terrain.heights(np.zeros((1, 2))) == pytest.approx([195], abs=0.5)


def test_terrain_is_part_of_a_city(city):
    flat = city.with_terrain(None)
    assert flat.terrain is None and flat != city
    assert "flat" in dict(flat.facts())["Terrain"]
    assert city.terrain.heights(np.zeros((1, 2))) == pytest.approx([200], abs=0.5)
    assert [path.name for path in city.inputs] == ["town.osm", "ground.asc"]
    with quietly():
        assert flat.with_terrain(city.inputs[1]) == city


def test_saving_never_replaces_a_file_of_another_kind(city):
    with pytest.raises(em.InputError, match=r"is no \.emgrid file"):
        city.save(city.inputs[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, r"newer release.*Upgrade"),
        ({"terrain": {}}, "terrain in new.emgrid is damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(city, tmp_path, change, message):
    with zipfile.ZipFile(city.save(tmp_path / "town.emgrid")) as file:
        content = json.loads(file.read("emgrid.json"))
    with zipfile.ZipFile(tmp_path / "new.emgrid", "w") as file:
        file.writestr("emgrid.json", json.dumps(content | change))
    with pytest.raises(em.InputError, match=message):
        em.City.load(tmp_path / "new.emgrid")


def test_format_1_opens_whole_and_says_what_it_lacks(tmp_path):
    path = ROOT / "tests/readers/format-1.emgrid"
    grid = em.CityGrid.load(path)
    assert (grid.rows, grid.cols, grid.border, len(grid.city.streets)) == (4, 6, 4, 10)
    heights = grid.city.buildings[["height_m", "height_source", "obstacle_height_m"]].drop_duplicates()
    assert sorted(heights.to_numpy().tolist()) == [[8, "measured", 8], [120, "storeys", 184]]
    assert grid.city.structures.empty and grid.city.terrain is None
    assert "kept no masts" in em.City.load(grid.city.save(tmp_path / "again.emgrid")).warnings[-1]
    with pytest.warns(em.EMGridWarning, match="kept no masts"):
        assert em.City.read(path) == grid.city


def test_format_2_opens_whole():
    city = em.City.load(ROOT / "tests/readers/format-2.emgrid")
    assert [len(getattr(city, layer)) for layer in COLUMNS] == [10, 7, 1, 1, 1, 1, 1, 1, 0, 1]
    assert city.lacks == ("land_use", "road_rules") and not city.streets["oneway"].any()
    assert sorted(set(city.buildings["obstacle_height_m"])) == [8, 26.5]
    assert city.terrain.heights(np.zeros((1, 2))) == pytest.approx([200], abs=0.5)


def test_format_3_opens_whole():
    """The file is `full_town` with a surface that stands 9 m above the ground, and 70 m in one cell."""
    city = em.City.load(ROOT / "tests/readers/format-3.emgrid")
    assert all(len(getattr(city, layer)) for layer in COLUMNS if layer != "unmapped") and city.lacks == ()
    assert city.land_use["kind"].tolist() == ["wood"]
    lane = city.streets.query("highway == 'service'")[["oneway", "maxspeed_km_h", "motor_access"]]
    assert lane.to_numpy().tolist() == [[-1, 20, "no"]]
    assert city.terrain.heights(np.zeros((1, 2))) == pytest.approx([200], abs=0.5)
    assert city.surface is not None and max(obstacles_of(city).heights) == pytest.approx(70, abs=1)
    assert len(city.with_surface(None).unmapped) == 1
    assert city.warnings[0].rank == Rank.DECISIVE
