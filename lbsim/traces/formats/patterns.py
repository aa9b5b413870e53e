"""Regular expressions from a format file or a user. A user's run under a time limit."""

import math
import re
import time
import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import regex

from lbsim.config.errors import ConfigError

LONGEST_LINE = 32_000
_LONGEST_PATTERN = 2000
_MOST_STEPS = 200_000
_SECONDS_A_BLOCK = 3.0
_COUNT = re.compile(r"(\)?)\{(\d*),?(\d*)\}")


class Pattern:
    """A compiled pattern."""

    def __init__(self, text: str, is_trusted: bool = False) -> None:
        self._is_trusted = is_trusted
        self._compiled: Any = re.compile(text) if is_trusted else _compile(text)
        self.names: list[str] = sorted(
            self._compiled.groupindex, key=self._compiled.groupindex.__getitem__
        )

    @classmethod
    def of_format(cls, text: str, is_trusted: bool) -> "Pattern":
        """Compile a format file's pattern."""
        return cls(_verbose_if_long(text), is_trusted)

    def search(self, texts: Sequence[str], first_line: int | None = None) -> list[Any]:
        """Search each text of a block; a text that is too long has no match."""
        if max(map(len, texts), default=0) > LONGEST_LINE:
            texts = [text if len(text) <= LONGEST_LINE else "" for text in texts]
        if self._is_trusted:
            return list(map(self._compiled.search, texts))
        found: list[Any] = []
        deadline = time.thread_time() + _SECONDS_A_BLOCK
        try:
            for text in texts:
                allowance = max(deadline - time.thread_time(), 1e-6)
                found.append(self._compiled.search(text, timeout=allowance))
        except (TimeoutError, MemoryError):
            place = "" if first_line is None else f" at line {first_line + len(found)}"
            raise ConfigError(
                f"pattern takes too long{place}; start it with ^ and take out repeats "
                "inside repeats, such as (a+)+"
            ) from None
        return found

    def count(self, texts: Sequence[str]) -> int:
        """Count the texts that match."""
        return len(texts) - self.search(texts).count(None)

    def split(self, block: str) -> list[list[str | None]] | None:
        """Match each line of a block in one call, which makes no object a line.

        Return a list for each named group, then one that is None but for the lines that do not
        match. Return None where only `search` will do: for a user's pattern, for long lines, and
        if a match ran on past the end of its line.
        """
        starts = range(0, len(block), LONGEST_LINE // 2)
        if not self._is_trusted or any(block.find("\n", at, at + starts.step) < 0 for at in starts):
            return None
        parts, width = self._of_lines.split(block), self._of_lines.groups + 1
        if len(parts) // width != block.count("\n"):
            return None
        groups = [*map(self._compiled.groupindex.__getitem__, self.names), width - 1]
        return [parts[group::width] for group in groups]

    def values(self, cells: Sequence[str], name: str) -> list[str]:
        """Return the text of one group in each cell, empty where there is no match."""
        if groups := self.split("\n".join(cells) + "\n"):
            return [value or "" for value in groups[self.names.index(name)]]
        return [(match and match[name]) or "" for match in self.search(cells)]

    @cached_property
    def _of_lines(self) -> re.Pattern[str]:
        text, flags = self._compiled.pattern.removeprefix("(?x)"), self._compiled.flags
        skip = "" if text.startswith("^") else ".*?"
        return re.compile(rf"^(?:{skip}(?:{text}).*+|(.*+))\n", flags | re.MULTILINE)


def compile_trusted(text: str) -> re.Pattern[str]:
    """Compile a pattern from one of lbsim's own files."""
    return re.compile(_verbose_if_long(text))


def _verbose_if_long(text: str) -> str:
    """Have a pattern of several lines ignore its spaces and line ends."""
    return f"(?x){text}" if "\n" in text.strip() else text.strip("\n")


def _compile(pattern: str) -> regex.Pattern[str]:
    """Compile with `regex`, which has a timeout, but only what `re` accepts: no recursion."""
    if len(pattern) > _LONGEST_PATTERN:
        raise ConfigError(f"pattern is over {_LONGEST_PATTERN:,} characters; shorten it")
    pattern = re.sub(r"(?<!\\)\(\?<(?=\w+>)", "(?P<", pattern)
    try:
        with warnings.catch_warnings(action="ignore"):
            re.compile(pattern)
        if _unrolled_length(pattern) > _MOST_STEPS:
            raise ConfigError("pattern has repeat counts that are too large; use + or * for them")
        return regex.compile(pattern)
    except (re.error, regex.error, OverflowError, RecursionError) as error:
        raise ConfigError(f"pattern is not a regular expression: {error}") from None


def _unrolled_length(pattern: str) -> int:
    """Bound the size of the compiled pattern, in which `regex` writes counted repeats out."""
    # Spaces and comments may stand inside a count, or between it and the group that it repeats.
    hides_groups = "#" in pattern
    counts = _COUNT.findall(re.sub(r"#.*\n(?=[\d\s,#]*\})|\s", "", pattern))
    of_groups = [max(int(least or 0), 1) for close, least, _ in counts if close or hides_groups]
    of_atoms = [int(least or 0) for close, least, _ in counts if not (close or hides_groups)]
    return math.prod(of_groups) * (len(pattern) + sum(of_atoms))
