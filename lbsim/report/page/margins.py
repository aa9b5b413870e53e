"""By how much a policy loses, in words: "takes 1.2 to 2.2 times as long".

A range spans the 95% intervals of all the ratios that it stands for, and is rounded outward to two
digits. So it is short to read, and yet claims no more than the runs showed.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lbsim.report.numbers import percent, supported
from lbsim.report.page.standings import Entry
from lbsim.results.compare.comparison import IN_ONE_RUN
from lbsim.results.metrics import FRACTIONS, is_metric
from lbsim.results.units import Units

_VAGUEST_BASE = 0.25
"""A ratio to a value with a wider relative half-width has no symmetric interval."""
_IN_PERCENT_BELOW = 1.15


class Contest(NamedTuple):
    """A scenario's leader, and the policies to set against it. The closest of them counts."""

    leader: Entry
    behind: Sequence[Entry]


def margin(contests: Sequence[Contest], metric: str, units: Units, loser: str) -> str:
    """Say how far the `loser` is behind, as a clause; "" if nobody is."""
    contests = [contest for contest in contests if contest.behind]
    if not contests:
        return ""
    if metric in FRACTIONS or not all(map(_has_ratios, contests)):
        own = _values([contest.leader for contest in contests], metric, units)
        others = _values([contest.behind[0] for contest in contests], metric, units)
        return f"it is {own}, against {others} for {loser}"
    lows, highs = zip(*map(_closest_ratio, contests), strict=True)
    is_time = metric.endswith(("response", "wait", "time")) and is_metric(metric)
    words = ratio_words(min(lows), max(highs), is_time)
    if is_time and metric.endswith("response") and min(highs) > 1:
        return f"{loser} takes {words}"
    return f"that of {loser} is {words}"


def ratio_words(low: float, high: float, is_time: bool) -> str:
    """Write a range of ratios, which lie on one side of 1 as far as their estimates go."""
    if low + high < 2:
        return f"{_span(100 * (1 - high), 100 * (1 - low), '%')} lower"
    if high < _IN_PERCENT_BELOW or low < 1.1 < high < 2:
        return (
            f"{_span(100 * (low - 1), 100 * (high - 1), '%')} {'longer' if is_time else 'higher'}"
        )
    return f"{_span(low, high, least=1)} times as {'long' if is_time else 'high'}"


def _has_ratios(contest: Contest) -> bool:
    value, width = contest.leader["value"], contest.leader["value_ci"]
    are_positive = value > 0 and all(entry["ratio"] > 0 for entry in contest.behind)
    is_bounded = contest.behind[0]["ratio_ci"] > 0 or IN_ONE_RUN in contest.behind[0]["verdict"]
    return bool(are_positive and is_bounded and not width > _VAGUEST_BASE * value)


def _closest_ratio(contest: Contest) -> tuple[float, float]:
    """Return bounds on the ratio of whichever policy is truly closest to the leader."""
    ratios = [(e["ratio"], e["ratio_ci"] if e["ratio_ci"] > 0 else 0.0) for e in contest.behind]
    closest = min if ratios[0][0] > 1 else max
    return (
        closest(max(ratio - width, 0.0) for ratio, width in ratios),
        closest(ratio + width for ratio, width in ratios),
    )


def _span(low: float, high: float, unit: str = "", least: float = 0.0) -> str:
    """Write a range of what exceeds `least`. One that is a single value is rounded to nearest."""
    if math.isclose(low, high):
        return f"about {_rounded(low, round, least)}{unit}"
    top = f"{_rounded(high, math.ceil, least)}{unit}"
    return f"{_rounded(low, math.floor, least)}{unit} to {top}" if low > least else f"up to {top}"


def _rounded(value: float, to_whole: Callable[[float], int], least: float) -> str:
    """Keep two digits, or one of a small percentage, and more if that would leave just `least`."""
    places = (1 if least or value >= 10 else 0) - math.floor(math.log10(value))
    places = max(places, -math.floor(math.log10(value - least)))
    whole = to_whole(round(value * 10.0**places, 9))
    return f"{whole / 10.0**places:,.{max(places, 0)}f}"


def _values(entries: Sequence[Entry], metric: str, units: Units) -> str:
    """Write the least and the greatest of some estimates, to the digits that hold."""
    ordered = sorted(entries, key=lambda entry: entry["value"])
    ends = (_value(entry, metric, units) for entry in (ordered[0], ordered[-1]))
    text = " to ".join(dict.fromkeys(ends))
    is_hedged = text.startswith(("under", "over")) or text in ("0", "0%", "100%")
    return text if is_hedged else f"about {text}"


def _value(entry: Entry, metric: str, units: Units) -> str:
    value, width = entry["value"], entry["value_ci"]
    if metric not in FRACTIONS:
        unit = units.of(metric, abs(value) or width)
        digits = supported(abs(value) / unit.size, width / unit.size)
        return unit.after("-" * (value < 0) + digits)
    if width > 0 and width >= value:
        return f"under {_rounded(100 * min(value + width, 1), math.ceil, 0)}%"
    if 0 < width < 1 and width >= 1 - value:
        return f"over {100 - float(_rounded(100 * (1 - value + width), math.ceil, 0)):.9g}%"
    return percent(value, width)
