"""Prints the answer of `lbsim theory` as tables."""

import math
from typing import Any

from lbsim.config.units import NO_UNIT, Unit
from lbsim.report.text_table import print_table, print_text
from lbsim.results.metrics import is_metric
from lbsim.results.units import Units

_SYMBOLS = {
    "mean_response": "W",
    "mean_wait": "Wq",
    "mean_jobs": "L",
    "mean_waiting": "Lq",
    "utilization": "rho",
    "empty_probability": "P0",
}
"""The metrics that come first, with the symbols that textbooks give them."""


def print_answer(answer: dict[str, Any], units: Units) -> None:
    """Print the metrics, then Pn, then what there is to say of the simulation."""
    simulated = answer.get("simulated", {})
    verdict = answer.get("note") or f"{answer['theory_kind']}, from {answer['source']}"
    print_text(f"{answer['model']}: {verdict}")
    _print_metrics(answer, simulated, units)
    _print_states(answer.get("states", []), simulated.get("states", []))
    if answer["theory_kind"] and "states" not in answer:
        print_text("lbsim has no formula for Pn here" + ("." if simulated else "; add --simulate."))
    if simulated:
        print_text(
            f"simulation status: {simulated['status']}. {simulated.get('note', '')}".strip(". ")
        )
    if "withheld" in simulated:
        print_text(f"No interval for {simulated['withheld']}.")
    if names_off := simulated.get("theory_contradicted"):
        print_text(f"The simulation contradicts the formula for {names_off}.")


def _print_metrics(answer: dict[str, Any], simulated: dict[str, Any], units: Units) -> None:
    rows = []
    for name in dict.fromkeys([*_SYMBOLS, *filter(is_metric, [*answer, *simulated])]):
        values = [answer.get(name), simulated.get(name), simulated.get(f"{name}_ci")]
        unit = units.of(name, values[0] or values[1] or 0)
        cells = [_number(*pair, unit) for pair in zip(values, (6, 6, 2), strict=True)]
        if any(cells):
            rows.append([name, _SYMBOLS.get(name, ""), *cells])
    print_table(["metric", "symbol", "theory", "simulated", "95% half-width"], rows, labels=2)


def _print_states(theory: list[dict[str, Any]], simulated: list[dict[str, Any]]) -> None:
    known, seen = ({row["jobs"]: row for row in rows} for rows in (theory, simulated))
    rows = []
    for jobs in sorted(known.keys() | seen.keys()):
        formula, run = known.get(jobs, {}), seen.get(jobs, {})
        cells = [
            _number(source.get(name), digits)
            for name in ("probability", "at_least")
            for source, digits in ((formula, 6), (run, 4))
        ]
        rows.append([str(jobs), *cells, _number(run.get("at_least_ci"), 2)])
    if rows:
        print_text()
        print_text("Pn is the share of time with n jobs present; --states chooses n.")
        named = ("simulated", "simulated") if theory else ("Pn, simulated", "n or more, simulated")
        print_table(["n", "Pn", named[0], "n or more", named[1], "95% half-width"], rows)


def _number(value: float | None, digits: int, unit: Unit = NO_UNIT) -> str:
    return "" if value is None else "inf" if value == math.inf else unit.text(value, f".{digits}g")
