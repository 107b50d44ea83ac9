"""Drawn borders as people draw them, and which side is urban."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from shapely.geometry import mapping

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.city.border.division import divide_city
from emgrid_geo.readers.features import MARGIN_M
from tests.support.street_plans import StreetPlan, drawn, tall_in_the_east
from tests.support.towns import lonlat, make_city

PLAN = StreetPlan()
TOWN = PLAN.city(height=tall_in_the_east)
EAST = shapely.box(50, -380, 470, 380)
STRAIGHT = drawn((50, -400), (50, 400))


def assert_urban(division, expected, city=TOWN, share=0.002):
    area = city.metric.area
    assert division.urban.symmetric_difference(expected).intersection(area).area < share * area.area
    assert division.open.intersection(division.urban).area < 1e-3
    assert division.open.area + division.urban.area == pytest.approx(area.buffer(MARGIN_M).area)
    assert division.urban.covers(division.line.offset_curve(-2).intersection(area))


@pytest.mark.parametrize(
    "border",
    [
        STRAIGHT,
        STRAIGHT.reverse(),
        drawn((50, -9000), (50, 0), (50, 0), (50, 5000), (-4000, 5000), (-4000, -800)),
        drawn((50, -380), (50, 380)),
        drawn((50, -330), (50, 300)),
        [drawn((50, 100), (50, -100)), drawn((50, -400), (50, -100)), drawn((50, 400), (50, 100))],
        [drawn((50, -400), (50, -20)), drawn((50, 400), (50, 25))],
        [drawn((50, -400), (50, 40)), drawn((52, -40), (50, 400))],
        [drawn((50, -340), (50, -20)), drawn((50, 20), (50, 340))],
        [STRAIGHT, STRAIGHT.reverse()],
        drawn((50, -400), (50, 20), (60, 10), (40, 10), (50, 25), (50, 400)),
    ],
)
def test_any_way_of_drawing_a_line_gives_the_same_sides(border):
    assert_urban(divide_city(TOWN, border), EAST)


def test_a_bent_border_keeps_its_true_shape():
    points = [(0, -500), (100, -100), (-80, 120), (60, 500)]
    assert_urban(divide_city(TOWN, drawn(*points)), shapely.Polygon([*points, (900, 500), (900, -500)]))


def test_a_border_may_leave_the_area_and_come_back():
    points = [(50, -600), (50, -200), (800, -100), (800, 100), (50, 200), (50, 600)]
    assert_urban(divide_city(TOWN, drawn(*points)), shapely.Polygon([*points, (900, 600), (900, -600)]))


def test_a_border_may_cut_off_a_corner():
    division = divide_city(TOWN, drawn((150, 400), (500, 50)))
    assert_urban(division, shapely.Polygon([(150, 400), (500, 50), (500, 400)]))


def test_an_area_in_two_parts_is_divided_as_one():
    city = replace(TOWN, area=lonlat(shapely.box(-470, -380, 470, -150) | shapely.box(-470, 150, 470, 380)))
    assert_urban(divide_city(city, STRAIGHT), EAST, city)


@pytest.mark.parametrize(
    "river",
    [
        shapely.box(20, -500, 80, 500),
        shapely.box(-130, -3000, 230, 3000),
        shapely.box(20, -330, 80, 330),
        shapely.box(20, -500, 80, -12) | shapely.box(20, 12, 80, 500),
        shapely.box(0, -500, 100, 500) - shapely.box(40, -50, 60, 50),
        shapely.box(20, -500, 80, 500) | shapely.box(80, 0, 200, 20),
    ],
    ids=["plain", "wide", "short", "bridge", "island", "dock"],
)
def test_a_river_polygon_divides_along_its_middle(river):
    assert_urban(divide_city(TOWN, lonlat(river)), EAST)


def test_a_winding_river_polygon_follows_its_course():
    ys = np.linspace(-600, 600, 60)
    course = np.column_stack([50 + 120 * np.sin(ys / 150), ys])
    division = divide_city(TOWN, lonlat(shapely.LineString(course).buffer(35)))
    assert_urban(division, shapely.Polygon([*course, (900, 600), (900, -600)]), share=0.005)


def test_a_drawing_with_the_area_and_a_line(tmp_path):
    features = [
        {"type": "Feature", "properties": {}, "geometry": mapping(each)} for each in (TOWN.area, STRAIGHT)
    ]
    path = tmp_path / "data.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert_urban(divide_city(TOWN, str(path)), EAST)


@pytest.mark.parametrize("other", [drawn((50, 100), (-500, 150)), drawn((-440, 200), (-300, 400))])
def test_a_branch_or_second_line_is_left_out_with_a_warning(other):
    with pytest.warns(EMGridWarning, match="branches or has separate pieces"):
        assert_urban(divide_city(TOWN, [STRAIGHT, other]), EAST)


@pytest.mark.parametrize(
    ("border", "message"),
    [
        (drawn((2000, -400), (2000, 400)), "misses the area, by 1.53 km"),
        (shapely.LineString([(48, 10.99), (48, 11.01)]), "longitude seem to be swapped"),
        (shapely.LineString([(101, 0), (101, 0.1)]), "no line.*this area"),
        (drawn((50, -400), (50, 0)), "does not divide"),
        (drawn((0, -50), (0, 50)), "does not divide"),
        (drawn((460, 400), (490, 360)), "misses|does not divide"),
        (drawn((470, -400), (470, 400)), "misses|does not divide"),
        (drawn((0, 0), (200, 0), (200, 200), (0, 0)), "does not divide.*`zones`"),
        (lonlat(shapely.box(-100, -100, 100, 100)), "does not divide"),
        (lonlat(shapely.box(300, -500, 600, 500)), "does not divide"),
        (TOWN.area, "does not divide"),
        ("hieghts", "neither a file nor a keyword"),
        (None, "neither a file nor a keyword"),
        ("missing.geojson", "missing.geojson"),
    ],
)
@pytest.mark.filterwarnings("ignore:Left out 1 shape")
def test_a_border_that_cannot_be_used_says_why(border, message):
    with pytest.raises(InputError, match=message):
        divide_city(TOWN, border)


def test_the_named_side_is_urban():
    assert_urban(divide_city(TOWN, STRAIGHT, urban_side="west"), shapely.box(-500, -400, 50, 400))
    diagonal = drawn((-400, -400), (400, 400))
    south, east = (divide_city(TOWN, diagonal, urban_side=side) for side in ("south", "east"))
    assert south.urban.equals(east.urban)
    assert south.urban.contains(shapely.Point(200, -200))


@pytest.mark.parametrize(
    ("side", "message"), [("north", "`urban_side` as east or west"), ("up", "auto, north")]
)
def test_a_side_that_names_neither_is_refused(side, message):
    with pytest.raises(InputError, match=message):
        divide_city(TOWN, STRAIGHT, urban_side=side)


@pytest.mark.parametrize(
    ("city", "evidence"),
    [
        (PLAN.city(height=lambda x, y: 11.0 if x > 50 else 10.0), "mean height.*about as tall"),
        (PLAN.city(height=lambda x, y: np.nan if x > 50 or y > 200 else None), "built-up share.*missing"),
        (replace(PLAN, xs=(-450, -200, 50, 120, 190, 260, 330, 390, 450)).city(), "street density"),
    ],
)
def test_weak_evidence_for_the_urban_side_is_a_warning(city, evidence):
    with pytest.warns(EMGridWarning, match=f"Guessed that the east side is urban.*{evidence}.*urban_side"):
        assert_urban(divide_city(city, STRAIGHT), EAST)


def test_without_evidence_the_side_is_asked_for():
    with pytest.raises(InputError, match="`urban_side` as east or west"):
        divide_city(make_city((940, 760)), STRAIGHT)


def test_an_undivided_area_has_no_line_and_no_use_for_a_side():
    with pytest.warns(EMGridWarning, match="`urban_side='east'` has no effect"):
        division = divide_city(TOWN, "all-open", urban_side="east")
    assert division.line is None
    assert division.urban.is_empty
    assert division.open.contains(TOWN.metric.area)
    assert divide_city(TOWN, "all-urban").open.is_empty
