"""How far a job's work depends on the number of jobs that it finds at its server.

It is a regression of log(1 + work / mean work) on bands of that number. The mean of the last few
hundred jobs is taken out first, since a drift in the mix of requests moves both. If heavy requests
come in short bursts, so are the means of the last few, at some cost in power.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from lbsim.jit import Floats

HARMLESS = 0.03**2
"""Work may vary by 3% with the jobs found: delays in the network alone do that."""
RISK_OF_REFUSAL = 1e-5
_BAND_EDGES = (0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 0.995)
_FEWEST_IN_A_BAND = 10
_DRIFT, _BURSTS = (256,), (64, 16, 4)


@dataclass(frozen=True)
class Dependence:
    """Mean squares of the relative change in work."""

    size: float = 0.0
    noise: float = 0.0
    """What chance adds to `size` for each band."""
    bands: int = 1
    rises: bool = False
    trend: float = 0.0
    """The size of the part that is a straight line."""
    has_bursts: bool = False
    """Whether the work also depends on that of the last few jobs."""

    def chance(self, risk: float, degrees: int) -> float:
        """Return the size that so many degrees of freedom exceed with this risk."""
        return self.noise * float(chdtri(degrees, risk))

    @property
    def is_clear(self) -> bool:
        return self.size > self.chance(RISK_OF_REFUSAL, self.bands) + HARMLESS


class Regression:
    """Measures the dependence of any work on the numbers that the jobs found."""

    def __init__(self, found: Floats, allows_bursts: bool) -> None:
        self._found, self._bands = found, _bands(found)
        self._allows_bursts = allows_bursts

    @property
    def can_tell(self) -> bool:
        """Whether enough jobs found different numbers of others to test anything."""
        return len(self._bands) > 0

    def of(self, work: Floats) -> Dependence:
        """Measure one model's work, given in order of arrival."""
        if not self.can_tell or not work.any():
            return Dependence()
        relative = work / work.mean()
        # Work that is 1% larger moves the logarithm by this much of 1%, on average.
        values = np.log1p(relative) / (relative / (1 + relative)).mean()
        drift, bursts = _recent_means(values, _DRIFT), _recent_means(values, _BURSTS)
        columns = np.vstack([*drift, *bursts, *self._bands, self._found, values])
        steady = _taken_out(np.cov(columns, bias=True), len(drift))
        even = _taken_out(steady, len(bursts))
        moments = even if self._allows_bursts else steady[len(bursts) :, len(bursts) :]
        left = _taken_out(moments, len(self._bands))[-1, -1]
        noise = max(left, 0.0) / (len(values) - len(columns))
        in_bursts = steady[-1, -1] - even[-1, -1]
        return Dependence(
            size=float(moments[-1, -1] - left),
            noise=float(noise),
            bands=len(self._bands),
            rises=bool(moments[-2, -1] > 0),
            trend=float(moments[-2, -1] ** 2 / (moments[-2, -2] or 1.0)),
            has_bursts=Dependence(float(in_bursts), float(noise), len(_BURSTS)).is_clear,
        )


def _taken_out(moments: Floats, count: int) -> Floats:
    """Return the covariances that are left after regressing on the first variables."""
    for _ in range(count):
        explained = np.outer(moments[0], moments[0]) / (moments[0, 0] or 1.0)
        moments = (moments - explained)[1:, 1:]
    return moments


def _bands(found: Floats) -> NDArray[np.bool_]:
    """Return a row for each edge between bands: which jobs found more than that many."""
    rows, above = [], len(found)
    for edge in np.unique(np.quantile(found, _BAND_EDGES, method="lower")):
        count = int((found > edge).sum())
        if min(count, above - count) >= _FEWEST_IN_A_BAND:
            rows.append(found > edge)
            above = count
    return np.array(rows, bool)


def _recent_means(values: Floats, counts: tuple[int, ...]) -> list[Floats]:
    """Return, for each count that is small enough, the mean of so many values before each one."""
    means = []
    for count in (count for count in counts if 20 * count <= len(values)):
        sums = np.cumsum(np.append(np.zeros(count + 1), values[:-1] - values.mean()))
        means.append((sums[count:] - sums[:-count]) / count)
    return means
