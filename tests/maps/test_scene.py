import re

import numpy as np
import pandas as pd
import pytest
import shapely

from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.basemap import basemap
from emgrid_geo.maps.scene.compose import compose
from tests.maps.sketches import Sketch, customers, depots, layer, marks_at, routes
from tests.support.towns import grid_town, lonlat, make_city


def groups_of(within_min=None, **layers):
    return {group.name: group for group in compose(Sketch(layers, within_min=within_min)).groups}


def test_a_shared_stretch_is_drawn_once_and_thicker_for_more_flights():
    paths = [[(0, 0), (100, 0)], [(0, 0), (200, 0)], [(0, 0), (300, 0), (300, 100)]]
    group = groups_of(routes=routes(paths, weight=[9.0, 2.5, 1.0]))["routes"]
    (trunk,), (branch,), (twig,) = (marks_at(group, x, 0) for x in (50, 150, 250))
    assert trunk.style.width > branch.style.width > twig.style.width
    assert [mark.text(0) for mark in (trunk, branch, twig)] == [
        "13 deliveries",
        "4 deliveries",
        "1 delivery",
    ]


def test_a_depot_shares_its_colour_with_its_routes_and_customers_alone():
    numbers, xs = np.arange(1, 8), np.arange(7) * 50
    groups = groups_of(
        depots=depots([(x, 0) for x in xs]),
        routes=routes([[(x, 0), (x, 100)] for x in xs], depot=numbers),
        customers=customers([(x, 100) for x in xs], depot=pd.array(numbers, dtype="Int64")),
    )
    colours = [marks_at(groups["depots"], x, 0)[-1].style.fill for x in xs]
    assert len(set(colours)) == 7
    assert [marks_at(groups["routes"], x, 50)[0].style.stroke for x in xs] == colours
    assert [marks_at(groups["customers"], x, 100)[0].style.fill for x in xs] == colours


def test_only_a_route_in_conflict_and_the_obstacle_it_meets_are_marked():
    towers = layer([shapely.box(40, -10, 60, 10), shapely.box(40, 40, 60, 60)], name=None, height_m=99.0)
    flown = routes([[(0, 0), (100, 0)], [(0, 0), (0, 100)]], conflict=[True, False])
    group = groups_of(obstacles=towers, routes=flown)["conflicts"]
    assert marks_at(group, 80, 0)[-1].style.dash
    assert marks_at(group, 50, 8)[0].style.fill == palette.OBSTACLE_HIT
    assert not marks_at(group, 0, 50) and not marks_at(group, 50, 50)


def test_taller_buildings_are_darker_and_unknown_ones_are_named_so():
    heights = [np.nan, 5, 20, 40, 80, 200]
    boxes = [(shapely.box(30 * n, 0, 30 * n + 20, 20), {"height_m": h}) for n, h in enumerate(heights)]
    group = basemap(make_city((500, 500), buildings=boxes))[2]
    fills = [marks_at(group, 30 * n + 10, 10)[0].style.fill for n in range(6)]
    assert fills == [palette.UNKNOWN_HEIGHT, *palette.HEIGHTS]
    assert dict(group.keys)["Building without a height"].fill == palette.UNKNOWN_HEIGHT


def test_a_city_over_the_budget_keeps_its_towers_and_says_what_went():
    buildings = basemap(grid_town(21, 21), vertices=1540)[2]
    assert sum(shapely.get_num_coordinates(mark.shapes).sum() for mark in buildings.marks) <= 1540
    assert [mark.style.fill for mark in buildings.marks] == [palette.HEIGHTS[-1]]
    assert "200 largest of 400 buildings" in buildings.notes[0]


def test_a_trunk_shows_the_worst_check_on_it_at_its_full_width():
    paths = [
        [(0, 0), (100, 0), (100, 90)],
        [(0, 0), (200, 0), (200, 90)],
        [(0, 0), (300, 0), (300, 90)],
        [(0, 0), (350, 0)],
    ]
    checks = ["conflict", "tight", "unchecked", "clear"]
    scene = compose(Sketch({"routes": routes(paths, check=checks, clearance_m=3.0, weight=[1.0, 1, 1, 60])}))
    groups = {group.name: group for group in scene.groups}
    found = [
        [name for name in ("conflicts", "tight", "unchecked") if marks_at(groups[name], x, 0)]
        for x in (50, 150, 250, 330)
    ]
    assert found == [["conflicts"], ["tight"], ["unchecked"], []]
    (trunk,), (red, _) = marks_at(groups["routes"], 50, 0), marks_at(groups["conflicts"], 50, 0)
    assert red.style.stroke == palette.CONFLICT and red.style.width >= trunk.style.width > 6
    assert red.text(0) == "63 deliveries\n1 in conflict\n1 tight\n1 unchecked"
    assert scene.checks == dict.fromkeys(checks, 1)
    assert scene.tables["traffic"].query("deliveries == 62")["check"].tolist() == ["tight"]


def test_routes_that_were_never_checked_are_not_called_clear():
    assert compose(Sketch({"routes": routes([[(0, 0), (100, 0)]])})).checks == {}


def test_a_tight_route_marks_the_obstacle_that_it_skirts():
    towers = layer([shapely.box(40, 3, 60, 20), shapely.box(70, -30, 90, -12)], name=None, height_m=99.0)
    group = groups_of(obstacles=towers, routes=routes([[(0, 0), (100, 0)]], check="tight", clearance_m=3.0))[
        "tight"
    ]
    assert marks_at(group, 50, 10) and not marks_at(group, 80, -20)


def test_a_customer_is_joined_to_the_end_of_its_route_and_marked_if_late():
    groups = groups_of(
        routes=routes([[(0, 0), (100, 0)], [(0, 0), (0, 100)]]),
        customers=customers([(130, 30), (0, 100)], in_time=[True, False], arrival_min=[2.0, 7.0]),
        within_min=5,
    )
    (link,) = marks_at(groups["customers"], 115, 15)
    assert link.style.form == "line" and len(link.shapes) == 1
    (late,) = marks_at(groups["late"], 0, 100)
    assert "7.0 min to the drop, which is late" in late.text(0) and not marks_at(groups["customers"], 0, 100)
    assert groups["late"].keys[0][0] == "Reached late: 1"


def test_among_many_depots_no_two_neighbours_share_a_colour_and_each_has_its_number():
    points = np.random.default_rng(2).permutation(
        [(x, y) for x in range(0, 600, 100) for y in range(0, 600, 100)]
    )
    group = groups_of(depots=depots(points))["depots"]
    colours = np.array([marks_at(group, *point)[0].style.fill for point in points])
    apart = np.hypot(*(points[:, None] - points).T)
    assert not ((apart > 0) & (apart < 120) & (colours[:, None] == colours)).any()
    assert [label.text for label in group.labels] == [str(number) for number in range(1, 37)]


@pytest.fixture(scope="module")
def large():
    """Customers spread evenly over a town with two depots, each flown to straight at 500 m a minute."""
    points = np.random.default_rng(1).uniform((-2000, -1000), (2000, 1000), (20_000, 2))
    depot = 1 + (points[:, 0] > 0)
    homes = np.array([(-1000, 0), (1000, 0)])[depot - 1]
    own = {
        "depots": depots([(-1000, 0), (1000, 0)]),
        "routes": routes(np.stack([homes, points], axis=1), depot=depot),
        "customers": customers(points, depot=depot, arrival_min=np.hypot(*(points - homes).T) / 500),
    }
    return compose(Sketch(own, make_city((4000, 2000)), within_min=1.25))


def test_a_large_plan_shows_service_areas_in_place_of_its_routes_and_loses_no_customer(large):
    groups = {group.name: group for group in large.groups}
    assert not groups["routes"].shown
    assert sum(len(mark.shapes) for mark in groups["customers"].marks) == 20_000
    areas = grid_town().frame.to_metres(large.tables["service_areas"].geometry.to_numpy())
    assert shapely.bounds(areas) == pytest.approx(
        np.array([(-2000, -1000, 0, 1000), (0, -1000, 2000, 1000)]), abs=30
    )
    assert shapely.area(areas) == pytest.approx([4e6, 4e6], rel=0.02)


def test_the_lines_of_equal_time_lie_where_the_drone_is_at_that_time(large):
    bands = large.tables["time_bands"]
    assert bands.query("is_promised")["minutes"].tolist() == [1.25, 1.25]
    for minutes, line in zip(bands["minutes"], bands.geometry, strict=True):
        x, y = grid_town().frame.project(shapely.get_coordinates(line)).T
        assert np.hypot(np.abs(x) - 1000, y) == pytest.approx(500 * minutes, abs=25)


def test_the_density_is_the_number_of_deliveries_through_a_gate_of_100_m(large):
    (group,) = (group for group in large.groups if group.name == "density")
    west, south, east, north = group.picture.bounds
    rows, columns = group.picture.pixels.shape[:2]
    breaks = {
        round(255 * style.opacity - 0.5): int(re.search(r"[\d,]+", name)[0].replace(",", ""))
        for name, style in group.keys
    }
    seen = set()
    for metres in range(30, 900, 20):
        lon, lat = lonlat(shapely.Point(1000, metres)).coords[0]
        opacity = group.picture.pixels[
            int(rows * (north - lat) / (north - south)), int(columns * (lon - west) / (east - west)), 3
        ]
        # Those who live in the wedge beyond the gate, up to the edge of the town at 1,000 m.
        expected = 20_000 / 8e6 * (1000**2 - metres**2) / 2 * 100 / metres
        shown = breaks.get(int(opacity), 0)
        assert shown <= 1.35 * expected and all(
            each > 0.65 * expected for each in breaks.values() if each > shown
        )
        seen.add(shown)
    assert len(seen) == 4


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_the_heat_layer_covers_the_area_and_colours_each_site_by_its_loss(count):
    xs = np.linspace(-300, 300, count)
    extra = np.linspace(0, 60, count)
    sites = layer(shapely.points(xs, 0 * xs), total_km=100 + extra, extra_percent=extra)
    group = groups_of(site_costs=sites)["site_costs"]
    assert sum(shapely.area(mark.shapes).sum() for mark in group.marks) == pytest.approx(
        grid_town().area.area, 1e-3
    )
    assert marks_at(group, xs[0], 0)[0].style.fill == palette.HEAT[0]
    assert marks_at(group, xs[-1], 0)[0].style.fill == palette.HEAT[-1 if count > 1 else 0]


def test_the_users_own_columns_are_not_mistaken_for_ours():
    groups = groups_of(
        depots=depots([(0, 0), (50, 0)], label=[1, None], drones=["none yet", None]),
        customers=customers([(0, 100)], in_time="before noon"),
    )
    assert [label.text for label in groups["depots"].labels] == [
        "Depot 1",
        "Depot 2",
    ] and "late" not in groups


def test_a_depot_outside_the_area_is_in_view():
    outside = depots([(2000, 0)], existing=True)
    assert shapely.box(*compose(Sketch({"depots": outside})).bounds).covers(outside.geometry[0])


def test_an_empty_city_and_empty_layers_leave_just_the_area():
    empty = {"routes": routes([[(0, 0), (1, 1)]])[:0], "customers": customers([(0, 0)])[:0]}
    assert [group.name for group in compose(Sketch(empty, make_city((300, 300)))).groups] == ["area"]
