"""A city: the streets, buildings, water and parks of one area."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely
from geopandas import GeoDataFrame
from geopandas.array import from_shapely
from pandas import DataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import Record, quietly, recording
from emgrid_geo.base.text import counted
from emgrid_geo.base.viewable import CopiedTable, Viewable
from emgrid_geo.city.elevations import (
    check_elevations,
    elevation_records,
    given_or_saved,
    saved_layers,
    saved_terrain,
)
from emgrid_geo.city.map_data import (
    area_or_place,
    covered_area,
    merge_sources,
    own_buildings,
    stand_on_roofs,
    still_lacking,
    warn_of_hazards,
)
from emgrid_geo.city.obstacles.unknown_heights import presume_low_buildings
from emgrid_geo.city.obstacles.unmapped import find_unmapped_land
from emgrid_geo.city.surface.ground import ground_of
from emgrid_geo.city.surface.loading import SurfaceReading, SurfaceSource, read_surface
from emgrid_geo.city.surface.measuring import measure_city
from emgrid_geo.city.surface.surface import Surface
from emgrid_geo.city.terrain.terrain import Terrain, TerrainSource, load_terrain
from emgrid_geo.readers.archive import (
    EARLIER_FORMATS_LACK,
    FIRST_FORMAT_WARNING,
    LAND_USE,
    Archive,
    load_archive,
    save_archive,
    table_record,
    upgrade_buildings,
    upgrade_tables,
)
from emgrid_geo.readers.boundaries import AreaSource, read_area
from emgrid_geo.readers.features import COLUMNS, box_round, make_table
from emgrid_geo.readers.osm.map_files import MapFile
from emgrid_geo.readers.osm.osmnx_tables import graph_features
from emgrid_geo.readers.vectors import ShapeSource

if TYPE_CHECKING:
    from networkx import MultiDiGraph

_LONGEST_EDGE_DEG = 0.02
_MOST_RIVERS_NAMED = 5
_HEIGHT_COLUMNS = ("height_m", "height_source", "obstacle_height_m")


@dataclass(frozen=True)
class MetricCity:
    """A city's area and tables in its local frame, row for row."""

    area: BaseGeometry
    streets: GeoDataFrame
    buildings: GeoDataFrame
    water: GeoDataFrame
    parks: GeoDataFrame
    structures: GeoDataFrame
    railways: GeoDataFrame
    aerodromes: GeoDataFrame
    places: GeoDataFrame
    land_use: GeoDataFrame
    unmapped: GeoDataFrame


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
        Centre lines with `name`, `highway`, `service`, `tunnel`, `bridge`, `covered` and `layer`, and the
        road rules: `oneway` (1 along the line, -1 against it, 0 both ways), `maxspeed_km_h` (NaN if unstated)
        and `motor_access` (the access tag that applies to cars). Two streets meet where they share a
        coordinate.
    buildings : geopandas.GeoDataFrame
        Footprints with `name`, `kind`, `part` (true for a part of a building), `pitched_roof` and four
        columns on height. `height_m` is the stated height, 3 m a storey or the top of the measured surface.
        It is NaN if the data gives none of these, or only the storeys of a large landmark. `height_source` is
        ``measured``, ``storeys``, ``surface``, ``presumed_low`` or ``unknown``. `obstacle_height_m` is the
        cautious height that routes are checked against, and NaN where the source is ``unknown``.
        `least_height_m` is what a building without a `height_m` counts as at least, and otherwise 0.
    water : geopandas.GeoDataFrame
        Surface water, as polygons and centre lines, with `name` and `kind`.
    parks : geopandas.GeoDataFrame
        Polygons with `name`.
    structures : geopandas.GeoDataFrame
        Towers, masts, chimneys, cranes, turbines, pylons, wires and whatever else states a height, as points,
        lines or polygons. Each has a `name`, `kind`, `height_m`, `height_source` (``default`` where the data
        gives no height), `radius_m` (how far it reaches beyond its shape), `is_wire`, and `above_roof_m` if
        it stands on a roof.
    railways : geopandas.GeoDataFrame
        Tracks with `name`, `kind`, `tunnel` and `bridge`.
    aerodromes : geopandas.GeoDataFrame
        Aerodromes, airstrips, heliports and helipads within 5 km of the area, with `name` and `kind`.
    places : geopandas.GeoDataFrame
        Everything tagged as an amenity, with `name`, `amenity`, `operator`, `access` and `open_air`.
    land_use : geopandas.GeoDataFrame
        Polygons of what the land is used for or covered with, such as ``wood``, ``farmland`` and
        ``cemetery``, lines of the kind ``tree_row`` and points of the kind ``tree``. Each has a `name` and a
        `kind`.
    unmapped : geopandas.GeoDataFrame
        Polygons of the land that seems built up but has no building data, or that the data does not reach.
        What a measured surface covers is not among them.
    terrain : Terrain or None
        The elevation of the ground, if any was given or taken from the surface.
    surface : Surface or None
        The measured heights of all that stands on the ground, if any were given.
    lacks : tuple of str
        What the source of the map data could not supply, such as a city saved by an earlier release:
        ``land_use``, and ``road_rules`` for one-way streets, access and speed limits.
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
    structures: CopiedTable[GeoDataFrame] = CopiedTable()
    railways: CopiedTable[GeoDataFrame] = CopiedTable()
    aerodromes: CopiedTable[GeoDataFrame] = CopiedTable()
    places: CopiedTable[GeoDataFrame] = CopiedTable()
    land_use: CopiedTable[GeoDataFrame] = CopiedTable()
    unmapped: CopiedTable[GeoDataFrame] = CopiedTable()
    terrain: Terrain | None = None
    surface: Surface | None = None
    lacks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()
    _unmeasured: tuple[DataFrame, GeoDataFrame] | None = None
    """The height columns and the land in doubt as the map gave them, before the surface changed them."""

    @classmethod
    def download(
        cls,
        area: AreaSource,
        *,
        overpass_url: str | None = None,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
        terrain: TerrainSource | None = None,
        surface: SurfaceSource | None = None,
        crs: Any = None,
        encoding: str | None = None,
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
        terrain : path, sequence of paths or "download", optional
            The elevation of the ground, as `with_terrain` takes it. Without it, the ground counts as flat.
        surface : path or sequence of paths, optional
            Measured heights of all that stands on the ground, as `with_surface` takes them.
        crs : str or pyproj.CRS, optional
            The coordinate system of elevation files and point clouds that state none.
        encoding : str, optional
            The text encoding of `buildings`, if it is not detected correctly.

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
            own = own_buildings(buildings, outline, height_column, encoding)
            check_elevations(terrain, surface, outline, crs)
            from emgrid_geo.readers.osm.download import download_features

            features = merge_sources([download_features(outline, overpass_url)], outline, own, "The download")
            return cls._from_features(outline, features, "The download", record, terrain, surface, crs)

    @classmethod
    def read(
        cls,
        files: FilePath | Sequence[FilePath],
        area: AreaSource | None = None,
        *,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
        terrain: TerrainSource | None = None,
        surface: SurfaceSource | None = None,
        crs: Any = None,
        encoding: str | None = None,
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
        terrain : path, sequence of paths or "download", optional
            The elevation of the ground, as `with_terrain` takes it. Without it, the ground counts as flat.
        surface : path or sequence of paths, optional
            Measured heights of all that stands on the ground, as `with_surface` takes them.
        crs : str or pyproj.CRS, optional
            The coordinate system of elevation files and point clouds that state none.
        encoding : str, optional
            The text encoding of `buildings`, if it is not detected correctly.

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
            own = own_buildings(buildings, outline, height_column, encoding)
            check_elevations(terrain, surface, outline, crs)
            terrain, surface = given_or_saved(terrain, surface, sources)
            names = " and ".join(source.path.name for source in sources)
            features = merge_sources([source.features(outline) for source in sources], outline, own, names)
            city = cls._from_features(outline, features, names, record, terrain, surface, crs)
            return city._replace(lacks=still_lacking([source.lacks for source in sources], features))

    @classmethod
    def from_osmnx(
        cls,
        graph: MultiDiGraph[Any],
        buildings: ShapeSource | None = None,
        area: AreaSource | None = None,
        *,
        height_column: str | None = None,
        terrain: TerrainSource | None = None,
        surface: SurfaceSource | None = None,
        crs: Any = None,
        encoding: str | None = None,
    ) -> City:
        """Make a city from an osmnx street graph and a table of features.

        Parameters
        ----------
        graph : networkx.MultiDiGraph
            A street graph from osmnx. It may be simplified, and it may be projected.
        buildings : geopandas.GeoDataFrame or path, optional
            The result of ``osmnx.features_from_bbox`` or its like, or any other footprints. Masts, wires,
            railways, amenities and land use count only if the table has them, so ask osmnx for the keys
            `man_made`, `power`, `aerialway`, `bridge:support`, `height`, `aeroway`, `railway`, `amenity`,
            `landuse`, `natural` and `leisure` too.
        area : tuple, shapely.Polygon or path, optional
            A box (west, south, east, north), a polygon or a file of polygons. The default is the box round
            the graph.
        height_column : str, optional
            The column of `buildings` that holds heights or storeys, if it is not recognised by its name.
            It may end in the unit: ``:m``, ``:ft`` or ``:storeys``.
        terrain : path, sequence of paths or "download", optional
            The elevation of the ground, as `with_terrain` takes it. Without it, the ground counts as flat.
        surface : path or sequence of paths, optional
            Measured heights of all that stands on the ground, as `with_surface` takes them.
        crs : str or pyproj.CRS, optional
            The coordinate system of elevation files and point clouds that state none.
        encoding : str, optional
            The text encoding of `buildings`, if it is not detected correctly.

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
            own = own_buildings(buildings, outline, height_column, encoding)
            features = merge_sources([streets], outline, own, "The graph")
            city = cls._from_features(outline, features, "The graph", record, terrain, surface, crs)
            return city._replace(lacks=still_lacking([[LAND_USE]], features))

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
        >>> import emgrid_geo as em
        >>> city = em.load_preset("helsinki").city()
        >>> em.City.load(city.save("helsinki.emgrid")) == city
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
        >>> import emgrid_geo as em
        >>> em.load_preset("helsinki").city().save("helsinki.emgrid").name
        'helsinki.emgrid'
        """
        return save_with_grid(path, self)

    def with_terrain(self, source: TerrainSource | None, *, crs: Any = None) -> City:
        """Return the same city with the elevation of its ground.

        Parameters
        ----------
        source : path, sequence of paths, "download" or None
            Elevation files in any CRS, such as GeoTIFF or SRTM tiles, which may be zipped. ``"download"``
            fetches Terrarium tiles. None makes the ground flat again, or takes it from the surface.
        crs : str or pyproj.CRS, optional
            The coordinate system of files that state none.

        Returns
        -------
        City
            A new city, whose `terrain` is saved with it.

        Raises
        ------
        InputError
            If a file cannot be read, or holds no elevation in the area.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> import numpy as np
        >>> np.full((1201, 1201), 12, dtype=">i2").tofile("N60E024.hgt")  # an SRTM tile of level ground
        >>> city = em.load_preset("helsinki").city().with_terrain("N60E024.hgt")
        >>> city.terrain.sources
        ('N60E024.hgt',)
        """
        city = self if source is not None else self._replace(terrain=None)
        return city.with_elevations(source, self.surface, crs)

    def with_surface(self, source: SurfaceSource | None, *, crs: Any = None) -> City:
        """Return the same city with the measured heights of all that stands on its ground.

        Whatever the surface shows becomes an obstacle if it is tall enough, and buildings of unknown height
        take theirs from it. A city without terrain takes its ground from the surface too.

        Parameters
        ----------
        source : path, sequence of paths or None
            Surface models in any CRS, or LAS or LAZ point clouds, also in folders or zip files. The name of a
            canopy or normalised model ends in ``:above-ground``. None leaves the map data alone again.
        crs : str or pyproj.CRS, optional
            The coordinate system of files that state none.

        Returns
        -------
        City
            A new city, whose `surface` is saved with it.

        Raises
        ------
        InputError
            If a file cannot be read, is too large, holds nothing in the area, or lies under the terrain.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> city = em.load_preset("helsinki").city()
        >>> measured = city.with_surface(["dsm.tif", "canopy.tif:above-ground"])  # doctest: +SKIP
        >>> city.with_surface(None) == city
        True
        """
        city = self._as_mapped()
        if city.terrain is not None and city.terrain.from_surface:
            city = city._replace(terrain=None)
        return city.with_elevations(None, source, crs)

    def with_elevations(
        self, terrain: TerrainSource | None, surface: SurfaceSource | None, crs: Any = None
    ) -> City:
        """Change the terrain, the surface or both in one step. None keeps what the city has."""
        if terrain is None and surface is None:
            return self
        with recording(self) as record:
            city, source = self._as_mapped(), self.surface if surface is None else surface
            if terrain is not None:
                city = city._replace(terrain=load_terrain(terrain, city, crs))
            elif city.terrain is not None and city.terrain.from_surface:
                city = city._replace(terrain=None)
            if source is not None:
                city = city._measured(read_surface(source, city.area, crs))
        return city._replace(warnings=record.warnings, inputs=record.inputs)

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

        tables = {layer: self._in_metres(getattr(self, layer)) for layer in COLUMNS}
        # A parallel is a curve in the frame, so long edges are split before they are projected.
        return MetricCity(self.frame.to_metres(self.area.segmentize(0.002)), **tables)

    @property
    def unmapped_land(self) -> Geometries:
        """The polygons of `unmapped`, in `frame`."""
        return self.metric.unmapped.geometry.to_numpy()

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
        sources = Counter(inside["height_source"][~inside["part"]])
        kinds = Counter(metric.structures["kind"].str.replace("_", " ") if len(metric.structures) else ())
        heights = [
            f"{sources['measured']:,} measured",
            *([f"{sources['surface']:,} from the surface"] if self.surface else []),
            f"{sources['storeys']:,} from storeys",
            f"{sources['presumed_low']:,} presumed low",
            f"{sources['unknown']:,} unknown",
        ]
        if len(rivers) > _MOST_RIVERS_NAMED:
            rivers = [*rivers[:_MOST_RIVERS_NAMED], "..."]
        return [
            ("Area", f"{metric.area.area / 1e6:,.2f} km²"),
            ("Streets", f"{metric.streets.intersection(metric.area).length.sum() / 1000:,.1f} km"),
            ("Buildings", f"{len(whole):,}, of which {whole.notna().sum():,} have a height{tallest}"),
            ("Heights", ", ".join(heights)),
            ("Structures", ", ".join(counted(count, kind) for kind, count in kinds.most_common()) or "none"),
            ("Water", ", ".join(rivers) or ("unnamed" if len(metric.water) else "none")),
            ("Parks", f"{len(metric.parks):,}"),
            ("Terrain", self.terrain.describe() if self.terrain else "none; the ground counts as flat"),
            *([("Surface", self.surface.describe())] if self.surface else []),
        ]

    def __eq__(self, other: object) -> bool:
        """The same map data, wherever it came from."""
        if not isinstance(other, City):
            return NotImplemented
        return (
            self.area.equals(other.area)
            and elevation_records(self.terrain, self.surface)
            == elevation_records(other.terrain, other.surface)
            and all(
                table_record(layer, getattr(self, layer)) == table_record(layer, getattr(other, layer))
                for layer in COLUMNS
            )
        )

    def __hash__(self) -> int:
        return hash(self.area.bounds)

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        if "lacks" in state:
            return state
        if "structures" in state:
            return state | upgrade_tables(state) | {"lacks": EARLIER_FORMATS_LACK}
        old = state["buildings"]
        tables = state | {"buildings": upgrade_buildings(old.geometry.to_numpy(), old)}
        city = cls(area=state["area"], **upgrade_tables(tables))._with_hazards_assessed()
        upgraded = {layer: getattr(city, layer) for layer in COLUMNS} | {"lacks": EARLIER_FORMATS_LACK}
        return state | upgraded | {"warnings": (*state["warnings"], FIRST_FORMAT_WARNING)}

    @classmethod
    def _from_features(
        cls,
        area: BaseGeometry,
        features: dict[str, Any],
        name: str,
        record: Record,
        terrain: TerrainSource | None,
        surface: SurfaceSource | None,
        crs: Any,
    ) -> City:
        city = cls(area=area, **features)._with_hazards_assessed().with_elevations(terrain, surface, crs)
        warn_of_hazards(city, name)
        return city._replace(warnings=record.warnings, inputs=record.inputs)

    def _with_hazards_assessed(self) -> City:
        """Add what only the whole city tells: presumed heights, the tops of roof masts, and unmapped land."""
        metric = self.metric
        return self._with_heights(
            presume_low_buildings(metric.buildings), self._land(find_unmapped_land(metric))
        )

    def _measured(self, reading: SurfaceReading) -> City:
        """Let a surface settle what it can. The city has none so far."""
        city = self
        if city.terrain is None:
            city = city._replace(terrain=ground_of(reading.layers, reading.classed_ground, city))
        surface, heights, doubt = measure_city(city, reading.layers)
        unmeasured = city.buildings[list(_HEIGHT_COLUMNS)], city.unmapped
        return city._with_heights(heights, city._land(doubt))._replace(
            surface=surface, _unmeasured=unmeasured
        )

    def _as_mapped(self) -> City:
        """Undo `_measured`, but for the terrain."""
        if self._unmeasured is None:
            return self
        heights, unmapped = self._unmeasured
        return self._with_heights(dict(heights.items()), unmapped)._replace(surface=None, _unmeasured=None)

    def _land(self, polygons: Geometries) -> GeoDataFrame:
        return make_table("unmapped", self.frame.to_lonlat(polygons), {})

    def _with_heights(self, heights: dict[Any, Any], unmapped: GeoDataFrame) -> City:
        """Change some columns of the buildings, with the masts on their roofs, and the land in doubt."""
        metric, buildings = self.metric, self.buildings.assign(**heights)
        structures = stand_on_roofs(self.structures, buildings)
        city = replace(self, buildings=buildings, structures=structures, unmapped=unmapped)
        # Projecting the buildings is slow, and they have not moved.
        vars(city)["metric"] = replace(
            metric,
            buildings=metric.buildings.assign(**heights),
            structures=self._in_metres(structures),
            unmapped=self._in_metres(unmapped),
        )
        return city

    def _replace(self, **fields: Any) -> City:
        """Change fields other than the area and the tables, without projecting those again."""
        city = replace(self, **fields)
        if "metric" in vars(self):
            vars(city)["metric"] = self.metric
        return city

    def _in_metres(self, table: GeoDataFrame) -> GeoDataFrame:
        shapes = table.geometry.to_numpy().copy()
        is_long = shapely.length(shapes) > _LONGEST_EDGE_DEG
        shapes[is_long] = shapely.segmentize(shapes[is_long], _LONGEST_EDGE_DEG)
        return table.set_geometry(from_shapely(self.frame.to_metres(shapes), self.frame.crs))


def save_with_grid(path: FilePath, city: City, *, grid: dict[str, Any] | None = None) -> Path:
    """Write an `.emgrid` file that holds the city, and the record of a grid if one is given."""
    # The surface is applied again on loading, so that it can still be taken off or replaced.
    mapped = city._as_mapped()
    features = {layer: getattr(mapped, layer) for layer in COLUMNS}
    elevations = elevation_records(city.terrain, city.surface)
    return save_archive(Archive(city.area, features, city.warnings, grid, *elevations, city.lacks), path)


def load_with_grid(path: FilePath) -> tuple[City, dict[str, Any] | None]:
    """Read an `.emgrid` file: the city, and the record of its grid if one was saved with it."""
    with recording() as record:
        saved = load_archive(path)
    tables: dict[str, Any] = saved.features
    city = City(area=saved.area, lacks=saved.lacks, **upgrade_tables(tables))
    if "structures" not in tables:
        city = city._with_hazards_assessed()
    city = city._replace(terrain=saved_terrain(saved.terrain, Path(path)))
    if layers := saved_layers(saved.surface, Path(path)):
        with quietly():  # its warnings were saved with it
            city = city._measured(SurfaceReading(layers))
    return city._replace(warnings=saved.warnings, inputs=record.inputs), saved.grid
