from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import shapely
from shapely import LineString

import emgrid_geo as em
from emgrid_geo.assessment.road import street_network
from emgrid_geo.assessment.street_network import WALK_M_S, YARD_M_S
from tests.assessment.conftest import fly, open_air, points
from tests.support.needs import shared
from tests.support.towns import make_city


def street(*corners, speed=36, **tags):
    return LineString(corners), {"maxspeed_km_h": speed, **tags}


def seconds(streets, origins, places, **layers):
    network = street_network(make_city((4000, 4000), streets=streets, **layers))
    return (
        network.drive(np.array(origins, dtype=float), np.array(places, dtype=float)).drive_s.round(1).tolist()
    )


ROUND_THE_BLOCK = street((0, 0), (0, 100), (200, 100), (200, 0))


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({}, 20),
        ({"oneway": 1}, 20),
        ({"oneway": -1}, 40),
        ({"speed": 72}, 10),
        ({"speed": 9}, 40),
        ({"motor_access": "private"}, 40),
        ({"motor_access": "destination"}, 20),
        ({"highway": "pedestrian"}, 40),
    ],
)
def test_a_car_keeps_to_the_rules_of_the_direct_street(tags, expected):
    assert seconds([street((0, 0), (200, 0), **tags), ROUND_THE_BLOCK], [(0, 0)], [(200, 0)]) == [expected]


def test_on_a_one_way_street_a_place_behind_the_origin_needs_the_way_round():
    streets = [street((0, 0), (200, 0), oneway=1), ROUND_THE_BLOCK]
    assert seconds(streets, [(100, 0)], [(150, 5), (50, 5)]) == [5, 55]
    assert seconds(streets, [(100, -20)], [(150, 5), (200, 50)]) == [5 + 20 / YARD_M_S, 15 + 20 / YARD_M_S]


def test_a_bridge_is_no_junction_and_nobody_stops_on_a_motorway():
    over = street((100, -300), (100, 300))
    assert seconds([street((0, 0), (200, 0), (400, 0)), over], [(0, 0)], [(100, 250)]) == [np.inf]
    motorway = street((0, 0), (0, 100), (300, 100), highway="motorway", speed=360)
    assert seconds([street((0, 0), (300, 0)), motorway], [(0, 0)], [(300, 90)]) == [30]


def test_a_street_without_a_limit_gets_the_mean_of_its_class():
    others = [
        street((0, 500), (9, 500), speed=30),
        street((0, 600), (9, 600), speed=48, oneway=1),
        street((0, 700), (9, 700), speed=108, highway="primary"),
    ]
    unknown = street((0, 0), (100, 0), (200, 0), speed=np.nan)
    assert seconds([unknown, *others], [(0, 0)], [(200, 0)]) == [20]
    assert seconds([(unknown[0], {"highway": "service"}), *others], [(0, 0)], [(200, 0)]) == [10]


def test_a_cut_off_street_gives_way_to_the_next_one_but_not_across_water():
    streets = [street((0, 0), (100, 0), (200, 0), (300, 0)), street((200, 60), (250, 60))]
    assert seconds(streets, [(0, 0)], [(220, 70), (220, 600)]) == [22, np.inf]
    assert seconds(streets, [(220, 60)], [(0, 0)]) == [22 + 60 / YARD_M_S]
    river = [shapely.box(-500, 20, 500, 40)]
    assert seconds(streets, [(0, 0)], [(220, 70), (50, 45)], water=river) == [np.inf, np.inf]
    assert seconds(streets, [(0, 0), (200, 60)], [(220, 70)], water=river) == [2]


@pytest.mark.parametrize("seed", range(4))
def test_drives_agree_with_networkx_on_random_streets(seed):
    rng, graph, streets = np.random.default_rng(seed), nx.DiGraph(), []
    lattice = nx.grid_2d_graph(6, 6)
    for one, other in lattice.edges:
        speed, oneway = rng.choice([20, 30, 50]), rng.choice([0, 0, 1, -1]) if 0 not in one else 0
        streets.append(street(150 * np.array(one), 150 * np.array(other), speed=speed, oneway=oneway))
        ways = {0: [(one, other), (other, one)], 1: [(one, other)], -1: [(other, one)]}[oneway]
        graph.add_edges_from(ways, weight=150 * 3.6 / speed)
    origins = [(0, 0), (5, 0)]
    times = nx.multi_source_dijkstra_path_length(graph, origins)
    found = seconds(streets, 150 * np.array(origins), 150 * np.array(list(times)))
    assert found == pytest.approx(list(times.values()), abs=0.06)


def test_drives_agree_with_osmnx_on_its_own_graph_of_philadelphia():
    import osmnx

    path = shared("cities/philadelphia/center_city.graphml")
    graph = osmnx.load_graphml(path)
    for *_, tags in graph.edges(data=True):
        if isinstance(tags["highway"], list):
            tags["highway"].sort()  # osmnx takes the first class of a merged edge, and lists them by chance
    osmnx.routing.add_edge_travel_times(osmnx.routing.add_edge_speeds(graph))
    city = em.City.read(path)
    network, ratios = street_network(city), []
    has_kerb = {
        node
        for *ends, tags in graph.edges(data=True)
        for node in ends
        if "motorway" not in str(tags["highway"]) and "tunnel" not in tags
    }
    nodes = sorted(max(nx.strongly_connected_components(graph), key=len) & has_kerb)
    xy = city.frame.project(np.array([(graph.nodes[node]["x"], graph.nodes[node]["y"]) for node in nodes]))
    for row in range(0, len(nodes), len(nodes) // 8):
        theirs = nx.single_source_dijkstra_path_length(graph, nodes[row], weight="travel_time")
        ours = network.drive(xy[[row]], xy).drive_s
        ratios += [ours[other] / theirs[node] for other, node in enumerate(nodes) if other != row]
    assert np.abs(np.array(ratios) - 1).max() < 0.02


@pytest.fixture(scope="module")
def village():
    station = (shapely.Point(-600, 0), {"name": "Station", "amenity": "fire_station"})
    model = open_air(streets=[street((-900, 0), (900, 0))], places=[station])
    customers = points([(600, 70), (-500, 0), (0, 700), (900, 400)], parcels=[3, 1, 5, 7])
    return fly(model, customers, weight="parcels", drone=em.Drone(stop_s=0, control_range_km=0.8))


def test_both_delays_the_traffic_and_the_walk_are_counted(village):
    road = em.compare_with_road(village, launch_min="30s", road_start_min=1, road_factor=2)
    first = road.table.iloc[0]
    assert first["road_min"] == pytest.approx(1 + (2 * 60 + 70 / WALK_M_S) / 60, abs=0.01)
    assert first["drone_min"] == pytest.approx(0.5 + village.customers["arrival_min"][0])
    assert first["gain_min"] == pytest.approx(first["road_min"] - first["drone_min"])
    assert "0.5 min before take-off, 1 min before the drive, drives 2 times" in repr(road)


def test_the_share_goes_by_weight_over_those_whom_both_reach(village):
    road = em.compare_with_road(village, "amenity:fire_station")
    assert np.sign(road.table["gain_min"]).fillna(0).tolist() == [1, -1, 0, 0]
    summary = road.summary()
    assert (summary["drone_first_share"], summary["median_gain_min"]) == (0.75, road.table["gain_min"][0])
    assert (summary["compared"], summary["no_road"], summary["no_drone"]) == (2, 1, 1)
    assert road.origins[["name", "customers"]].to_numpy().tolist() == [["Station", 3]]
    assert "No road reaches 1 customer" in road.warnings[0] and "no traffic" in repr(road)


def test_each_customer_is_driven_to_from_the_quickest_origin(village):
    road = em.compare_with_road(
        village, points([(-900, 0), (800, 0), (0, 950)], name=["West", "East", "Far"])
    )
    assert road.table["origin"].fillna("").tolist() == ["East", "West", "", "East"]
    assert "Left out 1 origin" in road.warnings[0]


def test_a_city_from_an_earlier_release_says_what_it_lacks():
    old = replace(make_city((1000, 1000), streets=[LineString([(0, 0), (400, 0)])]), lacks=("road_rules",))
    road = em.compare_with_road(fly(em.build_airspace(old, "all-open"), [(400, 0)]))
    assert "lacks one-way rules, access and speed limits" in road.warnings[0]
    assert road.table["road_min"].tolist() == [0.8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"launch_min": -1}, "launch_min"),
        ({"road_start_min": np.nan}, "road_start_min"),
        ({"road_factor": 0}, "above 0"),
        ({"origins": "amenity:hospital"}, "no amenity 'hospital'"),
        ({"origins": points([(0, 950)])}, "Every origin"),
    ],
)
def test_bad_input_is_refused(village, options, message):
    with pytest.raises(em.InputError, match=message):
        em.compare_with_road(village, **options)


def test_of_two_streets_between_the_same_junctions_the_quicker_counts():
    twins = [street((0, 0), (200, 0)), street((0, 0), (200, 0), speed=18)]
    ends = [street((-100, 0), (0, 0)), street((200, 0), (300, 0))]
    assert seconds([*twins, *ends], [(-100, 0)], [(300, 0)]) == [40]


def test_nobody_gets_out_in_a_tunnel():
    tunnel = street((0, 0), (0, 100), (300, 100), tunnel=True, speed=360)
    assert seconds([street((0, 0), (300, 0)), tunnel], [(0, 0)], [(300, 90)]) == [30]


def test_an_origin_at_a_junction_may_leave_by_any_street():
    streets = [street((0, 0), (200, 0), oneway=1), ROUND_THE_BLOCK]
    assert seconds(streets, [(0.3, 0)], [(0, 50)]) == pytest.approx([5], abs=0.11)


def test_a_tie_goes_to_the_road(village):
    gain = em.compare_with_road(village).table["gain_min"].max()
    assert em.compare_with_road(village, launch_min=gain).drone_first_share == 0
    assert em.compare_with_road(village, launch_min=gain - 0.01).drone_first_share > 0
