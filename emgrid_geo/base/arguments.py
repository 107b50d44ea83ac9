"""Convert the counts and weights that a user passes to numbers and arrays, or say what is wrong."""

from collections.abc import Iterator, Set
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError

Numbers: TypeAlias = NDArray[Any]

# Within these bounds no squared length, and no weight times or over a length, overflows or vanishes.
SMALLEST, LARGEST = 1e-100, 1e100


def as_count(value: object, name: str) -> int:
    """Convert the argument `name` to a whole number of at least 1."""
    number = as_numbers(value, name)
    if number.ndim or not (1 <= number < np.inf and number == np.floor(number)):
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(number)


def as_weights(values: object, *shapes: tuple[int, ...], name: str = "weights") -> Floats:
    """Convert amounts that come in any of `shapes` to an array of the first shape."""
    weights = as_numbers(values, name, kinds="biuf").astype(np.float64, copy=False)
    if weights.shape not in shapes:
        raise InputError(
            f"{name} has shape {weights.shape}. Give one number for each customer, in shape {shapes[0]}."
        )
    if weights.size and not (weights.min() >= 0 and weights.max() < LARGEST):
        stray = weights[~((weights >= 0) & (weights < LARGEST))][0]
        raise InputError(f"{name} must be finite, not negative and under {LARGEST:g}, but one is {stray}.")
    return weights.reshape(shapes[0])


def as_numbers(values: object, name: str, kinds: str = "iuf") -> Numbers:
    """Convert the argument `name` to an array whose dtype is of one of NumPy's `kinds`."""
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
