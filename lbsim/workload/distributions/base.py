"""What every distribution of sizes, gaps or think times offers."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, model_validator

from lbsim.config.component import Component
from lbsim.config.errors import ConfigError
from lbsim.config.percentiles import chance_of
from lbsim.config.spec import Spec, normal_keys
from lbsim.config.units import Time

Floats = NDArray[np.float64]

# Far below any allowed mean, yet the square of a slowdown still fits in a float.
SMALLEST_DRAW = 1e-120


def between(low: float, high: float, why: str = "") -> AfterValidator:
    """Build a check that a parameter lies in a range, ends included."""

    def check(value: float) -> float:
        if not low <= value <= high:
            raise ValueError(f"{value:g} is out of range; give {low:g} to {high:g}{why}")
        return value

    return AfterValidator(check)


Magnitude = Annotated[Time, between(1e-30, 1e30)]


def rescale(out: Floats, factor: float | Floats) -> None:
    """Multiply draws in place, and lift any that fell to zero."""
    if isinstance(factor, np.ndarray) or factor != 1.0:
        out *= factor
    if out.size and out.min() < SMALLEST_DRAW:
        np.maximum(out, SMALLEST_DRAW, out=out)


class Distribution(Component):
    """The law of a positive quantity S. Its functions take a number or an array."""

    if TYPE_CHECKING:
        # Each subclass declares the field, so that it comes last in the spelling.
        mean: float = 1.0

    def __init_subclass__(cls, **options: Any) -> None:
        if inspect.isfunction(vars(cls).get("sample")):
            raise ConfigError(
                f"{cls.__name__} must subclass lbsim.plugin.Sampler; Distribution is only the type "
                "of what a policy is told, as in system.sizes"
            )
        super().__init_subclass__(**options)

    @classmethod
    def from_table(cls, table: object, noun: str = "key") -> Self:
        for key in normal_keys(table) if isinstance(table, Mapping) else ():
            if chance_of(key) not in (None, 0, 1):
                raise ConfigError(
                    f"it takes no {key}, only {', '.join(cls.model_fields)}; for percentiles, use "
                    "lognormal, weibull, gamma, pareto or percentiles"
                )
        return super().from_table(table, noun)

    def with_mean(self, mean: float) -> Self:
        """Return the distribution of the same shape that has this mean."""
        return self.from_table({**self.spec().parameters, "mean": mean})

    @property
    def warnings(self) -> tuple[str, ...]:
        """What had to be assumed, where the parameters leave it open."""
        return ()

    @property
    def is_exact(self) -> bool:
        """Whether its moments and chances are known, and not estimated from its draws."""
        return True

    @property
    def mean_error(self) -> float:
        """The relative 95% half-width of `mean`, if a rate follows from a mere estimate of it."""
        return 0.0

    @abstractmethod
    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        """Fill `out` with independent, strictly positive draws."""

    @abstractmethod
    def moment(self, k: float) -> float:
        """Return E[S^k], which may be infinite; `k` may be negative."""

    @abstractmethod
    def _partial_moment(self, k: float, x: Floats) -> Floats: ...

    @abstractmethod
    def _sf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _quantile(self, below: Floats, above: Floats) -> Floats:
        """Invert the law, given the chance on each side so that both tails keep their digits."""

    @property
    def cv2(self) -> float:
        """The variance over the squared mean."""
        return max(self.moment(2) / self.mean**2 - 1, 0.0)

    @property
    def tail_index(self) -> float:
        """The order from which moments are infinite."""
        return math.inf

    @property
    def memoryless(self) -> bool:
        """Whether this is an exponential distribution, under whatever name."""
        return False

    def atoms(self) -> tuple[Floats, Floats]:
        """Return the values that have a chance of their own, in order, and those chances."""
        return np.empty(0), np.empty(0)

    def components(self) -> tuple[tuple[float, "Distribution"], ...]:
        """Split into (share, part), where each part is either smooth or all atoms."""
        return ((1.0, self),)

    def partial_moment(self, k: float, x: ArrayLike) -> Floats:
        """Return E[S^k; S <= x], for k >= 0."""
        with np.errstate(all="ignore"):
            return self._partial_moment(k, np.maximum(_floats(x), 0.0))

    def cdf(self, x: ArrayLike) -> Floats:
        """Return P(S <= x)."""
        return self.partial_moment(0, x)

    def sf(self, x: ArrayLike) -> Floats:
        """Return P(S > x), accurate far into the tail."""
        with np.errstate(all="ignore"):
            return self._sf(np.maximum(_floats(x), 0.0))

    def ppf(self, q: ArrayLike) -> Floats:
        """Return the least x with P(S <= x) >= q."""
        with np.errstate(all="ignore"):
            return self._quantile(_floats(q), 1 - _floats(q))

    def isf(self, p: ArrayLike) -> Floats:
        """Return the least x with P(S > x) <= p, accurate far into the tail."""
        with np.errstate(all="ignore"):
            return self._quantile(1 - _floats(p), _floats(p))


class Pinned(Distribution):
    """A distribution whose other parameters fix its mean, unless `mean=` rescales it."""

    @property
    @abstractmethod
    def _unscaled_mean(self) -> float: ...

    @property
    def _stretch(self) -> float:
        return self.mean / self._unscaled_mean

    def _check(self) -> None:
        """Raise ValueError if the parameters contradict each other."""

    def _implied_mean(self, given: set[str]) -> float:
        """Return the mean of a spec that gives these parameters, and no mean."""
        return self._unscaled_mean if given & {"low", "high", "values"} else 1.0

    @model_validator(mode="after")
    def _settle_mean(self) -> Self:
        self._check()
        if "mean" not in self.model_fields_set:
            self.__dict__["mean"] = self._implied_mean(self.model_fields_set)
        return self

    def spec(self) -> Spec:
        """Return the canonical spec, with the mean only if the rest does not imply it."""
        parameters = dict(super().spec().parameters)
        parameters.pop("mean", None)
        if "low" in type(self).model_fields and (
            parameters.keys() & {"low", "high"} or self.mean == self._unscaled_mean != 1.0
        ):
            parameters = self.model_dump(exclude={"mean"})
        if self.mean != self._implied_mean(set(parameters)):
            parameters["mean"] = self.mean
        return Spec(self.name, parameters)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)
