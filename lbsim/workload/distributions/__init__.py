"""The distributions that sizes, gaps and think times may have."""

from lbsim.config.component import Catalog
from lbsim.config.spec import distribution_spec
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
    def build(self, value: object) -> Distribution:
        return super().build(value if isinstance(value, Distribution) else distribution_spec(value))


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
