"""Read any source to one table: hand it to the reader of its format, and choose among its layers."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame, GeoSeries
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import TABLE_ROWS
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import quietly
from emgrid_geo.readers.columns import Hints, find_place
from emgrid_geo.readers.coordinates import parse_shapes
from emgrid_geo.readers.gis_files import from_geodataframe, gis_layers, markup_layers, parquet_layers
from emgrid_geo.readers.json_formats import json_layers, osm_xml_layers
from emgrid_geo.readers.opening import LAYER_MARK, input_layer, is_file, source_name, text_encoding, unpack
from emgrid_geo.readers.tables import Layers, Request, Table, text_layers, workbook_layers, xlsx_layers
from emgrid_geo.readers.tally import Tally


@contextmanager
def open_table(
    source: Any, what: str, dimensions: Sequence[int], hints: Hints, near: BaseGeometry | None = None
) -> Iterator[Table]:
    """Read a file or a Python object to a table, and report what the format's reader left out.

    Parameters
    ----------
    source : path, text, shapes, table, records or Table
        A table that is open already is handed on.
    what : str
        What the source stands for, to name it in messages if it is no file.
    dimensions : sequence of int
        The kinds of shapes that are wanted, which choose among the layers of a file.
    hints : Hints
        The user's column names and encoding.
    near : shapely.Geometry, optional
        An area in longitude and latitude. Shapes outside it need not be read.
    """
    if isinstance(source, Table):
        yield source
        return
    name = source_name(source, what)
    with tempfile.TemporaryDirectory(prefix="emgrid-") as scratch:
        request = Request(name, hints, near, Path(scratch), Tally(name, "layer"))
        if is_file(source):
            table = _read_file(*input_layer(source), dimensions, request)
        else:
            table = _choose_layer(_object_layers(source, request), dimensions, request)
        TABLE_ROWS.check(len(table.frame), f"There are, in {name},")
        request.tally.report()
        if (
            table.shapes is not None
            and not shapely.is_geometry(table.shapes).any()
            and _has_place(table, hints)
        ):
            table = Table(name, table.frame)
        yield table


def _object_layers(source: Any, request: Request) -> dict[str, Table]:
    if isinstance(source, BaseGeometry):
        source = [source]
    if hasattr(source, "to_pandas"):  # as the tables of Arrow and Polars have
        source = source.to_pandas()
    if isinstance(source, list | tuple | np.ndarray) and all(
        isinstance(each, BaseGeometry) for each in source
    ):
        source = GeoSeries(list(source))
    if isinstance(source, GeoSeries):
        source = GeoDataFrame(geometry=source.to_numpy(), crs=source.crs)
    if isinstance(source, GeoDataFrame) and source.active_geometry_name is not None:
        return {"": from_geodataframe(source, request.name)}
    if isinstance(source, pd.DataFrame | pd.Series):
        return {"": Table(request.name, pd.DataFrame(source))}
    if isinstance(source, str) and not source.lstrip().startswith(("{", "[")):
        return {"": _from_wkt(source, request.name)}
    if isinstance(source, Mapping) and all(
        isinstance(each, np.ndarray | pd.Series) for each in source.values()
    ):
        source = {key: list(column) for key, column in source.items()}
    content = getattr(source, "__geo_interface__", source)
    if not isinstance(content, str | Mapping | list | tuple | np.ndarray):
        raise InputError(
            f"A {type(source).__name__} cannot be {request.name}. Give a file, shapes or a table."
        )
    return {label: read() for label, read in json_layers(content, request).items()}


def _from_wkt(text: str, name: str) -> Table:
    # Each shape starts a line, and may run over several.
    shapes = parse_shapes(re.split(r"[\r\n]+(?=[A-Za-z])", text.strip()))
    if not shapely.is_geometry(shapes).all():
        raise InputError(f"Cannot read {name}: it is cut short, or a shape is not WKT. Export it again.")
    return Table(
        name, pd.DataFrame(index=range(len(shapes))), shapes, int(shapely.get_srid(shapes[0])) or None
    )


def _read_file(path: Path, wanted: str | None, dimensions: Sequence[int], request: Request) -> Table:
    files, failures = unpack(path, request.scratch), {}

    @contextmanager
    def noting_failure(label: str) -> Iterator[None]:
        """Keep one bad member, such as the notes in a zip file, from hiding the others."""
        try:
            yield
        except InputError as error:
            failures[label] = error

    markup = {file: kind for file, kind in files.items() if kind in ("kml", "gpx")}
    found = [(path, *layer) for layer in markup_layers(markup, request, wanted).items()] if markup else []
    for file, kind in files.items():
        if file not in markup and not (markup and " " in kind):  # a KMZ holds its icons too
            with noting_failure(file.name):
                found += [(file, *layer) for layer in _file_layers(file, kind, wanted, request).items()]
    uses, layers, tables = Counter(label or file.stem for file, label, _ in found), {}, {}
    for file, label, read in found:
        name = label or file.stem
        if uses[name] > 1 and file != path:
            name = f"{'/'.join(file.relative_to(request.scratch).parts[1:])}:{name}"
        layers[name] = read
        if wanted in (None, name) or (len(found) == 1 and not label):
            with noting_failure(name):
                tables[name] = read()
    if failures and not any(
        each.shapes is not None or _has_place(each, request.hints) for each in tables.values()
    ):
        raise next(iter(failures.values()))
    if wanted and not tables:
        raise InputError(f"{path.name} has no layer or sheet {wanted!r}. Use one of: {', '.join(layers)}.")
    if not tables:
        raise InputError(f"{path.name} holds no data. Export it again.")
    request.tally.add("that cannot be read", len(failures), labels=failures, noun="part", rank=Rank.DECISIVE)
    return _choose_layer(tables, dimensions, request, is_workbook=files.get(path) in ("xlsx", "workbook"))


def _file_layers(path: Path, kind: str, wanted: str | None, request: Request) -> Layers:
    match kind:
        case "text":
            return text_layers(path, request)
        case "xlsx":
            return xlsx_layers(path, request, wanted)
        case "workbook":
            return workbook_layers(path, request, wanted)
        case "parquet":
            return parquet_layers(path, request)
        case "osm" if wanted is None:
            return osm_xml_layers(path, request)
        case "gis" | "osm":
            return gis_layers(path, request)
        case "json" | "wkt":
            text = path.read_text(text_encoding(path, request.hints.encoding, request.name), "replace")
            return (
                json_layers(text, request) if kind == "json" else {"": lambda: _from_wkt(text, request.name)}
            )
    raise InputError(
        f"{path.name} is {kind}, which is not read here. Give a table such as CSV, or shapes such as GeoJSON."
    )


def _choose_layer(
    tables: dict[str, Table], dimensions: Sequence[int], request: Request, *, is_workbook: bool = False
) -> Table:
    """Take the one layer with shapes of the right kind, or else the one with columns of coordinates."""
    name, others = request.name, tables if len(tables) > 1 else {}
    shaped = {
        label: each.shapes for label, each in others.items() if each.shapes is not None and len(each.shapes)
    }
    placed = [
        label for label, each in others.items() if each.shapes is None and _has_place(each, request.hints)
    ]
    fitting = [
        label for label in shaped if np.isin(shapely.get_dimensions(shaped[label]), dimensions).any()
    ] or placed
    chosen = max(fitting or shaped or tables, key=lambda label: len(tables[label].frame))
    if len(fitting) > 1 and not is_workbook:
        raise InputError(
            f"{name} has several layers that could be meant: {', '.join(fitting)}. "
            f'Name one: "{name}{LAYER_MARK}{fitting[0]}".'
        )
    unused = [label for label in (*shaped, *placed) if label != chosen]
    remedy = f'To read another, name it: "{name}{LAYER_MARK}NAME".'
    request.tally.add(
        f"beside '{chosen}'", len(unused), labels=unused, noun="sheet" if is_workbook else "", remedy=remedy
    )
    if tables[chosen].shapes is None and not tables[chosen].frame.shape[1]:
        raise InputError(f"{name} has no rows. Save the table again.")
    return tables[chosen]


def _has_place(table: Table, hints: Hints) -> bool:
    try:
        with quietly():
            find_place(table.sample, table.name, hints)
    except InputError as error:
        return str(error).startswith("Several")
    return True
