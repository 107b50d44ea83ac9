"""Which vertices lie inside the area, and which of them is nearest to a point."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Ints
from emgrid_geo.city.lattice import Lattice, grown, nearest_index


def inside_mask(lattice: Lattice, area: BaseGeometry) -> Bools:
    """`[row, col]`. A vertex on the very edge is inside."""
    row, col = np.indices((len(lattice.rows), len(lattice.cols)))
    xy = lattice.vertices(row.ravel(), col.ravel())
    return np.asarray(shapely.intersects_xy(grown(area), *xy.T)).reshape(row.shape)


def nearest_vertices(lattice: Lattice, inside: Bools, points: XY) -> Ints:
    """For each point the (row, col), from 0, of the nearest vertex inside the area."""
    across, along = lattice.from_map(points).T
    nearest = np.column_stack([nearest_index(lattice.rows, along), nearest_index(lattice.cols, across)])
    astray = ~inside[nearest[:, 0], nearest[:, 1]]
    if astray.any():
        # The answer then has an outside neighbour, for otherwise that neighbour would be nearer.
        padded = np.pad(inside, 1, constant_values=True)
        enclosed = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
        rim = np.argwhere(inside & ~enclosed)
        index = shapely.STRtree(np.asarray(shapely.points(lattice.vertices(*rim.T))))
        nearest[astray] = rim[index.nearest(np.asarray(shapely.points(points[astray])))]
    return nearest
