"""The rows of a trace as the file has them, before any column has a meaning."""

import os
import re
import unicodedata
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError, brief, unknown

MOST_COLUMNS = 2000
Mask = NDArray[np.bool_]


class MissingColumnError(ConfigError):
    """A name is that of no column."""


@lru_cache(maxsize=4 * MOST_COLUMNS)
def fold(name: str) -> str:
    """Fold a column's name, so that case, spacing and `_` for a space do not matter."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


@dataclass(frozen=True, eq=False)
class Column:
    """A column: its cells as text, a line each, in chunks; and its Series if it has a type."""

    name: str
    chunks: Callable[[], Iterator[str]]
    series: Callable[[], Any] | None = None

    def cell(self, row: int) -> str:
        """Return the text of one cell."""
        for chunk in self.chunks():
            if row <= chunk.count("\n"):
                break
            row -= chunk.count("\n") + 1
        return chunk.split("\n")[row].strip()

    def labels(self) -> Iterator[list[str]]:
        """Yield the cells trimmed, with accents in one form."""
        for chunk in self.chunks():
            yield list(map(str.strip, unicodedata.normalize("NFC", chunk).split("\n")))

    def test(self, holds: Callable[[str], object]) -> Mask:
        """Mark the cells of which something holds."""
        return np.concatenate([np.fromiter(map(holds, cells), bool) for cells in self.labels()])


@dataclass(frozen=True)
class Skip:
    """The rows that were left out for one reason."""

    reason: str
    count: int
    first: str

    def __str__(self) -> str:
        if self.count == 1:
            return f"skipped 1 row {self.reason} ({self.first})"
        return f"skipped {self.count:,} rows {self.reason} (first at {self.first})"


@dataclass(eq=False)
class Table:
    """Columns of equal length. `lines` has each row's line, if the source has lines."""

    format: str
    columns: list[Column]
    rows: int
    lines: NDArray[np.int32] | None = None
    skips: list[Skip] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    separator: str | None = None
    aliases: dict[str, Column] = field(default_factory=dict)
    """Other names for columns, folded."""
    files: list[tuple[int, str]] = field(default_factory=list)
    """The first row and the name of each file, if there are several."""

    def place(self, row: int) -> str:
        """Say where a row is."""
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        file = bisect_right(self.files, row, key=lambda file: file[0]) - 1
        return f"{place} of {self.files[file][1]}" if self.files else place

    def quote(self, column: Column, row: int) -> str:
        """Say where a cell is and what it holds."""
        return f"{self.place(row)}: {brief(column.cell(row))}"

    def named(self, name: str) -> Column | None:
        """Return the first column with this name or alias, the one spelt just so if there is."""
        found = [column for column in self.columns if fold(column.name) == fold(name)]
        exact = [column for column in found if column.name == name]
        return next(iter(exact or found), self.aliases.get(fold(name)))

    def find(self, name: str) -> Column | None:
        """Return the column with this name, or at the position `fieldN`."""
        found = [column for column in self.columns if fold(column.name) == fold(name)]
        if len(found) > 1:
            found = [column for column in found if column.name == name] or found
        if len(found) > 1:
            fields = " or ".join(f"field{self.columns.index(column) + 1}" for column in found[:5])
            raise ConfigError(f"{len(found)} columns are named {brief(name)}; choose {fields}")
        if not found and (position := re.fullmatch(r"field_?([1-9]\d{0,5})", fold(name))):
            found = self.columns[int(position[1]) - 1 :]
        return found[0] if found else self.aliases.get(fold(name))

    def column(self, name: str) -> Column:
        """Return a column that must be there."""
        if column := self.find(name):
            return column
        names = (printable(column.name) for column in self.columns)
        raise MissingColumnError(*unknown("column", name, names).args)


def printable(text: str) -> str:
    """Escape the characters that would act on a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def one_line_each(cells: Sequence[str]) -> str:
    """Join cells into a chunk."""
    chunk = "\n".join(cells)
    if chunk.count("\n") == len(cells) - 1:
        return chunk
    return "\n".join(cell.replace("\n", " ") for cell in cells)


class Spool:
    """Temporary storage that moves from memory to disk as it grows."""

    def __init__(self) -> None:
        self.file = SpooledTemporaryFile(8 << 20)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def put(self, content: bytes) -> tuple[int, int]:
        """Append bytes, and return their offset and length."""
        try:
            return self.file.seek(0, os.SEEK_END), self.file.write(content)
        except OSError as error:
            raise ConfigError(
                f"no room for its temporary copy ({error.strerror}); set TMPDIR to a larger disk"
            ) from None

    def get(self, offset: int, length: int) -> bytes:
        """Read bytes back."""
        self.file.seek(offset)
        return self.file.read(length)


def derived_column(source: Column, name: str, derive: Callable[[list[str]], list[str]]) -> Column:
    """Make a column of another's cells, a chunk at a time, once, and only if it is used."""
    spool = Spool()
    places: list[tuple[int, int]] = []
    is_whole = False

    def chunks() -> Iterator[str]:
        nonlocal is_whole
        made = len(places)
        for place in places[:made]:
            yield spool.get(*place).decode()
        for number, chunk in (
            () if is_whole else enumerate(islice(source.chunks(), made, None), made)
        ):
            derived = "\n".join(derive(chunk.split("\n")))
            if number == len(places):
                places.append(spool.put(derived.encode()))
            yield derived
        is_whole = True

    return Column(name, chunks)


class TableBuilder:
    """Spools a file's cells by column, so that any can be used later without a second reading."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self.names = list(names)
        self._spool = Spool()
        self._batches: list[tuple[int, NDArray[np.int64]]] = []
        self._lines: list[NDArray[np.int32]] = [np.empty(0, np.int32)]
        self._skipped: dict[str, tuple[int, int]] = {}

    def add(self, columns: Sequence[Sequence[str]], lines: Sequence[int]) -> None:
        """Append rows, given by column. Columns named later are empty in these rows."""
        if lines:
            chunks = (one_line_each(cells).encode(errors="replace") for cells in columns)
            self._batches.append((len(lines), np.array(list(map(self._spool.put, chunks)))))
            self._lines.append(np.fromiter(lines, np.int32))

    def skip(self, reason: str, line: int) -> None:
        """Count a line that is not a row."""
        count, first = self._skipped.get(reason, (0, line))
        self._skipped[reason] = count + 1, first

    def table(self, format_name: str) -> Table:
        """Return what was gathered."""
        spool, batches = self._spool, self._batches

        def column(index: int, name: str) -> Column:
            def chunks() -> Iterator[str]:
                for rows, places in batches:
                    is_stored = index < len(places)
                    yield spool.get(*places[index]).decode() if is_stored else "\n" * (rows - 1)

            return Column(name.strip() or f"field{index + 1}", chunks)

        lines = np.concatenate(self._lines)
        skips = [Skip(why, count, f"line {line}") for why, (count, line) in self._skipped.items()]
        columns = [column(index, name) for index, name in enumerate(self.names)]
        return Table(format_name, columns, len(lines), lines, skips)
