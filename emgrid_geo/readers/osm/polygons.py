"""Join the members of a multipolygon into one shape."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.readers.features import mended_polygons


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
    if close and len(outers):
        # A "hole" round all the outer rings has the wrong role. It counts whole, so that no wall is lost.
        filled += list(holes[shapely.covers(holes, shapely.union_all(outers))])
    return shapely.union_all(filled), shapely.get_coordinates(strays)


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
