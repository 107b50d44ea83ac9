"""A table made ready for any GIS format: one geometry type, rounded coordinates, plain values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.text import OSM_CREDIT
from emgrid_geo.city.city import City
from emgrid_geo.export.gis.fields import Field, read_fields
from emgrid_geo.export.gis.styles import layer_dimension

FORMAT_VERSION = 1
DECIMALS = 7
"""About a centimetre."""
LICENCE_URL = "https://www.openstreetmap.org/copyright"
ATTRIBUTION = f"{OSM_CREDIT}, ODbL 1.0, {LICENCE_URL}"

_TYPES = ("Point", "LineString", "Polygon")
_COLLECT = (shapely.multipoints, shapely.multilinestrings, shapely.multipolygons)


@dataclass(frozen=True)
class Layer:
    name: str
    geometry_type: str
    shapes: Geometries
    """All of `geometry_type`, or None. Outer rings run anticlockwise."""
    fields: list[Field]


def prepare_layer(name: str, table: GeoDataFrame) -> Layer:
    dimension = layer_dimension(name, table)
    shapes = _rounded(table.geometry.to_numpy(), dimension)
    shapes[shapely.is_empty(shapes)] = None
    type_ids = shapely.get_type_id(shapes)
    is_multi = type_ids >= shapely.GeometryType.MULTIPOINT
    if is_multi.any():
        single = (type_ids >= 0) & ~is_multi
        shapes[single] = _COLLECT[dimension](shapes[single][:, None])
    columns = pd.DataFrame(table).drop(columns=table.active_geometry_name)
    return Layer(name, "Multi" * bool(is_multi.any()) + _TYPES[dimension], shapes, read_fields(columns))


def basemap_tables(city: City) -> dict[str, GeoDataFrame]:
    """The city's layers that hold anything, from the bottom up."""
    water = city.water
    is_wide = shapely.get_dimensions(water.geometry.to_numpy()) == 2
    tables = {
        "parks": city.parks,
        "waterways": water[~is_wide],
        "water": water[is_wide],
        "streets": city.streets,
        "buildings": city.buildings,
        "area": GeoDataFrame(geometry=[city.area], crs=WGS84),
    }
    return {name: table for name, table in tables.items() if len(table)}


def _rounded(shapes: Geometries, dimension: int) -> Geometries:
    rounded = shapely.transform(shapes, lambda lonlat: np.round(lonlat, DECIMALS) + 0.0)  # no minus zero
    if dimension < 2:
        return rounded
    # Rounding can make the edges of a sliver cross. Snapping cannot, but is far slower.
    broken = ~shapely.is_valid(rounded)
    mended = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    rounded[broken] = shapely.set_precision(mended, 10.0**-DECIMALS)
    return shapely.orient_polygons(rounded)
