"""The runs of `plugins.py` whose job-by-job results are recorded."""

from released.interface import HERE, TRACE

import lbsim

RUNS = {
    "slices": {"discipline": "odd-slices", "dispatch": "omnivore(salt=1)"},
    "booked, local view": {"discipline": "booked", "view": "local"},
    "booked, stale view": {"discipline": "booked", "view": "stale(period=1.5)"},
    "ranked": {"discipline": "deadline(slack=2)", "cores": 2, "speeds": [0.4, 0.5, 0.6]},
    "remembering": {"discipline": "grudges", "dispatch": "omnivore(listens=false)"},
    "sharing": {"discipline": "newcomers"},
    "pooled": {"discipline": "deadline", "dispatch": "one-queue", "servers": 1, "speeds": 3},
}


def jobs_of(run):
    settings = {"servers": 3, "speeds": [1, 1.25, 1.5], "dispatch": "omnivore", **RUNS[run]}
    results = lbsim.simulate(
        trace={"path": TRACE, "estimate": "estimate", "class": "class", "key": "key"},
        classes=[{"name": "gold", "weight": 3}, {"name": "bronze"}],
        plugins=[HERE / "plugins.py"],
        record_jobs=True,
        workers=1,
        **settings,
    )
    jobs = results.jobs.sort_values("job")
    return {column: jobs[column].round(8).tolist() for column in ("server", "start", "finish")}
