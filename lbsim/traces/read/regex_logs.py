"""Read text logs by a regular expression with named groups."""

import math
import re
import time
import warnings
from collections.abc import Iterable

import regex

from lbsim.config.errors import ConfigError
from lbsim.traces.raw_table import Table, TableBuilder

_LONGEST_PATTERN = 2000
_MOST_STEPS = 200_000
_LONGEST_LINE = 32_000
_SECONDS_A_BLOCK = 3.0
_COUNT = re.compile(r"(\)?)\{(\d*),?(\d*)\}")


def read_log(blocks: Iterable[str], pattern: str, format_name: str) -> Table:
    """Gather the named groups of each line that matches."""
    compiled = _compile(pattern)
    builder = TableBuilder(sorted(compiled.groupindex, key=compiled.groupindex.__getitem__))
    line = 0
    for block in blocks:
        rows, lines, allowance = [], [], _SECONDS_A_BLOCK
        for text in block[:-1].split("\n"):
            line += 1
            if len(text) > _LONGEST_LINE:
                builder.skip(f"of over {_LONGEST_LINE:,} characters", line)
            elif text.strip():
                began = time.thread_time()
                found = _search(compiled, text, allowance, line)
                allowance = max(allowance - (time.thread_time() - began), 1e-6)
                if found:
                    rows.append(found.groupdict(""))
                    lines.append(line)
                else:
                    builder.skip("not matching the pattern", line)
        builder.add([[row[name] for row in rows] for name in builder.names], lines)
    return builder.table(format_name)


def _search(
    compiled: regex.Pattern[str], text: str, seconds: float, line: int
) -> regex.Match[str] | None:
    try:
        return compiled.search(text, timeout=seconds)
    except (TimeoutError, MemoryError):
        raise ConfigError(
            f"pattern takes too long at line {line}; start it with ^ and take out repeats "
            "inside repeats, such as (a+)+"
        ) from None


def _compile(pattern: str) -> regex.Pattern[str]:
    """Compile with `regex`, which has a timeout, but only what `re` accepts: no recursion."""
    if len(pattern) > _LONGEST_PATTERN:
        raise ConfigError(f"pattern is over {_LONGEST_PATTERN:,} characters; shorten it")
    pattern = re.sub(r"(?<!\\)\(\?<(?=\w+>)", "(?P<", pattern)
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = re.compile(pattern)
        if not plain.groupindex:
            raise ConfigError(r"pattern needs named groups, as in (?P<arrival>\S+) (?P<size>\S+)")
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
