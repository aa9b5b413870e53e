"""All that specs can name."""

from collections.abc import Iterable
from pathlib import Path

from lbsim.config.component import Component
from lbsim.config.tables import VIEWS
from lbsim.engine.balancing.dispatch import Dispatch
from lbsim.engine.servers.discipline import Discipline
from lbsim.model.registry import Registry
from lbsim.workload.arrivals import ARRIVALS
from lbsim.workload.distributions import DISTRIBUTIONS
from lbsim.workload.estimates import ESTIMATES
from lbsim.workload.keys import KEYS

_EMPIRICAL = ("empirical(path=, size=, where=, mean=)", "Sizes drawn from a column of a file.")


def vocabulary(plugins: Iterable[Path] = ()) -> dict[str, list[tuple[str, str]]]:
    """Return, by setting, each spec with its parameters and one line on it."""
    registry = Registry(plugins)
    dispatch, disciplines = registry.classes(Dispatch), registry.classes(Discipline)
    return {
        "dispatch": _entries(dispatch[name].parameters() for name in sorted(dispatch)),
        "discipline": _entries(disciplines[name].parameters() for name in sorted(disciplines)),
        "sizes (also think, and arrivals as the gaps)": [*_entries(DISTRIBUTIONS), _EMPIRICAL],
        "arrivals": _entries(ARRIVALS),
        "estimates": _entries(ESTIMATES),
        "view": _entries(VIEWS),
        "keys": _entries(KEYS),
    }


def _entries(components: Iterable[type[Component]]) -> list[tuple[str, str]]:
    return [(component.usage(), component.headline()) for component in components]
