"""Turn counts by polygon or raster cell, such as a census, into weighted customers at the buildings.

This is dasymetric mapping: each cell's count is shared among the buildings in it, by their volume.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries, Ints, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.limits import CUSTOMERS, Limit
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.readers.columns import Hints, find_column, fold, listed
from emgrid_geo.readers.coordinates import parse_shapes
from emgrid_geo.readers.customers import Column, Customers, parse_amounts, read_customers
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.opening import holds_raster, is_literal, source_name
from emgrid_geo.readers.points import PointSource
from emgrid_geo.readers.rasters import open_rasters
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tables import Table
from emgrid_geo.readers.tally import OUTSIDE, Tally
from emgrid_geo.readers.vectors import choose_crs, read_shapes

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

_RASTER_CELLS = Limit(4_000_000, "cells", "Use a coarser raster, or a smaller area.")
_PEOPLE = re.compile(
    r"(total|tot|t|sum|obs|num|n)?(p(?<=totp)|pop|population|people|persons|inhabitants|residents|einwohner|ewz|habitants|"
    r"habitantes|poblacion|populacao|popolazione|aantalinwoners|inwoners|asukkaita|vaesto|население|人口)"
    r"(total|tot|count|sum|zahl)?"
)
_NOBODY_LIVES_IN = (
    *("garage", "garages", "carport", "parking", "shed", "roof", "greenhouse", "barn", "hangar", "service"),
    *("industrial", "warehouse", "commercial", "office", "retail", "supermarket", "train_station", "stadium"),
    *("school", "university", "kindergarten", "church", "cathedral", "chapel", "mosque", "temple"),
)
_SMALLEST_CELL_M2 = 2_000.0
"""Smaller polygons are taken for plots or buildings, each of which is one customer."""
_AMPLE_COVER = 0.9


@dataclass(frozen=True)
class _Cells:
    """Valid polygons in longitude and latitude, each with a count. A count that is not known is NaN."""

    name: str
    shapes: Geometries
    counts: Floats
    are_people: bool = True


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
    source: PointSource, city: City, *, population: bool | None = None, **options: Unpack[ReadOptions]
) -> Customers:
    """Read customers, or share a population among the buildings.

    `population` says whether the source holds counts by cell; None leaves that to its content.
    """
    found = _read(source, city.area, population, options)
    return found if isinstance(found, Customers) else _share(found, city)


def check_demand(
    source: PointSource, area: BaseGeometry, *, population: bool | None = None, **options: Unpack[ReadOptions]
) -> None:
    """Raise the errors of `read_demand` that show without the city's buildings."""
    _read(source, area, population, options)


def _read(
    source: PointSource, area: BaseGeometry, population: bool | None, options: ReadOptions
) -> Customers | _Cells:
    lon, lat, weight = options.get("lon"), options.get("lat"), options.get("weight")
    hints = Hints(
        lon, lat, options.get("crs"), options.get("encoding"), options.get("optional_columns", False)
    )
    is_file = isinstance(source, os.PathLike) or (isinstance(source, str) and not is_literal(source))
    if is_file and population is not False and holds_raster(str(source)):
        cells = _raster_cells(str(source), area, weight)
    else:
        with open_table(source, "customers", (2,) if population else (0,), hints) as table:
            if not (_is_population(table, area, weight, hints) if population is None else population):
                return read_customers(table, area, **options)
            cells = _polygon_cells(table, area, weight, hints)
    if options.get("parcel_kg") is not None:
        raise InputError(
            f"{cells.name} holds counts by area, not parcels. Give {option('parcel_kg')} a number."
        )
    if not (cells.counts[shapely.intersects(area, cells.shapes)] > 0).any():
        raise InputError(
            f"{cells.name} counts nobody in the area. Check the area, the file's CRS and {option('weight')}."
        )
    return cells


def _is_population(table: Table, area: BaseGeometry, weight: Column | None, hints: Hints) -> bool:
    """Tell whether a table holds polygons that are larger than buildings, and a count for each."""
    is_off = isinstance(weight, str) and weight == "none"
    if is_off or (hints.lon and not hints.optional) or (weight is None and not _people_columns(table.frame)):
        return False
    if table.shapes is not None:
        candidates = [table.shapes[:: 1 + len(table.shapes) // 500]]
    else:
        candidates = [parse_shapes(column.tolist()) for _, column in table.sample.head(20).items()]
    for shapes in (each[shapely.is_geometry(each)] for each in candidates):
        if len(shapes) and (shapely.get_dimensions(shapes) == 2).all():
            crs = choose_crs(
                table.crs or int(shapely.get_srid(shapes[0])), hints.crs, shapely.get_coordinates(shapes)
            )
            # Equal-area everywhere, since the sample may lie far from the city.
            return bool(GeoSeries(shapes, crs=crs).to_crs("EPSG:6933").area.median() >= _SMALLEST_CELL_M2)
    return False


def _people_columns(frame: pd.DataFrame) -> list[Any]:
    return [header for header in frame if _PEOPLE.fullmatch(re.sub(r"[\d ]", "", fold(header)))]


def _polygon_cells(table: Table, area: BaseGeometry, weight: Column | None, hints: Hints) -> _Cells:
    name, rows = table.name, read_shapes(table, what="population", hints=hints)
    if weight is None:
        if len(known := _people_columns(rows)) != 1:
            raise InputError(
                f"It is not clear which column of {name} holds the counts. Give {option('weight')} one of: "
                f"{listed(known or list(rows.columns.drop('geometry')))}."
            )
        weight = str(known[0])
    if isinstance(weight, str):
        values = rows.iloc[:, find_column(list(rows), weight, "weight", name)].tolist()
    elif np.ndim(weight) != 1 or len(values := list(weight)) != len(rows):
        raise InputError(f"{option('weight')} must name a column, or give one value for each row of {name}.")
    counts, shapes = parse_amounts(values, None, name, are_counts=True), rows.geometry.to_numpy().copy()
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapes[is_polygon] = mended_polygons(shapes[is_polygon])
    has_area, has_count = shapely.area(shapes) > 0, np.isfinite(counts) & (counts >= 0)
    is_near = has_area & shapely.intersects(area, shapes)
    tally = Tally(name, "cell", label=table.row_word.replace("line", "row"))
    for reason, faulty in (("without a polygon", ~has_area), ("without a count", is_near & ~has_count)):
        tally.add(reason, faulty.sum(), labels=np.flatnonzero(faulty) + 1)
    tally.report()
    are_people = isinstance(weight, str) and bool(_people_columns(pd.DataFrame(columns=[weight])))
    return _Cells(name, shapes[has_area], np.where(has_count, counts, np.nan)[has_area], are_people)


def _raster_cells(source: str, area: BaseGeometry, weight: Column | None) -> _Cells:
    name = source_name(source, "population")
    with open_rasters(source) as datasets:
        tiles = [_tile_cells(each, _band(each, weight, name), area, name) for each in datasets]
    shapes, counts = map(np.concatenate, zip(*tiles, strict=True))
    return _Cells(name, shapes, counts)


def _tile_cells(dataset: Any, band: int, area: BaseGeometry, name: str) -> tuple[Geometries, Floats]:
    """Read the cells that meet the area's box. A void counts as nobody, as it does in population grids."""
    if not dataset.crs:
        raise InputError(f"{name} does not say where it lies. Save it as a GeoTIFF with its CRS.")
    crs, affine = dataset.crs.to_wkt(), np.reshape(dataset.transform, (3, 3))
    steps, origin = affine[:2, :2].T, affine[:2, 2]
    outline = GeoSeries([area.envelope.segmentize(0.005)], crs=WGS84).to_crs(crs).to_numpy()
    with np.errstate(invalid="ignore"):  # a projection gives infinity for the far side of the Earth
        at = np.nan_to_num((shapely.get_coordinates(outline) - origin) @ np.linalg.inv(steps))
    window = np.clip([np.floor(at.min(axis=0)), np.ceil(at.max(axis=0))], 0, dataset.shape[::-1])
    left, top, right, bottom = window.astype(int).ravel().tolist()
    if left >= right or top >= bottom:
        return np.empty(0, object), np.empty(0)
    _RASTER_CELLS.check((right - left) * (bottom - top), f"Within the area, {name} has")
    masked = dataset.read(band, window=((top, bottom), (left, right)), masked=True)
    values = masked.astype(float).filled(0) * dataset.scales[band - 1]
    rows, columns = np.nonzero(np.isfinite(values) & (values > 0))
    squares = shapely.box(left + columns, top + rows, left + columns + 1, top + rows + 1)
    # The whole window, with a count of 0, records which land the raster covers.
    boxes = np.append(squares, np.array([shapely.box(left, top, right, bottom)]))
    placed = shapely.transform(boxes, lambda corners: corners @ steps + origin)
    return GeoSeries(placed, crs=crs).to_crs(WGS84).to_numpy(), np.append(values[rows, columns], 0)


def _band(dataset: Any, weight: Column | None, name: str) -> int:
    labels = [label or str(band) for band, label in enumerate(dataset.descriptions, 1)]
    if weight is None and dataset.count == 1:
        return 1
    if isinstance(weight, str) and weight.isdecimal() and 1 <= int(weight) <= dataset.count:
        return int(weight)
    if isinstance(weight, str) and weight in labels:
        return labels.index(weight) + 1
    raise InputError(
        f"Name the band of {name} that holds the counts. Give {option('weight')} one of: {listed(labels)}."
    )


def _share(cells: _Cells, city: City) -> Customers:
    """Give each building its part of each cell that it stands in. A cell without one is its own customer."""
    shapes, counts = _inside(cells, city.area, city.frame)
    buildings = city.metric.buildings[~city.metric.buildings["part"]]
    points = shapely.point_on_surface(buildings.geometry.to_numpy())
    is_inside = shapely.contains(city.metric.area, points)
    buildings, points = buildings[is_inside], points[is_inside]
    _check_cover(cells, city.frame.to_lonlat(points))
    cell, building, volume = _overlaps(shapes, buildings, are_people=cells.are_people)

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
    warn(
        f"{cells.name} is read as counts by area. Its {counted(weights.sum(), noun, plural)} in the area are "
        "shared among the buildings of each cell, by their volume."
    )
    if unhoused.any():
        warn(
            f"No building is mapped for {counted(unhoused.sum(), noun, plural)} of {cells.name}, in "
            f"{counted(int((unhoused > 0).sum()), 'cell')}. A point in each such cell stands for them."
        )
    names = np.append(cells_of(buildings["name"]), np.full(len(bare), None))[kept]
    table = GeoDataFrame({"name": names}, geometry=city.frame.to_lonlat(points[kept]), crs=WGS84)
    return Customers(table, weights[kept], np.arange(1, len(kept) + 1), names, {})


def _inside(cells: _Cells, area: BaseGeometry, frame: LocalFrame) -> tuple[Geometries, Floats]:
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


def _overlaps(shapes: Geometries, buildings: GeoDataFrame, *, are_people: bool) -> tuple[Ints, Ints, Floats]:
    """List each cell with each building that has a claim on it, and the building's volume in that cell."""
    footprints = buildings.geometry.to_numpy()
    cell, building = shapely.STRtree(footprints).query(shapes, "intersects")
    shapely.prepare(shapes)
    areas, is_cut = shapely.area(footprints[building]), ~shapely.covers(shapes[cell], footprints[building])
    areas[is_cut] = shapely.area(shapely.intersection(shapes[cell[is_cut]], footprints[building[is_cut]]))
    # A building of unknown height is taken to be like its neighbours.
    heights = pd.Series(buildings["height_m"].to_numpy(float)[building])
    volume = areas * heights.fillna(heights.groupby(cell).transform("median")).fillna(1).to_numpy()
    if are_people:
        is_home = ~buildings["kind"].isin(_NOBODY_LIVES_IN).to_numpy()[building]
        volume[~is_home & np.isin(cell, cell[is_home & (volume > 0)])] = 0
    return cell[volume > 0], building[volume > 0], volume[volume > 0]


def _check_cover(cells: _Cells, buildings: Geometries) -> None:
    covered = np.unique(shapely.STRtree(buildings).query(cells.shapes, "intersects")[1])
    if len(covered) < _AMPLE_COVER * len(buildings):
        warn(
            f"{cells.name} covers only {len(covered) / len(buildings):.0%} of the area's buildings, and the "
            "others get nobody. Check that no tile or district is missing."
        )
