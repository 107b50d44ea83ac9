"""The NumPy arrays that pass between layers, and the arithmetic on points that several layers need."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[Any]
Geometries: TypeAlias = NDArray[Any]
XY: TypeAlias = NDArray[np.float64]
"""Shape (n, 2): metres east and north in the city's local frame."""


def cells_of(column: Any) -> Texts:
    """A pandas column as Python objects, with None for every kind of missing value."""
    return np.asarray(column.to_numpy(dtype=object, na_value=None))


def number_points(points: XY) -> tuple[XY, Ints]:
    """Each point once, in a fixed order, and the number in them of every given point."""
    distinct, numbers = np.unique(points[:, 0] + 1j * points[:, 1], return_inverse=True)
    return np.column_stack([distinct.real, distinct.imag]), numbers.astype(np.int64)


def lengths(vectors: XY) -> Floats:
    east, north = vectors[:, 0], vectors[:, 1]
    return np.asarray(np.sqrt(east * east + north * north))  # several times quicker than np.hypot


def unit(vectors: XY) -> XY:
    """Scale vectors to one metre. One without length stays as it is."""
    return vectors / np.maximum(lengths(vectors), 1e-12)[:, None]


def compass(angles: Floats) -> XY:
    """The unit vector at each angle, anticlockwise from the east."""
    return np.column_stack([np.cos(angles), np.sin(angles)])
