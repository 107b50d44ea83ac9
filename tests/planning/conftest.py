import numpy as np
import pytest
import rasterio
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.towns import CENTRE, grid_town, lonlat

BORDER = lonlat(shapely.LineString([(-50, -400), (-50, 400)]))


def points(xy, **columns):
    """Points given in metres from the town's centre."""
    return GeoDataFrame(columns, geometry=lonlat(shapely.points(np.array(xy, dtype=float))), crs=4326)


def hilly(folder):
    """An elevation file with a ridge and a hill, some 60 m high, round the town's centre."""
    y, x = np.mgrid[1500:-1500:-20, -1500:1500:20]
    ground = 300 + 25 * np.sin(x / 150) + 35 * np.exp(-((x - 100) ** 2 + (y - 80) ** 2) / 200**2)
    crs = f"+proj=tmerc +lon_0={CENTRE[0]} +lat_0={CENTRE[1]} +datum=WGS84"
    layout = {"width": 150, "height": 150, "count": 1, "dtype": "float32", "crs": crs}
    with rasterio.open(
        folder / "hills.tif", "w", transform=rasterio.Affine(20, 0, -1500, 0, -20, 1500), **layout
    ) as file:
        file.write(ground.astype("float32"), 1)
    return folder / "hills.tif"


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


@pytest.fixture
def no_time(monkeypatch):
    """Every search is cut off at its first look at the clock."""
    monkeypatch.setattr("emgrid_geo.planning.search.budget._LEAST_SECONDS", 1e-12)
    monkeypatch.setattr(
        "emgrid_geo.planning.search.budget.TimeBudget.grace_s", 600
    )  # however busy the machine is
    return 1e-12
