"""Turn the declared options into the flags of typer commands."""

import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.options import COMMAND_OPTIONS, DEFAULT_OUT, OPTIONS, Option
from emgrid_geo.base.progress import show_progress
from emgrid_geo.base.units import option_amount

_TYPES: dict[str, Any] = {
    "text": str,
    "number": float,
    "integer": int,
    "switch": bool,
    "file": Path,
    "files": list[Path],
    "folder": Path,
}


class Flags(dict[str, Any]):
    """The value of every option by name. One that the command does not take has its default."""

    def __missing__(self, name: str) -> Any:
        return OPTIONS[name].default

    def pick(self, *names: str) -> dict[str, Any]:
        """Give some of the options as keyword arguments."""
        return {name: self[name] for name in names}

    def given(self, *names: str) -> dict[str, Any]:
        """Give those of some options that have a value, so that the call's own defaults hold for the rest."""
        return {name: self[name] for name in names if self[name] is not None}

    def refuse(self, names: Iterable[str], reason: str) -> None:
        """Refuse options that were given and would have no effect, since that is a misunderstanding."""
        for name in names:
            if self[name] != OPTIONS[name].default:
                raise InputError(f"{reason}, so {OPTIONS[name].flag} has no effect. Leave it out.")


def with_declared_flags(command: Callable[[Flags], None]) -> Callable[..., None]:
    """Show typer the options that are declared for the command of this name."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        before = show_progress(not values.get("quiet"))
        try:
            command(Flags({name: _parsed(OPTIONS[name], value) for name, value in values.items()}))
        finally:
            show_progress(before)

    parameters = [_parameter(OPTIONS[name], command.__name__) for name in COMMAND_OPTIONS[command.__name__]]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parsed(option: Option, value: Any) -> Any:
    """Take text for a number where it is one, and a path for a keyword where it is one."""
    if option.unit:
        return option_amount(option.name, value)
    if option.takes_words and value is not None:
        with suppress(ValueError):
            return _TYPES[option.kind](value)
    if option.kind == "files":
        return [str(path) if str(path) in option.choices else path for path in value or ()] or None
    return value


def _parameter(option: Option, command: str) -> inspect.Parameter:
    default = Path(DEFAULT_OUT[command]) if option.name == "out" else option.default
    is_choice = option.kind == "choice"
    kind: Any = Literal[option.choices] if is_choice else str if option.takes_words else _TYPES[option.kind]
    names = option.flag
    if option.kind == "switch" and default is None:
        names += f"/--no-{option.flag[2:]}"
    text = f"{option.help} Choose from: {', '.join(option.choices)}." if is_choice else option.help
    flag = typer.Option(names, help=text, metavar=option.metavar, rich_help_panel=option.group)
    return inspect.Parameter(
        option.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind | None if default is None else kind, flag],
    )
