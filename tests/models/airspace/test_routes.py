"""The rules of flight, on generated towns."""

import math
import pickle

import numpy as np
import pytest
import shapely
from shapely.affinity import rotate

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.record import quietly
from emgrid_geo.models.airspace.build import build_airspace
from emgrid_geo.models.airspace.plane import polygons_of
from emgrid_geo.models.airspace.space import keep_out
from tests.models.airspace.oracle import assert_flyable, brute_force, random_shapes
from tests.models.airspace.scenes import drawn, line, metres, tower, xy
from tests.support.towns import grid_town, lonlat, make_city
from tests.terrain.ground import write_zones, zone

SIZE = (600, 600)
DETOUR = line((-100, 0), (-100, 100), (100, 100), (100, 0))


@pytest.mark.parametrize(("bearing", "off"), [(0, 0), (29, 0), (0, 0.05), (61, -0.05)])
@pytest.mark.parametrize("border", [1, 4, 8])
def test_an_ideal_town_has_the_distances_of_the_em_grid(border, bearing, off):
    xs, ys = (np.arange(8) - 3.5) * 120, (np.arange(6) - 2.5) * 80
    edge = xs[border - 1]
    town = grid_town(6, 8, block=(120, 80), tall_from_x=edge, bearing=bearing, size=(1100, 1100))
    along = rotate(shapely.LineString([(edge + off, -900), (edge + off, 900)]), -bearing, origin=(0, 0))
    airspace = build_airspace(town, lonlat(along), urban_side="east")

    turn = np.exp(1j * math.radians(bearing))
    junctions = airspace.default_customers()
    upright = junctions @ [1, 1j] * turn
    assert len(junctions) == len(xs) * len(ys)
    open_part = np.minimum(upright.real, edge) + 1j * upright.imag
    urban_part = np.maximum(upright.real, edge)
    expected = abs(open_part[:, None] - open_part) + abs(urban_part[:, None] - urban_part)
    assert airspace.distances(junctions, junctions) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("seed", range(10))
def test_mixed_zones_equal_a_brute_force_graph(seed):
    generator = np.random.default_rng(seed)
    solids = random_shapes(generator, 6, 200, (10, 40))
    streets = list(shapely.linestrings(generator.uniform(-280, 280, (8, 2, 2))))
    urban = shapely.union_all(random_shapes(generator, 3, 200, (60, 150)))
    city = make_city(SIZE, streets=streets, buildings=[tower(solid) for solid in solids])
    with quietly():
        airspace = build_airspace(city, zones=drawn([urban], side=["urban"]), clearance=0)
    placed = airspace.place_customers(generator.uniform(-280, 280, (15, 2)))
    stops = airspace._placer.anchors(placed.stops[placed.status == "served"])

    solid = shapely.union_all(solids)
    air = shapely.box(-400, -400, 400, 400) - urban.buffer(-0.101, join_style="mitre") - solid
    stretches = shapely.get_parts(shapely.union_all(streets) - solid - air)
    expected = brute_force(air, stops, stretches)
    assert airspace.distances(stops, stops) == pytest.approx(expected, abs=0.3)
    assert_flyable(airspace, airspace.routes(stops[:1], stops), most_aside=3)


@pytest.mark.parametrize("clearance", [0, 5, 20])
def test_a_route_bends_round_a_tower_at_the_clearance(clearance):
    city = make_city(SIZE, buildings=[tower(shapely.box(-30, -40, 30, 60))])
    airspace = build_airspace(city, "all-open", clearance=clearance)
    side, depth = 30 + clearance, 40 + clearance
    expected = 2 * side + 2 * math.hypot(200 - side, depth)
    assert metres(airspace, (-200, 0), (200, 0)) == pytest.approx(expected, abs=0.05)
    assert_flyable(airspace, airspace.routes(xy((-200, 0)), xy((200, 0), (0, 200))))


def test_with_no_clearance_a_flight_may_start_on_a_wall():
    city = make_city(SIZE, buildings=[tower(shapely.box(30, 20, 60, 70))])
    airspace = build_airspace(city, "all-open", clearance=0)
    (start,) = airspace.place_sites(xy((29.98, 50))).stops
    assert metres(airspace, start, (80, 50)) == pytest.approx(10 * (5 + math.sqrt(8)), abs=0.1)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("clearance", [0.02, 5, 40])
def test_the_clearance_is_never_less_than_asked(seed, clearance):
    generator = np.random.default_rng(seed)
    turns = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    radii = 20 + generator.normal(0, 0.03 * 2**seed / 8, len(turns))
    ragged = shapely.Polygon(radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]))
    solids = polygons_of(shapely.union_all([ragged, *random_shapes(generator, 12, 300, (1, 40))]))
    outline = keep_out(solids, clearance)
    assert shapely.covers(outline, solids).all()
    gaps = shapely.distance(shapely.multipolygons(solids), shapely.points(shapely.get_coordinates(outline)))
    assert shapely.distance(outline.boundary, solids).min() >= clearance - 1e-6
    assert gaps.max() < 2 * clearance


@pytest.mark.parametrize(
    ("height", "assumed", "bends"), [(50, 0, True), (49.9, 0, False), (np.nan, 0, False), (np.nan, 55, True)]
)
def test_a_roof_within_ten_metres_is_an_obstacle(height, assumed, bends):
    city = make_city(SIZE, buildings=[tower(shapely.box(-30, -30, 30, 30), height)])
    airspace = build_airspace(city, "all-open", assumed_height=assumed)
    assert (metres(airspace, (-100, 0), (100, 0)) > 201) == bends


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({}, 200),
        ({"bridge": True}, 200),
        ({"covered": True}, 200),
        ({"tunnel": True}, 400),
        ({"covered": True, "layer": -1}, 400),
    ],
)
def test_underground_streets_are_not_flown(columns, expected):
    city = make_city(SIZE, streets=[DETOUR, line((-100, 0), (100, 0), **columns)])
    assert metres(build_airspace(city, "all-urban"), (-100, 0), (100, 0)) == pytest.approx(expected)


def test_a_street_is_closed_under_a_tower_and_in_a_no_fly_zone():
    streets, block = [DETOUR, line((-100, 0), (100, 0))], shapely.box(-10, -10, 10, 10)
    for airspace in (
        build_airspace(make_city(SIZE, streets=streets, buildings=[tower(block)]), "all-urban"),
        build_airspace(make_city(SIZE, streets=streets), "all-urban", no_fly=lonlat(block)),
    ):
        assert metres(airspace, (-50, 0), (50, 0)) == pytest.approx(500)
        assert metres(airspace, (-50, 0), (-20, 0)) == pytest.approx(30)
        assert_flyable(airspace, airspace.routes(xy((-50, 0)), xy((50, 0))))


def test_a_drone_turns_off_a_flyover_which_is_still_no_junction():
    streets = [
        line((-200, 0), (200, 0), bridge=True),
        line((0, -200), (0, 100), (0, 200)),
        line((0, 100), (50, 100)),
    ]
    airspace = build_airspace(make_city(SIZE, streets=streets), "all-urban")
    assert metres(airspace, (-100, 0), (0, -100)) == pytest.approx(200)
    assert airspace.default_customers() == pytest.approx(xy((0, 100)), abs=1e-6)


def test_a_route_changes_zone_many_times():
    parks = [
        shapely.box(-250, -150, -150, -50),
        shapely.box(-50, -50, 50, 50),
        shapely.box(150, 50, 250, 150),
    ]
    airspace = build_airspace(grid_town(tall_from_x=999), zones=drawn(parks, side=["open"] * 3))
    assert metres(airspace, (-350, -150), (350, 150)) == pytest.approx(400 + 300 * math.sqrt(2), rel=0.002)


def test_a_flight_stays_inside_a_concave_open_zone():
    elbow = shapely.box(-200, -200, 200, 200) - shapely.box(-100, -100, 300, 300)
    airspace = build_airspace(make_city(SIZE), zones=drawn([elbow], side=["open"]))
    assert metres(airspace, (-150, 150), (150, -150)) == pytest.approx(2 * math.hypot(50, 250), rel=0.001)


def test_a_long_leg_stays_straight_in_longitude_and_latitude():
    wall = tower(shapely.box(-50, 0, 50, 50))
    airspace = build_airspace(make_city((9000, 600), buildings=[wall]), "all-open", clearance=0)
    assert_flyable(airspace, airspace.routes(xy((-4000, 50.1)), xy((4000, 50.1))))
    assert_flyable(airspace, airspace.routes(xy((-4000, -0.1)), xy((4000, -0.1))))


def test_under_other_rules_it_is_rebuilt_with_their_warnings_only():
    city = make_city(SIZE, buildings=[tower(shapely.box(-10, -500, 10, 500), 70)])
    with pytest.warns(EMGridWarning, match="2 parts"):
        low = build_airspace(city, "all-open")
    high = low.with_rules(altitude=120)
    assert (len(low.warnings), high.warnings) == (1, ())
    assert low.distances(xy((-100, 0)), xy((100, 0))) == np.inf
    assert metres(high, (-100, 0), (100, 0)) == pytest.approx(200)


def test_a_pickle_holds_no_graph_and_gives_the_same_routes():
    airspace = build_airspace(grid_town(), zones="auto")
    stops, size = airspace.default_customers(), len(pickle.dumps(airspace))
    routes = airspace.routes(stops[:1], stops)
    assert len(pickle.dumps(airspace)) == pytest.approx(size, rel=0.05)
    assert pickle.loads(pickle.dumps(airspace)).routes(stops[:1], stops).tolist() == routes.tolist()


def test_layers_and_facts_describe_the_airspace():
    border, closed = lonlat(shapely.LineString([(0, -400), (0, 400)])), lonlat(shapely.box(-300, 0, -280, 20))
    airspace = build_airspace(grid_town(), border, no_fly=closed)
    layers = airspace.layers()
    assert {name: set(layer.geom_type) for name, layer in layers.items()} == {
        "zones": {"MultiPolygon"},
        "border": {"LineString"},
        "corridors": {"LineString"},
        "obstacles": {"Polygon"},
        "no_fly": {"Polygon"},
    }
    assert layers["corridors"].to_crs(airspace.city.frame.crs).length.sum() == pytest.approx(4100, abs=1)
    assert "50% open" in repr(airspace)
    assert "15 buildings or parts, 1 no-fly zone" in airspace._repr_html_()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clearance": -1}, "`clearance`"),
        ({"clearance": math.nan}, "`clearance`"),
        ({"clearance": "wide"}, "`clearance`"),
        ({"unknown_heights": "high"}, "`unknown_heights` as low or avoid"),
        ({"ceiling": 0}, "`ceiling`"),
        ({"altitude": 0}, "`altitude`"),
        ({"border": "all-urban"}, "Nothing in the area is flyable"),
        ({"no_fly": lonlat(shapely.box(-350, -350, 350, 350))}, "Nothing in the area is flyable"),
        ({"zones": drawn([shapely.box(900, 0, 950, 50)], side=["open"])}, "touches the area"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(InputError, match=message):
        build_airspace(make_city(SIZE), **{"border": "all-open"} | options)


@pytest.mark.parametrize(
    ("building", "unknown_heights", "bends"),
    [
        ({"height_m": 45.0, "height_source": "storeys", "obstacle_height_m": 64.0}, "low", True),
        ({}, "low", False),
        ({}, "avoid", True),
        ({"height_source": "presumed_low", "obstacle_height_m": 25.0}, "avoid", False),
    ],
)
def test_cautious_and_unknown_heights_decide_what_is_avoided(building, unknown_heights, bends):
    city = make_city(SIZE, buildings=[(shapely.box(-30, -30, 30, 30), building)])
    airspace = build_airspace(city, "all-open", unknown_heights=unknown_heights)
    assert (metres(airspace, (-100, 0), (100, 0)) > 201) == bends


@pytest.mark.parametrize("shape", [shapely.Point(0, 1), shapely.LineString([(0, -40), (0, 40)])])
def test_a_structure_is_avoided_with_its_radius_if_it_reaches_the_flight(shape):
    airspace = build_airspace(make_city(SIZE, structures=[(shape, {"radius_m": 20.0})]), "all-open")
    (route,) = airspace.routes(xy((-100, 0)), xy((100, 0)))
    assert 25 <= route.distance(shape) < 30
    assert airspace.layers()["obstacles"][["kind", "height_m"]].to_numpy().tolist() == [["mast", 100]]
    assert metres(airspace.with_rules(altitude=111), (-100, 0), (100, 0)) == pytest.approx(200)


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_zones_that_close_everything_are_named_with_advice_that_works(tmp_path):
    harbour = zone(shapely.box(-900, -900, 900, 900), kind="REQ_AUTHORISATION", name="Harbour")
    file = write_zones(tmp_path, harbour)
    with pytest.raises(InputError, match=r"(?s)Harbour.*authorised=True"):
        build_airspace(make_city(SIZE), "all-open", geozones=file)
    airspace = build_airspace(make_city(SIZE), "all-open", geozones=file, authorised=True)
    assert metres(airspace, (-100, 0), (100, 0)) == pytest.approx(200)
