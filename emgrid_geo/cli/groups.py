"""Let several commands share a group of flags."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass parameter of `command` as the flags that are its fields."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation
        for name, each in parameters.items()
        if dataclasses.is_dataclass(each.annotation)
    }

    @functools.wraps(command)
    def regrouped(**flags: object) -> None:
        for name, group in groups.items():
            flags[name] = group(**{field.name: flags.pop(field.name) for field in dataclasses.fields(group)})
        command(**flags)

    flat = [
        flag.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, each in parameters.items()
        for flag in (inspect.signature(groups[name]).parameters.values() if name in groups else [each])
    ]
    regrouped.__dict__["__signature__"] = inspect.Signature(flat)
    regrouped.__annotations__ = {flag.name: flag.annotation for flag in flat}
    return regrouped
