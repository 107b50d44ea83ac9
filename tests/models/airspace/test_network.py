"""The graph on bare geometry, with no clearance at all."""

import math
from itertools import permutations

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely.affinity import translate

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import Limit
from emgrid_geo.models.airspace import network as network_module
from emgrid_geo.models.airspace import router as router_module
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.plane import polygons_of
from emgrid_geo.models.airspace.router import Router
from tests.models.airspace.oracle import brute_force, random_shapes

NOTHING = np.empty(0, dtype=object)
TEE = shapely.Polygon([(0, 4), (0, 6), (6, 6), (6, 4), (4, 4), (4, 0), (2, 0), (2, 4)])
RING = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 8, 8))
OVERLAPPING = [shapely.box(2, -3, 5, 2), shapely.box(4, -1, 7, 4)]


def air_round(obstacles, reach=20):
    air = shapely.box(-reach, -reach, reach, reach)
    for obstacle in obstacles:
        air = air.difference(obstacle)
    return air


def router_in(air):
    return Router(Network(polygons_of(air), NOTHING))


def random_scene(seed):
    generator = np.random.default_rng(seed)
    air = air_round(random_shapes(generator, 9, 90, (8, 35)), 100)
    points = generator.uniform(-100, 100, (40, 2))
    return air, points[shapely.contains_xy(air, points)]


@pytest.mark.parametrize("shift", [(0, 0), (500_000, 5_000_000)])
@pytest.mark.parametrize(
    ("obstacles", "start", "end", "metres"),
    [
        ([shapely.box(3, 2, 6, 7)], (3, 5), (8, 5), 5 + math.sqrt(8)),
        ([shapely.box(3, 2, 6, 7)], (3, 2), (6, 7), 8),
        ([TEE], (-1, 4), (7, 4), 2 * math.sqrt(5) + 6),
        ([TEE], (2, 4), (4, 4), 10),
        *((pair, (0, 0), (9, 0), math.sqrt(13) + 3 + 5) for pair in permutations(OVERLAPPING)),
        ([RING], (3, 3), (7, 6), 5),
        ([RING], (5, 5), (12, 5), math.inf),
    ],
)
def test_cases_that_have_broken_other_libraries(obstacles, start, end, metres, shift):
    air = translate(air_round(obstacles), *shift)
    network = router_in(air)
    start, end = np.array([start], dtype=float) + shift, np.array([end], dtype=float) + shift
    assert network.distances(start, end)[0, 0] == pytest.approx(metres)
    assert network.distances(end, start)[0, 0] == pytest.approx(metres)
    (path,) = network.paths(start, end)
    assert (
        (path is None) if math.isinf(metres) else (air.covers(path) and path.length == pytest.approx(metres))
    )


@pytest.mark.parametrize("seed", range(15))
def test_random_scenes_equal_a_brute_force_visibility_graph(seed):
    air, points = random_scene(seed)
    network, expected = router_in(air), brute_force(air, points)
    assert network.distances(points, points) == pytest.approx(expected)
    paths, flown = network.paths(points[:1], points[1:]), np.isfinite(expected[0, 1:])
    assert shapely.length(paths[flown]) == pytest.approx(expected[0, 1:][flown])
    assert shapely.covers(air.buffer(1e-6), paths[flown]).all()


@pytest.mark.parametrize("seed", range(15))
def test_scenes_full_of_collinear_and_touching_corners(seed):
    generator = np.random.default_rng(seed)
    air = air_round([shapely.box(x, y, x + 1, y + 1) for x, y in generator.integers(-4, 4, (20, 2))], 5)
    points = generator.integers(-10, 11, (30, 2)) / 2
    points = points[shapely.intersects_xy(air, points)]
    distances = router_in(air).distances(points, points)
    assert distances == pytest.approx(brute_force(air, points))


def test_small_batches_and_a_short_memory_change_nothing(monkeypatch):
    air, points = random_scene(3)
    whole = router_in(air)
    expected, paths = whole.distances(points, points), whole.paths(points[:1], points)
    monkeypatch.setattr(network_module, "OBSERVERS_AT_ONCE", 5)
    for name, value in {"_TARGETS_A_PAGE": 7, "_CELLS_AT_ONCE": 900, "_REMEMBERED_LINKS": 100}.items():
        monkeypatch.setattr(router_module, name, value)
    router = router_in(air)
    assert (router.distances(points, points) == expected).all()
    assert router.paths(points[:1], points).tolist() == paths.tolist()
    assert 0 < len(router._known) < len(points)


def test_a_target_is_attached_once_however_it_is_asked_for(monkeypatch):
    air, points = random_scene(5)
    router, expected = router_in(air), brute_force(air, points)
    attached, attach = [], Network.attach
    monkeypatch.setattr(Network, "attach", lambda self, xy: attached.extend(xy) or attach(self, xy))
    generator = np.random.default_rng(0)
    for _ in range(6):
        rows = generator.integers(1, len(points), 12)
        assert_allclose(router.distances(points[:1], points[rows]), expected[:1, rows])
        assert_allclose(router.distances(points[rows], points[:1]), expected[rows, :1])
    targets = [tuple(point) for point in attached if (point != points[0]).any()]
    assert len(targets) == len(set(targets))


@pytest.mark.parametrize("seed", range(4))
def test_a_bounded_search_is_exact_up_to_its_limit(seed):
    air, points = random_scene(seed)
    expected = brute_force(air, points)
    limit = np.median(expected[np.isfinite(expected)]) + 1e-3
    near = router_in(air).distances(points, points, limit)
    assert_allclose(near, np.where(expected <= limit, expected, np.inf), atol=1e-9)


def test_too_many_corners_are_refused(monkeypatch):
    monkeypatch.setattr(network_module, "AIRSPACE_NODES", Limit(3, "corners", "Choose a smaller area."))
    with pytest.raises(InputError, match="has 4 corners"):
        Network(polygons_of(air_round([shapely.box(0, 0, 1, 1)])), NOTHING)
