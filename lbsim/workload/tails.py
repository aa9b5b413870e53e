"""What lies in the far tail of a distribution, where a run seldom or never draws."""

from functools import lru_cache

import numpy as np

from lbsim.workload.distributions.base import Distribution, Floats

_EXPONENTIAL_FOURTH_MOMENT = 24.001
_DRAWS_WANTED = 5
_GRID = np.geomspace(1e-9, 1e40, 49 * 40)
"""Multiples of the mean. A residual life beyond the last one outlasts any run."""


def is_heavy(law: Distribution) -> bool:
    """Tell whether large values count for more than they do in an exponential distribution."""
    return law.moment(4) > _EXPONENTIAL_FOURTH_MOMENT * law.mean**4


def unseen_ratio(law: Distribution, order: int, draws: int) -> float:
    """Return what values too rare to come a few times in `draws` add to a moment, over the rest."""
    if not is_heavy(law):
        return 0.0
    rare = law.ppf(np.array([max(1 - _DRAWS_WANTED / max(draws, 1), 0.5)]))
    return max(float(law.moment(order) / law.partial_moment(order, rare)[0] - 1), 0.0)


def excess_share(law: Distribution, order: int, x: Floats) -> Floats:
    """Return E[(S - x)^k; S > x] / E[S^k], for k = 1 or 2.

    For k = 1 it is the chance that the residual life, seen at a random instant, is over x.
    """
    first = law.mean - law.partial_moment(1, x)
    if order == 1:
        return np.clip((first - x * law.sf(x)) / law.mean, 0.0, 1.0)
    missing = law.partial_moment(2, x) + 2 * x * first - x * x * law.sf(x)
    return np.clip(1 - missing / law.moment(2), 0.0, 1.0)


def residual_lives(law: Distribution, chances: Floats) -> Floats:
    """Return the residual lives that are exceeded with these chances."""
    return np.asarray(np.interp(-chances, *_residual_table(law)))


@lru_cache(maxsize=8)
def _residual_table(law: Distribution) -> tuple[Floats, Floats]:
    times = np.union1d(np.append(0.0, law.mean * _GRID), law.atoms()[0][-1000:])
    exceeded = np.minimum.accumulate(excess_share(law, 1, times))
    last = int(np.argmin(exceeded))
    return -exceeded[: last + 1], times[: last + 1]
