"""Check each route against obstacles, and say how far the check could go."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.base.progress import progress
from emgrid_geo.city.city import City
from emgrid_geo.city.edge_tree import EdgeTree, as_complex
from emgrid_geo.readers.features import MARGIN_M

if TYPE_CHECKING:
    from emgrid_geo.flight.waypoints import Profiles
    from emgrid_geo.models.flight_model import FlightModel

CLEAR, TIGHT, UNCHECKED, CONFLICT = CHECKS = ("clear", "tight", "unchecked", "conflict")

_ROUNDING_M = 1e-6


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


def check_routes(routes: Geometries, model: FlightModel, profiles: Profiles | None = None) -> RouteChecks:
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
        metres[flown], nearest[flown] = legs.nearest(obstacles.shapes)
        advance()
        unchecked[flown] = _why_unchecked(legs, model.city, obstacles.unknown_shapes)
    clearance_m = np.where(np.isfinite(metres), np.floor((metres + _ROUNDING_M) * 100) / 100, np.nan)

    tight, touching = np.full(len(routes), None), np.full(len(routes), None)
    close = np.flatnonzero((metres < obstacles.clearance - _ROUNDING_M) | (metres == 0))
    names = {row: obstacles.describe(row) for row in np.unique(nearest[close]).tolist()}
    for route in close:
        if metres[route] == 0:
            touching[route] = f"touches {names[nearest[route]]}"
        else:
            tight[route] = f"passes {clearance_m[route]:g} m from {names[nearest[route]]}"

    # From the mildest finding to the gravest, so that the gravest stays.
    findings = [(UNCHECKED, unchecked), (TIGHT, tight), (CONFLICT, touching)]
    if profiles is not None:
        findings = [
            (UNCHECKED, profiles.unchecked),
            *findings[:2],
            (CONFLICT, profiles.conflict),
            findings[2],
        ]
    check[flown] = CLEAR
    for outcome, reasons in findings:
        found = flown & pd.notna(reasons)
        check[found], reason[found] = outcome, reasons[found]
    return RouteChecks(check, reason, clearance_m, np.asarray(check == CONFLICT))


def _why_unchecked(legs: _Legs, city: City, unknown_buildings: Geometries) -> Texts:
    if city.metric.buildings.empty:
        return np.full(legs.routes, "the map data has no buildings", dtype=object)
    mapped = city.metric.area.buffer(MARGIN_M + 1)
    beyond = shapely.box(*mapped.bounds).buffer(1e6, join_style="mitre").difference(mapped)
    reasons = np.full(legs.routes, None)
    for shapes, reason in (
        (unknown_buildings, "crosses a building of unknown height"),
        (np.asarray(city.unmapped_land, dtype=object), "crosses land without building data"),
        (np.array([beyond]), f"passes more than {MARGIN_M:g} m outside the area, where there is no map data"),
    ):
        reasons[legs.nearest(shapes, within=0)[0] == 0] = reason
    return reasons


class _Legs:
    """The straight legs of many routes. Routes from one depot share most of them, so each is kept once."""

    def __init__(self, routes: Geometries) -> None:
        self.routes = len(routes)
        xy, route = shapely.get_coordinates(routes, return_index=True)
        point, points = pd.factorize(as_complex(xy))
        joined = np.flatnonzero(route[1:] == route[:-1])
        self._route = route[joined]
        self._leg, pairs = pd.factorize(point[joined] * len(points) + point[joined + 1])
        self._starts, self._ends = (points[end] for end in np.divmod(pairs, max(len(points), 1)))
        self._is_last = np.diff(self._route, append=-1) != 0
        self._depot, depots = pd.factorize(point[np.diff(route, prepend=-1) != 0])
        self._depots = np.asarray(shapely.points(points.real[depots], points.imag[depots]))

    def nearest(self, polygons: Geometries, within: float = np.inf) -> tuple[Floats, Ints]:
        """Return each route's distance to the nearest polygon and its number; inf and -1 past `within`."""
        metres, nearest = np.full(self.routes, np.inf), np.full(self.routes, -1)
        if not len(polygons) or not self.routes:
            return metres, nearest
        # A route that crosses no outline is inside a polygon only if it starts there.
        polygon, depot = shapely.STRtree(self._depots).query(polygons, "intersects")
        holder = np.full(len(self._depots), -1)
        holder[depot] = polygon
        nearest[:] = holder[self._depot]
        metres[nearest >= 0] = 0

        # The last legs go first. They settle many routes, and bound the search for the rest.
        tree = EdgeTree(polygons)
        for stage in (self._is_last, ~self._is_last):
            uses = np.flatnonzero(stage & (metres[self._route] > 0))
            route = self._route[uses]
            leg, distinct = pd.factorize(self._leg[uses])
            bounds = np.zeros(len(distinct))
            np.maximum.at(bounds, leg, np.minimum(metres[route], within))
            gaps, polygon = tree.nearest(self._starts[distinct], self._ends[distinct], bounds)
            np.minimum.at(metres, route, gaps[leg])
            is_nearest = (gaps[leg] == metres[route]) & (polygon[leg] >= 0)
            nearest[route[is_nearest]] = polygon[leg[is_nearest]]
        return metres, nearest
