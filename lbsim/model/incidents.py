"""Resolves `slowdowns` and `outages`, which are one mechanism, and spells them again."""

import math
from typing import Any

from lbsim.config.errors import ConfigError, within
from lbsim.config.settings import Settings
from lbsim.config.tables import SpecText, Spell
from lbsim.engine.setup import Incident
from lbsim.workload.distributions import DISTRIBUTIONS, Constant, Distribution


def resolve_incidents(settings: Settings) -> tuple[Incident, ...]:
    """Return the slowdowns, and then the outages."""
    with within("slowdowns"):
        slow = [Incident(rule, rule.factor, None, _durations(rule)) for rule in settings.slowdowns]
    with within("outages"):
        down = [Incident(rule, math.inf, rule.mode, _durations(rule)) for rule in settings.outages]
        hangs = any(rule.mode == "hang" for rule in settings.outages)
        if hangs and settings.timeout is None and settings.try_timeout is None:
            raise ConfigError(
                'with mode = "hang" a server never answers, so requests would wait for ever; '
                "set timeout or try_timeout"
            )
    return (*slow, *down)


def spelt_incidents(incidents: tuple[Incident, ...]) -> dict[str, list[dict[str, Any]]]:
    """Return both settings as plain data, in canonical spelling."""
    spelt: dict[str, list[dict[str, Any]]] = {"slowdowns": [], "outages": []}
    for incident in incidents:
        table = incident.rule.model_dump(mode="json", exclude_defaults=True)
        if incident.rule.has_random_duration:
            table["duration"] = str(incident.durations)
        if incident.mode:
            table["mode"] = incident.mode
        spelt["outages" if incident.mode else "slowdowns"].append(table)
    return spelt


def _durations(rule: Spell) -> Distribution | None:
    if rule.duration is None:
        return None
    with within("duration"):
        if isinstance(rule.duration, SpecText):
            return DISTRIBUTIONS.build(rule.duration.built or str(rule.duration))
        return Constant(mean=rule.duration)
