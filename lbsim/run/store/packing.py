"""A point's result as bytes: a line of names, a line of values, then the raw columns.

Reading it runs no code, and it takes under half the memory of the arrays and dicts themselves.
"""

import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from lbsim.run.point import PointResult
from lbsim.stats.breakdowns import Columns


def pack(result: PointResult) -> bytes:
    """Return bytes from which `unpack` gives the same values, of the same types."""
    layouts: dict[str, list[Any]] = {}
    blocks, places, size = [], {}, 0
    for table, columns in result.tables.items():
        (rows,) = {len(column) for column in columns.values()}
        layouts[table], places[table] = [], (size, rows)
        for name, column in columns.items():
            words, numbers = _coded(column) if column.dtype.kind == "O" else (None, column)
            layouts[table].append((name, numbers.dtype.str, words))
            blocks.append(np.ascontiguousarray(numbers).data)
            size += numbers.nbytes
    lines = [list(result.summary), layouts], [list(result.summary.values()), places]
    header = "".join(f"{json.dumps(line, default=np.generic.item)}\n" for line in lines)
    return b"".join([header.encode(), *blocks])


def unpack(content: bytes) -> PointResult:
    """Read what `pack` wrote. A table's columns are made when asked for, as views of `content`."""
    second = content.index(b"\n") + 1
    third = content.index(b"\n", second) + 1
    names, layouts = _shared(content[:second])
    values, places = json.loads(content[second:third])
    tables = _Tables(layouts, places, memoryview(content)[third:])
    return PointResult(dict(zip(names, values, strict=True)), cast(dict[str, Columns], tables))


@lru_cache(maxsize=256)
def _shared(line: bytes) -> Any:
    return json.loads(line)


def _coded(column: NDArray[Any]) -> tuple[list[str], NDArray[np.int32]]:
    values = column.tolist()
    codes = {word: code for code, word in enumerate(dict.fromkeys(values))}
    return list(codes), np.fromiter(map(codes.__getitem__, values), np.int32, len(values))


class _Tables(Mapping[str, Columns]):
    def __init__(self, layouts: dict[str, Any], places: dict[str, Any], data: memoryview) -> None:
        self._layouts, self._places, self._data = layouts, places, data

    def __getitem__(self, table: str) -> Columns:
        (offset, rows), columns = self._places[table], {}
        for name, dtype, words in self._layouts[table]:
            column = np.ndarray(rows, dtype, self._data, offset)
            offset += column.nbytes
            columns[name] = column if words is None else np.array(words, object)[column]
        return columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._layouts)

    def __len__(self) -> int:
        return len(self._layouts)
