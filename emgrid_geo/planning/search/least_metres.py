"""Lower bounds on the lengths of routes, quick enough for every pair of a stop and a site in a whole city.

No route is shorter than the straight line. Where routes are much longer than that, landmarks say more: by the
triangle inequality, two points are at least as far apart as their distances from any third point differ.

References
----------
A. V. Goldberg and C. Harrelson, "Computing the Shortest Path: A* Search Meets Graph Theory", Proceedings of
the 16th ACM-SIAM Symposium on Discrete Algorithms, 2005.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy  # it loads spatial on first use, which most districts are spared
from numpy.typing import NDArray

from emgrid_geo.base.arrays import XY, Floats, Ints, compass
from emgrid_geo.base.progress import progress
from emgrid_geo.location.deadline import blocks
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning.search.clusters import Clusters, straight_metres

_LANDMARKS = 32
"""Each costs a search, and time for every pair. Twice as many close only a sixth of what these leave open."""
_NOTABLE_SHORTFALL = 0.002
"""Where straight lines are closer to the routes than this share, they stand for them."""
_PROBED_SITES, _PROBED_SHARE = 4, 0.25
"""The shortfall is measured from so many sites to the nearest share of the stops, as a depot serves those."""
_SINGLE_PRECISION_M = 0.02
"""What single precision can add to a distance, within 50 km of the frame's centre."""
_NO_PART = -1
_MOST_STEPS = np.iinfo(np.int16).max
_CELLS_AT_ONCE = 1 << 17


class LeastMetres:
    """Bound the metres between stops and sites, which are numbers. The results are in single precision.

    A pair is infinitely far apart if no route joins it, or if its straight line is longer than `control_m`,
    the range of the radio.
    """

    def __init__(self, model: FlightModel, stops: XY, sites: XY, control_m: float) -> None:
        self._stops = np.ascontiguousarray(stops.T, dtype=np.float32)
        self._sites, self._control_m = sites, control_m
        self._landmarks: _Landmarks | None = None
        self._parts: _Parts | None = None
        probe = np.arange(len(stops)), Clusters.of(sites, _PROBED_SITES).middles
        routed = model.distances(stops, sites[probe[1]]).T
        if np.isinf(routed).any():
            self._parts = _Parts.of(model, stops, sites)
        self.shortfall = _shortfall(self.between(*probe), routed)
        """The share by which these bounds typically fall short of the routes."""
        if self.has_detours:
            self._landmarks = _Landmarks(model, stops, sites, self._parts or _Parts.one(stops, sites))
            self.shortfall = _shortfall(self.between(*probe), routed)

    @property
    def has_detours(self) -> bool:
        """Whether measuring the routes themselves would tell notably more than these bounds."""
        return self.shortfall > _NOTABLE_SHORTFALL

    def between(self, stops: Ints, sites: Ints) -> Floats:
        """Bound every pair, as `[site, stop]`."""
        metres = self._straight_lines(self._stops.take(stops, axis=1), self._sites[sites])
        if self._landmarks is not None:
            np.maximum(metres, self._landmarks.between(stops, sites), out=metres)
        if self._parts is not None:
            np.copyto(metres, np.inf, where=self._parts.of_site[sites, None] != self._parts.of_stop[stops])
        return metres

    def to_nearest(self, sites: Ints) -> Floats:
        """Bound, as one row, the metres to every stop from whichever of some neighbouring sites."""
        xy = self._sites[sites]
        centre = (xy.min(axis=0, keepdims=True) + xy.max(axis=0)) / 2
        metres = self._straight_lines(self._stops, centre, less_m=straight_metres(xy, centre).max())
        if self._landmarks is not None:
            np.maximum(metres, self._landmarks.to_nearest(sites), out=metres)
        if self._parts is not None:
            metres[0, ~np.isin(self._parts.of_stop, self._parts.of_site[sites], kind="table")] = np.inf
        return metres

    def to_any(self) -> Floats:
        """Bound, as one row, the metres to every stop from its nearest site."""
        metres = np.asarray(scipy.spatial.KDTree(self._sites).query(self._stops.T)[0]) - _SINGLE_PRECISION_M
        if self._parts is not None:
            metres[self._parts.of_stop == _NO_PART] = np.inf
        return np.where(metres > self._control_m, np.inf, np.maximum(metres, 0))[None]

    def _straight_lines(self, stops: NDArray[Any], sites: XY, less_m: float = 0.0) -> Floats:
        """Measure `[site, stop]` from `stops[axis, stop]`, in place, since whole cities pass through here."""
        east, north = (stops[axis] - sites[:, axis, None].astype(np.float32) for axis in (0, 1))
        east *= east
        north *= north
        east += north
        metres: Floats = np.sqrt(east, out=east)
        metres -= np.float32(less_m + _SINGLE_PRECISION_M)
        if metres.max(initial=0) > self._control_m:
            np.copyto(metres, np.inf, where=metres > self._control_m)
        return np.maximum(metres, 0, out=metres)


class _Parts(NamedTuple):
    """The connected part of the model in which each point lies, or `_NO_PART` if no site lies in it."""

    of_stop: Ints
    of_site: Ints

    @classmethod
    def one(cls, stops: XY, sites: XY) -> _Parts:
        return cls(np.zeros(len(stops), dtype=np.int64), np.zeros(len(sites), dtype=np.int64))

    @classmethod
    def of(cls, model: FlightModel, stops: XY, sites: XY) -> _Parts:
        points = np.concatenate([sites, stops])
        part = np.full(len(points), _NO_PART)
        while len(left := np.flatnonzero(part == _NO_PART)) and left[0] < len(sites):
            is_reached = np.isfinite(model.distances(points[left], points[left[:1]])[:, 0])
            part[np.union1d(left[is_reached], left[:1])] = part.max() + 1
        return cls(part[len(sites) :], part[: len(sites)])


class _Landmarks:
    """The distances from some sites on the rim, as 16-bit steps, which halves the time for a pair.

    Each part has landmarks of its own in the same rows, since pairs from different parts need no bound.
    """

    def __init__(self, model: FlightModel, stops: XY, sites: XY, parts: _Parts) -> None:
        points, part_of = np.concatenate([stops, sites]), np.concatenate(parts)
        metres = np.zeros((_LANDMARKS, len(points)))
        with progress("Measuring from the edge of the city"):
            for part in np.intersect1d(parts.of_stop, parts.of_site):
                own, inside = sites[parts.of_site == part], part_of == part
                landmarks = own[_on_the_rim(own)]
                metres[: len(landmarks), inside] = model.distances(points[inside], landmarks).T
        self._step_m = np.float32(max(metres.max(initial=0, where=np.isfinite(metres)), 1) / _MOST_STEPS)
        steps = np.minimum(metres / self._step_m, _MOST_STEPS).astype(np.int16)
        self._to_stops, self._to_sites = steps[:, : len(stops)].copy(), steps[:, len(stops) :].copy()

    def between(self, stops: Ints, sites: Ints) -> Floats:
        to_stops, to_sites = self._to_stops.take(stops, axis=1), self._to_sites.take(sites, axis=1)
        steps = np.zeros((len(sites), len(stops)), dtype=np.int16)
        for rows in blocks(*steps.shape, cells=_CELLS_AT_ONCE):
            widest = steps[rows]
            difference = np.empty_like(widest)
            for to_stop, to_site in zip(to_stops, to_sites[:, rows, None], strict=True):
                np.subtract(to_stop, to_site, out=difference)
                np.maximum(widest, np.abs(difference, out=difference), out=widest)
        return self._in_metres(steps)

    def to_nearest(self, sites: Ints) -> Floats:
        to_sites = self._to_sites[:, sites]
        beyond = (self._to_stops - to_sites.max(axis=1, keepdims=True)).max(axis=0)
        before = (to_sites.min(axis=1, keepdims=True) - self._to_stops).max(axis=0)
        return self._in_metres(np.maximum(beyond, before).clip(min=0))

    def _in_metres(self, steps: NDArray[np.int16]) -> Floats:
        metres: NDArray[Any] = steps * self._step_m
        metres -= self._step_m + np.float32(_SINGLE_PRECISION_M)  # both distances were rounded down to steps
        return metres


def _on_the_rim(sites: XY) -> Ints:
    """Find the sites nearest to points that lie in all directions on the edge of the sites' box."""
    directions = compass(np.linspace(0, 2 * np.pi, _LANDMARKS, endpoint=False))
    on_square = directions / np.abs(directions).max(axis=1, keepdims=True)
    on_box = sites.min(axis=0) + (1 + on_square) / 2 * np.ptp(sites, axis=0)
    return np.unique(straight_metres(on_box, sites).argmin(axis=1))


def _shortfall(least: Floats, routed: Floats) -> float:
    is_possible = np.isfinite(least) & np.isfinite(routed)
    least, routed = least[is_possible], routed[is_possible]
    if not routed.any():
        return 0.0
    near = least <= np.quantile(least[routed > 0], _PROBED_SHARE)
    return float(1 - least[near].sum(dtype=np.float64) / routed[near].sum())
