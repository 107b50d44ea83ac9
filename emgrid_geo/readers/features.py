"""The four tables of a city, in one shape and one order whatever they were read from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.frame import WGS84, LocalFrame

MARGIN_M = 100.0
"""A city keeps whatever reaches within this distance of its area, since flights pass close to the edge."""
_LANDSCAPE_MARGIN_M = 500.0

COLUMNS: dict[str, dict[str, type]] = {
    "streets": {
        "name": object,
        "highway": object,
        "service": object,
        "tunnel": bool,
        "bridge": bool,
        "covered": bool,
        "layer": int,
    },
    "buildings": {"name": object, "height_m": float, "part": bool},
    "water": {"name": object, "kind": object},
    "parks": {"name": object},
}

Features: TypeAlias = dict[str, GeoDataFrame]
"""A table for each name in `COLUMNS`, in longitude and latitude."""
Row: TypeAlias = tuple[BaseGeometry, Mapping[str, Any]]


def make_table(
    layer: str, shapes: Sequence[BaseGeometry] | Geometries, columns: Mapping[str, Any]
) -> GeoDataFrame:
    typed = {name: pd.Series(list(columns[name]), dtype=kind) for name, kind in COLUMNS[layer].items()}
    return GeoDataFrame(typed, geometry=np.array(shapes, dtype=object), crs=WGS84)


def from_rows(rows: Mapping[str, Sequence[Row]]) -> Features:
    """A layer that `rows` leaves out is empty."""
    return {
        layer: make_table(
            layer,
            [shape for shape, _ in rows.get(layer, ())],
            {name: [values[name] for _, values in rows.get(layer, ())] for name in columns},
        )
        for layer, columns in COLUMNS.items()
    }


def surroundings(area: BaseGeometry, metres: float = MARGIN_M) -> BaseGeometry:
    """The area and a margin round it, in longitude and latitude."""
    frame = LocalFrame.centred_on(area)
    return frame.to_lonlat(frame.to_metres(area.segmentize(0.01)).buffer(metres, quad_segs=4))


def box_round(shapes: Iterable[BaseGeometry]) -> BaseGeometry:
    """Empty if there are no shapes."""
    return shapely.GeometryCollection(list(shapes)).envelope


def merge_features(parts: Iterable[Features], area: BaseGeometry) -> Features:
    """Whatever reaches the area's margin, each once. Lakes and forests are cut off a little farther out."""
    sources, near = list(parts), surroundings(area)
    limits = surroundings(area, _LANDSCAPE_MARGIN_M).envelope
    shapely.prepare(near)
    merged = {}
    for layer, columns in COLUMNS.items():
        table = pd.concat([pd.DataFrame(source[layer]) for source in sources], ignore_index=True)
        table = table[shapely.intersects(near, table["geometry"].to_numpy())]
        shapes = table["geometry"].to_numpy().copy()
        if layer in ("water", "parks"):
            too_long = ~shapely.covers(limits, shapes)
            shapes[too_long] = [_cut(shape, limits) for shape in shapes[too_long]]
        shapes = shapely.normalize(shapes)
        order = _distinct_order(table[list(columns)], shapes)
        merged[layer] = make_table(layer, shapes[order], table.iloc[order].to_dict("list"))  # type: ignore[arg-type]
    return merged


def mended_polygons(shapes: Geometries) -> Geometries:
    """Each polygon made valid; one that has no area becomes empty."""
    mended, broken = shapes.copy(), ~shapely.is_valid(shapes)
    mended[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return mended


def _cut(shape: BaseGeometry, limits: BaseGeometry) -> BaseGeometry:
    cut = shapely.normalize(shape).intersection(limits)
    if not isinstance(cut, shapely.GeometryCollection):
        return cut
    parts = shapely.get_parts(cut)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def _distinct_order(table: pd.DataFrame, shapes: Geometries) -> list[int]:
    """Rows from south to north. Files may overlap and may number their ways differently, so shapes decide."""
    keys = table.reset_index(drop=True).assign(
        south=shapely.bounds(shapes)[:, 1], shape=shapely.to_wkb(shapes)
    )
    # Of two records of one building the taller comes first, and is kept.
    details = sorted(table.columns, key=lambda name: name != "height_m")
    keys = keys.sort_values(["south", "shape", *details], ascending=[True, True, *(False for _ in details)])
    alike = ["shape", *(name for name in ("part", "tunnel") if name in table)]
    return keys.drop_duplicates(alike).index.tolist()
