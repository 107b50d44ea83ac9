"""Find where a drone may fly: open air clear of obstacles, and the streets through the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, lengths, number_points, unit
from emgrid_geo.city.city import City
from emgrid_geo.models.airspace.plane import (
    as_multipolygon,
    lines_of,
    merged,
    mitre_buffer,
    point_index,
    point_keys,
    polygons_of,
)
from emgrid_geo.models.airspace.zones import Zones
from emgrid_geo.models.ground import is_underground
from emgrid_geo.readers.features import MARGIN_M

ROUNDING_M = 0.02
"""Added to the clearance, so that all of it is left when coordinates are rounded to 7 decimals."""
LEAST_GAP_M = 2.0
"""Even a tight street keeps this far from obstacles."""
MOST_SWERVE_M = 10.0
"""A route leaves a street's centre line by at most this much, to keep clear of an obstacle."""
BORDER_WIDTH_M = 0.1
"""Each zone reaches this far into the other, so that a street along the border belongs to both."""

_ON_BRIDGE_M = 0.5
_INSET_M = 0.001
"""Streets end this far inside the air, so that rounding cannot part the two."""
_SMOOTHING = 0.05
"""An outline may move by this share of the clearance. More leaves fewer corners, but closes narrow gaps."""
_STREET_SERVES_M = 50.0
"""A street counts as a strip this wide, where its part of the network is compared with open air."""
_DISTRICT_M2, _DISTRICT_SHARE = 100_000.0, 0.25
"""A cut-off part is kept for a depot of its own if it is this large, or this share of the largest part."""
_LEAST_POCKET_M2 = 25.0
"""No tight street is flown for the sake of a smaller part."""
_NUDGES_M = (2.0, 2.0, 1.0, 0.5, 0.25)
"""The steps by which a tight street moves towards the middle of its passage."""
_PINCH_MARGIN, _PINCH_SMOOTHING_M = 1.02, 0.5
"""A pinch begins a little before the clearance is lost, so that a route has room to swerve."""


@dataclass(frozen=True)
class Streets:
    """Streets under the open sky. From above a bridge is a crossing like any other, so all are joined."""

    lines: BaseGeometry
    junctions: XY
    """Those inside the area."""


@dataclass(frozen=True)
class Space:
    """The flyable network, without closed courtyards and cut-off stubs of street.

    A pocket is a small part of it that keeps the clearance, but can be reached only along a tight street.

    Attributes
    ----------
    air
        Polygons in which a drone flies freely: the open zones, and the width of a street beside an obstacle.
    inner_air
        The same less a millimetre, so that a point computed on this edge is surely in the air.
    corridors
        Street lines that keep the clearance. They meet only at their ends, and end where they enter the air.
    tight_corridors
        Street lines that do not keep the clearance, but are the only way to some part.
    is_pocket_air, is_pocket_corridor
        Which of the `air` and of the `corridors` lie in a pocket.
    swerves
        The centre lines of the streets in whose place there is `air`.
    parts
        How many districts have no route between them.
    cut_off_m2
        The area of the open zones that no route enters.
    """

    air: Geometries
    inner_air: Geometries
    corridors: Geometries
    tight_corridors: Geometries
    is_pocket_air: Bools
    is_pocket_corridor: Bools
    swerves: Geometries
    parts: int
    cut_off_m2: float

    @property
    def all_corridors(self) -> Geometries:
        return np.concatenate([self.corridors, self.tight_corridors])


def find_streets(city: City) -> Streets:
    table = city.metric.streets
    underground, shapes = is_underground(table), table.geometry.to_numpy()
    lines = shapely.union_all(shapely.multilinestrings(shapely.get_parts(shapes[~underground])))
    junctions = _meeting_points(lines)
    junctions = junctions[shapely.intersects_xy(city.metric.area, junctions)]
    bridges = shapes[table["bridge"].to_numpy(dtype=bool) & ~underground]
    on_bridge = np.unique(point_index(junctions).query(bridges, "dwithin", _ON_BRIDGE_M)[1])
    # A flyover lets a drone turn, but it is no junction on the ground.
    is_vertex = point_keys(junctions[on_bridge]).isin(point_keys(shapely.get_coordinates(shapes)))
    return Streets(lines, np.delete(junctions, on_bridge[~is_vertex], axis=0))


def _meeting_points(lines: BaseGeometry) -> XY:
    """Find where three or more stretches end, or two at an angle of 60 degrees or more."""
    points, line = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    first, last = np.flatnonzero(np.diff(line, prepend=-1)), np.flatnonzero(np.diff(line, append=-1))
    ends = points[np.concatenate([first, last])]
    places, place = number_points(ends)
    pull = np.zeros(places.shape)
    np.add.at(pull, place, unit(points[np.concatenate([first + 1, last - 1])] - ends))
    stretches = np.bincount(place, minlength=len(places))
    # Two unit vectors add up to a length of 1 or more when the street turns by 60 degrees or more.
    return np.asarray(places[(stretches > 2) | ((stretches == 2) & (lengths(pull) >= 1))])


def find_space(
    area: BaseGeometry, zones: Zones, streets: BaseGeometry, obstacles: Geometries, clearance: float
) -> Space:
    """Find the open air and the street corridors, and keep what is connected to a district of some size."""
    known, gap = area.buffer(MARGIN_M), clearance + ROUNDING_M
    open_zone, urban_zone = (
        as_multipolygon(mitre_buffer(zone, BORDER_WIDTH_M).intersection(known))
        for zone in (zones.open, zones.urban)
    )
    solids = shapely.STRtree(polygons_of(merged(obstacles)))
    urban_streets = lines_of(streets.intersection(urban_zone))
    pinches = _pinches(urban_streets, solids, gap)
    reach = min(clearance + LEAST_GAP_M, MOST_SWERVE_M)
    widths = shapely.buffer(pinches, reach, cap_style="square", join_style="bevel")
    free = open_zone.union(as_multipolygon(merged(widths).intersection(known)))
    near = np.unique(solids.query(polygons_of(free), "dwithin", 2 * (clearance + 1))[1])
    air = polygons_of(free.difference(keep_out(solids.geometries[near], gap)).simplify(1e-6))
    inner = mitre_buffer(air, -_INSET_M)

    pieces = lines_of(shapely.MultiLineString(list(urban_streets)).difference(as_multipolygon(inner)))
    is_close = _is_within(pieces, solids, gap - 2 * _INSET_M)
    corridors = pieces[~is_close]
    tight = _passable(pieces[is_close], solids, gap) if clearance > LEAST_GAP_M else pieces[:0]

    air_m2 = shapely.area(shapely.intersection(air, area))
    street_m2 = _STREET_SERVES_M * shapely.length(corridors) * shapely.intersects(area, corridors)
    part, tight_ends = _connected_parts(air, corridors, tight)
    parts = tight_ends.max(initial=-1) + 1
    sizes = np.bincount(part, np.concatenate([air_m2, street_m2]), minlength=parts).astype(float)
    narrowest = solids.query_nearest(tight, return_distance=True, all_matches=False)[1]
    risks = shapely.length(tight) * (gap / narrowest) ** 2
    is_kept, is_tight_kept, districts = _join_parts(sizes, tight_ends, risks)
    air_kept, corridor_kept = np.split(is_kept[part], [len(air)])
    is_pocket_air, is_pocket_corridor = np.split(~_is_district(sizes)[part], [len(air)])
    swerves = urban_streets[_is_within(urban_streets, shapely.STRtree(widths), 0)]
    return Space(
        air=air[air_kept],
        inner_air=inner[air_kept],
        corridors=corridors[corridor_kept],
        tight_corridors=tight[is_tight_kept],
        is_pocket_air=is_pocket_air[air_kept],
        is_pocket_corridor=is_pocket_corridor[corridor_kept],
        swerves=lines_of(
            shapely.MultiLineString(list(swerves)).intersection(as_multipolygon(inner[air_kept]))
        ),
        parts=districts,
        cut_off_m2=as_multipolygon(air[~air_kept]).intersection(open_zone.intersection(area)).area,
    )


def keep_out(solids: Geometries, clearance: float) -> BaseGeometry:
    """Return everything within `clearance` of the solids and a little more, with few corners."""
    # GEOS may shave a hundredth of the distance off a buffer where an outline has fine detail.
    slack = _SMOOTHING * clearance
    exact = mitre_buffer(solids, clearance)
    smooth = shapely.simplify(mitre_buffer(solids, clearance + 1.5 * slack), slack)
    is_simpler = shapely.get_num_coordinates(smooth) < shapely.get_num_coordinates(exact)
    is_short = shapely.dwithin(shapely.boundary(exact), solids, clearance - 1e-6)
    return merged(np.where(is_simpler | is_short, smooth, exact))


def _is_within(lines: Geometries, shapes: shapely.STRtree, metres: float) -> Bools:
    is_within = np.zeros(len(lines), dtype=bool)
    is_within[shapes.query(lines, "dwithin", metres)[0]] = True
    return is_within


def _pinches(streets: Geometries, solids: shapely.STRtree, gap: float) -> Geometries:
    """Find the stretches of centre line that come within about `gap` of a solid."""
    street, solid = solids.query(streets, "dwithin", gap)
    near, number = np.unique(solid, return_inverse=True)
    surroundings = mitre_buffer(solids.geometries[near], _PINCH_MARGIN * gap)
    return shapely.simplify(
        lines_of(shapely.intersection(streets[street], surroundings[number])), _PINCH_SMOOTHING_M
    )


def _passable(lines: Geometries, solids: shapely.STRtree, gap: float) -> Geometries:
    """Move tight lines towards the middle of their passage, and keep those that then have the least gap."""
    lines = lines[~_is_within(lines, solids, 0)]
    if not len(lines):
        return lines
    vertices, line = shapely.get_coordinates(shapely.segmentize(lines, LEAST_GAP_M), return_index=True)
    xy, vertex = number_points(vertices)
    away = _from_nearest(xy, solids)
    # The ends that meet the air or a corridor have the clearance already, so they stay where they are.
    cramped = np.flatnonzero(lengths(away) < gap - 2 * _INSET_M)
    for step in _NUDGES_M:
        tried = xy[cramped] + step * unit(away[cramped])
        then_away = _from_nearest(tried, solids)
        is_better = lengths(then_away) > lengths(away[cramped]) + step / 4
        xy[cramped[is_better]], away[cramped[is_better]] = tried[is_better], then_away[is_better]
    moved = lines_of(
        shapely.simplify(
            shapely.linestrings(xy[vertex], indices=line), _NUDGES_M[-1], preserve_topology=False
        )
    )
    return np.asarray(moved[~_is_within(moved, solids, LEAST_GAP_M + ROUNDING_M)])


def _from_nearest(xy: XY, solids: shapely.STRtree) -> XY:
    """Return the vector to each point from the nearest solid."""
    points = np.asarray(shapely.points(xy))
    links = shapely.shortest_line(solids.geometries[solids.nearest(points)], points)
    return np.asarray(xy - shapely.get_coordinates(links)[::2])


def _connected_parts(air: Geometries, corridors: Geometries, tight: Geometries) -> tuple[Ints, Ints]:
    """Label what is connected without the tight lines: the air then the corridors, and each tight end."""
    lines = np.concatenate([corridors, tight])
    places, place = number_points(shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1])))
    corridor_ends, tight_ends = np.split(place, [2 * len(corridors)])
    polygon, gate = point_index(places).query(air, predicate="intersects")
    pieces = len(air) + len(corridors)
    piece = np.concatenate([polygon, len(air) + np.arange(len(corridor_ends)) // 2])
    joints = (piece, pieces + np.concatenate([gate, corridor_ends]))
    graph = coo_array((np.ones(len(piece)), joints), shape=(pieces + len(places),) * 2)
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    return labels[:pieces], labels[pieces + tight_ends].reshape(-1, 2)


def _join_parts(sizes_m2: Floats, ends: Ints, risks: Floats) -> tuple[Bools, Bools, int]:
    """Choose the parts and the tight lines to keep, and count the districts that stay apart.

    The tight lines form a shortest-path tree from the largest part of each district. So every part is reached
    by the shortest and widest tight lines, and none of them can ever serve as a short cut.
    """
    count = len(sizes_m2)
    is_kept, is_line_kept = np.zeros(count, dtype=bool), np.zeros(len(ends), dtype=bool)
    if not count:
        return is_kept, is_line_kept, 0
    shortest: dict[tuple[int, int], int] = {}
    for line in np.argsort(risks, kind="stable").tolist():
        shortest.setdefault((int(ends[line].min()), int(ends[line].max())), line)
    lines = np.array(list(shortest.values()), dtype=np.int64)
    graph = coo_array((risks[lines], tuple(np.sort(ends[lines]).T)), shape=(count, count)).tocsr()
    whole = connected_components(graph, directed=False)[1]
    by_size = np.argsort(-sizes_m2, kind="stable")
    largest = by_size[np.unique(whole[by_size], return_index=True)[1]]
    roots = largest[_is_district(np.bincount(whole, sizes_m2).astype(float))]
    if not len(roots):
        return is_kept, is_line_kept, 0
    reached, before, _ = dijkstra(
        graph, directed=False, indices=roots, min_only=True, return_predecessors=True
    )
    is_kept[roots] = True
    for part in np.flatnonzero(np.isfinite(reached) & (sizes_m2 >= _LEAST_POCKET_M2)).tolist():
        while not is_kept[part]:
            parent = int(before[part])
            is_kept[part] = is_line_kept[shortest[min(part, parent), max(part, parent)]] = True
            part = parent
    return is_kept, is_line_kept, len(roots)


def _is_district(sizes_m2: Floats) -> Bools:
    """Tell which parts are large enough for a depot of their own."""
    least = min(_DISTRICT_M2, _DISTRICT_SHARE * sizes_m2.max(initial=0))
    return np.asarray((sizes_m2 > 0) & (sizes_m2 >= least))
