"""Routes over real cities, checked with shapely alone."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.record import quietly
from emgrid_geo.models.airspace.build import build_airspace
from tests.models.airspace.oracle import assert_flyable
from tests.support.cities import real_city


@pytest.mark.parametrize(
    ("name", "altitude"),
    [("chicago", 30), ("chicago", 120), ("new_york", 60), ("miami", 60), ("london", 60), ("wuerzburg", 30)],
)
def test_no_route_touches_an_obstacle(name, altitude):
    city = real_city(name)
    with quietly():
        airspace = build_airspace(city, zones="auto", altitude=altitude)
    homes = shapely.get_coordinates(city.metric.buildings.representative_point())
    homes = np.random.default_rng(0).permutation(homes[shapely.contains_xy(city.metric.area, homes)])[:80]
    placement = airspace.place_customers(homes)
    assert (placement.status == "served").all()
    site, stops = placement.stops[:1], placement.stops[1:]
    routes = airspace.routes(site, stops)
    assert np.nan_to_num(shapely.length(routes)) == pytest.approx(
        np.nan_to_num(airspace.distances(stops, site)[:, 0], posinf=0)
    )
    assert_flyable(airspace, routes, most_aside=21)
