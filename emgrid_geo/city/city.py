"""A city: the streets, buildings, water and parks of one area."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import Record, recording
from emgrid_geo.base.viewable import CopiedTable, Viewable
from emgrid_geo.city import gathering
from emgrid_geo.readers.archive import Archive, load_archive, save_archive, table_record
from emgrid_geo.readers.features import COLUMNS, Features, box_round
from emgrid_geo.readers.osm.graph import graph_features
from emgrid_geo.readers.osm.map_files import MapFile
from emgrid_geo.readers.shapes import AreaSource, read_area
from emgrid_geo.readers.vectors import ShapeSource

if TYPE_CHECKING:
    from networkx import MultiDiGraph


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

    An area is (west, south, east, north), a polygon, or a file of polygons. `buildings=` puts a city's own
    footprints in place of OpenStreetMap's; `height_column=` names their height or storeys where that is not
    recognised, and may end in `:m`, `:ft` or `:storeys`.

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

    @classmethod
    def download(
        cls,
        area: AreaSource,
        *,
        overpass_url: str | None = None,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
    ) -> City:
        """Download an area, or a place by its name, through osmnx."""
        with recording() as record:
            outline = gathering.area_or_place(area)
            own = gathering.own_buildings(buildings, outline, height_column)
            from emgrid_geo.readers.osm.download import download_features

            features = gathering.gather(
                [download_features(outline, overpass_url)], outline, own, "The download"
            )
        return cls._of(outline, features, record)

    @classmethod
    def read(
        cls,
        files: FilePath | Sequence[FilePath],
        area: AreaSource | None = None,
        *,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
    ) -> City:
        """Read .osm, .osm.pbf, Overpass JSON, GraphML or .emgrid files. Without `area`, all of them."""
        paths = [files] if isinstance(files, str | os.PathLike) else list(files)
        if not paths:
            raise InputError("No file is given. Name one, or use City.download.")
        with recording() as record:
            outline = None if area is None else read_area(area)
            sources = [MapFile.open(path) for path in paths]
            outline = outline or gathering.covered_area([source.extent() for source in sources])
            own = gathering.own_buildings(buildings, outline, height_column)
            names = " and ".join(source.path.name for source in sources)
            features = gathering.gather([source.features(outline) for source in sources], outline, own, names)
        return cls._of(outline, features, record)

    @classmethod
    def from_osmnx(
        cls,
        graph: MultiDiGraph[Any],
        buildings: ShapeSource | None = None,
        area: AreaSource | None = None,
        *,
        height_column: str | None = None,
    ) -> City:
        """A street graph that osmnx made, and perhaps its buildings. Without `area`, the graph's box."""
        with recording() as record:
            streets = graph_features(graph)
            extent = box_round(streets["streets"].geometry)
            outline = gathering.covered_area([extent]) if area is None else read_area(area)
            own = gathering.own_buildings(buildings, outline, height_column)
            features = gathering.gather([streets], outline, own, "The graph")
        return cls._of(outline, features, record)

    @classmethod
    def load(cls, path: FilePath) -> City:
        """Read what `City.save` or `CityGrid.save` wrote."""
        return read_archive(path)[0]

    def save(self, path: FilePath) -> Path:
        """Write the city to one `.emgrid` file, so that work repeats offline."""
        return write_archive(path, self)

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
        metric = self.metric
        inside = metric.buildings[metric.buildings.intersects(metric.area)]
        whole = inside["height_m"][~inside["part"]]
        tallest = (
            f"; the tallest is {inside['height_m'].max():,.0f} m" if inside["height_m"].notna().any() else ""
        )
        rivers = sorted({name for name in metric.water["name"] if isinstance(name, str)})
        return [
            ("Area", f"{metric.area.area / 1e6:,.2f} km²"),
            ("Streets", f"{metric.streets.intersection(metric.area).length.sum() / 1000:,.1f} km"),
            ("Buildings", f"{len(whole):,}, of which {whole.notna().sum():,} have a height{tallest}"),
            (
                "Water",
                ", ".join(rivers[:5]) + ", ..." * (len(rivers) > 5)
                or ("unnamed" if len(metric.water) else "none"),
            ),
            ("Parks", f"{len(metric.parks):,}"),
        ]

    def __eq__(self, other: object) -> bool:
        """The same map data, wherever it came from."""
        if not isinstance(other, City):
            return NotImplemented
        return self.area.equals(other.area) and all(
            table_record(layer, getattr(self, layer)) == table_record(layer, getattr(other, layer))
            for layer in COLUMNS
        )

    def __hash__(self) -> int:
        return hash(self.area.bounds)

    @classmethod
    def _of(cls, area: BaseGeometry, features: Features, record: Record) -> City:
        return cls(area=area, warnings=record.warnings, inputs=record.inputs, **features)


def write_archive(path: FilePath, city: City, *, grid: dict[str, Any] | None = None) -> Path:
    features = {layer: getattr(city, layer) for layer in COLUMNS}
    return save_archive(Archive(city.area, features, city.warnings, grid), path)


def read_archive(path: FilePath) -> tuple[City, dict[str, Any] | None]:
    """The city, and the record of its grid if one was saved with it."""
    with recording() as record:
        saved = load_archive(path)
    return City(area=saved.area, warnings=saved.warnings, inputs=record.inputs, **saved.features), saved.grid
