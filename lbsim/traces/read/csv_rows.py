"""Read CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.csv_sniffing import Layout, row_reader
from lbsim.traces.read.decompress import BLOCK, LONGEST_ROW

_TOTAL = re.compile(r"\s*(grand )?(totals?|sum|average|mean):?\s*", re.IGNORECASE)


@contextmanager
def long_fields() -> Iterator[None]:
    """Lift the csv module's limit on a field for a while; rows have a limit of their own."""
    before = csv.field_size_limit(4 * LONGEST_ROW)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def read_delimited(blocks: Iterable[str], layout: Layout, format_name: str) -> Table:
    """Gather the rows that have as many fields as the layout."""
    table = _Reader(layout).read(blocks).table(format_name)
    table.separator = layout.separator
    return table


class _Reader:
    """Holds a batch of rows as one flat list: a list a row would keep the collector busy."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._width = len(layout.names)
        self._builder = TableBuilder(layout.names)
        self._cells: list[str] = []
        self._lines: list[int] = []
        self._characters = 0
        self._row_line = 0
        for line in layout.rows_above:
            self._builder.skip("above the header", line)

    def read(self, blocks: Iterable[str]) -> TableBuilder:
        width, cells, lines = self._width, self._cells, self._lines
        above = self._layout.header_line
        body = islice(chain.from_iterable(map(self._next_block, blocks)), above, None)
        # Strict, or a stray quote would swallow the lines after it without a word.
        reader = row_reader(body, self._layout.separator, self._layout.quotes, strict=True)
        self._row_line = above + 1
        try:
            for row in reader:
                if (len(row) == width and row[0].strip()) or self._mend(row):
                    cells += row
                    lines.append(self._row_line)
                self._row_line = above + reader.line_num + 1
                self._characters = 0
        except csv.Error:
            raise ConfigError(
                f"line {self._row_line} has a quote that is not closed where its field ends; fix "
                "it, or set quotes = false if quotes are ordinary text in this file"
            ) from None
        if lines and _TOTAL.fullmatch(cells[-width]) and cells[::width].count(cells[-width]) == 1:
            del cells[-width:]
            self._builder.skip("of totals", lines.pop())
        self._store(len(lines))
        return self._builder

    def _mend(self, row: list[str]) -> bool:
        """Cut off empty fields at the end of an odd row; tell whether it is to be kept."""
        if not "".join(row).strip():
            return False
        if len(row) < self._width or "".join(row[self._width :]).strip():
            side = "fewer" if len(row) < self._width else "more"
            self._builder.skip(f"with {side} than {self._width} fields", self._row_line)
            return False
        del row[self._width :]
        return True

    def _next_block(self, block: str) -> Iterable[str]:
        self._characters += len(block)
        if self._characters > LONGEST_ROW + 2 * BLOCK:
            raise csv.Error
        # The last rows wait, since the very last may be a total.
        self._store(max(len(self._lines) - 2, 0))
        if self._layout.separator == " ":
            block = block.replace("\t", " ")
        elif '" ' in block:
            block = re.sub(f'" +(?=[\n{re.escape(self._layout.separator)}])', '"', block)
        return io.StringIO(block)

    def _store(self, rows: int) -> None:
        end = rows * self._width
        columns = [self._cells[index : end : self._width] for index in range(self._width)]
        self._builder.add(columns, self._lines[:rows])
        del self._cells[:end], self._lines[:rows]
