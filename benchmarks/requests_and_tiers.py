"""What requests and tiers cost, beside a job of case B in the first release, and beside SimPy.

Each run is a process of its own, timed by its processor time. The argument is the number of rounds.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from statistics import median
from typing import Any

from against_peers import PEERS, run_program
from first_release import unpack
from timing import CASES, ROUNDS, ratios, show

JOBS = 4_000_000
TIMED = {**CASES["B"], "timeout": 15, "retries": 2}
RETRYING = {**CASES["B"], "try_timeout": 15, "retries": 2, "cancel": "always"}
WHAT = {
    "timeout": "a request with a timeout and two retries",
    "retries": "the same with a timeout on each try, and cancelling",
    "tiers": "a visit to one of three tiers",
    "timed tiers": "the same with a timeout, which takes the general way",
}
_RUN = """
import json, resource, sys, time, lbsim
settings, jobs = {**json.loads(sys.argv[1]), "warmup": 0, "replications": 1}, int(sys.argv[2])
seconds = []
for count in (20_000, 20_000, 20_000 + jobs):
    began = time.process_time()
    mean = lbsim.simulate(**settings, jobs=count, workers=1).summary["mean_response"][0]
    seconds.append(time.process_time() - began)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
first, short, long = seconds
print(json.dumps(dict(cost=(long - short) / jobs * 1e9, mean=mean, first=first, peak=peak)))
"""


def chain(count: int) -> dict[str, Any]:
    """Return case B as so many tiers, each of which calls the next."""
    calls = [[f"t{number}"] for number in range(1, count)] + [[]]
    tiers = [{"name": f"t{number}", "calls": each} for number, each in enumerate(calls)]
    return {**CASES["B"], "tiers": tiers}


def run(settings: dict[str, Any], jobs: int, environment: Mapping[str, str] | None = None) -> Any:
    """Return the nanoseconds a request, the mean response, the first run's seconds and the peak."""
    command = [sys.executable, "-P", "-c", _RUN, json.dumps(settings), str(jobs)]
    return json.loads(subprocess.check_output(command, env=environment))


def costs(rounds: int, release: dict[str, str]) -> None:
    models = {"timeout": (TIMED, 1), "retries": (RETRYING, 1), "tiers": (chain(3), 3)}
    models["timed tiers"] = (chain(3) | {"timeout": 1000}, 3)
    plain, measured = [], {name: [] for name in models}  # type: ignore[var-annotated]
    for _ in range(rounds):
        plain.append(run(CASES["B"], 2 * JOBS, release)["cost"])
        for name, (settings, visits) in models.items():
            measured[name].append(run(settings, JOBS // visits))
    print(f"a job of case B in the first release: {median(plain):.0f} ns")
    for name, (_, visits) in models.items():
        each = [result["cost"] / visits for result in measured[name]]
        show(f"{WHAT[name]} ({median(each):.0f} ns), over that", *ratios(each, plain), at_most=3)
        if name in ("retries", "tiers") and importlib.util.find_spec("simpy"):
            cost, mean, _ = run_program(
                sys.executable, PEERS / "run_simpy_requests.py", name, 10**5
            )
            print(
                f"  SimPy takes {cost / visits:,.0f} ns, {cost / visits / median(each):.0f} times "
                f"as long; mean response {mean:.3f}, and {measured[name][0]['mean']:.3f} in lbsim"
            )


def compiling(tiers: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return float(run(chain(tiers), 1, os.environ | {"LBSIM_CACHE_DIR": cache})["first"])


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else ROUNDS
    with tempfile.TemporaryDirectory() as folder:
        if release := unpack(Path(folder, "release")):
            costs(rounds, release)
    short, long = (run(RETRYING, jobs)["peak"] for jobs in (JOBS, 10 * JOBS))
    show("peak memory with retries, ten times the requests", long / short, at_most=1.1)
    two, ten = compiling(2), compiling(10)
    show(f"a first run of ten tiers over two ({two:.1f} s)", ten / two, at_most=1.2)
