"""How well a grid lies on the streets."""

import numpy as np
from shapely.geometry.base import BaseGeometry

from emgrid_geo.city.lattice import Lattice, grown, nearest_index
from emgrid_geo.city.street_grid import StreetSurvey
from emgrid_geo.city.street_pieces import Pieces
from emgrid_geo.city.stretches import NEAR_M, Stretches

AMPLE_GRID_SHARE = 0.65
"""If less of the streets follows the dominant grid, the user is told how much does."""

_GOOD_SHARE = 0.75
_POOR_SHARE = 0.35


def measure_shares(lattice: Lattice, pieces: Pieces, area: BaseGeometry) -> tuple[float, float]:
    """Inside the area: the share of line length near a street, and of street length near a line."""
    paved = drawn = 0.0
    covered = np.zeros(len(pieces.xy), dtype=bool)
    for turn in (lattice, lattice.turned()):
        col, start, end = turn.chords(grown(area))
        paved += float(Stretches.near(turn, pieces.xy).between(col, start, end).sum())
        drawn += float((end - start).sum())
        across = turn.from_map(pieces.xy)[:, 0]
        covered |= np.abs(across - turn.cols[nearest_index(turn.cols, across)]) <= NEAR_M
    lengths = pieces.length * pieces.inside
    return min(paved / (drawn or 1), 1.0), float(lengths[covered].sum() / (lengths.sum() or 1))


def rate(least_share: float, streets: StreetSurvey, *, is_all_open: bool) -> str:
    """`good`, `fair` or `poor`. Where all flights are straight, missing the streets does little harm."""
    if not streets.has_grid or (least_share < _POOR_SHARE and not is_all_open):
        return "poor"
    return "good" if least_share >= _GOOD_SHARE and streets.dominant.share >= AMPLE_GRID_SHARE else "fair"
