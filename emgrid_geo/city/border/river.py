"""Take the border from drawn shapes, or from a river among the city's surface water."""

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.city.border.crossing import Crossing, find_crossing
from emgrid_geo.city.border.midline import midlines
from emgrid_geo.city.city import City

_KINDS_BY_RANK = (("river", "riverbank"), ("river", "riverbank", "canal", "water"), None)
_NOTABLE_REST = 0.2
_SAME_COURSE_M = 60.0
_NAMES_LISTED = 12
_DRAW = "draw the border and give it as --border FILE"


def drawn_crossing(shape: BaseGeometry, area: BaseGeometry) -> Crossing:
    """The crossing that the user's lines or polygons make. Both arguments are in metres."""
    if not shape.intersects(area):
        raise InputError(
            f"The border misses the area, by {shape.distance(area) / 1000:,.2f} km. Draw it across the area, "
            "and check that its coordinates are longitude first."
        )
    crossing, lines = _cross(shapely.get_parts(shapely.get_parts(shape)), area)
    if crossing is None:
        raise InputError(
            "The border does not divide the area. Draw it from one edge to another; "
            "for a closed shape use --model airspace with --zones."
        )
    _report_rest(crossing, lines, area, "The border", "Draw a single line to choose another.")
    return crossing


def river_crossing(city: City, name: str | None) -> tuple[Crossing, str]:
    """The crossing of the named water, or of the one river that divides the area; and its name."""
    area, water = city.metric.area, city.metric.water
    water = water[water.intersects(area.buffer(_SAME_COURSE_M)).to_numpy()]
    choices = _unnamed_choices(water) if name is None else _named_choices(water, name)
    for chosen in choices:
        if found := _only_crossing(chosen, area):
            return found
    if not len(water):
        raise InputError(
            f"There is no surface water in the area; rivers underground do not count. Instead, {_DRAW}."
        )
    subject = "No river divides" if name is None else f"The water named '{name}' does not divide"
    raise InputError(
        f"{subject} the area; stretches underground do not count. "
        f"{_on_offer(water)} Widen the area, or {_DRAW}."
    )


def _unnamed_choices(water: GeoDataFrame) -> list[GeoDataFrame]:
    return [water if kinds is None else water[water["kind"].isin(kinds)] for kinds in _KINDS_BY_RANK]


def _named_choices(water: GeoDataFrame, name: str) -> list[GeoDataFrame]:
    """The water of exactly that name, then all whose name holds it."""
    wanted = _plain(name)
    names = [_plain(each) if isinstance(each, str) else "" for each in water["name"]]
    holds = np.array([wanted in each for each in names], dtype=bool)
    if not holds.any():
        raise InputError(
            f"No surface water in the area is named '{name}'; rivers underground do not count. "
            f"{_on_offer(water)} Give --border river:NAME, or {_DRAW}."
        )
    return [water[np.array([wanted == each for each in names])], water[holds]]


def _only_crossing(water: GeoDataFrame, area: BaseGeometry) -> tuple[Crossing, str] | None:
    """Each name is tried alone, then all together, since a river may change its name on the way."""
    shapes = water.geometry.to_numpy()
    alone = {name: _cross(shapes[(water["name"] == name).to_numpy()], area) for name in _names(water)}
    dividing = {name: (crossing, lines) for name, (crossing, lines) in alone.items() if crossing}
    if not dividing:
        crossing, lines = _cross(shapes, area)
        if crossing is None:
            return None
        followed = water[water.intersects(crossing.line.buffer(1)).to_numpy()]
        dividing = {" and ".join(_names(followed)) or "an unnamed river": (crossing, lines)}
    name, (crossing, lines) = max(dividing.items(), key=lambda item: item[1][0].merit)
    if any(_share_astray(other.line, crossing, area) > _NOTABLE_REST for other, _ in dividing.values()):
        raise InputError(
            f"Several rivers divide the area: {_listed(list(dividing))}. Choose one with --border river:NAME."
        )
    _report_rest(crossing, lines, area, f"The river ({name})", f"To choose another, {_DRAW}.")
    return crossing, name


def _cross(shapes: Geometries, area: BaseGeometry) -> tuple[Crossing | None, Geometries]:
    """The crossing and the lines it was chosen from: centre lines if they do, else the middle of polygons."""
    dimensions = shapely.get_dimensions(shapes)
    lines = shapes[dimensions == 1]
    crossing = find_crossing(lines, area)
    if crossing is None and (dimensions == 2).any():
        water = shapely.union_all(shapely.make_valid(shapes[dimensions == 2]))
        lines = midlines(water, area)
        crossing = find_crossing(lines, area, water)
    return crossing, lines


def _report_rest(
    crossing: Crossing, lines: Geometries, area: BaseGeometry, subject: str, remedy: str
) -> None:
    share = _share_astray(shapely.union_all(lines), crossing, area)
    if share > _NOTABLE_REST / 2:
        warn(
            f"{subject} branches or has separate pieces. Its straightest course across the area is used, "
            f"and {share:.0%} of it is left out. {remedy}"
        )


def _share_astray(lines: BaseGeometry, crossing: Crossing, area: BaseGeometry) -> float:
    inside = lines.intersection(area)
    return float(inside.difference(crossing.line.buffer(_SAME_COURSE_M)).length / inside.length)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _names(water: GeoDataFrame) -> list[str]:
    return sorted({name for name in water["name"] if isinstance(name, str) and name})


def _listed(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names[:_NAMES_LISTED]) + ", ..." * (len(names) > _NAMES_LISTED)


def _on_offer(water: GeoDataFrame) -> str:
    names = _names(water)
    return f"The named water there is {_listed(names)}." if names else "No water there has a name."
