"""The sizes and the intrinsic class of ground risk after SORA 2.5, from second-hand tables."""

from __future__ import annotations

import math
from bisect import bisect_right
from dataclasses import dataclass, fields
from numbers import Real
from typing import NamedTuple

from emgrid_geo.base.errors import InputError
from emgrid_geo.pickles import Stored

DENSITY_CELL_M = 200.0
"""The density is taken on squares of this side, for flights up to 500 ft."""
DENSITY_BREAKS_KM2 = (5, 50, 500, 5_000, 50_000)

_GRAVITY_M_S2 = 9.81
_SPANS_WIDE = 3
_CLIMB_SHARE = 0.7
"""Of the speed, the part that may turn into a climb during the reaction time."""
_ADJACENT_S, _ADJACENT_LIMITS_M = 180, (5_000, 35_000)
_TOY_KG, _TOY_M_S = 0.25, 25
# The greatest span and top speed of each column, and its class in each row of density. None is outside SORA.
_COLUMNS: dict[tuple[float, float], tuple[int | None, ...]] = {
    (1, 25): (2, 3, 4, 5, 6, 7),
    (3, 35): (3, 4, 5, 6, 7, 8),
    (8, 75): (4, 5, 6, 7, 8, None),
    (20, 120): (5, 6, 7, 8, 9, None),
    (40, 200): (6, 7, 8, 9, 10, None),
}
_BUFFERS = ("1:1", "ballistic")


class Volumes(NamedTuple):
    """Metres. Each width on the ground lies outside the one before; `top_m` is the contingency volume's."""

    geography_m: float
    contingency_m: float
    buffer_m: float
    top_m: float


@dataclass(frozen=True, kw_only=True)
class Margins(Stored):
    """The errors and delays that the volumes allow for, as `ground_risk` describes them."""

    reaction_s: float = 1.0
    gnss_error_m: float = 3.0
    position_error_m: float = 3.0
    map_error_m: float = 1.0
    altimeter_error_m: float = 1.0
    pitch_deg: float = 45.0
    buffer: str = _BUFFERS[0]

    def __post_init__(self) -> None:
        if self.buffer not in _BUFFERS:
            raise InputError(f"`buffer` is {self.buffer!r}. Use {' or '.join(map(repr, _BUFFERS))}.")
        for name in (field.name for field in fields(self) if field.name != "buffer"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(f"`{name}` is {value!r}. Give a number from 0.")
        if not 0 < self.pitch_deg < 90:
            raise InputError(f"`pitch_deg` is {self.pitch_deg!r}. Give an angle between 0 and 90 degrees.")

    def volumes(self, speed_m_s: float, height_m: float, span_m: float) -> Volumes:
        """Size the volumes of a multirotor that flies at most so fast and so high.

        >>> [round(metres, 1) for metres in Margins().volumes(17, 60, 1.43)]
        [2.1, 38.7, 88.3, 87.6]
        """
        reaction_m, zoom_m = speed_m_s * self.reaction_s, speed_m_s**2 / (2 * _GRAVITY_M_S2)
        braking_m = zoom_m / math.tan(math.radians(self.pitch_deg))
        errors_m = self.gnss_error_m + self.position_error_m + self.map_error_m
        top_m = height_m + self.altimeter_error_m + _CLIMB_SHARE * reaction_m + zoom_m
        fall_m = top_m if self.buffer == "1:1" else speed_m_s * math.sqrt(2 * top_m / _GRAVITY_M_S2)
        return Volumes(
            _SPANS_WIDE * span_m / 2, errors_m + reaction_m + braking_m, fall_m + span_m / 2, top_m
        )


def adjacent_m(top_speed_m_s: float) -> float:
    """Give how far the adjacent area reaches beyond the contingency volume.

    >>> adjacent_m(23), adjacent_m(50), adjacent_m(250)
    (5000.0, 9000.0, 35000.0)
    """
    least, most = _ADJACENT_LIMITS_M
    return float(min(max(_ADJACENT_S * top_speed_m_s, least), most))


def intrinsic_class(
    span_m: float, top_speed_m_s: float, mass_kg: float | None, density_km2: float
) -> int | None:
    """Look up the intrinsic ground risk class. It is None for an operation outside SORA.

    >>> intrinsic_class(1.43, 23, 9, 12_000), intrinsic_class(3.6, 20, 95, 60_000)
    (7, None)
    """
    if mass_kg is not None and mass_kg <= _TOY_KG and top_speed_m_s <= _TOY_M_S:
        return 1
    for (most_span_m, most_speed_m_s), classes in _COLUMNS.items():
        if span_m <= most_span_m and top_speed_m_s <= most_speed_m_s:
            return classes[bisect_right(DENSITY_BREAKS_KM2, density_km2)]
    return None
