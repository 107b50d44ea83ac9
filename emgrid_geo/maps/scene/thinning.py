"""Bound what a map holds, however large the city or the plan."""

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import XY, Floats, Geometries, Ints
from emgrid_geo.maps.scene.marks import Bounds

_TOLERANCE_DEG = 1e-5  # about a metre
_CELL_STEPS = (1, 1.5, 2, 3, 4, 5, 7)
_CELLS_M = [step * 10**power for power in range(6) for step in _CELL_STEPS]


def clip_to_window(shapes: Geometries, window: Bounds) -> Geometries:
    """Cut off what lies outside the window, since a river, a motorway or a zone may run on for miles."""
    bounds = shapely.bounds(shapes)
    leaves = ((bounds[:, :2] < window[:2]) | (bounds[:, 2:] > window[2:])).any(axis=1)
    shapes = shapes.copy()
    shapes[leaves] = shapely.clip_by_rect(shapes[leaves], *window)
    return shapes


def within_budget(
    shapes: Geometries, vertices: int, priority: Floats | None = None
) -> tuple[Geometries, Ints]:
    """Keep at most `vertices` in all: simplify, then drop the shapes of least priority. Give the rows too."""
    rows = np.arange(len(shapes))
    if shapely.get_num_coordinates(shapes).sum() <= vertices:
        return shapes, rows
    if priority is None:
        priority = shapely.length(shapes)
    # No shape simplifies to fewer than two vertices, so the rest need not be looked at.
    rows = np.argsort(-priority, kind="stable")[: vertices // 2]
    simpler = shapely.simplify(shapes[rows], _TOLERANCE_DEG, preserve_topology=False)
    fits = np.cumsum(shapely.get_num_coordinates(simpler)) <= vertices
    order = np.argsort(rows[fits])
    return simpler[fits][order], rows[fits][order]


def left_out_note(shown: int, total: int, plural: str) -> list[str]:
    if shown == total:
        return []
    return [f"To stay light, the map shows the {shown:,} largest of {total:,} {plural}."]


def bin_points(points: XY, kinds: Ints, most: int) -> tuple[Ints, float]:
    """Number the points by square cell and kind, in the finest cells of which at most `most` are used.

    Also return the side of a cell in metres, which is 0 if only points at the very same place share one.
    """
    shifted = points - points.min(axis=0)
    for side in (0, *_CELLS_M):
        column, row = (shifted / (side or 0.01)).astype(np.int64).T
        cells, used = pd.factorize(column << 32 | row)
        if len(used) <= most:
            break
    return pd.factorize(cells * (kinds.max() + 1) + kinds)[0].astype(np.int64), side


def least_in_each(bins: Ints, values: Floats) -> Ints:
    """Find the row of the least value in each of the bins 0, 1, 2 and so on."""
    order = np.lexsort((values, bins))
    return order[np.flatnonzero(np.diff(bins[order], prepend=-1))]


def most_central(bins: Ints, points: XY) -> Ints:
    """Find the row of the point that is nearest the mean of each bin."""
    means = np.column_stack([np.bincount(bins, axis) for axis in points.T]) / np.bincount(bins)[:, None]
    return least_in_each(bins, np.hypot(*(points - means[bins]).T))
