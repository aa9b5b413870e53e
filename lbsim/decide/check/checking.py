"""Runs configs, and holds their results to their expectations and to a baseline."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from lbsim.config.errors import ConfigError, within
from lbsim.config.sweep import SweepConfig
from lbsim.decide.check.expectations import expects_units, read_assertions
from lbsim.decide.check.findings import FALSE_ALARMS, Finding, judge_assertions
from lbsim.decide.check.regression import Regression
from lbsim.results.folder import load
from lbsim.results.results import Results
from lbsim.results.units import Units
from lbsim.run.expand import resolve_points
from lbsim.run.sweep import run_sweep
from lbsim.run.units import find_units, trace_warnings


@dataclass(frozen=True)
class Suite:
    """The findings on one config."""

    name: str
    findings: list[Finding]
    seconds: float
    warnings: tuple[str, ...] = ()
    units: Units = field(default_factory=Units)

    def count(self, outcome: str) -> int:
        return sum(finding.outcome == outcome for finding in self.findings)


class Check:
    """One config, with everything checked that can be before it runs."""

    def __init__(
        self, config: SweepConfig, baseline: Path | None = None, out: Path | None = None
    ) -> None:
        self._config, self._out = config, out
        points = resolve_points(config)
        self._assertions = read_assertions(config, points)
        self._units = find_units(config, points, expects_units(config))
        self._doubts = trace_warnings(self._units, points)
        self._regression = None
        if baseline:
            if out and out.resolve() == baseline.resolve():
                raise ConfigError("--out would overwrite the baseline; give it another folder")
            stored = load(baseline)
            with within(f"--baseline {baseline}"):
                also = [
                    assertion.expect.metric
                    for assertion in self._assertions
                    if not assertion.row.key
                ]
                self._regression = Regression(points, stored, also)
        elif not self._assertions and not out:
            with within(config.path):
                raise ConfigError("nothing to check; add an [[expect]] table, or give --baseline")

    @property
    def comparisons(self) -> int:
        """The number of chances of a false alarm."""
        nears = sum(assertion.expect.near is not None for assertion in self._assertions)
        return nears + (self._regression.comparisons if self._regression else 0)

    def run(
        self, risk: float, workers: int | None, on_progress: Callable[[int, int], None]
    ) -> Suite:
        """Run the config. `risk` is the chance of a false alarm allowed to each comparison."""
        start = time.monotonic()
        results = run_sweep(self._config, workers=workers, on_progress=on_progress, out=self._out)
        results = replace(results, units=self._units)
        findings = judge_assertions(self._assertions, results, risk)
        if self._regression:
            findings += self._regression.judge(results, risk)
        name = str(self._config.path or results.title)
        return Suite(name, findings, time.monotonic() - start, self._warnings(results), self._units)

    def _warnings(self, results: Results) -> tuple[str, ...]:
        changed = self._regression.changed_settings if self._regression else []
        differs = (f"the baseline was run with another {', '.join(changed)}",) * bool(changed)
        return tuple(dict.fromkeys((*results.warnings, *self._doubts, *differs)))


def prepare(configs: Sequence[SweepConfig], baseline: Path | None, out: Path | None) -> list[Check]:
    """Check every config. Of several, each has a folder of its name in `baseline` and `out`."""
    if len(configs) == 1:
        name = configs[0].path.stem if configs[0].path else ""
        if baseline and (baseline / name / "manifest.json").is_file():
            baseline /= name
        return [Check(configs[0], baseline, out)]
    names = [config.path.stem if config.path else config.title for config in configs]
    if (baseline or out) and len(set(names)) < len(names):
        raise ConfigError("two configs have the same name, and would share a folder; rename one")
    return [
        Check(config, baseline and baseline / name, out and out / name)
        for config, name in zip(configs, names, strict=True)
    ]


def shared_risk(checks: Sequence[Check]) -> float:
    """Share the chance of a false alarm among all comparisons (Bonferroni)."""
    return FALSE_ALARMS / max(sum(check.comparisons for check in checks), 1)
