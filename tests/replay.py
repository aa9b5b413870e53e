"""Small hand-made and random traces, run through lbsim."""

import numpy as np
import pandas as pd

import lbsim

CLASSES = [
    {"name": "gold", "priority": 1, "weight": 4},
    {"name": "silver", "priority": 2, "weight": 2},
    {"name": "bronze", "priority": 3, "weight": 1},
]


def replay(jobs, /, **settings):
    """Run (arrival, size) pairs, or a DataFrame, and keep every job."""
    if not isinstance(jobs, pd.DataFrame):
        jobs = pd.DataFrame(jobs, columns=["arrival", "size"])
    return lbsim.simulate(trace=jobs, record_jobs=True, workers=1, **settings)


def finishes(jobs, **settings):
    return replay(jobs, **settings).jobs["finish"].tolist()


def assert_same_slices(results, jobs):
    """Each naive job must have had its share in each of its steps, and no service besides."""
    table = results.slices
    numbers, starts, ends, shares, works = (
        table[name].to_numpy() for name in ("job", "start", "end", "share", "work")
    )
    for job in jobs[:300]:
        own = numbers == job.number
        first, last, share = np.array(job.service, float).reshape(-1, 3).T
        overlaps = np.minimum(last[:, None], ends[own]) - np.maximum(first[:, None], starts[own])
        np.testing.assert_allclose(
            overlaps.clip(0) @ shares[own], (last - first) * share, atol=1e-8
        )
        assert abs(works[own].sum() - float(job.attained)) < 1e-8


def random_trace(seed, count, rate, ties):
    """With `ties`, all values are multiples of 1/4, so that many events coincide."""
    rng = np.random.default_rng(seed)
    gaps, sizes = rng.exponential(1 / rate, count), rng.weibull(0.7, count) * 0.79
    estimates = sizes * rng.lognormal(0, 0.7, count)
    grid = 4 if ties else 2**20
    gaps[0] = 0
    return pd.DataFrame(
        {
            "arrival": np.round(gaps.cumsum() * grid) / grid,
            "size": np.ceil(sizes * grid) / grid,
            "estimate": np.ceil(estimates * grid) / grid,
            "class": [CLASSES[k % 3]["name"] for k in rng.permutation(count)],
        }
    )
