"""What the checks before `ok` cost: ordinary points with default settings, over the first release.

A run's length is a matter of chance, so each point runs with many seeds. The two versions take
turns, a few seeds at a time, each in a process of its own.

Usage: ordinary_points.py [SEEDS [CASE...]]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import first_release
import numpy as np
from timing import CASES, show

import lbsim

MOST_SLOWDOWN = 1.25
SEEDS_A_TURN = 4
README = {"servers": 100, "speeds": [1, 2], "sizes": "lognormal(sigma=1)", "discipline": "ps"}
README |= {"dispatchers": 4, "view": "local", "load": 0.8}
POINTS = {
    **CASES,
    "M/M/1 at 0.5": {"load": 0.5},
    "M/M/10 at 0.8": {"load": 0.8, "cores": 10},
    "M/M/1/10 at 0.9": {"load": 0.9, "capacity": 10},
    "100 random servers at 0.7": {"load": 0.7, "servers": 100},
    "100 JSQ servers at 0.9": {"load": 0.9, "servers": 100, "dispatch": "jsq"},
    "1,000 servers, two choices": {"load": 0.9, "servers": 1000, "dispatch": "power-of-d(d=2)"},
    "10 JSQ servers, lognormal 1": {
        "load": 0.8,
        "servers": 10,
        "dispatch": "jsq",
        "sizes": "lognormal(sigma=1)",
    },
    "50 users": {"users": 50, "cores": 4, "think": "exponential(mean=15)"},
    "README, weighted-round-robin": {**README, "dispatch": "weighted-round-robin"},
    "README, envoy-least-request": {**README, "dispatch": "envoy-least-request"},
}


def serve() -> None:
    """Run each point that is asked for on standard input; print its processor time and jobs."""
    for line in sys.stdin:
        name, seeds = json.loads(line)
        began = time.process_time()
        summary = lbsim.sweep({**POINTS[name], "sweep": {"seed": seeds}}, workers=1).summary
        print(json.dumps([time.process_time() - began, int(summary["jobs"].sum())]), flush=True)


def cost(version: subprocess.Popen, name: str, seeds: range) -> list[float]:
    print(json.dumps([name, list(seeds)]), file=version.stdin, flush=True)
    return json.loads(version.stdout.readline())


def compare(release: dict[str, str], seeds: int, names: list[str]) -> None:
    command = [sys.executable, __file__, "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(command, **pipes) as today,
        subprocess.Popen(command, env=release, **pipes) as first,
    ):
        for name in names:
            turns = [range(start, start + SEEDS_A_TURN) for start in range(0, seeds, SEEDS_A_TURN)]
            # The first turn compiles, and is not counted.
            costs = [[cost(v, name, turn) for v in (today, first)] for turn in [range(1), *turns]]
            now, before = np.sum(costs[1:], axis=0)
            seconds, jobs = now / before
            times = np.array(costs[1:])[:, :, 0]
            error = (
                (times[:, 0] - seconds * times[:, 1]).std(ddof=1) * len(times) ** 0.5 / before[0]
            )
            label = f"{name}, {now[0] / seeds:.2f} s a point, {jobs:.2f} times the jobs"
            show(f"{label}, standard error {error:.2f}", seconds, at_most=MOST_SLOWDOWN)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        with tempfile.TemporaryDirectory() as folder:
            if environment := first_release.unpack(Path(folder, "release")):
                count = int(sys.argv[1]) if sys.argv[1:] else 48
                compare(environment, count, sys.argv[2:] or list(POINTS))
