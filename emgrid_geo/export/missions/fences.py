"""Exclusion fences that hold the zones near a route, and fit into an autopilot without shrinking any."""

from __future__ import annotations

import json
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry
from shapely.ops import split

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.export.gis.layer import DECIMALS

MOST_FENCE_POINTS = 70
"""About what a Pixhawk stores. A circle takes the room of two points."""
NEAR_M = 100.0
"""A zone is fenced if it comes this close to a route, or to any straight way home from it."""
FENCE_MARGIN_M = 2.0

NO_FENCE, EXACT, ENLARGED, TOO_LARGE = "none", "exact", "enlarged to fit", "too large for the autopilot"

_ROUNDING_M = 0.01
_GROWTHS_M = (1.0, 4.0, 16.0, 64.0, 256.0, math.inf)
_LEAST_ROUNDNESS = 0.97
"""A regular polygon of 16 corners fills just over this share of the circle through them."""


class Fence(NamedTuple):
    """The JSON text of a mission's `geoFence`, the storage that it needs, and how it came to fit."""

    text: str
    points: int
    fit: str


class _Outline(NamedTuple):
    """One zone as the JSON text of a circle or of polygons."""

    points: int
    circles: tuple[str, ...] = ()
    polygons: tuple[str, ...] = ()


class Fences:
    """Make the fence for each route from the zones, in metres, that are closed to all of them."""

    def __init__(self, zones: Geometries, frame: LocalFrame) -> None:
        parts = shapely.get_parts(zones)
        self._zones = [_Zone(part, frame) for part in parts]
        self._index = shapely.STRtree(parts)

    def around(self, route: BaseGeometry) -> Fence:
        """Fence the zones near `route`. If they need too many points, they get simpler, larger outlines."""
        near = sorted(self._index.query(route.convex_hull, "dwithin", NEAR_M)) if self._zones else []
        zones = [self._zones[number] for number in near]
        outlines = [zone.exact_outline(route) for zone in zones]
        fit = EXACT if zones else NO_FENCE
        if _points(outlines) > MOST_FENCE_POINTS:
            simpler = _simplified(zones, outlines, route)
            outlines, fit = (simpler, ENLARGED) if simpler else (outlines, TOO_LARGE)
        circles = ", ".join(text for outline in outlines for text in outline.circles)
        polygons = ", ".join(text for outline in outlines for text in outline.polygons)
        return Fence(
            f'{{"version": 2, "circles": [{circles}], "polygons": [{polygons}]}}', _points(outlines), fit
        )


def _points(outlines: list[_Outline]) -> int:
    return sum(outline.points for outline in outlines)


def _simplified(zones: list[_Zone], exact: list[_Outline], route: BaseGeometry) -> list[_Outline] | None:
    """Let the zones grow step by step, the most intricate first, until they fit."""
    outlines = list(exact)
    gaps = [zone.shape.distance(route) for zone in zones]
    for growth in _GROWTHS_M:
        for number in sorted(range(len(zones)), key=lambda number: -outlines[number].points):
            if outlines[number].points > 4:
                larger = zones[number].larger_outline(growth, route, gaps[number], outlines[number].points)
                outlines[number] = larger or outlines[number]
            if _points(outlines) <= MOST_FENCE_POINTS:
                return outlines
    return None


class _Zone:
    """One polygon, with the outlines of it that do not depend on the route."""

    def __init__(self, shape: BaseGeometry, frame: LocalFrame) -> None:
        self.shape, self._frame = shape, frame
        self._grown: dict[float, tuple[BaseGeometry, _Outline]] = {}

    def exact_outline(self, route: BaseGeometry) -> _Outline:
        """Outline the zone as it is: as a circle if it is one, unless that would reach the route."""
        if self._circle is not None:
            centre, radius, outline = self._circle
            if centre.distance(route) >= radius + FENCE_MARGIN_M:
                return outline
        return self._polygon

    def larger_outline(
        self, growth_m: float, route: BaseGeometry, gap_m: float, to_beat: int
    ) -> _Outline | None:
        """Outline the zone with fewer points than `to_beat`, leaving the route most of its gap."""
        if growth_m not in self._grown:
            grown = self._grow(growth_m)
            self._grown[growth_m] = grown, self._outline(grown)
        grown, outline = self._grown[growth_m]
        if outline.points >= to_beat:
            return None
        if grown.distance(route) >= max(min(gap_m, NEAR_M) / 2, min(gap_m, FENCE_MARGIN_M)):
            return outline
        # The corridor's corners are cut straight, which leaves the route 0.7 of its half-width there.
        half_width = min(gap_m - 3 * _ROUNDING_M, NEAR_M)
        if half_width * math.sqrt(0.5) < FENCE_MARGIN_M:
            return None
        pieces = shapely.get_parts(grown.difference(route.buffer(half_width, quad_segs=1)))
        rest = shapely.MultiPolygon(list(pieces[shapely.intersects(pieces, self.shape)]))
        if shapely.get_num_coordinates(rest) > to_beat or not rest.covers(self.shape):
            return None
        outline = self._outline(rest)
        return outline if outline.points < to_beat else None

    @cached_property
    def _circle(self) -> tuple[BaseGeometry, float, _Outline] | None:
        radius = float(shapely.minimum_bounding_radius(self.shape))
        if self.shape.area < _LEAST_ROUNDNESS * math.pi * radius**2 or shapely.get_num_interior_rings(
            self.shape
        ):
            return None
        centre = shapely.minimum_bounding_circle(self.shape).centroid
        radius = round(radius + 2 * _ROUNDING_M, 2)
        lon, lat = self._frame.unproject(shapely.get_coordinates(centre))[0].round(DECIMALS).tolist()
        circle = {"version": 1, "inclusion": False, "circle": {"center": [lat, lon], "radius": radius}}
        return centre, radius, _Outline(2, circles=(json.dumps(circle),))

    @cached_property
    def _polygon(self) -> _Outline:
        return self._outline(self._padded)

    @cached_property
    def _padded(self) -> BaseGeometry:
        """The zone with a rim that rounding its coordinates cannot eat through."""
        return self.shape.buffer(_ROUNDING_M, join_style="mitre")

    def _grow(self, growth_m: float) -> BaseGeometry:
        """Cover the zone with a simpler shape about this much larger, or else with a rectangle."""
        if math.isfinite(growth_m):
            simple = self.shape.simplify(growth_m).buffer(growth_m + 2 * _ROUNDING_M, join_style="mitre")
            if simple.covers(self._padded):
                return simple
        return self._padded.minimum_rotated_rectangle if math.isinf(growth_m) else self._padded

    def _outline(self, shape: BaseGeometry) -> _Outline:
        pieces = [piece for part in shapely.get_parts(shape) for piece in _without_holes(part)]
        clockwise = shapely.orient_polygons(np.array(pieces, dtype=object), exterior_cw=True)
        rings = [
            self._frame.unproject(shapely.get_coordinates(piece)[:-1])[:, ::-1].round(DECIMALS).tolist()
            for piece in clockwise
        ]
        texts = (json.dumps({"version": 1, "inclusion": False, "polygon": ring}) for ring in rings)
        return _Outline(sum(map(len, rings)), polygons=tuple(texts))


def _without_holes(zone: shapely.Polygon) -> list[shapely.Polygon]:
    """Cut a zone through each of its holes, since a fence has none."""
    if not zone.interiors:
        return [zone]
    _, south, _, north = zone.bounds
    middles = {shapely.Polygon(hole).point_on_surface().x for hole in zone.interiors}
    knives = shapely.MultiLineString([[(x, south - 1), (x, north + 1)] for x in sorted(middles)])
    return list(shapely.get_parts(split(zone, knives)))
