"""How the terminal and the report write estimates."""

import math

import pandas as pd

from lbsim.config.units import NO_UNIT, Unit
from lbsim.results.metrics import FRACTIONS, NONE_SUCCEEDED, ROUNDING, Row, is_own
from lbsim.results.units import Units


def number(value: float, half_width: float = math.nan, unit: Unit = NO_UNIT) -> str:
    """Write an estimate, given in seconds, to the digits that its interval supports."""
    if value == 0 and half_width > 0:
        return f"under {unit.after(f'{half_width / unit.size:.2g}')}"
    digits = _digits(value / unit.size, half_width / unit.size)
    return unit.after(digits) if math.isfinite(value) else digits


def metric_text(metric: str, value: float, half_width: float, unit: Unit) -> str:
    """Write an estimate of a metric. At the end of its range, the interval has one side."""
    if metric in FRACTIONS and value == 1 and 0 < half_width < 1:
        return f"1 (over {_digits(1 - half_width, half_width).split()[0]})"
    if metric in ("recovered", "recovery_time") and value == 0 and half_width > 0:
        return f"0 ({number(value, half_width, unit)})"
    return number(value, half_width, unit)


def reading(metric: str, value: float, half_width: float, unit: Unit) -> str:
    """Write an estimate for a reader of the headline, to whom a share is a percentage."""
    if metric not in FRACTIONS:
        return metric_text(metric, value, half_width, unit)
    if value == 1 and 0 < half_width < 1:
        return f"100% (over {_digits(100 * (1 - half_width), 100 * half_width).split()[0]}%)"
    if half_width >= value:
        value, half_width = 0, min(value + half_width, 1)
    return number(value, half_width, Unit("%", 0.01)).replace(" %", "%")


def unstable_text(row: Row, metric: str) -> str:
    """Stand in for a metric of an unstable point. A timeout bounds latency, but not queues."""
    if is_own(row, metric):
        return "unstable"
    if metric == "mean_jobs" or not row.get("failure_rate", 0) > 0:
        return "unbounded"
    return NONE_SUCCEEDED if row["failure_rate"] == 1 else "unstable"


def measured(units: Units, metric: str, value: float, half_width: float = math.nan) -> str:
    """Write an estimate of a metric, in the unit that suits it if the unit is known."""
    return metric_text(metric, value, half_width, units.of(metric, value or half_width))


def outcome_text(row: Row, name: str, rate: Unit = NO_UNIT) -> str:
    """Write what stands beside a latency. For room, it has the digits that hold, and no ±."""
    value, width = row.get(name, math.nan), row.get(f"{name}_ci", math.nan)
    if name in ("failure_rate", "utilization", "thread_use", "hit_rate"):
        return percent(value, width)
    unit = rate if name == "goodput" else NO_UNIT
    digits = supported(value / unit.size, width / unit.size)
    return digits and unit.after(digits)


def percent(share: float, half_width: float = math.nan) -> str:
    """Write a share, never rounded to none or to all."""
    if 0 < share < 1e-6:
        return "<0.0001%"
    if share in (0, 1):
        return f"{share:.0%}"
    digits = supported(100 * share, 100 * half_width)
    if digits.startswith("100"):
        return ">99.9%" if share > 0.999 else f"{share:.1%}"
    return digits and f"{digits}%"


def supported(value: float, half_width: float) -> str:
    """Write two to four digits, the last of them the first that is in doubt."""
    if not 0 < value < math.inf:
        return _digits(value, math.nan)
    scale = math.floor(math.log10(value))
    known = scale - math.floor(math.log10(half_width)) + 1 if half_width > 0 else 3
    return f"{value:,.{max(min(max(known, 2), 4) - scale - 1, 0)}f}"


def column_unit(table: pd.DataFrame, metric: str, units: Units) -> Unit:
    """Return one unit for a column of `summary` or `classes`, so that its rows can be compared."""
    return units.of(metric, table[table["status"] != "unstable"].get(metric, math.nan))


def _digits(value: float, half_width: float) -> str:
    if math.isnan(value):
        return ""
    if half_width < 10 * ROUNDING * abs(value):
        half_width = math.nan  # Two runs were the very same.
    if not half_width > 0 or not 1e-4 <= max(abs(value), half_width) < 1e9:
        plain = f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
        return f"{plain} ± {half_width:.2g}" if half_width > 0 else plain
    digits = max(1 - math.floor(math.log10(half_width)), 0)
    return f"{value:,.{digits}f} ± {half_width:,.{digits}f}"
