from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely.affinity import rotate

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.maps.scene.flows import build_route_tree, share_stretches

FRAME = LocalFrame(-87.63, 41.88)
BLOCK = 100
corners = st.tuples(st.integers(-3, 3), st.integers(-3, 3))
trips = st.lists(st.tuples(corners, corners, st.integers(1, 4), st.integers(1, 2)), min_size=1, max_size=12)


def blocks_along(start, end):
    points = np.linspace(start, end, int(np.abs(np.subtract(end, start)).sum()) + 1).round().astype(int)
    return [frozenset(pair) for pair in pairwise(map(tuple, points.tolist()))]


@given(trips, st.sampled_from([0, 90, 29.3, 45, 180, 359.0]))
def test_flights_on_each_block_equal_a_count_block_by_block(trips, bearing):
    paths = [(start, (end[0], start[1]), end) for start, end, _, _ in trips]
    expected = Counter()
    for path, (_, _, flights, kind) in zip(paths, trips, strict=True):
        for block in blocks_along(*path[:2]) + blocks_along(*path[1:]):
            expected[block, kind] += flights
    lines = np.array([rotate(shapely.LineString(np.multiply(p, BLOCK)), bearing, (0, 0)) for p in paths])
    flights, kinds = np.array([trip[2:] for trip in trips]).T

    stretches = share_stretches(FRAME, FRAME.to_lonlat(lines), flights, kinds)

    drawn = {}
    for line, count, kind in zip(
        FRAME.to_metres(stretches.lines), stretches.flights, stretches.kinds, strict=True
    ):
        for block in blocks_along(*(shapely.get_coordinates(rotate(line, -bearing, (0, 0))) / BLOCK).round()):
            assert (block, kind) not in drawn
            drawn[block, kind] = count
    assert drawn == expected


def test_a_fan_of_straight_routes_keeps_its_flown_length():
    ends = np.random.default_rng(0).uniform(-2000, 2000, (1500, 2))
    lines = shapely.linestrings(np.stack([np.full_like(ends, 300), ends], axis=1))
    ones = np.ones(len(ends), dtype=int)
    stretches = share_stretches(FRAME, FRAME.to_lonlat(lines), ones, ones)
    flown = shapely.length(FRAME.to_metres(stretches.lines)) @ stretches.flights
    assert flown == pytest.approx(shapely.length(lines).sum(), rel=1e-6)


def test_the_route_tree_gives_back_every_route_and_holds_shared_starts_once():
    random = np.random.default_rng(3)
    paths = [random.integers(0, 2, (length, 2)).astype(float) for length in random.integers(1, 6, 400)]
    weights = random.integers(1, 5, len(paths)).astype(float)
    tree = build_route_tree(np.concatenate(paths), np.array([len(path) for path in paths]), weights)
    traffic = Counter()
    for path, weight in zip(paths, weights, strict=True):
        for end in range(len(path)):
            traffic[path[: end + 1].tobytes()] += weight
    assert len(tree.parents) == len(traffic)
    for path, node in zip(paths, tree.leaves, strict=True):
        for end in reversed(range(len(path))):
            assert (tree.lonlat[node] == path[end]).all() and tree.traffic[node] == traffic[
                path[: end + 1].tobytes()
            ]
            node = tree.parents[node]
        assert node == -1
