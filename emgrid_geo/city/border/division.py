"""Divide a city into an open and an urban side, along any kind of border."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import shapely
from shapely import LineString, Polygon
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.border.crossing import Crossing, with_margin
from emgrid_geo.city.border.river import drawn_crossing, river_crossing
from emgrid_geo.city.border.skyline import footprints, split_by_heights
from emgrid_geo.city.city import City
from emgrid_geo.city.streets.lattice import Lattice, compass_name
from emgrid_geo.city.streets.street_grid import even_on_streets, street_pieces, street_spacing, survey_streets
from emgrid_geo.readers.boundaries import read_border
from emgrid_geo.readers.vectors import ShapeSource

Border: TypeAlias = str | ShapeSource

SIDE_BEARINGS = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0}

_LEAST_ANGLE_DEG = 20.0
"""A compass direction this close to the border's own names neither side."""
_LEAST_LEAD = 1.05
_CLEAR_LEAD = 1.2
_LEAST_KNOWN_SHARE = 0.1


@dataclass(frozen=True)
class Division:
    """The area and its margin in two parts, in the city's frame.

    Attributes
    ----------
    line
        The border, with the urban side on its right; None if one side is all.
    open
        Where the drone flies straight. It may be empty.
    urban
        Where it follows streets. It may be empty.
    evidence
        Where the border came from, and why the urban side is that one.
    is_drawn
        The line has a shape of its own, the user's or a river's.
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
            f"The urban side is {urban_side!r}. "
            f"Give {option('urban_side')} as auto, north, east, south or west."
        )
    keyword = border_keyword(border)
    if keyword == "heights":
        return _by_heights(city, urban_side, lines)
    if keyword in ("all-urban", "all-open"):
        return _undivided(city, urban_side, "as given", is_urban=keyword == "all-urban")
    if keyword == "river":
        crossing, source = river_crossing(city, str(border).partition(":")[2].strip() or None)
    else:
        drawn = city.frame.to_metres(read_drawn_border(border, city.area))
        crossing, source = drawn_crossing(drawn, city.metric.area), "drawn"
    is_right, reason = is_right_urban(city, crossing, urban_side)
    land = with_margin(city.metric.area)
    right, left = _polygons(land.intersection(crossing.right)), _polygons(land.difference(crossing.right))
    if is_right:
        return Division(crossing.line, left, right, f"{source}; {reason}", is_drawn=True)
    return Division(crossing.line.reverse(), right, left, f"{source}; {reason}", is_drawn=True)


def border_keyword(border: object) -> str | None:
    """`heights`, `all-urban`, `all-open` or `river`; None if the border is given as shapes."""
    word, colon, _ = border.lower().partition(":") if isinstance(border, str) else ("", "", "")
    word = word.strip()
    return word if word == "river" or (word in ("heights", "all-urban", "all-open") and not colon) else None


def read_drawn_border(border: Border, area: BaseGeometry | None = None) -> BaseGeometry:
    if border is None or (isinstance(border, str) and _is_stray_word(border)):
        raise InputError(
            f"The border {border!r} is neither a file nor a keyword. "
            f"Give {option('border')} as a file, river, river:NAME, heights, all-urban or all-open."
        )
    return read_border(border, area)


def _is_stray_word(text: str) -> bool:
    return len(text) < 100 and not any(mark in text for mark in "./\\({") and not Path(text).is_file()


def _street_lines(city: City) -> Lattice:
    streets, area = survey_streets(city), city.metric.area
    if streets.has_grid:
        return streets.dominant.lattice
    block = street_spacing(streets.pieces, area)
    return even_on_streets(streets.dominant.lattice.bearing, block, area, streets.pieces)


def _by_heights(city: City, urban_side: str, lines: Lattice | None) -> Division:
    def list_choices() -> list[Lattice]:
        turns = (lines or _street_lines(city)).quarter_turns()
        return [turn for turn in turns if urban_side == "auto" or faces(turn.bearing + 90, urban_side) > 0]

    split = split_by_heights(city, list_choices)
    if np.isinf(split.across):
        return _undivided(city, urban_side, f"by heights: {split.evidence}", is_urban=split.across < 0)
    lattice, land = split.lattice, with_margin(city.metric.area)
    _, start, _, end = lattice.upright(land).bounds
    line = LineString(lattice.to_map(np.array([[split.across, start - 1], [split.across, end + 1]])))
    right = lattice.right_of(split.across, land)
    return Division(
        line,
        _polygons(land.difference(right)),
        _polygons(land.intersection(right)),
        f"by heights: {split.evidence}",
    )


def _undivided(city: City, urban_side: str, reason: str, *, is_urban: bool) -> Division:
    land, side = with_margin(city.metric.area), "all urban" if is_urban else "all open"
    if urban_side != "auto":
        warn(
            f"The area is {side}, so {option('urban_side', urban_side)} has no effect. "
            f"Give a line as {option('border')} to divide it."
        )
    open_land, urban = (Polygon(), land) if is_urban else (land, Polygon())
    return Division(None, open_land, urban, f"{side}, {reason}")


def _polygons(shape: BaseGeometry) -> BaseGeometry:
    """An overlay's result without the stray lines and points where two edges touch."""
    parts = shapely.get_parts(shape)
    return (
        shapely.union_all(parts[shapely.area(parts) > 0])
        if shape.geom_type == "GeometryCollection"
        else shape
    )


@dataclass(frozen=True)
class _Clue:
    """A measure of each side. `doubt` says why it is a guess, if it is one."""

    what: str
    left: float
    right: float
    style: str
    doubt: str


def faces(bearing: float, urban_side: str) -> float:
    """1 if `bearing` points to the named side, -1 if away from it, 0 if along the border between."""
    towards = math.cos(math.radians(bearing - SIDE_BEARINGS[urban_side]))
    return math.copysign(1, towards) if abs(towards) > math.sin(math.radians(_LEAST_ANGLE_DEG)) else 0


def is_right_urban(city: City, crossing: Crossing, urban_side: str) -> tuple[bool, str]:
    """Whether the land on the crossing's right is the urban side, and why."""
    inside = shapely.get_coordinates(crossing.line.intersection(city.metric.area))
    rightward = math.degrees(math.atan2(*(inside[-1] - inside[0]))) + 90
    right, left = compass_name(rightward), compass_name(rightward + 180)
    choices = " or ".join(side for side in SIDE_BEARINGS if faces(rightward, side))
    if urban_side != "auto":
        if not faces(rightward, urban_side):
            raise InputError(
                f"The border parts {left} from {right}, so neither side is {urban_side}. "
                f"Give {option('urban_side')} as {choices}."
            )
        return faces(rightward, urban_side) > 0, f"urban to the {urban_side}, as given"
    for clue in _clues(city, crossing):
        lower, higher = sorted([clue.left, clue.right])
        if higher > _LEAST_LEAD * lower:
            name = right if clue.right > clue.left else left
            figures = f"{clue.what} {clue.style.format(higher)} against {clue.style.format(lower)}"
            if clue.doubt:
                warn(
                    f"Guessed that the {name} side is urban ({figures}): {clue.doubt}. "
                    f"Set it with {option('urban_side')}."
                )
            return clue.right > clue.left, f"urban to the {name}: {figures}"
    raise InputError(
        "Neither heights, buildings nor streets tell which side of the border is urban. "
        f"Give {option('urban_side')} as {choices}."
    )


def _clues(city: City, crossing: Crossing) -> Iterator[_Clue]:
    """The best evidence first."""
    buildings, area = footprints(city), city.metric.area
    on_right = shapely.contains_xy(crossing.right, *buildings.xy.T).astype(int)
    is_known = ~np.isnan(buildings.height)
    ground = np.bincount(on_right, buildings.area, 2)
    known = np.bincount(on_right, buildings.area * is_known, 2)
    doubt = "heights are missing on one side or both"
    if known.all():
        left, right = np.bincount(on_right, buildings.area * np.nan_to_num(buildings.height), 2) / known
        alike = "the two sides are about as tall"
        doubt = "few heights are known" if (known < _LEAST_KNOWN_SHARE * ground).any() else ""
        is_close = max(left, right) < _CLEAR_LEAD * min(left, right)
        yield _Clue("mean height", left, right, "{:.0f} m", doubt or alike * int(is_close))
        doubt = alike
    right_land = area.intersection(crossing.right).area
    land = np.array([area.area - right_land, right_land])
    left, right = ground / land
    yield _Clue("built-up share", left, right, "{:.0%}", doubt)
    pieces = street_pieces(city)
    on_right = shapely.contains_xy(crossing.right, *pieces.xy.T).astype(int)
    left, right = np.bincount(on_right, pieces.length * pieces.inside, 2) / land * 1000
    yield _Clue("street density", left, right, "{:.1f} km/km²", doubt)
