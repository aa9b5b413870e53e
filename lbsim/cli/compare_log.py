"""The parts of `lbsim compare` that are for a log."""

import os
import re
import textwrap
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lbsim.config.errors import ConfigError
from lbsim.config.text import read_text

if TYPE_CHECKING:
    from lbsim.results.results import Results

_LARGEST_CONFIG = 1 << 22
_CONFIG_NAME = "config.toml"


def is_log(source: Path) -> bool:
    """Tell a log from a config, which is named .toml or reads as TOML."""
    if source.suffix.lower() == ".toml":
        return False
    if not os.path.isfile(source):
        return not os.path.exists(source) and any(sign in str(source) for sign in "*?[")
    if source.stat().st_size > _LARGEST_CONFIG:
        return True
    try:
        text = read_text(source)
    except ConfigError:
        return True
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        # A config with a mistake in it is still one.
        return not re.search(r"^\s*(\[sweep\]|servers\s*=)", text, re.MULTILINE)
    return False


def folder_name(log: Path) -> str:
    """Name a folder after a log: access.log.2.gz gives access.2."""
    parts = re.sub(r"[*?\[\]]", "", log.name).strip(".").split(".")
    return ".".join([parts[0], *(part for part in parts[1:] if not part[:1].isalpha())]) or "log"


def with_absolute_paths(keys: dict[str, Any]) -> dict[str, Any]:
    """Return keys of `trace` that work in a config in any folder."""
    from lbsim.traces.formats.catalog import is_format_file

    paths = ["path", *["format"] * is_format_file(keys.get("format", ""))]
    return keys | {key: str(Path(os.path.expanduser(keys[key])).absolute()) for key in paths}


def print_assumptions(results: "Results", to_stderr: bool) -> None:
    """List what the run of a trace took for granted."""
    from lbsim.report.text_table import print_text
    from lbsim.traces.raw_table import printable

    if results.assumptions:
        items = (f"- {printable(text)}" for text in results.assumptions)
        print_text("\n".join(["Assumptions", *items, ""]), err=to_stderr, indent=2)


def write_report(results: "Results", out: Path, to_stderr: bool) -> None:
    """Write the report and the config beside the tables, and say where they are."""
    from lbsim.api import try_report
    from lbsim.report.text_table import print_text
    from lbsim.results.folder import write_files
    from lbsim.traces.raw_table import printable

    if problem := try_report(results, out):
        raise click.ClickException(problem)
    click.echo(f"\nReport: {click.format_filename(out / 'report.html')}", err=to_stderr)
    notes = ["Run it again with: lbsim sweep CONFIG", "As written, it assumes:"]
    notes += [f"- {text}" for text in results.assumptions]
    lines = (textwrap.wrap(printable(note), 98, subsequent_indent="  ") for note in notes)
    comments = [f"# {line}\n" for wrapped in lines for line in wrapped]
    write_files(out, {_CONFIG_NAME: f"{''.join(comments)}\n{results.config}".encode()})
    click.echo(f"Config: {click.format_filename(out / _CONFIG_NAME)}", err=to_stderr)
    print_text(
        "To change an assumption, add --set KEY=VALUE, or run a copy of the config with "
        "`lbsim sweep`.",
        err=to_stderr,
    )
