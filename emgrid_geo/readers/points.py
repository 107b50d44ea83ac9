"""The rows of any table or vector file as points in longitude and latitude, a block at a time."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from pyproj import Transformer

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.frame import WGS84, axes_of
from emgrid_geo.base.limits import CUSTOMERS, TABLE_ROWS
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.opening import first_text, input_layer
from emgrid_geo.readers.tables.batches import Batch
from emgrid_geo.readers.tables.columns import PlaceColumns, axis_candidates, find_place_columns
from emgrid_geo.readers.tables.rows import SUFFIXES, Table, open_table
from emgrid_geo.readers.vectors import WKT_START, ShapeSource, is_literal, parse_crs, read_shapes, source_name

PointSource: TypeAlias = ShapeSource | pd.DataFrame
Wanted: TypeAlias = Callable[[Floats], Any]

_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Points:
    """Every row's place, and the user's columns for the rows that were wanted.

    Attributes:
        xy: As written, x first; NaN where a row has no coordinates.
        lines: What the user calls each row, such as its line in the file.
        line_word: `line`, `row` or `feature`.
        kept: The positions of the rows in `table`.
        to_lonlat: Turns `xy` into longitude and latitude.
        swap_remedy: What to do if x and y are the wrong way round.
        decimal_mark: The one that the coordinates use, if they are text.
    """

    xy: Floats
    lines: Ints
    line_word: str
    table: pd.DataFrame
    kept: Ints
    to_lonlat: Callable[[Floats], Floats]
    swap_remedy: str
    decimal_mark: str | None = None


@dataclass(frozen=True)
class Hints:
    """The user's --lon, --lat and --crs."""

    lon: str | None = None
    lat: str | None = None
    crs: Any = None

    @property
    def is_projected(self) -> bool:
        return self.crs is not None and parse_crs(self.crs).is_projected


def read_points(source: PointSource, what: str, hints: Hints, wanted: Wanted) -> Points:
    """`wanted` says, from longitudes and latitudes, which rows' columns to keep."""
    name = source_name(source, what)
    if _is_pairs(source):
        return _from_frame(pd.DataFrame(np.array(source), columns=["lon", "lat"]), name, hints, wanted)
    if isinstance(source, pd.DataFrame) and not (
        isinstance(source, GeoDataFrame) and source.active_geometry_name
    ):
        return _from_frame(source, name, hints, wanted)
    if _is_table_file(source):
        return _from_file(str(source), hints, wanted)
    table = read_shapes(source, what=what, dimensions=(0,), crs=hints.crs)
    if hints.lon or hints.lat:
        return _from_frame(pd.DataFrame(table.drop(columns="geometry")), name, hints, wanted)
    return _from_shapes(table, name, wanted)


def _is_pairs(source: object) -> bool:
    kinds = (list, tuple, np.ndarray)
    return (
        isinstance(source, kinds)
        and len(source) > 0
        and all(isinstance(row, kinds) and len(row) == 2 for row in source)
    )


def _is_table_file(source: object) -> bool:
    if not isinstance(source, str | os.PathLike) or is_literal(os.fspath(source)):
        return False
    path, _ = input_layer(source)
    if path.suffix.lower() not in (*SUFFIXES, "", ".dat"):
        return False
    head = first_text(path)
    return not (WKT_START.match(head) or is_literal(head) or head.startswith("<?xml"))


def _from_shapes(table: GeoDataFrame, name: str, wanted: Wanted) -> Points:
    shapes = table.geometry.to_numpy()
    is_several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    rows = np.repeat(np.arange(len(shapes)), np.where(is_several, shapely.get_num_geometries(shapes), 1))
    singles = shapes[rows]
    singles[is_several[rows]] = shapely.get_parts(shapes[is_several])
    if (is_wide := shapely.get_dimensions(singles) > 0).any():
        warn(
            f"{counted(int(is_wide.sum()), 'line or polygon', 'lines or polygons')} in {name}: "
            "a point on each stands for it."
        )
        singles[is_wide] = shapely.point_on_surface(singles[is_wide])
    xy = shapely.bounds(singles)[:, :2]
    kept = np.flatnonzero(wanted(xy))
    own = pd.DataFrame(table.drop(columns="geometry")).iloc[rows[kept]].reset_index(drop=True)
    return Points(xy, rows + 1, "feature", own, kept, _unchanged, "Export the points with longitude first.")


def _from_frame(frame: pd.DataFrame, name: str, hints: Hints, wanted: Wanted) -> Points:
    TABLE_ROWS.check(len(frame), f"{name.capitalize()} have")
    headers, sample = (
        [str(column) for column in frame.columns],
        frame.head(_SAMPLE_ROWS).to_numpy(object).tolist(),
    )
    place = find_place_columns(headers, sample, name, hints.lon, hints.lat, projected=hints.is_projected)
    xy = place.parse([frame.iloc[:, index].tolist() for index in place.indices])
    to_lonlat = _conversion(place, sample, hints)
    kept = np.flatnonzero(wanted(to_lonlat(xy)))
    own = frame.iloc[kept].reset_index(drop=True)
    return Points(xy, np.arange(1, len(xy) + 1), "row", own, kept, to_lonlat, _swap_remedy(place, headers))


def _from_file(source: str, hints: Hints, wanted: Wanted) -> Points:
    path, sheet = input_layer(source)

    def is_header(cells: Sequence[str]) -> bool:
        given = {name.strip().casefold() for name in (hints.lon, hints.lat) if name}
        has_given = bool(given) and given <= {cell.strip().casefold() for cell in cells}
        xs, ys = axis_candidates(cells)
        # Cut at the wrong delimiter, a column called "lat, lon" looks like two.
        return has_given or (bool(xs) and not any('"' in cells[index] for index in (*xs, *ys)))

    with open_table(path, sheet, is_header) as table:
        headers, sample = table.headers, table.sample
        place = find_place_columns(
            headers, sample, path.name, hints.lon, hints.lat, projected=hints.is_projected
        )
        to_lonlat, mark = _conversion(place, sample, hints), _decimal_mark(place, sample)
        far_lines, far_xy, batches = _skimmed(table, place, mark, lambda xy: wanted(to_lonlat(xy)))
        places, lines, is_kept, rows = [far_xy], [far_lines], [np.zeros(len(far_xy), dtype=bool)], []
        for batch_lines, batch, xy in _placed(batches, place):
            keep = wanted(to_lonlat(xy))
            rows += [batch[row] for row in np.flatnonzero(keep)]
            CUSTOMERS.check(len(rows), "The area holds at least")
            places.append(xy)
            lines.append(batch_lines)
            is_kept.append(keep)
    cleaned = [[(cell.strip() or None) if isinstance(cell, str) else cell for cell in row] for row in rows]
    own = pd.DataFrame(cleaned, columns=headers, dtype=object)
    # A delimiter at the end of each line makes a column that was never the user's.
    own = own.drop(
        columns=[name for name in headers if re.fullmatch(r"column_\d+", name) and own[name].isna().all()]
    )
    order = np.argsort(np.concatenate(lines), kind="stable")
    xy, every_line, kept = (np.concatenate(parts).take(order, axis=0) for parts in (places, lines, is_kept))
    return Points(
        xy, every_line, "line", own, np.flatnonzero(kept), to_lonlat, _swap_remedy(place, headers), mark
    )


def _decimal_mark(place: PlaceColumns, sample: Sequence[Sequence[Any]]) -> str | None:
    text = "".join(row[index] for row in sample for index in place.indices if isinstance(row[index], str))
    return next((mark for mark in ".," if mark in text), None)


def _skimmed(
    table: Table, place: PlaceColumns, mark: str | None, wanted: Wanted
) -> tuple[Ints, Floats, Iterator[Batch]]:
    """The lines and places of the rows that a quick pass rules out, and the other rows in full."""
    xy = (
        table.dialect.skim(table.header_line, place.indices, mark)
        if table.dialect and place.form == "two"
        else None
    )
    if xy is None:
        return np.empty(0, dtype=np.int64), np.empty((0, 2)), table.batches
    is_wanted, lines = wanted(xy), table.header_line + 1 + np.arange(len(xy))
    CUSTOMERS.check(int(is_wanted.sum()), "The area holds")
    # A whole number hints at a row whose cells have slipped, which only a full reading would tell.
    has_fraction = xy != np.trunc(xy)
    is_far = has_fraction[:, 0] & has_fraction[:, 1] & ~np.isnan(xy[:, 0] + xy[:, 1]) & ~is_wanted
    return lines[is_far], xy.compress(is_far, axis=0), table.rows_at(lines[~is_far])


def _placed(batches: Iterable[Batch], place: PlaceColumns) -> Iterator[tuple[Ints, list[list[Any]], Floats]]:
    """Each batch with its coordinates, and without its blank rows."""
    for lines, rows in batches:
        xy = place.parse([list(map(itemgetter(index), rows)) for index in place.indices])
        blank = [
            row for row in np.flatnonzero(np.isnan(xy[:, 0])) if not "".join(map(str, rows[row])).strip()
        ]
        if blank:
            filled = np.delete(np.arange(len(rows)), blank)
            lines, rows, xy = lines[filled], [rows[row] for row in filled], xy[filled]
        yield lines, rows, xy


def _conversion(
    place: PlaceColumns, sample: Sequence[Sequence[Any]], hints: Hints
) -> Callable[[Floats], Floats]:
    columns = [[row[index] for row in sample] for index in place.indices]
    starts = (WKT_START.match(str(cell).strip()) for cell in columns[0]) if place.form == "wkt" else ()
    crs = next((start[1] for start in starts if start and start[1]), hints.crs)
    if crs is None:
        return _unchanged
    sizes = np.abs(place.parse(columns))
    # One --crs serves the customers and the sites, though only one of them may be projected.
    if parse_crs(crs).is_projected and (sizes > 0).any() and not (sizes > 180).any():
        return _unchanged
    transformer = Transformer.from_crs(parse_crs(crs), WGS84, always_xy=True)
    return lambda xy: np.column_stack(transformer.transform(*axes_of(xy)))


def _unchanged(xy: Floats) -> Floats:
    return xy


def _swap_remedy(place: PlaceColumns, headers: Sequence[str]) -> str:
    names = [headers[index] for index in place.indices]
    if place.form == "two":
        return f"Give --lon '{names[1]}' --lat '{names[0]}'."
    if place.form == "wkt":
        return "Write the points with longitude first."
    return f"Head the column '{names[0]}' as '{'lat, lon' if place.form == 'lon, lat' else 'lon, lat'}'."
