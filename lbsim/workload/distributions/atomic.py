"""Distributions on a finite set of values."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, InstanceOf

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions.base import (
    SMALLEST_DRAW,
    Distribution,
    Floats,
    Magnitude,
    Pinned,
    between,
)

_FEW_VALUES = 16


@dataclass(frozen=True, eq=False)
class _Table:
    """Distinct values in order. Compared by identity, so that a model holding one is hashable."""

    values: Floats
    chances: Floats

    @classmethod
    def merged(cls, values: Floats, weights: Floats) -> "_Table":
        distinct, position = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(position, weights[weights > 0]) / weights.sum())

    def running_moment(self, k: float) -> Floats:
        return np.concatenate(([0.0], np.cumsum(self.chances * self.values**k)))

    @cached_property
    def at_most(self) -> Floats:
        running = self.running_moment(0)
        return np.asarray(running[1:] / running[-1])

    @cached_property
    def at_least(self) -> Floats:
        running = np.concatenate((np.cumsum(self.chances[::-1])[::-1], [0.0]))
        return np.asarray(running / running[0])


class _Atomic(Distribution):
    @property
    @abstractmethod
    def _table(self) -> _Table: ...

    def atoms(self) -> tuple[Floats, Floats]:
        return self._table.values, self._table.chances

    def moment(self, k: float) -> float:
        return float(np.sum(self._table.chances * self._table.values**k))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return self._table.running_moment(k)[np.searchsorted(self._table.values, x, "right")]

    def _sf(self, x: Floats) -> Floats:
        return self._table.at_least[np.searchsorted(self._table.values, x, "right")]

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        # The slack keeps a sum of chances that rounded down, such as 0.7 + 0.1, on its own value.
        return self._table.values[np.searchsorted(self._table.at_most, below * (1 - 1e-13))]


class Constant(_Atomic):
    """Every value equals the mean. This is D in Kendall's notation."""

    name = "constant"
    mean: Magnitude = 1.0

    @cached_property
    def _table(self) -> _Table:
        return _Table(np.array([self.mean]), np.ones(1))

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        out.fill(self.mean)


class Discrete(_Atomic, Pinned):
    """One of the values, by the weights (equal if left out); mean= rescales the values."""

    name = "discrete"
    values: Annotated[tuple[Magnitude, ...], Field(min_length=1, max_length=100_000)]
    weights: tuple[Annotated[float, between(0, 1e30)], ...] | None = None
    mean: Magnitude = 1.0

    def _check(self) -> None:
        if self.weights is None:
            return
        if len(self.weights) != len(self.values):
            counts = f"{len(self.values)} values but {len(self.weights)} weights"
            raise ValueError(f"there are {counts}; give one weight for each value")
        if max(self.weights) < 1e-30:
            raise ValueError("the weights are all zero; make at least one positive")

    @property
    def _weights(self) -> Floats:
        return np.ones(len(self.values)) if self.weights is None else np.array(self.weights)

    @cached_property
    def _unscaled_mean(self) -> float:
        return math.fsum(self._weights * self.values) / math.fsum(self._weights)

    @cached_property
    def _table(self) -> _Table:
        return _Table.merged(np.array(self.values) * self._stretch, self._weights)

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        _draw_from(self._table, rng, out)


def _draw_from(table: _Table, rng: np.random.Generator, out: Floats) -> None:
    rng.random(out=out)
    np.take(table.values, pick(table.at_most, out), out=out, mode="clip")


def pick(at_most: Floats, uniforms: Floats) -> NDArray[np.integer]:
    """Turn uniform draws into indices, given the running sum of the chances."""
    if len(at_most) > _FEW_VALUES:
        return np.searchsorted(at_most[:-1], uniforms, "right")
    # A few comparisons beat a binary search, whose branches cannot be predicted.
    index = np.zeros(uniforms.shape, np.uint8)
    for edge in at_most[:-1]:
        index += uniforms >= edge
    return index


class _Weighted(_Atomic):
    name = "weighted"
    table: InstanceOf[_Table]
    mean: float = 1.0

    @property
    def _table(self) -> _Table:
        return self.table

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        _draw_from(self.table, rng, out)


def weighted_values(values: Floats, weights: Floats) -> Distribution:
    """Build the distribution on any number of values. A 0 among them becomes the smallest draw."""
    table = _Table.merged(np.maximum(values, SMALLEST_DRAW), weights)
    return _Weighted(table=table, mean=math.fsum(table.values * table.chances))


@dataclass(frozen=True, eq=False)
class _Sample:
    values: Floats


class Empirical(_Atomic):
    """A draw from measured values, each as likely as the next."""

    name = "empirical"
    label: str
    sample: InstanceOf[_Sample]
    mean: float = 1.0

    def __str__(self) -> str:
        return self.label

    @cached_property
    def _table(self) -> _Table:
        distinct, counts = np.unique(self.sample.values, return_counts=True)
        return _Table(distinct, counts / counts.sum())

    def moment(self, k: float) -> float:
        return float(np.mean(self.sample.values**k))

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        values = self.sample.values
        np.take(values, rng.integers(len(values), size=out.shape), out=out, mode="clip")


def empirical_from(values: ArrayLike, label: str) -> Distribution:
    """Build the distribution of measured values. It keeps the array, so do not change that."""
    sample = np.ascontiguousarray(values, dtype=np.float64).ravel()
    if not (sample.size and sample.min() > 0 and sample.max() < math.inf):
        raise ConfigError(f"{label}: give at least one value, and only positive, finite ones")
    return Empirical(label=label, sample=_Sample(sample), mean=float(sample.mean()))
