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
from emgrid_geo.city.map_data import area_or_place, covered_area, merge_and_check, own_buildings
from emgrid_geo.readers.archive import Archive, load_archive, save_archive, table_record
from emgrid_geo.readers.boundaries import AreaSource, read_area
from emgrid_geo.readers.features import COLUMNS, Features, box_round
from emgrid_geo.readers.osm.graph import graph_features
from emgrid_geo.readers.osm.map_files import MapFile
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

    Make a city with `City.download`, `City.read`, `City.from_osmnx` or `City.load`. It holds everything that
    reaches within 100 m of its area. A city never changes: each table is handed out as a copy.

    Attributes
    ----------
    area : shapely.Polygon or shapely.MultiPolygon
        The land on which customers and depots lie.
    streets : geopandas.GeoDataFrame
        Centre lines with `name`, `highway`, `service`, `tunnel`, `bridge`, `covered` and `layer`. Two streets
        meet where they share a coordinate.
    buildings : geopandas.GeoDataFrame
        Footprints with `name`, `height_m` (NaN where the data gives neither a height nor storeys) and `part`
        (true for a part of a building).
    water : geopandas.GeoDataFrame
        Surface water, as polygons and centre lines, with `name` and `kind`.
    parks : geopandas.GeoDataFrame
        Polygons with `name`.
    warnings : tuple of str
        Whatever was skipped or guessed while the data was read.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> city = em.load_preset("helsinki").city()
    >>> "Unioninkatu" in set(city.streets["name"])
    True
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
        """Download the map data of an area or a named place from OpenStreetMap.

        The requests go through osmnx, and the replies are cached for 30 days.

        Parameters
        ----------
        area : tuple, shapely.Polygon, path or str
            A box (west, south, east, north), a polygon, a file of polygons, or the name of a place.
        overpass_url : str, optional
            The Overpass server. The default is the environment variable ``EMGRID_OVERPASS_URL``, or else
            osmnx's own setting.
        buildings : path or geopandas.GeoDataFrame, optional
            Footprints to use in place of OpenStreetMap's, such as a city's own building file.
        height_column : str, optional
            The column of `buildings` that holds heights or storeys, if it is not recognised by its name.
            It may end in the unit: ``:m``, ``:ft`` or ``:storeys``.

        Returns
        -------
        City
            The map data of the area.

        Raises
        ------
        InputError
            If the area is not valid, is too large, or holds neither streets nor buildings.
        EMGridError
            If the server does not send the whole of the data.

        Examples
        --------
        This example needs a network connection.

        >>> import emgrid_geo as em
        >>> city = em.City.download((-87.6445, 41.8762, -87.6238, 41.8862))  # doctest: +SKIP
        """
        with recording() as record:
            outline = area_or_place(area)
            own = own_buildings(buildings, outline, height_column)
            from emgrid_geo.readers.osm.download import download_features

            features = merge_and_check(
                [download_features(outline, overpass_url)], outline, own, "The download"
            )
        return cls._from_features(outline, features, record)

    @classmethod
    def read(
        cls,
        files: FilePath | Sequence[FilePath],
        area: AreaSource | None = None,
        *,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
    ) -> City:
        """Read the map data of an area from OpenStreetMap files.

        Parameters
        ----------
        files : path or sequence of paths
            Any of .osm (also .gz and .bz2), .osm.pbf, Overpass JSON, osmnx's GraphML and .emgrid. Several
            files may overlap.
        area : tuple, shapely.Polygon or path, optional
            A box (west, south, east, north), a polygon or a file of polygons. The default is all the land
            that the files cover.
        buildings : path or geopandas.GeoDataFrame, optional
            Footprints to use in place of OpenStreetMap's, such as a city's own building file.
        height_column : str, optional
            The column of `buildings` that holds heights or storeys, if it is not recognised by its name.
            It may end in the unit: ``:m``, ``:ft`` or ``:storeys``.

        Returns
        -------
        City
            The map data of the area.

        Raises
        ------
        InputError
            If a file is missing or damaged, or has neither streets nor buildings in the area.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> extract = em.load_preset("helsinki").files[0]
        >>> city = em.City.read(extract, (24.945, 60.166, 24.951, 60.170))
        >>> city.area.bounds
        (24.945, 60.166, 24.951, 60.17)
        """
        paths = [files] if isinstance(files, str | os.PathLike) else list(files)
        if not paths:
            raise InputError("No map file is given. Name at least one, or use `City.download`.")
        with recording() as record:
            outline = None if area is None else read_area(area)
            sources = [MapFile.open(path) for path in paths]
            outline = outline or covered_area([source.extent() for source in sources])
            own = own_buildings(buildings, outline, height_column)
            names = " and ".join(source.path.name for source in sources)
            features = merge_and_check([source.features(outline) for source in sources], outline, own, names)
        return cls._from_features(outline, features, record)

    @classmethod
    def from_osmnx(
        cls,
        graph: MultiDiGraph[Any],
        buildings: ShapeSource | None = None,
        area: AreaSource | None = None,
        *,
        height_column: str | None = None,
    ) -> City:
        """Make a city from an osmnx street graph and a table of features.

        Parameters
        ----------
        graph : networkx.MultiDiGraph
            A street graph from osmnx. It may be simplified, and it may be projected.
        buildings : geopandas.GeoDataFrame or path, optional
            The result of ``osmnx.features_from_bbox`` or its like, or any other footprints.
        area : tuple, shapely.Polygon or path, optional
            A box (west, south, east, north), a polygon or a file of polygons. The default is the box round
            the graph.
        height_column : str, optional
            The column of `buildings` that holds heights or storeys, if it is not recognised by its name.
            It may end in the unit: ``:m``, ``:ft`` or ``:storeys``.

        Returns
        -------
        City
            The map data of the area.

        Raises
        ------
        InputError
            If the graph has no CRS or no coordinates, or if nothing lies in the area.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> import networkx as nx
        >>> graph = nx.MultiDiGraph(crs="EPSG:4326")
        >>> corners = [(11.0, 48.0), (11.001, 48.0), (11.001, 48.001), (11.0, 48.001)]
        >>> graph.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in enumerate(corners))
        >>> nx.add_cycle(graph, range(4), highway="residential")
        >>> len(em.City.from_osmnx(graph).streets)
        4
        """
        with recording() as record:
            streets = graph_features(graph)
            extent = box_round(streets["streets"].geometry)
            outline = covered_area([extent]) if area is None else read_area(area)
            own = own_buildings(buildings, outline, height_column)
            features = merge_and_check([streets], outline, own, "The graph")
        return cls._from_features(outline, features, record)

    @classmethod
    def load(cls, path: FilePath) -> City:
        """Open a city that `City.save` or `CityGrid.save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path : path
            An `.emgrid` file.

        Returns
        -------
        City
            A city equal to the one that was saved.

        Raises
        ------
        InputError
            If the file is damaged, or was written by a newer release.

        Examples
        --------
        >>> import tempfile
        >>> import emgrid_geo as em
        >>> city = em.load_preset("helsinki").city()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     em.City.load(city.save(f"{folder}/helsinki.emgrid")) == city
        True
        """
        return load_with_grid(path)[0]

    def save(self, path: FilePath) -> Path:
        """Save the city to one `.emgrid` file, so that the work can be repeated offline.

        Parameters
        ----------
        path : path
            The file to write. An earlier `.emgrid` file of that name is replaced.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If `path` is an existing file of another kind.

        Examples
        --------
        >>> import tempfile
        >>> import emgrid_geo as em
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     em.load_preset("helsinki").city().save(f"{folder}/helsinki.emgrid").name
        'helsinki.emgrid'
        """
        return save_with_grid(path, self)

    @property
    def city(self) -> City:
        """The city itself, so that every result has a `city`."""
        return self

    @cached_property
    def frame(self) -> LocalFrame:
        """The local projection, in metres east and north of the middle of the area."""
        return LocalFrame.centred_on(self.area)

    @cached_property
    def metric(self) -> MetricCity:
        """The area and the tables in `frame`, row for row. They are shared, so do not edit them."""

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
    def _from_features(cls, area: BaseGeometry, features: Features, record: Record) -> City:
        return cls(area=area, warnings=record.warnings, inputs=record.inputs, **features)


def save_with_grid(path: FilePath, city: City, *, grid: dict[str, Any] | None = None) -> Path:
    """Write an `.emgrid` file that holds the city, and the record of a grid if one is given."""
    features = {layer: getattr(city, layer) for layer in COLUMNS}
    return save_archive(Archive(city.area, features, city.warnings, grid), path)


def load_with_grid(path: FilePath) -> tuple[City, dict[str, Any] | None]:
    """Read an `.emgrid` file: the city, and the record of its grid if one was saved with it."""
    with recording() as record:
        saved = load_archive(path)
    return City(area=saved.area, warnings=saved.warnings, inputs=record.inputs, **saved.features), saved.grid


read_archive, write_archive = load_with_grid, save_with_grid
