"""Kendall's notation A/S/m/B/K/D, turned into a scenario and the settings that simulate it."""

import math
import re
from dataclasses import dataclass
from typing import Any

from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.spec import Spec, normal_name, parse_spec
from lbsim.theory.arguments import check_not_negative, check_positive
from lbsim.theory.declared import Order
from lbsim.theory.scenario import JobClass, Scenario
from lbsim.workload.arrivals import build_arrivals
from lbsim.workload.distributions import DISTRIBUTIONS, Distribution
from lbsim.workload.estimates import ESTIMATES

_FORM = 'write A/S/m/B/K/D, such as "M/M/1", "M/M/5/10" or "M/G/1/PS"'
_ENDLESS = ("", "inf", "infinity", "∞", "oo")
_LETTERS = {"m": "exponential", "d": "constant", "h2": "hyperexponential", "g": None, "gi": None}
_DISCIPLINES = {
    **dict.fromkeys(("fcfs", "fifo"), Order.FCFS),
    **dict.fromkeys(("lcfs", "lifo"), Order.LCFS),
    **dict.fromkeys(("lcfs-pr", "plcfs"), Order.PREEMPTIVE_LCFS),
    **dict.fromkeys(("siro", "random"), Order.RANDOM),
    **dict.fromkeys(("las", "fb"), Order.LAS),
    **dict.fromkeys(("sjf", "spt"), Order.SJF),
    "ps": Order.PS,
    "psjf": Order.PSJF,
    "srpt": Order.SRPT,
}


@dataclass(frozen=True)
class Notation:
    """The six fields. None is unlimited."""

    gaps: str
    sizes: str
    servers: int | None
    capacity: int | None
    users: int | None
    order: Order


@dataclass(frozen=True)
class Given:
    """The numbers and specs that go with a notation, named as the command's options."""

    arrival_rate: float | None = None
    load: float | None = None
    think: float | None = None
    service_rate: float | None = None
    arrivals: str | None = None
    sizes: str | None = None
    estimates: str = "exact"
    slo: float | None = None


def parse_notation(text: str) -> Notation:
    """Read A/S/m/B/K/D. Fields after m may be left out, and D may follow any of them."""
    fields = [field.strip().lower() for field in text.split("/")]
    if len(fields) >= 3 and (joined := re.fullmatch(r"(\d+|inf|∞)\s*-\s*([a-z].*)", fields[-1])):
        fields[-1:] = joined.groups()
    order = Order.FCFS
    if len(fields) > 3 and fields[-1] not in _ENDLESS and fields[-1][0].isalpha():
        if (name := normal_name(fields.pop())) not in _DISCIPLINES:
            raise unknown("discipline", name, _DISCIPLINES)
        order = _DISCIPLINES[name]
    if not 3 <= len(fields) <= 5 or not fields[2]:
        raise ConfigError(f"cannot read {brief(text)}; {_FORM}")
    gaps, sizes, *limits = [*fields, "", ""][:5]
    servers, capacity, users = map(_count, ("servers m", "capacity B", "population K"), limits)
    if capacity and capacity < (servers or math.inf):
        raise ConfigError(
            f"capacity B = {capacity} is below servers m = {servers or 'inf'}; "
            "B counts the jobs in service too, so raise it"
        )
    return Notation(gaps, sizes, servers, capacity, users, order)


def _count(name: str, field: str) -> int | None:
    if field in _ENDLESS:
        return None
    if not re.fullmatch(r"[1-9][0-9]{0,9}", field):
        raise ConfigError(f"{name} = {brief(field)}: give a whole number of 1 to 10 digits, or inf")
    return int(field)


def _law(letter: str, spec: str | None, option: str) -> Spec:
    """Return the spec that a letter stands for, or check the one given against the letter."""
    stages = re.fullmatch(r"e_?([0-9]{1,7})", letter)
    if not stages and letter not in _LETTERS:
        raise ConfigError(f"unknown letter {brief(letter.upper())}; use M, D, E2 (any k), H2 or G")
    implied = Spec("erlang", {"k": int(stages[1])}) if stages else Spec(_LETTERS[letter] or "")
    if spec is None and implied.name in ("", "hyperexponential"):
        example = "hyperexponential(cv=2)" if implied.name else "weibull(shape=0.5)"
        raise ConfigError(f'{letter.upper()} needs a distribution; add {option} "{example}"')
    if spec is None:
        return implied
    with within(option):
        given = parse_spec(spec)
    merged = Spec(given.name, {**implied.parameters, **given.parameters})
    name = "exponential" if given.name == "poisson" else given.name
    if (
        implied.name not in ("", name)
        or not implied.parameters.items() <= merged.parameters.items()
    ):
        raise ConfigError(f"{letter.upper()} means {implied}, but {option} is {given}; write G")
    return merged


def _with_mean(spec: Spec, mean: float | None) -> Distribution:
    rescaled = {} if mean is None else {"mean": mean}
    return DISTRIBUTIONS.build(Spec(spec.name, {**spec.parameters, **rescaled}))


def scenario_of(notation: Notation, given: Given) -> Scenario:
    """Combine a notation with its numbers."""
    for name in ("arrival_rate", "load", "service_rate", "slo"):
        if (value := getattr(given, name)) is not None:
            option = f"--{name.replace('_', '-')}"
            check_positive(**{option: value})
            if not 1e-30 <= value <= 1e30:
                raise ConfigError(f"{option} = {value:g} is out of range; give 1e-30 to 1e30")
    size_spec = _law(notation.sizes, given.sizes, "--sizes")
    if given.service_rate and "mean" in size_spec.parameters:
        raise ConfigError(
            "--service-rate and the mean in --sizes both set the service time; keep one"
        )
    with within("--sizes"):
        sizes = _with_mean(size_spec, given.service_rate and 1 / given.service_rate)
    with within("--estimates"):
        estimates = ESTIMATES.build(given.estimates)
    gaps = _law(notation.gaps, given.arrivals, "--arrivals")
    source = (
        _closed(notation, given, gaps) if notation.users else _open(notation, given, gaps, sizes)
    )
    return Scenario(
        classes=(JobClass(sizes=sizes),),
        order=notation.order,
        estimates=estimates,
        slo=given.slo,
        **source,
    )


def _open(notation: Notation, given: Given, gaps: Spec, sizes: Distribution) -> dict[str, Any]:
    if given.think is not None:
        raise ConfigError('--think needs a population K, as in "M/M/1/inf/20"')
    if (given.arrival_rate is None) == (given.load is None):
        raise ConfigError("give either --arrival-rate or --load")
    if given.load and notation.servers is None:
        raise ConfigError("unlimited servers have no --load; give --arrival-rate")
    rate = given.arrival_rate or (given.load or 0) * (notation.servers or 0) / sizes.mean
    with within("--arrivals"):
        arrivals = build_arrivals(gaps)
    cores, capacity = notation.servers, notation.capacity
    if cores is None:
        if not arrivals.poisson:
            raise ConfigError("unlimited servers need M arrivals; give a number for m")
        # So many that the chance of finding all busy is below 1e-20.
        cores = capacity = math.ceil(rate * sizes.mean + 10 * math.sqrt(rate * sizes.mean) + 30)
        if cores > 10**10:
            raise ConfigError("over 1e10 servers would be busy; lower --arrival-rate")
    return {"cores": cores, "capacity": capacity, "arrival_rate": rate, "arrivals": arrivals}


def _closed(notation: Notation, given: Given, gaps: Spec) -> dict[str, Any]:
    if given.load is not None or (given.arrival_rate is None) == (given.think is None):
        raise ConfigError(
            "a population K takes either --think or --arrival-rate (of one thinking user), "
            "and no --load"
        )
    mean = 1 / given.arrival_rate if given.arrival_rate else given.think
    check_not_negative(**{"--think": mean})
    with within("--think"):
        think = (
            _with_mean(Spec("exponential") if gaps.name == "poisson" else gaps, mean)
            if mean
            else None
        )
    roomy = (notation.capacity or math.inf) >= (notation.users or 0)
    return {
        "cores": notation.servers or notation.users,
        "capacity": None if roomy else notation.capacity,
        "users": notation.users,
        "think": think,
    }


def settings_of(scenario: Scenario) -> dict[str, Any]:
    """Return the settings that simulate a scenario from `scenario_of`."""
    order = scenario.order or Order.FCFS
    settings: dict[str, Any] = {
        "cores": scenario.cores,
        "capacity": scenario.capacity,
        "discipline": "lcfs(preemptive=true)" if order is Order.PREEMPTIVE_LCFS else order.value,
        "sizes": str(scenario.sizes),
        "estimates": None if scenario.estimates.exact else str(scenario.estimates),
        "slo": scenario.slo,
    }
    if scenario.users:
        settings |= {"users": scenario.users, "think": str(scenario.think) if scenario.think else 0}
    else:
        settings |= {"arrival_rate": scenario.arrival_rate, "arrivals": str(scenario.arrivals)}
    return {key: value for key, value in settings.items() if value is not None}
