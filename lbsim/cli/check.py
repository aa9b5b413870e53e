"""`lbsim check`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from lbsim.cli.options import set_option, workers_option
from lbsim.config.errors import ConfigError

if TYPE_CHECKING:
    from lbsim.decide.check.checking import Suite

_PATH = click.Path(path_type=Path)


@click.command()
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True, type=_PATH)
@click.option(
    "--baseline",
    type=_PATH,
    metavar="DIR",
    help="A results folder to compare with. The check fails if a metric has changed by more than "
    "chance.",
)
@click.option("--junit", type=_PATH, metavar="FILE", help="Also write the findings as JUnit XML.")
@click.option(
    "--out",
    type=_PATH,
    metavar="DIR",
    help="Save the results in this folder, to use as a baseline later.",
)
@click.option("--verbose", "-v", is_flag=True, help="Show the comparisons that passed, too.")
@set_option
@workers_option
def check(
    configs: tuple[Path, ...],
    baseline: Path | None,
    junit: Path | None,
    out: Path | None,
    verbose: bool,
    overrides: tuple[str, ...],
    workers: int | None,
) -> None:
    """Run configs, and fail if an [[expect]] table does not hold.

    With several configs, each has a folder of its own name inside --baseline and --out.
    """
    from lbsim.config.sweep import read_config
    from lbsim.decide.check.checking import prepare, shared_risk
    from lbsim.report import terminal
    from lbsim.report.junit import write_junit

    checks = prepare([read_config(path, overrides) for path in configs], baseline, out)
    if junit:
        _claim_file(junit)
    suites = []
    for one in checks:
        with terminal.progress_bar() as on_progress:
            suites.append(one.run(shared_risk(checks), workers, on_progress))
        _print_suite(suites[-1], verbose)
    if junit:
        write_junit(suites, junit)
    if len(suites) > 1:
        click.echo(f"In all: {_tally(suites)}")
    if any(suite.count("failed") for suite in suites):
        raise SystemExit(1)


def _claim_file(path: Path) -> None:
    """Empty the file before the run, so that an interrupted check leaves no old verdict."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(64).lstrip()[:1] not in (b"", b"<"):
                    raise ConfigError(f"--junit {path}: it exists and is not XML; choose another")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"")
    except OSError as error:
        raise ConfigError(f"--junit {path}: {error.strerror}; choose another file") from None


def _print_suite(suite: "Suite", verbose: bool) -> None:
    from lbsim.report.numbers import measured
    from lbsim.report.text_table import print_table, print_text
    from lbsim.report.wording import value_text

    for text in suite.warnings:
        print_text(f"Warning: {value_text(text)}", err=True, indent=2)
    shown = [finding for finding in suite.findings if verbose or finding.outcome == "failed"]
    if shown:
        print_table(
            ["expectation", "at", "metric", "outcome", "expected", "measured", "why"],
            [
                [
                    *(found.title, found.where, found.metric),
                    found.outcome.replace("failed", "FAILED"),
                    found.expected,
                    measured(suite.units, found.metric, found.value, found.half_width),
                    found.problem,
                ]
                for found in shown
            ],
            groups=1,
            labels=2,
        )
    click.echo(f"{value_text(suite.name)}: {_tally([suite])}" + "\n" * bool(shown))


def _tally(suites: "list[Suite]") -> str:
    counts = {o: sum(suite.count(o) for suite in suites) for o in ("failed", "passed", "skipped")}
    said = ", ".join(f"{count:,} {outcome}" for outcome, count in counts.items() if count)
    return f"{said or 'nothing checked'} in {sum(suite.seconds for suite in suites):.1f} s"
