"""Sites and customers straight from the map data: open car parks, low flat roofs, and amenities."""

from collections import Counter
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Floats, Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.land_use import RESERVED_LAND, find_trees, land_of
from emgrid_geo.readers.archive import FIRST_FORMAT_WARNING
from emgrid_geo.readers.heights import HOUSE_KINDS, SPIRE_HEIGHTS_M
from emgrid_geo.readers.tally import Tally

LEAST_AREA_M2 = 400.0
PAD_RADIUS_M = 6.0
"""A car park or a roof must hold a free circle of this radius."""
HIGHEST_ROOF_M = 25.0

_AMENITY = "amenity:"
_UNFIT_ROOFS = (
    *HOUSE_KINDS,
    *SPIRE_HEIGHTS_M,
    "roof",
    "barn",
    "stable",
    "cowshed",
    "sty",
    "farm_auxiliary",
    "boathouse",
    "greenhouse",
    "carport",
    "tent",
    "construction",
    "ruins",
)


def names_places(source: object) -> bool:
    """Tell whether a `sites` or `customers` argument is a word for `find_places`, and not a file."""
    word = source.strip().lower() if isinstance(source, str) else ""
    return word == "parking" or names_roofs(word) or names_amenities(word)


def names_amenities(source: object) -> bool:
    return isinstance(source, str) and source.strip().lower().startswith(_AMENITY)


def names_roofs(source: object) -> bool:
    return isinstance(source, str) and source.strip().lower() == "roofs"


def find_places(city: City, what: str) -> GeoDataFrame:
    """Find the open car parks, the low flat roofs or the amenities of one kind in a city's area.

    Parameters
    ----------
    city : City
        The map data to search.
    what : str
        ``"parking"``, ``"roofs"``, or ``"amenity:VALUE"`` with one or more of OpenStreetMap's amenity values,
        as in ``"amenity:hospital,clinic"``.

    Returns
    -------
    geopandas.GeoDataFrame
        Points in longitude and latitude, with `name`, a few tags, `area_m2` and `roof_m`. On a car park or a
        roof, the point is the middle of the largest free circle. `roof_m` is NaN for all but roofs.

    Raises
    ------
    InputError
        If `what` is none of these words, or if the area holds no such place.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> roofs = find_places(em.load_preset("helsinki").city(), "roofs")
    >>> bool(roofs["roof_m"].max() <= 25 and roofs["area_m2"].min() >= 400)
    True
    """
    if not names_places(what):
        raise InputError(f"{what!r} is no kind of place. Use parking, roofs or amenity:VALUE.")
    word = what.strip().lower()
    if word == "roofs":
        found = _roofs(city)
    elif FIRST_FORMAT_WARNING in city.warnings and city.metric.places.empty:
        raise InputError(
            "This city was saved by release 0.1, which kept no car parks or amenities. "
            "Read or download it again."
        )
    else:
        found = _car_parks(city) if word == "parking" else _amenities(city, word.removeprefix(_AMENITY))
    points = city.frame.to_lonlat(found.geometry.to_numpy())
    return GeoDataFrame(found.drop(columns="geometry").reset_index(drop=True), geometry=points, crs=WGS84)


def _car_parks(city: City) -> GeoDataFrame:
    places, buildings = city.metric.places, city.metric.buildings
    parks = places[
        (places["amenity"] == "parking") & places["open_air"] & places.intersects(city.metric.area)
    ]
    tally = Tally("the map data", "car park")
    tally.add("mapped only as a point, whose size is unknown", (parks.area == 0).sum())
    parks = parks[parks.area >= LEAST_AREA_M2]
    owner, building = buildings.sindex.query(parks.geometry, "intersects")
    covers = buildings.geometry.to_numpy()[building]
    pads = _pads(city, parks[["name", "operator", "access", "geometry"]], owner, covers, np.nan)
    if pads.empty:
        raise InputError(
            f"The map data has no open car park of {LEAST_AREA_M2:g} m² or more in the area that is free "
            "of trees and outside cemeteries, schools and reserves. Try roofs, or give a file of sites."
        )
    tally.report()
    return pads


def _roofs(city: City) -> GeoDataFrame:
    buildings = city.metric.buildings
    heights = buildings["height_m"].to_numpy()
    is_presumed = (buildings["height_source"] == "presumed_low").to_numpy()
    is_fit = ~buildings["pitched_roof"] & ~buildings["part"] & ~buildings["kind"].isin(_UNFIT_ROOFS)
    rows = np.flatnonzero(
        is_fit & ((heights <= HIGHEST_ROOF_M) | is_presumed) & (buildings.area >= LEAST_AREA_M2)
    )
    roofs = buildings.iloc[rows]
    # A tower often rises from a low podium, as a part of it or as a building of its own.
    owner, other = buildings.sindex.query(roofs.geometry, "intersects")
    is_higher = (other != rows[owner]) & ~(heights[other] <= heights[rows[owner]])
    covers = buildings.geometry.to_numpy()[other[is_higher]]
    pads = _pads(
        city, roofs[["name", "kind", "height_source", "geometry"]], owner[is_higher], covers, heights[rows]
    )
    if pads.empty:
        raise InputError(
            f"The map data has no flat roof of {LEAST_AREA_M2:g} m² or more in the area that is known "
            f"to be at most {HIGHEST_ROOF_M:g} m high. Try parking, or give a file of sites."
        )
    if presumed := int(pads["roof_m"].isna().sum()):
        warn(
            f"The map data gives no height for {presumed:,} of the {counted(len(pads), 'roof')}. "
            "Such a roof is presumed to be low."
        )
    return pads


def _pads(
    city: City, table: GeoDataFrame, owners: Any, covers: Geometries, roof_m: Floats | float
) -> GeoDataFrame:
    """Keep the polygons that have room in the area, once `covers` and unfit land are taken away."""
    free = shapely.intersection(table.geometry.to_numpy(), city.metric.area)
    unfit = _unfit_near(city, free)
    under, patch = shapely.STRtree(unfit).query(free, "intersects")
    for row, cover in zip([*owners, *under], [*covers, *unfit[patch]], strict=True):
        free[row] = free[row].difference(cover)
    rows = np.flatnonzero(shapely.area(free) >= LEAST_AREA_M2)
    # A buffer of nothing drops the lines and points that cutting can leave.
    radii = shapely.maximum_inscribed_circle(shapely.buffer(free[rows], 0), tolerance=0.5)
    pads = table.assign(area_m2=shapely.area(free).round(), roof_m=roof_m).iloc[rows]
    return pads.assign(geometry=shapely.get_point(radii, 0))[shapely.length(radii) >= PAD_RADIUS_M]


def _unfit_near(city: City, pads: Geometries) -> Geometries:
    """Return what structures and the crowns near some pads cover, and the land on which no depot belongs."""
    structures, (trees, crown_m) = city.metric.structures, find_trees(city)
    near = np.unique(shapely.STRtree(trees).query(pads, "dwithin", crown_m.max(initial=0))[1])
    shapes = np.concatenate([structures.geometry.to_numpy(), trees[near]])
    reaches = shapely.buffer(shapes, np.concatenate([structures["radius_m"].to_numpy(), crown_m[near]]))
    return np.concatenate([reaches, land_of(city, *RESERVED_LAND)])


def _amenities(city: City, listed: str) -> GeoDataFrame:
    places = city.metric.places
    points = places.representative_point()
    is_inside = points.intersects(city.metric.area)
    wanted = ["_".join(value.split()) for value in listed.split(",")]
    found = places[is_inside & places["amenity"].isin(wanted)]
    if found.empty:
        raise _no_amenity(wanted, Counter(places["amenity"][is_inside]))
    if absent := [value for value in wanted if value not in set(found["amenity"])]:
        warn(f"The map data has no amenity {' or '.join(map(repr, absent))} in the area.")
    # One school is often mapped twice: as its grounds, and as a building or a point on them.
    outer, inner = found.sindex.query(found.geometry, "contains")
    kinds, names, areas = found["amenity"].to_numpy(), found["name"].to_numpy(), found.area.to_numpy()
    is_same = (names[inner] == names[outer]) | pd.isna(names[inner]) | pd.isna(names[outer])
    is_twin = (areas[inner] < areas[outer]) & (kinds[inner] == kinds[outer]) & is_same
    # Where only the inner one has a name, it is the one to keep.
    has_better_name = pd.isna(names[outer]) & ~pd.isna(names[inner])
    twins = np.where(has_better_name, outer, inner)[is_twin]
    table = found[["name", "amenity", "operator", "geometry"]].assign(
        area_m2=np.where(areas > 0, areas.round(), np.nan), roof_m=np.nan, geometry=points[found.index]
    )
    return table.drop(table.index[np.unique(twins)])


def _no_amenity(wanted: list[str], present: Counter[str]) -> InputError:
    cause = f"The map data has no amenity {' or '.join(map(repr, wanted))} in the area."
    if not present:
        return InputError(
            f"{cause} It holds no amenities at all, so download the area or use a full extract."
        )
    similar = get_close_matches(wanted[0], present, cutoff=0.7)
    offered = ", ".join(f"{value} ({present[value]:,})" for value in similar or dict(present.most_common(8)))
    return InputError(
        f"{cause} {'Similar values' if similar else 'The commonest values'} there are: {offered}."
    )
