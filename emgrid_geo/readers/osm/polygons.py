"""Join OpenStreetMap's lines into polygons: the members of a multipolygon, and the coastline."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.base.record import warn
from emgrid_geo.readers.features import mended_polygons, surroundings

_PROBE_DEG = 1e-8


def multipolygon(outer: Geometries, inner: Geometries, *, close: bool) -> tuple[BaseGeometry, Floats]:
    """Return the shape that the lines enclose, and the nodes of any outer ring that is not whole.

    Such a ring is closed by a straight line if `close` is true, and is left out otherwise.
    """
    shells, strays = _rings(outer)
    if close:
        shells += [_enclosed(stray) for stray in strays]
    outers, holes = (mended_polygons(np.array(rings, dtype=object)) for rings in (shells, _rings(inner)[0]))
    # Only smaller holes are cut from a ring, so that an island in a hole stays.
    sizes = shapely.area(holes)
    filled = [ring.difference(shapely.union_all(holes[sizes < ring.area])) for ring in outers]
    return shapely.union_all(filled), shapely.get_coordinates(strays)


def sea_round(area: BaseGeometry, coast: Geometries) -> BaseGeometry:
    """Return the sea in the area and its margin. It has no polygon, but lies right of the coastline."""
    region = surroundings(area)
    lines = coast[shapely.intersects(region, coast)]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([region.boundary, *lines])]))
    # Short steps, so that even a straight coast with both ends far away has probes in every face.
    corners, line = shapely.get_coordinates(shapely.segmentize(lines, 2e-4), return_index=True)
    steps = np.diff(corners, axis=0)
    usable = (line[:-1] == line[1:]) & steps.any(axis=1)
    steps, middles = steps[usable], (corners[:-1] + steps / 2)[usable]
    rightwards = steps[:, ::-1] * [1, -1] * _PROBE_DEG / np.hypot(*steps.T)[:, None]
    index = shapely.STRtree(faces)
    wet, dry = (
        np.bincount(index.query(shapely.points(probes), "within")[1], minlength=len(faces))
        for probes in (middles + rightwards, middles - rightwards)
    )
    is_sea = (wet > 0) & (dry == 0)
    is_unclear = (wet > 0) & (dry > 0) & shapely.intersects(area, faces)
    if is_unclear.any() and shapely.intersects(area, lines).any():
        warn("The coastline has gaps in the map data, so some sea may count as land. Use a larger extract.")
    return shapely.union_all(faces[is_sea]).intersection(region)


def _rings(lines: Geometries) -> tuple[list[BaseGeometry], list[BaseGeometry]]:
    """Return the polygons that the lines close, and the lines that close nothing."""
    is_ring = shapely.is_closed(lines)
    if is_ring.all():
        return [_enclosed(line) for line in lines], []
    joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(lines[~is_ring]))))
    rings = [*lines[is_ring], *joined[shapely.is_closed(joined)]]
    # Rings that touch at a node are left in several pieces.
    pieces = joined[~shapely.is_closed(joined)]
    faces, *rest = shapely.polygonize_full(pieces)
    inside = [face for face in shapely.get_parts(faces) if not _is_yard(face, pieces)]
    return [*map(_enclosed, rings), *inside], list(shapely.get_parts(rest))


def _is_yard(face: BaseGeometry, pieces: Geometries) -> bool:
    """Tell by the even-odd rule whether a face lies between rings that touch twice, and so in neither."""
    ends = shapely.get_coordinates([shapely.get_point(pieces, end) for end in (0, -1)])
    if (np.unique(ends, axis=0, return_counts=True)[1] % 2).any():
        return False  # the pieces are no set of rings, and a face too many is safer than one too few
    corners, piece = shapely.get_coordinates(pieces, return_index=True)
    corners -= shapely.get_coordinates(face.point_on_surface())
    starts, stops = corners[:-1], corners[1:]
    straddles = (piece[:-1] == piece[1:]) & ((starts[:, 1] > 0) != (stops[:, 1] > 0))
    is_east = (starts[:, 0] * stops[:, 1] > starts[:, 1] * stops[:, 0]) == (stops[:, 1] > 0)
    return not np.count_nonzero(straddles & is_east) % 2


def _enclosed(line: BaseGeometry) -> BaseGeometry:
    corners = shapely.get_coordinates(line)
    return shapely.Polygon(corners) if len(corners) > 2 else shapely.Polygon()
