"""Surfaces whose truth a test knows. Places are metres from the test towns' centre."""

import laspy
import numpy as np
import shapely
from pyproj import CRS, Transformer

from tests.terrain.ground import FRAME, write_ground

UTM = "EPSG:32632"


def slope(x, y):
    return 300 + 0.05 * x


def standing(things, ground=slope):
    """The surface of the ground with (polygon, height) pairs on it. A height of NaN is a void."""

    def tops(x, y):
        heights = np.zeros(np.shape(x))
        for shape, height in things:
            heights = np.maximum(heights, np.where(shapely.contains_xy(shape, x, y), height, 0))
        return heights + ground(x, y)

    return tops


def write_surface(path, things, ground=slope, cell=2, reach=260, crs=UTM):
    return write_ground(path, standing(things, ground), crs, cell, reach)


def square(x, y, width=20):
    return shapely.box(x - width / 2, y - width / 2, x + width / 2, y + width / 2)


def write_cloud(path, xyz, classes, crs=UTM, *, states_crs=True, withheld=0, vlrs=()):
    header = laspy.LasHeader(point_format=1, version="1.2")
    x, y = Transformer.from_crs(FRAME.crs, crs, always_xy=True).transform(xyz[:, 0], xyz[:, 1])
    header.offsets, header.scales = [x.min(), y.min(), 0], [0.01] * 3
    if states_crs:
        header.add_crs(CRS(crs))
    header.vlrs.extend(vlrs)
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = x, y, xyz[:, 2]
    cloud.classification = np.broadcast_to(classes, len(x)).astype(np.uint8)
    cloud.withheld = np.broadcast_to(withheld, len(x)).astype(np.uint8)
    cloud.write(path)
    return path


def scan(things, reach=80, density=1.5):
    """Random points on the surface, and their classes."""
    x, y = np.random.default_rng(0).uniform(-reach, reach, (2, int(density * 4 * reach**2)))
    z = standing(things)(x, y)
    return np.column_stack([x, y, z]), np.where(z > slope(x, y), 6, 2)
