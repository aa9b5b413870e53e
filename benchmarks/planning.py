"""The processor time of `plan`, against the first release's, on a case with heavy tails.

    python benchmarks/planning.py

Each side runs once, in a process of its own, on one thread, with its kernels already compiled.
Both count the default time limit in processor time, so that a busy machine cuts neither short.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CASE = {
    "cores": 4,
    "arrival_rate": 3000,
    "dispatchers": 10,
    "view": "local",
    "sizes": "lognormal(mean=0.0458, sigma=1.288)",
}
POLICIES = ["round-robin", "envoy-least-request"]
TARGET = "p99_response < 0.6"


def timed_plan() -> dict:
    """Plan with whichever lbsim this process imports."""
    import lbsim

    config = {**CASE, "sweep": {"dispatch": POLICIES}}
    for policy in POLICIES:
        lbsim.simulate(**CASE, dispatch=policy, servers=50, jobs=100_000, workers=1)
    time.monotonic = time.process_time
    began = time.process_time()
    table = lbsim.plan(config, target=TARGET, workers=1)
    columns = ["dispatch", "servers", "misses_at", "runs", "verdict"]
    return {"seconds": time.process_time() - began, "table": table[columns].to_string(index=False)}


def measured(name: str, environment: dict[str, str], folder: str) -> float:
    command = [sys.executable, Path(__file__).resolve(), "--one-side"]
    output = subprocess.run(
        command, env=environment, cwd=folder, stdout=subprocess.PIPE, check=True
    )
    found = json.loads(output.stdout)
    print(f"{name}: {found['seconds']:.1f} s\n{found['table']}\n", flush=True)
    return found["seconds"]


def main() -> None:
    from first_release import unpack
    from timing import show

    with tempfile.TemporaryDirectory() as folder:
        today = measured("today", dict(os.environ), folder)
        if release := unpack(Path(folder, "release")):
            before = measured("first release", release, folder)
            show(
                "plan, times less processor time than the first release", before / today, at_least=5
            )


if __name__ == "__main__":
    print(json.dumps(timed_plan())) if "--one-side" in sys.argv else main()
