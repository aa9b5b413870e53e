"""Simulate load-balancing and scheduling policies, beside queueing theory."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lbsim.config.errors import ConfigError
from lbsim.version import __version__

if TYPE_CHECKING:
    from lbsim import plot, plugin, theory
    from lbsim.api import simulate, sweep
    from lbsim.decide.plan.planning import plan
    from lbsim.decide.tune.tuning import tune
    from lbsim.results.folder import load
    from lbsim.results.results import Results

__all__ = [
    "ConfigError",
    "Results",
    "__version__",
    "load",
    "plan",
    "plot",
    "plugin",
    "simulate",
    "sweep",
    "theory",
    "tune",
]

# Imported on first use, so that `lbsim --help` does not wait for Numba and pandas.
_HOMES = {
    "Results": "lbsim.results.results",
    "load": "lbsim.results.folder",
    "plan": "lbsim.decide.plan.planning",
    "simulate": "lbsim.api",
    "sweep": "lbsim.api",
    "tune": "lbsim.decide.tune.tuning",
}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        if name in __all__:
            return import_module(f"lbsim.{name}")
        raise AttributeError(f"module 'lbsim' has no attribute {name!r}")
