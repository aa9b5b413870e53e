"""The best formulas that hold for a scenario, under the names of the result columns."""

import math
from dataclasses import replace

from lbsim.theory.arguments import NoFormulaError
from lbsim.theory.client_rules import ClientRules
from lbsim.theory.declared import LeastWorkOf, ShortestOf
from lbsim.theory.many_queues import average_server
from lbsim.theory.mean_field import supermarket, supermarket_correction
from lbsim.theory.requests.choose import request_state
from lbsim.theory.scenario import JobClass, Prediction, Scenario
from lbsim.theory.steady_state import Delay, SteadyState

__all__ = ["JobClass", "Prediction", "Scenario", "predict", "with_outcomes"]

_OF_REQUESTS = (
    "mean_response",
    "mean_wait",
    "mean_jobs",
    "utilization",
    "loss_rate",
    "wait_probability",
    "failure_rate",
    "tries",
    "wasted_work",
)
# Beyond this share of the limit, the terms after 1/n are no longer small.
_LARGEST_CORRECTION = 0.3


def predict(scenario: Scenario) -> Prediction:
    """Return every value that a formula gives for the scenario; empty if there is none."""
    if scenario.requests:
        return _of_requests(scenario, scenario.requests)
    try:
        prediction = _from_state(scenario, average_server(_without_empty_classes(scenario)))
    except NoFormulaError as error:
        prediction = Prediction(reason=str(error))
    return prediction if prediction.tail else _with_reference_line(scenario, prediction)


def with_outcomes(prediction: Prediction, error_rate: float = 0.0) -> Prediction:
    """Add the metrics of requests that are tried once, and fail if dropped or by an error."""

    def completed(metrics: dict[str, float]) -> dict[str, float]:
        if not metrics:
            return metrics
        goodput = metrics["throughput"] * (1 - error_rate)
        more = {"throughput": goodput, "goodput": goodput, "tries": 1.0, "wasted_work": error_rate}
        if (lost := metrics.get("loss_rate")) is not None:
            more["failure_rate"] = lost + (1 - lost) * error_rate
        return _with_attainment(metrics | more)

    classes = tuple(map(completed, prediction.classes))
    return replace(prediction, metrics=completed(prediction.metrics), classes=classes)


def _with_attainment(metrics: dict[str, float]) -> dict[str, float]:
    if not metrics.keys() >= {"failure_rate", "slo_miss_rate"}:
        return metrics
    attained = (1 - metrics["failure_rate"]) * (1 - metrics["slo_miss_rate"])
    return metrics | {"slo_attainment": attained}


def _of_requests(scenario: Scenario, rules: ClientRules) -> Prediction:
    plain = replace(scenario, requests=None)
    is_repeated = rules.retries and (rules.error_rate or scenario.capacity)
    changes_queues = rules.gives_up or is_repeated or rules.network or rules.hedge is not None
    if not changes_queues and rules.error_rate < 1:
        return with_outcomes(predict(plain), rules.error_rate)
    try:
        state = request_state(_without_empty_classes(plain), rules)
    except NoFormulaError as error:
        return Prediction(reason=str(error))
    goodput = state.goodput and state.goodput * scenario.servers
    found = {name: getattr(state, name) for name in _OF_REQUESTS}
    found |= {"throughput": goodput, "goodput": goodput, **of_delay(state.response, scenario)}
    metrics = _with_attainment({name: float(x) for name, x in found.items() if x is not None})
    classes = (metrics,) * (len(scenario.classes) == 1)
    prediction = Prediction(state.kind, state.source, metrics, classes, state.tail)
    if state.tail is None:
        return prediction
    return replace(prediction, tail_kind="limit" if state.kind == "limit" else "exact")


def of_delay(response: Delay | None, scenario: Scenario) -> dict[str, float]:
    """Return the metrics that follow from the distribution of the response, if it is known."""
    if response is None:
        return {}
    metrics, slo = _percentiles(response, "response", scenario), scenario.slo
    return metrics if slo is None else metrics | {"slo_miss_rate": response.sf(slo)}


def _percentiles(delay: Delay, measure: str, scenario: Scenario) -> dict[str, float]:
    wanted = (each for each in scenario.percentiles if each.measure == measure)
    return {each.name: delay.quantile(each.share) for each in wanted}


def _without_empty_classes(scenario: Scenario) -> Scenario:
    if all(part.share for part in scenario.classes):
        return scenario
    return replace(scenario, classes=tuple(part for part in scenario.classes if part.share))


def _from_state(scenario: Scenario, state: SteadyState) -> Prediction:
    full = state.mean_wait == math.inf and scenario.load > 1 - 1e-12
    overloaded = full or _falls_behind(scenario, state, 1.0)
    metrics = {} if overloaded else _metrics(scenario, state)
    classes: list[dict[str, float]] = []
    parts = iter(state.classes)
    for share in scenario.shares if state.classes else ():
        part = next(parts) if share else None
        if part is None or _falls_behind(scenario, part, share):
            classes.append({})
        else:
            classes.append(dict(metrics) if share == 1 else _metrics(scenario, part))
    if overloaded and not any(classes):
        raise NoFormulaError("every class overloads its servers; bring the load below 1")
    routing = scenario.routing
    if state.kind == "limit" and isinstance(routing, ShortestOf):
        excess = supermarket_correction(scenario.load, routing.d, routing.replace)
        share = excess / scenario.servers / state.mean_jobs
        if abs(share) <= _LARGEST_CORRECTION:
            metrics["mean_response_refined"] = state.mean_response * (1 + share)
    prediction = Prediction(state.kind, state.source, metrics, tuple(classes), state.tail)
    if state.tail is None:
        return prediction
    return replace(prediction, tail_kind="limit" if state.kind == "limit" else "exact")


def _falls_behind(scenario: Scenario, state: SteadyState, share: float) -> bool:
    """Tell an infinite wait that comes of overload from one that comes of heavy tails."""
    if state.mean_wait < math.inf:
        return False
    offered = (scenario.arrival_rate or 0.0) * share / scenario.servers
    return state.throughput < offered * (1 - 1e-12) or scenario.sizes.cv2 < math.inf


def _metrics(scenario: Scenario, state: SteadyState) -> dict[str, float]:
    metrics = {
        "mean_response": state.mean_response,
        "mean_wait": state.mean_wait,
        "mean_slowdown": state.mean_slowdown,
        "mean_jobs": state.mean_jobs,
        "utilization": state.utilization,
        "throughput": state.throughput * scenario.servers,
        "loss_rate": state.loss_rate,
        "wait_probability": state.wait_probability,
    }
    metrics |= of_delay(state.response, scenario)
    if state.wait:
        metrics |= _percentiles(state.wait, "wait", scenario)
    return {name: float(value) for name, value in metrics.items() if value is not None}


def _with_reference_line(scenario: Scenario, prediction: Prediction) -> Prediction:
    routing = scenario.routing
    sampled = isinstance(routing, ShortestOf | LeastWorkOf) and routing.d
    if not (sampled and scenario.servers > 1 and scenario.cores == 1):
        return prediction
    if not 0 < scenario.load < 1 - 1e-12:
        return prediction
    return replace(prediction, tail=supermarket(scenario.load, sampled).tail, tail_kind="reference")
