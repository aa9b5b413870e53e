"""Percentiles and their intervals, from the replications' histograms."""

import numpy as np

from lbsim.jit import Floats
from lbsim.measure.histogram import PER_OCTAVE, quantiles
from lbsim.measure.tally import RESPONSE, SLOWDOWN, WAIT
from lbsim.stats.intervals import Mean, ratio, student

PERCENTILES = {
    RESPONSE: {
        "p50_response": 0.5,
        "p90_response": 0.9,
        "p99_response": 0.99,
        "p999_response": 0.999,
    },
    WAIT: {"p99_wait": 0.99},
    SLOWDOWN: {"p99_slowdown": 0.99},
}


def percentiles(of: int, edges: Floats, below: Floats, is_random: bool) -> dict[str, Mean]:
    """Woodruff's intervals: that of the share of jobs over a percentile, mapped back."""
    shares, pooled = np.array(list(PERCENTILES[of].values())), below.sum(axis=0)
    values = quantiles(edges, pooled, shares) if pooled[-1] else shares * np.nan
    # The true percentile is at least 1 for a slowdown, and the bin around 1 dips under it.
    values = np.maximum(values, 1.0) if of == SLOWDOWN else values
    places = np.minimum(edges.searchsorted(values), len(edges) - 1) * (values > 0)
    _, doubt = ratio(below[:, -1:] - below[:, places], below[:, -1:])
    lowest, highest = quantiles(edges, pooled, shares + np.nan_to_num(doubt) * [[-1], [1]])
    half_widths = np.maximum(highest - values, values - lowest)
    each = np.array([quantiles(edges, row, shares) for row in below])
    each[below[:, -1] == 0] = np.nan
    spread = student(len(below) - 1) * each.std(axis=0) / np.sqrt(max(len(below) - 1, 1))
    # With a handful of jobs beyond it, a percentile's upper end has not been seen.
    seen = (1 - shares) * pooled[-1] >= 10
    half_widths = np.where(doubt > 0, half_widths, spread)
    half_widths = np.maximum(half_widths, values / PER_OCTAVE / 2)
    half_widths[~(seen & is_random & (half_widths > 0))] = np.nan
    return {
        name: Mean(float(values[k]), float(half_widths[k]), each[:, k])
        for k, name in enumerate(PERCENTILES[of])
    }
