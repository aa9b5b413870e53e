"""All that specs can name."""

from collections.abc import Iterable
from pathlib import Path

from lbsim.config.component import Component
from lbsim.config.pluggable import Pluggable
from lbsim.config.tables import CACHES, VIEWS
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.requests.hooks import Backoff, Health, RetryBudget
from lbsim.engine.servers.discipline import Discipline
from lbsim.model.registry import Registry
from lbsim.workload.arrivals import ARRIVALS
from lbsim.workload.distributions import DISTRIBUTIONS
from lbsim.workload.estimates import ESTIMATES
from lbsim.workload.keys import KEYS
from lbsim.workload.plugins import ArrivalProcess, Sampler

_EMPIRICAL = ("empirical(path=, size=, where=, mean=)", "Sizes drawn from a column of a file.")
_SCIPY = (
    "scipy.NAME(..., loc=, scale=)",
    "Any distribution of scipy.stats.",
)


def vocabulary(plugins: Iterable[Path] = ()) -> dict[str, list[tuple[str, str]]]:
    """Return, by setting, each spec with its parameters and one line on it."""
    registry = Registry(plugins)

    def classes(kind: type[Pluggable]) -> list[tuple[str, str]]:
        return _entries(cls.parameters() for _, cls in sorted(registry.classes(kind).items()))

    return {
        "dispatch": classes(Dispatch),
        "discipline": classes(Discipline),
        "sizes (also think, and arrivals as the gaps)": [
            *_entries(DISTRIBUTIONS),
            _EMPIRICAL,
            _SCIPY,
            *classes(Sampler),
        ],
        "arrivals": [*_entries(ARRIVALS), *classes(ArrivalProcess)],
        "estimates": _entries(ESTIMATES),
        "view": _entries(VIEWS),
        "keys": _entries(KEYS),
        "cache": _entries(CACHES),
        "backoff (also a time, or a distribution)": classes(Backoff),
        "retry_budget": classes(RetryBudget),
        "health": classes(Health),
    }


def _entries(components: Iterable[type[Component]]) -> list[tuple[str, str]]:
    return [(component.usage(), component.headline()) for component in components]
