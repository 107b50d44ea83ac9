"""Cities built from shapes in metres, so that a test knows the truth."""

from itertools import pairwise

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.affinity import rotate

from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.city.city import City

CENTRE = (11.0, 48.0)
STREET = {
    "name": None,
    "highway": "residential",
    "service": None,
    "tunnel": False,
    "bridge": False,
    "covered": False,
    "layer": 0,
}
BUILDING = {"name": None, "height_m": np.nan, "part": False}
WATER = {"name": None, "kind": "river"}
PARK = {"name": None}


def lonlat(shape, centre=CENTRE):
    """A shape given in metres from `centre`, in longitude and latitude."""
    return LocalFrame(*centre).to_lonlat(shape)


def make_city(size, *, streets=(), buildings=(), water=(), parks=(), centre=CENTRE):
    """A city of `size` = (width, height) metres round (0, 0). A feature is a shape or (shape, columns)."""

    def table(features, defaults):
        pairs = [feature if isinstance(feature, tuple) else (feature, {}) for feature in features]
        columns = {
            key: np.array(
                [given.get(key, default) for _, given in pairs],
                dtype=object if default is None or isinstance(default, str) else type(default),
            )
            for key, default in defaults.items()
        }
        shapes = np.array([shape for shape, _ in pairs], dtype=object)
        return GeoDataFrame(columns, geometry=lonlat(shapes, centre), crs=WGS84)

    east, north = LocalFrame(*centre).unproject(np.array([[size[0] / 2, 0], [0, size[1] / 2]])).diagonal()
    return City(
        area=shapely.box(2 * centre[0] - east, 2 * centre[1] - north, east, north),
        streets=table(streets, STREET),
        buildings=table(buildings, BUILDING),
        water=table(water, WATER),
        parks=table(parks, PARK),
    )


def grid_town(rows=6, cols=8, *, block=(100, 100), tall_from_x=0.0, bearing=0.0, centre=CENTRE, size=None):
    """Even streets with one building a block: 120 m tall east of `tall_from_x`, else 8 m.

    `block` is the (east, north) spacing, before the town is turned clockwise by `bearing`.
    """
    xs = (np.arange(cols) - (cols - 1) / 2) * block[0]
    ys = (np.arange(rows) - (rows - 1) / 2) * block[1]

    def turned(shape):
        return rotate(shape, -bearing, origin=(0, 0))

    streets = [turned(shapely.LineString([(x, y) for y in ys])) for x in xs]
    streets += [turned(shapely.LineString([(x, y) for x in xs])) for y in ys]
    buildings = [
        (
            turned(shapely.box(west + 12, south + 12, east - 12, north - 12)),
            {"height_m": 120.0 if west >= tall_from_x else 8.0},
        )
        for west, east in pairwise(xs)
        for south, north in pairwise(ys)
    ]
    size = size or (np.ptp(xs) + 40, np.ptp(ys) + 40)
    return make_city(size, streets=streets, buildings=buildings, centre=centre)
