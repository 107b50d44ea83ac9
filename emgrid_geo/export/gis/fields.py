"""Columns of any dtype as plain values that both JSON and SQLite can hold."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

Kind: TypeAlias = Literal["bool", "int", "real", "text", "date", "mixed"]

_KINDS: dict[type, Kind] = {bool: "bool", int: "int", float: "real", str: "text"}
_INT64 = range(-(2**63), 2**63)


@dataclass(frozen=True)
class Field:
    name: str
    kind: Kind
    values: list[Any]
    """JSON values, with None for what is missing or not finite. Dates and times are ISO 8601 text."""


def read_fields(table: pd.DataFrame) -> list[Field]:
    names = unique_names([str(name) for name in table.columns], ignore_case=False)
    return [Field(name, *_convert(table.iloc[:, position])) for position, name in enumerate(names)]


def unique_names(names: list[str], *, ignore_case: bool, reserved: Iterable[str] = ()) -> list[str]:
    """Number each name that repeats an earlier or a reserved one.

    >>> unique_names(["Name", "name", "name_2"], ignore_case=True)
    ['Name', 'name_3', 'name_2']
    """
    key = str.lower if ignore_case else str
    given, used, unique = set(map(key, names)), set(map(key, reserved)), []
    for name in names:
        free, number = name, 1
        while key(free) in used or (number > 1 and key(free) in given):
            number += 1
            free = f"{name}_{number}"
        used.add(key(free))
        unique.append(free)
    return unique


def _convert(column: "pd.Series[Any]") -> tuple[Kind, list[Any]]:
    code = column.dtype.kind
    if code == "f":
        # Through text, so that a float32's 0.1 does not come out as 0.10000000149.
        is_narrow = column.dtype in ("float32", "Float32", "float16")
        numbers = (column.astype(str) if is_narrow else column).astype(float).to_numpy()
        return "real", np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()
    values = np.where(column.isna(), np.array(None), column.to_numpy(dtype=object)).tolist()
    types = set(map(type, values)) - {type(None)}
    if code in "bi" and types <= {bool, int}:
        return "bool" if code == "b" else "int", values
    if types <= {str}:
        return "text", values
    plain = [_plain(value) for value in values]
    return "date" if types == {dt.date} else _kind_of(plain), plain


def _kind_of(values: list[Any]) -> Kind:
    types = set(map(type, values)) - {type(None)}
    if any(type(value) is int and value not in _INT64 for value in values):
        return "mixed"
    if types == {int, float}:
        return "real"
    return _KINDS.get(types.pop(), "mixed") if len(types) == 1 else "mixed"


def _plain(value: object) -> object:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return value.hex() if isinstance(value, bytes) else str(value)
