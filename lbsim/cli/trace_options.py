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
    "served": (
        'How the logged servers worked, such as "fcfs(cores=1)" or "ps(cores=4)", so that '
        "queueing can be taken out of the logged durations. With none, the durations are replayed "
        "as they are."
    ),
    "where": 'Keep the rows that meet a condition, such as "status == 200".',
    "window": (
        "Keep only part of the trace: START..END, such as 1h..2h, or a length of time from the "
        "first arrival."
    ),
    "arrival-unit": "The unit of arrival times that are plain numbers: ns, us, ms, s, min, h or d.",
    "size-unit": "The unit of sizes and estimates that are plain numbers.",
    "stamp": "Whether the timestamp marks the job's start or its end.",
    "scale": "What to rescale to reach a given load: arrivals or sizes.",
    "format": (
        "The kind of file, such as csv, nginx or haproxy, if it is not recognised from its content."
    ),
    "columns": "Names for the fields of a file with no header, with commas between.",
    "pattern": "Regular expression with named groups, for a text log.",
    "separator": "The field separator: one character, or the word tab or space.",
    "decimal": "The decimal mark: . or ,",
    "time-format": "strptime format for unusual dates.",
    "encoding": "Encoding of a file that is not Unicode, such as cp1251.",
}
_SWITCHES = {
    "spread": (
        "Undo the rounding of timestamps, by placing each arrival at random within its rounding "
        "interval."
    ),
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
        help="Build a workload of any length from random blocks of the trace, which gives "
        "confidence intervals. JOBS is the length of a block.",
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
