"""What a drone lands on, and how the airspace chooses it."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.record import quietly
from emgrid_geo.models.airspace.build import build_airspace
from emgrid_geo.models.grid.fit import fit_grid
from emgrid_geo.models.ground import UNSAFE_GROUND
from tests.models.airspace.scenes import line, tower, xy
from tests.support.towns import make_city

LAKE = shapely.box(-450, 100, -250, 300)
HAZARDS = {
    "water": (LAKE, 0),
    "motorway": (shapely.LineString([(-500, -100), (500, -100)]), 12),
    "railway": (shapely.LineString([(-500, -200), (500, -200)]), 5),
    "bridge": (shapely.LineString([(100, 100), (300, 100)]), 9),
    "wire": (shapely.LineString([(-500, -300), (500, -300)]), 13),
    "structure": (shapely.Point(0, 300), 8),
    "trees": (shapely.MultiPoint([(-200, -30), (-150, -30)]), 4),
}
CITY = make_city(
    (1000, 800),
    streets=[
        line((-500, 0), (0, 0), (500, 0)),
        line((0, 0), (0, 200)),
        (HAZARDS["motorway"][0], {"highway": "motorway"}),
        (HAZARDS["bridge"][0], {"bridge": True}),
        line((100, 200), (300, 200), tunnel=True, highway="motorway"),
        line((400, 100), (400, 300), highway="pedestrian"),
    ],
    railways=[HAZARDS["railway"][0], line((100, 250), (300, 250), tunnel=True)],
    structures=[
        (HAZARDS["wire"][0], {"kind": "power_line", "is_wire": True, "height_m": 30.0, "radius_m": 8.0}),
        (HAZARDS["structure"][0], {"height_m": 20.0}),
    ],
    water=[LAKE],
    land_use=[
        *((tree, {"kind": "tree"}) for tree in HAZARDS["trees"][0].geoms),
        (shapely.box(-130, 100, -100, 130), {"kind": "wood"}),
        line((243, 20), (243, 25), kind="tree_row"),
        (shapely.Point(141, 58), {"kind": "tree"}),
    ],
    parks=[shapely.box(-200, 100, -100, 200)],
    places=[shapely.box(-200, 250, -100, 300)],
    unmapped=[shapely.box(200, 300, 300, 390)],
    buildings=[tower(shapely.box(100, 20, 140, 60), 8), tower(shapely.box(200, 20, 240, 60), 35)],
)
KINDS = {
    (-300, 200): "water",
    (0, -95): "motorway",
    (0, -198): "railway",
    (200, 103): "bridge",
    (0, -305): "wire",
    (1, 300): "structure",
    (-200, 3): "street",
    (400, 200): "pedestrian_area",
    (120, 40): "roof",
    (-200, -33): "trees",
    (-200, -35): "open_ground",
    (-115, 115): "trees",
    (246, 22): "trees",
    (139, 58): "trees",
    (239.5, 22): "roof",
    (-150, 150): "park",
    (-150, 270): "car_park",
    (250, 350): "unknown",
    (200, 200): "open_ground",
    (200, 250): "open_ground",
}


@pytest.fixture(scope="module")
def airspace():
    return build_airspace(CITY, "all-open")


def test_the_ground_is_named(airspace):
    assert airspace.ground_at(xy(*KINDS)).tolist() == list(KINDS.values())
    assert set(HAZARDS) == UNSAFE_GROUND


def test_no_drop_and_no_depot_is_on_unsafe_ground(airspace):
    points = np.concatenate([xy(*KINDS), np.random.default_rng(0).uniform(-390, 390, (600, 2))])
    placement, sites = airspace.place_customers(points), airspace.place_sites(points)
    assert set(placement.status) == {"served"}
    assert placement.ground.tolist() == airspace.ground_at(placement.stops).tolist()
    assert "street" not in placement.ground
    is_kept = airspace.ground_at(points) == "trees"
    assert is_kept.any() and (sites.stops[is_kept] == points[is_kept]).all()
    columns = [
        placement.stops,
        sites.stops[(sites.status == "served") & ~is_kept],
        airspace.candidate_sites(),
    ]
    for shape, reach in HAZARDS.values():
        assert shapely.distance(shape, shapely.points(np.concatenate(columns))).min() > reach - 0.01
    moves, in_lake = np.hypot(*(placement.stops - points).T), shapely.contains_xy(LAKE, points)
    assert moves[~in_lake].max() < 35
    assert (
        moves[in_lake] < 1.35 * shapely.distance(LAKE.boundary, shapely.points(points[in_lake])) + 3
    ).all()


def test_a_good_place_is_kept_and_a_high_wall_is_given_room(airspace):
    kept = xy((-150, 150), (143, 40))
    assert airspace.place_customers(kept).stops.tolist() == kept.tolist()
    (beside_house, beside_block) = airspace.place_customers(xy((140.5, 40), (242, 40))).stops
    assert beside_house[0] >= 142 and beside_block[0] >= 245


def test_a_customer_far_out_on_the_water_is_not_served():
    airspace = build_airspace(make_city((1500, 1500), water=[shapely.box(-400, -400, 400, 400)]), "all-open")
    placement = airspace.place_customers(xy((0, 0), (0, 300)))
    assert placement.status.tolist() == ["unreachable", "served"]
    assert placement.reason[0] == "no safe place to land within 250 m"
    assert placement.ground.tolist() == [None, "open_ground"]


def test_an_urban_parcel_is_put_down_at_the_kerb_if_the_column_is_clear_there():
    towers = [tower(shapely.box(0, side * 8, 400, side * 60)) for side in (1, -1)]
    airspace = build_airspace(
        make_city((900, 400), streets=[line((-400, 0), (400, 0))], buildings=towers), "all-urban"
    )
    placement = airspace.place_customers(xy((-100, 40), (-50, -9), (200, 30)))
    assert placement.stops == pytest.approx(xy((-100, 13.5), (-50, -9), (200, 2.5)), abs=1e-3)
    assert placement.ground.tolist() == ["open_ground", "open_ground", "street"]

    site = airspace.place_sites(xy((-200, -60))).stops
    stops = np.concatenate([placement.stops, site, xy((-200, 0))])
    assert site.tolist() == [[-200, -60]]
    assert airspace.distances(stops, site)[:, 0] == pytest.approx([173.5, 219, 462.5, 0, 60], abs=1e-3)
    lengths = np.nan_to_num(shapely.length(airspace.routes(site, stops)))
    assert lengths == pytest.approx([173.5, 219, 462.5, 0, 60], abs=1e-3)


def test_a_grid_keeps_its_vertices_and_says_what_they_are():
    with quietly():
        grid = fit_grid(CITY, "all-open", block=50)
    placement = grid.place_customers(xy((-350, 200), (-150, 150)))
    assert placement.ground.tolist() == ["water", "park"]
    assert set(map(tuple, placement.stops)) <= set(map(tuple, grid.candidate_sites()))


def test_a_river_without_banks_has_a_likely_width_unless_a_house_stands_there():
    river, house = shapely.LineString([(0, -500), (0, 500)]), tower(shapely.box(10, 100, 22, 112), 7)
    airspace = build_airspace(make_city((600, 600), water=[river], buildings=[house]), "all-open")
    points = xy((15, 0), (16, 106), (30, 0))
    assert airspace.ground_at(points).tolist() == ["water", "roof", "open_ground"]
    assert airspace.place_customers(points).ground.tolist() == ["open_ground"] * 3


def test_a_spur_keeps_the_clearance_and_never_passes_through_an_obstacle():
    city = make_city(
        (900, 400), streets=[line((-400, 0), (400, 0))], buildings=[tower(shapely.box(0, 20, 40, 40))]
    )
    airspace = build_airspace(city, "all-urban")
    sites = airspace.place_sites(xy((-6, 80), (-3, 80), (20, 80))).stops
    assert sites == pytest.approx(xy((-6, 80), (-3, 13.5), (20, 13.5)), abs=1e-6)
    assert airspace.distances(xy((20, 80)), sites[:1]) == np.inf
