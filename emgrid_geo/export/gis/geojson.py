"""GeoJSON after RFC 7946, with one feature on each line and the same bytes for the same layer.

The text is built a column at a time, and each distinct value is formatted once. For a city's customers that
is several times quicker than GDAL's writer or the json module, which go feature by feature.
"""

import json
from collections.abc import Iterator
from itertools import pairwise, repeat
from json.encoder import encode_basestring
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.export.gis.layer import DECIMALS, FORMAT_VERSION, Field, Layer

_FEATURES_AT_ONCE = 10_000
_POSITION = f"[%.{DECIMALS}f,%.{DECIMALS}f]"
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def write_geojson(layer: Layer, path: Path, attribution: str) -> None:
    head = {
        "type": "FeatureCollection",
        "name": layer.name,
        "format_version": FORMAT_VERSION,
        "attribution": attribution,
    }
    # Half a surrogate pair has no UTF-8, and its backslash form is JSON's own.
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        file.write(f'{_encode(head)[:-1]},"features":[')
        for start in range(0, len(layer.shapes), _FEATURES_AT_ONCE):
            file.write(",\n" if start else "\n")
            file.write(",\n".join(_features(layer, slice(start, start + _FEATURES_AT_ONCE))))
        file.write("\n]}\n")


def _features(layer: Layer, rows: slice) -> Iterator[str]:
    geometries = _geometries(layer.shapes[rows], layer)
    members = [_members(field, rows) for field in layer.fields]
    properties = map(",".join, zip(*members, strict=True)) if members else repeat("")
    # Without an id of its own, GDAL would number a feature by the user's `id` column, repeats and all.
    for number, (geometry, own) in enumerate(zip(geometries, properties, strict=False), rows.start + 1):
        yield f'{{"type":"Feature","id":{number},"properties":{{{own}}},"geometry":{geometry}}}'


def _members(field: Field, rows: slice) -> list[str]:
    """Give `"name":value` for each of the rows."""
    key, is_null = f"{_encode(field.name)}:", field.is_null[rows]
    values = field.values[rows][~is_null]
    members = np.full(len(is_null), f"{key}null", dtype=object)
    if values.dtype != object:
        codes, distinct = pd.factorize(values + 0.0 if field.kind == "real" else values)  # no minus zero
        spell = _encode if field.kind == "bool" else repr
        members[~is_null] = np.array([key + spell(value) for value in distinct.tolist()], dtype=object)[codes]
    elif field.kind == "text":
        known = {value: key + encode_basestring(value) for value in set(values)}
        members[~is_null] = np.fromiter(map(known.get, values), dtype=object)
    else:
        members[~is_null] = np.fromiter((key + _encode(value) for value in values), dtype=object)
    return list(members.tolist())


def _geometries(shapes: Geometries, layer: Layer) -> list[str]:
    present = ~shapely.is_missing(shapes)
    texts = np.full(len(shapes), "null", dtype=object)
    if present.any():
        # The standard wants outer rings to run anticlockwise.
        oriented = shapely.orient_polygons(shapes[present]) if layer.dimension == 2 else shapes[present]
        start = f'{{"type":"{layer.geometry_type}","coordinates":'
        texts[present] = np.array([f"{start}{nested}}}" for nested in _coordinates(oriented)], dtype=object)
    return list(texts.tolist())


def _coordinates(shapes: Geometries) -> list[str]:
    _, lonlat, levels = shapely.to_ragged_array(shapes, include_z=False)
    # Routes share most of their points. As complex numbers, pandas finds the repeats without sorting.
    codes, points = pd.factorize(lonlat[:, 0] + 1j * lonlat[:, 1])
    distinct = [_POSITION % pair for pair in zip(points.real.tolist(), points.imag.tolist(), strict=True)]
    texts: list[str] = np.array(distinct, dtype=object)[codes].tolist()
    for offsets in levels:
        texts = [f"[{','.join(texts[start:end])}]" for start, end in pairwise(offsets.tolist())]
    return texts
