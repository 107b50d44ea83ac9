"""The `.emgrid` file: a zip of one JSON document that holds a city, and perhaps its grid, bit for bit."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath, replacing
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.readers.area import checked_area
from emgrid_geo.readers.features import COLUMNS, Features, make_table
from emgrid_geo.readers.opening import input_file, open_zip

FORMAT_VERSION = 1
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
    area: BaseGeometry
    features: Features
    warnings: tuple[str, ...]
    grid: dict[str, Any] | None = None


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
        "grid": archive.grid,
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
        records = content["layers"]
        features = {
            layer: make_table(
                layer, shapely.from_wkb(np.array(records[layer]["wkb"], object)), records[layer]
            )
            for layer in COLUMNS
        }
        area = checked_area(shapely.from_wkb(content["area"]))
        return Archive(area, features, tuple(map(str, content["warnings"])), content["grid"])
    except InputError:
        raise
    except (*_DAMAGE, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{path.name} is damaged, or is no .emgrid file ({error}). Save it again."
        ) from error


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
