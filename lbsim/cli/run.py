"""`lbsim run`."""

from typing import Any

import click

from lbsim.cli.options import json_option, setting_options, settings_from, workers_option


@click.command()
@setting_options
@workers_option
@json_option
def run(workers: int | None, as_json: bool, **flags: Any) -> None:
    """Simulate one system, with its settings given as flags.

    For example: lbsim run --servers 100 --load 0.9 --dispatch jsq
    """
    from lbsim.config.dotted_keys import each_tier
    from lbsim.config.sweep import read_config
    from lbsim.report import terminal
    from lbsim.report.recorded_jobs import print_jobs
    from lbsim.run.sweep import run_sweep

    with terminal.progress_bar() as on_progress:
        results = run_sweep(
            read_config(settings_from(flags)), workers=workers, on_progress=on_progress
        )
    terminal.print_warnings(results)
    if as_json:
        row: dict[Any, Any] = {
            **results.settings[0],
            **results.summary.iloc[0].drop("point").to_dict(),
        }
        if len(results.classes):
            row["classes"] = results.classes.drop(columns="point").to_dict("records")
        if len(results.tiers):
            measured = results.tiers.drop(columns="point").to_dict("records")
            row["tiers"] = [
                {**own, **more}
                for own, more in zip(each_tier(results.settings[0]), measured, strict=True)
            ]
        terminal.print_json(row)
    else:
        print_jobs(results)
        terminal.print_point(results)
    if (results.summary["status"] == "failed").any():
        raise SystemExit(1)
