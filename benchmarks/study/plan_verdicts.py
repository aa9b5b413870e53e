"""How often a plan's bracket leaves out the exact answer.

    python benchmarks/study/plan_verdicts.py [SEEDS]

The searched variable is continuous, so each search tries values ever nearer the exact edge, where
a wrong verdict is most likely.
"""

import math
import sys
import time

import lbsim

_LOGNORMAL = "lognormal(mean=1, sigma=1.288)"
_SECOND_MOMENT = math.exp(1.288**2)
_TAIL = math.log(100)

# Each is a target, what to find, its exact value, and the settings.
CASES = {
    "M/M/1, mean": ("mean_response < 0.5", "speed", 8, {"arrival_rate": 6}),
    "M/M/1 near overload, mean": ("mean_response < 20", "load", 0.95, {}),
    "M/M/1, p99": (f"p99_response < {_TAIL / 0.2}", "load", 0.8, {}),
    "100 servers at random, p99": (
        f"p99_response < {_TAIL / 0.15}",
        "load",
        0.85,
        {"servers": 100},
    ),
    "M/G/1, lognormal, mean": (
        f"mean_response < {1 + 0.6 * _SECOND_MOMENT / (2 * 0.4)}",
        "load",
        0.6,
        {"sizes": _LOGNORMAL},
    ),
    "M/G/1 sharing, Pareto, mean": (
        "mean_response < 2.5",
        "load",
        0.6,
        {"sizes": "pareto(alpha=2.5)", "discipline": "ps"},
    ),
    "M/M/1/5, losses": (f"loss_rate < {0.4 * 0.6**5 / (1 - 0.6**6)}", "load", 0.6, {"capacity": 5}),
    "20 users, mean": (
        "mean_response < 5.95543",
        "speed",
        1,
        {"users": 20, "think": "exponential(mean=15)"},
    ),
}


def main(seeds: int) -> None:
    print(f"{'case':30} false meets  false misses  no bracket  median gap  seconds each")
    for name, (target, find, exact, settings) in CASES.items():
        began, rows = time.process_time(), []
        for seed in range(seeds):
            own = {**settings, "seed": seed, "precision": 0.04, "workers": 1, "time_limit": 1e6}
            rows += lbsim.plan(target=target, find=find, **own).to_dict("records")
        better = 1 if find == "speed" else -1
        meets = sum(better * (row[find] - exact) < 0 for row in rows)
        misses = sum(better * (row["misses_at"] - exact) > 0 for row in rows)
        gaps = sorted(gap for row in rows if (gap := abs(row[find] / row["misses_at"] - 1)) >= 0)
        print(
            f"{name:30} {meets:11} {misses:13} {seeds - len(gaps):11} "
            f"{gaps[len(gaps) // 2]:11.1%} {(time.process_time() - began) / seeds:13.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
