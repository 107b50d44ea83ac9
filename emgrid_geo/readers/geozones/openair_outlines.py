"""Draw the outline of an OpenAir airspace from its points, arcs, circles and airways."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.base.units import NAUTICAL_MILE_M
from emgrid_geo.readers.coordinates import GEOD
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.geozones import volumes

_LONG_EDGE_M = 2000.0
_LINE_WIDTH_M = 60.0  # a second of arc, the usual precision, to either side
_ARC_SLACK_M, _ARC_SLACK_SHARE = 100.0, 0.1
"""The ends of an arc may differ this much in their distance from its centre, as rounded positions do."""

_NUMBER = r"\d+(?:\.\d*)?"
_SIXTIETHS = r"\d\d?(?:\.\d*)?"
_ANGLE = rf"({_NUMBER})(?:\s*[:°\s]\s*({_SIXTIETHS})(?:\s*[:'\s]\s*({_SIXTIETHS}))?)?['\"°]?\s*"
_POSITION = re.compile(rf"{_ANGLE}([NS])[\s,]*{_ANGLE}([EW])")
_ELEVATION = re.compile(rf"(?<=[EW])\s*,\s*-?{_NUMBER}\s*(M|FT|F)$")


@dataclass
class Pen:
    """Follows the geometry records of one airspace."""

    centre: tuple[float, float] | None = None
    is_clockwise: bool = True
    width_m: float = 0.0
    ring: list[tuple[float, float]] = field(default_factory=list)
    airway: list[tuple[float, float]] = field(default_factory=list)
    circles: list[tuple[float, float, float]] = field(default_factory=list)
    is_centre_unused: bool = False
    has_lost_centre: bool = False
    has_uneven_arc: bool = False

    def follow(self, record: str, text: str) -> None:
        """Act on one record. Raise ValueError if it cannot be read."""
        self.is_centre_unused &= record not in ("DA", "DB", "DC")
        if record == "V":
            self._set(*(part.strip() for part in text.split("=")))
        elif record in ("DP", "DY"):
            (point,) = _positions(text)
            (self.ring if record == "DP" else self.airway).append(point)
        elif self.centre is None or record not in ("DA", "DB", "DC"):
            raise ValueError(record)
        elif record == "DC":
            circle = (*self.centre, _miles(text))
            volumes.circle_polygon(*circle)  # refuses an impossible radius
            self.circles.append(circle)
        elif record == "DA":
            radius, start, end = text.split(",")
            self._arc(self.centre, (_miles(radius), _miles(radius)), float(start), float(end))
        else:
            (start, _, first), (end, _, last) = (GEOD.inv(*self.centre, *each) for each in _positions(text))
            self.has_uneven_arc |= abs(first - last) > max(_ARC_SLACK_M, _ARC_SLACK_SHARE * first)
            self._arc(self.centre, (first, last), start, end)

    def _set(self, *assignment: str) -> None:
        variable, value = assignment
        if variable == "X":
            last, self.centre = self.centre, None  # an unreadable centre must not leave the last in force
            (self.centre,) = _positions(value)
            self.has_lost_centre |= self.is_centre_unused and self.centre != last
            self.is_centre_unused = True
        elif variable == "D":
            self.is_clockwise = bool(("-", "+").index(value))
        elif variable == "W":
            self.width_m = _miles(value)
        elif variable not in ("Z", "T"):  # these say how a map shows it
            raise ValueError(variable)

    def _arc(self, centre: tuple[float, float], radii: tuple[float, float], start: float, end: float) -> None:
        sign = 1 if self.is_clockwise else -1
        sweep = sign * ((sign * (end - start)) % 360 or 360)
        self.ring += map(tuple, volumes.arc_points(centre, radii, start, sweep).tolist())

    @property
    def circle(self) -> tuple[float, float, float] | None:
        """The centre and the radius, if one circle is all that was drawn."""
        is_alone = len(self.circles) == 1 and not (self.ring or self.airway)
        return self.circles[0] if is_alone else None

    def doubts(self) -> list[str]:
        """Name the signs that a line of the outline is missing."""
        signs = {
            "a centre in it has no arc or circle": self.is_centre_unused or self.has_lost_centre,
            "an arc's ends are not equally far from its centre": self.has_uneven_arc,
            "its airway has no width": bool(self.airway) and not self.width_m,
        }
        return [doubt for doubt, is_seen in signs.items() if is_seen]

    def shape(self) -> BaseGeometry:
        """Gather what was drawn. Points that enclose nothing are kept, so that the zone's place is known."""
        parts = [volumes.circle_polygon(*circle) for circle in self.circles]
        if len(set(self.ring)) >= 2:
            parts += _polygons(self.ring)
        if len(self.airway) >= 2 and self.width_m > 0:
            parts.append(_corridor(self.airway, self.width_m))
        if not parts:
            return shapely.MultiPoint(self.ring + self.airway + ([self.centre] if self.centre else []))
        return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _miles(text: str) -> float:
    metres = float(text.strip().removesuffix("NM")) * NAUTICAL_MILE_M
    if not 0 < metres < 5e6:
        raise ValueError(text)
    return metres


def _positions(text: str) -> list[tuple[float, float]]:
    text = _ELEVATION.sub("", text)
    if _POSITION.sub("", text).strip(" \t,"):
        raise ValueError(text)
    return [(_degrees(found[4:], 180), _degrees(found[:4], 90)) for found in _POSITION.findall(text)]


def _degrees(parts: tuple[str, ...], most: float) -> float:
    degrees, minutes, seconds = (float(part or 0) for part in parts[:3])
    value = degrees + minutes / 60 + seconds / 3600
    if value > most or max(minutes, seconds) > 60:
        raise ValueError(parts)
    return -value if parts[3] in "SW" else value


def _polygons(ring: list[tuple[float, float]]) -> list[BaseGeometry]:
    """Cover both readings of a long edge: the great circle, and the straight line in degrees."""
    geodesic = []
    for start, end in pairwise([*ring, ring[0]]):
        between = int(GEOD.inv(*start, *end)[2] / _LONG_EDGE_M)
        geodesic += [start, *(GEOD.npts(*start, *end, between) if between else ())]
    readings = [ring] if len(geodesic) == len(ring) else [ring, geodesic]
    polygons = np.array([shapely.Polygon([*each, *each[:1] * 2]) for each in readings])
    # Cables are drawn as lines, there and back.
    return (
        list(polygons) if mended_polygons(polygons[:1])[0].area > 1e-12 else [_corridor(ring, _LINE_WIDTH_M)]
    )


def _corridor(points: list[tuple[float, float]], width_m: float) -> BaseGeometry:
    frame = LocalFrame(*points[0])
    line = frame.to_metres(shapely.LineString(points))
    return frame.to_lonlat(
        line.buffer(width_m / 2, cap_style="square", join_style="mitre").segmentize(_LONG_EDGE_M)
    )
