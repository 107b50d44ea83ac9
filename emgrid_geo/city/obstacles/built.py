"""The one answer to "what stands here, and how high?". Its users never ask where a height came from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts, cells_of
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.surface.measuring import SURFACE
from emgrid_geo.city.surface.surface import STANDING_M, Surface

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

BUILDING = "building"
_LEAST_RADIUS_M = 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Built:
    """All that stands on a city's ground, a row each, judged under one set of flight rules.

    Attributes
    ----------
    shapes, outlines
        Polygons that hold each whole. Among the `shapes`, a wire is its line from pylon to pylon instead.
    kinds, names, height_sources
        `BUILDING`, the kind of a structure, or `SURFACE` for a tall thing in the measured surface; what it is
        called; and how its height is known.
    likely_m
        The best figure for its height above the ground, or NaN if there is none.
    cautious_m
        A height that it hardly exceeds, or NaN if there is none.
    counted_m
        The height that flights count on. It is a guess where `likely_m` is NaN.
    is_obstacle
        Whether flights go round it.
    could_be_tall
        Whether it may reach the flights, for all that is known.
    """

    shapes: Geometries
    outlines: Geometries
    kinds: Texts
    names: Texts
    height_sources: Texts
    likely_m: Floats
    cautious_m: Floats
    counted_m: Floats
    is_wire: Bools
    is_pitched: Bools
    is_obstacle: Bools
    could_be_tall: Bools
    surface: Surface | None

    @property
    def is_known(self) -> Bools:
        return ~np.isnan(self.likely_m)

    @property
    def flown_over_in_doubt(self) -> Geometries:
        """The outlines of what could be tall but is no obstacle, less what the surface has measured."""
        outlines = self.outlines.copy()
        for row, part in self.surface.unseen_parts.items() if self.surface else ():
            outlines[row] = part
        outlines = outlines[self.could_be_tall & ~self.is_obstacle]
        return np.asarray(outlines[~shapely.is_empty(outlines)])

    def crossed_by(self, route: shapely.LineString) -> Ints:
        return np.sort(self._index.query(route, predicate="intersects"))

    def roofs_at(self, xy: XY) -> Ints:
        """Find the highest building at each point, or -1. One that could be of any height is the highest."""
        point, row = self._buildings_at(xy)
        lowest_first = np.argsort(self.cautious_m[row], kind="stable")
        roofs = np.full(len(xy), -1)
        roofs[point[lowest_first]] = row[lowest_first]
        return roofs

    def pitched_at(self, xy: XY) -> Bools:
        """Tell where any building or part over a point has a pitched roof."""
        point, row = self._buildings_at(xy)
        return np.isin(np.arange(len(xy)), point[self.is_pitched[row]])

    def measured_round(self, xy: XY, radius_m: float) -> tuple[Floats, Floats]:
        """Give the lowest and the highest measured surface within a radius of each point, or NaN.

        Both count from the ground at the point itself.
        """
        if self.surface is None:
            return np.full(len(xy), np.nan), np.full(len(xy), np.nan)
        return self.surface.heights_round(xy, radius_m)

    @property
    def ground_slack_m(self) -> float:
        """How far above or below 0 bare ground may measure, because the terrain is coarse."""
        return 0.0 if self.surface is None else self.surface.ground_slack_m

    def _buildings_at(self, xy: XY) -> tuple[Ints, Ints]:
        point, row = self._index.query(shapely.points(xy))
        is_over = (self.kinds[row] == BUILDING) & shapely.intersects_xy(self.shapes[row], *xy[point].T)
        return point[is_over], row[is_over]

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)


def find_built(city: City, rules: FlightRules) -> Built:
    """List a city's buildings, then its structures, then the tall things in its measured surface."""
    buildings, structures = city.metric.buildings, city.metric.structures
    footprints, outlines = buildings.geometry.to_numpy(), structure_outlines(structures)
    is_wire = structures["is_wire"].to_numpy(dtype=bool)
    measured, measured_m = _tall_in_surface(city, rules)
    tops = np.r_[structures["height_m"].to_numpy(dtype=float), measured_m]
    likely_m = np.r_[buildings["height_m"].to_numpy(dtype=float), tops]
    cautious_m = np.r_[buildings["obstacle_height_m"].to_numpy(dtype=float), tops]
    least_m = np.r_[buildings["least_height_m"].to_numpy(dtype=float), np.zeros(len(tops))]
    is_known, is_low = ~np.isnan(likely_m), cautious_m < rules.obstacle_height
    # A building that is presumed low counts with its upper bound, unless that would make it an obstacle.
    guess_m = np.maximum(np.where(is_low, cautious_m, 0), least_m).clip(min=rules.assumed_height)
    counted_m, could_be_tall = np.where(is_known, cautious_m, guess_m), ~is_known & ~is_low
    is_avoided = np.full(len(counted_m), rules.avoids_unknown)
    if city.surface is not None:
        is_avoided[list(city.surface.newer_rows)] = True

    def column(of_buildings: Any, of_structures: Any, of_surface: Any, dtype: type) -> Any:
        counts = len(buildings), len(structures), len(measured)
        parts = zip(counts, (of_buildings, of_structures, of_surface), strict=True)
        return np.concatenate([np.full(count, values, dtype=dtype) for count, values in parts])

    return Built(
        shapes=column(
            footprints, np.where(is_wire, structures.geometry.to_numpy(), outlines), measured, object
        ),
        outlines=column(footprints, outlines, measured, object),
        kinds=column(BUILDING, cells_of(structures["kind"]), SURFACE, object),
        names=column(cells_of(buildings["name"]), cells_of(structures["name"]), None, object),
        height_sources=column(
            cells_of(buildings["height_source"]), cells_of(structures["height_source"]), SURFACE, object
        ),
        likely_m=likely_m,
        cautious_m=cautious_m,
        counted_m=counted_m,
        is_wire=column(False, is_wire, False, bool),
        is_pitched=column(buildings["pitched_roof"].to_numpy(), False, False, bool),
        is_obstacle=(counted_m >= rules.obstacle_height) | (could_be_tall & is_avoided),
        could_be_tall=could_be_tall,
        surface=city.surface,
    )


def _tall_in_surface(city: City, rules: FlightRules) -> tuple[Geometries, Floats]:
    """Outline what is tall enough to be an obstacle. The rest stays under any flight, also on a slope."""
    if city.surface is None:
        return np.empty(0, dtype=object), np.empty(0)
    # A flight of 10 m or less has no headroom to spare, but the ground itself must not become an obstacle.
    return city.surface.tall_things(max(rules.obstacle_height, min(STANDING_M, rules.altitude / 2)))


def structure_outlines(structures: GeoDataFrame) -> Geometries:
    """Grow each point, line or polygon by its radius, into a polygon of few corners that holds all of it."""
    shapes = structures.geometry.to_numpy().copy()
    radii = structures["radius_m"].to_numpy(dtype=float)
    radii = np.where(shapely.area(shapes) > 0, radii, np.maximum(radii, _LEAST_RADIUS_M))
    # The sides of a buffer's octagon cut inside the circle, so it is drawn that much larger.
    grows = radii > 0
    shapes[grows] = shapely.buffer(shapes[grows], radii[grows] / math.cos(math.pi / 8), quad_segs=2)
    return np.asarray(shapes)
