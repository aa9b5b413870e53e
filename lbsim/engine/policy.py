"""What all kinds of policy have in common: what they are told, and how their state is set up."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np

from lbsim.config.pluggable import Pluggable
from lbsim.jit import Floats, Ints, Native
from lbsim.workload.distributions import Distribution

T = TypeVar("T")


@dataclass(frozen=True)
class System:
    """What a policy is told before a run."""

    servers: int
    cores: int
    """The cores of a queue; where servers differ, the most that any has."""
    speeds: Floats
    """The nominal speed of each server."""
    sizes: Distribution
    exact_estimates: bool
    estimate_sample: Callable[[], tuple[Floats, Floats]]
    """Returns typical sizes and their estimates, the same ones on every call."""
    class_weights: tuple[float, ...]
    has_keys: bool
    view: str
    """`fresh`, `local` or `stale`."""
    dispatchers: int
    rng: Callable[[], np.random.Generator]
    """Returns the replication's generator for setting policies up."""
    dispatcher: int = 0
    class_sizes: tuple[Distribution, ...] = ()
    """Each class's sizes. The classes of a trace all have those of the whole trace."""
    load: float | None = None
    """The offered load; None in a closed system."""
    key_count: int = 0
    """Keys are the numbers below this."""
    restricted: bool = False
    """Whether a server may ever be unavailable to a job."""
    max_conns: int | None = None
    health: "Policy | None" = None
    """The health rule, for its parameters."""
    server_cores: Ints = field(default_factory=lambda: np.ones(1, np.int64))
    """The cores of each server."""
    _shared: dict[str, Any] = field(default_factory=dict)

    @property
    def strengths(self) -> Floats:
        """Each server's speed, times its cores over the fewest that any has."""
        return np.asarray(self.speeds * (self.server_cores / self.server_cores.min()))

    def shared(self, name: str, make: Callable[[], T]) -> T:
        """Return one value for all dispatchers of a replication, made on the first call."""
        if name not in self._shared:
            self._shared[name] = make()
        return self._shared[name]  # type: ignore[no-any-return]


class Policy(Pluggable, Native):
    """Annotated class attributes are parameters. `setup` runs in Python; hooks are compiled."""

    guarded = True

    def setup(self, system: System) -> None:
        """Assign the state, as numbers and NumPy arrays. It is run for each replication."""

    def check(self, system: System) -> None:
        """Raise ValueError, saying what to change, if the policy has no meaning in this system."""

    # The rest is the engine's.

    @classmethod
    def defines(cls, hook: str) -> bool:
        """Tell whether the policy has a hook of its own, not the base class's empty one."""
        return not getattr(cls, hook).__module__.startswith("lbsim.")

    def ready(self, system: System) -> Self:
        """Return a copy with fresh state."""
        twin = copy.copy(self)
        twin.setup(system)
        return twin

    def ready_for_all(self, system: System) -> list[Self]:
        """Return a fresh copy for each dispatcher."""
        return [self.ready(replace(system, dispatcher=k)) for k in range(system.dispatchers)]
