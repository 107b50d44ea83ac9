"""Find the columns that hold a place, a name or a weight."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Floats, Texts, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.readers.tables.numbers import parse_coordinates, parse_pair
from emgrid_geo.readers.vectors import WKT_START

_DEGREE_WORDS = (
    {"lon", "lng", "long", "longitude", "longitud", "längengrad", "laengengrad"},
    {"lat", "latitude", "latitud", "breitengrad"},
)
_PLANE_WORDS = ({"x", "easting", "east", "xcoord"}, {"y", "northing", "north", "ycoord"})
_NAME_COLUMNS = ("name", "label", "customername", "customer", "title", "address")
_LISTED = 20


@dataclass(frozen=True)
class PlaceColumns:
    """Two columns, x then y; or one that holds WKT or a pair."""

    indices: tuple[int, ...]
    form: str
    """`two`, `wkt`, `lat, lon` or `lon, lat`."""

    def parse(self, columns: Sequence[Sequence[Any]]) -> Floats:
        """x and y for each row, from the cells of these columns; NaN where there are none."""
        if self.form == "two":
            return np.column_stack([parse_coordinates(cells) for cells in columns])
        if self.form == "wkt":
            texts = [str(cell).rpartition(";")[2] for cell in columns[0]]
            with np.errstate(invalid="ignore"):
                points = shapely.point_on_surface(
                    shapely.from_wkt(np.array(texts, object), on_invalid="ignore")
                )
            return shapely.bounds(points)[:, :2]
        pairs = np.array([parse_pair(cell) for cell in columns[0]], dtype=float).reshape(-1, 2)
        return pairs if self.form == "lon, lat" else pairs[:, ::-1]


def words(header: object) -> list[str]:
    """The words of a header.

    >>> words(" DropoffLat (deg)"), words("X_COORD")
    (['dropoff', 'lat', 'deg'], ['x', 'coord'])
    """
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).lower())


def find_column(headers: Sequence[str], wanted: str, flag: str, file: str) -> int:
    """The column that the user named, in any case."""
    for key in (str, lambda text: " ".join(text.casefold().split())):
        if key(wanted) in (keys := [key(header) for header in headers]):
            return keys.index(key(wanted))
    raise InputError(f"There is no column '{wanted}' in {file}. Give {flag} one of: {listed(headers)}.")


def listed(headers: Sequence[str]) -> str:
    return ", ".join(f"'{header[:40]}'" for header in headers[:_LISTED]) + ", ..." * (len(headers) > _LISTED)


def axis_candidates(headers: Sequence[str], *, projected: bool = False) -> tuple[list[int], list[int]]:
    """The columns named like x, and like y. A bare "lat" outranks "depot lat"."""
    split = [words(header) for header in headers]
    families = (_PLANE_WORDS, _DEGREE_WORDS) if projected else (_DEGREE_WORDS, _PLANE_WORDS)
    for x_words, y_words in families:
        found = []
        for own, other in ((x_words, y_words), (y_words, x_words)):
            named = [index for index, each in enumerate(split) if own & set(each) and not other & set(each)]
            found.append([index for index in named if len(split[index]) == 1] or named)
        if all(found):
            return found[0], found[1]
    return [], []


def find_place_columns(
    headers: Sequence[str],
    sample: Sequence[Sequence[Any]],
    file: str,
    lon: str | None,
    lat: str | None,
    *,
    projected: bool,
) -> PlaceColumns:
    """By the user's word; else by the headers; else by what the `sample` rows hold."""
    xs, ys = axis_candidates(headers, projected=projected)
    if lon is not None:
        xs = [find_column(headers, lon, "--lon", file)]
    if lat is not None:
        ys = [find_column(headers, lat, "--lat", file)]
    if len(xs) == len(ys) == 1 and xs != ys:
        return PlaceColumns((xs[0], ys[0]), "two")
    if len(xs) > 1 or len(ys) > 1:
        rivals = [headers[index] for index in sorted({*xs, *ys})]
        raise InputError(
            f"Several columns of {file} could hold the place: {listed(rivals)}. Choose with --lon and --lat."
        )
    singles = [
        PlaceColumns((index,), form)
        for index in ({*xs, *ys} or range(len(headers)))
        if (form := _single_form(headers[index], [row[index] for row in sample]))
    ]
    if len(singles) > 1:
        rivals = [headers[single.indices[0]] for single in singles]
        raise InputError(
            f"Several columns of {file} hold places: {listed(rivals)}. Name one as both --lon and --lat."
        )
    if not singles:
        raise InputError(
            f"No coordinates are found in {file}, whose columns are {listed(headers)}. Name them with "
            "--lon and --lat, under a header row. Addresses are not geocoded."
        )
    return singles[0]


def row_names(table: pd.DataFrame) -> Texts:
    """What to call each row; None where nothing says."""
    plain = {"".join(words(column)): index for index, column in reversed(list(enumerate(table.columns)))}
    choices = [key for key in _NAME_COLUMNS if key in plain]
    choices += [key for key in reversed(plain) if key.endswith(("name", "address"))]
    if not choices:
        return np.full(len(table), None)
    cells = cells_of(table.iloc[:, plain[choices[0]]])
    return np.array([None if cell is None else str(cell) or None for cell in cells], dtype=object)


def _single_form(header: str, cells: Sequence[Any]) -> str | None:
    texts = [str(cell).strip() for cell in cells if pd.isna(cell) is not True and str(cell).strip()]
    if not texts:
        return None
    if sum(bool(WKT_START.match(text)) for text in texts) > len(texts) / 2:
        return "wkt"
    # "12,5" is one number and "1 2" a house number, so a pair needs a fraction or a degree sign in each half.
    pairs = [
        text
        for text in texts
        if len(re.findall(r"\d[.,]\d|°", text)) > 1 and not np.isnan(parse_pair(text)[0])
    ]
    if len(pairs) <= len(texts) / 2:
        return None
    is_lettered = any(re.search("[NS]", text.upper()) for text in pairs)
    return (
        "lon, lat"
        if re.search(r"(lon|lng).*lat|\bx\W*y\b", header.lower()) and not is_lettered
        else "lat, lon"
    )
