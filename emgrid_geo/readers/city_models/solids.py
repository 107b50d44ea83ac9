"""One object of a 3D city model, and what a flight needs of it: its outline, its height and its roof."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import shapely
from pyproj import CRS
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.readers.features import mended_polygons
from emgrid_geo.readers.heights import parse_height, parse_number

Face: TypeAlias = list[Floats]
"""The outer ring and then the holes, each a row of x, y and z for each corner."""

BUILDING_TYPES = ("Building", "BuildingPart")
OTHER_TYPES = (
    "Bridge",
    "OtherConstruction",
    "CityFurniture",
    "GenericCityObject",
    "SolitaryVegetationObject",
)
"""These may stand in a flight's way too. All other types are the ground, or lie on it or under it."""

FLAT_SLOPE_DEG = 10.0
"""A face up to this slope is flat. A smaller figure would take the fall to a roof's drains for a pitch."""
PITCHED_SHARE = 0.2
"""A roof is pitched if so much of it slopes. A smaller share would count a skylight."""

_WALL_SLOPE_DEG = 89.0
_CRACK_M = 0.1
"""Rounded corners leave cracks between the faces of one building, which are closed from both sides."""
_DEGREE_M = 111_320.0
_PITCHED_TYPE = re.compile(r"10[1-9]\d|1[1-3]\d\d|[2-4]\d00|.*(slant|pitch|gable|hip|dome|mansard).*")
"""`roofType` as the CityGML standard and the German surveys number it, where 1000 is flat, or in words."""


@dataclass
class CityObject:
    """A building with all its parts, or another object, in the coordinates of its file."""

    type: str
    faces: list[Face] = field(default_factory=list)
    flat_faces: list[Face] = field(default_factory=list)
    """The faces of level of detail 0. They give an outline, but their z is often just 0."""
    attributes: list[Mapping[str, Any]] = field(default_factory=list)
    """Those of the object and of each of its parts."""

    def add_face(self, rings: Face, level_of_detail: str) -> None:
        if rings and len(rings[0]) > 2:
            is_flat = level_of_detail.startswith("0")
            (self.flat_faces if is_flat else self.faces).append([ring for ring in rings if len(ring) > 2])

    def corners(self) -> Floats:
        return np.concatenate([np.empty((0, 3)), *(face[0] for face in self.faces or self.flat_faces)])

    def stated(self, key: str) -> list[Any]:
        return [each[key] for each in self.attributes if each.get(key) is not None]


def describe(thing: CityObject, crs: CRS, *, is_north_first: bool) -> dict[str, Any]:
    """Return the object's outline, east first, and its other values under OpenStreetMap's names for them."""
    order = [1, 0, 2] if is_north_first else [0, 1, 2]
    faces = [[ring[:, order] for ring in face] for face in thing.faces or thing.flat_faces]
    units_m = _units_m(crs, latitude=faces[0][0][0, 1])
    slopes = _slopes_deg([face[0] * units_m for face in faces])
    seen = np.flatnonzero(slopes < _WALL_SLOPE_DEG)
    from_above = [
        shapely.Polygon(faces[row][0][:, :2], [hole[:, :2] for hole in faces[row][1:]]) for row in seen
    ]
    plans = mended_polygons(np.array(from_above, dtype=object))
    outline = _without_cracks(shapely.union_all(plans), _CRACK_M / units_m[1])
    if sloped_area := shapely.area(plans[slopes[seen] > FLAT_SLOPE_DEG]).sum():
        is_pitched = sloped_area > PITCHED_SHARE * outline.area
    else:  # a coarse model draws every building as a box
        is_pitched = any(_PITCHED_TYPE.fullmatch(str(each).lower()) for each in thing.stated("roofType"))
    heights = [parse_height(each, units_m[2]) for each in thing.stated("measuredHeight")]
    if thing.faces:
        heights.append(np.ptp(thing.corners()[:, 2]) * units_m[2])
    height_m = max((height for height in heights if height > 0), default=math.nan)
    storeys = [parse_number(each) for each in thing.stated("storeysAboveGround") if math.isnan(height_m)]
    return {
        "geometry": outline,
        "name": next(map(str, thing.stated("name")), None),
        "building": "yes" if thing.type in BUILDING_TYPES else "no",
        "height": round(height_m, 3),
        "building:levels": max((count for count in storeys if count > 0), default=math.nan),
        "roof:shape": "pitched" if is_pitched else None,
    }


def _without_cracks(outline: BaseGeometry, crack: float) -> BaseGeometry:
    if isinstance(outline, shapely.Polygon) and not outline.interiors:
        return outline
    # It shrinks a little less than it grew, so that it surely holds the whole building.
    return outline.buffer(crack, join_style="mitre").buffer(-0.9 * crack, join_style="mitre").union(outline)


def _units_m(crs: CRS, latitude: float) -> Floats:
    """The length of one unit of x, y and z. A CRS without heights is taken to use one unit for all."""
    factors = [axis.unit_conversion_factor for axis in crs.axis_info]
    if not crs.is_geographic:
        return np.array([factors[0], factors[0], factors[-1]])
    up = factors[2] if len(factors) > 2 else 1.0
    return np.array([_DEGREE_M * math.cos(math.radians(latitude)), _DEGREE_M, up])


def _slopes_deg(rings: list[Floats]) -> Floats:
    """The cross products of a ring's successive corners add up to its normal. One with no area has 90°."""
    sizes = np.array([len(ring) for ring in rings])
    starts = np.cumsum(sizes) - sizes
    corners = np.concatenate(rings)
    corners -= np.repeat(corners[starts], sizes, axis=0)
    # Each ring now starts at the origin, so the step from its last corner to the next ring adds nothing.
    normals = np.add.reduceat(np.cross(corners, np.roll(corners, -1, axis=0)), starts)
    return 90 - np.degrees(np.arctan2(np.abs(normals[:, 2]), np.hypot(normals[:, 0], normals[:, 1])))
