"""How many people live on a piece of land, and how densely."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.assessment.sora import DENSITY_CELL_M
from emgrid_geo.base.arrays import Floats, Geometries, Ints
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.population import PopulationCells

M2_PER_KM2 = 1e6
_FINE_CELL_M2 = 0.75 * DENSITY_CELL_M**2
_LONGEST_EDGE_DEG = 0.02
_SLIVER_M = 1.0
"""Neighbouring cells that were projected leave gaps narrower than this, which are no lack of data."""


@dataclass(frozen=True)
class Census:
    """In metres: the cells with people, all that are `counted` if only as 0, and those without a count."""

    cells: Geometries
    people: Floats
    counted: Geometries
    voids: Geometries

    @classmethod
    def of(cls, read: PopulationCells, frame: LocalFrame, near: BaseGeometry) -> Census:
        """Project the cells that meet `near`, a shape in longitude and latitude."""
        shapely.prepare(near)
        is_used = shapely.intersects(near, read.shapes)
        shapes = mended_polygons(frame.to_metres(shapely.segmentize(read.shapes[is_used], _LONGEST_EDGE_DEG)))
        counts = read.counts[is_used]
        is_peopled, is_void = (counts > 0) & (shapely.area(shapes) > 0), np.isnan(counts)
        return cls(shapes[is_peopled], counts[is_peopled], shapes[~is_void], shapes[is_void])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.cells)

    @property
    def density_km2(self) -> Floats:
        """A cell that is smaller than SORA's square counts as spread over one."""
        return np.asarray(M2_PER_KM2 * self.people / np.maximum(shapely.area(self.cells), DENSITY_CELL_M**2))

    @cached_property
    def extent(self) -> BaseGeometry:
        """The land that the data spans. Grids leave out their empty cells, so holes count as empty."""
        return shapely.LineString(shapely.get_coordinates(np.r_[self.counted, self.voids])).convex_hull

    def under(self, land: BaseGeometry) -> Ints:
        return np.sort(self._tree.query(land, "intersects"))

    def people_on(self, lands: Geometries) -> Floats:
        """Count the people on each piece of land, as if they lived evenly spread over their cells."""
        shapely.prepare(lands)
        land, cell = self._tree.query(lands, "intersects")
        shares, is_cut = np.ones(len(cell)), ~shapely.contains_properly(lands[land], self.cells[cell])
        cut = self.cells[cell[is_cut]]
        shares[is_cut] = shapely.area(shapely.intersection(lands[land[is_cut]], cut)) / shapely.area(cut)
        return np.bincount(land, shares * self.people[cell], len(lands)).astype(np.float64)

    def for_density(self, land: BaseGeometry) -> Census:
        """Keep the cells under the land, pooled into SORA's squares if they are finer than those."""
        rows = self.under(land)
        if not len(rows) or np.median(shapely.area(self.cells[rows])) >= _FINE_CELL_M2:
            return replace(self, cells=self.cells[rows], people=self.people[rows])
        first_x, first_y, last_x, last_y = np.floor(np.array(land.bounds) / DENSITY_CELL_M)
        west, south = DENSITY_CELL_M * np.mgrid[first_x : last_x + 1, first_y : last_y + 1].reshape(2, -1)
        squares = np.asarray(shapely.box(west, south, west + DENSITY_CELL_M, south + DENSITY_CELL_M))
        squares = squares[shapely.STRtree(squares).query(land, "intersects")]
        people = self.people_on(squares)
        return replace(self, cells=squares[people > 0], people=people[people > 0])

    def uncounted(self, land: BaseGeometry) -> BaseGeometry:
        """Outline the part of the land that lies in no cell with a count."""
        shapely.prepare(land)
        near = self.counted[shapely.intersects(land, self.counted)]
        # A raster's voids lie within the one shape that stands for all its empty cells.
        voids = shapely.union_all(self.voids[shapely.intersects(land, self.voids)])
        if (is_whole := shapely.covers(near, land)).any():
            near = near[is_whole]
        covered = shapely.union_all(shapely.buffer(near, _SLIVER_M, join_style="mitre"))
        return land.difference(covered.difference(voids))
