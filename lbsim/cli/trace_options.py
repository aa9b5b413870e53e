"""The keys of `trace`, as flags."""

from collections.abc import Mapping
from typing import Any

import click

from lbsim.cli.options import F

_TEXT_KEYS = {
    "arrival": "Column or formula for the arrival time.",
    "size": 'Column or formula for the size, such as "end - start".',
    "estimate": "Column or formula for the estimated size.",
    "class": "Column for the class.",
    "key": "Column for the request key.",
    "server": "Column that says which server took the job.",
    "served": 'How the logged servers worked, as "fcfs(cores=1)" or "ps(cores=4)"; or none.',
    "where": 'Keep the rows that meet a condition, such as "status == 200".',
    "window": "Keep START..END, such as 1h..2h, or a length from the first arrival.",
    "arrival-unit": "Unit of plain numbers in the arrival: ns, us, ms, s, min, h or d.",
    "size-unit": "Unit of plain numbers in the size and the estimate.",
    "stamp": "Whether the time is the job's start or its end.",
    "scale": "What a load rescales: arrivals or sizes.",
    "format": "The kind of file, such as csv, nginx or haproxy, if its content does not tell.",
    "columns": "Names for the fields of a file with no header, with commas between.",
    "pattern": "Regular expression with named groups, for a text log.",
    "separator": "One character, tab or space.",
    "decimal": "The decimal mark: . or ,",
    "time-format": "strptime format for unusual dates.",
    "encoding": "Encoding of a file that is not Unicode, such as cp1251.",
}
_SWITCHES = {
    "spread": "Place each arrival at random within its stamp's tick.",
    "day-first": "Read 01/02/2024 as 1 February.",
    "quotes": "Whether quotes enclose fields.",
}
_DEFAULTS = {"quotes": True}


def trace_options(command: F) -> F:
    """Give a command a flag for each key that reads a trace."""
    command = click.option(
        "--resample",
        is_flag=False,
        flag_value="true",
        metavar="[JOBS]",
        help="Join random blocks of the trace, of this many jobs, into an endless workload.",
    )(command)
    for key, meaning in reversed(_SWITCHES.items()):
        flag = f"--{key}/--no-{key}"
        command = click.option(flag, default=_DEFAULTS.get(key), help=meaning)(command)
    for key, meaning in reversed(_TEXT_KEYS.items()):
        command = click.option(f"--{key}", help=meaning)(command)
    return command


def keys_from(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the flags of `trace_options` that were given."""
    from lbsim.config.values import parse_value

    keys = {key: value for key, value in flags.items() if value is not _DEFAULTS.get(key)}
    return keys | {key: parse_value(keys[key]) for key in keys.keys() & {"resample"}}
