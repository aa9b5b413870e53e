"""Checks on the arguments of formulas."""

import math
from numbers import Integral, Real

from lbsim.config.errors import ConfigError, brief
from lbsim.config.pluggable import DEFINED
from lbsim.config.spec import distribution_spec
from lbsim.config.supplied import Varied
from lbsim.workload.distributions import DISTRIBUTIONS, Distribution

DistributionLike = Distribution | str | object
"""Also a frozen SciPy distribution, an array or a plug-in, which have no type in common."""


class NoFormulaError(ConfigError):
    """The model is valid, but has no steady state, no known formula, or too many states."""


def as_distribution(value: DistributionLike) -> Distribution:
    """Return a distribution, given one, its spec, or an object that stands for one."""
    if isinstance(value, str):
        spec = distribution_spec(value)
        if spec.name not in DISTRIBUTIONS and (own := DEFINED.get(("sizes", spec.name))):
            value = Varied(own, spec.parameters)
    law = DISTRIBUTIONS.build(value)
    if not law.is_exact:
        raise NoFormulaError(
            f"{law}: its moments can only be estimated, and a formula needs them exactly; give it "
            "a pdf, or pass an array of its draws to get the formula for just those values"
        )
    return law


def check_positive(**values: object) -> None:
    """Refuse any value that is not a finite number above zero."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise ConfigError(f"{name} = {brief(value)}: give a finite number above 0")


def check_not_negative(**values: object) -> None:
    """Refuse any value that is not zero or a finite number above it."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise ConfigError(f"{name} = {brief(value)}: give a finite number, 0 or more")


def check_counts(**values: object) -> None:
    """Refuse any value that is not a whole number from 1."""
    for name, value in values.items():
        if not (isinstance(value, Integral) and 1 <= int(value) <= 10**18):
            raise ConfigError(f"{name} = {brief(value)}: give a whole number from 1 to 1e18")


def check_stable(load: float) -> None:
    """Refuse a load at which an unbounded queue grows for ever."""
    # A load of 1 that went through a rate and back may have lost its last digits.
    if load >= 1 - 1e-13:
        raise NoFormulaError(
            f"the load is {load:.6g}, so the queue grows without bound; bring it below 1"
        )
