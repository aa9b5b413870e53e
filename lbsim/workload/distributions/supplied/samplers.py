"""A plug-in distribution: its own code draws it, and all that it declares is checked by a pilot."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from lbsim.config.errors import ConfigError, brief
from lbsim.config.pluggable import Pluggable
from lbsim.config.spec import Spec, parse_spec
from lbsim.jit.user_digest import digest_of
from lbsim.workload.distributions.base import Floats
from lbsim.workload.distributions.supplied import tabulate
from lbsim.workload.distributions.supplied.law import (
    Origin,
    Sample,
    checked_draws,
    content_digest,
    quietly,
    users_code,
)
from lbsim.workload.distributions.supplied.pilot import PILOT_DRAWS, Pilot, correlated_over
from lbsim.workload.distributions.supplied.table import Support, Tabulated
from lbsim.workload.plugins import Sampler

P = TypeVar("P", bound=Pluggable)
T = TypeVar("T")

PILOT_SEED = 0x70696C6F74
FIRST_DRAWS = 4096
_BLOCK = 131_072
_FUNCTIONS = ("sf", "pdf", "cdf", "ppf")
"""What may describe a plug-in, those that keep their digits in the tail first."""
_MOST_REMEMBERED = 64
_remembered: dict[str, Any] = {}


def of_sampler(sampler: Sampler) -> Origin:
    """Check a plug-in, and describe it."""
    sampler = copy.copy(sampler)
    with users_code("setup"):
        sampler.setup()
    code = digest_of(sampler)
    mean, index = declared(sampler, "mean"), declared(sampler, "tail_index")
    functions = {
        name: _over_arrays(name, getattr(sampler, name))
        for name in _FUNCTIONS
        if callable(getattr(sampler, name, None))
    }
    return of_draws(parse_spec(repr(sampler)), code, sampler.sample, mean, index, functions)


def of_draws(
    label: Spec,
    code: str,
    sample: Sample,
    mean: float | None = None,
    tail_index: float | None = None,
    functions: Mapping[str, tabulate.Function] = {},
) -> Origin:
    """Describe what some code draws. `code` is its digest; the rest is what it declares."""
    first = repeatable(lambda rng: checked_draws(sample, rng, FIRST_DRAWS))
    other = checked_draws(sample, np.random.default_rng(PILOT_SEED + 1), FIRST_DRAWS)
    if np.array_equal(first, other) and first.min() < first.max():
        raise ConfigError("sample returns the same values for every seed; draw them from rng")

    def study() -> Origin:
        rng = np.random.default_rng(PILOT_SEED)
        draws = np.array([checked_draws(sample, rng, _BLOCK) for _ in range(PILOT_DRAWS // _BLOCK)])
        if correlated_over(draws[:4]) > 1:
            raise ConfigError(
                "its draws are correlated, but those of a distribution must be independent; for "
                "interarrival times, subclass ArrivalProcess, and for sizes, give the jobs as a "
                "trace"
            )
        with quietly():
            origin = _described(label, Pilot(draws.ravel(), tail_index), mean, functions)
        # The draws stand for any file that the code reads.
        return replace(origin, digest=content_digest(key, draws))

    key = content_digest(label, code, first, mean, tail_index)
    return replace(remembered(key, study), sample=sample)


def _described(
    label: Spec, pilot: Pilot, mean: float | None, functions: Mapping[str, tabulate.Function]
) -> Origin:
    if functions and not pilot.has_atoms:
        source, table = _table(functions)
        law = Tabulated.of(table.curve)
        pilot.check(law, source)
        if table.is_exact:
            return Origin(label, "", law, agreed_mean(law.mean, mean, source))
    found, described = pilot.mean, pilot.described()
    if mean is not None and found.contradicts(mean):
        raise ConfigError(
            f"it declares mean = {mean:.6g}, but the mean of {len(pilot.values):,} draws is "
            f"{found.value:.6g} ± {1.96 * found.error + found.less:.2g}; correct one of them"
        )
    if mean is None and found.more == math.inf:
        raise ConfigError(
            "its largest draws fall off so slowly that its mean may be infinite; declare its mean, "
            "or bound its values"
        )
    error = 0.0 if mean else found.relative_half_width
    warning = "It is known only by its draws, so no theory is given"
    warning += "." if functions or pilot.has_atoms else "; a method cdf or pdf would bring that."
    if error > 1e-9:
        warning += (
            f" Its mean is estimated as {found.value:.5g} ± {found.value * error:.1g}, which "
            "widens the intervals wherever a load or a rate follows from it; declare its mean "
            "to avoid that."
        )
    return Origin(label, "", described, mean or found.value, None, False, error, (warning,))


def _table(functions: Mapping[str, tabulate.Function]) -> tuple[str, tabulate.Table]:
    source = next(iter(functions))
    if source == "ppf":
        return source, tabulate.from_quantiles(functions[source])
    if source != "pdf":
        return source, tabulate.from_chances(functions.get("cdf"), functions.get("sf"), Support())
    table = tabulate.from_density(functions[source], Support())
    if not abs(table.mass - 1) < 1e-5:
        raise ConfigError(
            f"its pdf integrates to {table.mass:.6g} over the values above 0, not to 1; it must "
            "be 0 wherever no value is drawn"
        )
    return source, table


def agreed_mean(computed: float, mean: float | None, source: str) -> float:
    """Return the declared mean, which has more digits, unless the computed one contradicts it."""
    if mean is not None and not abs(mean / computed - 1) < 1e-4:
        raise ConfigError(
            f"it declares the mean {mean:.6g}, but its {source} gives {computed:.6g}; correct one "
            "of them"
        )
    return mean or computed


def _over_arrays(name: str, function: Callable[[Floats], Any]) -> tabulate.Function:
    def checked(x: Floats) -> Floats:
        with users_code(name, "; it is given an array, so write it with NumPy"):
            return np.asarray(function(x), dtype=np.float64).reshape(x.shape)

    return checked


def instance_of(source: P | type[P], parameters: Mapping[str, Any]) -> P:
    """Return a plug-in with these parameters, given it or its class."""
    cls = source if isinstance(source, type) else type(source)
    if getattr(cls, "sample").__module__ == Sampler.__module__:  # noqa: B009
        raise ConfigError(f"{cls.__name__} needs a method sample(self, rng, n); add it")
    if isinstance(source, type):
        with users_code("init"):
            return source(**parameters)
    if not hasattr(source, "_given"):
        raise ConfigError(f"{cls.__name__} has an __init__ of its own; move that code to setup")
    for key, value in parameters.items():
        source = source.with_parameter(key, value)
    return source


def declared(plugin: Pluggable, name: str) -> float | None:
    """Return a number that a plug-in declares, in whichever form."""
    with users_code(name):
        value = getattr(plugin, name) if name in dir(plugin) else None
        value = value() if callable(value) else value
    if value is None or (name == "tail_index" and value == math.inf):
        return None
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise ConfigError(f"it declares {name} = {brief(value)}; give a finite number above 0")
    return float(value)


def repeatable(draw: Callable[[np.random.Generator], Floats]) -> Floats:
    """Return some first draws, having checked that the seed alone decides them."""
    first, again = (draw(np.random.default_rng(PILOT_SEED)) for _ in range(2))
    if not np.array_equal(first, again):
        raise ConfigError(
            "its draws do not follow from the seed, so policies would not get the same jobs; draw "
            "only from the rng that it is given (random_state=rng in SciPy)"
        )
    return first


def remembered(key: str, study: Callable[[], T]) -> T:
    """Return `study()`, kept for the next run in this process, as a search makes many."""
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = study()
    return _remembered[key]  # type: ignore[no-any-return]
