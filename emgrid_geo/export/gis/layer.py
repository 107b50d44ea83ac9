"""A table made ready for any GIS format: one geometry type, rounded coordinates, plain values."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Bools, Geometries
from emgrid_geo.base.text import OSM_CREDIT

FORMAT_VERSION = 1
DECIMALS = 7
"""About a centimetre."""
LICENCE_URL = "https://www.openstreetmap.org/copyright"
ATTRIBUTION = f"{OSM_CREDIT}, ODbL 1.0, {LICENCE_URL}"

Kind: TypeAlias = Literal["bool", "int", "real", "text", "date", "mixed"]

_KINDS: dict[type, Kind] = {bool: "bool", int: "int", float: "real", str: "text"}
_INT64 = range(-(2**63), 2**63)
_TYPES = ("Point", "LineString", "Polygon")
_COLLECT = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)
_DIMENSION_WHEN_EMPTY = {
    **dict.fromkeys(("depots", "customers", "vertices", "site_costs", "densest_places"), 0),
    **dict.fromkeys(("routes", "traffic", "grid", "border", "corridors"), 1),
}


@dataclass(frozen=True)
class Field:
    """A column that both JSON and SQLite can hold.

    `values` is an array of bool, int64 or float64, or else holds JSON values as objects, with dates and times
    as ISO 8601 text. It means nothing where `is_null`: in cells that are missing or not finite.
    """

    name: str
    kind: Kind
    values: NDArray[Any]
    is_null: Bools


@dataclass(frozen=True)
class Layer:
    """Features of one `dimension` (0 for points, 1 for lines, 2 for polygons). A shape may be None."""

    name: str
    dimension: int
    is_multi: bool
    shapes: Geometries
    fields: list[Field]

    @property
    def geometry_type(self) -> str:
        return f"Multi{_TYPES[self.dimension]}" if self.is_multi else _TYPES[self.dimension]


def prepare_layer(name: str, table: GeoDataFrame) -> Layer:
    """Round the table's coordinates, give its shapes one type, and turn its columns into plain values."""
    shapes = table.geometry.to_numpy()
    dimension = int(shapely.get_dimensions(shapes).max(initial=-1))
    if dimension < 0:
        dimension = _DIMENSION_WHEN_EMPTY.get(name, 2)
    shapes = _rounded(shapes, dimension)
    shapes[shapely.is_empty(shapes)] = None
    type_ids = shapely.get_type_id(shapes)
    is_multi = type_ids >= shapely.GeometryType.MULTIPOINT
    if is_multi.any():
        single = (type_ids >= 0) & ~is_multi
        shapes[single] = _COLLECT[dimension](shapes[single][:, None])
    columns = pd.DataFrame(table).drop(columns=table.active_geometry_name)
    names = unique_names([str(name) for name in columns.columns], ignore_case=False)
    fields = [_field(name, columns.iloc[:, position]) for position, name in enumerate(names)]
    return Layer(name, dimension, bool(is_multi.any()), shapes, fields)


def unique_names(names: list[str], *, ignore_case: bool, reserved: Iterable[str] = ()) -> list[str]:
    """Number each name that repeats an earlier or a reserved one.

    >>> unique_names(["Name", "name", "name_2"], ignore_case=True)
    ['Name', 'name_3', 'name_2']
    """
    key = str.lower if ignore_case else str
    given, used, unique = set(map(key, names)), set(map(key, reserved)), []
    for name in names:
        free, number = name, 1
        while key(free) in used or (number > 1 and key(free) in given):
            number += 1
            free = f"{name}_{number}"
        used.add(key(free))
        unique.append(free)
    return unique


def _rounded(shapes: Geometries, dimension: int) -> Geometries:
    # OpenStreetMap's own shapes have seven decimals already, and a city has many.
    lonlat, owner = shapely.get_coordinates(shapes, return_index=True)
    moves = shapely.has_z(shapes)
    moves[owner[(np.round(lonlat, DECIMALS) != lonlat).any(axis=1)]] = True
    moved = shapely.transform(shapes[moves], lambda lonlat: np.round(lonlat, DECIMALS) + 0.0)  # no minus zero
    if dimension == 2:
        # Rounding can make the edges of a sliver cross. Snapping cannot, but is far slower.
        broken = ~shapely.is_valid(moved)
        mended = shapely.make_valid(shapes[moves][broken], method="structure", keep_collapsed=False)
        moved[broken] = shapely.set_precision(mended, 10.0**-DECIMALS)
    rounded = shapes.copy()
    rounded[moves] = moved
    return rounded


def _field(name: str, column: pd.Series[Any]) -> Field:
    is_null, code = column.isna().to_numpy(), column.dtype.kind
    if code == "f":
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        if (width := getattr(column.dtype, "itemsize", 8)) < 8:
            # Through text, so that a float32's 0.1 does not come out as 0.10000000149.
            numbers = numbers.astype(f"f{width}").astype(str).astype(float)
        return Field(name, "real", numbers, ~np.isfinite(numbers))
    if code == "b":
        return Field(name, "bool", column.to_numpy(dtype=bool, na_value=False), is_null)
    if code == "i":
        return Field(name, "int", column.to_numpy(dtype=np.int64, na_value=0), is_null)
    values = np.where(is_null, np.array(None), column.to_numpy(dtype=object))
    types = set(map(type, values)) - {type(None)}
    if types <= {str}:
        return Field(name, "text", values, is_null)
    plain = np.fromiter(map(_plain, values), dtype=object, count=len(values))
    is_null = np.array([value is None for value in plain])
    return Field(name, "date" if types == {dt.date} else _kind_of(plain[~is_null]), plain, is_null)


def _kind_of(values: NDArray[Any]) -> Kind:
    types = set(map(type, values))
    if any(type(value) is int and value not in _INT64 for value in values):
        return "mixed"
    if types == {int, float}:
        return "real"
    return _KINDS.get(types.pop(), "mixed") if len(types) == 1 else "mixed"


def _plain(value: object) -> object:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else str(value)
