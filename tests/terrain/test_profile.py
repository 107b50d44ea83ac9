"""Profiles keep their band, climb no more than they must, and say where they cannot."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.flight import profile
from emgrid_geo.flight.profile import warn_of_profiles
from emgrid_geo.flight.profile_path import sample_routes, taut_string
from emgrid_geo.flight.profile_view import side_views
from tests.support.towns import make_city, obstacles_of, profiles_over
from tests.terrain.ground import along, hills, lines, on_ground

EAST = lines([(-500, 0), (500, 0)])


@pytest.fixture(scope="module")
def land():
    return make_city((1200, 1200))


def fly(city, routes=EAST, **rules):
    return profiles_over(routes, city, obstacles_of(city, **rules))


def least_variation(lower, upper):
    """The least sum of climbs and descents, as a linear programme."""
    count = len(lower)
    steps, slack = np.diff(np.eye(count), axis=0), -np.eye(count - 1)
    bounds = [*zip(lower, np.r_[lower[0], upper[1:-1], lower[-1]], strict=True), *[(0, None)] * (count - 1)]
    costs = np.r_[np.zeros(count), np.ones(count - 1)]
    return linprog(
        costs, np.block([[steps, slack], [-steps, slack]]), np.zeros(2 * count - 2), bounds=bounds
    ).fun


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 80)), min_size=2, max_size=25))
def test_the_string_stays_in_any_band_and_climbs_hardly_more_than_the_optimum(band):
    lower, room = np.array(band, dtype=float).T
    heights, is_bend = taut_string(sample_routes(lines([(0, 0), (len(band) - 1, 0)]), 1), lower, lower + room)
    assert (heights >= lower - 0.011).all()
    assert (heights <= lower + room + 0.011).all()
    assert (
        np.abs(np.diff(heights)).sum()
        <= least_variation(lower, lower + room) + 6 * (is_bend.sum() - 2) + 1e-6
    )


@pytest.mark.parametrize(("resolution_m", "clearance"), [(5, 5), (90, 5), (5, 30)])
def test_random_routes_keep_the_band_between_samples_and_to_either_side(land, resolution_m, clearance):
    def crags(x, y):
        return hills(x, y) + 0.5 * np.abs((x + 0.4 * y) % 140 - 70)

    routes = shapely.linestrings(np.random.default_rng(3).uniform(-600, 600, (60, 4, 2)))
    profiles = fly(on_ground(land, crags, resolution_m=resolution_m), routes, clearance=clearance)
    assert not profiles.conflict.any()
    assert not profiles.unchecked.any()
    assert profiles.length_m == pytest.approx(shapely.length(routes))
    assert profiles.counts.mean() < 20
    for row in range(len(routes)):
        x, y, elevation = along(profiles[[row]])
        turns = np.linspace(0, 2 * np.pi, 12)[:, None]
        beside = crags(x + clearance * np.cos(turns), y + clearance * np.sin(turns)).max(axis=0)
        over = elevation - crags(x, y)
        assert (elevation - beside).min() > 59.5
        assert over.max() < 120.5
        assert (profiles.min_agl_m[row], profiles.max_agl_m[row]) == pytest.approx(
            (over.min(), over.max()), abs=8
        )
        assert profiles.climb_m[row] == pytest.approx(np.maximum(np.diff(elevation), 0).sum(), abs=0.01)


def test_a_shallow_valley_is_crossed_level_and_a_deep_one_only_as_low_as_the_ceiling_asks(land):
    def valley(depth):
        return on_ground(land, lambda x, y: 500 - depth * np.clip(1.5 - np.abs(x) / 200, 0, 1))

    shallow = fly(valley(50)).elevation
    assert 560 <= shallow.min() <= shallow.max() < 564
    deep = fly(valley(100))
    assert 40 <= deep.climb_m[0] <= 52
    assert deep.counts[0] <= 6


def test_flat_terrain_gives_the_level_flight_and_batches_change_nothing(land, monkeypatch):
    routes = np.array(
        [None, *shapely.linestrings(np.random.default_rng(0).uniform(-500, 500, (9, 3, 2))), None]
    )
    level, flat = fly(land, routes), fly(on_ground(land, lambda x, y: 321.7), routes)
    np.testing.assert_array_equal(flat.xy, level.xy)
    np.testing.assert_array_equal(flat.starts, level.starts)
    assert flat.elevation - flat.home_ground[flat.route_of] == pytest.approx(level.elevation, abs=1e-9)
    assert (flat.over_terrain, level.over_terrain, flat.climb_m.any()) == (True, False, False)
    whole = fly(city := on_ground(land, hills), routes)
    monkeypatch.setattr(profile, "_SAMPLES_AT_ONCE", 150)
    assert fly(city, routes).elevation == pytest.approx(whole.elevation)
    assert len(fly(city, routes[:1]).xy) == len(fly(city, routes[:0])) == 0


def test_a_roof_counts_from_the_ground_that_its_building_stands_on():
    def slope(x, y):
        return 300 + 0.5 * y

    # The route crosses the downhill end of a long block, whose uphill end stands 40 m higher.
    town = on_ground(
        make_city((1200, 1200), buildings=[(shapely.box(-20, -5, 20, 80), {"height_m": 45.0})]), slope
    )
    profiles = fly(town)
    x, _, elevation = along(profiles)
    assert 395 <= elevation[np.abs(x) <= 20].min() <= 399
    assert profiles.elevation[0] < 364
    (roof,) = side_views(profiles, town, obstacles_of(town))[0].roofs
    assert (roof.start_m, roof.end_m, roof.top_m) == pytest.approx((480, 520, 385), abs=0.01)


def test_a_wire_spans_its_valley_from_pylon_to_pylon():
    wire = (
        shapely.LineString([(0, -200), (0, 200)]),
        {"kind": "power_line", "height_m": 40.0, "is_wire": True},
    )
    town = make_city((1200, 1200), structures=[wire])
    x, _, elevation = along(fly(on_ground(town, lambda x, y: 0.2 * np.abs(y))))
    assert 90 <= elevation[np.abs(x).argmin()] <= 94
    # Over a deep valley its middle is an obstacle, and all the rest can be crossed under the ceiling.
    gorge = on_ground(town, lambda x, y: 0.5 * np.abs(y))
    routes, obstacles = lines(*([(-100, y), (100, y)] for y in range(0, 200, 3))), obstacles_of(gorge)
    profiles, is_blocked = profiles_over(routes, gorge, obstacles), obstacles.touched_by(routes)
    assert is_blocked[:20].all()
    assert not is_blocked[40:].any()
    assert not profiles.conflict[~is_blocked].any()
    for row in np.flatnonzero(~is_blocked):
        x, _, elevation = along(profiles[[row]])
        assert elevation[np.abs(x).argmin()] >= 149.9


def test_a_cliff_that_leaves_no_band_is_cleared_and_called_a_conflict(land):
    def cliff(x, y):
        return np.where(x > 0, 200, 0)

    profiles = fly(on_ground(land, cliff), lines([(-500, 0), (500, 0)], [(-500, 0), (-100, 0)]))
    x, y, elevation = along(profiles[[0]])
    assert (elevation - cliff(x, y)).min() >= 59.9
    assert "but the ceiling is 120 m" in profiles.conflict[0]
    assert profiles.conflict[1] is None
    with pytest.warns(EMGridWarning, match="under 1 route is too steep"):
        warn_of_profiles(profiles)


def test_routes_over_a_void_or_beyond_the_terrain_are_unchecked(land):
    city = on_ground(land, lambda x, y: np.where(np.hypot(x, y) < 8, np.nan, 100))
    profiles = fly(city, lines([(-500, 12), (500, 12)], [(-500, 50), (500, 50)], [(0, 50), (0, 1300)]))
    assert [bool(reason) for reason in profiles.unchecked] == [True, False, True]
    assert set(profiles.elevation) == {160}


def test_an_altitude_at_the_ceiling_still_flies(land):
    profiles = fly(on_ground(land, hills), altitude=120)
    assert profiles.conflict[0] is None
    assert 120 <= profiles.min_agl_m[0] < profiles.max_agl_m[0] <= 180.1


def test_a_flight_begins_and_ends_on_its_roofs_which_count_from_their_lowest_ground():
    roofs = [
        (shapely.box(x - 20, -20, x + 20, 20), {"height_m": height}) for x, height in ((-500, 12), (500, 30))
    ]
    city = on_ground(make_city((1200, 1200), buildings=roofs), lambda x, y: 100 + 0.1 * x)
    obstacles = obstacles_of(city)
    profiles = profiles_over(EAST, city, obstacles)
    (view,) = side_views(profiles, city, obstacles)
    assert view.flight_m == pytest.approx([48 + 12, 110.5, 210.5, 148 + 30], abs=0.01)
    assert view.flight_distance_m == pytest.approx([0, 0, 1000, 1000])
    assert view.ground_m == pytest.approx(50 + 0.1 * view.distance_m, abs=0.01)
    # The slow descent begins 10 m above the roof as it would be if its height counted from the uphill side.
    assert profiles.drop_ground + profiles.feeling_m == pytest.approx([152 + 30 + 10], abs=0.01)


@pytest.mark.parametrize("ground", [None, lambda x, y: 100])
@pytest.mark.parametrize(
    ("roof", "is_unchecked"),
    [({}, True), ({"height_m": 30.0, "obstacle_height_m": 45.0}, True), ({"height_m": 30.0}, False)],
)
def test_a_depot_on_a_roof_that_may_lift_the_flight_through_the_ceiling_is_unchecked(
    ground, roof, is_unchecked
):
    town = make_city((1200, 1200), buildings=[(shapely.box(-520, -20, -480, 20), roof)])
    (reason,) = fly(on_ground(town, ground) if ground else town, ceiling=70).unchecked
    assert ("roof of uncertain height" in (reason or "")) == is_unchecked


def test_a_cliff_lower_than_the_band_is_no_conflict(land):
    def cliff(x, y):
        return np.where(x > 0, 40, 0)

    profiles = fly(on_ground(land, cliff))
    x, y, elevation = along(profiles)
    assert profiles.conflict[0] is None
    assert 60 <= (elevation - cliff(x, y)).min() <= (elevation - cliff(x, y)).max() <= 120


def test_the_greatest_height_counts_from_the_lowest_ground_between_samples(land):
    def ditch(x, y):
        return np.where(np.abs(x - 2.5) < 2, 95, 100)

    profiles = fly(on_ground(land, ditch), lines([(-502.5, 0), (497.5, 0)]))
    x, y, elevation = along(profiles)
    assert profiles.max_agl_m[0] >= (elevation - ditch(x, y)).max() - 0.01


def test_the_same_obstacles_over_other_terrain_give_other_heights(land):
    obstacles = obstacles_of(land)
    heights = [
        profiles_over(EAST, on_ground(land, lambda x, y, z=z: z), obstacles).elevation[0] for z in (9, 90)
    ]
    assert heights == [69, 150]


def test_a_void_beside_a_route_but_within_its_clearance_leaves_it_unchecked(land):
    city = on_ground(land, lambda x, y: np.where(np.hypot(x, y) < 4, np.nan, 100))
    assert fly(city, lines([(-500, 25), (500, 25)]), clearance=25).unchecked[0]


def test_a_flight_over_a_ditch_dips_to_keep_the_ceiling_over_its_floor():
    def valley_with_ditch(x, y):
        return 0.2 * np.abs(x) - 10 * (np.abs(x - 2.5) < 2)

    city = on_ground(make_city((1200, 1200)), valley_with_ditch)
    profiles = fly(city, lines([(-502.5, 0), (497.5, 0)]))
    x, y, elevation = along(profiles)
    assert profiles.conflict[0] is None and (elevation - valley_with_ditch(x, y)).max() <= 120
