"""What a zone above or below a flight means for it: a conflict, a tight pass or a notice."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.record import quietly
from emgrid_geo.flight.profile_path import sample_routes
from emgrid_geo.flight.profile_zones import ZoneCrossings, zone_rules
from tests.support.towns import make_city, obstacles_of, profiles_over
from tests.terrain.ground import along, lines, on_ground, write_zones, zone

LAND, SQUARE, EAST = make_city((1200, 1200)), shapely.box(-100, -100, 100, 100), lines([(-500, 0), (500, 0)])


def obstacles_with(city, folder, *zones, **rules):
    with quietly():
        return obstacles_of(city, geozones=write_zones(folder, *zones), **rules)


@pytest.mark.parametrize("city", [LAND, on_ground(LAND, lambda x, y: 300)], ids=["flat", "terrain"])
@pytest.mark.parametrize(
    ("lower", "upper", "is_tight"),
    [(60, 150, True), (64.9, 150, True), (65, 150, False), (0, 59.9, True), (0, 55.1, True), (0, 55, False)],
)
def test_a_flight_within_the_clearance_of_a_floor_or_a_top_is_tight(city, tmp_path, lower, upper, is_tight):
    profiles = profiles_over(
        EAST, city, obstacles_with(city, tmp_path, zone(SQUARE, lower, upper, name="Shelf"))
    )
    assert profiles.conflict[0] is None
    assert profiles.tight[0] == ("passes within 5 m of the zone Shelf" if is_tight else None)


def test_the_margin_reaches_round_the_side_of_a_zone(tmp_path):
    routes = lines(*([(-500, y), (500, y)] for y in (104, 106)))
    profiles = profiles_over(routes, LAND, obstacles_with(LAND, tmp_path, zone(SQUARE, 62, 150)))
    assert profiles.tight.astype(bool).tolist() == [True, False]


@pytest.mark.parametrize(("floor", "ceiling"), [(90, 120), (122, 120)])
def test_a_flight_across_a_valley_keeps_the_clearance_under_a_floor(tmp_path, floor, ceiling):
    def valley(x, y):
        return 0.2 * np.abs(x)

    city = on_ground(LAND, valley)
    obstacles = obstacles_with(city, tmp_path, zone(SQUARE, floor, 500), ceiling=ceiling)
    profiles = profiles_over(EAST, city, obstacles)
    x, y, elevation = along(profiles)
    assert (elevation - valley(x, y))[np.abs(x) <= 100].max() <= floor - 5 and profiles.tight[0] is None


def test_a_profile_that_enters_a_volume_is_a_conflict_even_if_nothing_was_closed(tmp_path):
    rules = obstacles_with(LAND, tmp_path, zone(SQUARE, 80, 500, name="Shelf")).rules
    samples = sample_routes(EAST, 10)
    crossings = ZoneCrossings(zone_rules(LAND, rules, 10), EAST, samples, (0 * samples.x, 0 * samples.x))
    for bump_at, expected in ((0, "cannot keep out of the zone Shelf"), (300, None)):
        assert crossings.findings(np.where(samples.x == bump_at, 81, 60), 5).conflict[0] == expected
