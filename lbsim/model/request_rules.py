"""Resolves the request settings, and spells them again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lbsim.config.errors import ConfigError, brief, within
from lbsim.config.percentiles import chance_of, key_of
from lbsim.config.settings import Settings
from lbsim.config.spec import normal_key, parse_spec
from lbsim.config.units import Dimension, in_seconds
from lbsim.engine.policy import Policy
from lbsim.engine.requests.hooks import Backoff, Health, RetryBudget
from lbsim.engine.requests.rules import RequestRules
from lbsim.workload.distributions import DISTRIBUTIONS, Constant, Distribution

_HEDGE_SHARES = (0.01, 0.9999)
_LONGEST = 1e30


def resolve_rules(settings: Settings, build: Callable[[str, type[Any]], Any]) -> RequestRules:
    """Check the request settings. `build` makes the policy of a kind that a setting names."""
    with within("hedge"):
        hedge_delay, hedge_share = _hedge(settings.hedge)
    patience = _delay("patience", settings.patience)
    if patience is None and settings.patience is not None:
        raise ConfigError(
            "patience = 0 leaves no time to wait; give a time above 0, or set capacity equal to "
            "cores to turn away the jobs that would wait"
        )
    is_rule = _names_a_rule(settings.backoff)
    budget, health = settings.retry_budget, settings.health
    return RequestRules(
        timeout=settings.timeout,
        try_timeout=settings.try_timeout,
        patience=patience,
        cancel=settings.cancel or "never",
        error_rate=settings.error_rate or 0.0,
        retries=settings.retries or 0,
        retry_elsewhere=bool(settings.retry_elsewhere),
        backoff=build("backoff", Backoff) if is_rule else _delay("backoff", settings.backoff),
        retry_budget=None if budget is None else build("retry_budget", RetryBudget),
        hedge_delay=hedge_delay,
        hedge_share=hedge_share,
        fresh_sizes=settings.try_sizes == "fresh",
        network=_delay("network", settings.network),
        health=None if health is None else build("health", Health),
        slow_start=settings.slow_start,
        max_conns=settings.max_conns,
        subset=settings.subset if (settings.subset or 0) < settings.servers else None,
    )


def spelt_rules(settings: Settings, rules: RequestRules) -> dict[str, Any]:
    """Return the request settings that are specs, in canonical spelling."""
    spelt = {
        "patience": _spelt(rules.patience),
        "backoff": _spelt(rules.backoff),
        "network": _spelt(rules.network),
        "retry_budget": _spelt(rules.retry_budget),
        "health": _spelt(rules.health),
        "hedge": key_of(rules.hedge_share) if rules.hedge_share else rules.hedge_delay,
    }
    return {key: value for key, value in spelt.items() if getattr(settings, key) is not None}


def _spelt(value: Distribution | Policy | None) -> float | str:
    if value is None:
        return 0.0
    return value.mean if isinstance(value, Constant) else str(value)


def _time(value: object) -> float | None:
    """Return a bare time, or None if the value is something else."""
    time = in_seconds(value, Dimension.TIME)
    if isinstance(time, bool) or not isinstance(time, int | float | np.number):
        return None
    if not 0 <= time <= _LONGEST:
        raise ConfigError(
            f"{brief(value)} is not a time from 0 to {_LONGEST:g}; give a time in that range"
        )
    return float(time)


def _delay(setting: str, value: object) -> Distribution | None:
    """Read a fixed time or a distribution. A time of 0 is no delay."""
    with within(setting):
        time = _time(value)
        if value is None or time == 0:
            return None
        return DISTRIBUTIONS.build({"name": "constant", "mean": time} if time else value)


def _names_a_rule(value: object) -> bool:
    with within("backoff"):
        if value is None or isinstance(value, Distribution) or _time(value) is not None:
            return False
        return isinstance(value, Policy | type) or parse_spec(value).name not in DISTRIBUTIONS


def _hedge(value: object) -> tuple[float | None, float | None]:
    if value is None or (time := _time(value)) is not None:
        return None if value is None else time, None
    share = chance_of(normal_key(value)) if isinstance(value, str) else None
    if share is None or not _HEDGE_SHARES[0] <= share <= _HEDGE_SHARES[1]:
        raise ConfigError(
            f'cannot read {brief(value)}; give a delay such as "50ms", or a percentile of recent '
            'responses from "p1" to "p99.99", such as "p95"'
        )
    return None, share
