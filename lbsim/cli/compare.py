"""`lbsim compare`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lbsim.cli.compare_log import (
    folder_name,
    is_log,
    print_assumptions,
    with_absolute_paths,
    write_report,
)
from lbsim.cli.options import json_option, set_option, workers_option
from lbsim.cli.trace_options import keys_from, trace_options
from lbsim.config.errors import ConfigError

if TYPE_CHECKING:
    from lbsim.config.sweep import SweepConfig
    from lbsim.results.results import Results
    from lbsim.results.units import Units

_COUNT_FAILURES = (
    "To count failures against a policy, use --metric failure_rate, "
    "or set slo and use --metric slo_attainment."
)
_NOTES = {
    " in this run": (
        '"In this run" means that there was one run and so no interval. It holds for exactly '
        "these jobs, and may not for others. To get intervals on a trace, set resample = true in "
        "it (for a log, add --resample)."
    ),
    "too close": "To settle a close call, lower precision or raise replications.",
    "starves": "Jobs that starve are not in the response times; see the point's note.",
    "drops": _COUNT_FAILURES,
    "fails": _COUNT_FAILURES,
    "can collapse": (
        "A policy that can collapse is ranked by its results before any collapse; see its note."
    ),
    "recover": "Recovery times count only the runs that recovered; see --metric recovered.",
}
_NOTES_OF_A_REPLAY = {
    "too close": "To settle a close call, raise replications. At a low load, most policies tie."
}


@click.command()
@click.argument("source", metavar="LOG_CONFIG_OR_DIR", type=click.Path(path_type=Path))
@click.option(
    "--baseline",
    metavar="POLICY",
    help="Show each policy's difference from this one, instead of a ranking. Give a policy such "
    "as random, a swept value, or {axis = value}.",
)
@click.option(
    "--metric", help="The metric to compare.  [default: the objective, or else mean_response]"
)
@click.option(
    "--by",
    multiple=True,
    metavar="AXIS",
    help="A swept setting whose values are to be compared with each other. May be repeated.  "
    "[default: the settings that choose a policy]",
)
@set_option
@click.option("--servers", metavar="N", help="Short for --set servers=N.")
@click.option("--load", metavar="LOAD", help="Short for --set load=LOAD.")
@click.option(
    "--objective",
    metavar="METRIC",
    help="Short for --set objective=METRIC: rank by this metric, and run until it is known to the "
    "precision.",
)
@workers_option
@json_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder for a log's report and config.  [default: results/ and the log's name]",
)
@trace_options
def compare(
    source: Path,
    baseline: str | None,
    metric: str | None,
    by: tuple[str, ...],
    overrides: tuple[str, ...],
    servers: str | None,
    load: str | None,
    objective: str | None,
    workers: int | None,
    as_json: bool,
    out: Path | None,
    **flags: Any,
) -> None:
    """Rank policies, and say which is best and by how much.

    Give a config, a results folder, or a log on which to compare the usual balancers.

    Given a log, it takes the servers from the log, and writes a report and the config that it used.
    The options from --out onwards apply only to logs.
    """
    from lbsim.config.percentiles import metric_spelling
    from lbsim.config.sweep import read_config
    from lbsim.config.values import parse_value
    from lbsim.report import terminal
    from lbsim.results import folder
    from lbsim.results.compare.scenarios import Scenarios

    if objective is not None and source.is_dir():
        raise ConfigError(
            "--objective cannot change stored results; to rank them by it, use --metric instead"
        )
    metric = None if metric is None else metric_spelling(metric)
    wanted = baseline and parse_value(baseline)
    shortcuts = {"servers": servers, "load": load, "objective": objective}
    overrides += tuple(f"{key}={value}" for key, value in shortcuts.items() if value is not None)

    def tabulate(results: "Results") -> list[dict[Any, Any]]:
        if baseline is None:
            return results.ranking(metric, by or None).to_dict("records")
        return results.compare(wanted, metric, by or None).to_dict("records")

    if is_log(source):
        from lbsim.decide.log_config import config_for_log

        out = out or Path("results", folder_name(source))
        keys = with_absolute_paths({"path": str(source), **keys_from(flags)})
        config = _measuring(config_for_log(keys, overrides), metric)
        # A rehearsal would read the log once more, so it is for options that can be wrong.
        is_plain = not (baseline or by or metric) and "dispatch" in config.axes
        results = _run(config, workers, None if is_plain else tabulate, out)
    elif source.exists() and (given := list(keys_from({**flags, "out": out}))):
        raise ConfigError(
            f"--{given[0].replace('_', '-')} is for a log, and {source} is not one; to change a "
            "config's trace write --set trace.KEY=VALUE, and to keep its results use `lbsim sweep`"
        )
    elif not source.is_dir():
        results = _run(_measuring(read_config(source, overrides), metric), workers, tabulate, None)
    elif overrides:
        raise ConfigError("--set cannot change stored results; give the config instead")
    else:
        results = folder.load(source)
    rows, metric = tabulate(results), metric or results.objective
    print_assumptions(results, to_stderr=as_json)
    terminal.print_warnings(results)
    if as_json:
        terminal.print_json(rows)
    else:
        click.echo("\n" * bool(results.warnings), nl=False, err=True)
        policy_axes = Scenarios(results, metric, by or None, wanted).by
        _print(
            rows, [axis for axis in results.axes if axis not in policy_axes], metric, results.units
        )
        if baseline is None:
            _print_other_winners(results, metric, policy_axes)
        _explain_verdicts(rows, results)
        terminal.print_notes(results, [metric])
    if out:
        write_report(results, out, to_stderr=as_json)
    if (results.summary["status"] == "failed").any():
        raise SystemExit(1)


def _measuring(config: "SweepConfig", metric: str | None) -> "SweepConfig":
    """Add the metric to the config's percentiles, if it is one that runs do not report unasked."""
    from lbsim.config.percentiles import with_percentiles

    config.fixed = with_percentiles(config.fixed, [metric or ""])
    return config


def _run(
    config: "SweepConfig",
    workers: int | None,
    rehearse: Callable[["Results"], object] | None,
    out: Path | None,
) -> "Results":
    from lbsim.report.terminal import progress_bar
    from lbsim.run.assemble import assemble
    from lbsim.run.expand import resolve_points
    from lbsim.run.point import PointResult
    from lbsim.run.sweep import run_sweep

    if rehearse:
        # A trial on empty results refuses a misspelt baseline before the run, not after it.
        points = resolve_points(config)
        rehearse(assemble(config, points, [PointResult.failed("")] * len(points)))
    with progress_bar() as on_progress:
        return run_sweep(
            config,
            workers=workers,
            on_progress=on_progress,
            on_notice=lambda text: click.echo(text, err=True),
            out=out,
        )


def _print(rows: list[dict[Any, Any]], scenario: list[str], metric: str, units: "Units") -> None:
    from lbsim.config.units import NO_UNIT
    from lbsim.report.numbers import metric_text, number, outcome_text
    from lbsim.report.text_table import print_table
    from lbsim.report.wording import outcome_heading
    from lbsim.results.failures import OUTCOMES

    is_ranking = "rank" in rows[0]
    measures = {"value": metric, "difference": "difference", "ratio": "ratio"}
    if is_ranking:
        measures = {"rank": "rank", "value": metric, "ratio": "over the best"}
    shown_in = dict.fromkeys(("value", "difference"), units.of(metric, [r["value"] for r in rows]))
    names = [*scenario, "policy", *["baseline"] * (not is_ranking)]
    beside = [name for name in OUTCOMES if name in rows[0] and name != metric]
    rate = units.of("goodput", [row.get("goodput", 0) for row in rows])

    def cell(row: dict[Any, Any], name: str) -> str:
        estimate = row[name], row.get(f"{name}_ci", 0), shown_in.get(name, NO_UNIT)
        return metric_text(metric, *estimate) if name == "value" else number(*estimate)

    print_table(
        [*names, *measures.values(), *map(outcome_heading, beside), "verdict"],
        [
            [
                *(units.label(name, row[name]) for name in names),
                *(cell(row, name) for name in measures),
                *(outcome_text(row, name, rate) for name in beside),
                row["verdict"],
            ]
            for row in rows
        ],
        groups=len(scenario),
        labels=len(names) - len(scenario),
    )


def _print_other_winners(results: "Results", metric: str, by: list[str]) -> None:
    """Say where the mean or the 99th percentile has another winner than the ranking shown."""
    from lbsim.report.facets import rivals
    from lbsim.report.page.standings import other_standings, standings
    from lbsim.report.page.winners import about_other_metrics
    from lbsim.report.text_table import print_text

    if by == rivals(results):
        firsts = list(standings(results, metric).values())
        if sentences := about_other_metrics(results, firsts, other_standings(results, metric)):
            print_text("\n" + " ".join(sentences))


def _explain_verdicts(rows: list[dict[Any, Any]], results: "Results") -> None:
    from lbsim.report.text_table import print_text

    traces = (settings.get("trace") for settings in results.settings)
    replays = any(isinstance(trace, dict) and not trace.get("resample") for trace in traces)
    notes = _NOTES | _NOTES_OF_A_REPLAY if replays else _NOTES
    verdicts = "\n".join(row["verdict"] for row in rows)
    for note in dict.fromkeys(note for words, note in notes.items() if words in verdicts):
        print_text(f"\n{note}")
