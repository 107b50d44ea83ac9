"""GeoPackages, shapefiles, KML, GPX and whatever else GDAL reads, zipped or not."""

import re
import tempfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import pyogrio
import shapely
from geopandas import GeoDataFrame, GeoSeries
from pyogrio.errors import DataLayerError, DataSourceError
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.base.record import note_input
from emgrid_geo.readers.opening import LAYER_MARK, first_text, open_zip, xml_encoding

_ZIPPED = (".shp", ".gpkg", ".kml", ".gpx", ".geojson")
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_GPX_REPEATS = ("route_points", "track_points")
# Columns that GDAL's KML driver adds to every file.
_KML_SETTINGS = ("tessellate", "extrude", "visibility")


def read_gis_file(
    path: Path, layer: str | None, dimensions: Sequence[int], near: BaseGeometry | None
) -> GeoDataFrame:
    """The one layer that holds shapes of the `dimensions`. The folders of KML and GPX count as one."""
    if "<OGRVRT" in first_text(path):
        raise InputError(f"{path.name} only points to other data. Give that file itself.")
    try:
        with warnings.catch_warnings(), _as_utf8(path) as readable:
            warnings.simplefilter("ignore")  # of open rings and dropped M values, which do no harm here
            tables = {
                label: _read_layer(dataset, name, path.name, near)
                for label, (dataset, name) in _layers(readable, layer).items()
            }
    except (
        DataSourceError,
        DataLayerError,
        zipfile.BadZipFile,
        UnicodeError,
        shapely.errors.ShapelyError,
    ) as error:
        is_shapefile = path.suffix.lower() == ".shp"
        remedy = (
            "Keep its .shx, .dbf and .prj beside it."
            if is_shapefile
            else "Export it again, as GeoJSON or GeoPackage."
        )
        raise InputError(f"{path.name} is damaged, or is not a file of shapes ({error}). {remedy}") from error
    for suffix in _SIDECARS if path.suffix.lower() == ".shp" else ():
        note_input(path.with_suffix(suffix))
    fitting = {
        name: table
        for name, table in tables.items()
        if np.isin(shapely.get_dimensions(table.geometry.to_numpy()), dimensions).any()
    }
    chosen = fitting or tables
    if not chosen:
        raise InputError(f"{path.name} holds no layer of shapes. Export it again, as GeoJSON or GeoPackage.")
    if path.suffix.lower() in (".kml", ".kmz", ".gpx"):
        joined = GeoDataFrame(pd.concat(tables.values(), ignore_index=True))
        unused = [name for name in joined if name in _KML_SETTINGS or joined[name].isna().all()]
        return joined.drop(columns=[name for name in unused if name != "geometry"])
    if len(fitting) > 1:
        raise InputError(
            f"{path.name} has several layers that could be meant: {', '.join(fitting)}. "
            f'Name one: "{path.name}{LAYER_MARK}{next(iter(fitting))}".'
        )
    return next(iter(chosen.values()))


@contextmanager
def _as_utf8(path: Path) -> Iterator[Path]:
    """GDAL's KML and GPX drivers know few other encodings."""
    encoding = xml_encoding(path) if path.suffix.lower() in (".kml", ".gpx") else "utf-8"
    if encoding.startswith("utf-8"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="emgrid-") as scratch:
        copy = Path(scratch, path.name)
        copy.write_text(
            re.sub(r"^\s*<\?xml.*?\?>", '<?xml version="1.0"?>', path.read_text(encoding)), "utf-8"
        )
        yield copy


def _layers(path: Path, wanted: str | None) -> dict[str, tuple[str, str]]:
    """Each dataset and layer, by what the user calls it. Files in a zip may share a layer's name."""
    found = [
        (dataset, name)
        for dataset in _datasets(path)
        for name, kind in pyogrio.list_layers(dataset)
        if kind is not None and name not in _GPX_REPEATS
    ]
    uses = Counter(name for _, name in found)
    layers = {
        name if uses[name] == 1 else f"{dataset.rpartition('}/')[2]}:{name}": (dataset, name)
        for dataset, name in found
    }
    if wanted is None:
        return layers
    if wanted not in layers:
        raise InputError(f"{path.name} has no layer {wanted!r}. Use one of: {', '.join(layers)}.")
    return {wanted: layers[wanted]}


def _datasets(path: Path) -> list[str]:
    if path.suffix.lower() not in (".zip", ".kmz"):
        return [str(path.resolve())]
    with open_zip(path) as file:
        members = [PurePosixPath(name) for name in file.namelist()]
    return [
        f"/vsizip/{{{path.resolve()}}}/{member}"
        for member in members
        if member.suffix.lower() in _ZIPPED and not member.name.startswith(".")  # macOS adds "._" twins
    ]


def _read_layer(dataset: str, layer: str, file: str, near: BaseGeometry | None) -> GeoDataFrame:
    about = pyogrio.read_info(dataset, layer=layer)
    TABLE_ROWS.check(about["features"], f"{file} has")
    box = None
    if near is not None and about["crs"]:
        box = tuple(GeoSeries([near], crs=WGS84).to_crs(about["crs"]).total_bounds)
    table: GeoDataFrame = pyogrio.read_dataframe(dataset, layer=layer, bbox=box, on_invalid="fix")
    # NumPy has no missing integer, so a column of ids with a gap arrives as floats.
    for name, kind in zip(about["fields"], about["dtypes"], strict=True):
        if kind.startswith("int") and name in table and table[name].dtype.kind == "f":
            table[name] = table[name].astype("Int64")
    return table
