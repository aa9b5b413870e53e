"""`lbsim tune`."""

from pathlib import Path
from typing import Any

import click

from lbsim.cli.options import (
    json_option,
    set_option,
    setting_options,
    settings_from,
    workers_option,
)
from lbsim.config.errors import ConfigError


@click.command()
@click.argument("config", required=False, type=click.Path(path_type=Path))
@click.option(
    "--vary",
    required=True,
    multiple=True,
    metavar="KEY=VALUES",
    help="A setting or parameter, with a range or a list of choices: dispatch.d=1..8, "
    "hedge=5ms..200ms or cancel=never,queued. May be repeated.",
)
@click.option(
    "--subject-to",
    metavar="BOUNDS",
    help='A constraint such as "failure_rate < 0.1%"; join several by "and".',
)
@click.option(
    "--tolerance",
    default="1%",
    show_default=True,
    metavar="SHARE",
    help="Values whose objective is this close to the best count as equally good.",
)
@click.option(
    "--time-limit",
    type=float,
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="About how long to spend on each point of the config.",
)
@setting_options
@set_option
@workers_option
@json_option
def tune(
    config: Path | None,
    vary: tuple[str, ...],
    subject_to: str | None,
    tolerance: str,
    time_limit: float,
    overrides: tuple[str, ...],
    workers: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the best values of a policy's or a request's parameters.

    They are judged by the objective. If CONFIG is a sweep, each of its points gets its own answer.

    \b
    For example:
    lbsim tune --load 0.8 --sizes "lognormal(mean=1, cv=3)" --servers 2 \\
        --dispatch sita --vary dispatch.cutoffs=1..50
    """
    from lbsim.decide.plan.planning import with_settings
    from lbsim.decide.tune.tuning import run_tune
    from lbsim.report import terminal
    from lbsim.report.tuning import print_tuning, status_line
    from lbsim.report.wording import value_text

    whole = with_settings(config, settings_from(flags), overrides)
    with status_line() as on_progress:
        found = run_tune(
            whole, _by_key(vary), subject_to, tolerance, time_limit, workers, on_progress
        )
    for text in found.warnings:
        click.echo(f"Warning: {value_text(text)}", err=True)
    if as_json:
        terminal.print_json([scenario.row() for scenario in found.scenarios])
    else:
        print_tuning(found)
    if not all(scenario.found for scenario in found.scenarios):
        raise SystemExit(1)


def _by_key(assignments: tuple[str, ...]) -> dict[str, str | None]:
    found: dict[str, str | None] = {}
    for key, equals, values in (text.partition("=") for text in assignments):
        if key in found:
            raise ConfigError(f"--vary {key} is given twice; keep one")
        found[key] = values if equals else None
    return found
