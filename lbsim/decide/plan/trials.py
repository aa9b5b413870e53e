"""Runs a point at values of a variable, each no longer than it takes to see which side it is on."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from lbsim.config.errors import ConfigError, within
from lbsim.config.settings import DEFAULT_PRECISION
from lbsim.config.sweep import SweepConfig
from lbsim.decide.plan.sequential import Finding, SequentialTest
from lbsim.decide.plan.targets import Bound, Side
from lbsim.decide.plan.variables import Variable
from lbsim.measure.run_length import RunLength
from lbsim.model.model import Model
from lbsim.results.failures import with_outcomes
from lbsim.results.metrics import Row
from lbsim.run.expand import resolve_points
from lbsim.run.parallel.scheduler import PointRunner
from lbsim.run.parallel.thread_pool import interruptibly
from lbsim.run.parallel.workers import Workers
from lbsim.run.point import PointResult
from lbsim.run.sweep import check_runnable, describe_error

OUT_OF_TIME = "out of time"

_GLANCE_JOBS = 2_000_000
_TRIAL_JOBS = 100_000_000


class StoppedError(Exception):
    """The search cannot go on. The arguments are a verdict and a note."""


@dataclass
class Trials:
    """The runs of one search. All have one seed, so that their noise is mostly the same."""

    variable: Variable
    table: Mapping[str, Any]
    path: Path | None
    bounds: Sequence[Bound]
    workers: Workers
    time_limit: float
    findings: dict[float, Finding] = field(default_factory=dict)
    refusals: dict[float, str] = field(default_factory=dict)
    """Why the settings have no meaning at some values, such as too few servers for a policy."""
    runs: int = 0
    _deadline: float | None = None

    @property
    def rows(self) -> dict[float, Row]:
        """The summary of the longest run at each value."""
        return {value: finding.row for value, finding in self.findings.items()}

    def glance(self, value: float) -> Side | None:
        """Tell whether a value meets the target, or return None if that takes a long run."""
        if value in self.findings:
            return self.findings[value].side
        return self._test(value, min(self._budget, _GLANCE_JOBS))

    def side(self, value: float) -> Side:
        """Tell whether a value meets the target, however long that takes."""
        return self.glance(value) or self._test(value, self._budget) or "unsure"

    @property
    def _budget(self) -> int:
        return self.variable.model.settings.max_jobs if "max_jobs" in self.table else _TRIAL_JOBS

    @property
    def finest(self) -> float | None:
        """The precision at which a value is left in doubt; None if the length of runs is fixed."""
        model = self.variable.model
        if model.settings.jobs is not None or model.workload.replays:
            return None
        # A longer run can settle a whole number, and other metrics are noisier than the mean.
        is_mean = all(bound.metric == "mean_response" for bound in self.bounds)
        needs_more = self.variable.is_whole or not is_mean
        return model.settings.precision or DEFAULT_PRECISION / (2.5 if needs_more else 1)

    def _test(self, value: float, budget: int) -> Side | None:
        self._check_time()
        table = {**self.variable.table_at(self.table, value), "record_jobs": False}
        table |= {"max_jobs": budget} if self.finest else {}
        try:
            (point,) = resolve_points(SweepConfig(fixed=table, path=self.path))
            with within(self.path):
                check_runnable([point.model])
        except ConfigError as error:
            self.refusals[value] = str(error)
            return "misses" if self._is_lean(value) else "unsure"
        self.runs += 1
        try:
            self.findings[value] = self._run(point.model, is_glance=budget < self._budget)
        except StoppedError:
            raise
        except Exception as error:
            raise StoppedError("failed", describe_error(error)) from error
        return self.findings[value].side

    def _run(self, model: Model, is_glance: bool) -> Finding:
        test = SequentialTest(model, self.bounds, self.finest, is_glance, self._row_of)
        runner = PointRunner(self.workers)

        def run_round(length: RunLength) -> Finding | RunLength:
            with runner.turn:
                return test.look(length, runner.replicate(model, length))

        with self.workers.keeping(model):
            step: Finding | RunLength = test.first_length()
            while isinstance(step, RunLength):
                self._check_time()
                step = interruptibly(partial(run_round, step))
                # The first round pays for compiling, which is not the search's time.
                self._deadline = self._deadline or time.monotonic() + self.time_limit
        return step

    def _row_of(self, result: PointResult) -> Row:
        row: Row = with_outcomes(pd.DataFrame([result.summary])).iloc[0].to_dict()
        if (tier := self.variable.tier) is None:
            return row
        own = result.tables["tiers"]
        return {**row, **{name: own[name][tier] for name in ("utilization", "utilization_ci")}}

    def _check_time(self) -> None:
        if self._deadline is not None and time.monotonic() > self._deadline:
            raise StoppedError(OUT_OF_TIME, "")

    def _is_lean(self, value: float) -> bool:
        """Tell whether a refused value is too little, rather than too much."""
        variable = self.variable
        if variable.is_whole and value < variable.pool.settings.servers:
            return True
        return abs(value - variable.worst) < abs(variable.start - variable.worst)
