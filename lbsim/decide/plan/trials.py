"""Runs a point at values of a variable, each no longer than it takes to see which side it is on."""

import math
import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from lbsim.config.errors import ConfigError, within
from lbsim.config.settings import DEFAULT_PRECISION
from lbsim.config.sweep import SweepConfig
from lbsim.decide.plan.sequential import SHORT_JOBS, Finding, SequentialTest
from lbsim.decide.plan.targets import Bound, Side
from lbsim.decide.plan.variables import Variable
from lbsim.model.model import Model
from lbsim.results.failures import with_outcomes
from lbsim.results.metrics import Row
from lbsim.run.expand import resolve_points
from lbsim.run.parallel.scheduler import PointRunner
from lbsim.run.parallel.thread_pool import interruptibly
from lbsim.run.parallel.workers import Workers
from lbsim.run.point import PointResult
from lbsim.run.sweep import check_runnable, describe_error
from lbsim.stats.precision import has_other_objective, wanted_precision

OUT_OF_TIME = "out of time"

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
    _rounds: dict[float, Generator[int, None, None]] = field(default_factory=dict)
    _deadline: float | None = None

    @property
    def rows(self) -> dict[float, Row]:
        """The summary of the longest run at each value."""
        return {value: finding.row for value, finding in self.findings.items()}

    def glance(self, value: float) -> Side | None:
        """Tell whether a value meets the target, or return None if that takes a long run."""
        return self._test(value, SHORT_JOBS if self.finest else math.inf)

    def side(self, value: float) -> Side:
        """Tell whether a value meets the target, carrying on from any glance at it."""
        return self._test(value, math.inf) or "unsure"

    def close(self) -> None:
        """Let go of the runs that were not finished."""
        for rounds in self._rounds.values():
            rounds.close()

    @property
    def finest(self) -> float | None:
        """The precision at which a value is left in doubt; None if the length of runs is fixed."""
        model = self.variable.model
        if model.settings.jobs is not None or model.workload.replays:
            return None
        if has_other_objective(model) and not model.settings.is_episode:
            return wanted_precision(model)
        # A longer run can settle a whole number, and other metrics are noisier than the mean.
        is_mean = all(bound.metric == "mean_response" for bound in self.bounds)
        needs_more = self.variable.is_whole or not is_mean
        return model.settings.precision or DEFAULT_PRECISION / (2.5 if needs_more else 1)

    def _test(self, value: float, most_jobs: float) -> Side | None:
        self._check_time()
        if value not in self._rounds:
            try:
                self._rounds[value] = self._run(value, self._model_at(value))
            except ConfigError as error:
                self.refusals[value] = str(error)
                return "misses" if self._is_lean(value) else "unsure"
            self.runs += 1
        try:
            for jobs in self._rounds[value]:
                if jobs > most_jobs:
                    return None
                self._check_time()
        except StoppedError:
            raise
        except Exception as error:
            raise StoppedError("failed", describe_error(error)) from error
        return self.findings[value].side

    def _model_at(self, value: float) -> Model:
        table = {**self.variable.table_at(self.table, value), "record_jobs": False}
        if self.finest:
            table.setdefault("max_jobs", _TRIAL_JOBS)
        (point,) = resolve_points(SweepConfig(fixed=table, path=self.path))
        with within(self.path):
            check_runnable([point.model])
        return point.model

    def _run(self, value: float, model: Model) -> Generator[int, None, None]:
        """Run the rounds of one value. Before each but the first, yield the jobs that it needs."""
        test = SequentialTest(model, self.bounds, self.finest, self.variable.is_whole, self._row_of)
        runner, length = PointRunner(self.workers), test.first_length()

        def run_round() -> Finding:
            with runner.turn:
                return test.look(length, runner.replicate(model, length))

        with self.workers.keeping(model):
            while True:
                finding = self.findings[value] = interruptibly(run_round)
                # The first round pays for compiling, which is not the search's time.
                self._deadline = self._deadline or time.monotonic() + self.time_limit
                if finding.longer is None:
                    return
                length = finding.longer
                yield length.total * model.replications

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
