"""The steps that all ways of making a city share: find the area, merge the data, and check the result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.readers.area import ORDER, checked_area, looks_like_box
from emgrid_geo.readers.boundaries import AreaSource, read_area
from emgrid_geo.readers.features import Features, box_round, merge_features
from emgrid_geo.readers.footprints import read_footprints
from emgrid_geo.readers.vectors import ShapeSource, is_literal

_SHAPE_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".kml", ".kmz", ".gpx", ".wkt", ".txt")
_AMPLE_COVER = 0.75
_AMPLE_BUILT_SHARE = 0.8
_NEAR_DEG = 0.002


def area_or_place(source: AreaSource) -> BaseGeometry:
    """Text names a place unless it is a box, a shape or a file. A misspelt file goes to no server."""
    if not isinstance(source, str) or looks_like_box(source) or is_literal(source):
        return read_area(source)
    if any(suffix in source.lower() for suffix in _SHAPE_SUFFIXES) or Path(source[:200]).is_file():
        return read_area(source)
    from emgrid_geo.readers.osm.download import geocode_area

    return geocode_area(source)


def covered_area(extents: Sequence[BaseGeometry]) -> BaseGeometry:
    """The area, where the user names none."""
    whole = extents[0] if len(extents) == 1 else box_round(extents)
    if not whole.area:
        raise InputError("The map data holds no streets or buildings. Download it again.")
    try:
        return checked_area(whole)
    except InputError as error:
        argument = spelled(python=option("area"), command=option("bbox"))
        raise InputError(
            f"No area is given, so all of the map data counts; {argument} picks a part. {error}"
        ) from error


def own_buildings(
    source: ShapeSource | None, area: BaseGeometry, height_column: str | None
) -> GeoDataFrame | None:
    if source is None and height_column is not None:
        raise InputError(
            f"{option('height_column')} names a column of a building file, but there is no such file. "
            f"Give one with {option('buildings')}."
        )
    return None if source is None else read_footprints(source, area, height_column)


def merge_and_check(
    parts: Sequence[Features], area: BaseGeometry, buildings: GeoDataFrame | None, source: str
) -> Features:
    features = merge_features(
        [part if buildings is None else part | {"buildings": buildings} for part in parts], area
    )
    if not any(features[layer].intersects(area).any() for layer in ("streets", "buildings")):
        raise InputError(
            f"{source} has no streets or buildings round lon {area.centroid.x:.4f}, "
            f"lat {area.centroid.y:.4f}. Check the area and its order. A box is {ORDER}."
        )
    shapes = np.concatenate([table.geometry.to_numpy() for table in features.values()])
    cover = shapely.GeometryCollection(list(shapes)).convex_hull.intersection(area).area / area.area
    if cover < _AMPLE_COVER:
        warn(f"{source} covers only {cover:.0%} of the area; the rest counts as empty land. Check the area.")
    elif (share := _share_with_buildings(features, area)) < _AMPLE_BUILT_SHARE:
        warn(
            f"{source} has buildings near only {share:.0%} of the streets. "
            "If some are missing, no route avoids them."
        )
    return features


def _share_with_buildings(features: Features, area: BaseGeometry) -> float:
    """Streets and buildings may come in separate files that cover different ground."""
    middles = shapely.centroid(features["streets"].geometry.to_numpy())
    middles, buildings = middles[shapely.intersects(area, middles)], features["buildings"].geometry.to_numpy()
    if not len(middles) or not len(buildings):
        return 1.0
    near, _ = shapely.STRtree(buildings).query_nearest(middles, _NEAR_DEG, all_matches=False)
    return len(near) / len(middles)
