"""Remember what a computation warned of and which files it read.

A result keeps its warnings for `summary.json`, and its inputs so that saving never overwrites one.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.base.notices import Notice, Rank, ranked

_PACKAGE = str(Path(__file__).parent.parent)


class Recorded(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def inputs(self) -> tuple[Path, ...]: ...


@dataclass
class Record:
    warnings: tuple[str, ...] = ()
    inputs: tuple[Path, ...] = ()


_open_records: ContextVar[tuple[Record, ...]] = ContextVar("open_records", default=())
_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


@contextmanager
def recording(*earlier: Recorded) -> Iterator[Record]:
    """Collect the warnings and inputs of the block, after those of the `earlier` results it builds on."""
    record = Record(
        ranked(message for result in earlier for message in result.warnings),
        tuple(dict.fromkeys(path for result in earlier for path in result.inputs)),
    )
    token = _open_records.set((*_open_records.get(), record))
    try:
        yield record
    finally:
        _open_records.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the warnings of a side computation whose caller reports the outcome itself."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str, rank: Rank = Rank.NOTABLE, *, brief: str | None = None) -> None:
    """Issue an `EMGridWarning` at the user's own line, and record it.

    The message lands in `summary.json`, so it holds no time and no absolute path. If it lists ids, `brief`
    says the same without them, for maps and printed pages.
    """
    if _is_quiet.get():
        return
    notice = Notice(message, rank, brief)
    for record in _open_records.get():
        record.warnings = ranked([*record.warnings, notice])
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(EMGridWarning(notice), stacklevel=level)


def note_input(path: Path) -> None:
    """Record that `path` was read."""
    resolved = path.resolve()
    for record in _open_records.get():
        if resolved not in record.inputs:
            record.inputs += (resolved,)
