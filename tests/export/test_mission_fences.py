import json

import numpy as np
import pytest
import shapely

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.missions.fences import Fences

FRAME = LocalFrame(11, 48)
ROUTE = shapely.LineString([(-1000, 0), (1000, 0)])


def fenced(zones, route=ROUTE):
    """The fence, its content, and the ground that it closes."""
    fence = Fences(np.array(zones, dtype=object), FRAME).around(route)
    content = json.loads(fence.text)
    rings = [shapely.Polygon(np.array(entry["polygon"])[:, ::-1]) for entry in content["polygons"]]
    assert all(ring.is_valid and not ring.exterior.is_ccw for ring in rings)
    assert not any(entry["inclusion"] for entry in content["polygons"] + content["circles"])
    circles = [entry["circle"] for entry in content["circles"]]
    discs = [FRAME.to_metres(shapely.Point(c["center"][::-1])).buffer(c["radius"], 512) for c in circles]
    assert fence.points == sum(len(entry["polygon"]) for entry in content["polygons"]) + 2 * len(circles)
    return fence, content, shapely.union_all([*map(FRAME.to_metres, rings), *discs])


def blob(rng, x, y, radius, corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    reach = radius * (1 + 0.3 * np.sin(3 * angles + rng.uniform(0, 6)) + rng.uniform(-0.08, 0.08, corners))
    return shapely.Polygon(np.c_[x + reach * np.cos(angles), y + reach * np.sin(angles)])


def test_three_drawn_circles_are_three_circles_and_a_far_zone_is_left_out():
    circles = [shapely.Point(x, 160).buffer(150, quad_segs=8) for x in (-500, 0, 500)]
    fence, content, closed = fenced([*circles, shapely.box(0, -200, 50, -101)])
    assert (fence.fit, fence.points, content["polygons"]) == ("exact", 6, [])
    assert [entry["circle"]["radius"] for entry in content["circles"]] == pytest.approx([150] * 3, abs=0.05)
    assert closed.covers(shapely.union_all(circles))
    assert fenced([shapely.box(0, -200, 50, -99)])[0].points == 4
    assert fenced([])[0][1:] == (0, "none")


def test_a_zone_on_the_straight_way_home_is_fenced_although_far_from_the_route():
    detour = shapely.LineString([(0, 0), (2000, 0), (2000, 2000)])
    assert fenced([shapely.box(990, 990, 1010, 1010)], detour)[0].points == 4


def test_a_round_zone_stays_a_polygon_where_its_circle_would_close_the_route():
    zone = shapely.affinity.rotate(shapely.Point(0, 0).buffer(3000, quad_segs=8), 180 / 32)
    zone = shapely.affinity.translate(zone, 0, 5 - zone.bounds[1])
    _, content, closed = fenced([zone])
    assert not content["circles"]
    assert closed.covers(zone)
    assert closed.distance(ROUTE) > 4.9


def test_a_zone_with_a_hole_is_cut_into_pieces_that_leave_the_hole_open():
    ring = shapely.box(-1500, -500, 1500, 500).difference(shapely.box(-1200, -50, 1200, 50))
    fence, _, closed = fenced([ring])
    assert fence.fit == "exact"
    assert closed.buffer(0.01).covers(ring)
    assert closed.distance(ROUTE) == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize("seed", range(12))
def test_intricate_zones_grow_to_fit_and_never_shrink_or_close_the_route(seed):
    rng = np.random.default_rng(seed)
    zones = [blob(rng, x, rng.uniform(-80, 80), rng.uniform(60, 200), 150) for x in (-600, 0, 600)]
    in_the_way = shapely.union_all(zones).buffer(5, join_style="mitre")
    taut = shapely.union_all([in_the_way, shapely.Point(-1000, 0), shapely.Point(1000, 0)]).convex_hull
    route = shapely.LineString(taut.exterior.coords[: len(taut.exterior.coords) // 2])
    fence, _, closed = fenced(zones, route)
    assert (fence.fit, fence.points <= 70) == ("enlarged to fit", True)
    near = [zone for zone in zones if zone.distance(route.convex_hull) < 100]
    assert closed.buffer(1e-3).covers(shapely.union_all(near))
    assert closed.distance(route) >= 2


def test_a_fence_that_cannot_fit_keeps_every_zone_and_says_so():
    zones = [shapely.box(x, 20, x + 10, 30) for x in range(-900, 900, 100)]
    fence, _, closed = fenced(zones)
    assert (fence.fit, fence.points) == ("too large for the autopilot", 72)
    assert closed.covers(shapely.union_all(zones))
