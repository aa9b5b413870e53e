"""The rate at which the tail of the response time decays in M/G/1 under FCFS."""

from functools import lru_cache

import numpy as np

from lbsim.plugin import Distribution

_STEP = 0.2
_LOG_ODDS = np.arange(-30, 460, _STEP)


@lru_cache(maxsize=256)
def tail_decay(sizes: Distribution, load: float) -> float | None:
    """Solve g = arrival rate x (E[exp(g S)] - 1) at speed 1; None if the tail is too heavy."""
    values, log_chances = [], []
    for share, part in sizes.components():
        points, chances = part.atoms()
        if len(points) == 0:
            # Under an exponential tail, squaring a chance doubles its quantile.
            far, further = part.isf(np.array([1e-100, 1e-200]))
            if not further <= 2.1 * far:
                return None
            points = part.isf(1 / (1 + np.exp(_LOG_ODDS)))
            chances = _STEP / (2 + 2 * np.cosh(_LOG_ODDS))
        values.append(points / sizes.mean)
        log_chances.append(np.log(share * chances))
    scaled, logs = np.concatenate(values), np.concatenate(log_chances)
    low, high = 1e-15, 1e3
    for _ in range(40):
        middle = (low * high) ** 0.5
        with np.errstate(over="ignore"):
            growth = np.exp(logs + middle * scaled) @ -np.expm1(-middle * scaled)
        low, high = (middle, high) if load * growth < middle else (low, middle)
    return float(low / sizes.mean)
