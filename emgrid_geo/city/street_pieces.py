"""The streets that shape a city, cut into short pieces, and the bearing that most of them share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries
from emgrid_geo.city.city import City
from emgrid_geo.city.lattice import grown

PIECE_M = 5.0
PARALLEL_DEG = 12.0
"""A street this close to a bearing runs along it."""
RIM_M = 40.0
"""Streets this far outside the area count, so that its edge does not cut an avenue in half."""

_STREET_CLASSES = (
    *("trunk", "primary", "secondary", "tertiary"),
    *("residential", "unclassified", "living_street", "pedestrian", "busway", "road"),
)
_MOTORWAY_CLASSES = ("motorway", "motorway_link")
_BINS_A_DEGREE = 4
_PEAK_WIDTH_DEG = 2.5


@dataclass(frozen=True, eq=False)
class Pieces:
    """Short pieces of street: the middle, length and compass bearing of each, and whether it is inside."""

    xy: XY
    length: Floats
    bearing: Floats
    inside: Bools

    @property
    def metres_inside(self) -> float:
        return float(self.length[self.inside].sum())

    def where(self, chosen: Bools) -> Pieces:
        return Pieces(self.xy[chosen], self.length[chosen], self.bearing[chosen], self.inside[chosen])

    def runs_along(self, bearing: float, *, period: float = 180) -> Bools:
        """Which pieces are parallel to `bearing`; with a period of 90, parallel or square to it."""
        return np.abs(angle_between(self.bearing, bearing, period)) <= PARALLEL_DEG


def angle_between(bearings: Floats, bearing: float, period: float) -> Floats:
    return (bearings - bearing + period / 2) % period - period / 2


def street_pieces(city: City) -> Pieces:
    """The streets in and just round the area."""
    coordinates, street = shapely.get_coordinates(_street_lines(city), return_index=True)
    joined = street[:-1] == street[1:]
    starts, steps = coordinates[:-1][joined], np.diff(coordinates, axis=0)[joined]
    lengths = np.hypot(*steps.T)
    counts = np.ceil(lengths / PIECE_M).astype(np.int64)
    segment = np.repeat(np.arange(len(counts)), counts)
    number = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
    xy = starts[segment] + steps[segment] * ((number + 0.5) / counts[segment])[:, None]
    area = city.metric.area
    pieces = Pieces(
        xy,
        lengths[segment] / counts[segment],
        np.degrees(np.arctan2(*steps.T))[segment],
        shapely.intersects_xy(grown(area), *xy.T),
    )
    return pieces.where(shapely.intersects_xy(grown(area, RIM_M), *xy.T))


def _street_lines(city: City) -> Geometries:
    """No tunnels, motorways, slip roads, alleys or outlines of squares; but lanes, if there is no more."""
    streets = city.metric.streets
    lines = streets.geometry.to_numpy()
    in_the_open = ~streets["tunnel"].to_numpy(dtype=bool)
    is_square = (streets["highway"] == "pedestrian").to_numpy(dtype=bool) & shapely.is_closed(lines)
    proper = in_the_open & ~is_square & streets["highway"].isin(_STREET_CLASSES).to_numpy()
    if not shapely.intersects(city.metric.area, lines[proper]).any():
        proper = in_the_open & ~streets["highway"].isin(_MOTORWAY_CLASSES).to_numpy()
    return np.asarray(shapely.get_parts(lines[proper]))


def dominant_bearing(pieces: Pieces) -> float:
    """The bearing, from -45 to 45, along or across which most street length runs."""
    bins = 90 * _BINS_A_DEGREE
    angles = np.arange(bins, dtype=float) / _BINS_A_DEGREE
    lengths = np.bincount(np.rint(pieces.bearing * _BINS_A_DEGREE).astype(int) % bins, pieces.length, bins)
    bell = _bell(angle_between(angles, 0, 90))
    bearing = float(angles[np.argmax([lengths @ np.roll(bell, shift) for shift in range(bins)])])
    for _ in range(3):  # the bins place the peak only roughly
        offsets = angle_between(pieces.bearing, bearing, 90)
        weights = pieces.length * _bell(offsets)
        bearing += float(np.sum(weights * offsets) / (weights.sum() or 1))
    return (bearing + 45) % 90 - 45


def _bell(degrees: Floats) -> Floats:
    return np.exp(-0.5 * (degrees / _PEAK_WIDTH_DEG) ** 2)
