"""Tables and text that fit the terminal, or 80 columns in a pipe; `COLUMNS` overrides either.

A table that is too wide has three remedies: its first columns can become headings above their
rows, its cells can wrap, and its columns can be divided among several blocks, each of which
repeats the columns that name a row. Of the layouts that fit, the one of fewest lines is printed.
"""

import os
import shutil
import sys
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, pairwise, takewhile, zip_longest

from rich.cells import cell_len

from lbsim.report.line_breaks import fold, pieces, printable, wrap

__all__ = ["print_definitions", "print_table", "print_text", "printable", "table_lines"]

_GAP = 2
_INDENT = 2
_NARROWEST = 40
_WIDEST_PROSE = 100
_HEIGHTS = (1, 2, 3, 6, sys.maxsize)
"""The limits on the lines of a cell that are tried."""
_ROWS_JUDGED = 200
"""Layouts are compared on this many rows, though their widths suit all."""

_Row = Sequence[str]
_Block = dict[int, int]
"""The width of each column that a block shows."""


class _Title(str):
    """A line that a terminal shows in bold."""


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], groups: int = 0, labels: int = 0
) -> None:
    """Print a table without its empty columns.

    The first `groups` columns and the next `labels` say what a row is about, from the general to
    the particular. By default the first column alone does.
    """
    _print(table_lines(headers, rows, _terminal_width(), groups, labels))


def print_definitions(entries: Iterable[tuple[str, str]], margin: int, indent: int = 0) -> None:
    """Print terms, each with a text that begins at the `margin`: beside the term, or below it."""
    width = _terminal_width()
    margin = min(margin, width // 2)
    for term, text in entries:
        first, *rest = wrap(printable(term), width - indent - _INDENT)
        lines = [" " * indent + first, *(" " * (indent + _INDENT) + line for line in rest)]
        texts = list(wrap(printable(text), width - margin)) if text else []
        if texts and cell_len(lines[-1]) + _GAP <= margin:
            lines[-1] = _padded(lines[-1], margin) + texts.pop(0)
        _print([*lines, *(" " * margin + line for line in texts)])


def print_text(text: str = "", err: bool = False, indent: int = 0) -> None:
    """Print prose, with its later lines indented. In a pipe it is not wrapped, for grep's sake."""
    stream, text = sys.stderr if err else sys.stdout, printable(text)
    if stream.isatty():
        width = min(_terminal_width(), _WIDEST_PROSE) - indent
        text = "\n".join(f"\n{' ' * indent}".join(wrap(part, width)) for part in text.split("\n"))
    _print([text], err)


def table_lines(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    width: int,
    groups: int = 0,
    labels: int = 0,
) -> list[str]:
    """Return the lines of a table, none wider than `width`."""
    cells = [[printable(cell) for cell in row] for row in rows]
    kept = [column for column in range(len(headers)) if any(row[column] for row in cells)]
    if not kept:
        return []
    keys = min(sum(column < max(groups + labels, 1) for column in kept), len(kept) - 1)
    names = [printable(headers[column]) for column in kept]
    cells = [[row[column] for column in kept] for row in cells]
    sample = cells[:_ROWS_JUDGED]

    def cost(layout: _Layout) -> int:
        # Rows are hard to compare if each has a heading of its own, so that costs extra.
        parts_rows = keys > 0 and len(layout.headings) == keys
        return sum(1 for _ in layout.lines(names, sample)) + 2 * len(sample) * parts_rows

    return list(min(_layouts(names, cells, keys, width), key=cost).lines(names, cells))


@dataclass(frozen=True)
class _Layout:
    width: int
    headings: Sequence[int]
    """The columns that are shown as headings above their rows."""
    blocks: Sequence[_Block]

    def lines(self, names: _Row, rows: Sequence[_Row]) -> Iterator[str]:
        def settings(row: _Row) -> list[str]:
            return [_setting(names[at], row[at]) for at in self.headings]

        sections = [(said, list(section)) for said, section in groupby(rows, settings)]
        titles = list(self._titles([said for said, _ in sections], len(sections) < len(rows)))
        indent = " " * _INDENT * bool(self.headings)
        for number, block in enumerate(self.blocks):
            yield from [""] * (number > 0)
            yield from (_Title(indent + line) for line in _row_lines(names, block, is_header=True))
            yield "─" * (len(indent) + _total(block.values()))
            for title, (_, section) in zip(titles, sections, strict=True):
                yield from map(_Title, title)
                yield from (indent + line for row in section for line in _row_lines(row, block))

    def _titles(self, sections: list[list[str]], may_join: bool) -> Iterator[list[str]]:
        """Yield each heading: on one line, or else with a line for each setting that changed."""
        joined = [", ".join(said) for said in sections]
        if may_join and all(len(fold(line, self.width)) == 1 for line in joined):
            yield from ([line] * bool(line) for line in joined)
            return
        for before, said in pairwise([[], *sections]):
            same = len(list(takewhile(bool, map(str.__eq__, before, said))))
            yield [line for text in said[same:] for line in fold(text, self.width)]


def _setting(name: str, value: str) -> str:
    return f"{name}{': ' if ' = ' in value else ' = '}{value or 'none'}" if name else value


def _row_lines(row: _Row, block: _Block, is_header: bool = False) -> Iterator[str]:
    cells = [fold(row[column], width) for column, width in block.items()]
    if is_header:  # Headers stand on the rule.
        cells = [[""] * (max(map(len, cells)) - len(cell)) + cell for cell in cells]
    for parts in zip_longest(*cells, fillvalue=""):
        yield (" " * _GAP).join(map(_padded, parts, block.values())).rstrip()


def _layouts(names: _Row, rows: Sequence[_Row], keys: int, width: int) -> Iterator[_Layout]:
    """Yield the layouts that fit, the plainest first. The first `keys` columns name a row."""
    texts = [set(column) for column in zip(*rows, strict=True)]
    full = [
        max(cell_len(line) for text in (name, *own) for line in text.split("\n"))
        for name, own in zip(names, texts, strict=True)
    ]
    if _total(full) <= width:
        yield _Layout(width, (), [dict(enumerate(full))])
        return

    @cache
    def need(column: int, height: int) -> int:
        """Return the least width at which no cell is taller than this, nor has a piece divided."""
        limits = dict.fromkeys(texts[column], height) | {names[column]: max(height, 3)}
        parts = (part for text in limits for line in text.split("\n") for part in pieces(line))
        least = max(map(cell_len, parts), default=1)

        def suffices(room: int) -> bool:
            return all(len(wrap(text, room)) <= most for text, most in limits.items())

        return least + bisect_left(range(least, full[column]), True, key=suffices)

    constant = {column for column in range(keys) if len(texts[column]) == 1}
    choices = [(), *(tuple(sorted({*range(count), *constant})) for count in range(keys + 1))]
    for headings in dict.fromkeys(choices):
        room = width - _INDENT * bool(headings)
        for height in _HEIGHTS:
            needs = {at: need(at, height) for at in range(len(names)) if at not in headings}
            if len(headings) == keys and height == _HEIGHTS[-1]:  # The last resort always fits.
                needs = {column: min(least, room) for column, least in needs.items()}
            if blocks := _blocks(needs, keys, room):
                yield _Layout(width, headings, [_widened(block, full, room) for block in blocks])


def _blocks(needs: _Block, keys: int, room: int) -> list[_Block]:
    """Divide columns evenly among the fewest blocks that fit, or return none."""
    repeated = {column: need for column, need in needs.items() if column < keys}

    def packed(limit: int) -> list[_Block]:
        blocks: list[_Block] = []
        for column, need in needs.items():
            if column in repeated:
                continue
            if not blocks or _total([*blocks[-1].values(), need]) > limit:
                blocks.append(dict(repeated))
            blocks[-1][column] = need
        return blocks

    fewest = packed(room)
    if any(_total(block.values()) > room for block in fewest):
        return []
    return packed(bisect_left(range(room), True, key=lambda to: len(packed(to)) <= len(fewest)))


def _widened(block: _Block, full: Sequence[int], room: int) -> _Block:
    """Give the spare room to the columns that lack the least of their full width."""
    widths = dict(block)
    for column in sorted(block, key=lambda column: full[column] - block[column]):
        widths[column] = min(full[column], widths[column] + room - _total(widths.values()))
    return widths


def _total(widths: Iterable[int]) -> int:
    return sum(width + _GAP for width in widths) - _GAP


def _padded(text: str, width: int) -> str:
    return text + " " * (width - cell_len(text))


def _terminal_width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def _print(lines: Iterable[str], err: bool = False) -> None:
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    has_bold = stream.isatty() and os.environ.get("TERM") != "dumb"
    text = "".join(
        f"\x1b[1m{line}\x1b[0m\n" if has_bold and isinstance(line, _Title) else f"{line}\n"
        for line in lines
    )
    if not "─".encode(encoding, "ignore"):
        text = text.replace("─", "-")
    # Where the output cannot carry a character, a stand-in is better than no results.
    stream.write(text.encode(encoding, "replace").decode(encoding))
