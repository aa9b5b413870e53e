"""Read the W3C extended log, whose `#Fields:` may change from one part of a file to the next."""

import re
from collections.abc import Iterable, Iterator

from lbsim.traces.raw_table import Table, TableBuilder
from lbsim.traces.read.named_rows import NamedRow, gather, numbered_lines

_FIELDS = re.compile(r"^#Fields:[ \t]*+[^\s,]++[ \t]", re.MULTILINE | re.IGNORECASE)
_CELL = re.compile(r'"(?:[^"]|"")*+"(?!\S)|\S++')


def is_w3c(head: str) -> bool:
    """Tell whether a file names its fields in a directive."""
    return bool(_FIELDS.search(head))


def read_w3c(blocks: Iterable[str]) -> Table:
    """Gather the rows under each `#Fields:`, with `#Software:` as the column `software`."""
    builder = TableBuilder()

    def rows() -> Iterator[NamedRow]:
        names: list[str] = []
        software: dict[str, str] = {}
        for line, text in numbered_lines(blocks):
            if text.startswith("#"):
                directive, _, value = text.partition(":")
                if directive.lower() == "#fields":
                    names = value.split()
                elif directive.lower() == "#software":
                    software = {"software": value.strip()[:60]}
            elif len(cells := _cells(text, len(names))) == len(names):
                yield line, dict(zip(names, cells, strict=True)) | software
            elif names:
                side = "fewer" if len(cells) < len(names) else "more"
                builder.skip(f"with {side} fields than #Fields names", line)
            else:
                builder.skip("above the header", line)

    return gather(rows(), builder, "w3c")


def _cells(text: str, width: int) -> list[str]:
    """Split at tabs or at spaces. IIS never quotes, so quotes count only if the row needs them."""
    cells = text.split("\t")
    if len(cells) != width:
        cells = text.split()
    if len(cells) != width:
        cells = _CELL.findall(text)
    return [cell.strip('"') for cell in cells] if '"' in text else cells
