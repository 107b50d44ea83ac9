"""Find where a drone may fly: open air clear of obstacles, and the streets through the rest."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points
from emgrid_geo.city.city import City
from emgrid_geo.models.airspace.plane import lengths, mitre_buffer, point_index, polygons_of, unit
from emgrid_geo.models.airspace.zones import Zones
from emgrid_geo.readers.features import MARGIN_M

_ON_BRIDGE_M = 0.5

ROUNDING_M = 0.02
"""Added to the clearance, so that all of it is left when coordinates are rounded to 7 decimals."""
STREET_GAP_M = 0.5
"""A street is cut this far before an obstacle."""
BORDER_WIDTH_M = 0.1
"""Each zone reaches this far into the other, so that a street along the border belongs to both."""

_INSET_M = 0.001
_SMOOTHING = 0.05  # of the clearance
_STREET_SERVES_M = 50.0
_DISTRICT_M2 = 100_000.0
_DISTRICT_SHARE = 0.25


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


@dataclass(frozen=True)
class Space:
    """The flyable network, without closed courtyards and cut-off stubs of street."""

    air: Geometries
    """Polygons of open air."""
    inner_air: Geometries
    """The same less a millimetre: a point computed on this edge is surely in the air."""
    corridors: Geometries
    """Street lines that meet only at their ends, and end where they enter the air."""
    parts: int
    """How many districts have no route between them."""
    cut_off_m2: float
    """Open air inside the area that no route enters."""

    @cached_property
    def inner_shape(self) -> BaseGeometry:
        shape = shapely.MultiPolygon(list(self.inner_air))
        shapely.prepare(shape)
        return shape


def find_space(
    area: BaseGeometry, zones: Zones, streets: BaseGeometry, obstacles: Geometries, clearance: float
) -> Space:
    known = area.buffer(MARGIN_M)
    open_zone, urban_zone = (
        mitre_buffer(zone, BORDER_WIDTH_M).intersection(known) for zone in (zones.open, zones.urban)
    )
    solids = polygons_of(shapely.union_all(obstacles))
    near_open = solids[shapely.STRtree(solids).query(open_zone, "dwithin", 2 * (clearance + 1))]
    air = polygons_of(open_zone.difference(keep_out(near_open, clearance + ROUNDING_M)).simplify(1e-6))
    inner = mitre_buffer(air, -_INSET_M)
    near_urban = solids[shapely.STRtree(solids).query(urban_zone, "dwithin", 2 * STREET_GAP_M)]
    canyons = urban_zone.difference(shapely.union_all(mitre_buffer(near_urban, STREET_GAP_M)))
    canyons = canyons.difference(shapely.MultiPolygon(list(polygons_of(inner))))
    corridors = shapely.get_parts(streets.intersection(shapely.MultiPolygon(list(polygons_of(canyons)))))
    corridors = corridors[shapely.length(corridors) > 0]

    part = _connected_parts(air, corridors)
    air_m2 = shapely.area(shapely.intersection(air, area))
    street_m2 = _STREET_SERVES_M * shapely.length(corridors) * shapely.intersects(area, corridors)
    is_district = _districts(part, np.concatenate([air_m2, street_m2]))
    air_kept, corridor_kept = np.split(is_district[part], [len(air)])
    return Space(
        air=air[air_kept],
        inner_air=polygons_of(inner[air_kept]),
        corridors=corridors[corridor_kept],
        parts=int(is_district.sum()),
        cut_off_m2=float(air_m2[~air_kept].sum()),
    )


def keep_out(solids: Geometries, clearance: float) -> BaseGeometry:
    """Everything within `clearance` of the solids and a little more, with few corners."""
    # GEOS may shave a hundredth of the distance off a buffer where an outline has fine detail.
    slack = _SMOOTHING * clearance
    exact = mitre_buffer(solids, clearance)
    smooth = shapely.simplify(mitre_buffer(solids, clearance + 1.5 * slack), slack)
    is_simpler = shapely.get_num_coordinates(smooth) < shapely.get_num_coordinates(exact)
    is_short = shapely.dwithin(shapely.boundary(exact), solids, clearance - 1e-6)
    return shapely.union_all(np.where(is_simpler | is_short, smooth, exact))


def _connected_parts(air: Geometries, corridors: Geometries) -> Ints:
    """A label for each polygon of air, then for each corridor."""
    ends = shapely.get_coordinates(shapely.get_point(corridors[:, None], [0, -1]))
    places, place = number_points(ends)
    polygon, gate = point_index(places).query(air, predicate="intersects")
    pieces = len(air) + len(corridors)
    piece = np.concatenate([polygon, len(air) + np.arange(len(ends)) // 2])
    joints = (piece, pieces + np.concatenate([gate, place]))
    graph = coo_array((np.ones(len(piece)), joints), shape=(pieces + len(places),) * 2)
    return connected_components(graph, directed=False)[1][:pieces].astype(np.int64)


def _districts(part: Ints, sizes_m2: Floats) -> Bools:
    """Which parts are large enough for a depot of their own."""
    totals = np.bincount(part, sizes_m2)
    return np.asarray((totals > 0) & (totals >= min(_DISTRICT_M2, _DISTRICT_SHARE * totals.max(initial=0))))
