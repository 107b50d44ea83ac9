"""Where the drone stops for a customer, and where a depot may stand."""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries
from emgrid_geo.city.obstacles import Obstacles
from emgrid_geo.models.airspace.plane import lengths, polygons_of, segments_of
from emgrid_geo.models.airspace.space import Space, Streets
from emgrid_geo.models.airspace.water import Water
from emgrid_geo.models.flight_model import NO_FLY, SERVED, UNREACHABLE, Placement

MAX_SNAP_M = 250.0
"""How far a stop may be from its customer, or from the wall of the tower that the customer is in."""
NO_FLY_DEPTH_M = 25.0
"""A customer farther inside a no-fly zone than this is not served from its edge."""

_LATTICE_STEP_M = 25.0
_LATTICE_POINTS = 1000
_UNMOVED_M = 1e-6


class Snapper:
    """Moves points onto the flyable network."""

    def __init__(self, space: Space, obstacles: Obstacles) -> None:
        self._air, self._obstacles = space.inner_shape, obstacles
        self._edges = segments_of(np.concatenate([space.corridors, shapely.get_rings(space.inner_air)]))
        self._index = shapely.STRtree(np.asarray(shapely.linestrings(self._edges)))

    def nearest(self, points: XY) -> XY:
        """The nearest point in the open air or along a corridor; the point itself where it is there."""
        outside = np.flatnonzero(~shapely.intersects_xy(self._air, points))
        row, edge = self._index.query_nearest(shapely.points(points[outside]), all_matches=False)
        given, tail = points[outside[row]], self._edges[edge, 0]
        along = self._edges[edge, 1] - tail
        share = np.einsum("ij,ij->i", given - tail, along) / np.einsum("ij,ij->i", along, along)
        foot = np.where(share[:, None] >= 1, self._edges[edge, 1], tail + share.clip(0, 1)[:, None] * along)
        stops = np.array(points, dtype=float)
        stops[outside[row]] = np.where(lengths(foot - given)[:, None] < _UNMOVED_M, given, foot)
        return stops

    def place(self, points: XY, no_fly_depth: float = NO_FLY_DEPTH_M) -> Placement:
        stops, obstacles = self.nearest(points), self._obstacles
        placement = Placement(stops, np.full(len(points), SERVED, dtype=object), np.full(len(points), None))
        moves = lengths(stops - points)

        far = np.flatnonzero(moves > MAX_SNAP_M)
        for row in far[
            moves[far] - _depths(obstacles.shapes[~obstacles.is_no_fly], points[far]) > MAX_SNAP_M
        ]:
            refuse(placement, row, f"{moves[row]:,.0f} m from the nearest point that a drone can reach")

        zones, names = obstacles.shapes[obstacles.is_no_fly], obstacles.names[obstacles.is_no_fly]
        depths = _depths(zones, points)
        for row in np.flatnonzero(depths > no_fly_depth):
            name = names[shapely.intersects_xy(zones, *points[row]).argmax()]
            zone = f"the no-fly zone {name}" if isinstance(name, str) and name else "a no-fly zone"
            refuse(placement, row, f"{depths[row]:,.0f} m inside {zone}", NO_FLY)
        return placement


def refuse(placement: Placement, row: int | np.integer, reason: str, status: str = UNREACHABLE) -> None:
    placement.stops[row], placement.status[row], placement.reason[row] = np.nan, status, reason


def find_sites(area: BaseGeometry, space: Space, streets: Streets, water: Water, snapper: Snapper) -> XY:
    """Junctions on the network, then a lattice over the open air; all on dry land inside the area."""
    junctions = streets.junctions[~streets.on_bridge]
    junctions = junctions[(snapper.nearest(junctions) == junctions).all(axis=1)]
    lattice = _lattice(polygons_of(space.inner_shape.intersection(area)))
    lattice = lattice[~np.isin(lattice @ [1, 1j], junctions @ [1, 1j])]
    sites = np.concatenate([junctions, lattice])
    return sites[~water.may_cover(sites)]


def _lattice(polygons: Geometries) -> XY:
    spacing = max(
        _LATTICE_STEP_M, 5 * math.ceil(math.sqrt(shapely.area(polygons).sum() / _LATTICE_POINTS) / 5)
    )
    points = [np.empty((0, 2))]
    for polygon in polygons:
        west, south, east, north = np.ceil(np.array(polygon.bounds) / spacing)
        box = spacing * np.stack(np.meshgrid(np.arange(west, east), np.arange(south, north)), -1).reshape(
            -1, 2
        )
        points.append(box[shapely.contains_xy(polygon, box)])
    return np.concatenate(points)


def _depths(shapes: Geometries, points: XY) -> Floats:
    """How far inside the merged shapes each point lies; 0 outside."""
    depths = np.zeros(len(points))
    if len(points) and len(shapes):
        merged = shapely.union_all(shapes)
        inside: Bools = shapely.contains_xy(merged, points)
        depths[inside] = shapely.distance(merged.boundary, shapely.points(points[inside]))
    return depths
