"""Part a city into open zones, flown straight, and urban zones, flown along the streets."""

from dataclasses import dataclass

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.built import BUILDING
from emgrid_geo.city.obstacles.obstacles import Obstacles
from emgrid_geo.city.obstacles.rules import HEADROOM_M
from emgrid_geo.models.airspace.plane import as_multipolygon, merged, mitre_buffer, polygons_of
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.features import MARGIN_M

_CANYON_M, _CLUSTER_TOWERS = 80.0, 3
"""So many towers, each this near to the next, make an urban zone. Sparser ones are flown round."""
_STREET_SIDE_M = 20.0
"""A zone reaches this far beyond its towers or its park, so that it holds the streets round them."""
_SMALLEST_CLEARING_M2, _SMALLEST_PARK_M2 = 20_000.0, 5_000.0
"""Smaller open places within an urban zone would add corners to route round, and save little distance."""
_SMOOTHING_M = 4.0
"""An outline may move this far. More leaves fewer corners, but follows the buildings less closely."""


@dataclass(frozen=True)
class Zones(Stored):
    """Polygons that part the area and its margin. Either may be empty."""

    open: BaseGeometry
    urban: BaseGeometry
    evidence: str
    line: BaseGeometry | None = None
    """The border, where one line parts the two."""


def drawn_zones(city: City, table: GeoDataFrame) -> Zones:
    """What the polygons leave out takes the other side, or is open if both are drawn.

    Where they overlap the smaller wins, so that a park can be drawn on top of its district.
    """
    shapes = shapely.make_valid(city.frame.to_metres(table.geometry.to_numpy()))
    if not shapely.intersects(shapes, city.metric.area).any():
        raise InputError(f"No polygon of {option('zones')} touches the area. Check the file and its CRS.")
    polygons = [polygons_of(shape) for shape in shapes]
    is_urban = np.repeat((table["side"] == "urban").to_numpy(), [len(parts) for parts in polygons])
    shapes = np.concatenate(polygons)
    known = city.metric.area.buffer(MARGIN_M)
    urban: BaseGeometry = shapely.Polygon() if is_urban.any() else known
    order = np.argsort(-shapely.area(shapes), kind="stable")
    for run in np.split(order, np.flatnonzero(np.diff(is_urban[order])) + 1):
        paint = shapely.union_all(shapes[run])
        urban = urban.union(paint) if is_urban[run[0]] else urban.difference(paint)
    return Zones(*_parted(known, urban), evidence="as drawn")


def auto_zones(city: City, obstacles: Obstacles, streets: BaseGeometry, water: Geometries) -> Zones:
    """Make urban where buildings that may reach the altitude stand close, but for parks and water."""
    buildings = city.metric.buildings
    if buildings["height_m"].isna().all() and (buildings.empty or not obstacles.rules.assumed_height):
        warn(
            f"No building has a height, so {option('zones', 'auto')} goes by which of them could be tall. "
            f"Check the zones on the map, or supply heights with {option('buildings')}."
        )
    tall = np.concatenate([obstacles.shapes[obstacles.kinds == BUILDING], obstacles.unknown_shapes])
    towers = polygons_of(merged(tall))
    outlines = shapely.simplify(towers, _SMOOTHING_M / 2)
    grown = merged(mitre_buffer(outlines, _CANYON_M / 2))
    clusters = polygons_of(mitre_buffer(grown, _STREET_SIDE_M - _CANYON_M / 2))
    members = np.bincount(shapely.STRtree(towers).query(clusters, "intersects")[0], minlength=len(clusters))
    shapely.prepare(streets)
    clusters = clusters[(members >= _CLUSTER_TOWERS) & shapely.intersects(streets, clusters)]
    urban = merged(np.array(_filled(clusters), dtype=object)).difference(_parks_and_water(city, water))
    # An opening drops the slivers that are left between a park and the edge of a cluster.
    urban = mitre_buffer(mitre_buffer(urban.simplify(_SMOOTHING_M), -_SMOOTHING_M), _SMOOTHING_M)
    evidence = f"urban among buildings of {max(obstacles.rules.altitude - HEADROOM_M, 0):g} m or more"
    if len(obstacles.unknown_shapes) or obstacles.rules.avoids_unknown:
        evidence += ", or of unknown height"
    return Zones(*_parted(city.metric.area.buffer(MARGIN_M), urban), evidence=evidence)


def _filled(clusters: Geometries) -> list[BaseGeometry]:
    """The clusters without their small holes."""
    return [
        shapely.Polygon(
            cluster.exterior,
            [hole for hole in cluster.interiors if shapely.Polygon(hole).area >= _SMALLEST_CLEARING_M2],
        )
        for cluster in clusters
    ]


def _parks_and_water(city: City, water: Geometries) -> BaseGeometry:
    """The larger ones, grown to meet the streets round them."""
    pieces = polygons_of(shapely.union_all([*city.metric.parks.geometry, *water]))
    pieces = shapely.simplify(pieces[shapely.area(pieces) >= _SMALLEST_PARK_M2], _SMOOTHING_M / 2)
    return shapely.union_all(mitre_buffer(pieces, _STREET_SIDE_M))


def _parted(known: BaseGeometry, urban: BaseGeometry) -> tuple[BaseGeometry, BaseGeometry]:
    urban = as_multipolygon(urban)
    return as_multipolygon(known.difference(urban)), as_multipolygon(known.intersection(urban))
