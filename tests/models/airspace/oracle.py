"""Slow, plain answers from shapely alone, to hold the airspace against."""

import numpy as np
import shapely
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path


def brute_force(air, points, streets=()):
    """All distances between `points`, with every two vertices joined that a flyable leg joins."""
    nodes = np.concatenate([points, np.unique(shapely.get_coordinates([air, *streets]), axis=0)])
    first, second = np.triu_indices(len(nodes), 1)
    legs = shapely.linestrings(np.stack([nodes[first], nodes[second]], axis=1))
    flyable = shapely.union_all(shapely.buffer([air, *streets], 1e-6, quad_segs=2))
    shapely.prepare(flyable)
    metres = np.full((len(nodes), len(nodes)), np.inf)
    metres[first, second] = np.where(shapely.covers(flyable, legs), shapely.length(legs), np.inf)
    graph = csgraph_from_dense(metres, null_value=np.inf)
    return shortest_path(graph, directed=False, indices=np.arange(len(points)))[:, : len(points)]


def random_shapes(generator, count, reach, sizes):
    """Turned boxes, triangles, L shapes and discs, which may overlap."""
    kinds = [
        shapely.box(-1, -0.5, 1, 0.5),
        shapely.Polygon([(-1, -0.3), (1, 0), (-1, 0.4)]),
        shapely.box(-1, -1, 1, 1).difference(shapely.box(-0.5, -0.5, 2, 2)),
        shapely.Point(0, 0).buffer(0.7, quad_segs=2),
    ]
    shapes = []
    for kind in generator.integers(len(kinds), size=count):
        turn = generator.uniform(*sizes) * np.exp(1j * generator.uniform(0, 2 * np.pi))
        ring = shapely.get_coordinates(kinds[kind]) @ [1, 1j] * turn + generator.uniform(-reach, reach, 2) @ [
            1,
            1j,
        ]
        shapes.append(shapely.Polygon(np.column_stack([ring.real, ring.imag])))
    return shapes


def assert_flyable(airspace, routes, most_aside=0.05):
    """As exported, routes keep the clearance in open zones, and elsewhere 2 m and stay near a street."""
    city, frame = airspace.city, airspace.city.frame
    routes = frame.to_lonlat(routes[~shapely.is_missing(routes)])
    routes = frame.to_metres(shapely.transform(routes, lambda lonlat: lonlat.round(7)))
    assert len(routes)
    ends, route = shapely.get_coordinates(routes, return_index=True)
    legs = np.unique(np.hstack([ends[:-1], ends[1:]])[route[:-1] == route[1:]], axis=0)
    legs = shapely.linestrings(legs.reshape(-1, 2, 2))

    buildings, layers = city.metric.buildings, airspace.layers()
    solids = list(buildings[buildings["height_m"] >= airspace.rules.altitude - 10].geometry)
    if "no_fly" in layers:
        solids += list(frame.to_metres(layers["no_fly"].geometry.to_numpy()))
    solids = shapely.STRtree(solids)
    assert not solids.query(legs, "dwithin", min(2, airspace.clearance)).size

    zones = dict(
        zip(layers["zones"]["side"], frame.to_metres(layers["zones"].geometry.to_numpy()), strict=True)
    )
    urban = zones.get("urban", shapely.Polygon())
    close = legs[np.unique(solids.query(legs, "dwithin", airspace.clearance)[0])]
    assert shapely.dwithin(urban, close, 0.2).all()
    xy = shapely.get_coordinates(shapely.segmentize(legs[shapely.length(legs) > 0], 10))
    points = shapely.points(xy[shapely.contains_xy(urban.buffer(-0.2 - most_aside), xy)])
    streets = shapely.STRtree(city.metric.streets[~city.metric.streets["tunnel"]].geometry.to_numpy())
    assert len(np.unique(streets.query(points, "dwithin", most_aside)[0])) == len(points)
