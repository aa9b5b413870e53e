"""Read lines whose every field has a label: LTSV (`a:1<tab>b:2`) and logfmt (`a=1 b="2"`)."""

import re
from collections.abc import Iterable, Iterator

from lbsim.traces.formats.extra_fields import labelled_fields
from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.named_rows import NamedRow, gather, numbered_lines

_STARTS = {
    "ltsv": re.compile(r"[A-Za-z_@][\w.-]*+:[^\t]*+\t[A-Za-z_@][\w.-]*+:"),
    "logfmt": re.compile(r'\s*+[A-Za-z_@][\w.-]*+=(?:"[^"]*+"|\S*+)(?: [-+]\d{4})?,? ++[\w.@-]++='),
}


def labelled_syntax(lines: list[str]) -> str | None:
    """Name the syntax that many of the lines are in, if there is one."""
    for syntax, start in _STARTS.items():
        if 4 * sum(bool(start.match(line)) for line in lines) > len(lines):
            return syntax
    return None


def read_labelled(blocks: Iterable[str], syntax: str) -> Table:
    """Make a column of each label."""
    builder = TableBuilder()

    def rows() -> Iterator[NamedRow]:
        for line, text in numbered_lines(blocks):
            if not _STARTS[syntax].match(text):
                builder.skip("with no labelled fields", line)
            elif syntax == "ltsv":
                yield line, dict(field.split(":", 1) for field in text.split("\t") if ":" in field)
            else:
                yield line, labelled_fields(text)

    return gather(rows(), builder, syntax)
