"""`lbsim sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from lbsim.cli.options import set_option, workers_option

if TYPE_CHECKING:
    from lbsim.config.sweep import SweepConfig


@click.command()
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The results folder.  [default: results/ and the config's name]",
)
@workers_option
@set_option
@click.option(
    "--dry-run", is_flag=True, help="List the points and show which are done, without running any."
)
@click.option("--no-report", is_flag=True, help="Write only the tables, with no report or figures.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
def sweep(
    path: Path,
    out: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    dry_run: bool,
    no_report: bool,
    scheduler: str | None,
) -> None:
    """Simulate a config, and write tables, figures and a report.

    Each combination of the swept settings is one point. Points are saved as they finish, so run the
    same command again to resume, or after adding values to the sweep.
    """
    from lbsim.run.parallel.helpers import Helpers

    helpers = click.get_current_context().with_resource(Helpers(workers))
    if not (dry_run or no_report):
        helpers.prepare_to_draw()  # First, so that it overlaps this process's own imports.

    from lbsim.api import try_report
    from lbsim.config.sweep import read_config
    from lbsim.report import terminal
    from lbsim.run.sweep import run_sweep

    config = read_config(path, overrides)
    folder = out or Path("results", path.stem)
    if dry_run:
        _list_points(config, folder)
        return
    with terminal.progress_bar() as on_progress:
        results = run_sweep(
            config,
            workers=workers,
            on_progress=on_progress,
            on_notice=lambda text: click.echo(text, err=True),
            out=folder,
            executor=scheduler,
            helpers=helpers,
        )
    terminal.print_warnings(results)
    terminal.print_summary(results)
    if problem := "" if no_report else try_report(results, folder, helpers):
        raise click.ClickException(problem)
    click.echo(f"\nTables: {click.format_filename(folder)}")
    if not no_report:
        click.echo(f"Report: {click.format_filename(folder / 'report.html')}")
    if (results.summary["status"] == "failed").any():
        raise SystemExit(1)


def _list_points(config: "SweepConfig", folder: Path) -> None:
    from lbsim.report.text_table import print_table
    from lbsim.run.sweep import survey
    from lbsim.run.units import find_units

    points = survey(config, folder)
    units = find_units(config, [point for point, _ in points])
    print_table(
        ["point", *points[0][0].labels, "state"],
        [
            [number, *units.labels(point.labels).values(), "done" if is_done else "to run"]
            for number, (point, is_done) in enumerate(points)
        ],
        labels=1 + len(points[0][0].labels),
    )
    done = sum(is_done for _, is_done in points)
    where = click.format_filename(folder)
    click.echo(
        f"\n{len(points):,} points: {done:,} done in {where}, {len(points) - done:,} to run."
    )
