"""Borders from the city's own water."""

import pytest
import shapely
from shapely import LineString

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.city.border.division import divide_city
from tests.support.street_plans import StreetPlan, tall_in_the_east


def northward(x, name, south=-600, north=600, kind="river"):
    return LineString([(x, south), (x, north)]), {"name": name, "kind": kind}


def divide(water, border="river"):
    return divide_city(StreetPlan().city(height=tall_in_the_east, water=water), border)


def assert_at(division, x):
    left, _, right, _ = division.line.intersection(shapely.box(-470, -380, 470, 380)).bounds
    assert (left, right) == pytest.approx((x, x), abs=3)


def test_a_river_in_many_ways_beside_its_polygon_a_pond_and_a_stream():
    ways = [northward(50, "Aa", south, south + 200) for south in (0, -400, 200, -200)]
    banks = (shapely.box(20, -600, 120, 600), {"name": "Aa"})
    pond = (shapely.box(-300, 0, -200, 100), {"name": "Mill Pond", "kind": "pond"})
    division = divide([*ways, banks, pond, northward(-350, "Brook", kind="stream")])
    assert_at(division, 50)
    assert division.evidence.startswith("Aa; urban to the east")


def test_a_river_mapped_only_as_polygons():
    division = divide([shapely.box(0, -600, 100, 0), shapely.box(0, 0, 100, 600)])
    assert_at(division, 50)
    assert "an unnamed river" in division.evidence


def test_a_river_that_changes_its_name():
    division = divide([northward(50, "Upper Aa", north=0), northward(50, "Lower Aa", south=0)])
    assert_at(division, 50)
    assert "Lower Aa and Upper Aa" in division.evidence


def test_a_canal_serves_where_there_is_no_river():
    assert_at(divide([northward(50, "Cut", kind="canal")]), 50)


@pytest.mark.parametrize("as_polygon", [False, True])
def test_of_a_fork_the_straight_course_is_taken_with_a_warning(as_polygon):
    arms = [LineString([(50, 100), end]) for end in ((50, -600), (50, 600), (700, 150))]
    water = [shapely.union_all(arms).buffer(20)] if as_polygon else arms
    with pytest.warns(EMGridWarning, match=r"river \(Aa\) branches"):
        division = divide([(shape, {"name": "Aa"}) for shape in water])
    assert division.line.intersection(shapely.box(-470, -380, 470, 380)).within(
        shapely.box(30, -400, 70, 400)
    )


def test_several_rivers_are_listed_to_choose_from():
    water = [northward(50, "Aa"), northward(-250, "Kleine Aa")]
    with pytest.raises(InputError, match=r"'Aa', 'Kleine Aa'.*border='river:NAME'"):
        divide(water)
    assert_at(divide(water, "river:Aa"), 50)
    assert_at(divide(water, "river: KLEINE"), -250)


def test_a_name_is_plain_text():
    name = 'Rio ".*"]; (out'
    water = [northward(50, name), northward(-250, "Aa")]
    assert_at(divide(water, f"river:{name}"), 50)
    with pytest.raises(InputError, match=r"No surface water in the area is named 'A\.'.*'Aa'"):
        divide(water, "river:A.")


@pytest.mark.parametrize(
    ("water", "border", "message"),
    [
        ([], "river", "no surface water.*underground"),
        ([], "river:Fleet", "underground"),
        ([northward(50, "Aa", north=-100)], "river", "No river divides.*'Aa'"),
        ([northward(50, "Aa", north=-100)], "river:Aa", "'Aa' does not divide"),
        ([shapely.box(-600, -600, 600, -330)], "river", "No river divides.*No water there has a name"),
    ],
)
def test_water_that_makes_no_border_says_why(water, border, message):
    with pytest.raises(InputError, match=message):
        divide(water, border)
