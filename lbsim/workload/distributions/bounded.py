"""Distributions with a density between two bounds."""

import math
from typing import Annotated

import numpy as np

from lbsim.config.units import Time
from lbsim.workload.distributions.base import Floats, Magnitude, Pinned, between, rescale
from lbsim.workload.distributions.smooth import power_integral


def _check_bounds(low: float, high: float) -> None:
    if high <= low * (1 + 1e-6):
        raise ValueError(f"high = {high:g} must be above low = {low:g}; for one value use constant")


class Uniform(Pinned):
    """Uniform between low and high. Giving mean= rescales both."""

    name = "uniform"
    low: Annotated[Time, between(0, 1e30)] = 0.0
    high: Magnitude = 2.0
    mean: Magnitude = 1.0

    def _check(self) -> None:
        _check_bounds(self.low, self.high)

    @property
    def _unscaled_mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.low * self._stretch, self.high * self._stretch

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        low, high = self._bounds
        rng.random(out=out)
        rescale(out, high - low)
        if low:
            out += low

    def moment(self, k: float) -> float:
        return float(self.partial_moment(k, math.inf))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        low, high = self._bounds
        x = np.clip(x, low, high)
        # Measure from the bound at which x^k weighs most, so that low = 0 needs no special case.
        anchor = x if k > -1 else np.float64(low)
        integral = anchor ** (k + 1) * power_integral(-abs(k + 1), np.log(x / low))
        return np.where(x > low, integral / (high - low), 0.0)

    def _sf(self, x: Floats) -> Floats:
        low, high = self._bounds
        return np.clip((high - x) / (high - low), 0.0, 1.0)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        low, high = self._bounds
        return low + (high - low) * below


class BoundedPareto(Pinned):
    """A power law between low and high. Giving mean=, or neither bound, rescales both."""

    name = "bounded-pareto"
    shown = ("alpha",)
    alpha: Annotated[float, between(0.01, 100)] = 1.5
    low: Magnitude = 1.0
    high: Magnitude = 1000.0
    mean: Magnitude = 1.0

    def _check(self) -> None:
        _check_bounds(self.low, self.high)
        if self.high > 1e15 * self.low:
            raise ValueError("high is over 1e15 times low; bring them closer, or use pareto")

    @property
    def _log_span(self) -> float:
        return math.log(self.high / self.low)

    @property
    def _cut(self) -> float:
        """The chance that the unbounded law exceeds the upper bound."""
        return math.exp(-self.alpha * self._log_span)

    @property
    def _kept(self) -> float:
        return -math.expm1(-self.alpha * self._log_span)

    @property
    def _least(self) -> float:
        return self.low * self._stretch

    @property
    def _unscaled_mean(self) -> float:
        return self.low * float(self._relative_moment(1, self._log_span))

    def _relative_moment(self, k: float, log_ratio: Floats | float) -> Floats:
        return self.alpha * power_integral(k - self.alpha, log_ratio) / self._kept

    def _log_ratio(self, x: Floats) -> Floats:
        return np.clip(np.log(x / self._least), 0.0, self._log_span)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.random(out=out)
        out *= -self._kept
        out += 1.0
        out **= -1 / self.alpha
        out *= self._least

    def moment(self, k: float) -> float:
        return float(self._least**k * self._relative_moment(k, self._log_span))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return np.asarray(self._least**k * self._relative_moment(k, self._log_ratio(x)))

    def _sf(self, x: Floats) -> Floats:
        log_ratio = self._log_ratio(x)
        inside = -np.expm1(self.alpha * (log_ratio - self._log_span))
        return np.asarray(np.exp(-self.alpha * log_ratio) * inside / self._kept)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        log_ratio = -np.log(self._cut + above * self._kept) / self.alpha
        return np.asarray(self._least * np.exp(np.clip(log_ratio, 0.0, self._log_span)))
