"""What `lbsim tune` prints."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from lbsim.decide.tune.parameters import Choices
from lbsim.decide.tune.tuning import Tuned, Tuning
from lbsim.report.numbers import measured, number, percent
from lbsim.report.spinner import spinner
from lbsim.report.text_table import print_table, print_text, printable
from lbsim.report.wording import settings_text
from lbsim.results.units import Units


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows each run in a terminal, and elsewhere the first of each stage."""
    if not sys.stderr.isatty():
        stages = set()

        def log(text: str) -> None:
            if (stage := text.partition(", run ")[0]) not in stages:
                stages.add(stage)
                print_text(text, err=True)

        yield log
        return
    with spinner() as line:
        task = line.add_task("", total=None)
        yield lambda text: line.update(task, description=printable(text))


def print_tuning(tuning: Tuning) -> None:
    """Print each scenario's answer. A lone scenario also shows the values that were compared."""
    for at, tuned in enumerate(tuning.scenarios):
        if at:
            print()
        if tuned.labels:
            print_text(f"At {settings_text(tuning.units.labels(tuned.labels))}:")
        if tuned.found and len(tuning.scenarios) == 1:
            _print_tried(tuned)
            print()
        for name, text in _answer(tuned, tuning.units):
            print_text(f"{name}: {text}", indent=2)
        for note in tuned.notes:
            print(end="\n" * (len(tuning.scenarios) == 1))
            print_text(note)


def _answer(tuned: Tuned, units: Units) -> Iterator[tuple[str, str]]:
    found, goal, row = tuned.found, tuned.search.goal, tuned.row()
    if found:
        for at, parameter in enumerate(tuned.search.runner.space.parameters):
            good = found.as_good[at] if at < len(found.as_good) else []
            text = parameter.text(found.best[at])
            if others := [parameter.text(value) for value in good if value != found.best[at]]:
                ends = " to ".join(map(parameter.text, good))
                text += (
                    f" (as good: {', '.join(others) if isinstance(parameter, Choices) else ends})"
                )
            yield parameter.name, text
        value = measured(units, goal.metric, row["value"], row["value_ci"])
        is_fresh = not tuned.search.model.workload.replays
        yield goal.metric, value + f", on a fresh seed ({found.seed})" * is_fresh
        for name in dict.fromkeys(b.metric for b in goal.bounds if b.metric != goal.metric):
            run = found.run.row
            yield name, measured(units, name, run[name], run.get(f"{name}_ci", math.nan))
        if found.baseline is found.run:
            yield "as configured", "the same, as the config already has these values"
        elif found.baseline:
            before = measured(units, goal.metric, row["baseline_value"])
            change = _change(row["ratio"], row["ratio_ci"])
            said = f"{before}; tuning changes it by {change}" if change else before
            yield "as configured", goal.obstacle(found.baseline) or said
    yield "verdict", tuned.verdict


def _print_tried(tuned: Tuned) -> None:
    assert tuned.found
    parameters, rows = tuned.search.runner.space.parameters, tuned.tried()
    fails = any(row["failure_rate"] > 0 for row in rows)
    print_table(
        [*(p.name for p in parameters), tuned.search.goal.metric, "failures", "verdict"],
        [
            [
                *(p.text(value) for p, value in zip(parameters, candidate, strict=True)),
                _change(row["ratio"], row["ratio_ci"]) * (row["verdict"] != "best"),
                percent(row["failure_rate"]) if fails else "",
                row["verdict"],
            ]
            for candidate, row in zip(sorted(tuned.found.rivals.runs), rows, strict=True)
        ],
        labels=len(parameters),
    )


def _change(ratio: float, half_width: float) -> str:
    """Write a ratio as a change, such as `+2.10% ± 0.35%`."""
    if math.isnan(ratio):
        return ""
    if abs(ratio - 1) < 1e-9:
        return "0%"
    change = number(100 * (ratio - 1), 100 * half_width).replace(" ±", "% ±")
    return f"+{change}%" if ratio > 1 else f"{change}%"
