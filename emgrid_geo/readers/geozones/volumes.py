"""The volume of airspace that every format of official zones is read into."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.coordinates import GEOD, circle

PROHIBITED = "prohibited"
AUTHORISATION = "authorisation"
CONDITIONAL = "conditional"
HEIGHT_LIMIT = "height_limit"
FREE = "free"
UNKNOWN = "unknown"

_ARC_ERROR_M = 0.5


@dataclass(frozen=True)
class Height(Stored):
    """The floor or the top of a volume, in metres above "ground", "sea", "ellipsoid" or "pressure" zero."""

    metres: float
    reference: str
    text: str


GROUND = Height(0.0, "ground", "ground")
UNLIMITED = Height(math.inf, "ground", "unlimited")


@dataclass(frozen=True, kw_only=True)
class Volume(Stored):
    """One layer of a zone: an outline between a floor and a top.

    What is unclear in its file is taken in the strictest sense, and named in `doubts`.
    """

    name: str
    type: str
    shape: BaseGeometry
    lower: Height = GROUND
    upper: Height = UNLIMITED
    circle: tuple[float, float, float] | None = None
    """The longitude and latitude of the centre, and the radius in metres."""
    times: str | None = None
    authority: str | None = None
    doubts: tuple[str, ...] = ()
    source: str = ""
    notice: str | None = None
    """Its message and conditions, which may hold a ban even if the zone is free."""
    assumptions: tuple[str, ...] = ()
    """What its file leaves unsaid and its format prescribes, which need not be the strictest reading."""

    def to_record(self) -> dict[str, Any]:
        """Turn the volume into plain JSON, in which None stands for no limit."""
        limits = {
            side: None if height == UNLIMITED else asdict(height)
            for side, height in (("lower", self.lower), ("upper", self.upper))
        }
        return vars(self) | limits | {"shape": self.shape.wkb_hex}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Volume:
        """Rebuild what `to_record` gave."""
        rebuilt: dict[str, Any] = {
            "shape": shapely.from_wkb(record["shape"], on_invalid="ignore"),
            "circle": record["circle"] and tuple(record["circle"]),
            "doubts": tuple(record["doubts"]),
            "assumptions": tuple(record.get("assumptions", ())),
        }
        rebuilt |= {
            side: Height(**record[side]) if record[side] else UNLIMITED for side in ("lower", "upper")
        }
        if rebuilt["shape"] is None:
            raise ValueError("the outline of a zone is damaged")
        return cls(**record | rebuilt)

    @property
    def limits(self) -> str:
        """The floor and the top in one phrase."""
        if self.upper == UNLIMITED:
            return "at every height" if self.lower == GROUND else f"from {self.lower.text} upwards"
        return f"from {'the ground' if self.lower == GROUND else self.lower.text} to {self.upper.text}"


def arc_points(centre: tuple[float, float], radii: tuple[float, float], start: float, sweep: float) -> Floats:
    """Trace an arc on the ellipsoid, clockwise by `sweep` degrees from the bearing `start`."""
    step = min(15.0, 2 * math.degrees(math.acos(max(radii) / (max(radii) + _ARC_ERROR_M))))
    count = max(2, math.ceil(abs(sweep) / step) + 1)
    lon, lat, _ = GEOD.fwd(
        np.full(count, centre[0]),
        np.full(count, centre[1]),
        np.linspace(start, start + sweep, count),
        np.linspace(*radii, count),
    )
    return np.column_stack([lon, lat])


def circle_polygon(lon: float, lat: float, radius_m: float) -> BaseGeometry:
    """Draw a polygon that just encloses a circle. Raise ValueError if there is no such circle."""
    if not (0 < radius_m < 5e6 and abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError("This is no circle on the globe.")
    return circle(lon, lat, radius_m)
