"""The time limit of a search, and the size of the steps between two looks at the clock."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

_CELLS_AT_ONCE = 1 << 16  # a block and its temporaries stay in the processor's cache


class OutOfTimeError(Exception):
    """Ends a step that has no answer yet. The solver catches it and returns its best so far."""


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock.

    It only ever stops a search and never steers one, so a finished search always ends the same way.
    """

    at: float

    @classmethod
    def after(cls, seconds: float) -> Self:
        return cls(time.monotonic() + seconds)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    @property
    def seconds_left(self) -> float:
        return max(self.at - time.monotonic(), 0.0)

    def check(self) -> None:
        if self.passed:
            raise OutOfTimeError


NEVER = Deadline(math.inf)


def blocks(rows: int, width: int, *, cells: int = _CELLS_AT_ONCE) -> Iterator[slice]:
    """Cut a matrix into runs of rows."""
    step = max(1, cells // max(1, width))
    return (slice(start, start + step) for start in range(0, rows, step))
