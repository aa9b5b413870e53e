"""What `lbsim plan` prints: each value as it is tried, and then the answers."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich.text import Text

from lbsim.config.units import Unit
from lbsim.decide.plan.progress import Step
from lbsim.decide.plan.trials import OUT_OF_TIME
from lbsim.decide.plan.variables import OF_ARRIVALS, unit_of
from lbsim.report.numbers import measured, number, outcome_text
from lbsim.report.spinner import spinner
from lbsim.report.text_table import print_table, print_text
from lbsim.report.wording import outcome_heading, settings_text, value_text
from lbsim.results.failures import OUTCOMES
from lbsim.results.metrics import Row
from lbsim.results.units import Units

_SIDES = {"meets": "meets the target", "misses": "misses the target", "unsure": "is not clear"}
_SAYS_IT_ALL = ("unstable", "collapsed", "metastable")


@contextmanager
def search_shown(find: str) -> Iterator[Callable[[Step], None]]:
    """Yield a function that writes each step to standard error, above a clock in a terminal."""
    clock = spinner()
    is_live, points_begun = sys.stderr.isatty(), set()
    task = clock.add_task("Searching", total=None)

    def show(step: Step) -> None:
        lines = [_trial_text(step, find)]
        if step.point not in points_begun:
            points_begun.add(step.point)
            where = settings_text(step.units.labels(step.labels))
            lines.insert(0, f"Point {step.point + 1} of {step.points}: {where}" if where else "")
        for line in filter(None, lines):
            if is_live:
                clock.console.print(Text(line))
            else:
                print_text(line, err=True)
        ends = step.trial["misses_at"], step.trial["meets_at"]
        known = bracket(find, *ends, unit_of(find, step.units, ends))
        clock.update(task, description=f"So far, {find}: {known}" if known else "Searching")

    with clock if is_live else nullcontext():
        yield show
    if points_begun:
        print_text(err=True)


def _trial_text(step: Step, find: str) -> str:
    trial, units = step.trial, step.units
    value = unit_of(find, units, [trial[find]]).text(trial[find], ".7g")
    is_rough = trial["status"] == "imprecise"
    estimate = float(f"{trial['value']:.2g}") if is_rough else trial["value"]
    found = measured(units, trial["metric"], estimate, trial["value_ci"])
    if trial["status"] == "refused":
        why = "the other settings do not allow it"
    elif trial["status"] in _SAYS_IT_ALL:
        why = trial["status"]
    elif not found:
        why = f"there is no {trial['metric']}"
    else:
        why = f"{trial['metric']} is {'about ' * is_rough}{found}"
    return f"  {find} = {value} {_SIDES[trial['side']]}: {why}"


def bracket(find: str, misses: float, meets: float, unit: Unit) -> str:
    """Write the range in which the answer lies. Either end may be NaN, as not known."""

    def spelt(value: float) -> str:
        return unit.text(value, ".7g")

    is_highest, is_whole = find in OF_ARRIVALS, find.endswith("servers")
    if math.isnan(meets):
        return "" if math.isnan(misses) else f"{'under' if is_highest else 'over'} {spelt(misses)}"
    if math.isnan(misses):
        return f"at {'least' if is_highest else 'most'} {spelt(meets)}"
    return " to ".join(dict.fromkeys(map(spelt, sorted((misses + is_whole, meets)))))


def print_plan(rows: Sequence[Row], axes: Sequence[str], find: str, units: Units) -> None:
    """Print a row for each point, and then the notes."""
    metric = rows[0]["target"].split()[0]
    beside = [name for name in OUTCOMES if name in rows[0] and name != metric]
    rate = units.of("goodput", [row["throughput"] for row in rows])
    unit = unit_of(find, units, [row[name] for row in rows for name in (find, "misses_at")])
    adds_estimates = any(row["estimate"] != row[find] for row in rows if row["estimate"] > 0)

    def spelt(value: float) -> str:
        return unit.text(value, ".7g") if value > 0 else ""

    def cells(row: Row) -> list[str]:
        is_cut_short = row["verdict"] in (OUT_OF_TIME, "failed")
        return [
            *(units.label(axis, row[axis]) for axis in axes),
            bracket(find, row["misses_at"], row[find], unit) if is_cut_short else spelt(row[find]),
            spelt(row["estimate"]) * adds_estimates,
            spelt(row["misses_at"]) * (not is_cut_short),
            measured(units, metric, row["value"], row["value_ci"]),
            *(outcome_text(row, name, rate) for name in beside),
            number(row["utilization"]),
            row["verdict"],
        ]

    headings = [metric, *map(outcome_heading, beside), "busy" if beside else "utilization"]
    print_table(
        [*axes, find, "estimate", "misses at", *headings, "verdict"],
        map(cells, rows),
        groups=len(axes[:-1]),
        labels=len(axes[-1:]),
    )
    if len({row["note"] for row in rows}) == 1:
        rows, axes = rows[:1], []
    for row in (row for row in rows if row["note"]):
        where = settings_text(units.labels({axis: row[axis] for axis in axes}))
        print_text(f"\n{f'At {where}: ' * bool(where)}{value_text(row['note'])}")
