"""Say in words where a point is, by the named streets, buildings and parks round it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Floats

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from emgrid_geo.city.city import City

_AT_JUNCTION_M = 30.0
_ON_STREET_M = 25.0
_NEAR_M = 250.0
_FARTHEST_M = 3_000.0
_STRAIGHT_ON = np.cos(np.radians(25))
_COMPASS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def describe_places(city: City, xy: XY) -> list[str]:
    """Describe points as one would give an address to a driver.

    Parameters
    ----------
    city : City
        The city whose names are used.
    xy : array of shape (n, 2)
        Points in metres, in the city's frame.

    Returns
    -------
    list of str
        For each point its junction ("Main Street and Mill Lane"), its street ("Main Street, near Mill
        Lane") or its distance from one ("120 m north of Main Street"). A named building or park in which
        the point lies comes first. The text is empty where nothing within 3 km has a name.
    """
    metric = city.metric
    streets = _Named(metric.streets[~metric.streets["tunnel"].to_numpy(dtype=bool)])
    grounds = [_Named(metric.buildings), _Named(metric.parks)]
    descriptions = []
    for point in np.asarray(shapely.points(np.reshape(xy, (-1, 2)))):
        inside = [name for named in grounds for name in named.within(point, 0)]
        descriptions.append(", ".join(filter(None, [*inside[:1], _by_streets(streets, point)])))
    return descriptions


class _Named:
    """The features of a table that have a name."""

    def __init__(self, table: GeoDataFrame) -> None:
        named = table[table["name"].notna() & (table["name"] != "")]
        self._names, self._shapes = named["name"].to_numpy(), named.geometry.to_numpy()
        self._tree = shapely.STRtree(self._shapes)

    def within(self, point: shapely.Point, metres: float) -> dict[str, shapely.Geometry]:
        """Collect the shapes within reach by name, the nearest first."""
        rows = self._tree.query(point, predicate="dwithin", distance=metres)
        # Rounded, so that the streets of a junction come in the order of their names.
        distances = shapely.distance(self._shapes[rows], point).round()
        parts: dict[str, list[shapely.Geometry]] = {}
        for _, name, row in sorted(zip(distances.tolist(), self._names[rows], rows.tolist(), strict=True)):
            parts.setdefault(str(name), []).append(self._shapes[row])
        return {name: shapely.GeometryCollection(shapes) for name, shapes in parts.items()}


def _by_streets(streets: _Named, point: shapely.Point) -> str:
    nearby = streets.within(point, _NEAR_M) or streets.within(point, _FARTHEST_M)
    if not nearby:
        return ""
    (name, street), *others = nearby.items()
    (x, y), (street_x, street_y) = shapely.shortest_line(point, street).coords
    metres = float(np.hypot(x - street_x, y - street_y))
    if metres > _ON_STREET_M:
        direction = _COMPASS[round(np.degrees(np.arctan2(x - street_x, y - street_y)) / 45) % 8]
        return f"{round(metres, -1):,.0f} m {direction} of {name}"
    away, other = min(
        ((_to_junction(point, street, shape), other) for other, shape in others), default=(np.inf, "")
    )
    if away <= _AT_JUNCTION_M:
        return f"{name} and {other}"
    return f"{name}, near {other}" if away <= _NEAR_M else name


def _to_junction(point: shapely.Point, street: shapely.Geometry, other: shapely.Geometry) -> float:
    """Measure the way to where two streets cross. It is infinite if they do not."""
    # Streets that pass over one another share no vertex.
    shared = shapely.extract_unique_points(street).intersection(shapely.extract_unique_points(other))
    for corner in sorted(shapely.get_parts(shared), key=point.distance):
        # One that only goes on under another name keeps its direction.
        if not corner.is_empty and abs(_direction(street, corner) @ _direction(other, corner)) < _STRAIGHT_ON:
            return float(point.distance(corner))
    return np.inf


def _direction(street: shapely.Geometry, corner: shapely.Point) -> Floats:
    """Give the main axis of a street round one of its corners, as a unit vector."""
    near = shapely.intersection(shapely.get_parts(street), corner.buffer(_ON_STREET_M))
    offsets = shapely.get_coordinates(near) - (corner.x, corner.y)
    return np.asarray(np.linalg.eigh(offsets.T @ offsets)[1][:, -1])
