"""Decide which buildings without a height may be presumed low, from their kind, footprint and neighbours."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Ints
from emgrid_geo.city.obstacles.unmapped import window_sums
from emgrid_geo.readers.heights import HOUSE_KINDS, LANDMARK_KINDS, SPIRE_HEIGHTS_M

LARGE_FOOTPRINT_M2 = 300.0
"""Nearly every tower stands on at least this much ground."""
DENSE_SHARE = 0.12
"""Where large footprints cover this share of the land, slender towers occur among them too."""
TALL_NEIGHBOUR_M = 50.0
"""Beside a building this tall, no other is presumed low for its small footprint alone."""

_SHED_KINDS = (
    "garage",
    "garages",
    "carport",
    "shed",
    "hut",
    "kiosk",
    "toilets",
    "shelter",
    "allotment_house",
)
_LOW_BY_KIND = (
    (_SHED_KINDS, 600.0, 15.0),
    (HOUSE_KINDS, 1_000.0, 20.0),
    (
        ("roof", "greenhouse", "barn", "stable", "cowshed", "sty", "farm_auxiliary", "boathouse"),
        10_000.0,
        30.0,
    ),
)
"""Kinds that are low wherever they stand: the largest footprint for which that is believed, and the bound."""
_HALL_KINDS = ("supermarket", "warehouse", "school", "kindergarten", "fire_station", "sports_hall", "terrace")
_HALL_M = 40.0
_LOW_BY_FOOTPRINT = ((30.0, 15.0), (100.0, 25.0), (LARGE_FOOTPRINT_M2, 35.0))
"""For a building of no telling kind in a quiet neighbourhood: the largest footprint, and the bound."""
_ROUND = 0.93
"""The isoperimetric quotient from which a footprint may be that of a chimney. An octagon has 0.95."""
_CELL_M = 40.0
_WINDOW_CELLS = 7
_LARGEST_SHARE_M2 = 3_000.0
"""One huge hall does not make a downtown, so no footprint counts for more than this."""


def presume_low_buildings(buildings: GeoDataFrame) -> "dict[str, pd.Series[Any]]":
    """Return the columns on height anew, for buildings in metres.

    Each building without a height is judged `unknown`, or `presumed_low` with an upper bound on its height.
    A large landmark with only storeys is `unknown` too, and what its storeys give becomes its least height.
    """
    footprints, kinds = buildings.geometry.to_numpy(), buildings["kind"]
    may_have_dome = (
        (buildings["height_source"] == "storeys")
        & kinds.isin(LANDMARK_KINDS)
        & (shapely.area(footprints) >= LARGE_FOOTPRINT_M2)
    ).to_numpy()
    is_missing = buildings["height_m"].isna().to_numpy() | may_have_dome
    if not is_missing.any():
        return {}
    known_m = np.where(is_missing, np.nan, buildings["obstacle_height_m"])
    least_m = np.where(may_have_dome, buildings["obstacle_height_m"], buildings["least_height_m"])
    is_part = buildings["part"].to_numpy(dtype=bool)
    # A building that begins above the ground may end as much higher.
    bounds = _upper_bounds(kinds, footprints, np.fmax(known_m, least_m), is_part) + least_m
    # A tower is often mapped as a small part of a large building, so a part is no lower than its whole.
    parts = np.flatnonzero(is_part)
    part, whole = shapely.STRtree(footprints).query(shapely.point_on_surface(footprints[parts]), "within")
    part, whole = parts[part[~is_part[whole]]], whole[~is_part[whole]]
    limit = np.where(is_missing, bounds, np.where(known_m <= _HALL_M, known_m, np.nan))
    with np.errstate(invalid="ignore"):
        np.maximum.at(bounds, part, limit[whole])  # a part of an unknown building is unknown
    sources = np.where(np.isnan(bounds), "unknown", "presumed_low").astype(object)
    return {
        "height_m": buildings["height_m"].mask(is_missing),
        "least_height_m": pd.Series(least_m),
        "height_source": pd.Series(np.where(is_missing, sources, buildings["height_source"]), dtype=object),
        "obstacle_height_m": pd.Series(np.where(is_missing, bounds, known_m)),
    }


def _upper_bounds(kinds: "pd.Series[str]", footprints: Geometries, known_m: Floats, is_part: Bools) -> Floats:
    """Return a height that each building hardly exceeds, or NaN where a tower cannot be ruled out."""
    areas = shapely.area(footprints)
    is_dense, has_tall_neighbour = _neighbourhoods(footprints, np.where(is_part, 0, areas), known_m)
    is_round = 4 * np.pi * areas > _ROUND * shapely.length(footprints) ** 2
    may_be_spire = kinds.isin([*SPIRE_HEIGHTS_M, "construction"]).to_numpy() | is_round
    is_quiet = ~(is_dense | has_tall_neighbour | may_be_spire)
    rules = [(kinds.isin(names).to_numpy() & (areas < most), bound) for names, most, bound in _LOW_BY_KIND]
    rules += [(is_quiet & (areas < most), bound) for most, bound in _LOW_BY_FOOTPRINT]
    rules += [(kinds.isin(_HALL_KINDS).to_numpy() & ~has_tall_neighbour, _HALL_M)]
    return np.select([applies for applies, _ in rules], [bound for _, bound in rules], np.nan)


def _neighbourhoods(footprints: Geometries, areas: Floats, known_m: Floats) -> tuple[Bools, Bools]:
    """Tell for each building whether the 280 m square round it is dense, and whether it holds a tall one."""
    boxes = shapely.bounds(footprints)
    # The cells are counted from the middle of the area, so they do not shift with the outermost building.
    cells: Ints = ((boxes[:, :2] + boxes[:, 2:]) / 2 // _CELL_M).astype(np.int64)
    cells -= cells.min(axis=0)
    place = tuple(cells.T)

    def sum_round(values: Floats | Bools) -> Floats:
        sums = np.zeros(cells.max(axis=0) + 1, dtype=np.int64)
        np.add.at(sums, place, values.astype(np.int64))
        return np.asarray(window_sums(sums, _WINDOW_CELLS)[place], dtype=float)

    large_m2 = sum_round(np.where(areas >= LARGE_FOOTPRINT_M2, np.minimum(areas, _LARGEST_SHARE_M2), 0))
    is_dense = large_m2 >= DENSE_SHARE * (_WINDOW_CELLS * _CELL_M) ** 2
    return is_dense, sum_round(known_m >= TALL_NEIGHBOUR_M) > 0
