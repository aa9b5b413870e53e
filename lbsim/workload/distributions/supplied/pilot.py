"""What a pilot sample says of a distribution that is known only by its draws.

The pilot has a seed of its own, so it is the same for every run. Its order statistics are the knots
of a table. Beyond the largest few, the tail goes on as a power law with Hill's estimate of the
index, taken from as many values as agree with the most extreme ones. That errs on the heavy side
for every lighter tail, so the allowances for rare values are generous.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions.atomic import weighted_values
from lbsim.workload.distributions.base import SMALLEST_DRAW, Distribution, Floats
from lbsim.workload.distributions.mixed import mix
from lbsim.workload.distributions.supplied.table import STEEP, Curve, Support, Tabulated

PILOT_DRAWS = 2**22
CONTRADICTION = 6.0
"""Standard errors by which a declaration must miss. Chance alone next to never goes so far."""

_EXTREMES = 32
_MOST_ATOMS = 10_000
_HEAVIEST_FITTED = 1.02
_UNSURE_INDEX = 2.001
"""No sample can show that a variance is infinite, so no lower index is claimed from one."""


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error, and what a tail that was hardly seen may take off it or add."""

    value: float
    error: float
    less: float = 0.0
    more: float = 0.0

    @property
    def relative_half_width(self) -> float:
        return (1.96 * self.error + max(self.less, self.more)) / self.value

    def contradicts(self, declared: float) -> bool:
        noise = CONTRADICTION * self.error + 1e-6 * declared
        return not -noise - 2 * self.less <= declared - self.value <= noise + 3 * self.more


class Pilot:
    """The draws, in order of size."""

    def __init__(self, draws: Floats, tail_index: float | None = None) -> None:
        self.values = np.sort(draws)
        if not self.values[-1] > 0:
            raise ConfigError("sample returned nothing but 0; return some values above it")
        self._positive = self.values[self.values.searchsorted(SMALLEST_DRAW, "right") :]
        self._declared_index = tail_index
        seen, error = _hill(self._positive[::-1])
        if tail_index is not None and tail_index > 1.5 * (seen + 3 * error):
            raise ConfigError(
                f"it declares tail_index = {tail_index:g}, but its largest draws fall off with an "
                f"index of about {seen:.2g}; correct tail_index, or remove it"
            )
        self._index, self._index_error = (tail_index, 0.0) if tail_index else (seen, error)
        if tail_index is None and seen - 2 * error <= _HEAVIEST_FITTED:
            # The draws set no limit to the mean, as when a few are far larger than the rest.
            self._index, self._index_error = max(seen, 2.0), math.inf
        if self._index <= 1:
            raise ConfigError("a tail_index of 1 or less makes its mean infinite; bound its values")

    @property
    def has_atoms(self) -> bool:
        return bool((self.values[8:] == self.values[:-8]).any())

    @cached_property
    def mean(self) -> Estimate:
        """Estimate the mean from the draws capped at a high level, and the tail above that."""
        if self._index >= STEEP:
            return Estimate(self.values.mean(), self.values.std() / math.sqrt(len(self.values)))
        cap = self.values[-_EXTREMES - 1]
        capped, share = np.minimum(self.values, cap), _EXTREMES / len(self.values)
        tail, least = share * cap / (self._index - 1), self._index - 2 * self._index_error
        more = share * cap / (least - 1) - 0.7 * tail if least > 1 else math.inf
        error = capped.std() / math.sqrt(len(capped))
        return Estimate(capped.mean() + tail, error, tail / 2, more)

    def described(self) -> Distribution:
        """Return the distribution that the draws suggest."""
        (steps,) = np.nonzero(np.diff(self.values, prepend=-1))
        if len(steps) <= _MOST_ATOMS and self._index >= STEEP:
            return weighted_values(self.values[steps], np.diff(steps, append=len(self.values)))
        count = len(self._positive)
        ends = np.geomspace(_EXTREMES if self._index < STEEP else 1, count / 2, 400)
        ranks = np.concatenate((ends, np.linspace(0, count, 2000)[1:-1], count - ends))
        places = np.unique(ranks.astype(int))
        u, z = np.log(self._positive[places]), np.log((places + 0.5) / (count - places - 0.5))
        # Whether the density vanishes at 0 decides whether the mean slowdown is finite.
        first, error = _hill(1 / self._positive[: count // 16])
        first = 1.0 if abs(first - 1) < 4 * error + 0.02 else first
        index = self._declared_index or max(self._index, _UNSURE_INDEX)
        law = Tabulated.of(Curve(Support(), u, z, first, self._index, index))
        zero = weighted_values(np.zeros(1), np.ones(1))
        return mix([zero, law], [len(self.values) - count, count])

    def check(self, law: Distribution, source: str) -> None:
        """Refuse a distribution that the draws do not follow, in the body or in either tail."""
        count = len(self.values)
        ends = np.geomspace(1, count / 2, 60).astype(int)
        places = np.concatenate((ends, np.linspace(0, count, 50, False, dtype=int), count - ends))
        x = self.values[places]
        chance, seen = law.sf(x), 1 - self.values.searchsorted(x, "right") / count
        allowed = CONTRADICTION * np.sqrt(chance * (1 - chance) / count) + 20 / count
        worst = np.argmax(abs(seen - chance) / allowed)
        if abs(seen - chance)[worst] > allowed[worst]:
            raise ConfigError(
                f"its {source} says that values over {x[worst]:.4g} have probability "
                f"{chance[worst]:.4g}, but their share of its draws is {seen[worst]:.4g}; make "
                "the two agree"
            )


def _hill(falling: Floats) -> tuple[float, float]:
    """Return the tail index of values in falling order, and its standard error."""
    if len(falling) < 4 * _EXTREMES or falling[0] == falling[1]:
        return STEEP, 0.0
    found: list[tuple[float, float]] = []
    for most in (_EXTREMES * 4**step for step in range(6)):
        top = falling[: min(most, len(falling) // 2) + 1]
        above = top[top > top[-1]]
        index = 1 / max(float(np.log(above / top[-1]).mean()), 1 / STEEP)
        if any(abs(index - earlier) > 2.5 * error for earlier, error in found):
            break
        found.append((index, index / math.sqrt(len(above))))
    return found[-1]


def correlated_over(draws: Floats) -> int:
    """Return over how many values in a row the draws are correlated; 1 if they seem independent.

    The rows of `draws` are separate streams. Sums over blocks are correlated with their neighbours,
    or vary more than independent values would, until the blocks outgrow the memory of the stream.
    """
    sums, memory = np.minimum(draws, np.quantile(draws[0, :65536], 0.999)), 1
    sums = sums - sums.mean()
    for doubling in range(1, int(math.log2(draws.shape[1])) - 2):
        if not (variance := np.mean(sums**2)) > 1e-18 * draws[0, :65536].mean() ** 2:
            break
        correlation = np.mean(sums[:, 1:] * sums[:, :-1]) / variance
        if correlation > max(5 / math.sqrt(sums.size), 0.05):
            memory = 2**doubling
        sums = sums[:, 0::2] + sums[:, 1::2]
    return memory
