import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from replay import replay

import lbsim
from lbsim.measure import replication
from lbsim.stats import breakdowns

TIMES = st.sampled_from([0, 0.1, 0.3, 1, 1 + 1e-9, 2, 50])


def test_ten_jobs_at_once_end_with_the_tenth(interpreted):
    timeline = replay([(0, 1)] * 10, timeline=100).timeline
    assert len(timeline) == 100
    assert timeline["throughput"].max() == pytest.approx(10)
    assert (timeline["throughput"] * timeline["width"]).sum() == pytest.approx(10)


@pytest.mark.filterwarnings("ignore:.*whole multiples")
@settings(max_examples=25)
@given(st.lists(st.tuples(TIMES, TIMES.filter(bool)), min_size=1, max_size=6), st.integers(1, 10))
@example([(0, 1), (1, 1 + 1e-9)], 1)
@example([(0, 50), (1, 50)], 10)
def test_a_replay_has_no_sliver_and_loses_no_job(interpreted, jobs, windows):
    results = replay(sorted(jobs), timeline=windows)
    timeline, log = results.timeline, results.jobs
    widths = timeline["width"]
    assert widths.min() >= 0.499 * widths[0]
    assert widths.sum() == pytest.approx(log["finish"].max())
    assert timeline["jobs"].sum() == len(jobs)
    assert np.dot(timeline["throughput"], widths) == pytest.approx(len(jobs))
    stay = (log["finish"] - log["arrival"]).sum()
    assert np.dot(timeline["mean_jobs"], widths) == pytest.approx(stay)


@pytest.mark.parametrize("arrivals", ["poisson", "diurnal(period=3)"])
def test_saving_memory_changes_no_table(monkeypatch, arrivals):
    point = {"servers": 70, "load": 0.1, "jobs": 50, "warmup": 0, "timeline": 300, "workers": 1}
    monkeypatch.setattr(breakdowns, "_BLOCK_CELLS", 1)
    saving = lbsim.simulate(**point, arrivals=arrivals)
    monkeypatch.setattr(breakdowns, "_BLOCK_CELLS", 10**9)
    monkeypatch.setattr(replication, "compact", lambda outcome: outcome)
    plain = lbsim.simulate(**point, arrivals=arrivals)
    for name in ("summary", "timeline", "by_server", "tails", "latency"):
        pd.testing.assert_frame_equal(getattr(saving, name), getattr(plain, name), rtol=1e-9)
