"""One GeoPackage with every layer, its spatial index and its default QGIS style, written by GDAL."""

import json
import shutil
import sqlite3
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from pyogrio.raw import write

from emgrid_geo.base.frame import WGS84
from emgrid_geo.export.gis.layer import Field, Layer, unique_names

_GDAL_SETTINGS = {
    "OGR_CURRENT_DATE": "1970-01-01T00:00:00.000Z",  # so that the same result gives the same bytes
    # The file is new, and is thrown away if anything fails. The save flushes it to the disk once, at its end.
    "OGR_SQLITE_JOURNAL": "MEMORY",
    "OGR_SQLITE_SYNCHRONOUS": "OFF",
}
_VERSION = {"VERSION": "1.3"}  # QGIS 3.22 warns of GDAL's default, 1.4
_DTYPES = {"bool": "bool", "int": "int64", "real": "float64", "date": "datetime64[D]"}
_settings_lock = threading.Lock()


def write_geopackage(
    styled: Sequence[tuple[Layer, str]], path: Path, attribution: str, advance: Callable[[], None]
) -> None:
    """Write each layer with its QML style into a new file. The credit becomes each layer's description."""
    try:
        with _gdal_settings(), _plainly_named(path) as target:
            for layer, _ in styled:
                _write_layer(layer, target, attribution)
                advance()
            _write_styles(styled, target)
        _check_whole(styled, path)
    except (DataSourceError, DataLayerError, sqlite3.Error) as error:
        raise OSError(f"{path.name} could not be finished") from error


@contextmanager
def _gdal_settings() -> Iterator[None]:
    """GDAL's settings hold for the whole process, so the user's own are put back."""
    with _settings_lock:
        before = {name: pyogrio.get_gdal_config_option(name) for name in _GDAL_SETTINGS}
        pyogrio.set_gdal_config_options(_GDAL_SETTINGS)
        try:
            yield
        finally:
            pyogrio.set_gdal_config_options(before)


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """pyogrio takes a "!" for the end of an archive's name, and would write to what follows it."""
    if "!" not in str(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        yield Path(scratch, path.name)
        shutil.move(Path(scratch, path.name), path)


def _write_layer(layer: Layer, path: Path, attribution: str) -> None:
    given = [_storable(field.name) or "unnamed" for field in layer.fields]
    write(
        path,
        shapely.to_wkb(layer.shapes),
        [_cells(field) for field in layer.fields],
        unique_names(given, ignore_case=True, reserved=("fid", "geom")),
        [field.is_null if field.is_null.any() else None for field in layer.fields],
        layer=layer.name,
        driver="GPKG",
        geometry_type=layer.geometry_type,
        crs=WGS84,
        promote_to_multi=False,
        nan_as_null=False,
        dataset_options=_VERSION,
        layer_options={"DESCRIPTION": attribution},
    )


def _write_styles(styled: Sequence[tuple[Layer, str]], path: Path) -> None:
    names, blank = [layer.name for layer, _ in styled], [""] * len(styled)
    texts = {
        "f_table_catalog": blank,
        "f_table_schema": blank,  # QGIS looks for an empty one, and does not find a NULL
        "f_table_name": names,
        "f_geometry_column": ["geom"] * len(styled),
        "styleName": names,
        "styleQML": [style for _, style in styled],
        **dict.fromkeys(("styleSLD", "description", "owner", "ui"), blank),
    }
    columns: dict[str, NDArray[Any]] = {name: np.array(cells, dtype=object) for name, cells in texts.items()}
    columns["useAsDefault"] = np.ones(len(styled), dtype=bool)
    columns["update_time"] = np.zeros(len(styled), dtype="datetime64[ms]")
    options = {"layer": "layer_styles", "driver": "GPKG", "layer_options": {"FID": "id"}}
    in_utc = {"update_time": np.full(len(styled), 100)}  # GDAL's code for that time zone
    write(path, None, list(columns.values()), list(columns), gdal_tz_offsets=in_utc, **options)


def _check_whole(styled: Sequence[tuple[Layer, str]], path: Path) -> None:
    """GDAL builds each index as it closes the file, and pyogrio does not report a failure at that point."""
    rows = {"layer_styles": len(styled)}
    for layer, _ in styled:
        rows[layer.name] = len(layer.shapes)
        rows[f"rtree_{layer.name}_geom_rowid"] = int(shapely.is_geometry(layer.shapes).sum())
    with closing(sqlite3.connect(path)) as database:
        for table, count in rows.items():
            if database.execute(f'SELECT count(*) FROM "{table}"').fetchone() != (count,):
                raise sqlite3.DataError(f"{table} is incomplete.")


def _cells(field: Field) -> NDArray[Any]:
    if field.kind in _DTYPES:
        return np.where(field.is_null, 0, field.values).astype(_DTYPES[field.kind])
    if field.kind == "text":
        joined = "".join(field.values[~field.is_null])
        if _storable(joined) == joined:
            return field.values
    texts = (
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in field.values
    )
    return np.fromiter(map(_storable, texts), dtype=object, count=len(field.values))


def _storable(text: str) -> str:
    """Half a surrogate pair, left by a broken encoding, has no UTF-8. GDAL would cut text at a NUL."""
    return text.encode(errors="backslashreplace").decode().replace("\0", " ")
