"""Request keys, for policies that hash."""

from functools import lru_cache
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from lbsim.config.component import Catalog, Component


class Zipf(Component):
    """There are `count` keys, and key k is requested in proportion to 1 / k^s; s = 0 is uniform."""

    name = "zipf"
    shown = ("count", "s")
    count: Annotated[int, Field(ge=1, le=10_000_000)] = 1000
    s: Annotated[float, Field(ge=0, le=20)] = 1.0

    def draw(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        """Return `count` keys; 0 is the most frequent."""
        return _boundaries(self.count, self.s).searchsorted(rng.random(count), "right")


@lru_cache(maxsize=4)
def _boundaries(count: int, exponent: float) -> NDArray[np.float64]:
    cumulative = np.cumsum(np.arange(1.0, count + 1) ** -exponent)
    return np.asarray(cumulative[:-1] / cumulative[-1])


KEYS: Catalog[Zipf] = Catalog("kind of keys", [Zipf])
