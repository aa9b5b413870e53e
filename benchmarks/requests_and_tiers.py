"""What requests and tiers cost, beside a job of case B in the first release, and beside SimPy.

Runs are timed by their processor time. The argument is the number of rounds.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

from against_peers import PEERS, run_program
from first_release import stopwatch
from timing import CASES, ratios, show, timed

JOBS, FEW, ROUNDS = 2_000_000, 20_000, 60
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
began = time.process_time()
lbsim.simulate(**json.loads(sys.argv[1]), warmup=0, replications=1, workers=1)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(dict(seconds=time.process_time() - began, peak=peak)))
"""

Timer = Callable[[dict[str, Any], int], Any]


def chain(count: int) -> dict[str, Any]:
    """Return case B as so many tiers, each of which calls the next."""
    calls = [[f"t{number}"] for number in range(1, count)] + [[]]
    tiers = [{"name": f"t{number}", "calls": each} for number, each in enumerate(calls)]
    return {**CASES["B"], "tiers": tiers}


def run(settings: dict[str, Any], jobs: int, environment: Mapping[str, str] | None = None) -> Any:
    """Return the processor seconds and the peak memory of a run in a process of its own."""
    command = [sys.executable, "-P", "-c", _RUN, json.dumps(settings | {"jobs": jobs})]
    return json.loads(subprocess.check_output(command, env=environment))


def marginal(timer: Timer, settings: dict[str, Any], jobs: int) -> float:
    """Return the nanoseconds of one more request, without the fixed cost of a run."""
    short, long = (timer(settings, count)[0] * count for count in (FEW, FEW + jobs))
    return (long - short) / jobs


def costs(rounds: int, release: Timer) -> None:
    models = {"timeout": (TIMED, 1), "retries": (RETRYING, 1), "tiers": (chain(3), 3)}
    models["timed tiers"] = (chain(3) | {"timeout": 1000}, 3)
    for name, (settings, visits) in models.items():
        # The machine's speed changes within seconds, so the two sides take many short turns.
        plain, each = [], []
        for _ in range(rounds):
            plain.append(marginal(release, CASES["B"], 2 * JOBS))
            each.append(marginal(timed, settings, JOBS // visits) / visits)
        label = f"{WHAT[name]} ({median(each):.0f} ns), over a job ({median(plain):.0f} ns)"
        show(label, *ratios(each, plain), at_most=3)
        if name in ("retries", "tiers") and importlib.util.find_spec("simpy"):
            cost, mean, _ = run_program(
                sys.executable, PEERS / "run_simpy_requests.py", name, 10**5
            )
            ours = timed(settings, JOBS)[1].summary["mean_response"][0]
            print(
                f"  SimPy takes {cost / visits:,.0f} ns, {cost / visits / median(each):.0f} times "
                f"as long; mean response {mean:.3f}, and {ours:.3f} in lbsim"
            )


def compiling(tiers: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return float(run(chain(tiers), FEW, os.environ | {"LBSIM_CACHE_DIR": cache})["seconds"])


if __name__ == "__main__":
    rounds = int(sys.argv[1]) if len(sys.argv) > 1 else ROUNDS
    with stopwatch() as release:
        if release:
            costs(rounds, release)
    short, long = (run(RETRYING, jobs)["peak"] for jobs in (2 * JOBS, 20 * JOBS))
    show("peak memory with retries, ten times the requests", long / short, at_most=1.1)
    two, ten = compiling(2), compiling(10)
    show(f"a first run of ten tiers over two ({two:.1f} s)", ten / two, at_most=1.2)
