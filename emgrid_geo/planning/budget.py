"""One time limit, shared by the steps of a search."""

import time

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
