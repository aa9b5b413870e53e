"""Runs one point to its verdict, and lays its results out as columns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lbsim.measure.outcome import Outcome
from lbsim.measure.replication import measure
from lbsim.measure.run_length import RunLength
from lbsim.model.formulas import prediction_for
from lbsim.model.model import Model
from lbsim.stats import breakdowns, job_tables
from lbsim.stats.breakdowns import Columns
from lbsim.stats.doubts import Doubt, find_doubt
from lbsim.stats.episodes import Episode
from lbsim.stats.pooled import Pooled
from lbsim.stats.regimes import Regimes
from lbsim.stats.rounds import first_length, next_length
from lbsim.stats.slices import slices
from lbsim.stats.summary_row import summary_row
from lbsim.stats.tier_pools import Network, pool
from lbsim.stats.tiers import table as tier_table
from lbsim.stats.tiers.deadlocks import deadlock_verdict, endless_verdict, with_deadlock_risk
from lbsim.stats.timeline import timeline
from lbsim.stats.verdict import Verdict, foregone_verdict, judge, judge_class, with_culprit
from lbsim.theory.predict import Prediction

Replicate = Callable[[Model, RunLength], Sequence[Outcome]]
"""Runs all replications of a model, and returns their outcomes in order."""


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
    """Run a point, for longer each round, until it can be judged.

    The result is, to rounding, that of one run with the last round's `warmup` and `jobs`.
    """
    run = PointRun(model)
    length = run.first_length()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        while True:
            found = Round(run, model, length, replicate(model, length))
            if found.longer is None:
                return found.result()
            length = found.longer
            del found  # So that two rounds' sums are never held at once.


class PointRun:
    """What the rounds of one point share."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.prediction = prediction_for(model)
        self.foregone = foregone_verdict(model, self.prediction)
        self.is_unstable = self.foregone is not None and self.foregone.status == "unstable"
        self.regimes: Regimes | None = None

    def first_length(self) -> RunLength:
        """Return the length of the first round."""
        return first_length(self.model, self.foregone.status if self.foregone else None)


class Round:
    """The outcomes of one round, judged by a model that may ask for another `precision`."""

    def __init__(
        self, run: PointRun, model: Model, length: RunLength, outcomes: Sequence[Outcome]
    ) -> None:
        self._run = run
        self.pooled = pooled = pool(model, length, outcomes, is_steady=not run.is_unstable)
        self.longer: RunLength | None = None
        """The round to run next, unless this is the last."""
        self._stuck = deadlock_verdict(pooled) or endless_verdict(pooled)
        if self._stuck:
            return
        self._doubt = None if run.foregone else find_doubt(pooled, run.prediction)
        self._regimes = run.regimes = run.regimes or Regimes(pooled, run.is_unstable)
        self._collapsed = self._regimes.collapsed(pooled)
        self._episode = Episode(pooled, self._collapsed) if model.settings.is_episode else None
        if run.foregone:
            return
        if self._episode:
            self.longer = self._episode.longer()
        elif not self._collapsed.any():
            self.longer = next_length(pooled, self._doubt)

    def result(self) -> PointResult:
        """Return the point's result, were this round its last."""
        pooled = self.pooled
        if self._stuck:
            return _result(pooled, self._stuck, None, None)
        if self._episode:
            pooled.metrics.update(self._episode.metrics())
        verdict = self._run.foregone or judge(pooled, self._doubt)
        if self._episode:
            verdict = with_culprit(pooled, self._episode.verdict(verdict))
        verdict = self._regimes.verdict(pooled, self._collapsed, verdict)
        verdict = with_deadlock_risk(pooled, verdict)
        return _result(pooled, verdict, self._doubt, self._run.prediction)


def _result(
    pooled: Pooled, verdict: Verdict, doubt: Doubt | None, prediction: Prediction | None
) -> PointResult:
    theory = prediction.metrics if prediction else {}
    if verdict.status == "collapsed" or (
        verdict.status == "unstable" and theory.get("goodput") != 0
    ):
        theory = {}
    kind = prediction.kind if prediction and theory else ""
    summary = summary_row(pooled, verdict.status, doubt, theory, kind)
    summary["note"] = verdict.note
    summary["theory_source"] = prediction.source if prediction and theory else ""
    summary["mean_response_refined"] = theory.get("mean_response_refined", math.nan)
    tables = {
        "tails": _tails(pooled, verdict, prediction),
        "replications": _replications(pooled),
        "classes": _classes(pooled, verdict, doubt, prediction),
        "by_size": breakdowns.by_size(pooled),
        "by_server": breakdowns.by_server(pooled),
        "latency": breakdowns.latency(pooled),
        "timeline": timeline(pooled),
        "jobs": job_tables.jobs(pooled),
        "tries": job_tables.tries(pooled),
    }
    tables["slices"] = slices(pooled, tables["jobs"], tables["tries"])
    if isinstance(pooled, Network):
        tables |= tier_table.tables(pooled, verdict, prediction if theory else None)
    return PointResult(summary, {name: columns for name, columns in tables.items() if columns})


def _tails(pooled: Pooled, verdict: Verdict, prediction: Prediction | None) -> Columns:
    if pooled.model.tiers:
        return {}
    columns = breakdowns.tails(pooled)
    lengths = columns["length"]
    tail, kind = (prediction.tail, prediction.tail_kind) if prediction else (None, "")
    if verdict.status in ("unstable", "collapsed"):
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


def _classes(
    pooled: Pooled, verdict: Verdict, doubt: Doubt | None, prediction: Prediction | None
) -> Columns:
    model, rows = pooled.model, []
    if len(model.workload.classes) == 1 and not model.settings.classes:
        return {}
    for code, kind in enumerate(model.workload.classes):
        of_class = pool(model, pooled.length, pooled.outcomes, code, pooled.is_steady)
        theory = prediction.classes[code] if prediction and prediction.classes else {}
        theory_kind = prediction.kind if prediction and theory else ""
        status = judge_class(of_class, verdict)
        of_its_jobs = doubt and replace(doubt, error=0.0)
        rows.append(
            {"class": kind.name, **summary_row(of_class, status, of_its_jobs, theory, theory_kind)}
        )
    return {
        name: np.array([row[name] for row in rows], object if isinstance(first, str) else None)
        for name, first in rows[0].items()
    }
