"""Judges expectations against results.

An assertion of sameness (`near`) fails on evidence of a difference, so its margin widens with the
number of such assertions, and a margin too wide to show anything fails too. An assertion of a
difference (`below`, `above`, `better_than`) passes only on evidence: its whole 95% interval must
agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from lbsim.config.units import Unit
from lbsim.decide.check.expectations import Assertion
from lbsim.decide.check.selection import whereabouts
from lbsim.results import metrics
from lbsim.results.compare import comparison
from lbsim.results.compare.paired import Sample, difference, samples, widening
from lbsim.results.metrics import Row
from lbsim.results.results import Results
from lbsim.results.units import Units

FALSE_ALARMS = 0.01
"""The chance that noise alone fails any assertion of sameness, in one whole check."""
WIDEST_MARGIN = 0.1
"""The most that may be put down to noise, over the expected value."""
SHARPEN = "lower precision, or raise jobs or replications"


@dataclass(frozen=True)
class Finding:
    """What one comparison expected and measured."""

    title: str
    where: str
    metric: str
    expected: str
    value: float
    half_width: float
    problem: str = ""
    """Why it did not pass."""
    is_skipped: bool = False

    @property
    def outcome(self) -> Literal["passed", "failed", "skipped"]:
        return "skipped" if self.is_skipped else "failed" if self.problem else "passed"


def place(results: Results, row: Row) -> str:
    """Name the point of a row."""
    return whereabouts(results.units.labels({axis: row[axis] for axis in results.axes}))


def with_margin(value: float, margin: float, unit: Unit, style: str = ".6g") -> str:
    """Write a value, and its margin if it has one."""
    doubt = f" ± {margin / unit.size:.2g}" * math.isfinite(margin)
    return unit.after(format(value / unit.size, style) + doubt)


def judge_assertions(
    assertions: Sequence[Assertion], results: Results, risk: float
) -> list[Finding]:
    """Judge each assertion. `risk` is the chance of a false alarm allowed to each `near`."""
    points = samples(results)
    # The figures of a metastable point hold, but may pass only if the config knows what it is.
    for point in {one.point for one in assertions if one.expect.status == "metastable"}:
        points[point] = replace(points[point], row={**points[point].row, "is_expected": True})
    found = [_judge(assertion, results, points, risk) for assertion in assertions]
    return found + [
        Finding(
            "runs", place(results, row), "status", "not failed", math.nan, math.nan, _status(row)
        )
        for row in (point.row for point in points)
        if row["status"] == "failed"
    ]


def _judge(assertion: Assertion, results: Results, points: list[Sample], risk: float) -> Finding:
    expect, metric = assertion.expect, assertion.expect.metric

    def sample_at(point: int) -> Sample:
        row = assertion.row.find(results, points[point].row, metric)
        return replace(
            points[point], row=row, columns={} if assertion.row.key else points[point].columns
        )

    sample = sample_at(assertion.point)
    row, where = sample.row, place(results, sample.row)
    if assertion.row.key:
        where = f"{where}, {assertion.row.key} = {assertion.row.value}".removeprefix(", ")
    if expect.status:
        problem = _status(row) * (row["status"] != expect.status)
        return Finding(assertion.title, where, "status", expect.status, math.nan, math.nan, problem)
    if assertion.rival is not None:
        expected, problem = _better(sample, sample_at(assertion.rival), metric, results)
    elif expect.near is not None:
        tolerance = expect.tolerance or 0.0
        expected, problem = _near(sample, metric, expect.near, tolerance, risk, results.units)
    else:
        expected, problem = _bounded(row, metric, expect.below, expect.above, results.units)
    value, width = (row.get(name, math.nan) for name in (metric, f"{metric}_ci"))
    return Finding(
        assertion.title, where, metric, expected, value, width, _flaw(row, metric) or problem
    )


def _status(row: Row) -> str:
    return f"the status is {row['status']}. {row['note']}".strip().removesuffix(".")


def _flaw(row: Row, metric: str) -> str:
    """Return why a row can support no assertion on a metric, or ""."""
    if row["status"] == "metastable":
        if not (row.get("is_expected") or metric in ("recovered", "recovery_time")):
            return f'{_status(row)}. To accept that, expect status = "metastable" here too'
    elif row["status"] != "ok":
        lacks_only_latency = row["status"] == "collapsed" or row.get("failure_rate") == 1
        if not lacks_only_latency or metrics.obstacle(row, metric):
            return _status(row)
    if reason := metrics.obstacle(row, metric):
        return "its true mean is infinite" if reason == "infinite-mean" else "it was not measured"
    if metrics.is_own(row, metric) and (reason := metrics.withheld(row).get(metric, "")):
        return f"it has no interval: {reason}"
    return f"it has no interval; {SHARPEN}" * math.isnan(metrics.half_width(row, metric))


def _near(
    sample: Sample, metric: str, near: float | str, tolerance: float, risk: float, units: Units
) -> tuple[str, str]:
    row = sample.row
    target = row.get(f"{metric}_theory", math.nan) if isinstance(near, str) else near
    if math.isnan(target):
        return "theory", "theory has no value here; narrow where, or give near a number"
    noise = metrics.half_width(row, metric) * widening(sample.replications, risk)
    allowed = noise + tolerance * abs(target) + metrics.resolution(metric, target)
    kind = f" ({row['theory_kind']} theory)" if isinstance(near, str) else ""
    expected = with_margin(target, allowed, units.of(metric, target)) + kind
    error = row.get(metric, math.nan) - target
    if not abs(error) <= allowed:
        size = f"{abs(error / target):.2%}" if target else units.text(metric, abs(error), ".3g")
        return expected, f"{size} too {'high' if error > 0 else 'low'}"
    if error and not noise <= max(WIDEST_MARGIN, tolerance) * abs(target):
        return expected, f"too noisy to tell; {SHARPEN}"
    return expected, ""


def _bounded(
    row: Row, metric: str, below: float | None, above: float | None, units: Units
) -> tuple[str, str]:
    side, sign, bound = ("below", 1, below) if below is not None else ("above", -1, above or 0.0)
    room = sign * (bound - row.get(metric, math.nan))
    doubt = metrics.half_width(row, metric)
    expected = f"{side} {units.text(metric, bound, '.6g')}"
    if room > doubt:
        return expected, ""
    problem = f"not {side} it" if room <= -doubt else f"{comparison.TOO_CLOSE}; {SHARPEN}"
    return expected, problem


def _better(sample: Sample, rival: Sample, metric: str, results: Results) -> tuple[str, str]:
    differing = {a: rival.row[a] for a in results.axes if rival.row[a] != sample.row[a]}
    value, where = rival.row.get(metric, math.nan), whereabouts(results.units.labels(differing))
    unit = results.units.of(metric, value)
    expected = f"better than {unit.text(value, '.5g')} ({where})"
    if flaw := _flaw(rival.row, metric):
        return expected, f"at the other point, {flaw}"
    said = comparison.verdict(sample, rival, metric)
    if said.removesuffix(", but can collapse").removesuffix(comparison.IN_ONE_RUN) == "better":
        return expected, ""
    found = difference(sample, rival, metric)
    gap = with_margin(found.difference, found.difference_ci, unit, "+.3g")
    return expected, f"{said} (the difference is {gap})"
