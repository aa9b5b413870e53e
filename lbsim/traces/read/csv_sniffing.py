"""Find the separator and the header of a delimited file from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from lbsim.config.errors import ConfigError
from lbsim.config.units import SECONDS
from lbsim.traces.cells.column_words import is_blank, is_familiar
from lbsim.traces.raw_table import MOST_COLUMNS, fold

_SAMPLE_ROWS = 300
_VALUE = re.compile(r"\s*(?:[-+\[]?[.,]?\d(?!\d*[^\W\d]{3})|[A-Za-z]{3},? +\d+,? )")
_TAGGED_UNIT = re.compile(r"[(\[].*[)\]]|units?")


@dataclass(frozen=True)
class Layout:
    """How the rows are written. `header_line` is 0 if there is no header."""

    separator: str
    names: tuple[str, ...]
    header_line: int = 0
    quotes: bool = True
    rows_above: tuple[int, ...] = ()


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def values(self) -> tuple[bool, ...]:
        return tuple(bool(_VALUE.match(cell)) for cell in self.cells)

    def familiar(self) -> int:
        return sum(map(is_familiar, self.cells))

    def filled(self) -> int:
        return max(index + 1 for index, cell in enumerate(self.cells) if cell.strip())


def row_reader(lines: Iterable[str], separator: str, quotes: bool, strict: bool = False) -> Any:
    """Return a csv reader."""
    quoting: Any = csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE
    return csv.reader(
        lines, delimiter=separator, quoting=quoting, skipinitialspace=True, strict=strict
    )


def find_layout(head: str, separator: str | None, quotes: bool) -> Layout:
    """Choose the separator that splits most rows alike, then the header above those rows."""
    separator = separator or _find_separator(head, quotes)
    rows = _sample(head, separator, quotes)
    if not rows:
        raise ConfigError("it is empty")
    width = _usual(len(row.cells) for row in rows)
    if width > MOST_COLUMNS:
        raise ConfigError(f"it has over {MOST_COLUMNS:,} columns; export fewer")
    full = [row for row in rows if len(row.cells) == width]
    shape = _usual(row.values() for row in full)
    first = next(row for row in full if row.values() == shape)
    above = rows[: rows.index(first)] if any(shape) else rows[:1]
    headers = [row for row in above if _may_be_header(row, shape)]
    if not headers:
        return Layout(separator, ("",) * width, quotes=quotes)
    header = max(headers, key=lambda row: (row.familiar(), len(set(row.cells) - {""}), row.line))
    names = header.cells[: max(header.filled(), _usual(row.filled() for row in full))]
    names[0] = names[0].lstrip("#")
    lost = [row.line for row in full if row.line < header.line and row.values()[0]]
    return Layout(separator, tuple(names[:MOST_COLUMNS]), header.line, quotes, tuple(lost))


def _find_separator(head: str, quotes: bool) -> str:
    def merit(separator: str) -> tuple[bool, int]:
        rows = _sample(head, separator, quotes)
        split = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
        has_header = any(row.familiar() > 1 for row in rows[:30])
        alike = max(split.values(), default=0)
        return has_header, alike if has_header or 2 * alike >= len(rows) else 0

    # On a tie the comma loses, since it may be a decimal mark.
    merits = {separator: merit(separator) for separator in "\t;|,"}
    best = max(merits, key=merits.__getitem__)
    if merits[best][1]:
        return best
    rows = _sample(head, " ", quotes)
    is_one_column = any(len(row.cells) == 1 and row.familiar() for row in rows)
    is_spaced = rows and _usual(len(row.cells) for row in rows) > 1
    return " " if is_spaced and not is_one_column else ";"


def _sample(head: str, separator: str, quotes: bool) -> list[_Row]:
    text = head.replace("\t", " ") if separator == " " else head
    reader = row_reader((line.strip(" \n") for line in io.StringIO(text)), separator, quotes)
    filled = (_Row(reader.line_num, cells) for cells in reader if "".join(cells).strip())
    return list(islice(filled, _SAMPLE_ROWS))


def _usual(values: Iterable[Any]) -> Any:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def _may_be_header(row: _Row, shape: tuple[bool, ...]) -> bool:
    names = [fold(cell) for cell in row.cells if not is_blank(cell)]
    if 2 * sum(name in SECONDS or bool(_TAGGED_UNIT.fullmatch(name)) for name in names) > len(
        names
    ):
        return False
    over_values = [cell for cell, is_value in zip(row.cells, shape, strict=False) if is_value]
    if any(map(_VALUE.match, over_values)):
        return row.familiar() > 1
    is_named = not any(shape) or not all(map(is_blank, over_values))
    return is_named and (row.familiar() > 1 or 2 * len(names) > len(shape))
