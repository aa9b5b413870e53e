"""`tune`: the values of some parameters that are best for the objective, in each scenario."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from warnings import warn

import pandas as pd

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.percentiles import with_percentiles
from lbsim.config.sweep import CASE, ConfigSource, SweepConfig
from lbsim.decide.check.rows import RowChoice
from lbsim.decide.plan.planning import check_time_limit, input_warnings, with_settings
from lbsim.decide.plan.targets import parse_target
from lbsim.decide.tune.confirmation import Confirmation, confirm
from lbsim.decide.tune.goal import Goal
from lbsim.decide.tune.parameters import Choices, Range, Varied, read_varied
from lbsim.decide.tune.runs import Runner
from lbsim.decide.tune.search import Search
from lbsim.decide.tune.space import Space
from lbsim.decide.tune.verdicts import NOT_MET, nothing_usable, verdict_of
from lbsim.results.compare.paired import Difference, difference
from lbsim.results.failures import OUTCOMES
from lbsim.results.units import Units
from lbsim.run.expand import Point
from lbsim.run.objectives import own_metrics_named
from lbsim.run.units import find_units

TIME_LIMIT, TOLERANCE = 60.0, 0.01


def tune(
    config: ConfigSource | None = None,
    *,
    vary: Mapping[str, Any],
    subject_to: str | None = None,
    tolerance: float | str = TOLERANCE,
    time_limit: float = TIME_LIMIT,
    workers: int | None = None,
    on_progress: Callable[[str], None] = lambda text: None,
    **settings: Any,
) -> pd.DataFrame:
    """Return, for each point of a config, the values in `vary` that are best for the `objective`.

    Args:
        vary: For each key, such as `dispatch.d` or `tiers.db.hedge`, a range or a list of choices.
            A range is written `"5ms..200ms"`, or as a tuple of its two ends.
        subject_to: Constraints such as "failure_rate < 0.1% and tries < 1.1".
        tolerance: Values within this share of the best objective count as equally good.
        time_limit: About how many seconds to spend on each point.
        on_progress: Called before each run, with a line that describes it.
        settings: They override those of the config, as `objective="p99_response"` does.
    """
    whole = with_settings(config, settings)
    found = run_tune(whole, vary, subject_to, tolerance, time_limit, workers, on_progress)
    for text in found.warnings:
        warn(text, stacklevel=2)
    return pd.DataFrame([scenario.row() for scenario in found.scenarios])


@dataclass(frozen=True)
class Tuned:
    """What was found in one scenario."""

    labels: dict[str, Any]
    search: Search
    found: Confirmation | None
    """None if no candidate can be recommended."""
    verdict: str
    notes: list[str]

    def row(self) -> dict[str, Any]:
        """Return it as a row of the table that `tune` returns."""
        found, metric = self.found, self.search.goal.metric
        run = found.run.row if found else {}
        baseline, against = math.nan, Difference()
        if found and found.baseline and not self.search.goal.obstacle(found.baseline):
            baseline = found.baseline.row[metric]
            against = difference(found.run, found.baseline, metric)
        return {
            **self.labels,
            **self._values(),
            "objective": metric,
            "value": run.get(metric, math.nan),
            "value_ci": run.get(f"{metric}_ci", math.nan),
            "baseline_value": baseline,
            "ratio": against.ratio,
            "ratio_ci": against.ratio_ci,
            **{
                name + end: run.get(name + end, math.nan)
                for name in OUTCOMES
                for end in ("", "_ci")
            },
            "status": run.get("status", ""),
            "confirming_seed": found.seed if found else math.nan,
            "runs": self.search.runner.runs,
            "verdict": self.verdict,
            "note": " ".join(self.notes),
            "tried": self.tried(),
        }

    def tried(self) -> list[dict[str, Any]]:
        """Return the candidates that were compared with the best, on a seed of their own."""
        if not self.found:
            return []
        goal, runs, rows = self.search.goal, self.found.rivals.runs, []
        best = runs[self.found.best]
        for candidate, run in sorted(runs.items(), key=lambda pair: pair[0]):
            against, broken = difference(run, best, goal.metric), goal.broken(run)
            if candidate == self.found.best:
                against, verdict = Difference(ratio=1.0), "best"
            elif goal.is_as_good(run, best):
                verdict = "as good"
            else:
                verdict = goal.obstacle(run) or (f"misses {broken[0]}" if broken else "worse")
            rows.append(
                {
                    **self.search.runner.space.values(candidate),
                    "ratio": against.ratio,
                    "ratio_ci": against.ratio_ci,
                    "failure_rate": run.row.get("failure_rate", math.nan),
                    "verdict": verdict,
                }
            )
        return rows

    def _values(self) -> dict[str, Any]:
        space, found = self.search.runner.space, self.found
        values, columns = space.values(found.best) if found else {}, {}
        for at, parameter in enumerate(space.parameters):
            name = parameter.name
            good = found.as_good[at] if found and at < len(found.as_good) else []
            columns[name] = values.get(name, math.nan)
            if isinstance(parameter, Choices):
                columns[f"{name}_as_good"] = [parameter.values[int(index)] for index in good]
            else:
                columns[f"{name}_low"], columns[f"{name}_high"] = good or (math.nan, math.nan)
        return columns


@dataclass(frozen=True)
class Tuning:
    """What was found in all scenarios."""

    scenarios: list[Tuned]
    warnings: list[str]
    units: Units


def run_tune(
    config: SweepConfig,
    vary: Mapping[str, Any],
    subject_to: str | None = None,
    tolerance: float | str = TOLERANCE,
    time_limit: float = TIME_LIMIT,
    workers: int | None = None,
    on_progress: Callable[[str], None] = lambda text: None,
) -> Tuning:
    """Check every scenario, then tune each."""
    own = own_metrics_named(config)
    with within("subject_to"):
        bounds = () if subject_to is None else tuple(parse_target(subject_to, own))
    check_time_limit(time_limit)
    share, varied = _share(tolerance), read_varied(vary, config.axes)
    fixed = with_percentiles(config.fixed, (bound.metric for bound in bounds))
    config = _freed(replace(config, fixed=fixed), varied)
    fitted = [
        Space.fitted(replace(config, axes={key: [value] for key, value in place.items()}), varied)
        for place in config.combinations()
    ]
    points = [point for _, point in fitted]
    with within(config.path):
        goals = [Goal(name, share, bounds, own.get(name)) for name in map(_objective, points)]
        for point in points:
            for bound in bounds:
                RowChoice().check(point.model, bound.metric)
    ranges = [p for each in varied for p in each.parameters if isinstance(p, Range)]
    has_unit = any(span.dimension for span in ranges) or any(bound.has_unit for bound in bounds)
    units = find_units(config, points, has_unit)
    scenarios: list[Tuned] = []

    def progress(text: str) -> None:
        on_progress(f"Point {len(scenarios) + 1} of {len(points)}. " * (len(points) > 1) + text)

    for (space, point), goal in zip(fitted, goals, strict=True):
        runner = Runner(space, time_limit, workers, progress)
        scenarios.append(_tuned(Search(runner, point.model, goal), point))
    return Tuning(scenarios, input_warnings(units, points), units)


def _tuned(search: Search, point: Point) -> Tuned:
    search.run()
    if not search.has_usable:
        verdict, note = nothing_usable(search)
        return Tuned(point.labels, search, None, verdict, [note])
    found = confirm(search)
    verdict, notes = verdict_of(search, found)
    is_usable = verdict != NOT_MET and not search.goal.obstacle(found.run)
    labels = search.runner.space.point(found.best).labels
    return Tuned(labels, search, found if is_usable else None, verdict, notes)


def _objective(point: Point) -> str:
    return point.model.settings.objective or "mean_response"


def _share(tolerance: object) -> float:
    try:
        text = str(tolerance).strip()
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = math.nan
    if not 0 < share < 1:
        raise ConfigError(f"tolerance = {brief(tolerance)}: give a share such as 0.01 or 1%")
    return share


def _freed(config: SweepConfig, varied: Sequence[Varied]) -> SweepConfig:
    """Take the varied keys off the axes."""
    keys = {each.key for each in varied}
    for case in config.axes.get(CASE, ()):
        for key in case.keys() & keys:
            raise ConfigError(f"vary {key}: it is set by the sweep's cases; remove it from them")
    return replace(config, axes={k: values for k, values in config.axes.items() if k not in keys})
