"""Find the place of each row of any source, as a point in longitude and latitude."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.frame import WGS84, axes_of
from emgrid_geo.base.limits import CUSTOMERS
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.readers.columns import Hints, find_place
from emgrid_geo.readers.tables import Table, Wanted
from emgrid_geo.readers.vectors import ShapeSource, choose_crs, read_shapes

PointSource: TypeAlias = ShapeSource | pd.DataFrame


@dataclass(frozen=True)
class Points:
    """Every row's place, and the user's columns for the rows that were wanted.

    Attributes
    ----------
    xy : ndarray
        The coordinates as written, x first; NaN where a row has none.
    lines : ndarray
        What the user calls each row, such as its line in the file.
    kept, frame : ndarray, DataFrame
        The positions of the wanted rows, and their columns.
    swap_remedy : str
        What to do if x and y are the wrong way round.
    to_lonlat : callable
        Turns `xy` into longitude and latitude.
    decimal_mark : str or None
        The mark that the coordinates use, if they are text.
    """

    xy: Floats
    lines: Ints
    kept: Ints
    frame: pd.DataFrame
    swap_remedy: str
    to_lonlat: Callable[[Floats], Floats] = np.asarray
    decimal_mark: str | None = None


def find_points(table: Table, hints: Hints, wanted: Wanted) -> Points:
    """Find every row's point, and keep the columns of the rows that are `wanted` by their lon and lat."""
    if table.shapes is not None and (hints.optional or not (hints.lon or hints.lat)):
        return _from_shapes(table, hints, wanted)
    is_projected = choose_crs(None, hints.crs, np.empty((0, 2))).is_projected
    place = find_place(table.sample, table.name, hints, prefer="plane" if is_projected else "degrees")
    crs = choose_crs(place.srid(table.sample), hints.crs, place.parse(place.cells(table.sample)))
    transformer = None if crs == WGS84 else Transformer.from_crs(crs, WGS84, always_xy=True)

    def to_lonlat(xy: Floats) -> Floats:
        return np.column_stack(transformer.transform(*axes_of(xy))) if transformer else xy

    x, y = (str(table.frame.columns[place.indices[end]]) for end in (0, -1))
    remedy = {
        "two": f"Give {option('lon', y)} and {option('lat', x)}.",
        "shape": "Write the points with longitude first.",
        "lat, lon": f"Head the column '{x}' as 'lon, lat'.",
        "lon, lat": f"Head the column '{x}' as 'lat, lon'.",
    }[place.form]
    selection = table.select(place, lambda xy: wanted(to_lonlat(xy)), CUSTOMERS)
    return Points(*selection, remedy, to_lonlat, table.decimal_mark(place))


def _from_shapes(table: Table, hints: Hints, wanted: Wanted) -> Points:
    shapes = read_shapes(table, what="points", hints=hints).geometry.to_numpy()
    is_several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    rows = np.repeat(np.arange(len(shapes)), np.where(is_several, shapely.get_num_geometries(shapes), 1))
    singles = shapes[rows]
    singles[is_several[rows]] = shapely.get_parts(shapes[is_several])
    if (is_wide := shapely.get_dimensions(singles) > 0).any():
        wide = counted(int(is_wide.sum()), "line or polygon", "lines or polygons")
        warn(f"For {wide} in {table.name}, a point on each stands for it.")
        singles[is_wide] = shapely.point_on_surface(singles[is_wide])
    xy = shapely.bounds(singles)[:, :2]
    kept = np.flatnonzero(wanted(xy))
    frame = table.frame.iloc[rows[kept]].reset_index(drop=True)
    return Points(xy, rows + 1, kept, frame, "Export the points with longitude first.")
