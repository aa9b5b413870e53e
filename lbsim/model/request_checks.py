"""Refuses request settings that have no meaning together, or that would make a run endless."""

from lbsim.config.errors import ConfigError
from lbsim.model.model import Model

_MOST_ALARMS_A_JOB = 1e4
_INSTANT = 1e-4
"""A time below this share of a mean service is as good as none."""


def check_requests(model: Model) -> None:
    """Raise ConfigError for the first fault."""
    settings, rules, workload = model.settings, model.requests, model.workload
    if rules.hedges and (rules.subset or settings.servers) == 1:
        setting = "subset" if rules.subset else "servers"
        raise ConfigError(
            f"hedge sends a copy to another server, but {setting} = 1; raise {setting}, or remove "
            "hedge"
        )
    if rules.slow_start and not (rules.health or settings.outages):
        raise ConfigError(
            "slow_start is for servers that come back, but none ever leaves; set outages or "
            "health, or remove slow_start"
        )
    service = workload.sizes.mean / max(settings.speeds)
    think = workload.think.mean if workload.think else 0.0
    if rules.health:
        gap = 1 / workload.rate if workload.rate else (service + think) / (settings.users or 1)
        alarms = gap * settings.servers * settings.dispatchers / rules.health.alarm_period()
        if alarms > _MOST_ALARMS_A_JOB:
            raise ConfigError(
                f"health = {rules.health} would check the servers {alarms:,.0f} times for each "
                f"request, over the limit of {_MOST_ALARMS_A_JOB:,.0f}; raise its interval"
            )
    if (
        settings.users
        and think < _INSTANT * service
        and (cause := _instant_failure(model, service))
    ):
        raise ConfigError(
            f"{cause} can fail a request instantly, and think is 0 or close to it, so a user "
            "would send requests without end; raise think"
        )


def _instant_failure(model: Model, service: float) -> str:
    rules = model.requests
    patience = rules.patience.mean if rules.patience else None
    limits = {"timeout": rules.timeout, "try_timeout": rules.try_timeout, "patience": patience}
    for setting, limit in limits.items():
        if limit is not None and limit < _INSTANT * service:
            return f"{setting} = {limit:g}"
    if rules.health:
        return "health"
    refuses = any(incident.mode == "refuse" for incident in model.incidents)
    return "an outage that refuses" if refuses and not rules.network else ""
