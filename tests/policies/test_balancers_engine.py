"""Views, slowdowns, the timeline and affinity, as a user meets them."""

import numpy as np
import pandas as pd
import pytest
from replay import finishes, random_trace, replay

import lbsim
from lbsim.plugin import Dispatch


def trace(count, ties=False):
    return random_trace(3, count, 3.0, ties).drop(columns="class")


@pytest.mark.parametrize("view", ["local", "stale(period=1e-7)"])
@pytest.mark.parametrize("dispatch", ["jsq", "shortest-delay", "least-conn", "peak-ewma"])
def test_views_that_hide_nothing_equal_fresh(interpreted, dispatch, view):
    settings = {"servers": 3, "speeds": [2, 1], "capacity": 3, "dispatch": dispatch}
    fresh, viewed = (replay(trace(80), view=name, **settings).jobs for name in ("fresh", view))
    pd.testing.assert_frame_equal(viewed, fresh)


class FirstWithRoom(Dispatch):
    def choose(self, servers, job):
        for server in range(servers.count - 1):
            if servers.length(server) < 2:
                return server
        return servers.count - 1


def servers_chosen(jobs, **settings):
    return replay(jobs, servers=3, dispatch=FirstWithRoom, **settings).jobs["server"].tolist()


@pytest.mark.parametrize(
    ("view", "expected"),
    [
        ("fresh", [0, 0, 1, 1, 2, 2, 0]),
        ("local", [0, 0, 1, 1, 2, 2, 0]),
        ("stale(period=3)", [0, 0, 0, 1, 1, 1, 0]),
        ("stale(period=99)", [0, 0, 0, 0, 0, 0, 0]),
    ],
)
def test_a_users_policy_under_each_view(interpreted, view, expected):
    jobs = [(time, 10) for time in (0, 1, 2, 3, 4, 5, 30)]
    assert servers_chosen(jobs, view=view) == expected


@pytest.mark.parametrize(("view", "places"), [("fresh", 2), ("local", 8)])
def test_local_dispatchers_each_count_their_own_jobs(interpreted, view, places):
    servers = servers_chosen([(0, 1)] * 80, view=view, dispatchers=4)
    assert np.bincount(servers).tolist() == [places, places, 80 - 2 * places]


def test_a_float_period_keeps_ticking(interpreted):
    # Each burst comes at a tick, which shows the burst before it, so the servers alternate.
    jobs = [(round(tick * 0.015, 3), 0.01) for tick in range(150) for _ in range(2)]
    assert servers_chosen(jobs, view="stale(period=0.015)", cores=2) == [0] * 300
    jobs = [(arrival, 0.02) for arrival, _ in jobs]
    assert servers_chosen(jobs, view="stale(period=0.015)", cores=2) == [0, 0, 1, 1] * 75


def test_stale_views_herd():
    def response(dispatch, period):
        view = f"stale(period={period})"
        run = {"servers": 20, "load": 0.9, "jobs": 20_000, "warmup": 5000}
        row = lbsim.simulate(dispatch=dispatch, view=view, **run).summary.iloc[0]
        return row["mean_response"] + np.array([-2, 2]) * row["mean_response_ci"]

    assert response("jsq", 0.1).max() < response("power-of-d", 0.1).min()
    assert response("jsq", 20).min() > response("power-of-d", 20).max()


HALF_SPEED = {"factor": 2, "start": 1, "duration": 4}


@pytest.mark.parametrize(
    ("discipline", "slowdowns", "expected"),
    [
        # By time 1, 3 and 5 the server has done 1, 2 and 3 units of work.
        ("fcfs", [HALF_SPEED], [3, 5, 7]),
        ("ps", [HALF_SPEED], [5.5, 4, 7]),
        ("fcfs", [{"factor": 4, "start": 2.5}], [2, 4.5, 12.5]),
        ("fcfs", [HALF_SPEED, {"factor": 2, "start": 3, "duration": 4}], [3, 6, 8.5]),
        ("fcfs", [{**HALF_SPEED, "servers": [1]}], [2, 3, 6]),
    ],
)
def test_finishing_times_under_slowdowns(interpreted, discipline, slowdowns, expected):
    class ToFirst(Dispatch):
        def choose(self, servers, job):
            return 0

    settings = {"servers": 2, "dispatch": ToFirst, "discipline": discipline}
    jobs = [(0, 2), (0.5, 1), (4, 2)]
    assert finishes(jobs, slowdowns=slowdowns, **settings) == pytest.approx(expected)


def test_weights_do_not_know_of_slowdowns(interpreted):
    settings = {"servers": 2, "dispatch": "weighted-round-robin", "slowdowns": [{"factor": 10}]}
    assert finishes([(0, 1)] * 4, **settings) == pytest.approx([10, 1, 20, 2])


def test_recurring_slowdowns_have_their_long_run_rate(interpreted):
    # A cycle is a pause of mean 3 and a spell of 2 that does 1/2 a unit: 3.5 units in 5.
    work, slowdown = 7000, {"factor": 4, "every": 3, "duration": 2}
    (finish,) = finishes([(0, work)], slowdowns=[slowdown])
    deviation = np.sqrt(work / 3.5) * 3 * (5 / 3.5 - 1)
    assert finish == pytest.approx(work * 5 / 3.5, abs=4 * deviation)


def test_the_timeline_agrees_with_the_jobs(interpreted):
    settings = {"servers": 3, "capacity": 4, "slowdowns": [{"factor": 5, "start": 10}]}
    results = replay(trace(150), timeline=7, **settings)
    jobs, timeline = results.jobs, results.timeline
    assert timeline["jobs"].sum() == 150
    assert jobs["finish"].isna().any()
    assert timeline["width"].sum() == pytest.approx(jobs["finish"].max())
    width = timeline["width"].iloc[0]
    rows = np.floor(jobs[["arrival", "finish"]] / width).clip(upper=len(timeline) - 1)
    for number, window in enumerate(timeline.itertuples()):
        start, end = window.time, window.time + window.width
        arrived = jobs[rows["arrival"] == number]
        present = (jobs["finish"].clip(start, end) - jobs["arrival"].clip(start, end)).sum()
        expected = {
            "jobs": len(arrived),
            "mean_response": (arrived["finish"] - arrived["arrival"]).mean(),
            "loss_rate": arrived["finish"].isna().mean(),
            "mean_jobs": present / (end - start) / 3,
            "throughput": (rows["finish"] == number).sum() / (end - start),
        }
        assert {name: getattr(window, name) for name in expected} == pytest.approx(
            expected, nan_ok=True
        )


@pytest.mark.parametrize(
    ("dispatch", "keys", "affinity"),
    [
        ("consistent-hash", "abcabcaab", 1),
        ("round-robin", "ababab", 1),
        # First visits aside, a has 2 of 3 at its usual server, b has 1 of 1, and c has none.
        ("round-robin", "aaababc", 3 / 4),
        ("round-robin", "aabb", 0),
    ],
)
def test_affinity(interpreted, dispatch, keys, affinity):
    jobs = pd.DataFrame({"arrival": range(len(keys)), "size": 0.5, "key": list(keys)})
    summary = replay(jobs, servers=2, dispatch=dispatch).summary
    assert summary["affinity"].item() == pytest.approx(affinity)
