"""Any continuous distribution, as a table.

The table holds the log odds z = ln(P(S <= x) / P(S > x)) against u = ln(x - low), or against
u = ln((x - low) / (high - x)) if there is an upper bound, and is linear between its knots. A power
law is a straight line in these coordinates, at either end, and its index is the slope. So the table
goes on past its last knot as a power law, and a moment is infinite just if that slope says so:
integration alone would give some finite number. A draw is the x at a logistic z.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pydantic import InstanceOf
from scipy.special import expit

from lbsim.workload.distributions.base import Distribution, Floats, rescale

STEEP = 1e12
"""The slope at a bound."""
_FARTHEST = 700.0
"""In z and in u: about where floats end."""
_WIDEST_CELL = 0.5
_DRAWN_ODDS, _MARKS_A_UNIT = 37, 2048
"""A uniform draw has 53 bits, so its log odds are within this of 0."""
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Support:
    """The bounds of the values, and the coordinate u that stretches them over all numbers."""

    low: float = 0.0
    high: float = math.inf

    @property
    def is_bounded(self) -> bool:
        return self.high < math.inf

    def x(self, u: Floats) -> Floats:
        above_low = (self.high - self.low) * expit(u) if self.is_bounded else np.exp(u)
        return np.asarray(self.low + above_low)

    def dx(self, u: Floats) -> Floats:
        """Return the derivative of x."""
        if self.is_bounded:
            return np.asarray((self.high - self.low) * expit(u) * expit(-u))
        return np.exp(u)

    def u(self, x: Floats) -> Floats:
        x = np.clip(x, self.low, self.high)
        return np.asarray(np.log(x - self.low) - (np.log(self.high - x) if self.is_bounded else 0))


@dataclass(frozen=True, eq=False)
class Curve:
    """The knots, and the slopes beyond them."""

    support: Support
    u: Floats
    z: Floats
    first_slope: float
    last_slope: float
    tail_index: float = math.inf
    _running: dict[float, Floats] = field(default_factory=dict, init=False)

    def moved(self, loc: float, scale: float) -> "Curve":
        """Return the curve of loc + scale S."""
        support = Support(loc + scale * self.support.low, loc + scale * self.support.high)
        return replace(self, support=support, u=self.u + math.log(scale) * (not support.is_bounded))

    @cached_property
    def knots(self) -> tuple[Floats, Floats]:
        """Return u and z out to where floats end, in cells small enough to integrate over."""
        down = max(min(_FARTHEST + self.u[0], (_FARTHEST + self.z[0]) / self.first_slope), 0)
        up = max(min(_FARTHEST - self.u[-1], (_FARTHEST - self.z[-1]) / self.last_slope), 0)
        u = np.concatenate(([self.u[0] - down], self.u, [self.u[-1] + up]))
        ends = self.z[0] - down * self.first_slope, self.z[-1] + up * self.last_slope
        z = np.concatenate((ends[:1], self.z, ends[1:]))
        parts = np.ceil(np.maximum(np.diff(u), np.diff(z)) / _WIDEST_CELL).clip(1)
        places = np.append(0, parts.cumsum())
        each = np.arange(places[-1] + 1)
        return np.interp(each, places, u), np.interp(each, places, z)

    @cached_property
    def _guide(self) -> tuple[NDArray[np.int32], Floats]:
        """The cell at each of some evenly spaced z, and each cell's du / dz."""
        u, z = self.knots
        marks = np.arange(-_DRAWN_ODDS, _DRAWN_ODDS + 1, 1 / _MARKS_A_UNIT)
        cells = np.clip(z.searchsorted(marks, "right") - 1, 0, len(z) - 2)
        return cells.astype(np.int32), np.diff(u) / np.maximum(np.diff(z), 1e-300)

    def u_at(self, odds: Floats) -> Floats:
        """Interpolate at random log odds, where a binary search for each would be slow."""
        (u, z), (guide, slopes) = self.knots, self._guide
        odds = np.clip(odds, max(z[0], -_DRAWN_ODDS), min(np.nextafter(z[-1], 0), _DRAWN_ODDS))
        cell = guide[((odds + _DRAWN_ODDS) * _MARKS_A_UNIT).astype(np.intp)].astype(np.intp)
        cell += odds >= z[1:][cell]
        (further,) = np.nonzero(odds >= z[1:][cell])
        cell[further] = z.searchsorted(odds[further], "right") - 1
        return np.asarray(u[cell] + np.maximum(odds - z[cell], 0) * slopes[cell])

    def within(self, k: float, cell: NDArray[np.intp], share: Floats | float) -> Floats:
        """Return E[S^k] over the first `share` of each of these cells."""
        u, z = self.knots
        du, dz = share * (u[cell + 1] - u[cell]), share * (z[cell + 1] - z[cell])
        total = np.zeros(np.shape(cell))
        for point, weight in zip((_POINTS + 1) / 2, _WEIGHTS / 2, strict=True):
            odds = np.abs(z[cell] + point * dz)
            power = k * np.log(self.support.x(u[cell] + point * du))
            total += weight * np.exp(power - odds) / (1 + np.exp(-odds)) ** 2
        return np.where(dz > 0, total * dz, 0.0)

    def running_moment(self, k: float) -> Floats:
        """Return E[S^k; S <= x] at each knot."""
        if k not in self._running:
            u, z = self.knots
            slope = self.first_slope if self.support.low == 0 else STEEP
            first = np.exp(k * np.log(self.support.x(u[:1])) - np.logaddexp(0, -z[0]))
            cells = self.within(k, np.arange(len(u) - 1), 1.0)
            self._running[k] = np.append(first * slope / (slope + k), cells).cumsum()
        return self._running[k]

    def moment(self, k: float) -> float:
        slope = STEEP if self.support.is_bounded else self.last_slope
        if k >= slope or (self.support.low == 0 and k <= -self.first_slope):
            return math.inf
        u, z = self.knots
        with np.errstate(all="ignore"):
            last = np.exp(k * np.log(self.support.x(u[-1])) - np.logaddexp(0, z[-1]))
            return float(self.running_moment(k)[-1] + last * slope / (slope - k))


class Tabulated(Distribution):
    """The distribution that a curve describes. Build it with `of`."""

    name = "tabulated"
    curve: InstanceOf[Curve]
    mean: float = 1.0

    @classmethod
    def of(cls, curve: Curve) -> "Tabulated":
        return cls.model_construct(curve=curve, mean=curve.moment(1))

    @property
    def tail_index(self) -> float:
        return self.curve.tail_index

    @property
    def memoryless(self) -> bool:
        times = np.geomspace(1e-3, 20, 30)
        return bool(np.allclose(self.sf(times * self.mean), np.exp(-times), rtol=1e-5, atol=0))

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        rng.random(out=out)
        with np.errstate(divide="ignore"):
            out[:] = self.curve.support.x(self.curve.u_at(np.log(out / (1 - out))))
        rescale(out, 1.0)

    def moment(self, k: float) -> float:
        return self.curve.moment(k)

    def _odds(self, x: Floats) -> Floats:
        u, z = self.curve.knots
        return np.asarray(np.interp(self.curve.support.u(x), u, z, -math.inf, math.inf))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        if k == 0:
            return np.asarray(expit(self._odds(x)))
        u, at = self.curve.knots[0], self.curve.support.u(x)
        cell = np.clip(u.searchsorted(at, "right") - 1, 0, len(u) - 2)
        share = (at - u[cell]) / (u[cell + 1] - u[cell])
        inside = self.curve.running_moment(k)[cell] + self.curve.within(k, cell, share)
        return np.where(at >= u[-1], self.moment(k), np.where(at > u[0], inside, 0.0))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(expit(-self._odds(x)))

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        u, z = self.curve.knots
        x = self.curve.support.x(np.interp(np.log(below / above), z, u))
        return np.where(above > 0, x, self.curve.support.high)
