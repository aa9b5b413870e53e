"""Distributions with a density and no upper bound."""

import math
from abc import abstractmethod
from importlib import import_module
from types import ModuleType
from typing import Annotated

import numpy as np

from lbsim.workload.distributions.base import Distribution, Floats, Magnitude, between, rescale
from lbsim.workload.distributions.fitted import Fitted

_UNSAMPLED = " (with a heavier tail, the mean lies in values too rare ever to be drawn)"


def special() -> ModuleType:
    """Return `scipy.special`, which is slow to import, and which most drawing does not need."""
    return import_module("scipy.special")


def _hazard(below: Floats, above: Floats) -> Floats:
    """Return the quantile of the standard exponential distribution."""
    return np.where(below < 0.5, -np.log1p(-below), -np.log(above))


class _GammaFamily(Distribution):
    @property
    @abstractmethod
    def _shape(self) -> float: ...

    @property
    def _scale(self) -> float:
        return self.mean / self._shape

    @property
    def memoryless(self) -> bool:
        return self._shape == 1

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        if self.memoryless:
            rng.standard_exponential(out=out)
        else:
            rng.standard_gamma(self._shape, out=out)
        rescale(out, self._scale)

    def moment(self, k: float) -> float:
        shape = self._shape
        if shape + k <= 0:
            return math.inf
        if k >= 0 and k == int(k):
            return math.prod(((shape + i) / shape * self.mean for i in range(int(k))), start=1.0)
        return float(self._scale**k * special().poch(shape, k))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return np.asarray(self.moment(k) * special().gammainc(self._shape + k, x / self._scale))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special().gammaincc(self._shape, x / self._scale))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        if self.memoryless:
            return self.mean * _hazard(below, above)
        lower = special().gammaincinv(self._shape, below)
        upper = special().gammainccinv(self._shape, above)
        return np.asarray(self._scale * np.where(below < 0.5, lower, upper))


class Exponential(_GammaFamily):
    """The memoryless distribution, which is M in Kendall's notation."""

    name = "exponential"
    mean: Magnitude = 1.0

    @property
    def _shape(self) -> float:
        return 1.0


class Erlang(_GammaFamily):
    """The sum of k exponential stages: less variable than one."""

    name = "erlang"
    shown = ("k",)
    k: Annotated[int, between(1, 1e6)] = 2
    mean: Magnitude = 1.0

    @property
    def _shape(self) -> float:
        return float(self.k)


class Gamma(_GammaFamily, Fitted):
    """Any variability with a light tail: the squared coefficient of variation is 1/shape."""

    name = "gamma"
    shown = ("shape",)
    shapes = (1e6, 1e-3)
    shape: Annotated[float, between(shapes[1], shapes[0])] = 2.0
    mean: Magnitude = 1.0

    @property
    def _shape(self) -> float:
        return self.shape


class Weibull(Fitted):
    """Heavy-tailed for a shape below 1, exponential at 1, more regular above."""

    name = "weibull"
    shown = ("shape",)
    shapes = (1e3, 0.05)
    shape: Annotated[float, between(shapes[1], shapes[0], _UNSAMPLED)] = 0.5
    mean: Magnitude = 1.0

    @property
    def _scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    @property
    def memoryless(self) -> bool:
        return self.shape == 1

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.standard_exponential(out=out)
        out **= 1 / self.shape
        rescale(out, self._scale)

    def moment(self, k: float) -> float:
        if k <= -self.shape:
            return math.inf
        return float(self._scale**k * math.gamma(1 + k / self.shape))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        share = special().gammainc(1 + k / self.shape, (x / self._scale) ** self.shape)
        return np.asarray(self.moment(k) * share)

    def _sf(self, x: Floats) -> Floats:
        return np.exp(-((x / self._scale) ** self.shape))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return self._scale * _hazard(below, above) ** (1 / self.shape)


class Lognormal(Fitted):
    """The logarithm is normal with deviation sigma, as measured service times often are."""

    name = "lognormal"
    shown = ("sigma",)
    shapes = (1e-6, 6)
    sigma: Annotated[float, between(*shapes, _UNSAMPLED)] = 1.0
    mean: Magnitude = 1.0

    @property
    def _median(self) -> float:
        return self.mean * math.exp(-(self.sigma**2) / 2)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.standard_normal(out=out)
        out *= self.sigma
        np.exp(out, out=out)
        out *= self._median

    def moment(self, k: float) -> float:
        return float(self.mean**k * math.exp(k * (k - 1) * self.sigma**2 / 2))

    def _score(self, x: Floats) -> Floats:
        return np.log(x / self._median) / self.sigma

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return np.asarray(self.moment(k) * special().ndtr(self._score(x) - k * self.sigma))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special().ndtr(-self._score(x)))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        score = np.where(below < 0.5, special().ndtri(below), -special().ndtri(above))
        return np.asarray(self._median * np.exp(self.sigma * score))


def power_integral(exponent: float, log_x: Floats | float) -> Floats:
    """Integrate t^(exponent - 1) from 1 to x, keeping its digits near an exponent of zero."""
    return np.asarray(np.expm1(exponent * log_x) / exponent if exponent else log_x)


class Pareto(Fitted):
    """A power-law tail above a least value; the variance is infinite for alpha up to 2."""

    name = "pareto"
    shown = ("alpha",)
    shapes = (1e3, 1.02)
    alpha: Annotated[float, between(shapes[1], shapes[0], _UNSAMPLED)] = 2.5
    mean: Magnitude = 1.0

    @property
    def _least(self) -> float:
        return self.mean * (self.alpha - 1) / self.alpha

    @property
    def tail_index(self) -> float:
        return self.alpha

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.standard_exponential(out=out)
        out *= 1 / self.alpha
        np.exp(out, out=out)
        out *= self._least

    def moment(self, k: float) -> float:
        return self._least**k * self.alpha / (self.alpha - k) if k < self.alpha else math.inf

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        log_ratio = np.log(np.maximum(x / self._least, 1.0))
        return np.asarray(self.alpha * self._least**k * power_integral(k - self.alpha, log_ratio))

    def _sf(self, x: Floats) -> Floats:
        return np.maximum(x / self._least, 1.0) ** -self.alpha

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return self._least * above ** (-1 / self.alpha)
