"""Land use and road rules, from every source."""

import networkx
import numpy as np
import osmnx
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.readers.osm.land_use import AREA_KINDS
from emgrid_geo.readers.osm.road_rules import road_rules
from tests.support.needs import shared
from tests.support.osm import box_area, sketch_town
from tests.support.towns import lonlat

AREA = box_area(540, 340)
PLOT = shapely.box(-55, 0, -46, 9)


def read(town, folder, name="town.osm"):
    return em.City.read(town.save(folder / name), AREA)


def allowed_steps(streets):
    """Each step from one corner to the next that a car may take."""
    steps = set()
    for line, oneway in zip(streets.geometry, streets["oneway"], strict=True):
        corners = list(map(tuple, shapely.get_coordinates(line).round(7)))
        for sense in (1, -1):
            if oneway in (0, sense):
                steps |= set(zip(corners[::sense], corners[::sense][1:], strict=False))
    return steps


@pytest.mark.parametrize("name", ["town.osm.pbf", "town.json"])
def test_land_use_comes_from_points_lines_outlines_and_multipolygons(tmp_path, name):
    town = sketch_town()
    town.node((0, 0), {"natural": "tree", "name": "oak"})
    town.node((5, 0), {"natural": "spring", "name": "spring"})
    town.way(PLOT.buffer(1), {"natural": "tree_row", "name": "ring"})
    town.way(PLOT, {"leisure": "nature_reserve", "landuse": "forest", "name": "both"})
    town.way(PLOT, {"amenity": "school", "name": "yard"})
    town.way(PLOT, {"amenity": "school", "building": "yes", "height": "5", "name": "school house"})
    town.way(PLOT, {"leisure": "pitch", "location": "underground", "name": "cellar"})
    field = town.way(shapely.box(-9000, -100, 0, 100))
    town.multipolygon([field], [town.way(PLOT)], {"landuse": "farmland", "name": "field"})
    land = read(town, tmp_path, name).metric.land_use.set_index("name")
    assert land[["kind"]].assign(shape=land.geom_type).T.to_dict("list") == {
        "oak": ["tree", "Point"],
        "ring": ["tree_row", "LineString"],
        "both": ["wood", "Polygon"],
        "yard": ["school_ground", "Polygon"],
        "field": ["farmland", "Polygon"],
    }
    assert land.geometry["field"].bounds[0] > -1000 and not land.geometry["field"].covers(PLOT.centroid)


def test_a_table_from_osmnx_gives_land_use_but_a_building_file_does_not():
    graph = networkx.MultiDiGraph(crs="EPSG:4326")
    graph.add_nodes_from([(0, {"x": AREA[0], "y": AREA[1]}), (1, {"x": AREA[2], "y": AREA[3]})])
    graph.add_edge(0, 1)
    shapes = lonlat(np.array([PLOT, shapely.box(0, 0, 50, 50)]))
    table = GeoDataFrame({"landuse": [None, "residential"], "height": [9, None]}, geometry=shapes, crs=4326)
    with quietly():
        plain = em.City.from_osmnx(graph, table)
        tagged = em.City.from_osmnx(graph, table.assign(building=["yes", None]))
    assert (len(plain.buildings), len(plain.land_use), plain.lacks) == (2, 0, ("land_use",))
    assert (len(tagged.buildings), tagged.land_use["kind"].tolist(), tagged.lacks) == (1, ["residential"], ())


def test_no_tag_stands_for_two_kinds():
    tags = [(key, value) for each in AREA_KINDS.values() for key, values in each.items() for value in values]
    assert len(set(tags)) == len(tags)


def test_cars_may_go_the_way_that_each_street_was_drawn(tmp_path):
    random, town, expected = np.random.default_rng(4), sketch_town(), set()
    cases = [
        ({"oneway": "yes"}, [1]),
        ({"oneway": "-1"}, [-1]),
        ({"oneway": "reversible"}, [1, -1]),
        ({"junction": "roundabout"}, [1]),
        ({"highway": "motorway"}, [1]),
        ({"highway": "motorway", "oneway": "no"}, [1, -1]),
        ({}, [1, -1]),
    ]
    for number, (tags, senses) in enumerate(cases * 8):
        corners = random.uniform(-150, 150, (3 + number % 3, 2))
        line = shapely.LinearRing(corners) if number % 2 else shapely.LineString(corners)
        town.way(line, {"highway": "primary", "name": "drawn"} | tags)
        drawn = list(map(tuple, shapely.get_coordinates(lonlat(line)).round(7)))
        for sense in senses:
            expected |= set(zip(drawn[::sense], drawn[::sense][1:], strict=False))
    city = read(town, tmp_path)
    assert allowed_steps(city.streets.query("name == 'drawn'")) == expected
    assert em.City.read([city.save(tmp_path / "town.emgrid"), tmp_path / "town.osm"]) == city


def test_two_opposite_ways_on_one_line_make_a_two_way_street(tmp_path):
    town = sketch_town()
    for ends in ([(0, 0), (9, 9)], [(9, 9), (0, 0)]):
        town.way(ends, {"highway": "primary", "oneway": "yes"})
    assert read(town, tmp_path).streets.query("highway == 'primary'")["oneway"].tolist() == [0]


@pytest.mark.parametrize("text", ["30", "25 mph", "20mph", "7,5", "50|30", "60 km/h", "RU:urban", "AT:rural"])
def test_a_speed_limit_is_read_as_osmnx_reads_it(text):
    graph = networkx.MultiDiGraph([(0, 1, {"highway": "primary", "maxspeed": text})], crs="EPSG:4326")
    theirs = osmnx.add_edge_speeds(graph).edges[0, 1, 0]["speed_kph"]
    assert road_rules({"maxspeed": text})["maxspeed_km_h"] == pytest.approx(theirs, rel=1e-5)


def test_other_speed_limits():
    assert road_rules({"maxspeed:forward": "50", "maxspeed:backward": "30"})["maxspeed_km_h"] == 40
    for text in ("none", "signals", "0", "", "XX:urban"):
        assert np.isnan(road_rules({"maxspeed": text})["maxspeed_km_h"])


def test_a_simplified_edge_joins_the_rules_of_its_ways():
    graph = networkx.MultiDiGraph(crs="EPSG:4326")
    graph.add_nodes_from([(0, {"x": 11.001, "y": 48.001}), (1, {"x": 11.0, "y": 48.0})])
    graph.add_edge(0, 1, oneway=True, maxspeed=["30", "50", "none"], access=["destination", "private"])
    with quietly():
        streets = em.City.from_osmnx(graph).streets
    assert streets[["maxspeed_km_h", "motor_access"]].to_numpy().tolist() == [[40, "private"]]
    assert allowed_steps(streets) == {((11.001, 48.001), (11.0, 48.0))}


def test_philadelphia_has_the_directions_and_speeds_of_its_graph():
    path = shared("cities/philadelphia/center_city.graphml")
    with quietly():
        city = em.City.read(path)
    graph = osmnx.add_edge_speeds(osmnx.load_graphml(path))
    edges = osmnx.graph_to_gdfs(graph, nodes=False)
    assert city.lacks == ("land_use",)
    assert allowed_steps(city.streets) == allowed_steps(edges.assign(oneway=1))
    ours = dict(zip(city.streets.geometry, city.streets["maxspeed_km_h"], strict=True))
    lines = shapely.normalize(shapely.transform(edges.geometry.to_numpy(), lambda xy: xy.round(7)))
    theirs = edges["speed_kph"].where(edges["maxspeed"].notna()).tolist()
    assert [ours[line] for line in lines] == pytest.approx(theirs, rel=1e-5, nan_ok=True)
