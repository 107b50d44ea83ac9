"""Names for the NumPy arrays that pass between layers."""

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
