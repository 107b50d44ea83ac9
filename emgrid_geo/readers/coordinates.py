"""Numbers, coordinates and shapes as people write them in the cells of a table."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from math import cos, nan, pi
from typing import Any

import numpy as np
import shapely
from pyproj import Geod
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats, Geometries, Texts
from emgrid_geo.readers.opening import WKT_START

GEOD = Geod(ellps="WGS84")

_CIRCLE_SIDES = 64
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN = _FULL_WIDTH | str.maketrans("\u2212\u2013\u00a0\u202f", "--  ")
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}(?P<mark>[ ,.'\u2019])\d{3}(?:(?P=mark)\d{3})*)(?:(?!(?P=mark))[.,](\d*))?"
)
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+])?\s*{_PART}"
    rf"(?:(?:\s*[°º˚D:]\s*|\s+){_PART}(?:(?:\s*['\u2032\u2019M:]\s*|\s+){_PART})?)?"
    r"\s*(?:[°º˚'\"\u2032\u2033\u2019\u201d]|'')?\s*(?P<after>[NSEW])?"
)
_PAIR_SPLITS = (r"\s*[;/|]\s*", r"\s*,\s+", ",", r"(?<=[NSEW])\s*(?=[-+\d])", r"\s+(?=[NSEW]\s*\d)", r"\s+")
_PLAIN_PAIR = re.compile(r"(-?\d+\.\d+)[ ,;]+(-?\d+\.\d+)")
_FINE = r"(-?\d{1,3}\.\d{3,}°?(?: ?[NSEW]\b)?)"
# A survey app's "lat lon altitude accuracy"; brackets after an address; two fine decimals in any text.
_PAIRS_IN_TEXT = (
    r"^(-?\d+\.\d+)[ ,]+(-?\d+\.\d+)(?:[ ,]+-?[\d.]+){1,2}$",
    r"\(([^()]*(?:\d[.,]\d|°)[^()]*)$",
    rf"(?<![\d.]){_FINE}(?:\s*[,;/]\s*|\s+|%2C){_FINE}",
)
_LABELLED = [rf"\b(?:{label})[^\w-]+{_FINE}" for label in ("LNG|LON|LONG|LONGITUDE", "LAT|LATITUDE")]
_HEX_WKB = re.compile(r"(?:\\x|0x)?(0[01][0-9a-f]{40,})", re.IGNORECASE)


def parse_number(cell: object, decimal_mark: str | None = None) -> float:
    """Read a number, or give NaN. A lone comma or point is the decimal mark, unless that is known to differ.

    >>> parse_number("12,5"), parse_number("1.234.567,8"), parse_number("1,200"), parse_number("1,200", ".")
    (12.5, 1234567.8, 1.2, 1200.0)
    """
    text = str(cell).translate(_PLAIN).strip().removeprefix("'")
    marks = re.findall(r"[^-+\d]", text)
    is_decimal = not isinstance(cell, str) or (len(marks) == 1 and marks[0] in (decimal_mark or ".,"))
    if not is_decimal and (match := _GROUPED.fullmatch(text)):
        return float(f"{match[1].replace(match['mark'], '')}.{match[3] or 0}")
    try:
        return nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return nan


def parse_coordinate(cell: Any) -> float:
    """Read a number, or degrees with a compass letter or with minutes and seconds; or give NaN.

    >>> parse_coordinate("87°37'48\\"W"), parse_coordinate("S 33 30"), parse_coordinate("41,5°")
    (-87.63, -33.5, 41.5)
    """
    with suppress(TypeError, ValueError):
        return float(cell)
    if not np.isnan(number := parse_number(cell)):
        return number
    match = _DEGREES.fullmatch(str(cell).translate(_PLAIN).strip().upper())
    if not match or (match["before"] and match["after"]):
        return nan
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[2:5])
    side = match["before"] or match["after"]
    if max(minutes, seconds) > 60 or (match["sign"] == "-" and side in ("N", "E")):
        return nan
    size = round(degrees + minutes / 60 + seconds / 3600, 12)
    return -size if match["sign"] == "-" or side in ("S", "W") else size


def parse_coordinates(cells: Sequence[Any]) -> Floats:
    """Read a whole column, quickly if its cells are plain numbers or empty."""
    with suppress(TypeError, ValueError):
        return np.fromiter(map(float, cells), float, len(cells))
    with suppress(AttributeError, TypeError, ValueError):
        return np.array([float(cell.replace(",", ".")) if cell else nan for cell in cells])
    return np.array([parse_coordinate(cell) for cell in cells], dtype=float)


def parse_pair(cell: object, *, lon_first: bool = False) -> tuple[float, float]:
    """Read x and y from one cell. Compass letters and labels overrule `lon_first`.

    >>> parse_pair("41,88; -87,63"), parse_pair("87.63W 41.88N"), parse_pair("1 Main St (41.88, -87.63)")
    ((-87.63, 41.88), (-87.63, 41.88), (-87.63, 41.88))
    """
    text = str(cell).translate(_PLAIN).strip("()[] \t\r\n").upper()
    if plain := _PLAIN_PAIR.fullmatch(text):
        return (float(plain[1]), float(plain[2])) if lon_first else (float(plain[2]), float(plain[1]))
    if "LAT" in text and (x := re.search(_LABELLED[0], text)) and (y := re.search(_LABELLED[1], text)):
        return parse_coordinate(x[1]), parse_coordinate(y[1])
    for pattern in (r"(?s)(.*)", *_PAIRS_IN_TEXT):
        found = re.search(pattern, text)
        for split in _PAIR_SPLITS if found else ():
            if found and len(halves := re.split(split, ";".join(found.groups()))) == 2:
                first, second = map(parse_coordinate, halves)
                if not np.isnan(first + second):
                    is_x_first = re.search("[NS]", halves[1]) or (
                        lon_first and not re.search("[NS]", halves[0])
                    )
                    return (first, second) if is_x_first else (second, first)
    return nan, nan


def parse_shapes(cells: Sequence[Any]) -> Geometries:
    """Read cells of WKT, WKB (also as hex) or GeoJSON, keeping any SRID. Other cells give None.

    >>> parse_shapes(["Dock: POINT (1 2)", '{"type": "Point", "coordinates": [1, 2]}', "CURVEPOLYGON EMPTY"])
    array([<POINT (1 2)>, <POINT (1 2)>, None], dtype=object)
    """
    wkb, wkt, geojson = np.full((3, len(cells)), None)
    srids = np.zeros(len(cells), dtype=np.intc)
    shapes = _parse_all(
        shapely.from_wkt, np.array([cell if isinstance(cell, str) else None for cell in cells], object)
    )
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if isinstance(cell := cells[row], BaseGeometry | bytes):
            (wkb if isinstance(cell, bytes) else shapes)[row] = cell
        elif (text := str(cell).strip()).startswith("{"):
            geojson[row] = (
                json.dumps(cell, default=list) if isinstance(cell, dict) else text.replace("'", '"')
            )
        elif digits := _HEX_WKB.fullmatch(text):
            wkb[row] = digits[1]
        elif start := WKT_START.search(text):
            wkt[row], srids[row] = text[start.end() :], start[1] or 0
    for parse, texts in ((shapely.from_wkb, wkb), (shapely.from_wkt, wkt), (shapely.from_geojson, geojson)):
        shapes[texts.astype(bool)] = _parse_all(parse, texts[texts.astype(bool)])
    shapes[srids > 0] = shapely.set_srid(shapes[srids > 0], srids[srids > 0])
    return shapes


def circle(lon: float, lat: float, radius_m: float) -> BaseGeometry:
    """Make a polygon, in longitude and latitude, that just encloses a circle on the ellipsoid."""
    bearings = np.linspace(0, 360, _CIRCLE_SIDES, endpoint=False)
    centre = np.full((3, _CIRCLE_SIDES), [[lon], [lat], [radius_m / cos(pi / _CIRCLE_SIDES)]])
    lons, lats, _ = GEOD.fwd(centre[0], centre[1], bearings, centre[2])
    # A circle across the antimeridian must not wrap round the globe.
    return shapely.Polygon(np.column_stack([lon + (lons - lon + 180) % 360 - 180, lats]))


def _parse_all(parse: Any, texts: Texts) -> Geometries:
    """Parse many shapes at once. Shapely raises an error for a curve, which then counts as no shape."""
    try:
        with np.errstate(invalid="ignore"):
            return np.asarray(parse(texts, on_invalid="fix"))
    except NotImplementedError:
        halves = np.array_split(texts, 2) if len(texts) > 1 else []
        return np.concatenate([_parse_all(parse, half) for half in halves] or [np.full(1, None)])
