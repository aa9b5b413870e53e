"""What a policy is told of a job's size."""

from abc import abstractmethod
from typing import Annotated

import numpy as np

from lbsim.config.component import Catalog, Component
from lbsim.workload.distributions.base import Distribution, Floats, between, rescale


class Estimates(Component):
    """A model of the error in size estimates."""

    @property
    def exact(self) -> bool:
        """Whether every estimate equals its size."""
        return False

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        """Fill `out` with a positive estimate of each size; `distribution` is that of all sizes."""


class ExactEstimates(Estimates):
    """The true size."""

    name = "exact"

    @property
    def exact(self) -> bool:
        return True

    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        np.copyto(out, sizes)


class LognormalEstimates(Estimates):
    """The size x bias x exp(sigma Z), with Z standard normal."""

    name = "lognormal"
    shown = ("sigma",)
    sigma: Annotated[float, between(0, 10)] = 0.5
    bias: Annotated[float, between(1e-9, 1e9)] = 1.0

    @property
    def exact(self) -> bool:
        return self.sigma == 0 and self.bias == 1

    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        rng.standard_normal(out=out)
        out *= self.sigma
        np.exp(out, out=out)
        out *= sizes
        out *= self.bias


class ExponentialEstimates(Estimates):
    """An exponential draw whose mean is the size."""

    name = "exponential"

    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        rng.standard_exponential(out=out)
        rescale(out, sizes)


class BlindEstimates(Estimates):
    """An independent draw from the distribution of sizes: it says nothing of the job."""

    name = "blind"

    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        distribution.draw(rng, out)


class Liars(Estimates):
    """A share of the jobs understate their size. Both factor=10 and factor=0.1 mean a tenth."""

    name = "liars"
    shown = ("share", "factor")
    share: Annotated[float, between(0, 1)] = 0.1
    factor: Annotated[float, between(1e-9, 1e9)] = 10.0

    @property
    def reported(self) -> float:
        """The part of its size that a liar reports."""
        return min(self.factor, 1 / self.factor)

    @property
    def exact(self) -> bool:
        return self.share == 0 or self.factor == 1

    def draw(
        self, rng: np.random.Generator, sizes: Floats, distribution: Distribution, out: Floats
    ) -> None:
        rng.random(out=out)
        np.maximum(out >= self.share, self.reported, out=out)
        out *= sizes


ESTIMATES: Catalog[Estimates] = Catalog(
    "estimate model",
    [ExactEstimates, LognormalEstimates, ExponentialEstimates, BlindEstimates, Liars],
)
