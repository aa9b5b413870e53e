"""Read text logs by a regular expression with named groups."""

from collections.abc import Iterable
from itertools import compress
from typing import cast

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.format import PLAIN
from lbsim.traces.formats.patterns import LONGEST_LINE, Pattern
from lbsim.traces.raw_table import Table, TableBuilder

Cells = list[str | None]


def read_log(blocks: Iterable[str], pattern: Pattern, unmatched: str = PLAIN.unmatched) -> Table:
    """Gather the named groups of each line that matches; `unmatched` describes the others."""
    if not pattern.names:
        raise ConfigError(r"pattern needs named groups, as in (?P<arrival>\S+) (?P<size>\S+)")
    builder = TableBuilder(pattern.names)
    first = 1
    for block in blocks:
        lines = range(first, first := first + block.count("\n"))
        columns, rejected = _match(block, pattern, lines.start)
        if rejected.count(None) < len(lines):
            is_row = [text is None for text in rejected]
            for line, text in zip(lines, rejected, strict=True):
                if text and len(text) > LONGEST_LINE:
                    builder.skip(f"of over {LONGEST_LINE:,} characters", line)
                elif text and not text.isspace():
                    builder.skip(unmatched, line)
            columns = [list(compress(cells, is_row)) for cells in columns]
            builder.add(list(map(_filled, columns)), list(compress(lines, is_row)))
        else:
            builder.add(list(map(_filled, columns)), lines)
    return builder.table("log")


def _match(block: str, pattern: Pattern, first_line: int) -> tuple[list[Cells], Cells]:
    """Return each group's text in each line, and the text of the lines that do not match."""
    if groups := pattern.split(block):
        return groups[:-1], groups[-1]
    texts = block[:-1].split("\n")
    matches = pattern.search(texts, first_line)
    columns = [[match and match[name] for match in matches] for name in pattern.names]
    pairs = zip(texts, matches, strict=True)
    return columns, [
        None if m and text.strip() and len(text) <= LONGEST_LINE else text for text, m in pairs
    ]


def _filled(cells: Cells) -> list[str]:
    return cast(list[str], cells) if all(cells) else [cell or "" for cell in cells]
