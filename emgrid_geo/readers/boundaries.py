"""The area, the border, no-fly zones and flight zones, each from its own file or all from one drawing."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import quietly, warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.area import box_area, checked_area, looks_like_box
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.tables.columns import row_names
from emgrid_geo.readers.vectors import ShapeSource, read_shapes, source_name

AreaSource: TypeAlias = ShapeSource | Sequence[float]

_ROLES = ("area", "border", "no_fly")
_SIDES = {"open": "open", "euclidean": "open", "urban": "urban", "manhattan": "urban"}
_CIRCLE = (
    "A drawn circle is exported as a bare point, without its radius. Draw a polygon, or buffer the point."
)


def read_area(source: AreaSource) -> BaseGeometry:
    """A box, or the union of the polygons that stand for the area."""
    given: Any = source
    is_numbers = isinstance(given, list | tuple | np.ndarray) and any(
        isinstance(each, Real | str) for each in given
    )
    if is_numbers or (isinstance(given, str) and looks_like_box(given)):
        return box_area(given)
    name = source_name(given, "area")
    shapes = _rings_filled(_of_role(_parts(given, "area", (2,)), "area").geometry.to_numpy())
    polygons = _repaired(shapes[shapely.get_dimensions(shapes) == 2], name)
    if not len(polygons):
        raise InputError(f"There is no polygon in {name} to be the area. Draw a rectangle, or use --bbox.")
    area = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
    outer, inner = shapely.STRtree(polygons).query(polygons, "contains_properly")
    if (outer != inner).any():
        warn(
            f"In {name} one polygon lies inside another, and both count as the area. Give zones as --no-fly."
        )
    return checked_area(area)


def read_border(source: ShapeSource) -> BaseGeometry:
    """The lines; or, if there are none, the polygons of a river."""
    name = source_name(source, "border")
    shapes = _of_role(_parts(source, "border", (1, 2)), "border").geometry.to_numpy()
    dimensions = shapely.get_dimensions(shapes)
    if len(lines := shapes[dimensions == 1]):
        return lines[0] if len(lines) == 1 else shapely.MultiLineString(list(lines))
    if len(polygons := _repaired(shapes[dimensions == 2], name)):
        return shapely.union_all(polygons)
    raise InputError(f"There is no line in {name} to be the border. Draw one across the area.")


def read_no_fly(source: ShapeSource, area: BaseGeometry | None = None) -> GeoDataFrame:
    """Polygons with a `name`. Anything else is refused: a zone must never be lost in silence."""
    name, parts = source_name(source, "no-fly zones"), _parts(source, "no-fly zones", (2,))
    zones = _of_role(parts, "no_fly")
    if len(zones) < len(parts) and _stated_roles(parts) is None:
        warn(
            f"In {name} the line is taken for the border and the largest polygon for the area, not for zones."
        )
    if not len(zones):
        warn(f"There is no no-fly zone in {name}.")
    return GeoDataFrame({"name": row_names(zones)}, geometry=_only_polygons(zones, name), crs=WGS84)


def read_zones(source: ShapeSource) -> GeoDataFrame:
    """Polygons with a `side`, from whichever column says `open` or `urban`."""
    name, parts = source_name(source, "zones"), _parts(source, "zones", (2,))
    if not len(parts):
        raise InputError(f"There is no polygon in {name}. Draw some, or use --zones auto.")
    polygons = _only_polygons(parts, name)
    columns = {
        key: [_SIDES.get(str(value).strip().lower()) for value in parts[key]]
        for key in parts
        if key != "geometry"
    }
    labelled = [key for key, sides in columns.items() if any(sides) or str(key).lower() in ("side", "zone")]
    if not labelled:
        warn(f"No column of {name} says open or urban, so its polygons count as urban. Add a `side` column.")
        return GeoDataFrame({"side": ["urban"] * len(parts)}, geometry=polygons, crs=WGS84)
    column = min(labelled, key=lambda key: columns[key].count(None))
    if None in (sides := columns[column]):
        value = parts[column].iloc[sides.index(None)]
        raise InputError(f"A polygon of {name} has the {column} {value!r}. Write open or urban.")
    return GeoDataFrame({"side": sides}, geometry=polygons, crs=WGS84)


def drawn_roles(source: ShapeSource) -> set[str]:
    """Which of `area`, `border` and `no_fly` a drawing holds."""
    with quietly():
        roles = _roles(_parts(source, "area", (2,)))
    return {"area"} if roles is None else set(roles)


def _parts(source: ShapeSource, what: str, dimensions: Sequence[int]) -> GeoDataFrame:
    """A row for each single point, line or polygon."""
    table = read_shapes(source, what=what, dimensions=dimensions)
    if missing := int(table.geometry.isna().sum()):
        warn(f"Left out {counted(missing, 'feature')} of {source_name(source, what)} without a shape.")
    table = table[~table.geometry.isna()].explode(ignore_index=True).explode(ignore_index=True)
    if not (np.abs(shapely.get_coordinates(table.geometry.to_numpy())) <= (360, 90)).all():
        raise InputError(
            f"Some coordinates of {source_name(source, what)} are not longitude and latitude. Correct them."
        )
    return table


def _of_role(parts: GeoDataFrame, role: str) -> GeoDataFrame:
    roles = _roles(parts)
    return parts if roles is None else parts[roles == role]


def _roles(parts: GeoDataFrame) -> Texts | None:
    """Each part's role in a drawing; None if the shapes are no drawing, and so all serve one purpose."""
    shapes = parts.geometry.to_numpy()
    is_line = (shapely.get_dimensions(shapes) == 1) & ~shapely.is_closed(shapes)
    roles = np.where(is_line, "border", "no_fly").astype(object)
    if (stated := _stated_roles(parts)) is not None:
        return np.where(np.isin(stated, _ROLES), stated, roles)
    sizes = shapely.area(shapes)
    if not sizes.any() or not shapely.intersects(shapes[sizes.argmax()].envelope, shapes[is_line]).any():
        return None
    roles[sizes.argmax()] = "area"
    return roles


def _stated_roles(parts: GeoDataFrame) -> Texts | None:
    stated = np.array([str(role) for role in parts.get("role", ())], dtype=object)
    return stated if np.isin(stated, _ROLES).any() else None


def _rings_filled(shapes: Geometries) -> Geometries:
    """GPX has no polygons, so a closed track stands for one."""
    filled = shapes.copy()
    for row in np.flatnonzero(shapely.is_closed(shapes) & (shapely.get_num_coordinates(shapes) > 3)):
        filled[row] = shapely.Polygon(shapes[row])
    return filled


def _only_polygons(parts: GeoDataFrame, name: str) -> Geometries:
    shapes = _rings_filled(parts.geometry.to_numpy())
    dimensions = shapely.get_dimensions(shapes)
    if (dimensions == 0).any():
        raise InputError(f"A zone in {name} is a point. {_CIRCLE}")
    if (dimensions == 1).any():
        raise InputError(f"A zone in {name} is an open line. Close it, or buffer it into a polygon.")
    return _repaired(shapes, name)


def _repaired(polygons: Geometries, name: str) -> Geometries:
    broken = ~shapely.is_valid(polygons)
    if not broken.any():
        return polygons
    mended = mended_polygons(polygons)
    if shapely.is_empty(mended).any():
        raise InputError(f"A polygon in {name} has no area. Draw it again.")
    reason = shapely.is_valid_reason(polygons[broken][0]).partition("[")[0].lower()
    warn(f"Repaired {counted(int(broken.sum()), 'invalid polygon')} in {name} ({reason}). Check the map.")
    return mended
