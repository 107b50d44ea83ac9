"""Tell where a customer can walk to: its building, what lies in the way, and the closed courtyards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Geometries, Ints, compass, unit
from emgrid_geo.models.ground import MOTORWAYS, WALL_GAP_M, Ground, Strips, open_streets

_TOUCHING_M = 0.5
"""Outlines that are drawn this close are taken to touch."""
_STREET_SIDE_M = 14.0
"""Ground this near a street's centre line is taken to be open to anybody who comes along the street."""
_WITHOUT_TRAFFIC = ("service", "pedestrian", "living_street")
_BARRIER, _TRAM_TRACK, _STREET = range(3)
_DOOR_SPACING_M = 6.0
_FEWEST_DOORS, _MOST_DOORS = 8, 48
"""More points on a building's walls find smaller gardens, and take longer."""


@dataclass(frozen=True)
class Crossings:
    """What each of some straight walks crosses. A `barrier` is a motorway, a railway or water."""

    barrier: Bools
    tram_track: Bools
    street: Bools
    building: Bools


class Neighbourhood:
    """A city as somebody on foot meets it. A walk starts at an origin: a building, or a bare point."""

    def __init__(self, ground: Ground) -> None:
        self.ground, self._metric = ground, ground.city.metric
        self._footprints = self._metric.buildings.geometry.to_numpy()

    def origins(self, xy: XY) -> tuple[Geometries, Ints]:
        """Return the largest building over each point with its row, or else the point itself with -1."""
        origins, rows = np.asarray(shapely.points(xy)), np.full(len(xy), -1)
        point, building = self._buildings.query(origins, "intersects")
        smallest_first = np.argsort(shapely.area(self._footprints[building]), kind="stable")
        rows[point[smallest_first]] = building[smallest_first]
        origins[rows >= 0] = self._footprints[rows[rows >= 0]]
        return origins, rows

    def free_doors(self, origins: Geometries) -> tuple[Ints, XY, XY]:
        """Return those of `all_doors` that do not open into another building."""
        row, doors, outward = all_doors(origins)
        steps = doors + WALL_GAP_M * outward
        door, building = self._buildings.query(shapely.points(steps))
        is_free = np.ones(len(row), dtype=bool)
        is_free[door[shapely.intersects_xy(self._footprints[building], steps[door])]] = False
        return row[is_free], doors[is_free], outward[is_free]

    def crossings(self, origins: Geometries, customers: XY, places: XY) -> Crossings:
        """Walk straight from the nearest point of each origin to its place."""
        starts = shapely.get_coordinates(shapely.shortest_line(origins, shapely.points(places)))[::2]
        rows = np.flatnonzero(np.hypot(*(places - starts).T) > _TOUCHING_M)
        steps = places[rows] - starts[rows]
        # A first step off the wall keeps the walk from touching the house next door.
        off_wall = starts[rows] + steps * (_TOUCHING_M / 2 / np.hypot(*steps.T))[:, None]
        building, crosses = np.zeros(len(places), dtype=bool), np.zeros((3, len(places)), dtype=bool)
        building[rows[self._buildings.query(_lines(off_wall, places[rows]), "intersects")[0]]] = True
        index, kinds = self._lines_and_water
        walks = _lines(starts[rows], places[rows])
        walk, crossed = index.query(walks)
        shapes = index.geometries[crossed]
        # Somebody on a houseboat or a pier has to cross that water, whichever way they go.
        counts = shapely.intersects(shapes, walks[walk]) & ~shapely.intersects_xy(
            shapes, customers[rows[walk]]
        )
        crosses[kinds[crossed[counts]], rows[walk[counts]]] = True
        return Crossings(crosses[_BARRIER], crosses[_TRAM_TRACK], crosses[_STREET], building)

    def is_by_street(self, xy: XY) -> Bools:
        return self._street_sides.hold(np.asarray(shapely.points(xy)))

    def is_in_courtyard(self, xy: XY) -> Bools:
        return self._courtyards.hold(np.asarray(shapely.points(xy)))

    def is_shut_in(self, origins: Geometries, places: XY) -> Bools:
        """Tell which places lie in a closed courtyard that is not the origin's, or is too narrow there."""
        points, is_shut_in = np.asarray(shapely.points(places)), np.zeros(len(places), dtype=bool)
        place, courtyard = self._courtyards.pairs(points)
        yards = self._courtyards.shapes[courtyard]
        room_m = shapely.distance(shapely.get_exterior_ring(yards), points[place])
        is_narrow = room_m < max(self.ground.rules.clearance, WALL_GAP_M)
        is_shut_in[place[is_narrow | ~shapely.dwithin(yards, origins[place], _TOUCHING_M)]] = True
        return is_shut_in

    @cached_property
    def _buildings(self) -> shapely.STRtree:
        return shapely.STRtree(self._footprints)

    @cached_property
    def _courtyards(self) -> Strips:
        blocks = shapely.get_parts(shapely.disjoint_subset_union_all(self._footprints))
        rings, block = shapely.get_rings(blocks, return_index=True)
        is_inner = np.diff(block, prepend=-1) == 0
        return Strips(np.asarray(shapely.polygons(rings[is_inner])))

    @cached_property
    def _street_sides(self) -> Strips:
        return Strips(open_streets(self.ground.city).geometry.to_numpy(), _STREET_SIDE_M)

    @cached_property
    def _lines_and_water(self) -> tuple[shapely.STRtree, Ints]:
        """The streets, tracks and water under the open sky, and what crossing each of them means."""
        streets, railways, water = open_streets(self.ground.city), self._metric.railways, self._metric.water
        streets = streets[~streets["highway"].isin(_WITHOUT_TRAFFIC)]
        tracks = railways[~railways["tunnel"].to_numpy(dtype=bool)]
        shapes = np.concatenate([table.geometry.to_numpy() for table in (streets, tracks, water)])
        kinds = [
            np.where(streets["highway"].isin(MOTORWAYS), _BARRIER, _STREET),
            np.where(tracks["kind"] == "tram", _TRAM_TRACK, _BARRIER),
            np.full(len(water), _BARRIER),
        ]
        shapely.prepare(shapes)
        return shapely.STRtree(shapes), np.concatenate(kinds)


def nearest_doors(buildings: Geometries, customers: XY) -> tuple[XY, XY]:
    """Return the nearest point on the walls round each customer, and the direction out through it."""
    ways_out = shapely.shortest_line(shapely.boundary(buildings), shapely.points(customers))
    doors = shapely.get_coordinates(ways_out)[::2]
    return doors, unit(doors - customers)


def all_doors(origins: Geometries) -> tuple[Ints, XY, XY]:
    """Spread points along the walls of each building, and return their origin's row, them and the way out.

    An origin that is a bare point is left in every direction.
    """
    is_point = shapely.get_dimensions(origins) == 0
    counts = np.clip(np.ceil(shapely.length(origins) / _DOOR_SPACING_M), _FEWEST_DOORS, _MOST_DOORS).astype(
        int
    )
    row = np.repeat(np.arange(len(origins)), counts)
    share = (np.arange(len(row)) - (np.cumsum(counts) - counts)[row] + 0.5) / counts[row]
    doors, outward = np.empty((len(row), 2)), compass(2 * np.pi * share)
    doors[is_point[row]] = np.repeat(shapely.get_coordinates(origins[is_point]), counts[is_point], axis=0)

    tails, heads, owner = _walls(origins)
    wall_m = np.hypot(*(heads - tails).T)
    ends_m, perimeter_m = np.cumsum(wall_m), np.bincount(owner, wall_m, len(origins))
    on_wall = ~is_point[row]
    along_m = (np.cumsum(perimeter_m)[row] - (1 - share) * perimeter_m[row])[on_wall]
    wall = np.searchsorted(ends_m, along_m)
    forward = unit(heads[wall] - tails[wall])
    doors[on_wall] = heads[wall] - forward * (ends_m[wall] - along_m)[:, None]
    outward[on_wall] = np.column_stack([forward[:, 1], -forward[:, 0]])
    return row, doors, outward


def _walls(buildings: Geometries) -> tuple[XY, XY, Ints]:
    """Return the two ends of every wall, with its building on the left, and that row. A point has none."""
    polygons, building = shapely.get_parts(shapely.orient_polygons(buildings), return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    is_wall = ring[1:] == ring[:-1]
    return corners[:-1][is_wall], corners[1:][is_wall], building[polygon[ring[1:][is_wall]]]


def _lines(starts: XY, ends: XY) -> Geometries:
    return np.asarray(shapely.linestrings(np.stack([starts, ends], axis=1)))
