"""Customers and sites from any table or vector file. Every row that is left out is counted."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Ints, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.limits import CUSTOMERS
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.points import Hints, Points, PointSource, read_points
from emgrid_geo.readers.tables.columns import find_column, row_names
from emgrid_geo.readers.tables.numbers import is_decimal, parse_number
from emgrid_geo.readers.vectors import source_name, with_shapes

OUTSIDE = "outside the area"
_NO_PLACE, _NULL_ISLAND, _BAD_WEIGHT = "without coordinates", "at (0, 0)", "with a bad weight"
_SWAPPED = "with latitude and longitude swapped"
_LINES_LISTED = 10
_EDGE_DEG = 1e-9


@dataclass(frozen=True)
class Customers:
    """The usable customers inside the area. `numbers` counts the rows of the source from 1."""

    table: GeoDataFrame
    weights: Floats
    numbers: Ints
    names: Texts
    skipped: dict[str, int]


def read_customers(
    source: PointSource,
    area: BaseGeometry,
    *,
    weight: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
) -> Customers:
    name, fence = source_name(source, "customers"), _Fence(area)
    points = read_points(source, "customers", Hints(lon, lat, crs), fence.holds)
    CUSTOMERS.check(len(points.kept), "The area holds")
    faults = _faults(points, fence)
    faults[_SWAPPED][points.kept] = False
    rows = np.flatnonzero(~faults[_NULL_ISLAND][points.kept])
    _refuse_swapped(points, faults, len(rows), name)
    weights = _weights(points, weight, name)[rows]
    is_good = np.isfinite(weights) & (weights >= 0)
    faults[_BAD_WEIGHT] = np.zeros(len(points.xy), dtype=bool)
    faults[_BAD_WEIGHT][points.kept[rows[~is_good]]] = True
    rows, weights = rows[is_good], weights[is_good]

    counts = {reason: int(faulty.sum()) for reason, faulty in faults.items()}
    counts = {OUTSIDE: len(points.xy) - len(rows) - sum(counts.values())} | counts
    skipped = {reason: count for reason, count in counts.items() if count}
    if not len(rows):
        raise InputError(f"No usable customer is in {name}: {_why_none(points, faults, skipped, area)}")
    if OUTSIDE in skipped:
        warn(f"Left out {counted(skipped[OUTSIDE], 'customer')} {OUTSIDE}.")
    _report(points, faults, name)
    own, places = points.table.iloc[rows].reset_index(drop=True), points.kept[rows]
    table = with_shapes(own, shapely.points(points.to_lonlat(points.xy[places])), WGS84)
    return Customers(table, weights, places + 1, row_names(own), skipped)


def read_sites(source: PointSource, area: BaseGeometry, *, noun: str, crs: Any = None) -> GeoDataFrame:
    """Points with a `name`, inside the area or not. They are few and each matters, so none may be faulty."""
    name, fence = source_name(source, f"{noun}s"), _Fence(area)
    points = read_points(source, f"{noun}s", Hints(crs=crs), lambda lonlat: np.ones(len(lonlat), dtype=bool))
    lonlat, faults = points.to_lonlat(points.xy), _faults(points, fence)
    faults[_SWAPPED] &= ~fence.holds(lonlat)
    if not len(lonlat):
        raise InputError(f"There is no {noun} in {name}. Add some points.")
    for reason, faulty in faults.items():
        if faulty.any():
            listed = f"{counted(int(faulty.sum()), noun)} {reason} ({_lines(points, faulty)})"
            raise InputError(f"There is a fault in {name}: {listed}. Correct or remove those rows.")
    if not (np.abs(lonlat) <= (180, 90)).all():
        raise InputError(f"The coordinates of {name} are not degrees. Give their CRS with --crs.")
    return GeoDataFrame({"name": row_names(points.table)}, geometry=shapely.points(lonlat), crs=WGS84)


class _Fence:
    def __init__(self, area: BaseGeometry) -> None:
        self._area = area.buffer(_EDGE_DEG, join_style="mitre")
        self._bounds = self._area.bounds
        shapely.prepare(self._area)

    def holds(self, lonlat: Floats) -> Bools:
        (west, south, east, north), (lon, lat) = self._bounds, lonlat.T
        inside: Bools = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        inside[inside] = shapely.intersects_xy(self._area, lonlat[inside])
        return inside


def _faults(points: Points, fence: _Fence) -> dict[str, Bools]:
    x, y = points.xy.T
    at_zero = (x == 0) & (y == 0)
    return {
        _NO_PLACE: ~(np.isfinite(x) & np.isfinite(y)),
        _NULL_ISLAND: at_zero,
        _SWAPPED: fence.holds(points.to_lonlat(points.xy[:, ::-1])) & ~at_zero,
    }


def _refuse_swapped(points: Points, faults: dict[str, Bools], inside: int, name: str) -> None:
    if (swapped := int(faults[_SWAPPED].sum())) > inside:
        raise InputError(
            f"Latitude and longitude are swapped in {name}: {counted(swapped, 'customer')} would be in the "
            f"area the other way round, against {inside:,} as written. {points.swap_remedy}"
        )


def _weights(points: Points, column: str | None, name: str) -> Floats:
    """From the column that the user names, or from one called `weight` if it holds numbers."""
    table = points.table
    headers, ones = [str(header) for header in table.columns], np.ones(len(table))
    plain = [header.strip().lower() for header in headers]
    if (column is None and "weight" not in plain) or (column == "none" and "none" not in plain):
        return ones
    index = find_column(headers, column or "weight", "--weight", name)
    cells = table.iloc[:, index].tolist()
    weights = np.array([parse_number(cell, points.decimal_mark) for cell in cells], dtype=float)
    if column is None and np.isnan(weights).sum() >= len(weights) / 2:
        return ones
    if column is None and (weights != 1).any():
        warn(f"The column '{headers[index]}' is taken for parcels a customer. Else give --weight none.")
    for cell, value in zip(cells, weights, strict=True):
        if (
            value >= 1000
            and re.fullmatch(r"\d{1,3}[.,]\d{3}", str(cell))
            and not is_decimal(cell, points.decimal_mark)
        ):
            warn(f"The weight '{cell}' is read as {value:.0f}, by the decimal mark of the coordinates.")
            break
    return weights


def _report(points: Points, faults: dict[str, Bools], name: str) -> None:
    for reason, faulty in faults.items():
        if faulty.any():
            customers = counted(int(faulty.sum()), "customer")
            warn(f"Left out {customers} {reason} ({_lines(points, faulty)} of {name}).")


def _lines(points: Points, faulty: Bools) -> str:
    lines = points.lines[faulty]
    listed = ", ".join(map(str, lines[:_LINES_LISTED])) + ", ..." * (len(lines) > _LINES_LISTED)
    return f"{points.line_word}{'s' * (len(lines) > 1)} {listed}"


def _why_none(points: Points, faults: dict[str, Bools], skipped: dict[str, int], area: BaseGeometry) -> str:
    if not skipped:
        return "it has no rows. Add some, or use --customers buildings."
    tally = ", ".join(
        f"{count:,} {reason}" + (f" ({_lines(points, faults[reason])})" if reason in faults else "")
        for reason, count in skipped.items()
    )
    if _BAD_WEIGHT in skipped:
        return f"{tally}. A weight is a number from 0; check --weight."
    if OUTSIDE not in skipped:
        return f"{tally}. Check --lon and --lat."
    x, y = np.median(points.to_lonlat(points.xy[~faults[_NO_PLACE] & ~faults[_NULL_ISLAND]]), axis=0)
    if max(abs(x), abs(y)) > 360:
        return f"{tally}. Coordinates such as ({x:.0f}, {y:.0f}) are not degrees. Give their CRS with --crs."
    return (
        f"{tally}. They lie round lon {x:.4f}, lat {y:.4f}, and the area round lon {area.centroid.x:.4f}, "
        f"lat {area.centroid.y:.4f}. Check the area, the signs and --crs."
    )
