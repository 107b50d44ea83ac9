"""Name an option as the user typed it: an argument in Python, a flag on the command line."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_flag_names: ContextVar[dict[str, str] | None] = ContextVar("flag_names", default=None)


@contextmanager
def spelling_flags(**flag_names: str) -> Iterator[None]:
    """Make the messages of the block name command-line flags. Keywords give those named otherwise."""
    token = _flag_names.set(flag_names)
    try:
        yield
    finally:
        _flag_names.reset(token)


def option(name: str, value: object = ...) -> str:
    """Spell the option `name`, with a value if one is given, for use in a message.

    >>> option("time_limit"), option("urban_side", "east")
    ('`time_limit`', "`urban_side='east'`")
    >>> with spelling_flags():
    ...     option("time_limit"), option("urban_side", "east")
    ('--time-limit', '--urban-side east')
    """
    if (flag_names := _flag_names.get()) is None:
        return f"`{name}`" if value is ... else f"`{name}={value!r}`"
    flag = "--" + flag_names.get(name, name).replace("_", "-")
    return flag if value is ... or value is True else f"{flag} {value}"


def spelled(*, python: str, command: str) -> str:
    """Choose between two wordings, where Python and the command line differ by more than a name."""
    return python if _flag_names.get() is None else command
