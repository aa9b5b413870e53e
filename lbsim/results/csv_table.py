"""A table as a CSV file that is safe in a spreadsheet, and that reads back exactly."""

import io
import json
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

_ROWS_AT_ONCE = 5000
_TEXT, _MIXED = "text", "json"
_FORMULA = re.compile(r"'*([\t\r]|\s*[=+@-])")
"""What a spreadsheet would run. Quotes before it match too, so that escaping is one to one."""
_NUL_STAND_IN = "\udc00"
"""pandas ends a cell at a NUL. No valid UTF-8 holds a lone surrogate, so one can stand in."""

_ROUNDS_FLOATS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _ROUNDS_FLOATS else {}


def column_types(table: pd.DataFrame) -> dict[str, str]:
    """Return each column's type: a NumPy type's name, `text`, or `json` for mixed values."""
    return {str(name): _type_of(column) for name, column in table.items()}


def write_csv(table: pd.DataFrame, types: Mapping[str, str], file: BinaryIO) -> None:
    """Write a table whose `column_types` are given."""
    cells = {
        name: _converted(table[name], cache(_escaped) if kind == _TEXT else _as_json)
        for name, kind in types.items()
        if kind in (_TEXT, _MIXED)
    }
    # Before Python 3.13, a carriage return is quoted only if it is part of the line ending.
    has_return = any("\r" in text for column in cells.values() for text in set(column))
    ending = "\r\n" if has_return else "\n"
    table = table.assign(**cells)
    for start in range(0, len(table) or 1, _ROWS_AT_ONCE):
        # Python spells floats faster than NumPy does.
        rows = table[start : start + _ROWS_AT_ONCE].astype(object)
        rows.to_csv(file, header=not start, index=False, lineterminator=ending, encoding="utf-8")


def read_csv(content: bytes, types: Mapping[str, str]) -> pd.DataFrame:
    """Read what `write_csv` wrote."""
    stand_in = _NUL_STAND_IN.encode(errors="surrogatepass")
    table: pd.DataFrame = pd.read_csv(
        io.BytesIO(content.replace(b"\0", stand_in)),
        header=0,
        names=list(types),
        dtype={name: object if kind in (_TEXT, _MIXED) else kind for name, kind in types.items()},
        keep_default_na=False,
        na_values={name: [""] for name, kind in types.items() if kind.startswith("float")},
        skip_blank_lines=False,
        encoding_errors="surrogatepass",
        **_EXACT_FLOATS,
    )
    for name, kind in types.items():
        if kind == _TEXT:
            table[name] = pd.Series(_converted(table[name], cache(_unescaped)), dtype=str)
        elif kind == _MIXED:
            table[name] = pd.Series(_converted(table[name], json.loads))
    return table.reset_index(drop=True)


def _type_of(column: "pd.Series[Any]") -> str:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.dtype.name
    return _TEXT if set(map(type, column.tolist())) <= {str, np.str_} else _MIXED


def _converted(column: "pd.Series[Any]", convert: Callable[[Any], Any]) -> Any:
    values: Iterable[Any] = map(convert, column.tolist())
    return np.fromiter(values, object, len(column))


def _escaped(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def _unescaped(cell: str) -> str:
    text = cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
    return text.replace(_NUL_STAND_IN, "\0")


def _as_json(value: object) -> str:
    return json.dumps(value, default=np.generic.item)
