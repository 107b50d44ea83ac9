"""The one answer to "what stands here, and how high?". Its users never ask where a height came from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts, cells_of
from emgrid_geo.city.obstacles.rules import FlightRules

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
        `BUILDING` or the kind of a structure, what it is called, and how its height is known.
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

    @property
    def is_known(self) -> Bools:
        return ~np.isnan(self.likely_m)

    def crossed_by(self, route: shapely.LineString) -> Ints:
        return np.sort(self._index.query(route, predicate="intersects"))

    def roofs_at(self, xy: XY) -> Ints:
        """Find the highest building at each point, or -1. One that could be of any height is the highest."""
        point, row = self._index.query(shapely.points(xy))
        is_over = (self.kinds[row] == BUILDING) & shapely.intersects_xy(self.shapes[row], *xy[point].T)
        point, row = point[is_over], row[is_over]
        lowest_first = np.argsort(self.cautious_m[row], kind="stable")
        roofs = np.full(len(xy), -1)
        roofs[point[lowest_first]] = row[lowest_first]
        return roofs

    def measured_round(self, xy: XY, radius_m: float) -> tuple[Floats, Floats]:
        """Give the lowest and the highest measured surface within a radius of each point, or NaN.

        Both count from the ground at the point itself.
        """
        return np.full(len(xy), np.nan), np.full(len(xy), np.nan)

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)


def find_built(city: City, rules: FlightRules) -> Built:
    """List a city's buildings, then its structures."""
    buildings, structures = city.metric.buildings, city.metric.structures
    footprints, outlines = buildings.geometry.to_numpy(), structure_outlines(structures)
    is_wire, tops = structures["is_wire"].to_numpy(dtype=bool), structures["height_m"].to_numpy(dtype=float)
    likely_m = np.r_[buildings["height_m"].to_numpy(dtype=float), tops]
    cautious_m = np.r_[buildings["obstacle_height_m"].to_numpy(dtype=float), tops]
    is_known, is_low = ~np.isnan(likely_m), cautious_m < rules.obstacle_height
    # A building that is presumed low counts with its upper bound, unless that would make it an obstacle.
    guess_m = np.where(is_low, cautious_m, 0).clip(min=rules.assumed_height)
    counted_m, could_be_tall = np.where(is_known, cautious_m, guess_m), ~is_known & ~is_low

    def both(column: str) -> Texts:
        return np.concatenate([cells_of(buildings[column]), cells_of(structures[column])])

    return Built(
        shapes=np.concatenate([footprints, np.where(is_wire, structures.geometry.to_numpy(), outlines)]),
        outlines=np.concatenate([footprints, outlines]),
        kinds=np.concatenate([np.full(len(buildings), BUILDING, dtype=object), cells_of(structures["kind"])]),
        names=both("name"),
        height_sources=both("height_source"),
        likely_m=likely_m,
        cautious_m=cautious_m,
        counted_m=counted_m,
        is_wire=np.r_[np.zeros(len(buildings), dtype=bool), is_wire],
        is_pitched=np.r_[buildings["pitched_roof"].to_numpy(dtype=bool), np.zeros(len(tops), dtype=bool)],
        is_obstacle=(counted_m >= rules.obstacle_height) | (could_be_tall & rules.avoids_unknown),
        could_be_tall=could_be_tall,
    )


def structure_outlines(structures: GeoDataFrame) -> Geometries:
    """Grow each point, line or polygon by its radius, into a polygon of few corners that holds all of it."""
    shapes = structures.geometry.to_numpy().copy()
    radii = structures["radius_m"].to_numpy(dtype=float)
    radii = np.where(shapely.area(shapes) > 0, radii, np.maximum(radii, _LEAST_RADIUS_M))
    # The sides of a buffer's octagon cut inside the circle, so it is drawn that much larger.
    grows = radii > 0
    shapes[grows] = shapely.buffer(shapes[grows], radii[grows] / math.cos(math.pi / 8), quad_segs=2)
    return np.asarray(shapes)
