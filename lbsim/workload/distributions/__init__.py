"""The distributions that sizes, gaps and think times may have."""

from lbsim.config.component import Catalog
from lbsim.config.spec import distribution_spec
from lbsim.config.supplied import SCIPY_PREFIX, is_supplied, refuse_list
from lbsim.workload.distributions.atomic import Constant, Discrete, Empirical, empirical_from
from lbsim.workload.distributions.base import Distribution
from lbsim.workload.distributions.bounded import BoundedPareto, Uniform
from lbsim.workload.distributions.mixed import Hyperexponential, Mixture, mix
from lbsim.workload.distributions.percentiles import Percentiles
from lbsim.workload.distributions.smooth import (
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Pareto,
    Weibull,
)

__all__ = [
    "DISTRIBUTIONS",
    "BoundedPareto",
    "Constant",
    "Discrete",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Lognormal",
    "Mixture",
    "Pareto",
    "Percentiles",
    "Uniform",
    "Weibull",
    "empirical_from",
    "mix",
]


class _Distributions(Catalog[Distribution]):
    def __contains__(self, name: str) -> bool:
        return super().__contains__(name) or name.startswith(SCIPY_PREFIX)

    def build(self, value: object) -> Distribution:
        if isinstance(value, Distribution):
            return value
        refuse_list(value)
        if not is_supplied(value):
            value = distribution_spec(value)
            if not value.name.startswith(SCIPY_PREFIX):
                return super().build(value)
        from lbsim.workload.distributions.supplied import build_supplied

        return build_supplied(value)


DISTRIBUTIONS: Catalog[Distribution] = _Distributions(
    "distribution",
    [
        Exponential,
        Constant,
        Uniform,
        Erlang,
        Gamma,
        Hyperexponential,
        Weibull,
        Lognormal,
        Pareto,
        BoundedPareto,
        Discrete,
        Percentiles,
    ],
)
