"""`lbsim list`."""

from pathlib import Path

import click


@click.command("list")
@click.option(
    "--plugins",
    multiple=True,
    type=click.Path(path_type=Path),
    help="List this file's policies too.",
)
def list_command(plugins: tuple[Path, ...]) -> None:
    """List the policies and distributions, with their parameters."""
    from lbsim.model.spec_names import vocabulary

    for setting, entries in vocabulary(plugins).items():
        click.secho(setting, bold=True)
        for usage, headline in entries:
            gap = "\n" + " " * 34 if len(usage) > 30 else " " * (32 - len(usage))
            click.echo(f"  {usage}{gap}{headline}")
        click.echo()
