"""Zones that are drawn, and zones that are found from heights, parks and water."""

import pytest
import shapely

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.models.airspace.build import build_airspace
from tests.models.airspace.scenes import drawn, metres, tower
from tests.support.towns import grid_town, lonlat, make_city

STREETS = grid_town(10, 10).metric.streets.geometry.tolist()
BLOCKS = [
    shapely.box(x - 38, y - 38, x + 38, y + 38) for x in range(-400, 401, 100) for y in range(-400, 401, 100)
]
MIDDLE = shapely.box(-140, -140, 140, 140)


def sides(airspace, *points):
    zones = airspace.layers()["zones"]
    return [zones["side"][zones.contains(lonlat(shapely.Point(point)))].item() for point in points]


def town(is_tall, **features):
    buildings = [tower(block, 100 if is_tall(block) else 8) for block in BLOCKS]
    return make_city((910, 910), streets=STREETS, buildings=buildings, **features)


@pytest.mark.parametrize(("side", "other"), [("open", "urban"), ("urban", "open")])
def test_what_is_left_out_takes_the_other_side(side, other):
    airspace = build_airspace(town(lambda _: False), zones=drawn([MIDDLE], side=[side]))
    assert sides(airspace, (0, 0), (300, 0)) == [side, other]


@pytest.mark.parametrize("order", [1, -1])
def test_the_smaller_polygon_wins_and_the_rest_is_open(order):
    shapes = [shapely.box(-reach, -reach, reach, reach) for reach in (380, 220, 70)]
    zones = drawn(shapes[::order], side=["urban", "open", "urban"])
    airspace = build_airspace(town(lambda _: False), zones=zones)
    assert sides(airspace, (0, 0), (100, 0), (300, 0), (400, 0)) == ["urban", "open", "urban", "open"]


def test_auto_finds_an_island_of_towers_but_not_a_lone_one():
    city = town(lambda block: MIDDLE.contains(block) or block.contains(shapely.Point(400, 400)))
    airspace = build_airspace(city, zones="auto")
    assert sides(airspace, (0, 0), (50, 50), (300, 0), (400, 400)) == ["urban", "urban", "open", "open"]
    assert metres(airspace, (-300, 50), (300, 50)) == pytest.approx(600)
    assert sides(airspace.with_rules(altitude=120), (0, 0)) == ["open"]


@pytest.mark.parametrize("kind", ["parks", "water"])
def test_auto_opens_a_park_or_a_lake_among_towers(kind):
    green = shapely.box(-42, -42, 42, 42)
    airspace = build_airspace(town(lambda block: not green.contains(block), **{kind: [green]}), zones="auto")
    assert sides(airspace, (0, 0), (150, 150)) == ["open", "urban"]
    assert metres(airspace, (-50, -50), (50, 50)) == pytest.approx(141.42, abs=0.1)
    assert sides(build_airspace(town(lambda block: not green.contains(block)), zones="auto"), (0, 0)) == [
        "urban"
    ]


def test_auto_counts_buildings_that_could_be_tall_and_says_when_it_has_no_heights():
    house = {"height_source": "presumed_low", "obstacle_height_m": 15.0}
    buildings = [block if MIDDLE.contains(block) else (block, house) for block in BLOCKS]
    city = make_city((910, 910), streets=STREETS, buildings=buildings)
    with pytest.warns(EMGridWarning, match="No building has a height"):
        assert sides(build_airspace(city, zones="auto"), (0, 0), (300, 0)) == ["urban", "open"]
    assert sides(build_airspace(city, zones="auto", assumed_height=70), (300, 0)) == ["urban"]
