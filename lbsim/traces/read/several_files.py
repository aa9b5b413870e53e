"""Join the tables of several files, such as the rotated parts of one log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import MOST_COLUMNS, Column, Skip, Spool, Table
from lbsim.traces.read.decompress import check_rows

_EMPTY_CELLS_A_CHUNK = 1 << 16


class JoinedTables:
    """Copies each table's cells to one spool, so that many files take no more memory than one."""

    def __init__(self) -> None:
        self._spool = Spool()
        self._places: dict[str, list[tuple[int, int, list[tuple[int, int]]]]] = {}
        self._lines: list[NDArray[np.int32]] = []
        self._joined = Table("", [], 0)
        self._skips: dict[str, Skip] = {}

    def add(self, table: Table, file: str) -> None:
        """Append a file's rows. Columns are matched by name."""
        joined = self._joined
        check_rows(joined.rows + table.rows)
        for skip in table.skips:
            before = self._skips.get(skip.reason, Skip(skip.reason, 0, f"{skip.first} of {file}"))
            self._skips[skip.reason] = replace(before, count=before.count + skip.count)
        joined.warnings += [f"{file}: {warning}" for warning in table.warnings]
        if not table.rows:
            return
        for name, column in {column.name: column for column in reversed(table.columns)}.items():
            places = [self._spool.put(chunk.encode()) for chunk in column.chunks()]
            for other in table.columns if name not in self._places else ():
                self._places.setdefault(other.name, [])
            self._places[name].append((joined.rows, table.rows, places))
        if len(self._places) > MOST_COLUMNS:
            raise ConfigError(f"its files have over {MOST_COLUMNS:,} columns; choose fewer files")
        rows = np.arange(1, table.rows + 1, dtype=np.int32)
        self._lines.append(rows if table.lines is None else table.lines)
        joined.files.append((joined.rows, file))
        joined.rows += table.rows
        joined.format, joined.separator = table.format, table.separator

    def table(self) -> Table:
        """Return all the rows."""
        return replace(
            self._joined,
            columns=[self._column(name) for name in self._places],
            lines=np.concatenate([np.empty(0, np.int32), *self._lines]),
            skips=list(self._skips.values()),
        )

    def _column(self, name: str) -> Column:
        spool, parts = self._spool, [*self._places[name], (self._joined.rows, 0, [])]

        def chunks() -> Iterator[str]:
            row = 0
            for first, rows, places in parts:
                for start in range(row, first, _EMPTY_CELLS_A_CHUNK):
                    yield "\n" * (min(first - start, _EMPTY_CELLS_A_CHUNK) - 1)
                yield from (spool.get(*place).decode() for place in places)
                row = first + rows

        return Column(name, chunks)
