"""Hold a command's warnings back until its work is done, so that the weightiest can be shown first."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.base.notices import digest, ranked
from emgrid_geo.base.progress import write_to_stderr

_held: list[str] = []


@contextmanager
def holding_warnings() -> Iterator[None]:
    """Collect the warnings of the block. Those that it does not show itself are shown in full at its end."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", EMGridWarning)
        warnings.showwarning = _hold
        try:
            yield
        finally:
            show_warnings(has_summary=False)


def show_warnings(*, has_summary: bool) -> None:
    """Show what is held. If `summary.json` has it all, ids and housekeeping are left to that file."""
    for line in digest(_held) if has_summary else ranked(_held):
        write_to_stderr(f"Warning: {line}")
    _held.clear()


def _hold(message: Warning | str, *_: object, **__: object) -> None:
    # Our own warnings carry their text with its rank.
    _held.append(message.args[0] if isinstance(message, EMGridWarning) else str(message))
