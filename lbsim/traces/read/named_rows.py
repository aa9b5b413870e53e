"""Gather rows that name their own fields, as those of JSON, XML and LTSV do."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import MOST_COLUMNS, Table, TableBuilder
from lbsim.traces.read.decompress import check_rows

_CELLS_A_BATCH = 1 << 19
NamedRow = tuple[int, Mapping[str, str]]
"""A row's line, and its cells by name."""


def numbered_lines(blocks: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not empty, each with its number."""
    lines = chain.from_iterable(block[:-1].split("\n") for block in blocks)
    return ((line, text) for line, text in enumerate(lines, 1) if text and not text.isspace())


def gather(rows: Iterable[NamedRow], builder: TableBuilder, syntax: str) -> Table:
    """Make a column of each name, empty in the rows that lack it."""
    known: dict[str, None] = {}
    batch: list[Mapping[str, str]] = []
    lines: list[int] = []
    characters = stored = 0

    def store() -> None:
        check_rows(stored + len(batch))
        builder.add([[row.get(name, "") for row in batch] for name in known], lines)

    for line, row in rows:
        if not row.keys() <= known.keys():
            known.update(dict.fromkeys(islice(row, MOST_COLUMNS + 1)))
            if len(known) > MOST_COLUMNS:
                raise ConfigError(f"by line {line} it has over {MOST_COLUMNS:,} fields; keep fewer")
        batch.append(row)
        lines.append(line)
        characters += sum(map(len, row.values()))
        if len(batch) * (len(known) + 4) + characters > _CELLS_A_BATCH:
            store()
            batch, lines, characters, stored = [], [], 0, stored + len(batch)
    if known:
        store()
    builder.names = list(known)
    return builder.table(syntax)
