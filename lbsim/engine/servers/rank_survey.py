"""Tries a rank on sample jobs, in plain Python, to learn whether it rises with their age.

A rank that never does is served the quick way, which stops the run if it sees one rise after all.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from lbsim.engine.policy import Policy, System
from lbsim.jit import Floats
from lbsim.jit.fingerprint import Reach, members, reach_of_methods
from lbsim.workload.distributions import Distribution

_JOBS, _AGES, _LANDMARKS = 160, 32, 24
_MOST_KEPT = 4096
_rises: dict[object, bool] = {}
_reaches: dict[object, Reach] = {}


@lru_cache(maxsize=64)
def median_size(sizes: Distribution) -> float:
    """Return the scale of a typical job's age. A median far below the mean would be too fine."""
    return max(float(sizes.ppf(np.array([0.5]))[0]), sizes.mean / 1000)


def reads_age(policy: Policy) -> bool:
    """Tell whether the rank, or anything that it calls, mentions `attained`."""
    return "attained" in _reach(policy).names


def seen_to_rise(policy: Any, system: System) -> bool:
    """Tell whether the rank of any sample job rises. The policy's state may be spoilt."""
    facts = (system.sizes, system.exact_estimates, system.class_weights, system.cores)
    key = (_code_of(policy), repr(policy), system.servers, *facts)
    if (rises := _rises.get(key)) is None:
        if len(_rises) > _MOST_KEPT:
            _rises.clear()
        rises = _rises[key] = _survey(policy, system)
    return rises


def _code_of(policy: Policy) -> object:
    return vars(policy).get("_digest", type(policy))


def _reach(policy: Policy) -> Reach:
    if (key := _code_of(policy)) not in _reaches:
        _reaches[key] = reach_of_methods(type(policy), ["rank"])
    return _reaches[key]


def _survey(policy: Any, system: System) -> bool:
    try:
        with np.errstate(all="ignore"):
            for job, ages in _sample_jobs(system, _landmarks(policy)):
                ranks = []
                for job.attained in ages:
                    ranks.append(float(policy.rank(job)))
                if any(after - before > 1e-14 * abs(after) for before, after in pairwise(ranks)):
                    return True
                if np.isinf(ranks).any() and ranks != sorted(ranks, reverse=True):
                    return True
    except Exception:
        return True  # Following the ranks is right for any, and a real fault will show there.
    return False


def _landmarks(policy: Any) -> Floats:
    """Return the numbers that the rank's code names, as its thresholds are likely among them."""
    reach = _reach(policy)
    known = {**policy.rank.__globals__, **members(type(policy)), **vars(policy)}
    values = [known.get(name) for name in sorted(reach.names)]
    values += [constant for code in reach.codes for constant in code.co_consts]
    numbers = [
        float(number)
        for value in values
        if isinstance(value, int | float | tuple | np.number | np.ndarray)
        for number in (value if isinstance(value, tuple) else np.ravel(value)[:_LANDMARKS])
        if isinstance(number, int | float | np.number) and 0 < number < 1e15
    ]
    return np.unique([1.0, *numbers[:_LANDMARKS]])


def _sample_jobs(system: System, landmarks: Floats) -> Iterator[tuple[Any, list[float]]]:
    """Yield jobs from all over the distribution of sizes, each with rising ages below its size."""
    rng = np.random.default_rng(0)
    classes = len(system.class_weights)
    count = max(_JOBS, 2 * classes)
    log_odds = np.concatenate((np.linspace(-14, 18, 32), rng.logistic(size=count - 32)))
    sizes = system.sizes.isf(1 / (1 + np.exp(log_odds)))
    errors = rng.lognormal(0, 1.5, count) * rng.integers(2, size=count)
    estimates = sizes if system.exact_estimates else sizes * np.where(errors, errors, 1.0)
    whole = np.unique(np.concatenate((np.arange(classes + 2), landmarks // 1, landmarks // 1 + 1)))
    marks = np.concatenate((landmarks, (landmarks[1:] + landmarks[:-1]) / 2))
    for place, (size, estimate) in enumerate(zip(sizes.tolist(), estimates.tolist(), strict=True)):
        number, key, priority = (int(value) for value in rng.choice(whole, 3))
        job = SimpleNamespace(
            estimate=estimate,
            arrival=number * system.sizes.mean,
            number=number,
            job_class=place % classes,
            weight=system.class_weights[place % classes],
            priority=max(min(priority, classes) if place % 4 else priority, 1),
            key=key if system.has_keys else -1,
            rank=0.0,
        )
        fractions = np.concatenate(([0, 1e-9, 1e-3, 1 - 1e-9], rng.random(_AGES)))
        ages = np.unique(np.concatenate((size * fractions, marks, estimate * marks)))
        yield job, ages[ages < size].tolist()
