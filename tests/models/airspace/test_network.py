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
from emgrid_geo.models.airspace import detours
from emgrid_geo.models.airspace import network as network_module
from emgrid_geo.models.airspace.best_site import find_best_site
from emgrid_geo.models.airspace.network import Network
from emgrid_geo.models.airspace.plane import polygons_of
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
    network = Network(polygons_of(air), NOTHING)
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
    network, expected = Network(polygons_of(air), NOTHING), brute_force(air, points)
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
    distances = Network(polygons_of(air), NOTHING).distances(points, points)
    assert distances == pytest.approx(brute_force(air, points))


def test_small_batches_and_a_short_memory_change_nothing(monkeypatch):
    air, points = random_scene(3)
    whole = Network(polygons_of(air), NOTHING)
    expected, paths = whole.distances(points, points), whole.paths(points[:1], points)
    for name, value in {
        "OBSERVERS_AT_ONCE": 5,
        "_TARGETS_AT_ONCE": 7,
        "_CELLS_AT_ONCE": 900,
        "_REMEMBERED_LINKS": 700,
    }.items():
        monkeypatch.setattr(network_module, name, value)
    network = Network(polygons_of(air), NOTHING)
    assert (network.distances(points, points) == expected).all()
    assert network.paths(points[:1], points).tolist() == paths.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_search_by_detours_gives_the_same_flights(seed, monkeypatch):
    generator = np.random.default_rng(seed)
    if seed % 2:
        air = air_round([shapely.box(x, y, x + 1, y + 1) for x, y in generator.integers(-9, 9, (30, 2))], 10)
        points = generator.integers(-20, 21, (400, 2)) / 2
    else:
        air = air_round(random_shapes(generator, 60, 1900, (10, 40 + 20 * seed)), 2000)
        points = generator.uniform(-2000, 2000, (400, 2))
    points = points[shapely.intersects_xy(air, points)]
    network = Network(polygons_of(air), NOTHING)
    expected = network.distances(points[:30], points)[:8]
    assert "_horizons" not in vars(network)

    monkeypatch.setattr(detours, "_PAIRS_AT_ONCE", 500)
    assert_allclose(network.distances(points[:8], points), expected, atol=1e-9)
    paths, flown = network.paths(points[:1], points), np.isfinite(expected[0]) & (expected[0] > 0)
    assert shapely.length(paths[flown]) == pytest.approx(expected[0, flown])
    assert shapely.covers(air.buffer(1e-6), paths[flown]).all()
    assert "_horizons" in vars(network)
    limit = np.median(expected[np.isfinite(expected)]) + 1e-3
    for origins in (points[:8], points[:30]):
        near = network.distances(origins, points, limit)[:8]
        assert_allclose(near, np.where(expected <= limit, expected, np.inf), atol=1e-9)


def test_too_many_corners_are_refused(monkeypatch):
    monkeypatch.setattr(network_module, "AIRSPACE_NODES", Limit(3, "corners", "Choose a smaller area."))
    with pytest.raises(InputError, match="has 4 corners"):
        Network(polygons_of(air_round([shapely.box(0, 0, 1, 1)])), NOTHING)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounded_search_equals_trying_every_site(seed):
    air, stops = random_scene(seed)
    generator = np.random.default_rng(seed)
    if seed % 2:
        air = air.difference(shapely.box(-1, -200, 1, 200))
    sites = generator.uniform(-100, 100, (500, 2))
    sites, weights = (
        sites[shapely.contains_xy(air, sites)],
        generator.integers(0, 4, len(stops)).astype(float),
    )
    network = Network(polygons_of(air), NOTHING)
    ranks = [
        (weights[np.isinf(metres)].sum(), weights @ np.nan_to_num(metres, posinf=0))
        for metres in network.distances(sites, stops)
    ]
    assert ranks[find_best_site(network, sites, stops, weights)] == pytest.approx(min(ranks))
