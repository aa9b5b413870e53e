"""Ranks that change with age, beside tests/naive.py, `las`, and service in tiny slices."""

import math
from fractions import Fraction

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from replay import CLASSES, assert_same_slices, finishes, random_trace, replay

import lbsim
from lbsim.plugin import Ranked
from lbsim_policies.disciplines.srpt import Srpt

FAR = 10**6


def age_of(job):
    return job.attained


def shaped(shape, job):
    """Return the rank, its slope, and where its piece ends: in fractions, or compiled."""
    age = age_of(job)
    zero = 0 * age
    one, far, left = zero + 1, zero + FAR, job.estimate - age
    if shape == 0:  # Least attained service.
        return age, one, far
    if shape == 1:  # Each class ages at its own pace.
        return age * job.priority**2, one * job.priority**2, far
    if shape == 2:  # The levels of a feedback queue.
        return zero + 2 * age // 1, zero, (2 * age // 1 + one) / 2
    if shape == 3:  # Least laxity.
        return job.arrival + 2 * job.estimate + age, one, far
    if shape == 4:  # SRPT that bounces off zero.
        return (left, -one, job.estimate) if left > 0 else (-left, one, far)
    if shape == 5:  # A saw.
        return age % 1 + one * job.priority / 4, one, age // 1 + one
    if shape == 6:  # Shared while young, then in order of arrival.
        return (age, one, one) if age < 1 else (one, zero, far)
    # It falls, jumps up, and then rises.
    return (1 - age, -one, one) if age < 1 else (age / 2, one / 2, far)


class Shaped(Ranked):
    shape: int = 0
    rank_rises: bool = False
    preemptive = True

    def rank(self, job):
        return shaped(self.shape, job)[0]


class Youngest(Ranked):
    preemptive = True

    def rank(self, job):
        return job.attained


def compare(trace, policy, shape, speeds=(1,), cores=1, **more):
    point = {"servers": len(speeds), "speeds": list(speeds), "cores": cores, "classes": CLASSES}
    results = replay(trace, discipline=policy, **point, **more)
    priorities = {kind["name"]: kind["priority"] for kind in CLASSES}
    jobs = [
        naive.Job(k, *map(Fraction, row[:3]), priority=priorities[row[3]])
        for k, row in enumerate(trace.itertuples(index=False))
    ]
    twin = {"name": "soap", "piece": lambda job: shaped(shape, job)}
    naive.run(jobs, results.jobs["server"].tolist(), twin, speeds, cores)
    np.testing.assert_allclose(results.jobs["finish"], [float(j.finish) for j in jobs], rtol=1e-9)
    assert_same_slices(results, jobs)


@pytest.fixture
def quick(interpreted, monkeypatch):
    """Probe less, as plain Python is slow."""
    monkeypatch.setattr("lbsim.engine.servers.rank_pieces._FINER", 1)


def test_two_jobs_of_equal_age_share_the_server(quick):
    assert finishes([(0, 2), (1, 10)], discipline=Youngest) == pytest.approx([4, 12])


@settings(max_examples=25)
@given(
    shape=st.integers(0, 7),
    seed=st.integers(0, 10**6),
    cores=st.sampled_from([2, 3, 5]),
    speeds=st.sampled_from([(1,), (0.5, 2)]),
    ties=st.booleans(),
)
@pytest.mark.slow
def test_any_shape_on_several_cores(shape, seed, cores, speeds, ties):
    trace = random_trace(seed, 16, rate=2 * cores * sum(speeds), ties=ties)
    compare(trace, Shaped(shape=shape, rank_rises=True), shape, speeds, cores)


@pytest.mark.parametrize("shape", range(8))
def test_every_shape_on_one_core(quick, shape):
    compare(random_trace(shape, 7, rate=2, ties=shape % 2), Shaped(shape=shape), shape)


def test_the_twin_is_the_limit_of_small_slices():
    trace, step = random_trace(4, 12, rate=3, ties=False), 1e-3
    for shape in (1, 4, 7):
        exact, sliced = (
            [
                naive.Job(k, *map(number, row[:3]), priority=k % 3 + 1)
                for k, row in enumerate(trace.itertuples(index=False))
            ]
            for number in (Fraction, float)
        )
        twin = {"name": "soap", "piece": lambda job, shape=shape: shaped(shape, job)}
        naive.run(exact, [0] * 12, twin, cores=2)
        now = 0.0
        while left := [job for job in sliced if job.attained < job.size]:
            present = [job for job in left if job.arrival <= now]
            now += step
            for job in sorted(present, key=lambda job: shaped(shape, job)[0])[:2]:
                job.attained, job.finish = job.attained + step, now
        expected = [float(job.finish) for job in exact]
        assert [job.finish for job in sliced] == pytest.approx(expected, abs=30 * step)


def test_jobs_pass_a_peak_in_order_of_arrival(quick):
    """Both reach age 1 at time 2. The first drops to rank 0, and wins each later tie at 1 too."""

    class Saw(Youngest):
        def rank(self, job):
            return job.attained % 1

    assert finishes([(0, 2.5), (0.5, 1.5)], discipline=Saw) == pytest.approx([3.5, 4])


def test_a_job_that_ends_just_past_a_smooth_peak_keeps_its_turn(quick):
    """All reach the peak at age 1 together, and then pass it in order of arrival."""

    class Hump(Youngest):
        def rank(self, job):
            return job.attained * math.exp(-job.attained)

    for sizes in ([1.003, 1.5, 1.0011], [1.5, 1.007, 1.0052]):
        expected = 3 + np.cumsum(np.subtract(sizes, 1))
        assert finishes([(0, s) for s in sizes], discipline=Hump) == pytest.approx(expected, 1e-5)


class Aged(Youngest):
    levels_off: bool = False

    def rank(self, job):
        return 1 - math.exp(-job.attained) if self.levels_off else job.attained


@pytest.mark.slow
def test_no_work_is_lost_where_a_curve_levels_off():
    point = {"load": 0.8, "sizes": "pareto(alpha=1.5)", "jobs": 20_000, "warmup": 0, "workers": 1}
    ours, las = (
        lbsim.simulate(**point, replications=1, discipline=d).summary["utilization"][0]
        for d in (Aged(levels_off=True), "las")
    )
    assert ours == pytest.approx(las, rel=1e-5)


def test_a_long_run_is_las_through_rebasing_and_a_growing_pool():
    point = {"sizes": "uniform", "replications": 1, "warmup": 0, "workers": 1}
    for more in ({"load": 0.8, "jobs": 400_000}, {"load": 3, "jobs": 20_000}):
        ours, las = (lbsim.simulate(**point, **more, discipline=d) for d in (Aged, "las"))
        for metric in ("mean_response", "mean_wait", "utilization"):
            assert ours.summary[metric][0] == pytest.approx(las.summary[metric][0], rel=1e-7)


@pytest.mark.parametrize("curve", [math.sqrt, lambda age: math.log(age) if age else -math.inf])
def test_a_curve_that_keeps_the_order_is_las(quick, curve):
    class Curved(Youngest):
        def rank(self, job):
            return curve(job.attained)

    trace = random_trace(1, 6, rate=2, ties=False)
    point = {"slowdowns": [{"servers": [0], "factor": 2, "start": 1, "duration": 1}]}
    las = finishes(trace, discipline="las", **point)
    assert finishes(trace, discipline=Curved, **point) == pytest.approx(las, abs=2e-3)


def test_a_jump_at_the_start_forbids_preemption(quick):
    class Committed(Ranked):
        preemptive = rank_rises = True

        def rank(self, job):
            return -math.inf if job.attained > 0 else job.estimate

    jobs = [(0, 3), (1e-6, 2), (1, 1)]
    assert finishes(jobs, discipline=Committed) == pytest.approx([3, 6, 4])


class Spike(Ranked):
    """A job yields to all others once, for an instant."""

    width: float = 1e-3
    preemptive = True

    def rank(self, job):
        return 2.0 if 0.7 <= job.attained < 0.7 + self.width else 1.0


def test_a_narrow_spike_is_found_or_the_mend_is_named(interpreted):
    class Told(Spike):
        def next_break(self, job):
            return min(age for age in (0.7, 0.7 + self.width, math.inf) if age > job.attained)

    assert finishes([(0, 1), (0.1, 0.5)], discipline=Spike) == pytest.approx([1.5, 1.2])
    jobs = [(0, 1), (0.1, 0.5), (0.7 + 5e-8, 0.1)]
    with pytest.raises(lbsim.ConfigError, match="add a method next_break"):
        finishes(jobs, discipline=Spike(width=1e-7))
    assert finishes(jobs, discipline=Told(width=1e-7)) == pytest.approx([1.6, 1.2, 1.3])


def test_later_jobs_are_probed_as_finely_as_the_first_show(interpreted, monkeypatch):
    monkeypatch.setattr("lbsim.engine.servers.rank_pieces._FIRST_JOBS", 1)
    monkeypatch.setattr("lbsim.engine.servers.rank_pieces._FINER", 16)
    jobs = [(0, 1), (2, 1), (2.1, 0.5)]
    assert finishes(jobs, discipline=Spike(width=2e-3)) == pytest.approx([1, 3.5, 3.2])


def test_a_rise_lost_in_rounding_is_refused(quick):
    class Offset(Youngest):
        step: float = 1e12

        def rank(self, job):
            return job.priority * self.step + job.attained

    jobs = [(0, 2), (1, 10)]
    with pytest.raises(lbsim.ConfigError, match="make the large term in it smaller"):
        finishes(jobs, discipline=Offset)
    assert finishes(jobs, discipline=Offset(step=1e6)) == pytest.approx([4, 12])


def test_a_rise_that_the_sample_jobs_miss_stops_the_run(quick):
    class Rare(Ranked):
        preemptive = True

        def rank(self, job):
            return job.attained if job.arrival * job.arrival == 0.25 else 0.1

    class Told(Rare):
        rank_rises = True

    jobs = [(0, 0.25), (0.5, 2), (0.55, 1), (1, 1)]
    with pytest.raises(lbsim.ConfigError, match="add rank_rises = True"):
        finishes(jobs, discipline=Rare)
    assert finishes(jobs, discipline=Told) == pytest.approx([0.25, 4.5, 1.6, 2.6])


def test_ranks_that_never_rise_keep_the_quick_way(interpreted, monkeypatch):
    class Floored(Srpt):
        def rank(self, job):
            return max(job.estimate - job.attained, 0.0) / job.weight

    monkeypatch.delattr("lbsim.engine.servers.cluster.RisingRanks")
    trace = random_trace(3, 40, rate=1, ties=False)
    exact = {"estimates": "exact"}
    assert finishes(trace, discipline=Floored, **exact) == finishes(
        trace, discipline="srpt", **exact
    )


def test_a_rising_rank_with_its_own_depart_is_refused(interpreted):
    class Meddler(Youngest):
        def depart(self, server, job):
            if server.queued:
                server.start(server.pop())

    with pytest.raises(lbsim.ConfigError, match="remove the methods depart and alarm"):
        finishes([(0, 2), (1, 10)], discipline=Meddler)
