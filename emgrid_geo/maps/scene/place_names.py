"""Offer straight lines along which names could be written. The figure and the page pick those that fit."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Bools, Geometries, Texts
from emgrid_geo.maps.scene.marks import METRES_PER_DEGREE, Mark, Style, hover_texts

_MOST_LINES = 20_000
_SHORTEST_M = 25
# A name may be this many times as long as its area is wide.
_ROOM_WITHIN, _ROOM_ABOVE = 1.5, 2.2


def names_along(style: Style, lines: Geometries, names: Texts, tolerances_m: tuple[float, ...]) -> Mark:
    """Offer the straight parts of named lines, the longest first.

    Each of `tolerances_m` says how far a line may stray from a part: coarse ones serve a distant view.
    """
    is_named = _is_named(names)
    parts, rows = shapely.get_parts(lines[is_named], return_index=True)
    is_line = shapely.get_num_coordinates(parts) > 1
    codes, distinct = pd.factorize(names[is_named][rows[is_line]])
    if not len(distinct):
        return Mark(style, parts[:0])
    order = np.argsort(codes, kind="stable")
    merged = shapely.line_merge(shapely.multilinestrings(parts[is_line][order], indices=codes[order]))
    merged, codes = shapely.get_parts(merged, return_index=True)
    ends, owners = [], []
    for metres in tolerances_m:
        simple = shapely.simplify(merged, metres / METRES_PER_DEGREE, preserve_topology=False)
        lonlat, line = shapely.get_coordinates(simple, return_index=True)
        starts = np.flatnonzero(line[1:] == line[:-1])
        ends.append(np.stack([lonlat[starts], lonlat[starts + 1]], axis=1))
        owners.append(codes[line[starts]])
    pieces = np.concatenate(ends)
    east, north = (pieces[:, 1] - pieces[:, 0]).T
    length_m = np.hypot(east * np.cos(np.radians(pieces[:, 0, 1])), north) * METRES_PER_DEGREE
    chosen = np.argsort(-length_m, kind="stable")[: min(_MOST_LINES, (length_m > _SHORTEST_M).sum())]
    texts = hover_texts(np.asarray(distinct)[np.concatenate(owners)[chosen]])
    return Mark(style, np.asarray(shapely.linestrings(pieces[chosen])), texts)


def names_within(style: Style, areas: Geometries, names: Texts) -> Mark:
    """Offer a level line through each named area, as long as the area is large, the largest first."""
    rows = np.flatnonzero(_is_named(names) & (shapely.area(areas) > 0))
    rows = rows[np.argsort(-shapely.area(areas[rows]), kind="stable")[:_MOST_LINES]]
    centres = shapely.get_coordinates(shapely.point_on_surface(areas[rows]))
    half = _ROOM_WITHIN / 2 * np.sqrt(shapely.area(areas[rows]) / np.cos(np.radians(centres[:, 1])))
    reach = np.column_stack([half, 0 * half])
    lines = shapely.linestrings(np.stack([centres - reach, centres + reach], axis=1))
    return Mark(style, np.asarray(lines), hover_texts(names[rows]))


def names_above(style: Style, areas: Geometries, names: Texts) -> Mark:
    """Offer a level line along the northern edge of each area."""
    is_drawn = shapely.area(areas) > 0
    west, _, east, north = shapely.bounds(areas[is_drawn]).T
    beyond = (_ROOM_ABOVE - 1) / 2 * (east - west)
    ends = np.column_stack([west - beyond, north, east + beyond, north]).reshape(-1, 2, 2)
    return Mark(style, np.asarray(shapely.linestrings(ends)), hover_texts(names[is_drawn]))


def _is_named(names: Texts) -> Bools:
    return np.asarray(hover_texts(names)[:, 0] != "")
