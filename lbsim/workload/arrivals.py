"""Arrival processes, as streams of gaps scaled to any rate."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated

import numpy as np

from lbsim.config.component import Catalog, Component
from lbsim.config.errors import unknown
from lbsim.config.spec import Spec, parse_spec
from lbsim.config.supplied import is_supplied
from lbsim.workload.distributions import DISTRIBUTIONS, Exponential
from lbsim.workload.distributions.base import Distribution, Floats, Magnitude, between

Filler = Callable[[Floats], None]

_BLOCK = 16_384


class Arrivals(Component):
    """The pattern of arrivals in time, apart from their rate."""

    if TYPE_CHECKING:
        period: float | None = None
        """The length of the cycle, if the rate follows one."""

    @abstractmethod
    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        """Return a function that fills each array it is given with the next gaps."""

    def surged_gaps(self, rng: np.random.Generator, rate: float, convert: Filler) -> Filler:
        """Return the same under surges. `convert` turns each next array of gaps into theirs."""
        calm = self.gaps(rng, rate)

        def fill(out: Floats) -> None:
            calm(out)
            convert(out)

        return fill

    @property
    def renewal(self) -> Distribution | None:
        """The distribution of gaps at rate 1, if they are independent and alike."""
        return Exponential() if self.poisson else None

    @property
    @abstractmethod
    def poisson(self) -> bool:
        """Whether this is a Poisson process, under whatever name."""

    def memory_jobs(self, rate: float) -> float:
        """Return the mean number of jobs in one cycle or batch."""
        return 1.0

    @property
    def rate_error(self) -> float:
        """The relative 95% half-width of its rate, if that rests on an estimate."""
        return 0.0


class Aperiodic(Arrivals):
    """A process with no cycle of a fixed length."""

    if not TYPE_CHECKING:
        period = property(lambda self: None)


def _independent(gap: Distribution, rng: np.random.Generator, rate: float) -> Filler:
    def fill(out: Floats) -> None:
        gap.draw(rng, out)
        out *= 1 / (rate * gap.mean)

    return fill


def from_blocks(blocks: Iterator[Floats]) -> Filler:
    """Deal out blocks of gaps, so that the stream does not depend on how it is cut."""
    left = np.empty(0)

    def fill(out: Floats) -> None:
        nonlocal left
        while len(out) > len(left):
            out[: len(left)] = left
            out, left = out[len(left) :], next(blocks)
        out[:] = left[: len(out)]
        left = left[len(out) :]

    return fill


class Poisson(Aperiodic):
    """Independent arrivals at a steady rate."""

    name = "poisson"

    @property
    def poisson(self) -> bool:
        return True

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        return _independent(Exponential(), rng, rate)


class Renewal(Aperiodic):
    """Independent gaps from any distribution; it is spelt as that distribution."""

    name = "renewal"
    gap: Distribution

    def spec(self) -> Spec:
        return self.gap.spec()

    @property
    def poisson(self) -> bool:
        return self.gap.memoryless

    @property
    def rate_error(self) -> float:
        return self.gap.mean_error

    @property
    def renewal(self) -> Distribution:
        return self.gap.with_mean(1.0)

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        return _independent(self.gap, rng, rate)


class Mmpp(Aperiodic):
    """Bursts at `ratio` times the calm rate, for `share` of the time, of `burst` jobs on average.

    A Poisson process whose rate a two-state Markov chain switches.
    """

    name = "mmpp"
    shown = ("ratio", "share", "burst")
    ratio: Annotated[float, between(1, 1e6)] = 4.0
    share: Annotated[float, between(1e-6, 0.999)] = 0.2
    burst: Annotated[float, between(1, 1e9)] = 50.0

    @property
    def poisson(self) -> bool:
        return self.ratio == 1

    @property
    def _calm_jobs(self) -> float:
        return self.burst * (1 - self.share) / (self.share * self.ratio)

    def memory_jobs(self, rate: float) -> float:
        return self.burst + self._calm_jobs

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        return from_blocks(self._blocks(rng, rate))

    def _blocks(self, rng: np.random.Generator, rate: float) -> Iterator[Floats]:
        # On a clock that counts expected arrivals, they are a Poisson process of rate 1.
        calm_gap = (1 - self.share + self.share * self.ratio) / rate
        spell_jobs = np.array([self._calm_jobs, self.burst])
        mean_gaps = np.array([calm_gap, calm_gap / self.ratio])
        cycle = self.memory_jobs(rate)
        state = int(rng.random() < self.burst / cycle)
        while True:
            # Spells are memoryless, so each block may draw the rest of the current one afresh.
            states = (state + np.arange(2 * math.ceil(_BLOCK / cycle) + 2)) % 2
            spells = rng.standard_exponential(len(states)) * spell_jobs[states]
            ticks = np.cumsum(rng.standard_exponential(_BLOCK))
            while spells.sum() <= ticks[-1]:
                spells = np.append(
                    spells, rng.standard_exponential(len(states)) * spell_jobs[states]
                )
            states = (state + np.arange(len(spells))) % 2
            switches = np.concatenate(([0.0], np.cumsum(spells)))
            times = np.concatenate(([0.0], np.cumsum(spells * mean_gaps[states])))
            state = (state + int(np.searchsorted(switches, ticks[-1])) - 1) % 2
            yield np.maximum(np.diff(np.interp(ticks, switches, times), prepend=0.0), 0.0)


class Diurnal(Arrivals):
    """Poisson arrivals whose rate swings as a sine, by `amplitude` of its mean, each `period`."""

    name = "diurnal"
    shown = ("period", "amplitude")
    period: Magnitude = 1000.0
    amplitude: Annotated[float, between(0, 1)] = 0.5

    @property
    def poisson(self) -> bool:
        return self.amplitude == 0

    def memory_jobs(self, rate: float) -> float:
        return max(rate * self.period, 1.0)

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        return from_blocks(self._blocks(rng, rate, lambda gaps: None))

    def surged_gaps(self, rng: np.random.Generator, rate: float, convert: Filler) -> Filler:
        # A surge must not hurry the cycle on, so it acts before the thinning.
        return from_blocks(self._blocks(rng, rate, convert))

    def _blocks(self, rng: np.random.Generator, rate: float, convert: Filler) -> Iterator[Floats]:
        # Thin a stream at the peak rate. All replications start at one phase, for the timeline.
        peak = 1 + self.amplitude
        phase = last = 0.0
        while True:
            convert(gaps := rng.standard_exponential(_BLOCK) / (rate * peak))
            times = np.cumsum(gaps)
            phases = phase + times * (math.tau / self.period)
            kept = times[peak * rng.random(_BLOCK) < 1 + self.amplitude * np.sin(phases)]
            yield np.diff(kept, prepend=last)
            last = (kept[-1] if len(kept) else last) - times[-1]
            phase = phases[-1] % math.tau


class Batch(Aperiodic):
    """Poisson batches of `size` jobs at one instant; if `geometric`, that many on average."""

    name = "batch"
    shown = ("size",)
    size: Annotated[int, between(1, 1e6)] = 4
    geometric: bool = False

    @property
    def poisson(self) -> bool:
        return self.size == 1

    def memory_jobs(self, rate: float) -> float:
        return float(self.size)

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        return from_blocks(self._blocks(rng, rate))

    def _blocks(self, rng: np.random.Generator, rate: float) -> Iterator[Floats]:
        count = math.ceil(_BLOCK / self.size)
        while True:
            sizes = np.full(count, self.size)
            if self.geometric:
                sizes = rng.geometric(1 / self.size, count)
            block = np.zeros(sizes.sum())
            block[np.cumsum(sizes) - sizes] = rng.exponential(self.size / rate, count)
            yield block


ARRIVALS: Catalog[Arrivals] = Catalog("arrival process", [Poisson, Mmpp, Diurnal, Batch])


def build_arrivals(value: object) -> Arrivals:
    """Turn the spec of an arrival process, or of the distribution of its gaps, into the process."""
    if isinstance(value, Arrivals):
        return value
    if isinstance(value, Distribution) or is_supplied(value):
        return Renewal(gap=DISTRIBUTIONS.build(value))
    spec = parse_spec(value)
    if spec.name in DISTRIBUTIONS:
        return Renewal(gap=DISTRIBUTIONS.build(spec))
    if spec.name not in ARRIVALS:
        names = [member.name for catalog in (ARRIVALS, DISTRIBUTIONS) for member in catalog]
        raise unknown(ARRIVALS.noun, spec.name, names)
    return ARRIVALS.build(spec)
