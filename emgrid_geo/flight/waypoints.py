"""The waypoints of many routes, with their heights, in flat arrays."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries, Ints, Texts
from emgrid_geo.flight.kinematics import feeling_m
from emgrid_geo.models.landing import GROUND_DOUBT_M
from emgrid_geo.pickles import Stored

_NOT_BY_ROUTE = ("starts", "xy", "elevation", "over_terrain")


@dataclass(frozen=True, eq=False, kw_only=True)
class Profiles(Stored):
    """Hold the outbound waypoints of many routes. Each route is flown back in reverse.

    The drone climbs vertically from the depot to a route's first waypoint, and descends vertically from
    its last one to the drop. A customer at the depot needs no flight, and has a route without waypoints.

    Attributes
    ----------
    starts : array of int
        Route `i` has the waypoints `starts[i]:starts[i + 1]`, so there is one more start than routes.
    xy : array of shape (n, 2)
        The waypoints, in metres in the city's frame.
    elevation : array of float
        The height of each waypoint above sea level. Without terrain, the ground lies at 0.
    home_ground, drop_ground : array of float
        The elevation at which the drone stands at each route's depot and at its drop, be that on a roof.
    drop_roof_m : array of float
        How high the drop lies above the bare ground.
    home_doubt_m, drop_doubt_m : array of float
        How much higher the depot's roof and the drop may really be.
    climb_m : array of float
        How much each route climbs between its first waypoint and its last.
    min_agl_m, max_agl_m : array of float
        The least and the greatest height of each route above the ground.
    conflict, tight, unchecked : array of str or None
        Why a route cannot keep to its band of heights, why it comes too near a zone, and why its heights
        could not be checked.
    authorisations, notices : array of str or None
        The authorisations that each route needs, and the messages of the zones that it enters.
    over_terrain : bool
        Whether the ground is known. If it is not, it is assumed to be flat.

    Examples
    --------
    >>> profiles = Profiles.level(np.array([shapely.LineString([(0, 0), (300, 400)]), None]), 60)
    >>> profiles.length_m.tolist(), profiles[[0]].elevation.tolist()
    ([500.0, 0.0], [60.0, 60.0])
    """

    starts: Ints
    xy: XY
    elevation: Floats
    home_ground: Floats
    drop_ground: Floats
    drop_roof_m: Floats
    home_doubt_m: Floats
    drop_doubt_m: Floats
    climb_m: Floats
    min_agl_m: Floats
    max_agl_m: Floats
    conflict: Texts
    tight: Texts
    unchecked: Texts
    authorisations: Texts
    notices: Texts
    over_terrain: bool = False

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        # Release 0.2 knew no landing places. A plan flies the routes of such profiles again.
        count = len(state["climb_m"])
        heights = dict.fromkeys(("drop_roof_m", "home_doubt_m", "drop_doubt_m"), np.full(count, np.nan))
        return heights | dict.fromkeys(("tight", "notices"), np.full(count, None)) | state

    @classmethod
    def level(cls, routes: Geometries, altitude: float) -> Profiles:
        """Fly each line of `routes` at one `altitude` over flat ground. None stands for no flight."""
        count = len(routes)
        xy = shapely.get_coordinates(routes)
        return cls(
            starts=np.r_[0, np.cumsum(shapely.get_num_coordinates(routes))].astype(np.int64),
            xy=xy,
            elevation=np.full(len(xy), float(altitude)),
            home_ground=np.zeros(count),
            drop_ground=np.zeros(count),
            drop_roof_m=np.zeros(count),
            home_doubt_m=np.zeros(count),
            drop_doubt_m=np.full(count, GROUND_DOUBT_M),
            climb_m=np.zeros(count),
            min_agl_m=np.full(count, float(altitude)),
            max_agl_m=np.full(count, float(altitude)),
            conflict=np.full(count, None),
            tight=np.full(count, None),
            unchecked=np.full(count, None),
            authorisations=np.full(count, None),
            notices=np.full(count, None),
        )

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, rows: Ints | Bools | slice | list[int]) -> Profiles:
        """Select routes, which may repeat."""
        counts = self.counts[rows]
        starts = np.r_[0, np.cumsum(counts)].astype(np.int64)
        points = np.arange(starts[-1]) + np.repeat(self.starts[:-1][rows] - starts[:-1], counts)
        by_route = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name not in _NOT_BY_ROUTE}
        return replace(self, starts=starts, xy=self.xy[points], elevation=self.elevation[points], **by_route)

    @property
    def counts(self) -> Ints:
        """The number of waypoints of each route."""
        return np.diff(self.starts)

    @property
    def route_of(self) -> Ints:
        """The route to which each waypoint belongs."""
        return np.repeat(np.arange(len(self)), self.counts)

    @property
    def length_m(self) -> Floats:
        """The length of each route on the map, one way."""
        route = self.route_of
        steps = np.hypot(*np.diff(self.xy, axis=0).T) * (route[1:] == route[:-1])
        return np.bincount(route[1:], steps, len(self)).astype(np.float64)

    @property
    def lines(self) -> Geometries:
        """Each route on the map, or None."""
        lines = np.full(len(self), None)
        return np.asarray(shapely.linestrings(self.xy, indices=self.route_of, out=lines))

    @property
    def take_off_m(self) -> Floats:
        """The climb from each depot to its route's first waypoint."""
        return self._above(self.starts[:-1], self.home_ground)

    @property
    def descent_m(self) -> Floats:
        """The descent from each route's last waypoint to its drop."""
        return self._above(self.starts[1:] - 1, self.drop_ground)

    @property
    def feeling_m(self) -> Floats:
        """The height above each drop at which the slow descent begins."""
        return feeling_m(self.descent_m, self.drop_doubt_m)

    def track(self, row: int) -> Floats:
        """Give one flight's points from its pad to its drop, as metres east and north and an elevation."""
        span = slice(self.starts[row], self.starts[row + 1])
        xy = self.xy[span]
        elevation = np.r_[self.home_ground[row], self.elevation[span], self.drop_ground[row]]
        return np.column_stack([np.vstack([xy[0], xy, xy[-1]]), elevation])

    def _above(self, waypoints: Ints, elevation: Floats) -> Floats:
        heights, is_flown = np.zeros(len(self)), self.counts > 0
        heights[is_flown] = self.elevation[waypoints[is_flown]] - elevation[is_flown]
        return np.maximum(heights, 0)
