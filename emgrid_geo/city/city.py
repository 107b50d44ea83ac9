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
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.record import Record, recording
from emgrid_geo.base.text import counted
from emgrid_geo.base.viewable import CopiedTable, Viewable
from emgrid_geo.city.map_data import (
    area_or_place,
    covered_area,
    merge_sources,
    own_buildings,
    stand_on_roofs,
    warn_of_hazards,
)
from emgrid_geo.city.obstacles.unknown_heights import presume_low_buildings
from emgrid_geo.city.obstacles.unmapped import find_unmapped_land
from emgrid_geo.city.terrain.terrain import Terrain, TerrainSource, check_terrain, load_terrain
from emgrid_geo.readers.archive import (
    EARLIER_FORMATS_LACK,
    FIRST_FORMAT_WARNING,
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
        Centre lines with `name`, `highway`, `service`, `tunnel`, `bridge`, `covered` and `layer`. Two streets
        meet where they share a coordinate.
    buildings : geopandas.GeoDataFrame
        Footprints with `name`, `kind`, `part` (true for a part of a building), `pitched_roof` and three
        columns on height. `height_m` is the stated height or 3 m a storey, and NaN if the data gives neither.
        `height_source` is ``measured``, ``storeys``, ``presumed_low`` or ``unknown``. `obstacle_height_m` is
        the cautious height that routes are checked against, and NaN where the source is ``unknown``.
    water : geopandas.GeoDataFrame
        Surface water, as polygons and centre lines, with `name` and `kind`.
    parks : geopandas.GeoDataFrame
        Polygons with `name`.
    structures : geopandas.GeoDataFrame
        Towers, masts, chimneys, cranes, turbines, pylons and wires, as points, lines or polygons. Each has a
        `name`, `kind`, `height_m`, `height_source` (``default`` where the data gives no height), `radius_m`
        (how far it reaches beyond its shape), `is_wire`, and `above_roof_m` if it stands on a roof.
    railways : geopandas.GeoDataFrame
        Tracks with `name`, `kind`, `tunnel` and `bridge`.
    aerodromes : geopandas.GeoDataFrame
        Aerodromes, airstrips, heliports and helipads within 5 km of the area, with `name` and `kind`.
    places : geopandas.GeoDataFrame
        Everything tagged as an amenity, with `name`, `amenity`, `operator`, `access` and `open_air`.
    land_use : geopandas.GeoDataFrame
        What the land is used for or covered with, such as woods, fields and cemeteries, and single trees.
        Each has a `name` and a `kind`.
    unmapped : geopandas.GeoDataFrame
        Polygons of the land that seems built up but has no building data, or that the data does not reach.
    terrain : Terrain or None
        The elevation of the ground, if any was given.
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
    lacks: tuple[str, ...] = ()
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
        terrain: TerrainSource | None = None,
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
            if terrain is not None:
                check_terrain(terrain, outline)
            from emgrid_geo.readers.osm.download import download_features

            features = merge_sources([download_features(outline, overpass_url)], outline, own, "The download")
            return cls._from_features(outline, features, "The download", terrain, record)

    @classmethod
    def read(
        cls,
        files: FilePath | Sequence[FilePath],
        area: AreaSource | None = None,
        *,
        buildings: ShapeSource | None = None,
        height_column: str | None = None,
        terrain: TerrainSource | None = None,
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
            if terrain is None:
                terrain = [_terrain_of(each.terrain, each.path) for each in sources if each.terrain] or None
            else:
                check_terrain(terrain, outline)
            names = " and ".join(source.path.name for source in sources)
            features = merge_sources([source.features(outline) for source in sources], outline, own, names)
            city = cls._from_features(outline, features, names, terrain, record)
            # Whatever one of the files supplies is taken to be there.
            lacks = set.intersection(*(set(source.lacks) for source in sources))
            return city._replace(lacks=tuple(sorted(lacks)))

    @classmethod
    def from_osmnx(
        cls,
        graph: MultiDiGraph[Any],
        buildings: ShapeSource | None = None,
        area: AreaSource | None = None,
        *,
        height_column: str | None = None,
        terrain: TerrainSource | None = None,
        encoding: str | None = None,
    ) -> City:
        """Make a city from an osmnx street graph and a table of features.

        Parameters
        ----------
        graph : networkx.MultiDiGraph
            A street graph from osmnx. It may be simplified, and it may be projected.
        buildings : geopandas.GeoDataFrame or path, optional
            The result of ``osmnx.features_from_bbox`` or its like, or any other footprints. Masts, wires,
            railways and amenities count only if the table has them, so ask osmnx for the keys `man_made`,
            `power`, `aerialway`, `bridge:support`, `aeroway`, `railway` and `amenity` too.
        area : tuple, shapely.Polygon or path, optional
            A box (west, south, east, north), a polygon or a file of polygons. The default is the box round
            the graph.
        height_column : str, optional
            The column of `buildings` that holds heights or storeys, if it is not recognised by its name.
            It may end in the unit: ``:m``, ``:ft`` or ``:storeys``.
        terrain : path, sequence of paths or "download", optional
            The elevation of the ground, as `with_terrain` takes it. Without it, the ground counts as flat.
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
            return cls._from_features(outline, features, "The graph", terrain, record)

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

    def with_terrain(self, source: TerrainSource | None) -> City:
        """Return the same city with the elevation of its ground.

        Parameters
        ----------
        source : path, sequence of paths, "download" or None
            Elevation files in any CRS, such as GeoTIFF or SRTM tiles, which may be zipped. ``"download"``
            fetches Terrarium tiles. None makes the ground flat again.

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
        with recording(self) as record:
            terrain = None if source is None else load_terrain(source, self)
        return self._replace(terrain=terrain, warnings=record.warnings, inputs=record.inputs)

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
        return [
            ("Area", f"{metric.area.area / 1e6:,.2f} km²"),
            ("Streets", f"{metric.streets.intersection(metric.area).length.sum() / 1000:,.1f} km"),
            ("Buildings", f"{len(whole):,}, of which {whole.notna().sum():,} have a height{tallest}"),
            (
                "Heights",
                f"{sources['measured']:,} measured, {sources['storeys']:,} from storeys, "
                f"{sources['presumed_low']:,} presumed low, {sources['unknown']:,} unknown",
            ),
            ("Structures", ", ".join(counted(count, kind) for kind, count in kinds.most_common()) or "none"),
            (
                "Water",
                ", ".join(rivers[:5]) + ", ..." * (len(rivers) > 5)
                or ("unnamed" if len(metric.water) else "none"),
            ),
            ("Parks", f"{len(metric.parks):,}"),
            ("Terrain", self.terrain.describe() if self.terrain else "none; the ground counts as flat"),
        ]

    def __eq__(self, other: object) -> bool:
        """The same map data, wherever it came from."""
        if not isinstance(other, City):
            return NotImplemented
        return (
            self.area.equals(other.area)
            and _terrain_record(self) == _terrain_record(other)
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
        terrain: TerrainSource | None,
        record: Record,
    ) -> City:
        city = cls(area=area, **features)._with_hazards_assessed()
        warn_of_hazards(city, name)
        return city.with_terrain(terrain)._replace(warnings=record.warnings, inputs=record.inputs)

    def _with_hazards_assessed(self) -> City:
        """Add what only the whole city tells: presumed heights, the tops of roof masts, and unmapped land."""
        metric = self.metric
        heights = presume_low_buildings(metric.buildings)
        buildings = self.buildings.assign(**heights)
        structures = stand_on_roofs(self.structures, buildings)
        unmapped = make_table("unmapped", self.frame.to_lonlat(find_unmapped_land(metric)), {})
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
    features = {layer: getattr(city, layer) for layer in COLUMNS}
    return save_archive(
        Archive(city.area, features, city.warnings, grid, _terrain_record(city), lacks=city.lacks), path
    )


def load_with_grid(path: FilePath) -> tuple[City, dict[str, Any] | None]:
    """Read an `.emgrid` file: the city, and the record of its grid if one was saved with it."""
    with recording() as record:
        saved = load_archive(path)
    tables: dict[str, Any] = saved.features
    city = City(area=saved.area, lacks=saved.lacks, **upgrade_tables(tables))
    if "structures" not in tables:
        city = city._with_hazards_assessed()
    terrain = None if saved.terrain is None else _terrain_of(saved.terrain, Path(path))
    return city._replace(terrain=terrain, warnings=saved.warnings, inputs=record.inputs), saved.grid


def _terrain_record(city: City) -> dict[str, Any] | None:
    return None if city.terrain is None else city.terrain.to_record()


def _terrain_of(record: dict[str, Any], path: Path) -> Terrain:
    try:
        return Terrain.from_record(record)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"The terrain in {path.name} is damaged ({error}). Save the city again.") from error
