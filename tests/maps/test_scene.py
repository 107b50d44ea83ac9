import re

import numpy as np
import pandas as pd
import pytest
import shapely

from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.basemap import basemap
from emgrid_geo.maps.scene.compose import compose
from tests.maps.sketches import Sketch, customers, depots, layer, routes
from tests.support.towns import grid_town, lonlat, make_city


def groups_of(**layers):
    return {group.name: group for group in compose(Sketch(layers)).groups}


def marks_at(group, x, y):
    spot = lonlat(shapely.Point(x, y))
    return [mark for mark in group.marks if shapely.dwithin(mark.shapes, spot, 1e-6).any()]


def leading_numbers(marks):
    return [int(re.search(r"[\d,]+", text)[0].replace(",", "")) for mark in marks for text in mark.texts]


def test_a_shared_stretch_is_drawn_once_and_thicker_for_more_flights():
    paths = [[(0, 0), (100, 0)], [(0, 0), (200, 0)], [(0, 0), (300, 0), (300, 100)]]
    group = groups_of(routes=routes(paths, weight=[9.0, 2.5, 1.0]))["routes"]
    (trunk,), (branch,), (twig,) = (marks_at(group, x, 0) for x in (50, 150, 250))
    assert trunk.style.width > branch.style.width > twig.style.width
    assert [mark.texts[0] for mark in (trunk, branch, twig)] == [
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
    assert fills == [palette.UNKNOWN_HEIGHT, *palette.HEIGHTS] == [style.fill for _, style in group.keys]
    assert "unknown" in group.keys[0][0]


def test_a_city_over_the_budget_keeps_its_towers_and_says_what_went():
    buildings = basemap(grid_town(21, 21), vertices=1540)[2]
    assert sum(shapely.get_num_coordinates(mark.shapes).sum() for mark in buildings.marks) <= 1540
    assert [mark.style.fill for mark in buildings.marks] == [palette.HEIGHTS[-1]]
    assert "200 largest of 400 buildings" in buildings.notes[0]


def test_aggregation_loses_no_customer_and_no_flight():
    points = np.random.default_rng(1).uniform(-300, 300, (8000, 2))
    status = np.where(np.arange(8000) < 3500, "unreachable", "served")
    depot = pd.arrays.IntegerArray(np.ones(8000, int), status != "served")
    groups = groups_of(
        customers=customers(points, status=status, depot=depot),
        routes=routes([[(-400, 0), (-350, 0), point] for point in points[3500:]]),
    )
    for name, count in (("customers", 4500), ("unserved", 3500)):
        cells = [mark for mark in groups[name].marks if mark.zoom == "out"]
        assert sum(leading_numbers(cells)) == count
        assert sum(len(mark.shapes) for mark in cells) <= 1500
        assert sum(len(mark.shapes) for mark in groups[name].marks if mark.zoom == "in") == count
        assert "aggregated" in groups[name].notes[0]
    assert leading_numbers(marks_at(groups["routes"], -375, 0)) == [4500]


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


def test_a_depot_outside_the_area_is_in_view():
    outside = depots([(2000, 0)], existing=True)
    assert shapely.box(*compose(Sketch({"depots": outside})).bounds).covers(outside.geometry[0])


def test_an_empty_city_and_empty_layers_leave_just_the_area():
    empty = {"routes": routes([[(0, 0), (1, 1)]])[:0], "customers": customers([(0, 0)])[:0]}
    assert [group.name for group in compose(Sketch(empty, make_city((300, 300)))).groups] == ["area"]
