"""Turn counts by polygon or raster cell, such as a census, into weighted customers at the buildings.

This is dasymetric mapping: each cell's count is shared among the buildings in it, by their volume.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.limits import CUSTOMERS
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.readers.columns import Hints, fold, listed
from emgrid_geo.readers.coordinates import parse_number
from emgrid_geo.readers.customers import Column, Customers, read_customers
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.points import PointSource
from emgrid_geo.readers.population import (
    PopulationCells,
    are_districts,
    grid_cells,
    grid_steps,
    is_raster,
    people_columns,
    polygon_cells,
    polygon_size_m2,
    raster_cells,
)
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tables import Table
from emgrid_geo.readers.tally import OUTSIDE, Tally

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

_NOBODY_LIVES_IN = (
    *("garage", "garages", "carport", "parking", "shed", "roof", "greenhouse", "barn", "hangar", "service"),
    *("industrial", "warehouse", "commercial", "office", "retail", "supermarket", "train_station", "stadium"),
    *("school", "university", "kindergarten", "church", "cathedral", "chapel", "mosque", "temple"),
    *("carports", "garbage_shed", "hut", "kiosk", "toilets", "guardhouse", "gatehouse", "ruins", "bridge"),
    *("farm_auxiliary", "stable", "cowshed", "sty", "silo", "storage_tank", "water_tower", "boathouse"),
    *("transformer_tower", "manufacture", "factory", "transportation", "terminal", "mall", "hotel"),
    *("civic", "public", "government", "hospital", "fire_station", "college", "library", "museum", "theatre"),
    *("sports_hall", "sports_centre", "grandstand", "pavilion", "synagogue", "shrine", "religious"),
    *("allotment_house", "construction"),
)
_LAND_WITHOUT_HOMES = ("industrial", "railway_land", "cemetery", "school_ground", "allotments")
_SMALLEST_HOME_M2 = 25.0
"""A smaller building without a kind is a shed or a garage. Nearly all mapped houses have twice this."""
_AMPLE_COVER = 0.9
_MOST_PEOPLE_KM2 = 250_000
"""Denser than any quarter on Earth, though one tower in a small cell may exceed it."""
_FULL_TOWER = 2_000
_FEWEST_GRID_POINTS = 25
"""Fewer customers may stand on a lattice by chance, or because somebody typed them so."""
_SHARES_OF_A_DEPOT = 4
"""A crowded building is cut into this many parts of a capacity. More parts would lengthen the search."""


class ReadOptions(TypedDict, total=False):
    """The keyword arguments of `read_customers`."""

    weight: Column | None
    parcel_kg: Column | None
    lon: str | None
    lat: str | None
    crs: Any
    encoding: str | None
    optional_columns: bool


def read_demand(
    source: PointSource,
    city: City,
    *,
    population: bool | None = None,
    depot_capacity: float = np.inf,
    **options: Unpack[ReadOptions],
) -> Customers:
    """Read customers, or share a population among the buildings.

    `population` says whether the source holds counts by cell; None leaves that to its content. A building
    that would fill most of `depot_capacity` becomes several customers.
    """
    found = _read(source, city.area, population, options)
    return found if isinstance(found, Customers) else _split_crowds(_share(found, city), depot_capacity)


def check_demand(
    source: PointSource, area: BaseGeometry, *, population: bool | None = None, **options: Unpack[ReadOptions]
) -> None:
    """Raise the errors of `read_demand` that show without the city's buildings."""
    _read(source, area, population, options)


def is_home(city: City, buildings: GeoDataFrame) -> Bools:
    """Tell, for rows of `city.metric.buildings`, whether people may live there.

    A building's own kind decides. One without a kind is judged by its size and by the land under it.
    """
    kinds, land = buildings["kind"], city.metric.land_use
    may_be_home = ~kinds.isin(_NOBODY_LIVES_IN).to_numpy()
    untyped = np.flatnonzero(kinds.isna() | kinds.isin(("yes", "building")))
    footprints = buildings.geometry.to_numpy()[untyped]
    may_be_home[untyped[shapely.area(footprints) < _SMALLEST_HOME_M2]] = False
    points = shapely.point_on_surface(footprints)
    unlived = land.geometry.to_numpy()[land["kind"].isin(_LAND_WITHOUT_HOMES).to_numpy()]
    may_be_home[untyped[shapely.STRtree(points).query(unlived, "contains")[1]]] = False
    return np.asarray(may_be_home)


def _read(
    source: PointSource, area: BaseGeometry, population: bool | None, options: ReadOptions
) -> Customers | PopulationCells:
    lon, lat = options.get("lon"), options.get("lat")
    hints = Hints(
        lon, lat, options.get("crs"), options.get("encoding"), options.get("optional_columns", False)
    )
    found: Customers | PopulationCells
    if population is not False and is_raster(source):
        found = raster_cells(str(source), area, options.get("weight"), hints.crs)
    else:
        with open_table(source, "customers", (2,) if population else (0,), hints) as table:
            found = _read_table(table, area, population, hints, options)
    if isinstance(found, Customers):
        return found
    if options.get("parcel_kg") is not None:
        raise InputError(
            f"{found.name} holds counts by area, not parcels. Give {option('parcel_kg')} a number."
        )
    if not (found.counts[shapely.intersects(area, found.shapes)] > 0).any():
        raise InputError(
            f"{found.name} counts nobody in the area. Check the area, the file's CRS and {option('weight')}."
        )
    return found


def _read_table(
    table: Table, area: BaseGeometry, population: bool | None, hints: Hints, options: ReadOptions
) -> Customers | PopulationCells:
    """Read districts or a grid with counts as a population, and any other table as customers."""
    weight, people = options.get("weight"), people_columns(table.frame)
    if population is False or (population is None and isinstance(weight, str) and weight == "none"):
        return read_customers(table, area, **options)
    size_m2 = None if hints.lon and not hints.optional else polygon_size_m2(table, hints)
    if size_m2 is not None and population:
        return polygon_cells(table, area, weight, hints)
    if are_districts(size_m2) and (people or weight is not None):
        return polygon_cells(table, area, weight, hints)
    has_weight = weight is not None or "weight" in map(fold, table.frame)
    may_be_grid = size_m2 is None and (population or (people and not has_weight))
    if may_be_grid and (cells := grid_cells(table, area, weight, hints)):
        return cells
    if has_weight:
        return read_customers(table, area, **options)
    if len(people) == 1:
        warn(
            f"The column '{people[0]}' of {table.name} is taken for the number of parcels at each place, one "
            f"for each person. If it is not, give {option('weight', 'none')}."
        )
        return read_customers(table, area, **options | {"weight": people[0]})
    customers = read_customers(table, area, **options)
    if people or population or are_districts(size_m2) or _stand_on_a_grid(customers, area):
        _warn_of_unused_counts(customers, people, table.name)
    return customers


def _stand_on_a_grid(customers: Customers, area: BaseGeometry) -> bool:
    if len(customers.table) < _FEWEST_GRID_POINTS:
        return False
    lonlat = shapely.get_coordinates(customers.table.geometry.to_numpy())
    return grid_steps(LocalFrame.centred_on(area).project(lonlat)) is not None


def _warn_of_unused_counts(customers: Customers, people: list[str], name: str) -> None:
    rows = pd.DataFrame(customers.table.drop(columns="geometry")).head(20)
    whole = [header for header, cells in rows.items() if any(parse_number(cell) % 1 == 0 for cell in cells)]
    if columns := people or whole:
        warn(
            f"{name} looks like counts by area, but each row is read as one customer. If a column holds the "
            f"counts, give {option('weight')} one of: {listed(columns)}.",
            Rank.DECISIVE,
        )


def _share(cells: PopulationCells, city: City) -> Customers:
    """Give each building its part of each cell that it stands in. A cell without one is its own customer."""
    shapes, counts = _inside(cells, city.area, city.frame)
    buildings = city.metric.buildings[~city.metric.buildings["part"]]
    points = shapely.point_on_surface(buildings.geometry.to_numpy())
    is_inside = shapely.contains(city.metric.area, points)
    buildings, points = buildings[is_inside], points[is_inside]
    _check_cover(cells, city.frame.to_lonlat(points))
    _check_crowding(cells.name, shapes, counts)
    has_claim = is_home(city, buildings) if cells.are_people else np.ones(len(buildings), dtype=bool)
    cell, building, volume = _overlaps(shapes, buildings, has_claim)

    bare = np.setdiff1d(np.arange(len(shapes)), cell)
    water = city.metric.water.geometry.to_numpy()
    land = shapely.difference(shapes[bare], shapely.union_all(water[shapely.area(water) > 0]))
    points = np.append(points, shapely.point_on_surface(np.where(shapely.area(land) > 0, land, shapes[bare])))
    cell, volume = np.append(cell, bare), np.append(volume, np.ones(len(bare)))
    point = np.append(building, len(buildings) + np.arange(len(bare)))
    # Rounding the running total gives whole people, and keeps each cell's count and the sum of all.
    order = np.lexsort((point, cell))
    shares = counts[cell] * volume / np.bincount(cell, volume)[cell]
    whole = np.diff(np.floor(np.cumsum(shares[order]) + 0.5), prepend=0)
    weights = np.bincount(point[order], whole, len(points)).astype(float)

    noun, plural = ("person", "people") if cells.are_people else ("parcel", "parcels")
    if not weights.any():
        raise InputError(f"{cells.name} counts less than one {noun} in the area. Give counts, not shares.")
    kept, unhoused = np.flatnonzero(weights), weights[len(buildings) :]
    CUSTOMERS.check(len(kept), "The area holds")
    tally = Tally(cells.name, noun)
    tally.add(OUTSIDE, round(np.nansum(cells.counts) - counts.sum()))
    tally.report()
    source = f"The column '{cells.column}' of {cells.name}" if cells.column else cells.name
    warn(
        f"{source} is read as counts by area. Its {counted(weights.sum(), noun, plural)} in the area are "
        f"shared among the {'homes' if cells.are_people else 'buildings'} of each cell, by their volume."
    )
    if unhoused.any():
        warn(
            f"No building is mapped for {counted(unhoused.sum(), noun, plural)} of {cells.name}, in "
            f"{counted(int((unhoused > 0).sum()), 'cell')}. A point in each such cell stands for them."
        )
    names = np.append(cells_of(buildings["name"]), np.full(len(bare), None))[kept]
    table = GeoDataFrame({"name": names}, geometry=city.frame.to_lonlat(points[kept]), crs=WGS84)
    return Customers(table, weights[kept], np.arange(1, len(kept) + 1), names, {})


def _inside(cells: PopulationCells, area: BaseGeometry, frame: LocalFrame) -> tuple[Geometries, Floats]:
    """Cut the counted cells to the area, in metres. One that the edge crosses keeps its share by area."""
    is_used = (cells.counts > 0) & shapely.intersects(area, cells.shapes)
    whole = cells.shapes[is_used]
    parts, is_cut = whole.copy(), ~shapely.covers(area, whole)
    parts[is_cut] = shapely.intersection(whole[is_cut], area)
    counts = cells.counts[is_used] * shapely.area(parts) / shapely.area(whole)
    one, other = shapely.STRtree(parts).query(shapely.point_on_surface(parts), "within")
    if nested := len(np.unique(one[(one != other) & (counts[one] > 0)])):
        warn(
            f"In {cells.name}, {counted(nested, 'cell')} in the area overlap others, so some people may be "
            "counted twice. Keep one level of districts."
        )
    metric = frame.to_metres(shapely.segmentize(parts[counts > 0], 0.02))
    return mended_polygons(metric), counts[counts > 0]


def _overlaps(shapes: Geometries, buildings: GeoDataFrame, has_claim: Bools) -> tuple[Ints, Ints, Floats]:
    """List each cell with each building that shares its count, and the building's volume in that cell.

    A building without a claim shares only in a cell where no other has one.
    """
    footprints = buildings.geometry.to_numpy()
    cell, building = shapely.STRtree(footprints).query(shapes, "intersects")
    shapely.prepare(shapes)
    areas, is_cut = shapely.area(footprints[building]), ~shapely.covers(shapes[cell], footprints[building])
    areas[is_cut] = shapely.area(shapely.intersection(shapes[cell[is_cut]], footprints[building[is_cut]]))
    # A building of unknown height is taken to be like its neighbours.
    heights = pd.Series(buildings["height_m"].to_numpy(float)[building])
    volume = areas * heights.fillna(heights.groupby(cell).transform("median")).fillna(1).to_numpy()
    claims = has_claim[building]
    volume[~claims & np.isin(cell, cell[claims & (volume > 0)])] = 0
    return cell[volume > 0], building[volume > 0], volume[volume > 0]


def _check_cover(cells: PopulationCells, buildings: Geometries) -> None:
    covered = np.unique(shapely.STRtree(buildings).query(cells.shapes, "intersects")[1])
    if len(covered) < _AMPLE_COVER * len(buildings):
        warn(
            f"{cells.name} covers only {len(covered) / len(buildings):.0%} of the area's buildings, and the "
            "others get nobody. Many grids leave out their empty cells, but check that no tile or district "
            "is missing."
        )


def _check_crowding(name: str, shapes: Geometries, counts: Floats) -> None:
    per_km2 = counts / np.maximum(shapely.area(shapes), 1) * 1e6
    is_crowded = per_km2 > _MOST_PEOPLE_KM2
    if counts[is_crowded].sum() > _FULL_TOWER:
        warn(
            f"{name} puts {counts[is_crowded].sum():,.0f} into {counted(is_crowded.sum(), 'cell')}, at up to "
            f"{per_km2.max():,.0f} per km², which is denser than any city. Check for a density given as a "
            "count, a mark for no data, or a cell that stands for people without an address.",
            Rank.DECISIVE,
        )


def _split_crowds(customers: Customers, capacity: float) -> Customers:
    """Make several customers of each building that fills over half a depot, as a customer has one depot."""
    is_crowd = customers.weights > max(capacity / 2, 1)
    if not is_crowd.any():
        return customers
    size = max(1, int(capacity / _SHARES_OF_A_DEPOT))
    parts = [
        _parts(int(weight), size) if is_split else [int(weight)]
        for weight, is_split in zip(customers.weights, is_crowd, strict=True)
    ]
    rows = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    CUSTOMERS.check(len(rows), "Split to fit the capacity, the area holds")
    warn(
        f"To fit {option('capacity')}, the parcels of {counted(is_crowd.sum(), 'building')} are split among "
        f"{counted(is_crowd[rows].sum(), 'customer')}, which different depots may serve."
    )
    return replace(
        customers,
        table=customers.table.iloc[rows].reset_index(drop=True),
        weights=np.concatenate(parts).astype(float),
        numbers=np.arange(1, len(rows) + 1),
        names=customers.names[rows],
    )


def _parts(count: int, size: int) -> list[int]:
    """Cut a count into parts of one size, and the last into powers of two, which can fill a depot exactly.

    >>> _parts(33, 10)
    [10, 10, 1, 2, 4, 6]
    """
    parts, small = [size] * max(0, count // size - 1), 1
    rest = count - sum(parts)
    while rest:
        parts.append(min(small, size, rest))
        rest, small = rest - parts[-1], 2 * small
    return parts
