"""Read a population from polygons, a grid of points or a raster, as cells with counts."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from geopandas import GeoSeries
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.limits import Limit
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.base.units import MILE_M
from emgrid_geo.readers.amounts import parse_amounts
from emgrid_geo.readers.columns import Hints, find_column, fold, listed
from emgrid_geo.readers.coordinates import parse_shapes
from emgrid_geo.readers.customers import Column, column_cells
from emgrid_geo.readers.features import mended_polygons, surroundings
from emgrid_geo.readers.opening import holds_raster, is_file, source_name
from emgrid_geo.readers.points import PointSource, find_points
from emgrid_geo.readers.rasters import open_rasters
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tables import Table
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import choose_crs, read_shapes

_RASTER_CELLS = Limit(4_000_000, "cells", "Use a coarser raster, or a smaller area.")
_PEOPLE_WORDS = (
    "pop|population|people|persons|inhabitants|residents|einwohner|ewz|bevolkerung|bevoelkerung|bevolking|"
    "befolkning|habitants|habitantes|poblacion|populacao|popolazione|inwoners|asukkaita|vaesto|ludnosc|"
    "население|人口"
)
# These match a header's words without its digits and spaces.
_PEOPLE = re.compile(
    rf"totp|(total|tot|t|sum|obs|num|n|aantal|usual)?({_PEOPLE_WORDS})(total|tot|count|sum|zahl|est)?"
)
_DENSITY = re.compile(r"dens|dicht|tiheys|плотность|密度")
_CENSUS_CODES = re.compile(r"b01003_?001e?|p1_?001n|p0010001|b\d*btot|[a-z]{3}_general_\d{4}")
"""The total population in the censuses of the United States and Switzerland, and in Meta's grids."""
_NOT_RESIDENTS = re.compile(
    r"order|parcel|packet|paket|package|deliver|shipment|demand|sales|bestell|colis|job|employ|work|daytime"
)
_SQUARE_METRES_IN = {
    r"km ?2|sq(uare)? ?k(m|ilomet\w+)|qkm|km$": 1e6,
    r"mi ?2|sq(uare)? ?mi(les?)?": MILE_M**2,
    r"ha|hectares?|hektar": 1e4,
    r"acres?": MILE_M**2 / 640,
    r"m ?2|sq(uare)? ?m(et\w+)?": 1.0,
}
_VOID_MARKS = (9_999, 32_767, 65_534, 65_535, 99_999, 999_999, 9_999_999, 99_999_999)
_VOID_LEAP = 3
"""A mark is a void if it is this many times any other count. A lower factor would discard true counts."""
_BEYOND_ANY_COUNT = 1e9
_SMALLEST_CELL_M2 = 2_000.0
"""Smaller polygons are taken for plots or buildings, each of which is one customer."""
_GRID_MARGIN_M = 2_000.0
"""Points this far outside the area are read too, so that a grid of 1 km shows round a small area."""
_SHORTEST_STEP_M = 12.0
"""Addresses that are rounded to four decimals lie on a finer lattice than this, and are no grid."""
_STEP_TOLERANCE = 0.03
_FEW_POINTS = 1_500
"""Comparing all pairs of so many points takes less time than importing SciPy for a tree."""
_LEAST_STEP_SHARE = 0.25
"""The share of a grid's points with a neighbour one step away. It is low, as grids leave out empty cells."""


@dataclass(frozen=True)
class PopulationCells:
    """Valid polygons in longitude and latitude, each with a count. A count that is not known is NaN."""

    name: str
    shapes: Geometries
    counts: Floats
    are_people: bool = True
    """False for a count of something that is not bound to homes, such as orders or jobs."""
    column: str | None = None


def read_population(
    source: PointSource,
    area: BaseGeometry,
    *,
    weight: Column | None = None,
    crs: Any = None,
    encoding: str | None = None,
) -> PopulationCells:
    """Read at least the cells that meet an area in longitude and latitude, whole and with their counts.

    `weight` names the column or band with the counts, where it is not recognised.
    """
    if is_raster(source):
        return raster_cells(str(source), area, weight, crs)
    hints = Hints(crs=crs, encoding=encoding)
    with open_table(source, "population", (2,), hints) as table:
        if polygon_size_m2(table, hints) is not None:
            return polygon_cells(table, area, weight, hints)
        if (cells := grid_cells(table, area, weight, hints)) is None:
            raise InputError(
                f"The points of {table.name} form no regular grid in this area, so the land that each stands "
                "for is not known. Check the area and the CRS, or give polygons or a raster."
            )
        return cells


def is_raster(source: object) -> bool:
    return is_file(source) and holds_raster(str(source))


def people_columns(headers: Iterable[Any]) -> list[str]:
    """Find the columns that are named like a count of people, or else those named like their density."""
    plain = {str(header): re.sub(r"[\d ]", "", fold(header)) for header in headers}
    # Eurostat's grid calls the total T, beside M and F.
    has_total = {"m", "f"} <= set(plain.values()) or "grdid" in plain.values()
    counts = [
        header
        for header, words in plain.items()
        if _PEOPLE.fullmatch(words) or _CENSUS_CODES.fullmatch(header.lower()) or (words == "t" and has_total)
    ]
    return counts or [
        header for header, words in plain.items() if re.search(_PEOPLE_WORDS, words) and _density_m2(header)
    ]


def polygon_size_m2(table: Table, hints: Hints) -> float | None:
    """Measure the median of a table's polygons, or give None if its shapes are of another kind."""
    if table.shapes is not None:
        candidates = [table.shapes[:: 1 + len(table.shapes) // 500]]
    else:
        candidates = [parse_shapes(column.tolist()) for _, column in table.sample.head(20).items()]
    for shapes in (each[shapely.is_geometry(each)] for each in candidates):
        if len(shapes) and (shapely.get_dimensions(shapes) == 2).mean() > 0.5:
            stated = table.crs or int(shapely.get_srid(shapes[0]))
            return float(
                np.median(areas_m2(shapes, choose_crs(stated, hints.crs, shapely.get_coordinates(shapes))))
            )
    return None


def are_districts(size_m2: float | None) -> bool:
    """Tell whether polygons of this median size are larger than buildings."""
    return size_m2 is not None and size_m2 >= _SMALLEST_CELL_M2


def areas_m2(shapes: Geometries, crs: Any = WGS84) -> Floats:
    """Measure shapes in a projection that keeps areas everywhere."""
    return np.asarray(GeoSeries(shapes, crs=crs).to_crs("EPSG:6933").area, dtype=float)


def polygon_cells(table: Table, area: BaseGeometry, weight: Column | None, hints: Hints) -> PopulationCells:
    """Read a cell from each polygon of a table."""
    name, rows = table.name, read_shapes(table, what="population", hints=hints)
    weight = _count_column(list(rows.columns.drop("geometry")), name) if weight is None else weight
    if isinstance(weight, str):
        values = rows.iloc[:, find_column(list(rows), weight, "weight", name)].tolist()
    elif np.ndim(weight) != 1 or len(values := list(weight)) != len(rows):
        raise InputError(f"{option('weight')} must name a column, or give one value for each row of {name}.")
    shapes = rows.geometry.to_numpy().copy()
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapes[is_polygon] = mended_polygons(shapes[is_polygon])
    counts = parse_amounts(values, None, name, are_counts=True)
    label = table.row_word.replace("line", "row")
    return _table_cells(name, shapes, counts, weight, area, label, np.arange(1, len(rows) + 1))


def grid_cells(
    table: Table, area: BaseGeometry, weight: Column | None, hints: Hints
) -> PopulationCells | None:
    """Read a cell round each point of a regular grid. Give None if the points near the area form none."""
    box, frame = surroundings(area, _GRID_MARGIN_M).bounds, LocalFrame.centred_on(area)

    def is_near(lonlat: XY) -> Bools:
        return np.asarray(((lonlat >= box[:2]) & (lonlat <= box[2:])).all(axis=1))

    points = find_points(table, hints, is_near)
    centres = frame.project(points.to_lonlat(points.xy[points.kept]))
    if (steps := grid_steps(centres)) is None:
        return None
    weight = _count_column(list(table.frame), table.name) if weight is None else weight
    values = column_cells(table, points, weight, "weight")
    counts = parse_amounts(values, points.decimal_mark, table.name, are_counts=True)
    corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]]) @ steps
    shapes = frame.to_lonlat(np.asarray(shapely.polygons(centres[:, np.newaxis] + corners)))
    across, along = np.linalg.norm(steps, axis=1)
    warn(f"The points of {table.name} are taken for the centres of cells of {across:.0f} by {along:.0f} m.")
    return _table_cells(table.name, shapes, counts, weight, area, table.row_word, points.lines[points.kept])


def grid_steps(xy: XY) -> Floats | None:
    """Find the step east and the step north between points in metres, if they stand on a regular grid.

    The grid may be turned, as it is when it was made in another projection.
    """
    if len(xy := np.unique(xy, axis=0)) < 4:
        return None
    sample = xy[:: 1 + len(xy) // 2000]
    neighbours = _nearest(xy, sample, min(len(xy), 9))[:, 1:]
    offsets = (xy[neighbours] - sample[:, np.newaxis]).reshape(-1, 2)
    least, steps = max(2, _LEAST_STEP_SHARE * len(sample)), []
    for axis in (0, 1):
        ahead = offsets[offsets[:, axis] > np.abs(offsets[:, 1 - axis])]
        if len(ahead) < least:
            return None
        lengths = np.linalg.norm(ahead, axis=1)
        # The step is the shortest offset that many points share.
        typical = np.argsort(lengths, kind="stable")[int(least) // 2]
        is_alike = np.linalg.norm(ahead - ahead[typical], axis=1) < _STEP_TOLERANCE * lengths[typical]
        if is_alike.sum() < least or lengths[typical] < _SHORTEST_STEP_M:
            return None
        steps.append(ahead[is_alike].mean(axis=0))
    return np.array(steps)


def _nearest(xy: XY, places: XY, count: int) -> Ints:
    """Give the `count` points nearest to each place, the nearest first."""
    if len(xy) <= _FEW_POINTS:
        return np.argsort(np.hypot(*(places[:, np.newaxis] - xy).T).T, axis=1)[:, :count]
    from scipy.spatial import KDTree

    return np.asarray(KDTree(xy).query(places, k=count)[1])


def raster_cells(source: str, area: BaseGeometry, weight: Column | None, crs: Any) -> PopulationCells:
    """Read the cells of a raster, or of the tiles in a zip file, that meet the area's box."""
    name = source_name(source, "population")
    with open_rasters(source) as datasets:
        tiles = [_tile_cells(each, _band(each, weight, name), area, name, crs) for each in datasets]
    shapes, counts = map(np.concatenate, zip(*tiles, strict=True))
    return PopulationCells(name, shapes, counts)


def _count_column(headers: list[Any], name: str) -> str:
    if len(known := people_columns(headers)) != 1:
        raise InputError(
            f"It is not clear which column of {name} holds the counts. Give {option('weight')} one of: "
            f"{listed(known or headers)}. Or call that column, and no other, 'population'."
        )
    return known[0]


def _table_cells(
    name: str, shapes: Geometries, counts: Floats, weight: Column, area: BaseGeometry, label: str, rows: Any
) -> PopulationCells:
    """Keep the rows with a polygon, and report those in the area that have no count."""
    column = weight if isinstance(weight, str) else None
    has_area = shapely.area(shapes) > 0
    is_near = has_area & shapely.intersects(area, shapes)
    is_void = _undeclared_voids(counts)
    has_count = (counts >= 0) & ~is_void
    tally = Tally(name, "cell", label=label)
    for reason, faulty in (
        ("without a polygon", ~has_area),
        ("without a count", is_near & ~has_count & ~is_void),
    ):
        tally.add(reason, faulty.sum(), labels=rows[faulty])
    tally.report()
    _warn_of_voids(counts[is_near & is_void], name)
    shapes, counts = shapes[has_area], np.where(has_count, counts, np.nan)[has_area]
    are_people = not _NOT_RESIDENTS.search(fold(column or ""))
    return PopulationCells(name, shapes, _as_counts(counts, shapes, [column or ""], name), are_people, column)


def _undeclared_voids(values: Floats, greatest_storable: float = np.inf) -> Bools:
    """Find the values that stand for "no data" although the file does not say so."""
    is_mark, is_absurd = np.isin(values, _VOID_MARKS), values >= min(greatest_storable, _BEYOND_ANY_COUNT)
    others = values[~is_mark & ~is_absurd & (values >= 0)]
    stands_apart = values > _VOID_LEAP * others.max() if len(others) else is_mark.sum() > 1
    return np.asarray(is_absurd | (is_mark & stands_apart))


def _warn_of_voids(values: Floats, name: str) -> None:
    if len(values):
        marks = " and ".join(f"{mark:.10g}" for mark in np.unique(values)[:3])
        warn(
            f"In {name}, {marks} is taken to mean no data, so nobody is counted in "
            f"{counted(len(values), 'cell')}."
        )


def _density_m2(label: str) -> float | None:
    """Give the area to which a header or a band's unit refers, or None if it states no density.

    >>> _density_m2("persons/km²"), _density_m2("Einwohner_je_ha"), _density_m2("density, people per pixel")
    (1000000.0, 10000.0, None)
    """
    words = fold(label)
    if re.search(r"(per|je|pro) (\d+ ?k?m )?(grid ?)?(pixel|cell|zelle)|\bppp\b", words):
        return None
    # "pop_1km2" may name the size of the cells, but "per km2" never does.
    for pattern, square_metres in _SQUARE_METRES_IN.items():
        if re.search(rf"(?<!\d )(\b|(?<=per)|(?<=pop))({pattern})\b", re.sub(r"(\d)k", r"\1 k", words)):
            return square_metres
    return 1e6 if _DENSITY.search(words) else None


def _as_counts(values: Floats, shapes: Geometries, labels: list[str], name: str) -> Floats:
    """Turn densities into counts, if one of the `labels` says that they are densities."""
    for label in labels:
        if square_metres := _density_m2(label):
            per = {1e6: "km²", 1e4: "hectare", MILE_M**2: "square mile", 1: "m²"}.get(square_metres, "acre")
            warn(f"'{label}' in {name} is read as a density per {per}, and multiplied by each cell's area.")
            return values * areas_m2(shapes) / square_metres
    return values


def _tile_cells(
    dataset: Any, band: int, area: BaseGeometry, name: str, given_crs: Any
) -> tuple[Geometries, Floats]:
    """Read the cells that meet the area's box. Declared NoData is nobody, as it is in population grids."""
    if not (dataset.crs or given_crs):
        raise InputError(
            f"{name} does not say where it lies. Give {option('crs')}, or save it as a GeoTIFF with its CRS."
        )
    crs = choose_crs(dataset.crs and dataset.crs.to_wkt(), given_crs, np.reshape(dataset.bounds, (2, 2)))
    affine = np.reshape(dataset.transform, (3, 3))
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
    stored = masked.astype(float).filled(np.nan)
    values = stored * dataset.scales[band - 1] + dataset.offsets[band - 1]
    storable = np.iinfo(masked.dtype).max if masked.dtype.kind in "iu" else np.inf
    is_void = _undeclared_voids(stored, storable) | (values < 0)
    _warn_of_voids(stored[is_void], name)
    rows, columns = np.nonzero(is_void | (values > 0))
    squares = shapely.box(left + columns, top + rows, left + columns + 1, top + rows + 1)
    # The whole window, with a count of 0, records which land the raster covers.
    boxes = np.append(squares, np.array([shapely.box(left, top, right, bottom)]))
    placed = shapely.transform(boxes, lambda corners: corners @ steps + origin)
    shapes = GeoSeries(placed, crs=crs).to_crs(WGS84).to_numpy()
    values = np.append(np.where(is_void, np.nan, values)[rows, columns], 0)
    return shapes, _as_counts(values, shapes, _band_labels(dataset, band, name), name)


def _band_labels(dataset: Any, band: int, name: str) -> list[str]:
    """Give the band's unit, or else what describes the band."""
    tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(band)).items()}
    if unit := dataset.units[band - 1] or tags.get("units") or tags.get("unit"):
        return [unit]
    labels = list(filter(None, [dataset.descriptions[band - 1], tags.get("long_name")]))
    if not labels and re.search(r"densi|dichte|\bpd\b", fold(name)):
        warn(
            f"{name} is named like a density but states no unit, so its values are read as counts for each "
            "cell. If they are densities, set the band's unit to persons/km2."
        )
    return labels


def _band(dataset: Any, weight: Column | None, name: str) -> int:
    labels = [label or str(band) for band, label in enumerate(dataset.descriptions, 1)]
    if weight is None and dataset.count == 1:
        return 1
    if weight is None and len(known := people_columns(labels)) == 1:
        weight = known[0]
    if isinstance(weight, str) and weight.isdecimal() and 1 <= int(weight) <= dataset.count:
        return int(weight)
    if isinstance(weight, str) and weight in labels:
        return labels.index(weight) + 1
    raise InputError(
        f"Name the band of {name} that holds the counts. Give {option('weight')} one of: {listed(labels)}."
    )
