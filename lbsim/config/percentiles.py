"""The names of percentiles: `p95` of a distribution, and `p95_response` as a metric."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

from lbsim.config.errors import brief
from lbsim.config.spec import normal_key
from lbsim.config.values import parse_value

MAX_PERCENTILES = 100
MEASURES = ("response", "wait", "slowdown")
"""What there are percentiles of, in the order of their columns."""
USUAL_PERCENTILES = (
    *("p50_response", "p90_response", "p95_response", "p99_response", "p999_response"),
    *("p99_wait", "p99_slowdown"),
)
"""Those that every point has."""

_PERCENTILE = re.compile(r"p([0-9]{1,2})(?:[._]([0-9]{1,7})|([0-9]{0,6}[1-9]))?")
_NAMED = {"min": 0.0, "median": 0.5, "p100": 1.0, "max": 1.0}


def chance_of(key: str) -> float | None:
    """Return the share of values up to the point that a key names: p999 and p99.9 give 0.999."""
    if key in _NAMED or not (found := _PERCENTILE.fullmatch(key)):
        return _NAMED.get(key)
    return float(Decimal(f"{found[1]}.{found[2] or found[3] or 0}") / 100)


def key_of(chance: float) -> str:
    """Return the one spelling of a point's name."""
    if chance in (0, 1):
        return "max" if chance else "min"
    digits = f"{chance:.9f}"[2:].rstrip("0").ljust(2, "0")
    return f"p{int(digits) if len(digits) == 2 else digits}"


class Percentile(NamedTuple):
    """The least value of a measure that has `share` of the jobs at or under it."""

    measure: str
    share: float

    @property
    def name(self) -> str:
        return f"{key_of(self.share)}_{self.measure}"


@lru_cache(maxsize=1024)
def percentile_of(metric: str) -> Percentile | None:
    """Return the percentile that a metric such as `p95_wait` is, or None if it is none."""
    key, _, measure = metric.rpartition("_")
    share = chance_of(key) if measure in MEASURES and key.startswith("p") else None
    return Percentile(measure, share) if share and share < 1 else None


def metric_spelling(name: object) -> str:
    """Fold a metric's name to that of its column: `P99.9-response` is `p999_response`."""
    key = normal_key(name)
    return found.name if (found := percentile_of(key)) else key


def read_percentiles(given: Any) -> list[str]:
    """Return the metrics that the setting `percentiles` names, as in [75, "p75", "p75_wait"]."""
    items = _listed(given)
    if len(items) > MAX_PERCENTILES:
        raise ValueError(f"{len(items):,} are over the limit of {MAX_PERCENTILES}; list fewer")
    return list(dict.fromkeys(map(_read_percentile, items)))


def with_percentiles(settings: Mapping[str, Any], metrics: Iterable[str]) -> dict[str, Any]:
    """Return settings whose runs report these metrics, of which some may be percentiles."""
    further = [name for name in metrics if percentile_of(name) and name not in USUAL_PERCENTILES]
    if not further:
        return dict(settings)
    return {**settings, "percentiles": [*_listed(settings.get("percentiles")), *further]}


def _listed(given: Any) -> Sequence[Any]:
    if type(given).__module__ == "numpy":
        given = given.tolist()
    if isinstance(given, str):
        words = (word.strip() for word in given.strip("[] ").split(","))
        return [parse_value(word) for word in words if normal_key(word) not in ("", "none")]
    return given if isinstance(given, list | tuple | range) else [given] * (given is not None)


def _read_percentile(given: object) -> str:
    if isinstance(given, Real) and not isinstance(given, bool):
        number = float(given)
        if 0 < number < 1:
            raise ValueError(
                f"{number:g} could be a share or a percentage; write {100 * number:.9g} for the "
                f'share, or "p{number:.7g}" for the percentage'
            )
        given = f"p{number:.9g}"
    key = normal_key(given)
    if found := percentile_of(key) or percentile_of(f"{key}_response"):
        return found.name
    raise ValueError(
        f"{brief(given)} is not a percentile between 0 and 100; write 75 or 99.99 for one of the "
        'response time, or a name such as "p95_wait" or "p90_slowdown"'
    )


def in_order(metrics: Iterable[str]) -> tuple[Percentile, ...]:
    """Return the percentiles among some metrics, once each, in the order of their columns."""
    found = set(filter(None, map(percentile_of, metrics)))
    return tuple(sorted(found, key=lambda each: (MEASURES.index(each.measure), each.share)))
