"""Choose where the drone lands for a customer, and where a depot may stand."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints
from emgrid_geo.city.obstacles.obstacles import GEOZONE, Obstacles, describe_zone
from emgrid_geo.models.airspace.plane import as_multipolygon, lengths, polygons_of, segments_of
from emgrid_geo.models.airspace.space import ROUNDING_M, Space
from emgrid_geo.models.flight_model import NO_FLY, SERVED, UNREACHABLE, Placement
from emgrid_geo.models.ground import GROUND_KINDS, UNSAFE_GROUND, Ground, Strips
from emgrid_geo.readers.features import MARGIN_M

MAX_SNAP_M = 250.0
"""How far a stop may be from its customer, or from the wall of the tower that the customer is in."""
NO_FLY_DEPTH_M = 25.0
"""A customer farther inside a no-fly zone than this is not served from its edge."""
MOST_STOP_SPUR_M = 14.0
"""How far a drone leaves an urban street to put a parcel down off the carriageway."""
MOST_SITE_SPUR_M = 100.0
"""How far from an urban street a depot of the user's may stay where it is."""

_POCKET_GAIN_M = 50.0
"""A stop that only a tight street reaches is taken if it is this much nearer to its customer."""
_NEARBY_RINGS_M = (3.5, 5.5, 8.5, 13.5)
_ESCAPE_RINGS_M = tuple(np.geomspace(3, MAX_SNAP_M, 18).tolist())
_LATTICE_STEP_M = 25.0
_LATTICE_POINTS = 1000
_UNMOVED_M = 1e-6

# What speaks against a landing place. The drawbacks add up, and an infinite one rules the place out.
_CARRIAGEWAY = 1.0
_OTHER_ROOF = 1.5
_BESIDE_WALL = 2.0
_UNKNOWN_ROOF = 4.0


class NearestPoints:
    """Find the nearest point in some polygons or along some lines."""

    def __init__(self, polygons: Geometries, lines: Geometries) -> None:
        self.air, self._lines = as_multipolygon(polygons), lines
        shapely.prepare(self.air)

    def __call__(self, points: XY) -> XY:
        """Return a point as it is if it lies there already, or if there is nothing to move it to."""
        nearest = np.array(points, dtype=float)
        outside = np.flatnonzero(~shapely.intersects_xy(self.air, points))
        if len(outside):
            edges, index = self._edges
            row, edge = index.query_nearest(shapely.points(points[outside]), all_matches=False)
            given, tail, head = points[outside[row]], edges[edge, 0], edges[edge, 1]
            along = head - tail
            share = np.einsum("ij,ij->i", given - tail, along) / np.einsum("ij,ij->i", along, along)
            foot = np.where(share[:, None] >= 1, head, tail + share.clip(0, 1)[:, None] * along)
            nearest[outside[row]] = np.where(lengths(foot - given)[:, None] < _UNMOVED_M, given, foot)
        return nearest

    @cached_property
    def _edges(self) -> tuple[Floats, shapely.STRtree]:
        edges = segments_of(np.concatenate([self._lines, shapely.get_rings(shapely.get_parts(self.air))]))
        return edges, shapely.STRtree(np.asarray(shapely.linestrings(edges)))


class Placer:
    """Choose the points at which a drone may climb and descend, and join them to the flyable network.

    A landing place lies on the network, or at the end of a spur: one straight, clear leg from the network's
    nearest point. Its vertical column keeps the clearance, and never stands on `UNSAFE_GROUND`.
    """

    def __init__(self, area: BaseGeometry, space: Space, obstacles: Obstacles, ground: Ground) -> None:
        self._area, self._obstacles, self._ground = area, obstacles, ground
        self._mapped = area.buffer(MARGIN_M)
        shapely.prepare([self._area, self._mapped])
        self._no_landing = Strips(obstacles.no_landing, obstacles.rules.clearance + ROUNDING_M)
        self._unknown_roofs = Strips(obstacles.unknown_shapes)
        air, corridors = space.inner_air, space.corridors
        self._anywhere = self._in_districts = self._in_pockets = NearestPoints(air, space.all_corridors)
        if len(space.tight_corridors):
            self._in_districts = NearestPoints(
                air[~space.is_pocket_air], corridors[~space.is_pocket_corridor]
            )
            self._in_pockets = NearestPoints(air, corridors)
        self._anchored: tuple[pd.Index, XY] = pd.Index(np.zeros(0, dtype=complex)), np.zeros((0, 2))

    def anchors(self, places: XY) -> XY:
        """Return where each place joins the network. A point that no clear spur joins to it stays apart."""
        # A search asks for the same stops again and again, so the largest set yet is remembered.
        keys, (known, known_anchors) = pd.Index(places[:, 0] + 1j * places[:, 1]), self._anchored
        row = known.get_indexer(keys)
        anchors, is_new = np.empty((len(places), 2)), row < 0
        anchors[~is_new], anchors[is_new] = known_anchors[row[~is_new]], self._find_anchors(places[is_new])
        if is_new.sum() > len(known):
            self._anchored = keys[~keys.duplicated()], anchors[~keys.duplicated()]
        return anchors

    def _find_anchors(self, places: XY) -> XY:
        anchors = self._anywhere(places)
        rows = np.flatnonzero((anchors != places).any(axis=1))
        blocked = rows[self._obstacles.touched_by(_legs(anchors[rows], places[rows]))]
        anchors[blocked] = places[blocked]
        return anchors

    def place_customers(self, points: XY) -> Placement:
        placement = self._refuse_in_zones(points, NO_FLY_DEPTH_M)
        rows = np.flatnonzero(placement.status == SERVED)
        search = self._search(points[rows], inside=self._mapped, most_spur_m=MOST_STOP_SPUR_M)
        self._look_nearby(search)
        return self._finish(placement, rows, search)

    def place_sites(self, points: XY) -> Placement:
        placement = self._refuse_in_zones(points, 0)
        survey = self._ground.survey(points)
        for row in np.flatnonzero(survey.is_any("water") & ~survey.is_water_guessed):
            _refuse(placement, row, "on water")
        rows = np.flatnonzero(placement.status == SERVED)
        # A user's site moves only if it must, so nothing but what rules a place out counts against it.
        search = self._search(points[rows], inside=self._area, most_spur_m=MOST_SITE_SPUR_M, is_choosy=False)
        return self._finish(placement, rows, search)

    def candidate_sites(self, junctions: XY, open_zone: BaseGeometry) -> XY:
        """Return the junctions on the network, then a lattice over the open air, where a depot can stand."""
        junctions = junctions[(self._in_districts(junctions) == junctions).all(axis=1)]
        lattice = _lattice(
            polygons_of(self._in_districts.air.intersection(open_zone.intersection(self._area)))
        )
        sites = np.concatenate([junctions, lattice[~np.isin(lattice @ [1, 1j], junctions @ [1, 1j])]])
        drawbacks, _ = self._judge(sites, np.zeros(len(sites), dtype=bool))
        is_sound = drawbacks < _UNKNOWN_ROOF
        return sites[is_sound if is_sound.any() else np.isfinite(drawbacks)]

    def _search(
        self, points: XY, *, inside: BaseGeometry, most_spur_m: float, is_choosy: bool = True
    ) -> _Search:
        """Find each point's nearest landing place: itself, on the network, or else in widening rings."""
        search = _Search(points, inside, most_spur_m, is_choosy)
        nearest = self._nearest(points)
        moves = lengths(nearest - points)
        close = np.flatnonzero((moves > 0) & (moves <= most_spur_m))
        self._offer(search, close, points[close], may_be_off_network=True)
        rest = np.flatnonzero(search.drawbacks > 0)
        self._offer(search, rest, nearest[rest])
        search.centres = nearest.copy()
        for radius in _ESCAPE_RINGS_M:
            rows = np.flatnonzero(np.isinf(search.drawbacks))
            if not len(rows):
                break
            ring = _ring(nearest[rows], np.zeros(len(rows)), radius, 12)
            self._offer(search, np.repeat(rows, 12), self._nearest(ring))
            search.centres[rows] = np.where(np.isnan(search.places[rows]), nearest[rows], search.places[rows])
        return search

    def _look_nearby(self, search: _Search) -> None:
        """Look a few metres round each place that has a drawback, on the customer's side first."""
        towards = (search.points - search.centres) @ np.array([1, 1j])
        headings = np.angle(towards)
        for count, is_chosen in ((1, towards != 0), (8, np.ones(len(towards), dtype=bool))):
            for radius in _NEARBY_RINGS_M:
                rows = np.flatnonzero(is_chosen & (search.drawbacks > 0) & np.isfinite(search.drawbacks))
                ring = _ring(search.centres[rows], headings[rows], radius, count)
                self._offer(search, np.repeat(rows, count), ring, may_be_off_network=True)

    def _offer(self, search: _Search, rows: Ints, places: XY, *, may_be_off_network: bool = False) -> None:
        """Give each row the best place offered for it, if that has fewer drawbacks than the one it has."""
        moves = lengths(places - search.points[rows])
        drawbacks, kinds = self._judge(places, moves == 0, may_be_off_network)
        if not search.is_choosy:
            drawbacks[np.isfinite(drawbacks)] = 0
        better = np.flatnonzero(drawbacks < search.drawbacks[rows])
        better = better[(moves[better] == 0) | shapely.intersects_xy(search.inside, places[better])]
        if may_be_off_network:
            better = better[self._has_clear_spur(places[better], search.most_spur_m)]
        better = better[np.lexsort((moves[better], drawbacks[better], rows[better]))]
        best = better[np.diff(rows[better], prepend=-1) != 0]
        search.places[rows[best]] = places[best]
        search.drawbacks[rows[best]], search.kinds[rows[best]] = drawbacks[best], kinds[best]

    def _judge(self, places: XY, is_own_point: Bools, is_optional: bool = False) -> tuple[Floats, Ints]:
        """Return the drawbacks of landing at each place, and its kind of ground.

        A customer's own roof has none, unless its height is unknown and landing there `is_optional`.
        """
        survey = self._ground.survey(places)
        drawbacks = _CARRIAGEWAY * survey.is_any("street") + _BESIDE_WALL * survey.is_beside_wall
        roofs = np.flatnonzero(survey.is_any("roof") & (is_optional | ~is_own_point))
        is_unknown = self._unknown_roofs.hold(np.asarray(shapely.points(places[roofs])))
        drawbacks[roofs] += np.where(is_unknown, _UNKNOWN_ROOF, _OTHER_ROOF * ~is_own_point[roofs])
        drawbacks[survey.is_any(*UNSAFE_GROUND) | survey.is_near_structure] = np.inf
        if len(self._no_landing.shapes):
            drawbacks[self._no_landing.hold(np.asarray(shapely.points(places)))] = np.inf
        return drawbacks, survey.kind

    def _has_clear_spur(self, places: XY, most_m: float) -> Bools:
        anchors = self._anywhere(places)
        spurs = lengths(anchors - places)
        is_clear = spurs <= most_m
        rows = np.flatnonzero(is_clear & (spurs > 0))
        gap = self._obstacles.rules.clearance + ROUNDING_M / 2
        is_clear[rows] = ~self._obstacles.touched_by(_legs(anchors[rows], places[rows]), gap)
        return is_clear

    def _nearest(self, points: XY) -> XY:
        """Return the nearest point of the network that keeps the clearance, in a pocket only if that pays."""
        nearest = self._in_districts(points)
        if self._in_pockets is not self._in_districts:
            moves = lengths(nearest - points)
            far = np.flatnonzero(moves > _POCKET_GAIN_M)
            in_pockets = self._in_pockets(points[far])
            pays = lengths(in_pockets - points[far]) + _POCKET_GAIN_M < moves[far]
            nearest[far[pays]] = in_pockets[pays]
        return nearest

    def _refuse_in_zones(self, points: XY, most_depth_m: float) -> Placement:
        """Start a placement in which the points that lie deep in a closed zone are refused."""
        count, obstacles = len(points), self._obstacles
        status = np.full(count, SERVED, dtype=object)
        placement = Placement(np.full((count, 2), np.nan), status, np.full(count, None), np.full(count, None))
        closed = obstacles.is_no_fly
        zones = np.concatenate([obstacles.shapes[closed], obstacles.no_landing])
        names = np.concatenate([obstacles.names[closed], obstacles.no_landing_names])
        is_official = np.append(obstacles.kinds[closed] == GEOZONE, np.ones(len(obstacles.no_landing), bool))
        depths = _depths(zones, points)
        rows = np.flatnonzero(depths > most_depth_m)
        holder = np.full(len(rows), len(zones))
        zone, point = shapely.STRtree(np.asarray(shapely.points(points[rows]))).query(zones, "intersects")
        np.minimum.at(holder, point, zone)
        for row, zone in zip(rows, holder, strict=True):
            where = describe_zone(names[zone], "geozone" if is_official[zone] else "no-fly zone")
            _refuse(placement, row, f"{depths[row]:,.0f} m inside {where}", NO_FLY)
        return placement

    def _finish(self, placement: Placement, rows: Ints, search: _Search) -> Placement:
        """Enter the places that were found, and refuse the points that have none within reach."""
        placement.stops[rows] = search.places
        placement.ground[rows] = np.array(GROUND_KINDS, dtype=object)[search.kinds]
        moves = lengths(search.centres - search.points)
        far = np.flatnonzero(moves > MAX_SNAP_M)
        towers = self._obstacles.shapes[~self._obstacles.is_no_fly]
        for row in np.flatnonzero(np.isinf(search.drawbacks)):
            _refuse(placement, rows[row], f"no safe place to land within {MAX_SNAP_M:g} m")
        for row in far[moves[far] - _depths(towers, search.points[far]) > MAX_SNAP_M]:
            _refuse(
                placement, rows[row], f"{moves[row]:,.0f} m from the nearest point that a drone can reach"
            )
        return placement


class _Search:
    """The best landing place so far for each of some points, and the rules of the search."""

    def __init__(self, points: XY, inside: BaseGeometry, most_spur_m: float, is_choosy: bool) -> None:
        self.points, self.inside, self.most_spur_m, self.is_choosy = points, inside, most_spur_m, is_choosy
        self.centres = points
        """Where on the network the search for a better place nearby begins."""
        self.places = np.full(points.shape, np.nan)
        self.drawbacks = np.full(len(points), np.inf)
        self.kinds = np.zeros(len(points), dtype=np.int64)


def _refuse(placement: Placement, row: int | np.integer, reason: str, status: str = UNREACHABLE) -> None:
    placement.stops[row], placement.ground[row] = np.nan, None
    placement.status[row], placement.reason[row] = status, reason


def _legs(starts: XY, ends: XY) -> Geometries:
    return np.asarray(shapely.linestrings(np.stack([starts, ends], axis=1)))


def _ring(centres: XY, headings: Floats, radius: float, count: int) -> XY:
    """Return `count` points evenly round each centre, the first on its heading, which is in radians."""
    angles = (headings[:, None] + 2 * np.pi * np.arange(count) / count).ravel()
    offsets: XY = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.repeat(centres, count, axis=0) + offsets


def _lattice(polygons: Geometries) -> XY:
    side = math.sqrt(shapely.area(polygons).sum() / _LATTICE_POINTS)
    spacing = max(_LATTICE_STEP_M, 5 * math.ceil(side / 5))
    points = [np.empty((0, 2))]
    for polygon in polygons:
        west, south, east, north = np.ceil(np.array(polygon.bounds) / spacing)
        steps = np.stack(np.meshgrid(np.arange(west, east), np.arange(south, north)), -1)
        box = spacing * steps.reshape(-1, 2)
        points.append(box[shapely.contains_xy(polygon, box)])
    return np.concatenate(points)


def _depths(shapes: Geometries, points: XY) -> Floats:
    """Return how far inside the merged shapes each point lies, which is 0 outside them."""
    depths = np.zeros(len(points))
    if len(points) and len(shapes):
        merged = shapely.union_all(shapes)
        inside: Bools = shapely.contains_xy(merged, points)
        edges = shapely.STRtree(
            np.asarray(shapely.linestrings(segments_of(shapely.get_rings(polygons_of(merged)))))
        )
        depths[inside] = edges.query_nearest(
            shapely.points(points[inside]), return_distance=True, all_matches=False
        )[1]
    return depths
