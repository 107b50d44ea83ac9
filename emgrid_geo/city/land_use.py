"""Read off a city's land use what matters to a landing: the trees, and the land on which no depot belongs."""

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Floats, Geometries, Texts
from emgrid_geo.city.city import City

RESERVED_LAND = {
    "cemetery": "in a cemetery",
    "school_ground": "on a school ground",
    "nature_reserve": "in a nature reserve",
    "playground": "on a playground",
}
"""The land on which a drone could land but no depot belongs, and how a sentence says it."""

_CROWN_M = {"tree": 4.0, "tree_row": 4.0, "wood": 2.0, "orchard": 2.0}
"""How far crowns are taken to reach beyond a trunk, or beyond the mapped edge of a wood."""


def land_of(city: City, *kinds: str) -> Geometries:
    """Return the shapes of some kinds of land use, in the city's frame."""
    land_use = city.metric.land_use
    return np.asarray(land_use.geometry.to_numpy()[land_use["kind"].isin(kinds)])


def find_trees(city: City) -> tuple[Geometries, Floats]:
    """Return the woods, orchards, rows of trees and single trees, and how far their crowns reach."""
    crown_m = city.metric.land_use["kind"].map(_CROWN_M).dropna()
    return land_of(city, *_CROWN_M), np.asarray(crown_m, np.float64)


def reserved_land_at(city: City, xy: XY) -> Texts:
    """Return the key in `RESERVED_LAND` of the land under each point, or None."""
    kinds, points = np.full(len(xy), None), shapely.STRtree(np.asarray(shapely.points(xy)))
    for kind in RESERVED_LAND:
        kinds[points.query(land_of(city, kind), "intersects")[1]] = kind
    return kinds
