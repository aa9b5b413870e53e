"""A swept parameter shows in the label even at its default, and either spelling selects it."""

from dataclasses import replace

import pytest

import lbsim
from lbsim.config.sweep import read_config
from lbsim.run.expand import resolve_points

PLUGIN = """
from lbsim.plugin import Dispatch

class Strided(Dispatch):
    step: int = 1

    def choose(self, servers, job):
        return job.number * self.step % servers.count
"""


@pytest.mark.parametrize(
    ("sweep", "labels"),
    [
        (
            {"discipline": ["LCFS(preemptive=false)", "lcfs(preemptive=true)", "fcfs"]},
            ["lcfs(preemptive=false)", "lcfs(preemptive=true)", "fcfs"],
        ),
        ({"discipline": ["lcfs", "lcfs(preemptive=true)"]}, ["lcfs", "lcfs(preemptive=true)"]),
        ({"discipline": ["lcfs(preemptive=false)", "ps"]}, ["lcfs", "ps"]),
        (
            {"dispatch": ["power-of-d(by=work)"], "dispatch.replace": [True, False]},
            ["power-of-d(d=2, replace=true, by=work)", "power-of-d(d=2, replace=false, by=work)"],
        ),
        (
            {"discipline": ["round-robin"], "discipline.switch_cost": ["0ms", "1ms"]},
            [f"round-robin(quantum=0.1, switch_cost={cost})" for cost in (0, 0.001)],
        ),
        (
            {"sizes": ["exponential(mean=1)", "exponential(mean=2)"]},
            ["exponential(mean=1)", "exponential(mean=2)"],
        ),
        (
            {"tiers.db.dispatch": ["haproxy-random(draws=2)", "haproxy-random(draws=3)"]},
            ["haproxy-random(draws=2)", "haproxy-random(draws=3)"],
        ),
    ],
    ids=str,
)
def test_labels_show_what_is_swept_and_can_be_pasted_back(sweep, labels):
    axis = next(iter(sweep))
    fixed = {"servers": 3, "load": 0.5, **({"tiers": [{"name": "db"}]} if "db" in axis else {})}
    points = resolve_points(read_config({**fixed, "sweep": sweep}))
    assert [point.labels[axis] for point in points] == labels
    again = resolve_points(read_config({**fixed, "sweep": {axis: labels}}))
    assert [point.model.resolved for point in again] == [point.model.resolved for point in points]


@pytest.mark.parametrize(
    "sweep", [{"dispatch.step": [1, 2]}, {"dispatch": ["strided(step=1)", "strided(step=2)"]}]
)
def test_a_stored_plug_in_is_selected_by_either_spelling(interpreted, tmp_path, sweep):
    (tmp_path / "strided.py").write_text(PLUGIN)
    config = {"servers": 4, "load": 0.3, "jobs": 20, "warmup": 0, "replications": 2}
    config |= {"plugins": str(tmp_path / "strided.py"), "dispatch": "strided", "sweep": sweep}
    lbsim.sweep(config, tmp_path / "out", workers=1, report=False)
    results, labels = lbsim.load(tmp_path / "out"), ["strided(step=1)", "strided(step=2)"]
    assert results.summary["dispatch"].tolist() == labels
    assert results.settings[0]["dispatch"] == "strided"
    for spelling in ("strided", labels[0]):
        table = results.compare(baseline=spelling)
        assert table["policy"].tolist() == labels
        assert table["verdict"].tolist().index("baseline") == 0
    if "dispatch" in sweep:
        assert lbsim.plot.servers(results, where={"dispatch": "strided"}).axes
    else:
        older = replace(results, summary=results.summary.assign(dispatch=["strided", labels[1]]))
        assert older.compare()["policy"].tolist() == labels
