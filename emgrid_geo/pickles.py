"""Pickles that do not depend on where a class lives, and a way in for those of release 0.1.

A new pickle names no module but this one, so this module and its `restore` functions must never move. A
pickle of release 0.1 names modules that are gone; importing one gives a stand-in that finds its classes by
name.
"""

import sys
from dataclasses import MISSING, fields
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PICKLE_VERSION = 2
"""Version 1 is what release 0.1 wrote: plain instance dictionaries, with no version in them."""

_GONE = {
    "airspace": ("model", "zones"),
    "arithmetic": ("demand",),
    "extract": ("fitting", "grid", "routes"),
    "solvers": ("siting", "solve"),
    "sources": ("city", "presets"),
    "survey": ("lattice", "obstacles"),
    "planning": ("drone", "siting", "score"),
}
_GONE_MODULES = {f"emgrid_geo.{package}" for package in _GONE} | {
    f"emgrid_geo.{package}.{module}" for package, modules in _GONE.items() for module in modules
}
_classes: dict[str, type] = {}


class Stored:
    """A dataclass that pickles as its name and its fields, without what it has cached.

    A class that is renamed keeps its first name through `stored_as`. A field that is added needs a default,
    or else an `_upgrade` that supplies it.
    """

    _stored_as: str

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        cls._stored_as = stored_as or cls.__name__
        _classes.setdefault(cls._stored_as, cls)

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        """Turn the fields that any earlier release stored into today's."""
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        state = {field.name: getattr(self, field.name) for field in _fields_of(self)}
        return restore, (self._stored_as, PICKLE_VERSION), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1 stored each table under its name with an underscore in front.
        names = {field.name for field in _fields_of(self)}
        state = self._upgrade(
            {key[1:] if key[1:] in names and key[0] == "_" else key: value for key, value in state.items()}
        )
        for field in _fields_of(self):
            if field.name in state:
                object.__setattr__(self, field.name, state[field.name])
            elif field.default_factory is not MISSING:
                object.__setattr__(self, field.name, field.default_factory())


class Retired:
    """Holds the attributes of a class that no longer exists, for its owner's `_upgrade` to read."""


def restore(name: str, version: int) -> object:
    """Make the empty instance that pickle then fills."""
    kind = _find_class(name)
    if version > PICKLE_VERSION or kind is None:
        from emgrid_geo.base.errors import InputError

        raise InputError(f"This {name} was pickled by a newer release. Upgrade emgrid-geo to open it.")
    return object.__new__(kind)


def restore_notice(text: str, rank: int, brief: str) -> str:
    from emgrid_geo.base.notices import Notice

    return Notice(text, rank, brief)


def _fields_of(instance: Any) -> tuple[Any, ...]:
    return fields(instance)


def _find_class(name: str) -> type | None:
    package = sys.modules["emgrid_geo"]
    for public in sorted(package.__all__, key=lambda public: public != name):
        if name in _classes:
            break
        getattr(package, public)  # importing a public name registers the classes that it stores
    return _classes.get(name)


def _released_class(name: str) -> type:
    if name.startswith("_") or not name[0].isupper():
        raise AttributeError(name)
    return _find_class(name) or Retired


class GoneModules(MetaPathFinder, Loader):
    """Stands last among the import finders, so it is asked only for modules that do not exist."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _GONE_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _released_class
