"""What the drawing widget and the drawing page share: the backdrop, and shapes with a role."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry import mapping, shape
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.city.city import City
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.compose import compose_city
from emgrid_geo.maps.scene.marks import Bounds, Scene, pad_bounds
from emgrid_geo.readers.boundaries import read_area
from emgrid_geo.readers.vectors import ShapeSource

Where: TypeAlias = City | ShapeSource | Sequence[float] | None
Feature: TypeAlias = dict[str, Any]

ROLE_STYLES: dict[str, dict[str, object]] = {
    "area": {"color": palette.DEPOTS[0], "weight": 3, "opacity": 1, "fill": False},
    "border": {"color": palette.BORDER, "weight": 4, "opacity": 1, "dashArray": "10 7"},
    "no_fly": {"color": palette.NO_FLY, "weight": 2, "opacity": 1, "fill": True, "fillOpacity": 0.25},
}
TOOLS = {
    "polyline": {"shapeOptions": ROLE_STYLES["border"]},
    "rectangle": {"shapeOptions": ROLE_STYLES["area"], "showArea": False},
    "polygon": {"shapeOptions": ROLE_STYLES["no_fly"]},
    "circle": {"shapeOptions": ROLE_STYLES["no_fly"]},
}
"""Options of Leaflet.draw."""
ROLE_CHOICES = {"as listed above": "", "the area": "area", "a no-fly zone": "no_fly"}
CHOICE_LABEL = "The next rectangle, polygon or circle is"
INSTRUCTIONS = (
    "Rectangle: the area.",
    "Line: the border, from edge to edge. Click its last point again to end it.",
    "Polygon or circle: a no-fly zone.",
)
CIRCLE_CORNERS = 32

_WORLD = (-150.0, -50.0, 150.0, 70.0)
_ROUND_A_CENTRE_M = 1_200


@dataclass(frozen=True)
class Backdrop:
    """Where a drawing starts. Without a city there is nothing to draw over but tiles."""

    bounds: Bounds
    area: BaseGeometry | None = None
    city: City | None = None

    @classmethod
    def of(cls, where: Where) -> Backdrop:
        if where is None:
            return cls(_WORLD)
        if isinstance(where, City):
            return cls(where.area.bounds, where.area, where)
        centre = where.coords[0][:2] if isinstance(where, shapely.Point) and not where.is_empty else where
        if isinstance(centre, Sequence) and len(centre) == 2 and all(isinstance(n, Real) for n in centre):
            lon, lat = np.array(centre, dtype=float).tolist()
            if not (abs(lon) <= 180 and abs(lat) <= 85):
                raise InputError(f"The centre ({lon:g}, {lat:g}) is off the map. Give (longitude, latitude).")
            return cls(pad_bounds((lon, lat, lon, lat), _ROUND_A_CENTRE_M))
        area = read_area(where)
        return cls(area.bounds, area)

    def scene(self, vertices: int) -> Scene:
        return Scene(self.bounds, []) if self.city is None else compose_city(self.city, vertices)


def features_of(role: str, geometry: BaseGeometry | None, name: object = None) -> list[Feature]:
    """A feature for each part, since Leaflet.draw cannot edit a shape of several."""
    return [
        {
            "type": "Feature",
            "properties": {
                "role": role,
                "name": name if isinstance(name, str) else None,
                "style": ROLE_STYLES[role],
            },
            "geometry": mapping(part),
        }
        for part in shapely.get_parts(geometry)
    ]


def adopt(feature: Feature, chosen_role: str) -> list[Feature]:
    """A shape fresh from the toolbar, with its role. A circle arrives as a point with a radius."""
    geometry = shape(feature["geometry"])
    if isinstance(geometry, shapely.LineString):
        return features_of("border", geometry)
    if isinstance(geometry, shapely.Point):
        # The polygon holds the whole circle, so that a no-fly zone is never smaller than drawn.
        reach = feature["properties"]["style"]["radius"] / np.cos(np.pi / CIRCLE_CORNERS)
        ring = shapely.Point(0, 0).buffer(reach, quad_segs=CIRCLE_CORNERS // 4)
        return features_of(chosen_role or "no_fly", LocalFrame(geometry.x, geometry.y).to_lonlat(ring))
    is_rectangle = geometry.is_valid and geometry.equals(geometry.envelope)
    return features_of(chosen_role or ("area" if is_rectangle else "no_fly"), geometry)


def shapes_of(features: list[Feature], role: str) -> list[BaseGeometry]:
    """The shapes of a role, moved back if they were drawn on a repeat of the world to the east or west."""
    shapes = [shape(each["geometry"]) for each in features if each["properties"].get("role") == role]
    return [translate(each, -360 * round(each.bounds[0] / 360)) for each in shapes]
