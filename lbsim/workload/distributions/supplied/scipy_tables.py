"""Tables of SciPy's distributions, from the one function of each that is most reliable.

That is the density, which nearly always has a closed form. SciPy's moments are not relied on:
without a formula it integrates, and may then give a finite number for an infinite moment.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions.atomic import weighted_values
from lbsim.workload.distributions.base import Distribution, Floats
from lbsim.workload.distributions.mixed import mix
from lbsim.workload.distributions.supplied import tabulate
from lbsim.workload.distributions.supplied.law import content_digest
from lbsim.workload.distributions.supplied.table import Support, Tabulated

SEED_CHANCES = 1 / (1 + np.exp(np.linspace(20, -20, 81)))
"""Where a cheap ppf is asked for values, so that no narrow peak is missed."""

_MOST_ATOMS = 65_536
_LARGEST_COUNT = 1e9
"""Beyond this, a pmf that takes differences of log gammas has lost too many digits."""
_MOST_SECONDS = 15
"""For one table. Most take a thirtieth of a second."""
_LARGEST_PIECE = 8192


@dataclass(frozen=True)
class Description:
    """A distribution in lbsim's own terms. It holds none of the user's code."""

    law: Distribution
    digest: str
    is_exact: bool = True
    mean_error: float = 0.0


def continuous(
    support: Support,
    pdf: tabulate.Function | None,
    chances: tuple[tabulate.Function, tabulate.Function] | None,
    seeds: Floats,
    loc: float = 0.0,
    scale: float = 1.0,
) -> Description:
    """Tabulate the density; failing that, the cdf and the sf."""
    table = tabulate.from_density(_limited(pdf), support, seeds) if pdf else None
    if chances and not (table and table.is_exact and abs(table.mass - 1) < 1e-6):
        other = tabulate.from_chances(_limited(chances[0]), _limited(chances[1]), support)
        table = table if table and abs(table.mass - 1) < 1e-6 and not other.is_exact else other
    assert table is not None
    _check_mass("density integrates", table.mass)
    return of_table(table, loc, scale)


def of_table(table: tabulate.Table, loc: float, scale: float) -> Description:
    curve = table.curve.moved(loc, scale)
    digest = content_digest(curve.support, curve.u, curve.z)
    return Description(Tabulated.of(curve), digest, table.is_exact, table.mean_error)


def discrete(pmf: tabulate.Function, support: Support, seeds: Floats, loc: float) -> Description:
    """List the chances of the first whole numbers, and tabulate any others as if continuous."""
    pmf = _limited(pmf)
    counts = np.arange(support.low, min(support.high + 1, support.low + _MOST_ATOMS))
    chances = np.nan_to_num(pmf(counts))
    chances[chances < 1e-120] = 0
    head = listed(counts + loc, chances) if chances.any() else None
    mass = math.fsum(chances)
    if counts[-1] == support.high or (mass > 1 - 1e-9 and not chances[-1]):
        _check_mass("chances add up", mass)
        assert head is not None
        return head
    rest = Support(counts[-1] + 0.5, support.high + 0.5)
    table = tabulate.from_density(_smoothed(pmf, support), rest, seeds)
    _check_mass("chances add up", mass + table.mass)
    tail = of_table(table, loc, 1.0)
    if head is None or tail.law.mean == math.inf:
        return tail
    law = mix([head.law, tail.law], [mass, table.mass])
    return Description(law, content_digest(head.digest, tail.digest), tail.is_exact)


def listed(values: Floats, chances: Floats) -> Description:
    """Describe a distribution on these values."""
    return Description(weighted_values(values, chances), content_digest(values, chances))


def _smoothed(pmf: tabulate.Function, support: Support) -> tabulate.Function:
    """Join the chances by straight lines. Far out, continue a heavy tail as the power law it is."""
    far = pmf(np.array([_LARGEST_COUNT / 1e4, _LARGEST_COUNT / 100, _LARGEST_COUNT]))
    earlier, power = np.log(far[:-1] / far[1:]) / math.log(100)
    is_power = not support.is_bounded and abs(earlier / power - 1) < 0.01
    power = round(power, 2) if abs(power - round(power, 2)) < 1e-5 else power

    def density(x: Floats) -> Floats:
        near = np.minimum(x, _LARGEST_COUNT) if is_power else x
        whole = np.floor(near)
        left, right = (pmf((whole + step).clip(max=support.high)) for step in (0, 1))
        joined = left + (near - whole) * (right - left)
        return np.asarray(joined * (near / x) ** power if is_power else joined)

    return density


def _check_mass(what: str, mass: float) -> None:
    if not abs(mass - 1) < 1e-5:
        raise ConfigError(
            f"its {what} to {mass:.6g}, not to 1; check that, and its bounds a and b, which also "
            "help to find a narrow peak"
        )


def _limited(function: tabulate.Function) -> tabulate.Function:
    """Call a function on ever larger pieces, so as to refuse one that would take hours."""
    start, piece = time.thread_time(), 64

    def limited(x: Floats) -> Floats:
        nonlocal piece
        out, done = np.empty(len(x)), 0
        while done < len(x):
            if time.thread_time() - start > _MOST_SECONDS:
                raise ConfigError("SciPy computes it too slowly; pass an array of its draws")
            out[done : done + piece] = function(x[done : done + piece])
            done, piece = done + piece, min(2 * piece, _LARGEST_PIECE)
        return out

    return limited
