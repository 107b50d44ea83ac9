"""The one rule for all formats: what is ambiguous is read in its strictest sense or refused, and is named.

A format's reader decides nothing. It collects all that a file says of a zone as `Statements`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.units import FOOT_M
from emgrid_geo.readers.features import mended_polygons, surroundings
from emgrid_geo.readers.geozones import volumes
from emgrid_geo.readers.geozones.codes import CONTROLLED, NO_CODE, as_code, type_of
from emgrid_geo.readers.geozones.limits import Limit, Side
from emgrid_geo.readers.geozones.volumes import GROUND, UNLIMITED, Height, Volume
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import are_degrees

_STRICTEST_FIRST = (
    volumes.PROHIBITED,
    volumes.UNKNOWN,
    volumes.AUTHORISATION,
    volumes.CONDITIONAL,
    volumes.HEIGHT_LIMIT,
    volumes.FREE,
)
_ROUNDING_M = 1.0
"""Limits this close are one limit, given in feet and in whole metres."""
_BEYOND_DRONES_M = 6_000.0
"""Limits this high agree, as 9999 m does with "unlimited"."""
_LEAST_TOP_M = 3.0
"""A lower top is a slip, such as 2.500 for 2500."""
_LOWEST_RAISED_CLASS_E_M = 700 * FOOT_M
_NEAR_M = 5_000.0


@dataclass(kw_only=True)
class Statements:
    """All that a file says of one volume, however often and however inconsistently."""

    name: str
    shape: BaseGeometry
    """What could be read of the outline, in longitude and latitude."""
    unread_outline: str | None = None
    """Which part of the outline could not be read."""
    circle: tuple[float, float, float] | None = None
    floors: list[Limit] = field(default_factory=list)
    tops: list[Limit] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    """Its types and classes, as written."""
    times: str | None = None
    authority: str | None = None
    notice: str | None = None
    doubts: list[str] = field(default_factory=list)


def strictest_volumes(zones: list[Statements], source: str, area: BaseGeometry | None) -> list[Volume]:
    """Make a volume of each zone. One whose outline is not known in full is refused near the `area`."""
    nearby = None if area is None else surroundings(area, _NEAR_M)
    zones = list(map(_on_the_globe, zones))
    outlines = [_outline(zone) for zone in zones]
    polygons = [(zone, shape) for zone, (shape, _) in zip(zones, outlines, strict=True) if not shape.is_empty]
    pins, lost, kept = [], [], []
    for zone, (shape, doubts) in zip(zones, outlines, strict=True):
        if _is_label(zone, polygons):
            pins.append(zone.name)
            continue
        if (zone.unread_outline or shape.is_empty) and _may_be_near(zone, nearby):
            raise InputError(
                f"The zone {zone.name} in {source} may reach the area, but its outline cannot be read "
                f"({zone.unread_outline or 'it encloses nothing'}). Correct it, so that it is a polygon or a "
                "centre with a radius."
            )
        if shape.is_empty or (zone.unread_outline and area is not None):
            lost.append(zone.name)
        else:
            kept.append(_volume(zone, shape, doubts))
    tally = Tally(source, "zone", rank=Rank.DECISIVE)
    remedy = "Check that none of them lies in the area."
    tally.add("without a readable outline", len(lost), labels=lost, remedy=remedy)
    tally.add("taken for the label of a zone", len(pins), labels=pins, noun="point", rank=Rank.NOTABLE)
    tally.report()
    return kept


def _volume(zone: Statements, shape: BaseGeometry, of_outline: list[str]) -> Volume:
    (lower, of_floor), (upper, of_top) = _widest("floor", zone.floors), _widest("top", zone.tops)
    of_limits = of_floor + of_top
    if upper.metres < _LEAST_TOP_M or lower.metres >= upper.metres:
        lower, upper, of_limits = GROUND, UNLIMITED, ["its floor is not below its top"]
    kind, of_type = _strictest_type(zone.codes, lower)
    return Volume(
        name=zone.name,
        type=kind,
        shape=shape,
        lower=lower,
        upper=upper,
        circle=zone.circle,
        times=zone.times,
        authority=zone.authority,
        notice=zone.notice,
        doubts=tuple(dict.fromkeys([*of_outline, *of_limits, *of_type, *zone.doubts])),
        assumptions=tuple(dict.fromkeys(filter(None, (each.assumption for each in zone.floors + zone.tops)))),
    )


def _widest(side: Side, limits: list[Limit]) -> tuple[Height, list[str]]:
    """Take the lowest floor or the highest top. Where they cannot be compared, there is no limit."""
    no_limit = GROUND if side == "floor" else UNLIMITED
    doubts = [limit.doubt for limit in limits if limit.doubt]
    heights = sorted(
        {height for limit in limits for height in limit.heights}, key=lambda h: (h.metres, h.text)
    )
    if not heights or not all(limit.heights for limit in limits):
        return no_limit, doubts
    low, high = heights[0], heights[-1]
    is_one_datum = len({height.reference for height in heights}) == 1
    if not (is_one_datum and high.metres - low.metres <= _ROUNDING_M) and low.metres < _BEYOND_DRONES_M:
        doubts.append(f"its {side} could be {low.text} or {high.text}")
    return (low if side == "floor" else high) if is_one_datum else no_limit, doubts


def _strictest_type(written: list[str], lower: Height) -> tuple[str, list[str]]:
    codes = {as_code(text): text for text in written}
    # Class E reaches the ground only round airports, where drones need leave.
    is_at_ground = lower.metres <= 0 or (
        lower.reference != "ground" and lower.metres < _LOWEST_RAISED_CLASS_E_M
    )
    kinds = {
        text: volumes.AUTHORISATION if code == "E" and is_at_ground else type_of(code)
        for code, text in codes.items()
        if code not in (*NO_CODE, *CONTROLLED)
    }
    if not kinds:
        is_controlled = any(code in CONTROLLED for code in codes)
        return (volumes.AUTHORISATION, []) if is_controlled else (volumes.UNKNOWN, ["it states no type"])
    doubts = [
        f"its type {text[:40]!r} is not known" for text, kind in kinds.items() if kind == volumes.UNKNOWN
    ]
    kind = min(kinds.values(), key=_STRICTEST_FIRST.index)
    if "NO_RESTRICTION" in codes and kind not in (volumes.FREE, volumes.UNKNOWN):
        doubts.append(f"it is called both free and {kind}")
    return kind, doubts


def _on_the_globe(zone: Statements) -> Statements:
    """Count a corner that is no longitude and latitude as one that cannot be read."""
    corners = shapely.get_coordinates(zone.shape)
    if (is_sound := are_degrees(corners)).all():
        return zone
    return replace(zone, shape=shapely.MultiPoint(corners[is_sound]), unread_outline="a corner")


def _outline(zone: Statements) -> tuple[BaseGeometry, list[str]]:
    """Give a valid polygon that covers every reading of the outline. It is empty if nothing is enclosed."""
    if zone.unread_outline:
        hull = zone.shape.convex_hull
        return hull if hull.area else shapely.Polygon(), [
            f"{zone.unread_outline} of its outline cannot be read"
        ]
    if isinstance(zone.shape, shapely.Polygon | shapely.MultiPolygon) and zone.shape.is_valid:
        return zone.shape, []
    parts = shapely.get_parts(shapely.get_parts(zone.shape))
    is_ring = shapely.is_closed(parts) & (shapely.get_num_coordinates(parts) > 3)
    parts[is_ring] = [shapely.Polygon(ring) for ring in parts[is_ring]]
    # Seen from above, the walls of a solid are polygons without any width.
    polygons = parts[(shapely.get_dimensions(parts) == 2) & (shapely.area(shapely.convex_hull(parts)) > 0)]
    tangled = polygons[~shapely.is_valid(polygons)]
    twists = [hull for polygon in tangled for hull in _twists(polygon)]
    whole = shapely.union_all([*mended_polygons(polygons), *twists])
    doubts = ["its outline crosses or touches itself"] if len(tangled) else []
    if (shapely.get_dimensions(parts) == 1).any():
        doubts.append("a part of it is an open line, which encloses nothing")
    return whole if whole.area else shapely.Polygon(), doubts


def _twists(polygon: BaseGeometry) -> list[BaseGeometry]:
    """Cover each pair of crossing edges, and so what the outline would hold with its corners in order."""
    corners = shapely.get_coordinates(shapely.get_exterior_ring(polygon))
    edges = np.asarray(shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1)))
    one, other = shapely.STRtree(edges).query(edges, "crosses")
    hulls = shapely.convex_hull(shapely.union(edges[one], edges[other]))
    return list(hulls[(one < other) & (shapely.area(hulls) > 0)])


def _is_label(zone: Statements, polygons: list[tuple[Statements, BaseGeometry]]) -> bool:
    """A point is a label if it bears a polygon's name, or lies in one and states nothing of its own."""
    if zone.unread_outline or zone.shape.is_empty or shapely.get_dimensions(zone.shape) != 0:
        return False
    is_bare = not (
        zone.floors or zone.tops or any(type_of(as_code(c)) != volumes.UNKNOWN for c in zone.codes)
    )
    return any(other.name == zone.name or (is_bare and shape.covers(zone.shape)) for other, shape in polygons)


def _may_be_near(zone: Statements, nearby: BaseGeometry | None) -> bool:
    """An outline that is lost whole could be anywhere, and a lost part as far out as the rest is wide."""
    if zone.shape.is_empty:
        return zone.unread_outline is not None
    west, south, east, north = zone.shape.bounds
    return nearby is not None and bool(
        nearby.distance(zone.shape.envelope) <= max(east - west, north - south)
    )
