"""A parcel lands on open ground that its customer can walk to."""

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.models.walks import all_doors
from tests.models.airspace.scenes import line, tower, xy
from tests.support.drop_oracle import RawMap
from tests.support.osm import Sketch, box_area
from tests.support.towns import CENTRE, make_city

HOUSE = shapely.box(-5, -6, 5, 6)


def house(shape=HOUSE, **columns):
    return shape, {"height_m": 7.0} | columns


def place(customers, *, border="all-open", rules=None, **layers):
    airspace = em.build_airspace(make_city((700, 700), **layers), border, **(rules or {}))
    return airspace.place_customers(xy(*customers))


def drop(customer=(1, 0), **scene):
    return shapely.Point(place([customer], **scene).stops[0])


def all_but_east(kind):
    """Land of one kind that covers all within 40 m of the house, except a garden 12 m to its east."""
    return [(shapely.box(-45, -45, 45, 45) - shapely.box(17, -45, 45, 45), {"kind": kind})]


def test_a_parcel_lands_outside_the_nearest_wall_and_farther_from_a_high_one():
    assert drop(buildings=[house()]).coords[0] == pytest.approx((8, 0), abs=1e-3)
    assert drop(buildings=[house(height_m=15.0)]).coords[0] == pytest.approx((10.5, 0), abs=1e-3)
    assert drop(buildings=[HOUSE]).coords[0] == pytest.approx((10.5, 0), abs=1e-3)


def test_a_terraced_house_is_served_at_its_own_front_or_back():
    terrace = [house(shapely.box(x, -6, x + 6, 6)) for x in range(-33, 33, 6)]
    for customer, stop in zip(
        range(-24, 25, 6), place([(x, 0) for x in range(-24, 25, 6)], buildings=terrace).stops, strict=True
    ):
        assert abs(stop[0] - customer) <= 3 and abs(stop[1]) == pytest.approx(9, abs=1e-3)


def test_an_address_in_a_large_building_is_served_at_its_own_end():
    hall, trees = house(shapely.box(-150, -20, 150, 20)), [(shapely.Point(120, 23), {"kind": "tree"})]
    assert drop((120, 10), buildings=[hall], land_use=trees).distance(shapely.Point(120, 23)) < 25


def test_an_address_at_a_wall_does_not_go_through_the_building():
    stop = drop((5.5, 0), buildings=[house(shapely.box(4, -60, 5, 60))], land_use=[shapely.box(9, -9, 30, 9)])
    assert stop.x >= 7


@pytest.mark.parametrize(("width", "is_inside"), [(20, True), (8, False)])
def test_a_closed_courtyard_takes_a_parcel_only_if_it_has_room(width, is_inside):
    yard = shapely.box(-width / 2, -width / 2, width / 2, width / 2)
    ring = yard.buffer(10, join_style="mitre") - yard
    halves = [house(ring & shapely.box(-99, -99, 99, 0)), house(ring & shapely.box(-99, 0, 99, 99))]
    wood = shapely.box(-60, -60, 60, 60) - ring.envelope
    assert yard.contains(drop((0, width / 2 + 1), buildings=halves, land_use=[wood])) == is_inside


def test_the_courtyard_of_another_building_is_not_used():
    block = shapely.box(5, -14, 33, 14) - shapely.box(7, -12, 31, 12)
    wood = shapely.box(-200, -200, 200, 200) - shapely.box(5, -14, 33, 14)
    assert not block.envelope.contains(drop(buildings=[house(), house(block)], land_use=[wood]))


def test_a_rear_building_is_served_from_the_street_and_not_from_a_neighbours_garden():
    front = shapely.box(-12, -13, 12, 20) - HOUSE
    stop = drop(buildings=[house(), house(front)], streets=[line((-300, 30), (300, 30))])
    assert 22 <= stop.y <= 27


BARRIERS = {
    "motorway": {"streets": [line((24, -900), (24, 900), highway="motorway")]},
    "railway": {"railways": [shapely.LineString([(13, -900), (13, 900)])]},
    "stream": {"water": [line((13, -900), (13, 900), kind="stream")]},
    "lake": {"water": [shapely.box(7, -900, 20, 900)]},
}


@pytest.mark.parametrize("barrier", BARRIERS.values(), ids=BARRIERS)
def test_a_parcel_stays_on_its_customers_side(barrier):
    near_side = drop(buildings=[house()], land_use=[shapely.box(-80, -80, 12, 80)], **barrier)
    assert near_side.x < 12 and near_side.distance(HOUSE) > 70
    clearing = shapely.box(-900, -900, 12, 900) - HOUSE.buffer(1)
    cut_off = place([(1, 0)], buildings=[house()], land_use=[clearing.buffer(-1.5)], **barrier)
    assert cut_off.status.tolist() == ["unreachable"] and np.isnan(cut_off.stops).all()
    assert cut_off.reason[0].endswith("on its own side of a motorway, a railway or water")


def test_a_tram_track_is_crossed_only_if_there_is_no_other_way():
    tram = {"buildings": [house()], "railways": [line((13, -900), (13, 900), kind="tram")]}
    assert drop(land_use=[shapely.box(-50, -50, 12, 50)], **tram).x < 12
    assert drop(land_use=[shapely.box(-900, -900, 12, 900)], **tram).x > 18


def test_a_houseboat_is_served_on_the_bank():
    assert drop(buildings=[house()], water=[shapely.box(-90, -90, 12, 90)]).distance(shapely.Point(15, 0)) < 9


def test_the_near_pavement_beats_the_traffic_lanes_and_the_far_side():
    row = shapely.box(-200, 6.5, 200, 90)
    stop = drop((0, 9), buildings=[house(row, height_m=15.0)], streets=[line((-300, 0), (300, 0))])
    assert stop.y == pytest.approx(3.5, abs=1e-3)


@pytest.mark.parametrize("kind", ["wood", "orchard", "scrub", "wetland", "vineyard", "playground"])
def test_unfit_land_is_left_for_a_garden_nearby(kind):
    assert drop(buildings=[house()], land_use=all_but_east(kind)).x > 17


@pytest.mark.parametrize("kind", ["cemetery", "school_ground", "nature_reserve", "military"])
def test_fenced_land_takes_only_the_parcels_of_those_on_it(kind):
    ((land, columns),) = all_but_east(kind)
    assert drop(buildings=[house()], land_use=[(land, columns)]).x == pytest.approx(8, abs=1e-3)
    assert drop(buildings=[house()], land_use=[(land - HOUSE, columns)]).x > 17


def test_a_house_deep_in_a_wood_is_refused_with_the_reason():
    placement = place([(0, 0)], buildings=[house()], land_use=[shapely.box(-300, -300, 300, 300)])
    assert placement.reason.tolist() == ["no safe place to land within 250 m, since it is among trees"]


@pytest.mark.parametrize("border", ["all-open", "all-urban"])
def test_roofs_are_allowed_on_request_unless_they_are_pitched(border):
    buildings = [house(shapely.box(x - 5, 7, x + 5, 17), pitched_roof=x > 0) for x in (-50, 50)]
    buildings += [house(shapely.box(95, 7, 105, 17), height_m=9.0)]
    buildings += [house(shapely.box(96, 8, 104, 16), pitched_roof=True, part=True)]
    scene = {"border": border, "buildings": buildings, "streets": [line((-300, 0), (300, 0))]}
    customers = [(-50, 12), (50, 12), (100, 12)]
    on_request = place(customers, rules={"drop": "roofs"}, **scene)
    assert (on_request.ground == "roof").tolist() == [True, False, False]
    assert on_request.stops[0].tolist() == [-50, 12]
    assert "roof" not in place(customers, **scene).ground


def test_the_roof_next_door_is_never_used():
    buildings = [house(pitched_roof=True), house(shapely.box(-30, -30, 30, 30) - HOUSE)]
    assert place([(1, 0)], rules={"drop": "roofs"}, buildings=buildings).ground.tolist() == ["open_ground"]


def test_no_parcel_lands_in_the_clearance_of_a_tower_next_door():
    stop = drop(buildings=[house(), tower(neighbour := shapely.box(12, -50, 50, 50))])
    assert stop.distance(neighbour) >= 5 and stop.distance(HOUSE) == pytest.approx(3, abs=1e-3)


def test_a_parcel_keeps_clear_of_a_crown():
    tree = shapely.Point(13.5, 0)
    assert drop(buildings=[house()], land_use=[(tree, {"kind": "tree"})]).distance(tree) > 6


def test_the_walk_has_a_limit():
    placement = place([(0, 262), (0, 265)], border="all-urban", streets=[line((-300, 0), (300, 0))])
    assert placement.status.tolist() == ["served", "unreachable"]


def test_a_place_behind_a_tight_street_is_passed_over_for_one_nearly_as_good():
    gate = [tower(shapely.box(side * 4, 8, side * 7, 10)) for side in (1, -1)]
    streets = [line((-300, 0), (0, 0), (300, 0)), line((0, 0), (0, 60))]
    buildings = [house(shapely.box(14, 16, 24, 40)), *gate]
    assert drop((15, 35), border="all-urban", streets=streets, buildings=buildings).y < 14


def test_doors_lie_on_the_walls_and_face_outwards():
    ring = shapely.box(0, 0, 60, 40) - shapely.box(10, 10, 50, 30)
    origins = np.array(
        [HOUSE.reverse(), shapely.Point(3, 4), shapely.MultiPolygon([ring, shapely.box(80, 0, 90, 9)])]
    )
    row, doors, outward = all_doors(origins)
    assert np.bincount(row).min() >= 8 and np.hypot(*outward.T) == pytest.approx(1)
    assert shapely.distance(origins[row], shapely.points(doors)).max() < 1e-9
    assert shapely.distance(origins[row], shapely.points(doors + outward / 100)) == pytest.approx(0.01)


def mixed_town(seed):
    """Terraces, closed blocks and single houses among trees, a wood, a railway, a stream and a motorway."""
    generator, town = np.random.default_rng(seed), Sketch()
    for at in range(-200, 201, 100):
        town.way([(at, y) for y in range(-200, 201, 100)], {"highway": "residential"})
        town.way([(x, at) for x in range(-200, 201, 100)], {"highway": "residential"})
    for west, south in np.ndindex(4, 4):
        corner, is_closed = np.array([west, south]) * 100 - 190, generator.random() < 0.5
        for cell in np.ndindex(8, 8):
            if (is_closed and {0, 7} & set(cell)) or generator.random() < 0.15:
                tags = {
                    "building": "yes",
                    "height": str(generator.choice([6, 6, 18, 90], p=[0.5, 0.3, 0.18, 0.02])),
                }
                town.way(shapely.box(*corner + 10 * np.array(cell), *corner + 10 * np.array(cell) + 10), tags)
    for tags in ({"railway": "rail"}, {"waterway": "stream"}, {"highway": "motorway"}):
        town.way([(-400, generator.uniform(-200, 200)), (400, generator.uniform(-200, 200))], tags)
    town.way(shapely.Point(generator.uniform(-150, 150, 2)).buffer(45, quad_segs=3), {"natural": "wood"})
    for tree in generator.uniform(-200, 200, (150, 2)):
        town.node(tree, {"natural": "tree"})
    return town


@pytest.mark.parametrize(("seed", "border"), [(0, "all-open"), (1, "all-open"), (2, "all-urban")])
def test_the_raw_map_finds_no_fault_with_the_ends_of_the_routes(tmp_path, seed, border):
    file = mixed_town(seed).save(tmp_path / "town.osm")
    with quietly():
        plan = em.plan_deliveries(
            em.build_airspace(em.City.read(file, box_area(420, 420)), border), "buildings"
        )
    routes, raw = plan.routes, RawMap(file, CENTRE)
    customers = plan.customers.set_index("customer").loc[routes["customer"]].get_coordinates().to_numpy()
    faults, metres = raw.judge(customers, shapely.get_coordinates(shapely.get_point(routes.geometry, -1)))
    assert {fault: is_faulty.sum() for fault, is_faulty in faults.items()} == dict.fromkeys(faults, 0)
    assert len(routes) > 0.9 * len(plan.customers) > 200 and np.median(metres) < 10
    # The oracle can fail: it finds each fault in drops that are strewn at random.
    strewn = customers + np.random.default_rng(seed).normal(0, 3e-4, customers.shape)
    assert all(is_faulty.any() for is_faulty in raw.judge(customers, strewn)[0].values())
