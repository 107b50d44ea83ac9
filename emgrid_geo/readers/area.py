"""Check an area before anything is downloaded or read for it."""

import math
import re
from collections.abc import Sequence

import shapely
from pyproj import Geod
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import AREA_KM2, AREA_SPAN_KM

ORDER = "W,S,E,N: longitude first, as in -87.64,41.87,-87.62,41.89"

_GEOD = Geod(ellps="WGS84")
_FARTHEST_LATITUDE = 84.0
_ANTARCTICA = -60.0
_FARTHEST_LONGITUDE = 179.98
_CITY_DEGREES = 3.0
_NUMBERS = re.compile(r"[\s\d.,;()\[\]+\-\u2212eE]*\d[\s\d.,;()\[\]+\-\u2212eE]*")
_ANTIMERIDIAN = "The area reaches the antimeridian (180°), which is not supported. Plan each side on its own."


def looks_like_box(text: str) -> bool:
    return bool(_NUMBERS.fullmatch(text)) and len(_split(text)) > 1


def box_area(box: str | Sequence[float]) -> BaseGeometry:
    """The area of (west, south, east, north). Any other order is refused wherever it can be told."""
    try:
        west, south, east, north = map(float, _split(box) if isinstance(box, str) else box)
    except (TypeError, ValueError) as error:
        raise InputError(f"The box {box!r} is not four numbers. Give {ORDER}.") from error
    if not all(map(math.isfinite, (west, south, east, north))):
        raise InputError(f"The box {box!r} is not four finite numbers. Give {ORDER}.")
    if not _is_city(west, south, east, north):
        _refuse_other_orders(west, south, east, north)
    if west > 90 and east < -90:
        raise InputError(_ANTIMERIDIAN)
    if west >= east or south >= north:
        raise InputError(f"The box is empty: west must be below east, and south below north. Give {ORDER}.")
    if -90 <= south < _ANTARCTICA and north < _ANTARCTICA:
        raise InputError(f"The box lies in Antarctica. Give {ORDER}; or, if that is meant, a polygon.")
    return checked_area(shapely.box(west, south, east, north))


def checked_area(area: BaseGeometry) -> BaseGeometry:
    """A polygon in longitude and latitude, provided that it is within the limits."""
    if not area.area > 0:
        raise InputError("The area has no extent. Give a polygon or a box.")
    west, south, east, north = area.bounds
    if max(-south, north) > _FARTHEST_LATITUDE or max(-west, east) > 360:
        raise InputError(
            f"The area reaches ({max(west, east, key=abs):g}, {max(south, north, key=abs):g}), which is "
            "off the map. Give degrees with longitude first, or a file that states its CRS."
        )
    if max(-west, east) > _FARTHEST_LONGITUDE or (west < -170 and east > 170):
        raise InputError(_ANTIMERIDIAN)
    middle = min(abs(south), abs(north))
    span_m = max(
        _GEOD.inv(0, south, 0, north)[2], math.radians(east - west) * _GEOD.a * math.cos(math.radians(middle))
    )
    AREA_SPAN_KM.check(span_m / 1000, "The area spans")
    AREA_KM2.check(area_km2(area), "The area covers")
    return area


def area_km2(area: BaseGeometry) -> float:
    return abs(_GEOD.geometry_area_perimeter(shapely.orient_polygons(area))[0]) / 1e6


def _split(text: str) -> list[str]:
    return re.split(r"\s*[,;]\s*|\s+", text.replace("\u2212", "-").strip("()[] \t\r\n"))


def _is_city(west: float, south: float, east: float, north: float) -> bool:
    is_small = 0 < east - west < _CITY_DEGREES and 0 < north - south < _CITY_DEGREES
    return is_small and _ANTARCTICA < south < _FARTHEST_LATITUDE and abs(west) <= 180


def _refuse_other_orders(a: float, b: float, c: float, d: float) -> None:
    readings = {
        "has latitude first": (b, a, d, c),
        "is in osmnx 1's order (north, south, east, west)": (d, b, c, a),
        "is in the order south, north, west, east": (c, a, d, b),
        "is in the order west, east, south, north": (a, c, b, d),
    }
    for slip, box in readings.items():
        if _is_city(*box):
            raise InputError(
                f"The box {slip}, it seems. Give W,S,E,N: {','.join(f'{edge:.10g}' for edge in box)}."
            )
