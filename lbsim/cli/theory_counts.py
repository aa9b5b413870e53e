"""What `lbsim theory` says of the number of jobs: Lq, P0 and Pn, by formula and by simulation."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from lbsim.config.errors import ConfigError, brief
from lbsim.theory.job_counts import exactly
from lbsim.theory.kendall import Notation
from lbsim.theory.scenario import Prediction, Scenario

if TYPE_CHECKING:
    from lbsim.results.results import Results

_MOST_STATES = 1000
_ALL_UP_TO, _USUAL = 20, 10
_UNLIKELY = 0.01
_ROUNDING = 1e-9
_DECIMALS = 13
"""Those of a difference of two shares that are not rounding."""


def read_states(text: str | None) -> range | None:
    """Read `--states`: a range such as 0-30, or one number."""
    if text is None:
        return None
    if found := re.fullmatch(r"\s*([0-9]{1,10})\s*(?:-\s*([0-9]{1,10})\s*)?", text):
        states = range(int(found[1]), int(found[2] or found[1]) + 1)
        if 0 < len(states) <= _MOST_STATES + 1:
            return states
    raise ConfigError(
        f"--states {brief(text)}: give a number of jobs, or a range such as 0-30 whose ends are "
        f"at most {_MOST_STATES:,} apart"
    )


def likely_states(notation: Notation, prediction: Prediction, results: "Results | None") -> range:
    """Return all states if there are few, or else the first ones, or those around the mean."""
    most = min(notation.capacity or math.inf, notation.users or math.inf)
    if most <= _ALL_UP_TO:
        return range(int(most) + 1)
    tail, mean = prediction.tail, prediction.metrics.get("mean_jobs", math.nan)
    if tail is None and results:
        shares = results.tails.set_index("length")["fraction"]
        mean = results.summary["mean_jobs"].iloc[0]

        def tail(lengths: Any) -> Any:
            return np.interp(lengths, shares.index, shares, right=0.0)

    if tail is None or not mean < math.inf or not tail(_USUAL + 1) > 1 - _UNLIKELY:
        return range(_USUAL + 1)
    if not exactly(tail, round(mean)) > exactly(tail, 0):
        return range(_USUAL + 1)
    last = int(min(round(mean) + _USUAL // 2, most))
    return range(last - _USUAL, last + 1)


def of_theory(scenario: Scenario, prediction: Prediction, has_requests: bool) -> dict[str, float]:
    """Return Lq and P0, where they are known."""
    metrics = prediction.metrics
    jobs, busy = (metrics.get(name, math.nan) for name in ("mean_jobs", "utilization"))
    if has_requests:  # Their times leave out those that fail, so Little's law does not serve.
        waiting = _beyond(jobs, scenario.cores * busy)
    else:
        waiting = metrics.get("throughput", math.nan) * metrics.get("mean_wait", math.nan)
    empty = 1 - busy if scenario.cores == 1 else math.nan
    if prediction.tail:
        empty = float(exactly(prediction.tail, 0))
    return _known({"mean_waiting": waiting, "empty_probability": empty})


def states_of_theory(prediction: Prediction, states: range) -> list[dict[str, float]]:
    """Return Pn and the chance of at least n jobs, for the states at which they are known."""
    if prediction.tail is None:
        return []
    jobs = np.array(states)
    columns = zip(states, exactly(prediction.tail, jobs), prediction.tail(jobs), strict=True)
    return [
        {"jobs": n, "probability": float(chance), "at_least": float(at_least)}
        for n, chance, at_least in columns
        if not math.isnan(chance + at_least)
    ]


def of_simulation(results: "Results", cores: int, states: range) -> dict[str, Any]:
    """Return the same as measured. A number of jobs that the run never reached has no row."""
    row = results.summary.iloc[0]
    if row["status"] in ("unstable", "collapsed"):
        return {}
    waiting = _beyond(row["mean_jobs"], cores * row["utilization"])
    # By Little's law it is the throughput times the wait, unless some jobs give up waiting. A sum
    # of half-widths holds however the two errors are related.
    is_little = "failure_rate" not in row or row["failure_rate"] == row["loss_rate"]
    if is_little and not row.get("tries", 1) > 1 and row["mean_wait"] > 0:
        waiting = row["throughput"] * row["mean_wait"]
        errors = (row[f"{name}_ci"] / row[name] for name in ("throughput", "mean_wait"))
        half_width = waiting * sum(errors)
    else:
        half_width = row["mean_jobs_ci"] + cores * row["utilization_ci"] if waiting else math.nan
    tails = results.tails.set_index("length")
    shares, widths = tails["fraction"], tails["fraction_ci"]
    found = {
        "mean_waiting": waiting,
        "mean_waiting_ci": half_width,
        "empty_probability": round(1 - shares.get(1, 0.0), _DECIMALS),
        "empty_probability_ci": widths.get(1, math.nan),
    }
    rows = [
        {"jobs": n, "probability": round(shares[n] - shares[n + 1], _DECIMALS)}
        | _known({"at_least": shares[n], "at_least_ci": widths[n]})
        for n in states
        if n in shares and n + 1 in shares
    ]
    return _known(found) | {"states": rows}


def _beyond(jobs: float, in_service: float) -> float:
    return 0.0 if abs(jobs - in_service) < _ROUNDING * jobs else jobs - in_service


def _known(values: dict[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}
