import json
import re

import pytest
from released.interface import HERE
from released.plugin_runs import jobs_of

RECORDED = json.loads((HERE / "plugin_jobs.json").read_text())
COMPILED = "slices"


@pytest.mark.parametrize("run", RECORDED)
def test_a_released_plugin_treats_each_job_as_it_did(run, request):
    if run != COMPILED:
        request.getfixturevalue("interpreted")
    jobs = jobs_of(run)
    for column, values in RECORDED[run].items():
        assert jobs[column] == pytest.approx(values, abs=1e-7), column


def test_the_plugins_use_every_hook_and_member():
    names = json.loads((HERE / "interface.json").read_text())["python_names"]
    source = (HERE / "plugins.py").read_text()
    uses = {"System": r"system\.", "Servers": r"servers\.", "Server": r"server\."}
    uses |= {"Job": r"(job|loser)\.", "Dispatch": "", "Discipline": "", "Ranked": ""}
    for cls, prefix in uses.items():
        members = set(names[f"lbsim.plugin.{cls}"]) - {"shown"}
        assert {name for name in members if not re.search(rf"\b{prefix}{name}\b", source)} == set()
