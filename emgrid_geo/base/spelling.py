"""Name an option as the user typed it: an argument in Python, a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_uses_flags: ContextVar[bool] = ContextVar("uses_flags", default=False)


@contextmanager
def spelling_flags() -> Iterator[None]:
    """Make the messages of the block name command-line flags."""
    token = _uses_flags.set(True)
    try:
        yield
    finally:
        _uses_flags.reset(token)


def option(name: str, value: object = ...) -> str:
    """Spell the option `name`, with a value if one is given, for use in a message.

    >>> option("time_limit"), option("urban_side", "east")
    ('`time_limit`', "`urban_side='east'`")
    >>> with spelling_flags():
    ...     option("time_limit"), option("urban_side", "east")
    ('--time-limit', '--urban-side east')
    """
    if not _uses_flags.get():
        return f"`{name}`" if value is ... else f"`{name}={value!r}`"
    flag = "--" + name.replace("_", "-")
    return flag if value is ... or value is True else f"{flag} {value}"


def spelled(*, python: str, command: str) -> str:
    """Choose between two wordings, where Python and the command line differ by more than a name."""
    return command if _uses_flags.get() else python
