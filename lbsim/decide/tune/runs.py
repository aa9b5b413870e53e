"""Runs candidates on common random numbers, and keeps to the time limit."""

import statistics
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lbsim.config.errors import ConfigError
from lbsim.config.sweep import SweepConfig
from lbsim.decide.tune.space import Candidate, Space
from lbsim.measure.replication import compile_kernel
from lbsim.model.model import Model
from lbsim.results.compare.paired import Sample, samples
from lbsim.run.expand import resolve_points
from lbsim.run.parallel.thread_pool import interruptibly
from lbsim.run.sweep import run_sweep
from lbsim.stats.verdict import foregone_verdict

REFUSED = "refused"
"""In the row of values at which the settings have no meaning, such as cutoffs that do not rise."""


class OutOfTimeError(Exception):
    """The time for this part of the work is over."""


@dataclass
class Runner:
    """Runs the candidates of one scenario. Compiling does not count toward the time limit."""

    space: Space
    time_limit: float
    workers: int | None = None
    on_progress: Callable[[str], None] = lambda text: None
    runs: int = 0
    seconds_used: float = 0.0

    def seconds_left(self, share: float = 1.0) -> float:
        """Return the time until a share of the limit has been used."""
        return share * self.time_limit - self.seconds_used

    def run(self, candidate: Candidate | None, settings: Mapping[str, Any], stage: str) -> Sample:
        """Run a candidate, or for None the config as it is.

        Settings that are refused, or that overload a server on their face, are not run.
        """
        text = "the config as given" if candidate is None else self.space.text(candidate)
        self.on_progress(f"{stage}, run {self.runs + 1}: {text}")
        config, start = self.space.config_at(candidate), time.monotonic()
        try:
            table = config.table_at(next(config.combinations()))
            config = SweepConfig({**table, **settings, "record_jobs": False}, path=config.path)
            model = resolve_points(config)[0].model
            if (known := foregone_verdict(model, None)) and known.status == "unstable":
                self.seconds_used += time.monotonic() - start
                return Sample({"status": known.status, "note": known.note}, {}, 0)
            compiling = time.monotonic()
            interruptibly(partial(_compile, model))
            start += time.monotonic() - compiling
            results = run_sweep(config, workers=self.workers)
        except ConfigError as error:
            return Sample({"status": "failed", "note": str(error), REFUSED: True}, {}, 0)
        self.seconds_used += time.monotonic() - start
        self.runs += 1
        return samples(results)[0]


def _compile(model: Model) -> None:
    # Any error comes again in the run, which reports it.
    with suppress(Exception):
        compile_kernel(model)


@dataclass
class Round:
    """Runs with one seed and one length, so that any two of them are paired."""

    runner: Runner
    stage: str
    settings: Mapping[str, Any]
    time_share: float
    """No run but the first starts after this share of the time limit."""
    runs: dict[Candidate, Sample] = field(default_factory=dict)
    _seconds: list[float] = field(default_factory=list)

    def __getitem__(self, candidate: Candidate) -> Sample:
        if candidate not in self.runs:
            if self.runs and self.runner.seconds_left(self.time_share) < 0:
                raise OutOfTimeError
            before = self.runner.seconds_used
            self.runs[candidate] = run = self.runner.run(candidate, self.settings, self.stage)
            if run.replications:
                self._seconds.append(self.runner.seconds_used - before)
        return self.runs[candidate]

    def take_runs_of(self, other: "Round") -> None:
        """Start with the runs of a round that has the same settings."""
        self.runs, self._seconds = dict(other.runs), list(other._seconds)

    @property
    def seconds_a_run(self) -> float:
        """The typical time of a run."""
        return statistics.median_low(self._seconds or [0.0])


def with_seed(model: Model, settings: Mapping[str, Any], offset: int) -> dict[str, Any]:
    """Return settings with a seed that is `offset` after the config's own."""
    return {**settings, "seed": (model.settings.seed + offset) % 2**63}
