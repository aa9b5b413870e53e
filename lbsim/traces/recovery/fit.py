"""How well a model of the servers explains a log.

Overtaking refutes FCFS with too few cores. Nothing refutes the other models outright, so they are
tested on one assumption: that a job's own work does not depend on how many jobs it finds at its
server. With too many cores, waits are left in the work, which then rises with that number. With
too few it falls, and the wrong discipline moves work from some jobs to others.

The test is a regression of log(1 + work / mean work) on bands of the number found. The mean of the
jobs just before is taken out first, since a change in the mix of requests moves both.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from lbsim.jit import Floats
from lbsim.traces.recovery.served import Fcfs, Ps, Served
from lbsim.traces.recovery.speeds import fitted_speeds
from lbsim.traces.recovery.stays import Stays

_MOST_OVERTAKING = 0.02
"""The share of the jobs that queue which may leave early, as they do when a client gives up."""
_MOST_JOBS, _FEWEST_JOBS_A_SERVER = 200_000, 5_000
_BAND_EDGES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995)
_FEWEST_IN_A_BAND = 10
_RECENT_JOBS = 200
_RISK_OF_REFUSAL, _RISK_OF_SILENCE = 1e-5, 1e-3
_FEWEST_MISSING_OVERTAKERS = 12
_HARMLESS = 0.03
"""Work may vary by this share with the jobs found: network delays alone do that."""
_JITTER_SECONDS, _JITTER_SHARE = 0.002, 0.05


@dataclass(frozen=True)
class Fit:
    """What a log says of one model."""

    served: Served
    mean_work: float
    queued: int = 0
    overtakers: int = 0
    """Of the jobs that queue under FCFS, those that end before their turn by more than jitter."""
    dependence: float = 0.0
    """The mean square of the relative change in work with the jobs found."""
    noise: float = 0.0
    """What chance adds to `dependence` for each band."""
    bands: int = 1
    rises: bool = False

    @property
    def overtaking(self) -> float:
        return self.overtakers / max(self.queued, 1)

    @property
    def is_refuted(self) -> bool:
        return self.overtaking > _MOST_OVERTAKING

    @property
    def fits(self) -> bool:
        """Whether nothing in the log speaks against the model, taken alone."""
        chance = self.noise * float(chdtri(self.bands, _RISK_OF_REFUSAL))
        return not self.is_refuted and self.dependence <= chance + _HARMLESS**2

    def beats(self, other: "Fit") -> bool:
        """Tell whether the log favours this model over another, beyond chance."""
        return self._lead_over(other) > other.noise * float(chdtri(1, _RISK_OF_SILENCE))

    def rules_out(self, other: "Fit") -> bool:
        """Tell whether it fits, and so much better that the other must be wrong."""
        needed = other.noise * float(chdtri(2, _RISK_OF_REFUSAL)) + _HARMLESS**2
        return self.fits and self._lead_over(other) > max(needed, self.dependence)

    def _lead_over(self, other: "Fit") -> float:
        if self.is_refuted or other.is_refuted:
            return -math.inf if self.is_refuted else math.inf
        return other.dependence - self.dependence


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
    return np.maximum(work, 0.0, out=work), Fit(served, float(work.mean()), *counts)


class Fitter:
    """Tries models on a log, or on its busiest part if it is long."""

    def __init__(self, stays: Stays, clock: Clock) -> None:
        self._stays, self._clock = _busiest_part(stays), clock
        self._fits: dict[tuple[str, int], Fit] = {}
        self._inner = _without_edges(self._stays)
        self._found = self._stays.found[self._inner]
        self._bands = _bands(self._found)

    @property
    def can_tell(self) -> bool:
        """Whether enough jobs found different numbers of others to test anything."""
        return len(self._bands) > 0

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
            self._fits[key] = self._with_dependence(fit, work[self._inner])
        return self._fits[key]

    @cached_property
    def best(self) -> Fit:
        """The likeliest model; `unqueued` unless the log speaks against that."""
        fits = self._search()
        if confirmed := next(filter(self._is_confirmed, fits), None):
            return confirmed
        return fits[0] if fits[0].beats(self.unqueued) else self.unqueued

    def rivals(self, fit: Fit) -> list[Fit]:
        """Return the other models that explain the log as well or better, the best first."""
        if self._is_confirmed(fit):
            return []
        fits = self._search(fit.served.cores)
        return [
            other
            for other in fits
            if other is not fit and (other is self.best or not fit.beats(other))
        ]

    def _is_confirmed(self, fit: Fit) -> bool:
        """Tell whether overtaking stops short at these cores, as it does only under FCFS.

        With more cores, or under PS, about half as many would overtake c jobs as do c - 1.
        """
        if not (fit.queued and fit.fits and fit.served.cores > 1):
            return False
        expected = fit.queued * self.fit(Fcfs(cores=fit.served.cores - 1)).overtaking / 2
        is_sharp = expected >= max(_FEWEST_MISSING_OVERTAKERS, 10 * fit.overtakers)
        return is_sharp and not any(other.beats(fit) for other in self._search())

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

    def _with_dependence(self, fit: Fit, work: Floats) -> Fit:
        if not self.can_tell or not work.any():
            return fit
        relative = work / work.mean()
        # Work that is 1% larger moves the logarithm by this much of 1%, on average.
        scale = float((relative / (1 + relative)).mean())
        values = np.log1p(relative) / scale
        columns = np.vstack([_recent_mean(values), self._bands, values, self._found])
        moments = np.cov(columns, bias=True)
        if moments[0, 0] > 0:
            moments -= np.outer(moments[0], moments[0]) / moments[0, 0]
        bands, with_values = moments[1:-2, 1:-2], moments[1:-2, -2]
        explained = max(float(with_values @ np.linalg.lstsq(bands, with_values)[0]), 0.0)
        noise = max(moments[-2, -2] - explained, 0.0) / (len(values) - len(bands) - 2)
        rises = bool(moments[-2, -1] > 0)
        return replace(fit, dependence=explained, noise=noise, bands=len(bands), rises=rises)


def _badness(fit: Fit) -> tuple[bool, float, int]:
    return fit.is_refuted, fit.dependence, fit.served.cores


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


def _bands(found: Floats) -> NDArray[np.bool_]:
    """Return a row for each edge between bands: which jobs found more than that many."""
    rows, above = [], len(found)
    for edge in np.unique(np.quantile(found, _BAND_EDGES, method="lower")):
        count = int((found > edge).sum())
        if min(count, above - count) >= _FEWEST_IN_A_BAND:
            rows.append(found > edge)
            above = count
    return np.array(rows, bool)


def _recent_mean(values: Floats) -> Floats:
    """Return the mean of the values before each one, less the mean of all."""
    if len(values) < 10 * _RECENT_JOBS:
        return np.zeros(len(values))
    sums = np.cumsum(np.append(np.zeros(_RECENT_JOBS + 1), values[:-1] - values.mean()))
    return np.asarray((sums[_RECENT_JOBS:] - sums[:-_RECENT_JOBS]) / _RECENT_JOBS)
