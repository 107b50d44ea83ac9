import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import osmium
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import emgrid_geo as em
from emgrid_geo.readers.heights import parse_height, tagged_height
from emgrid_geo.readers.osm import extract
from tests.support.cities import real_city
from tests.support.needs import BBOXES, ROOT, shared
from tests.support.osm import Sketch, as_xml, box_area, sketch_town

AREA = box_area(540, 340)
FORMATS = ["town.osm", "town.osm.pbf", "town.json", "town.osm.bz2", "town.osm.gz"]


@pytest.fixture(params=[*FORMATS[:3], "cut.osm.pbf"])
def read(request, tmp_path, monkeypatch):
    if request.param.startswith("cut"):
        monkeypatch.setitem(extract.CUT_FROM_BYTES, "pbf", 0)
    return lambda sketch: em.City.read(sketch.save(tmp_path / request.param), AREA)


def named(table, name):
    return table[table["name"] == name]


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
    assert tagged_height(tags) == pytest.approx(metres, nan_ok=True)


@given(st.text("0123456789.,;-' \"mfte"))
def test_any_height_is_unknown_or_plausible(text):
    height = parse_height(text)
    assert np.isnan(height) or 0 < height <= 1000


def test_every_format_gives_the_same_city(tmp_path):
    town = sketch_town()
    first, *others = (em.City.read(town.save(tmp_path / name), AREA) for name in FORMATS)
    assert (len(first.streets), len(first.buildings)) == (10, 15)
    assert first.metric.buildings.area.to_numpy() == pytest.approx(74**2, rel=1e-3)
    assert all(other == first for other in others)
    assert first != em.City.read(sketch_town(4, 5).save(tmp_path / "other.osm"), box_area(440, 340))


def test_the_order_and_numbering_of_elements_play_no_part(tmp_path):
    plain = em.City.read(sketch_town().save(tmp_path / "plain.osm"), AREA)
    (tmp_path / "backwards").write_text(as_xml(sketch_town(first_id=12 * 10**9, step=-7).elements[::-1]))
    assert em.City.read(tmp_path / "backwards", AREA) == plain
    assert em.City.read(sketch_town(first_id=-1, step=-1).save(tmp_path / "edited.osm"), AREA) == plain


def test_ways_may_carry_their_own_coordinates(tmp_path):
    town = sketch_town()
    nodes = {node["id"]: {"lon": node["lon"], "lat": node["lat"]} for node in town.nodes}
    ways = [way | {"geometry": [nodes[ref] for ref in way["nodes"]]} for way in town.ways]
    (tmp_path / "geom.json").write_text(json.dumps({"elements": ways}))
    text = as_xml(town.ways)
    for ref, node in nodes.items():
        text = text.replace(
            f'<nd ref="{ref}"/>', f'<nd ref="{ref}" lat="{node["lat"]}" lon="{node["lon"]}"/>'
        )
    (tmp_path / "geom.osm").write_text(text)
    expected = em.City.read(town.save(tmp_path / "town.osm"), AREA)
    assert em.City.read(tmp_path / "geom.json", AREA) == em.City.read(tmp_path / "geom.osm", AREA) == expected


def test_files_may_overlap_and_reuse_ids(tmp_path):
    extra = Sketch()
    extra.way(shapely.box(-45, -3, -40, 3), {"building": "kiosk"})
    extra.way(shapely.box(-237, -137, -163, -63), {"building": "yes", "height": "40"})
    files = [
        sketch_town().save(tmp_path / "a.osm"),
        sketch_town().save(tmp_path / "b.json"),
        extra.save(tmp_path / "c.osm"),
    ]
    city = em.City.read(files, AREA)
    assert (len(city.streets), len(city.buildings), (city.buildings["height_m"] == 40).sum()) == (10, 16, 1)
    assert city == em.City.read(files[::-1], AREA)


def test_tags_decide_what_is_kept(read):
    town = sketch_town()
    features = {
        "not a building": {"building": "no"},
        "station": {"building": "yes", "location": "underground"},
        "spire": {"building:part": "yes", "height": "200"},
        "pond": {"natural": "water", "water": "pond"},
        "green": {"leisure": "park"},
        "square": {"highway": "pedestrian", "area": "yes"},
        "path": {"highway": "footway"},
        "subway": {"highway": "primary", "tunnel": "yes", "layer": "-2"},
        "arcade": {"highway": "service", "covered": "yes", "layer": "high", "tunnel": "no"},
        "buried": {"waterway": "river", "tunnel": "culvert"},
        "brook": {"waterway": "stream", "layer": "-1"},
    }
    for size, (name, tags) in enumerate(features.items(), start=1):
        town.way(shapely.box(0, 0, size, size), tags | {"name": name})
    city = read(town)
    assert city.buildings.dropna()[["name", "height_m", "part"]].to_numpy().tolist() == [["spire", 200, True]]
    assert len(city.buildings) == 16
    assert dict(zip(city.water["name"], city.water["kind"], strict=True)) == {
        "pond": "pond",
        "brook": "stream",
    }
    assert city.parks["name"].tolist() == ["green"]
    special = city.streets.query("highway != 'residential'").set_index("name")[["tunnel", "covered", "layer"]]
    assert special.T.to_dict("list") == {"subway": [True, False, -2], "arcade": [False, True, 0]}


def test_a_multipolygon_is_joined_from_its_pieces(read):
    town = sketch_town()
    halves = [town.way([(0, 0), (60, 0), (60, 60)]), town.way([(0, 0), (0, 60), (60, 60)])]
    island, yard = town.way(shapely.box(25, 25, 35, 35)), town.way(shapely.box(10, 10, 50, 50))
    town.multipolygon([*halves, island], [yard], {"building": "yes", "name": "palace"})
    far = [
        town.way([(-200, -900), (-200, 900)]),
        town.way([(-200, 900), (-3000, 900), (-3000, -900), (-200, -900)]),
    ]
    town.multipolygon(far, [], {"natural": "water", "name": "lake"})
    metric = read(town).metric
    assert named(metric.buildings, "palace").area.item() == pytest.approx(3600 - 1600 + 100, abs=2)
    assert metric.water.intersection(metric.area).area.item() == pytest.approx(70 * 340, rel=0.01)
    assert metric.water.total_bounds[0] > -1000


def test_broken_ways_and_relations_are_used_as_far_as_they_go(read):
    town = sketch_town()
    town.way([(0, 5), (10, 5), (20, 5), (30, 5), (40, 5)], {"highway": "primary", "name": "gap"}, missing=[2])
    town.way([(0, 7), (9, 7)], {"highway": "primary", "name": "stub"}, missing=[1])
    town.ways.append({"type": "way", "id": 10**6, "nodes": [], "tags": {"building": "yes"}})
    town.way(shapely.Polygon([(0, 0), (8, 8), (8, 0), (0, 8)]), {"building": "yes", "name": "bow tie"})
    town.multipolygon([town.way([(0, 0), (20, 0), (20, 20)]), 10**7], [], {"building": "yes", "name": "half"})
    town.multipolygon([town.way([(0, 0), (90, 0), (90, 90)]), 10**7], [], {"natural": "water"})
    with pytest.warns(em.EMGridWarning, match="lacks part of 2 streets, 1 building, 1 water feature"):
        metric = read(town).metric
    assert named(metric.streets, "gap").length.tolist() == pytest.approx([10, 10], abs=0.05)
    assert named(metric.buildings, "bow tie").area.item() == pytest.approx(32, abs=0.2)
    assert named(metric.buildings, "half").area.item() == pytest.approx(200, abs=1)
    assert metric.water.empty and named(metric.streets, "stub").empty


def test_the_sea_is_on_the_right_of_the_coastline(read):
    town = sketch_town()
    town.way([(200, -2000), (200, 0)], {"natural": "coastline"})
    town.way([(200, 0), (200, 2000)], {"natural": "coastline"})
    town.way(shapely.box(220, 0, 240, 20), {"natural": "coastline"})
    metric = read(town).metric
    assert metric.water.intersection(metric.area).area.item() == pytest.approx(70 * 340 - 400, rel=0.01)


def test_a_coastline_that_stops_is_reported(read):
    town = sketch_town()
    town.way([(200, -2000), (200, 0)], {"natural": "coastline"})
    with pytest.warns(em.EMGridWarning, match="coastline has gaps"):
        assert read(town).water.empty


def test_only_what_reaches_the_area_is_kept(read):
    town = sketch_town()
    town.way([(-1500, 20), (5000, 20)], {"highway": "trunk", "name": "through"})
    town.way(shapely.box(340, 0, 350, 10), {"building": "yes", "name": "near"})
    town.way(shapely.box(400, 0, 410, 10), {"building": "yes", "name": "far"})
    city = read(town)
    assert len(named(city.streets, "through")) == 1
    assert city.buildings["name"].dropna().tolist() == ["near"]


def test_without_an_area_all_of_the_file_counts(tmp_path, monkeypatch):
    monkeypatch.setitem(extract.CUT_FROM_BYTES, "pbf", 0)
    for name in FORMATS[:3]:
        assert em.City.read(sketch_town().save(tmp_path / name)).metric.area.area == pytest.approx(
            150_000, rel=1e-3
        )


def test_an_area_beyond_the_data_is_reported(tmp_path):
    path = sketch_town().save(tmp_path / "town.osm")
    with pytest.warns(em.EMGridWarning, match="covers only 25%"):
        em.City.read(path, box_area(1000, 600))
    with pytest.raises(em.InputError, match=r"no streets or buildings.*longitude first"):
        em.City.read(path, (48.0, 11.0, 48.01, 11.01))


def test_buildings_for_only_part_of_the_streets_are_reported(tmp_path):
    town = sketch_town(4, 20)
    del town.ways[30:]
    with pytest.warns(em.EMGridWarning, match="buildings near only"):
        em.City.read(town.save(tmp_path / "town.osm"))


@pytest.mark.parametrize("name", [*FORMATS, "town.emgrid"])
@pytest.mark.parametrize("share", [0, 0.5, 0.97])
def test_a_truncated_file_is_refused(tmp_path, name, share):
    path = tmp_path / name
    if name.endswith("emgrid"):
        em.City.read(sketch_town().save(tmp_path / "town.osm"), AREA).save(path)
    else:
        sketch_town().save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(em.InputError, match=rf"{name} is (empty|cut short|damaged).* again"):
        em.City.read(path, AREA)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"elements": [], "remark": "runtime error: Query timed out"}', "partial reply.*timed out"),
        ("<osm><remark> runtime error: out of memory </remark></osm>", "partial reply.*out of memory"),
        ('{"type": "FeatureCollection", "features": []}', "no Overpass reply"),
        ('{"elements": [{"type": "way"}]}', "damaged element"),
        ("<html>Too many requests</html>", "not map data"),
    ],
)
def test_a_file_that_is_no_whole_reply_is_refused(tmp_path, content, message):
    (tmp_path / "reply").write_text(content)
    with pytest.raises(em.InputError, match=message):
        em.City.read(tmp_path / "reply", AREA)


def test_a_city_saves_and_loads_back_equal(tmp_path):
    town = sketch_town()
    town.way(shapely.box(0, 0, 9, 9), {"building": "yes", "name": 'Töölö "</script>'})
    city = em.City.read(town.save(tmp_path / "town.osm"), AREA)
    path = city.save(tmp_path / "town.emgrid")
    assert em.City.load(path) == em.City.read(path) == pickle.loads(pickle.dumps(city)) == city
    assert em.City.load(path).buildings.dtypes.equals(city.buildings.dtypes)
    assert len(em.City.read(path, box_area(40, 40)).buildings) < len(city.buildings)
    assert path.read_bytes() == city.save(path).read_bytes()
    with pytest.raises(em.InputError, match=r"is no \.emgrid file"):
        city.save(tmp_path / "town.osm")


def test_a_newer_format_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "new.emgrid", "w") as file:
        file.writestr("emgrid.json", '{"format_version": 2}')
    with pytest.raises(em.InputError, match=r"newer release.*Upgrade"):
        em.City.load(tmp_path / "new.emgrid")


def test_format_1_still_opens():
    grid = em.CityGrid.load(ROOT / "tests/readers/format-1.emgrid")
    assert (grid.rows, grid.cols, grid.border, len(grid.city.streets)) == (4, 6, 4, 10)
    assert sorted(set(grid.city.buildings["height_m"])) == [8, 120]


@pytest.mark.parametrize("name", ["chicago", "new_york", "london", "miami"])
def test_cutting_a_real_extract_first_gives_the_same_city(name, monkeypatch):
    expected = real_city(name)
    monkeypatch.setattr(extract, "CUT_FROM_BYTES", dict.fromkeys(extract.CUT_FROM_BYTES, 0))
    assert real_city.__wrapped__(name) == expected


def test_ways_far_from_the_area_take_no_memory(tmp_path):
    script = (
        "import sys, tracemalloc; from emgrid_geo import City; tracemalloc.start();"
        f"City.read(sys.argv[1], {AREA}); print(tracemalloc.get_traced_memory()[1])"
    )

    def peak(houses):
        path = tmp_path / f"{houses}.osm.pbf"
        with osmium.SimpleWriter(path) as writer:
            osmium.apply(osmium.io.FileBuffer(as_xml(sketch_town().elements).encode(), "osm"), writer)
            for id in range(1000, 1000 + houses + 2):
                writer.add_node(osmium.osm.mutable.Node(id=id, location=(12 + id * 1e-6, 48 + id % 2 * 1e-4)))
            for id in range(1000, 1000 + houses):
                writer.add_way(
                    osmium.osm.mutable.Way(id=id, nodes=[id, id + 1, id + 2, id], tags={"building": "yes"})
                )
        return int(subprocess.check_output([sys.executable, "-c", script, path]))

    assert peak(80_000) < 1.1 * peak(20_000)


def test_the_clipped_midtown_extract_loads():
    city = em.City.read(shared("cities/new_york/midtown_south.osm.pbf"), BBOXES["new_york"])
    assert city.buildings.is_valid.all()
    assert city.buildings["height_m"].max() == pytest.approx(443, abs=1)  # the Empire State Building's mast


def test_chicagos_buildings_are_those_that_osmium_assembles():
    city, factory, shapes = real_city("chicago"), osmium.geom.WKBFactory(), []
    areas = osmium.FileProcessor(shared("cities/chicago/chicago.osm.pbf")).with_areas()
    for each in areas.with_filter(osmium.filter.KeyFilter("building", "building:part")):
        is_real = each.tags.get("location") != "underground" and each.tags.get("building") != "no"
        if each.is_area() and each.num_rings()[0] and is_real:
            shapes.append(shapely.from_wkb(factory.create_multipolygon(each)))
    expected = shapely.union_all(shapes).intersection(city.area)
    assert expected.difference(city.buildings.union_all()).area < 1e-6 * expected.area
    assert city.buildings.union_all().intersection(city.area).area < 1.02 * expected.area
