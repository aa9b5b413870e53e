"""Recover the work from logs: is a wrong model caught, and is the time linear in the rows?

Run: python benchmarks/recovery.py [ROWS]. The logs come from the simple simulator of the tests.
"""

import itertools
import sys
import time
import tracemalloc
from collections import Counter
from pathlib import Path

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.traces import Trace, TraceSpec, load_trace
from lbsim.traces.recovery.log import Log
from lbsim.traces.recovery.recover import recover
from lbsim.traces.recovery.served import SERVED

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from logged import SIZES, access_log

MOST_SLOWDOWN = 1.5


def trace_of(*model, **options) -> Trace:
    """Return a log of four servers, in milliseconds and with jitter."""
    frame = access_log(*model, **options)
    return load_trace(TraceSpec.parse({"path": frame, "size_unit": "s"}, Path()))


def verdict(log: Log, discipline: str, cores: int) -> str:
    try:
        recovery = recover(log, SERVED.build(f"{discipline}(cores={cores})"))
    except ConfigError:
        return "refused"
    return "accepted" if recovery.is_confirmed else "warned of"


def study() -> bool:
    """Print the verdicts on right and wrong models; return whether any was the wrong one."""
    counts: dict[tuple[str, int], Counter[str]] = {}
    cases = itertools.product(("fcfs", "ps"), (1, 4, 16), (0.5, 0.85), SIZES, ("least", "random"))
    for seed, (name, cores, load, sizes, balancer) in enumerate(cases, 1000):
        trace = trace_of(
            name, cores, load=load, sizes=sizes, balancer=balancer, jobs=8000, seed=seed
        )
        log = Log(trace, None)
        wrong = [(name, count) for count in {cores - 1, cores + 1, cores // 2, 2 * cores} - {0}]
        wrong.append(("ps" if name == "fcfs" else "fcfs", cores))
        for kind, models in (("right", [(name, cores)]), ("wrong", wrong)):
            counts.setdefault((kind, cores), Counter()).update(verdict(log, *m) for m in models)
    for (kind, cores), tally in sorted(counts.items()):
        print(f"{kind} model, {cores:2} cores: {dict(sorted(tally.items()))}")
    return any(t["refused" if kind == "right" else "accepted"] for (kind, _), t in counts.items())


def scaling(most_rows: int) -> bool:
    """Print the cost of a tenth of the rows and of all; return whether it grows too fast."""
    missed = False
    for name in ("fcfs", "ps"):
        part, costs = trace_of(name, 4, jobs=50_000), []
        for rows in (len(part), most_rows // 10, most_rows):
            copies = rows // len(part)
            arrival = (np.arange(copies)[:, None] * (part.span + 10) + part.arrival).ravel()
            columns = {"size": np.tile(part.size, copies), "server": np.tile(part.server, copies)}
            log = Log(Trace(**{**vars(part), "arrival": arrival, **columns}), None)
            tracemalloc.start()
            began = time.process_time()
            recover(log, SERVED.build(f"{name}(cores=4)"))
            seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            costs.append(seconds / rows)
            if copies > 1:  # The first run compiles.
                print(
                    f"{name}, {rows:>10,} rows: {seconds:4.1f} s, {peak / 1e6:4.0f} MB", flush=True
                )
        missed |= costs[2] > MOST_SLOWDOWN * costs[1]
    return missed


if __name__ == "__main__":
    sys.exit(int(study() | scaling(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)))
