"""How often the intervals of users' own metrics hold the truth, on M/G/1 FCFS.

python benchmarks/study/own_metric_coverage.py [SEEDS]
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import lbsim
from lbsim.workload.distributions import DISTRIBUTIONS

LOAD, JOBS = 0.7, 10_000
SIZES = ("exponential", "lognormal(sigma=1.3)", "pareto(alpha=3.5)", "pareto(alpha=2.5)")

Truths = dict[str, tuple[Callable[[Any], Any], float]]


def truths(sizes: str) -> Truths:
    """Return each function and its true mean, by Takacs' moments of the wait."""
    law = DISTRIBUTIONS.build(sizes)
    rate, slack = LOAD / law.mean, 1 - LOAD
    wait = rate * law.moment(2) / 2 / slack
    square = 2 * wait**2 + rate * law.moment(3) / 3 / slack
    found: Truths = {
        "own_wait": (lambda job: job.wait, wait),
        "centred": (lambda job: wait - job.wait, 0.0),
        "wait_squared": (lambda job: job.wait**2, square),
        "size_squared": (lambda job: job.size**2, law.moment(2)),
        "at_once": (lambda job: job.wait == 0, slack),
        "if_waited": (lambda job: np.where(job.wait > 0, job.wait, np.nan), wait / LOAD),
        "stretch": (lambda job: job.slowdown, 1 + wait * law.moment(-1)),
    }
    if sizes == "exponential":
        found |= {
            "logarithm": (lambda job: np.log(job.response), -math.log(slack) - np.euler_gamma),
            "rare": (lambda job: job.response > 28, math.exp(-28 * slack)),
            "overrun": (
                lambda job: np.maximum(job.response - 15, 0),
                math.exp(-15 * slack) / slack,
            ),
        }
    return found


def main(seeds: int) -> None:
    for sizes in SIZES:
        known = truths(sizes)
        functions = {name: function for name, (function, _) in known.items()}
        config = {"sizes": sizes, "load": LOAD, "jobs": JOBS, "warmup": 2000, "metrics": functions}
        summary = lbsim.sweep(config | {"sweep": {"seed": range(seeds)}}, workers=1).summary
        print(sizes)
        for name, (_, truth) in known.items():
            shown = summary[summary[f"{name}_ci"].notna()]
            held = (abs(shown[name] - truth) <= shown[f"{name}_ci"]).sum()
            print(f"  {name:13} truth {truth:<9.4g} shown {len(shown):4} of {seeds}, held {held}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
