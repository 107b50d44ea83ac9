"""Take the border from drawn shapes, or from a river among the city's surface water."""

from __future__ import annotations

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.border.crossing import LEAST_SIDE_SHARE, Crossing, find_crossing
from emgrid_geo.city.city import City

_KINDS_BY_RANK = (("river", "riverbank"), ("river", "riverbank", "canal", "water"), None)
_NOTABLE_REST = 0.2
_SAME_COURSE_M = 60.0
_NAMES_LISTED = 12

_BRIDGE_M = 40.0
"""Water polygons often stop at a bridge. Gaps this wide are closed."""
_INSETS = (0.0, 0.03, 0.06, 0.1, 0.15)
_SHORE_STEP_M = 10.0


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
            f"for a closed shape, use the airspace model with {option('zones')}."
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
            f"There is no surface water in the area; rivers underground do not count. "
            f"Instead, {_draw_advice()}."
        )
    subject = "No river divides" if name is None else f"The water named '{name}' does not divide"
    raise InputError(
        f"{subject} the area; stretches underground do not count. "
        f"{_on_offer(water)} Widen the area, or {_draw_advice()}."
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
            f"{_on_offer(water)} Give {option('border', 'river:NAME')}, or {_draw_advice()}."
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
            f"Several rivers divide the area: {_listed(list(dividing))}. "
            f"Choose one with {option('border', 'river:NAME')}."
        )
    _report_rest(crossing, lines, area, f"The river ({name})", f"To choose another, {_draw_advice()}.")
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


def _draw_advice() -> str:
    return f"draw the border and give it as {option('border')}"


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _names(water: GeoDataFrame) -> list[str]:
    return sorted({name for name in water["name"] if isinstance(name, str) and name})


def _listed(names: list[str]) -> str:
    listed = ", ".join(f"'{name}'" for name in names[:_NAMES_LISTED])
    return f"{listed}, ..." if len(names) > _NAMES_LISTED else listed


def _on_offer(water: GeoDataFrame) -> str:
    names = _names(water)
    return f"The named water there is {_listed(names)}." if names else "No water there has a name."


def midlines(water: BaseGeometry, area: BaseGeometry) -> Geometries:
    """The lines halfway between different banks; none if the water leaves the land in one piece."""
    water = water.intersection(area.buffer(2 * _BRIDGE_M)).simplify(1)
    water = water.union(water.buffer(_BRIDGE_M / 2).buffer(-_BRIDGE_M / 2 + 0.1))
    # Water that stops short of the edge still parts a smaller window.
    for inset in _INSETS:
        window = area.buffer(-inset * np.sqrt(area.area))
        land = shapely.get_parts(window.difference(water))
        banks = land[shapely.area(land) > LEAST_SIDE_SHARE * area.area]
        if len(banks) > 1:
            return _between(banks, water.intersection(window))
    return np.empty(0, dtype=object)


def _between(banks: Geometries, water: BaseGeometry) -> Geometries:
    from scipy.spatial import Voronoi

    shores = shapely.segmentize(
        shapely.intersection(shapely.boundary(banks), water.buffer(0.1)), _SHORE_STEP_M
    )
    points, bank = shapely.get_coordinates(shores, return_index=True)
    if len(np.unique(bank)) < 2:
        return np.empty(0, dtype=object)
    # Four distant points close the cells at the two mouths.
    far = points.mean(axis=0) + 10 * np.ptp(points) * np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])
    cells = Voronoi(np.vstack([points, far]))
    one, other = np.append(bank, [-1] * 4)[cells.ridge_points].T
    ridges = np.array(cells.ridge_vertices)[(one != other) & (one >= 0) & (other >= 0)]
    middle = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(cells.vertices[ridges])))
    hull = shapely.convex_hull(shapely.multipoints(points))
    parts = shapely.get_parts(middle.intersection(hull).simplify(_SHORE_STEP_M / 5))
    return np.asarray(parts[shapely.length(parts) > 0])
