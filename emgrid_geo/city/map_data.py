"""The steps that all ways of making a city share: find the area, merge the data, and check the result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.text import counted
from emgrid_geo.city.obstacles.unmapped import data_hull
from emgrid_geo.readers.archive import LAND_USE
from emgrid_geo.readers.area import ORDER, checked_area, looks_like_box
from emgrid_geo.readers.boundaries import AreaSource, read_area
from emgrid_geo.readers.features import Features, box_round, merge_features
from emgrid_geo.readers.footprints import read_footprints
from emgrid_geo.readers.opening import is_literal
from emgrid_geo.readers.osm.structures import GROUND_LEVEL, TALL_OBJECT
from emgrid_geo.readers.vectors import ShapeSource

if TYPE_CHECKING:
    from emgrid_geo.city.city import City, MetricCity

HELIPAD_MARGIN_M = 1_000.0

_SHAPE_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".kml", ".kmz", ".gpx", ".wkt", ".txt")
_AMPLE_COVER = 0.75
"""If the data covers less of the area than this, the area or the file is probably the wrong one."""
_NOTABLE_SHARE = 0.02
"""A smaller share of unmapped land gets no warning of its own. Routes over it are still reported."""
_NOTABLE_OBJECT_M = 40.0
"""From this height, an object of no listed kind is named. Few trees reach it, and most slips do."""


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
    source: ShapeSource | None, area: BaseGeometry, height_column: str | None, encoding: str | None
) -> Features:
    """Read the user's footprints, with any structures among them. Without a source there are no tables."""
    if source is None and height_column is not None:
        raise InputError(
            f"{option('height_column')} names a column of a building file, but there is no such file. "
            f"Give one with {option('buildings')}."
        )
    return {} if source is None else read_footprints(source, area, height_column, encoding=encoding)


def merge_sources(sources: Sequence[Features], area: BaseGeometry, own: Features, name: str) -> Features:
    """Merge the tables of all sources. The user's `own` buildings take the place of any others."""
    if own:
        sources = [
            *({key: table for key, table in source.items() if key != "buildings"} for source in sources),
            own,
        ]
    features = merge_features(sources, area)
    if not any(features[layer].intersects(area).any() for layer in ("streets", "buildings")):
        raise InputError(
            f"{name} has no streets or buildings round lon {area.centroid.x:.4f}, "
            f"lat {area.centroid.y:.4f}. Check the area and its order. A box is {ORDER}."
        )
    return features | {"structures": _sift_objects(features["structures"], features["buildings"])}


def still_lacking(lacks: Sequence[Iterable[str]], features: Features) -> tuple[str, ...]:
    """Return `City.lacks`, from what each source lacks. The user's own table may have brought land use."""
    names = set.intersection(*map(set, lacks))
    return tuple(sorted(names - {LAND_USE} if len(features["land_use"]) else names))


def warn_of_hazards(city: City, name: str) -> None:
    """Warn of land without building data, and of aerodromes. `name` says where the data came from."""
    _warn_of_gaps(city.metric, name)
    _warn_of_aerodromes(city.metric)


def stand_on_roofs(structures: GeoDataFrame, buildings: GeoDataFrame) -> GeoDataFrame:
    """Add the building's height to that of each structure on a roof, which is given from that roof."""
    rows = np.flatnonzero(structures["above_roof_m"].notna())
    if not len(rows):
        return structures
    roofs, heights = np.zeros(len(rows)), structures["height_m"].to_numpy(copy=True)
    building, row = shapely.STRtree(structures.geometry.to_numpy()[rows]).query(
        buildings.geometry.to_numpy(), "intersects"
    )
    np.fmax.at(roofs, row, buildings["obstacle_height_m"].to_numpy()[building])
    heights[rows] = roofs + structures["above_roof_m"].to_numpy()[rows]
    return structures.assign(height_m=heights)


def _sift_objects(structures: GeoDataFrame, buildings: GeoDataFrame) -> GeoDataFrame:
    """Judge the objects that count only because they state a height, and name those that may be slips."""
    is_object, is_ground = structures["kind"] == TALL_OBJECT, structures["kind"] == GROUND_LEVEL
    # An office or a hotel often repeats the height of the building that holds it.
    is_repeated = np.zeros(len(structures), dtype=bool)
    rows = np.flatnonzero(is_object & structures["above_roof_m"].isna())
    building, row = shapely.STRtree(structures.geometry.to_numpy()[rows]).query(
        buildings.geometry.to_numpy(), "covers"
    )
    is_lower = structures["height_m"].to_numpy()[rows[row]] <= buildings["height_m"].to_numpy()[building]
    is_repeated[rows[row[is_lower]]] = True
    if len(tall := structures[is_object & ~is_repeated & (structures["height_m"] >= _NOTABLE_OBJECT_M)]):
        warn(
            f"The map gives a great height to {counted(len(tall), 'object')} of an unusual kind "
            f"({_tallest(tall)}). Each counts as that tall, so correct the map if a figure is a slip."
        )
    if len(ground := structures[is_ground]):
        places = counted(len(ground), "landform or place", "landforms or places")
        warn(
            f"The map gives a height to {places} ({_tallest(ground)}). That is taken for the level of the "
            f"ground, and is no obstacle. Flights allow for hills only with {option('terrain')}."
        )
    return structures[~is_ground & ~is_repeated].reset_index(drop=True)


def _tallest(objects: GeoDataFrame) -> str:
    first = objects.nlargest(3, "height_m")
    pairs = zip(first["name"], first["height_m"], strict=True)
    return "; ".join(f"{name or 'unnamed'}, {height:,.0f} m" for name, height in pairs)


def _warn_of_gaps(metric: MetricCity, name: str) -> None:
    area = metric.area
    cover = data_hull(metric).intersection(area).area / area.area
    if cover < _AMPLE_COVER:
        warn(
            f"{name} covers only {cover:.0%} of the area. Routes over the rest cannot be checked against "
            "buildings. Check the area, or use a larger extract.",
            Rank.DECISIVE,
        )
        return
    unmapped = shapely.union_all(metric.unmapped.geometry.to_numpy()).intersection(area)
    # Streets alone are a fair input for a grid, and every route over them is reported as unchecked.
    if len(metric.buildings) and (share := unmapped.area / area.area) >= _NOTABLE_SHARE:
        warn(
            f"{name} has buildings near only some of its streets: {share:.0%} of the area seems built up but "
            f"has no building data, so routes over it cannot be checked. Add the missing footprints with "
            f"{option('buildings')} or a fuller extract.",
            Rank.DECISIVE,
        )


def _warn_of_aerodromes(metric: MetricCity) -> None:
    aerodromes = metric.aerodromes
    metres = aerodromes.distance(metric.area)
    has_runway = aerodromes["kind"].isin(("aerodrome", "airstrip"))
    near = aerodromes.assign(metres=metres, is_pad=~has_runway)[has_runway | (metres <= HELIPAD_MARGIN_M)]
    if near.empty:
        return
    counts = " and ".join(counted(count, kind) for kind, count in sorted(Counter(near["kind"]).items()))
    # The pads of one heliport are often named by a mere letter or number.
    named = (
        near[near["name"].map(lambda name: len(name or "") > 3).astype(bool)]
        .sort_values(["is_pad", "metres"], kind="stable")
        .drop_duplicates("name")
    )
    examples = [
        f"{name}, {f'{distance / 1000:.1f} km away' if distance else 'in the area'}"
        for name, distance in zip(named["name"][:3], named["metres"][:3], strict=True)
    ]
    listed = f" ({'; '.join(examples)})" if examples else ""
    warn(
        f"The map shows {counts} in or near the area{listed}. "
        f"Flights there are usually restricted, and no route avoids them unless you give the official zones "
        f"with {option('geozones')} or your own with {option('no_fly')}.",
        Rank.DECISIVE,
    )
