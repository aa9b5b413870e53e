"""Load large traces: is the time linear in the rows, and the memory bounded?

Run: python benchmarks/trace_loading.py [ROWS] [csv|nginx]. Each size runs in a fresh process (Unix
only). NGINX logs are also loaded by the first release, which is taken from git.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import first_release
import numpy as np

MOST_MEGABYTES = 1500
MOST_SLOWDOWN = 1.5
CHUNK = 100_000
LEAST_SPEED_UP = 4
COMPARED_LINES = 300_000
AGENT = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/120.0.0.0"
NGINX_TAILS = {
    "$request_time": "{size:.3f}",
    "rt= uct= uht= urt=": 'rt={size:.3f} uct="0.000" uht="{size:.3f}" urt="{size:.3f}"',
    "rt= msec= upstream=": "rt={size:.3f} msec={end:.3f} upstream=10.0.0.{server}:80",
    "the same, unlabelled": "{size:.3f} {end:.3f} 10.0.0.{server}:80",
    "ingress-nginx": "90 {size:.3f} [web-80] [] 10.0.0.{server}:80 512 {size:.3f} 200 {row:032x}",
}


def write_trace(path: Path, rows: int, is_full: bool) -> None:
    """Write seconds and sizes; or, if full, ISO times, estimates, classes and keys too."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("arrival,size,estimate,class,key\n" if is_full else "arrival,size\n")
        for start in range(0, rows, CHUNK):
            # Not quite in order, as in a log that is written when requests end.
            seconds = (start + np.arange(CHUNK) + 3 * rng.random(CHUNK)) / 100
            sizes = 1e-3 + rng.exponential(1, CHUNK)
            columns = [seconds.round(6), sizes.round(6)]
            if is_full:
                elapsed = (seconds * 1e9).astype("timedelta64[ns]")
                columns[0] = (np.datetime64("2024-03-01") + elapsed).astype(str)
                columns += [(2 * sizes).round(3), rng.choice(["read", "write"], CHUNK)]
                columns.append(rng.integers(10**6, size=CHUNK))
            cells = [map(str, column.tolist()) for column in columns]
            file.writelines(",".join(row) + "\n" for row in zip(*cells, strict=True))


def write_nginx(path: Path, rows: int, tail: str) -> None:
    """Write the combined log of 100 requests a second, with some fields after it."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for start in range(0, rows, CHUNK):
            sizes = (1e-3 + rng.exponential(0.08, min(CHUNK, rows - start))).tolist()
            for row, size in enumerate(sizes, start):
                end = 1_741_946_400 + row / 100 + size / 10
                date = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(end))
                fields = tail.format(size=size, end=end, server=row % 10, row=row)
                request = f'"GET /item/{row % 997} HTTP/1.1" 200 512 "-" "{AGENT}"'
                file.write(f"192.0.2.{row % 250} - - [{date}] {request} {fields}\n")


def measure(path: str, task: str) -> None:
    """Load or replay a file, and print its jobs, the processor time and the peak memory."""
    import pandas as pd

    import lbsim

    try:
        from lbsim.traces import TraceSpec, load_trace
    except ImportError:
        from lbsim.workload.traces import TraceSpec, load_trace

    small = pd.DataFrame({"arrival": [0, 1], "size": [1, 1]})
    load_trace(TraceSpec.parse(small, Path()))
    if task == "replay":
        lbsim.simulate(trace=small, servers=10, load=0.8)
    began = time.process_time()
    if task == "replay":
        summary = lbsim.simulate(trace=path, servers=10, load=0.8, replications=1).summary
        jobs = int(summary["jobs"].iloc[0])
    else:
        jobs = len(load_trace(TraceSpec.parse(path, Path())))
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([jobs, seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)]))


def measured(path: Path, task: str, environment: dict | None = None) -> tuple[int, float, float]:
    """Measure in a fresh process, with the lbsim that its environment gives."""
    command = [sys.executable, __file__, "--measure", str(path), task]
    return tuple(json.loads(subprocess.check_output(command, env=environment)))


def is_linear(name: str, write, path: Path, most_rows: int, task: str) -> bool:
    """Compare a tenth of the rows with all of them."""
    costs, is_met = [], True
    for rows in (most_rows // 10, most_rows):
        write(path, rows)
        jobs, seconds, megabytes = measured(path, task)
        costs.append(seconds / jobs)
        is_met &= jobs >= rows and megabytes <= MOST_MEGABYTES
        print(f"{name}, {jobs:>10,} rows: {seconds:5.1f} s, {megabytes:5.0f} MB", flush=True)
    print(f"time a row, large over small: {costs[1] / costs[0]:.2f}")
    return is_met and costs[1] <= MOST_SLOWDOWN * costs[0]


def beats_first_release(path: Path) -> bool:
    """Load NGINX logs with both versions in turn, and keep the better of two times for each."""
    if not (release := first_release.unpack(path.with_name("release"))):
        return False
    ratios = []
    for name, tail in NGINX_TAILS.items():
        write_nginx(path, COMPARED_LINES, tail)
        times = [[measured(path, "load", env)[1] for env in (None, release)] for _ in "12"]
        now, before = COMPARED_LINES / np.min(times, axis=0)
        ratios.append(now / before)
        print(f"{name:<22}{now:8,.0f} lines a second, {ratios[-1]:.1f} times {before:,.0f}")
    return min(ratios) >= LEAST_SPEED_UP


def main(most_rows: int, kinds: list[str]) -> int:
    """Return 1 if a target is missed."""
    met = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for is_full in (False, True) if "csv" in kinds else ():
            write = partial(write_trace, is_full=is_full)
            met.append(
                is_linear(f"{5 if is_full else 2} columns", write, path, most_rows, "replay")
            )
        if "nginx" in kinds:
            met.append(beats_first_release(path))
            write = partial(write_nginx, tail=NGINX_TAILS["rt= msec= upstream="])
            met.append(is_linear("NGINX", write, path, most_rows, "load"))
    return int(not all(met))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        rows = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
        sys.exit(main(rows, sys.argv[2:] or ["csv", "nginx"]))
