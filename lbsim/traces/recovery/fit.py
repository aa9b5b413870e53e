"""How well a model of the servers explains a log.

Overtaking refutes FCFS with too few cores. Nothing refutes the other models outright, so they are
tested on one assumption: that a job's own work does not depend on how many jobs it finds at its
server. With too many cores, waits are left in the work, which then rises with that number. With
too few it falls, and the wrong discipline moves work from some jobs to others.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lbsim.jit import Floats
from lbsim.traces.recovery.regression import HARMLESS, RISK_OF_REFUSAL, Dependence, Regression
from lbsim.traces.recovery.served import Fcfs, Ps, Served
from lbsim.traces.recovery.speeds import fitted_speeds
from lbsim.traces.recovery.stays import Stays

_MOST_OVERTAKING = 0.02
"""The share of the jobs that queue which may leave early, as they do when a client gives up."""
_MOST_JOBS, _FEWEST_JOBS_A_SERVER = 100_000, 5_000
_RISK_OF_SILENCE = 1e-3
_SATURATED = 0.98
_FEWEST_MISSING_OVERTAKERS = 12
_VARIED, _OVERTAKING_ONE = 0.4, 0.2
"""With a CV of work over the first, at least half the second of the jobs would overtake another."""
_JITTER_SECONDS, _JITTER_SHARE = 0.002, 0.05


@dataclass(frozen=True)
class Fit:
    """What a log says of one model."""

    served: Served
    mean_work: float
    work_cv: float
    queued: int = 0
    overtakers: int = 0
    """Of the jobs that queue under FCFS, those that end before their turn by more than jitter."""
    dependence: Dependence = field(default_factory=Dependence)

    @property
    def overtaking(self) -> float:
        return self.overtakers / max(self.queued, 1)

    @property
    def is_refuted(self) -> bool:
        return self.overtaking > _MOST_OVERTAKING

    @property
    def fits(self) -> bool:
        """Whether nothing in the log speaks against the model, taken alone."""
        return not self.is_refuted and not self.dependence.is_clear

    def beats(self, other: "Fit") -> bool:
        """Tell whether the log favours this model over another, beyond chance."""
        return self._lead_over(other) > other.dependence.chance(_RISK_OF_SILENCE, 1)

    def rules_out(self, other: "Fit") -> bool:
        """Tell whether it fits, and so much better that the other must be wrong."""
        needed = other.dependence.chance(RISK_OF_REFUSAL, 2) + HARMLESS
        return self.fits and self._lead_over(other) > max(needed, self.dependence.size)

    def _lead_over(self, other: "Fit") -> float:
        if self.is_refuted or other.is_refuted:
            return -math.inf if self.is_refuted else math.inf
        return other.dependence.size - self.dependence.size


@dataclass(frozen=True)
class Clock:
    """How exact a log's times are."""

    resolution: float = 0.0
    in_seconds: bool = False

    def slack(self, mean_work: float) -> float:
        """Return the error in a time that rounding and the network can explain."""
        network = min(_JITTER_SECONDS * self.in_seconds, mean_work / 4)
        return 1.001 * self.resolution + max(network, _JITTER_SHARE * mean_work)


def recovered(stays: Stays, served: Served, clock: Clock) -> tuple[Floats, Fit]:
    """Return each job's time on a core, and a fit that only counts the overtaking."""
    served, counts = type(served)(cores=served.cores), (0, 0)
    if isinstance(served, Ps):
        work = stays.ps_work(served.cores)
    else:
        work, error = stays.fcfs_work(served.cores)
        early = error > clock.slack(float(work.mean()))
        counts = int(((error >= 0) | (work < stays.duration)).sum()), int(early.sum())
    mean = float(np.maximum(work, 0.0, out=work).mean())
    return work, Fit(served, mean, float(work.std()) / (mean or 1.0), *counts)


class Fitter:
    """Tries models on a log, or on its busiest part if it is long."""

    def __init__(self, stays: Stays, clock: Clock, allows_bursts: bool = False) -> None:
        self._stays, self._clock = _busiest_part(stays), clock
        self._fits: dict[tuple[str, int], Fit] = {}
        # With none named, the jobs may be those of many servers, and a search is seldom of use.
        self._has_servers = bool(stays.server.any())
        self._inner = _without_edges(self._stays)
        self._regression = Regression(self._stays.found[self._inner], allows_bursts)

    @property
    def can_tell(self) -> bool:
        """Whether enough jobs found different numbers of others to test anything."""
        return self._regression.can_tell

    @property
    def overlap(self) -> float:
        """The share of the jobs that found another at their server."""
        return float((self._stays.found > 0).mean())

    @cached_property
    def most_present(self) -> int:
        """The most jobs that were at one server at once: no log tells more cores from as many."""
        stays = self._stays
        order = np.argsort(stays.server, kind="stable")
        is_new = (np.diff(stays.server[order]) != 0) | (np.diff(stays.arrival[order]) != 0)
        firsts = np.flatnonzero(np.append(True, is_new))
        return int((stays.found[order[firsts]] + np.diff(firsts, append=len(order))).max())

    @cached_property
    def unqueued(self) -> Fit:
        """The fit of so many cores that no job waited, so that durations are work."""
        return self.fit(Ps(cores=self.most_present))

    def fit(self, served: Served) -> Fit:
        """Try one model."""
        key = served.name, served.cores
        if key not in self._fits:
            work, fit = recovered(self._stays, served, self._clock)
            work *= fitted_speeds(work, self._stays.server)[self._stays.server]
            self._fits[key] = replace(fit, dependence=self._regression.of(work[self._inner]))
        return self._fits[key]

    @cached_property
    def proven(self) -> Fit | None:
        """The FCFS model at whose cores overtaking stops short, if there is one.

        With more cores, or under PS, about half as many jobs would overtake c others as do c - 1.
        That takes sizes that vary; where they do not, the regression has little noise to fight.
        """
        fits = self._search()
        if fits[0].work_cv < _VARIED:
            return None
        possible = (fit for fit in fits if isinstance(fit.served, Fcfs) and not fit.is_refuted)
        for fit in sorted(possible, key=lambda fit: fit.served.cores):
            fewer = fit.served.cores - 1
            share = self.fit(Fcfs(cores=fewer)).overtaking if fewer else _OVERTAKING_ONE
            if fit.queued * share / 2 >= max(_FEWEST_MISSING_OVERTAKERS, 10 * fit.overtakers):
                return fit
        return None

    @cached_property
    def best(self) -> Fit:
        """The likeliest model; `unqueued` unless the log speaks against that."""
        fits = self._search()
        resting = next((fit for fit in fits if not self._is_saturated(fit)), fits[0])
        first = fits[0] if fits[0].beats(resting) else resting
        return self.proven or (first if first.beats(self.unqueued) else self.unqueued)

    @property
    def shows_queueing(self) -> bool:
        """Whether the log speaks against taking durations as work, as queueing would make it."""
        plain = self.unqueued
        found = plain.dependence
        has_trend = found.trend > found.chance(_RISK_OF_SILENCE, 1) + HARMLESS
        if found.rises and (found.is_clear or has_trend):
            return True
        if not self._has_servers:
            return False
        return self.best is not plain and (self.best.fits or self.best is self.proven)

    def is_ruled_out(self, fit: Fit) -> bool:
        """Tell whether another model explains the log so much better that this one is wrong."""
        return fit is not self.proven if self.proven else self.best.rules_out(fit)

    def rivals(self, fit: Fit) -> list[Fit]:
        """Return the other models that explain the log as well or better, the best first."""
        if self.proven:
            return [] if fit is self.proven else [self.proven]
        return [
            other
            for other in self._search(fit.served.cores)
            if other is not fit and (other is self.best or self._is_rival(other, fit))
        ]

    def _is_rival(self, other: Fit, fit: Fit) -> bool:
        if self._is_saturated(other) and not self._is_saturated(fit):
            return other.beats(fit)
        return not fit.beats(other)

    def _is_saturated(self, fit: Fit) -> bool:
        """Tell whether the cores never rest: any few enough would not, so that takes evidence."""
        return fit.mean_work * len(self._stays) > _SATURATED * fit.served.cores * self._time_in_use

    @cached_property
    def _time_in_use(self) -> float:
        """The sum, over the servers, of the time from the first arrival to the last."""
        first, last, _ = self._stays.lifetimes()
        return float(np.maximum(last - first, 0).sum())

    def allowing_bursts(self) -> "Fitter":
        """Return a fitter that allows for bursts of heavy requests, if the log has any."""
        if self.best.dependence.has_bursts:
            return Fitter(self._stays, self._clock, allows_bursts=True)
        return self

    def _search(self, near: int = 1) -> list[Fit]:
        """Try both disciplines on any number of cores, and return the fits, best first."""
        most = self.most_present
        ladder = {round(2 ** (step / 2)) for step in range(2 * most.bit_length())}
        for kind in (Fcfs, Ps):
            for cores in {*ladder, most, near - 1, near, near + 1} & {*range(1, most + 1)}:
                self.fit(kind(cores=cores))
            while untried := self._beside_best(kind):
                for cores in untried:
                    self.fit(kind(cores=cores))
        return sorted(self._fits.values(), key=_badness)

    def _beside_best(self, kind: type[Served]) -> set[int]:
        """Return the cores that halve the gaps beside the best, and beside the fewest that do."""
        fits = [fit for fit in self._fits.values() if isinstance(fit.served, kind)]
        tried = sorted(fit.served.cores for fit in fits if fit.served.cores <= self.most_present)
        best = min(min(fits, key=_badness).served.cores, self.most_present)
        fewest = min(fit.served.cores for fit in fits if not fit.is_refuted)
        return {
            (cores + other) // 2
            for cores in (best, min(fewest, best))
            for other in tried[max(tried.index(cores) - 1, 0) : tried.index(cores) + 2]
        } - {*tried}


def _badness(fit: Fit) -> tuple[bool, float, int]:
    return fit.is_refuted, fit.dependence.size, fit.served.cores


def _busiest_part(stays: Stays) -> Stays:
    if len(stays) <= _MOST_JOBS:
        return stays
    step = (int(stays.server.max()) + 1) * _FEWEST_JOBS_A_SERVER // _MOST_JOBS
    if (step := min(step, len(stays) // _MOST_JOBS)) > 1:
        busiest_first = np.argsort(-np.bincount(stays.server), kind="stable")
        stays = stays.take(np.isin(stays.server, busiest_first[::step]))
    if len(stays) <= _MOST_JOBS:
        return stays
    first = int((stays.arrival[_MOST_JOBS:] - stays.arrival[:-_MOST_JOBS]).argmin())
    return stays.take(slice(first, first + _MOST_JOBS))


def _without_edges(stays: Stays) -> slice:
    """Leave out the first and last jobs, which may have met others that the log lacks."""
    margin, most = np.quantile(stays.duration, 0.99), len(stays) // 10
    first, last = np.searchsorted(stays.arrival, stays.arrival[[0, -1]] + [margin, -margin])
    return slice(min(first, most), max(last, len(stays) - most))
