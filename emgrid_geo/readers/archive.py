"""The `.emgrid` file: a zip of one JSON document that holds a city, and perhaps its grid, bit for bit."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.notices import Notice, Rank, as_notice
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.readers.area import checked_area
from emgrid_geo.readers.features import COLUMNS, Features, empty_table, make_buildings, make_table
from emgrid_geo.readers.heights import STOREY_M
from emgrid_geo.readers.opening import input_file, open_zip

FORMAT_VERSION = 3
LAND_USE, ROAD_RULES = EARLIER_FORMATS_LACK = ("land_use", "road_rules")
FIRST_FORMAT_WARNING = Notice(
    "This city was saved by release 0.1, which kept no masts, chimneys, cranes, power lines, railways, "
    "aerodromes or amenities, so routes are not checked against them. Nor did it keep where a height came "
    "from, so every multiple of 3 m is taken for storeys. Read or download the city again to get all these.",
    Rank.DECISIVE,
)
_FIRST_LAYERS = ("streets", "buildings", "water", "parks")
_LAYERS = {1: _FIRST_LAYERS, 2: tuple(layer for layer in COLUMNS if layer != "land_use"), 3: tuple(COLUMNS)}
_ADDED: dict[str, dict[str, Any]] = {
    "streets": {"oneway": 0, "maxspeed_km_h": np.nan, "motor_access": None},
    "buildings": {"least_height_m": 0.0},
}
"""The columns that format 3 added, each with the value that means "not stated"."""
_MEMBER = "emgrid.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    NotImplementedError,
    shapely.errors.ShapelyError,
)


@dataclass(frozen=True)
class Archive:
    """The content of an `.emgrid` file. An earlier format gives only the tables that it had."""

    area: BaseGeometry
    features: Features
    warnings: tuple[str, ...]
    grid: dict[str, Any] | None = None
    terrain: dict[str, Any] | None = None
    surface: dict[str, Any] | None = None
    lacks: tuple[str, ...] = ()


def save_archive(archive: Archive, target: FilePath) -> Path:
    path = Path(target).expanduser()
    if path.exists() and not _may_replace(path):
        raise InputError(f"{path} exists and is no .emgrid file. Choose another name, such as city.emgrid.")
    content = {
        "format_version": FORMAT_VERSION,
        "attribution": f"{OSM_CREDIT}, ODbL 1.0",
        "area": archive.area.wkb_hex,
        "layers": {layer: table_record(layer, table) for layer, table in archive.features.items()},
        "warnings": archive.warnings,
        "notices": [[int(notice.rank), notice.brief] for notice in map(as_notice, archive.warnings)],
        "grid": archive.grid,
        "terrain": archive.terrain,
        "surface": archive.surface,
        "lacks": archive.lacks,
    }
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as file:
        file.writestr(zipfile.ZipInfo(_MEMBER), json.dumps(content), zipfile.ZIP_DEFLATED)
    return path


def load_archive(source: FilePath) -> Archive:
    path = input_file(source)
    try:
        with open_zip(path) as file:
            content = json.loads(file.read(_MEMBER))
        if (version := content["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{path.name} was saved by a newer release, in format {version}; this one reads format "
                f"{FORMAT_VERSION}. Upgrade emgrid-geo."
            )
        features = {}
        for layer in _LAYERS[version]:
            record = content["layers"][layer]
            shapes = shapely.from_wkb(np.array(record["wkb"], dtype=object))
            record = {name: [value] * len(shapes) for name, value in _ADDED.get(layer, {}).items()} | record
            is_old = version == 1 and layer == "buildings"
            features[layer] = (
                upgrade_buildings(shapes, record) if is_old else make_table(layer, shapes, record)
            )
        area = checked_area(shapely.from_wkb(content["area"]))
        warnings = tuple(map(str, content["warnings"]))
        if "notices" in content:
            details = zip(warnings, content["notices"], strict=True)
            warnings = tuple(Notice(text, rank, str(brief)) for text, (rank, brief) in details)
        if version == 1:
            warnings += (FIRST_FORMAT_WARNING,)
        lacks = tuple(map(str, content["lacks"])) if version > 2 else EARLIER_FORMATS_LACK
        return Archive(
            area, features, warnings, content["grid"], content.get("terrain"), content.get("surface"), lacks
        )
    except InputError:
        raise
    except (*_DAMAGE, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path.name} is damaged, or is no .emgrid file ({error}). Save it again."
        ) from error


def upgrade_tables(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Give today's tables from those that an earlier release kept."""
    upgraded = {layer: tables[layer] if layer in tables else empty_table(layer) for layer in COLUMNS}
    for layer, added in _ADDED.items():
        table = upgraded[layer]
        if missing := {name: value for name, value in added.items() if name not in table}:
            upgraded[layer] = make_table(layer, table.geometry.to_numpy(), dict(table.assign(**missing)))
    return upgraded


def upgrade_buildings(shapes: Geometries, columns: Mapping[str, Any]) -> GeoDataFrame:
    """Make today's table from the `name`, `height_m` and `part` that release 0.1 kept."""
    heights = np.asarray(columns["height_m"], dtype=float)
    may_be_storeys = heights % STOREY_M == 0
    return make_buildings(
        shapes,
        name=columns["name"],
        part=columns["part"],
        kind=None,
        measured_m=np.where(may_be_storeys, np.nan, heights),
        storeys=np.where(may_be_storeys, heights / STOREY_M, np.nan),
    )


def table_record(layer: str, table: GeoDataFrame) -> dict[str, list[Any]]:
    """Plain JSON values, column by column."""
    columns = {name: cells_of(table[name]).tolist() for name in COLUMNS[layer]}
    return columns | {"wkb": shapely.to_wkb(table.geometry.to_numpy(), hex=True, byte_order=1).tolist()}


def _may_replace(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as file:
            return _MEMBER in file.namelist()
    except (zipfile.BadZipFile, OSError):
        return path.suffix == ".emgrid" or not path.stat().st_size
