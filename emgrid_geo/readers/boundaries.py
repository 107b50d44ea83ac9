"""Read the area, the border, no-fly zones and flight zones, each from its own file or from one drawing."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias, cast

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import quietly, warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.readers.area import box_area, checked_area, looks_like_box
from emgrid_geo.readers.columns import row_names
from emgrid_geo.readers.features import surroundings
from emgrid_geo.readers.geozones import carries_limits, geozone_format, read_outlines
from emgrid_geo.readers.opening import input_layer, is_file, source_name
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import ShapeSource, are_degrees, near_area, read_shapes, repair_polygons

AreaSource: TypeAlias = ShapeSource | Sequence[float]

_ROLES = ("area", "border", "no_fly")
_SIDES = {"open": "open", "euclidean": "open", "urban": "urban", "manhattan": "urban"}
_SAME_AREA_SHARE = 0.9


def read_area(source: AreaSource) -> BaseGeometry:
    """Read a box, or the union of the polygons that stand for the area."""
    given: Any = source
    is_numbers = isinstance(given, list | tuple | np.ndarray) and any(
        isinstance(each, Real | str) for each in given
    )
    if is_numbers or (isinstance(given, str) and looks_like_box(given)):
        return box_area(given)
    name = source_name(given, "area")
    shapes = _rings_filled(_of_role(_parts(given, "area"), "area").geometry.to_numpy())
    polygons = repair_polygons(shapes[shapely.get_dimensions(shapes) == 2], name)
    if not len(polygons):
        box = spelled(python="give a box", command="use --bbox")
        raise InputError(f"There is no polygon in {name} to be the area. Draw a rectangle, or {box}.")
    _report_others(len(shapes) - len(polygons), name, "the area")
    outer, inner = shapely.STRtree(polygons).query(polygons, "contains_properly")
    if (outer != inner).any():
        warn(
            f"In {name} one polygon lies inside another, and both count as the area. "
            f"Give zones as {option('no_fly')}."
        )
    return checked_area(polygons[0] if len(polygons) == 1 else shapely.union_all(polygons))


def read_border(source: ShapeSource, area: BaseGeometry | None = None) -> BaseGeometry:
    """Read the lines, or, if there are none, the polygons of a river. See `near_area` for the `area`."""
    name = source_name(source, "border")
    every_shape = _of_role(_parts(source, "border", (1, 2)), "border").geometry.to_numpy()
    dimensions = shapely.get_dimensions(every_shape)
    has_lines = (dimensions == 1).any()
    shapes = (
        every_shape[dimensions == 1] if has_lines else repair_polygons(every_shape[dimensions == 2], name)
    )
    if area is not None:
        shapes = near_area(GeoDataFrame(geometry=shapes, crs=WGS84), area, name, "shape").geometry.to_numpy()
    if not len(shapes):
        raise InputError(f"There is no line in {name} to be the border of this area. Draw one across it.")
    _report_others(int((dimensions != (1 if has_lines else 2)).sum()), name, "the border")
    if not has_lines:
        return shapely.union_all(shapes)
    return shapes[0] if len(shapes) == 1 else shapely.MultiLineString(list(shapely.get_parts(shapes)))


def read_no_fly(source: ShapeSource, area: BaseGeometry | None = None) -> GeoDataFrame:
    """Read polygons with a `name`, closed at every height. See `near_area` for the `area`.

    A shape that cannot be a zone is refused, since a zone must never be lost in silence.
    """
    name = source_name(source, "no-fly zones")
    path = input_layer(cast(FilePath, source))[0] if is_file(source) else None
    if is_official := path is not None and path.is_file() and bool(geozone_format(path)):
        zones = read_outlines(source, area)
    else:
        parts = _parts(source, "no-fly zones")
        zones = _of_role(parts, "no_fly", area)
        if len(zones) < len(parts) and _stated_roles(parts) is None:
            warn(
                f"In {name} the line is taken for the border and the largest polygon for the area, "
                "not for zones."
            )
        zones = _only_polygons(zones, name, area)
    if len(zones) and (is_official or carries_limits(zones)):
        warn(
            f"The zones of {name} state their heights or types (such as a CEILING or a restriction), which "
            f"{option('no_fly')} ignores: each is closed at every height. To have them read, give the file "
            f"as {option('geozones')}."
        )
    if not len(zones) or (area is not None and not zones.intersects(surroundings(area)).any()):
        where = "" if area is None else " that meets the area"
        warn(f"There is no no-fly zone in {name}{where}. Check the file.", Rank.DECISIVE)
    return GeoDataFrame({"name": row_names(zones)}, geometry=zones.geometry.to_numpy(), crs=WGS84)


def read_zones(source: ShapeSource, area: BaseGeometry | None = None) -> GeoDataFrame:
    """Read polygons with a `side`, from whichever column says `open` or `urban`."""
    name = source_name(source, "zones")
    zones = _only_polygons(_parts(source, "zones"), name, area)
    if not len(zones):
        raise InputError(
            f"There is no polygon in {name} for this area. Draw some, or use {option('zones', 'auto')}."
        )
    columns = {
        key: [_SIDES.get(str(value).strip().lower()) for value in zones[key]]
        for key in zones
        if key != "geometry"
    }
    labelled = [key for key, sides in columns.items() if any(sides) or str(key).lower() in ("side", "zone")]
    if not labelled:
        warn(f"No column of {name} says open or urban, so its polygons count as urban. Add a `side` column.")
    column = min(labelled, key=lambda key: columns[key].count(None), default=None)
    if None in (sides := columns.get(column, ["urban"] * len(zones))):
        value = zones[column].iloc[sides.index(None)]
        raise InputError(f"A polygon of {name} has the {column} {value!r}. Write open or urban.")
    return GeoDataFrame({"side": sides}, geometry=zones.geometry.to_numpy(), crs=WGS84)


def drawn_roles(source: ShapeSource) -> set[str]:
    """Tell which of `area`, `border` and `no_fly` a drawing holds."""
    with quietly():
        roles = _roles(_parts(source, "area"))
    return {"area"} if roles is None else set(roles)


def _parts(source: ShapeSource, what: str, dimensions: Sequence[int] = (2,)) -> GeoDataFrame:
    """Give a row for each single point, line or polygon. The parts of one feature share their index."""
    table, name = read_shapes(source, what=what, dimensions=dimensions), source_name(source, what)
    is_missing = table.geometry.isna().to_numpy()
    tally = Tally(name, "feature", label="number", rank=Rank.DECISIVE)
    tally.add("without a shape that can be read", is_missing.sum(), labels=np.flatnonzero(is_missing) + 1)
    tally.report()
    table = table[~is_missing].explode(index_parts=False).explode(index_parts=False)
    if not are_degrees(shapely.get_coordinates(table.geometry.to_numpy())).all():
        raise InputError(f"Some coordinates of {name} are not longitude and latitude. Correct them.")
    return table


def _report_others(count: int, name: str, purpose: str) -> None:
    tally = Tally(name, "shape")
    tally.add(f"of another kind than {purpose}", count)
    tally.report()


def _of_role(parts: GeoDataFrame, role: str, area: BaseGeometry | None = None) -> GeoDataFrame:
    roles = _roles(parts, area)
    return parts if roles is None else parts[roles == role]


def _roles(parts: GeoDataFrame, area: BaseGeometry | None = None) -> Texts | None:
    """Give each part's role in a drawing; None if the shapes are no drawing, and so all serve one purpose."""
    shapes = parts.geometry.to_numpy()
    is_line = (shapely.get_dimensions(shapes) == 1) & ~shapely.is_closed(shapes)
    roles = np.where(is_line, "border", "no_fly").astype(object)
    if (stated := _stated_roles(parts)) is not None:
        return np.where(np.isin(stated, _ROLES), stated, roles)
    sizes = shapely.area(shapes)
    if not sizes.any() or not shapely.intersects(shapes[sizes.argmax()].envelope, shapes[is_line]).any():
        return None
    # A path across a zone looks like a drawing too, so the largest polygon has to be the area at hand.
    largest = shapely.make_valid(shapes[sizes.argmax()])
    if area is not None and largest.intersection(area).area < _SAME_AREA_SHARE * max(largest.area, area.area):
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


def _only_polygons(parts: GeoDataFrame, name: str, area: BaseGeometry | None) -> GeoDataFrame:
    shapes, names = _rings_filled(parts.geometry.to_numpy()), row_names(parts)
    dimensions = shapely.get_dimensions(shapes)
    is_polygon = dimensions == 2
    shapes[is_polygon] = repair_polygons(shapes[is_polygon], name)
    # A point is a label if it belongs to a polygon's feature, bears its name, or is named and lies in it.
    is_pin = np.isin(parts.index, parts.index[is_polygon])
    for row in np.flatnonzero((dimensions == 0) & names.astype(bool)):
        is_pin[row] |= names[row] in names[is_polygon] or shapes[row].intersects(shapes[is_polygon]).any()
    is_pin &= dimensions == 0
    tally = Tally(name, "point")
    tally.add("taken for the label of a zone", is_pin.sum(), labels=filter(None, names[is_pin]))
    tally.report()
    zones: GeoDataFrame = parts.set_geometry(shapes, crs=WGS84)[~is_pin]
    zones = zones if area is None else near_area(zones, area, name)
    dimensions = shapely.get_dimensions(zones.geometry.to_numpy())
    if (dimensions == 0).any():
        raise InputError(
            f"A zone in {name} is a point. A drawn circle is exported as a bare point, without its radius. "
            "Give the point a `radius` in metres, or draw a polygon."
        )
    if (dimensions == 1).any():
        raise InputError(
            f"A zone in {name} is an open line. Close it, buffer it into a polygon, or remove it."
        )
    return zones
