"""From ways and multipolygons to streets, buildings, water and parks. Broken ones are mended or reported."""

from collections import Counter, defaultdict

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.record import warn
from emgrid_geo.base.text import counted
from emgrid_geo.readers.features import Features, Row, from_rows, mended_polygons
from emgrid_geo.readers.osm.coast import sea_round
from emgrid_geo.readers.osm.elements import Elements, Multipolygon, Way
from emgrid_geo.readers.osm.tags import area_values, is_coastline, line_values

_NOUNS = {"streets": "street", "buildings": "building", "water": "water feature", "parks": "park"}


def assemble(elements: Elements, area: BaseGeometry, source: str) -> Features:
    """`source` names the file or server in warnings."""
    rows: defaultdict[str, list[Row]] = defaultdict(list)
    broken: list[tuple[str, Floats]] = []
    for way in elements.ways.values():
        lines, areas = line_values(way.tags), area_values(way.tags)
        for layer, values in lines.items():
            rows[layer] += [(line, values) for line in _lines(way)]
        for layer, values in areas.items():
            if way.is_closed or layer == "buildings":
                rows[layer].append((_polygon(way.lonlat), values))
        if (lines or areas) and np.isnan(way.lonlat).any():
            broken += [(layer, way.lonlat) for layer in lines | areas]
    for relation in elements.multipolygons.values():
        for layer, values in area_values(relation.tags).items():
            shape, loose = _multipolygon(relation, elements.ways, close=layer == "buildings")
            rows[layer].append((shape, values))
            broken.append((layer, loose))
    coast = [line for way in elements.ways.values() if is_coastline(way.tags) for line in _lines(way)]
    if coast:
        rows["water"].append((sea_round(area, coast), {"name": None, "kind": "sea"}))
    _report_broken(broken, area, source)
    features = from_rows(rows)
    for layer in ("buildings", "water", "parks"):
        features[layer]["geometry"] = mended_polygons(features[layer].geometry.to_numpy())
    return features


def _lines(way: Way) -> list[shapely.LineString]:
    """The stretches between missing nodes: joining them would invent a street."""
    gaps = np.flatnonzero(np.isnan(way.lonlat[:, 0]))
    runs = [_known(run) for run in np.split(way.lonlat, gaps)] if len(gaps) else [way.lonlat]
    return [shapely.LineString(run) for run in runs if len(run) > 1 and (run != run[0]).any()]


def _known(lonlat: Floats) -> Floats:
    return lonlat[~np.isnan(lonlat[:, 0])]


def _polygon(lonlat: Floats) -> BaseGeometry:
    corners = _known(lonlat)
    return shapely.Polygon(corners) if len(corners) > 2 else shapely.Polygon()


def _multipolygon(
    relation: Multipolygon, ways: dict[int, Way], *, close: bool
) -> tuple[BaseGeometry, Floats]:
    """The shape, and the nodes of any outer ring that is not whole.

    Such a ring is closed by a straight line if `close`: right for a building, but it could flood a district.
    """
    rings: dict[bool, list[BaseGeometry]] = {False: [], True: []}
    loose = [np.empty((0, 2))]
    for is_inner in rings:
        members = dict.fromkeys(
            id for id, role in relation.members if (role == "inner") == is_inner and id in ways
        )
        lines = [line for id in members for line in _lines(ways[id])]
        pieces: list[BaseGeometry] = [line for line in lines if shapely.is_closed(line)]
        joined = shapely.line_merge(
            shapely.MultiLineString([line for line in lines if not shapely.is_closed(line)])
        )
        pieces += list(shapely.get_parts(joined))
        unclosed = [piece for piece in pieces if not shapely.is_closed(piece)]
        # Rings that touch at a node are left in several pieces.
        faces, *rest = shapely.polygonize_full(unclosed)
        rings[is_inner] = [
            _polygon(shapely.get_coordinates(piece)) for piece in pieces if shapely.is_closed(piece)
        ]
        rings[is_inner] += list(shapely.get_parts(faces))
        if not is_inner:
            strays = [shapely.get_coordinates(piece) for piece in shapely.get_parts(rest)]
            loose += strays
            rings[is_inner] += [_polygon(stray) for stray in strays if close]
    return _paint(rings[False], rings[True]), np.concatenate(loose)


def _paint(outer: list[BaseGeometry], inner: list[BaseGeometry]) -> BaseGeometry:
    """Each outer ring less the smaller inner ones, so that an island in a hole stays."""
    outers, holes = (mended_polygons(np.array(rings, dtype=object)) for rings in (outer, inner))
    sizes = shapely.area(holes)
    filled = [ring.difference(shapely.union_all(holes[sizes < ring.area])) for ring in outers]
    return shapely.union_all(filled)


def _report_broken(broken: list[tuple[str, Floats]], area: BaseGeometry, source: str) -> None:
    counts = Counter(layer for layer, lonlat in broken if shapely.intersects_xy(area, _known(lonlat)).any())
    if counts:
        listed = ", ".join(counted(counts[layer], noun) for layer, noun in _NOUNS.items() if layer in counts)
        warn(
            f"{source} lacks part of {listed} in the area. Streets and buildings are used as far as they go; "
            "water and parks with an open outline are left out. A larger extract would hold them whole."
        )
