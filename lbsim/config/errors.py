"""The error for bad input, and help in wording it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher

OUT_OF_MEMORY = (
    "memory ran out; lower replications, servers, timeline, memory_limit or workers, record "
    "fewer jobs, or read a window of the trace"
)

_MOST_CHOICES = 100
_SHORTEST_MISSPELT, _SHORTEST_MISSPELT_TWICE = 3, 8


class ConfigError(ValueError):
    """Bad input. The message names the setting and how to mend it."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place` (a file or a setting) before the message of any ConfigError raised inside."""
    try:
        yield
    except ConfigError as error:
        if place:
            error.args = (f"{place}: {error}",)
        raise


@contextmanager
def explaining_memory() -> Iterator[None]:
    """Turn a MemoryError into a message that names the settings to lower."""
    try:
        yield
    except MemoryError:
        raise ConfigError(OUT_OF_MEMORY) from None


def unknown(kind: str, name: object, valid: Iterable[str]) -> ConfigError:
    """Build the error for a wrong name, with the one that it misspells or else the valid ones."""
    choices = sorted(valid)
    message = f"unknown {kind} {brief(name)}"
    if (meant := misspelt(str(name), choices)) is not None:
        return ConfigError(f"{message}; did you mean {meant!r}?")
    if not choices:
        return ConfigError(f"{message}; there is none to set, so leave it out")
    more = f" and {len(choices) - _MOST_CHOICES:,} more" * (len(choices) > _MOST_CHOICES)
    return ConfigError(f"{message}; choose from {', '.join(choices[:_MOST_CHOICES])}{more}")


def misspelt(name: str, valid: Iterable[str]) -> str | None:
    """Return the valid name that this one is a slip of the hand from, if there is one.

    A name that is merely alike means something else, as `median` and `mean` do, and whoever
    followed such a hint would get the answer to another question.
    """
    near = [choice for choice in valid if _is_slip(name.lower(), choice.lower())]
    return max(near, key=lambda c: SequenceMatcher(None, name.lower(), c).ratio(), default=None)


def _is_slip(typed: str, meant: str) -> bool:
    numbers = [re.findall(r"\d+", text) for text in (typed, meant)]
    if all(numbers) and numbers[0] != numbers[1]:
        return False  # p95 is not p99.
    words = [re.split(r"[-_ ]", text) for text in (typed, meant)]
    typed, meant = ("".join(parts) for parts in words)
    if min(len(typed), len(meant)) < _SHORTEST_MISSPELT:
        return typed == meant
    # Words that both have do not count as length: max_response is not mean_response.
    differing = [set(own) - set(other) for own, other in (words, words[::-1])]
    is_long = min(sum(map(len, parts)) for parts in differing) >= _SHORTEST_MISSPELT_TWICE
    return _is_within(typed, meant, edits=1 + is_long)


def _is_within(first: str, second: str, edits: int) -> bool:
    """Tell whether so many letters added, dropped, changed or swapped make one text the other."""
    if first == second or not edits:
        return first == second
    same = next(k for k in range(len(first) + 1) if first[k : k + 1] != second[k : k + 1])
    first, second = first[same:], second[same:]
    skips = [(1, 0), (0, 1), (1, 1), *[(2, 2)] * (first[:2] == second[:2][::-1])]
    return any(_is_within(first[a:], second[b:], edits - 1) for a, b in skips)


def limit_text(limit: float) -> str:
    """Write a limit for people: 4,000,000 or 0.001, but 1e-30."""
    if limit and not 1e-6 <= abs(limit) <= 1e12:
        return f"{limit:.3g}".replace("e+", "e").replace("e-0", "e-")
    return f"{limit:,.12f}".rstrip("0").removesuffix(".")


def brief(value: object) -> str:
    """Quote a user's value, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."
