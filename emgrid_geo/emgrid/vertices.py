"""Check the sizes, line positions, vertices and masks that a user gives for an EM-grid."""

from typing import TypeAlias

import numpy as np

from emgrid_geo.base.arguments import LARGEST, SMALLEST, Numbers, as_count, as_numbers
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_LINES

Vertex: TypeAlias = tuple[int, int]
"""(row, col), both from 1."""
Shape: TypeAlias = tuple[int, int]


def as_line_count(value: object, name: str) -> int:
    """Convert the argument `name` to a number of rows or columns."""
    count = as_count(value, name)
    GRID_LINES.check(count, f"{name} asks for")
    return count


def as_positions(values: object, count: int, name: str) -> Floats:
    """Make a private copy of `count` increasing positions."""
    positions = as_numbers(values, name).astype(np.float64)
    if positions.shape != (count,):
        raise InputError(f"{name} has shape {positions.shape}. Give {count:,} positions, one for each line.")
    if not (np.abs(positions) < LARGEST).all():
        raise InputError(f"{name} must be finite, and smaller than {LARGEST:g}.")
    if len(stalls := np.flatnonzero(np.diff(positions) < SMALLEST)):
        before, after = positions[stalls[0] : stalls[0] + 2]
        raise InputError(f"{name} must be strictly increasing, but {after:g} follows {before:g}.")
    return positions


def as_vertex(value: object, shape: Shape, name: str) -> Vertex:
    """Convert the argument `name` to one vertex of a grid of this `shape`."""
    pair = as_numbers(value, name)
    if pair.shape != (2,):
        raise InputError(f"{name} must be one (row, col) pair, such as (1, 1), not of shape {pair.shape}.")
    rows, cols = as_indices(pair[None], shape, name)
    return int(rows[0]) + 1, int(cols[0]) + 1


def as_pairs(values: object, name: str) -> Numbers:
    """Convert the argument `name` to an (n, 2) array, whose values `as_indices` has yet to check."""
    pairs = as_numbers(values, name)
    if pairs.shape == (0,):
        return pairs.reshape(0, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(
            f"{name} must be (row, col) pairs, such as [(1, 2), (3, 4)], not of shape {pairs.shape}."
        )
    return pairs


def as_indices(pairs: Numbers, shape: Shape, name: str) -> tuple[Ints, Ints]:
    """Split `pairs` into rows and columns counted from 0, and refuse any that is off the grid."""
    if pairs.dtype.kind == "f":
        _refuse_strays(pairs, shape, name)
        pairs = pairs.astype(np.int64)
    rows, cols = np.subtract(pairs.T, 1, dtype=np.int64, order="C", casting="unsafe")
    # Read as unsigned, a negative index is huge, so one maximum checks both ends.
    if len(pairs) and (rows.view(np.uint64).max() >= shape[0] or cols.view(np.uint64).max() >= shape[1]):
        _refuse_strays(pairs, shape, name)
    return rows, cols


def as_mask(values: object, shape: Shape) -> Bools:
    """Check the argument `inside`, which marks the vertices that may hold the depot."""
    mask = as_numbers(values, "inside", kinds="biuf")
    if mask.dtype != bool or mask.shape != shape:
        raise InputError(
            f"inside must be a boolean array of shape {shape}, not {mask.dtype} of shape {mask.shape}."
        )
    if not mask.any():
        raise InputError("inside leaves no vertex for the depot. Mark at least one as True.")
    return mask


def _refuse_strays(pairs: Numbers, shape: Shape, name: str) -> None:
    is_vertex = (pairs >= 1) & (pairs <= shape) & (pairs == np.floor(pairs))
    if not is_vertex.all():
        stray = tuple(pairs[is_vertex.all(axis=1).argmin()].tolist())
        raise InputError(
            f"{name}: {stray} is not a vertex of the grid. Use whole numbers: "
            f"rows from 1 to {shape[0]:,} and columns from 1 to {shape[1]:,}."
        )
