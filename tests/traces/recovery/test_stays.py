"""The work recovered from stays, against the naive simulator."""

from fractions import Fraction

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbsim.traces.recovery.stays import Stays


def stays_of(arrival, duration, server=None):
    server = [0] * len(arrival) if server is None else server
    return Stays(np.array(arrival, float), np.array(duration, float), np.array(server, np.int32))


def naive_log(rows, discipline, cores):
    gaps, sizes, servers = zip(*rows, strict=True)
    arrivals = np.cumsum(gaps).tolist()
    jobs = [
        naive.Job(number, Fraction(arrival), Fraction(size), Fraction(size))
        for number, (arrival, size) in enumerate(zip(arrivals, sizes, strict=True))
    ]
    naive.run(jobs, servers, {"name": discipline}, speeds=(1, 1), cores=cores)
    return stays_of(arrivals, [job.finish - job.arrival for job in jobs], servers), jobs


ROWS = st.lists(
    st.tuples(st.integers(0, 3), st.integers(1, 12), st.integers(0, 1)), min_size=1, max_size=14
)


@settings(max_examples=60)
@given(ROWS, st.integers(1, 4), st.sampled_from(["fcfs", "ps"]))
def test_the_work_is_what_the_naive_servers_were_given(rows, cores, discipline):
    stays, jobs = naive_log(rows, discipline, cores)
    if discipline == "fcfs":
        work, error = stays.fcfs_work(cores)
        assert (error == -1).all()
    else:
        work = stays.ps_work(cores)
    assert work.tolist() == pytest.approx([job.size for job in jobs])


@settings(max_examples=60)
@given(ROWS, st.integers(1, 3), st.sampled_from(["fcfs", "ps"]))
def test_any_durations_come_back_in_a_replay_unless_a_job_overtakes(rows, cores, discipline):
    gaps, durations, servers = zip(*rows, strict=True)
    # No two jobs arrive or end together, so every job has some work.
    gaps = [gap + Fraction(1, 64) for gap in gaps]
    stays = stays_of(np.cumsum(gaps), durations, servers)
    queued, error = stays.fcfs_work(cores)
    assert queued.sum() == pytest.approx(stays.ps_work(cores).sum())
    ends = stays.arrival + stays.duration
    overtaken = [
        ((ends[:job] > ends[job]) & (stays.server[:job] == servers[job])).sum()
        for job in range(len(rows))
    ]
    assert (error >= 0).tolist() == [count >= cores for count in overtaken]
    if discipline == "ps" or (error < 0).all():
        work = queued if discipline == "fcfs" else stays.ps_work(cores)
        replayed, _ = naive_log(zip(gaps, work, servers, strict=True), discipline, cores)
        assert replayed.duration == pytest.approx(stays.duration)


def test_the_kernel_agrees_with_the_interpreter():
    rng = np.random.default_rng(0)
    server = rng.integers(4, size=1200)
    stays = stays_of(rng.exponential(1, 1200).cumsum(), rng.exponential(20, 1200), server)
    part = stays.take(server == 2)
    assert len(part) < 500
    assert stays.ps_work(3)[server == 2] == pytest.approx(part.ps_work(3))
    assert stays.fcfs_work(3)[0][server == 2] == pytest.approx(part.fcfs_work(3)[0])
    ends = part.arrival + part.duration
    found = [(ends[:job] > arrival).sum() for job, arrival in enumerate(part.arrival)]
    assert stays.found[server == 2].tolist() == found


@pytest.mark.parametrize(
    ("arrival", "duration", "work", "error"),
    [
        ([0, 1], [100, 29], [71, 29], 1),  # The second reached the server first.
        ([0, 30], [100, 69], [100, 0], 1),  # The second was brief, and its end was logged early.
        ([0, 0, 0], [9, 2, 5], [4, 2, 3], -1),  # The file's order was not the server's.
    ],
)
def test_the_smaller_error_in_the_log_is_assumed(arrival, duration, work, error):
    found = stays_of(arrival, duration).fcfs_work(1)
    assert (found[0].tolist(), found[1].max()) == (work, error)
