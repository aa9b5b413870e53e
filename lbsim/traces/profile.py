"""The figures that describe a trace."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbsim.config.units import Dimension, unit_for
from lbsim.traces.trace import Trace

_MOST_INTERVALS = 200
_FEWEST_JOBS_AN_INTERVAL = 10
_PERCENTILES = {"min": 0, "p50": 50, "p90": 90, "p99": 99, "p999": 99.9, "max": 100}


def profile(trace: Trace) -> dict[str, Any]:
    """Describe the arrivals, the sizes and the estimates. What is undefined is None."""
    percentiles = np.percentile(trace.size, list(_PERCENTILES.values())).tolist()
    counts = [] if trace.job_class is None else np.bincount(trace.job_class).tolist()
    return {
        "span": trace.span,
        "arrivals": _arrivals(trace) if trace.span > 0 else None,
        "sizes": {
            "mean": float(trace.size.mean()),
            "cv": _cv(trace.size),
            **dict(zip(_PERCENTILES, percentiles, strict=True)),
        },
        "estimates": None if trace.estimate is None else _errors(trace.estimate, trace.size),
        "classes": dict(zip(trace.class_names, counts, strict=True)),
        "keys": None if trace.key is None else int(trace.key.max()) + 1,
    }


def time_text(time: float, in_seconds: bool) -> str:
    """Write a time of a trace, with its unit if that is known."""
    return unit_for(Dimension.TIME if in_seconds else None, time).text(time)


def interval_counts(trace: Trace) -> tuple[float, NDArray[np.intp]]:
    """Cut the span into equal intervals; return their length and the arrivals in each."""
    intervals = max(min(len(trace) // _FEWEST_JOBS_AN_INTERVAL, _MOST_INTERVALS), 1)
    inner_edges = np.linspace(0, trace.span, intervals + 1)[1:-1]
    before = np.searchsorted(trace.arrival, inner_edges)
    return trace.span / intervals, np.diff(before, prepend=0, append=len(trace))


def _arrivals(trace: Trace) -> dict[str, float | None]:
    interval, counts = interval_counts(trace)
    gaps = np.diff(trace.arrival)
    return {
        "mean_rate": len(trace) / trace.span,
        "peak_rate": float(counts.max() / interval),
        "interval": interval,
        "offered_cores": float(trace.size.sum()) / trace.span,
        "gap_cv": _cv(gaps),
        "dispersion": float(counts.var(ddof=1) / counts.mean()) if len(counts) > 1 else None,
        "tied_share": float((gaps == 0).mean()),
    }


def _errors(estimate: NDArray[np.float64], size: NDArray[np.float64]) -> dict[str, float]:
    """Fit `lognormal(sigma=, bias=)`, and count the estimates that are too low."""
    error = np.log(estimate) - np.log(size)
    return {
        "bias": math.exp(min(error.mean(), 700)),
        "sigma": float(error.std()),
        "too_low_share": float((estimate < size).mean()),
    }


def _cv(values: NDArray[np.float64]) -> float:
    return float((values / values.mean()).std())
