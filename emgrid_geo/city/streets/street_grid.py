"""Find the bearing and the straight streets of a city's dominant street grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats, Geometries
from emgrid_geo.city.city import City
from emgrid_geo.city.streets.lattice import (
    NEAR_M,
    ColumnIntervals,
    Lattice,
    even_lattice,
    nearest_index,
    pad_area,
)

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

LEAST_GAP_M = 35.0
"""Parallel roadways closer than this are one street."""

_LEAST_SUPPORT = 0.4
"""A street makes a line if it runs along this share of the line's way through the gridded district."""
_LEAST_STREET_M = 40.0
_DISTRICT_CELL_M = 100.0
_OTHER_GRID_DEG = 5.0
_RULED_DEG = 2.0
# Old towns reach a share of 0.5 by chance, but their streets are not ruled.
_SURE_GRID_SHARE = 0.6
_LEAST_RULED_SHARE = 0.3
_LEAST_SECOND_SHARE = 0.15
_SURE_SHARE_OF_BOTH = 0.85


@dataclass(frozen=True, eq=False)
class StreetPieces:
    """Short pieces of street: the middle, length and compass bearing of each, and whether it is inside."""

    xy: XY
    length: Floats
    bearing: Floats
    inside: Bools

    @property
    def metres_inside(self) -> float:
        return float(self.length[self.inside].sum())

    def where(self, chosen: Bools) -> StreetPieces:
        return StreetPieces(self.xy[chosen], self.length[chosen], self.bearing[chosen], self.inside[chosen])

    def runs_along(self, bearing: float, *, period: float = 180) -> Bools:
        """Which pieces are parallel to `bearing`; with a period of 90, parallel or square to it."""
        return np.abs(angle_between(self.bearing, bearing, period)) <= PARALLEL_DEG


def angle_between(bearings: Floats, bearing: float, period: float) -> Floats:
    return (bearings - bearing + period / 2) % period - period / 2


def street_pieces(city: City) -> StreetPieces:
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
    pieces = StreetPieces(
        xy,
        lengths[segment] / counts[segment],
        np.degrees(np.arctan2(*steps.T))[segment],
        shapely.intersects_xy(pad_area(area), *xy.T),
    )
    return pieces.where(shapely.intersects_xy(pad_area(area, RIM_M), *xy.T))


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


def dominant_bearing(pieces: StreetPieces) -> float:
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


@dataclass(frozen=True, eq=False)
class StreetGrid:
    """A line on each straight street of one grid.

    `share` of the area's street length runs along the lines, and `ruled_share` does so dead straight.
    """

    lattice: Lattice
    share: float
    ruled_share: float


@dataclass(frozen=True, eq=False)
class StreetSurvey:
    """A city's streets, their dominant grid, and a second one if that holds much of the rest."""

    pieces: StreetPieces
    dominant: StreetGrid
    second: StreetGrid | None = None

    @property
    def has_grid(self) -> bool:
        grid = self.dominant
        return bool(self.second) or grid.share >= _SURE_GRID_SHARE or grid.ruled_share >= _LEAST_RULED_SHARE


def survey_streets(city: City, bearing: float | None = None) -> StreetSurvey:
    """Fit lines to the streets, at `bearing` or else at their own."""
    pieces, area = street_pieces(city), city.metric.area
    total = pieces.metres_inside or 1.0
    if bearing is not None:
        return StreetSurvey(pieces, _measured(_place_lines(pieces, area, bearing), pieces, total))
    first = _fit(pieces, area, pieces)
    rest = pieces.where(_askew(pieces, first) > _OTHER_GRID_DEG)
    if rest.metres_inside >= _LEAST_SECOND_SHARE * total:
        other = _fit(pieces, area, rest)
        is_first = _askew(pieces, first) <= _askew(pieces, other)
        grids = [
            _measured(first, pieces.where(is_first), total),
            _measured(other, pieces.where(~is_first), total),
        ]
        dominant, second = sorted(grids, key=lambda grid: -grid.share)
        if _are_two(dominant, second):
            return StreetSurvey(pieces, dominant, second)
    return StreetSurvey(pieces, _measured(first, pieces, total))


def _fit(pieces: StreetPieces, area: BaseGeometry, voters: StreetPieces) -> Lattice:
    """Lines at the bearing that most of the `voters` share."""
    rough = _place_lines(pieces, area, dominant_bearing(voters.where(voters.inside)))
    return _place_lines(pieces, area, rough.bearing + _drift(rough, voters))


def _askew(pieces: StreetPieces, lattice: Lattice) -> Floats:
    return np.abs(angle_between(pieces.bearing, lattice.bearing, 90))


def _measured(lattice: Lattice, pieces: StreetPieces, total: float) -> StreetGrid:
    on_lines = [_on_columns(turn, pieces) for turn in (lattice, lattice.turned())]
    if not all(each.metres_inside for each in on_lines):  # parallel streets alone make no grid
        return StreetGrid(lattice, 0.0, 0.0)
    ruled = [each.where(_askew(each, lattice) <= _RULED_DEG) for each in on_lines]
    return StreetGrid(
        lattice, *(sum(each.metres_inside for each in both) / total for both in (on_lines, ruled))
    )


def _are_two(dominant: StreetGrid, second: StreetGrid) -> bool:
    if second.share < _LEAST_SECOND_SHARE:
        return False
    if dominant.ruled_share + second.ruled_share >= 1.5 * _LEAST_RULED_SHARE:
        return second.ruled_share >= second.share / 2
    # Shaky streets scatter about their own bearing, which is no second grid.
    apart = abs((dominant.lattice.bearing - second.lattice.bearing + 45) % 90 - 45)
    return apart > PARALLEL_DEG and dominant.share + second.share >= _SURE_SHARE_OF_BOTH


def _place_lines(pieces: StreetPieces, area: BaseGeometry, bearing: float) -> Lattice:
    district = _District.of(pieces, bearing)
    cols, rows = (_columns(Lattice(at), pieces, area, district) for at in (bearing, bearing - 90))
    return Lattice(bearing, cols, rows)


def _columns(axes: Lattice, pieces: StreetPieces, area: BaseGeometry, district: _District) -> Floats:
    """The positions of the streets that run along `axes` and cross the area."""
    parallel = pieces.where(pieces.runs_along(axes.bearing))
    if not len(parallel.xy):
        return np.empty(0)
    candidates = axes.with_cols(_peaks(axes.from_map(parallel.xy)[:, 0], parallel.length))
    count = len(candidates.cols)
    col, start, end = candidates.chords(pad_area(area, RIM_M))
    paved = np.bincount(col, ColumnIntervals.near(candidates, parallel.xy).between(col, start, end), count)
    needed = np.maximum(_LEAST_SUPPORT * district.crossed_by(candidates, area), _LEAST_STREET_M)
    crosses_area = np.isin(np.arange(count), candidates.chords(pad_area(area))[0])
    return candidates.cols[(paved >= needed) & crosses_area]


def _peaks(across: Floats, lengths: Floats) -> Floats:
    """Where street length piles up: the highest piles first, each clearing its neighbourhood."""
    reach, gap = int(NEAR_M), int(LEAST_GAP_M)
    origin = np.floor(across.min()) - gap
    metre = np.rint(across - origin).astype(int)
    profile = np.bincount(metre, lengths, metre.max() + gap + 1)
    moments = np.bincount(metre, lengths * across, len(profile))
    # The window is nearly flat, so that two carriageways pile up between them.
    piles = np.convolve(profile, 1 - 0.4 * np.linspace(-1, 1, 2 * reach + 1) ** 2, "same")
    summits = 1 + np.flatnonzero((piles[1:-1] > piles[:-2]) & (piles[1:-1] >= piles[2:]))
    cleared, peaks = np.zeros(len(piles), dtype=bool), []
    for summit in summits[np.argsort(-piles[summits], kind="stable")]:
        if not cleared[summit]:
            window = slice(summit - reach, summit + reach + 1)
            peaks.append(moments[window].sum() / profile[window].sum())
            cleared[max(summit - gap + 1, 0) : summit + gap] = True
    return np.sort(peaks)


@dataclass(frozen=True, eq=False)
class _District:
    """The cells in and next to which most streets follow the grid: not parks, lakes or other grids."""

    origin: XY
    cells: Floats

    @classmethod
    def of(cls, pieces: StreetPieces, bearing: float) -> _District:
        if not len(pieces.xy):
            return cls(np.zeros(2), np.zeros((1, 1)))
        origin = (np.floor(pieces.xy.min(axis=0) / _DISTRICT_CELL_M) - 2) * _DISTRICT_CELL_M
        x, y = ((pieces.xy - origin) // _DISTRICT_CELL_M).astype(int).T
        votes = np.zeros((x.max() + 3, y.max() + 3))
        np.add.at(votes, (x, y), np.where(pieces.runs_along(bearing, period=90), 1, -1) * pieces.length)
        for axis in (0, 1):
            votes = votes + np.roll(votes, 1, axis) + np.roll(votes, -1, axis)
        return cls(origin, votes)

    def crossed_by(self, lattice: Lattice, area: BaseGeometry) -> Floats:
        """How far each column runs through the district, in and just round the area."""
        surround = pad_area(area, RIM_M)
        _, start, _, end = lattice.upright(surround).bounds
        step = 4 * PIECE_M
        across, along = np.meshgrid(lattice.cols, np.arange(start + step / 2, end, step), indexing="ij")
        xy = lattice.to_map(np.column_stack([across.ravel(), along.ravel()]))
        x, y = (
            np.clip((xy - self.origin) // _DISTRICT_CELL_M, 0, np.subtract(self.cells.shape, 1)).astype(int).T
        )
        within = (self.cells[x, y] > 0) & shapely.intersects_xy(surround, *xy.T)
        return np.asarray(within.reshape(across.shape).sum(axis=1) * step)


def _on_columns(lattice: Lattice, pieces: StreetPieces) -> StreetPieces:
    if not len(lattice.cols):
        return pieces.where(np.zeros(len(pieces.xy), dtype=bool))
    across = lattice.from_map(pieces.xy)[:, 0]
    is_near = np.abs(across - lattice.cols[nearest_index(lattice.cols, across)]) <= NEAR_M
    return pieces.where(is_near & pieces.runs_along(lattice.bearing))


def _drift(lattice: Lattice, pieces: StreetPieces) -> float:
    """Degrees by which whole streets slant from their lines. Single segments tell it less precisely."""
    slant = spread = 0.0
    for turn in (lattice, lattice.turned()):
        on_lines = _on_columns(turn, pieces)
        across, along = turn.from_map(on_lines.xy).T
        col, weights = nearest_index(turn.cols, across), on_lines.length
        along = along - np.bincount(col, weights * along)[col] / np.bincount(col, weights)[col]
        slant += float(np.sum(weights * along * across))
        spread += float(np.sum(weights * along * along))
    return float(np.degrees(slant / spread)) if spread > 1 else 0.0


def street_spacing(pieces: StreetPieces, area: BaseGeometry) -> float:
    """The block, in whole tens of metres, of a square grid with as much street as the area has."""
    length = pieces.metres_inside
    return float(np.clip(round(2 * area.area / length, -1), 50, 250)) if length else 100.0


def even_on_streets(bearing: float, block: float, area: BaseGeometry, pieces: StreetPieces) -> Lattice:
    along, across = (pieces.xy[pieces.runs_along(at)] for at in (bearing, bearing + 90))
    return even_lattice(bearing, block, area, (along, across))
