"""`plan`: the fewest servers, the least speed, or the highest load or rate that meets a target."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any
from warnings import warn

import pandas as pd

from lbsim.config.dotted_keys import split_key
from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.percentiles import metric_spelling, with_percentiles
from lbsim.config.sweep import CASE, ConfigSource, SweepConfig, read_config
from lbsim.config.written_units import has_units
from lbsim.decide.check.rows import RowChoice
from lbsim.decide.plan.progress import Step, trial_of
from lbsim.decide.plan.search import Search
from lbsim.decide.plan.targets import Bound, implied_bounds, parse_target
from lbsim.decide.plan.trials import OUT_OF_TIME, StoppedError, Trials
from lbsim.decide.plan.variables import OF_ARRIVALS, Variable, variable_named
from lbsim.decide.plan.verdicts import implied_note, out_of_time_note, refuse_hopeless, verdict_of
from lbsim.model.failures import has_outcomes
from lbsim.results import metrics
from lbsim.results.failures import OUTCOMES
from lbsim.results.units import Units
from lbsim.run.expand import Point, resolve_points
from lbsim.run.objectives import own_metrics_named
from lbsim.run.parallel.choose_workers import check_choice, open_workers
from lbsim.run.units import find_units, trace_warnings


def plan(
    config: ConfigSource | None = None,
    *,
    target: str,
    find: str = "servers",
    time_limit: float = 60.0,
    workers: int | None = None,
    on_trial: Callable[[dict[str, Any]], None] = lambda trial: None,
    **settings: Any,
) -> pd.DataFrame:
    """Return, for each point, the value of `find` that just meets a target.

    `find` is `servers`, `speed`, `load` or `arrival_rate`, or a tier's, as in `tiers.db.servers`.
    `target` is a bound such as "p99_response < 5", or several joined by "and". Keywords are
    settings, and override those of the config. The search at a point stops after `time_limit`
    seconds, once the round in progress has ended. `on_trial` is called with a dict for each value
    that is tried.
    """
    whole = with_settings(config, settings)

    def on_step(step: Step) -> None:
        on_trial({**step.labels, "point": step.point, **step.trial})

    table, warnings, _ = run_plan(whole, target, find, time_limit, workers, on_step)
    for text in warnings:
        warn(text, stacklevel=2)
    return table


def with_settings(
    source: ConfigSource | None, settings: dict[str, Any], overrides: Sequence[str] = ()
) -> SweepConfig:
    """Read a config, if there is one, and lay settings over it."""
    config, laid = read_config({} if source is None else source, overrides), read_config(settings)
    # Any way to set the arrivals replaces the config's load, which most plans cannot use.
    replaced = {*laid.fixed, *laid.axes}
    replaced |= {"load"} if replaced & {"arrival_rate", "users"} else set()
    for case in config.axes.get(CASE, ()):
        for key in case.keys() & replaced:
            raise ConfigError(f"{key} is set by the sweep's cases; change it there")
    config = _without(config, replaced)
    return replace(config, fixed=config.fixed | laid.fixed, axes=config.axes | laid.axes)


def check_time_limit(time_limit: object) -> None:
    """Refuse a search's time limit that is not a positive number."""
    if not isinstance(time_limit, int | float) or not time_limit > 0:
        raise ConfigError(f"time_limit = {brief(time_limit)}: give a number of seconds above 0")


def input_warnings(units: Units, points: Sequence[Point]) -> list[str]:
    """Return the warnings about the workloads that a search runs, each once."""
    warnings = dict.fromkeys(text for point in points for text in point.model.workload.warnings)
    return [*warnings, *trace_warnings(units, points)]


def run_plan(
    config: SweepConfig,
    target: str,
    find: str,
    time_limit: float,
    workers: int | None = None,
    on_step: Callable[[Step], None] = lambda step: None,
) -> tuple[pd.DataFrame, list[str], Units]:
    """Check every point, then search at each. Return the table, warnings and the units."""
    own_metrics = own_metrics_named(config)
    with within("target"):
        bounds = parse_target(target, own_metrics)
    find = variable_named(find)
    check_choice(workers, None)
    check_time_limit(time_limit)
    any_unit = has_units([config.fixed, config.axes]) or any(bound.has_unit for bound in bounds)
    config = _freed(_measuring(config, bounds), find, bounds)
    points = resolve_points(config)
    units = find_units(config, points, any_unit)
    with within(config.path):
        variables = [Variable.on(find, point.model) for point in points]
        for point in points:
            for bound in bounds:
                RowChoice().check(point.model, bound.metric)
    rows: list[dict[str, Any]] = []
    beside = OUTCOMES if any(has_outcomes(point.model) for point in points) else ()

    def on_trial(trial: dict[str, Any]) -> None:
        on_step(Step(len(rows), len(points), points[len(rows)].labels, units, trial))

    tables = map(config.table_at, config.combinations())
    with open_workers(workers, None, lambda notice: None) as pool:
        for point, variable, table in zip(points, variables, tables, strict=True):
            own = [*bounds, *implied_bounds(bounds, point.model)]
            with closing(Trials(variable, table, config.path, own, pool, time_limit)) as trials:
                rows.append({**point.labels, **_searched(trials, units, beside, on_trial)})
    return pd.DataFrame(rows), input_warnings(units, points), units


def _without(config: SweepConfig, keys: set[str]) -> SweepConfig:
    axes = {key: values for key, values in config.axes.items() if key not in keys}
    if CASE in axes:
        axes[CASE] = [{k: v for k, v in case.items() if k not in keys} for case in axes[CASE]]
    return replace(
        config, fixed={k: v for k, v in config.fixed.items() if k not in keys}, axes=axes
    )


def _measuring(config: SweepConfig, bounds: Sequence[Bound]) -> SweepConfig:
    """Have the runs report the target's metrics, and drop an objective that is not one of them."""
    names = [bound.metric for bound in bounds]
    objective = metric_spelling(config.fixed.get("objective", "none"))
    config = _without(config, {"objective", "percentiles"})
    kept = {"objective": objective} if objective in names else {}
    return replace(config, fixed=with_percentiles(config.fixed | kept, names))


def _freed(config: SweepConfig, find: str, bounds: Sequence[Bound]) -> SweepConfig:
    """Take the searched setting off the axes, and give it a value that lets points be checked."""
    given = {*config.fixed, *config.axes, *(k for case in config.axes.get(CASE, ()) for k in case)}
    if find in OF_ARRIVALS:
        if "users" in given:
            raise ConfigError(
                f"cannot find {find} in a closed system, whose users decide how fast jobs arrive; "
                "remove users, or find servers"
            )
        if find == "arrival_rate" and "trace" in given:
            raise ConfigError("a trace is scaled by load, not by arrival_rate; find load instead")
        for rate in (bound.metric for bound in bounds if bound.metric in metrics.RATES):
            share = "loss_rate" if rate == "throughput" else "failure_rate"
            raise ConfigError(
                f"{rate} rises with the load, so it sets no upper limit on it; put a bound on a "
                f"response time or on {share}"
            )
        config = _without(config, {"load", "arrival_rate"})
        return replace(config, fixed={**config.fixed, "load": 0.5})
    if not given & {"load", "arrival_rate", "users", "trace"}:
        raise ConfigError("no jobs arrive; set arrival_rate, users or trace")
    if split_key(find).setting == "servers":
        return _with_some_servers(config, find)
    return config


def _with_some_servers(config: SweepConfig, key: str) -> SweepConfig:
    """Try numbers of servers until the other settings, such as a list of speeds, make sense."""
    free, errors = _without(config, {key}), []
    for servers in (config.fixed.get(key, 1), 100, 10_000):
        config = replace(free, fixed={**free.fixed, key: servers})
        try:
            resolve_points(config)
        except ConfigError as error:
            errors.append(error)
        else:
            return config
    raise errors[1]


def _searched(
    trials: Trials, units: Units, beside: Sequence[str], on_trial: Callable[[dict[str, Any]], None]
) -> dict[str, Any]:
    """Search at one point, and return its row of the table."""
    variable, bound = trials.variable, trials.bounds[0]
    search = Search(trials.side, variable.worst, variable.best, variable.is_whole, trials.glance)
    try:
        refuse_hopeless(trials, units)
        search.run(variable.start, lambda value: on_trial(trial_of(value, search, trials)))
        verdict, note = verdict_of(search, trials, units)
        estimate = _crossing(search, trials)
    except StoppedError as stop:
        (verdict, note), estimate = stop.args, math.nan
        if verdict == OUT_OF_TIME:
            note = out_of_time_note(search, trials, units)
    row = trials.rows[search.meets] if search.meets else {}
    return {
        variable.name: search.meets or math.nan,
        "estimate": estimate,
        "misses_at": search.misses or math.nan,
        "target": " and ".join(map(str, trials.bounds)),
        "value": row.get(bound.metric, math.nan),
        "value_ci": row.get(f"{bound.metric}_ci", math.nan),
        **{name: row.get(name, math.nan) for name in ("utilization", "throughput", "loss_rate")},
        **{name + end: row.get(name + end, math.nan) for name in beside for end in ("", "_ci")},
        "runs": trials.runs,
        "verdict": verdict,
        "note": f"{implied_note(trials.bounds)} {note}".strip(),
    }


def _crossing(search: Search, trials: Trials) -> float:
    """Return the value at which the estimates themselves cross the limit."""
    rooms = {
        value: min(bound.room(trials.rows[value]) / abs(bound.limit) for bound in trials.bounds)
        for value in search.stretch
        if value in trials.rows
    }
    if search.meets is None:
        return math.nan
    for (lean, lack), (rich, room) in reversed(list(pairwise(rooms.items()))):
        if lack < 0:
            share = room / (room - lack)
            return rich if search.is_whole else float(f"{rich + (lean - rich) * share:.5g}")
    return next(iter(rooms))
