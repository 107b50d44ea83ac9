"""Read customers and sites, with their numeric columns, and report every row that is left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Ints, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import CUSTOMERS
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.amounts import parse_amounts, parse_kilograms
from emgrid_geo.readers.columns import Hints, find_column, row_names
from emgrid_geo.readers.points import Points, PointSource, find_points
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tables import Table, Wanted
from emgrid_geo.readers.tally import OUTSIDE, Tally
from emgrid_geo.readers.vectors import with_shapes

Column: TypeAlias = "str | Sequence[float] | Floats | pd.Series[Any]"
"""The name of a column, or a value for each row of the source."""

_NO_PLACE, _NULL_ISLAND, _SWAPPED = "without coordinates", "at (0, 0)", "with latitude and longitude swapped"
_BAD_NUMBER = {"weight": "with a bad weight", "parcel_kg": "with a bad parcel weight"}
_EDGE_DEG = 1e-9


@dataclass(frozen=True)
class Customers:
    """The usable customers inside the area. `numbers` counts the rows of the source from 1."""

    table: GeoDataFrame
    weights: Floats
    numbers: Ints
    names: Texts
    skipped: dict[str, int]
    parcel_kg: Floats | None = None


@dataclass(frozen=True)
class Sites:
    """Sites or existing depots, with their own columns in `table`."""

    table: GeoDataFrame
    names: Texts
    capacities: Floats | None = None


def read_customers(
    source: PointSource | Table,
    area: BaseGeometry,
    *,
    weight: Column | None = None,
    parcel_kg: Column | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    optional_columns: bool = False,
) -> Customers:
    """Read the customers inside an area.

    Parameters
    ----------
    source : path, table, records, pairs or shapes
    area : shapely.Polygon
        In longitude and latitude.
    weight, parcel_kg : str or array-like, optional
        Each customer's number of parcels, and what one of them weighs.
    lon, lat, crs, encoding : optional
        How to read a source that does not tell.
    optional_columns : bool
        Whether `lon` and `lat` may be meant for the sites alone.
    """
    hints, is_inside = Hints(lon, lat, crs, encoding, optional_columns), _inside(area)
    with open_table(source, "customers", (0,), hints) as table:
        points = find_points(table, hints, is_inside)
    CUSTOMERS.check(len(points.kept), "The area holds")
    faults = _faults(points, is_inside)
    usable = ~faults[_NULL_ISLAND][points.kept]
    if (swapped := int(faults[_SWAPPED].sum())) > usable.sum():
        raise InputError(
            f"Latitude and longitude are swapped in {table.name}: {swapped:,} of the customers would be in "
            f"the area the other way round, against {usable.sum():,} as written. {points.swap_remedy}"
        )
    values = {"weight": _weights(table, points, weight, parcel_kg)}
    if parcel_kg is not None:
        values["parcel_kg"] = parse_kilograms(
            column_cells(table, points, parcel_kg, "parcel_kg"),
            parcel_kg if isinstance(parcel_kg, str) else "",
            points.frame,
            points.decimal_mark,
            table.name,
        )
    for argument, numbers in values.items():
        is_bad = usable & ~(np.isfinite(numbers) & (numbers >= 0))
        faults[_BAD_NUMBER[argument]] = np.bincount(points.kept[is_bad], minlength=len(points.xy)) > 0
        usable &= ~is_bad
    tally = Tally(table.name, "customer", label=table.row_word, rank=Rank.DECISIVE)
    tally.add(OUTSIDE, len(points.xy) - usable.sum() - sum(faulty.sum() for faulty in faults.values()))
    for reason, faulty in faults.items():
        tally.add(reason, faulty.sum(), labels=points.lines[faulty])
    if not usable.any():
        raise InputError(f"No usable customer is in {table.name}: {_why_none(points, tally, area)}")
    tally.report()
    own, rows = points.frame[usable].reset_index(drop=True), points.kept[usable]
    located = with_shapes(own, shapely.points(points.to_lonlat(points.xy[rows])))
    weights, *kilograms = (numbers[usable] for numbers in values.values())
    return Customers(located, weights, rows + 1, row_names(own), tally.counts, *kilograms)


def read_sites(
    source: PointSource,
    area: BaseGeometry,
    *,
    noun: str,
    capacity: Column | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
) -> Sites:
    """Read sites, inside the area or not. They are few and each matters, so none may be faulty.

    The arguments are those of `read_customers`. Since `lon` and `lat` serve the customers too, they are
    passed over where they do not fit.
    """
    hints, is_inside = Hints(lon, lat, crs, encoding, optional=True), _inside(area)
    with open_table(source, f"{noun}s", (0,), hints) as table:
        for tried in (hints, replace(hints, lon=None, lat=None)):
            points = find_points(table, tried, lambda lonlat: np.ones(len(lonlat), dtype=bool))
            lonlat, faults = points.to_lonlat(points.xy), _faults(points, is_inside)
            if not (faults[_SWAPPED].any() and tried.lon):
                break
    if not len(lonlat):
        raise InputError(f"There is no {noun} in {table.name}. Add some points.")
    capacities = None if capacity is None else _numbers(table, points, capacity, "capacity")
    if capacities is not None:
        faults["without a capacity of 0 or more"] = ~(capacities >= 0)
    tally = Tally(table.name, noun, label=table.row_word)
    for reason, faulty in faults.items():
        tally.add(reason, faulty.sum(), labels=points.lines[faulty])
    if tally.counts:
        raise InputError(f"Found {', and '.join(tally.phrases())}. Correct or remove those rows.")
    if not (np.abs(lonlat) <= (180, 90)).all():
        raise InputError(
            f"The coordinates of {table.name} are not degrees. Give their CRS with {option('crs')}."
        )
    return Sites(with_shapes(points.frame, shapely.points(lonlat)), row_names(points.frame), capacities)


def _inside(area: BaseGeometry) -> Wanted:
    fence = area.buffer(_EDGE_DEG, join_style="mitre")
    west, south, east, north = fence.bounds
    shapely.prepare(fence)

    def is_inside(lonlat: Floats) -> Bools:
        lon, lat = lonlat.T
        inside: Bools = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        inside[inside] = shapely.intersects_xy(fence, lonlat[inside])
        return inside

    return is_inside


def _faults(points: Points, is_inside: Wanted) -> dict[str, Bools]:
    x, y = points.xy.T
    at_zero = (x == 0) & (y == 0)
    is_swapped = is_inside(points.to_lonlat(points.xy[:, ::-1])) & ~at_zero
    is_swapped[is_swapped] = ~is_inside(points.to_lonlat(points.xy[is_swapped]))
    return {_NO_PLACE: ~(np.isfinite(x) & np.isfinite(y)), _NULL_ISLAND: at_zero, _SWAPPED: is_swapped}


def _weights(table: Table, points: Points, weight: Column | None, parcel_kg: Column | None) -> Floats:
    """Take what the user gives, or else a column called `weight` if it holds numbers and no kilograms."""
    headers, ones = [str(header).strip().lower() for header in points.frame], np.ones(len(points.kept))
    if weight is not None:
        is_off = isinstance(weight, str) and weight == "none" and "none" not in headers
        return ones if is_off else _numbers(table, points, weight, "weight")
    is_taken = isinstance(parcel_kg, str) and parcel_kg.strip().lower() == "weight"
    weights = _numbers(table, points, "weight", "weight") if "weight" in headers and not is_taken else ones
    if np.isnan(weights).sum() >= len(weights) / 2:
        return ones
    if (weights != 1).any():
        warn(
            f"The column '{points.frame.columns[headers.index('weight')]}' is taken for the number of "
            f"parcels that each customer gets. If it is not, give {option('weight', 'none')}."
        )
    return weights


def _numbers(table: Table, points: Points, column: Column, argument: str) -> Floats:
    """Give the counts of the rows that were kept."""
    # A capacity is a whole number, so the coordinates' decimal mark says nothing of its "1.200".
    mark = None if argument == "capacity" else points.decimal_mark
    return parse_amounts(column_cells(table, points, column, argument), mark, table.name, are_counts=True)


def column_cells(table: Table, points: Points, column: Column, argument: str) -> list[Any]:
    """Give the cells of the rows that were kept, from the column that the option `argument` gives."""
    if isinstance(column, str):
        cells = points.frame.iloc[:, find_column(list(points.frame), column, argument, table.name)].tolist()
    else:
        # The points of a multipoint share their row, and the empty lines of a text table are no rows.
        rows = np.arange(len(points.xy)) if table.row_word == "line" else points.lines - 1
        if np.ndim(column) != 1 or len(column) != rows.max(initial=-1) + 1:
            raise InputError(
                f"{option(argument)} must name a column, or give one value for each of the "
                f"{rows.max(initial=-1) + 1:,} rows of {table.name}."
            )
        index = table.frame.index
        if isinstance(column, pd.Series) and table.row_word != "line" and index.is_unique:
            column = column.reindex(index) if set(column.index) == set(index) else column
        cells = list(np.array(list(column), dtype=object)[rows[points.kept]])
    return cells


def _why_none(points: Points, tally: Tally, area: BaseGeometry) -> str:
    if not tally.counts:
        return f"it has no rows. Add some, or use {option('customers', 'buildings')}."
    found = "it has " + ", and ".join(tally.phrases())
    for argument, reason in _BAD_NUMBER.items():
        if reason in tally.counts:
            return f"{found}. Each must be a number of 0 or more; check {option(argument)}."
    if OUTSIDE not in tally.counts:
        return f"{found}. Check {option('lon')} and {option('lat')}."
    x, y = np.median(
        points.to_lonlat(points.xy[np.isfinite(points.xy).all(axis=1) & points.xy.any(axis=1)]), axis=0
    )
    if max(abs(x), abs(y)) > 360:
        return (
            f"{found}. Coordinates such as ({x:.0f}, {y:.0f}) are not degrees. "
            f"Give their CRS with {option('crs')}."
        )
    return (
        f"{found}. They lie round lon {x:.4f}, lat {y:.4f}, and the area round lon {area.centroid.x:.4f}, "
        f"lat {area.centroid.y:.4f}. Check the area, the signs and {option('crs')}."
    )
