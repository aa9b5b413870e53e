"""Distributions that draw from one of several others."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from lbsim.config.spec import Spec
from lbsim.workload.distributions.atomic import pick
from lbsim.workload.distributions.base import Distribution, Floats, Magnitude, between, rescale
from lbsim.workload.distributions.smooth import Exponential

Parts = tuple[tuple[float, Distribution], ...]


class Blend(Distribution):
    """A draw from one of some parts, each with its share."""

    @property
    @abstractmethod
    def _parts(self) -> Parts: ...

    @property
    def tail_index(self) -> float:
        return min(part.tail_index for _, part in self._parts)

    @property
    def is_exact(self) -> bool:
        return all(part.is_exact for _, part in self._parts)

    @property
    def mean_error(self) -> float:
        return sum(share * part.mean * part.mean_error for share, part in self._parts) / self.mean

    @property
    def memoryless(self) -> bool:
        first = self._parts[0][1]
        return all(part.memoryless and part.mean == first.mean for _, part in self._parts)

    def components(self) -> Parts:
        return tuple(
            (share * inner, piece)
            for share, part in self._parts
            for inner, piece in part.components()
        )

    def atoms(self) -> tuple[Floats, Floats]:
        values = np.concatenate([part.atoms()[0] for _, part in self._parts])
        chances = np.concatenate([share * part.atoms()[1] for share, part in self._parts])
        distinct, position = np.unique(values, return_inverse=True)
        return distinct, np.bincount(position, chances).astype(np.float64)

    def moment(self, k: float) -> float:
        return math.fsum(share * part.moment(k) for share, part in self._parts)

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return np.asarray(sum(share * part._partial_moment(k, x) for share, part in self._parts))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(sum(share * part._sf(x) for share, part in self._parts))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        # Positive floats are ordered as their bits, so bisecting those lands on an atom exactly.
        ends = np.abs([part._quantile(below, above) for _, part in self._parts])
        low = np.asarray(ends.min(axis=0)).view(np.int64)
        high = np.asarray(ends.max(axis=0)).view(np.int64)
        while np.any(low < high):
            middle = np.asarray(low + (high - low) // 2)
            x = middle.view(np.float64)
            enough = np.where(below < 0.5, self.cdf(x) >= below, self._sf(x) <= above)
            enough = (enough & (above > 0)) | (low == high)
            low, high = np.where(enough, low, middle + 1), np.where(enough, middle, high)
        return high.view(np.float64)


class Hyperexponential(Blend):
    """A mixture of two exponentials with balanced means and coefficient of variation cv."""

    name = "hyperexponential"
    shown = ("cv",)
    cv: Annotated[float, between(1, 1e4, " (for less variability, use gamma)")] = 2.0
    mean: Magnitude = 1.0

    @cached_property
    def _parts(self) -> Parts:
        root = math.sqrt((self.cv**2 - 1) / (self.cv**2 + 1))
        rare = 1 / ((self.cv**2 + 1) * (1 + root))
        return tuple(
            (share, Exponential.model_construct(mean=self.mean / (2 * share)))
            for share in (1 - rare, rare)
        )

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        (_, short), (rare, long) = self._parts
        rng.random(out=out)
        means = np.multiply(out < rare, long.mean - short.mean, dtype=np.float64)
        means += short.mean
        rng.standard_exponential(out=out)
        rescale(out, means)


class Mixture(Blend):
    """A draw from one of the parts, chosen by the shares. Build it with `mix`."""

    name = "mixture"
    parts: tuple[Distribution, ...]
    shares: tuple[float, ...]
    mean: float = 1.0

    @property
    def _parts(self) -> Parts:
        return tuple(zip(self.shares, self.parts, strict=True))

    def spec(self) -> Spec:
        return Spec(self.name, {"parts": self.parts, "shares": self.shares})

    def with_mean(self, mean: float) -> Self:
        parts = tuple(part.with_mean(part.mean * mean / self.mean) for part in self.parts)
        return type(self)(parts=parts, shares=self.shares, mean=mean)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.random(out=out)
        chosen = pick(np.cumsum(self.shares), out)
        for index, part in enumerate(self.parts):
            places = np.flatnonzero(chosen == index)
            draws = np.empty(len(places))
            part.draw(rng, draws)
            out[places] = draws


def mix(parts: Sequence[Distribution], shares: Sequence[float]) -> Distribution:
    """Mix distributions in proportion to `shares`; if all are equal, return that one."""
    merged: dict[Distribution, float] = {}
    for part, share in zip(parts, shares, strict=True):
        if share > 0:
            merged[part] = merged.get(part, 0.0) + share
    if len(merged) == 1:
        return next(iter(merged))
    total = math.fsum(merged.values())
    return Mixture(
        parts=tuple(merged),
        shares=tuple(share / total for share in merged.values()),
        mean=math.fsum(share * part.mean for part, share in merged.items()) / total,
    )
