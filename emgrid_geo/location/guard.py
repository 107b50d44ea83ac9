"""Notice a lower bound that lies above what it bounds. That is always a defect, and must never be a proof."""

import warnings

import numpy as np

from emgrid_geo.base.arrays import Floats

_ROUNDING = 1e-6
"""A bound may exceed its value by this share, since some costs are held in single precision."""


class BoundGuard:
    """Check bounds against values, and remember whether any has failed."""

    def __init__(self) -> None:
        self.is_broken = False

    def check(self, bounds: Floats | float, values: Floats | float, what: str) -> bool:
        """Tell whether all bounds so far have held, and warn of the first that does not.

        The warning is no `EMGridWarning`, so that silencing those does not hide it.
        """
        is_above = np.atleast_1d(bounds > values * (1 + _ROUNDING) + _ROUNDING**2)
        if is_above.any() and not self.is_broken:
            self.is_broken = True
            bound, value = (np.atleast_1d(each)[is_above][0] for each in (bounds, values))
            message = (
                f"A lower bound of {bound:.9g} on {what} lies above the true {value:.9g}. This is a defect "
                "of emgrid-geo; please report it. The answer is usable, but nothing is proven about it."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return not self.is_broken
