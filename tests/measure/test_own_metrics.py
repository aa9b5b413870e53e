"""The user's own metrics, against the built-in ones and against recorded jobs."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lbsim
from lbsim.config.errors import ConfigError
from lbsim.measure.replication import measure
from lbsim.measure.run_length import RunLength
from lbsim.model.resolve import Resolver
from lbsim.model.vector_way import fits_vectors
from lbsim.plugin import metric

pytestmark = pytest.mark.usefixtures("interpreted")

SMALL = {"load": 0.8, "jobs": 120, "warmup": 10, "replications": 2, "workers": 1}
TWINS = {
    "own_response": lambda job: job.response,
    "own_wait": lambda job: max(job.wait, 0.0),
    "own_slowdown": lambda job: job.slowdown,
    "own_miss": lambda job: job.response > 3,
}
WAYS = {
    "vector": {"servers": 2, "dispatch": "round-robin"},
    "projected": {"discipline": "ps"},
    "lazy": {"discipline": "lcfs", "capacity": 3},
    "whole state": {"servers": 2, "dispatch": "jsq", "view": "local", "speeds": [1, 2]},
    "requests": {"servers": 2, "load": 0.5, "error_rate": 0.4, "retries": 1},
    "tiers": {"tiers": [{"name": "web", "calls": ["db"]}, {"name": "db"}], "jobs": 40},
    "episode": {"surges": [{"start": 5, "duration": 10, "factor": 2}]},
}


def simulate(metrics, **settings):
    return lbsim.simulate(metrics=metrics, **SMALL | settings)


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_on_every_way_through_the_engine(way):
    seen = {}

    def keep(job):
        seen.setdefault(int(job.number), []).append(job)
        return 0

    own = TWINS | {"kept": metric(keep, failures=True)}
    results = simulate(own, slo=3, record_jobs=True, variance_reduction=False, **way)
    row = results.summary.iloc[0]
    built_in = ["mean_response", "mean_wait", "mean_slowdown", "slo_miss_rate"]
    for table in (results.summary, results.replications):
        assert table[list(TWINS)].to_numpy() == pytest.approx(table[built_in].to_numpy())
    jobs = results.jobs
    assert row["kept_jobs"] == len(jobs)
    assert row["own_response_jobs"] == jobs["finish"].count()
    assert row["own_response_max"] == pytest.approx((jobs["finish"] - jobs["arrival"]).max())
    for recorded in jobs.to_dict("records"):
        (job,) = (job for job in seen[recorded["job"]] if job.size == recorded["size"])
        assert job.failed == math.isnan(recorded["finish"]) == math.isinf(job.response)
        assert (job.server, job.class_name) == (recorded["server"], recorded["class"])
        assert (job.tries, job.estimate) == (recorded.get("tries", 1), recorded["estimate"])
        for name in ("arrival", *("start", "finish") * (not job.failed)):
            assert getattr(job, name) == pytest.approx(recorded[name])


def test_it_changes_no_other_number():
    settings = {"servers": 2, "dispatch": "round-robin", "load": 0.8}
    assert fits_vectors(Resolver().model(settings | {"metrics": TWINS}))
    with_own, without = simulate(TWINS, **settings), simulate(None, **settings)
    assert without.summary["mean_response_theory"].notna().all()
    for name in ("summary", "replications", "by_size", "tails"):
        plain = getattr(without, name).drop(columns="withheld", errors="ignore")
        pd.testing.assert_frame_equal(
            getattr(with_own, name)[plain.columns], plain, check_exact=True
        )


def in_place(job):
    response = job.response
    response -= 1
    return response


STYLES = {
    "branch": lambda job: math.log(job.response) if job.size > 1 else 0,
    "mixed": lambda job: np.where(job.size > 1, job.wait, np.nan) + math.sqrt(job.size),
    "truths": lambda job: (job.response > 1) + (job.size > 0.5),
    "reduced": lambda job: job.response - np.mean(job.response) + job.size,
    "of_both": lambda job: np.max([job.response, 2 * job.size]),
    "in_place": in_place,
    "constant": lambda job: 2.5,
    "by_class": lambda job: job.wait * (job.class_name == "gold"),
    "left_out": lambda job: job.response if "ol" in job.class_name else math.nan,
}
ONLY_ARRAYS = {
    "negated": (lambda job: ~(job.response > 2), lambda job: job.response <= 2),
    "clipped": (lambda job: job.response.clip(0, 2), lambda job: min(job.response, 2)),
}


def test_each_style_of_code_means_what_it_would_for_one_job():
    functions = STYLES | {name: pair[0] for name, pair in ONLY_ARRAYS.items()}
    classes = [{"name": "gold"}, {"name": "tin"}]
    results = simulate(functions, classes=classes, record_jobs=True)
    jobs = results.jobs.rename(columns={"class": "class_name"})
    jobs = jobs.eval("response = finish - arrival").eval("wait = response - `size`")
    for name, function in (STYLES | {name: pair[1] for name, pair in ONLY_ARRAYS.items()}).items():
        values = pd.Series([float(function(job)) for job in jobs.itertuples()])
        assert results.summary[name][0] == pytest.approx(values.mean()), name
        assert results.summary[f"{name}_jobs"][0] == values.count()
        by_class = values.groupby(jobs["class_name"]).mean()
        assert results.classes[name].tolist() == pytest.approx(by_class.tolist(), nan_ok=True)


def test_a_round_that_carries_on_gives_the_sums_of_one_run():
    classes = [{"name": "gold"}, {"name": "tin"}]
    model = Resolver().model(
        {"load": 0.9, "metrics": TWINS, "classes": classes, "replications": 100}
    )
    first = RunLength(20, 256, cell=2)
    longer = replace(first, jobs=512, cell=4, before=first)
    carried, whole = (measure(model, each, 0) for each in (longer, RunLength(20, 512)))
    for one, other in zip(carried.metrics, whole.metrics, strict=True):
        assert one.batches[..., 0].sum() == 512
        for name in ("batches", "least", "greatest", "magnitudes"):
            assert getattr(one, name) == pytest.approx(getattr(other, name))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda job: math.log(job.wait), r"odd: at job \d+ \(size .*line \d+: ValueError"),
        (lambda job: job.latency, "a job has number, class_name"),
        (lambda job: 1 if job.wait else None, "it gave None; return a number"),
        (lambda job: job.class_name, "it gave 'all'"),
        (lambda job: 1 / job.wait, "it gave inf"),
        (lambda job: 10**400, "it gave inf"),
        (lambda: 1, "must take the job first"),
    ],
)
def test_a_faulty_function(function, message):
    with pytest.raises(ConfigError, match=message):
        simulate({"odd": function})
