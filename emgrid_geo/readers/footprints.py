"""A city's own building file, or osmnx's buildings table."""

import re

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.features import make_table, mended_polygons, surroundings
from emgrid_geo.readers.heights import FOOT_M, STOREY_M, parse_height
from emgrid_geo.readers.tables.columns import find_column, row_names
from emgrid_geo.readers.vectors import ShapeSource, read_shapes, source_name

_UNITS_M = {"m": 1.0, "ft": FOOT_M, "storeys": STOREY_M}
_OWNER = "(building|bldg|est|max|total|measured|num|no|noof|numberof|n)?"
_HEIGHT = re.compile(rf"{_OWNER}(height|hgt)(roof|roo)?(?P<unit>m|meters|metres|ft|feet)?")
_STOREYS = re.compile(rf"{_OWNER}(levels|storeys|stories|floors)")


def read_footprints(source: ShapeSource, area: BaseGeometry, height_column: str | None) -> GeoDataFrame:
    """The `buildings` table. `height_column` may end in its unit: `:m`, `:ft` or `:storeys`."""
    name, near = source_name(source, "buildings"), surroundings(area)
    table = read_shapes(source, what="buildings", dimensions=(2,), near=near.envelope)
    is_polygon = shapely.get_dimensions(table.geometry.to_numpy()) == 2
    # osmnx returns every entrance node that is tagged as a building, so its points are no news.
    if "building" not in table and (others := int((~is_polygon).sum())):
        warn(f"Left out {counted(others, 'feature')} of {name} that are not polygons.")
    is_whole = _is_tagged(table, "building")
    is_part = _is_tagged(table, "building:part") & ~is_whole
    if "building" not in table:
        is_whole = ~is_part
    shapes = table.geometry.to_numpy().copy()
    kept = is_polygon & (is_whole | is_part)
    shapes[kept] = mended_polygons(shapes[kept])
    kept &= shapely.intersects(near, shapes)
    if not kept.any():
        raise InputError(f"No polygon of {name} lies in the area. Check the file and its CRS.")
    table = table[kept]
    columns = {
        "name": row_names(table),
        "height_m": _heights(table, height_column, name),
        "part": is_part[kept],
    }
    return make_table("buildings", shapes[kept], columns)


def _is_tagged(table: GeoDataFrame, key: str) -> Bools:
    if key not in table:
        return np.zeros(len(table), dtype=bool)
    return np.asarray(table[key].notna() & (table[key].astype(str) != "no"), dtype=bool)


def _heights(table: GeoDataFrame, chosen: str | None, name: str) -> Floats:
    """Of several columns, the tallest reading."""
    headers = [str(column) for column in table.columns]
    if chosen is None:
        units = {index: unit for index, header in enumerate(headers) if (unit := _unit_in_name(header))}
    else:
        column, _, unit = chosen.rpartition(":")
        column, unit = (column, unit) if unit in _UNITS_M else (chosen, _unit_in_name(chosen) or "?")
        units = {find_column(headers, column, "--height-column", name): unit}
    if not units:
        warn(f"No column of {name} is known as a height or as storeys. Name one with --height-column.")
    heights = np.full(len(table), np.nan)
    for index, unit in units.items():
        if unit == "?":
            warn(
                f"{headers[index]} in {name} is read as metres. "
                f"Else give --height-column {headers[index]}:ft or {headers[index]}:storeys."
            )
        read = [parse_height(value, _UNITS_M.get(unit, 1.0)) for value in table.iloc[:, index]]
        heights = np.fmax(heights, read)
    return heights


def _unit_in_name(header: str) -> str | None:
    """A key of `_UNITS_M`; "?" for a height in an unstated unit; None for another kind of column."""
    plain = re.sub(r"[^a-z]", "", header.lower())
    if _STOREYS.fullmatch(plain):
        return "storeys"
    if not (height := _HEIGHT.fullmatch(plain)):
        return None
    if height["unit"]:
        return "ft" if height["unit"].startswith("f") else "m"
    return "m" if header in ("height", "building:height", "est_height") else "?"
