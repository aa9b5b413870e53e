"""Distributions that the user supplies: SciPy's, arrays and plug-ins. Imported only for them."""

from lbsim.config.errors import ConfigError, within
from lbsim.config.spec import Spec
from lbsim.config.supplied import Varied, describe, is_of_scipy
from lbsim.workload.distributions.supplied.arrays import of_array
from lbsim.workload.distributions.supplied.law import Supplied
from lbsim.workload.distributions.supplied.samplers import instance_of, of_sampler
from lbsim.workload.plugins import ArrivalProcess, Sampler


def build_supplied(value: object) -> Supplied:
    """Check a supplied object, or the spec of a SciPy distribution. `mean` rescales any."""
    varied = Varied(value, value.parameters) if isinstance(value, Spec) else Varied.of(value)
    source, parameters = varied.source, dict(varied.parameters)
    kind = source if isinstance(source, type) else type(source)
    has_own_mean = issubclass(kind, Sampler) and "mean" in kind.parameters().model_fields
    mean = None if has_own_mean else parameters.pop("mean", None)
    plugin = instance_of(source, parameters) if issubclass(kind, Sampler) else None  # type: ignore[type-var]
    with within(source.name if isinstance(source, Spec) else describe(plugin or source)):
        if issubclass(kind, ArrivalProcess):
            raise ConfigError(
                "it is an arrival process, which only arrivals accepts; for a distribution, "
                "subclass Sampler"
            )
        if isinstance(plugin, Sampler):
            origin = of_sampler(plugin)
        elif isinstance(source, Spec) or is_of_scipy(source):
            from lbsim.workload.distributions.supplied import scipy_laws

            if isinstance(source, Spec):
                origin = scipy_laws.of_spec(Spec(source.name, parameters))
            else:
                origin = scipy_laws.of_scipy(source, parameters)
        elif parameters:
            raise ConfigError(f"an array has no parameter {min(parameters)}; only mean rescales it")
        else:
            origin = of_array(source)
        law = Supplied.of(origin)
        return law if mean is None else law.with_mean(mean)
