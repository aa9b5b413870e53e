"""Read columns of fixed width under a rule of dashes, as sacct prints them."""

import re
from collections.abc import Iterable, Iterator

from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.named_rows import NamedRow, gather, numbered_lines

_RULE = re.compile(r" *+-{2,}+(?: ++-++)++ *+")
_LINES_ABOVE = 30


def is_fixed_width(lines: list[str]) -> bool:
    """Tell whether a header with a rule under it stands near the top."""
    return any(map(_RULE.fullmatch, lines[1:_LINES_ABOVE]))


def read_fixed_width(blocks: Iterable[str]) -> Table:
    """Cut each row where the rule above it has gaps, so that an empty cell keeps its place."""
    builder = TableBuilder()

    def rows() -> Iterator[NamedRow]:
        spans: dict[str, tuple[int, int]] = {}
        for line, text, below in _with_next(numbered_lines(blocks)):
            if _RULE.fullmatch(below):
                spans = _spans(text, below)
            elif spans and not _RULE.fullmatch(text):
                if cells := _cut(text, list(spans.values())):
                    yield line, dict(zip(spans, cells, strict=True))
                else:
                    builder.skip("out of line with the header", line)

    return gather(rows(), builder, "fixed-width")


def _with_next(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str, str]]:
    line, text = next(lines)
    for next_line, below in lines:
        yield line, text, below
        line, text = next_line, below
    yield line, text, ""


def _spans(header: str, rule: str) -> dict[str, tuple[int, int]]:
    spans = [dashes.span() for dashes in re.finditer("-+", rule)]
    # A header that was pasted has often lost the spaces before its first name.
    names = header.split()
    if len(names) != len(spans):
        names = [header[start:end].strip() for start, end in spans]
    named: dict[str, tuple[int, int]] = {}
    for place, (name, span) in enumerate(zip(names, spans, strict=True), 1):
        named[name if name and name not in named else f"field{place}"] = span
    return named


def _cut(text: str, spans: list[tuple[int, int]]) -> list[str] | None:
    cells = text.split()
    is_squeezed = len(cells) == len(spans) and len(text) <= spans[-1][0]
    if not is_squeezed and not any(text[end : end + 1].strip() for _, end in spans[:-1]):
        last = text[spans[-2][1] :]
        return [*(text[start:end].strip() for start, end in spans[:-1]), last.strip()]
    # A row that has moved can still be read if none of its cells is empty.
    return cells if len(cells) == len(spans) else None
