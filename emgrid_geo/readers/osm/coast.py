"""OpenStreetMap has no polygon for the sea, only a coastline with the water on its right."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.record import warn
from emgrid_geo.readers.features import surroundings

_PROBE_DEG = 1e-8


def sea_round(area: BaseGeometry, coast: list[shapely.LineString]) -> BaseGeometry:
    """The parts of the area and its margin that the coastline cuts off on its right."""
    region, lines = surroundings(area), np.array(coast, dtype=object)
    lines = lines[shapely.intersects(region, lines)]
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
