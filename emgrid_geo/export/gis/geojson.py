"""GeoJSON after RFC 7946, a feature a line, the same bytes for the same layer."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.export.gis.layer import ATTRIBUTION, DECIMALS, FORMAT_VERSION, Layer

_FEATURES_AT_ONCE = 20_000
_encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode


def write_geojson(layer: Layer, path: Path) -> None:
    head = {
        "type": "FeatureCollection",
        "name": layer.name,
        "format_version": FORMAT_VERSION,
        "attribution": ATTRIBUTION,
    }
    # Half a surrogate pair has no UTF-8, and its backslash form is JSON's own.
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file:
        file.write(f'{_encode(head)[:-1]},"features":[')
        for start in range(0, len(layer.shapes), _FEATURES_AT_ONCE):
            file.write(",\n" if start else "\n")
            file.write(",\n".join(_features(layer, slice(start, start + _FEATURES_AT_ONCE))))
        file.write("\n]}\n")


def _features(layer: Layer, rows: slice) -> Iterator[str]:
    names = [field.name for field in layer.fields]
    geometries = _geometries(layer.shapes[rows], layer.geometry_type)
    records = zip(geometries, *(field.values[rows] for field in layer.fields), strict=True)
    # Without an id of its own, GDAL would number a feature by the user's `id` column, repeats and all.
    for number, (geometry, *values) in enumerate(records, rows.start + 1):
        properties = _encode(dict(zip(names, values, strict=True)))
        yield f'{{"type":"Feature","id":{number},"properties":{properties},"geometry":{geometry}}}'


def _geometries(shapes: Geometries, geometry_type: str) -> list[str]:
    present = ~shapely.is_missing(shapes)
    texts = np.full(len(shapes), "null", dtype=object)
    if present.any():
        texts[present] = [
            f'{{"type":"{geometry_type}","coordinates":{nested}}}' for nested in _coordinates(shapes[present])
        ]
    return list(texts)


def _coordinates(shapes: Geometries) -> list[str]:
    _, lonlat, levels = shapely.to_ragged_array(shapes, include_z=False)
    # Routes share most of their points, so each distinct one is formatted once.
    codes, points = pd.factorize(lonlat[:, 0] + 1j * lonlat[:, 1])
    distinct = [f"[{point.real:.{DECIMALS}f},{point.imag:.{DECIMALS}f}]" for point in points.tolist()]
    texts: list[str] = np.array(distinct, dtype=object)[codes].tolist()
    for offsets in levels:
        texts = [f"[{','.join(texts[start:end])}]" for start, end in pairwise(offsets.tolist())]
    return texts
