import numpy as np
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.towns import lonlat, make_city


def pytest_itemcollected(item):
    item.add_marker(pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning"))


def points(xy, **columns):
    return GeoDataFrame(columns, geometry=lonlat(shapely.points(np.array(xy, dtype=float))), crs=4326)


def open_air(size=2000, **layers):
    layers.setdefault("streets", [shapely.LineString([(-size / 2, 0), (0, 0), (size / 2, 0)])])
    with quietly():
        return em.build_airspace(make_city((size, size), **layers), "all-open")


def fly(model, customers, depots=((0, 0),), **options):
    """Plan from depots that are given, so that no search is needed."""
    table = customers if isinstance(customers, GeoDataFrame) else points(customers)
    with quietly():
        return em.plan_deliveries(model, table, existing=points(depots), **options)


def weather(wind, direction=270, temperature=10, rain=0, start="2023-01-01"):
    """Hours whose wind is measured at the default altitude, so that it needs no lifting."""
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=len(wind), freq="h"),
            "wind_speed_60m (m/s)": wind,
            "wind_direction": direction,
            "temperature (C)": temperature,
            "rain (mm)": rain,
        }
    )


def census(people, side=250, reach=8000):
    """Square cells round the centre. `people` gives each one's count from its south-west corner."""
    west, south = np.mgrid[-reach:reach:side, -reach:reach:side].reshape(2, -1)
    counts = np.broadcast_to(people(west, south), west.shape)
    cells = shapely.box(west, south, west + side, south + side)
    return GeoDataFrame({"population": counts}, geometry=lonlat(cells), crs=4326)


@pytest.fixture(scope="package")
def field():
    return open_air()


@pytest.fixture(scope="package")
def plan(field):
    return fly(field, [(800, 0), (0, 600), (-300, -300)])
