"""Where customers are served and where depots stand."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.models.airspace.build import build_airspace
from tests.models.airspace.scenes import drawn, line, tower, xy
from tests.support.towns import grid_town, lonlat, make_city


def stop_for(airspace, point):
    placement = airspace.place_customers(xy(point))
    assert placement.status.tolist() == ["served"]
    return pytest.approx(tuple(placement.stops[0]), abs=0.05)


def test_a_customer_is_served_on_the_spot_or_from_the_side_of_a_tower():
    airspace = build_airspace(
        make_city((2000, 2000), buildings=[tower(shapely.box(-400, -400, 400, 400))]), "all-open"
    )
    assert airspace.place_customers(xy((500.5, 7))).stops.tolist() == [[500.5, 7]]
    assert stop_for(airspace, (402, 7)) == (405, 7)
    assert stop_for(airspace, (10, 7)) == (405.5, 7)


def test_a_courtyard_is_served_from_outside():
    block = shapely.box(-50, -50, 50, 50) - shapely.box(-30, -30, 30, 30)
    airspace = build_airspace(make_city((600, 600), buildings=[tower(block)]), "all-open")
    assert stop_for(airspace, (10, 0)) == (55, 0)
    assert not shapely.contains_xy(block.envelope, airspace.candidate_sites()).any()


def test_an_urban_customer_is_served_along_a_connected_street():
    streets = [line((-400, 0), (400, 0)), line((0, 60), (50, 60))]
    airspace = build_airspace(make_city((900, 900), streets=streets), "all-urban")
    assert stop_for(airspace, (33, 55)) == (33, 13.5)
    far = airspace.place_customers(xy((0, 249), (0, 300)))
    assert far.status.tolist() == ["served", "unreachable"]
    assert far.reason[1].startswith("300 m from")
    assert np.isnan(far.stops[1]).all()


def test_only_the_rim_of_a_no_fly_zone_is_served():
    halves = drawn(
        [shapely.box(-100, -100, 1, 100), shapely.box(0, -100, 100, 100)], name=["Heliport", "Palace"]
    )
    airspace = build_airspace(make_city((600, 600)), "all-open", no_fly=halves)
    ((east, north),) = airspace.place_customers(xy((80, 0))).stops
    assert 105 <= east <= 105.5 and abs(north) < 0.05  # smoothing may add a tenth to the clearance
    deep = airspace.place_customers(xy((70, 0), (-5, 0)))
    assert deep.status.tolist() == ["no_fly", "no_fly"]
    assert deep.reason.tolist() == [
        "30 m inside the no-fly zone Palace",
        "95 m inside the no-fly zone Heliport",
    ]


def test_an_open_zone_that_no_street_meets_is_reported():
    with pytest.warns(EMGridWarning, match=r"1\.0 ha of open air"):
        airspace = build_airspace(
            grid_town(4, 4, block=(200, 200), tall_from_x=999),
            zones=drawn([shapely.box(-50, -50, 50, 50)], side=["open"]),
        )
    assert stop_for(airspace, (10, 0)) == (91, 0)


@pytest.fixture(scope="module")
def riverside():
    """A lake, a river mapped as a line with a junction on its bridge, a tower and a no-fly zone."""
    streets = [
        line((-300, 0), (-140, 0)),
        line((-140, 0), (-60, 0), (140, 0), bridge=True),
        line((-60, 0), (-60, 90)),
        line((140, 0), (220, 0), (300, 0)),
        line((220, -200), (220, 0), (220, 200)),
    ]
    water = [shapely.box(-280, 100, -120, 250), shapely.LineString([(0, -400), (0, 400)])]
    return make_city(
        (600, 600), streets=streets, water=water, buildings=[tower(shapely.box(80, 80, 170, 170))]
    )


def test_candidates_are_junctions_and_a_lattice_on_clear_dry_land(riverside):
    closed = shapely.box(-280, -280, -120, -120)
    sites = build_airspace(riverside, "all-open", no_fly=lonlat(closed)).candidate_sites()
    points, metric = shapely.points(sites), riverside.metric
    assert metric.area.covers(points).all()
    assert shapely.distance(shapely.union_all([closed, *metric.buildings.geometry]), points).min() >= 5
    lake, river = metric.water.geometry
    assert not lake.intersects(points).any()
    assert river.distance(points).min() >= 25
    assert shapely.Point(220, 0).distance(points).min() < 1e-6
    assert shapely.Point(-60, 0).distance(points).min() > 1
    assert shapely.Point(100, -200).distance(points).min() < 20


def test_a_users_site_moves_clear_but_never_onto_water(riverside):
    airspace = build_airspace(riverside, "all-open", no_fly=lonlat(shapely.box(-280, -280, -120, -120)))
    placement = airspace.place_sites(xy((15, -100), (160, 120), (-200, 200), (2, -100), (-125, -200)))
    assert placement.status.tolist() == ["served", "served", "unreachable", "unreachable", "no_fly"]
    assert 25 < placement.stops[0, 0] < 30  # the river has no mapped banks, and may be 50 m wide
    assert placement.stops[1] == pytest.approx((175.5, 120), abs=0.05)
    assert placement.reason[2] == "on water"

    by_the_bridge = build_airspace(
        make_city(
            (600, 600),
            streets=[line((-200, 0), (60, 0)), line((60, 0), (60, 200))],
            water=[shapely.Polygon([(-50, -50), (-50, 50), (40, -5)])],
        ),
        "all-urban",
    )
    ((east, north),) = by_the_bridge.place_sites(xy((20, -130))).stops
    assert east > 40 and abs(north) <= 14


def test_what_an_airspace_cannot_do_is_explained():
    airspace = build_airspace(make_city((600, 600), streets=[line((-200, 0), (200, 0))]), "all-urban")
    assert airspace.methods(has_customers=True) == ("exact",)
    with pytest.raises(InputError, match="`customers`"):
        airspace.default_customers()
    with pytest.raises(InputError, match="`sites`"):
        airspace.candidate_sites()
