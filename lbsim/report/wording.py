"""How figures and the report spell metrics, settings and users' text."""

import textwrap
from collections.abc import Mapping
from numbers import Real
from typing import Any

from lbsim.config.sweep import CASE
from lbsim.results.metric_names import metric_name as metric_name

_HEADINGS = {
    "slo_miss_rate": "SLO misses",
    "slo_attainment": "within the SLO",
    "failure_rate": "failures",
}
_MOST_LINES = 3


def metric_heading(metric: str) -> str:
    """Return a metric's name as the heading of a column, as in `99th percentile`."""
    name = metric_name(metric).replace("-percentile response time", " percentile")
    return _HEADINGS.get(metric, name.replace("response time", "response"))


def outcome_heading(metric: str) -> str:
    """Return the heading of a narrow column beside a latency."""
    return "failures" if metric == "failure_rate" else metric


def value_text(value: object) -> str:
    """Spell a setting's value, with control characters made visible."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return f"{float(value):,.12g}"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def settings_text(settings: Mapping[str, Any], joint: str = ", ") -> str:
    """Spell a place in a sweep, as in `load = 0.9, servers = 100`."""
    return joint.join(
        value_text(value) if name == CASE else f"{name} = {value_text(value)}"
        for name, value in settings.items()
    )


def among(count: int, total: int, noun: str = "scenario", word: str = "in") -> str:
    """Say in how many of the scenarios something holds."""
    if count == total:
        return f" {word} every {noun}" * (total > 1)
    return f" {word} {count:,} of {total:,} {noun}s"


def drawable(text: str, width: int = 34) -> str:
    """Wrap text for a figure, and keep Matplotlib from reading `$` as mathematics."""
    lines = []
    for line in text.split("\n"):
        pieces = textwrap.wrap(line, width, break_on_hyphens=False)
        # Long names mostly differ at their ends, so the middle is what goes.
        lines += pieces if len(pieces) <= _MOST_LINES else [pieces[0], "…", *pieces[-2:]]
    return "\n".join(lines).replace("$", r"\$")
