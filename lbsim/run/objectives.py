"""Checks a sweep's objective before any point runs."""

from collections.abc import Callable, Iterable, Sequence

from lbsim.config.errors import ConfigError, within
from lbsim.config.own_metrics import OwnMetric, own_metrics_of
from lbsim.config.percentiles import percentile_of
from lbsim.config.sweep import SweepConfig
from lbsim.model.failures import can_waste
from lbsim.model.model import Model
from lbsim.model.resolve import Resolver
from lbsim.results.metrics import NEEDS, metric_named, require_direction
from lbsim.stats.precision import FINEST_PERCENTILE

_IS_MEASURED: dict[str, Callable[[Model], object]] = {
    **dict.fromkeys(("slo_miss_rate", "slo_attainment"), lambda model: model.settings.slo),
    **dict.fromkeys(("recovered", "recovery_time"), lambda model: model.settings.incident_spans),
    "affinity": lambda model: model.workload.has_keys,
    "hit_rate": lambda model: any(tier.cache for tier in model.tier_models),
    "wasted_work": can_waste,
}


def own_metrics_in(models: Iterable[Model]) -> dict[str, OwnMetric]:
    """Return the user's own metrics at any of these points, refusing two meanings of one name."""
    return own_metrics_of(model.resolved for model in models if model.metrics)


def own_metrics_named(config: SweepConfig) -> dict[str, OwnMetric]:
    """Return the same of a config whose other settings may not be complete yet."""
    resolver, keys = Resolver(config.base), ("metrics", "plugins")
    with within(config.path):
        tables = (t for t in map(config.table_at, config.combinations()) if "metrics" in t)
        bare = ({"load": 0.5} | {key: t[key] for key in keys if key in t} for t in tables)
        return own_metrics_in(map(resolver.model, bare))


def check_objectives(models: Sequence[Model]) -> None:
    """Refuse an objective that is no metric, or that no point would have a value of."""
    for objective in dict.fromkeys(filter(None, (model.settings.objective for model in models))):
        with within("objective"):
            own = [model for model in models if model.settings.objective == objective]
            require_direction(metric_named(objective, own_metrics_in(own)))
            if objective in _IS_MEASURED and not any(map(_IS_MEASURED[objective], own)):
                raise ConfigError(f"these settings give no {objective}; {NEEDS[objective]}")
        finest = min(model.settings.precision or 1 for model in own)
        if percentile_of(objective) and finest < FINEST_PERCENTILE:
            raise ConfigError(
                f"precision = {finest:g} cannot be reached for {objective}, as percentiles are "
                f"read from a histogram; set precision to {FINEST_PERCENTILE} or more, or "
                "remove it and set jobs"
            )
