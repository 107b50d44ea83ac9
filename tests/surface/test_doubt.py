"""With `avoid`, routes go round land without building data where that costs little."""

import pytest
import shapely

import emgrid_geo as em
from tests.support.towns import make_city
from tests.surface.made_up import square
from tests.surface.test_flights import points

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

THROUGH = shapely.LineString([(-500, 0), (-200, 0), (200, 0), (500, 0)])
BYPASS = shapely.LineString([(-200, 0), (-200, 200), (200, 200), (200, 0)])


def airspace(patch, border="all-open", streets=(THROUGH,), unknown_heights="avoid", **options):
    city = make_city(
        (1100, 1100), streets=streets, buildings=[(square(0, 500), {"height_m": 9})], unmapped=[patch]
    )
    return em.build_airspace(city, border, unknown_heights=unknown_heights, **options)


def planned(model, *more):
    return em.plan_deliveries(model, points([(480, 0), *more]), sites=points([(-480, 0)]))


def checks(model, *more):
    return planned(model, *more).routes["check"].tolist()


def test_a_small_patch_is_avoided_and_a_wide_one_is_flown_over():
    assert checks(airspace(square(0, 0, 200))) == ["clear"]
    assert checks(airspace(square(0, 0, 200), unknown_heights="low")) == ["unchecked"]
    assert checks(airspace(square(0, 0, 720))) == ["unchecked"]


def test_a_patch_stays_open_for_a_customer_in_it_also_in_a_later_plan():
    earlier = planned(airspace(square(0, 0, 200))).model
    later = planned(earlier, (0, 50))
    assert later.routes["check"].tolist() == ["unchecked"] * 2 and later.customers["snap_m"].max() < 20


def test_a_patch_that_is_the_only_way_stays_open():
    assert checks(airspace(square(0, 0, 200), "all-urban")) == ["unchecked"]
    assert checks(airspace(square(0, 0, 200), "all-urban", (THROUGH, BYPASS))) == ["clear"]
    walls = make_city((1, 1)).frame.to_lonlat(shapely.box(-20, -900, 20, 900).difference(square(0, 0, 150)))
    assert checks(airspace(square(0, 0, 200), no_fly=walls)) == ["unchecked"]


def test_one_patch_that_is_needed_does_not_keep_the_others_open():
    spur = shapely.LineString([(200, 0), (200, -500)])
    city = make_city(
        (1100, 1100),
        streets=[THROUGH, BYPASS, spur],
        buildings=[(square(0, 500), {"height_m": 9})],
        unmapped=[square(0, 0, 200), square(200, -250, 100)],
    )
    assert checks(em.build_airspace(city, "all-urban", unknown_heights="avoid"), (200, -480)) == [
        "clear",
        "unchecked",
    ]
