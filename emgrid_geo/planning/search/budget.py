"""One time limit, shared by the steps of a search."""

import math
import time
from contextlib import AbstractContextManager

from emgrid_geo.base.progress import progress

_LEAST_SECONDS = 0.05


class TimeBudget:
    """Count down from `seconds`. It only ever stops a search, so a finished one always ends the same way."""

    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    @property
    def is_spent(self) -> bool:
        return time.monotonic() >= self._end

    def seconds(self, share: float = 1.0) -> float:
        """Give a share of the time that is left, and always enough for a first answer."""
        return max(_LEAST_SECONDS, (self._end - time.monotonic()) * share)

    def showing(self, label: str) -> AbstractContextManager[object]:
        """Show the progress of a step against the time that is left."""
        seconds = self.seconds()
        return progress(label, seconds if math.isfinite(seconds) else None, is_timed=True)
