import gzip
import json
import os
import tempfile
import tracemalloc
from itertools import zip_longest
from unittest.mock import Mock
from xml.etree import ElementTree

import numpy as np
import osmium
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.readers.osm import extract
from tests.support.cities import real_city
from tests.support.needs import shared
from tests.support.osm import Sketch, as_xml, box_area, sketch_town

AREA = box_area(540, 340)
FORMATS = ["town.osm", "town.osm.pbf", "town.json", "town.osm.bz2", "town.osm.gz"]


@pytest.fixture(params=[*FORMATS[:3], "cut.osm.pbf"])
def read(request, tmp_path, monkeypatch):
    if request.param.startswith("cut"):
        monkeypatch.setattr(extract, "WHOLE_INDEX_BYTES", 0)
    return lambda sketch: em.City.read(sketch.save(tmp_path / request.param), AREA)


def named(table, name):
    return table[table["name"] == name]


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


def test_beside_a_broken_coastline_the_sea_is_presumed_but_not_trusted(tmp_path):
    town = sketch_town()
    town.way([(300, -600), (300, 0), (320, 300)], {"natural": "coastline"})
    town.way(shapely.box(500, 0, 520, 20), {"building": "yes"})
    with pytest.warns(em.EMGridWarning, match="coastline has gaps|covers only"):
        city = em.City.read(town.save(tmp_path / "town.osm"), box_area(2000, 1600))
    assert city.water["kind"].tolist() == ["presumed_sea"]
    spots = {
        "off shore": (900, -300),
        "by the shore": (303, -50),
        "inland": (297, -50),
        "built on": (510, 10),
        "past the end": (400, 700),
    }
    sea = city.metric.water.geometry[0]
    assert [name for name, xy in spots.items() if sea.contains(shapely.Point(xy))] == [
        "off shore",
        "by the shore",
    ]
    assert shapely.contains_xy(city.unmapped_land, 900, -300).any()


def test_only_what_reaches_the_area_is_kept(read):
    town = sketch_town()
    town.way([(-1500, 20), (5000, 20)], {"highway": "trunk", "name": "through"})
    town.way(shapely.box(340, 0, 350, 10), {"building": "yes", "name": "near"})
    town.way(shapely.box(400, 0, 410, 10), {"building": "yes", "name": "far"})
    city = read(town)
    assert len(named(city.streets, "through")) == 1
    assert city.buildings["name"].dropna().tolist() == ["near"]


def test_without_an_area_all_of_the_file_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(extract, "WHOLE_INDEX_BYTES", 0)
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


@pytest.mark.parametrize("name", ["london", "miami"])
def test_cutting_a_real_extract_first_gives_the_same_city(name, monkeypatch):
    expected = real_city(name)
    monkeypatch.setattr(extract, "WHOLE_INDEX_BYTES", 0)
    assert real_city.__wrapped__(name) == expected


def test_ways_far_from_the_area_take_no_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(extract, "WHOLE_INDEX_BYTES", 0)
    monkeypatch.setattr(extract, "_BLOCK_BYTES", 1 << 17)

    def peak(houses):
        ids, path = range(1000, 1000 + houses), tmp_path / f"{houses}.osm.pbf"
        lines = [f"n{id} x{12 + id * 1e-6:.7f} y48.000{id % 2}" for id in ids]
        lines += [f"w{id} Tbuilding=yes Nn{id},n{id + 1},n{id + 2},n{id}" for id in ids]
        with osmium.SimpleWriter(path) as writer:
            osmium.apply(osmium.io.FileBuffer(as_xml(sketch_town().elements).encode(), "osm"), writer)
            osmium.apply(osmium.io.FileBuffer("\n".join(lines).encode(), "opl"), writer)
        tracemalloc.start()
        try:
            assert len(extract.read_extract(path, "pbf", shapely.box(*AREA)).ways.ids) == 25
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(40_000) < 1.1 * peak(10_000)


def test_the_clipped_midtown_extract_loads():
    city = real_city("new_york")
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


def with_geometry(town):
    """The town as Overpass sends it for `out geom`: no nodes, and members that carry their coordinates."""
    nodes = {node["id"]: {"lon": node["lon"], "lat": node["lat"]} for node in town.nodes}
    ways = {way["id"]: way | {"geometry": [nodes[ref] for ref in way["nodes"]]} for way in town.ways}
    relations = [
        each
        | {"members": [member | {"geometry": ways[member["ref"]]["geometry"]} for member in each["members"]]}
        for each in town.relations
    ]
    return [way for way in ways.values() if "tags" in way] + relations


def save_reply(path, elements):
    """Write elements as Overpass does, with what it adds to OpenStreetMap's own XML."""

    def add(parent, tag, attributes):
        plain = {key: str(value) for key, value in attributes.items() if not isinstance(value, dict | list)}
        item = ElementTree.SubElement(parent, tag, plain)
        for key in {"center", "bounds"} & set(attributes):
            add(item, key, attributes[key])
        refs, points = [{"ref": ref} for ref in attributes.get("nodes", ())], attributes.get("geometry", ())
        for ref, point in zip_longest(refs, points, fillvalue={}):
            add(item, "nd", ref | point)
        for member in attributes.get("members", ()):
            add(item, "member", member)
        for key, value in attributes.get("tags", {}).items():
            add(item, "tag", {"k": key, "v": value})

    root = ElementTree.Element("osm", version="0.6")
    for each in elements:
        add(root, each["type"], each)
    text = json.dumps({"elements": elements}).encode() if ".json" in path.name else ElementTree.tostring(root)
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


@pytest.mark.parametrize("name", ["geom.osm", "geom.osm.gz", "geom.json", "geom.json.gz"])
def test_the_members_of_a_relation_may_carry_their_own_coordinates(tmp_path, name):
    town = sketch_town()
    halves = [town.way([(0, 0), (60, 0), (60, 60)]), town.way([(0, 0), (0, 60), (60, 60)])]
    town.multipolygon(halves, [town.way(shapely.box(10, 10, 50, 50))], {"building": "yes", "height": "90"})
    expected = em.City.read(town.save(tmp_path / "town.osm"))
    assert len(expected.buildings) == 16
    assert em.City.read(save_reply(tmp_path / name, with_geometry(town))) == expected


@pytest.mark.parametrize("name", ["centres.osm", "centres.json"])
def test_a_building_that_is_only_a_centre_is_counted_and_a_circle_stands_in(tmp_path, name):
    centre = {"center": {"lon": 11.0, "lat": 48.0}}
    centres = [
        {"type": "way", "id": 901, "nodes": [1, 2, 3, 1], "tags": {"building": "yes", "height": "90"}}
        | centre,
        {"type": "relation", "id": 902, "tags": {"type": "multipolygon", "building": "yes"}} | centre,
        {"type": "way", "id": 903, "tags": {"amenity": "school"}} | centre,
    ]
    with pytest.warns(
        em.EMGridWarning, match=r"2 buildings with no outline \(way 901, relation 902 .*out geom"
    ):
        city = em.City.read(save_reply(tmp_path / name, with_geometry(sketch_town()) + centres), AREA)
    assert city.structures[["kind", "height_m", "radius_m"]].to_numpy().tolist() == [["building", 90, 15]]
    assert city.places["amenity"].tolist() == ["school"]


@pytest.mark.parametrize("name", ["bare.osm", "bare.json"])
@pytest.mark.parametrize("extra", [{}, {"center": {"lon": 11.0, "lat": 48.0}}])
def test_a_reply_without_any_outline_is_refused_for_that(tmp_path, name, extra):
    town = sketch_town()
    files = [
        town.save(tmp_path / "town.osm"),
        save_reply(tmp_path / name, [way | extra for way in town.ways]),
    ]
    with pytest.raises(em.InputError, match=rf"{name} has no outlines.*out geom"):
        em.City.read(files, AREA)


def test_a_building_node_counts_only_outside_every_footprint_or_above_its_roof(read):
    town = sketch_town()
    town.node((0, 0), {"building": "tower", "height": "200"})
    town.node((100, 0), {"building": "yes", "height": "120"})
    town.node((50, 50), {"building": "entrance"})
    town.node((50, 0), {"building": "kiosk"})
    with pytest.warns(em.EMGridWarning, match="1 building with no outline"):
        assert read(town).structures["height_m"].tolist() == [200]


@pytest.mark.parametrize("block_bytes", [300, 1 << 21])
@pytest.mark.parametrize("name", ["history.osh", "history.osh.pbf", "history.json"])
def test_a_history_file_gives_the_last_state(tmp_path, monkeypatch, name, block_bytes):
    monkeypatch.setattr(extract, "_BLOCK_BYTES", block_bytes)
    today, past = sketch_town(), sketch_town()
    past.way(shapely.box(45, 0, 55, 10), {"building": "yes", "height": "90"})
    *ways, razed = past.ways
    history = [
        version
        for each in past.nodes + ways
        for version in (
            each | {"version": 1} | ({"lon": 11.002} if "lon" in each else {"tags": {"building": "old"}}),
            each | {"version": 2},
        )
    ]
    hidden = False if name.endswith("json") else "false"
    history += [razed | {"version": 1}, {"type": "way", "id": razed["id"], "version": 2, "visible": hidden}]
    path = tmp_path / name
    if name.endswith("pbf"):
        with osmium.SimpleWriter(path) as writer:
            osmium.apply(osmium.io.FileBuffer(as_xml(history).encode(), "osh"), writer)
    else:
        save_reply(path, history)
    with pytest.warns(em.EMGridWarning, match="1 object marked as deleted"):
        assert em.City.read(path, AREA) == em.City.read(today.save(tmp_path / "today.osm"), AREA)


def test_what_was_deleted_in_an_editor_is_gone(tmp_path):
    town = sketch_town()
    town.ways[-1]["action"] = "delete"
    with pytest.warns(em.EMGridWarning, match="1 object marked as deleted"):
        assert len(em.City.read(town.save(tmp_path / "edited.osm"), AREA).buildings) == 14


@pytest.mark.parametrize(("east", "encoding"), [(11.003, "UTF-8"), (11.0, "UTF-16"), (11.0, "windows-1252")])
def test_the_area_is_all_the_bounds_of_a_file(tmp_path, east, encoding):
    boxes = [(10.997, 47.999, 11.003, 48.0), (10.997, 48.0, east, 48.001)]
    bounds = "".join(f"<bounds minlon='{w}' minlat='{s}' maxlon='{e}' maxlat='{n}'/>" for w, s, e, n in boxes)
    text = as_xml(sketch_town().elements).replace("<node", bounds + "<node", 1).replace("UTF-8", encoding)
    (tmp_path / "two.osm").write_text(text, encoding=encoding)
    assert em.City.read(tmp_path / "two.osm").area.equals(shapely.box(*boxes[0]) | shapely.box(*boxes[1]))


@pytest.mark.parametrize("role", ["outer", "inner"])
def test_the_land_between_two_rings_that_touch_twice_is_in_neither(read, role):
    town = sketch_town()
    arcs = [town.way([(0, -10), (x, 0), (0, 10)]) for x in (-20, 5, -10, 30)]
    frame = [town.way(shapely.box(-40, -40, 40, 40))]
    town.multipolygon(
        *((arcs, []) if role == "outer" else (frame, arcs)), {"building": "yes", "name": "twin"}
    )
    rings = 10 * (20 - 10) + 10 * (30 - 5)
    area = named(read(town).metric.buildings, "twin").area.item()
    assert area == pytest.approx(rings if role == "outer" else 80**2 - rings, abs=2)


def test_two_rings_that_share_a_wall_are_both_kept(read):
    town = sketch_town()
    arcs = [town.way([(0, -10), (x, 0), (0, 10)]) for x in (-20, 0, 30)]
    town.multipolygon(arcs, [], {"building": "yes", "name": "twin"})
    assert named(read(town).metric.buildings, "twin").area.item() == pytest.approx(500, abs=2)


def test_a_name_comes_through_every_format_unchanged(read):
    town, name = sketch_town(), "Töölö, a=b %20% @ 北京 \U0001f681 Nn1 dD T"
    town.way(shapely.box(45, 0, 55, 10), {"building": "yes", "name": name, "old_name": "x"})
    town.node((0, 0), {"amenity": "cafe", "name": name})
    city = read(town)
    assert city.buildings["name"].dropna().tolist() == city.places["name"].tolist() == [name]


def test_long_edges_stay_on_their_parallel(tmp_path):
    town, area = sketch_town(), (10.6, 47.99, 11.4, 48.01)
    town.way([(-29_000, 0), (29_000, 0)], {"power": "line"})
    with pytest.warns(em.EMGridWarning, match="covers only"):
        city = em.City.read(town.save(tmp_path / "town.osm"), area)
    for drawn, metric in [
        (city.area.exterior, city.metric.area.exterior),
        (city.structures.geometry[0], city.metric.structures.geometry[0]),
    ]:
        along = shapely.line_interpolate_point(drawn, np.linspace(0, 1, 50), normalized=True)
        assert shapely.distance(city.frame.to_metres(along), metric).max() < 0.1


@pytest.mark.parametrize(
    ("case", "tall"), [("o_ref.osm", 1), ("o_geom_relation.osm", 1), ("o_history.osh", 0)]
)
def test_the_reported_cases(case, tall):
    with quietly():
        city = em.City.read(shared(f"cases/{case}"))
    assert sorted(city.buildings["height_m"]) == [12] + [90] * tall


@pytest.mark.parametrize("refused", [(), ("symlink",), ("symlink", "link")])
def test_osmium_is_never_handed_a_name_that_windows_would_misread(tmp_path, monkeypatch, refused):
    (home := tmp_path / "Jürgen").mkdir()
    path = sketch_town().save(tmp_path / "town.osm.pbf").rename(home / "Töölö.osm.pbf")
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    for name in refused:
        monkeypatch.setattr(os, name, Mock(side_effect=PermissionError))
    names, open_file = [], osmium.io.File.__init__
    monkeypatch.setattr(
        osmium.io.File,
        "__init__",
        lambda file, name, *rest: names.append(name) or open_file(file, name, *rest),
    )
    assert len(em.City.read(path).buildings) == 15
    assert names and all(name.isascii() for name in names)
    assert sorted(tmp_path.rglob("*")) == [home, path]
