"""What the terminal and the report say under a table: the points' notes, and withheld intervals."""

from collections import Counter
from collections.abc import Iterable

from lbsim.config.dotted_keys import each_tier
from lbsim.results import metrics
from lbsim.results.failures import failed_share
from lbsim.results.results import Results

_TRY_SIZES = {
    "same": "Every try of a request has the same size",
    "fresh": "Each try of a request draws a new size",
}


def point_notes(results: Results, most: int) -> list[str]:
    """Return what is wrong at each doubtful point, failures first, and what to do about it."""
    summary = results.summary
    noted = summary[(summary["status"] != "ok") | (summary["note"] != "")]
    if len(noted) == len(summary) > 1 and len(noted[["status", "note"]].drop_duplicates()) == 1:
        return [f"{_heading(noted.iloc[0]['status'])} at every point: {noted.iloc[0]['note']}"]
    noted = noted.sort_values("status", key=lambda status: status != "failed", kind="stable")
    texts = []
    for row in noted.head(most).to_dict("records"):
        place = ", ".join(
            f"{axis} = {results.units.label(axis, row[axis])}" for axis in results.axes
        )
        texts.append(f"{_heading(row['status'])}{f' at {place}' * bool(place)}: {row['note']}")
    if len(noted) > most:
        texts.append(f"... and {len(noted) - most:,} more; see the column `note` of summary.csv")
    return texts


def withheld_notes(results: Results, shown: Iterable[str]) -> list[str]:
    """Say why some of the metrics shown have no interval, where the status does not."""
    rows, names = results.summary.to_dict("records"), list(shown)
    counts = Counter(
        (name, reason)
        for row in rows
        for name, reason in metrics.withheld(row).items()
        if name in names and metrics.obstacle(row, name) in ("", "no value")
    )
    groups: dict[tuple[str, int], list[str]] = {}
    for (name, reason), count in counts.items():
        groups.setdefault((reason, count), []).append(name)
    return [
        f"No interval for {', '.join(group)}"
        + f" at {count:,} of {len(rows):,} points" * (len(rows) > 1)
        + f": {reason}."
        for (reason, count), group in groups.items()
    ]


def request_notes(results: Results) -> list[str]:
    """Say what response times leave out, and how repeated tries got their sizes."""
    fails = any(failed_share(row) > 0 for row in results.summary.to_dict("records"))
    texts = ["Response times count only the requests that succeeded."] * fails
    used = {
        settings.get("try_sizes", "same")
        for point in results.settings
        for settings in each_tier(point)
        if settings.get("retries") or settings.get("hedge")
    }
    return texts + [
        f"{why} (try_sizes = {name})." for name, why in _TRY_SIZES.items() if name in used
    ]


def _heading(status: str) -> str:
    return "note" if status == "ok" else status
