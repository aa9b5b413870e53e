"""Makes the table of a distribution from its density, its cdf or sf, or its quantiles.

Cells are halved until a straight line misses the log odds by under 1e-7 in the body, and a little
more in the tails. A density keeps its digits far into a tail, so it is followed down to chances of
1e-120. A chance that is computed as 1 - p is trusted only down to 1e-10. The table says whether the
mean and the variance depend on what lies beyond, where it can only extrapolate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from lbsim.config.errors import ConfigError
from lbsim.workload.distributions.base import Floats
from lbsim.workload.distributions.supplied.table import STEEP, Curve, Support

Function = Callable[[Floats], Floats]

_FAR, _NEAR = math.log(1e120), math.log(1e10)
"""The log odds up to which a chance is trusted, if it is computed directly or as 1 - p."""
_TOLERANCE = 1e-7
_NARROWEST = 1e-12
_MOST_CELLS = 300_000
_CLOSEST = 1e-7
"""How near to a bound, relative to it, a float still tells the distance well."""
_UNSEEN = 1e-25
"""A density that ends below this has only run out of floats."""
_NO_SEEDS = np.empty(0)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@dataclass(frozen=True)
class Table:
    """A curve, and how far it can be relied on."""

    curve: Curve
    is_exact: bool = True
    """Whether the mean and the second moment are known, to 1e-5 and 1e-4 at the worst."""
    mean_error: float = 0.0
    """If not, by what share the mean may be off."""
    mass: float = 1.0
    """What the density integrates to."""


def from_density(pdf: Function, support: Support, seeds: Floats = _NO_SEEDS) -> Table:
    """Integrate a density. `seeds` are values at which it may jump, or have a narrow peak."""

    def weight(u: Floats) -> Floats:
        return np.asarray(pdf(support.x(u)) * support.dx(u))

    def mass(left: Floats, right: Floats) -> Floats:
        at = left[:, None] + (right - left)[:, None] * (_POINTS + 1) / 2
        values = np.nan_to_num(weight(at.ravel()), posinf=0.0).reshape(at.shape)
        return np.asarray((values * _WEIGHTS).sum(axis=1) * (right - left) / 2)

    edges, before, after = _reach(weight, _grid(support, seeds))
    masses, is_open = mass(edges[:-1], edges[1:]), np.ones(len(edges) - 1, bool)
    while (cells := np.flatnonzero(is_open)).size and len(edges) < _MOST_CELLS:
        left, right = edges[cells], edges[cells + 1]
        # Off centre, as a jump at the very middle would leave both rules in agreement.
        split = left + 0.45 * (right - left)
        first, second = mass(left, split), mass(split, right)
        tail = np.minimum(before + masses.cumsum(), after + masses[::-1].cumsum()[::-1])[cells]
        allowed = tail * _tolerance(np.log(tail + 1e-300)) / 100
        again = (abs(first + second - masses[cells]) > allowed) & (right - left > _NARROWEST)
        again &= tail > math.exp(-_FAR)
        masses[cells], is_open[cells] = first, again
        edges, masses = np.insert(edges, cells + 1, split), np.insert(masses, cells + 1, second)
        is_open = np.insert(is_open, cells + 1, again)
    if masses.min() < -1e-12:
        raise ConfigError("its density is negative in places; correct it")
    below = before + np.append(0, masses.cumsum())
    above = after + np.append(masses[::-1].cumsum()[::-1], 0)

    def odds(u: Floats) -> Floats:
        cell = np.clip(edges.searchsorted(u, "right") - 1, 0, len(masses) - 1)
        part = np.clip(mass(edges[cell], u), 0, masses[cell].clip(0))
        rest = masses[cell] - part
        return np.asarray(np.log(below[cell] + part) - np.log(above[cell + 1] + rest))

    table = _of_odds(odds, support, edges, (-_FAR, _FAR))
    return replace(table, mass=float(below[-1] + after))


def from_chances(cdf: Function | None, sf: Function | None, support: Support) -> Table:
    """Tabulate a cdf, an sf, or both."""

    def chances(u: Floats) -> tuple[Floats, Floats]:
        x = support.x(u)
        given = [np.clip(function(x), 0, 1) for function in (cdf, sf) if function]
        return given[0] if cdf else 1 - given[0], given[-1] if sf else 1 - given[0]

    def odds(u: Floats) -> Floats:
        below, above = chances(u)
        return np.asarray(np.log(below) - np.log(above))

    grid = _grid(support, _NO_SEEDS)
    low, high = (_NEAR if _is_complement(each) else _FAR for each in chances(grid))
    return _of_odds(odds, support, grid, (-low, high))


def from_quantiles(ppf: Function) -> Table:
    """Tabulate the inverse of a cdf."""
    grid = np.linspace(-_NEAR, _NEAR, 1001)
    z, u, is_settled = _refined(
        lambda z: np.log(np.maximum(ppf(expit(z)), 1e-300)), grid, lambda z, u: _tolerance(z)
    )
    if not np.isfinite(u).all() or np.diff(u).min() < -1e-4:
        raise ConfigError("its ppf must be finite and must not fall; correct it")
    return _finished(Support(), np.maximum.accumulate(u), z, (False, False), is_settled)


def _tolerance(z: Floats) -> Floats:
    return _TOLERANCE * (1 + (z / 4) ** 2)


def _is_complement(chances: Floats) -> bool:
    """Tell whether small chances have lost their digits in a subtraction from 1."""
    small = chances[(chances > 0) & (chances < 1e-9)]
    return bool(np.allclose(1 - (1 - small), small, rtol=1e-11, atol=0))


def _grid(support: Support, seeds: Floats) -> Floats:
    """Return the u at which to look first: as far out as floats tell x from the bounds."""
    first, last = -230.0, 230.0
    width = support.high - support.low if support.is_bounded else 1.0
    if support.low:
        first = min(math.log(_CLOSEST * abs(support.low) / width), -8)
    if support.is_bounded:
        last = max(-math.log(_CLOSEST * abs(support.high) / width or 1e-100), 8)
    steps = (np.arange(-230, 230, 1 / 4), np.arange(-25, 25, 1 / 64), support.u(seeds))
    grid = np.unique(np.concatenate(steps))
    return grid[(first <= grid) & (grid <= last)]


def _reach(weight: Function, grid: Floats) -> tuple[Floats, float, float]:
    """Return the part of a grid where a density can be computed, and the mass on either side."""
    values = weight(grid)
    (alive,) = np.nonzero((values > math.exp(-_FAR - 30)) & np.isfinite(values))
    if len(alive) == 0:
        raise ConfigError("no value was found at which its density is above 0; check its bounds")
    ends, beyond = [], []
    for end, inward in ((alive[0], 1), (alive[-1], -1)):
        if values[end] > _UNSEEN and 0 <= end - inward < len(grid):
            ends.append(end - inward)
            beyond.append(0.0)
            continue
        slope = np.log(weight(grid[end : end + 1] + inward / 8)[0] / values[end]) * 8
        ends.append(end)
        beyond.append(float(values[end] / slope) if slope > 0 else 0.0)
    return grid[ends[0] : ends[1] + 1], beyond[0], beyond[1]


def _refined(
    function: Function, x: Floats, tolerance: Callable[[Floats, Floats], Floats]
) -> tuple[Floats, Floats, bool]:
    """Halve cells until the function is straight in each. Also tell whether that came to an end."""
    y, is_open = function(x), np.ones(len(x) - 1, bool)
    while (cells := np.flatnonzero(is_open)).size and len(x) < _MOST_CELLS:
        middle = (x[cells] + x[cells + 1]) / 2
        found = function(middle)
        again = abs(found - (y[cells] + y[cells + 1]) / 2) > tolerance(middle, found)
        is_open[cells] = again = again & (x[cells + 1] - x[cells] > _NARROWEST)
        x, y = np.insert(x, cells + 1, middle), np.insert(y, cells + 1, found)
        is_open = np.insert(is_open, cells + 1, again)
    return x, y, not cells.size


def _of_odds(odds: Function, support: Support, grid: Floats, limits: tuple[float, float]) -> Table:
    u, z, is_settled = _refined(lambda u: odds(u).clip(*limits), grid, lambda u, z: _tolerance(z))
    u, z = u[~np.isnan(z)], z[~np.isnan(z)]
    (kept,) = np.nonzero((limits[0] < z) & (z < limits[1]))
    if len(kept) < 2 or np.diff(expit(z[kept])).min() < -1e-6:
        raise ConfigError(
            "its cumulative probabilities do not rise from 0 to 1 as the value grows; correct them"
        )
    first, last = kept[0], kept[-1]
    stops = (first > 0 and z[first] > limits[0] + 1, last < len(z) - 1 and z[last] < limits[1] - 1)
    return _finished(support, u[kept], np.maximum.accumulate(z[kept]), stops, is_settled)


def _finished(
    support: Support, u: Floats, z: Floats, stops: tuple[bool, bool], is_settled: bool
) -> Table:
    """Find how the curve goes on at both ends. `stops` says where the values just end."""
    first, _ = (STEEP, 0.0) if stops[0] else _slope(-u[::-1], -z[::-1])
    last, drift = (STEEP, 0.0) if stops[1] else _slope(u, z)
    is_power = drift < 0.02 * last < 1e3 and not support.is_bounded
    curve = Curve(support, u, z, first, last, last if is_power else math.inf)
    errors = {1: 0.0, 2: 0.0}
    for k in () if support.is_bounded or last == STEEP else (1, 2):
        if k >= last:
            is_settled &= is_power
        else:
            beyond = np.exp(k * u[-1] - z[-1]) * k / (last - k)
            whole = replace(curve, support=Support()).moment(k)
            errors[k] = float(beyond * min(drift / (last - k), 1) / whole)
    has_atoms = (np.diff(expit(z))[np.diff(u) < 2 * _NARROWEST] > 1e-5).any()
    is_exact = is_settled and not has_atoms and errors[1] < 1e-5 and errors[2] < 1e-4
    return Table(curve, bool(is_exact), 0.0 if is_exact else errors[1])


def _slope(u: Floats, z: Floats) -> tuple[float, float]:
    """Return the slope of -ln P(S > x) at the far end, and by how much it still changes there."""
    depth = np.logaddexp(0, z)
    levels = depth[-1] * np.array([0.73, 0.81, 0.87, 0.95])
    earlier, _, slope = np.minimum(np.diff(levels) / np.diff(np.interp(levels, depth, u)), STEEP)
    drift = abs(slope - earlier)
    # Whether a moment is finite can turn on the last digit, so 1.99999 must come out as 2.
    is_round = abs(slope - round(slope, 2)) <= min(3 * drift + 1e-6 * slope, 0.01 * slope)
    return float(round(slope, 2) if is_round else slope), float(drift)
