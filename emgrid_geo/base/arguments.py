"""Turn what a user passes for sizes, positions, vertices and weights into arrays, or say what is wrong."""

from collections.abc import Iterator, Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.limits import GRID_LINES

Vertex: TypeAlias = tuple[int, int]
"""(row, col), both from 1."""
Shape: TypeAlias = tuple[int, int]
Numbers: TypeAlias = NDArray[Any]

# Within these bounds no squared length, and no weight times or over a length, overflows or vanishes.
_SMALLEST, _LARGEST = 1e-100, 1e100


def as_count(value: object, name: str) -> int:
    number = _as_numbers(value, name)
    if number.ndim or not (1 <= number < np.inf and number == np.floor(number)):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    GRID_LINES.check(int(number), f"{name} asks for")
    return int(number)


def as_positions(values: object, count: int, name: str) -> Floats:
    """A private copy of `count` increasing positions."""
    positions = _as_numbers(values, name).astype(np.float64)
    if positions.shape != (count,):
        raise InputError(f"{name} has shape {positions.shape}. Give {count:,} positions, one for each line.")
    if not (np.abs(positions) < _LARGEST).all():
        raise InputError(f"{name} must be finite, and smaller than {_LARGEST:g}.")
    if len(stalls := np.flatnonzero(np.diff(positions) < _SMALLEST)):
        before, after = positions[stalls[0] : stalls[0] + 2]
        raise InputError(f"{name} must be strictly increasing, but {after:g} follows {before:g}.")
    return positions


def as_vertex(value: object, shape: Shape, name: str) -> Vertex:
    pair = _as_numbers(value, name)
    if pair.shape != (2,):
        raise InputError(f"{name} must be one (row, col) pair, such as (1, 1), not of shape {pair.shape}.")
    rows, cols = as_indices(pair[None], shape, name)
    return int(rows[0]) + 1, int(cols[0]) + 1


def as_pairs(values: object, name: str) -> Numbers:
    """An (n, 2) array, whose values `as_indices` has yet to check."""
    pairs = _as_numbers(values, name)
    if pairs.shape == (0,):
        return pairs.reshape(0, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(
            f"{name} must be (row, col) pairs, such as [(1, 2), (3, 4)], not of shape {pairs.shape}."
        )
    return pairs


def as_indices(pairs: Numbers, shape: Shape, name: str) -> tuple[Ints, Ints]:
    """The rows and the columns of `pairs`, counted from 0."""
    if pairs.dtype.kind == "f":
        _refuse_strays(pairs, shape, name)
        pairs = pairs.astype(np.int64)
    rows, cols = np.subtract(pairs.T, 1, dtype=np.int64, order="C", casting="unsafe")
    # Read as unsigned, a negative index is huge, so one maximum checks both ends.
    if len(pairs) and (rows.view(np.uint64).max() >= shape[0] or cols.view(np.uint64).max() >= shape[1]):
        _refuse_strays(pairs, shape, name)
    return rows, cols


def as_weights(values: object, *shapes: tuple[int, ...]) -> Floats:
    """Weights in any of `shapes`, returned in the first."""
    weights = _as_numbers(values, "weights", kinds="biuf").astype(np.float64, copy=False)
    if weights.shape not in shapes:
        raise InputError(
            f"weights has shape {weights.shape}. Give one weight for each customer: shape {shapes[0]}."
        )
    if weights.size and not (weights.min() >= 0 and weights.max() < _LARGEST):
        stray = weights[~((weights >= 0) & (weights < _LARGEST))][0]
        raise InputError(f"weights must be finite, not negative and under {_LARGEST:g}, but one is {stray}.")
    return weights.reshape(shapes[0])


def as_mask(values: object, shape: Shape) -> Bools:
    mask = _as_numbers(values, "inside", kinds="biuf")
    if mask.dtype != bool or mask.shape != shape:
        raise InputError(
            f"inside must be a boolean array of shape {shape}, not {mask.dtype} of shape {mask.shape}."
        )
    if not mask.any():
        raise InputError("inside leaves no vertex for the depot. Mark at least one as True.")
    return mask


def _as_numbers(values: object, name: str, kinds: str = "iuf") -> Numbers:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Drop or fill them first.")
    try:
        numbers = np.asarray(list(values) if isinstance(values, Iterator | Set) else values)
        if numbers.dtype == object and values is not None:
            numbers = numbers.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold numbers only, in rows of one length.") from error
    if numbers.dtype.kind not in kinds:
        raise InputError(f"{name} must hold numbers, not {numbers.dtype.type.__name__.rstrip('_')} values.")
    return numbers


def _refuse_strays(pairs: Numbers, shape: Shape, name: str) -> None:
    is_vertex = (pairs >= 1) & (pairs <= shape) & (pairs == np.floor(pairs))
    if not is_vertex.all():
        stray = tuple(pairs[is_vertex.all(axis=1).argmin()].tolist())
        raise InputError(
            f"{name}: {stray} is not a vertex of the grid. Use whole numbers: "
            f"rows from 1 to {shape[0]:,} and columns from 1 to {shape[1]:,}."
        )
