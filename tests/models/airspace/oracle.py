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


def assert_flyable(airspace, routes):
    """As exported, routes touch nothing, and keep the clearance in an open zone or else follow a street."""
    city, frame = airspace.city, airspace.city.frame
    routes = frame.to_lonlat(routes[~shapely.is_missing(routes)])
    routes = shapely.transform(routes, lambda lonlat: lonlat.round(7))
    buildings = city.buildings
    tall = buildings[buildings["height_m"] >= airspace.obstacles.altitude - 10].geometry.to_numpy()
    layers = airspace.layers()
    solids = np.concatenate([tall, layers["no_fly"].geometry.to_numpy() if "no_fly" in layers else []])
    assert len(routes)
    assert not shapely.STRtree(solids).query(routes, "intersects").size

    ends, route = shapely.get_coordinates(frame.to_metres(routes), return_index=True)
    legs = np.unique(np.hstack([ends[:-1], ends[1:]])[route[:-1] == route[1:]], axis=0)
    legs = shapely.linestrings(legs.reshape(-1, 2, 2))
    zones = dict(
        zip(layers["zones"]["side"], frame.to_metres(layers["zones"].geometry.to_numpy()), strict=True)
    )
    streets = city.metric.streets
    streets = shapely.union_all(streets[~streets["tunnel"]].buffer(0.05, quad_segs=2).to_numpy())
    urban_streets = streets.intersection(zones.get("urban", shapely.Polygon()).buffer(0.2))
    shapely.prepare(urban_streets)
    free = shapely.difference(legs[~shapely.covers(urban_streets, legs)], urban_streets)
    free = free[~shapely.is_empty(free)]
    assert shapely.covers(zones.get("open", shapely.Polygon()).buffer(0.2), free).all()
    assert not shapely.STRtree(frame.to_metres(solids)).query(free, "dwithin", airspace.clearance).size
