"""Find the sea. OpenStreetMap has no polygon for it, only a coastline with the water on its right."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Geometries
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.readers.features import PRESUMED_SEA, surroundings

PRESUMED_REACH_M = 2_000.0
"""Sea is presumed this far from a broken coastline. Farther out, the map may lack a whole other shore."""
LEAST_COAST_M = 500.0
"""A shorter stub of a broken coastline is too little to go by."""

_PROBE_DEG = 1e-8
_PROBE_M = 0.5
_STEP_M = 50.0


def find_sea(area: BaseGeometry, coast: Geometries, on_land: Geometries) -> dict[str, BaseGeometry]:
    """Return the water in the area and its margin by kind: what the coastline closes, and what is presumed.

    `on_land` are shapes that show where there is no sea, such as buildings.
    """
    region = surroundings(area)
    lines = coast[shapely.intersects(region, coast)]
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([region.boundary, *lines])]))
    index = shapely.STRtree(faces)
    # Short steps, so that even a straight coast with both ends far away has probes in every face.
    wet, dry = (
        np.bincount(index.query(shapely.points(probes), "within")[1], minlength=len(faces))
        for probes in _probes(lines, 2e-4, _PROBE_DEG)
    )
    found = {"sea": shapely.union_all(faces[(wet > 0) & (dry == 0)]).intersection(region)}
    is_unclear = (wet > 0) & (dry > 0) & shapely.intersects(area, faces)
    if is_unclear.any() and shapely.intersects(area, lines).any():
        warn(
            "The coastline has gaps in the map data. The sea is presumed only beside the coast that is "
            "there, so some of it may count as land. Use a larger extract.",
            Rank.DECISIVE,
        )
        frame, unclear = LocalFrame.centred_on(area), shapely.union_all(faces[is_unclear])
        shore = frame.to_metres(shapely.intersection(lines, region))
        if shapely.length(shore).sum() >= LEAST_COAST_M:
            seaward = _seaward(frame.to_metres(lines), frame.to_metres(on_land))
            found[PRESUMED_SEA] = shapely.make_valid(frame.to_lonlat(seaward)).intersection(unclear).buffer(0)
    return found


def _probes(lines: Geometries, step: float, offset: float, *, at_corners: bool = False) -> tuple[XY, XY]:
    """Return points just to the right of the lines, and just to their left."""
    corners, line = shapely.get_coordinates(shapely.segmentize(lines, step), return_index=True)
    steps = np.diff(corners, axis=0)
    usable = (line[:-1] == line[1:]) & steps.any(axis=1)
    normals = steps[:, ::-1] * [1, -1] / np.where(usable, np.hypot(*steps.T), 1)[:, None]
    spots, rightwards = (corners[:-1] + steps / 2)[usable], normals[usable]
    if at_corners:
        is_corner = usable[:-1] & usable[1:]
        spots = np.concatenate([spots, corners[1:-1][is_corner]])
        rightwards = np.concatenate([rightwards, (normals[:-1] + normals[1:])[is_corner]])
    return spots + rightwards * offset, spots - rightwards * offset


def _seaward(lines: Geometries, on_land: Geometries) -> BaseGeometry:
    """Return the empty ground, in metres, that lies to the right of its nearest piece of coast."""
    merged = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(lines)), directed=True))
    # From far out, the nearest piece of coast is the tip of a headland.
    wet, dry = _probes(shapely.simplify(merged, 2), _STEP_M, _PROBE_M, at_corners=True)
    # Nothing is presumed of the ground beyond a loose end.
    loose = merged[~shapely.is_closed(merged)]
    ends = shapely.get_coordinates([shapely.get_point(loose, end) for end in (0, -1)])
    seeds, firsts = np.unique(np.concatenate([wet, dry, ends]).round(2), axis=0, return_index=True)
    reach = shapely.MultiLineString(list(shapely.simplify(merged, 200))).buffer(PRESUMED_REACH_M, quad_segs=4)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=reach, ordered=True)
    )
    sea = shapely.union_all(shapely.make_valid(cells[firsts < len(wet)])).intersection(reach)
    shapely.prepare(sea)
    corners = shapely.get_coordinates(shapely.segmentize(on_land, _STEP_M))
    squares = np.unique(corners[shapely.contains_xy(sea, corners)] // _STEP_M, axis=0) * _STEP_M
    return sea.difference(shapely.union_all(shapely.box(*squares.T, *(squares + _STEP_M).T))).segmentize(500)
