"""Asks theory what it knows of a model."""

import math
from dataclasses import replace

from lbsim.config.percentiles import USUAL_PERCENTILES
from lbsim.config.settings import Settings, as_pattern
from lbsim.engine.requests.hooks import Backoff
from lbsim.model.failures import has_outcomes
from lbsim.model.model import Model
from lbsim.model.server_formulas import server_kinds, with_caches, with_pauses
from lbsim.theory.client_rules import ClientRules
from lbsim.theory.networks.choose import Node, predict_tiers
from lbsim.theory.predict import JobClass, Prediction, Scenario, predict, with_outcomes
from lbsim.workload.distributions import Distribution

_UNDERSTOOD = frozenset(
    """
    servers cores speeds capacity slowdowns outages
    dispatch discipline dispatchers dispatcher_shares view
    load arrival_rate users think arrivals sizes estimates classes keys
    timeout try_timeout patience cancel error_rate retries retry_elsewhere backoff retry_budget
    hedge try_sizes network subset fanout quorum threads
    jobs warmup replications precision max_jobs seed variance_reduction
    objective percentiles metrics slo timeline record_jobs memory_limit plugins
    """.split()  # noqa: SIM905
)
"""The settings that this module allows for. A point that sets any other gets no formula."""


def prediction_for(model: Model) -> Prediction | None:
    """Return the best formula's values, or None where theory has no words for the model."""
    settings, workload, system = model.settings, model.workload, model.system()
    if not all(map(_has_exact_laws, model.tier_models)):
        return None
    if model.tiers:
        return _of_tiers(model)
    if model.cache and not settings.is_episode:
        return with_caches(model)
    if settings.is_episode or not _is_understood(model) or workload.estimates is None:
        return None
    if model.incidents:
        return with_pauses(model)
    kinds = server_kinds(model)
    cores = {kind.cores for kind in kinds if model.queues > 1}
    orders = {model.discipline.order(replace(system, cores=each)) for each in cores}
    if kinds and (model.has_requests or len(orders) > 1):
        return None
    scenario = replace(
        _scenario(model), requests=_client_rules(model) if model.has_requests else None
    )
    prediction = predict(scenario)
    is_lossy = has_outcomes(model) and not model.has_requests
    return with_outcomes(prediction) if is_lossy else prediction


def _of_tiers(model: Model) -> Prediction | None:
    nodes = []
    for tier in model.tiers:
        own, rules, plan = tier.model, tier.model.requests, tier.plan
        may_fail = rules.times_out or rules.patience or rules.error_rate or own.incidents
        if may_fail or rules.hedges or not _is_understood(own):
            return None
        delay = rules.network.mean if rules.network else 0.0
        shape = (plan.fanout, plan.quorum, plan.threads, plan.steps)
        nodes.append(Node(_scenario(own), tier.visits, *shape, rules.cancel, delay))
    return None if model.settings.is_episode else predict_tiers(nodes)


def _scenario(model: Model) -> Scenario:
    settings, workload, system = model.settings, model.workload, model.system()
    assert workload.estimates is not None
    # A policy that looks at the queues is another policy when it sees them late or in part.
    sees_truth = model.view.name == "fresh" or model.dispatch.shares(system) is not None
    return Scenario(
        servers=settings.servers,
        cores=max(as_pattern(settings.cores)),
        speeds=settings.speeds,
        capacity=max(as_pattern(settings.capacity), default=None),
        kinds=server_kinds(model),
        arrival_rate=workload.rate,
        arrivals=workload.arrivals,
        users=settings.users,
        think=workload.think,
        classes=tuple(JobClass(c.share, c.sizes, c.priority, c.weight) for c in workload.classes),
        estimates=workload.estimates,
        routing=model.dispatch.routing(system) if sees_truth else None,
        order=model.discipline.order(system),
        slo=settings.slo,
        percentiles=settings.percentiles_with(USUAL_PERCENTILES),
    )


def _has_exact_laws(model: Model) -> bool:
    """Tell whether no distribution has estimated moments, which would pass for a formula's."""
    workload, rules = model.workload, model.requests
    laws = [workload.sizes, workload.think, getattr(workload.arrivals, "gap", None)]
    laws += [rules.patience, rules.network, *(each.durations for each in model.incidents)]
    return all(law.is_exact for law in (*laws, rules.backoff) if isinstance(law, Distribution))


def _is_understood(model: Model) -> bool:
    rules = model.requests
    for name, value in model.settings:
        default = Settings.model_fields[name].default
        is_set = value is not None if default is None else value != default
        if is_set and name not in _UNDERSTOOD:
            return False
    is_budgeted = rules.retry_budget and rules.most_tries > 1
    return not (model.sheds or is_budgeted or rules.hedge_share or rules.subset)


def _client_rules(model: Model) -> ClientRules:
    rules = model.requests
    has_rule = isinstance(rules.backoff, Backoff)
    return ClientRules(
        timeout=min(rules.timeout or math.inf, rules.try_timeout or math.inf),
        patience=rules.patience,
        cancel=rules.cancel,
        error_rate=rules.error_rate,
        retries=rules.retries,
        backoff=None if isinstance(rules.backoff, Backoff) else rules.backoff,
        retries_plainly=not (has_rule or rules.retry_elsewhere),
        hedge=rules.hedge_delay,
        fresh_sizes=rules.fresh_sizes,
        network=rules.network,
    )
