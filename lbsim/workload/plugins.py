"""The classes that users subclass for a distribution or an arrival process of their own."""

import numpy as np
from numpy.typing import ArrayLike

from lbsim.config.pluggable import Pluggable


class Sampler(Pluggable):
    """A distribution of one's own. Annotated class attributes are its parameters.

    Only `sample` is needed. Each of these is optional, and is checked against the draws:

    - `mean`, as a parameter, a constant, a property or a method;
    - one of the methods `sf(x)`, `pdf(x)`, `cdf(x)` and `ppf(q)`, over arrays, which brings theory;
    - `tail_index`, the order from which moments are infinite.
    """

    _setting = "sizes"

    def setup(self) -> None:
        """Work out what `sample` needs from the parameters. It is run once."""

    def sample(self, rng: np.random.Generator, n: int) -> ArrayLike:
        """Return `n` independent values, drawn from `rng` alone. Threads call it at once."""
        raise NotImplementedError


class ArrivalProcess(Pluggable):
    """An arrival process of one's own. Annotated class attributes are its parameters.

    Its gaps may be in any unit of time, as they are scaled to the run's rate. It may declare
    `rate`, its own long-run number of arrivals in that unit, which is checked against the gaps.
    """

    _setting = "arrivals"

    def setup(self, rng: np.random.Generator) -> None:
        """Assign the state. It is run for each replication, on a copy of its own."""

    def sample(self, rng: np.random.Generator, n: int) -> ArrayLike:
        """Return the next gaps between arrivals: `n` of them, or any number that is handier."""
        raise NotImplementedError
