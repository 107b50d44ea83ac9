import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.towns import grid_town, lonlat

BORDER = lonlat(shapely.LineString([(-50, -400), (-50, 400)]))


def points(xy, **columns):
    """Points given in metres from the town's centre."""
    return GeoDataFrame(columns, geometry=lonlat(shapely.points(np.array(xy, dtype=float))), crs=4326)


@pytest.fixture(scope="session")
def town():
    """Streets at x = -350..350 and y = -250..250, every 100 m; towers east of x = -50."""
    return grid_town(6, 8, tall_from_x=-50)


@pytest.fixture(scope="session")
def grid(town):
    return em.fit_grid(town, BORDER)


@pytest.fixture(scope="session")
def airspace(town):
    with quietly():
        return em.build_airspace(town, BORDER)


@pytest.fixture(params=["grid", "airspace"])
def model(request):
    return request.getfixturevalue(request.param)
