"""One GeoPackage (OGC 12-128r17, version 1.3) with every layer and its default QGIS style.

It is written through sqlite3 in one transaction. GDAL would open the file anew for each layer, and would
stamp it with the time of day.
"""

import json
import sqlite3
import struct
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import shapely
from pyproj import CRS

from emgrid_geo.export.gis.fields import Field, Kind, unique_names
from emgrid_geo.export.gis.layer import ATTRIBUTION, Layer

_SRS_ID = 4326
_BLOB_HEADER = struct.pack("<2sBBi", b"GP", 0, 1, _SRS_ID)  # version 1, little-endian, no envelope
_LAST_CHANGE = "1970-01-01T00:00:00.000Z"
_SQL_TYPES: dict[Kind, str] = {
    "bool": "BOOLEAN",
    "int": "INTEGER",
    "real": "REAL",
    "text": "TEXT",
    "date": "DATE",
    "mixed": "TEXT",
}
_SCHEMA = """
PRAGMA application_id = 0x47504B47;
PRAGMA user_version = 10300;
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
BEGIN;
CREATE TABLE gpkg_spatial_ref_sys (
    srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
    organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
INSERT INTO gpkg_spatial_ref_sys VALUES
    ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', NULL),
    ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', NULL);
CREATE TABLE gpkg_contents (
    table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
    description TEXT DEFAULT '', last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
    min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
    srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (
    table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name), column_name TEXT NOT NULL,
    geometry_type_name TEXT NOT NULL, srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id),
    z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME);
"""


def write_geopackage(styled: Sequence[tuple[Layer, str]], path: Path) -> None:
    """Write each layer with its QML into a new file."""
    try:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.executescript(_SCHEMA)
            definition = CRS.from_epsg(_SRS_ID).to_wkt("WKT1_GDAL")
            _insert(database, "gpkg_spatial_ref_sys", "WGS 84", _SRS_ID, "EPSG", _SRS_ID, definition, None)
            for layer, style in styled:
                _add_features(database, layer)
                _register(database, layer, style)
            listing = ("layer_styles", "attributes", "layer_styles", "", _LAST_CHANGE)
            _insert(database, "gpkg_contents", *listing, None, None, None, None, 0)
            database.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise OSError(f"{error} in {path.name}") from error


def _add_features(database: sqlite3.Connection, layer: Layer) -> None:
    given = [_storable(field.name).replace("\0", " ") or "unnamed" for field in layer.fields]
    names = unique_names(given, ignore_case=True, reserved=("fid", "geom"))
    columns = [
        "fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL",
        f"geom {layer.geometry_type.upper()}",
        *(f"{_quoted(name)} {_SQL_TYPES[f.kind]}" for name, f in zip(names, layer.fields, strict=True)),
    ]
    database.execute(f"CREATE TABLE {_quoted(layer.name)} ({', '.join(columns)})")
    blobs = (wkb and _BLOB_HEADER + wkb for wkb in shapely.to_wkb(layer.shapes, byte_order=1))
    database.executemany(
        f"INSERT INTO {_quoted(layer.name)} VALUES (NULL, ?{', ?' * len(names)})",
        zip(blobs, *map(_cells, layer.fields), strict=True),
    )


def _register(database: sqlite3.Connection, layer: Layer, style: str) -> None:
    name, is_empty = layer.name, shapely.is_missing(layer.shapes).all()
    bounds = [None] * 4 if is_empty else shapely.total_bounds(layer.shapes).tolist()
    _insert(database, "gpkg_contents", name, "features", name, ATTRIBUTION, _LAST_CHANGE, *bounds, _SRS_ID)
    _insert(database, "gpkg_geometry_columns", name, "geom", layer.geometry_type.upper(), _SRS_ID, 0, 0)
    # QGIS looks for an empty f_table_schema, and does not find a NULL one.
    owner = ("", "", name, "geom")
    _insert(database, "layer_styles", None, *owner, name, style, "", True, "", "", None, _LAST_CHANGE)


def _insert(database: sqlite3.Connection, table: str, *values: object) -> None:
    database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", values)


def _cells(field: Field) -> list[object]:
    if field.kind not in ("text", "mixed"):
        return field.values
    if field.kind == "text" and "".join(filter(None, field.values)).isascii():
        return field.values
    texts = (
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for value in field.values
    )
    return [text if text is None or text.isascii() else _storable(text) for text in texts]


def _storable(text: str) -> str:
    """Half a surrogate pair, left by a file in a broken encoding, has no UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
