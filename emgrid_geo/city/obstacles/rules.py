"""The flight rules as one value, built once from the public keywords."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.options import OPTIONS
from emgrid_geo.base.spelling import option
from emgrid_geo.base.units import option_amount
from emgrid_geo.pickles import Stored

if TYPE_CHECKING:
    from emgrid_geo.city.geozones.geozones import Geozones

DEFAULT_ALTITUDE_M = 60.0
DEFAULT_CLEARANCE_M = 5.0
DEFAULT_CEILING_M = 120.0
HEADROOM_M = 10.0
"""A roof this close below the flight altitude, or closer, is an obstacle."""

_MAY_BE_ZERO = {"altitude": False, "clearance": True, "ceiling": False, "assumed_height": True}
_ROOM_M = DEFAULT_CEILING_M - DEFAULT_ALTITUDE_M
"""The height of the band where the ceiling leaves none."""


@dataclass(frozen=True, kw_only=True)
class FlightRules(Stored):
    """Hold what every flight must keep to. The fields are the keywords of `build_airspace`."""

    altitude: float = DEFAULT_ALTITUDE_M
    clearance: float = DEFAULT_CLEARANCE_M
    ceiling: float = DEFAULT_CEILING_M
    assumed_height: float = 0.0
    unknown_heights: str = "low"
    geozones: Geozones | None = None
    authorised: bool = False
    drop: str = "ground"

    def __post_init__(self) -> None:
        for name, may_be_zero in _MAY_BE_ZERO.items():
            object.__setattr__(self, name, _as_metres(name, getattr(self, name), may_be_zero=may_be_zero))
        object.__setattr__(self, "authorised", bool(self.authorised))
        for name, noun in (("unknown_heights", "Unknown heights"), ("drop", "The place for a drop")):
            value, choices = getattr(self, name), OPTIONS[name].choices
            if not isinstance(value, str) or value not in choices:
                raise InputError(
                    f"{noun} cannot be {value!r}. Give {option(name)} as {' or '.join(choices)}."
                )

    def changed(self, **keywords: Any) -> FlightRules:
        """Return these rules with other values for the keywords that are not None."""
        return replace(self, **{name: value for name, value in keywords.items() if value is not None})

    @property
    def effective_ceiling(self) -> float:
        """The ceiling that flights keep to. It lies above the altitude even if the given one does not."""
        return self.ceiling if self.ceiling > self.altitude else self.altitude + _ROOM_M

    @property
    def obstacle_height(self) -> float:
        """The height above the ground from which something is an obstacle."""
        return self.altitude - HEADROOM_M

    @property
    def avoids_unknown(self) -> bool:
        """Whether buildings that could be tall are obstacles."""
        return self.unknown_heights == "avoid"


def _as_metres(name: str, value: object, *, may_be_zero: bool) -> float:
    value = option_amount(name, value)
    metres = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < metres < math.inf or (metres == 0 and may_be_zero)):
        least = "0 or more" if may_be_zero else "more than 0"
        raise InputError(
            f"The {name.replace('_', ' ')} is {value!r}. Give {option(name)} in metres, {least}."
        )
    return metres
