"""Options that several commands share."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import click

from lbsim.config.errors import within
from lbsim.config.names import SETTINGS

F = TypeVar("F", bound=Callable[..., Any])

_SWITCHES = ("variance_reduction", "record_jobs", "retry_elsewhere")

workers_option = click.option(
    "--workers",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="How many replications to run in parallel.  [default: the cores that this process may "
    "use]",
)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a setting of the config. Give a list to sweep over its values. May be repeated.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


def setting_options(command: F) -> F:
    """Give a command a flag for each setting."""
    for name, meaning in reversed(SETTINGS.items()):
        extra: dict[str, Any] = {"metavar": "VALUE", "multiple": name == "plugins"}
        if name in _SWITCHES:
            extra.update(is_flag=False, flag_value="true", metavar="[true|false]")
        flag = f"--{name.replace('_', '-')}"
        command = click.option(flag, name, help=f"{meaning[0].upper()}{meaning[1:]}.", **extra)(
            command
        )
    return command


def settings_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Read the flags of `setting_options` that were given."""
    from lbsim.config.values import parse_value

    settings: dict[str, Any] = {}
    for name, text in flags.items():
        with within(f"--{name.replace('_', '-')}"):
            if name == "plugins" and text:
                values = map(parse_value, text)
                settings[name] = [p for v in values for p in (v if isinstance(v, list) else [v])]
            elif isinstance(text, str):
                is_bare_list = name in ("speeds", "dispatcher_shares") and "[" not in text
                settings[name] = parse_value(f"[{text}]" if is_bare_list else text)
    return settings
