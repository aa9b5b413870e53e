"""`lbsim list`."""

from pathlib import Path

import click


@click.command("list")
@click.option(
    "--plugins",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Also list what this plug-in file defines. May be repeated.",
)
def list_command(plugins: tuple[Path, ...]) -> None:
    """List the policies and distributions, with their parameters."""
    from lbsim.model.spec_names import vocabulary
    from lbsim.report.text_table import print_definitions

    for setting, entries in vocabulary(plugins).items():
        click.secho(setting, bold=True)
        print_definitions(entries, margin=28, indent=2)
        click.echo()
