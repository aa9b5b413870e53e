"""`lbsim compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lbsim.cli.options import json_option, set_option, workers_option
from lbsim.config.errors import ConfigError

if TYPE_CHECKING:
    from lbsim.results.results import Results

_NOTES = {
    " in this run": (
        '"In this run": there is one outcome and so no interval. It says what happened to these '
        "very jobs,\nnot what will to others. For intervals on a trace, set resample = true in it."
    ),
    "too close": "To settle a close call, lower precision or raise replications.",
    "drops": "Response times count only the jobs served; see --metric loss_rate.",
}


@click.command()
@click.argument("source", metavar="CONFIG_OR_DIR", type=click.Path(path_type=Path))
@click.option(
    "--baseline",
    metavar="POLICY",
    help="Show differences from this policy, not a ranking: a spec, a value or {axis = value}.",
)
@click.option("--metric", default="mean_response", show_default=True, help="What to compare.")
@click.option("--by", multiple=True, metavar="AXIS", help="An axis that makes a policy.")
@set_option
@workers_option
@json_option
def compare(
    source: Path,
    baseline: str | None,
    metric: str,
    by: tuple[str, ...],
    overrides: tuple[str, ...],
    workers: int | None,
    as_json: bool,
) -> None:
    """Rank the policies of a config or of stored results, in each scenario."""
    from lbsim.config.values import parse_value
    from lbsim.report import terminal
    from lbsim.results.compare.scenarios import Scenarios
    from lbsim.results.metrics import metric_named

    metric, wanted = metric_named(metric), baseline and parse_value(baseline)

    def tabulate(results: "Results") -> list[dict[Any, Any]]:
        if baseline is None:
            return results.ranking(metric, by or None).to_dict("records")
        return results.compare(wanted, metric, by or None).to_dict("records")

    results = _results(source, overrides, workers, tabulate)
    terminal.print_warnings(results)
    rows = tabulate(results)
    if as_json:
        terminal.print_json(rows)
    else:
        policy_axes = Scenarios(results, metric, by or None, wanted).by
        _print(rows, [axis for axis in results.axes if axis not in policy_axes], metric)
        terminal.print_notes(results)
    if (results.summary["status"] == "failed").any():
        raise SystemExit(1)


def _results(
    source: Path, overrides: tuple[str, ...], workers: int | None, rehearse: Any
) -> "Results":
    from lbsim.config.sweep import read_config
    from lbsim.report.terminal import progress_bar
    from lbsim.results.folder import load
    from lbsim.run.assemble import assemble
    from lbsim.run.expand import resolve_points
    from lbsim.run.point import PointResult
    from lbsim.run.sweep import run_sweep

    if source.is_dir():
        if overrides:
            raise ConfigError("--set cannot change stored results; give the config instead")
        return load(source)
    config = read_config(source, overrides)
    points = resolve_points(config)
    # A trial on empty results refuses a misspelt baseline before the run, not after it.
    rehearse(assemble(config, points, [PointResult.failed("")] * len(points)))
    with progress_bar() as on_progress:
        return run_sweep(config, workers=workers, on_progress=on_progress)


def _print(rows: list[dict[Any, Any]], scenario: list[str], metric: str) -> None:
    from lbsim.report.terminal import number, print_table

    is_ranking = "rank" in rows[0]
    measures = {"value": metric, "difference": "difference", "ratio": "ratio"}
    if is_ranking:
        measures = {"rank": "rank", "value": metric, "ratio": "over the best"}
    names = [*scenario, "policy", *["baseline"] * (not is_ranking)]
    print_table(
        [*names, *measures.values(), "verdict"],
        [
            [
                *(row[name] for name in names),
                *(number(row[name], row.get(f"{name}_ci", 0)) for name in measures),
                row["verdict"],
            ]
            for row in rows
        ],
    )
    for words, note in _NOTES.items():
        if any(words in row["verdict"] for row in rows):
            click.echo(f"\n{note}")
