"""Read airspace in the OpenAir text format, with Naviter's extensions for types and activation times."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.readers.coordinates import GEOD
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.geozones import volumes
from emgrid_geo.readers.geozones.volumes import GROUND, UNLIMITED, Height, Volume

_NAUTICAL_MILE_M = 1852.0
_LONG_EDGE_M = 2000.0
_LINE_WIDTH_M = 60.0  # a second of arc, the usual precision, to either side

# The classes of `AC` and the types of `AY`, strictest first.
_CODES = {
    volumes.PROHIBITED: "P PROHIBITED OFR TFR",
    volumes.AUTHORISATION: "A B C D R RESTRICTED CTR ATZ MATZ HTZ TIZ TRA TSA",
    volumes.CONDITIONAL: "Q DANGER GP RMZ TMZ ADIZ ALERT WARNING ASRA MTA MTR N NOTAM TIA TRAFR",
    volumes.FREE: "E F G W WAVE FIR UIR FIS ACCSEC GSEC VFRR VFRSEC TRZ",
}
_TYPE_OF = {code: kind for kind, codes in _CODES.items() for code in codes.split()}
# These take their rules from their class, and count as controlled airspace if they have none.
_CONTROLLED = ("TMA", "CTA", "AWY", "LTA", "UTA")
_NO_CODE = ("", "UNC", "UNCLASSIFIED", "NONE")

_NUMBER = r"\d+(?:\.\d+)?"
_ANGLE = rf"({_NUMBER})(?:\s*[:°\s]\s*({_NUMBER})(?:\s*[:'\s]\s*({_NUMBER}))?)?['\"°]?\s*"
_POSITION = re.compile(rf"{_ANGLE}([NS])[\s,]*{_ANGLE}([EW])")
_HEIGHT = re.compile(rf"(-?{_NUMBER})\s*(FEET|FT|F|M(?!SL))?\.?\s*([A-Z]*)")
_RECORD = re.compile(r"([A-Z]{1,2})(?:[\s:]+(.*))?", re.IGNORECASE)


@dataclass
class _Pen:
    """Follows the geometry records of one airspace."""

    centre: tuple[float, float] | None = None
    is_clockwise: bool = True
    width_m: float = 0.0
    ring: list[tuple[float, float]] = field(default_factory=list)
    airway: list[tuple[float, float]] = field(default_factory=list)
    circles: list[tuple[float, float, float]] = field(default_factory=list)

    def follow(self, record: str, text: str) -> None:
        """Act on one record. Raise ValueError if it cannot be read."""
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
            self._arc(self.centre, (first, last), start, end)

    def _set(self, *assignment: str) -> None:
        variable, value = assignment
        if variable == "X":
            self.centre = None  # an unreadable centre must not leave the last one in force
            (self.centre,) = _positions(value)
        elif variable == "D":
            self.is_clockwise = bool(("-", "+").index(value))
        elif variable == "W":
            self.width_m = _miles(value)

    def _arc(self, centre: tuple[float, float], radii: tuple[float, float], start: float, end: float) -> None:
        sign = 1 if self.is_clockwise else -1
        sweep = sign * ((sign * (end - start)) % 360 or 360)
        self.ring += map(tuple, volumes.arc_points(centre, radii, start, sweep).tolist())

    def shape(self) -> BaseGeometry:
        """Join what was drawn. Points that enclose nothing are kept, so that the zone's place is known."""
        parts = [volumes.circle_polygon(*circle) for circle in self.circles]
        if len(set(self.ring)) >= 2:
            parts += _polygons(self.ring)
        if len(self.airway) >= 2 and self.width_m > 0:
            parts.append(_corridor(self.airway, self.width_m))
        if not parts:
            return shapely.MultiPoint(self.ring + self.airway + ([self.centre] if self.centre else []))
        return parts[0] if len(parts) == 1 else shapely.union_all(parts)


def read_openair(text: str) -> list[Volume]:
    """Read each airspace of an OpenAir file."""
    blocks: list[list[tuple[int, str, str]]] = []
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        if not line.strip("\x1a") or line.startswith(("*", "#")):
            continue
        found = _RECORD.fullmatch(line)
        record, rest = (found[1].upper(), found[2] or "") if found else ("", line)
        if record in ("AC", "TO", "TC"):  # the last two open a drawing of terrain, which is no airspace
            blocks.append([])
        if blocks:
            blocks[-1].append((number, record, rest.partition("*")[0].strip() if record != "AN" else rest))
    return [_volume(block) for block in blocks if block[0][1] == "AC"]


def _volume(block: list[tuple[int, str, str]]) -> Volume:
    pen, unreadable = _Pen(), []
    for number, record, text in block:
        if not record.startswith(("A", "S")):  # S sets a colour
            try:
                pen.follow(record, text.upper())
            except (ValueError, OverflowError):
                unreadable.append(number)
    stated = {record: text for _, record, text in block}
    lower, upper, doubts = volumes.widest_limits(_height(stated.get("AL", "")), _height(stated.get("AH", "")))
    codes = [stated.get(record, "").upper() for record in ("AC", "AY")]
    if (kind := _type(codes, lower)) == volumes.UNKNOWN:
        doubts += (f"its class {' '.join(codes).strip()!r} is not known",)
    shape = pen.shape()
    if unreadable:
        shape, doubts = shape.convex_hull, (*doubts, f"line {unreadable[0]} of its outline cannot be read")
    return Volume(
        name=stated.get("AN") or f"the airspace on line {block[0][0]}",
        type=kind,
        shape=shape,
        lower=lower,
        upper=upper,
        circle=pen.circles[0] if len(pen.circles) == 1 and not (pen.ring or pen.airway) else None,
        times=_times([text for _, record, text in block if record == "AA"]),
        authority=stated.get("AG") or None,
        doubts=doubts,
    )


def _type(codes: list[str], lower: Height) -> str:
    if codes[0] == "E" and lower == GROUND:
        codes = ["CTR", codes[1]]  # class E reaches the ground only round airports, where drones need leave
    telling = [code for code in codes if code not in (*_NO_CODE, *_CONTROLLED)]
    if not telling:
        return volumes.AUTHORISATION if set(codes) & set(_CONTROLLED) else volumes.UNKNOWN
    kinds = {_TYPE_OF.get(code, volumes.UNKNOWN) for code in telling}
    return next(kind for kind in (volumes.PROHIBITED, volumes.UNKNOWN, *_CODES) if kind in kinds)


def _times(periods: list[str]) -> str | None:
    phrases = [
        " ".join(
            f"{word} {time}" for word, time in zip(("from", "until"), times, strict=False) if time != "NONE"
        )
        for times in (period.partition(";")[0].strip().upper().split("/") for period in periods)
    ]
    return ", ".join(phrase or "when announced" for phrase in phrases) or None


def _height(text: str) -> Height | None:
    """Read a limit. A bare number means feet above sea level."""
    text = text.upper()
    if text in ("GND", "SFC", "GROUND", "SURFACE", "MSL") or re.fullmatch(r"0+\s*(FT|F|M)?", text):
        return GROUND
    if text.startswith("UNL"):
        return UNLIMITED
    if level := re.fullmatch(r"FL\s*(\d+)(?:\s*STD)?", text):
        return Height(int(level[1]) * 100 * volumes.METRES_IN["ft"], "pressure", f"FL {int(level[1])}")
    found = _HEIGHT.fullmatch(text)
    return volumes.read_height(found[1], found[2] or "ft", found[3] or "AMSL") if found else None


def _miles(text: str) -> float:
    metres = float(text.strip().removesuffix("NM")) * _NAUTICAL_MILE_M
    if not 0 < metres < 5e6:
        raise ValueError(text)
    return metres


def _positions(text: str) -> list[tuple[float, float]]:
    if _POSITION.sub("", text.partition(";")[0]).strip(" \t,"):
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
    polygons = mended_polygons(np.array([shapely.Polygon([*each, *each[:1] * 2]) for each in readings]))
    # Cables are drawn as lines, there and back.
    return list(polygons) if polygons[0].area > 1e-12 else [_corridor(ring, _LINE_WIDTH_M)]


def _corridor(points: list[tuple[float, float]], width_m: float) -> BaseGeometry:
    frame = LocalFrame(*points[0])
    line = frame.to_metres(shapely.LineString(points))
    return frame.to_lonlat(
        line.buffer(width_m / 2, cap_style="square", join_style="mitre").segmentize(_LONG_EDGE_M)
    )
