"""Read a city's own building file or 3D model, or osmnx's table of buildings."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Texts, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.city_models import read_city_model
from emgrid_geo.readers.columns import Hints, find_column, fold, row_names
from emgrid_geo.readers.features import (
    STRUCTURE_MARGIN_M,
    Features,
    make_buildings,
    mended_polygons,
    surroundings,
)
from emgrid_geo.readers.heights import FOOT_M, parse_height
from emgrid_geo.readers.osm.osmnx_tables import building_kinds, tagged_features
from emgrid_geo.readers.osm.structures import point_buildings
from emgrid_geo.readers.osm.tags import KEYS, MAIN_KEYS
from emgrid_geo.readers.sources import open_table
from emgrid_geo.readers.tally import Tally
from emgrid_geo.readers.vectors import ShapeSource, choose_crs, find_shapes, read_shapes

_OWNER = (
    "(building|bldg|bld|est|max|total|measured|num|no|noof|numberof|n|nb|nombre|nombrede?|anzahl|gebaude)?"
)
_HEIGHT = re.compile(
    rf"{_OWNER}(height|hgt|heigh?|hoe?he|hauteur|altura|altezza|hoogte|korkeus|высота|高さ|高度)(roof|roo)?"
    "(in)?(?P<unit>m|meters|metres|ft|feet)?"
)
_STOREYS = re.compile(
    rf"{_OWNER}(levels|storeys|stories|floors|floorcount|geschosse|etages|plantas|piani|этажность|階数|层数)"
    "(abo|aboveground|ag)?"
)
_TAG_COLUMNS = ("other_tags", "all_tags", "tags")
# A shapefile cuts these names to ten letters, and replaces their colons.
_LONG_TAGS = (*sorted(key for key in KEYS if ":" in key), "measuredHeight")
_OTHER_USES = (*(key for key in MAIN_KEYS if not key.startswith("building")), "boundary", "place")
_KIND_COLUMNS = ("class", "subtype", "type", "use", "usage", "building type", "building use")
_FEET_A_STOREY = 7.0
"""Real storeys are under 7 metres and over 7 feet high."""


def read_footprints(
    source: ShapeSource, area: BaseGeometry, height_column: str | None, *, encoding: str | None = None
) -> Features:
    """Read the buildings round an area, and the masts, car parks and so on that tags show among them.

    `height_column` may end in its unit: `:m`, `:ft` or `:storeys`.
    """
    reach, hints = surroundings(area, STRUCTURE_MARGIN_M).envelope, Hints(encoding=encoding)
    with open_table(read_city_model(source, reach) or source, "buildings", (2,), hints, reach) as opened:
        raw = find_shapes(opened, hints, reach)
    assert raw.shapes is not None
    name, table = raw.name, _with_tags(read_shapes(raw, what="buildings", dimensions=(2,)))
    shapes = _outlines(table.geometry.to_numpy())
    is_near, dimensions = shapely.intersects(surroundings(area), shapes), shapely.get_dimensions(shapes)
    if not (is_near & (dimensions == 2)).any():
        found = ", where it has only points or lines" if is_near.any() else ""
        raise InputError(f"No polygon of {name} lies in the area{found}. Check the file and its CRS.")
    crs = choose_crs(raw.crs, None, np.empty((0, 2)))
    is_in_feet = abs(crs.axis_info[-1].unit_conversion_factor - FOOT_M) < 1e-4
    solids_m = _solid_heights(raw.shapes) * (FOOT_M if is_in_feet else 1)
    measured, storeys, unit_m = _heights(table, height_column, name, is_in_feet, solids_m)
    has_height = ~np.isnan(np.fmax(measured, storeys))
    features, is_used = tagged_features(table)
    is_building = _are_buildings(table, has_height, is_used)
    columns = {
        "name": row_names(table),
        "part": _is_tagged(table, "building:part") & ~_is_tagged(table, "building"),
        "kind": _kinds(table),
        "roof_shape": np.array([text or None for text in _texts(table, "roof:shape")]),
        "measured_m": measured,
        "storeys": storeys,
        "roof_storeys": _lengths(_texts(table, "roof:levels"), 1),
        "roof_m": _lengths(_texts(table, "roof:height"), 1),
        "base_m": _bases(table, unit_m, measured, name),
        "base_storeys": _lengths(_texts(table, "building:min_level"), 1),
    }

    def buildings(rows: Bools) -> GeoDataFrame:
        return make_buildings(shapes[rows], **{key: values[rows] for key, values in columns.items()})

    kept = is_building & is_near & (dimensions == 2)
    if (is_tower := is_building & is_near & (dimensions == 0) & has_height).any():
        towers = [features.get("structures"), point_buildings(buildings(is_tower))]
        features["structures"] = GeoDataFrame(pd.concat(towers, ignore_index=True))
    is_lost = is_near & ~(kept | is_tower | is_used)
    # osmnx lists the entrances of a building as buildings too.
    points = np.flatnonzero(is_lost & (dimensions == 0))
    is_lost[points[shapely.STRtree(shapes[kept]).query(shapes[points], "intersects")[0]]] = False
    tally = Tally(name, "feature")
    for reason, rows in {
        "without a shape that can be read": shapely.is_missing(shapes) | shapely.is_empty(shapes),
        "without an outline": is_lost & is_building,
        "marked as no building or as underground": is_lost & ~is_building,
    }.items():
        tally.add(reason, rows.sum(), labels=filter(None, columns["name"][rows]))
    tally.report()
    return features | {"buildings": buildings(kept)}


def _are_buildings(table: GeoDataFrame, has_height: Bools, is_used: Bools) -> Bools:
    """Take each row for a building unless it says that it is something else. An empty cell says nothing."""
    is_part = _is_tagged(table, "building:part")
    has_other_use = np.any([_is_tagged(table, key) for key in _OTHER_USES], axis=0)
    is_other = has_other_use & ~has_height & ("building" in table)
    is_other |= (is_used & ~_is_tagged(table, "amenity")) | (_texts(table, "building") == "no")
    is_underground = np.isin(_texts(table, "is_underground"), ("true", "1"))
    is_underground |= (_texts(table, "location") == "underground") & ~has_height
    return np.asarray((_is_tagged(table, "building") | is_part | ~is_other) & ~is_underground)


def _kinds(table: GeoDataFrame) -> Texts:
    kinds, headers = building_kinds(table), {fold(header): header for header in table}
    for words in (_texts(table, headers[key]) for key in _KIND_COLUMNS if key in headers):
        is_filled = pd.isna(kinds) & np.array([word[:1].isalpha() for word in words], dtype=bool)
        kinds[is_filled] = words[is_filled]
    return kinds


def _with_tags(table: GeoDataFrame) -> GeoDataFrame:
    """Give OpenStreetMap's tags their own names, also where a shapefile cut them or one column packs them."""
    for tag in (tag for tag in _LONG_TAGS if tag not in table):
        spellings = [each.lower()[:end] for each in (tag, tag.replace(":", "_")) for end in (None, 10)]
        if header := next((header for header in table if str(header).lower() in spellings), None):
            table = table.rename(columns={header: tag})
    for column in (column for column in _TAG_COLUMNS if column in table):
        packed = [_unpack_tags(cell) for cell in cells_of(table[column])]
        for tag in sorted(KEYS.union(_OTHER_USES) & set().union(*packed)):
            own = cells_of(table[tag]) if tag in table else [None] * len(table)
            cells = [cell or tags.get(tag) for cell, tags in zip(own, packed, strict=True)]
            table[tag] = pd.Series(cells, dtype=object)
    return table


def _unpack_tags(cell: Any) -> Mapping[str, Any]:
    with suppress(TypeError, ValueError):
        if isinstance(cell, str) and not cell.startswith("{"):
            return dict(re.findall(r'"([^"]+)"\s*=>\s*"((?:\\.|[^"\\])*)"', cell))
        return dict(json.loads(cell) if isinstance(cell, str) else cell)
    return {}


def _texts(table: GeoDataFrame, key: Any) -> Texts:
    if key not in table:
        return np.full(len(table), "", dtype=object)
    return np.array(
        ["" if cell is None else str(cell).strip().lower() for cell in cells_of(table[key])], object
    )


def _is_tagged(table: GeoDataFrame, key: str) -> Bools:
    return ~np.isin(_texts(table, key), ("", "no"))


def _lengths(cells: Iterable[object], unit_m: float) -> Floats:
    @cache
    def parse(text: str) -> float:
        with suppress(ValueError):
            text = f"{float(text):f}"  # spreadsheets write 2.95E+02
        return parse_height(text, unit_m)

    return np.array([parse(str(cell)) for cell in cells], dtype=float)


def _faces(shape: BaseGeometry) -> Geometries:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return np.asarray(parts[shapely.get_dimensions(parts) == 2])


def _outlines(shapes: Geometries) -> Geometries:
    """Make each shape a valid footprint. That of a solid is the union of its faces, seen from above."""
    shapes = shapes.copy()
    # CAD files draw a footprint as a closed line.
    for row in np.flatnonzero(shapely.is_closed(shapes) & (shapely.get_num_points(shapes) > 3)):
        shapes[row] = shapely.Polygon(shapes[row])
    is_polygon = shapely.get_dimensions(shapes) == 2
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    for row in np.flatnonzero(is_polygon & is_collection):
        shapes[row] = shapely.MultiPolygon(list(_faces(shapes[row])))
    shapes[is_polygon] = mended_polygons(shapes[is_polygon])
    return shapes


def _solid_heights(shapes: Geometries) -> Floats:
    """Measure the shapes that have walls. The Z of a plain footprint is only the ground or the roof."""
    heights = np.full(len(shapes), np.nan)
    for row in np.flatnonzero(
        shapely.has_z(shapes) & (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON)
    ):
        areas = shapely.area(faces := _faces(shapes[row]))
        if len(faces) > 1 and areas.min() < 1e-3 * areas.max():
            heights[row] = np.ptp(shapely.get_coordinates(faces, include_z=True)[:, 2]) or np.nan
    return heights


def _heights(
    table: GeoDataFrame, chosen: str | None, name: str, is_in_feet: bool, solids_m: Floats
) -> tuple[Floats, Floats, float]:
    """Give the heights in metres, the storeys, and the file's unit. Of several columns the tallest counts."""
    headers = [str(column) for column in table.columns]
    if chosen is None or chosen in _TAG_COLUMNS:
        units = {index: unit for index, header in enumerate(headers) if (unit := _unit_in_name(header))}
        # With no other height beside it, a roof height is the height of the roof above the ground.
        units = units or {index: "?" for index, header in enumerate(headers) if header == "roof:height"}
    else:
        column, _, unit = chosen.rpartition(":")
        column, unit = (
            (column, unit) if unit in ("m", "ft", "storeys") else (chosen, _unit_in_name(chosen) or "?")
        )
        column = next(
            (tag for tag in _LONG_TAGS if tag in table and fold(column) in (fold(tag), fold(tag[:10]))),
            column,
        )
        units = {find_column(headers, column, "height_column", name): unit}
    if not units and np.isnan(solids_m).all():
        warn(
            f"No column of {name} is known as a height or as storeys. "
            f"Name one with {option('height_column')}.",
            Rank.DECISIVE,
        )

    measured, storeys = np.full((2, len(table)), np.nan)
    unit_m = 1.0
    for index in (index for index, unit in units.items() if unit == "storeys"):
        storeys = np.fmax(storeys, _lengths(table.iloc[:, index], 1))
    for index, unit in units.items():
        if unit == "?":
            is_osm = any(key in table for key in ("osm_id", "osm_way_id", "building:levels", "other_tags"))
            unit = _guess_unit(
                headers[index], name, _lengths(table.iloc[:, index], 1) / storeys, is_in_feet and not is_osm
            )
        if unit != "storeys":
            unit_m = FOOT_M if unit == "ft" else 1.0
            measured = np.fmax(measured, _lengths(table.iloc[:, index], unit_m))
    return np.where(np.isnan(measured), solids_m, measured), storeys, unit_m


def _bases(table: GeoDataFrame, unit_m: float, measured_m: Floats, name: str) -> Floats:
    """Give the height above the ground at which each building begins."""
    header = next((each for each in table if fold(each).replace(" ", "") == "minheight"), None)
    bases_m = _lengths(_texts(table, header), unit_m)
    if np.count_nonzero(bases_m > measured_m) > max(1, len(table) / 2):
        warn(
            f"The column '{header}' of {name} exceeds the height of most buildings, so it is taken for the "
            "elevation of the ground and is not used."
        )
        return np.full(len(table), np.nan)
    return bases_m


def _guess_unit(header: str, name: str, per_storey: Floats, is_in_feet: bool) -> str:
    """Tell feet from metres by the storeys where there are some, and otherwise by the CRS."""
    per_storey, evidence = per_storey[np.isfinite(per_storey)], "the unit of its CRS"
    if len(per_storey) >= 5:
        is_in_feet, evidence = bool(np.median(per_storey) > _FEET_A_STOREY), "the storeys beside it"
    if is_in_feet or header not in ("height", "building:height", "est_height"):
        reading = f"feet, going by {evidence}" if is_in_feet else "metres"
        other = option("height_column", f"{header}:{'m' if is_in_feet else 'ft'}")
        warn(f"The column '{header}' of {name} is read as {reading}. If that is wrong, give {other}.")
    return "ft" if is_in_feet else "m"


def _unit_in_name(header: str) -> str | None:
    """Give "m", "ft" or "storeys"; "?" for a height in an unstated unit; None for any other column."""
    plain = re.sub(r"[\d ]", "", fold(header))
    if _STOREYS.fullmatch(plain):
        return "storeys"
    if not (height := _HEIGHT.fullmatch(plain)):
        return None
    return "?" if not height["unit"] else "ft" if height["unit"].startswith("f") else "m"
