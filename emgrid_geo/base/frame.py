"""The local projection in which all work is done."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np
import shapely
from pyproj import CRS, Proj
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats, Geometries
from emgrid_geo.pickles import Stored

WGS84 = "EPSG:4326"

Shape = TypeVar("Shape", BaseGeometry, Geometries)


@dataclass(frozen=True)
class LocalFrame(Stored):
    """Metres east and north of a centre: transverse Mercator, true to 0.003% within 50 km of it."""

    lon: float
    lat: float

    @classmethod
    def centred_on(cls, area: BaseGeometry) -> "LocalFrame":
        west, south, east, north = area.bounds
        return cls((west + east) / 2, (south + north) / 2)

    @property
    def crs(self) -> CRS:
        return _projection(self.lon, self.lat).crs

    def project(self, lonlat: Floats) -> XY:
        return np.column_stack(_projection(self.lon, self.lat)(*axes_of(lonlat)))

    def unproject(self, xy: XY) -> Floats:
        return np.column_stack(_projection(self.lon, self.lat)(*axes_of(xy), inverse=True))

    def to_metres(self, shapes: Shape) -> Shape:
        """A geometry, or an array of them, from longitude and latitude into this frame."""
        return shapely.transform(shapes, self.project)

    def to_lonlat(self, shapes: Shape) -> Shape:
        return shapely.transform(shapes, self.unproject)


@lru_cache(maxsize=16)
def _projection(lon: float, lat: float) -> Proj:
    return Proj(proj="tmerc", lon_0=lon, lat_0=lat, k=1, datum="WGS84", units="m")


def axes_of(points: Floats) -> tuple[Floats | list[float], Floats | list[float]]:
    # pyproj takes an array of one element for a scalar, which NumPy deprecates.
    if len(points) == 1:
        return [points[0, 0]], [points[0, 1]]
    return points[:, 0], points[:, 1]
