"""The `slices` table. The tests against tests/naive.py check it too, for every discipline."""

import numpy as np
import pytest
from replay import random_trace, replay

import lbsim
from lbsim.engine.servers import slice_log
from lbsim.measure import slices
from lbsim.model.resolve import Resolver

pytestmark = pytest.mark.usefixtures("interpreted")
RANDOM = {"load": 0.8, "jobs": 30, "warmup": 20, "replications": 2, "record_jobs": True}


def schedule(jobs, **settings):
    table = replay(jobs, **settings).slices
    return table[["job", "start", "end", "share"]].round(9).to_numpy().tolist()


def assert_add_up(results):
    work = results.slices.groupby(["replication", "job"])["work"].sum()
    sizes = results.jobs.set_index(["replication", "job"])["size"]
    np.testing.assert_allclose(work, sizes[work.index], rtol=1e-9)
    return len(work)


def test_the_textbook_preemption():
    assert schedule([(0, 8), (1, 4), (2, 9), (3, 5)], discipline="srpt") == [
        [0, 0, 1, 1],
        [1, 1, 5, 1],
        [3, 5, 10, 1],
        [0, 10, 17, 1],
        [2, 17, 26, 1],
    ]


def test_each_quantum_is_a_slice_and_a_switch_is_none():
    found = schedule([(0, 5), (1, 1)], discipline="round-robin(quantum=2, switch_cost=0.5)")
    assert found == [[0, 0, 2, 1], [1, 2.5, 3.5, 1], [0, 4, 6, 1], [0, 6, 7, 1]]


def test_shares():
    found = schedule([(0, 3), (1, 1)], discipline="ps")
    assert found == [[0, 0, 1, 1], [0, 1, 3, 0.5], [1, 1, 3, 0.5], [0, 3, 4, 1]]


def test_a_pause_is_a_gap_and_a_slowdown_does_less_work():
    pause = [{"start": 1, "duration": 2, "mode": "pause", "share": 1}]
    slow = [{"start": 4, "duration": 4, "factor": 4, "share": 1}]
    table = replay([(0, 4), (20, 1)], outages=pause, slowdowns=slow).slices
    expected = [[0, 1, 1], [3, 4, 1], [4, 8, 1], [8, 9, 1], [20, 21, 1]]
    np.testing.assert_allclose(table[["start", "end", "work"]], expected)


@pytest.mark.parametrize(
    "point",
    [
        {"servers": 2, "speeds": [1, 3]},
        {"servers": 2, "cores": [1, 3], "discipline": "ps", "dispatch": "jsq"},
        {"servers": 2, "speeds": [1, 3], "dispatch": "central-queue", "discipline": "sjf"},
        {"servers": 2, "dispatch": "central-queue", "discipline": "srpt"},
        {"discipline": "las", "load": None, "users": 4, "think": 2},
        {"discipline": "srpt", "keys": "zipf(count=3)", "cache": "lru(size=2)"},
        {
            "discipline": "round-robin(quantum=0.4, switch_cost=0.05)",
            "slowdowns": [{"every": 4, "duration": 1, "factor": 2, "share": 1}],
            "load": 0.5,
        },
    ],
    ids=str,
)
def test_slices_add_up_to_the_sizes(point):
    results = lbsim.simulate(**{**RANDOM, **point}, workers=1)
    assert assert_add_up(results) == 60
    ends = results.slices.groupby(["replication", "job"])["end"].max()
    np.testing.assert_allclose(ends, results.jobs["finish"], rtol=1e-9)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "srpt"])
def test_each_try_has_the_work_that_it_got(discipline):
    rules = {"try_timeout": 1.5, "retries": 1, "hedge": 0.5, "cancel": "always"}
    trace = random_trace(1, 25, rate=2, ties=False)
    results = replay(trace, servers=3, discipline=discipline, **rules)
    work = results.slices.groupby(["job", "try_number"])["work"].sum()
    tries = results.tries.set_index(["request", "try_number"])
    assert (tries["work"] < tries["size"]).any()
    np.testing.assert_allclose(work.reindex(tries.index, fill_value=0), tries["work"], atol=1e-9)


@pytest.mark.parametrize(
    ("limit", "value"), [("MOST_SLICES", 25), ("_MOST_STEPS", 25), ("_LARGEST_GROUP", 2)]
)
def test_a_full_log_keeps_only_whole_jobs(monkeypatch, limit, value):
    monkeypatch.setattr(slice_log, limit, value)
    results = replay(random_trace(2, 40, rate=0.7, ties=False), discipline="ps")
    assert 0 < assert_add_up(results) < 40


@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_only_the_first_jobs_have_slices(discipline):
    jobs = [(k, 0.5) for k in range(slices.SLICED_JOBS + 9)]
    table = replay(jobs, discipline=discipline, warmup=3).slices
    assert table["job"].tolist() == list(range(3, 3 + slices.SLICED_JOBS))


def test_other_runs_log_nothing():
    def logs(**point):
        return Resolver().model({"load": 0.5, **point}).logs_slices

    assert logs(discipline="ps", record_jobs=True)
    assert not logs(discipline="ps")
    assert not logs(record_jobs=True)


def test_a_job_starts_after_a_switch_that_a_slowdown_stretches(interpreted):
    slow = {"start": 0, "duration": 100, "factor": 2}
    results = replay(
        [(0, 2), (0, 1)], discipline="round-robin(quantum=1, switch_cost=0.5)", slowdowns=slow
    )
    assert results.jobs["start"].tolist() == [0, 3]


def test_an_exercise_gets_no_advice_on_its_load(interpreted):
    assert "these few jobs" in replay([(0, 2), (1, 2)]).summary["note"][0]
