"""The quickest drive along a city's streets, from the nearest of some origins to each of many places."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy  # it loads sparse on first use, which a plan without this question is spared
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, number_points

WALK_M_S = 1.4
"""From the street to the customer."""
YARD_M_S = 4.0
"""From an origin out to the street."""
LONGEST_STRETCH_M = 500.0
"""A place that lies farther than this from every street has no road."""
DEFAULT_SPEED_KM_H = 30.0
"""For a city in which no street states its limit."""

_NEXT_STREET_M = 100.0
"""Where the nearest street is of no use, one this much farther away will do."""
_AT_A_NODE_M = 0.5
_NOT_FOR_CARS = ("pedestrian", "busway")
_NO_ACCESS = ("no", "private", "agricultural", "forestry", "military", "emergency", "bus", "psv")
_NO_STOPPING = ("motorway", "motorway_link")
_INSTANT_S = 1e-9  # a sparse graph takes 0 for no edge


class Drives(NamedTuple):
    """For each place: the seconds of driving, the metres on foot, and the origin. No road is inf, NaN, -1."""

    drive_s: Floats
    walk_m: Floats
    origin: Ints


class _Kerbs(NamedTuple):
    """Where places meet the streets: a segment or -1, the share of it from its start, and how far off."""

    segment: Ints
    share: Floats
    metres: Floats


def drivable(streets: GeoDataFrame) -> GeoDataFrame:
    """Keep the streets that are open to a car."""
    is_closed = streets["highway"].isin(_NOT_FOR_CARS) | streets["motor_access"].isin(_NO_ACCESS)
    return streets[~(is_closed | (streets["service"] == "emergency_access"))].explode(ignore_index=True)


@dataclass(frozen=True)
class StreetNetwork:
    """Straight segments between nodes, in metres. Streets join only where they share a vertex."""

    nodes: XY
    ends: Ints
    """A row for each segment, with the node at its start and the node at its end."""
    seconds: Floats
    """A row for each segment, with the time along it and against it, or infinity if that is forbidden."""
    has_kerb: Bools
    water: Geometries

    @classmethod
    def of(cls, streets: GeoDataFrame, water: GeoDataFrame) -> StreetNetwork:
        """Join drivable streets. A walk to or from them never crosses the lakes and rivers of `water`."""
        xy, street_of = shapely.get_coordinates(streets.geometry.to_numpy(), return_index=True)
        nodes, node = number_points(xy.round(2))
        starts = np.flatnonzero((street_of[1:] == street_of[:-1]) & (node[1:] != node[:-1]))
        ends, street = np.column_stack([node[starts], node[starts + 1]]), street_of[starts]
        junctions = np.bincount(street_of, np.bincount(node)[node] > 1, len(streets))
        speeds_m_s = _speeds_km_h(streets, np.maximum(junctions - 1, 1)) / 3.6
        seconds = np.hypot(*(nodes[ends[:, 1]] - nodes[ends[:, 0]]).T) / speeds_m_s[street]
        oneway = streets["oneway"].to_numpy()[street]
        both = np.where(np.column_stack([oneway >= 0, oneway <= 0]), seconds[:, None], np.inf)
        has_kerb = ~(streets["tunnel"] | streets["highway"].isin(_NO_STOPPING)).to_numpy(dtype=bool)
        shapes = water.geometry.to_numpy()
        return cls(nodes, ends, both, has_kerb[street], shapes[shapely.area(shapes) > 0])

    def origins_near_a_street(self, origins: XY) -> Bools:
        return self._meet(origins, self.has_kerb).segment >= 0

    def drive(self, origins: XY, places: XY) -> Drives:
        """Drive to each place from whichever origin gets there first. All origins lie near a street."""
        starts = self._meet(origins, self._leads_into_town())
        # An origin on an island has only the island's streets.
        is_cut_off = starts.segment < 0
        for column, nearest in zip(starts, self._meet(origins[is_cut_off], self.has_kerb), strict=True):
            column[is_cut_off] = nearest
        sources = len(self.nodes) + np.arange(len(origins))
        to_node, _, source = scipy.sparse.csgraph.dijkstra(
            self._graph(starts), indices=sources, min_only=True, return_predecessors=True
        )
        is_reached = np.asarray(np.isfinite(to_node[self.ends] + self.seconds).any(axis=1))
        is_reached[starts.segment] = True
        kerbs = self._meet(places, is_reached)
        segment = kerbs.segment
        from_ends = to_node[self.ends[segment]] + self._along(segment, kerbs.share[:, None] - (0, 1))
        drive_s = from_ends.min(axis=1)
        origin = source[self.ends[segment, from_ends.argmin(axis=1)]] - len(self.nodes)
        # A place on the origin's own segment may be reached without passing a node.
        for number in np.flatnonzero(np.isin(starts.segment, segment)).tolist():
            rows = np.flatnonzero(segment == starts.segment[number])
            direct = self._along(segment[rows], kerbs.share[rows, None] - starts.share[number])[:, 0]
            direct += starts.metres[number] / YARD_M_S
            origin[rows[direct < drive_s[rows]]] = number
            drive_s[rows] = np.minimum(drive_s[rows], direct)
        has_road = (segment >= 0) & np.isfinite(drive_s)
        return Drives(
            np.where(has_road, drive_s, np.inf),
            np.where(has_road, kerbs.metres, np.nan),
            np.where(has_road, origin, -1),
        )

    def _along(self, segment: Ints, shares: Floats) -> Floats:
        """Time a row of moves on each segment. A negative share of its length goes against it."""
        whole = np.where(shares > 0, self.seconds[segment, :1], self.seconds[segment, 1:])
        return np.asarray(np.where(shares == 0, 0, whole) * np.abs(shares))

    def _graph(self, starts: _Kerbs | None = None) -> scipy.sparse.csr_array[np.float64]:
        """Make the directed graph, with one more node for each origin."""
        tails, heads, seconds = self.ends.ravel(), self.ends[:, ::-1].ravel(), self.seconds.ravel()
        size = len(self.nodes)
        if starts is not None:
            out = self._along(starts.segment, (0, 1) - starts.share[:, None])
            tails = np.r_[tails, np.repeat(size + np.arange(len(out)), 2)]
            heads = np.r_[heads, self.ends[starts.segment].ravel()]
            seconds = np.r_[seconds, (out + starts.metres[:, None] / YARD_M_S).ravel()]
            size += len(out)
        edges = pd.DataFrame({"tail": tails, "head": heads, "s": seconds + _INSTANT_S})
        # A sparse matrix would add up two streets between the same nodes.
        edges = edges[np.isfinite(seconds)].sort_values("s").drop_duplicates(["tail", "head"])
        tails, heads = (edges[end].to_numpy(dtype=np.int32) for end in ("tail", "head"))
        return scipy.sparse.csr_array(
            (edges["s"].to_numpy(dtype=np.float64), (tails, heads)), shape=(size, size)
        )

    def _leads_into_town(self) -> Bools:
        """Find the segments from which a car can get to the largest connected part of the streets."""
        graph = self._graph()
        part = scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]
        hub = int((part == np.bincount(part).argmax()).argmax())
        leads = np.zeros(len(self.nodes), dtype=bool)
        leads[scipy.sparse.csgraph.breadth_first_order(graph.T, hub, return_predecessors=False)] = True
        return np.asarray((leads[self.ends[:, ::-1]] & np.isfinite(self.seconds)).any(axis=1))

    @cached_property
    def _kerb_tree(self) -> shapely.STRtree:
        lines = np.asarray(shapely.linestrings(self.nodes[self.ends]))
        return shapely.STRtree(np.where(self.has_kerb, lines, np.array(None)))

    def _meet(self, xy: XY, is_useful: Bools) -> _Kerbs:
        """Join each place to its nearest street, or to the next one if that is of no use or across water."""
        points, tree = np.asarray(shapely.points(xy)), self._kerb_tree
        place, nearest = tree.query_nearest(points, all_matches=False)
        found = self._feet(xy[place], nearest)
        is_near = found.metres <= LONGEST_STRETCH_M
        is_fit = is_near & is_useful[nearest] & self._is_dry(xy[place], found)
        again = is_near & ~is_fit
        reach = np.minimum(found.metres[again] + _NEXT_STREET_M, LONGEST_STRETCH_M)
        row, other = tree.query(points[place[again]], "dwithin", reach)
        second, other = place[again][row][is_useful[other]], other[is_useful[other]]
        others = self._feet(xy[second], other)
        order = np.argsort(others.metres, kind="stable")
        order = order[self._is_dry(xy[second], others)[order]]
        best = order[np.unique(second[order], return_index=True)[1]]
        kerbs = _Kerbs(np.full(len(xy), -1), np.zeros(len(xy)), np.full(len(xy), np.nan))
        for column, first_choice, second_choice in zip(kerbs, found, others, strict=True):
            column[place[is_fit]], column[second[best]] = first_choice[is_fit], second_choice[best]
        return kerbs

    def _feet(self, xy: XY, segment: Ints) -> _Kerbs:
        start, end = self.nodes[self.ends[segment, 0]], self.nodes[self.ends[segment, 1]]
        length = np.hypot(*(end - start).T)
        share = np.clip(((xy - start) * (end - start)).sum(axis=1) / length**2, 0, 1)
        # At a junction, the one-way rule of whichever street happens to be nearest must not count.
        share = np.where(np.minimum(share, 1 - share) * length < _AT_A_NODE_M, share.round(), share)
        return _Kerbs(segment, share, np.hypot(*(start + share[:, None] * (end - start) - xy).T))

    def _is_dry(self, xy: XY, kerbs: _Kerbs) -> Bools:
        """Tell which walks cross no water. One that begins or ends on the water is on a bridge or a pier."""
        start, end = self.nodes[self.ends[kerbs.segment, 0]], self.nodes[self.ends[kerbs.segment, 1]]
        feet = start + kerbs.share[:, None] * (end - start)
        walks = np.asarray(shapely.linestrings(np.stack([xy, feet], axis=1)))
        lake, walk = shapely.STRtree(walks).query(self.water, "intersects")
        is_afloat = [shapely.intersects_xy(self.water[lake], *ends[walk].T) for ends in (xy, feet)]
        return ~np.isin(np.arange(len(xy)), walk[~np.any(is_afloat, axis=0)])


def _speeds_km_h(streets: GeoDataFrame, blocks: Floats) -> Floats:
    """Give each street its limit, or else the mean of its class, or else the mean of the classes.

    This is osmnx's rule, whose means count each of a street's `blocks` once for each direction.
    """
    stated = streets["maxspeed_km_h"].where(streets["maxspeed_km_h"] > 0)
    if stated.isna().all():
        return np.full(len(streets), DEFAULT_SPEED_KM_H)
    edges = np.where(streets["oneway"] == 0, 2 * blocks, blocks)
    known = pd.DataFrame({"edges": edges, "speeds": stated * edges, "kind": streets["highway"]}).dropna()
    sums = known.groupby("kind").sum()
    means = sums["speeds"] / sums["edges"]
    return stated.fillna(streets["highway"].map(means)).fillna(means.mean()).to_numpy(dtype=np.float64)
