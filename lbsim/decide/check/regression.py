"""Holds new results against stored ones, point by point."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lbsim.config.dotted_keys import with_tier_keys
from lbsim.config.errors import ConfigError
from lbsim.config.percentiles import percentile_of
from lbsim.config.sweep import CASE
from lbsim.config.values import inline_toml
from lbsim.decide.check.findings import SHARPEN, WIDEST_MARGIN, Finding, place, with_margin
from lbsim.results import metrics
from lbsim.results.compare.matching import whole_of
from lbsim.results.compare.paired import Sample, difference, samples
from lbsim.results.results import Results
from lbsim.results.tables import common_objective
from lbsim.run.expand import Point
from lbsim.run.objectives import own_metrics_in

_TITLE = "baseline"
_ALWAYS = ("mean_response", "p99_response", "throughput", "loss_rate")
_IF_STORED = ("failure_rate", "tries", "recovered")
_UNREMARKABLE = (
    "plugins",
    "seed",
    "memory_limit",
    "record_jobs",
    "timeline",
    "objective",
    "percentiles",
)


class Regression:
    """The points of a config, each beside the stored point with the same swept settings."""

    def __init__(self, points: Sequence[Point], stored: Results, also: Sequence[str]) -> None:
        objective = common_objective(point.model.resolved for point in points)
        # A baseline from before a percentile or an objective was chosen is still a baseline.
        if_stored = (*_IF_STORED, objective, *filter(percentile_of, also))
        others = (name for name in also if not percentile_of(name))
        names = dict.fromkeys([*_ALWAYS, *(n for n in if_stored if n in stored.summary), *others])
        own = own_metrics_in(point.model for point in points)
        self.metrics = [name for name in names if metrics.is_metric(name)]
        self.metrics += [name for name in own if name in stored.own_metrics]
        keys = {whole_of(axis) for axis in (*points[0].labels, *stored.axes)}
        if CASE in keys and not (CASE in points[0].labels and CASE in stored.axes):
            keys = {key for point in points for key in point.model.resolved} - {*_UNREMARKABLE}
        old = {
            _identity({**sample.row, **settings}, settings, keys): (sample, settings)
            for sample, settings in zip(samples(stored), stored.settings, strict=True)
        }
        pairs = [old.get(_identity(p.labels, p.model.resolved, keys)) for p in points]
        if not any(pairs):
            raise ConfigError(
                "it holds none of the config's points; give the folder of this config's results"
            )
        self._stored = [pair and pair[0] for pair in pairs]
        self.changed_settings = sorted(
            {
                key
                for point, pair in zip(points, pairs, strict=True)
                if pair
                for key in _differences(
                    with_tier_keys(pair[1]), with_tier_keys(point.model.resolved)
                )
            }
        )

    @property
    def comparisons(self) -> int:
        return len(self._stored) * len(self.metrics)

    def judge(self, results: Results, risk: float) -> list[Finding]:
        """Fail each metric that moved, either way, by more than noise explains."""
        findings = []
        for new, old in zip(samples(results), self._stored, strict=True):
            where, status = place(results, new.row), new.row["status"]
            if old and old.row["status"] == status and status not in ("unstable", "failed"):
                findings += [
                    _compared(new, old, metric, where, risk, results)
                    for metric in self.metrics
                    if not (metrics.obstacle(new.row, metric) and metrics.obstacle(old.row, metric))
                ]
                continue
            was = old.row["status"] if old else "a stored point"
            problem = (
                f"the status is {status}"
                if old
                else "the baseline lacks it; store a new baseline with --out"
            )
            problem *= not status == was == "unstable"
            findings.append(Finding(_TITLE, where, "status", was, math.nan, math.nan, problem))
        return findings


def _identity(labels: Mapping[str, Any], settings: Mapping[str, Any], keys: set[str]) -> str:
    settings = {**settings, **with_tier_keys(settings)}
    return inline_toml([labels[key] if key == CASE else settings.get(key) for key in sorted(keys)])


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    keys = {*old, *new} - {*_UNREMARKABLE}
    return [key for key in keys if inline_toml(old.get(key)) != inline_toml(new.get(key))]


def _compared(
    new: Sample, old: Sample, metric: str, where: str, risk: float, results: Results
) -> Finding:
    units = results.units
    value, was = (sample.row.get(metric, math.nan) for sample in (new, old))
    allowed = difference(new, old, metric, risk).difference_ci
    if metrics.is_single_run(new.row) and metrics.is_single_run(old.row):
        allowed = metrics.resolution(metric, was)
    problem, is_skipped = "", False
    if math.isnan(value - was):
        problem = "only one of the two runs measured it"
    elif abs(value - was) > metrics.ROUNDING * abs(was):
        if abs(value - was) > allowed:
            problem = _movement(metric, value, was, results)
        elif new.row["status"] == "imprecise" or not allowed <= WIDEST_MARGIN * abs(was):
            # Runs are sized for the objective, so other metrics may be left unresolved.
            problem, is_skipped = f"too noisy to tell; {SHARPEN}", metric != results.objective
    expected = with_margin(was, allowed, units.of(metric, was))
    width = new.row.get(f"{metric}_ci", math.nan)
    return Finding(_TITLE, where, metric, expected, value, width, problem, is_skipped)


def _movement(metric: str, value: float, was: float, results: Results) -> str:
    units = results.units
    size = f"{abs(value / was - 1):.2%}" if was else units.text(metric, abs(value), ".3g")
    moved = f"{size} {'higher' if value > was else 'lower'}"
    if metric in metrics.NEUTRAL:
        return moved
    is_better = (value > was) == metrics.is_better_high(metric, results.own_metrics)
    return f"{moved}, which is " + ("better; store a new baseline" if is_better else "worse")
