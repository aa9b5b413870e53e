"""The line that a search shows in a terminal while it runs."""

from rich import progress
from rich.console import Console


def spinner() -> progress.Progress:
    """Return a display of the time so far and a task's description, on standard error."""
    columns = (
        progress.SpinnerColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )
    return progress.Progress(*columns, console=Console(stderr=True), transient=True)
