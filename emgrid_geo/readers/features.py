"""The tables of a city, in one shape and one order whatever they were read from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries, Ints
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.readers.heights import height_columns

MARGIN_M = 100.0
"""A city keeps whatever reaches within this distance of its area, since flights pass close to the edge."""
STRUCTURE_MARGIN_M = 250.0
"""Structures count from farther away, since a rotor, a jib or a guy wire reaches out from its foot."""
AERODROME_MARGIN_M = 5_000.0
PRESUMED_SEA = "presumed_sea"
"""The kind of the water that lies beside a broken coastline, and may really be land."""
_WIDER_MARGINS_M = {"structures": STRUCTURE_MARGIN_M, "aerodromes": AERODROME_MARGIN_M}
_LANDSCAPE_MARGIN_M = 500.0
_TELLING_COLUMNS = {
    "streets": ("tunnel",),
    "railways": ("tunnel",),
    "buildings": ("part",),
    "places": ("amenity",),
    "land_use": ("kind",),
}
"""Rows of one shape are one thing, unless they differ in these."""

COLUMNS: dict[str, dict[str, type]] = {
    "streets": {
        "name": object,
        "highway": object,
        "service": object,
        "tunnel": bool,
        "bridge": bool,
        "covered": bool,
        "layer": int,
        "oneway": int,
        "maxspeed_km_h": float,
        "motor_access": object,
    },
    "buildings": {
        "name": object,
        "height_m": float,
        "part": bool,
        "kind": object,
        "pitched_roof": bool,
        "height_source": object,
        "obstacle_height_m": float,
        "least_height_m": float,
    },
    "water": {"name": object, "kind": object},
    "parks": {"name": object},
    "structures": {
        "name": object,
        "kind": object,
        "height_m": float,
        "height_source": object,
        "radius_m": float,
        "is_wire": bool,
        "above_roof_m": float,
    },
    "railways": {"name": object, "kind": object, "tunnel": bool, "bridge": bool},
    "aerodromes": {"name": object, "kind": object},
    "places": {"name": object, "amenity": object, "operator": object, "access": object, "open_air": bool},
    "land_use": {"name": object, "kind": object},
    "unmapped": {},
}

Features: TypeAlias = dict[str, GeoDataFrame]
"""Tables by their names in `COLUMNS`, in longitude and latitude. A source leaves out those that it lacks."""
Values: TypeAlias = Mapping[str, Any]
"""One row without its shape. For a building, the keyword arguments of `make_buildings`."""

_FLAT_ROOFS = (None, "flat")


def make_table(
    layer: str, shapes: Sequence[BaseGeometry] | Geometries, columns: Mapping[str, Any]
) -> GeoDataFrame:
    """Make one of a city's tables, with exactly the columns and types of `COLUMNS`."""
    typed = {
        name: pd.Series(np.asarray(columns[name], dtype=kind), dtype=kind)
        for name, kind in COLUMNS[layer].items()
    }
    return GeoDataFrame(typed, geometry=np.asarray(shapes, dtype=object), crs=WGS84)


def empty_table(layer: str) -> GeoDataFrame:
    return make_table(layer, [], dict.fromkeys(COLUMNS[layer], ()))


def make_buildings(
    shapes: Sequence[BaseGeometry] | Geometries,
    *,
    name: Any,
    part: ArrayLike,
    kind: Any,
    roof_shape: Any = None,
    measured_m: ArrayLike = np.nan,
    storeys: ArrayLike = np.nan,
    roof_storeys: ArrayLike = np.nan,
    roof_m: ArrayLike = np.nan,
    base_m: ArrayLike = np.nan,
    base_storeys: ArrayLike = np.nan,
) -> GeoDataFrame:
    """Make the `buildings` table from what a source states. Each argument is a column, or one value for all.

    A building with neither a height nor storeys is `unknown` until its neighbours are known too.
    """

    def column(values: Any, dtype: type) -> Any:
        return np.broadcast_to(np.asarray(values, dtype=dtype), len(shapes)).copy()

    kinds = column(kind, object)
    kinds[pd.isna(kinds)] = "yes"
    stated = (
        column(values, float) for values in (measured_m, storeys, roof_storeys, roof_m, base_m, base_storeys)
    )
    columns = {
        "name": column(name, object),
        "part": column(part, bool),
        "kind": kinds,
        "pitched_roof": [shape not in _FLAT_ROOFS for shape in column(roof_shape, object)],
    }
    return make_table("buildings", shapes, columns | height_columns(kinds, *stated))


def table_of_rows(layer: str, shapes: Geometries, rows: Sequence[Values]) -> GeoDataFrame:
    """Make a table from the shape and the values of each row. Invalid polygons are mended."""
    if not rows:
        return empty_table(layer)
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    shapes, is_polygon = shapes.copy(), shapely.get_dimensions(shapes) == 2
    shapes[is_polygon] = mended_polygons(shapes[is_polygon])
    return make_buildings(shapes, **columns) if layer == "buildings" else make_table(layer, shapes, columns)


def surroundings(area: BaseGeometry, metres: float = MARGIN_M) -> BaseGeometry:
    """Return the area with a margin round it, in longitude and latitude."""
    frame = LocalFrame.centred_on(area)
    return frame.to_lonlat(frame.to_metres(area.segmentize(0.01)).buffer(metres, quad_segs=4))


def box_round(shapes: Iterable[BaseGeometry]) -> BaseGeometry:
    """Return the bounding box of the shapes, which is empty if there are none."""
    return shapely.GeometryCollection(list(shapes)).envelope


def merge_features(sources: Sequence[Features], area: BaseGeometry) -> Features:
    """Keep whatever reaches the area's margin, each once. Lakes and forests are cut a little farther out."""
    limits = surroundings(area, _LANDSCAPE_MARGIN_M).envelope
    merged = {}
    for layer, columns in COLUMNS.items():
        tables = [pd.DataFrame(source[layer]) for source in sources if len(source.get(layer, ()))]
        if not tables:
            merged[layer] = empty_table(layer)
            continue
        table = pd.concat(tables, ignore_index=True)
        near = surroundings(area, _WIDER_MARGINS_M.get(layer, MARGIN_M))
        shapely.prepare(near)
        table = table[shapely.intersects(near, table["geometry"].to_numpy())]
        shapes = table["geometry"].to_numpy().copy()
        if layer in ("water", "parks", "land_use"):
            too_long = ~shapely.covers(limits, shapes)
            shapes[too_long] = [_cut(shape, limits) for shape in shapes[too_long]]
        drawn, shapes = shapes, shapely.normalize(shapes)
        if layer == "streets":
            table = table.assign(oneway=_directions(table["oneway"].to_numpy(), drawn, shapes))
        order = _distinct_order(table[list(columns)], shapes, _TELLING_COLUMNS.get(layer, ()))
        merged[layer] = make_table(layer, shapes[order], {name: table[name].iloc[order] for name in columns})
    return merged


def mended_polygons(shapes: Geometries) -> Geometries:
    """Make each polygon valid. One that has no area becomes empty."""
    mended, broken = shapes.copy(), ~shapely.is_valid(shapes)
    mended[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return mended


def _cut(shape: BaseGeometry, limits: BaseGeometry) -> BaseGeometry:
    cut = shapely.normalize(shape).intersection(limits)
    if not isinstance(cut, shapely.GeometryCollection):
        return cut
    parts = shapely.get_parts(cut)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)])


def _directions(oneway: Ints, drawn: Geometries, normalised: Geometries) -> Ints:
    """Restate `oneway` for the normalised lines, which may run the other way than they were drawn."""
    is_turned = np.where(
        shapely.is_closed(drawn),
        shapely.is_ccw(drawn) != shapely.is_ccw(normalised),
        ~shapely.equals_exact(drawn, normalised),
    )
    # Of equal lines only one is kept, so it must allow the directions of them all.
    copies = pd.Series(np.where(is_turned, -oneway, oneway)).groupby(shapely.to_wkb(normalised), sort=False)
    return np.asarray(np.sign(copies.transform("min") + copies.transform("max")))


def _distinct_order(table: pd.DataFrame, shapes: Geometries, telling: Sequence[str]) -> Ints:
    """Order rows from south to north. Files may overlap and may number ways differently, so shapes decide."""
    south = shapely.bounds(shapes)[:, 1]
    # Comparing shapes is slow, and only those that start equally far south need it.
    tied = np.flatnonzero(pd.Series(south).duplicated(keep=False))
    keys = table.iloc[tied].set_axis(tied).assign(shape=shapely.to_wkb(shapes[tied]))
    # Of two records of one building the taller comes first, and is kept.
    details = sorted(table.columns, key=lambda name: not name.endswith("height_m"))
    keys = keys.sort_values(["shape", *details], ascending=[True, *(False for _ in details)])
    alike = ["shape", *telling]
    rows = np.concatenate([np.delete(np.arange(len(shapes)), tied), keys.drop_duplicates(alike).index])
    return np.asarray(rows[np.argsort(south[rows], kind="stable")])
