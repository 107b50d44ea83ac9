import numpy as np
import pytest
import shapely

from emgrid_geo.flight.straightening import straighten
from tests.support.towns import make_city, obstacles_of

TOWER = shapely.box(40, -60, 60, -5)
OBSTACLES = obstacles_of(make_city((3000, 3000), buildings=[(TOWER, {"height_m": 99.0})]))


def corners(*route):
    return list(straighten(np.array([shapely.LineString(route), None]), OBSTACLES)[0].coords)


def test_a_kink_goes_unless_it_keeps_the_route_clear_of_a_tower():
    assert corners((0, 20), (50, 20.4), (100, 20)) == [(0, 20), (100, 20)]
    assert corners((0, -0.2), (25, 0), (50, 0.2), (100, -0.2)) == [(0, -0.2), (50, 0.2), (100, -0.2)]


def test_a_route_that_doubles_back_keeps_its_turn():
    assert corners((0, 20), (100, 20), (90, 20)) == [(0, 20), (100, 20), (90, 20)]


def test_a_long_leg_keeps_a_waypoint_every_half_kilometre():
    assert corners((-750, 50), (-700, 50), (750, 50)) == [(-750, 50), (-250, 50), (250, 50), (750, 50)]


@pytest.mark.parametrize("seed", range(3))
def test_random_streets_move_by_half_a_metre_at_most_and_lose_no_clearance(seed):
    rng = np.random.default_rng(seed)
    x = np.broadcast_to(np.linspace(-100, 200, 61), (200, 61))
    y = rng.uniform(-1, 3, (200, 1)) + rng.normal(0, 0.12, x.shape).cumsum(axis=1)
    routes = shapely.linestrings(x, y)
    straightened = straighten(routes, OBSTACLES)
    assert shapely.hausdorff_distance(routes, straightened).max() <= 0.5
    before, after = (shapely.distance(lines, TOWER) for lines in (routes, straightened))
    assert (after >= np.minimum(before, 5) - 1e-6).all()
    assert np.median(shapely.get_num_coordinates(straightened)) < 10
