"""Bounds on the ground that hold between the points at which a route is sampled, and beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from emgrid_geo.city.terrain.cells import Cells
from emgrid_geo.city.terrain.terrain import Terrain
from emgrid_geo.readers.rasters import Raster

Value = TypeVar("Value", np.float32, np.bool_)

_COARSE_SOURCE_M = 40.0
"""From this width of cell, routes are sampled half as often, which is quicker and bounds less tightly."""
_MOST_BULGE_M, _MOST_PARTS = 12.0, 4
"""How much of the band long steps may waste, and how many times the work may grow to prevent that."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """Two surfaces to sample at most `step_m` apart along a route, and to join by straight lines.

    The line through `highest` is never under the ground within the clearance of the route. The line through
    `lowest` is never over the ground under the route. Closures of zones and height profiles both use these
    surfaces, so that a place that is left open can really be flown.
    """

    cells: Cells
    step_m: float
    highest: Raster
    lowest: Raster
    lift_cells: int
    """How far round a roof `highest` must be raised, for the samples before and after it to clear it."""


_envelopes: WeakKeyDictionary[Terrain, tuple[float, Envelope]] = WeakKeyDictionary()


def ground_envelope(terrain: Terrain, clearance: float) -> Envelope:
    """Bound the ground for routes that keep `clearance` metres to either side. The last answer is kept."""
    if terrain not in _envelopes or _envelopes[terrain][0] != clearance:
        # A coarse source has few features, so longer steps lose little.
        half_step = 2 if terrain.resolution_m >= max(_COARSE_SOURCE_M, 8 * terrain.cell_m) else 1
        ground = terrain.completed
        beside = spread(ground, math.ceil(clearance / terrain.cell_m))
        above, below = _bulge(beside, half_step), _bulge(-ground, half_step)
        # A chord misses a crease by less, the shorter it is. So ground with cliffs is sampled more closely.
        parts = min(math.ceil(float((above + below).max()) / _MOST_BULGE_M) or 1, _MOST_PARTS)
        highest, lowest = beside + above / np.float32(parts), ground - below / np.float32(parts)
        step_m = 2 * half_step * terrain.cell_m / parts
        lift_cells = math.ceil(max(step_m, clearance) / terrain.cell_m) + 1
        _envelopes[terrain] = clearance, Envelope(terrain.cells, step_m, highest, lowest, lift_cells)
    return _envelopes[terrain][1]


def spread(raster: NDArray[Value], reach: int) -> NDArray[Value]:
    """Give each cell the highest value within `reach` rows and columns of it."""
    spreading = raster.copy()
    for view in (spreading, spreading.T):
        done = 0
        while done < reach:  # each round doubles the reach, and is several times quicker than a SciPy filter
            shift, before = min(done + 1, reach - done), view.copy(order="K")
            np.maximum(view[shift:], before[:-shift], out=view[shift:])
            np.maximum(view[:-shift], before[shift:], out=view[:-shift])
            done += shift
    return spreading


def _bulge(surface: Raster, reach: int) -> Raster:
    """Measure how far the surface near each cell rises above a chord of twice `reach` cells."""
    rows, columns = surface.shape
    padded = np.pad(surface, reach, mode="edge")
    chord = 2 * surface
    for down, across in ((0, reach), (reach, 0), (reach, reach), (reach, -reach)):
        ahead = padded[reach + down :, reach + across :][:rows, :columns]
        behind = padded[reach - down :, reach - across :][:rows, :columns]
        np.minimum(chord, ahead + behind, out=chord)
    return spread(surface - chord / np.float32(2), reach)
