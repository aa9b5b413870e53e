from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lbsim
from lbsim.traces import Spread, TraceSpec, prepare_trace, resampled

EPOCH = 1_700_000_000


def prepare(arrival, size=0.25, **keys):
    frame = pd.DataFrame({"arrival": arrival, "size": size})
    return prepare_trace(TraceSpec.parse({"path": frame, **keys}, Path()))


@pytest.mark.parametrize(
    ("arrival", "keys", "spread", "warns"),
    [
        (EPOCH + np.arange(30) // 3, {}, 1, False),
        (EPOCH + np.arange(30) // 3, {"spread": False}, 0, False),
        (EPOCH + np.arange(30), {}, 0, False),
        (EPOCH + np.arange(30), {"stamp": "end", "size": np.arange(30) / 2 + 1}, 0, False),
        (EPOCH + np.arange(30), {"spread": True}, 1, False),
        (EPOCH + np.arange(30) // 3 * 1001, {}, 0, True),
        ([EPOCH] * 3, {}, 0, False),
        (np.arange(30) // 3, {}, 0, True),
        (np.arange(30) // 3, {"spread": True}, 1, False),
        (np.arange(30) // 3, {"spread": False}, 0, False),
        ([0, 1, 2], {}, 0, False),
    ],
)
def test_only_coarse_clock_times_are_spread_unasked(arrival, keys, spread, warns):
    prepared = prepare(arrival, **keys)
    assert prepared.spread_width == spread
    assert any("spread = true" in text for text in prepared.trace.warnings) == warns


@given(st.lists(st.sampled_from([0, 0, 0.1, 1, 3]), min_size=1, max_size=40), st.integers(1, 9))
def test_every_job_comes_once_in_order_and_within_its_tick(gaps, most):
    arrival = np.cumsum(gaps, dtype=float)
    parts = list(Spread(1.0).arrivals(arrival, np.random.default_rng(0), most))
    rows, times = (np.concatenate(column) for column in zip(*parts, strict=True))
    assert all(0 < len(part) <= most for part, _ in parts)
    assert sorted(rows) == list(range(len(arrival)))
    assert (np.diff(times) >= 0).all()
    assert times == pytest.approx((arrival + np.random.default_rng(0).random(len(rows)))[rows])


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_rounded_poisson_arrivals_become_poisson_again(stamp):
    rng = np.random.default_rng(1)
    arrival, size = rng.exponential(0.02, 5000).cumsum(), rng.exponential(0.3, 5000)
    prepared = prepare(EPOCH + np.floor(arrival + size * (stamp == "end")), size, stamp=stamp)
    ((_, times),) = prepared.spread.arrivals(prepared.trace.arrival, rng, 5000)
    assert stats.kstest(np.diff(times[200:-200]), "expon", (0, 0.02)).pvalue > 0.01


def test_a_proxys_requests_still_end_in_the_order_of_its_lines(tmp_path):
    rng = np.random.default_rng(2)
    sizes = rng.permutation(np.arange(1, 301)) * 4 / 1000
    line = 'a - - [01/Mar/2024:10:00:{:02} +0000] "GET / HTTP/1.1" 200 3 "-" "-" rt={:.3f}\n'
    (tmp_path / "log").write_text("".join(line.format(n // 30, s) for n, s in enumerate(sizes)))
    prepared = prepare_trace(TraceSpec.parse("log", tmp_path))
    parts = prepared.spread.arrivals(prepared.trace.arrival, rng, 64)
    rows, times = (np.concatenate(column) for column in zip(*parts, strict=True))
    size = prepared.trace.size[rows]
    assert size[np.argsort(times + size)] == pytest.approx(sizes)
    assert stats.kstest(times - prepared.trace.arrival[rows], "uniform").pvalue > 0.01


def test_resampling_spreads_anew_and_keeps_the_rate():
    prepared = prepare(EPOCH + np.arange(200) // 20, np.arange(1, 201))
    spec = TraceSpec.parse({"path": "x", "resample": 10}, Path())
    parts = resampled(
        prepared.trace, spec, prepared.spread, np.random.default_rng(0), iter([200] * 200)
    )
    rows, gaps = (np.concatenate(column) for column in zip(*parts, strict=True))
    # 40,000 exponential gaps have a mean with a standard error of 0.5%.
    assert gaps.mean() == pytest.approx(10 / 200, rel=0.02)
    assert gaps.std() == pytest.approx(gaps.mean(), rel=0.05)
    assert len(set(gaps[rows == 77])) > 100


def test_replications_differ_and_policies_get_the_same_jobs(interpreted):
    frame = pd.DataFrame({"arrival": EPOCH + np.arange(9) // 3, "size": np.arange(1, 10) / 10})
    config = {"trace": frame, "record_jobs": True, "sweep": {"discipline": ["fcfs", "lcfs"]}}
    results = lbsim.sweep(config, workers=1)
    jobs = results.jobs.pivot(index=["replication", "size"], columns="point", values="arrival")
    assert jobs[0].tolist() == jobs[1].tolist()
    assert jobs[0].nunique() == 8 * 9
    assert np.floor(jobs[0]).tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2] * 8
    assert (results.summary["mean_response_ci"] > 0).all()
