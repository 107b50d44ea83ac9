"""CSV files that a spreadsheet opens without running anything."""

import re
from pathlib import Path

from pandas import DataFrame
from pandas.api.types import is_numeric_dtype

_FORMULA = re.compile(r"[\t\r]|\s*[-=+@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def write_csv(table: DataFrame, path: Path) -> None:
    """Write UTF-8 without the index. Text that would start a formula gets a leading apostrophe."""
    safe = table.copy()
    for position, dtype in enumerate(table.dtypes):
        if not is_numeric_dtype(dtype):
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_defused).to_numpy())
    # With CRLF, as in RFC 4180, the writer quotes a cell that holds either character.
    safe.to_csv(
        path,
        index=False,
        header=[str(_defused(name)) for name in table.columns],
        lineterminator="\r\n",
        errors="backslashreplace",
    )


def _defused(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
