"""Zones block, cap or admit flights by their heights and types, in the rules and in whole plans."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.base.record import recording
from emgrid_geo.city.geozones.geozones import Geozones, load_geozones
from emgrid_geo.flight.profile_view import side_views
from tests.support.towns import grid_town, lonlat, make_city, obstacles_of, profiles_over
from tests.terrain.ground import along, facility_cell, hills, lines, on_ground, write_zones, zone

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

SQUARE = shapely.box(-100, -100, 100, 100)
EAST = lines([(-500, 0), (500, 0)])


@pytest.fixture(scope="module")
def land():
    return make_city((1200, 1200))


def verdict(city, path, **rules):
    (found,) = obstacles_of(city, geozones=path, **rules).layers(city)["geozones"]["verdict"]
    return found


def closed_shapes(city, path):
    obstacles = obstacles_of(city, geozones=path)
    return obstacles.shapes[obstacles.is_no_fly]


@pytest.mark.parametrize(
    ("feature", "on_flat_ground", "at_400_m"),
    [
        (zone(SQUARE, kind="NO_RESTRICTION"), "free", "free"),
        (zone(SQUARE, 0, 60), "blocks", "blocks"),
        (zone(SQUARE, 0, 59), "below", "below"),
        (zone(SQUARE, 0, 150, unit="ft"), "below", "below"),
        (zone(SQUARE, 150, 900, unit="ft"), "blocks", "blocks"),
        (zone(SQUARE, 60, 150), "caps_height", "caps_height"),
        (zone(SQUARE, 120, 150), "above", "above"),
        (zone(SQUARE, 120, 150, kind="SECRET"), "above", "above"),
        (zone(SQUARE, 120, 150, unit="yard"), "blocks", "blocks"),
        (zone(SQUARE, 0, 390, above="AMSL"), "blocks", "blocks"),
        (zone(SQUARE, 0, 450, above="AMSL"), "blocks", "below"),
        (zone(SQUARE, 450, 900, above="AMSL"), "blocks", "blocks"),
        (zone(SQUARE, 480, 900, above="AMSL"), "blocks", "caps_height"),
        (zone(SQUARE, 530, 900, above="AMSL"), "blocks", "above"),
        (zone(SQUARE, 530, 900, above="WGS84"), "blocks", "blocks"),
        (zone(SQUARE, 0, 360, above="WGS84"), "blocks", "blocks"),
        (zone(SQUARE, 0, 340, above="WGS84"), "blocks", "below"),
        (zone(SQUARE, 6000, 9000, above="AMSL"), "above", "above"),
        (facility_cell(SQUARE, 0), "blocks", "blocks"),
        (facility_cell(SQUARE, 100), "blocks", "blocks"),
        (facility_cell(SQUARE, 200), "caps_height", "caps_height"),
        (facility_cell(SQUARE, 400), "above", "above"),
    ],
)
def test_verdicts_by_height(land, tmp_path, feature, on_flat_ground, at_400_m):
    path = write_zones(tmp_path, feature)
    assert verdict(land, path) == on_flat_ground
    assert verdict(on_ground(land, lambda x, y: 400, reach=300), path) == at_400_m


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("REQ_AUTHORIZATION", "authorised"),
        ("CONDITIONAL", "authorised"),
        ("PROHIBITED", "blocks"),
        ("?", "blocks"),
    ],
)
def test_only_zones_that_can_be_asked_for_open_with_the_option(land, tmp_path, kind, expected):
    path = write_zones(tmp_path, zone(SQUARE, kind=kind))
    assert (verdict(land, path), verdict(land, path, authorised=True)) == ("blocks", expected)


@pytest.mark.parametrize(
    ("feature", "words"),
    [
        (
            zone(SQUARE, name="Fair", limitedApplicability=[{"endDateTime": "2001-01-01"}]),
            "count as active.*Fair",
        ),
        (zone(SQUARE, name="Odd", kind="SECRET"), r"strictest sense: Odd \(its type 'SECRET'"),
        (zone(SQUARE, 900, 2000, name="Shelf", above="AMSL"), "Shelf. Give `terrain`"),
        (zone(SQUARE, name="Field", kind="REQ_AUTHORIZATION"), "closed: Field. With `authorised=True`"),
        (facility_cell(SQUARE, 100), "Test Field.*lower `altitude`.*30.48 m"),
    ],
)
def test_what_blocks_by_assumption_is_named_with_its_remedy(land, tmp_path, feature, words):
    with pytest.warns(EMGridWarning, match=words):
        assert len(closed_shapes(land, write_zones(tmp_path, feature))) == 1


def test_a_floor_above_sea_level_blocks_only_where_the_ground_comes_near(land, tmp_path):
    city = on_ground(land, lambda x, y: 400 + 0.2 * x)
    (closed,) = closed_shapes(city, write_zones(tmp_path, zone(SQUARE.buffer(900), 500, 2000, above="AMSL")))
    # The altitude meets the floor at x = 200.
    assert shapely.contains_xy(closed, [-900, 120, 195, 900], 0).tolist() == [False, False, True, True]
    assert shapely.get_num_coordinates(closed) < 100


def test_a_roof_on_a_slope_that_leaves_no_room_under_a_floor_is_closed(tmp_path):
    town = make_city((1200, 1200), buildings=[(shapely.box(-20, -5, 20, 200), {"height_m": 48.0})])
    city, path = (
        on_ground(town, lambda x, y: 0.2 * y),
        write_zones(tmp_path, zone(SQUARE.buffer(500), 80, 900)),
    )
    (closed,) = closed_shapes(city, path)
    assert shapely.contains_xy(closed, [0, 200], 0).tolist() == [True, False]


def fly(city, path, routes=EAST, **rules):
    return profiles_over(routes, city, obstacles_of(city, geozones=path, **rules))


def test_a_low_floor_presses_the_profile_down_into_a_valley(land, tmp_path):
    def valley(x, y):
        return 500 - 50 * np.clip(1.5 - np.abs(x) / 200, 0, 1)

    city, path = on_ground(land, valley), write_zones(tmp_path, zone(SQUARE, 80, 500))
    profiles = fly(city, path)
    x, y, elevation = along(profiles)
    over = elevation - valley(x, y)
    assert 60 <= over.min() < over[np.abs(x) <= 100].max() <= 80.01
    assert (profiles.conflict[0], profiles.authorisations[0]) == (None, None)
    (cut,) = side_views(profiles, city, obstacles_of(city, geozones=path))[0].zones
    assert cut.distance_m[[0, -1]] == pytest.approx([400, 600], abs=0.01)
    assert cut.lower_m == pytest.approx(530, abs=0.4)


@pytest.mark.parametrize(("lower", "above"), [(480, "AMSL"), (70, "AGL")])
def test_whatever_is_left_open_can_be_flown_under_the_floor(land, tmp_path, lower, above):
    city, shape = on_ground(land, hills, resolution_m=90), SQUARE.buffer(450)
    obstacles = obstacles_of(city, geozones=write_zones(tmp_path, zone(shape, lower, 2000, above=above)))
    starts = np.random.default_rng(2).uniform(-600, 600, (600, 1, 2))
    routes = shapely.linestrings(starts + np.random.default_rng(3).uniform(-100, 100, (600, 2, 2)))
    routes = routes[~obstacles.touched_by(routes) & shapely.intersects(routes, shape)]
    profiles = profiles_over(routes, city, obstacles)
    assert len(routes) > 10
    assert not profiles.conflict.any()
    for row in range(len(routes)):
        x, y, elevation = along(profiles[[row]])
        floor = lower + hills(x, y) * (above == "AGL")
        assert (elevation <= floor + 0.2)[shapely.contains_xy(shape, x, y)].all()


@pytest.mark.parametrize("ground", [None, hills])
def test_each_route_lists_the_authorisations_that_it_needs(land, tmp_path, ground):
    path = write_zones(
        tmp_path,
        zone(SQUARE, name="Airfield", kind="REQ_AUTHORIZATION", zoneAuthority=[{"name": "Tower"}]),
        zone(SQUARE, 110, 500, name="Shelf", kind="REQ_AUTHORIZATION"),
        zone(shapely.box(400, -50, 600, 50), 0, 20, name="Meadow", kind="CONDITIONAL"),
    )
    cells = write_zones(tmp_path, facility_cell(shapely.box(-50, 250, 50, 350), 400), name="faa.geojson")
    routes = lines([(-500, 0), (500, 0)], [(300, 0), (700, 0)], [(-500, 300), (500, 300)])
    profiles = fly(on_ground(land, ground) if ground else land, [path, cells], routes, authorised=True)
    expected = ["Airfield from Tower; Meadow", None, "Test Field (ceiling 400 feet) from FAA"]
    assert profiles.authorisations.tolist() == expected
    assert not profiles.conflict.any()


def test_a_zone_under_the_flight_may_be_crossed_but_not_landed_in(land, tmp_path):
    path = write_zones(tmp_path, zone(SQUARE, 0, 30, name="Nest"))
    profiles = fly(land, path, lines([(-500, 0), (500, 0)], [(-500, 0), (0, 0)], [(0, 0), (500, 0)]))
    assert profiles.conflict.tolist() == [None, *["takes off or lands through the zone Nest"] * 2]


def test_zones_are_saved_whole(land, tmp_path):
    circle = zone(SQUARE, 10, 99999, message="Ask first.")
    del circle["geometry"]["layer"]["uom"]
    circle["geometry"] |= {"type": "Point", "coordinates": [11, 48], "extent": {"radius": 50}}
    zones = load_geozones(write_zones(tmp_path, circle, zone(SQUARE, kind="?")), land)
    record = json.loads(json.dumps(zones.to_record(), allow_nan=False))
    assert (
        Geozones.from_record(record, land).volumes
        == pickle.loads(pickle.dumps(zones)).volumes
        == zones.volumes
    )
    assert zones.volumes[0].circle == (11, 48, 50)
    for volume in record["volumes"]:  # as version 1 had them
        del volume["notice"], volume["assumptions"]
    old = Geozones.from_record(record | {"format_version": 1}, land).volumes[0]
    assert (old.notice, old.lower.metres, zones.volumes[0].notice) == (None, 10, "Ask first.")


def places(*xy):
    lon, lat = shapely.get_coordinates(lonlat(shapely.MultiPoint(xy))).T
    return pd.DataFrame({"lon": lon, "lat": lat})


def test_plans_go_round_what_blocks_and_through_what_is_authorised(tmp_path):
    town = grid_town(tall_from_x=1000)
    path = write_zones(
        tmp_path,
        zone(shapely.box(-30, -100, 30, 100), name="Airfield", kind="REQ_AUTHORIZATION"),
        zone(shapely.box(-400, 170, 0, 400), 0, 30, name="Nest"),
        zone(shapely.box(-900, -900, 900, 900), 130, 500, name="Shelf"),
    )
    given = {"customers": places((250, 50), (-250, 250)), "existing": places((-250, 50)), "geozones": path}
    airspace = em.build_airspace(town, "all-open")
    closed, admitted = (em.plan_deliveries(airspace, **given, authorised=option) for option in (False, True))
    assert closed.customers["status"].tolist() == ["served", "no_fly"]
    assert closed.routes["length_m"][0] > admitted.routes["length_m"][0] + 5
    assert (closed.conflicts, admitted.routes["authorisations"].tolist()) == (0, ["Airfield"])
    assert any("authorisations: Airfield for 1 route" in warning for warning in admitted.warnings)
    assert closed.layers()["geozones"]["verdict"].tolist() == ["blocks", "below", "above"]
    on_grid = em.plan_deliveries(em.fit_grid(town, "all-open"), **given)
    assert on_grid.routes["conflict"][0]


def said(city, path, **rules):
    with recording() as record:
        obstacles_of(city, geozones=path, **rules)
    return " ".join(record.warnings)


def test_a_top_above_sea_level_blocks_where_the_ground_is_lowest(land, tmp_path):
    city = on_ground(land, lambda x, y: 400 + 0.2 * x)
    path = write_zones(tmp_path, zone(SQUARE.buffer(900), 0, 460, above="AMSL"))
    (closed,) = closed_shapes(city, path)
    # West of x = 0 the top is more than 60 m above the ground, and east of x = 300 it is under it.
    assert shapely.contains_xy(closed, [-900, -1, 150], 0).tolist() == [True, True, False]
    assert "under the ground in part of it" in said(city, path)


def test_a_zone_that_the_ground_leaves_no_thickness_counts_at_every_height(land, tmp_path):
    hill = on_ground(land, lambda x, y: 100 - np.minimum(np.hypot(x, y), 90))
    buried, inverted = zone(shapely.box(-20, -20, 20, 20), 0, 50, above="AMSL"), zone(SQUARE, 140, 145)
    inverted["geometry"]["layer"]["upperReference"] = "AMSL"
    for feature, words in ((buried, "under the ground, so"), (inverted, "under its floor, so")):
        path = write_zones(tmp_path, feature)
        assert verdict(hill, path) == "blocks"
        assert words in said(hill, path)


def test_a_free_zone_keeps_its_message_and_conditions(land, tmp_path):
    words = {"message": [{"text": "Keelatud", "lang": "et"}, {"text": "No drones", "lang": "en"}]}
    path = write_zones(
        tmp_path, zone(SQUARE, kind="NO_RESTRICTION", restrictionConditions=["By day"], **words)
    )
    layer = obstacles_of(land, geozones=path).layers(land)["geozones"]
    assert layer[["verdict", "notice"]].to_numpy().tolist() == [["free", "By day / No drones"]]
    assert 'may hold a ban: Zone ("By day / No drones")' in said(land, path)


def test_a_formats_default_is_named_only_where_it_could_open_a_zone(land, tmp_path):
    for lower, is_named in ((150, True), (10, False)):
        feature = zone(SQUARE, lower, 600)
        del feature["geometry"]["layer"]["uom"]
        assert ("states no unit" in said(land, write_zones(tmp_path, feature))) == is_named


EVERYWHERE = SQUARE.buffer(2000)
ASKING = zone(EVERYWHERE, name="Airfield", kind="CONDITIONAL")


@pytest.mark.parametrize(
    ("features", "words", "remedy"),
    [
        ([ASKING, zone(SQUARE)], "With `authorised=True`, routes may enter Airfield", {"authorised": True}),
        ([zone(EVERYWHERE, 50, name="Shelf")], "below 50 m passes under Shelf", {"altitude": 40}),
        ([zone(EVERYWHERE, 900, 2000, above="AMSL")], "With `terrain`, flights may pass", None),
        ([ASKING, zone(EVERYWHERE, name="Parade")], r"by Parade \(prohibited.*no option opens", None),
        ([zone(EVERYWHERE, kind="SECRET")], "'SECRET' is not known.*Correct what is unclear", None),
    ],
)
def test_a_closed_area_names_its_zones_with_advice_that_works(land, tmp_path, features, words, remedy):
    path = write_zones(tmp_path, *features)
    with pytest.raises(em.InputError, match=words):
        em.build_airspace(land, "all-open", geozones=path)
    if remedy:
        assert em.build_airspace(land, "all-open", geozones=path, **remedy).summary()["model"] == "airspace"


def test_a_small_zone_is_not_blamed_for_an_area_that_is_closed_otherwise(land, tmp_path):
    with pytest.raises(em.InputError, match="Check `no_fly`"):
        em.build_airspace(
            land, "all-open", geozones=write_zones(tmp_path, zone(SQUARE)), no_fly=lonlat(EVERYWHERE)
        )
