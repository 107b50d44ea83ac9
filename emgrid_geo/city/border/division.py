"""Resolve every kind of border into an open and an urban side, at their true shape."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import shapely
from shapely import LineString, Polygon
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.city.border.crossing import surround
from emgrid_geo.city.border.river import drawn_crossing, river_crossing
from emgrid_geo.city.border.sides import SIDE_BEARINGS, faces, is_right_urban
from emgrid_geo.city.city import City
from emgrid_geo.city.even_lattice import even_on_streets, street_spacing
from emgrid_geo.city.lattice import Lattice
from emgrid_geo.city.skyline import judge_heights
from emgrid_geo.city.street_grid import survey_streets
from emgrid_geo.readers.shapes import read_border
from emgrid_geo.readers.vectors import ShapeSource

Border: TypeAlias = str | ShapeSource


@dataclass(frozen=True)
class Division:
    """The area and its margin in two parts, in the city's frame.

    Attributes:
        line: The border, with the urban side on its right; None if one side is all.
        open: Where the drone flies straight. It may be empty.
        urban: Where it follows streets. It may be empty.
        evidence: Where the border came from, and why the urban side is that one.
        is_drawn: The line has a shape of its own, the user's or a river's.
    """

    line: LineString | None
    open: BaseGeometry
    urban: BaseGeometry
    evidence: str
    is_drawn: bool = False


def divide_city(
    city: City, border: Border, *, urban_side: str = "auto", lines: Lattice | None = None
) -> Division:
    """Divide by a keyword or by drawn shapes. `heights` picks among `lines`, or else the city's streets."""
    if not isinstance(urban_side, str) or urban_side not in ("auto", *SIDE_BEARINGS):
        raise InputError(
            f"The urban side is {urban_side!r}. Give --urban-side auto, north, east, south or west."
        )
    keyword = border_keyword(border)
    if keyword == "heights":
        return _by_heights(city, urban_side, lines or _street_lines(city))
    if keyword in ("all-urban", "all-open"):
        return _undivided(city, urban_side, "as given", is_urban=keyword == "all-urban")
    if keyword == "river":
        crossing, source = river_crossing(city, str(border).partition(":")[2].strip() or None)
    else:
        crossing, source = drawn_crossing(_read_drawn(city, border), city.metric.area), "drawn"
    is_right, reason = is_right_urban(city, crossing, urban_side)
    land = surround(city.metric.area)
    right, left = _polygons(land.intersection(crossing.right)), _polygons(land.difference(crossing.right))
    if is_right:
        return Division(crossing.line, left, right, f"{source}; {reason}", is_drawn=True)
    return Division(crossing.line.reverse(), right, left, f"{source}; {reason}", is_drawn=True)


def border_keyword(border: object) -> str | None:
    """`heights`, `all-urban`, `all-open` or `river`; None if the border is given as shapes."""
    word, colon, _ = border.lower().partition(":") if isinstance(border, str) else ("", "", "")
    word = word.strip()
    return word if word == "river" or (word in ("heights", "all-urban", "all-open") and not colon) else None


def read_drawn_border(border: Border) -> BaseGeometry:
    if border is None or (isinstance(border, str) and _is_stray_word(border)):
        raise InputError(
            f"The border {border!r} is neither a file nor a keyword. "
            "Give --border FILE, river, river:NAME, heights, all-urban or all-open."
        )
    return read_border(border)


def _read_drawn(city: City, border: Border) -> BaseGeometry:
    # A long edge in degrees is a curve in metres.
    shape = city.frame.to_metres(read_drawn_border(border).segmentize(0.01))
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        raise InputError(
            "The border misses the area: it is far round the globe. Check that longitude is first."
        )
    return shape


def _is_stray_word(text: str) -> bool:
    return len(text) < 100 and not any(mark in text for mark in "./\\({") and not Path(text).is_file()


def _street_lines(city: City) -> Lattice:
    streets, area = survey_streets(city), city.metric.area
    if streets.has_grid:
        return streets.dominant.lattice
    block = street_spacing(streets.pieces, area)
    return even_on_streets(streets.dominant.lattice.bearing, block, area, streets.pieces)


def _by_heights(city: City, urban_side: str, lines: Lattice) -> Division:
    choices = [
        turn
        for turn in lines.quarter_turns()
        if urban_side == "auto" or faces(turn.bearing + 90, urban_side) > 0
    ]
    verdict = judge_heights(city, choices)
    if np.isinf(verdict.across):
        return _undivided(city, urban_side, f"by heights: {verdict.evidence}", is_urban=verdict.across < 0)
    lattice, land = verdict.lattice, surround(city.metric.area)
    _, start, _, end = lattice.upright(land).bounds
    line = LineString(lattice.to_map(np.array([[verdict.across, start - 1], [verdict.across, end + 1]])))
    right = lattice.right_of(verdict.across, land)
    return Division(
        line,
        _polygons(land.difference(right)),
        _polygons(land.intersection(right)),
        f"by heights: {verdict.evidence}",
    )


def _undivided(city: City, urban_side: str, reason: str, *, is_urban: bool) -> Division:
    land, verdict = surround(city.metric.area), "all urban" if is_urban else "all open"
    if urban_side != "auto":
        warn(f"The area is {verdict}, so --urban-side {urban_side} has no effect. Draw a --border.")
    open_land, urban = (Polygon(), land) if is_urban else (land, Polygon())
    return Division(None, open_land, urban, f"{verdict}, {reason}")


def _polygons(shape: BaseGeometry) -> BaseGeometry:
    """An overlay's result without the stray lines and points where two edges touch."""
    parts = shapely.get_parts(shape)
    return (
        shapely.union_all(parts[shapely.area(parts) > 0])
        if shape.geom_type == "GeometryCollection"
        else shape
    )
