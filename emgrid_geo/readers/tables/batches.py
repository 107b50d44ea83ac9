"""Rows in batches, each with its line in the file."""

from collections.abc import Generator
from typing import Any, TypeAlias

from emgrid_geo.base.arrays import Ints

Rows: TypeAlias = list[list[Any]]
Batch: TypeAlias = tuple[Ints, Rows]
Batches: TypeAlias = Generator[Batch, None, None]

ROWS_AT_ONCE = 500
"""Small batches die young, which spares the garbage collector most of its work."""
