"""Decide which side of a border is the urban one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.city.border.crossing import Crossing
from emgrid_geo.city.city import City
from emgrid_geo.city.lattice import compass_name
from emgrid_geo.city.skyline import footprints
from emgrid_geo.city.street_pieces import street_pieces

SIDE_BEARINGS = {"north": 0.0, "east": 90.0, "south": 180.0, "west": 270.0}

_LEAST_ANGLE_DEG = 20.0
"""A compass direction this close to the border's own names neither side."""
_LEAST_LEAD = 1.05
_CLEAR_LEAD = 1.2
_LEAST_KNOWN_SHARE = 0.1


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
                f"Give --urban-side {choices}."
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
                    "Set it with --urban-side."
                )
            return clue.right > clue.left, f"urban to the {name}: {figures}"
    raise InputError(
        "Neither heights, buildings nor streets tell which side of the border is urban. "
        f"Give --urban-side {choices}."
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
