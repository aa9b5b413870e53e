"""Breaks text into lines for a terminal, where a wide character takes two columns."""

import re
from functools import lru_cache

from rich.cells import cell_len, chop_cells

_PIECE = re.compile(
    r"""(?:
        \ ±\                                            # a value and its half-width
      | (?<=\d)\ (?=(?:[µm]?s|min|h)\b(?![-=]|\ =)) # a number and its unit
      | \ (?==\ )                                       # a name and its equals sign
      | (?<=\(no)\ (?=interval)
      | [^ ]
    )+""",
    re.VERBOSE,
)


def pieces(text: str) -> list[str]:
    """Return the parts of a text that no line break may divide."""
    return _PIECE.findall(text)


@lru_cache(maxsize=1 << 14)
def wrap(text: str, width: int) -> tuple[str, ...]:
    """Break text at spaces. A piece that is wider than a line stays whole, on a line alone."""
    lines = []
    for paragraph in text.split("\n"):
        if cell_len(paragraph) <= width:
            lines.append(paragraph)
            continue
        line = ""
        for piece in pieces(paragraph):
            if line and cell_len(f"{line} {piece}") > width:
                lines.append(line)
                line = ""
            line = f"{line} {piece}" if line else piece
        lines.append(line)
    return tuple(lines)


def fold(text: str, width: int) -> list[str]:
    """Wrap text, and as a last resort divide any piece that is wider than a line."""
    return [
        part
        for line in wrap(text, width)
        for part in (chop_cells(line, width) if cell_len(line) > width else [line])
    ]


def printable(value: object) -> str:
    """Show control characters, which a terminal would obey."""
    if (text := str(value)).isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
