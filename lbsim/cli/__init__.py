"""The `lbsim` command. Its modules import nothing heavy until a command runs."""

import atexit
import gc
import sys
from typing import Any

import click

from lbsim.cli.check import check
from lbsim.cli.compare import compare
from lbsim.cli.init import init
from lbsim.cli.listing import list_command
from lbsim.cli.plan import plan
from lbsim.cli.report import report
from lbsim.cli.run import run
from lbsim.cli.streams import guarded
from lbsim.cli.sweep import sweep
from lbsim.cli.theory import theory
from lbsim.cli.trace import trace
from lbsim.cli.tune import tune
from lbsim.config.errors import ConfigError, explaining_memory
from lbsim.version import __version__

__all__ = ["main"]

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Commands(click.Group):
    """Turns bad input, lost output and Ctrl-C into a message and an exit code."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        with guarded("stderr"), guarded("stdout") as output:
            try:
                return super().main(*args, **kwargs)
            except SystemExit as leaving:
                sys.stdout.flush()
                if output.error is None or leaving.code == INTERRUPTED:
                    raise
                if isinstance(output.error, BrokenPipeError):  # As under `head`: no news.
                    sys.exit(leaving.code or FAILED)
                click.echo(
                    f"Error: cannot write to standard output ({output.error.strerror}); send it "
                    "elsewhere, or free some space. The command ran to its end.",
                    err=True,
                )
                sys.exit(BAD_INPUT)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with explaining_memory():
                return super().invoke(ctx)
        except click.UsageError as error:
            reads_logs = ctx.invoked_subcommand in ("trace", "compare")
            if reads_logs and "unexpected extra argument" in error.message:
                mend = "for several files, give one glob in quotes: 'access.log*'"
                raise click.UsageError(f"{error.message}; {mend}", error.ctx) from None
            raise
        except ConfigError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt as interrupt:
            from lbsim.run.parallel.thread_pool import exit_past_stragglers

            exit_past_stragglers(INTERRUPTED)
            click.echo(f"\nInterrupted. {interrupt}".rstrip(), err=True)
            ctx.exit(INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="lbsim")
def main() -> None:
    """Find the best load-balancing and scheduling policy for a workload, with error bars.

    Start with `lbsim init`, then `lbsim sweep lbsim.toml`.
    """
    # Searching the libraries' objects for cycles, as they load and again at exit, takes a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


for command in (sweep, run, check, compare, plan, tune, report, theory, trace, list_command, init):
    main.add_command(command)
