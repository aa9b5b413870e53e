"""A distribution that the user supplied, as the rest of lbsim sees it."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from traceback import walk_tb
from typing import Self
from warnings import catch_warnings

import numpy as np
from numpy.typing import ArrayLike
from pydantic import InstanceOf

from lbsim.config.errors import ConfigError, within
from lbsim.config.spec import Spec
from lbsim.jit.fingerprint import is_library
from lbsim.workload.distributions.base import SMALLEST_DRAW, Distribution, Floats, rescale
from lbsim.workload.distributions.points import read_size

Sample = Callable[[np.random.Generator, int], ArrayLike]

_RAREST_DRAW = 1e-16


@dataclass(frozen=True, eq=False)
class Origin:
    """What is known of a supplied distribution, at its own scale."""

    label: Spec
    digest: str
    """Of all that its draws and its description depend on."""
    described: Distribution
    """Its moments, chances and quantiles, but for a factor of scale."""
    mean: float
    sample: Sample | None = None
    """The user's code that draws it; without any, `described` does."""
    is_exact: bool = True
    mean_error: float = 0.0
    warnings: tuple[str, ...] = ()


class Supplied(Distribution):
    """A SciPy distribution, an array or a plug-in, at some mean. Build it with `of`."""

    name = "supplied"
    origin: InstanceOf[Origin]
    mean: float = 1.0
    is_rescaled: bool = False

    @classmethod
    def of(cls, origin: Origin) -> "Supplied":
        """Check that a run can draw the values that make up the mean."""
        law = origin.described
        if not law.mean < math.inf:
            raise ConfigError(
                f"its mean is infinite (its tail index is {min(law.tail_index, 1):.3g}), so no "
                "load or rate follows from it; give it an upper bound, or a lighter tail"
            )
        if not 1e-30 <= origin.mean <= 1e30:
            raise ConfigError(f"its mean is {origin.mean:.3g}; give one from 1e-30 to 1e30")
        if law.partial_moment(1, law.isf(_RAREST_DRAW)) < law.mean / 2:
            raise ConfigError(
                "its mean lies in values too rare ever to be drawn; give it an upper bound, or a "
                "lighter tail"
            )
        return cls(origin=origin, mean=origin.mean)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Supplied) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash((self.origin.digest, self.mean))

    def __repr__(self) -> str:
        return f"<{self} {self.origin.digest} {self.mean_error:g}>"

    def spec(self) -> Spec:
        label = self.origin.label
        mean = {"mean": self.mean} if self.is_rescaled else {}
        return Spec(label.name, {**label.parameters, **mean})

    def with_mean(self, mean: float) -> Self:
        return type(self)(origin=self.origin, mean=read_size("mean", mean), is_rescaled=True)

    def at_own_scale(self) -> Self:
        """Return it for a run in which no rate follows from its mean, so that no error does."""
        if self.is_rescaled or not self.mean_error:
            return self
        return type(self)(origin=replace(self.origin, mean_error=0.0), mean=self.mean)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{self.origin.label}: {text}" for text in self.origin.warnings)

    @property
    def digest(self) -> str:
        return self.origin.digest

    @property
    def is_exact(self) -> bool:
        return self.origin.is_exact

    @property
    def mean_error(self) -> float:
        return self.origin.mean_error

    @property
    def tail_index(self) -> float:
        return self.origin.described.tail_index

    @property
    def memoryless(self) -> bool:
        return self.origin.described.memoryless

    @property
    def has_zeros(self) -> bool:
        """Whether 0 has a chance of its own. It is drawn as the smallest value instead."""
        return bool(self.origin.described.atoms()[0][:1].tolist() == [SMALLEST_DRAW])

    @property
    def _stretch(self) -> float:
        return self.mean / self.origin.described.mean

    def draw(self, rng: np.random.Generator, out: Floats) -> None:
        if self.origin.sample is None:
            self.origin.described.draw(rng, out)
            rescale(out, self._stretch)
        elif len(out):
            with within(self.origin.label):
                out[:] = checked_draws(self.origin.sample, rng, len(out))
            rescale(out, self.mean / self.origin.mean)

    def atoms(self) -> tuple[Floats, Floats]:
        values, chances = self.origin.described.atoms()
        return values * self._stretch, chances

    def components(self) -> tuple[tuple[float, Distribution], ...]:
        parts = self.origin.described.components()
        if len(parts) == 1:
            return ((1.0, self),)
        return tuple((share, self._part(k, part)) for k, (share, part) in enumerate(parts))

    def _part(self, number: int, part: Distribution) -> "Supplied":
        origin = Origin(self.origin.label, f"{self.digest}.{number}", part, part.mean)
        return Supplied(origin=origin, mean=part.mean * self._stretch)

    def moment(self, k: float) -> float:
        if k < 0 and self.has_zeros:
            return math.inf
        return float(self._stretch**k * self.origin.described.moment(k))

    def _partial_moment(self, k: float, x: Floats) -> Floats:
        return np.asarray(self._stretch**k * self.origin.described._partial_moment(k, self._own(x)))

    def _sf(self, x: Floats) -> Floats:
        return self.origin.described._sf(self._own(x))

    def _own(self, x: Floats) -> Floats:
        """Undo the stretch, without letting an atom round to just below itself."""
        return x if self._stretch == 1 else x / self._stretch * (1 + 5e-16)

    def _quantile(self, below: Floats, above: Floats) -> Floats:
        return self._stretch * self.origin.described._quantile(below, above)


def content_digest(*parts: object) -> str:
    """Return a digest of arrays, and of values that their repr describes in full."""
    content = hashlib.sha256()
    for part in parts:
        content.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return content.hexdigest()[:32]


def short_id(digest: str) -> str:
    """Return six letters of a digest. Digits could read as a number in a label."""
    return digest[:6].translate(str.maketrans("0123456789", "ghkmnpqrst"))


@contextmanager
def quietly() -> Iterator[None]:
    """Silence the overflows that come of asking a distribution for its farthest values."""
    with np.errstate(all="ignore"), catch_warnings(action="ignore"):
        yield


@contextmanager
def users_code(method: str, hint: str = "") -> Iterator[None]:
    """Turn whatever the user's code raises into a message with its line."""
    try:
        yield
    except (ConfigError, MemoryError):
        raise
    except Exception as error:
        steps = walk_tb(error.__traceback__)
        lines = [n for frame, n in steps if not is_library(frame.f_globals.get("__name__"))]
        line = f", line {lines[-1]}" if lines else ""
        raise ConfigError(f"{method}{line}: {type(error).__name__}: {error}{hint}") from error


def checked_draws(sample: Sample, rng: np.random.Generator, n: int, exactly: bool = True) -> Floats:
    """Call the user's `sample`, and check what it returns."""
    with users_code("sample"):
        returned = sample(rng, n)
        values = np.array(returned, dtype=np.float64)
    if values.ndim != 1 or (exactly and len(values) != n):
        found = f"the shape {values.shape}" if values.ndim else type(returned).__name__
        raise ConfigError(f"sample(rng, {n}) returned {found}; return an array of {n} numbers")
    if len(values) and not (values.min() >= 0 and values.max() < math.inf):
        bad = values[~((values >= 0) & (values < math.inf))][0]
        raise ConfigError(f"sample returned {bad:g}; return only finite numbers, none below 0")
    return values
