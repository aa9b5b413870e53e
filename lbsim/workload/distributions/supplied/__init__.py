"""Distributions that the user supplies: SciPy's, arrays and plug-ins. Imported only for them."""

from typing import Any

from lbsim.config.errors import ConfigError, within
from lbsim.config.spec import Spec
from lbsim.config.supplied import Varied, describe, is_of_scipy
from lbsim.workload.distributions.supplied.arrays import of_array
from lbsim.workload.distributions.supplied.law import Origin, Supplied
from lbsim.workload.distributions.supplied.samplers import instance_of, of_sampler
from lbsim.workload.plugins import ArrivalProcess, Sampler


def build_supplied(value: object) -> Supplied:
    """Check a supplied object, or the spec of a SciPy distribution. `mean` rescales any."""
    varied = Varied(value, value.parameters) if isinstance(value, Spec) else Varied.of(value)
    source: Any = varied.source
    parameters = dict(varied.parameters)
    has_own_mean = varied.is_a(Sampler) and "mean" in source.parameters().model_fields
    mean = None if has_own_mean else parameters.pop("mean", None)
    if varied.is_a(Sampler):
        source = instance_of(source, parameters)
    with within(source.name if isinstance(source, Spec) else describe(source)):
        if varied.is_a(ArrivalProcess):
            raise ConfigError(
                "it is an arrival process, which only arrivals accepts; for a distribution, "
                "subclass Sampler"
            )
        law = Supplied.of(_origin(source, parameters))
        return law if mean is None else law.with_mean(mean)


def _origin(source: object, parameters: dict[str, Any]) -> Origin:
    if isinstance(source, Sampler):
        return of_sampler(source)
    if isinstance(source, Spec) or is_of_scipy(source):
        from lbsim.workload.distributions.supplied.scipy_laws import of_scipy, of_spec

        if isinstance(source, Spec):
            return of_spec(Spec(source.name, parameters))
        return of_scipy(source, parameters)
    if parameters:
        raise ConfigError(f"an array has no parameter {min(parameters)}; only mean rescales it")
    return of_array(source)
