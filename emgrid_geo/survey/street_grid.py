"""Find the straight streets that form a city's dominant grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.sources.city import City
from emgrid_geo.survey.lattice import Lattice, nearest_index
from emgrid_geo.survey.streets import PIECE_M, RIM_M, Pieces, dominant_bearing, street_pieces
from emgrid_geo.survey.stretches import NEAR_M, Stretches

LEAST_GAP_M = 35.0
"""Parallel roadways closer than this are one street."""

_LEAST_SUPPORT = 0.4
"""A street makes a line if it runs along this share of the line's way through the gridded district."""
_LEAST_STREET_M = 40.0
_DISTRICT_CELL_M = 100.0
_LEAST_GRID_SHARE = 0.45
_LEAST_SHARE_OF_TWO = 0.15
_LEAST_SHARE_OF_BOTH = 0.65


@dataclass(frozen=True, eq=False)
class StreetGrid:
    """A line on each straight street of one grid. `share` of the area's street length runs along them."""

    lattice: Lattice
    share: float


@dataclass(frozen=True, eq=False)
class StreetSurvey:
    """A city's streets, their dominant grid, and a second one if that holds much of the rest."""

    pieces: Pieces
    dominant: StreetGrid
    second: StreetGrid | None

    @property
    def has_grid(self) -> bool:
        return self.second is not None or self.dominant.share >= _LEAST_GRID_SHARE


def survey_streets(city: City, bearing: float | None = None) -> StreetSurvey:
    """Fit lines to the streets, at `bearing` or else at their own."""
    pieces = street_pieces(city)
    area, total = city.metric.area, float(pieces.length[pieces.inside].sum()) or 1.0
    dominant = _fit(pieces, pieces, area, total, bearing)
    rest = pieces.where(~pieces.runs_along(dominant.lattice.bearing, period=90))
    if bearing is not None or rest.length[rest.inside].sum() < _LEAST_SHARE_OF_TWO * total:
        return StreetSurvey(pieces, dominant, None)
    dominant, second = sorted([dominant, _fit(rest, pieces, area, total, None)], key=lambda grid: -grid.share)
    are_two = second.share >= _LEAST_SHARE_OF_TWO and dominant.share + second.share >= _LEAST_SHARE_OF_BOTH
    return StreetSurvey(pieces, dominant, second if are_two else None)


def _fit(own: Pieces, every: Pieces, area: BaseGeometry, total: float, bearing: float | None) -> StreetGrid:
    lattice = _place_lines(
        every, area, dominant_bearing(own.where(own.inside)) if bearing is None else bearing
    )
    if bearing is None:
        lattice = _place_lines(every, area, lattice.bearing + _drift(lattice, own))
    lengths = [_on_columns(turn, own.where(own.inside)).length.sum() for turn in (lattice, lattice.turned())]
    return StreetGrid(lattice, float(sum(lengths)) / total if min(lengths) > 0 else 0.0)


def _place_lines(pieces: Pieces, area: BaseGeometry, bearing: float) -> Lattice:
    district = _District.of(pieces, bearing)
    cols, rows = (_columns(Lattice(at), pieces, area, district) for at in (bearing, bearing - 90))
    return Lattice(bearing, cols, rows)


def _columns(axes: Lattice, pieces: Pieces, area: BaseGeometry, district: _District) -> Floats:
    """The positions of the streets that run along `axes` and cross the area."""
    parallel = pieces.where(pieces.runs_along(axes.bearing))
    if not len(parallel.xy):
        return np.empty(0)
    candidates = axes.with_cols(_peaks(axes.from_map(parallel.xy)[:, 0], parallel.length))
    count = len(candidates.cols)
    col, start, end = candidates.chords(area.buffer(RIM_M, join_style="mitre"))
    paved = np.bincount(col, Stretches.near(candidates, parallel.xy).between(col, start, end), count)
    needed = np.maximum(_LEAST_SUPPORT * district.crossed_by(candidates, area), _LEAST_STREET_M)
    crosses_area = np.isin(np.arange(count), candidates.chords(area.buffer(0.5, join_style="mitre"))[0])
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
    def of(cls, pieces: Pieces, bearing: float) -> _District:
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
        surround = area.buffer(RIM_M, join_style="mitre")
        _, start, _, end = lattice.upright(surround).bounds
        step = 4 * PIECE_M
        across, along = np.meshgrid(lattice.cols, np.arange(start + step / 2, end, step), indexing="ij")
        xy = lattice.to_map(np.column_stack([across.ravel(), along.ravel()]))
        x, y = (
            np.clip((xy - self.origin) // _DISTRICT_CELL_M, 0, np.subtract(self.cells.shape, 1)).astype(int).T
        )
        within = (self.cells[x, y] > 0) & shapely.intersects_xy(surround, *xy.T)
        return np.asarray(within.reshape(across.shape).sum(axis=1) * step)


def _on_columns(lattice: Lattice, pieces: Pieces) -> Pieces:
    if not len(lattice.cols):
        return pieces.where(np.zeros(len(pieces.xy), dtype=bool))
    across = lattice.from_map(pieces.xy)[:, 0]
    is_near = np.abs(across - lattice.cols[nearest_index(lattice.cols, across)]) <= NEAR_M
    return pieces.where(is_near & pieces.runs_along(lattice.bearing))


def _drift(lattice: Lattice, pieces: Pieces) -> float:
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
