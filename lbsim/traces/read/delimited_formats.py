"""Read a delimited file, with the names and the quoting that its format may give it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.catalog import is_built_in
from lbsim.traces.formats.format import Format
from lbsim.traces.formats.patterns import Pattern
from lbsim.traces.formats.recognition import has_columns_of
from lbsim.traces.raw_table import Table
from lbsim.traces.read.csv_rows import long_fields, read_delimited
from lbsim.traces.read.csv_sniffing import Layout, find_layout
from lbsim.traces.spec import TraceSpec


def read_with_layout(
    head: str, rest: Iterator[str], file: Path, spec: TraceSpec, formats: Sequence[Format]
) -> tuple[Table, Format | None]:
    """Read the rows; also return the format, if it is one that has no header."""
    blocks: Iterator[str] = chain([head], rest)
    with long_fields():
        if known := next((k for k in formats if _has_comments_of(head, file, spec, k)), None):
            layout = Layout(known.separator or " ", spec.columns or known.fields, 0, known.quotes)
            blocks = (_without_comments(block, known) for block in blocks)
            return read_delimited(blocks, layout, "csv"), known
        layout = find_layout(head, spec.separator, spec.quotes)
        if spec.columns and len(spec.columns) > len(layout.names) and layout.header_line:
            raise ConfigError(
                f"columns has {len(spec.columns)} names, but the file has {len(layout.names)} "
                "fields; correct the list, or set separator"
            )
        headless = (
            k for k in formats if not k.comment and _is_row_of(head.lstrip().split("\n", 1)[:1], k)
        )
        known = None if spec.columns else next(headless, None)
        names = spec.columns or (known.fields[: len(layout.names)] if known else ())
        layout = replace(layout, names=names + layout.names[len(names) :])
        for other in formats:
            is_its = len(formats) == 1 or has_columns_of(layout.names, other)
            is_its &= not head.lstrip().startswith('"')
            if is_its and other.separator == layout.separator and not other.quotes:
                layout = replace(layout, quotes=False)
        return read_delimited(blocks, layout, "csv"), known


def _has_comments_of(head: str, file: Path, spec: TraceSpec, known: Format) -> bool:
    """Recognise a format with no header by its rows, and by its comments or the file's name."""
    if not known.comment or spec.format != "auto":
        return bool(known.comment)
    is_named = f".{known.name}" in file.name.lower() or head.lstrip().startswith(known.comment)
    rows = (
        _without_comments(head, known).lstrip().split("\n")[:100]
        if is_named and not spec.separator
        else []
    )
    return _is_row_of(rows, known)


def _is_row_of(lines: list[str], known: Format) -> bool:
    return bool(known.row and Pattern(f"^(?:{known.row})", is_built_in(known)).count(lines))


def _without_comments(block: str, known: Format) -> str:
    return re.sub(rf"(?m)^[ \t]*{re.escape(known.comment)}.*", "", block)
