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
