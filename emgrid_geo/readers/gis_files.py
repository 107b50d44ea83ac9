"""GeoPackages, shapefiles, geodatabases, KML and whatever else GDAL reads, and Parquet."""

import codecs
import json
import re
import shutil
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import geopandas
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError, GeometryError
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError, MissingExtraError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.readers.opening import (
    LATIN_CODE_PAGES,
    check_encoding,
    first_bytes,
    first_text,
    guess_encoding,
    input_file,
    text_encoding,
    unpack,
)
from emgrid_geo.readers.tables import Layers, Request, Table

_GPX_REPEATS = ("route_points", "track_points")
# Columns that GDAL's KML driver adds to every file.
_KML_SETTINGS = ("tessellate", "extrude", "visibility")
_KML_EXTRAS = re.compile(r"(?s)<((?:\w+:)?(?:GroundOverlay|PhotoOverlay|NetworkLink))\b[^>]*(?<!/)>.*?</\1>")
# In WKB a polyhedral surface and a TIN are laid out like a multipolygon, and a triangle like a polygon.
_WKB_SURFACES = {15: 6, 16: 6, 17: 3}


def gis_layers(path: Path, request: Request, driver: str | None = None) -> Layers:
    """List the layers that GDAL finds in a file. Those without shapes count only if all are so."""
    # pyogrio would cut a path at "!", and GDAL would write the schema that it finds for GML beside the file.
    is_markup = path.is_file() and first_text(path).startswith("<")
    if "!" in str(path.resolve()) or (is_markup and not path.is_relative_to(request.scratch)):
        folder = Path(tempfile.mkdtemp(dir=request.scratch))
        for part in (part for part in path.parent.iterdir() if part.stem == path.stem):
            (shutil.copytree if part.is_dir() else shutil.copyfile)(
                part, folder / part.name.replace("!", "_")
            )
        path = folder / path.name.replace("!", "_")
    dataset = f"{driver}:{path}" if driver else str(path.resolve())
    with _gdal(path, request.name):
        try:
            found = pyogrio.list_layers(dataset)
        except GeometryError:
            # pyogrio lists no layer that is declared to hold 3D surfaces, so a copy declares any geometry.
            dataset = str(shutil.copyfile(path, Path(tempfile.mkdtemp(dir=request.scratch), "copy.gpkg")))
            with closing(sqlite3.connect(dataset)) as database, database:
                database.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'GEOMETRY', z = 0")
            found = pyogrio.list_layers(dataset)
    names = [name for name, kind in found if kind and name not in _GPX_REPEATS] or list(found[:, 0])
    return {name: partial(_read_layer, path, dataset, name, request) for name in names}


def markup_layers(files: dict[Path, str], request: Request, wanted: str | None) -> Layers:
    """Read KML or GPX files, and the KML files beside them that they link to. Their folders count as one."""
    folders: list[tuple[str, Callable[[], Table]]] = []
    queue = [(path.resolve(), kind) for path, kind in files.items()]
    for path, kind in queue:
        text = path.read_text(text_encoding(path, request.hints.encoding, request.name), "replace")
        for extra in _KML_EXTRAS.finditer(text):
            href = re.search(r"href>\s*(?:<!\[CDATA\[)?\s*([^<\]]*)", extra[0])
            link = href[1].strip() if href else "?"
            if "Overlay" in extra[1]:
                request.tally.add("laid over the map", labels=[link], noun="picture")
            elif linked := _linked_kml(path, link, request):
                queue += [each for each in linked if each not in queue]
            else:
                remedy = "Save what it links to, and give that in one file with the rest."
                request.tally.add(
                    "that cannot be followed", labels=[link], noun="network link", remedy=remedy
                )
        # GDAL's drivers know few encodings, and go by the suffix.
        copy = Path(tempfile.mkdtemp(dir=request.scratch), f"{path.stem}.{kind}")
        copy.write_text(re.sub(r"^\s*<\?xml.*?\?>", "", _KML_EXTRAS.sub("", text)), "utf-8")
        folders += gis_layers(copy, request).items()

    def join() -> Table:
        tables = [read() for _, read in folders]
        frame = pd.concat([table.frame.dropna(axis=1, how="all") for table in tables] or [pd.DataFrame()])
        shapes = np.concatenate(
            [np.empty(0, object), *(each.shapes for each in tables if each.shapes is not None)]
        )
        return Table(request.name, frame.drop(columns=list(_KML_SETTINGS), errors="ignore"), shapes, WGS84)

    return dict(folders) if wanted else {"": join}


def parquet_layers(path: Path, request: Request) -> Layers:
    """Read Parquet or GeoParquet. Where it stores boxes, as Overture does, only the area is read."""
    try:
        import pyarrow.compute
        import pyarrow.parquet
    except ImportError as error:
        raise MissingExtraError(
            f"{request.name} is Parquet, which needs pyarrow. Run: pip install 'emgrid-geo[parquet]'"
        ) from error
    try:
        schema = pyarrow.parquet.read_schema(path)
        geo = json.loads((schema.metadata or {}).get(b"geo", "null"))
        about, overlap = geo["columns"][geo["primary_column"]] if geo else {}, None
        box = about.get("covering", {}).get("bbox", {}).get("xmin", ["bbox"])[0]
        if request.near and box in schema.names and "xmin" in str(schema.field(box).type):
            west, south, east, north = _near_box(request.near, about.get("crs") or WGS84)
            edge = partial(pyarrow.compute.field, box)
            overlap = (edge("xmax") >= west) & (edge("xmin") <= east) & (edge("ymax") >= south)
            overlap &= edge("ymin") <= north
        else:
            TABLE_ROWS.check(pyarrow.parquet.read_metadata(path).num_rows, f"{request.name} has")
        if geo:
            table = from_geodataframe(geopandas.read_parquet(path, filters=overlap), request.name)
        else:
            table = Table(request.name, pd.read_parquet(path, filters=overlap))
    except (pyarrow.ArrowException, OSError, KeyError) as error:
        raise InputError(f"{request.name} is cut short or damaged ({error}). Download it again.") from error
    return {"": lambda: table}


def from_geodataframe(table: geopandas.GeoDataFrame, name: str) -> Table:
    own = pd.DataFrame(table.drop(columns=table.active_geometry_name))
    return Table(name, own, table.geometry.to_numpy(), table.crs)


@contextmanager
def _gdal(path: Path, name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of open rings and dropped M values, which do no harm here
            yield
    except (
        DataSourceError,
        DataLayerError,
        UnicodeError,
        sqlite3.Error,
        shapely.errors.ShapelyError,
    ) as error:
        is_shapefile = path.suffix.lower() == ".shp"
        remedy = (
            "Keep its .shx, .dbf and .prj beside it" if is_shapefile else "Export it as GeoJSON or GeoPackage"
        )
        cause = str(error).partition(";")[0].replace(str(path.resolve()), name)
        raise InputError(
            f"{name} is damaged, or is in a format that is not read ({cause}). {remedy}."
        ) from error


def _linked_kml(path: Path, link: str, request: Request) -> list[tuple[Path, str]]:
    """Follow a link only to KML in the same folder or below, and never to a server."""
    with suppress(InputError, OSError, ValueError):
        target = (path.parent / unquote(link).replace("\\", "/")).resolve()
        if target.is_relative_to(path.parent) and target.is_file():
            is_unpacked = target.is_relative_to(request.scratch.resolve())
            files = unpack(target if is_unpacked else input_file(target), request.scratch)
            return [(file.resolve(), kind) for file, kind in files.items() if kind == "kml"]
    return []


def _near_box(near: BaseGeometry, crs: Any) -> tuple[float, ...]:
    return tuple(geopandas.GeoSeries([near], crs=WGS84).segmentize(0.01).to_crs(crs).total_bounds)


def _read_layer(path: Path, dataset: str, layer: str, request: Request) -> Table:
    # Latin-1 hands over the bytes of a .dbf as they are, unless its header names a code page that GDAL knows.
    dbf = path.with_suffix(".DBF" if path.suffix.isupper() else ".dbf")
    is_raw = path.suffix.lower() in (".shp", ".dbf") and dbf.is_file()
    is_raw = is_raw and (bool(request.hints.encoding) or first_bytes(dbf)[29:30] in b"\x00\x03\x57")
    read = {"layer": layer, "encoding": "ISO-8859-1" if is_raw else None}
    with _gdal(path, request.name):
        about = pyogrio.read_info(dataset, **read)
        box = _near_box(request.near, about["crs"]) if request.near and about["crs"] else None
        TABLE_ROWS.check(0 if box else about["features"], f"{request.name} has")
        meta, _, wkb, columns = pyogrio.raw.read(dataset, bbox=box, **read)
        shapes: Any = None if wkb is None else shapely.from_wkb(wkb, on_invalid="fix")
    for row in () if shapes is None else np.flatnonzero(shapely.is_missing(shapes) & wkb.astype(bool)):
        shapes[row] = shapely.from_wkb(_plain_wkb(wkb[row]), on_invalid="fix")
    if shapes is not None and len(shapes) and path.suffix.lower() == ".shp" and not dbf.is_file():
        request.tally.add(
            "of the shapes, since the .dbf is missing", noun="table", remedy="Keep it beside the .shp."
        )
    frame = pd.DataFrame(
        dict(zip(meta["fields"], columns, strict=True)), index=None if wkb is None else range(len(wkb))
    )
    # NumPy has no missing integer, so a column of ids with a gap arrives as floats.
    for name, kind in zip(about["fields"], about["dtypes"], strict=True):
        if kind.startswith("int") and name in frame and frame[name].dtype.kind == "f":
            frame[name] = frame[name].astype("Int64")
    return Table(request.name, _decode_dbf(frame, dbf, request) if is_raw else frame, shapes, meta["crs"])


def _decode_dbf(frame: pd.DataFrame, dbf: Path, request: Request) -> pd.DataFrame:
    """Decode text that was read as Latin-1. The .cpg file is often missing or wrong, so the bytes decide."""
    columns = [name for name in frame if frame[name].dtype.kind == "O"]
    cells = [*frame, *(cell for name in columns for cell in frame[name].dropna().tolist())]
    raw = {cell: cell.encode("latin-1") for cell in cells if isinstance(cell, str) and not cell.isascii()}
    if not raw:
        return frame

    def decode(encoding: str) -> dict[str, str] | None:
        # A full field may be cut off in the middle of a character.
        with suppress(LookupError, UnicodeError):
            decoder = codecs.getincrementaldecoder(encoding)
            texts = {cell: decoder().decode(text) for cell, text in raw.items()}
            return None if "".join(texts.values()).isascii() else texts
        return None

    if not (texts := decode("utf-8")):
        cpg = dbf.with_suffix(".CPG" if dbf.suffix.isupper() else ".cpg")
        in_header = "1252" if first_bytes(dbf)[29] else ""
        stated = cpg.read_text("latin-1").strip() if cpg.is_file() else in_header
        stated = re.sub(r"^8859-?", "iso8859-", re.sub(r"^(ANSI|OEM)\s*", "", stated))
        guess, given = guess_encoding(b"\n".join(raw.values())), request.hints.encoding
        # Programs claim Western text by default, whatever they write.
        is_default = re.search(r"1252|8859-?1$|latin.?1", stated.lower()) and guess not in LATIN_CODE_PAGES
        encoding = given or (stated if decode(stated) and not is_default else guess)
        texts = decode(encoding)
        check_encoding(encoding, request.name, is_given=encoding in (given, stated), fits=texts is not None)
    assert texts is not None
    decoded = {str(name): frame[name].map(lambda cell: texts.get(cell, cell)) for name in columns}
    return frame.assign(**decoded).rename(columns=texts)


def _plain_wkb(wkb: bytes) -> bytes:
    """Relabel the 3D surfaces of a multipatch, which GEOS does not know, as the polygons that they are."""
    data = bytearray(wkb)

    def relabel(at: int) -> int:
        order = "<" if data[at] else ">"
        code: int
        count: int
        code, count = struct.unpack_from(f"{order}II", data, at + 1)
        extra, kind = divmod(code & 0xFFFF, 1000)
        point_size: int = 8 * (2 + extra.bit_count() + (code >> 30).bit_count())
        plain = _WKB_SURFACES.get(kind, kind)
        struct.pack_into(f"{order}I", data, at + 1, code - kind + plain)
        if plain < 3:
            return at + (5 + point_size if plain == 1 else 9 + count * point_size)
        at += 9
        for _ in range(count):
            at = (
                relabel(at)
                if plain > 3
                else at + 4 + struct.unpack_from(f"{order}I", data, at)[0] * point_size
            )
        return at

    relabel(0)
    return bytes(data)
