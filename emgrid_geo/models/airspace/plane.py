"""Small vectorised steps of plane geometry."""

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints
from emgrid_geo.base.frame import Shape

_MITRE_LIMIT = 1.5
"""Just over the square root of 2, so that a right angle keeps its one corner."""


def cross(first: XY, second: XY) -> Floats:
    """Positive where `second` points to the left of `first`."""
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def point_keys(points: XY) -> pd.Index:
    """Give each point one number, by which it can be looked up among others exactly."""
    return pd.Index(points[:, 0] + 1j * points[:, 1])


def point_index(points: XY) -> shapely.STRtree:
    return shapely.STRtree(np.asarray(shapely.points(points)))


def segments_of(lines: Geometries) -> Floats:
    """The straight pieces of lines or rings, as `[piece, end, axis]`."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    joined = (line[1:] == line[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    return np.stack([points[:-1][joined], points[1:][joined]], axis=1)


def polygons_of(shapes: BaseGeometry | Geometries) -> Geometries:
    """The single polygons in any shapes."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.area(parts) > 0]


def merged(shapes: Geometries) -> BaseGeometry:
    """Unite shapes of which most touch no other. For a city's buildings that is ten times as quick."""
    return shapely.disjoint_subset_union_all(shapes)


def mitre_buffer(shapes: Shape, metres: float) -> Shape:
    """A buffer with straight edges. Right angles stay whole; sharper ones are bevelled, beyond `metres`."""
    return shapely.buffer(shapes, metres, join_style="mitre", mitre_limit=_MITRE_LIMIT)


def lines_of(shapes: BaseGeometry | Geometries) -> Geometries:
    """The single lines in any shapes."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return np.asarray(parts[(shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)])


def as_multipolygon(shapes: BaseGeometry | Geometries) -> BaseGeometry:
    """The polygons in any shapes, which must not overlap, without stray lines and points."""
    return shapely.MultiPolygon(list(polygons_of(shapes)))


def ranges(first: Ints, counts: Ints) -> Ints:
    """Runs of consecutive numbers, one after the other.

    >>> ranges(np.array([7, 2]), np.array([2, 3])).tolist()
    [7, 8, 2, 3, 4]
    """
    return np.asarray(np.arange(counts.sum()) + np.repeat(first + counts - np.cumsum(counts), counts))
