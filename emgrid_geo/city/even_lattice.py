"""Evenly spaced lines: the paper's grid, and the stand-in where streets form none."""

import numpy as np
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.limits import GRID_VERTICES
from emgrid_geo.city.lattice import EDGE_M, Lattice
from emgrid_geo.city.street_pieces import Pieces

_PHASES = 200


def street_spacing(pieces: Pieces, area: BaseGeometry) -> float:
    """The block, in whole tens of metres, of a square grid with as much street as the area has."""
    length = pieces.metres_inside
    return float(np.clip(round(2 * area.area / length, -1), 50, 250)) if length else 100.0


def even_lattice(bearing: float, block: float, area: BaseGeometry, marks: tuple[XY, XY]) -> Lattice:
    """Lines `block` apart over the area, as close as can be to the `marks` of the columns and of the rows."""
    left, start, right, end = Lattice(bearing).upright(area).bounds
    GRID_VERTICES.check(
        max((right - left) / block, 1) * max((end - start) / block, 1), f"Blocks of {block:g} m give"
    )
    cols, rows = (
        even_columns(axes, block, area, _best_phase(axes.from_map(points)[:, 0], block))
        for axes, points in zip((Lattice(bearing), Lattice(bearing - 90)), marks, strict=True)
    )
    return Lattice(bearing, cols, rows)


def even_on_streets(bearing: float, block: float, area: BaseGeometry, pieces: Pieces) -> Lattice:
    along, across = (pieces.xy[pieces.runs_along(at)] for at in (bearing, bearing + 90))
    return even_lattice(bearing, block, area, (along, across))


def even_columns(axes: Lattice, block: float, area: BaseGeometry, through: float) -> Floats:
    """The columns that cross the area, in step with one at `through`; the middle one if none does."""
    left, _, right, _ = axes.upright(area).bounds
    steps = np.arange(np.ceil((left - EDGE_M - through) / block), (right + EDGE_M - through) // block + 1)
    return through + block * steps if len(steps) else np.array([(left + right) / 2])


def _best_phase(positions: Floats, block: float) -> float:
    """The offset at which lines `block` apart pass close to the most positions."""
    if not len(positions):
        return 0.0
    width = min(10.0, block / 6)

    def offsets(values: Floats, phase: float) -> Floats:
        return (values - phase + block / 2) % block - block / 2

    phases = np.arange(_PHASES) * block / _PHASES
    counts = np.bincount(np.rint(positions / block * _PHASES).astype(int) % _PHASES, minlength=_PHASES)
    bell = np.exp(-0.5 * (offsets(phases, 0) / width) ** 2)
    phase = float(phases[np.argmax([counts @ np.roll(bell, shift) for shift in range(_PHASES)])])
    near = offsets(positions, phase)
    return phase + float(np.average(near, weights=np.exp(-0.5 * (near / width) ** 2)))
