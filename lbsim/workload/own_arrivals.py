"""A plug-in arrival process, and what pilot streams of its gaps say of its rate and its memory."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pydantic import InstanceOf

from lbsim.config.errors import ConfigError, within
from lbsim.config.spec import Spec, parse_spec
from lbsim.config.supplied import Varied
from lbsim.jit.user_digest import digest_of
from lbsim.workload.arrivals import Aperiodic, Filler, from_blocks
from lbsim.workload.distributions.base import Floats
from lbsim.workload.distributions.supplied import samplers
from lbsim.workload.distributions.supplied.law import (
    checked_draws,
    content_digest,
    quietly,
    users_code,
)
from lbsim.workload.distributions.supplied.pilot import (
    PILOT_DRAWS,
    Estimate,
    Pilot,
    correlated_over,
)
from lbsim.workload.plugins import ArrivalProcess

_BLOCK = 16_384
_STREAMS, _BATCHES = 8, 32
_MOST_EMPTY_BLOCKS = 100_000


@dataclass(frozen=True)
class _Findings:
    digest: str
    mean_gap: float
    error: float
    memory: float
    warnings: tuple[str, ...]


class OwnArrivals(Aperiodic):
    """The user's process, with its time scaled to any rate."""

    name = "own"
    process: InstanceOf[ArrivalProcess]
    findings: InstanceOf[_Findings]

    def __repr__(self) -> str:
        return f"<{self} {self.digest}>"

    def spec(self) -> Spec:
        return parse_spec(repr(self.process))

    @property
    def poisson(self) -> bool:
        return False

    @property
    def digest(self) -> str:
        return self.findings.digest

    @property
    def rate_error(self) -> float:
        return self.findings.error

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{self}: {text}" for text in self.findings.warnings)

    def memory_jobs(self, rate: float) -> float:
        return self.findings.memory

    def gaps(self, rng: np.random.Generator, rate: float) -> Filler:
        own = from_blocks(_blocks(self.process, rng))

        def fill(out: Floats) -> None:
            with within(self):
                own(out)
            out *= 1 / (rate * self.findings.mean_gap)

        return fill


def build_own_arrivals(value: Varied) -> OwnArrivals:
    """Check a plug-in, or its class, with the parameters that a spec or a sweep sets."""
    process: ArrivalProcess = samplers.instance_of(value.source, value.parameters)  # type: ignore[arg-type]
    with within(process):
        started = _started(process, np.random.default_rng(0))
        code, rate = digest_of(started), samplers.declared(started, "rate")
        first = samplers.repeatable(lambda rng: _gaps(process, rng, 2 * _BLOCK))
        key = content_digest(process, code, first, rate)
        findings = samplers.remembered(key, lambda: _study(process, rate, key))
    return OwnArrivals(process=copy.deepcopy(process), findings=findings)


def _started(process: ArrivalProcess, rng: np.random.Generator) -> ArrivalProcess:
    with users_code("setup"):
        own = copy.deepcopy(process)
        own.setup(rng)
    return own


def _blocks(process: ArrivalProcess, rng: np.random.Generator) -> Iterator[Floats]:
    own, empty = _started(process, rng), 0
    while empty < _MOST_EMPTY_BLOCKS:
        block = checked_draws(own.sample, rng, _BLOCK, exactly=False)
        empty = 0 if len(block) else empty + 1
        yield block
    raise ConfigError("sample has stopped returning gaps; it must go on for ever, or use a trace")


def _gaps(process: ArrivalProcess, rng: np.random.Generator, count: int) -> Floats:
    from_blocks(_blocks(process, rng))(out := np.empty(count))
    return out


def _study(process: ArrivalProcess, rate: float | None, key: str) -> _Findings:
    length = PILOT_DRAWS // _STREAMS
    generators = np.random.default_rng(samplers.PILOT_SEED).spawn(_STREAMS)
    gaps = np.array([_gaps(process, rng, length) for rng in generators])
    with quietly():
        alone, memory = Pilot(gaps.ravel()).mean, correlated_over(gaps)
    # Gaps may be correlated, so the error is also taken from the means of long batches.
    batches = gaps.reshape(_BATCHES, -1).mean(axis=1)
    error = batches.std(ddof=1) / math.sqrt(_BATCHES)
    # A cycle that a stream cuts short is a bias that all streams may share.
    bias = alone.value * memory / length / 4
    found = Estimate(alone.value, 1.2 * error, alone.less + bias, alone.more + bias)
    if rate is None and found.more == math.inf:
        raise ConfigError("its longest gaps are so long that it may have no rate; declare its rate")
    half_width = found.relative_half_width
    # A stream that is shorter than the process's memory may have a rate of its own.
    is_outlasted = memory >= length // 16
    if is_outlasted and rate is None:
        raise ConfigError(
            f"its gaps are still correlated {memory:,} arrivals apart, so no pilot can tell its "
            "long-run rate; declare its rate"
        )
    could_be = is_outlasted and 0.5 < (rate or 0) * found.value < 2
    if rate is not None and found.contradicts(1 / rate) and not could_be:
        raise ConfigError(
            f"it declares rate = {rate:.6g}, but {gaps.size:,} of its gaps have the rate "
            f"{1 / found.value:.6g} ± {2 * found.error / found.value**2:.2g}; rate must be the "
            "long-run number of arrivals in a unit of its own time, so correct it, or rename it"
        )
    warnings = []
    if rate is None:
        warnings.append(
            f"Its own rate is estimated as {1 / found.value:.5g} ± {half_width / found.value:.1g}, "
            "which widens the intervals; declare its rate to avoid that."
        )
    if is_outlasted:
        warnings.append(
            f"Its gaps are still correlated {memory:,} arrivals apart, which is as far as was "
            f"checked. So its rate, there {1 / found.value:.4g}, is unconfirmed, and intervals may "
            "be too narrow; compare runs of different lengths."
        )
    # Jobs that come at one instant are a burst, even if the gaps are independent.
    memory_jobs = max(memory, gaps.size / np.count_nonzero(gaps))
    mean_gap, error = (1 / rate, 0.0) if rate else (found.value, half_width)
    return _Findings(content_digest(key, gaps), mean_gap, error, memory_jobs, tuple(warnings))
