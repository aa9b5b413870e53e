"""Take off what Kubernetes, Docker or syslog put before each line, keeping its time and host."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.errors import ConfigError
from lbsim.traces.formats.catalog import prefixes
from lbsim.traces.formats.patterns import compile_trusted
from lbsim.traces.raw_table import Column, TableBuilder, one_line_each
from lbsim.traces.read.decompress import LONGEST_ROW

_KEPT_GROUPS = ("log_time", "log_host")


def prefixes_of(lines: list[str]) -> Iterator[str]:
    """Yield the patterns of the prefixes that many of the lines have."""
    for text in prefixes():
        if 4 * sum(map(bool, map(compile_trusted(text).match, lines))) > len(lines):
            yield text


class Prefix:
    """Strips one prefix from the blocks of one file. Every line keeps its number."""

    def __init__(self, text: str) -> None:
        self._pattern = compile_trusted(text)
        self._groups = self._pattern.groupindex.keys()
        self._kept = TableBuilder([name for name in _KEPT_GROUPS if name in self._groups])
        self._lines = 0
        self._unfinished = ""

    def strip(self, block: str) -> str:
        """Return the next block without its prefixes; a line that has none stays as it is."""
        texts = block[:-1].split("\n")
        matches = list(map(self._pattern.match, texts))
        cells = [[(m and m[name]) or "" for m in matches] for name in self._kept.names]
        self._kept.add(cells, range(self._lines, self._lines + len(texts)))
        pairs = zip(texts, matches, strict=True)
        if "quoted" in self._groups:
            texts = [_unquoted(m["quoted"]) if m else text for text, m in pairs]
        else:
            texts = [text[m.end() :] if m else text for text, m in pairs]
        if "partial" in self._groups:
            self._join_parts(texts, matches)
        self._lines += len(texts)
        return "\n".join(texts) + "\n"

    def columns(self, lines: NDArray[np.int32]) -> list[Column]:
        """Return what the prefixes held, for the rows at these lines."""
        return [_at_lines(column, lines) for column in self._kept.table("").columns]

    def _join_parts(self, texts: list[str], matches: list[Any]) -> None:
        for place, match in enumerate(matches):
            if match and match["partial"]:
                self._unfinished += texts[place]
                texts[place] = ""
                if len(self._unfinished) > LONGEST_ROW:
                    line = self._lines + place + 1
                    raise ConfigError(f"line {line} is over 16 MB; write one job a line")
            elif self._unfinished:
                texts[place], self._unfinished = self._unfinished + texts[place], ""


def _unquoted(quoted: str) -> str:
    try:
        text: str = json.loads(quoted, strict=False)
    except ValueError:
        return quoted
    return text.rstrip("\r\n").replace("\n", " ")


def _at_lines(column: Column, lines: NDArray[np.int32]) -> Column:
    def chunks() -> Iterable[str]:
        first = 1
        for chunk in column.chunks():
            cells = chunk.split("\n")
            start, end = np.searchsorted(lines, np.array([first, first + len(cells)], lines.dtype))
            if start < end:
                yield one_line_each([cells[k] for k in (lines[start:end] - first).tolist()])
            first += len(cells)

    return Column(column.name, lambda: iter(chunks()))
