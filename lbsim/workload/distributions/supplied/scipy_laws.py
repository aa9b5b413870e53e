"""The distributions of `scipy.stats`: frozen ones, subclasses, histograms and random variables.

One that lbsim has under another name is run as that one. Any other is tabulated, and drawn from its
table. So the draws and the theory always agree, and no worker needs the user's class.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from lbsim.config.errors import ConfigError, brief, unknown, within
from lbsim.config.pluggable import spec_name
from lbsim.config.spec import Spec, normal_key
from lbsim.config.supplied import SCIPY_PREFIX, scipy_arguments, scipy_spec
from lbsim.config.units import Dimension, in_seconds
from lbsim.jit.user_digest import digest_of
from lbsim.workload.distributions import bounded, smooth
from lbsim.workload.distributions.base import Distribution, Floats
from lbsim.workload.distributions.supplied import samplers, scipy_tables, tabulate
from lbsim.workload.distributions.supplied.law import (
    Origin,
    checked_draws,
    content_digest,
    quietly,
    short_id,
    users_code,
)
from lbsim.workload.distributions.supplied.pilot import Pilot
from lbsim.workload.distributions.supplied.scipy_tables import SEED_CHANCES, Description
from lbsim.workload.distributions.supplied.table import Support
from lbsim.workload.plugins import Sampler

_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_TWINS: dict[str, Callable[..., Distribution]] = {
    "expon": lambda mean: smooth.Exponential(mean=mean),
    "gamma": lambda mean, a: smooth.Gamma(shape=a, mean=mean),
    "erlang": lambda mean, a: smooth.Gamma(shape=a, mean=mean),
    "chi2": lambda mean, df: smooth.Gamma(shape=df / 2, mean=mean),
    "weibull_min": lambda mean, c: smooth.Weibull(shape=c, mean=mean),
    "lognorm": lambda mean, s: smooth.Lognormal(sigma=s, mean=mean),
    "pareto": lambda mean, b: smooth.Pareto(alpha=b, mean=mean),
    "uniform": lambda mean: bounded.Uniform(mean=mean),
}
_CHECKED_DRAWS = 2**16
_UNSURE = "Its tail cannot be computed far enough to be sure of its moments, so no theory is given."
_WITH_NUMPY = "; it is given arrays, so write it with NumPy"


def of_spec(spec: Spec) -> Origin:
    """Describe the distribution that a spec such as `scipy.lomax(c=2.5)` names."""
    name = normal_key(spec.name.removeprefix(SCIPY_PREFIX).removeprefix("stats."))
    known = {key: item for key, item in vars(stats).items() if isinstance(item, _FAMILIES)}
    if name not in known:
        raise unknown("distribution of scipy.stats", name, known)
    return of_scipy(_frozen(known[name], {}, spec.parameters), {})


def of_scipy(source: Any, parameters: Mapping[str, Any]) -> Origin:
    """Describe an object of `scipy.stats`, with some of its parameters changed."""
    if isinstance(source, type):
        raise ConfigError("it is a class; make a distribution of it, with its parameters")
    if isinstance(source, _FAMILIES):
        is_stock = getattr(stats, source.name or "", None) is source
        if (is_stock or source.shapes) and not parameters:
            shapes = f"{source.shapes}, " * bool(source.shapes)
            scale = "scale" if isinstance(source, stats.rv_continuous) else "loc"
            raise ConfigError(f"it is not frozen; call it with its parameters ({shapes}{scale})")
        source = _frozen(source, {}, parameters)
    elif parameters and isinstance(getattr(source, "dist", None), _FAMILIES):
        source = _frozen(source.dist, scipy_arguments(source), parameters)
    elif parameters:
        raise unknown("parameter", next(iter(parameters)), ["mean"])
    if isinstance(getattr(source, "dist", None), _FAMILIES):
        spec = scipy_spec(source)
        study = partial(_of_frozen, source, spec)
        return samplers.remembered(str(spec), study) if spec else study()
    if hasattr(source, "icdf") and hasattr(source, "support"):
        return _of_random_variable(source)
    raise ConfigError("it is not a distribution of one variable; give one that is, or an array")


def _frozen(family: Any, given: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    shapes = (family.shapes or "").replace(",", " ").split()
    names = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    by_key, arguments = {name.lower(): name for name in names}, dict(given)
    for key, value in changes.items():
        if key not in by_key:
            raise unknown("parameter", key, [*by_key, "mean"])
        with within(key):
            arguments[by_key[key]] = value = in_seconds(value, Dimension.TIME)
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ConfigError(f"{key} = {brief(value)}: give a number")
    for name in (name for name in shapes if name not in arguments):
        raise ConfigError(f"{name} is missing; add {name}=...")
    with users_code("freeze"):
        return family(**arguments)


def _support(source: Any) -> Support:
    with users_code("support"):
        low, high = source.support()
    if np.ndim(low) or np.ndim(high):
        raise ConfigError("its parameters are arrays; give numbers, or list several under [sweep]")
    if not (low <= high and low < math.inf):
        raise ConfigError("SciPy does not accept its parameters (it gives NaN); check them")
    return Support(float(low), float(high))


def _check_not_negative(source: Any) -> None:
    if (low := _support(source).low) < 0:
        raise ConfigError(
            f"its values go down to {low:g}, and a time cannot be negative; cut it off at 0, as "
            "scipy.stats.truncnorm does, or as a=0 does in a subclass"
        )


def _of_frozen(frozen: Any, spec: Spec | None) -> Origin:
    family, arguments = frozen.dist, scipy_arguments(frozen)
    with quietly():
        _check_not_negative(frozen)
    shapes = {key: value for key, value in arguments.items() if key not in ("loc", "scale")}
    loc, scale = arguments.get("loc", 0.0), arguments.get("scale", 1.0)
    with quietly():
        if spec and not loc and family.name in _TWINS:
            with suppress(ValueError):
                twin = _TWINS[family.name](float(frozen.mean()), **shapes)
                return Origin(spec, content_digest(spec), twin, twin.mean)
        label = spec or Spec(_name_of(family), arguments)
        has_formula = _defines(family, "_stats", "_munp")
        with users_code("stats"):
            stated = float(frozen.mean()) if has_formula else None
        if not _defines(family, "_pdf", "_logpdf", "_pmf", "_cdf", "_sf", "_ppf"):
            if not _defines(family, "_rvs"):
                raise ConfigError("it needs a method _pdf, _pmf, _cdf, _ppf or _rvs; add one")
            code = digest_of(frozen)
            return _identified(samplers.of_draws(label, code, _Rvs(frozen).sample, stated))
        with users_code("pdf", _WITH_NUMPY):
            found = _tabulated(family, shapes, loc, scale)
        if not type(family).__module__.startswith("scipy.stats"):
            _check_subclass(frozen, found, stated)
    origin = _origin(label, found, stated)
    return origin if spec else _identified(origin)


def _tabulated(family: Any, shapes: Mapping[str, Any], loc: float, scale: float) -> Description:
    """Tabulate it at a loc of 0 and a scale of 1, where floats resolve its bounds best."""
    if hasattr(family, "xk"):
        return scipy_tables.listed(np.asarray(family.xk, float) + loc, np.asarray(family.pk, float))
    unit = family(**shapes)
    support, seeds = _support(unit), np.empty(0)
    if isinstance(family, stats.rv_histogram):
        seeds = np.asarray(getattr(family, "_hbins", seeds), float)
    elif _defines(family, "_ppf"):
        with suppress(Exception):
            seeds = unit.ppf(SEED_CHANCES)
    if isinstance(family, stats.rv_discrete):
        return scipy_tables.discrete(unit.pmf, support, seeds, loc)
    pdf = unit.pdf if _defines(family, "_pdf") else None
    if not pdf and _defines(family, "_logpdf"):
        pdf = lambda x: np.exp(unit.logpdf(x))  # noqa: E731
    chances = (unit.cdf, unit.sf) if _defines(family, "_cdf") else None
    if not chances and _defines(family, "_sf"):
        chances = (lambda x: 1 - unit.sf(x), unit.sf)
    if pdf or chances:
        return scipy_tables.continuous(support, pdf, chances, seeds, loc, scale)
    return scipy_tables.of_table(tabulate.from_quantiles(lambda q: loc + scale * unit.ppf(q)), 0, 1)


def _check_subclass(frozen: Any, found: Description, stated: float | None) -> None:
    """Refuse a user's class whose methods describe different distributions."""
    if stated is not None and found.is_exact and found.law.mean < math.inf:
        samplers.agreed_mean(found.law.mean, stated, "density")
    if _defines(frozen.dist, "_rvs", "_ppf"):
        rng = np.random.default_rng(samplers.PILOT_SEED)
        draws = checked_draws(_Rvs(frozen).sample, rng, _CHECKED_DRAWS)
        Pilot(draws).check(found.law, "density")


def _of_random_variable(variable: Any) -> Origin:
    with quietly():
        _check_not_negative(variable)
        support = _support(variable)
        parts = getattr(variable, "components", [variable])
        with users_code("pdf", _WITH_NUMPY):
            seeds = np.ravel([[*part.icdf(SEED_CHANCES), *part.support()] for part in parts])
            if any(base.__name__ == "DiscreteDistribution" for base in type(variable).__mro__):
                found = scipy_tables.discrete(variable.pmf, support, seeds, 0.0)
            else:
                chances = (variable.cdf, variable.ccdf)
                found = scipy_tables.continuous(support, variable.pdf, chances, seeds)
    text = " ".join(str(variable).split())
    label = Spec("scipy", {"of": text if len(text) <= 50 else f"{text[:47]}..."})
    return _identified(_origin(label, found, None))


def _origin(label: Spec, found: Description, stated: float | None) -> Origin:
    """SciPy's formula for the mean has more digits than the table, if it is right."""
    mean = found.law.mean
    if stated and abs(stated / mean - 1) < 1e-6:
        mean = stated
    warnings = () if found.is_exact else (_UNSURE,)
    return Origin(
        label, found.digest, found.law, mean, None, found.is_exact, found.mean_error, warnings
    )


def _identified(origin: Origin) -> Origin:
    """Add to a label what tells it from any other of that name. Rounding keeps it portable."""
    law = origin.described
    marks = [f"{value:.5g}" for value in (origin.mean, *law.ppf(SEED_CHANCES[20:-20]))]
    parameters = {**origin.label.parameters, "id": short_id(content_digest(marks))}
    return replace(origin, label=Spec(origin.label.name, parameters))


def _name_of(family: Any) -> str:
    stock = {"rv_histogram": "histogram", "rv_sample": "discrete-values"}
    name = type(family).__name__
    name = stock.get(name, name.removesuffix("_gen"))
    name = name if family.name in (None, "Distribution") else family.name
    return SCIPY_PREFIX + spec_name("".join(c if c.isalnum() else "-" for c in name)).strip("-")


def _defines(family: Any, *methods: str) -> bool:
    """Tell whether a family has any of these methods itself, and not SciPy's slow stand-in."""
    base = next(base for base in _FAMILIES if isinstance(family, base))
    return any(getattr(type(family), name, None) != getattr(base, name, None) for name in methods)


class _Rvs(Sampler):
    """A frozen distribution as a plug-in, so that workers are sent it as they are any other."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen

    def sample(self, rng: np.random.Generator, n: int) -> Floats:
        return np.asarray(self._frozen.rvs(size=n, random_state=rng))
