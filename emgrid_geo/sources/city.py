"""A city: the streets, buildings, water and parks of one area."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.viewable import CopiedTable, Viewable

MARGIN_M = 100.0
"""A city keeps whatever reaches within this distance of its area, since flights pass close to the edge."""


@dataclass(frozen=True)
class MetricCity:
    """A city's area and tables in its local frame, row for row."""

    area: BaseGeometry
    streets: GeoDataFrame
    buildings: GeoDataFrame
    water: GeoDataFrame
    parks: GeoDataFrame


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class City(Viewable):
    """The map data of one area, in longitude and latitude.

    Attributes:
        area: The polygon in which customers and depots lie.
        streets: Lines with `name`, `highway`, `service`, `tunnel`, `bridge`, `covered` and `layer`.
            Two streets meet where they share a coordinate.
        buildings: Polygons with `name`, `height_m` (NaN where unknown) and `part`.
        water: Surface water, as polygons and centre lines, with `name` and `kind`.
        parks: Polygons with `name`.
    """

    title = "City"

    area: BaseGeometry
    streets: CopiedTable[GeoDataFrame] = CopiedTable()
    buildings: CopiedTable[GeoDataFrame] = CopiedTable()
    water: CopiedTable[GeoDataFrame] = CopiedTable()
    parks: CopiedTable[GeoDataFrame] = CopiedTable()
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()

    @property
    def city(self) -> City:
        return self

    @cached_property
    def frame(self) -> LocalFrame:
        return LocalFrame.centred_on(self.area)

    @cached_property
    def metric(self) -> MetricCity:
        def projected(table: GeoDataFrame) -> GeoDataFrame:
            shapes = self.frame.to_metres(table.geometry.to_numpy())
            return GeoDataFrame(table.drop(columns="geometry"), geometry=shapes, crs=self.frame.crs)

        # A parallel is a curve in the frame, so long edges are split before they are projected.
        area = self.frame.to_metres(self.area.segmentize(0.002))
        return MetricCity(area, *map(projected, (self.streets, self.buildings, self.water, self.parks)))

    def layers(self) -> dict[str, GeoDataFrame]:
        return {}

    def facts(self) -> list[tuple[str, str]]:
        return [("Area", f"{self.metric.area.area / 1e6:,.2f} km²")]
