"""Choose where the drone lands for a customer, and where a depot may stand."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, lengths
from emgrid_geo.city.obstacles.obstacles import GEOZONE, Obstacles, describe_zone
from emgrid_geo.models.airspace.plane import as_multipolygon, point_keys, polygons_of, segments_of
from emgrid_geo.models.airspace.space import ROUNDING_M, Space
from emgrid_geo.models.drops import MOST_STOP_SPUR_M, DropSearch
from emgrid_geo.models.flight_model import NO_FLY, SERVED, UNREACHABLE, Placement
from emgrid_geo.models.ground import FENCED_LAND, UNFIT_LAND, UNSAFE_GROUND, Ground, Strips
from emgrid_geo.models.landing import find_hazards
from emgrid_geo.models.walks import Neighbourhood
from emgrid_geo.readers.features import MARGIN_M

NO_FLY_DEPTH_M = 25.0
"""A customer farther inside a no-fly zone than this is not served from its edge."""
MOST_SITE_SPUR_M = 100.0
"""How far from an urban street a depot of the user's may stay where it is."""

_POCKET_GAIN_M = 50.0
"""A stop that only a tight street reaches is taken if it is this much nearer to its customer."""
_LATTICE_STEP_M = 25.0
_LATTICE_POINTS = 1000
"""More candidate sites find a slightly better depot, and make every search slower."""
_AMPLY_MEASURED = 0.75
"""With this share of the sites on measured ground, the others can be spared."""
_UNMOVED_M = 1e-6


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
    nearest point. Its vertical column keeps the clearance.
    """

    def __init__(self, area: BaseGeometry, space: Space, obstacles: Obstacles, ground: Ground) -> None:
        self._area, self._obstacles, self._ground = area, obstacles, ground
        self._mapped = area.buffer(MARGIN_M)
        shapely.prepare([self._area, self._mapped])
        self._no_landing = Strips(obstacles.no_landing, obstacles.rules.clearance + ROUNDING_M)
        self._neighbourhood = Neighbourhood(ground)
        air, corridors = space.inner_air, space.corridors
        self._anywhere = self._in_districts = self._in_pockets = NearestPoints(air, space.all_corridors)
        if len(space.tight_corridors):
            self._in_districts = NearestPoints(
                air[~space.is_pocket_air], corridors[~space.is_pocket_corridor]
            )
            self._in_pockets = NearestPoints(air, corridors)
        self._anchored: tuple[pd.Index, XY] = point_keys(np.zeros((0, 2))), np.zeros((0, 2))

    def anchors(self, places: XY) -> XY:
        """Return where each place joins the network. A point that no clear spur joins to it stays apart."""
        # A search asks for the same stops again and again, so the largest set yet is remembered.
        keys, (known, known_anchors) = point_keys(places), self._anchored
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
        allows_roofs = self._obstacles.rules.drop == "roofs"
        self._search(placement, rows, points, self._mapped, MOST_STOP_SPUR_M, allows_roofs=allows_roofs)
        return placement

    def place_sites(self, points: XY) -> Placement:
        """Leave a user's site where it is, even on a roof or among trees, unless no drone can fly from it."""
        placement, survey = self._refuse_in_zones(points, 0), self._ground.survey(points)
        _refuse(placement, np.flatnonzero(survey.is_any("water") & ~survey.is_water_guessed), "on water")
        must_move = survey.is_any(*(UNSAFE_GROUND - {"trees"})) | survey.is_near_structure
        must_move |= np.isinf(self._flight_drawbacks(points, None, MOST_SITE_SPUR_M))
        is_served = placement.status == SERVED
        stays = is_served & ~must_move
        placement.stops[stays], placement.ground[stays] = points[stays], survey.names[stays]
        # A site on a low roof was meant for that roof. One in a tower belongs on the ground.
        is_rooftop = survey.is_any("roof") & ~self._obstacles.touched_by(np.asarray(shapely.points(points)))
        for on_roof in (False, True):
            rows = np.flatnonzero(is_served & must_move & (is_rooftop == on_roof))
            self._search(placement, rows, points, self._area, MOST_SITE_SPUR_M, allows_roofs=on_roof)
        return placement

    def candidate_sites(self, junctions: XY, open_zone: BaseGeometry) -> XY:
        """Return the junctions on the network, then a lattice over the open air, where a depot can stand."""
        junctions = junctions[(self._in_districts(junctions) == junctions).all(axis=1)]
        lattice = _lattice(
            polygons_of(self._in_districts.air.intersection(open_zone.intersection(self._area)))
        )
        lattice = lattice[~self._neighbourhood.is_in_courtyard(lattice)]
        sites = pd.DataFrame(np.concatenate([junctions, lattice])).drop_duplicates().to_numpy()
        survey = self._ground.survey(sites)
        is_unfit = survey.is_any("roof") | survey.is_on_land(*FENCED_LAND, *UNFIT_LAND)
        is_unfit |= survey.is_cramped | survey.is_near_structure
        is_unfit |= pd.notna(find_hazards(sites, survey.names, self._ground.built))
        sites = sites[~is_unfit & ~self._no_landing.hold(np.asarray(shapely.points(sites)))]
        is_measured = ~self._ground.is_unmeasured(sites)
        return sites[is_measured] if is_measured.sum() > _AMPLY_MEASURED * len(sites) else sites

    def _search(
        self,
        placement: Placement,
        rows: Ints,
        points: XY,
        inside: BaseGeometry,
        most_spur_m: float,
        *,
        allows_roofs: bool = False,
    ) -> None:
        """Enter a landing place for each of the `rows` of the points, or the reason why there is none."""
        if not len(rows):
            return
        flight_drawbacks = partial(self._flight_drawbacks, inside=inside, most_spur_m=most_spur_m)
        search = DropSearch(
            points[rows], self._neighbourhood, self._nearest, flight_drawbacks, allows_roofs=allows_roofs
        )
        placement.stops[rows], placement.ground[rows], placement.reason[rows] = search.run()
        placement.status[pd.notna(placement.reason) & (placement.status == SERVED)] = UNREACHABLE

    def _flight_drawbacks(self, places: XY, inside: BaseGeometry | None, most_spur_m: float) -> Floats:
        """Return what speaks against flying to each place, in metres of walking. Infinity rules it out."""
        gap = self._obstacles.rules.clearance + ROUNDING_M / 2
        points = np.asarray(shapely.points(places))
        is_free = ~self._obstacles.touched_by(points, gap) & ~self._no_landing.hold(points)
        if inside is not None:
            is_free &= shapely.intersects_xy(inside, places)
        anchors = places.copy()
        anchors[is_free] = self._anywhere(places[is_free])
        spurs = lengths(anchors - places)
        is_free &= spurs <= most_spur_m
        rows = np.flatnonzero(is_free & (spurs > 0))
        is_free[rows] = ~self._obstacles.touched_by(_legs(anchors[rows], places[rows]), gap)
        drawbacks = np.where(is_free, 0.0, np.inf)
        if self._in_districts is not self._anywhere:
            rows = np.flatnonzero(is_free)
            is_behind_tight_street = (self._in_districts(anchors[rows]) != anchors[rows]).any(axis=1)
            drawbacks[rows[is_behind_tight_street]] = _POCKET_GAIN_M
        return drawbacks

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


def _refuse(
    placement: Placement, row: int | np.integer | Ints, reason: str, status: str = UNREACHABLE
) -> None:
    placement.stops[row], placement.ground[row] = np.nan, None
    placement.status[row], placement.reason[row] = status, reason


def _legs(starts: XY, ends: XY) -> Geometries:
    return np.asarray(shapely.linestrings(np.stack([starts, ends], axis=1)))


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
