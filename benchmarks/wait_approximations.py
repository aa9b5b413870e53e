"""The errors of approximate G/G/m formulas in the mean response, over loads and variabilities.

The truth is a recursion on 2 million jobs a case, which uses none of lbsim's engine.
"""

import math
from collections import defaultdict
from itertools import product

import numba
import numpy as np

from lbsim import theory
from lbsim.theory.approximate_wait import approximate_wait, whitt_factor
from lbsim.workload.distributions import DISTRIBUTIONS

GAPS = {
    "steady": ["constant", "erlang(k=4)", "uniform", "erlang(k=2)"],
    "Poisson": ["exponential"],
    "bursty": [
        "hyperexponential(cv=2)",
        "hyperexponential(cv=4)",
        "gamma(shape=0.25)",
        "lognormal(sigma=1.25)",
        "weibull(shape=0.5)",
    ],
}
SIZES = [
    "constant",
    "erlang(k=4)",
    "exponential",
    "lognormal(sigma=1)",
    "hyperexponential(cv=3)",
    "gamma(shape=0.25)",
]
CORES, LOADS = [1, 4, 16], [0.1, 0.3, 0.5, 0.7, 0.9]


@numba.njit
def simulated_wait(gaps, sizes, cores):
    free_at, now, total = np.zeros(cores), 0.0, 0.0
    for job in range(len(gaps)):
        now += gaps[job]
        core = free_at.argmin()
        start = max(free_at[core], now)
        total += start - now
        free_at[core] = start + sizes[job]
    return total / len(gaps)


def draws(law, seed):
    values = np.empty(2_000_000)
    law.draw(np.random.default_rng(seed), values)
    return values / values.mean()


def klb_factor(load: float, ca2: float, cs2: float) -> float:
    """Return Kraemer and Langenbach-Belz's correction for G/G/1."""
    if ca2 < 1:
        return math.exp(-2 * (1 - load) * (1 - ca2) ** 2 / (3 * load * (ca2 + cs2)))
    return math.exp(-(1 - load) * (ca2 - 1) / (ca2 + 4 * cs2))


def candidates(gaps, sizes, cores, load):
    rate, ca2, cs2 = load * cores, gaps.cv2, sizes.cv2
    plain = theory.ggm_wait(rate, 1, ca2, cs2, cores)
    waits = {
        "lbsim": approximate_wait(rate, gaps, sizes, cores, 1, 1.0)[1],
        "ggm_wait": plain,
        "KLB": plain * klb_factor(load, ca2, cs2),
        "Whitt": plain * whitt_factor(load, ca2, cs2, cores),
    }
    return waits | ({"Marchal": theory.marchal_wait(rate, 1, ca2, cs2)} if cores == 1 else {})


def main():
    work = {sizes: draws(sizes, 1) for sizes in map(DISTRIBUTIONS.build, SIZES)}
    errors = defaultdict(lambda: defaultdict(list))
    for regime, specs in GAPS.items():
        for gaps in map(DISTRIBUTIONS.build, specs):
            times = draws(gaps, 2)
            for sizes, cores, load in product(work, CORES, LOADS):
                if gaps.cv2 + sizes.cv2 == 0:
                    continue
                truth = 1 + simulated_wait(times / (load * cores), work[sizes], cores)
                for name, wait in candidates(gaps, sizes, cores, load).items():
                    row = regime, "one core" if cores == 1 else "several"
                    errors[row][name].append(abs((1 + wait) / truth - 1))
    print("mean / worst error")
    for row, columns in errors.items():
        cells = (
            f"{name} {np.mean(found):.1%} / {max(found):.0%}" for name, found in columns.items()
        )
        print(", ".join(row), *cells, sep=" | ")


if __name__ == "__main__":
    main()
