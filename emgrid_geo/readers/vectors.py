"""Find the shapes of any source, and bring them from any CRS to longitude and latitude."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyproj import CRS
from pyproj.exceptions import CRSError, ProjError
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.readers.columns import Hints, find_place, fold, row_names
from emgrid_geo.readers.coordinates import circle, parse_number, parse_shapes
from emgrid_geo.readers.features import mended_polygons, surroundings
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tables import Table
from emgrid_geo.readers.tally import Tally

ShapeSource: TypeAlias = (
    FilePath | BaseGeometry | Sequence[BaseGeometry] | GeoDataFrame | GeoSeries | Mapping[str, Any]
)

# An edge is straight in the CRS of its file. In pieces this long it strays by about 10 cm in another.
_LONGEST_EDGE_M, _LONGEST_EDGE_DEG = 2_000.0, 0.02
_NEAR_M, _CUT_M = 5_000.0, 25_000.0
_RADIUS = re.compile(r"(?:m |circle |buffer )?(?:radius|radio|rayon|raio|raggio) ?(?:in )?(\w*)")
_UNITS = {
    "m?|met(er|re)s?": 1.0,
    "km|kilomet.*": 1000.0,
    "ft|feet|foot": 0.3048,
    "nmi?|nautical.*": 1852.0,
    "mi|miles?": 1609.344,
}


def read_shapes(
    source: ShapeSource | Table,
    *,
    what: str,
    dimensions: Sequence[int] = (0, 1, 2),
    hints: Hints | None = None,
    near: BaseGeometry | None = None,
) -> GeoDataFrame:
    """Read a source's rows in longitude and latitude, without Z. A row's shape may be None.

    The arguments are those of `open_table`. Where no points are wanted, a point that states a radius becomes
    its circle.
    """
    hints = hints or Hints()
    with open_table(source, what, dimensions, hints, near) as opened:
        table = find_shapes(opened, hints, near)
    assert table.shapes is not None
    shapes = shapely.force_2d(table.shapes)
    shapes[shapely.is_empty(shapes)] = None
    crs = choose_crs(table.crs, hints.crs, shapely.get_coordinates(shapes))
    if crs.is_projected:
        shapes = _split_edges(shapes, _LONGEST_EDGE_M / crs.axis_info[0].unit_conversion_factor, table.name)
    try:
        lonlat = GeoSeries(shapes, crs=crs).to_crs(WGS84).to_numpy()
    except ProjError as error:
        raise InputError(
            f"The CRS of {table.name} has no place on the globe. Export it in EPSG:4326."
        ) from error
    if len(corners := shapely.get_coordinates(lonlat)) and not are_degrees(corners).any():
        x, y = shapely.get_coordinates(shapes)[0]
        raise InputError(
            f"The coordinates of {table.name}, such as ({x:g}, {y:g}), are not longitude and latitude. "
            "If they are projected, save the file with its CRS (for customers and sites, "
            f"{option('crs')} also does); if they are swapped, put longitude first."
        )
    own = table.frame.reset_index(drop=True)
    return with_shapes(own, lonlat if 0 in dimensions else _with_circles(lonlat, own, table.name))


def find_shapes(table: Table, hints: Hints, near: BaseGeometry | None = None) -> Table:
    """Give a table with shapes, making them from its columns if its format has none."""
    if table.shapes is not None:
        return table
    place = find_place(table.sample, table.name, hints, prefer="shape")
    crs, box = place.srid(table.sample), near and surroundings(near, _NEAR_M).bounds

    def wanted(xy: Floats) -> Bools:
        is_far = ((xy < box[:2]) | (xy > box[2:])).any(axis=1) if box else False
        return ~(are_degrees(xy) & is_far)

    xy, _, kept, frame = table.select(place, wanted)
    if place.form != "shape":
        points = np.array(shapely.points(xy[kept]))
        points[~np.isfinite(xy[kept]).all(axis=1)] = None
        return Table(table.name, frame, points)
    column = table.frame.columns[place.indices[0]]
    cells = frame.get(column, pd.Series(None, frame.index))
    return Table(table.name, frame.drop(columns=column, errors="ignore"), parse_shapes(cells.tolist()), crs)


def near_area(table: GeoDataFrame, area: BaseGeometry, name: str, noun: str = "zone") -> GeoDataFrame:
    """Prepare valid shapes in longitude and latitude for the area's local projection.

    Those that are far from the area are left out and counted, those that reach very far are cut, and long
    edges are split. The rows keep their columns and their index.
    """
    near, limits = (surroundings(area, metres).envelope for metres in (_NEAR_M, _CUT_M))
    shapes = table.geometry.to_numpy().copy()
    west, south, east, north = shapely.bounds(shapes).T
    # A small zone across the antimeridian, written from 179 to -179, would be a band round the globe.
    for row in np.flatnonzero((west < -150) & (east > 150) & (north - south < 30)):
        if (np.abs(shapely.get_coordinates(shapes[row])[:, 0]) > 150).all():
            shapes[row] = shapely.make_valid(
                shapely.transform(shapes[row], lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
            )
    # Longitudes may run from 0 to 360.
    is_wrapped = (shapely.bounds(shapes)[:, 2] > 180) & (area.bounds[0] < 0)
    shapes[is_wrapped] = shapely.transform(shapes[is_wrapped], lambda xy: xy - (360, 0))
    is_near = shapely.intersects(near, shapes)
    # A mask of the world meets every place but its hole, and so proves no swap.
    is_swapped = (
        ~is_near & (east - west < 30) & shapely.intersects(shapely.transform(near, np.fliplr), shapes)
    )
    if is_swapped.any() and not is_near.any():
        raise InputError(
            f"Latitude and longitude seem to be swapped in {name}: no {noun} is near the area, but with the "
            "other order one is. Put longitude first."
        )
    labels = np.array(
        [label or f"number {row + 1}" for row, label in enumerate(row_names(table))], dtype=object
    )
    tally, is_far = Tally(name, noun), ~is_near & ~is_swapped
    tally.add(f"more than {_NEAR_M / 1000:.0f} km from the area", is_far.sum())
    tally.add(
        "with latitude first, it seems",
        is_swapped.sum(),
        labels=labels[is_swapped],
        remedy="Put longitude first.",
    )
    tally.report()
    for row in np.flatnonzero(is_near & ~shapely.covers(limits, shapes)):
        parts = shapely.get_parts(shapes[row].intersection(limits))
        shapes[row] = shapely.union_all(
            parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shapes[row])]
        )
    kept: GeoDataFrame = table[is_near].set_geometry(
        _split_edges(shapes[is_near], _LONGEST_EDGE_DEG, name), crs=WGS84
    )
    return kept


def repair_polygons(polygons: Geometries, name: str) -> Geometries:
    """Make polygons valid, with a warning. One that has no area is refused."""
    broken = ~shapely.is_valid(polygons)
    if not broken.any():
        return polygons
    mended = mended_polygons(polygons)
    if shapely.is_empty(mended).any():
        raise InputError(f"A polygon in {name} has no area. Draw it again.")
    reason = shapely.is_valid_reason(polygons[broken][0]).partition("[")[0].lower()
    warn(f"Repaired {counted(int(broken.sum()), 'invalid polygon')} in {name} ({reason}). Check the map.")
    return mended


def choose_crs(stated: Any, given: Any, corners: Floats) -> CRS:
    """Take the CRS that a source states, or else the one that the user gives, or else WGS 84."""
    try:
        crs = CRS.from_user_input(stated or given or WGS84)
    except CRSError as error:
        raise InputError(f"The CRS {stated or given!r} is unknown. Give a code such as EPSG:3435.") from error
    # One given CRS serves the customers and the sites, though only one of them may be projected.
    is_degrees = (np.abs(corners) > 0).any() and not (np.abs(corners) > 180).any()
    return CRS(WGS84) if not stated and crs.is_projected and is_degrees else crs


def with_shapes(own: pd.DataFrame, shapes: Any) -> GeoDataFrame:
    """Put shapes in longitude and latitude beside the user's columns, even if one is called `geometry`."""
    return GeoDataFrame(own.rename(columns={"geometry": "geometry_input"}), geometry=shapes, crs=WGS84)


def are_degrees(corners: Floats) -> Bools:
    return np.asarray((np.abs(corners) <= (360, 90)).all(axis=1))


def _split_edges(shapes: Geometries, longest: float, name: str) -> Geometries:
    shapes, bounds = shapes.copy(), shapely.bounds(shapes)
    spans = np.hypot(*(bounds[:, 2:] - bounds[:, :2]).T)
    # Nothing on the globe is 100,000 pieces long, and GEOS would drop parts of an invalid polygon.
    is_long = (spans > longest) & (spans < 1e5 * longest) & (shapely.length(shapes) > 0)
    shapes[is_long] = shapely.segmentize(repair_polygons(shapes[is_long], name), longest)
    return shapes


def _with_circles(shapes: Geometries, own: pd.DataFrame, name: str) -> Geometries:
    headers = {fold(header): index for index, header in enumerate(own)}
    radii = {index: found[1] for header, index in headers.items() if (found := _RADIUS.fullmatch(header))}
    # Beside a ceiling, a plain `unit` is that of the ceiling.
    has_heights = any(re.search("ceil|floor|upper|lower|alt|height", header) for header in headers)
    unit_header = re.compile(f"(radius ){'' if has_heights else '?'}(units?|uom)")
    units = next(
        (cells_of(own.iloc[:, at]) for header, at in headers.items() if unit_header.fullmatch(header)), None
    )
    shapes = shapes.copy()
    for index, header_unit in radii.items():
        cells = cells_of(own.iloc[:, index])
        for row in np.flatnonzero(
            (shapely.get_dimensions(shapes) == 0) & are_degrees(shapely.bounds(shapes)[:, :2])
        ):
            number, unit = re.split(r"\s*(?=[a-z]|$)", str(cells[row]).lower().strip(), maxsplit=1)
            unit = unit or header_unit or ("" if units is None else str(units[row] or "").lower())
            factor = next((metres for words, metres in _UNITS.items() if re.fullmatch(words, unit)), np.nan)
            if 0 < (radius := parse_number(number, "." if factor <= 1 else None) * factor) < 1e7:
                if not unit and radius < 10:
                    warn(f"A radius of {number} in {name} is read as metres. If it is not, add its unit.")
                centres = shapely.get_coordinates(shapes[row])
                shapes[row] = shapely.union_all([circle(lon, lat, radius) for lon, lat in centres])
    return shapes
