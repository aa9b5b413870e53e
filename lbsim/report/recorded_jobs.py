"""What `lbsim run --record-jobs` prints: the first jobs, and the order of their service."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from lbsim.report.schedule import job_label, share_text, slices_of, visits_of
from lbsim.report.text_table import print_table, print_text
from lbsim.results.results import Results

MOST_JOBS = 40
_JOBS_OF_A_LONG_RUN = 10
_MOST_STEPS = 100
_DIGITS = 4

_Writer = Callable[[float], str]


def print_jobs(results: Results) -> None:
    """Print the first replication's jobs if they are few, or else the first of them."""
    if results.jobs.empty:
        return
    recorded = results.jobs[results.jobs["replication"] == results.jobs["replication"].iloc[0]]
    jobs = recorded if len(recorded) <= MOST_JOBS else recorded.head(_JOBS_OF_A_LONG_RUN)
    unit = results.units.of("time", jobs["size"])
    typical = float(jobs["size"].median()) / unit.size
    decimals = max(_DIGITS - 1 - math.floor(math.log10(typical)), 0) if typical > 0 else _DIGITS

    def write(time: float) -> str:
        text = f"{time / unit.size:.{decimals}f}" if math.isfinite(time) else ""
        return text.rstrip("0").removesuffix(".") if "." in text else text

    which = "Jobs" if len(jobs) == len(recorded) else f"The first {len(jobs)} jobs"
    which += " of replication 0" * bool(results.jobs["replication"].iloc[-1])
    settings = results.settings[0]
    clock = [f"in {unit.name}"] * bool(unit.name) + ["from the first arrival"] * (
        "trace" in settings
    )
    print_text(f"{which} (times {', '.join(clock)}):" if clock else f"{which}:")
    has_servers = bool(jobs["server"].any())
    has_waits = settings.get("speeds") == 1 and results.tries.empty
    _print_job_table(jobs, write, has_servers, has_waits)
    slices = slices_of(results, visits_of(results, jobs))
    if len(slices):
        # Other jobs may have run in the gaps, if there are others.
        is_whole = len(jobs) == len(recorded) and _has_no_other_jobs(results, jobs)
        print_text("\nSchedule:" if is_whole else "\nWhen these jobs were served:")
        _print_steps(slices, write, has_servers or bool(slices["server"].any()))
    if len(jobs) < len(recorded):
        print_text(
            f"\nFor a run that is printed whole, give --jobs {MOST_JOBS} or fewer, and --warmup 0. "
            "`lbsim sweep` writes every job to jobs.csv."
        )
    print()


def _has_no_other_jobs(results: Results, jobs: pd.DataFrame) -> bool:
    settings = results.settings[0]
    is_replay = "trace" in settings and not settings["trace"].get("resample")
    return is_replay and "jobs" not in settings and jobs["job"].iloc[0] == 0


def _print_job_table(
    jobs: pd.DataFrame, write: _Writer, has_servers: bool, has_waits: bool
) -> None:
    """Print a row a job. `has_waits` says that the wait is the response less the size."""
    outcomes = jobs.get("outcome", pd.Series("answered", jobs.index))
    outcomes = outcomes.mask(np.isinf(jobs["finish"]), "unfinished")
    outcomes = outcomes.mask(jobs["finish"].isna() & (outcomes == "answered"), "dropped")
    times = {
        "arrival": jobs["arrival"],
        "size": jobs["size"],
        **({"estimate": jobs["estimate"]} if (jobs["estimate"] != jobs["size"]).any() else {}),
        "start": jobs["start"],
        "finish": jobs["finish"],
        "response": jobs["finish"] - jobs["arrival"],
    }
    if has_waits:
        times["wait"] = (times["response"] - jobs["size"]).clip(lower=0)
    columns = {
        "job": jobs["job"],
        **({"class": jobs["class"]} if jobs["class"].nunique() > 1 else {}),
        **({"server": jobs["server"].replace(-1, "")} if has_servers else {}),
        **{name: column.map(write) for name, column in times.items()},
        **({"tries": jobs["tries"]} if "tries" in jobs and (jobs["tries"] != 1).any() else {}),
        **({"outcome": outcomes} if (outcomes != "answered").any() else {}),
    }
    print_table(list(columns), zip(*columns.values(), strict=True))


def _print_steps(slices: pd.DataFrame, write: _Writer, has_servers: bool) -> None:
    steps = sorted(
        (start, server, end, text)
        for server, own in slices.groupby("server")
        for start, end, text in _steps(own)
    )
    is_shared = (slices["share"] < 1 - 1e-9).any()
    print_table(
        ["from", "to", "server", "job (share of a core)" if is_shared else "job"],
        [
            [write(start), write(end), str(server) * has_servers, text]
            for start, server, end, text in steps[:_MOST_STEPS]
        ],
        labels=2,
    )
    if len(steps) > _MOST_STEPS:
        print_text(f"... and {len(steps) - _MOST_STEPS:,} more steps")


def _steps(slices: pd.DataFrame) -> Iterator[tuple[float, float, str]]:
    """Yield each stretch in which a server serves the same slices, with their jobs."""
    slices = slices.sort_values(["job", "try_number"])
    starts, ends = slices["start"].to_numpy(), slices["end"].to_numpy()
    texts = np.array(
        [
            job_label(job, attempt) + f" ({share_text(share)})" * (share < 1 - 1e-9)
            for job, attempt, share in zip(
                slices["job"], slices["try_number"], slices["share"], strict=True
            )
        ]
    )
    for start, end in pairwise(np.union1d(starts, ends).tolist()):
        served = texts[(starts <= start) & (ends >= end)]
        if len(served) and end - start > 1e-12 * abs(end):
            yield start, end, ", ".join(served)
