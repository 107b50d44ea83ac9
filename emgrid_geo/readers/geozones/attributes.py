"""Read zones from ordinary GIS layers: the FAA's facility maps, and layers with the columns of ED-269."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.readers.geozones import eurocae, volumes
from emgrid_geo.readers.geozones.volumes import UNLIMITED, Volume

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_LIMIT_KEYS = ("lower", "upper", "lowerLimit", "upperLimit")
_KEYS = (
    *_LIMIT_KEYS,
    *("lowerReference", "upperReference", "lowerVerticalReference", "upperVerticalReference"),
    *("uom", "uomDimensions", "name", "identifier", "type", "restriction", "zoneAuthority"),
    *("applicability", "limitedApplicability", "CEILING", "UNIT", "APT1_NAME"),
)
_SHAPEFILE_NAME_LENGTH = 10


def carries_limits(table: GeoDataFrame) -> bool:
    """Tell whether a layer's columns give its zones heights or official types."""
    return any(
        eurocae.stated_type(row) or any(key in row for key in ("CEILING", *_LIMIT_KEYS))
        for row in _rows(table)
    )


def read_layer(table: GeoDataFrame) -> list[Volume]:
    """Read a volume from each row of a layer in longitude and latitude."""
    shapes = [shapely.Polygon() if shape is None else shape for shape in table.geometry]
    is_facility_map = "CEILING" in _columns(table.columns).values()
    return [
        _facility_cell(row, shape, number)
        if is_facility_map
        else eurocae.zone_volume(row, row, shape, None, (), number)
        for number, (row, shape) in enumerate(zip(_rows(table), shapes, strict=True), start=1)
    ]


def _columns(names: Iterable[Any]) -> dict[Any, str]:
    """Match column names to our keys, whatever their case, and also where a shapefile has cut them."""

    def plain(name: Any) -> str:
        return re.sub(r"[\W_]", "", str(name)).lower()

    keys = {plain(key[:_SHAPEFILE_NAME_LENGTH]): key for key in _KEYS} | {plain(key): key for key in _KEYS}
    return {name: keys[plain(name)] for name in names if plain(name) in keys}


def _rows(table: GeoDataFrame) -> list[dict[str, Any]]:
    columns = _columns(table.columns)
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for name, key in columns.items():
        for row, cell in zip(rows, table[name], strict=True):
            if pd.isna(cell) is not True:
                row[key] = cell.tolist() if isinstance(cell, np.ndarray) else cell
    return rows


def _facility_cell(row: Mapping[str, Any], shape: BaseGeometry, number: int) -> Volume:
    """Read a cell as the airspace above its ceiling. The FAA's ceilings are in feet above ground."""
    unit = str(row.get("UNIT", "feet")).lower()
    ceiling = volumes.read_height(row.get("CEILING"), unit, "AGL")
    lower, upper, doubts = volumes.widest_limits(ceiling, UNLIMITED)
    stated = str(row.get("CEILING", "unknown")).removesuffix(".0")
    airport = row.get("APT1_NAME") or row.get("name")
    return Volume(
        name=f"{airport or f'cell {number}'} (ceiling {stated} {unit})",
        type=volumes.HEIGHT_LIMIT,
        shape=shape,
        lower=lower,
        upper=upper,
        authority="FAA" if "APT1_NAME" in row else None,
        doubts=doubts,
    )
