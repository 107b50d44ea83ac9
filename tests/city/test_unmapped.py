"""Land without building data."""

from dataclasses import replace

import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.city.obstacles.unmapped import find_unmapped_land
from tests.support.cities import real_city
from tests.support.osm import box_area, sketch_town
from tests.support.towns import make_city

LINES = range(-600, 601, 100)
STREETS = [
    shapely.LineString(ends) for at in LINES for ends in ([(at, -600), (at, 600)], [(-600, at), (600, at)])
]
EAST = shapely.box(200, -600, 600, 600)
EAST_BLOCKS = [shapely.box(x, y, x + 100, y + 100) for x in range(200, 600, 100) for y in LINES[:-1]]


def unmapped(gap, **layers):
    blocks = [shapely.box(x + 20, y + 20, x + 80, y + 80) for x in LINES[:-1] for y in LINES[:-1]]
    layers = {"streets": STREETS, "buildings": [each for each in blocks if not gap.intersects(each)]} | layers
    metric = make_city((1200, 1200), **layers).metric
    return shapely.union_all(find_unmapped_land(metric)).intersection(metric.area)


@pytest.mark.parametrize("gap", [EAST, shapely.box(-200, -200, 200, 200)])
def test_streets_without_buildings_are_unmapped_up_to_the_last_building(gap):
    found = unmapped(gap)
    assert found.covers(gap.buffer(-60))
    assert gap.buffer(20).covers(found)


def test_a_square_a_park_a_lake_and_a_hall_are_no_gaps():
    assert unmapped(shapely.box(0, 0, 100, 100)).is_empty
    assert unmapped(EAST, parks=[EAST]).is_empty
    assert unmapped(EAST, water=[EAST]).is_empty
    assert unmapped(EAST, buildings=[shapely.box(-600, -600, 600, 600)]).is_empty


def test_fields_with_a_road_are_no_gap_but_land_beyond_the_data_is():
    town = [street.difference(EAST) for street in STREETS if not EAST.covers(street)]
    road = (shapely.LineString([(200, -600), (600, -600), (600, 600), (200, 600)]), {"highway": "secondary"})
    assert unmapped(EAST, streets=[*town, road]).is_empty
    assert unmapped(EAST, streets=town).covers(shapely.box(320, -590, 590, 590))


@pytest.mark.parametrize(
    ("layers", "is_gap"),
    [
        ({"land_use": [(EAST, {"kind": "farmland"})]}, False),
        ({"places": [EAST]}, False),
        ({"places": [(EAST, {"open_air": False})]}, True),
        ({"land_use": [(EAST, {"kind": "construction"})]}, True),
        (
            {"land_use": [(EAST, {"kind": "residential"}), (EAST.buffer(500), {"kind": "nature_reserve"})]},
            True,
        ),
        ({"land_use": [(EAST.buffer(500), {"kind": "residential"}), (EAST, {"kind": "wood"})]}, False),
        ({"places": [(EAST, {"amenity": "hospital"})], "parks": [EAST.buffer(500)]}, True),
        ({"land_use": [(block.buffer(-18), {"kind": "grass"}) for block in EAST_BLOCKS]}, True),
    ],
)
def test_the_smallest_land_use_tells_whether_buildings_are_missing(layers, is_gap):
    found = unmapped(EAST, **layers)
    assert found.covers(EAST.buffer(-60)) if is_gap else found.is_empty


def test_roads_between_fields_are_no_gap_unless_they_are_local_streets():
    fields = [(block.buffer(-12.6), {"kind": "farmland"}) for block in EAST_BLOCKS]
    roads = [(street, {"highway": "unclassified"}) for street in STREETS]
    assert unmapped(EAST, streets=roads).covers(EAST.buffer(-60))
    assert unmapped(EAST, streets=roads, land_use=fields).is_empty
    assert not unmapped(EAST, land_use=fields).is_empty


def test_an_interchange_is_no_gap_but_a_district_beside_a_motorway_is():
    gap = shapely.box(-300, -300, 300, 300)
    town = list(shapely.get_parts([street.difference(gap) for street in STREETS]))

    def lines(offsets, highway):
        ends = [pair for at in offsets for pair in ([(at, -300), (at, 300)], [(-300, at), (300, at)])]
        return [(shapely.LineString(pair), {"highway": highway}) for pair in ends]

    roads = lines([-110, -90, 90, 110], "primary")
    loops = [
        (shapely.Point(x, y).buffer(80).exterior, {"highway": "motorway_link"})
        for x in (-90, 90)
        for y in (-90, 90)
    ]
    assert not unmapped(gap, streets=town + roads).is_empty
    assert unmapped(gap, streets=town + roads + loops + lines([0], "motorway")).is_empty
    buried = [(line, tags | {"tunnel": True}) for line, tags in loops + lines([0], "motorway")]
    assert not unmapped(gap, streets=town + roads + buried).is_empty
    assert unmapped(gap, streets=STREETS + loops).covers(gap.buffer(-60))
    frontage = lines([-20, 20], "secondary")
    assert not unmapped(gap, streets=town + frontage).is_empty
    assert unmapped(gap, streets=town + frontage + lines([60], "motorway")).is_empty
    avenues = [(street, {"highway": "secondary"}) for street in STREETS]
    motorway = (shapely.LineString([(0, -600), (0, 600)]), {"highway": "motorway"})
    assert unmapped(gap, streets=[*avenues, motorway]).covers(gap.buffer(-60))


def test_one_street_is_enough_only_where_the_map_says_that_there_is_a_town():
    west = list(shapely.get_parts([street.difference(EAST) for street in STREETS]))
    frame = (shapely.box(-600, -600, 600, 600).exterior, {"highway": "service"})
    streets = [*filter(None, west), frame, shapely.LineString([(410, -600), (410, 600)])]
    strip = shapely.box(370, -600, 450, 600)
    assert (
        unmapped(EAST, streets=streets, land_use=[EAST.difference(strip)]).intersection(strip.buffer(-1)).area
        < 0.5 * strip.area
    )
    assert unmapped(EAST, streets=streets, land_use=[(strip, {"kind": "residential"})]).covers(
        strip.buffer(-1)
    )


def test_a_city_that_is_read_warns_of_the_gap_and_keeps_it(tmp_path):
    town = sketch_town(4, 13)
    del town.ways[-12:]
    with pytest.warns(em.EMGridWarning, match=r"3\d% of the area seems built up but has no building data"):
        city = em.City.read(town.save(tmp_path / "town.osm"), box_area(1200, 300))
    (land,) = city.unmapped_land
    assert land.covers(shapely.box(260, -150, 600, 150))
    assert em.City.load(city.save(tmp_path / "town.emgrid")).unmapped_land[0] == land


@pytest.mark.parametrize("name", ["chicago", "new_york", "london"])
def test_a_real_downtown_has_no_gap_until_a_third_of_its_buildings_is_taken_out(name):
    city = real_city(name)
    assert len(city.unmapped_land) == 0
    west, south, east, north = city.metric.area.bounds
    third = shapely.box(west - 300, south - 300, west + (east - west) / 3, north + 300)
    buildings = city.metric.buildings
    metric = replace(city.metric, buildings=buildings[buildings.disjoint(third)])
    core = third.intersection(metric.area).buffer(-75)
    core = core.difference(metric.water.union_all()).difference(metric.parks.union_all())
    assert shapely.union_all(find_unmapped_land(metric)).intersection(core).area > 0.95 * core.area
