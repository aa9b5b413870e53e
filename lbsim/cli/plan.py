"""`lbsim plan`."""

import sys
from contextlib import nullcontext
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


class _Variable(click.Choice):  # type: ignore[type-arg]
    """One of the choices in any spelling, or a tier's servers or speed."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        from lbsim.decide.plan.variables import variable_named

        try:
            return variable_named(value)
        except ConfigError as error:
            self.fail(str(error), param, ctx)


@click.command()
@click.argument("config", required=False, type=click.Path(path_type=Path))
@click.option(
    "--target",
    required=True,
    help='What the system must achieve, such as "p99_response < 200ms". Join several bounds '
    'with "and".',
)
@click.option(
    "--find",
    type=_Variable(["servers", "speed", "load", "arrival_rate"], case_sensitive=False),
    default="servers",
    show_default=True,
    help="What to search for: the fewest servers, the lowest speed, or the highest load or "
    "arrival_rate. With tiers, name the tier, as in tiers.db.servers.",
)
@click.option(
    "--time-limit",
    type=float,
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="Stop searching at a point after this long, and give the range that the answer lies in.",
)
@click.option("--quiet", is_flag=True, help="Do not show each value as it is tried.")
@setting_options
@set_option
@workers_option
@json_option
def plan(
    config: Path | None,
    target: str,
    find: str,
    time_limit: float,
    quiet: bool,
    overrides: tuple[str, ...],
    workers: int | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find how many servers a target needs, or how much load it allows.

    Give a CONFIG file, settings as flags, or both. If the config is a sweep, each of its points
    gets an answer of its own.

    \b
    For example:
    lbsim plan --arrival-rate 50 --dispatch jsq --target "p99_response < 5"
    """
    from lbsim.decide.plan.planning import run_plan, with_settings
    from lbsim.report.plan import print_plan, search_shown
    from lbsim.report.terminal import print_json
    from lbsim.report.text_table import print_text
    from lbsim.report.wording import value_text

    whole = with_settings(config, settings_from(flags), overrides)
    # A script that asks for JSON may read both streams as one.
    is_silent = quiet or (as_json and not sys.stderr.isatty())
    with nullcontext(lambda step: None) if is_silent else search_shown(find) as on_step:
        table, warnings, units = run_plan(whole, target, find, time_limit, workers, on_step)
    for text in warnings:
        print_text(f"Warning: {value_text(text)}", err=True)
    rows = table.to_dict("records")
    if as_json:
        print_json(rows)
    else:
        print_plan(rows, list(table.columns[: list(table.columns).index(find)]), find, units)
    if table[find].isna().any():
        raise SystemExit(1)
