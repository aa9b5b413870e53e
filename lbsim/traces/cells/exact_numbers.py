"""Arithmetic on columns that keeps every digit of a time stamp.

A float cannot hold epoch nanoseconds, and 1700000000.3 - 1700000000.1 is not 0.2 in floats. So
sums and differences are taken in whole ticks of 10^-digits wherever the values are such decimals.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ticks = NDArray[np.int64]
CLOCK_SIZED = 1e8
_MOST_TICKS = 9.2e18


@dataclass(frozen=True)
class Numbers:
    """Values, NaN where missing, with their exact ticks if those are known."""

    values: Floats
    ticks: Ticks | None = None
    digits: int = 0

    @classmethod
    def from_ticks(cls, ticks: Ticks, digits: int, missing: NDArray[np.bool_]) -> "Numbers":
        """Wrap an array of ticks, taking it over."""
        ticks[missing] = 0
        values = ticks / 10.0**digits
        values[missing] = np.nan
        return cls(values, ticks, digits)

    @classmethod
    def constant(cls, value: float) -> "Numbers":
        """Wrap one number, which stands for every row."""
        is_whole = isinstance(value, int) and abs(value) < _MOST_TICKS
        return cls(np.array([float(value)]), np.array([value], np.int64) if is_whole else None)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> "Numbers":
        """Return some of the rows."""
        ticks = None if self.ticks is None else self.ticks[rows]
        return replace(self, values=self.values[rows], ticks=ticks)

    def largest(self) -> float:
        """Return the largest magnitude."""
        return float(np.fmax.reduce(np.abs(self.values), initial=0.0))

    def exact(self) -> "Numbers":
        """Find the ticks, if every value is a short decimal."""
        if self.ticks is not None:
            return self
        largest = self.largest()
        for digits in range(10):
            # Past 2^51 ticks, neighbouring decimals could be one float.
            if largest * 10**digits >= (2**51 if digits else 2**62):
                break
            if all(_fits(values, digits) for values in (self.values[:1000], self.values)):
                return Numbers(self.values, self._ticks_at(digits), digits)
        return self

    def plus(self, other: "Numbers", sign: int = 1) -> "Numbers":
        """Add, or with a sign of -1 subtract."""
        left, right = self.exact(), other.exact()
        finest = finest_digits(left.largest() + right.largest())
        exact = [side for side in (left, right) if side.ticks is not None and side.digits <= finest]
        if len(exact) == 2:
            digits = max(left.digits, right.digits)
        elif exact and not (np.abs(exact[0].values) < CLOCK_SIZED).any():
            digits = finest
        else:
            return Numbers(left.values + sign * right.values)
        ticks = left._ticks_at(digits) + sign * right._ticks_at(digits)
        return Numbers.from_ticks(ticks, digits, np.isnan(left.values) | np.isnan(right.values))

    def times(self, factor: Fraction) -> "Numbers":
        """Multiply; exactly for a change of unit."""
        if factor == 1:
            return self
        shift, source = len(str(factor.denominator)) - 1, self.exact()
        most = max(source.largest() * 10**source.digits, 1) * abs(float(factor.numerator))
        is_decimal = factor.denominator == 10**shift and source.digits + shift <= 22
        if source.ticks is None or not is_decimal or most >= _MOST_TICKS:
            return Numbers(self.values * float(factor.numerator) / float(factor.denominator))
        ticks = source.ticks * factor.numerator
        return Numbers.from_ticks(ticks, source.digits + shift, np.isnan(self.values))

    def resolution(self) -> float:
        """Measure the step between the values that the column can hold; 0 if it has none."""
        source = self.exact()
        known = ~np.isnan(self.values)
        if source.ticks is None or not known.any():
            return 0.0
        ticks = source.ticks if known.all() else source.ticks[known]
        common = int(np.gcd.reduce(ticks))
        step = max(10**power for power in range(source.digits + 1) if common % 10**power == 0)
        # A coarser step, such as a minute, needs more values than would share it by chance.
        distinct = len(np.unique(ticks[:: len(ticks) // 10_000 + 1]))
        if common > step and (distinct - 1) * math.log10(common / step) > 9:
            step = common
        return float(step / 10**source.digits)

    def earliest(self) -> int:
        """Return the row of the least value; none may be missing."""
        return int(np.argmin(self.values if self.ticks is None else self.ticks))

    def since_earliest(self) -> Floats:
        """Return each value less the least; none may be missing."""
        source = self.exact()
        if source.ticks is None:
            return self.values - float(self.values.min())
        # Unsigned, since the difference of two int64 may not fit in one.
        elapsed: Floats = (source.ticks - source.ticks.min()).view(np.uint64) / 10.0**source.digits
        return elapsed

    def _ticks_at(self, digits: int) -> Ticks:
        if self.ticks is not None and self.digits <= digits:
            return (
                self.ticks if self.digits == digits else self.ticks * 10 ** (digits - self.digits)
            )
        fraction, whole = np.modf(np.nan_to_num(self.values))
        fraction *= 10.0**digits
        ticks = whole.astype(np.int64)
        ticks *= 10**digits
        ticks += np.rint(fraction, out=fraction).astype(np.int64)
        return ticks


def finest_digits(largest: float) -> int:
    """Return the most decimals at which values up to `largest` fit in int64; below 0 if none."""
    return math.floor(math.log10(_MOST_TICKS / min(max(largest, 1.0), 1e30)))


def _fits(values: Floats, digits: int) -> bool:
    return not (np.abs(np.round(values, digits) - values) > 0).any()
