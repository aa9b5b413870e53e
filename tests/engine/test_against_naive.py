"""The engine beside tests/naive.py, job by job."""

from fractions import Fraction

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import CLASSES, assert_same_slices, random_trace, replay

from lbsim.model import build_loop
from lbsim.model.model import Model

DISCIPLINES = [
    {"name": "fcfs"},
    {"name": "lcfs"},
    {"name": "lcfs", "preemptive": True},
    {"name": "sjf"},
    {"name": "psjf"},
    {"name": "srpt"},
    {"name": "priority"},
    {"name": "priority", "preemptive": True},
    {"name": "ps"},
    {"name": "round-robin", "quantum": 0.5},
    {"name": "round-robin", "quantum": 0.25, "switch_cost": 0.125},
    {"name": "las"},
    {"name": "psbs"},
]
SELDOM_COMPILED = [
    {"name": "ps", "limit": 5},
    {"name": "nudge", "small": 0.75, "large": 0.75},
    {"name": "nudge", "small": 0.5, "large": 1, "huge": 3},
    {"name": "boost", "gamma": 0.3},
    {"name": "boost", "gamma": 0.1, "preemptive": True},
]
MULTICORE = [spec for spec in DISCIPLINES if spec["name"] not in ("las", "psbs")]


def label(spec):
    return "-".join(map(str, spec.values())) if isinstance(spec, dict) else None


def compare(trace, discipline, speeds=(1,), cores=1, capacity=None, weighted=True, **settings):
    """Assert equal finishing times and tails. Return the naive jobs and the servers chosen."""
    classes = {
        kind["name"]: kind if weighted and cores == 1 else {**kind, "weight": 1} for kind in CLASSES
    }
    results = replay(
        trace,
        discipline=discipline,
        servers=len(speeds),
        speeds=list(speeds),
        cores=cores,
        capacity=capacity,
        classes=list(classes.values()),
        **settings,
    )
    jobs = [
        naive.Job(
            number,
            *map(Fraction, (row["arrival"], row["size"], row["estimate"])),
            priority=classes[row["class"]]["priority"],
            weight=Fraction(classes[row["class"]]["weight"]),
        )
        for number, row in enumerate(trace.to_dict("records"))
    ]
    chosen = results.jobs["server"].tolist()
    times = naive.run(jobs, chosen, discipline, speeds, cores, capacity)
    expected = [np.nan if job.finish is None else float(job.finish) for job in jobs]
    np.testing.assert_allclose(results.jobs["finish"], expected, rtol=1e-10)
    if Model.logs_slices:
        assert_same_slices(results, jobs)
    for length, fraction in zip(results.tails["length"], results.tails["fraction"], strict=True):
        at_least = sum(time for count, time in times.items() if count >= length)
        assert fraction == pytest.approx(float(at_least / sum(times.values())), abs=1e-9)
    return jobs, chosen


@pytest.mark.parametrize("discipline", DISCIPLINES, ids=label)
def test_every_discipline_compiled(discipline):
    for seed, ties in enumerate([True, True, False]):
        trace = random_trace(seed, 300, rate=3.2, ties=ties)
        compare(
            trace, discipline, (1, 2, 0.5), capacity=[None, 3, None][seed], dispatch="power-of-d"
        )


@pytest.mark.parametrize("discipline", [DISCIPLINES[k] for k in (0, 5, 8, 10)], ids=label)
def test_several_cores_compiled(discipline):
    for seed, ties in enumerate([True, False]):
        compare(random_trace(seed, 300, rate=6.3, ties=ties), discipline, cores=7)


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("discipline", SELDOM_COMPILED, ids=label)
def test_the_other_disciplines(interpreted, discipline, cores):
    trace = random_trace(cores, 60, rate=3 * cores, ties=cores == 1)
    compare(trace, discipline, (1, 1), cores, capacity=12)


@settings(max_examples=120)
@given(
    data=st.data(),
    seed=st.integers(0, 10**6),
    cores=st.sampled_from([1, 1, 2, 5]),
    speeds=st.lists(st.sampled_from([0.5, 1, 2]), min_size=1, max_size=3),
    room=st.sampled_from([None, None, 0, 2]),
    dispatch=st.sampled_from(["random", "jsq", "least-work", "jiq"]),
)
def test_random_settings(interpreted, data, seed, cores, speeds, room, dispatch):
    discipline = data.draw(st.sampled_from(DISCIPLINES if cores == 1 else MULTICORE))
    trace = random_trace(seed, 30, rate=1.1 * cores * sum(speeds), ties=True)
    capacity = None if room is None else cores + room
    compare(trace, discipline, speeds, cores, capacity, dispatch=dispatch, timeline=0)


@pytest.mark.parametrize("is_vector", [True, False])
@pytest.mark.parametrize("speeds", [(2,), (1, 0.5)])
@pytest.mark.parametrize("name", ["fcfs", "ps", "srpt"])
def test_the_vector_way_and_the_lazy_one(interpreted, monkeypatch, name, speeds, is_vector):
    monkeypatch.setattr(Model, "logs_slices", False)  # That would rule the vector way out.
    fits, taken = build_loop.fits_vectors, []
    monkeypatch.setattr(build_loop, "fits_vectors", lambda it: taken.append(fits(it)) or is_vector)
    trace = random_trace(4, 60, rate=5, ties=True).assign(estimate=lambda jobs: jobs["size"])
    trace.loc[50:, "arrival"] += 50  # Long queues, at a load that is light in all.
    point = {"dispatch": "power-of-d", "estimates": "exact", "weighted": False}
    compare(trace, {"name": name}, speeds, **point)
    assert set(taken) == {True}


BURDENS = {
    "jsq": lambda job, server, speed: job.lengths_seen[server],
    "power-of-d(d=4, replace=false)": lambda job, server, speed: job.lengths_seen[server],
    "shortest-delay": lambda job, server, speed: (job.lengths_seen[server] + 1) / speed,
    "least-work": lambda job, server, speed: (job.lengths_seen[server] > 0, job.work_seen[server]),
    "power-of-d(d=4, replace=false, by=work)": lambda job, server, speed: max(
        job.work_seen[server], 0
    ),
}


@pytest.mark.parametrize("dispatch", BURDENS)
@pytest.mark.parametrize("ties", [True, False])
def test_each_choice_is_a_best_one(dispatch, ties):
    speeds = (1, 2, 0.5, 1)
    trace = random_trace(5, 400, rate=4.2, ties=ties)
    jobs, chosen = compare(trace, {"name": "fcfs"}, speeds, dispatch=dispatch)
    for job, server in zip(jobs, chosen, strict=True):
        burdens = [BURDENS[dispatch](job, other, speed) for other, speed in enumerate(speeds)]
        assert burdens[server] == min(burdens)


@pytest.mark.parametrize("discipline", [*DISCIPLINES, {"name": "random"}], ids=label)
def test_the_lazy_and_whole_state_ways_agree(interpreted, monkeypatch, discipline):
    trace = random_trace(9, 80, rate=3, ties=True)
    point = {"servers": 3, "dispatch": "power-of-d", "discipline": discipline, "classes": CLASSES}
    lazy = replay(trace, **point)
    monkeypatch.setattr(Model, "lazy", False)
    whole = replay(trace, **point)
    assert whole.jobs["server"].tolist() == lazy.jobs["server"].tolist()
    np.testing.assert_allclose(whole.jobs["finish"], lazy.jobs["finish"], rtol=1e-12)
    np.testing.assert_allclose(whole.tails["fraction"], lazy.tails["fraction"], rtol=1e-9)


def test_a_central_queue_is_one_server_with_all_the_cores():
    trace = random_trace(2, 300, rate=5, ties=True)
    jobs, _ = compare(trace, {"name": "fcfs"}, cores=6)
    pooled = replay(trace, servers=3, cores=2, dispatch="central-queue")
    np.testing.assert_allclose(pooled.jobs["finish"], [float(job.finish) for job in jobs])
    assert pooled.by_server["jobs"].min() > 70


def test_least_work_on_exact_estimates_is_a_central_queue():
    trace = random_trace(3, 300, rate=3.5, ties=False)
    jobs, _ = compare(trace, {"name": "fcfs"}, cores=4)
    spread = replay(trace, servers=4, dispatch="least-work", estimates="exact")
    np.testing.assert_allclose(spread.jobs["finish"], [float(job.finish) for job in jobs])
