"""One time limit, shared by the steps of a search."""

from __future__ import annotations

import math
import time
from contextlib import AbstractContextManager

from emgrid_geo.base.progress import progress

_LEAST_SECONDS = 0.02
"""What a step gets when no time is left, since the solvers refuse a limit of nothing."""


class TimeBudget:
    """Count down from `seconds`. It only ever stops a search, so a finished one always ends the same way."""

    grace_s = 1.0
    """However short the limit, a small problem has this long for its matrix, its bound and its curve."""

    def __init__(self, seconds: float, whole: TimeBudget | None = None) -> None:
        self._start = time.monotonic()
        self._end = self._start + seconds
        self.whole: TimeBudget = whole or self
        """The user's time limit, of which this is a part."""
        self.has_cut_short = False
        """Of the whole: whether some step was told that its part was spent."""

    @property
    def is_spent(self) -> bool:
        is_spent = time.monotonic() >= self._end
        self.whole.has_cut_short |= is_spent
        return is_spent

    def allows(self, seconds: float) -> bool:
        """Tell whether work of so many seconds would end in time, or else within the grace."""
        allows = time.monotonic() + seconds < max(self._end, self.whole._start + self.grace_s)
        self.whole.has_cut_short |= not allows
        return allows

    def seconds(self, share: float = 1.0) -> float:
        """Give a share of the time that is left, for a solver."""
        return max(_LEAST_SECONDS, (self._end - time.monotonic()) * share)

    def part(self, share: float = 1.0, *, keeping_s: float = 0.0) -> TimeBudget:
        """Give one step a share of the time that is left, less the seconds that a later one needs."""
        return TimeBudget((self._end - time.monotonic() - keeping_s) * share, self.whole)

    def showing(self, label: str) -> AbstractContextManager[object]:
        """Show the progress of a step against the time that is left."""
        seconds = self.seconds()
        return progress(label, seconds if math.isfinite(seconds) else None, is_timed=True)
