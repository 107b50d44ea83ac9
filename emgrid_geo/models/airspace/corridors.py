"""The streets that a drone can follow, and their junctions."""

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, number_points
from emgrid_geo.city.city import City
from emgrid_geo.models.airspace.geometry import lengths, unit

_ON_BRIDGE_M = 0.5


@dataclass(frozen=True)
class Streets:
    """Streets under the open sky. From above a bridge is a crossing like any other, so all are joined."""

    lines: BaseGeometry
    junctions: XY
    """Those inside the area."""
    on_bridge: Bools


def find_streets(city: City) -> Streets:
    table = city.metric.streets
    underground = table["tunnel"].to_numpy(dtype=bool) | (
        table["covered"].to_numpy(dtype=bool) & (table["layer"].to_numpy(dtype=float) < 0)
    )
    shapes = table.geometry.to_numpy()
    lines = shapely.union_all(shapes[~underground])
    junctions = _meeting_points(lines)
    junctions = junctions[shapely.intersects_xy(city.metric.area, junctions)]
    bridges = shapely.STRtree(shapes[table["bridge"].to_numpy(dtype=bool) & ~underground])
    on_bridge = np.zeros(len(junctions), dtype=bool)
    on_bridge[bridges.query(shapely.points(junctions), "dwithin", _ON_BRIDGE_M)[0]] = True
    # A flyover lets a drone turn, but it is no junction on the ground.
    is_real = ~on_bridge | np.isin(junctions @ [1, 1j], shapely.get_coordinates(shapes) @ [1, 1j])
    return Streets(lines, junctions[is_real], on_bridge[is_real])


def _meeting_points(lines: BaseGeometry) -> XY:
    """Where three or more stretches end, or two at an angle of 60 degrees or more."""
    points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    first, last = np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))
    ends = points[np.concatenate([first, last])]
    places, place = number_points(ends)
    pull = np.zeros(places.shape)
    np.add.at(pull, place, unit(points[np.concatenate([first + 1, last - 1])] - ends))
    stretches = np.bincount(place, minlength=len(places))
    return np.asarray(places[(stretches > 2) | ((stretches == 2) & (lengths(pull) >= 1))])
