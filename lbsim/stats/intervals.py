"""Estimates with 95% intervals, from independent replications and from batches within them."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lbsim.jit import Floats

TOO_FEW = "the run contained too few independent events"

_ROUNDING = 1e-11
_NOISE_POWER = 1.5
_INDEPENDENT_BELOW = 0.25
_FEWEST_FOR_REGRESSION = 16
_MOST_VARIANCE_CUT = 100.0
_MOST_STANDARD_ERRORS = 6.0


@cache
def student(degrees: int, confidence: float = 0.95) -> float:
    """Return the two-sided quantile of Student's t; NaN without a degree of freedom."""
    return float(stdtrit(degrees, (1 + confidence) / 2)) if degrees > 0 else np.nan


def ratio(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return sum over count and its half-width, which is NaN where it would not hold."""
    value, half_width = ratio_of_any_width(sums, counts)
    return value, np.where(half_width <= abs(value), half_width, np.nan)


def ratio_of_any_width(sums: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return sum over count and its half-width, from independent rows.

    Averages of queues are skewed: a run that is low by chance also looks steadier than it is. So
    the half-width is that of the interval's longer side, by the first Cornish-Fisher term. Such a
    run hides its skew too, so the noise is taken to grow as the true value to the power 1.5, as
    that of a sum of busy periods does: a half-width h about v becomes at least h / (1 - 1.5 h / v).
    Rows that agree to rounding give no interval, as one of zero width would claim too much.
    """
    rows, total = len(sums), counts.sum(axis=0)
    value = sums.sum(axis=0) / total
    residuals = (sums - value * counts) / total
    squares = residuals * residuals
    variance = squares.sum(axis=0)
    spread = np.sqrt(variance * (rows / max(rows - 1, 1)))
    skew = np.maximum((squares * residuals).sum(axis=0), 0.0) / (variance * np.sqrt(variance))
    t = student(rows - 1)
    least = t / np.maximum(1 - _NOISE_POWER * t * spread / abs(value), 0.25)
    quantile = np.maximum(t + skew * ((2 * t**2 + 1) / 6), least)
    return value, np.where(spread > _ROUNDING * abs(value), quantile * spread, np.nan)


class Batches(NamedTuple):
    """How many batches of each replication an interval rests on."""

    independent: int
    are_alike: bool = False
    """Whether shorter batches all have one true mean, as they do not in a replay or a cycle."""


def batched_ratio(sums: Floats, counts: Floats, batches: Batches) -> tuple[Floats, Floats]:
    """Return a ratio of sums by replication and batch, and its half-width.

    Few batches can agree by chance. Shorter ones are correlated, so their interval is if anything
    too narrow, but it is steadier: it serves as a floor.
    """

    def with_batches(count: int) -> tuple[Floats, Floats]:
        shape = (-1, *sums.shape[2:])
        rows = (merged(part, count).reshape(shape) for part in (sums, counts))
        return ratio_of_any_width(*rows)

    value, half_width = with_batches(batches.independent)
    if not batches.are_alike:
        return value, half_width
    return value, np.where(
        half_width > 0, np.fmax(half_width, with_batches(4 * batches.independent)[1]), np.nan
    )


def merged(batches: Floats, count: int) -> Floats:
    """Add neighbouring batches (the second axis) until each replication has `count`."""
    return np.asarray(batches.reshape(len(batches), count, -1, *batches.shape[2:]).sum(axis=2))


def neighbour_correlation(sums: Floats, counts: Floats, batches: int) -> float:
    """Return the correlation of successive batch means, with `batches` in each replication."""
    residuals = merged(sums - counts * (sums.sum() / counts.sum()), batches)
    variance = float((residuals**2).mean())
    return float((residuals[:, 1:] * residuals[:, :-1]).mean()) / variance if variance else 0.0


def independent_batches(sums: Floats, counts: Floats) -> int:
    """Return how many batches of a replication can count as independent.

    Correlation falls at least as fast as batches grow, so it is tested on batches a quarter as
    long, where it is easier to see. Many replications need no batches.
    """
    for batches in (16, 8, 4, 2):
        enough = batches * len(sums) <= 32 and merged(counts, 4 * batches).min() > 0
        if enough and neighbour_correlation(sums, counts, 4 * batches) < _INDEPENDENT_BELOW:
            return batches
    return 1


@dataclass(frozen=True)
class Mean:
    """An estimate, its half-width, and the estimate in each replication."""

    value: float
    half_width: float
    by_replication: Floats
    withheld: str = ""
    """Why the interval would not hold, if it is not to be shown."""

    def widened(self, error: float) -> "Mean":
        """Allow for an error that the replications cannot show."""
        if not math.isfinite(error):
            return replace(self, half_width=math.nan)
        return replace(self, half_width=math.hypot(self.half_width, error))


def batch_mean(sums: Floats, counts: Floats, batches: Batches, controls: Floats | None) -> Mean:
    """Estimate a mean over jobs from sums by replication and batch.

    `controls` holds, by replication and batch, sums whose expectation is zero. The part of the
    error that a regression on them explains is taken off (control variates).
    """
    value, half_width = batched_ratio(sums, counts, batches)
    plain = Mean(float(value), float(half_width), sums.sum(axis=1) / counts.sum(axis=1))
    fitted = max(batches.independent, 4)
    if controls is None or len(sums) * fitted < _FEWEST_FOR_REGRESSION or not half_width > 0:
        return plain
    inputs = merged(controls, fitted).reshape(-1, controls.shape[-1])
    # A control far from zero has not met its rare values, and the fit cannot reach that far.
    standard_errors = inputs.std(axis=0) / np.sqrt(len(inputs))
    if (abs(inputs.mean(axis=0)) > _MOST_STANDARD_ERRORS * standard_errors).any():
        return plain
    errors = merged(sums - value * counts, fitted).ravel()
    slopes = np.linalg.lstsq(inputs - inputs.mean(axis=0), errors, rcond=None)[0]
    adjusted = sums - controls @ slopes
    value, half_width = batched_ratio(adjusted, counts, batches)
    # Fitting the slopes uses up degrees of freedom, and their own error adds to the variance.
    rows, used = len(sums) * batches.independent, len(slopes) * batches.independent / fitted
    inflation = np.sqrt((rows - 1) / (rows - 1 - used) * (1 + len(slopes) / (len(errors) - 4)))
    half_width *= inflation * student(round(rows - 1 - used)) / student(rows - 1)
    if not value > 0:
        return plain
    # A near-perfect fit means that jobs seldom wait, and says little of those that do.
    floor = plain.half_width / np.sqrt(_MOST_VARIANCE_CUT)
    by_replication = adjusted.sum(axis=1) / counts.sum(axis=1)
    return Mean(float(value), float(np.fmax(half_width, floor)), by_replication)
