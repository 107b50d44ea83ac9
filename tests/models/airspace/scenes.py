"""Short ways to write a scene in metres."""

import numpy as np
import shapely
from geopandas import GeoDataFrame

from tests.support.towns import lonlat


def xy(*points):
    return np.array(points, dtype=float)


def tower(shape, height=100.0):
    return shape, {"height_m": height}


def line(*points, **columns):
    return shapely.LineString(points), columns


def drawn(shapes, **columns):
    """Shapes given in metres from the town's centre, as a user's layer."""
    return GeoDataFrame(columns, geometry=lonlat(np.array(shapes, dtype=object)), crs=4326)


def metres(airspace, start, end):
    """The length of the flight between two points of the network, which must be that of its route."""
    site, stop = xy(start, end)[:, None]
    distance = airspace.distances(stop, site)[0, 0]
    (route,) = airspace.routes(site, stop)
    assert abs(route.length - distance) < 1e-6
    return distance
