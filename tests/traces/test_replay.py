"""Traces through the simulator, against Lindley's recursion and figures computed elsewhere."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lbsim
from lbsim.workload.chunks import LARGEST_CHUNK

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "traces"
SAMPLE = ROOT / "experiments" / "traces" / "sample.csv"
REAL = {
    "azure_llm_conv.csv": ({"arrival": "TIMESTAMP", "size": "GeneratedTokens"}, 19366, 0.86930791),
    "kth_sp2.swf": ({}, 28481, 82274.149),
    "swim_fb2010.tsv": ({"arrival": 2, "size": "field4 + field5 + field6"}, 24315, 618.27468),
    "mooncake_conversation.jsonl": (
        {"arrival": "timestamp", "arrival_unit": "ms", "size": "output_length"},
        12031,
        2.183772,
    ),
    "xdmod_sacct_phillips.log": ({}, 4024, 4585.2955),
    "jmeter_transactions.csv": ({}, 210, 1.8949998),
}


def lindleys_waits(arrivals, sizes):
    finish, waits = 0, []
    for arrival, size in zip(arrivals, sizes, strict=True):
        start = max(finish, arrival)
        finish = start + size
        waits.append(start - arrival)
    return np.array(waits)


@pytest.mark.skipif(not SHARED.is_dir(), reason="the real traces are not in the repository")
@pytest.mark.filterwarnings("ignore:.*skipped")
@pytest.mark.parametrize("name", REAL)
def test_real_traces(name):
    keys, usable, response = REAL[name]
    trace = {"path": SHARED / name, "scale": "sizes", **keys}
    row = lbsim.simulate(trace=trace, load=0.8).summary.iloc[0]
    assert row["jobs"] == usable
    assert row["mean_response"] == pytest.approx(response, rel=1e-7)


@pytest.mark.parametrize("scale", ["arrivals", "sizes"])
def test_the_sample_scaled_to_a_load(scale):
    frame = pd.read_csv(SAMPLE, comment="#", parse_dates=["arrival"])
    arrival, size = (frame["arrival"] - frame["arrival"][0]).dt.total_seconds(), frame["size"]
    stretch = 0.8 * arrival.max() / size.sum()
    arrival, size = (arrival, size * stretch) if scale == "sizes" else (arrival / stretch, size)
    responses = lindleys_waits(arrival, size) + size
    row = lbsim.simulate(trace={"path": SAMPLE, "scale": scale}, load=0.8).summary.iloc[0]
    assert row["mean_response"] == pytest.approx(responses.mean(), rel=1e-9)
    assert pd.isna(row["mean_response_ci"]), "one replay of a fixed policy has no interval"


def test_a_replay_longer_than_a_chunk():
    gaps, sizes = np.random.default_rng(0).exponential([1, 0.9], (LARGEST_CHUNK + 1000, 2)).T
    trace = pd.DataFrame({"arrival": gaps.cumsum(), "size": sizes})
    waits = lindleys_waits(trace["arrival"], sizes)
    row = lbsim.simulate(trace=trace).summary.iloc[0]
    assert row.jobs == len(trace)
    assert row.mean_wait == pytest.approx(waits.mean(), rel=1e-9)


@pytest.mark.parametrize("epoch", [0, 1.7e9])
def test_logs_that_stamp_the_end(epoch):
    frame = pd.DataFrame({"arrival": [epoch + 9, epoch + 10], "size": [1, 10]})
    jobs = lbsim.simulate(trace={"path": frame, "stamp": "end"}, record_jobs=True).jobs
    responses = dict(zip(jobs["size"], jobs["finish"] - jobs["arrival"], strict=True))
    assert responses == {1: 3, 10: 10}


def test_the_sample_is_what_its_script_writes():
    assert runpy.run_path(str(SAMPLE.with_name("make_sample.py")))["sample"]() == SAMPLE.read_text()
