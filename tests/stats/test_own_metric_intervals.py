"""The intervals of the user's own metrics hold, or are withheld with the reason."""

import math

import numpy as np
import pytest

import lbsim
from lbsim.measure.metric_tally import BIN_OF_ONE, BINS_AN_OCTAVE, MAGNITUDES, MetricSums
from lbsim.stats.intervals import TOO_FEW, Batches
from lbsim.stats.own_metrics import HEAVY_TAIL, OwnValues, Run
from lbsim.stats.rare_events import bounded

SHAPE = (8, 64, 8)
RUN = Run(
    batches=Batches(4, are_alike=True),
    is_random=True,
    unseen=0.0,
    of_power=lambda power: 0.0,
    responses=(np.array([0.0, 1.0]), np.array([0.0, 4096.0])),
    as_share=lambda mean, jobs: bounded(mean, jobs, 1),
)


def mean_of(values):
    """Estimate from values by replication, batch and job."""
    parts = []
    for own in values.astype(float):
        kept = own[~np.isnan(own)]
        bins = np.log2(abs(kept[kept != 0])) * BINS_AN_OCTAVE + BIN_OF_ONE
        batches = np.stack([(~np.isnan(own)).sum(axis=1), np.nansum(own, axis=1)], axis=-1)
        ends = (np.array([kept.min(initial=np.inf)]), np.array([kept.max(initial=-np.inf)]))
        counts = np.bincount(bins.astype(int), minlength=MAGNITUDES)
        parts.append(MetricSums(batches[None], *ends, counts[None], values.dtype == bool))
    with np.errstate(all="ignore"):
        return OwnValues(parts, slice(None)).mean(RUN)


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (lambda rng: rng.normal(size=SHAPE), 0),
        (lambda rng: -rng.lognormal(size=SHAPE), -math.exp(0.5)),
        (lambda rng: 1e6 + rng.exponential(size=SHAPE), 1e6 + 1),
        (lambda rng: rng.random(SHAPE) > 0.0005, 0.9995),
        (lambda rng: np.maximum(rng.exponential(size=SHAPE) - 3.5, 0), math.exp(-3.5)),
    ],
)
def test_coverage(draw, truth):
    rng, trials = np.random.default_rng(1), 100
    means = [mean_of(draw(rng)) for _ in range(trials)]
    shown = [mean for mean in means if not mean.withheld]
    assert len(shown) > 0.7 * trials
    held = np.mean([abs(mean.value - truth) <= mean.half_width for mean in shown])
    assert held > 0.95 - 2.5 * math.sqrt(0.05 * 0.95 / len(shown))
    spread = np.std([mean.value for mean in means])
    # A share of two jobs in all has only an upper bound.
    most = 10 if truth == 0.9995 else 4
    assert np.median([mean.half_width for mean in shown]) < most * spread


def test_what_is_withheld():
    rng = np.random.default_rng(2)
    assert mean_of(1 / rng.random(SHAPE)).withheld == HEAVY_TAIL
    assert mean_of(-rng.pareto(1.2, SHAPE)).withheld == HEAVY_TAIL
    assert mean_of(7.0 * (np.arange(4096) % 2000 == 0).reshape(SHAPE)).withheld == TOO_FEW
    assert "same value" in mean_of(np.zeros(SHAPE)).withheld
    in_one_stretch = np.where(np.arange(4096).reshape(SHAPE) < 300, rng.random(SHAPE), np.nan)
    assert mean_of(in_one_stretch).withheld == TOO_FEW
    assert math.isnan(mean_of(np.full(SHAPE, np.nan)).value)


def test_a_share_that_was_never_seen_has_a_bound():
    for value in (False, True):
        mean = mean_of(np.full(SHAPE, value))
        assert (mean.value, mean.half_width) == (value, pytest.approx(-math.log(0.025) / 4096))


@pytest.mark.slow
def test_against_the_formulas_of_mm1():
    """The response is exponential with rate 1/2, and the wait is that with chance 1/2, or zero."""
    own = {
        "late": (lambda job: job.response > 2 * job.size, 0.5 / 1.5),
        "log_response": (lambda job: np.log(job.response), math.log(2) - np.euler_gamma),
        "square": (lambda job: job.response**2, 8),
        "if_waited": (lambda job: np.where(job.wait > 0, job.wait, np.nan), 2),
        "margin": (lambda job: 2 - job.response, 0),
    }
    functions = {name: function for name, (function, _) in own.items()}
    functions["stretch"] = lambda job: job.slowdown
    row = lbsim.simulate(load=0.5, metrics=functions, objective="square", workers=1).summary.iloc[0]
    assert row["status"] == "ok"
    assert 0.005 < row["square_ci"] / row["square"] <= 0.01
    for name, (_, truth) in own.items():
        assert abs(row[name] - truth) < 1.5 * row[f"{name}_ci"] < 0.02 * max(abs(truth), 1), name
    assert math.isnan(row["stretch_ci"])
    assert "stretch: its values have a heavy tail" in row["withheld"]
    near_zero = lbsim.simulate(load=0.5, metrics=functions, objective="margin", precision=0.05)
    assert near_zero.summary["status"][0] == "ok"
    assert "near zero" in near_zero.summary["note"][0]


@pytest.mark.slow
def test_an_infinite_mean_gets_no_interval_even_where_its_values_look_tame():
    """The mean wait needs the sizes' second moment, which is finite, and its square their third."""
    own = {"square": lambda job: job.wait**2, "at_once": lambda job: job.wait == 0}
    config = {"sizes": "pareto(alpha=2.5)", "load": 0.7, "jobs": 10_000, "warmup": 2000}
    summary = lbsim.sweep(config | {"metrics": own, "sweep": {"seed": range(12)}}).summary
    assert summary["square_ci"].isna().all()
    assert summary["withheld"].str.contains("square: huge jobs").any()
    assert (abs(summary["at_once"] - 0.3) < 1.5 * summary["at_once_ci"]).all()
