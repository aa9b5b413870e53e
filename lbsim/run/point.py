"""Runs one point to its verdict, and lays its results out as columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lbsim.measure.outcome import Outcome
from lbsim.measure.replication import measure
from lbsim.measure.run_length import RunLength
from lbsim.model.formulas import prediction_for
from lbsim.model.model import Model
from lbsim.model.stability import infinite_mean, overload, slowdown_diverges
from lbsim.stats import breakdowns
from lbsim.stats.breakdowns import Columns
from lbsim.stats.pooled import Pooled
from lbsim.stats.verdict import Verdict, first_length, judge, judge_class, next_length
from lbsim.theory.predict import Prediction

Replicate = Callable[[Model, RunLength], Sequence[Outcome]]
"""Runs all replications of a model, and returns their outcomes in order."""

_MEANS = ("mean_response", "mean_wait", "mean_slowdown", "mean_jobs")
_RATES = ("utilization", "throughput", "loss_rate", "affinity")


@dataclass(frozen=True)
class PointResult:
    """One point's row of the summary, and its rows of the other tables."""

    summary: dict[str, Any]
    tables: dict[str, Columns] = field(default_factory=dict)

    @classmethod
    def failed(cls, reason: str) -> "PointResult":
        return cls({"status": "failed", "note": reason})


def replicate_in_turn(model: Model, length: RunLength) -> list[Outcome]:
    """Run the replications one after another, in this thread."""
    return [measure(model, length, replication) for replication in range(model.replications)]


def run_point(model: Model, replicate: Replicate = replicate_in_turn) -> PointResult:
    """Run a point, anew and longer each time, until it can be judged.

    Each round starts from the same seeds, so the result is exactly that of a run with the last
    round's `warmup` and `jobs`.
    """
    prediction = prediction_for(model)
    verdict = _foregone_verdict(model, prediction)
    is_unstable = verdict is not None and verdict.status == "unstable"
    length: RunLength | None = first_length(model, is_hopeless=verdict is not None)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        while length:
            pooled = Pooled(model, length, replicate(model, length), is_steady=not is_unstable)
            length = None if verdict else next_length(pooled)
        return _result(pooled, verdict or judge(pooled), prediction)


def _foregone_verdict(model: Model, prediction: Prediction | None) -> Verdict | None:
    if reason := overload(model):
        return Verdict("unstable", reason)
    if reason := infinite_mean(model):
        return Verdict("infinite-mean", reason)
    if prediction and prediction.kind == "exact" and _is_infinite(prediction, "mean_response"):
        return Verdict("infinite-mean", "Theory gives an infinite mean. Read the percentiles.")
    return None


def _is_infinite(prediction: Prediction, metric: str) -> bool:
    return math.isinf(prediction.metrics.get(metric, 0.0))


def _row(pooled: Pooled, status: str, theory: dict[str, float]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, mean in pooled.metrics.items():
        expected = theory.get(name, math.nan)
        # An average over a finite run has no interval if what it tends to is infinite.
        diverges = (
            (status == "unstable" and name not in _RATES)
            or (status == "infinite-mean" and name in _MEANS)
            or math.isinf(expected)
            or (name == "mean_slowdown" and slowdown_diverges(pooled.model))
        )
        row[name] = mean.value
        row[f"{name}_ci"] = math.nan if diverges else mean.half_width
        row[f"{name}_theory"] = expected
    row["jobs"] = int(pooled.counts().sum())
    row["warmup"] = pooled.length.warmup
    row["unfinished"] = int(pooled.unfinished.sum())
    row["status"] = status
    return row


def _result(pooled: Pooled, verdict: Verdict, prediction: Prediction | None) -> PointResult:
    theory = prediction.metrics if prediction and verdict.status != "unstable" else {}
    summary = _row(pooled, verdict.status, theory)
    summary["note"] = verdict.note
    summary["theory_kind"] = prediction.kind if prediction and theory else ""
    summary["theory_source"] = prediction.source if prediction and theory else ""
    summary["mean_response_refined"] = theory.get("mean_response_refined", math.nan)
    tables = {
        "tails": _tails(pooled, verdict, prediction),
        "replications": _replications(pooled),
        "classes": _classes(pooled, verdict, prediction),
        "by_size": breakdowns.by_size(pooled),
        "by_server": breakdowns.by_server(pooled),
        "latency": breakdowns.latency(pooled),
        "timeline": breakdowns.timeline(pooled),
        "jobs": breakdowns.jobs(pooled),
    }
    return PointResult(summary, {name: columns for name, columns in tables.items() if columns})


def _tails(pooled: Pooled, verdict: Verdict, prediction: Prediction | None) -> Columns:
    columns = breakdowns.tails(pooled)
    lengths = columns["length"]
    tail, kind = (prediction.tail, prediction.tail_kind) if prediction else (None, "")
    if verdict.status == "unstable":
        columns["fraction_ci"], tail = lengths * np.nan, None
    columns["fraction_theory"] = tail(lengths) if tail else lengths * np.nan
    columns["theory_kind"] = np.full(len(lengths), kind if tail else "", object)
    return columns


def _replications(pooled: Pooled) -> Columns:
    """Return the plain averages of each replication, and its mean after control variates."""
    sums = pooled.sums
    columns = {
        "replication": np.arange(len(pooled.outcomes)),
        **{name: mean.by_replication for name, mean in pooled.metrics.items()},
        "jobs": pooled.counts(),
        "unfinished": pooled.unfinished,
    }
    for name, column in (("mean_response", "response"), ("mean_wait", "wait")):
        columns[f"{name}_adjusted"] = columns[name]
        columns[name] = sums[column].sum(axis=1) / sums["served"].sum(axis=1)
    return columns


def _classes(pooled: Pooled, verdict: Verdict, prediction: Prediction | None) -> Columns:
    model, rows = pooled.model, []
    if len(model.workload.classes) == 1 and not model.settings.classes:
        return {}
    for code, kind in enumerate(model.workload.classes):
        of_class = Pooled(model, pooled.length, pooled.outcomes, code, pooled.is_steady)
        theory = prediction.classes[code] if prediction and prediction.classes else {}
        row = _row(of_class, judge_class(of_class, verdict), theory)
        theory_kind = prediction.kind if prediction and theory else ""
        rows.append({"class": kind.name, **row, "theory_kind": theory_kind})
    return {
        name: np.array([row[name] for row in rows], object if isinstance(first, str) else None)
        for name, first in rows[0].items()
    }
