"""Check each route against obstacles, and say how far the check could go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.base.progress import progress
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.built import Built
from emgrid_geo.city.obstacles.edge_tree import as_complex
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.readers.features import MARGIN_M

if TYPE_CHECKING:
    from emgrid_geo.flight.waypoints import Profiles
    from emgrid_geo.models.flight_model import FlightModel

CLEAR, TIGHT, UNCHECKED, CONFLICT = CHECKS = ("clear", "tight", "unchecked", "conflict")

_ROUNDING_M = 1e-6
_COLUMN_RADIUS_M, _LEAST_RISE_M = 1.0, 2.0
"""A drone fills this much round its column. Whatever rises less there is uneven ground, and no obstacle."""


@dataclass(frozen=True)
class RouteChecks:
    """The outcome for each route. Where there is no route, `check` is None and `clearance_m` is NaN.

    Attributes
    ----------
    check
        The first that holds of `CONFLICT`, `TIGHT`, `UNCHECKED` and `CLEAR`.
    reason
        Why, in words. It is None for a clear route.
    clearance_m
        The least distance to an obstacle, rounded down to a centimetre. It is NaN if there is no obstacle.
    conflict
        Whether `check` is `CONFLICT`.
    """

    check: Texts
    reason: Texts
    clearance_m: Floats
    conflict: Bools


def check_routes(routes: Geometries, model: FlightModel, profiles: Profiles) -> RouteChecks:
    """Check `routes`, which are lines in the city's frame or None, under the model's flight rules.

    The routes are measured against the obstacles themselves, so the check does not depend on how the model
    found them. `profiles`, row for row with the routes, add what is known of their heights.
    """
    obstacles, flown = model.obstacles, ~shapely.is_missing(routes)
    check, reason = np.full(len(routes), None), np.full(len(routes), None)
    metres, nearest = np.full(len(routes), np.inf), np.full(len(routes), -1)
    unchecked = np.full(len(routes), None)
    with progress("Checking routes", total=3) as advance:
        legs = _Legs(routes[flown])
        advance()
        metres[flown], nearest[flown] = legs.nearest(obstacles)
        advance()
        unchecked[flown] = _why_unchecked(legs, model.city, obstacles)
    clearance_m = np.where(np.isfinite(metres), np.floor((metres + _ROUNDING_M) * 100) / 100, np.nan)

    tight, touching = np.full(len(routes), None), np.full(len(routes), None)
    close = np.flatnonzero((metres < obstacles.rules.clearance - _ROUNDING_M) | (metres == 0))
    names = {row: obstacles.describe(row) for row in np.unique(nearest[close]).tolist()}
    for route in close:
        if metres[route] == 0:
            touching[route] = f"touches {names[nearest[route]]}"
        else:
            tight[route] = f"passes {clearance_m[route]:g} m from {names[nearest[route]]}"

    # From the mildest finding to the gravest, so that the gravest stays.
    findings = [
        (UNCHECKED, profiles.unchecked),
        (UNCHECKED, unchecked),
        (TIGHT, profiles.tight),
        (TIGHT, _why_columns_are_tight(profiles, model.built)),
        (TIGHT, tight),
        (CONFLICT, profiles.conflict),
        (CONFLICT, touching),
    ]
    check[flown] = CLEAR
    for outcome, reasons in findings:
        found = flown & pd.notna(reasons)
        check[found], reason[found] = outcome, reasons[found]
    return RouteChecks(check, reason, clearance_m, np.asarray(check == CONFLICT))


def _why_columns_are_tight(profiles: Profiles, built: Built) -> Texts:
    """Find the flights that climb or descend right beside something in the measured surface."""
    reasons, rows = np.full(len(profiles), None), np.flatnonzero(profiles.counts)
    for verb, ends in (("lands", profiles.starts[rows + 1] - 1), ("takes off", profiles.starts[rows])):
        xy = profiles.xy[ends]
        rise_m = built.measured_round(xy, _COLUMN_RADIUS_M)[1] - np.fmax(built.measured_round(xy, 0)[1], 0)
        for row in np.flatnonzero(rise_m > _LEAST_RISE_M):
            reasons[rows[row]] = f"{verb} beside something that measures {rise_m[row]:.0f} m higher"
    return reasons


def _why_unchecked(legs: _Legs, city: City, obstacles: Obstacles) -> Texts:
    if city.metric.buildings.empty and city.surface is None:
        return np.full(legs.route_count, "the map data has no buildings", dtype=object)
    reasons = np.full(legs.route_count, None)
    reasons[legs.cross(obstacles.unknown_shapes)] = "crosses a building of unknown height"
    reasons[legs.cross(obstacles.unmapped_shapes)] = "crosses land without building data"
    beyond = f"passes more than {MARGIN_M:g} m outside the area, where there is no map data"
    reasons[legs.leave(city.metric.area.buffer(MARGIN_M + 1))] = beyond
    return reasons


class _Legs:
    """The straight legs of many routes. Routes from one depot share most of them, so each is tested once.

    The methods answer for each route.
    """

    def __init__(self, routes: Geometries) -> None:
        self.route_count = len(routes)
        xy, route = shapely.get_coordinates(routes, return_index=True)
        point, points = pd.factorize(as_complex(xy))
        joined = np.flatnonzero(route[1:] == route[:-1])
        self._route = route[joined]
        self._leg, pairs = pd.factorize(point[joined] * len(points) + point[joined + 1])
        self._ends = points[np.column_stack(np.divmod(pairs, max(len(points), 1)))]
        self._lines = np.asarray(shapely.linestrings(np.stack([self._ends.real, self._ends.imag], axis=-1)))
        self._depot, depots = pd.factorize(point[np.diff(route, prepend=-1) != 0])
        self._depots = shapely.STRtree(np.asarray(shapely.points(points.real[depots], points.imag[depots])))

    def nearest(self, obstacles: Obstacles) -> tuple[Floats, Ints]:
        """Return the distance to the nearest obstacle, and its number; inf and -1 if there is none."""
        gaps, polygon = obstacles.edges.nearest(*self._ends.T)
        metres, nearest = np.full(self.route_count, np.inf), np.full(self.route_count, -1)
        np.minimum.at(metres, self._route, gaps[self._leg])
        is_nearest = gaps[self._leg] == metres[self._route]
        nearest[self._route[is_nearest]] = polygon[self._leg[is_nearest]]
        holders = self._holders(obstacles.shapes)
        return np.where(holders >= 0, 0, metres), np.where(holders >= 0, holders, nearest)

    def cross(self, polygons: Geometries) -> Bools:
        crosses = self._holders(polygons) >= 0
        # A few large polygons settle most routes, which then need not be tested against the many small ones.
        by_size = polygons[np.argsort(-shapely.area(polygons), kind="stable")]
        for group in np.split(by_size, [len(polygons) // share for share in (64, 16, 4)]):
            if len(group):
                outlines = shapely.multilinestrings(shapely.get_rings(shapely.get_parts(group)))
                shapely.prepare(outlines)
                tested, hits = np.zeros((2, len(self._lines)), dtype=bool)
                tested[self._leg[~crosses[self._route]]] = True
                hits[tested] = shapely.intersects(outlines, self._lines[tested])
                crosses |= self._any(hits)
        return crosses

    def leave(self, area: BaseGeometry) -> Bools:
        shapely.prepare(area)
        return self._any(~shapely.covers(area, self._lines))

    def _any(self, of_leg: Bools) -> Bools:
        of_route = np.zeros(self.route_count, dtype=bool)
        of_route[self._route[of_leg[self._leg]]] = True
        return of_route

    def _holders(self, polygons: Geometries) -> Ints:
        """Return the polygon in which a route starts, or -1. Such a route need not cross any outline."""
        polygon, depot = self._depots.query(polygons, "intersects")
        holders: Ints = np.full(len(self._depots), -1)
        holders[depot] = polygon
        return holders[self._depot]
