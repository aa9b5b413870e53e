"""Records what the tests in this folder expect, from the lbsim that is imported.

The files here come from commit 82807ea. To record again, from a checkout of that commit:

    PYTHONPATH=CHECKOUT:tests python -P -m released.record
"""

import json
import shutil

from released.interface import HERE, PARTS
from released.plugin_runs import RUNS, jobs_of

import lbsim

SWEEP = {
    "title": "Format version 1",
    "servers": 2,
    "jobs": 10,
    "warmup": 5,
    "replications": 2,
    "timeline": 2,
    "slo": 2,
    "keys": "zipf(count=3)",
    "record_jobs": True,
    "classes": [{"name": "NA"}, {"name": "=batch"}],
    "sweep": {"load": [0.5, 0.8], "dispatch": ["random", "power-of-d(d=2)"]},
}


def write(name, parts):
    """Write JSON with one list on each line."""
    blocks = []
    for part, lists in parts.items():
        lines = [f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in lists.items() if row]
        blocks.append(f" {json.dumps(part)}: {{\n" + ",\n".join(lines) + "\n }")
    (HERE / name).write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    folder = HERE / "results-v1"
    shutil.rmtree(folder, ignore_errors=True)
    lbsim.sweep(SWEEP, folder, workers=1, report=False)
    shutil.rmtree(folder / ".lbsim")
    write("interface.json", {name: describe() for name, describe in PARTS.items()})
    write("plugin_jobs.json", {run: jobs_of(run) for run in RUNS})
